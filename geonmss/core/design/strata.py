"""Strata, and how many sites each one gets."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import date
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.probabilities import whole_number
from geonmss.core.layers.columns import first_rows, require_column
from geonmss.engine.arrays import Bools, Floats, Ints, offsets, sort_labels
from geonmss.engine.probabilities import allocate
from geonmss.errors import GeonmssError, listed

SampleSize = int | Mapping[Any, int] | str


def split_strata(frame: gpd.GeoDataFrame, strata: str, drawable: Bools) -> dict[Hashable, Ints]:
    """Each stratum's row positions, in sorted order of the strata."""
    code, names = pd.factorize(require_column(frame, strata, "strata"), sort=True)
    # Blank text is missing too: most formats cannot tell the two apart.
    blank = [i for i, name in enumerate(names) if isinstance(name, str) and not name.strip()]
    if (missing := np.isin(code, [-1, *blank]) & drawable).any():
        raise GeonmssError(
            f"Column {strata!r}, used as strata, is missing in {first_rows(frame, missing)}. "
            "Give those rows a stratum or drop them."
        )
    rows = np.split(sort_labels(code + 1), offsets(np.bincount(code + 1))[1:-1])
    return dict(zip(names.tolist(), rows[1:], strict=True))


def find_strata(given: Iterable[Any], strata: Iterable[Hashable]) -> list[Hashable | None]:
    """The stratum that each value names, or None. The text '3' finds the stratum 3 or 3.0."""
    exact = {name: name for name in strata}
    by_text = {_text(name): name for name in exact}
    by_text |= {text.lower(): name for text, name in by_text.items() if isinstance(name, bool)}
    return [exact.get(value, by_text.get(_text(value))) for value in given]


def sizes_as_mapped(n: Mapping[Any, int], strata: dict[Hashable, Ints], drawable: Bools) -> Ints:
    """Each stratum's n from the user's mapping."""
    wanted = {}
    for (key, count), name in zip(n.items(), find_strata(n, strata), strict=True):
        if name is None:
            raise GeonmssError(f"n names stratum {key!r}, but the strata are {_listed(strata)}.")
        wanted[name] = whole_number(count, f"n for stratum {key!r}", least=0)
    absent = [name for name, rows in strata.items() if name not in wanted and drawable[rows].any()]
    if absent:
        raise GeonmssError(
            f"n gives no sample size for stratum {_listed(absent)}. Add one; 0 leaves it out."
        )
    if not sum(wanted.values()):
        raise GeonmssError("n is 0 in every stratum. Ask for at least one site.")
    return np.array([wanted.get(name, 0) for name in strata])


def share_total(
    n: int, strata: dict[Hashable, Ints], sizes: Floats, legacy: Bools, allocation: str
) -> Ints:
    """One total shared among the strata, with at least one site drawn at random in each."""
    groups = list(strata.values())
    fixed = np.array([legacy[rows].sum() for rows in groups])
    free = np.array([np.count_nonzero(sizes[rows]) for rows in groups])
    if n > (fixed + free).sum():
        raise GeonmssError(
            f"{n:,} sites were asked for, but the strata have only {(fixed + free).sum():,} "
            "units to draw from. Ask for fewer."
        )
    least = fixed + (free > 0)
    if n < least.sum():
        besides = f" besides {fixed.sum()} legacy sites" if fixed.any() else ""
        raise GeonmssError(
            f"n = {n} cannot give each of the {(free > 0).sum():,} strata a site{besides}. Raise n "
            f"to {least.sum():,}, merge strata, or give n for each stratum."
        )
    if allocation == "equal":
        # No upper bound: a stratum too small for its equal share is refused by name later.
        return allocate((least > 0) * 1.0, n, least, np.where(free > 0, n, fixed))
    mean_size = np.array([sizes[rows].sum() for rows in groups]) / np.maximum(free, 1)
    weight = mean_size * (free + fixed)
    return allocate(weight, n, least, fixed + free) if free.any() else fixed


def _text(name: Hashable) -> str:
    return str(name).removesuffix(" 00:00:00" if isinstance(name, date) else ".0")


def _listed(names: Any) -> str:
    return listed([_text(name) if isinstance(name, date) else repr(name) for name in names], 8)
