"""Short open paths: nearest neighbour first, then 2-opt and Or-opt moves."""

import numpy as np

from geonmss.engine.arrays import Floats, Ints, normalised, run_labels
from geonmss.engine.geometry import nearest, squared_between
from geonmss.engine.jit import inner_kernel, kernel

_CANDIDATES = 8
_MOST_PASSES = 30


def short_path(xy: Floats, squared: bool = False) -> Ints:
    """An order that visits every point. With `squared`, it shuns long jumps above all."""
    return short_paths(xy, np.array([0, len(xy)]), squared)


def short_paths(xy: Floats, start: Ints, squared: bool = False) -> Ints:
    """One path through each group of consecutive rows."""
    if not len(xy):
        return np.arange(0)
    xy = normalised(xy)
    # One tree serves all groups once an extra axis holds them apart.
    apart = np.column_stack([xy, 2.0 * xy.shape[1] * run_labels(start)])
    near = np.ascontiguousarray(nearest(apart, apart, _CANDIDATES + 1))
    path, place = np.empty(len(xy), np.int64), np.full(len(xy), -1)
    _nearest_first(xy, start, near, path, place)
    _improve(xy, start, near, path, place, squared)
    return path


@kernel
def _nearest_first(xy: Floats, start: Ints, near: Ints, path: Ints, place: Ints) -> None:
    """A first path through each of G groups, always to the nearest point not yet visited.

    `xy` (N, d), `start` (G + 1), `near` (N, candidates). Writes `path` and its inverse `place` (N).
    """
    for group in range(len(start) - 1):
        low, high = start[group], start[group + 1]
        point = low
        for other in range(low, high):
            if xy[other, 0] + xy[other, 1] < xy[point, 0] + xy[point, 1]:
                point = other
        for step in range(low, high):
            path[step], place[point] = point, step
            found = -1
            for k in range(near.shape[1]):
                other = near[point, k]
                if low <= other < high and place[other] < 0:
                    found = other
                    break
            if found < 0:
                least = np.inf
                for other in range(low, high):
                    if place[other] < 0 and squared_between(xy, point, other) < least:
                        found, least = other, squared_between(xy, point, other)
            point = found


@inner_kernel
def _reverse(path: Ints, place: Ints, i: int, j: int) -> None:
    """Reverse the stretch from i to j. Writes `path` and `place` (N)."""
    while i < j:
        path[i], path[j] = path[j], path[i]
        place[path[i]], place[path[j]] = i, j
        i, j = i + 1, j - 1


@kernel
def _improve(xy: Floats, start: Ints, near: Ints, path: Ints, place: Ints, squared: bool) -> None:
    """Shorten the paths. Shapes are those of `_nearest_first`; writes `path` and `place`."""
    for group in range(len(start) - 1):
        low, high = start[group], start[group + 1]
        for _ in range(_MOST_PASSES):
            moves = 0
            for point in range(low, high):
                for k in range(near.shape[1]):
                    other = near[point, k]
                    if low <= other < high and abs(place[point] - place[other]) > 1:
                        moves += _join(xy, path, place, low, high, point, other, squared)
            if moves == 0:
                break


@inner_kernel
def _join(
    xy: Floats, path: Ints, place: Ints, low: int, high: int, point: int, other: int, squared: bool
) -> int:
    """Make two points consecutive if some move that does so shortens the path.

    `xy` (N, d). Writes `path` and `place` (N), and returns whether it did.
    """

    def step(i: int, j: int) -> float:
        return _step(xy, path, low, high, i, j, squared)

    i, j = place[point], place[other]
    new = step(i, j) + 1e-15
    for side in (1, -1):
        leaving = step(i, i + side)
        if new >= leaving:
            continue
        if new + step(i + side, j + side) < leaving + step(j, j + side):
            _reverse(path, place, min(i, j) + (side > 0), max(i, j) - (side < 0))
            return 1
        # Or carry up to three points, ending at `point`, to lie beside `other`.
        for length in range(3):
            end = i - side * length
            if not low <= end < high or end - side == j or end == j:
                break
            freed = leaving + step(end, end - side) - step(i + side, end - side)
            for beside in (1, -1):
                if new + step(end, j + beside) - step(j, j + beside) < freed:
                    first, last, gap = min(i, end), max(i, end), j + (beside > 0)
                    if gap > last:
                        _reverse(path, place, first, gap - 1)
                        _reverse(path, place, first, gap - length - 2)
                    else:
                        _reverse(path, place, gap, last)
                        _reverse(path, place, gap + length + 1, last)
                        gap += length + 1
                    if abs(place[point] - place[other]) > 1:
                        _reverse(path, place, gap - length - 1, gap - 1)
                    return 1
    return 0


@inner_kernel
def _step(xy: Floats, path: Ints, low: int, high: int, i: int, j: int, squared: bool) -> float:
    """The cost of going from place i of the path to place j. The ends are free."""
    if min(i, j) < low or max(i, j) >= high:
        return 0.0
    length = squared_between(xy, path[i], path[j])
    return length if squared else np.sqrt(length)
