"""Join returned tables to a survey's sites. The survey is the authority for its own columns."""

from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field import measurements
from geonmss.core.field.merge import Entries, merged, refuse_conflicts
from geonmss.core.field.returned import (
    OWN,
    Returned,
    read_columns,
    spellings,
    status_entries,
    worked_sites,
)
from geonmss.core.field.shared_columns import (
    against_frame,
    against_survey,
    set_aside,
    unused_column,
)
from geonmss.core.field.site_names import SiteNames
from geonmss.core.layers import schema
from geonmss.core.layers.cells import bare, blank, has_role, name_sites, optional_numbers
from geonmss.core.reader import status as words
from geonmss.core.reader.options import SheetOptions
from geonmss.core.reader.tidy import SITE_USE, with_own_names
from geonmss.core.weighting.reserves import reserve_links
from geonmss.engine.arrays import Bools
from geonmss.errors import GeonmssError, warn


def join_results(
    sites: pd.DataFrame,
    names: SiteNames,
    returned: list[tuple[str, pd.DataFrame]],
    options: SheetOptions,
) -> pd.DataFrame:
    """The sites with the statuses and values of tables whose `site_id` is exact."""
    joined = sites.copy()
    before = sites.attrs.get(measurements.RETURNED, {"survey": list(sites.columns), "rules": {}})
    status_name, known = _own_statuses(joined, options)
    spelling = spellings(joined, [table for _, table in returned])
    tables = [
        read_columns(label, table, joined, names, spelling, options) for label, table in returned
    ]
    if options.status is not None and not known and all(t.status is None for t in tables):
        raise GeonmssError(f"No table has a column {options.status!r} to use as status.")
    status, conflicts = _statuses([*known, *(t.status for t in tables if t.status)], names)
    worked = [worked_sites(table, joined) for table in tables]

    fresh: dict[Any, list[Entries]] = {}
    columns = dict.fromkeys(name for table in tables for name in table.columns)
    # unit_id comes first, since it shows a file of another draw.
    for name in sorted(columns, key=lambda name: name != schema.UNIT_ID):
        having = [(t, rows) for t, rows in zip(tables, worked, strict=True) if name in t.columns]
        if bare(name) in OWN:
            parts = against_survey(name, having, joined, names)
            name = unused_column(joined, f"{name}_field")
        elif name in joined.columns:
            parts = against_frame(name, having, joined, names, name not in before["survey"])
        else:
            parts = [table.columns[name] for table, _ in having]
        if parts:
            fresh[name] = parts
    for name, parts in fresh.items():
        values, found = merged(name, parts, names.names)
        joined[name] = values.array
        conflicts += found
    refuse_conflicts(conflicts)
    if known or any(table.status for table in tables):
        joined[status_name] = status.tolist()

    named = joined.assign(**{schema.SITE_ID: names.names})
    if tables:
        _warn_of_silence(named, status, np.any(worked, axis=0), tables, worked)
    rules = dict(before["rules"])
    for name in [name for name in joined.columns if name in fresh or not tables]:
        rule = measurements.limit_rule(options.below_limit, name)
        if rule is not None and measurements.holds_numbers(joined[name]):
            values, note = measurements.replace_non_detects(named, name, ~blank(named[name]), rule)
            if note:
                joined[name], rules[name] = values.array, note
                warn(note)
    own = [name for name in before["survey"] if tables and name not in (*fresh, status_name)]
    joined.attrs[measurements.RETURNED] = {"survey": own, "rules": rules}
    return joined


def _own_statuses(sites: pd.DataFrame, options: SheetOptions) -> tuple[Any, list[Entries]]:
    """The column for statuses, and any that the sites already have. An attribute is set aside."""
    is_named = options.status is not None and options.status in sites.columns
    column = words.status_column(sites, options.status if is_named else None)
    if column is None:
        return schema.STATUS, []
    meaning = words.meanings(sites, column, options.statuses)
    if not is_named and (meaning == words.UNKNOWN).any() and not (meaning > words.UNSTATED).any():
        set_aside(sites, column, "The frame's own column {name!r} is now {kept!r}.")
        del sites[column]
        return schema.STATUS, []
    entries = status_entries("the sites", np.arange(len(sites)), sites, column, options)
    return column if SITE_USE in sites.columns else schema.STATUS, [entries]


def _statuses(parts: list[Entries], names: SiteNames) -> tuple[pd.Series, list[str]]:
    """One crew may mark another's sites as unvisited, which is no conflict."""
    unvisited = words.STATUS_NAMES[words.UNVISITED]
    stated = [part.only(part.cells != unvisited) for part in parts]
    status, conflicts = merged(schema.STATUS, stated, names.names)
    rest = np.full(len(status), "", dtype=object)
    for part in parts:
        rest[part.sites[part.cells == unvisited]] = unvisited
    return status.astype(object).where(status.notna(), rest), conflicts


def _warn_of_silence(
    sites: pd.DataFrame,
    status: pd.Series,
    heard: Bools,
    tables: list[Returned],
    worked: list[Bools],
) -> None:
    """Name the sites that nothing came back from, and the values of sites that nobody sampled."""
    sheet = with_own_names(sites)
    spare = has_role(sheet, schema.EXTRA_ROLE) | has_role(sheet, "over", SITE_USE)
    spare |= reserve_links(sheet)[0] != ""
    silent = ~spare & ~heard & (status == "").to_numpy()
    if {schema.N_RANDOM, schema.PANEL} <= set(sheet.columns):
        # A year's files rightly have only its own panels. The estimate says which those are.
        panel = optional_numbers(sheet, schema.PANEL)
        begun = panel[~spare & ~silent & (panel > 0)]
        spare |= np.isin(panel, [0, *begun], invert=True) & bool(len(begun))
    if (silent := silent & ~spare).any():
        warn(
            f"Nothing came back from {silent.sum():,} of {(~spare).sum():,} sites: "
            f"{name_sites(sites, silent, 20)}."
        )
    missed = ~status.isin(words.STATUS_NAMES[: words.SAMPLED + 1]).to_numpy()
    for table, rows in zip(tables, worked, strict=True):
        if table.status is None and (rows & missed).any():
            warn(
                f"There are values for {name_sites(sites, rows & missed)}, whose status is not "
                "sampled, so they will not count. Check the names and the statuses."
            )
