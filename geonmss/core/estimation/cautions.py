"""Where the sample itself shows that its intervals may cover less often than they should."""

from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import Analysis
from geonmss.engine.arrays import Floats
from geonmss.errors import listed, option, warn

# In simulations, intervals from so few sites or so skewed a sample covered poorly.
_FEW_SITES = 10
_SKEWED = 1.5
_SITES_PER_SQUARED_SKEW = 25


def give_cautions(analysis: Analysis, column: Any, y: Floats | None, by: str | None) -> list[str]:
    """Warn of each reason to distrust the intervals, and return the warnings for the notes.

    `y` has the number at each site whose total or mean is estimated: for a ratio or a change, its
    linearised value. It is None for categories and percentiles, which extreme values do not harm.
    """
    sample = analysis.sample
    group, names = np.where(sample.measured, 0, -1), pd.Index([""])
    if by is not None:
        group, names = analysis.groups(by, "by")
    few, skewed, flat = [], [], []
    for number, name in enumerate(names):
        rows = (group == number) & ~sample.certain
        if 0 < rows.sum() <= _FEW_SITES:
            few.append(repr(name))
        elif y is not None and rows.any():
            z = sample.weight[rows] * (y[rows] - np.average(y[rows], weights=sample.weight[rows]))
            if np.ptp(y[rows]) == 0:
                flat.append(repr(name))
            elif (skew := abs(np.mean(z**3)) / np.mean(z**2) ** 1.5) > _SKEWED and (
                rows.sum() < _SITES_PER_SQUARED_SKEW * skew**2
            ):
                skewed.append(repr(name))
    remedy = ""
    if y is not None and np.isin(y, (0, 1)).all():
        remedy = f" For presence and absence, {option('categories', True)} does better."
    causes = [
        (few, f"rest on {_FEW_SITES} random sites or fewer", ""),
        (skewed, "rest on a few extreme values, and most samples miss the largest", remedy),
        (flat, "rest on one value alone, and rarer ones may have been missed", remedy),
    ]
    cautions = []
    for found, cause, advice in causes:
        if found:
            where = "" if by is None else f" where {by!r} is {listed(found)}"
            cautions.append(
                f"The estimates of {column!r}{where} {cause}. Their intervals may be too "
                f"narrow.{advice}"
            )
            warn(cautions[-1])
    return cautions
