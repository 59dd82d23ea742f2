"""The commands that make a survey and its report again, with file names but no folders."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from geonmss.layers import schema
from geonmss.layers.columns import texts
from geonmss.options.declare import changed
from geonmss.options.estimates import EstimateOptions
from geonmss.options.flag_values import quoted, several
from geonmss.options.results import ReadOptions
from geonmss.report.page import Html, command, element, paragraph, table
from geonmss.report.words import given_options, joined
from geonmss.survey import record as records
from geonmss.survey.record import Record
from geonmss.survey.survey import Survey
from geonmss.weighting.statuses import INACCESSIBLE, NON_TARGET, STATUS_NAMES, read_status

_FILE_OPTIONS = ("within", "exclude", "near", "boundary", "first_stage")
# The commands write to names of their own, so that they cannot replace the survey.
REDRAWN, _AREAS = "redrawn.gpkg", "redrawn_areas.gpkg"


class ShortPaths:
    """Each path's last part, or its last few where two files have the same name."""

    def __init__(self, paths: Iterable[Any]) -> None:
        typed = [os.fspath(path) for path in paths if isinstance(path, str | os.PathLike)]
        # A survey from Windows may be reported on elsewhere, so both separators count.
        parts = {path: tuple(re.findall(r"[^\\/]+", path)) for path in typed}
        self._short: dict[str, str] = {}
        for path, own in parts.items():
            count, others = 1, set(parts.values()) - {own}
            while count < len(own) and any(other[-count:] == own[-count:] for other in others):
                count += 1
            self._short[path] = "/".join(own[-count:])

    def __call__(self, given: Any) -> Any:
        """A path's short form, also within a list or a mapping. Anything else stays as it is."""
        if isinstance(given, list):
            return [self(item) for item in given]
        if isinstance(given, dict):
            return {key: self(item) for key, item in given.items()}
        is_path = isinstance(given, str | os.PathLike)
        return self._short.get(os.fspath(given), given) if is_path else given

    def within(self, text: str) -> str:
        """A message with each of these paths shortened."""
        for path in sorted(self._short, key=len, reverse=True):
            text = text.replace(path, self._short[path])
        return text


def recorded_paths(record: Record) -> list[Any]:
    """The files that a survey, and its first stage, were made from, as they were typed."""
    options = record.get("options", {})
    paths = [record["input"]["path"]] if "input" in record else []
    paths += [path for name in _FILE_OPTIONS for path in several(options.get(name))]
    paths += options.get("add_raster", {}).values()
    # `legacy` may also name a column.
    paths += [one["path"] for one in record.get("inputs", []) if one["role"] == "legacy"]
    return paths + (recorded_paths(first) if (first := record.get("first_stage")) else [])


def survey_commands(survey: Survey, saved: str, paths: ShortPaths) -> list[Html]:
    """The section on drawing the same sites. `saved` is the name of the survey's file."""
    parts = [element("h2", "Reproducing the survey")]
    if (first := survey.first_stage) is None:
        return parts + _stage_command(survey.record, saved, REDRAWN, paths)
    first_file = paths(given_options(survey).get("first_stage", records.IN_MEMORY))
    is_file, record = first_file != records.IN_MEMORY, dict(survey.record)
    parts.append(element("h4", "First stage"))
    parts += _stage_command(first.record, first_file if is_file else "areas.gpkg", _AREAS, paths)
    parts.append(element("h4", "Second stage"))
    if not (losses := _lost_areas(first)):
        record["options"] = {**record["options"], "first_stage": _AREAS}
        record["inputs"] = [one for one in record["inputs"] if one["role"] != "first_stage"]
        return parts + _stage_command(record, saved, REDRAWN, paths)
    # The statuses decide which areas get sites, and a new draw of the areas has none.
    said = f"The second stage was drawn after the areas had their statuses: {joined(losses)}."
    if is_file:
        needs = paragraph(said, f"It therefore reads {first_file}, which holds them.")
        return [*parts, needs, *_stage_command(record, saved, REDRAWN, paths)]
    return [
        *parts,
        paragraph(said, "The saved survey holds them, and this draws the same sites from it:"),
        command(f"{_draw_saved(saved)} -o {REDRAWN}"),
    ]


def _lost_areas(first: Survey) -> list[str]:
    status, names = read_status(first.sites, None), texts(first.sites[schema.SITE_ID])
    return [
        f"{name} {STATUS_NAMES[own]}"
        for name, own in zip(names, status, strict=True)
        if own in (INACCESSIBLE, NON_TARGET)
    ]


def _draw_saved(saved: str) -> str:
    return f"geonmss draw {quoted(saved)} --seed saved"


def _stage_command(record: Record, saved: str, output: str, paths: ShortPaths) -> list[Html]:
    """The command that draws one stage into `output`, with each input's checksum."""
    if not record.get("command"):
        lack = "The file has no record, so the command that made it is not known."
        return [paragraph(lack, "Keep the file: it holds the sites and their design.")]
    if record.get("design_seed") is None or "input" not in record:
        how = "This draws the same sites from the saved design, whose own making is not recorded:"
        return [paragraph(how), command(f"{_draw_saved(saved)} -o {output}")]
    shortened = {**record, "input": paths(record["input"]), "options": paths(record["options"])}
    text = records.recorded_command(shortened)
    is_python = not text.splitlines()[-1].startswith("geonmss")
    text += f'.save("{output}")' if is_python else f" -o {output}"
    how = (
        f"With geonmss {record['version']}, in a folder that holds the same inputs, this draws the "
        "same sites:"
    )
    if record.get("cut_short"):
        how = (
            "This made the survey. Its search was cut short, so it will not give the same sites "
            f"again, but '{_draw_saved(saved)}' will."
        )
    files = [record["input"], *record.get("inputs", [])]
    rows = dict.fromkeys((file["name"].strip("<>"), file["sha256"]) for file in files)
    return [paragraph(how), command(text), table([["Input", "SHA-256"], *rows], labels=2)]


def report_command(
    saved: str,
    columns: Sequence[str],
    options: EstimateOptions,
    reading: ReadOptions,
    before: object,
    paths: ShortPaths,
) -> list[Html]:
    """The command that gives the estimates again. `saved` is the name of the survey's file."""
    tables = reading.tables
    given = {"column": list(columns), **records.plain(changed(options, reading))}
    given["results"] = [paths(one) if _is_path(one) else "TABLE.csv" for one in tables]
    if before is not None:
        given["before"] = paths(before) if _is_path(before) else "BEFORE.gpkg"
    given["panel"] = given.pop("panels", [])
    if isinstance(given.get("missing"), bool):
        given["missing"] = "reweight" if given["missing"] else []
    words = ["geonmss report", quoted(saved), records.flags_text(given), "-o report.html"]
    how = "This gives the estimates from the saved survey"
    if not all(map(_is_path, tables)):
        how += ", once each table that was in memory is saved"
    return [paragraph(f"{how}:"), command(" ".join(filter(None, words)))]


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)
