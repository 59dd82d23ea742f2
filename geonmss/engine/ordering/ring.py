"""A ring of sites on which every run of neighbours is well spread."""

import numpy as np

from geonmss.engine.arrays import Floats, Ints, Singles, normalised, offsets
from geonmss.engine.clustering.path import short_path
from geonmss.engine.geometry import nearest
from geonmss.engine.jit import kernel

_GOLDEN = (5**0.5 - 1) / 2


def spread_ring(xy: Floats) -> Ints:
    """The rows in their order around the ring. It depends on nothing but `xy`."""
    n = len(xy)
    if n <= 3:
        return np.arange(n)
    xy = normalised(xy)
    place = np.empty(n, np.int64)
    place[short_path(xy)[np.argsort(np.arange(n) * _GOLDEN % 1)]] = np.arange(n)
    count = min(n - 1, 100 if n < 300 else 32)
    near = nearest(xy, xy, count + 1)
    site, rank = np.repeat(np.arange(n), count + 1), np.tile(np.arange(count + 1), n)
    other = near.ravel()
    kept = site != other
    codes = np.concatenate([(site * n + other)[kept], (other * n + site)[kept]])
    codes, pair = np.unique(codes, return_inverse=True)
    logs = np.bincount(pair, np.tile(np.log(np.maximum(rank[kept], 1) / count), 2))
    level = np.rint(count * np.exp(logs / 2)).astype(np.int64)
    k = np.geomspace(3, n - 1, 24)
    closeness = np.maximum(0, 1 - np.sqrt(np.outer(np.arange(count + 1), k) / (8 * n))) ** 2 / k
    gap = np.arange(n)
    shared = np.maximum(k[:, None] - gap, 0) + np.maximum(k[:, None] - (n - gap), 0)
    table = np.einsum("mk,kg->mg", closeness, shared).astype(np.float32)
    start = offsets(np.bincount(codes // n))
    random = np.random.Generator(np.random.PCG64(0))
    for heat in np.geomspace(0.1, 0.005, 200):
        _sweep(
            place,
            start,
            codes % n,
            level,
            table,
            random.random(n),
            heat * random.exponential(size=n),
        )
    return np.argsort(place)


@kernel
def _sweep(
    place: Ints,
    start: Ints,
    other: Ints,
    level: Ints,
    table: Singles,
    pick: Floats,
    allowance: Floats,
) -> None:
    for a in range(len(place)):
        b = other[start[a] + int(pick[a] * (start[a + 1] - start[a]))]
        change = 0.0
        for mover, partner in ((a, b), (b, a)):
            for link in range(start[mover], start[mover + 1]):
                if other[link] != partner:
                    at = place[other[link]]
                    change += table[level[link], abs(place[partner] - at)]
                    change -= table[level[link], abs(place[mover] - at)]
        if change < allowance[a]:
            place[a], place[b] = place[b], place[a]
