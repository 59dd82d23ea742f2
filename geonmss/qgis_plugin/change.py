"""The algorithm that sets one survey's results against another's."""

from __future__ import annotations

from qgis.core import QgsProcessingException

from . import parameters as p
from .after_drawing import analysis_parameters
from .algorithm import Algorithm
from .job import Job

_FOR_ONE_SURVEY = ("COVARIATES", "PANEL")


class Change(Algorithm):
    key, title, subcommand = "change", "Estimate a change", "change"
    writes = ("estimates",)
    about = (
        "Estimates the later survey's totals, means and shares minus the earlier one's.\n"
        "Each is a filled-in sheet, or the “Sites with their results” that “Estimate” saved. "
        "Revisited sites are found by name and place, and narrow the intervals."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            p.by_hand(p.layer("INPUT", "Earlier sites (with results)", p.TABLE, optional=False)),
            p.by_hand(p.layer("LATER", "Later sites (with results)", p.TABLE, optional=False)),
            p.by_hand(p.column("COLUMNS", "Measurements", "INPUT", several=True)),
            p.column("BY", "Separately for each", "INPUT"),
            *p.advanced(
                p.column("MATCH", "Column that pairs the revisits", "INPUT"),
                *(one for one in analysis_parameters() if one.name() not in _FOR_ONE_SURVEY),
            ),
            p.output_layer("Change", p.TABLE),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not (columns := job.values("COLUMNS")):
            raise QgsProcessingException("Choose a measurement.")
        # The command has one --layer for both files, so each must hold only its own.
        return [], [*(job.file(name, alone=True).path for name in ("INPUT", "LATER")), *columns]
