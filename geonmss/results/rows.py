"""Tie each returned row to its site, its status and its date, or say why it is left out."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, option, require_choice
from geonmss.field.route import schedule_of, visit_numbers
from geonmss.io.sheets import has_letters
from geonmss.layers import schema
from geonmss.layers.columns import has_role
from geonmss.layers.tables import word, written
from geonmss.options.results import NAMED_ROLES, REPEATS, ReadOptions
from geonmss.results import systems as role
from geonmss.results.files import Table
from geonmss.results.limits import rule_for
from geonmss.results.roles import UNKNOWN, Roles, named_column
from geonmss.results.site_names import AnyNames, SiteNames, part_number
from geonmss.results.systems import header_key, is_site_header, system_of
from geonmss.results.values import NONE, NUMBER, WORD, class_key
from geonmss.weighting import statuses as words
from geonmss.weighting.sheet import SITE_USE

# Why a row is left out
REJECTED_ROW, CONTROL_ROW = "rejected on review", "a blank or another quality control"
NO_SITE, UNKNOWN_SITE = "no site is named", "not a site of this survey"
NO_PARENT, SUPERSEDED = (
    "its parent record is missing or left out",
    "another file has the same record",
)
EQUAL_ROW, OTHER_ROW = "it repeats another row's values", "another row of its site was chosen"
NOTHING_NEW, NOT_KEPT = "it has no value or status", "not among the rows to keep"
UNDATED = "?"  # A date that can be read in two ways.
_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{1,4}([./-])\w{1,9}\2\d{2,4}|\d\d? \w{3,9} \d{4})([T ,].*)?"
)
_GEOPOINT = re.compile(r"(-?\d+\.\d+) (-?\d+\.\d+)( \S+){0,2}")


def repeats_rule(given: Any, name: Any) -> str | None:
    rule = rule_for(given, name)
    if rule is not None:
        require_choice(f"rule for {option('repeats')}", rule, REPEATS)
    return rule


class Source:
    """A table with its roles, each row's site and status, and what has become of each row.

    A row is `live` until a filter gives it a `reason`. `idle` is the reason of a live row, should
    it have no value. A row's `doubt` stops its variables, and `refusals` stop the whole join.
    """

    def __init__(self, roles: Roles, site: Ints, typed: np.ndarray) -> None:
        self.roles, self.table, self.label = roles, roles.table, roles.table.label
        self.site, self.typed, count = site, typed, len(site)
        self.live, self.status = np.ones(count, dtype=bool), np.zeros(count, dtype=np.int64)
        self.reason, self.doubt = np.full(count, "", object), np.full(count, "", object)
        self.idle = np.full(count, NOTHING_NEW, object)
        self.parent: tuple[Source, Ints] | None = None  # With each row's position there, or -1
        self.names_parts = False  # Whether its names are such as S01-2, a subplot of S01.
        self.kept: dict[str, list[str]] = {}
        self.notes: list[str] = []
        self.refusals: list[str] = []

    def leave_out(self, rows: Bools, reason: Any) -> None:
        rows = rows & self.live
        self.reason[rows] = reason if isinstance(reason, str) else reason[rows]
        self.live &= ~rows

    def follow_parent(self) -> None:
        if self.parent is not None:
            parent, row = self.parent
            parent.follow_parent()
            self.leave_out((row < 0) | ~parent.live[row], NO_PARENT)

    def text(self, header: str | None) -> np.ndarray:
        """A column's cells, or blanks if there is no such column."""
        is_there = header in self.table.place
        return self.table.read(str(header)) if is_there else np.full(len(self.site), "", object)

    @cached_property
    def is_copy(self) -> bool:
        """Whether this is a copy of the field sheet, with the survey's own columns in it."""
        return schema.INCL_PROB in self.table.place or schema.BASE_ROLE in self.text(schema.ROLE)

    @cached_property
    def subplot(self) -> Ints:
        """Each row's subplot, or 0."""
        if (header := self.roles.column(role.SUBPLOT)) is not None:
            return self.table.read(
                header, lambda t: int(t) if re.fullmatch(r"\d{1,6}", t) else 0, int
            )
        if self.parent is not None:
            return self.parent[0].subplot[self.parent[1]]
        header = self.roles.column(role.SITE)
        if header is None or not self.names_parts:
            return np.zeros(len(self.site), dtype=np.int64)
        return self.table.read(header, part_number, np.int64)

    @cached_property
    def record(self) -> np.ndarray:
        """What a server calls each row's submission, even after an edit."""
        system, roles = self.roles.system, self.roles
        if self.parent is not None:
            return self.parent[0].record[self.parent[1]]
        if system is role.OBSERVATIONS:
            return self.text("record")
        # Crews' copies of one QField layer share their keys, and each has its own values.
        keys = [] if system is role.QFIELD else roles.columns(role.RECORD, role.KEY)
        header = next((h for h in keys if h != "_index" and roles.words(h)), None)
        uploaded = self.text(roles.column(role.UPLOAD) if header == "_id" else None)
        return np.asarray(self.text(header) + uploaded)

    @cached_property
    def when(self) -> np.ndarray:
        """Each row's date or visit number, or else its upload's, as text that sorts in time."""
        roles = self.roles
        if roles.system is role.OBSERVATIONS:
            return self.text("when")
        if self.parent is not None:
            return self.parent[0].when[self.parent[1]]
        undated = np.full(len(self.site), UNDATED, dtype=object)
        if (header := roles.column(role.DATE)) and roles.words(header):
            if roles.is_numeric[header]:  # A year, or a spreadsheet's count of days.
                number = self.table.values.number[self.table.column(header)]
                return np.where(np.isnan(number), "", np.char.mod("%016.6f", number)).astype(object)
            return undated if (dates := read_dates(self.table, header)) is None else dates
        plain = [h for h in roles.columns(role.PLAIN) if not roles.is_numeric[h]]
        if found := [dates for h in plain if (dates := read_dates(self.table, h)) is not None]:
            orders = {np.argsort(dates, kind="stable").tobytes() for dates in found}
            return found[0] if len(orders) == 1 else undated
        if (header := roles.column(role.VISIT)) and not self.is_copy and roles.is_numeric[header]:
            return self.table.read(header, lambda text: word(text) and f"visit {text:0>4}")
        served = (read_dates(self.table, h) for h in roles.columns(role.START, role.UPLOAD))
        return next((dates for dates in served if dates is not None), self.text(None))

    def positions(self) -> Floats | None:
        """Each row's x and y, from the best columns that it has filled, or else its geometry."""
        table, roles = self.table, self.roles
        pairs = [*zip(roles.columns(role.LONGITUDE), roles.columns(role.LATITUDE), strict=False)]
        found = [
            np.column_stack([table.values.number[table.column(header)] for header in pair])
            for pair in pairs
        ]
        for header in roles.columns(role.PLAIN) if roles.system.is_form else ():
            if all(map(_GEOPOINT.fullmatch, roles.words(header) or [""])):
                found.append(table.read(header, lambda t: t.split()[1::-1] or [np.nan] * 2, float))
        found += [] if table.lon_lat is None else [table.lon_lat]
        for other in found[1:]:
            found[0] = np.where(np.isfinite(found[0]).all(axis=1, keepdims=True), found[0], other)
        return next(iter(found), None)

    @cached_property
    def telling_column(self) -> tuple[str, str] | None:
        """A column that tells a site's rows apart, and a value that most sites have once."""
        site, roles = self.site[self.live], self.roles
        for header in sorted(self.table.headers[:50], key=lambda h: roles.of[h] == role.PLAIN):
            places, cells = self.table.distinct(header)
            if (
                1 < len(cells) <= len(site) / 2
                and "" not in cells
                and roles.of[header] != role.ANALYTE
            ):
                common = np.bincount(places[self.live]).argmax()
                having = site[places[self.live] == common]
                if len(np.unique(having)) == len(having) >= 0.8 * len(np.unique(site)):
                    return header, cells[common]
        return None


