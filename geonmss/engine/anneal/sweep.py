"""The annealer's moves: each cluster in turn prices its slices in every slot, and swaps them.

`held[c, slot]` is the slice of cluster c that is now in that slot, and `cost[slot, slice]` is
what one cluster's slice would add to the energy there, given all the other clusters.
"""

from typing import NamedTuple

import numpy as np

from geonmss.engine.anneal.cells import Cells, add_cell_costs, find_heirs, place
from geonmss.engine.arrays import Ints, Singles
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.lanes import LANES, filled, load, store


class Energy(NamedTuple):
    """What is fixed during the search. The last axis of the energies and trends is padded."""

    link_start: Ints
    link_other: Ints
    blocks: Singles  # link × the neighbour's slice × slice
    trends: Singles  # cluster × mode × slice
    trends_by_slice: Singles  # cluster × slice × mode
    clash_start: Ints
    clashes: Ints  # a slice, a neighbour, and its slice that would draw a border unit twice


@kernel
def sweep(
    clusters: Ints,
    held: Ints,
    drift: Singles,
    energy: Energy,
    cells: Cells,
    allowance: Singles,
    offset: Ints,
    cost: Singles,
) -> None:
    """Visit these clusters. `drift` is each slot's total of each trend; `cells` may be empty.

    `clusters` and `offset` are (M); `allowance` has K² entries beyond any offset. Writes `held` (n,
    K), `drift` (padded K, padded modes) and `cells`. `cost` (padded K, padded K) is scratch.
    """
    count, clashes = held.shape[1], energy.clashes
    for turn in range(len(clusters)):
        c = clusters[turn]
        _add_trends(c, held, energy.trends_by_slice, -1.0, drift)
        _price_trends(c, count, energy.trends, drift, cost)
        _add_pairs(c, held, energy, cost)
        if len(cells.gap):
            find_heirs(cells, c)
            if cells.weight[0]:
                add_cell_costs(cells, c, cost)
        for row in range(energy.clash_start[c], energy.clash_start[c + 1]):
            for slot in range(count):
                if held[clashes[row, 1], slot] == clashes[row, 2]:
                    cost[slot, clashes[row, 0]] = np.inf
        _swap(c, held, cost, allowance, offset[turn])
        if len(cells.gap):
            place(cells, c, held)
        _add_trends(c, held, energy.trends_by_slice, 1.0, drift)


@inner_kernel
def _add_trends(c: int, held: Ints, by_slice: Singles, sign: float, drift: Singles) -> None:
    """Put cluster c into `drift`, or with -1, take it out."""
    for slot in range(held.shape[1]):
        for mode in range(0, drift.shape[1], LANES):
            own = filled(sign) * load(by_slice, (c, held[c, slot], mode))
            store(drift, (slot, mode), load(drift, (slot, mode)) + own)


@inner_kernel
def _price_trends(c: int, count: int, trends: Singles, drift: Singles, cost: Singles) -> None:
    """Set the first `count` rows of `cost` to those of `drift @ trends[c]`."""
    # Four sums at a time keep the processor's adders busy.
    for slot in range(0, count, 4):
        for h in range(0, cost.shape[1], LANES):
            p = q = r = s = filled(0)
            for mode in range(trends.shape[1]):
                row = load(trends, (c, mode, h))
                p = p + filled(drift[slot, mode]) * row
                q = q + filled(drift[slot + 1, mode]) * row
                r = r + filled(drift[slot + 2, mode]) * row
                s = s + filled(drift[slot + 3, mode]) * row
            store(cost, (slot, h), p)
            store(cost, (slot + 1, h), q)
            store(cost, (slot + 2, h), r)
            store(cost, (slot + 3, h), s)


@inner_kernel
def _add_pairs(c: int, held: Ints, energy: Energy, cost: Singles) -> None:
    """Add to `cost` the energies of c's slices with the neighbours' that are in each slot."""
    for link in range(energy.link_start[c], energy.link_start[c + 1]):
        other = energy.link_other[link]
        for slot in range(held.shape[1]):
            g = held[other, slot]
            for h in range(0, cost.shape[1], LANES):
                store(cost, (slot, h), load(cost, (slot, h)) + load(energy.blocks, (link, g, h)))


@inner_kernel
def _swap(c: int, held: Ints, cost: Singles, allowance: Singles, at: int) -> None:
    """Offer every two slots a swap, which may cost up to the next random allowance (Metropolis).

    `cost` (padded K, padded K); `allowance` is read from `at` on. Writes row c of `held` (n, K).
    """
    count = held.shape[1]
    order, present = np.empty(count, np.uint32), np.empty(count, np.float32)
    for slot in range(count):
        order[slot] = held[c, slot]
        present[slot] = cost[slot, order[slot]]
    for a in range(count):
        mine, now = order[a], present[a]
        for b in range(a):
            into_a, into_b = cost[a, order[b]], cost[b, mine]
            if into_a + into_b - now - present[b] < allowance[np.uint32(at + b)]:
                mine, order[b], now, present[b] = order[b], mine, into_a, into_b
        order[a], present[a] = mine, now
        at += a
    for slot in range(count):
        held[c, slot] = order[slot]
