"""Join returned tables to a survey's sites. The survey is the authority for its own columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError, listed, note, option
from geonmss.field.due import IN_DOUBT, LISTS_NOTHING, shows_a_visit
from geonmss.field.route import is_scheduled
from geonmss.field.sheet import LINE_COLUMNS
from geonmss.layers import schema
from geonmss.layers.columns import blank, name_sites
from geonmss.layers.design_columns import PLOT_AREA, PLOT_SHARE, SUBPLOT, SUBPLOT_AREAS
from geonmss.layers.entries import Entry, entries
from geonmss.layers.form_text import HELPER_PREFIX, field_names
from geonmss.layers.units import parse_unit, split_header
from geonmss.options.results import ReadOptions
from geonmss.results import account as accounts
from geonmss.results import limits, rows
from geonmss.results import systems as role
from geonmss.results.account import Account
from geonmss.results.files import Table, layer_table
from geonmss.results.guards import question_columns
from geonmss.results.naming import OWN, declarations, name_variables, stem_key, unused_column
from geonmss.results.observations import (
    is_blank,
    list_name,
    observe,
    put,
    question_list,
    site_notes,
    strings,
)
from geonmss.results.repeats import RULED, SiteValues, Variable
from geonmss.results.roles import Roles
from geonmss.results.rows import Source
from geonmss.results.statuses import Visits, site_statuses
from geonmss.results.systems import header_key
from geonmss.results.values import NONE, class_key, own_values, split_choices
from geonmss.survey.record import MOST_LISTED
from geonmss.weighting import statuses as words
from geonmss.weighting.sheet import SITE_USE, with_own_names

# These are the survey's own only where the sites have them.
OWN_IF_PRESENT: tuple[str, ...] = (
    PLOT_AREA,
    PLOT_SHARE,
    SUBPLOT_AREAS,
    schema.CELL_AREA,
    *schema.STAGE_COLUMNS,
)
_PLACE = ("x", "y", "crs", "wkt", "geometry", "geom_x", "geom_y", "geom_crs", "geom_wkt")
_ON_SHEET = (*_PLACE, *LINE_COLUMNS, schema.VISIT, schema.N_SITES, schema.MEASURES)
# A sheet from before an addition has other values in these.
_CHANGED_BY_ADDITIONS = {
    *(schema.INCL_PROB, schema.WEIGHT, schema.DRAW_ORDER),
    *(schema.N_SITES, schema.N_RANDOM, schema.NAMES_USED),
}
OWN_VALUES = "the sites"  # The file of values that the sites had already.


@dataclass(frozen=True)
class Joined:
    """The sites with their results, every observation so far, and why to visit a site.

    `refusals` are the doubts that touch every variable, and `cautions` deserve a warning.
    """

    sites: pd.DataFrame
    account: Account
    observations: pd.DataFrame
    site_names: list[str]
    to_visit: pd.Series
    refusals: list[str]
    cautions: list[str]


def measured_headers(
    tables: Sequence[Table], sites: pd.DataFrame, options: ReadOptions
) -> set[str]:
    """The headers that the user has called measurements, whatever else they look like."""
    headers = {header for table in tables for header in table.headers}
    ruled = set(options.repeats) if isinstance(options.repeats, Mapping) else set()
    return ({*declarations(headers, entries(sites))} | (ruled & headers)) - {schema.STATUS}


def join_results(
    sites: pd.DataFrame,
    names: list[str],
    sources: Sequence[Source],
    options: ReadOptions,
    earlier: Account | None = None,
    earlier_seen: pd.DataFrame | None = None,
    frame: Collection[Any] = (),
) -> Joined:
    """Give each site its status and one value of each variable.

    `earlier` and `earlier_seen` are the account and the observations of any results that the sites
    have already. `frame` has the columns of their design.
    """
    sites, declared, earlier = sites.copy(), entries(sites), earlier or {}
    before = earlier.get("unchanged", list(sites.columns))
    had = {one["name"]: one for one in earlier.get("measurements", [])}
    cautions: list[str] = []
    notes: list[str] = []
    status_name, own = _own_statuses(sites, sources, options, frame, notes)
    status, conflicts = site_statuses(own, sources, names, options)
    rows.choose_records(list(sources), options)
    for one in sources:
        plain = {*declarations(one.table.headers, declared), *(frame if one.is_copy else ())}
        question_columns(one, status > words.UNSTATED, plain)
    refusals = [*(text for one in sources for text in one.refusals), *conflicts]

    parts = [observe_source(one, sites, declared, before) for one in sources]
    seen = _with_earlier(parts, earlier_seen, sites, names, declared, before)
    filled = [~blank(sites[name]) for name in had if name in sites.columns]
    visits, status = _visits(Visits.of(sites, names, status, filled), seen, sources, cautions)
    ruled = earlier.get("waiting", {}) | had
    values = SiteValues(seen, visits, declared, options, ruled, sources)

    # A column that these tables say nothing of stays as it is, with any corrections made to it.
    labels = [one.label for one in sources]
    is_new = seen["file"].isin(labels) | (seen["list"] != "") | (not sources)
    standing = (had.keys() & set(sites)) & set(seen["variable"].unique()) - set(
        seen["variable"][is_new].unique()
    )
    awaited = {one.name for one in declared if not (one.repeat and one.classes)} - set(sites)
    found = [v for v in values.variables if v.name in awaited or v.counts["values"] or v.doubt]
    found = [one for one in found if one.name not in standing]
    renewed = {one.name for one in found}
    renewed |= set() if earlier_seen is None else set(earlier_seen["variable"].unique()) - standing
    sites = sites.drop(
        columns=[
            n
            for n in sites
            if n in renewed and (n in had or n not in before or limits.is_read(sites, n))
        ]
    )
    sites, measured = _with_values(sites, values, found, sources, notes)
    days = _day_columns(sites)
    on_sheet = {*before, *_ON_SHEET} - days if any(one.is_copy for one in sources) else ()
    for name, cells in site_notes(sources, len(names), on_sheet).items():
        if header_key(name) in days:
            # Each evening's file adds its own sites to those of the earlier ones.
            beside = f"{header_key(name)}_field"
            notes.append(f"The returned {name!r} is {beside!r}, since the schedule has that name.")
            earlier_cells = sites.get(beside, cells)
            sites[beside] = (
                pd.Series(np.where(pd.isna(cells), earlier_cells, cells)).infer_objects().array
            )
        elif name not in renewed:
            sites[f"{name}_field" if name in before or header_key(name) in OWN else name] = cells
    if status.any() or any(one.roles.column(role.STATUS) for one in sources):
        sites[status_name] = np.array(words.STATUS_NAMES, dtype=object)[status].tolist()

    measured = {name: one for name, one in had.items() if name not in renewed} | measured
    wanted = [one.name for one in declared if not (one.repeat and one.classes)] or measured
    has = dict(
        zip(
            wanted,
            pd.DataFrame(sites).reindex(columns=list(wanted)).notna().to_numpy().T,
            strict=True,
        )
    )
    progress, to_visit = accounts.progress(visits, has)
    seen = _with_silent_rows(seen, sources, names)
    account = progress | _file_account(
        sites, seen, sources, {} if earlier_seen is None else earlier, names, cautions
    )
    doubted = [one for one in found if one.doubt and not _is_aside(one, values)]
    doubts = {name: text for name, text in earlier.get("doubts", {}).items() if name not in renewed}
    doubts |= {one.name: one.question for one in found if one.question}
    doubts |= {one.name: one.doubt for one in doubted}
    said = [text for text in earlier.get("notes", []) if not text.startswith(accounts.NOTHING_BACK)]
    said += [*(text for one in sources for text in one.notes), *notes, *cautions]
    for text in notes:
        note(text)
    # Two files may each have their own date or crew, which nobody will estimate.
    has_numbers = any(one["kind"] == "number" for one in measured.values())
    minor = {one.doubt for one in doubted if has_numbers and not (one.is_numeric or one.entry)}
    said += [text for text in doubts.values() if text in minor]
    unchanged = set(sites.columns) - {*renewed, status_name} if sources or earlier else set()
    account |= {
        "measurements": list(measured.values()),
        "doubts": doubts,
        # The rules that were given for a variable in doubt hold once that is settled.
        "waiting": {one.name: {"repeats": one.rule, "given": one.given} for one in doubted},
        "row_problems": {one.name: one.doubt for one in found if one.doubt and not one.has_rows},
        "may_be_visits": {
            one.name: one.doubt for one in found if one.doubt and not values.lists_things(one)
        },
        "problems": [*refusals, *(text for text in doubts.values() if text not in minor)],
        "notes": list(dict.fromkeys(said)),
        "unchanged": [name for name in before if name in unchanged],
    }
    cautions += [str(one.doubt) for one in doubted if one.is_numeric or one.entry]
    return Joined(sites, account, seen, names, to_visit, refusals, cautions)


def _day_columns(sites: pd.DataFrame) -> set[str]:
    """The names that a schedule has taken, beside `visit`, which is always ours."""
    return {schema.CREW, schema.DAY} if is_scheduled(sites) else set()


def _visits(
    known: Visits, seen: pd.DataFrame, sources: Sequence[Source], cautions: list[str]
) -> tuple[Visits, Ints]:
    """The visits that the observations show too, and the statuses to give the sites."""
    status, count = known.status, len(known.names)
    counts = shows_a_visit(seen) & (seen["site"] >= 0)
    worked = np.bincount(seen["site"][counts], minlength=count) > 0
    heard = [known.heard, worked & (status != words.UNVISITED)]
    visits = Visits.of(known.sheet, known.names, status, heard)
    if not status.any() and (seen["list"] != "").any() and (lost := visits.stood_in_for()).any():
        status = np.where(lost, words.INACCESSIBLE, visits.heard * words.SAMPLED)
        visits = replace(visits, status=lost * words.INACCESSIBLE, heard=visits.heard | lost)
        where = name_sites(visits.sheet, lost)
        cautions.append(f"Only their reserves have rows, so {where} count as inaccessible.")
    for one in (one for one in sources if not one.status.any() and not one.is_copy):
        has_row = np.bincount(one.site[one.live], minlength=count) > 0
        missed = worked & has_row & (status > words.SAMPLED)
        if missed.any() and not one.table.is_bulked:
            cautions.append(
                f"There are values for {name_sites(visits.sheet, missed)}, whose status is not "
                "sampled, so they will not count. Check the names and the statuses."
            )
    if sources and (silent := visits.expected & ~visits.heard & (status == words.UNSTATED)).any():
        cautions.append(
            f"{accounts.NOTHING_BACK} {silent.sum():,} of {visits.expected.sum():,} sites: "
            f"{name_sites(visits.sheet, silent, 20)}."
        )
    return visits, status


def _file_account(
    sites: pd.DataFrame,
    seen: pd.DataFrame,
    sources: Sequence[Source],
    earlier: Account,
    names: list[str],
    cautions: list[str],
) -> Account:
    """What became of the rows and columns of the earlier files and of these."""
    files, columns = list(earlier.get("files", [])), list(earlier.get("columns", []))
    for one in sources:
        roles, table = one.roles, one.table
        layout = None if roles.system is role.OURS else roles.system.name
        files.append({"file": one.label, "layout": layout, "is_long": roles.is_long})
        files[-1] |= {"encoding": table.encoding, "rows_read": len(pd.unique(table.rows))}
        columns += [
            {
                "file": one.label,
                "column": name,
                "role": roles.of[name],
                "of": roles.describes.get(name),
            }
            for name in table.headers
        ]
    far = [*earlier.get("far", []), *accounts.far_records(sites, sources, names)]
    account = accounts.row_account(files, seen)
    warned = (rows.UNKNOWN_SITE, rows.NO_SITE)
    cautions += [
        f"{out['count']:,} row(s) of {out['file']} are left out: {out['reason']}"
        + (f" ({listed(out['sites'])})." if out["sites"] else ".")
        for out in account["left_out"]
        if out["reason"] in warned and any(one.label == out["file"] for one in sources)
    ]
    return account | {"columns": columns, "far": far[:MOST_LISTED]}


def _is_aside(one: Variable, values: SiteValues) -> bool:
    """Each tree has its own species, and that gives the site no value."""
    return not one.is_numeric and one.rule != "mode" and values.lists_things(one)


def _own_statuses(
    sites: pd.DataFrame,
    sources: Sequence[Source],
    options: ReadOptions,
    frame: Collection[Any],
    notes: list[str],
) -> tuple[Any, Ints]:
    """The column for statuses, and any that the sites have already. A frame's own is set aside."""
    is_named = options.status is not None and options.status in sites.columns
    column = words.status_column(sites, options.status if is_named else None, options.statuses)
    meaning = words.meanings(sites, column, options.statuses)
    is_plain = column is not None and options.ignores(column)
    if is_plain or (not is_named and meaning.any() and meaning.max() <= words.UNSTATED):
        if is_plain or column in frame or any(one.roles.column(role.STATUS) for one in sources):
            sites[kept := unused_column(sites, f"{column}_orig")] = sites.pop(column)
            notes.append(f"The frame's own column {column!r} is now {kept!r}.")
        return schema.STATUS, np.zeros_like(meaning)
    if words.UNKNOWN in meaning:
        raise GeonmssError(f"In the sites: {words.unknown_statuses(sites, column, meaning < 0)}")
    is_theirs = column is not None and SITE_USE in with_own_names(sites).columns
    return column if is_theirs else schema.STATUS, meaning


