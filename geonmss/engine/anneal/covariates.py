"""The terms for totals that every sample should estimate well: trends and covariates.

Neighbours alone would let all the sites of a sample drift the same way together.

A mode is a function of the covariates whose estimated total should be right in every sample. The
covariates themselves are modes, as in the cube method. So are a few curves of each, and of all of
them together, which make the sample's distribution follow the frame's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import Links, Slices
from geonmss.engine.arrays import Bools, Floats, Ints, Singles, group_means, run_labels
from geonmss.engine.geometry import nearest
from geonmss.engine.stacks import Stacks

_MODES, _FEWEST_MODES, _MANY_SLICES = 28, 12, 20_000
# The surface's range, in standard distances of the frame.
_RANGE = 0.8
# A small sample has little freedom to spare for balance, so its weight grows with n.
_BALANCE_PER_SITE, _MOST_BALANCE = 0.005, 1.0


@dataclass(frozen=True)
class Surface:
    """A rough random surface, whose covariance is exp(-distance / scale).

    `modes` (modes, n·K) lead a pivoted Cholesky factor of it, so the sum of their squared totals
    is nearly the variance of its estimated total. `weight` turns that variance into energy.
    """

    modes: Floats
    scale: float
    weight: float


def trend_modes(slices: Slices, prob: Floats, surface: Surface, *more: Floats) -> Singles:
    """Values at each slice whose totals over a sample should be 0, as n × modes × K.

    They end with any `more`.
    """
    broad = centred_by_cluster(surface.modes, slices) * np.sqrt(2 * surface.weight)
    return np.concatenate([broad, _balance_modes(slices, prob), *more], axis=1, dtype=np.float32)


def add_detail(
    blocks: Singles, slices: Slices, links: Links, surface: Surface, clusters: Ints
) -> None:
    """Add to these clusters' pair energies the covariance that the surface's modes leave out."""
    count = slices.per_stack
    modes = surface.modes.reshape(-1, slices.n, count).transpose(1, 0, 2)
    modes = np.ascontiguousarray(modes, np.float32)
    for c in clusters:
        own = slice(links.start[c], links.start[c + 1])
        others = links.other[own]
        distance = cdist(slices.centre[others].reshape(len(others) * count, -1), slices.centre[c])
        detail = np.exp(distance / -surface.scale).astype(np.float32).reshape(-1, count, count)
        detail -= np.einsum("lmg,mh->lgh", modes[others], modes[c])
        blocks[own, :, :count] += np.float32(2 * surface.weight) * detail


def random_surface(slices: Slices, weight: float) -> Surface:
    """The surface over these slices, with this weight beside the pairs."""
    axes = np.ascontiguousarray(slices.centre.reshape(slices.n * slices.per_stack, -1).T)
    count = _MODES if axes.shape[1] < _MANY_SLICES else _FEWEST_MODES
    scale = np.sqrt(axes.var(axis=1).sum()) * _RANGE or 1.0
    # The surface varies less within smaller clusters; the pair energies do not.
    within = np.sqrt(slices.centre.var(axis=1).sum(axis=1)).mean() / scale
    return Surface(leading_modes(axes, scale, count), scale, weight / max(within, 1e-6))


def leading_modes(axes: Floats, scale: float, count: int) -> Floats:
    """The first rows of a pivoted Cholesky factor of exp(-distance / scale) between columns."""
    modes, unexplained = np.zeros((count, axes.shape[1])), np.ones(axes.shape[1])
    for k in range(count):
        pivot = int(unexplained.round(9).argmax())
        if unexplained[pivot] < 1e-6:
            break
        distance = np.sqrt(sum((axis - axis[pivot]) ** 2 for axis in axes))
        column = np.exp(-distance / scale) - np.einsum("k,ki->i", modes[:k, pivot], modes[:k])
        modes[k] = column / np.sqrt(unexplained[pivot])
        unexplained -= modes[k] ** 2
    return modes


def _balance_modes(slices: Slices, prob: Floats) -> Floats:
    """The coordinates and the sampling weight, in standard errors of independent draws."""
    weight = slices.contents @ (1 / np.maximum(prob, 1e-18))
    values = np.vstack([slices.centre.reshape(len(weight), -1).T, weight])
    modes = centred_by_cluster(values, slices)
    error = np.sqrt(modes.var(axis=2).sum(axis=0))
    varies = error > 1e-9 * np.abs(values).max(axis=1)
    strength = min(_BALANCE_PER_SITE * slices.n, _MOST_BALANCE)
    return modes[:, varies] * (np.sqrt(2 * strength) / error[varies, None])


def centred_by_cluster(modes: Floats, slices: Slices) -> Floats:
    """Modes (modes, n·K) as n × modes × K, less each cluster's mean."""
    by_cluster = modes.reshape(-1, slices.n, slices.per_stack).transpose(1, 0, 2)
    return by_cluster - by_cluster.mean(axis=2, keepdims=True)


# The energy of a mode that is as far from balance as in a simple random sample.
_MEANS, _CURVES, _JOINT = 0.3, 0.15, 0.5
_MOST_CURVES, _CURVES_EACH = 16, 4
_JOINT_MODES, _JOINT_RANGE = 16, 1.5
_WAVES, _MOST_MODES = 2, 48
# In slicing, a covariate's standard deviation counts as this many of a cluster's on the map.
_PULL = 2.0
# A large frame's slices are balanced within, so they do as well with fewer axes.
_AXES, _AXES_OF_LARGE_FRAMES = 6, 3
# A correlation shows a pattern when it is this many times the standard error of chance.
_BEYOND_CHANCE = 4.0
_ENOUGH_UNITS = 20_000


