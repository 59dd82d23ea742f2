"""The Voronoi cells of all K samples, which price the annealer's moves exactly.

Each cell should hold probability 1 (the Voronoi index), and as many units, with the same centre,
as its site stands for (local balance).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import Links, Slices, padded, zero_rows
from geonmss.engine.arrays import Floats, Indices, Ints, Singles, offsets, run_labels, sort_labels
from geonmss.engine.indices.voronoi import balancing_variables
from geonmss.engine.jit import inner_kernel
from geonmss.engine.lanes import LANES, filled, if_less, load, store
from geonmss.engine.stacks import Stacks

_VORONOI, _BALANCE = 0.025, 0.018
# A small Voronoi index has little more to give, and most of a large one is the frame's doing.
_SMALL_VORONOI, _LARGE_VORONOI = 0.01, 0.04
# A cell totals probability, units and two coordinates.
_VARIABLES = 4


class Cells(NamedTuple):
    """Atoms are units, or whole slices of a large frame. A claim is one cluster's on one atom.

    A last axis of slices or slots is padded, except in `placed`. Cluster n is nobody.
    """

    claim_start: Ints  # by cluster
    claim_atom: Indices
    claim_cluster: Indices
    gap: Singles  # claim × slice: the squared distance
    least_gap: Singles
    reach: Singles  # claim × slot: the gap of the slice that is there, or infinity before any is
    rival_start: Ints  # by atom, into rival_claim
    rival_claim: Indices
    value: Singles  # claim × variable: what its atom holds
    goal: Singles  # cluster × variable × slice
    placed: Ints  # cluster × slot: the slice that `reach` and `total` are for, or -1
    total: Singles  # slot × cluster × variable
    weight: Singles  # by variable
    # For each claim of the cluster in hand, and each slot: the nearest other site, and its gap.
    heir: Singles
    to_beat: Singles
    taken: Singles  # cluster × variable × slice: scratch


NO_CELLS = Cells(
    claim_start=np.zeros(0, np.int64),
    claim_atom=np.zeros(0, np.uint32),
    claim_cluster=np.zeros(0, np.uint32),
    gap=np.zeros((0, 0), np.float32),
    least_gap=np.zeros(0, np.float32),
    reach=np.zeros((0, 0), np.float32),
    rival_start=np.zeros(0, np.int64),
    rival_claim=np.zeros(0, np.uint32),
    value=np.zeros((0, 0), np.float32),
    goal=np.zeros((0, 0, 0), np.float32),
    placed=np.zeros((0, 0), np.int64),
    total=np.zeros((0, 0, 0), np.float32),
    weight=np.zeros(0, np.float32),
    heir=np.zeros((0, 0), np.float32),
    to_beat=np.zeros((0, 0), np.float32),
    taken=np.zeros((0, 0, 0), np.float32),
)


def empty_cells(xy: Floats, prob: Floats, stacks: Stacks, slices: Slices, links: Links) -> Cells:
    """Cells in which no site has been placed yet, and which weigh nothing."""
    n, count = slices.n, slices.per_stack
    value = np.column_stack([prob, balancing_variables(xy)])
    value = np.pad(value, [(0, 0), (0, _VARIABLES - value.shape[1])])  # A line has only one axis.
    goal = slices.contents @ (value / np.maximum(prob, 1e-18)[:, None])
    if len(xy) > n * count:
        atoms, value = slices.centre.reshape(n * count, -1), goal / count
        home = np.repeat(np.arange(n), count)
    else:
        main = stacks.main_pieces()
        # In a design that has grown, a unit has several.
        main = main[np.sort(np.unique(stacks.unit[main], return_index=True)[1])]
        atoms, value, home = xy[stacks.unit[main]], value[stacks.unit[main]], stacks.stack[main]
        atoms, value, home = _split_ties(atoms, value, home)
    start, atom, gap = _claims(atoms, offsets(np.bincount(home, minlength=n)), slices, links)
    rival_start, rival_claim = offsets(np.bincount(atom, minlength=len(atoms))), sort_labels(atom)
    # The earlier cluster wins a tie, so that an atom is always in one cell.
    rank = np.empty((len(atom), 1), np.float32)
    rank[rival_claim, 0] = np.arange(len(atom)) - rival_start[atom[rival_claim]]
    gap += (gap + np.float32(1e-20)) * (rank / 2**21)
    reach, most = zero_rows(*gap.shape), np.diff(start).max()
    reach.fill(np.inf)
    return Cells(
        claim_start=start,
        claim_atom=atom.astype(np.uint32),
        claim_cluster=run_labels(start).astype(np.uint32),
        gap=padded(gap),
        least_gap=gap.min(axis=1),
        reach=reach,
        rival_start=rival_start,
        rival_claim=rival_claim.astype(np.uint32),
        value=value.astype(np.float32)[atom],
        goal=padded(goal.reshape(n, count, -1).transpose(0, 2, 1)),
        placed=np.full((n, count), -1),
        total=np.zeros((count, n + 1, _VARIABLES), np.float32),
        weight=np.zeros(_VARIABLES, np.float32),
        heir=zero_rows(most, count),
        to_beat=zero_rows(most, count),
        taken=zero_rows(n + 1, _VARIABLES, count),
    )


def _split_ties(atoms: Floats, value: Floats, home: Ints) -> tuple[Floats, Floats, Ints]:
    """On a grid, halve each atom and nudge the halves apart, so that tied sites get one each."""
    near = cKDTree(atoms).query(atoms, k=[2, 3])[0]
    tied = (near[:, 0] > 0) & (near[:, 1] < near[:, 0] * (1 + 1e-5))
    if tied.mean() < 0.5:
        return atoms, value, home
    nudge = 1e-3 * near[:, :1] * 0.618 ** np.arange(atoms.shape[1])
    halves = np.stack([atoms - nudge, atoms + nudge], axis=1).reshape(-1, atoms.shape[1])
    return halves, np.repeat(value / 2, 2, axis=0), np.repeat(home, 2)


def _claims(atoms: Floats, start: Ints, slices: Slices, links: Links) -> tuple[Ints, Ints, Singles]:
    """The atoms that each cluster's site could be the nearest to, and their distances."""
    pools, gaps, settled = [], [], np.full(len(atoms), np.inf, np.float32)
    for c in range(slices.n):
        near = [c, *links.other[links.start[c] : links.start[c + 1]]]
        pool = np.concatenate([np.arange(start[b], start[b + 1]) for b in near])
        gap = cdist(slices.centre[c], atoms[pool], "sqeuclidean").astype(np.float32)
        settled[pool] = np.minimum(settled[pool], gap.max(axis=0))
        pools.append(pool)
        gaps.append(gap)
    kept = [gap.min(axis=0) <= settled[pool] for pool, gap in zip(pools, gaps, strict=True)]
    return (
        offsets(np.array([keep.sum() for keep in kept])),
        np.concatenate([pool[keep] for pool, keep in zip(pools, kept, strict=True)]),
        np.vstack([gap.T[keep] for gap, keep in zip(gaps, kept, strict=True)]),
    )