def observe_source(
    one: Source, sites: pd.DataFrame, declared: Sequence[Entry], before: Collection[Any]
) -> pd.DataFrame:
    """A table's observations. A copy of the sheet also has the survey's values, which are none."""
    table, roles = one.table, one.roles
    if roles.is_long:
        analytes = roles.words(str(roles.column(role.ANALYTE)))
        return observe(one, [], declarations(analytes, declared))
    known = declarations(table.headers, declared)
    differing = _set_aside_own_columns(one, sites, declared, before)
    if one.parent is not None and roles.column(role.SUBPLOT) and one.subplot.any():
        one.leave_out(one.subplot == 0, rows.NOTHING_NEW)  # The form hid these surplus rows.
    headers = roles.columns(role.PLAIN)
    if roles.system is role.KOBO:  # It has a column of 0 and 1 for each choice of a question too.
        headers = [header for header in headers if header.rpartition("/")[0] not in table.place]
    seen = observe(one, headers, known)
    if name := list_name(one, headers, known):
        seen["list"] = strings([name], np.zeros(len(seen), dtype=np.int64))
        question_list(one, seen, headers, name, any(e.repeat == name for e in declared))
    seen = _without_prefilled(one, seen, differing)
    _kobo_choices(one, seen, headers)
    taken = (
        {*OWN, *map(header_key, set(OWN_IF_PRESENT) & set(sites)), "geometry"}
        if len(sites)
        else set()
    )
    taken |= {schema.STATUS, *_day_columns(sites)}
    for header in (header for header in headers if header_key(header) in taken):
        beside = f"{OWN.get(header_key(header), header).lower()}_field"
        put(seen, "variable", (seen["variable"] == header).to_numpy(), beside)
    return seen


