"""A minimum distance between sites: its penalty, and the exact chance that a draw breaks it."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import Links, cut_slices, most_links
from geonmss.engine.arrays import Bools, Floats, Ints, Singles, as_pairs, run_labels
from geonmss.engine.geometry import squared_distance
from geonmss.engine.jit import kernel
from geonmss.engine.stacks import Stacks

# Any chance of a close pair costs the first, and a certain one costs both.
_PENALTY_FOR_ANY, _PENALTY_PER_CHANCE = 5.0, 5.0
# Two bars that overlap by less than this part of a slice merely meet, but for rounding.
_SLIVER = 1e-10


class Spacing:
    """Which slices of a design hold units closer than `distance`. Certain units are exempt."""

    def __init__(self, xy: Floats, prob: Floats, stacks: Stacks, distance: float) -> None:
        slices = cut_slices(xy, stacks)
        # Grid neighbours at just this distance are not too close, whatever the rounding.
        self.xy, self.distance, self.per_stack = xy, distance * (1 - 1e-9), slices.per_stack
        self.start = slices.contents.indptr.astype(np.int64)
        self.unit = slices.contents.indices.astype(np.int64)
        self.top = stacks.fragments()[3] / stacks.slice_ticks
        self.points = slices.centre.reshape(-1, xy.shape[1])
        reach = np.linalg.norm(xy[self.unit] - self.points[run_labels(self.start)], axis=1)
        self.radius = np.maximum.reduceat(reach, self.start[:-1])
        self.free = prob[stacks.unit[stacks.start[:-1]]] < 1

    def near_clusters(self) -> Ints:
        """Pairs of clusters whose bounding boxes are too close; the nearest, if there are many."""
        places, first = self.xy[self.unit].T, self.start[: -1 : self.per_stack]
        low, high = (bound.reduceat(places, first, axis=1) for bound in (np.minimum, np.maximum))
        most, pairs = most_links(len(first), self.per_stack), [np.empty((0, 2), np.int64)]
        for c in np.flatnonzero(self.free):
            gap = np.maximum(np.maximum(low - high[:, [c]], low[:, [c]] - high), 0)
            near = np.flatnonzero(self.free & ((gap**2).sum(axis=0) < self.distance**2))
            near = near[np.argsort((gap[:, near] ** 2).sum(axis=0), kind="stable")[: most + 1]]
            pairs.append(np.column_stack([np.full(len(near), c), near]))
        return np.vstack(pairs)

    def penalise(self, blocks: Singles, links: Links) -> None:
        """Add the penalty to the pair energies."""
        count = blocks.shape[1]
        for c in np.flatnonzero(self.free):
            near = np.arange(links.start[c], links.start[c + 1])
            near = near[self.free[links.other[near]]]
            own = c * count + np.arange(count)
            others = (links.other[near, None] * count + np.arange(count)).ravel()
            room = cdist(self.points[others], self.points[own]) - self.distance
            slack = np.add.outer(self.radius[others], self.radius[own])
            chance = 1.0 * (room < -slack)
            row, column = np.nonzero((room < slack) & (room >= -slack))
            pair, low, high = self._close_stretches(others[row], own[column])
            chance[row, column] = np.bincount(pair, high - low, len(row))
            penalty = _PENALTY_FOR_ANY * (chance > 0) + _PENALTY_PER_CHANCE * chance
            blocks[near, :, :count] += penalty.reshape(-1, count, count)

    def chance_of_close_pair(self, slots: Ints) -> float:
        """The probability that a draw has two sites too close, with the slices in these slots."""
        count = slots.shape[1]
        held = (np.argsort(slots, axis=1) + count * np.arange(len(slots))[:, None])[self.free]
        return float(np.mean([self._share_too_close(row) for row in held.T]))

    def clear_slices(self, slots: Ints) -> Bools:
        """Which slices (n, K) keep the distance in these slots, whatever their units' order."""
        count = slots.shape[1]
        held = (np.argsort(slots, axis=1) + count * np.arange(len(slots))[:, None])[self.free]
        clear = np.ones(slots.size, bool)
        for slices in held.T:
            points, radius = self.points[slices], self.radius[slices]
            near = cKDTree(points).query_ball_point(points, self.distance + 2 * radius)
            first, second = as_pairs(near)
            gap = np.linalg.norm(points[first] - points[second], axis=1)
            close = (first != second) & (gap < self.distance + radius[first] + radius[second])
            clear[slices[first[close]]] = clear[slices[second[close]]] = False
        return clear.reshape(slots.shape)

    def _share_too_close(self, slices: Ints) -> float:
        points, radius = self.points[slices], self.radius[slices]
        tree = cKDTree(points)
        gap, closest = tree.query(points, k=2)
        if (gap[:, 1] + radius + radius[closest].max(axis=1) < self.distance).any():
            return 1.0
        # Every close pair is found from its wider slice.
        first, second = as_pairs(tree.query_ball_point(points, self.distance + 2 * radius))
        kept = (first != second) & (radius[first] >= radius[second])
        _, low, high = self._close_stretches(slices[first[kept]], slices[second[kept]])
        order = np.argsort(low)
        covered = np.maximum.accumulate(np.append(0.0, high[order]))
        return float((covered[1:] - np.maximum(covered[:-1], low[order])).sum())

    def _close_stretches(self, first: Ints, second: Ints) -> tuple[Ints, Floats, Floats]:
        """Where, between 0 and 1, each pair of slices would select units that are too close."""
        most = (self.start[first + 1] - self.start[first]).sum()
        most += (self.start[second + 1] - self.start[second]).sum()
        pair, ends = np.empty(most, np.int64), np.empty((most, 2))
        found = _walk_pairs(
            self.xy, self.start, self.unit, self.top, first, second, self.distance**2, pair, ends
        )
        return pair[:found], ends[:found, 0], ends[:found, 1]


@kernel
def _walk_pairs(
    xy: Floats,
    start: Ints,
    unit: Ints,
    top: Floats,
    first: Ints,
    second: Ints,
    limit: float,
    pair: Ints,
    ends: Floats,
) -> int:
    """List the stretches of height over which two slices select close units, and count them.

    `xy` (N, d); `start` (n·K + 1) points into `unit` and `top` (fragments); `first` and `second`
    are (pairs). Writes `pair` (room) and `ends` (room, 2).
    """
    found = 0
    for p in range(len(first)):
        i, j, low = start[first[p]], start[second[p]], 0.0
        while low < 1:
            high = min(top[i], top[j])
            if high - low > _SLIVER and squared_distance(xy, unit[i], xy, unit[j]) < limit:
                pair[found], ends[found, 0], ends[found, 1] = p, low, high
                found += 1
            i, j, low = i + (top[i] == high), j + (top[j] == high), high
    return found
