"""An order of sites in which every run is well spread, and its share of each stratum and panel.

Long runs are spoilt by close neighbours. Short runs are spoilt by distant ones too, but only by
those that are near on the ring. So each stage cuts the ring into shorter blocks, links each site
to its nearest in its block, and swaps within blocks, minding the links of the earlier stages.

Two sites cost, summed over run lengths k, the number of runs of k that hold both, times how much
they would crowd each other in a sample of k. Swaps of two places on the ring are annealed.

The schedule depends on the strata's counts alone. So every part holds a fixed number k of a
stratum's m sites, and a uniform start on the stratum's ring gives each the probability k/m.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints, Singles, normalised, offsets, ranges
from geonmss.engine.geometry import nearest
from geonmss.engine.jit import kernel

_HOT, _COLD, _SWEEPS = 0.25, 0.02, 100
_WIDTH = 1.1
_BALANCINGS = 6


def places_by_all_pairs(
    xy: Floats, lengths: Floats, together: Floats, rng: np.random.Generator
) -> Ints:
    """Each site's place. `together` is lengths × gaps: the weight of the runs that span a gap."""
    n = len(xy)
    crowding = _crowding(xy, lengths)
    cost = np.einsum("kab,kg->abg", crowding, together.astype(np.float32), order="C")
    cost[np.arange(n), np.arange(n)] = 0
    place = rng.permutation(n)
    heats, offsets = np.geomspace(_HOT, _COLD, _SWEEPS), rng.integers(n * n, size=_SWEEPS)
    _anneal(place, cost, heats, rng.standard_exponential(2 * n * n), offsets)
    return place


