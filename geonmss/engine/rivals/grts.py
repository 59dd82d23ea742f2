"""Generalized random tessellation stratified sampling (Stevens and Olsen, 2004).

A square over the frame is quartered again and again, the quarters of every cell are put in random
order, and the sample is drawn along the resulting line.

The 2004 paper draws systematically along the line. Here successive units contest their probability
instead (the ordered pivotal method), because that, and not the systematic draw, reproduces the
spread of spsurvey 5.5.1, the GRTS that agencies use. The systematic draw spreads better.
"""

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.jit import kernel
from geonmss.engine.rivals.pivotal import contest

LEVELS = 30


def draw_grts(xy: Floats, prob: Floats, rng: np.random.Generator) -> Ints:
    """Rows of one GRTS sample."""
    scaled = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1.0)
    address = np.minimum(scaled * 2**LEVELS, 2**LEVELS - 1).astype(np.int64)
    # Units that share the finest cell keep this random order.
    order = rng.permutation(len(prob))
    order_cells(address, order, rng)
    current = prob[order]
    _contest_in_order(current, rng)
    return order[current > 0.5]


@kernel
def _contest_in_order(prob: Floats, rng: np.random.Generator) -> None:
    """Let each unit contest with the one still undecided. Writes `prob` (N)."""
    holder = 0
    for unit in range(1, len(prob)):
        winner, loser = contest(prob, holder, unit, rng.random())
        holder = winner if prob[winner] < 1.0 else loser


@kernel
def order_cells(address: Ints, order: Ints, rng: np.random.Generator) -> None:
    """Sort `order` in place by hierarchically randomised address.

    `address` is (N, d). Writes `order` (N).
    """
    children = 1 << address.shape[1]
    shuffled, cursor = np.arange(children), np.empty(children, np.int64)
    child, spare = np.empty_like(order), np.empty_like(order)
    cells = [(0, len(order), LEVELS - 1)]
    while len(cells):
        low, high, bit = cells.pop()
        for k in range(children):
            j = int(rng.random() * (k + 1))
            shuffled[k], shuffled[j] = shuffled[j], shuffled[k]
            cursor[k] = 0
        for i in range(low, high):
            digit = 0
            for axis in range(address.shape[1]):
                digit = 2 * digit + ((address[order[i], axis] >> bit) & 1)
            child[i], spare[i] = shuffled[digit], order[i]
            cursor[child[i]] += 1
        start = low
        for k in range(children):
            members = cursor[k]
            if members > 1 and bit > 0:
                cells.append((start, start + members, bit - 1))
            cursor[k] = start
            start += members
        for i in range(low, high):
            order[cursor[child[i]]] = spare[i]
            cursor[child[i]] += 1
