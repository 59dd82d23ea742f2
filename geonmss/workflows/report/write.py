"""`write_report`: a survey, and any results, as one page to hand in."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.reader import status as words
from geonmss.errors import GeonmssError, noting_warnings, option
from geonmss.estimate_options import (
    BelowLimit,
    Columns,
    EstimateOptions,
    Missing,
    Panels,
    Statuses,
    ValuesPer,
    documents_options,
)
from geonmss.io.atomic import replacing
from geonmss.io.formats import FilePath
from geonmss.io.outputs import check_outputs
from geonmss.viz.report_page import Html, bullets, element, page, paragraph
from geonmss.workflows import record
from geonmss.workflows.analysis.results import add_results
from geonmss.workflows.report import design as report_design
from geonmss.workflows.report import results as report_results
from geonmss.workflows.report.methods import design_sentences
from geonmss.workflows.report.results import Questions
from geonmss.workflows.report.sources import cited_in
from geonmss.workflows.survey.read import read_survey
from geonmss.workflows.survey.survey import Survey

Results: TypeAlias = FilePath | pd.DataFrame


@documents_options
def write_report(
    path: FilePath,
    survey: Survey | FilePath,
    *,
    results: Results | Sequence[Results] | None = None,
    columns: str | Sequence[str] | None = None,
    title: str | None = None,
    by: str | None = None,
    categories: bool = False,
    covariates: str | Sequence[str] | None = None,
    variance: str | None = None,
    confidence: float = 0.95,
    values_per: ValuesPer | None = None,
    adjust_by: Columns | None = None,
    status: str | None = None,
    statuses: Statuses | None = None,
    missing: Missing | None = None,
    below_limit: BelowLimit | None = None,
    panels: Panels | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    overwrite: bool = True,
) -> None:
    """Write a report: one HTML file that needs no network, and prints on A4 or Letter.

    It has the map, the frame and what was excluded, the strata, the spread, the methods with
    citations, every warning, and the command that draws the survey again. With results it adds
    what happened at the sites, and the estimates with plots.

    Parameters
    ----------
    path : str or Path
        The file to write. It ends in ``.html``.
    survey : Survey, str or Path
        From `make_survey`, or a saved survey.
    results : str, Path, DataFrame or a list of them, optional
        What came back, as for `add_results`.
    columns : str or list of str, optional
        The measurements to estimate. The default is each returned column of numbers or of a few
        categories. Without `results`, they are read from the survey's own sites.
    title : str, optional
        The report's heading.
    encoding : str, optional
        The encoding of a CSV file of results that is not in Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The results' decimal mark, if their numbers leave that open.
    overwrite : bool, default True
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import tempfile
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 15, method="nms", rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gn.write_report(f"{folder}/report.html", survey, title="Meuse")
    ...     "--seed 1" in Path(folder, "report.html").read_text("utf-8")
    True
    """
    options = EstimateOptions.among(locals() | {"covariates": _several(covariates) or None})
    if not _is_path(path) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise GeonmssError(
            "Give a name that ends in .html first, as in write_report('report.html', survey). "
            "For a PDF, print that page from a browser."
        )
    if not isinstance(survey, Survey) and not _is_path(survey):
        raise GeonmssError(
            f"A report needs a survey from make_survey, or its file, not a {type(survey).__name__}."
        )
    tables = _several(results)
    check_outputs([path], inputs=[survey, *tables], overwrite=overwrite)
    asked = Questions(columns=_several(columns), options=options)
    command = _command(survey, tables, asked, {"encoding": encoding, "decimal": decimal})
    with noting_warnings() as cautions:
        survey = survey if isinstance(survey, Survey) else read_survey(survey)
        sites = survey.sites if asked.columns or _is_filled_in(survey, options) else None
        if tables:
            sites = add_results(
                survey.sites,
                *tables,
                status=status,
                statuses=statuses,
                encoding=encoding,
                decimal=decimal,
            )
            asked = replace(asked, options=replace(options, status=None, statuses=None))
        if sites is None and asked != Questions(columns=[]):
            raise GeonmssError(f"There is nothing to estimate. Give {option('results')} too.")
        parts = _sections(survey, sites, asked)
    parts += _warnings(survey.record, cautions) + report_design.command_section(survey)
    parts += [] if sites is None else command
    if references := cited_in("".join(parts)):
        parts += [element("h2", "References"), bullets(references)]
    text = page("Survey report" if title is None else str(title), parts)
    with replacing(Path(path).expanduser()) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _is_filled_in(survey: Survey, options: EstimateOptions) -> bool:
    """Whether the crew gave statuses in the sites layer itself."""
    column = words.status_column(survey.sites, options.status)
    status = words.meanings(survey.sites, column, options.statuses)
    return column not in survey.design.columns and bool((status > words.UNSTATED).any())


def _sections(survey: Survey, sites: gpd.GeoDataFrame | None, asked: Questions) -> list[Html]:
    """From the map to the estimates. `sites` have the results, if there are any."""
    failed, outcome, estimation = None, [], []
    if sites is not None:
        found = report_results.answers(sites, survey.design, asked)
        status = words.read_status(sites, asked.options.status, asked.options.statuses)
        failed = sites[np.isin(status, (words.NON_TARGET, words.INACCESSIBLE))]
        outcome = report_results.fieldwork_section(sites, status, found)
        outcome += report_results.estimates_section(survey, found, asked)
        estimation = report_results.estimation_sentences(sites, status, found, asked)
    date = survey.record.get("date")
    return [
        paragraph(f"Sites drawn on {date}." if date else "The date of the draw is not recorded."),
        *report_design.map_section(survey, failed),
        element("h2", "Methods"),
        paragraph(*design_sentences(survey)),
        paragraph(*estimation),
        *report_design.frame_section(survey),
        *report_design.strata_section(survey),
        *report_design.spread_section(survey),
        *outcome,
    ]


def _warnings(facts: record.Record, later: list[str]) -> list[Html]:
    drawn = facts.get("warnings", [])
    items = [f"At the draw: {text}" for text in drawn] + [t for t in later if t not in drawn]
    unknown = facts.get("design_seed") is None
    said = "Any warnings given when the design was made are not recorded." * unknown
    listing = bullets(items) if items else Html("")
    return [element("h2", "Warnings"), paragraph(said or "There were none." * (not items)), listing]


def _command(
    survey: Survey | FilePath, tables: list[Results], asked: Questions, reading: dict[str, object]
) -> list[Html]:
    """The command that gives the estimates again."""
    given = record.given_options(asked, asked.options)
    names = {"columns": "column", "panels": "panel"}
    options = {names.get(name, name): value for name, value in given.items() if name != "options"}
    options["results"] = [str(table) if _is_path(table) else "TABLE.csv" for table in tables]
    options |= {name: value for name, value in reading.items() if value is not None}
    source = record.quoted(str(survey) if _is_path(survey) else "survey.gpkg")
    how = "This gives the estimates from the saved survey"
    how += ", once each table that was in memory is saved" * (not all(map(_is_path, tables)))
    text = f"geonmss report {source} {record.flags_text(options)} -o report.html"
    return [paragraph(f"{how}:"), element("pre", text)]


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _several(given: object) -> list:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | pd.Index) else [given]
