"""What an estimate needs to know of plots: the area that was searched, and what to say of it."""

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import RESTORE, name_sites, optional_numbers
from geonmss.core.plots.columns import PLOT_AREA, PLOT_SHARE, SUBPLOT_AREAS
from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError


def plot_areas(sheet: pd.DataFrame, measured: Bools) -> Floats:
    """The m² searched at each measured site, and 1 at the others."""
    areas = np.where(measured, optional_numbers(sheet, PLOT_AREA), 1.0)
    if (bad := ~(np.isfinite(areas) & (areas > 0))).any():
        raise GeonmssError(
            f"Column {PLOT_AREA!r} gives no area at {name_sites(sheet, bad)}. {RESTORE} If the "
            "plot has no ground to search, give it the status non-target."
        )
    return areas


def plot_notes(sheet: pd.DataFrame, values_per: str | None) -> list[str]:
    """How the plots that are cut by an edge were counted."""
    cut = int((optional_numbers(sheet, PLOT_SHARE) < 1).sum())
    if not cut or values_per is None:
        return []
    start = f"An edge cuts {cut:,} of the {len(sheet):,} plots."
    if values_per == "plot":
        return [f"{start} Each value was divided by {PLOT_AREA}, the ground that was searched."]
    note = (
        f"{start} Each value is taken to be per {values_per} of the ground that was searched "
        f"({PLOT_AREA}), not of a whole plot."
    )
    if SUBPLOT_AREAS in sheet.columns:
        note += f" A mean of subplots must be weighted by {SUBPLOT_AREAS}; a plain mean is biased."
    return [note]