def read_dates(table: Table, header: str) -> np.ndarray | None:
    """Each row's date in ISO form, if the column holds dates alone."""
    filled = np.flatnonzero(table.values.kind[table.column(header)] > NONE)
    if not len(filled) or not _DATE.fullmatch(table.texts[table.column(header)[filled[0]]]):
        return None
    places, cells = table.distinct(header)
    text = pd.Series([word(cell) or None for cell in cells], dtype=object)
    firsts = text.str.extract(r"^(\d\d?)([./-])(\d\d?)\b").dropna()
    is_day_first = (firsts[0].astype(int) > 12).any() or (firsts[1] == ".").any()
    is_known = firsts.empty or (firsts[2].astype(int) > 12).any()
    readings = [
        pd.to_datetime(text, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
        for day_first in ([True] if is_day_first else [False] if is_known else [True, False])
    ]
    if readings[0].count() < text.count() / 2:
        return None
    if not readings[0].rank().equals(readings[-1].rank()):
        return np.full(len(places), UNDATED, dtype=object)
    return readings[0].dt.strftime("%Y-%m-%d %H:%M:%S").fillna("").to_numpy(object)[places]


def read_rows(
    tables: Sequence[Table], names: SiteNames, options: ReadOptions, measured: Collection[str]
) -> list[Source]:
    """The tables with their sites and statuses, and every filter applied."""
    sources = [_with_sites(table, names, options, measured) for table in tables]
    linked = [one for one in sources if (one.site >= 0).any()]
    _drop_copies(linked, options)
    children = [one for one in sources if one.roles.column(role.SITE) is None]
    while ready := [child for child in children if _adopt(child, linked, children)]:
        children, linked = [child for child in children if child not in ready], linked + ready
    for one in sources:
        if one not in linked:
            _refuse_unread(one, linked, names)
            one.leave_out(one.live, "its table names no site")
    for name in NAMED_ROLES:
        wanted = getattr(options, name)
        is_found = any(named_column(one.table.headers, wanted) for one in linked)
        if wanted is not None and linked and not is_found and wanted not in names.sites:
            raise GeonmssError(f"No table has a column {wanted!r} to use as {option(name)}.")
    filter_rows(linked, options)
    return sources


def _refuse_unread(one: Source, linked: list[Source], names: SiteNames) -> None:
    """A side sheet may list no sites, but a whole file that lists none is a mistake."""
    if any(other.table.file == one.table.file for other in linked):
        return
    if not len(one.site):
        raise GeonmssError(f"{one.table.file} has no rows under its header. Leave it out.")
    remedy = f"It needs a column, such as site_id, with names such as {names.names[0]}. Name "
    remedy += f"that column with {option('site')}."
    if one.roles.column(role.PARENT):
        remedy = "It is a form's repeat, so give the form's main table too."
    raise GeonmssError(f"{one.table.file} names none of the survey's sites. {remedy}")


def _with_sites(
    table: Table, names: SiteNames, options: ReadOptions, measured: Collection[str]
) -> Source:
    header = named_column(table.headers, options.site) or _site_column(table, names)
    roles, count = Roles(table, header, options, measured), len(table.rows)
    if header is None:
        return Source(roles, np.full(count, -1), np.full(count, "", dtype=object))
    places, cells = table.distinct(header)
    site, liberties = names.match(cells)
    if isinstance(names, AnyNames):
        site = np.where([bool(cell) for cell in cells], np.arange(len(cells)), -1)
    one = Source(roles, site[places], np.array(cells, dtype=object)[places])
    one.names_parts, schedule = "part" in liberties, schedule_of(names.sites)
    if "number" in liberties and schedule is not None and options.numbers != "sites":
        one.refusals.append(
            f"{table.label} gives sites by number, and the schedule numbers each day's stops from "
            f"1, so a stop's number names no site. If 7 is the site S07, give "
            f"{option('numbers', 'sites')}. Otherwise write the sites' names in their place."
        )
    elif "number" in liberties and (stops := _stops(names, cells, site)) is not None:
        if options.numbers == "stops":
            one.site, liberties["number"] = stops[places], "numbers are taken as the route's stops"
        elif options.numbers is None:
            one.refusals.append(
                f"{table.label} gives sites by number, and the route numbers its stops otherwise. "
                f"If 7 is the site S07, give {option('numbers', 'sites')}. If it is the seventh "
                f"stop, give {option('numbers', 'stops')}."
            )
    one.notes += [f"In {table.label}, {example}." for example in liberties.values()]
    _settle_schedule_columns(one, schedule, measured)
    return one


def _settle_schedule_columns(
    one: Source, schedule: pd.DataFrame | None, measured: Collection[str]
) -> None:
    """A schedule's numbers are bookkeeping. Beside one, a file's own crew and day are notes."""
    table, roles = one.table, one.roles
    keys = list(map(header_key, table.headers))
    is_scheduled_copy = one.is_copy and schema.SCHEDULE_COLUMNS in zip(
        keys, keys[1:], keys[2:], strict=False
    )
    if schedule is None and not is_scheduled_copy:
        return
    for header, key in zip(table.headers, keys, strict=True):
        is_free = roles.of[header] in (role.PLAIN, role.VISIT) and header not in measured
        if key not in schema.SCHEDULE_COLUMNS or not is_free:
            continue
        is_ours = one.is_copy and (roles.is_numeric[header] or not roles.words(header))
        if schedule is not None and not one.is_copy:
            planned = schedule[key].to_numpy(np.float64, na_value=np.nan)[one.site]
            given = table.values.number[table.column(header)]
            is_ours = np.array_equal(planned, given, equal_nan=True) and bool(roles.words(header))
        if is_ours:
            roles.of[header] = role.SERVER
        elif key != schema.VISIT:
            roles.of[header] = role.NOTE if read_dates(table, header) is None else role.DATE


def _stops(names: SiteNames, cells: list[str], site: Ints) -> Ints | None:
    """The sites that these cells name if numbers are the route's stops, should that differ."""
    sites = names.sites
    if schema.ROLE not in sites.columns or getattr(sites, "active_geometry_name", None) is None:
        return None
    visit = visit_numbers(sites)[0]
    first = {str(visit[row]): row for row in np.flatnonzero(~has_role(sites, schema.RESERVE_ROLE))}
    stops = np.array(
        [first.get(cell.lstrip("0"), own) for cell, own in zip(cells, site, strict=True)]
    )
    return None if (stops == site).all() else stops


def _site_column(table: Table, names: SiteNames) -> str | None:
    """A known system's column, or the one that names the most sites. Numbers need a header."""
    system, merits = system_of(table.headers), {}
    known = {h: found for h in table.headers if (found := system.role(h, system.is_form))}
    headed = [header for header in table.headers if is_site_header(header)]
    headed.sort(key=lambda h: known[h][1] if h in known and system is not role.OURS else 99)
    is_lettered, kinds = has_letters(names.names[0]), table.values.kind[table.codes[:50]]
    worded = np.array(table.headers)[
        (kinds >= (WORD if is_lettered else NUMBER)).any(axis=0)
    ].tolist()
    for header in dict.fromkeys([*headed, *worded]):
        codes = pd.unique(table.column(header))
        cells = list(
            filter(None, table.texts.array.take(codes[: None if header in headed else 200]))
        )
        site = names.match(cells)[0]
        count = len(np.unique(site[site >= 0]))
        if header in headed and isinstance(names, AnyNames):
            return header
        if header in headed:
            is_sure = header_key(header) == "siteid" or (
                header in known and system is not role.OURS
            )
            if count and (is_sure or count > 100):
                return header
        # Small numbers under an unknown header may be counts, or the rows' own numbers.
        plain = [cell for cell, one in zip(cells, site, strict=True) if one >= 0]
        is_plain = all(has_letters(cell) or (len(cell) > 3 and not is_lettered) for cell in plain)
        if count and (
            header in headed or (is_plain and (2 * len(plain) >= len(cells) or count > 2))
        ):
            merits[header] = (
                any(map(has_letters, plain)) or not is_lettered,
                count,
                header in headed,
            )
    return max(merits, key=merits.__getitem__, default=None)


def _adopt(child: Source, parents: list[Source], waiting: list[Source]) -> bool:
    """Give a repeat's rows the sites of their parent records."""
    named = set(child.text("_parent_table_name"))
    if any(one.table.layer in named for one in waiting if one is not child):
        return False

    def keys(one: Source, header: str) -> pd.Index:
        return pd.Index(one.table.read(header, lambda text: text.strip("{}").lower()))

    latest_first = parents[::-1]
    # Every export numbers its rows from 1, so the parent in the same file comes first.
    for parent in sorted(
        latest_first,
        key=lambda one: (one.table.file != child.table.file, one.table.layer not in named),
    ):
        for pointer in child.roles.columns(role.PARENT) or child.roles.columns(role.PLAIN):
            for key in parent.roles.columns(role.KEY):
                if (pointer == "_parent_index") != (key == "_index"):
                    continue
                own = keys(parent, key)
                first = np.flatnonzero(~own.duplicated() & (own != ""))
                row = np.append(first, -1)[own[first].get_indexer(keys(child, pointer))]
                if (row >= 0).any():
                    child.site, child.typed = (
                        np.where(row >= 0, parent.site[row], -1),
                        parent.typed[row],
                    )
                    child.parent, child.roles.of[pointer] = (parent, row), role.PARENT
                    for other in parents:  # An earlier export of this repeat has the same rows.
                        if other.parent is not None and other.table.headers == child.table.headers:
                            other.leave_out(
                                np.isin(
                                    other.record,
                                    child.record[parent.live[row] & (child.record != "")],
                                ),
                                SUPERSEDED,
                            )
                    return True
    return False


def _drop_copies(sources: list[Source], options: ReadOptions) -> None:
    """Count a table once, and a record once that several exports hold: as it was last edited."""
    for one in sources:
        name = (one.table.layer or "").partition("/")[0]
        if role.MERGIN_COPY.fullmatch(name):
            one.leave_out(one.live, "it is in a conflicted copy")
            one.refusals += [
                f"{one.table.file} holds {name!r}, which Mergin Maps could not merge. Copy any of "
                f"its changes that you want into the other file. Then delete it, or give "
                f"{option('ignore', name)}."
            ] * (not options.ignores(name))
    for place, one in enumerate(sources):
        alike = [
            other
            for other in sources[place + 1 :]
            if other.table.codes.shape == one.table.codes.shape
        ]
        if any(other.table.checksum == one.table.checksum and other.live.any() for other in alike):
            one.leave_out(one.live, SUPERSEDED)
    keyed = [one for one in sources if one.roles.columns(role.RECORD, role.KEY)]
    if not keyed:
        return
    rows = pd.concat(
        pd.DataFrame({"record": one.record, "edit": _edits(one), "table": place})
        for place, one in enumerate(keyed)
    ).sort_values("edit", kind="stable")
    older = rows[rows["record"].duplicated(keep="last") & (rows["record"] != "")]
    for place, one in enumerate(keyed):
        one.leave_out(
            np.isin(range(len(one.site)), older.index[older["table"] == place]), SUPERSEDED
        )


def _edits(one: Source) -> np.ndarray:
    """Text that sorts a record's later edit last. KoboToolbox gives an edited one a new _uuid."""
    if (header := one.roles.column(role.EDIT)) is not None:
        dates = read_dates(one.table, header)
        return one.table.read(header, lambda text: f"{text:0>6}") if dates is None else dates
    return np.where("uuid:" + one.text("_uuid") == one.record, "", "edited")


def filter_rows(sources: list[Source], options: ReadOptions) -> None:
    """Leave out controls, rejected records and what `keep` does not ask for, and read statuses."""
    for one in sources:
        _settle_status_column(one, options)
        roles = one.roles
        if roles.system is role.OBSERVATIONS:
            one.leave_out((reasons := one.text("left_out")) != "", reasons)
        for header in roles.columns(role.SAMPLE_TYPE, role.REVIEW):
            said = one.table.read(header, lambda text: roles.meaning(header, text))  # noqa: B023
            one.leave_out(said == role.CONTROL, CONTROL_ROW)
            one.leave_out(said == role.REJECTED, REJECTED_ROW)
            for code in pd.unique(one.text(header)[said == UNKNOWN]):
                one.doubt[one.text(header) == code] = unknown_code(one, header, code)
        one.follow_parent()
        one.leave_out(
            one.site < 0,
            np.where(one.typed == "", NO_SITE, UNKNOWN_SITE) if (one.site < 0).any() else "",
        )
    _keep_rows(sources, options.keep or {})


def unknown_code(one: Source, header: str, code: str) -> str:
    return (
        f"Column {header!r} of {one.label} has {code!r}, which is no known code. Say what it "
        f"means, as in {option('codes', {code: 'valid'})}, or else rejected, below or above."
    )


def status_cells(one: Source) -> np.ndarray:
    """The cells that state a status: in its column, or in a long table's rows for it."""
    header = one.roles.column(role.STATUS)
    if header is None and one.roles.is_long:
        analyte = str(one.roles.column(role.ANALYTE))
        if (rows := one.table.read(analyte, lambda t: header_key(t) == schema.STATUS, bool)).any():
            return np.where(rows, one.text(one.roles.column(role.VALUE)), "")
    return one.text(header)


def _settle_status_column(one: Source, options: ReadOptions) -> None:
    """Read the statuses. A server's own is empty, a tree's is data, and a record's is a review."""
    roles = one.roles

    def meanings(header: str, cells: np.ndarray) -> Ints:
        table = pd.DataFrame(
            {header: cells, **({SITE_USE: ""} if roles.system is role.SPSURVEY else {})}
        )
        return words.meanings(table, header, options.statuses)

    is_list = one.parent is not None or 2 * len(pd.unique(one.site)) <= len(one.site)
    found = roles.columns(role.STATUS)
    if roles.system is role.ODK and "Status_2" in roles.of:
        found.append("Status_2")
    for header in found:
        said, is_named = meanings(header, one.text(header)), named_column([header], options.status)
        reviews = {roles.meaning(header, text, role.REVIEW) for text in roles.words(header)}
        if one.status.any() or (not said.any() and roles.system.is_form):
            roles.of[header] = role.SERVER
        elif not is_named and words.UNKNOWN in said and UNKNOWN not in reviews:
            roles.of[header] = role.REVIEW
        elif not is_named and is_list and said.any() and said.max() <= words.UNSTATED:
            roles.of[header] = role.PLAIN
        else:
            roles.of[header], one.status = role.STATUS, said
    if roles.is_long and not found:
        one.status = meanings(schema.STATUS, status_cells(one))


def _keep_rows(sources: list[Source], keep: Mapping[str, Any]) -> None:
    """Leave out the rows that `keep` does not ask for, in each table that has its column."""
    if not isinstance(keep, Mapping):
        raise GeonmssError("keep must map columns to their values, as {'visit': 1} does.")
    for name, given in keep.items():
        asked = [
            *map(written, given if np.iterable(given) and not isinstance(given, str) else [given])
        ]
        found = {one: said for one in sources if (said := _kept_rows(one, name, asked)) is not None}
        if sources and not found:
            raise GeonmssError(f"{option('keep')} names {name!r}, which no table has as a column.")
        if sources and not any((rows & one.live).any() for one, (rows, _) in found.items()):
            seen = dict.fromkeys(repr(cell) for _, cells in found.values() for cell in cells[:20])
            raise GeonmssError(
                f"{option('keep')} leaves no row: column {name!r} holds {listed([*seen], 10)}."
            )
        for one, (rows, _) in found.items():
            # A tree's status is not its site's.
            if rows.any() or not named_column(one.roles.columns(role.STATUS), name):
                one.leave_out(~rows, NOT_KEPT)
                one.kept[str(name)] = asked


def _kept_rows(one: Source, name: str, asked: list[str]) -> tuple[Bools, list[str]] | None:
    table, wanted = one.table, {class_key(text).replace(",", ".") for text in asked}

    def are_wanted(header: str) -> Bools:
        return table.read(header, lambda text: class_key(text).replace(",", ".") in wanted, bool)

    header = named_column(table.headers, name)
    header = header or (one.roles.column(name) if name in (role.ANALYTE, role.UNIT) else None)
    if header is None and one.roles.system is role.OBSERVATIONS:
        # A wide table's column has become a variable, which speaks for its whole row.
        has = table.read("variable", lambda text: header_key(text) == header_key(name), bool)
        rows = table.rows[has & (are_wanted("text") | are_wanted("value"))]
        return (np.isin(table.rows, rows), []) if has.any() else None
    if header is None or (header == schema.VISIT and one.is_copy and schema.ROLE in table.place):
        return None  # The sheet's own visit is a site's place on the route.
    rows = are_wanted(header)
    if (dates := read_dates(table, header)) is not None:
        starts = tuple(f"{text}{mark}" for text in wanted for mark in "- ")
        rows = rows | pd.Series(dates).str.startswith(starts).to_numpy(bool)
    return rows, table.distinct(header)[1]


def choose_records(sources: list[Source], options: ReadOptions) -> None:
    """A site that was submitted twice has every tree twice, until one record is chosen."""
    rule = repeats_rule(options.repeats, schema.STATUS)
    for child in sources:
        child.follow_parent()
        if child.parent is None or (parent := child.parent[0]).parent is not None:
            continue
        at = np.flatnonzero(parent.live)[np.argsort(parent.when[parent.live], kind="stable")]
        keys = pd.MultiIndex.from_arrays([parent.site[at], parent.subplot[at]])
        again = at[keys.duplicated(keep="first" if rule == "first" else "last")]
        if rule in ("first", "last"):
            parent.leave_out(np.isin(range(len(parent.site)), again), OTHER_ROW)
        elif len(again := again[np.isin(again, child.parent[1])]):
            child.doubt[np.isin(child.site, parent.site[again])] = (
                f"{child.label} has rows from several records of "
                f"{listed(sorted(set(parent.typed[again])))}. Reject the records that should not "
                f"count, or take the latest with {option('repeats', {schema.STATUS: 'last'})}."
            )
    for child in sources:
        child.follow_parent()
