"""Write an XLSForm, the workbook from which ODK Central and KoboToolbox make a form.

The form works out each site's value from its repeats. So the main table of an export is all that
an estimate needs, and an empty plot has its 0.
"""

import hashlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.field.due import rows_of_queues, stops_of
from geonmss.io.attributes import unused_name
from geonmss.io.write_tables import put_text
from geonmss.layers import schema
from geonmss.layers.columns import has_role, optional_numbers, texts
from geonmss.layers.crs import lon_lat
from geonmss.layers.design_columns import SUBPLOT, SUBPLOT_AREAS
from geonmss.layers.entries import (
    ANY_NUMBER,
    BEYOND_LIMIT,
    NON_DETECTS,
    STATUSES,
    Entry,
    by_repeat,
    entries,
)
from geonmss.layers.form_text import HELPER_PREFIX, LOCATION, NOTES, field_names, label_text

Row = dict[str, str]

_IS_SAMPLED = f"${{{schema.STATUS}}} = '{STATUSES[0]}'"


def from_site(column: str) -> str:
    """The expression for a column of the chosen site's row among the choices."""
    return f"instance('sites')/root/item[name = ${{{schema.SITE_ID}}}]/{column}"


class Questions:
    """The `rows` of the survey sheet for these entries, and the `choices` that they use."""

    def __init__(self, found: list[Entry], has_subplots: bool) -> None:
        self.rows: list[Row] = []
        self.choices: list[Row] = []
        self._fields = field_names(entry.name for entry in found)
        self._taken = list(self._fields.values())
        self._site_values: list[Row] = []

        for entry in (entry for entry in found if entry.repeat is None):
            self._ask(entry, self._fields[entry.name], relevant=_IS_SAMPLED)
        lists = by_repeat(found)
        if has_subplots and lists:
            self._add_subplots(lists.pop(SUBPLOT, []), lists)
        else:
            for repeat, listed in lists.items():
                self._add_list(repeat, listed, _IS_SAMPLED)
        if any(row["type"].endswith("yes_no") for row in self.rows):
            self.choices += [{"list_name": "yes_no", "name": w, "label": w} for w in ("yes", "no")]
        self.rows += self._site_values

    def _name(self, wanted: str) -> str:
        self._taken.append(name := unused_name(wanted, self._taken))
        return name

    def _ask(self, entry: Entry, field: str, **more: str) -> None:
        """A value is not required, since it may come later from a laboratory."""
        row = {"type": "integer" if entry.is_whole else "decimal", "name": field}
        row["label"] = label_text(entry.header)
        if entry.classes:
            row["type"] = f"select_one {field}_classes"
            self.choices += [
                {"list_name": f"{field}_classes", "name": name, "label": label_text(name)}
                for name in entry.classes
            ]
        elif entry.takes_limits:
            tests = [
                f"regex(., '{ANY_NUMBER}')",
                *entry.comparisons("number(translate(., ',', '.'))"),
            ]
            row["type"], row["hint"] = "text", f"{entry.rule.capitalize()}. {NON_DETECTS}"
            row["constraint"] = f"regex(., '{BEYOND_LIMIT}') or ({' and '.join(tests)})"
            row["constraint_message"] = f"Enter {entry.rule}, without its unit. {NON_DETECTS}"
        elif bounds := entry.comparisons("."):
            row["hint"] = f"{entry.rule.capitalize()}."
            row["constraint"] = " and ".join(bounds)
            row["constraint_message"] = (
                f"Enter {entry.rule}. If yours is right, leave this empty and put it in the notes."
            )
        self.rows.append(row | more)

    def _add_list(self, repeat: str, listed: list[Entry], relevant: str) -> None:
        """A repeat with as many rows as the crew adds. Enketo starts with one, so it asks first."""
        name = self._name(field_names([repeat])[repeat])
        has_any = self._name(f"{HELPER_PREFIX}any_{name}")
        label = label_text(repeat)
        self.rows += [
            {
                "type": "select_one yes_no",
                "name": has_any,
                "label": f"Is there any {label} to record here?",
                "required": "yes",
                "relevant": relevant,
            },
            {
                "type": "begin_repeat",
                "name": name,
                "label": label,
                "relevant": f"${{{has_any}}} = 'yes'",
            },
        ]
        for entry in listed:
            self._ask(
                entry, field := self._name(f"{name}_{self._fields[entry.name]}"), required="yes"
            )
            count = f"count(${{{field}}}[. != ''])"
            if entry.repeats == "sum":
                self._add_site_value(entry, f"if({count} > 0, sum(${{{field}}}[. != '']), 0)")
            else:
                mean = f"sum(${{{field}}}[. != '']) div {count}"
                self._add_site_value(entry, f"if({count} > 0, {mean}, '')")
        self.rows.append({"type": "end_repeat"})

    def _add_subplots(self, listed: list[Entry], lists: dict[str, list[Entry]]) -> None:
        """A repeat with a row for each subplot that has ground to search."""

        def own(column: str) -> str:
            return f"selected-at({from_site(column)}, position(../..) - 1)"

        self.rows += [
            {
                "type": "calculate",
                "name": "form_subplots",
                "calculation": f"count-selected({from_site('subplots')})",
            },
            {
                "type": "begin_repeat",
                "name": "subplots",
                "label": "Subplot",
                "repeat_count": "${form_subplots}",
                "relevant": _IS_SAMPLED,
            },
            # ODK keeps the rows when their count falls, as when the crew corrects the site.
            {
                "type": "begin_group",
                "name": "form_searched",
                "relevant": "position(..) <= ${form_subplots}",
            },
            {"type": "calculate", "name": SUBPLOT, "calculation": own("subplots")},
            {"type": "calculate", "name": "form_area", "calculation": own("areas")},
            {
                "type": "note",
                "name": "form_subplot",
                "label": f"Subplot ${{{SUBPLOT}}}, with ${{form_area}} m² to search.",
            },
        ]
        for entry in listed:
            self._ask(entry, field := self._name(f"{SUBPLOT}_{self._fields[entry.name]}"))
            if entry.repeats not in ("sum", "mean"):
                continue
            value = f"sum(${{{field}}})"
            if entry.repeats == "mean":
                # A subplot that the frame's edge cuts counts for as much ground as it has.
                weighted = self._name(f"{HELPER_PREFIX}{field}_by_area")
                product = f"if(${{{field}}} = '', 0, ${{{field}}} * ${{form_area}})"
                self.rows.append({"type": "calculate", "name": weighted, "calculation": product})
                value = f"sum(${{{weighted}}}) div sum(${{form_area}})"
            is_complete = f"count(${{{field}}}[. != '']) = ${{form_subplots}}"
            self._add_site_value(entry, f"if({is_complete}, {value}, '')")
        for repeat, inner in lists.items():
            self._add_list(repeat, inner, "")
        self.rows += [{"type": "end_group"}, {"type": "end_repeat"}]

    def _add_site_value(self, entry: Entry, calculation: str) -> None:
        """The site's own value, and a note that shows the crew how it came about."""
        if entry.repeats not in ("sum", "mean"):
            return
        field, how = self._fields[entry.name], entry.repeats
        if entry.takes_limits:  # With a non-detect, the reader works it out from the rows.
            calculation = f"if(string({calculation}) = 'NaN', '', {calculation})"
        self._site_values += [
            {
                "type": "calculate",
                "name": field,
                "calculation": calculation,
                "relevant": _IS_SAMPLED,
            },
            {
                "type": "note",
                "name": self._name(f"{HELPER_PREFIX}show_{field}"),
                "label": f"The {how} of {label_text(entry.header)} at this site is ${{{field}}}.",
                "relevant": f"${{{field}}} != ''",
            },
        ]