def _set_aside_own_columns(
    one: Source, sites: pd.DataFrame, declared: Sequence[Entry], before: Collection[Any]
) -> dict[str, Bools]:
    """Mark what our sheet or form put there. Return the changed cells of any that was edited."""
    known, roles = declarations(one.table.headers, declared), one.roles
    lists = field_names(entry.repeat for entry in declared if entry.repeat)
    fields = field_names(entry.name for entry in declared).values()
    ours = {f"{HELPER_PREFIX}any_{name}" for name in lists.values()}
    ours |= {f"Is there any {name} to record here?" for name in lists}
    ours |= {f"{HELPER_PREFIX}{SUBPLOT}_{name}_by_area" for name in fields}
    ours |= set(_ON_SHEET) - known.keys() if one.is_copy else set()
    there = set(before) & set(sites.select_dtypes(exclude="geometry")) - _day_columns(sites)
    if one.is_copy and schema.ADDED_IN in sites.columns:
        ours, there = ours | _CHANGED_BY_ADDITIONS - known.keys(), there - _CHANGED_BY_ADDITIONS
    differing = {}
    for header in roles.columns(role.PLAIN):
        name = OWN.get(header_key(header), header)
        is_own = header_key(name) in OWN or name in OWN_IF_PRESENT
        if name == schema.UNIT_ID and name in there:
            _refuse_other_draw(one, _differs(one, header, sites[name], 0), sites)
        elif one.is_copy and name in there and (is_own or header not in known):
            if (differs := _differs(one, header, sites[name], 1e-3 if is_own else 1e-6)).any():
                differing[header] = differs
                continue
        elif role.last_part(header) not in ours:
            continue
        roles.of[header] = role.SERVER
    return differing


