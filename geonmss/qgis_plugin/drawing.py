"""The algorithms that start from a frame: drawing sites, adding more, and planning how many."""

from __future__ import annotations

import secrets
from pathlib import Path

from qgis.core import (
    QgsMapLayer,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputNumber,
    QgsProcessingOutputVectorLayer,
    QgsProject,
    QgsRasterLayer,
)

from . import parameters as p
from .algorithm import Algorithm
from .job import Job, argument, label, layer_flag, numbers_in, survey_of
from .layers import is_temporary, layer_source, own_file, survey_layers
from .project import LayerGroup

# From the top of the legend down, with whether each is shown at first.
_SURVEY_LAYERS = {
    "sites": True,
    "routes": True,
    "plots": True,
    "excluded": True,
    "boundary": True,
    "lines": True,
    "ground": False,
    "voronoi": False,
    "clusters": True,
    "design": False,
    "observations": False,
    "first_stage_sites": True,
    "first_stage_design": False,
}


NOT_FOR_VECTORS = ("BAND", "NODATA")
_TRANSECTS = ("TRANSECTS", "TRANSECT_ANGLE", "TRANSECT_LENGTH", "TRANSECT_WIDTH")
_NOT_FOR_RASTERS = ("WHOLE_UNITS", "X", "Y", "CRS", *_TRANSECTS)
# These belong to “Make field files”.
_FIELD_OPTIONS = (
    "PANEL",
    "ADDITION",
    "CREW",
    "POPUP",
    "SHOW_UNITS",
    "TITLE",
    "BASEMAP",
    "BACKGROUND_SIZE",
)

_LIMITS = {"MASK_RASTER": "--mask", "EXCLUDE": "--exclude", "NEAR": "--near"}
_NAMING = "Type the layer's name under Raster, unless there is only one."


