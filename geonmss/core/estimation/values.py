"""A column's numbers and detection limits, at the sites that count."""

from typing import Any

import numpy as np

from geonmss.core.estimation.fieldwork import Fieldwork
from geonmss.core.estimation.plots import plot_areas
from geonmss.core.estimation.units import HECTARE
from geonmss.core.layers.cells import required_numbers
from geonmss.engine.arrays import Floats


def read_numbers(work: Fieldwork, column: Any) -> Floats:
    """The number at each measured site, and 0 at the non-target ones."""
    measured = work.sample.measured
    remedy = "Enter a number, or ask for categories if the values are codes."
    numbers = np.zeros(len(measured))
    numbers[measured] = required_numbers(work.sheet[measured], column, "the measurement", remedy)
    return numbers


def per_hectare(work: Fieldwork, is_per_plot: bool) -> Floats:
    """What turns each site's amount on its plot into one per hectare; 1 for other values."""
    if not is_per_plot:
        return np.ones(len(work.sheet))
    return HECTARE / plot_areas(work.sheet, work.sample.measured)


def detection_limits(work: Fieldwork, column: Any, y: Floats) -> Floats:
    """The limit of each non-detect among a column's values `y`, and NaN at the other sites."""
    measured, found = work.sample.measured, work.non_detects.get(column)
    if found is None or not (below := found.below & measured).any():
        return np.full(len(y), np.nan)
    # A limit that is not stated is the others', or else at most the least value detected.
    stated, detected = found.limit[below & ~np.isnan(found.limit)], y[measured & ~below]
    usual = stated.max() if len(stated) else detected.min(initial=np.inf)
    limit = np.where(np.isnan(found.limit), usual if np.isfinite(usual) else y, found.limit)
    return np.where(below, limit, np.nan)