def _without_prefilled(
    one: Source, seen: pd.DataFrame, differing: dict[str, Bools]
) -> pd.DataFrame:
    """Where a crew typed over the frame's values, the cells left as they were are no results."""
    for header, differs in differing.items():
        is_filled, at = ~is_blank(seen), seen["at"].to_numpy()
        is_new = ~seen["variable"].isin(list(differing)).to_numpy() & is_filled
        worked = np.isin(at, at[is_new]) | (one.status == words.SAMPLED)[at]
        worked &= one.live[at] & (header_key(header) not in OWN)
        stale = (seen["variable"] == header).to_numpy() & ~differs[at] & is_filled
        if one.roles.is_numeric[header] and not one.roles.options.ignores(header):
            doubt = (
                f"In {one.label} it equals the survey's at "
                f"{listed(one.typed[at[stale & worked]].tolist())}. Empty those cells, or if it "
                f"was measured there, give {option('ignore', header)}."
            )
            put(seen, "left_out", stale & worked, IN_DOUBT + doubt)
        seen = seen[~stale | worked].copy()
    return seen


def _kobo_choices(one: Source, seen: pd.DataFrame, headers: list[str]) -> None:
    """Labels may hold spaces, so take a question's choices from its columns of 0 and 1."""
    for header in headers if one.roles.system is role.KOBO else ():
        if choices := [h for h in one.table.headers if h.rpartition("/")[0] == header]:
            chosen = [
                np.where(one.text(h) == "1", f"{h.rpartition('/')[2]}; ", "").astype(object)
                for h in choices
            ]
            cells = np.array([text.removesuffix("; ") for text in np.sum(chosen, axis=0)], object)
            own = (seen["variable"] == header).to_numpy()
            put(seen, "text", own, cells[seen["at"][own]])


