"""What happened in the field: each site's status, and which reserve stands in for it."""

import re

import numpy as np
import pandas as pd

from geonmss.core.field.sheet_values import name_sites, parse_numbers, texts
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, warn

UNSTATED, SAMPLED, NON_TARGET, INACCESSIBLE, UNVISITED = range(5)
# Words are compared in lower case, without these.
_PUNCTUATION = re.compile(r"[\s_./#\-‐-―]")
_WORDS = {
    UNSTATED: "na",
    SAMPLED: "sampled measured surveyed visited target ok done complete completed",
    NON_TARGET: "nontarget nottarget",
    INACCESSIBLE: "inaccessible notaccessible noaccess accessdenied denied refused unreachable",
    UNVISITED: "unused notused notneeded notvisited unvisited",
}
_MEANING = {"": UNSTATED} | {
    word: status for status, words in _WORDS.items() for word in words.split()
}


def read_status(sheet: pd.DataFrame, name: str | None) -> Ints:
    """Each row's status. With no name given, the `status` column is used if there is one."""
    if name is None and "status" not in sheet.columns:
        return np.full(len(sheet), UNSTATED)
    written = texts(require_column(sheet, "status" if name is None else name, "status"))
    status = np.array([_MEANING.get(_PUNCTUATION.sub("", word.lower()), -1) for word in written])
    if not (unknown := status < 0).any():
        return status
    example = written[unknown].iloc[0]
    if name is None and schema.VISIT not in sheet.columns and not (status > UNSTATED).any():
        warn(
            f"Column 'status' holds values such as {example!r}, not sampled, non-target or "
            "inaccessible, so it is taken as an attribute and every site counts as sampled."
        )
        return np.full(len(sheet), UNSTATED)
    raise GeonmssError(
        f"Unknown status {example!r} at {name_sites(sheet, unknown)}. Use sampled, non-target or "
        "inaccessible, or rename the column if it is not the field status."
    )


def counted_rows(sheet: pd.DataFrame, status: Ints, has_value: Bools) -> tuple[Ints, int]:
    """The row that speaks for each base or legacy site, and how many of them are reserves.

    An inaccessible site passes to its first reserve that was reached, even a non-target one:
    passing over that would count land outside the population as if it were inside. A site with
    no such reserve keeps its own row.
    """
    if schema.SITE_ID not in sheet.columns:
        if _called_reserve(sheet).any():
            raise GeonmssError("The sheet has reserves but no site_id. Keep that column.")
        return np.arange(len(sheet)), 0
    names = texts(sheet[schema.SITE_ID]).str.upper()
    if (repeated := names.duplicated().to_numpy()).any():
        raise GeonmssError(
            f"There is more than one row for {name_sites(sheet, repeated)}. Keep one row per "
            "site, for example the mean of its visits."
        )
    parent, turn = _reserve_links(sheet, names)
    is_reserve = parent != ""
    base = np.flatnonzero(~is_reserve)
    place = pd.Index(names[base]).get_indexer(parent)
    if (orphan := is_reserve & (place < 0)).any():
        raise GeonmssError(
            f"The sheet has the reserve {name_sites(sheet, orphan)} without the site it stands "
            "in for. Keep every site's row, and mark those not reached as inaccessible."
        )
    _warn_of_gaps(names[base].tolist(), sheet)

    reached = np.where(status == UNSTATED, has_value, np.isin(status, (SAMPLED, NON_TARGET)))
    counted, passed_over = base.copy(), np.zeros(len(sheet), dtype=bool)
    for row in np.argsort(turn, kind="stable"):
        if is_reserve[row] and status[counted[place[row]]] == INACCESSIBLE:
            if reached[row]:
                counted[place[row]] = row
            passed_over[row] = status[row] != INACCESSIBLE and not reached[row]
    passed_over &= (counted != base)[place]
    if passed_over.any():
        warn(
            f"The reserve {name_sites(sheet, passed_over)} was not tried, yet a later one was "
            "used. It is taken as inaccessible; choosing among reserves biases the estimates."
        )
    needless = is_reserve & (status == SAMPLED)
    needless[counted] = False
    if needless.any():
        warn(
            f"The reserve {name_sites(sheet, needless)} was sampled but is left out: a reserve "
            "counts only when its site and all earlier reserves are inaccessible."
        )
    return counted, int((counted != base).sum())


def _reserve_links(sheet: pd.DataFrame, names: pd.Series) -> tuple[np.ndarray, Floats]:
    """The site that each row stands in for ('' if none), and its turn."""
    # The name says it too, so deleting the other columns cannot turn a reserve into a site.
    parts = [re.fullmatch(r"(S\d+)-R(\d+)", name) for name in names]
    parent = np.array([part[1] if part else "" for part in parts], dtype=object)
    turn = np.array([float(part[2]) if part else 0.0 for part in parts])
    stated = _called_reserve(sheet)
    if {schema.REPLACES, "reserve"} <= set(sheet.columns):
        parent = np.where(
            stated, [name.upper() or "?" for name in texts(sheet[schema.REPLACES])], parent
        )
        turn = np.where(stated, parse_numbers(sheet["reserve"]), turn)
    if (unlinked := stated & (parent == "")).any():
        raise GeonmssError(
            f"Nothing says which site the reserve {name_sites(sheet, unlinked)} stands in for. "
            "Keep the columns replaces and reserve, or drop the rows of unused reserves."
        )
    return parent, turn


def _called_reserve(sheet: pd.DataFrame) -> Bools:
    if schema.ROLE not in sheet.columns:
        return np.zeros(len(sheet), dtype=bool)
    return np.array([role.lower() == "reserve" for role in texts(sheet[schema.ROLE])])


def _warn_of_gaps(names: list[str], sheet: pd.DataFrame) -> None:
    if not all(re.fullmatch(r"S\d{2,7}", name) for name in names):
        return
    present, places = {int(name[1:]) for name in names}, len(names[0]) - 1
    last = max(present)
    # The stops are numbered too, which gives away a missing last site.
    if schema.VISIT in sheet.columns and last + 1 in parse_numbers(sheet[schema.VISIT]):
        last += 1
    if absent := [f"S{k:0{places}d}" for k in range(1, last + 1) if k not in present]:
        warn(
            f"There is no row for {listed(absent)}, so totals leave out the part of the "
            "population that they stand for. Keep every row, with a status; use by for subgroups."
        )
