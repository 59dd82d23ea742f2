"""Planning a sample size."""

from __future__ import annotations

from qgis.core import QgsProcessingException

from . import parameters as p
from .drawing import FromFrame
from .job import Job, argument
from .layers import survey_layers


class Plan(FromFrame):
    key, title, subcommand = "plan", "Plan a sample size", "plan"
    writes = ("plan",)
    about = (
        "Finds how many sites a margin of error needs. The answer is in the log.\n"
        "Say what the measurement is like in one of three ways: a column that resembles it, a "
        "guess (a mean and a standard deviation, or a share), or under Advanced a pilot survey.\n"
        "Give the strata and limits that you will draw with."
    )

    def parameters(self) -> list[p.Parameter]:
        margin = p.text("MARGIN", "Margin of error")
        margin.setDefaultValue("10%")
        return [
            self.frame(),
            margin,
            p.tip(
                p.text("ASSURANCE", "Assurance (such as 90%)"),
                "The chance that the interval meets the margin. Give it if a contract sets one.",
            ),
            p.by_hand(p.column("COLUMN", "Column like the measurement", self.columns)),
            p.number("MEAN", "Guessed mean", decimals=4, signed=True),
            p.number("SD", "Guessed standard deviation", decimals=4),
            p.number("SHARE", "Guessed share (such as 0.3)", decimals=4),
            p.column("STRATA", "Strata", self.columns),
            *p.advanced(
                p.switch("ABSOLUTE", "The margin is in the measurement's units"),
                p.number("CONFIDENCE", "Confidence", 0.95, decimals=3),
                p.choice("STATISTIC", "The margin is of the", "total mean"),
                p.text("VALUES_PER", "Values are per (ha, km or plot)"),
                p.text("CATEGORY", "Plan for the share of this value"),
                p.by_hand(p.layer("PILOT", "Pilot survey", p.TABLE)),
                p.by_hand(p.column("PILOT_COLUMN", "The pilot's measurement", "PILOT")),
                p.pairs("ACCURACIES", "Expected accuracies (of a map)", "Class", "User's accuracy"),
                p.column("SIZE", "Probabilities proportional to", self.columns, numeric=True),
                *self.balance(),
                *self.strata(),
                *self.limits(),
                *self.transects(),
                *self.reading(),
                p.count("SEED", "Seed", 0),
            ),
            p.output_layer("Margins by sample size", p.TABLE),
            p.output_file("PLOT", "Plot", p.PICTURES),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        flags, frame = super().arguments(job)
        columns = job.values("COLUMN") + job.values("PILOT_COLUMN")
        if len(columns) > 1:
            raise QgsProcessingException("Choose a column of the frame or of the pilot, not both.")
        for pilot in job.values("PILOT"):
            # Of a file with several layers, the command reads a survey's sites.
            if pilot.layer and pilot.layer not in survey_layers(pilot.path).values():
                pilot = job.layer_file(job.layer("PILOT"), alone=True)
            flags += argument("--pilot", pilot.path)
        return flags, [*frame, *columns]


class PlanRaster(Plan):
    key, title, columns = "planraster", "Plan a sample size on a raster", None
    about = f"{Plan.about}\nThe raster's own column is called <i>value</i>."
