"""One returned table, in the survey's terms: its sites, its columns and its statuses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field.merge import Entries
from geonmss.core.field.site_names import SiteNames
from geonmss.core.layers import schema
from geonmss.core.layers.cells import bare
from geonmss.core.reader import status as words
from geonmss.core.reader.options import SheetOptions
from geonmss.core.reader.tidy import OWN_COLUMNS
from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError

OWN = {bare(name): name for name in OWN_COLUMNS if name != schema.STATUS}
_PLACE = ("x", "y", "crs", "wkt", "geometry", "geomx", "geomy", "geomcrs", "geomwkt")
_SHEET_ONLY = {*_PLACE, *map(bare, (schema.VISIT, schema.N_SITES))}


@dataclass(frozen=True)
class Returned:
    """A returned table: its filled cells under the survey's spelling of each column."""

    columns: dict[Any, Entries]
    status: Entries | None
    is_copy: bool


def spellings(sites: pd.DataFrame, tables: list[pd.DataFrame]) -> dict[str, Any]:
    """For each header without case or punctuation, the survey's spelling or the plainest one."""
    seen = sorted((c for table in tables for c in table.columns), key=lambda c: c != c.lower())
    return {bare(name): name for name in [*reversed(seen), *OWN.values(), *sites.columns]}


def read_columns(
    label: str,
    table: pd.DataFrame,
    sites: pd.DataFrame,
    names: SiteNames,
    spelling: dict[str, Any],
    options: SheetOptions,
) -> Returned:
    rows = pd.Index(names.names).get_indexer(table[schema.SITE_ID])
    keys = [bare(name) for name in table.columns]
    column = words.status_column(table)
    if options.status is not None:
        column = dict(zip(keys, table.columns, strict=True)).get(bare(options.status))
    is_copy = len(set(keys) & (OWN.keys() - {"siteid"})) > 1
    columns = {}
    for key, name in zip(keys, table.columns, strict=True):
        # Co and CO in one table are two things.
        own = name if keys.count(key) > 1 or name in sites.columns else spelling[key]
        is_geometry = own in sites.columns and sites[own].dtype.name == "geometry"
        is_attribute = own in sites.columns and key not in OWN and not is_geometry
        is_layout = is_copy and key in _SHEET_ONLY and not is_attribute
        if name not in (schema.SITE_ID, column) and not is_layout:
            own = f"{own}_field" if key == schema.STATUS or is_geometry else own
            columns[own] = Entries.of(label, rows, table[name])
    status = None if column is None else status_entries(label, rows, table, column, options)
    return Returned(columns, status, is_copy)


def status_entries(
    label: str, rows: Ints, table: pd.DataFrame, column: Any, options: SheetOptions
) -> Entries:
    try:
        status = words.read_status(table, column, options.statuses)
    except GeonmssError as error:
        raise GeonmssError(f"In {label}: {error}") from None
    named = np.array(words.STATUS_NAMES, dtype=object)[status]
    return Entries(label, rows, named).only(status != words.UNSTATED)


def worked_sites(table: Returned, sites: pd.DataFrame) -> Bools:
    """The sites of which this table says something new."""
    worked = np.zeros(len(sites), dtype=bool)
    for name, part in table.columns.items():
        if name not in sites.columns or not (table.is_copy or table.status):
            worked[part.sites] = True
        elif bare(name) not in OWN:
            worked[part.sites[~part.repeats(sites[name])]] = True
    if table.status:
        worked[table.status.sites] = table.status.cells != words.STATUS_NAMES[words.UNVISITED]
    return worked
