"""The algorithms that start from drawn sites: their spread, and the crew's files."""

from __future__ import annotations

from qgis.core import QgsProcessingException

from . import parameters as p
from .algorithm import Algorithm
from .job import Job, argument, layer_flag
from .layers import LayerFile
from .sites import sites_of, sites_parameter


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
            sites_parameter(),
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
        sites = sites_of(job)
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
        "Writes the crew's files: a map that needs no network, a sheet to fill in, waypoints, a "
        "form for ODK or KoboToolbox, and a project for QField or Mergin Maps.\n"
        "Select some sites to make one crew's files. Their reserves go with them. A sheet or a "
        "project that is already filled in is never replaced."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            sites_parameter(),
            p.text("TITLE", "Title"),
            p.measure(),
            p.column("POPUP", "Columns in the popups", "INPUT", several=True),
            p.layer("BACKGROUND", "Offline background", p.RASTER),
            *p.advanced(
                p.count("PANEL", "Only this panel", 1),
                p.number("BACKGROUND_SIZE", "Largest size of the background (MB)", decimals=1),
                p.choice("BASEMAP", "Online map", "topographic satellite streets openstreetmap"),
                p.by_hand(p.layers("ADD", "More layers to draw", p.SHAPES)),
            ),
            p.flag("--map", p.output_file("OUTPUT", "Field map", p.HTML, by_default=True)),
            p.output_file("SHEET", "Field sheet", f"{p.EXCEL};;CSV (*.csv)"),
            p.output_file("GPX", "Waypoints for a GPS", "GPX (*.gpx)"),
            p.output_file("KML", "Sites for Google Earth", "KML (*.kml)"),
            p.output_file("FORM", "Form for ODK or KoboToolbox", p.EXCEL),
            p.output_folder("PROJECT", "Project for QField or Mergin Maps"),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not job.outputs:
            raise QgsProcessingException("Every output is skipped. Name at least one file.")
        sites = sites_of(job, with_reserves=True)
        flags = layer_flag("--layer", sites.file)
        if sites.survey != sites.file.path:
            flags += sites.design_flag  # The survey's plots and boundary come with it.
        for layer in job.layers("ADD"):
            flags += argument("--add", job.layer_file(layer, alone=True))
        return flags, [sites.file.path]