# A position further than this from its site is questioned, in metres.
_FAR = 100
_STATUS_HINT = (
    "Non-target: it is no part of the population, and is not replaced. Inaccessible: it may be "
    "part of it, but cannot be measured."
)


def write_xlsform(
    path: Path, sheet: gpd.GeoDataFrame, title: str, are_points: bool, stops: list[str] | None
) -> None:
    """Write the form for the rows of a field sheet.

    `are_points` is false for whole shapes, and `stops` has each row's place in any schedule.
    """
    import openpyxl

    found = entries(sheet)
    questions = Questions(found, has_subplots=SUBPLOT_AREAS in sheet.columns)
    survey = _visit_rows(sheet, are_points) + questions.rows
    if NOTES not in (entry.name.lower() for entry in found):
        survey.append({"type": "text", "name": NOTES, "label": "Notes", "appearance": "multiline"})
    statuses = [{"list_name": "statuses", "name": word, "label": word} for word in STATUSES]
    choices = statuses + questions.choices + _site_choices(sheet, stops)
    # A server takes a changed form only under a new version, and another survey's under a new id.
    sites = sorted(zip(texts(sheet[schema.SITE_ID]), sheet.geometry.to_wkt(), strict=True))
    name = field_names([path.stem])[path.stem][:40]
    settings = {
        "form_title": " ".join(title.split()),
        "form_id": f"{name}_{_digest(sites)}",
        "version": f"v{_digest((survey, choices, title))}",
        "instance_name": f"concat(${{{schema.SITE_ID}}}, ' ', ${{{schema.STATUS}}})",
        "clean_text_values": "no",  # Otherwise the quotes in a class's name would be changed.
    }
    book = openpyxl.Workbook()
    book.remove(book.active)
    for page, rows in (("survey", survey), ("choices", choices), ("settings", [settings])):
        _fill(book.create_sheet(page), rows)
    book.save(path)


