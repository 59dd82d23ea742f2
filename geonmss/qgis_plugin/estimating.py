"""The algorithms that start from results: the check, estimates, a change and the report."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingLayerPostProcessorInterface, QgsProject

from . import parameters as p
from .algorithm import Algorithm
from .job import Job, argument, layer_flag
from .layers import is_temporary
from .project import LayerGroup
from .reading import reading_parameters, results_flags, results_parameters
from .sites import sites_of, sites_parameter

_VARIANCES = (
    "calibrated nearest local_mean horvitz_thompson sen_yates_grundy hajek stratified_random"
)
# From the top of the legend down.
_ACCOUNT = "to_visit notes left_out odd_values far missing measurements columns files"


def _analysis_parameters() -> list[p.Parameter]:
    return [
        p.per_column("VALUES_PER", "Values are per (ha, km2, acre, km or plot)", "carbon=ha"),
        p.column("ADJUST_BY", "Nonresponse classes", "INPUT", several=True),
        p.switch("CATEGORIES", "Numbers are codes of categories"),
        p.choice("VARIANCE", "Variance", _VARIANCES),
        p.number("CONFIDENCE", "Confidence", 0.95, decimals=3),
    ]


def _one_survey_parameters() -> list[p.Parameter]:
    return [
        p.column("COVARIATES", "Covariates", "INPUT", several=True),
        p.numbers("PANEL", "Only these panels"),
    ]


def _elsewhere_parameters() -> list[p.Parameter]:
    return [
        p.column("WEIGHT", "Weights (of a sample from elsewhere)", "INPUT", numeric=True),
        p.column("STRATA", "Strata (of a sample from elsewhere)", "INPUT"),
        p.column("PSU", "First-stage units (of a sample from elsewhere)", "INPUT"),
    ]


def _typed_measurements() -> p.Parameter:
    return p.by_hand(p.texts("NAMES", "Other measurements (such as a long table's analytes)"))


def _question_parameters() -> list[p.Parameter]:
    results, more_results = results_parameters()
    return [
        sites_parameter(),
        results,
        p.by_hand(p.measurements("COLUMNS", "Measurements in the results", "RESULTS")),
        p.by_hand(p.column("SITE_COLUMNS", "Measurements in the sites", "INPUT", several=True)),
        _typed_measurements(),
        more_results,
        p.column("BY", "Separately for each", "INPUT"),
    ]


def _measurements(job: Job, *names: str) -> list[str]:
    asked = names or ("COLUMNS", "SITE_COLUMNS", "NAMES")
    return list(dict.fromkeys(column for name in asked for column in job.values(name)))


class Check(Algorithm):
    key, title, subcommand = "check", "Check the results", "check"
    writes = tuple(_ACCOUNT.split())
    about = (
        "Accounts for every row and column that has come back, and finds the sites still to "
        "visit.\nThe log says which rows were used, which were left out and why, and what each "
        "column was taken for. It ends with anything that would stop an estimate.\n"
        "The sites and reserves to visit are loaded, with a table for each part of the account."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            sites_parameter(),
            *results_parameters(),
            *p.advanced(*reading_parameters()),
            p.output_layer("Sites to visit, and the account", p.TABLE),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        sites = sites_of(job)
        return layer_flag("--layer", sites.file) + results_flags(job), [sites.file.path]

    def loader(self, path: Path, project: QgsProject) -> QgsProcessingLayerPostProcessorInterface:
        title = "Check (temporary)" if is_temporary(path) else path.stem
        names = {name: name for name in self.writes}
        return LayerGroup(path, title, project, names, dict.fromkeys(names, True))


class Estimate(Algorithm):
    key, title, subcommand = "estimate", "Estimate", "estimate"
    writes = ("estimates",)
    about = (
        "Estimates totals, means, shares, ratios and percentiles, with confidence intervals.\n"
        "Results are matched to the sites by name. They may also be typed into the sites layer, "
        "or joined to it. Numbers give a total and a mean, and text gives each category's share.\n"
        "A site's status is sampled, non-target or inaccessible."
    )

    def parameters(self) -> list[p.Parameter]:
        weights = p.output_file(
            "WEIGHTS", "Final weights", f"CSV (*.csv);;{p.EXCEL};;{p.GEOPACKAGE}"
        )
        return [
            *_question_parameters(),
            *p.advanced(
                p.switch("DIFFERENCES", "Compare each pair of groups"),
                p.text("PER", "Ratios to this measurement"),
                p.numbers("PERCENTILES", "Percentiles (as fractions, such as 0.5 0.9)"),
                p.numbers("AT", "Shares at or below these values"),
                *_analysis_parameters(),
                *_one_survey_parameters(),
                *reading_parameters(),
                *_elsewhere_parameters(),
            ),
            p.output_layer("Estimates", p.TABLE),
            p.output_file("JOINED", "Sites with their results", p.GEOPACKAGE),
            weights,
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not (columns := _measurements(job)):
            raise QgsProcessingException("Choose a measurement, in the results or in the sites.")
        sites = sites_of(job)
        flags = layer_flag("--layer", sites.file) + sites.design_flag + results_flags(job)
        return flags, [sites.file.path, *columns]


class Change(Algorithm):
    key, title, subcommand = "change", "Estimate a change", "change"
    writes = ("estimates",)
    about = (
        "Estimates the later survey's totals, means and shares minus the earlier one's.\n"
        "Each is a filled-in sheet, or the “Sites with their results” that “Estimate” saved, or a "
        "survey whose results you give under Advanced. Revisited sites are found by name and "
        "place, and narrow the intervals."
    )

    def parameters(self) -> list[p.Parameter]:
        return [
            p.by_hand(p.layer("INPUT", "Earlier sites (with results)", p.TABLE, optional=False)),
            p.by_hand(p.layer("LATER", "Later sites (with results)", p.TABLE, optional=False)),
            p.by_hand(p.measurements("COLUMNS", "Measurements", "INPUT")),
            p.column("BY", "Separately for each", "INPUT"),
            *p.advanced(
                p.by_hand(p.layer("RESULTS", "Earlier results", p.TABLE), "--results"),
                p.by_hand(p.layer("LATER_RESULTS", "Later results", p.TABLE)),
                _typed_measurements(),
                p.column("MATCH", "Column that pairs the revisits", "INPUT"),
                *_analysis_parameters(),
                *reading_parameters(),
                *_elsewhere_parameters(),
            ),
            p.output_layer("Change", p.TABLE),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        if not (columns := _measurements(job, "COLUMNS", "NAMES")):
            raise QgsProcessingException("Choose a measurement.")
        flags, files = [], []
        for name, results, survey in (
            ("INPUT", "RESULTS", "before"),
            ("LATER", "LATER_RESULTS", "after"),
        ):
            flags += (own := results_flags(job, results, survey=survey))
            # The command has one --layer for both files, so each is a survey or holds one layer.
            sites = sites_of(job, name) if own else None
            is_whole = sites is not None and (
                sites.file.path == sites.survey or not sites.file.layer
            )
            files.append(sites.file.path if sites and is_whole else job.file(name, alone=True).path)
        return flags, [*files, *columns]


class Report(Algorithm):
    key, title, subcommand = "report", "Write the report", "report"
    about = (
        "Writes one page to print or hand in: the map, the frame, the strata, the spread, a "
        "methods paragraph and the command that draws the sites again.\n"
        "With results it adds what happened at the sites, the estimates and every warning."
    )

    def parameters(self) -> list[p.Parameter]:
        output = p.output_file("OUTPUT", "Report", p.HTML, by_default=True)
        output.setFlags(output.flags() & ~p.Parameter.Flag.FlagOptional)
        return [
            *_question_parameters(),
            p.text("TITLE", "Title"),
            *p.advanced(*_analysis_parameters(), *_one_survey_parameters(), *reading_parameters()),
            p.flag("-o", output),
        ]

    def arguments(self, job: Job) -> tuple[list[str], list[object]]:
        # The report states its command, which must outlive this QGIS session.
        job.copies.keep_beside(job.outputs["OUTPUT"])
        sites, columns = sites_of(job), _measurements(job)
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
        return flags + results_flags(job), [sites.survey]
