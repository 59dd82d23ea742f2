"""From clusters along a path to stacks of mass exactly 1: alignment, quota cut and snapping."""

from functools import partial

import numpy as np

from geonmss.engine.arrays import Floats, Ints, offsets, sort_labels
from geonmss.engine.clustering.bisection import select_by_mass
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import run_in_chunks

# A part of a bar thinner than this is rounding, and the whole unit goes to the other side.
_SNAP = 1e-11
# Distances to a large neighbour are measured to this many of its units.
_PROBES = 16
_WORTH_THREADS = 50_000


def aligned_order(xy: Floats, label: Ints, n: int) -> Ints:
    """Units cluster by cluster, from those nearest the previous one to those nearest the next."""
    order = sort_labels(label)
    start = offsets(np.bincount(label, minlength=n))
    axes, key = np.ascontiguousarray(xy.take(order, axis=0).T), np.empty(len(xy))
    steps = 2**62 // (n * len(xy))

    def align(low: int, high: int) -> None:
        _contrasts(axes, start, low, high, key)
        part = slice(start[low], start[high])
        # Distinct keys make the quick, unstable sort give one answer on every machine.
        ranks = np.rint(key[part] * (steps - 1)).astype(np.int64) + label[order[part]] * steps
        order[part] = order[np.sort(ranks * len(xy) + np.arange(part.start, part.stop)) % len(xy)]

    run_in_chunks(align, n, len(xy) > _WORTH_THREADS)
    return order


def cut_into_stacks(order: Ints, prob: Floats, n: int) -> Stacks:
    """Cut the units, in this order, wherever their running probability is a whole number."""
    mass = prob[order]
    first, below = _quota_cuts(mass, n)
    border = np.flatnonzero(below)
    mass[first[border]] -= below[border]
    return Stacks(
        np.insert(order, first[border], order[first[border]]),
        np.insert(mass, first[border], below[border]),
        first + np.cumsum(below > 0),
    )


def straighten_cuts(xy: Floats, prob: Floats, order: Ints, n: int, passes: int) -> Ints:
    """Redraw each cut as the straight one between its two clusters, leaving the others be."""
    ordered, mass, index = xy.take(order, axis=0), prob[order], np.arange(len(order))
    first, below = _quota_cuts(mass, n)
    key = np.empty(len(order))
    for turn in range(2 * passes):
        cuts = np.arange(1 + turn % 2, n, 2)
        redraw = partial(_straighten, ordered, mass, index, key, first, below, cuts)
        run_in_chunks(redraw, len(cuts), len(xy) > _WORTH_THREADS)
        first, below = _quota_cuts(mass, n)
    return order[index]


def _quota_cuts(mass: Floats, n: int) -> tuple[Ints, Floats]:
    """Each stack's first unit, and how much of that unit lies in the stack before."""
    first, below = np.full(n + 1, len(mass)), np.zeros(n + 1)
    _walk_quotas(mass, first, below)
    return first, below


@kernel
def _walk_quotas(mass: Floats, first: Ints, below: Floats) -> None:
    """Cut `mass` (N) at every whole number. Writes `first` and `below` (n + 1)."""
    first[0], stack = 0, 1
    room, lost = 1.0, 0.0
    for i in range(len(mass)):
        if stack < len(first) - 1 and (mass[i] > room + _SNAP or room <= _SNAP):
            first[stack], below[stack] = i, room if room > _SNAP else 0.0
            stack += 1
            room += 1
        # Kahan's summation, as a million roundings would add up to more than the snap.
        step = mass[i] + lost
        lost = (room - step - room) + step
        room -= step


@kernel
def _contrasts(axes: Floats, start: Ints, low: int, high: int, key: Floats) -> None:
    """Keys in 0..1: nearness to the next cluster against nearness to the previous one.

    `axes` (d, N) is by cluster, with `start` (n + 1). Writes `key` (N) for clusters `low` to
    `high`.
    """
    last = len(start) - 2
    for k in range(low, high):
        left, right = start[k], start[k + 1] - 1
        closest_left = closest_right = np.inf
        own = first, end = start[k], start[k + 1]
        work = np.empty((3, end - first))
        _distances_to(axes, own, start[max(k - 1, 0)], first, work[2], work[0])
        _distances_to(axes, own, end, start[min(k + 1, last) + 1], work[2], work[1])
        for i in range(first, end):
            before, after = np.sqrt(work[0, i - first]), np.sqrt(work[1, i - first])
            key[i] = 0.5 + (before - after) / (4 * len(axes))
            if 0 < before < closest_left:
                left, closest_left = i, before
            if 0 < after < closest_right:
                right, closest_right = i, after
        if closest_left < np.inf:
            key[left] = 0.0
        if closest_right < np.inf:
            key[right] = 1.0


@inner_kernel
def _distances_to(
    axes: Floats, own: tuple[int, int], low: int, high: int, partial: Floats, least: Floats
) -> None:
    """Squared distances from the units in the range `own` to some probes among `low` to `high`.

    `axes` is (d, N). Writes the least into the start of `least` (M); `partial` (M) is scratch.
    """
    count = own[1] - own[0]
    for i in range(count):
        least[i] = np.inf if high > low else 0.0
    for probe in range(low, high, 1 + (high - low) // (2 * _PROBES) * 2):
        for axis in range(len(axes)):
            values, there = axes[axis][own[0] : own[1]], axes[axis, probe]
            for i in range(count):
                partial[i] = (partial[i] if axis else 0.0) + (values[i] - there) ** 2
        for i in range(count):
            least[i] = partial[i] if partial[i] < least[i] else least[i]


@kernel
def _straighten(
    xy: Floats,
    mass: Floats,
    index: Ints,
    key: Floats,
    first: Ints,
    below: Floats,
    cuts: Ints,
    begin: int,
    end: int,
) -> None:
    """Redraw the cuts `cuts[begin:end]`, no two of which share a cluster.

    `xy` (N, d); `first` and `below` (n + 1). Reorders `mass` and `index` (N); `key` (N) is scratch.
    """
    direction = np.empty(xy.shape[1])
    for cut in cuts[begin:end]:
        low, middle, high = first[cut - 1], first[cut], first[cut + 1]
        for axis in range(xy.shape[1]):
            shift = below[cut - 1] * xy[index[low], axis] - 2 * below[cut] * xy[index[middle], axis]
            if below[cut + 1] > 0:
                shift += below[cut + 1] * xy[index[high], axis]
            for i in range(low, high):
                shift += (mass[i] if i >= middle else -mass[i]) * xy[index[i], axis]
            direction[axis] = shift
        target = 1.0
        if below[cut - 1] > 0:
            target -= mass[low] - below[cut - 1]
            low += 1
        for i in range(low, high):
            key[i] = 0.0
            for axis in range(xy.shape[1]):
                key[i] += direction[axis] * xy[index[i], axis]
        select_by_mass(key, mass, index, low, high, target)