@dataclass(frozen=True)
class Covariates:
    """`values` (N, q) are centred, and each covariate's columns have a `variance` of 1 together.

    A category has a column for each class. `source` (q) numbers the covariate of each column, and
    `weight` (N) is what a drawn unit stands for, relative to the mean.
    """

    values: Singles
    variance: Floats
    is_number: Bools
    source: Ints
    weight: Floats

    def on_rows(self, rows: Ints) -> Self:
        return replace(self, values=self.values[rows], weight=self.weight[rows])

    def imbalance(self, rows: Ints) -> float:
        """n times the mean squared error of these sites' means: about 1 for a random sample."""
        errors = self.weight[rows] @ self.values[rows] / self.weight[rows].sum()
        return float(len(rows) * (errors @ errors) / self.variance.sum())

    def expanded(self, scale: Floats | float = 1.0) -> Singles:
        """What each unit adds to the estimated totals: of the scaled columns, and of the units."""
        values = self.values if np.all(scale == 1) else self.values * np.float32(scale)
        if np.ptp(self.weight) < 1e-9:
            return values
        weight = self.weight.astype(np.float32)[:, None]
        return np.hstack([values * weight, weight])


def priorities(xy: Floats, covariates: Covariates) -> Floats:
    """How much each column counts, from 0 to 1.

    A covariate that follows neither the map nor another covariate is the dearest to balance, and
    the least likely to matter. The more such covariates there are, the less each counts.
    """
    some, source = _thinned(len(xy)), covariates.source
    values = covariates.values[some].astype(np.float64)
    values -= values.mean(axis=0)
    chance, squares = _BEYOND_CHANCE / np.sqrt(len(values)), (values**2).sum(axis=0) + 1e-12
    pair = nearest(xy[some], xy[some], 2)
    products = (values[pair[:, 0]] * values[pair[:, -1]]).sum(axis=0)
    on_the_map = (
        np.bincount(source, products)[source] > chance * np.bincount(source, squares)[source]
    )
    correlation = values.T @ values / np.sqrt(np.outer(squares, squares))
    related = ((np.abs(correlation) > chance) & (source != source[:, None])).any(axis=1)
    patterned = on_the_map | np.isin(source, source[related])
    sharing = len(np.unique(source[~patterned])) + patterned.any()
    return np.where(patterned, 1.0, sharing**-1.25)


def slicing_space(xy: Floats, stacks: Stacks, covariates: Covariates, priority: Floats) -> Floats:
    """The map with further axes, on which the units of one slice should be alike too."""
    values, some = covariates.expanded(priority), _thinned(len(stacks.unit))
    units, cluster = stacks.unit[some], stacks.stack[some]

    def within_clusters(points: Floats) -> Floats:
        return np.asarray(points - group_means(points, cluster, stacks.n)[cluster])

    radius = np.sqrt(within_clusters(xy[units]).var(axis=0).sum()) or 1.0
    most = _AXES if len(xy) <= _ENOUGH_UNITS else _AXES_OF_LARGE_FRAMES
    axes = _principal_axes(within_clusters(values[units].astype(np.float64)), most)
    space = np.empty((len(xy), xy.shape[1] + len(axes)))
    space[:, : xy.shape[1]] = xy
    for k, axis in enumerate(axes * _PULL * radius, xy.shape[1]):
        space[:, k] = np.einsum("iq,q->i", values, axis.astype(np.float32))
    return space


def covariate_modes(covariates: Covariates, priority: Floats, slices: Slices) -> Floats:
    """Values at each slice whose totals over a sample should be 0, as n × modes × K."""
    contents, expanded = slices.contents.astype(np.float32), covariates.expanded(np.sqrt(priority))
    means = [contents @ expanded, *(wave @ expanded for wave in _waves(contents))]
    centres = np.ascontiguousarray((contents @ covariates.values).T, np.float64)
    numbers = np.flatnonzero(covariates.is_number & (priority == priority.max()))
    curves = [priority[k] * rank_curves(centres[k], centres[k], len(numbers)) for k in numbers]
    reach = _JOINT_RANGE * np.sqrt(max(float(priority**2 @ covariates.variance), 1.0))
    joint = leading_modes(centres * priority[:, None], reach, _JOINT_MODES)
    weight = slices.contents @ covariates.weight
    modes = [
        np.sqrt(_MEANS) * np.hstack(means).T,
        *(np.sqrt(_CURVES) * weight * curve for curve in curves),
        np.sqrt(_JOINT) * weight * joint,
    ]
    centred = centred_by_cluster(np.vstack(modes), slices) * np.sqrt(2)
    if centred.shape[1] <= _MOST_MODES:
        return centred
    some = centred[_thinned(centred[:, 0].size)].transpose(0, 2, 1)
    axes = _principal_axes(some.reshape(-1, centred.shape[1]), _MOST_MODES)
    return np.asarray(np.einsum("am,cmk->cak", axes, centred))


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


def _principal_axes(points: Floats, most: int) -> Floats:
    """As rows, the directions in which centred points vary most."""
    # Unlike a matrix product, einsum rounds alike with any number of threads.
    variances, axes = np.linalg.eigh(np.einsum("ip,iq->pq", points, points))
    axes = axes.T[variances > 1e-6 * variances.max()][::-1][:most]
    # An eigenvector's sign is arbitrary, and may differ between machines.
    signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).round(6).argmax(axis=1)])
    return np.asarray(axes * signs[:, None]).round(4)


def _thinned(count: int) -> slice:
    return slice(None, None, 1 + count // _ENOUGH_UNITS)
