"""A sweep: each cluster in turn prices its slices at every height, then swaps them.

`held[c, slot]` is the slice of cluster c that is now in that slot, and `cost[slot, slice]` is
what one cluster's slice would add to the energy there, given all the other clusters.
"""

from typing import NamedTuple

import numpy as np

from geonmss.engine.anneal.cells import Cells, add_cell_costs, lift, place
from geonmss.engine.arrays import Ints, Singles
from geonmss.engine.jit import inner_kernel, kernel


class Energy(NamedTuple):
    """What is fixed during the search. The last axis of `blocks` and `trends` is padded."""

    link_start: Ints
    link_other: Ints
    blocks: Singles  # link × the neighbour's slice × slice
    trends: Singles  # cluster × mode × slice; the count of modes is a multiple of 4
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
) -> None:
    """Visit these clusters. `drift` is each slot's total of each trend; `cells` may be empty.

    `clusters` and `offset` are (M); `allowance` has K² entries beyond any offset. Writes `held` (n,
    K), `drift` (K, modes) and `cells`.
    """
    link_start, link_other, blocks, trends, clash_start, clashes = energy
    cost = np.empty((held.shape[1], blocks.shape[2]), np.float32)
    for turn in range(len(clusters)):
        c = clusters[turn]
        _price(c, held, link_start, link_other, blocks, trends, drift, cost)
        if len(cells.gap):
            lift(cells, c, held)
            add_cell_costs(cells, c, cost)
        for row in range(clash_start[c], clash_start[c + 1]):
            for slot in range(len(cost)):
                if held[clashes[row, 1], slot] == clashes[row, 2]:
                    cost[slot, clashes[row, 0]] = np.inf
        _swap(c, held, cost, allowance, offset[turn])
        if len(cells.gap):
            place(cells, c, held)
        for slot in range(len(cost)):
            for mode in range(trends.shape[1]):
                drift[slot, mode] += trends[c, mode, held[c, slot]]


@inner_kernel
def _price(
    c: int,
    held: Ints,
    link_start: Ints,
    link_other: Ints,
    blocks: Singles,
    trends: Singles,
    drift: Singles,
    cost: Singles,
) -> None:
    """Set `cost` from the pair energies and the trends, and take the cluster out of `drift`.

    `held` (n, K); the others are `Energy`'s. Writes `drift` (K, modes) and `cost` (K, padded K).
    """
    count, width = cost.shape
    for slot in range(count):
        for mode in range(trends.shape[1]):
            drift[slot, mode] -= trends[c, mode, held[c, slot]]
        for h in range(width):
            cost[slot, h] = 0
        # Rows are so short that starting a loop costs more than running it, so four share one.
        for m in range(0, trends.shape[1], 4):
            p, q, r, s = drift[slot, m], drift[slot, m + 1], drift[slot, m + 2], drift[slot, m + 3]
            for h in range(width):
                two = p * trends[c, m, h] + q * trends[c, m + 1, h]
                cost[slot, h] += two + (r * trends[c, m + 2, h] + s * trends[c, m + 3, h])
    for link in range(link_start[c], link_start[c + 1]):
        other = link_other[link]
        for slot in range(count):
            g = held[other, slot]
            for h in range(width):
                cost[slot, h] += blocks[link, g, h]


@inner_kernel
def _swap(c: int, held: Ints, cost: Singles, allowance: Singles, at: int) -> None:
    """Offer every two slots a swap, which may cost up to the next random allowance (Metropolis).

    `cost` (K, padded K); `allowance` is read from `at` on. Writes row c of `held` (n, K).
    """
    count = len(cost)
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
