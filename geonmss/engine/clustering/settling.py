"""Trading units between neighbouring clusters, so that the quota cut has little to push.

The cut pushes the running surplus over every link of the path, and at a jump that strands units
in a distant cluster. Here each pair of neighbours redraws its boundary to lower the squared
distances plus a charge on the surplus over each link.
"""

import numpy as np

from geonmss.engine.arrays import Floats, Ints, sort_within
from geonmss.engine.clustering.transport import Preliminary, cluster_links
from geonmss.engine.geometry import squared_distance
from geonmss.engine.jit import kernel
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

    def find_rivals(low: int, high: int) -> None:
        part = slice(low, high)
        _find_rivals(xy[part], label[part], centres, price, *links, band, rival[part], lean[part])

    link_charge = _link_charges(xy, label, centres, (prob * prob).sum() / n)
    for charge in _LARGE_FRAME_CHARGES if large else _SMALL_FRAME_CHARGES:
        run_in_chunks(find_rivals, len(xy), large)
        movable = np.flatnonzero(rival >= 0)
        own, other = label[movable], rival[movable]
        pair = np.minimum(own, other) * n + np.maximum(own, other)
        order = _by_pair(pair, lean[movable], n, large)
        surplus = np.cumsum(np.bincount(label, prob, n) - 1.0)
        _redraw(movable[order], pair[order], lean, prob, charge * link_charge, surplus, label)
    return label


def _by_pair(pair: Ints, lean: Floats, n: int, in_threads: bool) -> Ints:
    """The order by pair and lean. Each half of the path can be sorted by itself."""
    early = pair < n * n // 2
    halves = [np.flatnonzero(early), np.flatnonzero(~early)]
    return np.concatenate(
        map_in_threads(lambda rows: rows[sort_within(pair[rows], lean[rows])], halves, in_threads)
    )


def _link_charges(xy: Floats, label: Ints, centres: Floats, typical_prob: float) -> Floats:
    """What pushing a surplus s over each link costs, as a multiple of s²."""
    ahead, behind = np.full(len(centres), np.inf), np.full(len(centres), np.inf)
    _least_detours(xy, label, centres, ahead, behind)
    gap = np.nan_to_num((ahead[:-1] + behind[1:]) / 2, posinf=0).clip(0)
    return (np.diff(centres, axis=0) ** 2).sum(axis=1) + _JUMP_CHARGE * gap / typical_prob


@kernel
def _least_detours(xy: Floats, label: Ints, centres: Floats, ahead: Floats, behind: Floats) -> None:
    """Each cluster's cheapest way to give a unit to the next one, and to the one before.

    `xy` (N, d), `label` (N), `centres` (n, d). Writes `ahead` and `behind` (n).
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
    start: Ints,
    neighbour: Ints,
    band: float,
    rival: Ints,
    lean: Floats,
) -> None:
    """Each unit's best other cluster, and how much it leans to the later of the two.

    `xy` (N, d), `label` (N), `centres` (n, d), `price` (n), `start` (n + 1), `neighbour` (links).
    Writes `rival` and `lean` (N).
    """
    for i in range(len(xy)):
        k = label[i]
        best, least = k, np.inf
        for edge in range(start[k], start[k + 1]):
            cost = squared_distance(xy, i, centres, neighbour[edge]) - price[neighbour[edge]]
            best = neighbour[edge] if cost < least else best
            least = min(cost, least)
        regret = least - squared_distance(xy, i, centres, k) + price[k]
        rival[i] = -1 if regret > band * squared_distance(centres, k, centres, best) else best
        lean[i] = regret if best < k else -regret


@kernel
def _redraw(
    unit: Ints, pair: Ints, lean: Floats, prob: Floats, charge: Floats, surplus: Floats, label: Ints
) -> None:
    """Move the boundary of each pair of clusters to where it costs least.

    `unit` and `pair` (M) are sorted by pair and lean; `lean` and `prob` (N), `charge` (n - 1).
    Writes `surplus` (n) and `label` (N).
    """
    n, low = len(surplus), 0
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
            for i in range(low, high):
                label[unit[i]] = a if i < best else b
            for link in range(a, b):
                surplus[link] += best_gain
        low = high
