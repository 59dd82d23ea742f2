"""n-Means Spatial Sampling (Algorithm 4): zones within clusters, and the rules that rank them."""

import numpy as np

from geonmss.engine.arrays import Floats, Ints, group_means
from geonmss.engine.clustering.balance import cluster_order
from geonmss.engine.probabilities import proportional
from geonmss.engine.stacks import Stacks

_HILBERT_BITS = 16


def rank_points(xy: Floats, group: Ints, rule: str, rng: np.random.Generator) -> Ints:
    """The order by group, and by the rule within each group. Ties go west to east."""
    if not len(xy):
        return np.arange(0)
    count = int(group.max()) + 1
    corner = np.full((count, xy.shape[1]), np.inf)
    np.minimum.at(corner, group, xy)
    local = xy - corner[group]
    extent = np.zeros(count)
    np.maximum.at(extent, group, local.max(axis=1))
    local /= np.where(extent > 0, extent, 1.0)[group, None]
    centred = np.round(local - group_means(local, group, count)[group], 9) + 0.0
    keys = {
        "horizontal": lambda: local[:, 0],
        "vertical": lambda: local[:, -1],
        "random": lambda: rng.random(len(xy)),
        "radial": lambda: np.linalg.norm(local, axis=1),
        "diagonal": lambda: local.sum(axis=1),
        "centroid": lambda: np.linalg.norm(centred, axis=1),
        "polar": lambda: np.arctan2(centred[:, 1], centred[:, 0]) % (2 * np.pi),
        "max": lambda: local.max(axis=1),
        "hilbert": lambda: _hilbert_distance(local),
    }
    return np.lexsort((*np.round(local, 9).T[::-1], np.round(keys[rule](), 8), group))


def _hilbert_distance(local: Floats) -> Floats:
    """How far along the Hilbert curve each point of the unit square lies."""
    side = 2**_HILBERT_BITS
    x, y = np.minimum(local * side, side - 1).astype(np.int64).T
    distance = np.zeros(len(local))
    while side > 1:
        side //= 2
        east, north = x >= side, y >= side
        distance += side * side * np.where(east, 3 - north, north)
        x, y = x % side, y % side
        # The curve's two southern quarters are mirrored in their diagonals.
        x, y = (
            np.where(north, x, np.where(east, side - 1 - y, y)),
            np.where(north, y, np.where(east, side - 1 - x, x)),
        )
    return distance


def split_zones(
    xy: Floats, stacks: Stacks, zones: int, rng: np.random.Generator, solver: str = "transport"
) -> Ints:
    """Each piece's zone: the same clustering inside each cluster, with mass 1/zones each.

    A piece goes whole to the zone that holds its middle, so zones may be uneven or missing.
    """
    zone = np.zeros(len(stacks.unit), np.int64)
    for low, high in zip(stacks.start[:-1], stacks.start[1:], strict=True):
        if high - low <= zones:
            zone[low:high] = np.arange(high - low)
            continue
        # The clustering takes no mass above 1, so a heavier piece is one zone's worth.
        mass = proportional(stacks.mass[low:high], zones)
        order = cluster_order(xy[stacks.unit[low:high]], mass, zones, rng, solver, thorough=False)
        middle = np.cumsum(mass[order]) - mass[order] / 2
        zone[low + order] = np.minimum(middle + 1e-9, zones - 1)
    return zone


def order_stacks(
    xy: Floats,
    stacks: Stacks,
    zone: Ints,
    zone_order: str,
    unit_order: str,
    rng: np.random.Generator,
) -> tuple[Stacks, Ints]:
    """Stacks in the total order, and each piece's zone, now numbered in ranked order.

    Border units stay first and last, and count as part of the first and the last zone.
    """
    inner = stacks.inner_pieces()
    points, width = xy[stacks.unit[inner]], int(zone.max()) + 1
    codes, group = np.unique(stacks.stack[inner] * width + zone[inner], return_inverse=True)
    centres = group_means(points, group, len(codes))
    zone_stack = codes // width
    group = np.argsort(rank_points(centres, zone_stack, zone_order, rng))[group]
    within = rank_points(points, group, unit_order, rng)
    return stacks.reordered(inner[within], group[within])