class FromFrame(Algorithm):
    is_raster = False

    def layer_with(self, name: str) -> str | None:
        return None if self.is_raster else "INPUT"

    def frame_parameters(self) -> list[p.Parameter]:
        if self.is_raster:
            frame = p.layer("INPUT", "Raster", p.RASTER, optional=False)
        else:
            frame = p.layer("INPUT", "Points, lines or polygons", p.TABLE, optional=False)
        columns = self.layer_with("STRATA")
        return [
            p.by_hand(frame),
            p.column("STRATA", "Strata", columns),
            p.flag("--strata", p.column("CROSS", "Cross the strata with", columns, several=True)),
            p.layer("MASK", "Mask (polygons to stay within)", p.POLYGONS),
            p.by_hand(
                p.layer("MASK_RASTER", "Mask raster (cells to stay within)", p.RASTER), "--mask"
            ),
            p.by_hand(p.layers("EXCLUDE", "Exclude (layers to leave out)", p.ANY_LAYER)),
            p.by_hand(p.layers("NEAR", "Near (layers to stay near)", p.ANY_LAYER)),
            _thresholds(),
            p.by_hand(p.layers("ADD_RASTER", "Add columns from rasters", p.RASTER)),
            _bands(),
            p.by_hand(p.layers("BALANCE_RASTERS", "Balance on rasters", p.RASTER), "--balance-on"),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        frame = job.file("INPUT")
        flags = layer_flag("--layer", frame) + _limit_flags(job) + _column_flags(job)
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

    main = {
        "INPUT": "",
        "N": "",
        "STRATA": "",
        "SIZE": "Probabilities proportional to",
        "RESERVES": "Reserves for each site",
        "SEED": "Seed",
    }
    omitted: tuple[str, ...] = (*_FIELD_OPTIONS, *NOT_FOR_VECTORS)

    def own_parameters(self) -> list[p.Parameter]:
        first = p.layer("FIRST_STAGE", "First stage (a survey of whole areas)", p.TABLE)
        revisits = p.column(
            "LEGACY_COLUMN", "Column of sites to revisit", self.layer_with("LEGACY")
        )
        return [
            *self.frame_parameters(),
            p.by_hand(p.number("N", "Number of sites", 30, 1, is_whole=True), "-n"),
            p.by_hand(p.pairs("N_PER_STRATUM", "Sites per stratum", "Stratum", "Sites"), "-n"),
            p.by_hand(p.layer("LEGACY", "Sites to revisit", p.TABLE)),
            p.flag("--legacy", revisits),
            p.tip(p.by_hand(first), "The number of sites is then for each area."),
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
        for first in job.layers("FIRST_STAGE"):
            if (survey := survey_of(first)[0]) is None:
                raise QgsProcessingException("“First stage” must be a layer of a saved survey.")
            if job.chosen_ids("FIRST_STAGE") is not None or own_file(first) is None:
                job.feedback.pushWarning(
                    "The first stage is used as saved, without its selection, filter or edits."
                )
            flags += argument("--first-stage", survey)
        self.frame_name = job.layers("INPUT")[0].name()
        if not (seeds := job.values("SEED")):
            seeds = [secrets.randbelow(10**9)]
            flags += argument("--seed", seeds[0])
        job.results.update(SEED=int(seeds[0]), DESIGN=layer_source(output, "design"))
        return flags, frame

    def loader(self, path: Path, project: QgsProject) -> QgsProcessingLayerPostProcessorInterface:
        title = f"Survey of {self.frame_name} (temporary)" if is_temporary(path) else path.stem
        return survey_group(path, title, project)


class SampleRaster(Sample):
    key, title, is_raster = "sampleraster", "Draw sites on a raster", True
    omitted = (*_FIELD_OPTIONS, *_NOT_FOR_RASTERS)
    about = Sample.about.replace(
        Sample.about.split("\n")[1],
        "Sites are chosen among the cells that have data. Type <i>value</i> under Strata to "
        "sample each class of a map. An added raster's column has its layer's name.",
    ).replace("transects, ", "")


class Add(Algorithm):
    key, title, subcommand = "add", "Add sites", "add"
    writes = Sample.writes
    keywords = "grow more extend top up"
    about = (
        "Adds sites to a saved survey, in the gaps between its own, with exact inclusion "
        "probabilities.\n"
        "The sites that it has keep their names and results. The grown survey is saved whole, and "
        "the field files here are for the new sites alone.\n"
        "Strata share the number of sites, unless you fill in “More sites per stratum”.\n"
        "Do not try seeds until the sites look good: that changes the probabilities."
    )
    main = {"INPUT": "", "N": "", "N_PER_STRATUM": "", "SEED": "Seed"}
    omitted = ("PANEL", "ADDITION", "CREW")

    def own_parameters(self) -> list[p.Parameter]:
        by_stratum = p.pairs("N_PER_STRATUM", "More sites per stratum", "Stratum", "Sites")
        return [
            p.by_hand(p.layer("INPUT", "Survey (any of its layers)", p.TABLE, optional=False)),
            p.by_hand(p.number("N", "Number of sites to add", 10, 1, is_whole=True), "-n"),
            p.by_hand(by_stratum, "-n"),
            p.layer("BACKGROUND", "Offline background", p.RASTER),
            p.output_layer("Grown survey", p.SHAPES),
            p.output_file("MAP", "Field map", p.HTML),
            *crew_outputs(),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        survey = saved_survey(job)
        sizes = job.values("N_PER_STRATUM") or job.values("N")
        return [word for n in sizes for word in argument("-n", n)], [survey]

    def loader(self, path: Path, project: QgsProject) -> QgsProcessingLayerPostProcessorInterface:
        title = "Grown survey (temporary)" if is_temporary(path) else path.stem
        return survey_group(path, title, project)


def survey_group(path: Path, title: str, project: QgsProject) -> LayerGroup:
    return LayerGroup(path, title, project, survey_layers(path), _SURVEY_LAYERS)


def saved_survey(job: Job) -> Path:
    """The file of the survey that INPUT is a layer of."""
    layer = job.layer("INPUT")
    if isinstance(layer, QgsRasterLayer) or (survey := survey_of(layer)[0]) is None:
        raise QgsProcessingException("“Survey” must be a layer of a survey from “Draw sites”.")
    if job.chosen_ids("INPUT") is not None or own_file(layer) is None:
        job.feedback.pushWarning(
            "The survey is used as saved, without its selection, filter or edits."
        )
    return survey


def travel_parameters() -> list[p.Parameter]:
    speeds = p.column("ROAD_SPEED_COLUMN", "The roads' column of km/h", "ROADS")
    return [
        p.by_hand(p.layer("BASE", "Bases (points where days start and end)", p.POINTS)),
        p.by_hand(p.point("BASE_POINT", "Base on the map"), "--base"),
        p.layer("ROADS", "Roads", p.LINES),
        p.flag("--road-speed", speeds),
        p.number("ROAD_SPEED", "Speed on all roads (km/h)", None, 0, is_whole=False),
        p.layer("TRAVEL_TIME", "Travel times (a raster of minutes per km)", p.RASTER),
    ]


def base_flags(job: Job) -> list[str]:
    """The flags of the bases. QGIS passes on the other `travel_parameters` as they are."""
    if job.values("ROAD_SPEED") and job.values("ROAD_SPEED_COLUMN"):
        raise QgsProcessingException("Give the roads' speed as a column or as a number, not both.")
    bases = job.values("BASE") + job.values("BASE_POINT")
    return [word for base in bases for word in argument("--base", base)]


def crew_outputs() -> list[p.Parameter]:
    """The field files besides the map."""
    return [
        p.output_file("SHEET", "Field sheet", f"{p.EXCEL};;CSV (*.csv)"),
        p.output_file("GPX", "Waypoints for a GPS", "GPX (*.gpx)"),
        p.output_file("KML", "Sites for Google Earth", "KML (*.kml)"),
        p.output_file("FORM", "Form for ODK or KoboToolbox", p.EXCEL),
        p.output_folder("PROJECT", "Project for QField or Mergin Maps"),
    ]


class Plan(FromFrame):
    key, title, subcommand = "plan", "Plan a sample size", "plan"
    writes = ("plan",)
    about = (
        "Finds how many sites it takes for most surveys to print an interval within a margin of "
        "error. The answer is in the log.\n"
        "Say what the measurement is like in one of three ways: a column that resembles it, a "
        "guess (a mean and a standard deviation, or a share), or under Advanced a pilot survey.\n"
        "To detect a change, give it under Advanced, with the standard deviation of a site's own "
        "change. Give the strata and limits that you will draw with.\n"
        "With a base, under Advanced, it also shows the days in the field that each size takes."
    )
    main = {
        "INPUT": "",
        "MARGIN": "Margin of error",
        "ASSURANCE": "Assurance (such as 90%)",
        "COLUMN": "",
        "MEAN": "Guessed mean",
        "SD": "Guessed standard deviation",
        "SHARE": "Guessed share (such as 0.3)",
        "STRATA": "",
    }
    omitted: tuple[str, ...] = NOT_FOR_VECTORS

    def own_parameters(self) -> list[p.Parameter]:
        return [
            *self.frame_parameters(),
            p.by_hand(p.column("COLUMN", "Column like the measurement", self.layer_with("COLUMN"))),
            p.by_hand(p.layer("PILOT", "Pilot survey", p.TABLE)),
            p.by_hand(p.column("PILOT_COLUMN", "The pilot's measurement", "PILOT"), "--pilot"),
            *travel_parameters(),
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
        return flags + base_flags(job), [*frame, *columns]


class PlanRaster(Plan):
    key, title, is_raster = "planraster", "Plan a sample size on a raster", True
    omitted = _NOT_FOR_RASTERS
    about = f"{Plan.about}\nThe raster's own column is called <i>value</i>."


def _thresholds() -> p.Parameter:
    headers = ("Raster", "Band", "Above", "Below", "Equal to")
    table = p.pairs("THRESHOLDS", "Which cells of those rasters count", *headers)
    return p.tip(p.by_hand(table, "--reach"), f"Such as the cells of slope above 30. {_NAMING}")


def _bands() -> p.Parameter:
    table = p.by_hand(
        p.pairs("ADD_BANDS", "Bands of the added rasters", "Raster", "Band"), "--add-raster"
    )
    return p.tip(table, f"{_NAMING} Several bands give the columns NAME_BAND.")


def _limit_flags(job: Job) -> list[str]:
    """The flags of what the frame stays within, leaves out and stays near."""
    layers = {name: job.layers(name) for name in _LIMITS}
    if layers["MASK_RASTER"] and job.layer("MASK"):
        raise QgsProcessingException("Stay within polygons or within a raster, not both.")
    rows = _rows_by_raster(job, "THRESHOLDS", [one for some in layers.values() for one in some])
    flags = []
    for name, flag in _LIMITS.items():
        for layer in layers[name]:
            file = job.layer_file(layer)
            for settings in [_settings(job, row) for row in rows.get(layer.id(), [])] or [""]:
                flags += argument(flag, f"{file}{settings}")
    return flags


def _column_flags(job: Job) -> list[str]:
    """The flags that add rasters' values as columns, and that balance the sample on them."""
    balanced = {layer.id(): layer for layer in job.layers("BALANCE_RASTERS")}
    layers = {**{layer.id(): layer for layer in job.layers("ADD_RASTER")}, **balanced}
    rows = _rows_by_raster(job, "ADD_BANDS", list(layers.values()))
    flags = []
    for key, layer in layers.items():
        file, chosen = job.layer_file(layer), [band for [band] in rows.get(key, [])] or [""]
        for band in chosen:
            column = layer.name() if len(chosen) == 1 else f"{layer.name()}_{band}"
            column = column.replace("=", "_")
            flags += argument(
                "--add-raster", f"{column}={file}" + (f":band={band}" if band else "")
            )
            if key in balanced:
                flags += argument("--balance-on", column)
    return flags


def _rows_by_raster(job: Job, table: str, layers: list[QgsMapLayer]) -> dict[str, list[list[str]]]:
    """Each raster's rows of a table, by the layer's id and without the cell that names it."""
    rasters = {layer.id(): layer for layer in layers if isinstance(layer, QgsRasterLayer)}
    found: dict[str, list[list[str]]] = {}
    for name, *cells in job.rows(table):
        named = [
            key
            for key, layer in rasters.items()
            if name.lower() in ("", layer.name().lower(), Path(layer.source()).name.lower())
        ]
        if len(named) != 1:
            known = ", ".join(layer.name() for layer in rasters.values()) or "none are chosen"
            raise QgsProcessingException(
                f"Each row of “{label(job.algorithm.parameterDefinition(table))}” must name one "
                f"of its rasters ({known}), and {name!r} does not."
            )
        found.setdefault(named[0], []).append(cells)
    return found


def _settings(job: Job, row: list[str]) -> str:
    band, *cells = row
    parameter = job.algorithm.parameterDefinition("THRESHOLDS")
    settings = [f":band={band}"] if band else []
    for key, cell in zip(("above", "below", "equals"), cells):  # noqa: B905  Python 3.8 has no strict.
        settings += [f":{key}={number}" for number in numbers_in(cell, parameter)]
    return "".join(settings)
