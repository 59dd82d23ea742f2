"""From returned tables to one long, typed table: a row for each value that came back."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import option
from geonmss.field.due import IN_DOUBT, LISTS_NOTHING
from geonmss.layers import schema
from geonmss.layers.design_columns import SUBPLOT
from geonmss.layers.entries import Entry
from geonmss.layers.tables import word
from geonmss.layers.units import parse_unit, split_header
from geonmss.results import systems as role
from geonmss.results import values as cell
from geonmss.results.roles import UNKNOWN
from geonmss.results.rows import Source, unknown_code
from geonmss.results.values import Values, are_numbers, settle_marks

REJECTED_VALUE = "its value is flagged as rejected"
_KINDS = {role.BELOW: cell.BELOW, role.ABOVE: cell.ABOVE, role.REJECTED: cell.REJECTED}


def strings(texts: Any, places: Any = None) -> Any:
    """A column of text. Taking from a few distinct texts is far quicker than converting each."""
    if places is None:
        places, texts = pd.factorize(np.asarray(texts, dtype=object))
    return pd.array(np.asarray(texts, dtype=object), dtype="str").take(places)


def put(seen: pd.DataFrame, column: str, rows: Any, text: Any) -> None:
    """Set some rows of a column of text."""
    rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else np.asarray(rows)
    if len(rows):
        places, texts = pd.factorize(seen[column])
        new, added = pd.factorize(np.broadcast_to(np.asarray(text, dtype=object), len(rows)))
        places[rows] = len(texts) + new
        seen[column] = strings([*texts, *added], places)


def is_blank(seen: pd.DataFrame) -> Bools:
    return (seen["value"].isna() & (seen["text"] == "") & (seen["censored"] == "")).to_numpy()


def observe(one: Source, headers: list[str], declared: Mapping[str, Entry]) -> pd.DataFrame:
    """The observations in a long table, or in these columns of a wide one. Blanks have rows too.

    `declared` has the declaration of each header that has one. `site` is the site's position.
    """
    table, roles, count = one.table, one.roles, len(one.site)
    columns = [str(roles.column(role.VALUE))] if roles.is_long else headers
    codes = table.codes[:, [table.place[header] for header in columns]].T.ravel()
    row, column = np.tile(np.arange(count), len(columns)), np.arange(len(columns)).repeat(count)
    variable, names = column, headers
    if roles.is_long:
        variable, names = table.distinct(str(roles.column(role.ANALYTE)))
    if roles.system is role.OBSERVATIONS:
        has_number = table.values.kind[codes] > cell.NONE
        codes = np.where(has_number & (one.text("text") == ""), codes, table.column("text"))
    values, doubt = _read(one, codes, column), one.doubt[row]
    for place in np.flatnonzero(values.kind == cell.DOUBTFUL)[:1000]:
        doubt[place] = (
            f"In {one.label}, {table.texts[codes[place]]!r} (column {columns[column[place]]!r}, "
            f"row {table.rows[row[place]]}) may have a decimal mark or a thousands separator. "
            f"Name the decimal mark with {option('decimal')}."
        )
    is_class = np.array([name in declared and bool(declared[name].classes) for name in names], bool)
    for place, header in enumerate(columns):
        own = slice(place * count, (place + 1) * count)
        if header in roles.describes.values():
            _describe(one, header, values.at(own), doubt[own])
        if header in roles.doubts:
            doubt[own] = roles.doubts[header]
    is_numeric = (are_numbers(values.kind, values.number, variable, len(names)) & ~is_class)[
        variable
    ]
    kind, number = values.kind, np.where(is_numeric, values.number, np.nan)
    censored = is_numeric & values.censored
    has_text = np.where(is_numeric, (kind == cell.CODE) | (kind >= cell.GARBLED), kind > cell.EMPTY)
    has_text |= (kind == cell.DOUBTFUL) | (~one.live[row] & (kind > cell.NONE))
    texts = pd.array(
        pd.concat([table.texts, pd.Series([""], dtype=table.texts.dtype)]), dtype="str"
    )

    # A unit in the cell or beside it comes before one under the header, and then one in it.
    in_header = [table.units.get(name) or _header_unit(name, declared.get(name)) for name in names]
    unit, units = pd.factorize(values.unit)
    unit = np.where(np.asarray(units == "")[unit], len(units) + variable, unit)
    unit[~is_numeric] = -1

    def each_row(cells: np.ndarray) -> Any:
        return strings(cells) if len(columns) == 1 else strings(cells).take(row)

    seen = pd.DataFrame(
        {
            schema.SITE_ID: each_row(one.typed),
            "list": each_row(one.text("list" if roles.system is role.OBSERVATIONS else None)),
            "variable": strings(names, variable),
            "value": np.where(censored | ~one.live[row], np.nan, number),
            "text": texts.take(np.where(has_text, codes, -1)),
            "censored": strings(["", "<", ">"], censored * np.where(kind == cell.BELOW, 1, 2)),
            "limit": np.where(censored, number, np.nan),
            "unit": strings([*units, *in_header, ""], unit),
            "file": strings([one.label], np.zeros(len(row), dtype=np.int64)),
            "row": table.rows[row].astype(np.int64),
            "left_out": each_row(one.reason),
            "basis": _basis(one).take(row),
            "subplot": one.subplot[row],
            "when": each_row(one.when),
            "record": each_row(one.record),
            "site": one.site[row],
            "at": row,
        },
        copy=False,
    )
    live = one.live[row]
    put(seen, "left_out", live & is_numeric & (kind == cell.REJECTED), REJECTED_VALUE)
    # A doubt about numbers leaves the classes beside them alone, but not one about a list's rows.
    is_class |= one.parent is not None
    asked = live & doubt.astype(bool) & (is_numeric | is_class[variable]) & (kind != cell.REJECTED)
    put(seen, "left_out", asked, IN_DOUBT + doubt[asked])
    if roles.is_long:
        is_unnamed = np.array([not word(name) for name in names], dtype=bool)[variable]
        is_status = np.array([role.header_key(name) == schema.STATUS for name in names], bool)
        one.idle[is_unnamed & (kind > cell.NONE)] = "it does not say what was measured"
        if (dropped := is_unnamed | is_status[variable]).any():
            seen = seen[~dropped]
    return seen


def _header_unit(header: str, entry: Entry | None) -> str:
    """A declared name has its unit in its declaration, whatever it seems to say."""
    is_declared = entry is not None and header == entry.name
    return "" if is_declared else str(split_header(header)[1] or "")


def _read(one: Source, codes: Ints, column: Ints) -> Values:
    table, decimal = one.table, one.roles.options.decimal
    shown = [mark for mark in (1, 2) if (table.values.mark == mark).any()]
    file_mark = " .,".index(decimal) if decimal else shown[0] if len(shown) == 1 else 0
    values = table.values.at(codes)
    settle_marks(values, column, file_mark, table.trusts_point or one.roles.system is role.KOBO)
    return values


def _describe(one: Source, header: str, values: Values, doubt: np.ndarray) -> None:
    """Add, in place, what the columns beside a measurement say of its units and limits."""
    table, roles = one.table, one.roles
    kind, number, unit, _ = values

    def beside(its_role: str) -> list[str]:
        return [name for name in roles.columns(its_role) if roles.describes.get(name) == header]

    def are(name: str, meaning: str) -> Bools:
        return table.read(name, lambda text: roles.meaning(name, text) == meaning, bool)

    def question(name: str, rows: Bools) -> None:
        if (rows := rows & are(name, UNKNOWN)).any():
            doubt[rows] = table.read(name, lambda code: unknown_code(one, name, code))[rows]

    for name in beside(role.UNIT)[:1]:
        unit[:] = np.where(unit.astype(bool), unit, one.text(name))
    for name in beside(role.QUALIFIER):
        said = table.read(name, lambda text: _KINDS.get(roles.meaning(name, text), 0), np.int8)  # noqa: B023
        changed = (said > 0) & ~np.isin(kind, (cell.REJECTED, cell.DOUBTFUL))
        changed &= (kind < cell.GARBLED) | (said == cell.REJECTED)
        kind[changed] = said[changed]
        question(name, said == 0)
    number[(kind == cell.REJECTED) | ((kind == cell.BELOW) & (number == 0))] = np.nan
    for name in beside(role.LIMIT):
        # Laboratories write a non-detect as its limit, as a blank or as 0.
        limits = _read(one, table.column(name), np.zeros(len(kind), dtype=np.int64))
        lacking = values.censored & np.isnan(number) & (limits.number > 0)
        for kinds in beside(role.LIMIT_TYPE)[:1]:
            question(kinds, lacking)
            wrong_side = np.where(
                kind == cell.BELOW, are(kinds, role.ABOVE), are(kinds, role.BELOW)
            )
            lacking &= ~wrong_side & ~are(kinds, role.VALID)
        if not beside(role.LIMIT_TYPE):  # Then a limit bounds from above only if it is no lower.
            lacking &= (kind == cell.BELOW) | ~(
                limits.number < np.nanmedian([*number[~values.censored][:500], 0])
            )
        number[lacking] = limits.number[lacking]
        own = one.text(next(iter(beside(role.LIMIT_UNIT)), None))
        own = np.where(own.astype(bool), own, limits.unit)
        unit[lacking & own.astype(bool)] = own[lacking & own.astype(bool)]
    for name in beside(role.SPECIATION)[:1]:
        basis = one.text(name)
        lacks = np.array([bool(text) and not parse_unit(text).basis for text in unit], dtype=bool)
        lacks &= basis.astype(bool)
        unit[lacks] = (
            unit[lacks] + " as " + np.array([re.sub("^as ", "", b) for b in basis[lacks]], object)
        )


def _basis(one: Source) -> Any:
    """Each row's basis, as in 'fraction: Dissolved; speciation: as N'."""
    if one.roles.system is role.OBSERVATIONS:
        return strings(one.text("basis"))
    basis = one.text(None)
    for name in role.BASES if one.roles.is_long else ():
        if (header := one.roles.column(name)) is not None:
            basis = basis + one.table.read(header, lambda text: word(text) and f"{name}: {text}; ")  # noqa: B023
    places, texts = pd.factorize(basis)
    return strings([text.removesuffix("; ") for text in texts], places)


