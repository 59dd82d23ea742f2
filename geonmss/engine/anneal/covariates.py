"""Covariates in the search: where they put each unit in its stack, and the modes that they add.

A mode is a function of the covariates whose estimated total should be right in every sample. The
covariates themselves are modes, as in the cube method. So are a few curves of each, and of all of
them together, which make the sample's distribution follow the frame's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from geonmss.engine.anneal.slices import Slices
from geonmss.engine.anneal.trends import centred_by_cluster, leading_modes
from geonmss.engine.arrays import Bools, Floats, Ints, Singles, group_means, run_labels
from geonmss.engine.stacks import Stacks

# The energy for each site of a sample that is as unbalanced as a simple random one.
_MEANS, _CURVES, _JOINT = 0.3, 0.1, 0.3
_MOST_CURVES, _CURVES_EACH = 16, 4
_JOINT_MODES, _JOINT_RANGE = 16, 1.5
# A standard deviation of the covariates counts as this many of a cluster's own on the map.
_PULL = 3.0
_MOST_AXES = 6
_WAVES = 2
_ENOUGH_UNITS = 20_000


@dataclass(frozen=True)
class Covariates:
    """`values` (N, q) are centred, and each covariate's columns have a total variance of 1.

    A category has a column for each class, which `is_number` tells from the others. `weight` is
    what a drawn unit stands for, relative to the mean. `count` is the sum of the variances.
    """

    values: Singles
    is_number: Bools
    weight: Floats
    count: float

    def on_rows(self, rows: Ints) -> Self:
        return replace(self, values=self.values[rows], weight=self.weight[rows])

    def imbalance(self, rows: Ints) -> float:
        """n times the mean squared error of these sites' means: about 1 for a random sample."""
        errors = self.weight[rows] @ self.values[rows] / self.weight[rows].sum()
        return float(len(rows) * (errors @ errors) / self.count)

    def expanded(self) -> Singles:
        """What each unit adds to the estimated totals, that of the weights included."""
        if np.ptp(self.weight) < 1e-9:
            return self.values
        weight = self.weight.astype(np.float32)[:, None]
        return np.hstack([self.values * weight, weight])


def slicing_space(xy: Floats, stacks: Stacks, covariates: Covariates) -> Floats:
    """The map with further axes, on which the units of one slice should be alike too."""
    values, some = covariates.expanded(), _thinned(len(stacks.unit))
    units, cluster = stacks.unit[some], stacks.stack[some]

    def within_clusters(points: Floats) -> Floats:
        return np.asarray(points - group_means(points, cluster, stacks.n)[cluster])

    radius = np.sqrt(within_clusters(xy[units]).var(axis=0).sum()) or 1.0
    varying = within_clusters(values[units].astype(np.float64))
    axes = np.linalg.eigh(varying.T @ varying)[1][:, ::-1][:, :_MOST_AXES]
    # An eigenvector's sign is arbitrary, and may differ between machines.
    axes = (axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])).round(4)
    return np.hstack([xy, values @ (axes * (_PULL * radius)).astype(np.float32)])


def covariate_modes(slices: Slices, covariates: Covariates) -> Floats:
    """Values at each slice whose totals over a sample should be 0, as n × modes × K."""
    contents, expanded = slices.contents.astype(np.float32), covariates.expanded()
    centres = (contents @ covariates.values).astype(np.float64)
    weight = slices.contents @ covariates.weight
    means = [contents @ expanded, *(wave @ expanded for wave in _waves(contents))]
    numbers, reach = centres.T[covariates.is_number], _JOINT_RANGE * np.sqrt(covariates.count)
    modes = [
        np.sqrt(_MEANS) * np.hstack(means).T,
        *(np.sqrt(_CURVES) * rank_curves(x, x, len(numbers)) * weight for x in numbers),
        np.sqrt(_JOINT)
        * leading_modes(np.ascontiguousarray(centres.T), reach, _JOINT_MODES)
        * weight,
    ]
    return centred_by_cluster(np.vstack(modes), slices) * np.sqrt(2)


def _waves(contents: sparse.csr_array) -> list[sparse.csr_array]:
    """The slices' contents, weighted by cosines of the height within the slice.

    One height cuts every slice at the same point, so slices whose first units are low in a
    covariate should share a slot with slices whose first units are high.
    """
    share = contents.data.astype(np.float64)
    high = np.cumsum(share)
    high -= (high - share)[contents.indptr[:-1]][run_labels(contents.indptr)]
    waves = []
    for turns in np.pi * np.arange(1, _WAVES + 1):
        integral = np.sqrt(2) / turns * (np.sin(turns * high) - np.sin(turns * (high - share)))
        entries = (integral.astype(np.float32), contents.indices, contents.indptr)
        waves.append(sparse.csr_array(entries, contents.shape))
    return waves


def rank_curves(values: Floats, reference: Floats, numbers: int) -> Floats:
    """Cosines of each value's rank in `reference`, as rows: fewer, the more `numbers` have them.

    They lead the series of the distribution function, and a far outlier cannot dominate them.
    """
    knots, counts = np.unique(reference[_thinned(len(reference))].round(4), return_counts=True)
    rank = np.interp(values, knots, (np.cumsum(counts) - counts / 2) / counts.sum())
    turns = np.arange(1, np.clip(_MOST_CURVES // numbers, 1, _CURVES_EACH) + 1)[:, None]
    return np.sqrt(2) * np.cos(np.pi * turns * rank) / turns


def _thinned(count: int) -> slice:
    return slice(None, None, 1 + count // _ENOUGH_UNITS)