def reweigh(cells: Cells) -> None:
    """Weigh each index against its present level, so that equal ratios count alike on any frame.

    Local balance is lowered as a mean square. Its plain mean could be lowered further by putting
    all the rare units in the same few samples, and estimates would be much the worse for it.
    """
    goal = np.take_along_axis(cells.goal, cells.placed[:, None], axis=2).transpose(2, 0, 1)
    squares = ((goal - cells.total[:, :-1]).astype(np.float64) ** 2).mean(axis=(0, 1))
    cells.weight[0] = _VORONOI / (min(squares[0], _LARGE_VORONOI) + _SMALL_VORONOI)
    cells.weight[1:] = _BALANCE / (squares[1:].sum() + 1e-12)


@inner_kernel
def find_heirs(cells: Cells, c: int) -> None:
    """Find the site that each of c's atoms would go to without c's. Writes `heir` and `to_beat`."""
    reach, rival_claim, first = cells.reach, cells.rival_claim, cells.claim_start[c]
    for claim in range(first, cells.claim_start[c + 1]):
        atom = cells.claim_atom[claim]
        for slot in range(0, reach.shape[1], LANES):
            heir, least = filled(len(cells.goal)), filled(np.inf)
            for k in range(cells.rival_start[atom], cells.rival_start[atom + 1]):
                rival = rival_claim[np.uint32(k)]
                if rival != claim:
                    gap = load(reach, (rival, slot))
                    heir = if_less(gap, least, filled(cells.claim_cluster[rival]), heir)
                    least = if_less(gap, least, gap, least)
            store(cells.heir, (claim - first, slot), heir)
            store(cells.to_beat, (claim - first, slot), least)