def list_name(one: Source, headers: list[str], declared: Mapping[str, Entry]) -> str:
    """The name of the list that a wide table is, such as its sites' trees, or ""."""
    if one.roles.is_long or one.is_copy and pd.Index(one.site[one.live]).is_unique:
        return ""
    own = one.table.layer or PurePath(one.label).stem
    lists = [declared[h].repeat for h in headers if h in declared]
    repeats = not pd.Index(one.site[one.live]).is_unique
    is_main = one.status.any() and (not repeats or one.roles.system.is_form)
    if one.parent is None and is_main:
        return ""
    if any(lists) and (repeats or one.parent is not None or all(lists) or own in lists):
        return next(filter(None, lists))
    return own if repeats or one.parent is not None else ""


def question_list(
    one: Source, seen: pd.DataFrame, headers: list[str], name: str, is_declared: bool
) -> None:
    """Mark the rows that only say that a plot is empty, and those that were sent twice."""
    if name == SUBPLOT or not one.live.any():
        return
    table, options, live = one.table, one.roles.options, np.flatnonzero(one.live)
    codes = table.codes[:, [table.place[header] for header in headers]][live]
    plot = pd.factorize(one.site[live] * 2**20 + one.subplot[live])[0]
    first = np.unique(plot, return_index=True)[1]
    values, is_alone = table.values.at(codes), np.bincount(plot)[plot] == 1
    is_empty = (values.kind <= cell.NONE) | (values.number == 0)
    # What is the same in all of a plot's rows, such as its effort, describes no tree.
    is_item = (codes != codes[first[plot]]).any(axis=0) & (
        is_empty[~is_alone].mean(axis=0) < 0.9 if (~is_alone).any() else True
    )
    is_item = is_item if is_item.any() else np.ones(len(headers), dtype=bool)
    if is_item.sum() > 1 or options.absent is not None or is_declared:
        empty = live[is_alone & is_empty[:, is_item].all(axis=1)]
        is_own = seen["variable"].isin(np.array(headers)[is_item]).to_numpy() | is_blank(seen)
        put(seen, "left_out", seen["at"].isin(empty).to_numpy() & is_own, LISTS_NOTHING)

    rows = pd.DataFrame(codes[:, is_item][:, :20]).assign(plot=plot)
    copies = rows.groupby(list(rows.columns))["plot"].transform("size").to_numpy()
    is_twice = (
        (np.bincount(plot, copies != 2) == 0) & (np.bincount(plot) >= 6) & (is_item.sum() > 1)
    )
    for at in live[first[is_twice]]:
        if not options.ignores(site := one.typed[at]):
            put(
                seen,
                "left_out",
                ((seen["site"] == one.site[at]) & (seen["left_out"] == "")).to_numpy(),
                f"{IN_DOUBT}{one.label} has every row of {site} twice. Delete the second set, or "
                f"if they are all true, give {option('ignore', site)}.",
            )


