"""Account for what has come back so far, and save that with the sites still to visit."""

import warnings
from pathlib import Path

import pandas as pd

from geonmss.core.field.account import left_out_rows
from geonmss.core.field.raw_sheet import join_visits
from geonmss.core.field.results import Joined
from geonmss.core.layers import schema
from geonmss.core.layers.cells import blank
from geonmss.core.reader import status as words
from geonmss.core.reader.reading import ReadOptions
from geonmss.errors import GeonmssWarning
from geonmss.io.write import write_layers
from geonmss.workflows.analysis.results import join_with_rows

_KEPT = (
    schema.ROLE,
    schema.REPLACES,
    schema.STRATUM,
    *schema.ORDER_COLUMNS,
    schema.LON,
    schema.LAT,
)
_COLUMNS = {
    "files": "file layout rows_read rows_used rows_left_out",
    "left_out": "file row site reason",
    "columns": "file column role of",
    "measurements": "name kind unit converted_from values sites below_limit above_limit repeats "
    "absent",
    "missing": "name count sites",
    "odd_values": "site measurement value why",
    "far": "site metres nearest file row",
    "notes": "kind note",
}


def check_results(sites: pd.DataFrame, reading: ReadOptions) -> Joined:
    """The join, which goes on past a column that cannot be settled and keeps its cautions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeonmssWarning)
        column = None if reading.results else words.status_column(sites, reading.status)
        if column is None or schema.SITE_ID not in sites.columns:
            return join_with_rows(sites, reading, needed=())
        # In a filled-in sheet, what the crew wrote is mostly empty where there is no status yet.
        waiting = words.meanings(sites, column, reading.statuses) == words.UNSTATED
        written = [
            name for name in sites.columns if 2 * blank(sites[name][waiting]).sum() >= waiting.sum()
        ]
        return join_visits(sites, reading, needed=(), measured=written)


def save_check(path: Path, joined: Joined) -> None:
    """Write the layer `to_visit`, and each part of the account as a table.

    Empty tables are written too, so that none stays from an earlier evening.
    """
    sites, account = joined.sites, joined.sites.attrs["account"]
    shapes = [name for name in sites.columns if sites[name].dtype.name == "geometry"][:1]
    to_visit = sites[[*(name for name in _KEPT if name in sites.columns), *shapes]].copy()
    to_visit.insert(0, schema.SITE_ID, joined.site_names)
    to_visit.insert(1, "why", joined.to_visit.to_numpy())

    left_out = [
        left_out_rows(one, joined.site_names).assign(file=one.label) for one in joined.tables
    ]
    measurements = account["measurements"]
    parts = account | {
        "left_out": pd.concat(left_out, ignore_index=True) if left_out else [],
        "measurements": [
            one | {"converted_from": ", ".join(one["converted_from"])} for one in measurements
        ],
        "missing": [one | {"sites": ", ".join(one["sites"])} for one in account["missing"]],
        "odd_values": [
            odd | {"measurement": one["name"]} for one in measurements for odd in one["odd"]
        ],
        "notes": [("problem", text) for text in account["problems"]]
        + [("note", text) for text in account["notes"]],
    }
    tables = {
        name: pd.DataFrame(parts[name], columns=text.split()) for name, text in _COLUMNS.items()
    }
    write_layers(path, to_visit=to_visit[joined.to_visit.notna().to_numpy()], **tables)
