"""The algorithms that start from sites: spread, field files, estimates and the report."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsProcessingException, QgsRasterLayer

from . import parameters as p
from .algorithm import Algorithm
from .drawing import layer_flag
from .job import Job, argument
from .layers import LayerFile, file_of, layer_names, name_in_file, own_file, survey_layers

_VARIANCES = "calibrated nearest local_mean horvitz_thompson sen_yates_grundy"
_HTML = "Web page (*.html)"


class _Sites(NamedTuple):
    """The sites as QGIS shows them, and the saved survey that they belong to, if any."""

    file: LayerFile
    survey: Path | None

    @property
    def design_flag(self) -> list[str]:
        return argument("--design", self.survey) if self.survey else []


def _sites_parameter() -> p.Parameter:
    return p.by_hand(p.layer("INPUT", "Sites", p.TABLE, optional=False))


def _sites(job: Job) -> _Sites:
    """Any layer of a survey stands for its sites."""
    layer = job.layer("INPUT")
    if layer is None or isinstance(layer, QgsRasterLayer):
        raise QgsProcessingException("“Sites” must be a survey's sites, not a raster.")
    path = file_of(layer)
    if path is not None and {"sites", "design"} <= (names := survey_layers(path)).keys():
        name = name_in_file(layer, layer_names(path))
        if name == "sites":
            return _Sites(job.file("INPUT"), path)
        if name in names.values():
            return _Sites(LayerFile(path), path)
    elif path is not None and path.with_name(f"{path.stem}_design{path.suffix}").exists():
        return _Sites(job.file("INPUT"), path)
    return _Sites(job.file("INPUT"), None)


class Spread(Algorithm):
    key, title, subcommand = "spread", "Measure spread", "spread"
    writes = ("spread",)
    about = (
        "Scores how evenly sites cover their frame, beside a random sample.\n"
        "A survey holds its own frame. For sites from elsewhere, give the frame too, and the "
        "column that their probabilities followed."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            _sites_parameter(),
            p.by_hand(p.layer("FRAME", "Frame (for sites from elsewhere)", p.TABLE)),
            p.column("SIZE", "Probabilities proportional to", "FRAME", numeric=True),
            *p.advanced(
                p.column("PROBABILITIES", "Inclusion probabilities", "FRAME", numeric=True),
                p.switch("EXPECTED", "Also average over all of the design's samples"),
                p.switch("WHOLE_UNITS", "Whole units (the sites are polygons or lines)"),
                p.number("SPACING", "Spacing of candidates (metres)"),
            ),
            p.output_layer("Indices", p.TABLE),
            p.output_file("PLOT_DENSITIES", "Plot of densities", p.PICTURES),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        sites = _sites(job)
        if frames := job.values("FRAME"):
            frame = frames[0]
        elif sites.survey is None:
            raise QgsProcessingException("These sites are no saved survey, so give their “Frame”.")
        elif sites.survey == sites.file.path:
            return [], [sites.survey]
        else:
            frame = LayerFile(sites.survey)
        flags = layer_flag("--layer", frame) + layer_flag("--sites-layer", sites.file)
        return flags, [frame.path, sites.file.path]


class FieldFiles(Algorithm):
    key, title, subcommand = "fieldfiles", "Make field files", "map"
    about = (
        "Writes the crew's files: a map that needs no network, a sheet to fill in, and "
        "waypoints.\nSelect some sites to make one crew's files. A sheet that is already filled "
        "in is never replaced."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            _sites_parameter(),
            p.text("TITLE", "Title"),
            p.column("POPUP", "Columns in the popups", "INPUT", several=True),
            p.layer("BACKGROUND", "Offline background", p.RASTER),
            *p.advanced(
                p.number("BACKGROUND_SIZE", "Largest size of the background (MB)", decimals=1),
                p.choice("BASEMAP", "Online map", "topographic satellite streets openstreetmap"),
                p.by_hand(p.layers("ADD", "More layers to draw", p.SHAPES)),
            ),
            p.flag("--map", p.output_file("OUTPUT", "Field map", _HTML, by_default=True)),
            p.output_file("SHEET", "Field sheet", "Excel (*.xlsx);;CSV (*.csv)"),
            p.output_file("GPX", "Waypoints for a GPS", "GPX (*.gpx)"),
            p.output_file("KML", "Sites for Google Earth", "KML (*.kml)"),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not job.outputs:
            raise QgsProcessingException("Every output is skipped. Name at least one file.")
        sites = _sites(job)
        flags = layer_flag("--layer", sites.file)
        if sites.survey is not None and sites.survey != sites.file.path:
            flags += sites.design_flag
            if "boundary" in survey_layers(sites.survey):
                flags += argument("--boundary", sites.survey)
        for layer in self.parameterAsLayerList(job.given, "ADD", job.context):
            flags += argument("--add", job.layer_file(layer, alone=True))
        return flags, [sites.file.path]


def analysis_parameters() -> list[p.Parameter]:
    return [
        p.text("STATUS", "Column of statuses (if it is not status)"),
        p.pairs("STATUSES", "Your own statuses", "Word", "sampled, non-target or inaccessible"),
        p.text("BELOW_LIMIT", "Non-detects count as (zero, half, limit or a number)"),
        p.text("MISSING", "Missing values (reweight, or a code such as -999)"),
        p.switch("CATEGORIES", "Numbers are codes of categories"),
        p.column("COVARIATES", "Covariates", "INPUT", several=True),
        p.numbers("PANEL", "Only these panels"),
        p.choice("VARIANCE", "Variance", _VARIANCES),
        p.number("CONFIDENCE", "Confidence", 0.95, decimals=3),
    ]


class _FromResults(Algorithm):
    def results(self) -> list[p.Parameter]:
        return [
            _sites_parameter(),
            p.by_hand(p.layer("RESULTS", "Results (a table of site names and values)", p.TABLE)),
            p.by_hand(p.column("COLUMNS", "Measurements in the results", "RESULTS", several=True)),
            p.by_hand(p.column("SITE_COLUMNS", "Measurements in the sites", "INPUT", several=True)),
            p.by_hand(
                p.layers("MORE_RESULTS", "More results (other crews, a laboratory)", p.TABLE)
            ),
            p.column("BY", "Separately for each", "INPUT"),
        ]

    def measurements(self, job: Job) -> list[str]:
        return job.values("COLUMNS") + job.values("SITE_COLUMNS")

    def results_flags(self, job: Job) -> list[str]:
        files = [job.file("RESULTS")] if job.is_narrowed("RESULTS") else []
        layers = [] if files else list(filter(None, [job.layer("RESULTS")]))
        for layer in layers + self.parameterAsLayerList(job.given, "MORE_RESULTS", job.context):
            own = own_file(layer)
            # The command finds a workbook's sheets and title rows better than QGIS does.
            is_workbook = own is not None and own.path.suffix.lower().startswith(".xls")
            files.append(job.layer_file(layer, alone=not is_workbook))
        paths = dict.fromkeys(file.path for file in files)
        return [word for path in paths for word in argument("--results", path)]


class Estimate(_FromResults):
    key, title, subcommand = "estimate", "Estimate", "estimate"
    writes = ("estimates",)
    about = (
        "Estimates totals, means, shares and percentiles, with confidence intervals.\n"
        "Results are matched to the sites by name. They may also be typed into the sites layer, "
        "or joined to it. Numbers give a total and a mean, and text gives each category's share.\n"
        "A site's status is sampled, non-target or inaccessible."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            *self.results(),
            *p.advanced(
                p.numbers("PERCENTILES", "Percentiles (as fractions, such as 0.5 0.9)"),
                p.numbers("AT", "Shares at or below these values"),
                *analysis_parameters(),
                p.column("WEIGHT", "Weights (of a sample from elsewhere)", "INPUT", numeric=True),
                p.column("STRATA", "Strata (of a sample from elsewhere)", "INPUT"),
            ),
            p.output_layer("Estimates", p.TABLE),
            p.output_file("JOINED", "Sites with their results", "GeoPackage (*.gpkg)"),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not (columns := self.measurements(job)):
            raise QgsProcessingException("Choose a measurement, in the results or in the sites.")
        sites = _sites(job)
        flags = layer_flag("--layer", sites.file) + sites.design_flag + self.results_flags(job)
        return flags, [sites.file.path, *columns]


class Report(_FromResults):
    key, title, subcommand = "report", "Write the report", "report"
    about = (
        "Writes one page to print or hand in: the map, the frame, the strata, the spread, a "
        "methods paragraph and the command that draws the sites again.\n"
        "With results it adds what happened at the sites, the estimates and every warning."
    )

    def parameters(self) -> list[p.Parameter]:
        output = p.output_file("OUTPUT", "Report", _HTML, by_default=True)
        output.setFlags(output.flags() & ~p.Parameter.Flag.FlagOptional)
        return [
            *self.results(),
            p.text("TITLE", "Title"),
            *p.advanced(*analysis_parameters()),
            p.flag("-o", output),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        # The report states its command, which must outlive this QGIS session.
        job.copies.keep_beside(job.outputs["OUTPUT"])
        sites, columns = _sites(job), self.measurements(job)
        if sites.survey is None:
            raise QgsProcessingException("“Sites” must be a layer of a survey from “Draw sites”.")
        flags = [word for column in columns for word in argument("--column", column)]
        if sites.file.path != sites.survey and columns:
            flags += argument("--results", sites.file.path)
        elif sites.file.path != sites.survey:
            job.copies.discard()
            job.feedback.pushWarning(
                "The report describes the survey as it is saved. To use what the layer holds "
                "now, choose its measurements."
            )
        return flags + self.results_flags(job), [sites.survey]