def _differs(one: Source, header: str, column: pd.Series, tolerance: float) -> Bools:
    """Which cells are not the survey's own value again, as a spreadsheet may have rounded it."""
    values, own = one.table.values.at(one.table.column(header)), own_values(column).at(one.site)
    texts = np.array([class_key(cell) for cell in column], dtype=object)[one.site]
    same = np.isclose(values.number, own.number, rtol=tolerance, atol=0)
    return one.live & (values.kind > NONE) & ~same & (one.table.read(header, class_key) != texts)


def _refuse_other_draw(one: Source, differs: Bools, sites: pd.DataFrame) -> None:
    if differs.any() and (one.is_copy or 2 * differs.sum() > one.live.sum()):
        row = int(differs.argmax())
        raise GeonmssError(
            f"{one.label} has another unit_id than the survey at "
            f"{listed(one.typed[differs].tolist())}: its {one.typed[row]} is unit "
            f"{one.text(schema.UNIT_ID)[row]}, and the survey's is unit "
            f"{sites[schema.UNIT_ID].iloc[one.site[row]]}. It belongs to another draw, or one "
            "column was sorted alone. Give the survey that it came from."
        )


def _with_earlier(
    parts: list[pd.DataFrame],
    earlier: pd.DataFrame | None,
    sites: pd.DataFrame,
    names: list[str],
    declared: Sequence[Entry],
    before: Collection[Any],
) -> pd.DataFrame:
    """All the observations under their columns' names. Plain sites have only their own values."""
    stems = {stem_key(name) for part in parts for name in part["variable"].unique()}
    stems |= {
        stem_key(entry.name)
        for entry in declarations(
            {n for p in parts for n in p["variable"].unique()}, declared
        ).values()
    }
    known = set() if earlier is None else set(earlier["variable"].unique())
    results = [
        n for n in sites.columns if isinstance(n, str) and stem_key(n) in stems and n not in known
    ]
    results = [
        n
        for n in results
        if (n not in before or limits.is_read(sites, n)) and header_key(n) not in OWN
    ]
    stores = [name for name in sites.columns if limits.is_storage(name)] if results else []
    table = layer_table(pd.DataFrame(sites[[*results, *stores]]), OWN_VALUES)
    own = Source(
        Roles(table, None, ReadOptions(), results), np.arange(len(names)), np.array(names, object)
    )
    old = observe(own, results, declarations(results, declared))
    parts = [old[~is_blank(old)], *parts]
    if earlier is not None:
        earlier = earlier.assign(site=pd.Index(names).get_indexer(earlier[schema.SITE_ID]), at=0)
        earlier = earlier.assign(
            row=earlier["row"].astype(np.int64),
            subplot=earlier["subplot"].fillna(0).astype(np.int64),
        )
        is_ruled = earlier["left_out"].isin(RULED) & (earlier["variable"] != "")
        put(earlier, "left_out", is_ruled.to_numpy(), "")
        records = {record for part in parts for record in part["record"].unique()} - {""}
        put(earlier, "left_out", earlier["record"].isin(records).to_numpy(), rows.SUPERSEDED)
        parts.insert(0, earlier.drop(columns="list_row"))
    seen = pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)
    name_variables(seen, sites.columns, declared)
    # Another file of the same columns continues a list, even with only one row a site.
    files = (
        seen[["file", "list", "variable"]].drop_duplicates()
        if (seen["list"] != "").any()
        else seen[:0]
    )
    columns = {
        key: frozenset(own) - {""}
        for key, own in files.groupby(["file", "list"], sort=False)["variable"]
    }
    for (file, name), own_columns in columns.items():
        first = next(
            (key[1] for key, other in columns.items() if key[1] and other == own_columns), name
        )
        is_form = (seen["record"][seen["file"] == file] != "").any()
        if first != name and file != OWN_VALUES and (name or not is_form):
            put(seen, "list", (seen["file"] == file).to_numpy(), first)
    return seen