def _visit_rows(sheet: gpd.GeoDataFrame, are_points: bool) -> list[Row]:
    """Which site it is, what happened there, and where the crew stood."""
    rows: list[Row] = [{"type": name, "name": name} for name in ("start", "end", "today")]
    rows += [
        {
            "type": "select_one sites",
            "name": schema.SITE_ID,
            "label": "Site ID",
            "hint": "The sites are in the order of the visits, each before its reserves.",
            "required": "yes",
            "appearance": "minimal autocomplete",
        },
        _calculated("form_about", from_site("about")),
        _calculated("form_next", from_site("next")),
        {
            "type": "select_one statuses",
            "name": schema.STATUS,
            "label": "Status",
            "hint": "${form_about} " + _STATUS_HINT,
            "required": "yes",
        },
        _note("form_reserve", "${form_next}", f"${{{schema.STATUS}}} = '{STATUSES[-1]}'"),
        {"type": "geopoint", "name": LOCATION, "label": "Location", "hint": "Where you stand."},
    ]
    if schema.UNIT_ID in sheet.columns:
        rows.append(_calculated(schema.UNIT_ID, from_site(schema.UNIT_ID)))
    if are_points and np.isfinite(lon_lat(sheet)).all():
        is_placed = f"${{{LOCATION}}} != '' and ${{{schema.SITE_ID}}} != ''"
        trace = f"concat(${{{LOCATION}}}, ';', {from_site('geometry')})"
        rows += [
            _calculated("form_trace", trace, is_placed),
            _calculated("form_metres", "round(distance(${form_trace}), 0)", is_placed),
            _note(
                "form_far",
                "You are ${form_metres} m from this site. Check that you chose the right one.",
                f"${{{schema.STATUS}}} = '{STATUSES[0]}' and ${{form_metres}} > {_FAR}",
            ),
        ]
    return rows


def _calculated(name: str, calculation: str, relevant: str = "") -> Row:
    return {"type": "calculate", "name": name, "calculation": calculation, "relevant": relevant}


def _note(name: str, label: str, relevant: str) -> Row:
    return {"type": "note", "name": name, "label": label, "relevant": relevant}


def _directions(sheet: gpd.GeoDataFrame, stops: list[str] | None) -> tuple[list[str], list[str]]:
    """What the form says of each site when it is chosen, and when it proves inaccessible."""
    names = texts(sheet[schema.SITE_ID]).tolist()
    if stops is None:
        about = [f"is stop {visit} on the route." for visit in sheet[schema.VISIT]]
    else:
        about = [
            f"is scheduled for {stop.lower()}." if stop else "has no day in the schedule."
            for stop in stops
        ]
    for row in np.flatnonzero(has_role(sheet, schema.EXTRA_ROLE)):
        about[row] = "is an extra site: use these only in their order."
    for queue, areas in rows_of_queues(sheet):
        for before, rows in zip(queue, areas[1:], strict=False):
            for row in rows:
                about[row] = f"is needed only if every site of the area {before} is inaccessible."
    steps, (stop, turn) = ["No reserve is left."] * len(sheet), stops_of(sheet)
    for before, row in pairwise(np.lexsort((turn, stop))):
        if stop[before] == stop[row]:
            about[row] = f"is a reserve: use it only if {names[before]} is inaccessible."
            steps[before] = f"Go to the reserve {names[row]}."
    return [f"{name} {text}" for name, text in zip(names, about, strict=True)], steps


def _site_choices(sheet: gpd.GeoDataFrame, stops: list[str] | None) -> list[Row]:
    """A label is the bare name, since KoboToolbox exports labels unless it is told otherwise."""
    names, unit_ids = texts(sheet[schema.SITE_ID]), optional_numbers(sheet, schema.UNIT_ID)
    areas = texts(sheet.get(SUBPLOT_AREAS, pd.Series([""] * len(sheet))))
    (about, steps), choices = _directions(sheet, stops), []
    for row, (name, lon, lat) in enumerate(zip(names, *lon_lat(sheet), strict=True)):
        searched = {
            str(number): area
            for number, area in enumerate(areas[row].split(";"), start=1)
            if area and float(area) > 0
        }
        choices.append(
            {
                "list_name": "sites",
                "name": name,
                "label": label_text(name),
                "geometry": "" if np.isnan(lon) else f"{lat:.6f} {lon:.6f} 0 0",
                schema.UNIT_ID: "" if np.isnan(unit_ids[row]) else f"{unit_ids[row]:.0f}",
                "about": label_text(about[row]),
                "next": label_text(steps[row]),
                "subplots": " ".join(searched),
                "areas": " ".join(searched.values()),
            }
        )
    return choices


def _digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:8]


def _fill(page: Any, rows: list[Row]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row if row[name]))
    for place, name in enumerate(columns, start=1):
        cells = [name, *(row.get(name, "") for row in rows)]
        for number, text in enumerate(cells, start=1):
            if text:
                put_text(page.cell(number, place), text)
        width = min(max(map(len, cells)), 50) + 2
        page.column_dimensions[page.cell(1, place).column_letter].width = width
    page.freeze_panes = "A2"
