"""The terms for pairs of sites: their closeness, and a minimum distance between them."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import REACH, Links, Slices, cut_slices, most_links, zero_rows
from geonmss.engine.arrays import Bools, Floats, Ints, Singles, as_pairs, run_labels
from geonmss.engine.geometry import squared_distance
from geonmss.engine.indices.moran import MoranWeights
from geonmss.engine.jit import kernel
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import run_in_chunks

# The weights of Moran's numerator, of its denominator, and of plain repulsion.
_NEIGHBOURS, _OVERLAP, _REPULSION = 1.0, 1.2, 0.7
# Moran's own weights are spelt out where they, and their products, are no more than this.
_MORAN_WEIGHTS, _MORAN_PRODUCTS = 500_000, 2.5e7
_RINGS, _STEPS = 128, 64


def pair_energy(xy: Floats, prob: Floats, stacks: Stacks, slices: Slices, links: Links) -> Singles:
    """Entry [link, g, h] is the energy of the neighbour's slice g with the cluster's slice h.

    Each term is scaled so that a site in an unspread sample would feel 1 of it.
    """
    count = slices.per_stack
    weights = (np.diff(stacks.start) ** 2).sum()
    exact = weights <= _MORAN_WEIGHTS and len(xy) * count**2 <= _MORAN_PRODUCTS
    blocks = _by_mass_between(slices, links, _profile(with_moran=not exact))
    if exact:
        moran = MoranWeights(xy, prob)
        lag = (moran.matrix() @ slices.contents.T).tocsr()
        overlapping = sparse.diags_array(moran.inverse_row_sum) @ lag
        # The terms are CL + LᵀCᵀ and LᵀDL. Their totals come from the factors' sums.
        lags, share = lag.sum(axis=1), slices.n * count**2
        if total := 2 * (slices.contents.sum(axis=0) * lags).sum():
            near = slices.contents * (_NEIGHBOURS * share / total)
            overlap = _OVERLAP * share / (moran.inverse_row_sum * lags**2).sum()
            left = sparse.hstack([near + overlap * overlapping.T, lag.T], "csr", np.float32)
            terms = left @ sparse.vstack([lag, near.T], "csr", np.float32)
            entries = terms.indptr.astype(np.int64), terms.indices.astype(np.int64), terms.data
            _add(
                *entries, links.start, links.other, links.back, np.zeros(slices.n, np.int64), blocks
            )
    return blocks


@kernel
def _add(
    first: Ints,
    column: Ints,
    value: Singles,
    start: Ints,
    other: Ints,
    back: Ints,
    link_from: Ints,
    blocks: Singles,
) -> None:
    """Add a sparse matrix over the n·K slices to the pair energies, where there are links.

    `first` (n·K + 1) points into `column` and `value`, and `start` (n + 1) into `other` and `back`
    (links). Writes `blocks` (links, K, padded K); `link_from` (n) is scratch.
    """
    count = blocks.shape[1]
    for b in range(len(link_from)):
        for link in range(start[b], start[b + 1]):
            link_from[other[link]] = back[link]
        for g in range(count):
            for k in range(first[b * count + g], first[b * count + g + 1]):
                c = np.uint32(column[k]) // np.uint32(count)
                link = link_from[c]
                if start[c] <= link < start[c + 1] and other[link] == b:
                    blocks[link, g, column[k] - c * count] += value[k]


def _profile(with_moran: bool) -> Singles:
    """Energy by the mass that is nearer to each of two slices than the other one is.

    Moran's two terms take the form that they have among many evenly scattered units.
    """
    mass = REACH * ((np.arange(_STEPS) + 0.5) / (_STEPS - 1)) ** 2
    between = np.sqrt(np.outer(mass, mass))
    energy = _REPULSION * 6 / REACH * np.maximum(1 - np.sqrt(between / REACH), 0) ** 2
    if with_moran:
        half = np.minimum(np.sqrt(between) / 2, 1)
        energy += _NEIGHBOURS * np.add.outer(1.0 * (mass < 1), 1.0 * (mass < 1)) / 2
        energy += _OVERLAP * 2 / np.pi * (np.arccos(half) - half * np.sqrt(1 - half**2))
    return energy.astype(np.float32)


def _by_mass_between(slices: Slices, links: Links, profile: Singles) -> Singles:
    count = slices.per_stack
    centre = np.ascontiguousarray(slices.centre.transpose(0, 2, 1), np.float32)
    steps = np.empty((len(links.other), count, count), np.uint8)
    mass = np.arange(int(REACH * count) + 1) / count
    step_of_count = np.minimum(np.sqrt(mass / REACH) * (_STEPS - 1), _STEPS - 1).astype(np.uint8)
    run_in_chunks(
        lambda low, high: _mass_steps(
            centre, links.start, links.other, step_of_count, low, high, steps
        ),
        slices.n,
        slices.n > 100,
    )
    blocks = zero_rows(len(steps), count, count)
    run_in_chunks(
        lambda low, high: _look_up(steps, links.back, profile, low, high, blocks),
        len(steps),
        slices.n > 100,
    )
    return blocks


@kernel
def _mass_steps(
    centre: Singles,
    start: Ints,
    other: Ints,
    step_of_count: NDArray[np.uint8],
    low: int,
    high: int,
    steps: NDArray[np.uint8],
) -> None:
    """For [link, h, g], how many slices are nearer to h than the neighbour's g is, as a step.

    `centre` (n, d, K), `start` (n + 1), `other` (links), `step_of_count` (REACH·K + 1). Writes
    `steps` (links, K, K) for the clusters `low` to `high`.
    """
    count = centre.shape[2]
    tally, step = np.empty(_RINGS + 1, np.int64), np.empty(_RINGS + 1, np.uint8)
    for c in range(low, high):
        degree = start[c + 1] - start[c]
        gap, ring = (
            np.empty((degree + 1, count), np.float32),
            np.empty((degree + 1, count), np.uint32),
        )
        for h in range(count):
            widest = np.float32(1e-30)
            for k in range(degree + 1):
                b = other[start[c] + k] if k < degree else c
                for g in range(count):
                    gap[k, g] = 0
                for axis in range(centre.shape[1]):
                    here = centre[c, axis, h]
                    for g in range(count):
                        gap[k, g] += (centre[b, axis, g] - here) ** 2
                widest = max(widest, gap[k, 0])
            for r in range(_RINGS + 1):
                tally[r] = 0
            # Rings narrow toward the centre, so that a far island does not blur the near ones.
            scale = np.float32(1) / widest
            for k in range(degree + 1):
                for g in range(count):
                    fraction = min(np.sqrt(np.sqrt(gap[k, g] * scale)), np.float32(1))
                    ring[k, g] = np.int32(fraction * np.float32(_RINGS))
                for g in range(count):
                    tally[ring[k, g]] += 1
            inside = 0
            for r in range(_RINGS + 1):
                step[r] = step_of_count[min(inside + tally[r] // 2, len(step_of_count) - 1)]
                inside += tally[r]
            for k in range(degree):
                for g in range(count):
                    steps[start[c] + k, h, g] = step[ring[k, g]]


@kernel
def _look_up(
    steps: NDArray[np.uint8], back: Ints, profile: Singles, low: int, high: int, blocks: Singles
) -> None:
    """Turn the steps of the links `low` to `high` into energies.

    `steps` (links, K, K), `back` (links), `profile` (steps, steps). Writes `blocks` (links, K,
    padded K).
    """
    for link in range(low, high):
        for g in range(steps.shape[1]):
            for h in range(steps.shape[1]):
                blocks[link, g, h] = profile[steps[back[link], g, h], steps[link, h, g]]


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
