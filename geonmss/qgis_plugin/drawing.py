"""Drawing sites, and what every algorithm that starts from a frame asks."""

from __future__ import annotations

import secrets
from pathlib import Path

from qgis.core import (
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputNumber,
    QgsProcessingOutputVectorLayer,
    QgsProject,
)

from . import parameters as p
from . import rasters
from .algorithm import Algorithm
from .job import Job, argument, layer_flag
from .layers import is_temporary, layer_source, own_file, survey_layers
from .project import LayerGroup
from .sites import survey_of

_METHODS = "anneal gms nms srs maxent lpm1 lpm2 scps grts hip das wave lcube"
# From the top of the legend down, with whether each is shown at first.
_SURVEY_LAYERS = {
    "sites": True,
    "plots": True,
    "excluded": True,
    "boundary": True,
    "lines": True,
    "ground": False,
    "voronoi": False,
    "clusters": True,
    "design": False,
    "first_stage_sites": True,
    "first_stage_design": False,
}


class FromFrame(Algorithm):
    # The parameter that lists the frame's columns. A raster's are typed.
    columns: str | None = "INPUT"

    def frame(self) -> p.Parameter:
        if self.columns is None:
            return p.by_hand(p.layer("INPUT", "Raster", p.RASTER, optional=False))
        return p.by_hand(p.layer("INPUT", "Points, lines or polygons", p.TABLE, optional=False))

    def limits(self) -> list[p.Parameter]:
        return [
            p.layer("MASK", "Stay within", p.POLYGONS),
            p.by_hand(p.layer("MASK_RASTER", "Stay within a raster", p.RASTER)),
            p.by_hand(p.layers("EXCLUDE", "Leave out", p.ANY_LAYER), "--exclude"),
            p.numbers("BUFFER", "Buffer around them (metres, for all or for each)"),
            p.by_hand(p.layers("NEAR", "Stay near", p.ANY_LAYER), "--near"),
            p.numbers("REACH", "How near (metres, for all or for each)"),
            rasters.thresholds(),
            p.number("EDGE", "Distance from the edge (metres)"),
        ]

    def balance(self) -> list[p.Parameter]:
        advice = "The sample then matches the frame in these, which narrows the intervals."
        return [
            p.tip(p.column("BALANCE_ON", "Balance on columns", self.columns, several=True), advice),
            p.tip(p.by_hand(p.layers("BALANCE_RASTERS", "Balance on rasters", p.RASTER)), advice),
        ]

    def transects(self) -> list[p.Parameter]:
        if self.columns is None:
            return []
        return [
            p.number("TRANSECTS", "Transects (metres between parallel lines)"),
            p.number("TRANSECT_ANGLE", "Direction of the transects (degrees)", signed=True),
            p.number("TRANSECT_LENGTH", "Length of their segments (metres)"),
            p.number("TRANSECT_WIDTH", "Width of the searched strip (metres)"),
        ]

    def strata(self) -> list[p.Parameter]:
        return [
            p.flag(
                "--strata", p.column("CROSS", "Cross the strata with", self.columns, several=True)
            ),
            p.count("QUANTILES", "Classes of equal size (for numeric strata)", 1),
            p.numbers("BREAKS", "Class breaks (for numeric strata)", joined=True),
            p.choice("ALLOCATION", "Allocation", "proportional equal optimal", "proportional"),
            p.count("MIN_PER_STRATUM", "Fewest sites per stratum", 1),
            p.pairs("COSTS", "Costs of a visit (for optimal allocation)", "Stratum", "Cost"),
        ]

    def reading(self) -> list[p.Parameter]:
        shared = [
            p.number("SPACING", "Spacing of candidates (metres)"),
            p.by_hand(p.layers("ADD_RASTER", "Add columns from rasters", p.RASTER)),
            rasters.bands(),
        ]
        if self.columns is None:
            return [*shared, p.count("BAND", "Band", 1), p.numbers("NODATA", "No-data values")]
        return [
            *shared,
            p.switch("WHOLE_UNITS", "Whole units (draw polygons or lines as they are)"),
            p.column("X", "A table's x column", "INPUT"),
            p.column("Y", "A table's y column", "INPUT"),
            p.crs("CRS", "A table's CRS"),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        frame = job.file("INPUT")
        flags = layer_flag("--layer", frame) + rasters.limit_flags(job) + rasters.column_flags(job)
        return flags, [frame.path]


class Sample(FromFrame):
    key, title, subcommand = "sample", "Draw sites", "sample"
    writes = tuple(_SURVEY_LAYERS)
    keywords = "plots subplots transects stages clusters households balance covariates panels"
    about = (
        "Chooses evenly spread sites, with exactly the inclusion probabilities asked for.\n"
        "Sites are chosen among points, or placed within polygons and along lines. A selection, "
        "a filter and unsaved edits all count.\n"
        "Plots, transects, a second stage, limits and balance are under Advanced.\n"
        "The same seed gives the same sites, here and on the command line. Do not try seeds "
        "until the sites look good: that changes the probabilities.\n"
        "Save the survey to a file. The field files, the estimates and the report all start "
        "from it."
    )

    def parameters(self) -> list[p.Parameter]:
        columns = self.columns
        return [
            self.frame(),
            p.by_hand(p.count("N", "Number of sites", 1, 30), "-n"),
            p.column("STRATA", "Strata", columns),
            p.column("SIZE", "Probabilities proportional to", columns, numeric=True),
            p.count("RESERVES", "Reserves for each site", 0, 0),
            p.by_hand(p.tip(p.count("SEED", "Seed", 0), "If it is not set, one is made up.")),
            *p.advanced(
                p.measure(),
                *self.balance(),
                *self.limits(),
                *self.plots(),
                *self.transects(),
                *self.second_stage(),
                p.by_hand(p.pairs("N_PER_STRATUM", "Sites per stratum", "Stratum", "Sites"), "-n"),
                *self.strata(),
                p.column("STD_DEV", "Column like the measurement (for optimal)", columns),
                p.column("PROBABILITIES", "Inclusion probabilities", columns, numeric=True),
                p.column("RATE_BY", "Categories with relative rates", columns),
                p.pairs("RATES", "Relative rates", "Category", "Rate"),
                p.switch("ORDERED", "Order the sites (any first few are then a sample)"),
                p.count("EXTRA", "Extra sites (to use in order)", 0, 0),
                p.count("PANELS", "Panels (for years or crews)", 1),
                p.by_hand(p.layer("LEGACY", "Sites to revisit", p.TABLE)),
                p.flag(
                    "--legacy", p.column("LEGACY_COLUMN", "Column of sites to revisit", columns)
                ),
                p.switch("POOL", "Pool with the revisited sample"),
                p.choice("METHOD", "Method", _METHODS, "anneal"),
                p.number("MIN_DISTANCE", "Least distance between sites (metres)"),
                p.column("SPREAD_ON", "Also spread over", columns, several=True),
                p.number("EFFORT", "Effort (times the usual search)"),
                *self.reading(),
            ),
            p.output_layer("Survey", p.SHAPES),
        ]

    def plots(self) -> list[p.Parameter]:
        subplots = p.text("SUBPLOTS", "Subplots (bearing:metres, such as 0:0,0:30,120:30,240:30)")
        return [
            p.number("PLOT_RADIUS", "Plot radius (metres)"),
            subplots,
            p.switch(
                "CENTRES_INSIDE", "Keep the plots' centres inside (edges then count too little)"
            ),
        ]

    def second_stage(self) -> list[p.Parameter]:
        first = p.layer("FIRST_STAGE", "First stage (a survey of whole areas)", p.TABLE)
        return [
            p.tip(p.by_hand(first, "--first-stage"), "The number of sites is then for each area."),
            p.column("PSU", "Column that names each unit's area", self.columns),
        ]

    def initAlgorithm(self, config: object = None) -> None:
        super().initAlgorithm(config)
        self.addOutput(QgsProcessingOutputVectorLayer("DESIGN", "Design"))
        self.addOutput(QgsProcessingOutputNumber("SEED", "Seed"))

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        # The survey records its command, which must outlive this QGIS session.
        job.copies.keep_beside(output := job.outputs["OUTPUT"])
        flags, frame = super().arguments(job)
        for n in job.values("N_PER_STRATUM") or job.values("N"):
            flags += argument("-n", n)
        for legacy in job.values("LEGACY"):
            if job.values("LEGACY_COLUMN"):
                raise QgsProcessingException("Give the sites to revisit as a layer or as a column.")
            flags += argument("--legacy", legacy.path) + layer_flag("--legacy-layer", legacy)
        for first in job.layers("FIRST_STAGE"):
            if (survey := survey_of(first)[0]) is None:
                raise QgsProcessingException("“First stage” must be a layer of a saved survey.")
            if job.chosen_ids("FIRST_STAGE") is not None or own_file(first) is None:
                job.feedback.pushWarning(
                    "The first stage is used as saved, without its selection, filter or edits."
                )
            flags += argument("--first-stage", survey)
        self.frame_name = job.layers("INPUT")[0].name()
        [seed] = job.values("SEED") or [secrets.randbelow(10**9)]
        job.results.update(SEED=int(seed), DESIGN=layer_source(output, "design"))
        return [*flags, *argument("--seed", seed)], frame

    def loader(self, path: Path, project: QgsProject) -> QgsProcessingLayerPostProcessorInterface:
        title = f"Survey of {self.frame_name} (temporary)" if is_temporary(path) else path.stem
        return LayerGroup(path, title, project, survey_layers(path), _SURVEY_LAYERS)


class SampleRaster(Sample):
    key, title, columns = "sampleraster", "Draw sites on a raster", None
    about = Sample.about.replace(
        Sample.about.split("\n")[1],
        "Sites are chosen among the cells that have data. Type <i>value</i> under Strata to "
        "sample each class of a map. An added raster's column has its layer's name.",
    ).replace("transects, ", "")
