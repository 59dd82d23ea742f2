"""The search for a small ring, which can afford a cost for every pair of sites at every gap."""

import numpy as np
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints, Singles
from geonmss.engine.jit import kernel

_HOT, _COLD, _SWEEPS = 0.25, 0.02, 100
_WIDTH = 1.1
_BALANCINGS = 6


def places_by_all_pairs(
    xy: Floats, lengths: Floats, together: Floats, rng: np.random.Generator
) -> Ints:
    """Each site's place. `together` is lengths × gaps: the weight of the runs that span a gap."""
    n = len(xy)
    crowding = _crowding(xy, lengths)
    cost = np.einsum("kab,kg->abg", crowding, together.astype(np.float32), order="C")
    cost[np.arange(n), np.arange(n)] = 0
    place = rng.permutation(n)
    heats, offsets = np.geomspace(_HOT, _COLD, _SWEEPS), rng.integers(n * n, size=_SWEEPS)
    _anneal(place, cost, heats, rng.standard_exponential(2 * n * n), offsets)
    return place


def _crowding(xy: Floats, lengths: Floats) -> Singles:
    """Lengths × sites × sites: how much the ground that two sites would stand for overlaps."""
    n = len(xy)
    squared = cdist(xy, xy, "sqeuclidean")
    rank = squared.argsort(axis=1, kind="stable").argsort(axis=1)
    count = np.clip(2 * n // lengths, 2, n - 1).astype(np.int64)
    radius = np.sqrt(np.sort(squared).cumsum(axis=1).T[count] / count[:, None]) + 1e-9
    # Ranks follow the density, and distances see the gaps between clumps.
    apart = squared / (radius[:, :, None] * radius[:, None, :])
    apart += (rank + rank.T) * (lengths / (2 * n))[:, None, None]
    share = np.exp(-np.minimum(apart / (2 * _WIDTH**2), 30)).astype(np.float32)
    for _ in range(_BALANCINGS):  # Every site stands for as much as any other, even at the edge.
        scale = share.sum(axis=2) ** -0.5
        share *= scale[:, :, None] * scale[:, None, :]
    overlap = np.einsum("kac,kbc->kab", share, share)
    return overlap * (n / np.einsum("kaa->k", overlap))[:, None, None]


@kernel
def _anneal(place: Ints, cost: Singles, heats: Floats, allowance: Floats, offsets: Ints) -> None:
    """Offer every two sites a swap at each heat. `place` (n) is written to.

    `cost` is n × n × gaps, `allowance` is 2n² exponential numbers, and `offsets` has a start
    in those for each heat.
    """
    n = len(place)
    field = np.zeros((n, n), np.float32)  # What each site would cost at each place.
    for site in range(n):
        _add_field(field, cost[site], place[site], np.float32(1))
    for sweep in range(len(heats)):
        for a in range(n):
            for b in range(a):
                p, q = place[a], place[b]
                change = field[a, q] - field[a, p] + field[b, p] - field[b, q]
                change += 2 * (cost[a, b, abs(p - q)] - cost[a, b, 0])
                if change < heats[sweep] * allowance[offsets[sweep] + a * n + b]:
                    for site, old, new in ((a, p, q), (b, q, p)):
                        _add_field(field, cost[site], old, np.float32(-1))
                        _add_field(field, cost[site], new, np.float32(1))
                        place[site] = new


@kernel
def _add_field(field: Singles, cost: Singles, at: int, sign: np.float32) -> None:
    """Add to `field` (sites × places) the `cost` (sites × gaps) of one site that is placed `at`."""
    n = len(field)
    for other in range(n):
        after, near = field[other, at:], cost[other]
        for gap in range(n - at):
            after[gap] += sign * near[gap]
        before, far = field[other], cost[other, n - at :]
        for step in range(at):
            before[step] += sign * far[step]
