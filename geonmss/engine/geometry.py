"""Distances, for use inside kernels and around them."""

import numpy as np
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Floats, Index, Ints, offsets
from geonmss.engine.jit import inner_kernel


@inner_kernel
def squared_distance(a: Floats, i: Index, b: Floats, j: Index) -> float:
    """Between row i of `a` (any, d) and row j of `b` (any, d), where d is 2 or more."""
    total = (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2
    for axis in range(2, a.shape[1]):
        total += (a[i, axis] - b[j, axis]) ** 2
    return total


@inner_kernel
def squared_between(xy: Floats, a: int, b: int) -> float:
    """Between two rows of `xy` (N, d), for any d."""
    total = 0.0
    for axis in range(xy.shape[1]):
        total += (xy[a, axis] - xy[b, axis]) ** 2
    return total


def at_least_planar(xy: Floats) -> Floats:
    """Points on a line get a second coordinate, so that kernels may count on two."""
    return xy if xy.shape[1] > 1 else np.column_stack([xy, np.zeros(len(xy))])


def nearest(points: Floats, queries: Floats, count: int) -> Ints:
    """For each query, its nearest points: `count` of them, or all that there are."""
    return cKDTree(points).query(queries, k=list(range(1, min(count, len(points)) + 1)))[1]


def linked(first: Ints, second: Ints, count: int) -> tuple[Ints, Ints]:
    """Sorted neighbour lists, as offsets and entries, in which every link runs both ways."""
    codes = np.concatenate([first * count + second, second * count + first])
    codes.sort()
    source, target = np.divmod(codes[np.diff(codes, prepend=-1) > 0], count)
    other = source != target
    return offsets(np.bincount(source[other], minlength=count)), target[other]
