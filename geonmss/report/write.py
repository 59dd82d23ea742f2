"""`write_report`: a survey, and any results, as one page to hand in."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import pandas as pd

from geonmss.errors import GeonmssError, noting_warnings, warn
from geonmss.io.formats import FilePath
from geonmss.io.replacing import check_outputs, replacing
from geonmss.options.declare import pick, takes
from geonmss.options.estimates import REPORT, EstimateOptions
from geonmss.options.estimates_keywords import ReportKeywords
from geonmss.options.paths import file_and_layer
from geonmss.options.results import ReadOptions
from geonmss.report import design
from geonmss.report.change import change_section
from geonmss.report.commands import ShortPaths, recorded_paths, report_command, survey_commands
from geonmss.report.estimates import estimates_section, estimation_sentences
from geonmss.report.fieldwork import SiteStatuses, account_section, statuses_section
from geonmss.report.methods import design_paragraphs
from geonmss.report.page import Html, bullets, element, page, paragraph
from geonmss.report.results import ReportResults, estimate_results, opening_section
from geonmss.report.schedule import schedule_commands, schedule_paths, schedule_section
from geonmss.report.words import cited_in, is_recorded
from geonmss.survey.survey import Survey, open_survey


@takes(REPORT)
def write_report(
    path: FilePath,
    survey: Survey | FilePath,
    *,
    columns: str | Sequence[str] | None = None,
    title: str | None = None,
    overwrite: bool = True,
    **options: Unpack[ReportKeywords],
) -> None:
    """Write a report: one HTML file that needs no network, and prints on A4 or Letter.

    It has the map, the methods with citations, the frame and what was excluded, the strata, the
    spread and balance, every warning, and the command that draws the survey again. With results it
    opens with each measurement's estimate in a sentence. It then adds what happened at the sites,
    the tables and plots of the estimates, and the account of every returned row and column.

    Parameters
    ----------
    path : str or Path
        The file to write. It ends in ``.html``.
    survey : Survey, str or Path
        The survey, or its file. `results` adds to any results that it has.
    columns : str or list of str, optional
        The measurements to estimate. The default is those of the survey's `measure`. With neither,
        the report lists the columns that came back.
    title : str, optional
        The report's heading.
    overwrite : bool, default True
        Whether an existing file may be replaced.

    See Also
    --------
    add_results : Join the results to the sites, with their account.
    estimate : The same estimates as a table.

    Examples
    --------
    >>> import tempfile
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 15, method="nms", rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gn.write_report(f"{folder}/report.html", survey, title="Meuse")
    ...     "with seed 1" in Path(folder, "report.html").read_text("utf-8")
    True
    """
    estimating, reading = pick(EstimateOptions, options), pick(ReadOptions, options)
    if not _is_path(path) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise GeonmssError(
            "Give a name that ends in .html first, as in write_report('report.html', survey). "
            "For a PDF, print that page from a browser."
        )
    if not isinstance(survey, Survey) and not _is_path(survey):
        raise GeonmssError(
            f"A report needs a survey or its file, not a {type(survey).__name__}. Make one of a "
            "table with Survey.from_table."
        )
    source, named = survey, _several(columns)
    files = [file_and_layer(one)[0] for one in reading.tables if _is_path(one)]
    before = options.get("before")
    check_outputs([path], inputs=[source, before, *files], overwrite=overwrite)
    with noting_warnings() as warned:
        survey = source if isinstance(source, Survey) else open_survey(source)
        paths = ShortPaths(
            [
                source,
                before,
                *reading.tables,
                *recorded_paths(survey.record),
                *schedule_paths(survey),
            ]
        )
        results = estimate_results(survey, named, estimating, reading)
        change, told = ([], set()) if before is None else change_section(before, results)
        parts = _sections(survey, results, change, paths)
        for gap in [] if results is None else results.gaps:
            warn(gap)
    told |= _told(results)
    parts += _warnings(survey, [text for text in warned if text not in told], paths)
    saved = paths(source) if _is_path(source) else "survey.gpkg"
    parts += survey_commands(survey, saved, paths) + schedule_commands(survey, saved, paths)
    if results is not None:
        parts += report_command(saved, named, estimating, reading, before, paths)
    if references := cited_in("".join(parts)):
        parts += [element("h2", "References"), bullets(references)]
    text = page("Survey report" if title is None else str(title), parts)
    with replacing(Path(path).expanduser()) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _sections(
    survey: Survey, results: ReportResults | None, change: list[Html], paths: ShortPaths
) -> list[Html]:
    """All that comes before the warnings."""
    opening, failed, estimation, outcome = [], None, [], []
    if results is not None:
        statuses = SiteStatuses.of(results)
        opening, failed = opening_section(results, paths) + change, statuses.failed
        estimation = estimation_sentences(results.overall)
        outcome = [
            *statuses_section(results, statuses),
            *estimates_section(results.answers),
            *account_section(results, paths),
        ]
    if "table" in survey.record:
        unknown = "The sites and their weights came from a table, so their draw is not recorded."
        methods = [element("h2", "Methods"), paragraph(unknown, *estimation)]
        return [*opening, *methods, *schedule_section(survey), *outcome]
    date = survey.record.get("date")
    return [
        paragraph(f"Sites drawn on {date}." if date else "The date of the draw is not recorded."),
        *opening,
        *design.map_section(survey, failed),
        element("h2", "Methods"),
        *(paragraph(*sentences) for sentences in [*design_paragraphs(survey), estimation]),
        *design.plots_section(survey),
        *design.frame_section(survey),
        *design.sample_sections(survey),
        *schedule_section(survey),
        *outcome,
    ]


def _told(results: ReportResults | None) -> set[str]:
    """The cautions that stand beside the estimates or in the account."""
    if results is None:
        return set()
    account = results.survey.account or {}
    notes = (note for answer in results.answers for note in answer.notes)
    return {*results.gaps, *notes, *account.get("notes", ()), *account.get("problems", ())}


def _warnings(survey: Survey, later: list[str], paths: ShortPaths) -> list[Html]:
    """Each warning once: those of each stage's draw, and then those of this report."""
    stages = {"At the draw": survey}
    if survey.first_stage is not None:
        stages = {"At the first stage": survey.first_stage, "At the second stage": survey}
    items: dict[str, str] = {}
    for when, stage in stages.items():
        for text in stage.record.get("warnings", []):
            items.setdefault(text, f"{when}: {text}")
    items |= {text: text for text in later if text not in items}
    said = "" if items else "There were none at the draw. Any others are in the notes above."
    if not all(map(is_recorded, stages.values())):
        said = "Any warnings given when the design was made are not recorded."
    parts = [element("h2", "Warnings"), paragraph(said), bullets(map(paths.within, items.values()))]
    notes = dict.fromkeys(text for one in stages.values() for text in one.record.get("notes", []))
    if notes:
        parts += [element("h4", "Notes on the draw"), bullets(map(paths.within, notes))]
    return parts


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _several(given: object) -> list:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | pd.Index) else [given]
