"""The four indices for many samples of one frame."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.choices import INDICES
from geonmss.engine.indices.moran import MoranWeights
from geonmss.engine.indices.voronoi import (
    balancing_variables,
    cell_totals,
    local_balance_index,
    tie_tolerance,
    voronoi_index,
)

if TYPE_CHECKING:
    from geonmss.engine.indices.disparity import DensityModel

_UNSPREAD_WORK, _MOST_UNSPREAD_DRAWS = 100_000, 25


class Scorer:
    """Scores samples of one frame. What an index needs of the frame is prepared on first use.

    `xy` has no missing values, and `prob` sums to the size of the samples.
    """

    def __init__(
        self,
        xy: Floats,
        prob: Floats,
        *,
        moran_weights: str = "mass",
        kernel: str = "box",
        bandwidth: float | None = None,
    ) -> None:
        self.xy = np.ascontiguousarray(xy, dtype=float)
        self.prob = np.ascontiguousarray(prob, dtype=float)
        self.tolerance = tie_tolerance(self.xy)
        self._moran_weights, self._kernel, self._bandwidth = moran_weights, kernel, bandwidth

    @cached_property
    def moran(self) -> MoranWeights:
        """The frame's neighbourhoods."""
        return MoranWeights(self.xy, self.prob, self._moran_weights)

    @cached_property
    def density(self) -> "DensityModel":
        """The frame's density surface."""
        from geonmss.engine.indices.disparity import DensityModel  # loads the clustering

        return DensityModel(self.xy, self.prob, self._kernel, self._bandwidth)

    @cached_property
    def cell_values(self) -> Floats:
        """What is summed over each Voronoi cell: π, then the balancing variables."""
        return np.column_stack([self.prob, balancing_variables(self.xy)])

    def score(self, rows: Ints, indices: Sequence[str] = INDICES) -> dict[str, float]:
        """Return the named indices of the sample made of `rows`."""
        rows = np.asarray(rows, dtype=np.int64)
        found = {}
        if "moran" in indices:
            found["moran"] = self.moran.index(rows)
        if "voronoi" in indices or "local_balance" in indices:
            totals = cell_totals(self.xy, self.cell_values, self.xy[rows], self.tolerance)
            estimated = self.cell_values[rows, 1:] / self.prob[rows, None]
            found["voronoi"] = voronoi_index(totals[:, 0])
            found["local_balance"] = local_balance_index(estimated, totals[:, 1:], len(self.xy))
        if "density_disparity" in indices:
            found["density_disparity"] = self.density.disparity(rows).index
        return {name: found[name] for name in indices}

    def unspread(self, indices: Sequence[str], least: int = 0) -> dict[str, float]:
        """Return the means over a few samples that have the same π but ignore location.

        This is a guide for reading the indices, so where it would be slow it has the `least` draws.
        """
        names = [name for name in indices if name != "density_disparity"]
        draws = max(min(_UNSPREAD_WORK // len(self.xy), _MOST_UNSPREAD_DRAWS), least)
        if not draws:
            return {}
        rng, marks = np.random.default_rng(0), np.arange(round(self.prob.sum()))
        scores = []
        for _ in range(draws):  # systematic samples, in a random order
            order = rng.permutation(np.flatnonzero(self.prob))
            rows = order[np.searchsorted(np.cumsum(self.prob[order])[:-1], marks + rng.random())]
            scores.append(self.score(rows, names))
        return {name: float(np.mean([score[name] for score in scores])) for name in names}

    def cost(self, index: str) -> float:
        """Estimate the work of scoring one more sample, in nearest-site look-ups."""
        per_unit = 30 if index == "density_disparity" else 1
        return float(per_unit * (len(self.xy) + 500))
