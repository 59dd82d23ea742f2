"""Returned columns that have the name of one of the survey's, and must not be mixed with it."""

from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field.merge import Entries
from geonmss.core.field.returned import Returned
from geonmss.core.field.site_names import SiteNames
from geonmss.core.layers import schema
from geonmss.engine.arrays import Bools
from geonmss.errors import GeonmssError, listed, warn


def against_survey(
    name: Any, having: list[tuple[Returned, Bools]], sites: pd.DataFrame, names: SiteNames
) -> list[Entries]:
    """The cells of one of the survey's own columns that are worth keeping beside it."""
    kept = []
    for table, _ in having:
        part = table.columns[name]
        tolerance = {schema.LON: (0, 1e-4), schema.LAT: (0, 1e-4), schema.UNIT_ID: (0, 0)}
        differs = np.ones(len(part.sites), dtype=bool)
        if name in sites.columns:
            differs = ~part.repeats(sites[name], *tolerance.get(name, (1e-3, 0)))
        if not differs.any():
            continue
        where = listed([names.names[site] for site in part.sites[differs]])
        if name == schema.UNIT_ID and name in sites.columns and table.is_copy:
            raise GeonmssError(
                f"{part.table} has another unit_id than the survey at {where}, so it belongs to "
                "another draw, or one column was sorted alone. Give the survey that it came from."
            )
        beside = unused_column(sites, f"{name}_field")
        warn(
            f"Column {name!r} is the survey's own, and {part.table} differs from it at {where}. "
            f"The survey's stands; the returned values are in {beside!r}."
        )
        kept.append(part.only(differs) if table.is_copy else part)
    return kept


def against_frame(
    name: Any,
    having: list[tuple[Returned, Bools]],
    sites: pd.DataFrame,
    names: SiteNames,
    was_returned: bool,
) -> list[Entries]:
    """The measurements in a column that the sites already have, which is set aside for them.

    A copy of the sheet carries the frame's values in every row, and those are not results.
    """
    own = Entries.of("the sites", np.arange(len(sites)), sites[name])
    if was_returned or not len(own.sites):
        return [own, *(table.columns[name] for table, _ in having)]
    parts, unchanged, changed = [], [], False
    for table, worked in having:
        part = table.columns[name]
        repeats = part.repeats(sites[name])
        changed |= not repeats.all()
        if not (repeats.all() and table.is_copy):
            parts.append(part.only(worked[part.sites]))
            if not repeats.all():
                unchanged += part.sites[repeats & worked[part.sites]].tolist()
    covered = {site for part in parts for site in part.sites.tolist()}
    if covered and (changed or not covered >= set(own.sites.tolist())):
        message = "Column {name!r} now holds the returned values alone. The survey's are {kept!r}."
        set_aside(sites, name, message)
    if unchanged:
        warn(
            f"The returned {name!r} equals the survey's at "
            f"{listed([names.names[site] for site in unchanged])}. Check that it was measured "
            "there, and not left as the sheet had it."
        )
    return parts if covered else []


def set_aside(sites: pd.DataFrame, name: Any, message: str) -> None:
    kept = unused_column(sites, f"{name}_orig")
    sites[kept] = sites[name]
    warn(message.format(name=name, kept=kept))


def unused_column(sites: pd.DataFrame, name: str) -> str:
    taken = {str(column).lower() for column in sites.columns}
    choices = (f"{name}{number if number > 1 else ''}" for number in range(1, len(taken) + 2))
    return next(choice for choice in choices if choice.lower() not in taken)
