"""The columns that plots add to the sites, and how they are read back."""

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import RESTORE, name_sites, texts
from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError

PLOT_AREA, PLOT_SHARE, SUBPLOT_AREAS = "plot_area", "plot_share", "sub_areas"
PLOT_ID, SUBPLOT = "plot_id", "subplot"


def subplot_areas(sites: pd.DataFrame) -> Floats:
    """The m² to search in each subplot, with a row for each site and a column for each subplot."""
    cells = texts(sites[SUBPLOT_AREAS]).str.split(";", expand=True)
    areas = cells.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    if (bad := ~(areas >= 0).all(axis=1)).any():
        raise GeonmssError(
            f"Column {SUBPLOT_AREAS!r} lacks an area at {name_sites(sites, bad)}. {RESTORE}"
        )
    return areas
