"""Ordering the units within slices, so that a large frame's samples are balanced at every height.

The search balances the slices' means. Where a slice holds many units, the one that is drawn still
differs from that mean. Reordering a slice's own units changes no bar's length and no slice.
"""

from dataclasses import replace

import numpy as np

from geonmss.engine.arrays import Bools, Floats, Ints, Singles
from geonmss.engine.jit import kernel
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import run_in_chunks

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