def site_notes(sources: Sequence[Source], count: int, known: Collection[str]) -> dict[str, Any]:
    """The columns that are about a site and are no measurement, such as its date and its notes.

    A crew and a laboratory may each have a note, and both are kept. In a long table or a list, a
    column is about the site only if it is the same in all of the site's rows.
    """
    notes: dict[str, Any] = {}
    kept = (role.NOTE, role.DATE, role.VISIT, role.LONGITUDE, role.LATITUDE, role.UPLOAD)
    for one in sources:
        table, roles, site = one.table, one.roles, one.site[one.live]
        untied = [h for h in roles.columns(*role.DESCRIBING) if h not in roles.describes]
        for header in roles.columns(*kept, *[role.PLAIN] * roles.is_long) + untied:
            codes, chosen = table.column(header)[one.live], np.full(count, -1)
            filled = table.values.kind[codes] > cell.NA
            chosen[site[filled]] = codes[filled]
            if header in known or not filled.any() or (chosen[site] != codes)[filled].any():
                continue
            cells = np.where(chosen < 0, None, table.texts.array.take(chosen).to_numpy(object))
            if (table.values.kind[codes[filled]] == cell.NUMBER).all():
                cells = np.where(chosen < 0, None, table.values.number[chosen])
            name = next((n for n in notes if role.header_key(n) == role.header_key(header)), header)
            earlier = notes.setdefault(name, cells)
            for row in np.flatnonzero((chosen >= 0) & (earlier != cells)):
                earlier[row] = (
                    cells[row] if earlier[row] is None else f"{earlier[row]}; {cells[row]}"
                )
    return {name: pd.Series(cells).infer_objects().array for name, cells in notes.items()}