@inner_kernel
def place(cells: Cells, c: int, held: Ints) -> None:
    """Move c's site to where `held` (n, K) has it, once its heirs are found.

    Writes `placed`, `reach` and `total` in `cells`.
    """
    reach, total, first = cells.reach, cells.total, cells.claim_start[c]
    for slot in range(held.shape[1]):
        h = np.uint32(held[c, slot])
        if cells.placed[c, slot] == h:
            continue
        cells.placed[c, slot] = h
        for own in range(cells.claim_start[c + 1] - first):
            claim, to_beat = np.uint32(first + own), cells.to_beat[own, slot]
            had, has = reach[claim, slot] < to_beat, cells.gap[claim, h] < to_beat
            reach[claim, slot] = cells.gap[claim, h]
            if has != had:
                heir, sign = np.uint32(cells.heir[own, slot]), np.float32(2 * has - 1)
                for v in range(_VARIABLES):
                    amount = sign * cells.value[claim, v]
                    total[slot, c, v] += amount
                    total[slot, heir, v] -= amount


@inner_kernel
def add_cell_costs(cells: Cells, c: int, cost: Singles) -> None:
    """Add to cost[slot, slice] what having c's slice there does to the cells, given its heirs.

    Writes `cost` (padded K, padded K).
    """
    gap, value, goal, taken, weight = cells.gap, cells.value, cells.goal, cells.taken, cells.weight
    first, last, nobody = cells.claim_start[c], cells.claim_start[c + 1], len(goal)
    within = np.empty((nobody + 1, last - first), np.uint32)
    losers, size = np.empty(nobody + 2, np.uint32), np.empty(nobody + 1, np.uint32)
    twice = np.empty(nobody + 1, np.float32)
    for k in range(len(size)):
        size[k] = 0
    for slot in range(len(cells.total)):
        # List the atoms that some slice would win, by the cluster that would lose them. Writing
        # always, and advancing or not, spares the processor a coin-toss branch.
        found = 0
        for own in range(last - first):
            loser = np.uint32(cells.heir[own, slot])
            is_open = cells.least_gap[np.uint32(first + own)] < cells.to_beat[own, slot]
            within[loser, size[loser]], losers[np.uint32(found)] = own, loser
            found += is_open & (size[loser] == 0)
            size[loser] += is_open
        # Total what each slice would take from each loser.
        for k in range(found):
            loser = losers[k]
            for h in range(0, gap.shape[1], LANES):
                p = q = r = s = filled(0)
                for i in range(size[loser]):
                    own = within[loser, i]
                    claim, to_beat = np.uint32(first + own), filled(cells.to_beat[own, slot])
                    row = load(gap, (claim, h))
                    p = if_less(row, to_beat, p + filled(value[claim, 0]), p)
                    q = if_less(row, to_beat, q + filled(value[claim, 1]), q)
                    r = if_less(row, to_beat, r + filled(value[claim, 2]), r)
                    s = if_less(row, to_beat, s + filled(value[claim, 3]), s)
                store(taken, (k, 0, h), p)
                store(taken, (k, 1, h), q)
                store(taken, (k, 2, h), r)
                store(taken, (k, 3, h), s)
            size[loser] = 0
        # Price the losers' squared shortfalls, from what they would be without c, and c's own.
        now = np.uint32(cells.placed[c, slot])
        for v in range(_VARIABLES):
            for k in range(found):
                loser = np.uint32(min(losers[k], nobody - 1))
                without = cells.total[slot, loser, v] + taken[k, v, now]
                twice[k] = 2 * (goal[loser, v, np.uint32(cells.placed[loser, slot])] - without)
            for h in range(0, gap.shape[1], LANES):
                left, harm = load(goal, (c, v, h)), filled(0)
                for k in range(found):
                    amount = load(taken, (k, v, h))
                    left = left - amount
                    if losers[k] != nobody:
                        harm = harm + amount * (filled(twice[k]) + amount)
                change = filled(weight[v]) * (harm + left * left)
                store(cost, (slot, h), load(cost, (slot, h)) + change)
