"""Drawing sites, and what every algorithm that starts from a frame asks."""

from __future__ import annotations

import secrets
from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingOutputVectorLayer,
    QgsProcessingUtils,
)

from . import parameters as p
from .algorithm import Algorithm
from .job import Job, argument
from .layers import LayerFile, layer_source
from .project import SURVEY_LAYERS, SurveyGroup

_METHODS = "anneal gms nms srs maxent lpm1 lpm2 scps grts hip das wave"


def layer_flag(flag: str, file: LayerFile) -> list[str]:
    return argument(flag, file.layer) if file.layer else []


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
            p.layers("EXCLUDE", "Leave out", p.SHAPES),
            p.numbers("BUFFER", "Buffer around them (metres, for all or for each)"),
            p.number("EDGE", "Distance from the edge (metres)"),
            p.layers("NEAR", "Stay near", p.SHAPES),
            p.numbers("REACH", "How near (metres, for all or for each)"),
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
        flags = layer_flag("--layer", frame)
        for raster in self.parameterAsLayerList(job.given, "ADD_RASTER", job.context):
            column = raster.name().replace("=", "_")
            flags += argument("--add-raster", f"{column}={job.layer_file(raster)}")
        return flags, [frame.path]


class Sample(FromFrame):
    key, title, subcommand = "sample", "Draw sites", "sample"
    writes = tuple(SURVEY_LAYERS)
    about = (
        "Chooses evenly spread sites, with exactly the inclusion probabilities asked for.\n"
        "Sites are chosen among points, or placed within polygons and along lines. A selection, "
        "a filter and unsaved edits all count.\n"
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
                *self.limits(),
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
        [seed] = job.values("SEED") or [secrets.randbelow(10**9)]
        job.results.update(SEED=int(seed), DESIGN=layer_source(output, "design"))
        return [*flags, *argument("--seed", seed)], frame

    def finish(self, job: Job, details: QgsProcessingContext.LayerDetails) -> None:
        super().finish(job, details)
        path, frame = job.outputs["OUTPUT"], job.layer("INPUT")
        is_temporary = Path(QgsProcessingUtils.tempFolder()) in path.parents
        title = f"Survey of {frame.name()} (temporary)" if is_temporary and frame else path.stem
        details.setPostProcessor(SurveyGroup(path, title, details.project))


class SampleRaster(Sample):
    key, title, columns = "sampleraster", "Draw sites on a raster", None
    about = Sample.about.replace(
        Sample.about.split("\n")[1],
        "Sites are chosen among the cells that have data. Type <i>value</i> under Strata to "
        "sample each class of a map. An added raster's column has its layer's name.",
    )
