"""The algorithm that shares a survey's sites among crews and days."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingLayerPostProcessorInterface, QgsProject

from . import parameters as p
from .after_drawing import FromResults, results_flags
from .drawing import Sample, base_flags, crew_outputs, saved_survey, survey_group, travel_parameters
from .job import Job
from .layers import is_temporary


class Schedule(FromResults):
    key, title, subcommand = "schedule", "Schedule the visits", "schedule"
    writes = Sample.writes
    keywords = "days crews trips route travel roads base"
    about = (
        "Shares a saved survey's sites among crews and days, in trips that start and end at a "
        "base. The sample does not change.\n"
        "Travel is in straight lines, by your roads and then on foot, or over a raster of minutes "
        "per kilometre whose empty cells are barriers.\n"
        "With results, only the sites and reserves that are still due are scheduled. A site that "
        "is out of reach is named in the log.\n"
        "The first days of a schedule are not a sample, so finish them all."
    )
    main = {
        "INPUT": "",
        "BASE": "",
        "BASE_POINT": "",
        "HOURS": "Hours in a day (with travel)",
        "MINUTES_PER_SITE": "Minutes at each site",
        "CREWS": "Crews",
        "SPEED": "Speed across country (km/h; by default 4)",
        "ROADS": "",
        "ROAD_SPEED_COLUMN": "",
        "ROAD_SPEED": "",
        "TRAVEL_TIME": "",
        "RESULTS": "",
    }

    def own_parameters(self) -> list[p.Parameter]:
        return [
            p.by_hand(p.layer("INPUT", "Survey (any of its layers)", p.TABLE, optional=False)),
            *travel_parameters(),
            p.by_hand(p.layer("RESULTS", "Results so far", p.TABLE)),
            p.by_hand(p.layers("MORE_RESULTS", "More results (other crews)", p.TABLE), "--results"),
            p.layer("BACKGROUND", "Offline background", p.RASTER),
            p.output_layer("Scheduled survey", p.SHAPES),
            p.output_file("MAP", "Field map", p.HTML),
            *crew_outputs(),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        # The survey records the files that it was scheduled with.
        job.copies.keep_beside(job.outputs["OUTPUT"])
        if not (flags := base_flags(job)):
            raise QgsProcessingException("Choose a layer of bases, or click a base on the map.")
        return flags + results_flags(job), [saved_survey(job)]

    def loader(self, path: Path, project: QgsProject) -> QgsProcessingLayerPostProcessorInterface:
        title = "Scheduled survey (temporary)" if is_temporary(path) else path.stem
        return survey_group(path, title, project)
