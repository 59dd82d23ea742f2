"""Compare stored numbers with one that a person typed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geonmss.engine.arrays import Bools


def is_typed_value(values: NDArray[Any], typed: float) -> Bools:
    """Which values stand for `typed`, but for how they were stored.

    In single precision 0.3 is 0.30000001192, and stays so when it is widened. A raster's 56 with a
    scale of 0.1 is 5.6000000000000005.
    """
    with np.errstate(over="ignore"):
        single = np.float32(typed)
    if values.dtype == np.float32:
        return values == single
    if values.dtype.kind != "f":
        return values == typed
    is_close = np.isclose(values, typed, rtol=2e-13, atol=0)
    return is_close | (values == float(single)) if float(str(single)) == typed else is_close
