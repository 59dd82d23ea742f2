"""Trends across the whole frame, whose totals every sample should estimate well.

Neighbours alone would let all the sites of a sample drift the same way together.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import Links, Slices
from geonmss.engine.arrays import Floats, Singles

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

    They end with any `more`, and with zeros up to a multiple of 4.
    """
    broad = centred_by_cluster(surface.modes, slices) * np.sqrt(2 * surface.weight)
    modes = np.concatenate([broad, _balance_modes(slices, prob), *more], axis=1)
    return np.pad(modes, [(0, 0), (0, -modes.shape[1] % 4), (0, 0)]).astype(np.float32)


def add_detail(blocks: Singles, slices: Slices, links: Links, surface: Surface) -> None:
    """Add to the pair energies the covariance that the surface's modes leave out."""
    count = slices.per_stack
    modes = surface.modes.reshape(-1, slices.n, count).transpose(1, 2, 0)
    for c, (low, high) in enumerate(pairwise(links.start)):
        others = links.other[low:high]
        distance = cdist(slices.centre[others].reshape(len(others) * count, -1), slices.centre[c])
        whole = np.exp(-distance / surface.scale).reshape(-1, count, count)
        broad = np.einsum("lgm,hm->lgh", modes[others], modes[c])
        blocks[low:high, :, :count] += 2 * surface.weight * (whole - broad)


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