def _crowding(xy: Floats, lengths: Floats) -> Singles:
    """Lengths × sites × sites: how much the ground that two sites would stand for overlaps."""
    n = len(xy)
    squared = cdist(xy, xy, "sqeuclidean")
    rank = squared.argsort(axis=1, kind="stable").argsort(axis=1)
    count = np.clip(2 * n // lengths, 2, n - 1).astype(np.int64)
    radius = np.sqrt(np.sort(squared).cumsum(axis=1).T[count] / count[:, None]) + 1e-9
    # Ranks follow the density, and distances see the gaps between clumps.
    apart = squared / (radius[:, :, None] * radius[:, None, :])
    apart += (rank + rank.T) * (lengths / (2 * n))[:, None, None]
    share = np.exp(-np.minimum(apart / (2 * _WIDTH**2), 30)).astype(np.float32)
    for _ in range(_BALANCINGS):  # Every site stands for as much as any other, even at the edge.
        # A power in single precision rounds differently on processors with AVX-512.
        scale = (1 / np.sqrt(share.sum(axis=2).astype(np.float64))).astype(np.float32)
        share *= scale[:, :, None] * scale[:, None, :]
    overlap = np.einsum("kac,kbc->kab", share, share)
    return overlap * (n / np.einsum("kaa->k", overlap))[:, None, None]


@kernel
def _anneal(place: Ints, cost: Singles, heats: Floats, allowance: Floats, offsets: Ints) -> None:
    """Offer every two sites a swap at each heat. `place` (n) is written to.

    `cost` is n × n × gaps, `allowance` is 2n² exponential numbers, and `offsets` has a start
    in those for each heat.
    """
    n = len(place)
    field = np.zeros((n, n), np.float32)  # What each site would cost at each place.
    for site in range(n):
        _add_field(field, cost[site], place[site], np.float32(1))
    for sweep in range(len(heats)):
        for a in range(n):
            for b in range(a):
                p, q = place[a], place[b]
                change = field[a, q] - field[a, p] + field[b, p] - field[b, q]
                change += 2 * (cost[a, b, abs(p - q)] - cost[a, b, 0])
                if change < heats[sweep] * allowance[offsets[sweep] + a * n + b]:
                    for site, old, new in ((a, p, q), (b, q, p)):
                        _add_field(field, cost[site], old, np.float32(-1))
                        _add_field(field, cost[site], new, np.float32(1))
                        place[site] = new


@kernel
def _add_field(field: Singles, cost: Singles, at: int, sign: np.float32) -> None:
    """Add to `field` (sites × places) the `cost` (sites × gaps) of one site that is placed `at`."""
    n = len(field)
    for other in range(n):
        after, near = field[other, at:], cost[other]
        for gap in range(n - at):
            after[gap] += sign * near[gap]
        before, far = field[other], cost[other, n - at :]
        for step in range(at):
            before[step] += sign * far[step]


_NEAR_HOT, _NEAR_COLD = 0.2, 0.02
_OFFERS, _FEWEST_SWEEPS, _MOST_SWEEPS = 80_000, 40, 300
_NEIGHBOURS = 20
_SHORTER = 4
_LEVELS = 48
# Sites crowd each other in a run up to this many times the run's share of the sites away.
_REACH = 6


def places_by_near_pairs(
    xy: Floats, lengths: Floats, together: Floats, rng: np.random.Generator
) -> Ints:
    """Each site's place. `together` is lengths × gaps: the weight of the runs that span a gap."""
    n = len(xy)
    ranks = np.geomspace(1, n, _LEVELS)
    crowding = np.maximum(0, 1 - np.sqrt(np.outer(ranks, lengths) / (_REACH * n))) ** 2
    cost = np.einsum("mk,kg->mg", crowding, together).astype(np.float32)
    place = rng.permutation(n)
    pairs, level = np.empty((2, 0), np.int64)
    blocks = 1
    while n // blocks > _NEIGHBOURS:
        size = n // blocks
        block = (place + rng.integers(n)) % n * blocks // n
        new_pairs, rank = _nearest_in_blocks(xy, block)
        new_level = np.rint(np.log(rank * blocks) / np.log(n) * (_LEVELS - 1)).astype(np.int64)
        # The earlier stage knows a pair's rank better, and pairs that cannot meet are dropped.
        gap = abs(place[pairs // n] - place[pairs % n])
        kept = cost[level, np.maximum(np.minimum(gap, n - gap) - size, 0)] > 0
        pairs, first = np.unique(np.append(pairs[kept], new_pairs), return_index=True)
        level = np.append(level[kept], new_level)[first]
        links = offsets(np.bincount(pairs // n, minlength=n)), pairs % n, level
        members, start = np.argsort(block, kind="stable"), offsets(np.bincount(block))
        for heat in np.geomspace(
            _NEAR_HOT, _NEAR_COLD, np.clip(_OFFERS // n, _FEWEST_SWEEPS, _MOST_SWEEPS)
        ):
            partner = members[rng.integers(start[block], start[block + 1])]
            _sweep(place, partner, heat * rng.standard_exponential(n), *links, cost)
        blocks *= _SHORTER
    return place


def _nearest_in_blocks(xy: Floats, block: Ints) -> tuple[Ints, Floats]:
    """Near pairs both ways, as a·n + b, and the geometric mean of their ranks from each other."""
    n = len(xy)
    apart = np.column_stack([xy, 2.0 * xy.shape[1] * block])
    near = nearest(apart, apart, _NEIGHBOURS + 1)
    site, rank = np.nonzero(near != np.arange(n)[:, None])
    other = near[site, rank]
    pairs, pair = np.unique([site * n + other, other * n + site], return_inverse=True)
    # A rank that is not listed counts as the last.
    logs = np.bincount(pair.ravel(), np.tile(np.log(np.maximum(rank, 1) / _NEIGHBOURS), 2))
    return pairs, _NEIGHBOURS * np.exp(logs / 2)


@kernel
def _sweep(
    place: Ints,
    partner: Ints,
    allowance: Floats,
    start: Ints,
    other: Ints,
    level: Ints,
    cost: Singles,
) -> None:
    """Offer each site a swap with its `partner`, at a cost up to its `allowance` (all n).

    `place` is written to. Site a's links are start[a] to start[a + 1] of `other` and `level`, and
    `cost` is levels × gaps.
    """
    for a in range(len(place)):
        b = partner[a]
        change = 0.0
        for site, target in ((a, b), (b, a)):
            old, new = place[site], place[target]
            for link in range(start[site], start[site + 1]):
                if other[link] != target:
                    at = place[other[link]]
                    change += cost[level[link], abs(new - at)] - cost[level[link], abs(old - at)]
        if change < allowance[a]:
            place[a], place[b] = place[b], place[a]


_MOST_FOR_ALL_PAIRS = 150


def spread_ring(xy: Floats) -> Ints:
    """The rows in their order around the ring. It depends on nothing but `xy`."""
    n = len(xy)
    if n <= 3:
        return np.arange(n)
    search = places_by_all_pairs if n <= _MOST_FOR_ALL_PAIRS else places_by_near_pairs
    # About three lengths to each doubling.
    lengths = np.geomspace(2, n - 1, max(2, round(4 * np.log(n / 2))))[:, None]
    gap = np.arange(n)
    together = (np.maximum(lengths - gap, 0) + np.maximum(lengths - (n - gap), 0)) / lengths
    rng = np.random.Generator(np.random.PCG64(0))
    return np.argsort(search(normalised(xy), lengths[:, 0], together, rng))


class Schedule(NamedTuple):
    """For each position in the order. Strata, panels and steps count from 0."""

    stratum: Ints
    panel: Ints
    step: Ints  # how far along the stratum's ring from its start

    def sites(self, rings: Sequence[Ints], starts: Floats) -> Ints:
        """The site at each position, where each ring starts at its fraction in [0, 1)."""
        sizes = np.array([len(ring) for ring in rings])
        place = ((starts * sizes).astype(np.int64)[self.stratum] + self.step) % sizes[self.stratum]
        return np.concatenate(rings)[offsets(sizes)[self.stratum] + place]


def schedule(base: Ints, extra: Ints, panels: int) -> Schedule:
    """Each stratum's `base` sites, panel after panel, and then its `extra` ones.

    On a stratum's ring each panel is one run, which its own extra sites continue.
    """
    counts = np.stack([_deal(base, panels), _deal(extra, panels)], axis=2)
    cells = counts.ravel()
    stratum, panel, is_extra = np.unravel_index(
        np.repeat(np.arange(cells.size), cells), counts.shape
    )
    turn, size = ranges(np.zeros_like(cells), cells), np.repeat(cells, cells)
    # Every stratum has a site before any has two. Then they keep their shares (Sainte-Laguë).
    due = np.where((turn == 0) & (is_extra == 0), 0, (turn + 0.5) / size)
    order = np.lexsort((-size, due, np.where(is_extra, panels, panel)))
    step = ranges(np.zeros_like(base), base + extra)
    return Schedule(stratum[order], panel[order], step[order])


def _deal(counts: Ints, panels: int) -> Ints:
    """Strata × panels: shares that differ by one at most, within a stratum and in total."""
    for small_first in (True, False):
        shares = np.repeat(counts[:, None] // panels, panels, axis=1)
        held = np.zeros(panels, np.int64)
        for stratum in np.argsort(counts, kind="stable"):
            # A stratum with fewer sites than panels goes to the first panels, unless the other
            # strata cannot then make the panels' totals even.
            takes_first = small_first and counts[stratum] < panels
            turn = np.arange(panels) if takes_first else np.argsort(held, kind="stable")
            chosen = turn[: counts[stratum] % panels]
            shares[stratum, chosen] += 1
            held[chosen] += 1
        if np.ptp(held) <= 1:
            break
    return shares
