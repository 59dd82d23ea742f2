"""Write an XLSForm, the workbook from which ODK Central and KoboToolbox make a form."""

import hashlib
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.field.entry import STATUSES, entries
from geonmss.core.field.route import awaited_areas
from geonmss.core.layers import schema
from geonmss.core.layers.cells import optional_numbers, texts
from geonmss.core.layers.crs import lon_lat
from geonmss.core.layers.form_text import LOCATION, NOTES, field_names, label_text
from geonmss.core.plots.columns import SUBPLOT_AREAS
from geonmss.io.tables.write import put_text
from geonmss.io.xlsform_questions import Questions, Row, from_site

# A position further than this from its site is questioned, in metres.
_FAR = 100
_STATUS_HINT = (
    "Non-target: it is no part of the population, and is not replaced. Inaccessible: it may be "
    "part of it, but cannot be measured."
)


def write_xlsform(path: Path, sheet: gpd.GeoDataFrame, title: str | None, are_points: bool) -> None:
    """Write the form for the rows of a field sheet. `are_points` is false for whole shapes."""
    import openpyxl

    found = entries(sheet)
    questions = Questions(found, has_subplots=SUBPLOT_AREAS in sheet.columns)
    survey = _visit_rows(sheet, are_points) + questions.rows
    if NOTES not in (entry.name.lower() for entry in found):
        survey.append({"type": "text", "name": NOTES, "label": "Notes", "appearance": "multiline"})
    statuses = [{"list_name": "statuses", "name": word, "label": word} for word in STATUSES]
    choices = statuses + questions.choices + _site_choices(sheet)
    # A server takes a changed form only under a new version, and another survey's under a new id.
    sites = sorted(zip(texts(sheet[schema.SITE_ID]), sheet.geometry.to_wkt(), strict=True))
    name = field_names([path.stem])[path.stem][:40]
    settings = {
        "form_title": " ".join((title or path.stem).split()),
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
            "hint": "The sites are in the order of the route, each before its reserves.",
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


def _site_choices(sheet: gpd.GeoDataFrame) -> list[Row]:
    """A label is the bare name, since KoboToolbox exports labels unless it is told otherwise."""
    names, visit = texts(sheet[schema.SITE_ID]).tolist(), sheet[schema.VISIT].tolist()
    roles = texts(sheet.get(schema.ROLE, pd.Series([""] * len(sheet))))
    unit_ids = optional_numbers(sheet, schema.UNIT_ID)
    areas = texts(sheet.get(SUBPLOT_AREAS, pd.Series([""] * len(sheet))))
    awaited, choices = awaited_areas(sheet), []
    for row, (name, lon, lat) in enumerate(zip(names, *lon_lat(sheet), strict=True)):
        about = f"{name} is stop {visit[row]} on the route."
        if row and visit[row - 1] == visit[row]:
            about = f"{name} is a reserve: use it only if {names[row - 1]} is inaccessible."
        elif awaited[row]:
            about = f"Use {name} only if every site of the area {awaited[row]} is inaccessible."
        elif roles[row] == schema.EXTRA_ROLE:
            about = f"{name} is an extra site: use these only in their order."
        has_reserve = visit[row + 1 : row + 2] == [visit[row]]
        step = f"Go to the reserve {names[row + 1]}." if has_reserve else "No reserve is left."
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
                "about": label_text(about),
                "next": label_text(step),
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
