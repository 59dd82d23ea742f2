"""The slices of each stack: how many, what each holds, and the order of the units in them.

The search balances the slices' means. Where a slice holds many units, the one that is drawn still
differs from that mean. Reordering a slice's own units changes no bar's length and no slice.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import gcd, prod

import numpy as np
from scipy import sparse

from geonmss.engine.arrays import (
    Bools,
    Floats,
    Ints,
    Singles,
    group_means,
    offsets,
    run_labels,
    sort_labels,
)
from geonmss.engine.clustering.bisection import equal_cells
from geonmss.engine.clustering.path import short_paths
from geonmss.engine.geometry import linked, nearest
from geonmss.engine.jit import kernel
from geonmss.engine.lanes import LANES
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import map_in_threads, run_in_chunks

# The search's time and memory grow with n·K², so more clusters get fewer slices.
_SLICES_UP_TO_N = ((96, 24), (64, 110), (32, 3_000), (16, 30_000))
_FEWEST_SLICES = 8
# Sites further apart than this much probability mass do not repel each other.
REACH = 5.0
# Clusters of interleaved strata have many neighbours. This bounds their pair energies, n·links·K².
_MOST_ENERGIES, _FEWEST_LINKS = 4e7, 16


@dataclass(frozen=True)
class Slices:
    """The K slices of each of n stacks. Row i·K + s of `contents` is slice s of stack i.

    `contents` gives the chance of each unit, were that slice selected, and `centre` is n×K×d.
    """

    contents: sparse.csr_array
    centre: Floats

    @property
    def n(self) -> int:
        return self.centre.shape[0]

    @property
    def per_stack(self) -> int:
        return self.centre.shape[1]


@dataclass(frozen=True)
class Links:
    """Each cluster's neighbours, as offsets and entries. Every link runs both ways."""

    start: Ints
    other: Ints

    @property
    def own(self) -> Ints:
        return run_labels(self.start)

    @cached_property
    def back(self) -> Ints:
        """For each link, the one that runs the other way."""
        return sort_labels(self.other)


