"""Balanced clustering from end to end: n compact clusters along a path, each of mass exactly 1.

The cut pushes the running surplus over every link of the path, and at a jump that strands units
in a distant cluster. Here each pair of neighbours redraws its boundary to lower the squared
distances plus a charge on the surplus over each link.
"""

from functools import partial

import numpy as np

from geonmss.engine.arrays import (
    Floats,
    Indices,
    Ints,
    group_means,
    normalised,
    offsets,
    rough_sort,
    run_labels,
    sort_labels,
)
from geonmss.engine.clustering.bisection import select_by_mass
from geonmss.engine.clustering.path import short_path
from geonmss.engine.clustering.solvers import (
    Preliminary,
    cluster_links,
    expanded_clusters,
    transport_clusters,
)
from geonmss.engine.geometry import squared_distance, squared_gaps
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import map_in_threads, run_in_chunks

# Charges start low, so that the cheapest trades are the first to be made.
_SMALL_FRAME_CHARGES = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 1, 1, 1, 1)
_LARGE_FRAME_CHARGES = (1, 1)
_LARGE_FRAME = 200_000
_JUMP_CHARGE = 4.0


def settle(xy: Floats, prob: Floats, clusters: Preliminary) -> Ints:
    """Better labels for clusters that are numbered along their path."""
    label, centres, price = clusters.label.copy(), clusters.centres, clusters.price
    n, large = len(centres), len(xy) > _LARGE_FRAME
    thin = slice(None, None, 1 + len(xy) // (64 * n))
    links = cluster_links(xy[thin], label[thin], centres)
    # Only units near a boundary can move, and in large clusters that is few of them.
    band = 1e9 if len(xy) < 100 * n else 0.25
    rival, lean = np.empty(len(xy), np.int64), np.empty(len(xy))
    ends = np.sort([run_labels(links[0].astype(np.int64)), links[1]], axis=0)
    pairs, pair_of_link = np.unique(ends[0] * n + ends[1], return_inverse=True)

    def find_rivals(low: int, high: int) -> None:
        part = slice(low, high)
        _find_rivals(xy[part], label[part], centres, price, *links, band, rival[part], lean[part])

    link_charge = _link_charges(xy, label, centres, (prob * prob).sum() / n)
    for charge in _LARGE_FRAME_CHARGES if large else _SMALL_FRAME_CHARGES:
        run_in_chunks(find_rivals, len(xy), large)
        movable = np.flatnonzero(rival >= 0)
        pair = pair_of_link[rival[movable]]
        order = _by_pair(pair, lean[movable], len(pairs), large)
        surplus = np.cumsum(np.bincount(label, prob, n) - 1.0)
        line = movable[order], pairs[pair[order]]
        if not _redraw(*line, lean, prob, charge * link_charge, surplus, label) and charge == 1:
            break
    return label


def _by_pair(pair: Ints, lean: Floats, pairs: int, in_halves: bool) -> Ints:
    """The order by pair and lean. Each half of the path can be sorted by itself."""
    if not in_halves:
        return rough_sort(pair, lean)
    halves = [np.flatnonzero(pair < pairs // 2), np.flatnonzero(pair >= pairs // 2)]
    return np.concatenate(map_in_threads(lambda own: own[rough_sort(pair[own], lean[own])], halves))


def _link_charges(xy: Floats, label: Ints, centres: Floats, typical_prob: float) -> Floats:
    """What pushing a surplus s over each link costs, as a multiple of s²."""
    ahead, behind = np.full(len(centres), np.inf), np.full(len(centres), np.inf)
    _least_detours(xy, label, centres, ahead, behind)
    gap = np.nan_to_num((ahead[:-1] + behind[1:]) / 2, posinf=0).clip(0)
    return (np.diff(centres, axis=0) ** 2).sum(axis=1) + _JUMP_CHARGE * gap / typical_prob


@kernel
def _least_detours(xy: Floats, label: Ints, centres: Floats, ahead: Floats, behind: Floats) -> None:
    """Each cluster's cheapest way to give a unit to the next one, and to the one before.

    `xy` (N, 2), `label` (N), `centres` (n, 2). Writes `ahead` and `behind` (n).
    """
    for i in range(len(xy)):
        k = label[i]
        own = squared_distance(xy, i, centres, k)
        following, previous = min(k + 1, len(centres) - 1), max(k - 1, 0)
        ahead[k] = min(ahead[k], squared_distance(xy, i, centres, following) - own)
        behind[k] = min(behind[k], squared_distance(xy, i, centres, previous) - own)


@kernel
def _find_rivals(
    xy: Floats,
    label: Ints,
    centres: Floats,
    price: Floats,
    start: Indices,
    neighbour: Indices,
    band: float,
    rival: Ints,
    lean: Floats,
) -> None:
    """The link to each unit's best other cluster, and how much it leans to the later of the two.

    `xy` (N, 2), `label` (N), `centres` (n, 2), `price` (n), `start` (n + 1), `neighbour` (links).
    Writes `rival` and `lean` (N).
    """
    for i in range(len(xy)):
        k = label[i]
        link, least = start[k], np.inf
        for edge in range(start[k], start[k + 1]):
            cost = squared_distance(xy, i, centres, neighbour[edge]) - price[neighbour[edge]]
            link, least = edge if cost < least else link, min(cost, least)
        best = neighbour[link]
        regret = least - squared_distance(xy, i, centres, k) + price[k]
        rival[i] = -1 if regret > band * squared_distance(centres, k, centres, best) else link
        lean[i] = regret if best < k else -regret


@kernel
def _redraw(
    unit: Ints, pair: Ints, lean: Floats, prob: Floats, charge: Floats, surplus: Floats, label: Ints
) -> bool:
    """Move the boundary of each pair of clusters to where it costs least, and say if any moved.

    `unit` and `pair` (M) are sorted by pair and lean; `lean` and `prob` (N), `charge` (n - 1).
    Writes `surplus` (n) and `label` (N).
    """
    n, low, moved = len(surplus), 0, False
    while low < len(unit):
        a, b = pair[low] // n, pair[low] % n
        high, gain, cost = low, 0.0, 0.0
        while high < len(unit) and pair[high] == pair[low]:
            if label[unit[high]] == a:
                gain -= prob[unit[high]]
                cost -= prob[unit[high]] * lean[unit[high]]
            high += 1
        stiffness = tension = 0.0
        for link in range(a, b):
            stiffness += charge[link]
            tension += charge[link] * surplus[link]
        best, best_gain, least = -1, 0.0, -1e-18
        for cut in range(low, high + 1):
            total = cost + gain * (2 * tension + gain * stiffness)
            if total < least:
                best, best_gain, least = cut, gain, total
            if cut < high:
                gain += prob[unit[cut]]
                cost += prob[unit[cut]] * lean[unit[cut]]
        if best >= 0:
            moved = True
            for i in range(low, high):
                label[unit[i]] = a if i < best else b
            for link in range(a, b):
                surplus[link] += best_gain
        low = high
    return moved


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

    def align(low: int, high: int) -> None:
        _contrasts(axes, start, low, high, key)
        part = slice(start[low], start[high])
        order[part] = order[part][rough_sort(label[order[part]], key[part])]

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
    """Keys in -2..2: nearness to the next cluster against nearness to the previous one.

    `axes` (2, N) is by cluster, with `start` (n + 1). Writes `key` (N) for clusters `low` to
    `high`.
    """
    last = len(start) - 2
    for k in range(low, high):
        left, right = start[k], start[k + 1] - 1
        closest_left = closest_right = np.inf
        own = first, end = start[k], start[k + 1]
        work = np.empty((2, end - first))
        _distances_to(axes, own, start[max(k - 1, 0)], first, work[0])
        _distances_to(axes, own, end, start[min(k + 1, last) + 1], work[1])
        for i in range(first, end):
            before, after = np.sqrt(work[0, i - first]), np.sqrt(work[1, i - first])
            key[i] = before - after
            if 0 < before < closest_left:
                left, closest_left = i, before
            if 0 < after < closest_right:
                right, closest_right = i, after
        if closest_left < np.inf:
            key[left] = -2.0
        if closest_right < np.inf:
            key[right] = 2.0


@inner_kernel
def _distances_to(axes: Floats, own: tuple[int, int], low: int, high: int, least: Floats) -> None:
    """Squared distances from the units in the range `own` to some probes among `low` to `high`.

    `axes` is (2, N). Writes the least into the start of `least` (M).
    """
    x, y, count = axes[0][own[0] : own[1]], axes[1][own[0] : own[1]], own[1] - own[0]
    for i in range(count):
        least[i] = np.inf if high > low else 0.0
    for probe in range(low, high, 1 + (high - low) // (2 * _PROBES) * 2):
        east, north = axes[0, probe], axes[1, probe]
        for i in range(count):
            gap = (x[i] - east) ** 2 + (y[i] - north) ** 2
            least[i] = gap if gap < least[i] else least[i]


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

    `xy` (N, 2); `first` and `below` (n + 1). Reorders `mass` and `index` (N); `key` (N) is scratch.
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


# The cut can spoil good clusters where the path jumps, so small frames try it on several.
_FINALISTS, _SMALL_FRAME = 4, 20_000


def balanced_clustering(
    xy: Floats,
    prob: Floats,
    rng: np.random.Generator,
    *,
    solver: str = "transport",
    start: Floats | None = None,
    thorough: bool = True,
) -> Stacks:
    """Stacks of the units with positive probability. Certain units come last, one to a stack.

    `start` gives one initial centre per cluster, and makes the result independent of `rng`.
    """
    certain = np.flatnonzero(prob >= 1)
    free = np.flatnonzero((prob > 0) & (prob < 1))
    parts = [Stacks(certain, np.ones(len(certain)), np.arange(len(certain) + 1))]
    points, mass = (xy, prob) if len(free) == len(xy) else (xy[free], prob[free])
    if n := round(mass.sum()):
        if start is not None:
            start = _without_nearest(start, xy[certain])
        order = cluster_order(points, mass, n, rng, solver, start, thorough)
        parts.insert(0, cut_into_stacks(free[order], prob, n))
    return Stacks.join(parts)


def cluster_order(
    xy: Floats,
    mass: Floats,
    n: int,
    rng: np.random.Generator,
    solver: str,
    start: Floats | None = None,
    thorough: bool = True,
) -> Ints:
    """An order in which every stretch of mass 1 is a compact cluster. No mass may exceed 1."""
    if n == 1:
        return np.arange(len(xy))
    if start is not None:
        start, rng = normalised(start, xy), np.random.default_rng(0)
    xy = normalised(xy)
    # With neighbours next to each other in memory, a large frame takes half the time.
    square = (xy * 255).astype(np.uint16)
    rows = np.argsort(square[:, 0] * 256 + square[:, 1], kind="stable")
    xy, mass = xy.take(rows, axis=0), mass[rows]
    if solver == "expanded":
        fits = [expanded_clusters(xy, mass, n, rng, start)]
    else:
        fits = transport_clusters(xy, mass, n, rng, start, thorough)
    finalists = _FINALISTS if thorough and len(xy) <= _SMALL_FRAME else 1
    orders = [_along_path(xy, mass, fit) for fit in fits[:finalists]]
    if len(orders) > 1:
        orders.sort(key=lambda order: _looseness(xy[order], mass[order], n))
    return rows[orders[0]]


def _along_path(xy: Floats, mass: Floats, clusters: Preliminary) -> Ints:
    n = len(clusters.centres)
    path = short_path(clusters.centres, squared=True)
    along = Preliminary(
        np.argsort(path)[clusters.label], clusters.centres[path], clusters.price[path]
    )
    order = aligned_order(xy, settle(xy, mass, along), n)
    return straighten_cuts(xy, mass, order, n, passes=1 if len(xy) > 200_000 else 3)


def _looseness(xy: Floats, mass: Floats, n: int) -> float:
    """Inertia after the quota cut. Light units count for more than their mass, as strays show."""
    label = np.minimum(np.cumsum(mass) - mass / 2, n - 1).astype(np.int64)
    reach = squared_gaps(xy, group_means(xy, label, n, mass), label)
    return float((reach * (mass + mass.mean())).sum())


def _without_nearest(start: Floats, certain: Floats) -> Floats:
    """The initial centres, less one for each certain unit."""
    kept = np.arange(len(start))
    for point in certain:
        kept = np.delete(kept, ((start[kept] - point) ** 2).sum(axis=1).argmin())
    return start[kept]
