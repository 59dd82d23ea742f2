"""A plan from any source, on the frame that `geonmss sample` will draw from."""

from typing import Any

import pandas as pd

from geonmss.core.design.selection import Selection
from geonmss.core.planning.sample_size import sample_size
from geonmss.errors import option, warn
from geonmss.flag_values import column_names
from geonmss.io.formats import FilePath
from geonmss.workflows.frames.options import FrameOptions
from geonmss.workflows.frames.source import load_frame

# With fewer candidates than this for each site, the plan takes them for a census of the ground.
_CANDIDATES_PER_SITE = 20


def plan_survey(
    source: FilePath, reading: FrameOptions, selection: Selection, seed: int, **question: Any
) -> pd.DataFrame:
    """The table of `sample_size`, whose arguments are in `question`, with the frame in `attrs`."""
    loaded = load_frame(
        source,
        reading,
        n=1,  # Any n lets a very large raster be thinned, as it will be for the draw.
        rng=seed,
        size=selection.size,
        strata=selection.frame_strata,
        needed=selection.needed_columns,
    )
    question["balance_on"] = column_names(question.get("balance_on"), loaded.frame.columns) or None
    plan = sample_size(
        loaded.frame,
        size=loaded.size,
        rate_by=selection.rate_by,
        rates=selection.rates,
        strata=column_names(selection.strata, loaded.frame.columns) or None,
        quantiles=selection.quantiles,
        breaks=selection.breaks,
        allocation=selection.allocation,
        std_dev=selection.std_dev or None,
        costs=selection.costs,
        min_per_stratum=selection.min_per_stratum,
        whole_units=True,  # Points have been placed already, unless whole units were asked for.
        rng=seed,
        **question,
    )
    if loaded.uses_seed and _CANDIDATES_PER_SITE * (plan.attrs["n"] or 0) > len(loaded.frame):
        warn(
            "So many of the candidates are needed that n is too low. "
            f"Use a smaller {option('spacing')}."
        )
    plan.attrs["frame"] = loaded.description
    return plan