def slice_count(prob: Floats, n: int) -> int:
    """K. With equal probabilities it is chosen, if it can be, so that no slice holds two units."""
    usual = next((count for count, most in _SLICES_UP_TO_N if n <= most), _FEWEST_SLICES)
    free = prob[(prob > 0) & (prob < 1)]
    if len(free) and np.ptp(free) <= 1e-12 * free[0]:
        steps = len(free) // gcd(len(free), round(free.sum()))
        for most in (usual, min(usual + 32, 96) if n <= 300 else usual):
            if (count := most // steps * steps) >= 0.75 * most or count == steps > 0.5 * most:
                return count
    return usual


def row_width(count: int) -> int:
    """The length to which a row of one number for each slice is padded."""
    return -(-count // LANES) * LANES


def zero_rows(*shape: int) -> Singles:
    """Zeros in single precision, whose last axis is padded. No lanes cross a line of the cache."""
    shape = (*shape[:-1], row_width(shape[-1]))
    room = np.zeros(prod(shape) + LANES, np.float32)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + prod(shape)].reshape(shape)


def padded(rows: Floats | Singles) -> Singles:
    """The same numbers, laid in `zero_rows`."""
    result = zero_rows(*rows.shape)
    result[..., : rows.shape[-1]] = rows
    return result


def cut_slices(xy: Floats, stacks: Stacks) -> Slices:
    piece, index, low, high = stacks.fragments()
    count = stacks.n * stacks.slices
    start = offsets(np.bincount(stacks.stack[piece] * stacks.slices + index, minlength=count))
    share = (high - low) / stacks.slice_ticks
    contents = sparse.csr_array((share, stacks.unit[piece], start), (count, len(xy)))
    return Slices(contents, (contents @ xy).reshape(stacks.n, stacks.slices, -1))


def most_links(n: int, slices: int) -> int:
    """How many neighbours a cluster may name."""
    return max(int(_MOST_ENERGIES / (n * slices * row_width(slices))), _FEWEST_LINKS)


def link_clusters(slices: Slices, also: Ints | None = None) -> Links:
    """Link the clusters whose slices come near each other, and the pairs in the rows of `also`."""
    n = slices.n
    probes = min(slices.per_stack, 16 if n <= 100 else 8 if n <= 500 else 4)
    chosen = (2 * np.arange(probes) + 1) * slices.per_stack // (2 * probes)
    points = slices.centre[:, chosen].reshape(n * probes, -1)
    near = nearest(points, points, int(REACH * probes)) // probes
    own = np.repeat(np.arange(n), probes)[:, None]
    codes, meetings = np.unique((own * n + near)[near != own], return_counts=True)
    first, second = np.divmod(codes[np.lexsort((-meetings, codes // n))], n)
    kept = np.arange(len(first)) - np.searchsorted(first, first) < most_links(n, slices.per_stack)
    # Links along the path leave no cluster alone.
    pairs = [np.column_stack([first, second])[kept], np.arange(n - 1)[:, None] + [0, 1]]
    first, second = np.vstack(pairs if also is None else [*pairs, also]).T
    return Links(*linked(first, second, n))


# A zone with more units than this for each slice is ordered patch by patch, not unit by unit.
_UNITS_PER_SLICE = 3
_BATCH = 40_000


def order_for_slicing(
    xy: Floats, stacks: Stacks, zones: int, slices: int, rng: np.random.Generator
) -> tuple[Stacks, Ints]:
    """Stacks in order of zone, and along a short path within each; and each piece's zone.

    Border units stay first and last, and count as part of the first and the last zone.
    """
    inner = stacks.inner_pieces()
    first = np.searchsorted(inner, stacks.start)
    # Batches of clusters fit in the processor's cache, and can share threads.
    cuts = np.unique([0, *np.searchsorted(first, np.arange(0, len(inner), _BATCH)), stacks.n])
    streams = rng.spawn(len(cuts) - 1)

    def ordered(batch: int) -> tuple[Ints, Ints]:
        start = first[cuts[batch] : cuts[batch + 1] + 1]
        own = inner[start[0] : start[-1]]
        points, mass = xy.take(stacks.unit[own], axis=0), stacks.mass[own]
        cell = equal_cells(points, mass, start - start[0], np.clip(np.diff(start), 1, zones))[0]
        by_zone, sizes = sort_labels(cell), np.bincount(cell)
        sizes, points, mass = sizes[sizes > 0], points.take(by_zone, axis=0), mass[by_zone]
        within = _along_paths(points, mass, offsets(sizes), -(-slices // zones), streams[batch])
        return own[by_zone[within]], sizes

    order, sizes = zip(*map_in_threads(ordered, range(len(streams))), strict=True)
    return stacks.reordered(np.concatenate(order), run_labels(offsets(np.concatenate(sizes))))


def _along_paths(
    xy: Floats, mass: Floats, start: Ints, slices: int, rng: np.random.Generator
) -> Ints:
    """An order within each group of rows, which is to be cut into about so many slices."""
    sizes = np.diff(start)
    crowded = sizes > _UNITS_PER_SLICE * slices
    patch, centres = equal_cells(xy, mass, start, np.where(crowded, slices, 1))
    alone = np.flatnonzero(np.repeat(~crowded, sizes))
    patch[alone] = len(centres) + np.arange(len(alone))
    group = np.full(len(centres) + len(alone), -1)
    group[patch] = run_labels(start)
    used = np.flatnonzero(group >= 0)
    used = used[sort_labels(group[used])]
    stops = group_means(xy, patch, len(group))[used]
    path = used[short_paths(stops, offsets(np.bincount(group[used])))]
    # One height cuts every slice at the same point. Were slices all ordered alike, west to east
    # or as the rows came, every site would lean the same way at once.
    direction = rng.choice([-1, 1], len(sizes))[group[path]]
    place = np.zeros(len(group), np.int64)
    place[path[np.lexsort((direction * np.arange(len(path)), group[path]))]] = np.arange(len(path))
    shuffled = rng.permutation(len(xy))
    return shuffled[sort_labels(place[patch][shuffled])]


_CANDIDATES = 16
# More clusters than this are balanced in groups, since each step looks at all of a group.
_GROUP = 64


def order_within_slices(stacks: Stacks, values: Singles, free: Bools) -> tuple[Stacks, Ints]:
    """Stacks whose sums of `values` (N, q) stay near their mean, and the pieces' new order.

    Only the slices that are `free` (n, K) are reordered.
    """
    assert stacks.slots is not None
    piece, index, low, high = stacks.fragments()
    cell = stacks.stack[piece] * stacks.slices + index
    start = np.searchsorted(cell, np.arange(stacks.n * stacks.slices + 1))
    # A bar that reaches into the next slice or the next stack must stay where it is.
    movable = (np.bincount(piece)[piece] == 1) & ~stacks.pinned()[piece] & free.ravel()[cell]
    length, unit = (high - low) / stacks.slice_ticks, stacks.unit[piece]
    del cell, index, low, high
    held = np.argsort(stacks.slots, axis=1) + stacks.slices * np.arange(stacks.n)[:, None]
    held, laid = np.ascontiguousarray(held.T), np.arange(len(piece))
    groups = -(-stacks.n // _GROUP)
    run_in_chunks(
        lambda a, b: _lay(held[a:b], groups, start, unit, length, movable, values, laid),
        stacks.slices,
        len(piece) > 100_000,
    )
    order = np.arange(len(stacks.unit))
    order[piece[movable]] = piece[laid[movable]]
    return replace(stacks, unit=stacks.unit[order], mass=stacks.mass[order]), order


@kernel
def _lay(
    held: Ints,
    groups: int,
    start: Ints,
    unit: Ints,
    length: Floats,
    movable: Bools,
    values: Singles,
    laid: Ints,
) -> None:
    """Go up each slot. Where a bar ends, lay the one that best cancels the sample's error.

    `held` (slots, n) has each slot's slices, and `start` (n·K + 1) their fragments. `unit`,
    `length` and `movable` are (fragments), and `values` is (N, q). Reorders `laid` (fragments).
    """
    n, columns = held.shape[1], values.shape[1]
    error, at, top = np.empty(columns), np.empty(n, np.int64), np.empty(n)
    for slot in range(len(held)):
        for group in range(groups):
            first, last = group * n // groups, (group + 1) * n // groups
            for v in range(columns):
                error[v] = 0
            for c in range(first, last):
                at[c] = start[held[slot, c]]
                for k in range(at[c], start[held[slot, c] + 1]):
                    for v in range(columns):
                        error[v] -= length[k] * values[unit[k], v]
                top[c] = length[at[c]]
                for v in range(columns):
                    error[v] += values[unit[at[c]], v]
            while True:
                c = first
                for other in range(first, last):
                    c = other if top[other] < top[c] else c
                if top[c] > 1 - 1e-9:
                    break
                here, end = at[c] + 1, start[held[slot, c] + 1]
                for v in range(columns):
                    error[v] -= values[unit[laid[here - 1]], v]
                best, least = here, np.inf
                for k in range(here, min(here + _CANDIDATES, end)):
                    if not movable[k]:
                        break
                    cost = 0.0
                    for v in range(columns):
                        cost += (error[v] + values[unit[laid[k]], v]) ** 2
                    if cost < least:
                        best, least = k, cost
                laid[here], laid[best] = laid[best], laid[here]
                at[c], top[c] = here, top[c] + length[laid[here]] if here + 1 < end else 1.0
                for v in range(columns):
                    error[v] += values[unit[laid[here]], v]