def _with_values(
    sites: pd.DataFrame,
    values: SiteValues,
    found: list[Variable],
    sources: Sequence[Source],
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The sites with a column for each settled variable, and each one's entry in the account."""
    place = {one.name: code for code, one in enumerate(values.variables)}
    is_text, names = pd.notna(values.text), values.visits.names
    has_text, filled = is_text.any(axis=1), (is_text | ~np.isnan(values.number)).sum(axis=1)
    present = set(sites.columns) - set(OWN.values())
    columns: dict[str, Any] = {}
    units: dict[str, str | None] = {}
    measurements = {}
    kept = {one.label: one.kept for one in sources if one.kept}
    forms = {one.label for one in sources if one.roles.system in (role.ODK, role.SURVEY123)}
    files = values.seen.groupby("variable")["file"].unique() if kept or forms else {}
    for one in found:
        # The frame's values make way, even for a doubt, so that none passes for a result.
        stem = split_header(one.name)[0] if one.name.endswith((")", "]")) else one.name
        for name in {one.name, stem} & present:
            present.remove(name)
            sites[aside := unused_column(sites, f"{name}_orig")] = sites.pop(name)
            notes.append(
                f"Column {name!r} now holds the returned values alone. The survey's are {aside!r}."
            )
        if one.doubt:
            continue
        number, text, unit = values.number[place[one.name]], values.text[place[one.name]], one.unit
        columns[one.name] = _column(number, text) if has_text[place[one.name]] else number
        if one.rule == "count":
            unit = parse_unit("count")
        is_amount = unit is None or (unit.adds_up and unit.per is None)
        # A form's main table has the sums of its lists already.
        rule = one.rule or (one.entry.repeats if one.entry else None)
        if rule in ("sum", "count") and PLOT_AREA in sites.columns and is_amount:
            unit = parse_unit(f"{unit or ''}/plot")
        expected = one.entry.unit if one.entry and one.entry.unit else split_header(one.name)[1]
        units[one.name] = None if str(unit or "") == str(expected or "") else str(unit or "")
        if not one.is_numeric and not one.entry and forms.intersection(files.get(one.name, ())):
            cells = sorted(set(text[pd.notna(text)]))
            if len(cells) < 200 and any(
                len(own) > 1 for own in split_choices(cells, (), in_form=True)
            ):
                units[one.name] = limits.CHOICES
        counts = dict.fromkeys(("below_limit", "above_limit", "absent"), 0) | one.counts
        for kind, argument in limits.ARGUMENTS.items():
            if counts[argument] and one.given[argument] is not None:
                notes.append(
                    limits.rule_note(
                        one.name, kind, one.given[argument], counts[argument], counts["values"]
                    )
                )
        filters = [kept.get(file, {}) for file in files.get(one.name, ())]
        measurements[one.name] = counts | {
            "name": one.name,
            "kind": "number" if one.is_numeric or one.rule == "count" else "class",
            "unit": unit and unit.text,
            "row_unit": one.unit and one.unit.text,
            "converted_from": [
                *dict.fromkeys([*one.earlier.get("converted_from", []), *one.converted])
            ],
            "sites": int(filled[place[one.name]]),
            "repeats": one.rule,
            "list": one.list,
            "per_row": bool(
                one.is_implied and one.rule == "mean" and one.list not in ("", SUBPLOT)
            ),
            "given": {name: rule for name, rule in one.given.items() if rule is not None},
            "keep": one.earlier.get("keep", {}) | {k: v for own in filters for k, v in own.items()},
            "is_trusted": bool(values.options.ignores(one.name) or one.earlier.get("is_trusted")),
            "odd": [
                {"site": names[site], "value": f"{number[site]:.12g}", "why": why}
                for site, why in accounts.odd_values(number, str(unit))
            ],
        }
    if columns:
        attrs = sites.attrs
        sites = pd.concat([sites, pd.DataFrame(columns, index=sites.index)], axis=1)
        sites.attrs = attrs
    limits.set_units(sites, units)
    limits.set_limits(sites, {one.name: {} if one.doubt else one.limits for one in found})
    return sites, measurements


def _column(number: np.ndarray, text: np.ndarray) -> Any:
    """The cells with the plainest type that holds them."""
    cells = pd.Series(np.where(pd.notna(text) | np.isnan(number), text, number), dtype=object)
    if cells.dropna().map(str).str.lower().isin(["true", "false"]).all():
        cells = cells.map(lambda cell: cell.lower() == "true", na_action="ignore")
    return cells.infer_objects().array


def _with_silent_rows(
    seen: pd.DataFrame, sources: Sequence[Source], names: list[str]
) -> pd.DataFrame:
    """Blanks stay only in lists. A row with nothing else has one observation, for its reason."""
    in_list = (seen["list"] != "") & seen["left_out"].isin(["", LISTS_NOTHING])
    is_lost = seen["left_out"].str.startswith(("its value", IN_DOUBT)) | (seen["variable"] == "")
    is_kept = ~is_blank(seen) | in_list | is_lost
    parts = [seen := seen if is_kept.all() else seen[is_kept]]
    for one in sources:
        reason = np.where(one.live, one.idle, one.reason)
        has_value = pd.Index(one.table.rows).isin(seen["row"][seen["file"] == one.label])
        at = np.flatnonzero(~has_value & reason.astype(bool))
        silent = {schema.SITE_ID: one.typed[at], "file": one.label, "row": one.table.rows[at]}
        silent |= {"left_out": reason[at], "site": one.site[at], "subplot": 0}
        texts = dict.fromkeys(
            (n for n, kind in schema.OBSERVATION_TYPES.items() if kind == "str"), ""
        )
        parts += [pd.DataFrame(texts | silent)] * bool(len(at))
    seen = pd.concat(parts, ignore_index=True)
    site = seen["site"].to_numpy()
    seen[schema.SITE_ID] = seen[schema.SITE_ID].where(site < 0, strings(names, site))
    return seen


def published(seen: pd.DataFrame) -> pd.DataFrame:
    """The observations as a survey keeps them: in order, with each list's rows numbered."""
    file = pd.factorize(seen["file"])[0]
    seen = seen.iloc[np.lexsort((seen["row"].to_numpy(), file))].reset_index(drop=True)
    listed_rows = seen[(seen["list"] != "") & (seen["site"] >= 0)]
    is_new = ~listed_rows.duplicated(["file", "row"])
    number = is_new.groupby([listed_rows["site"], listed_rows["list"]]).cumsum()
    seen = seen.assign(list_row=number, subplot=seen["subplot"].mask(seen["subplot"] == 0))
    return seen[list(schema.OBSERVATION_TYPES)].astype(schema.OBSERVATION_TYPES)
