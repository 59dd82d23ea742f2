"""Percentiles of values that repeat, such as counts and scores, or that lie below a limit."""

import numpy as np

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.quantiles import Curve

# A value that at least this many sites have, with this share of the weight, is no coincidence.
_TIED_SITES, _TIED_SHARE = 3, 0.1


def is_discrete(y: Floats) -> bool:
    """Whether values look like counts or scores: whole numbers with ties, or a few steps."""
    distinct = len(np.unique(y))
    if (y % 1 == 0).all():
        is_dense = distinct <= min(0.85 * len(y), 100) or np.ptp(y) <= len(y)
        return bool(is_dense and distinct < len(y) - 1)  # One tie may be chance.
    return distinct <= min(len(y) / 3, 30)


def on_tied_value(curve: Curve, y: Floats, wanted: Floats) -> Bools:
    """The percentiles that fall on a value which many sites share, such as a limit or a cap."""
    step = curve.steps(wanted)
    sites = np.unique(y, return_counts=True)[1]
    return (sites[step] >= _TIED_SITES) & (np.diff(curve.shares[:, 0])[step] >= _TIED_SHARE)


def between_extremes(rows: Floats, one: Floats, other: Floats) -> Floats:
    """The rows with limits that hold whether non-detects are all 0 or all at their limits."""
    lower = np.fmin.reduce([own[:, 2] for own in (rows, one, other)])
    upper = np.fmax.reduce([own[:, 3] for own in (rows, one, other)])
    is_known = np.isclose(one[:, 0], other[:, 0], rtol=1e-9, atol=0)
    return np.column_stack([rows[:, 0], np.where(is_known, rows[:, 1], np.nan), lower, upper])
