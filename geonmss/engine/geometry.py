"""Distances, for use inside kernels and around them."""

import numpy as np
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Floats, Index, Ints, offsets
from geonmss.engine.jit import inner_kernel
from geonmss.engine.threads import thread_count

_WORTH_THREADS = 50_000


@inner_kernel
def squared_distance(a: Floats, i: Index, b: Floats, j: Index) -> float:
    """Between row i of `a` (any, 2) and row j of `b` (any, 2)."""
    return (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2


@inner_kernel
def squared_between(xy: Floats, a: int, b: int) -> float:
    """Between two rows of `xy` (N, d), for any d."""
    total = 0.0
    for axis in range(xy.shape[1]):
        total += (xy[a, axis] - xy[b, axis]) ** 2
    return total


def squared_gaps(xy: Floats, centres: Floats, label: Ints) -> Floats:
    """From each point (N, 2) to its own centre."""
    x, y = (xy - centres.take(label, axis=0)).T
    return np.asarray(x * x + y * y)


def nearest(points: Floats, queries: Floats, count: int) -> Ints:
    """For each query, its nearest points: `count` of them, or all that there are."""
    ranks = list(range(1, min(count, len(points)) + 1))
    workers = thread_count() if len(queries) * count > _WORTH_THREADS else 1
    return cKDTree(points).query(queries, k=ranks, workers=workers)[1]


def linked(first: Ints, second: Ints, count: int) -> tuple[Ints, Ints]:
    """Sorted neighbour lists, as offsets and entries, in which every link runs both ways."""
    codes = np.concatenate([first * count + second, second * count + first])
    codes.sort()
    source, target = np.divmod(codes[np.diff(codes, prepend=-1) > 0], count)
    other = source != target
    return offsets(np.bincount(source[other], minlength=count)), target[other]
