"""The Voronoi cells of every height's sample, kept up to date so that a move is priced exactly.

Each cell should hold probability 1 (the Voronoi index), and as many units, with the same centre,
as its site stands for (local balance).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geonmss.engine.anneal.slices import Links, Slices, padded
from geonmss.engine.arrays import Floats, Indices, Ints, Singles, offsets, run_labels, sort_labels
from geonmss.engine.indices.voronoi import balancing_variables
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.stacks import Stacks

_VORONOI, _BALANCE = 0.025, 0.018
# A small Voronoi index has little more to give, and most of a large one is the frame's doing.
_SMALL_VORONOI, _LARGE_VORONOI = 0.01, 0.04


class Cells(NamedTuple):
    """Atoms are units, or whole slices of a large frame. A claim is one cluster's on one atom."""

    claim_start: Ints  # by cluster
    claim_atom: Indices
    claim_cluster: Indices
    gap: Singles  # claim × slice: the squared distance
    least_gap: Singles
    rival_start: Ints  # by atom, into rival_claim
    rival_claim: Indices
    value: Singles  # atom × variable
    goal: Singles  # cluster × variable × slice
    owner: Indices  # slot × atom; cluster n is nobody
    owner_gap: Singles
    shortfall: Singles  # slot × cluster × variable: the goal less the cell's total
    weight: Singles  # by variable


NO_CELLS = Cells(
    claim_start=np.zeros(0, np.int64),
    claim_atom=np.zeros(0, np.uint32),
    claim_cluster=np.zeros(0, np.uint32),
    gap=np.zeros((0, 0), np.float32),
    least_gap=np.zeros(0, np.float32),
    rival_start=np.zeros(0, np.int64),
    rival_claim=np.zeros(0, np.uint32),
    value=np.zeros((0, 0), np.float32),
    goal=np.zeros((0, 0, 0), np.float32),
    owner=np.zeros((0, 0), np.uint32),
    owner_gap=np.zeros((0, 0), np.float32),
    shortfall=np.zeros((0, 0, 0), np.float32),
    weight=np.zeros(0, np.float32),
)


def filled_cells(
    xy: Floats, prob: Floats, stacks: Stacks, slices: Slices, links: Links, held: Ints
) -> Cells:
    """The cells of the samples in `held`."""
    n, count = slices.n, slices.per_stack
    value = np.column_stack([prob, balancing_variables(xy)])
    goal = slices.contents @ (value / np.maximum(prob, 1e-18)[:, None])
    if len(xy) > n * count:
        atoms, value = slices.centre.reshape(n * count, -1), goal / count
        home = np.repeat(np.arange(n), count)
    else:
        main = stacks.main_pieces()
        atoms, value, home = xy[stacks.unit[main]], value[stacks.unit[main]], stacks.stack[main]
        atoms, value, home = _split_ties(atoms, value, home)
    start, atom, gap = _claims(atoms, offsets(np.bincount(home, minlength=n)), slices, links)
    cells = Cells(
        start,
        atom.astype(np.uint32),
        run_labels(start).astype(np.uint32),
        padded(gap),
        gap.min(axis=1),
        offsets(np.bincount(atom, minlength=len(atoms))),
        sort_labels(atom).astype(np.uint32),
        value.astype(np.float32),
        padded(goal.reshape(n, count, -1).transpose(0, 2, 1)),
        np.full((count, len(atoms)), n, np.uint32),
        np.full((count, len(atoms)), np.inf, np.float32),
        np.zeros((count, n + 1, value.shape[1]), np.float32),
        np.zeros(value.shape[1], np.float32),
    )
    for c in range(n):
        place(cells, c, held)
    return cells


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
    squares = (cells.shortfall[:, :-1].astype(np.float64) ** 2).mean(axis=(0, 1))
    cells.weight[0] = _VORONOI / (min(squares[0], _LARGE_VORONOI) + _SMALL_VORONOI)
    cells.weight[1:] = _BALANCE / (squares[1:].sum() + 1e-12)


@inner_kernel
def lift(cells: Cells, c: int, held: Ints) -> None:
    """Take cluster c's site out of every sample, and hand its atoms to the next nearest.

    `held` (n, K). Writes the owners, their gaps and the shortfalls in `cells`.
    """
    atom_of, cluster_of, gap, value = cells.claim_atom, cells.claim_cluster, cells.gap, cells.value
    rival_start, rival_claim = cells.rival_start, cells.rival_claim
    owner, owner_gap, shortfall = cells.owner, cells.owner_gap, cells.shortfall
    first, last = cells.claim_start[c], cells.claim_start[c + 1]
    for slot in range(held.shape[1]):
        for claim in range(first, last):
            atom = atom_of[claim]
            if owner[slot, atom] != c:
                continue
            heir, least = np.uint32(len(held)), np.float32(np.inf)
            for k in range(rival_start[atom], rival_start[atom + 1]):
                rival = cluster_of[rival_claim[k]]
                distance = gap[rival_claim[k], np.uint32(held[rival, slot])]
                nearer = (distance < least) & (rival != c)
                heir, least = rival if nearer else heir, distance if nearer else least
            owner[slot, atom], owner_gap[slot, atom] = heir, least
            for v in range(value.shape[1]):
                shortfall[slot, heir, v] -= value[atom, v]


@kernel
def place(cells: Cells, c: int, held: Ints) -> None:
    """Put cluster c's site into every sample.

    `held` (n, K). Writes the owners, their gaps and the shortfalls in `cells`.
    """
    atom_of, gap, value = cells.claim_atom, cells.gap, cells.value
    owner, owner_gap, shortfall = cells.owner, cells.owner_gap, cells.shortfall
    first, last = cells.claim_start[c], cells.claim_start[c + 1]
    for slot in range(held.shape[1]):
        h = np.uint32(held[c, slot])
        for v in range(value.shape[1]):
            shortfall[slot, c, v] = cells.goal[c, v, h]
        for claim in range(first, last):
            atom = atom_of[claim]
            if gap[claim, h] < owner_gap[slot, atom]:
                for v in range(value.shape[1]):
                    shortfall[slot, owner[slot, atom], v] += value[atom, v]
                    shortfall[slot, c, v] -= value[atom, v]
                owner[slot, atom], owner_gap[slot, atom] = c, gap[claim, h]


@inner_kernel
def add_cell_costs(cells: Cells, c: int, cost: Singles) -> None:
    """Add to cost[slot, slice] what placing a lifted cluster's slice there does to the cells.

    Writes `cost` (K, padded K).
    """
    atom_of, gap, least_gap, value = cells.claim_atom, cells.gap, cells.least_gap, cells.value
    owner, owner_gap, shortfall, goal = cells.owner, cells.owner_gap, cells.shortfall, cells.goal
    first, last = cells.claim_start[c], cells.claim_start[c + 1]
    width, variables, nobody = cost.shape[1], value.shape[1], len(goal)
    losers = np.empty(min(nobody + 1, last - first), np.int64)
    taken, left = np.empty((len(losers), variables, width), np.float32), np.empty(width, np.float32)
    for slot in range(len(cost)):
        found = 0
        for claim in range(first, last):
            atom = atom_of[claim]
            to_beat = owner_gap[slot, atom]
            if least_gap[claim] >= to_beat:
                continue
            k = 0
            while k < found and losers[k] != owner[slot, atom]:
                k += 1
            if k == found:
                losers[k] = owner[slot, atom]
                found += 1
                for v in range(variables):
                    for h in range(width):
                        taken[k, v, h] = 0
            for v in range(variables):
                amount = value[atom, v]
                for h in range(width):
                    taken[k, v, h] += amount if gap[claim, h] < to_beat else np.float32(0)
        for v in range(variables):
            weight = cells.weight[v]
            for h in range(width):
                left[h] = goal[c, v, h]
            for k in range(found):
                harm = weight if losers[k] != nobody else np.float32(0)
                twice = shortfall[slot, losers[k], v] * np.float32(2)
                for h in range(width):
                    cost[slot, h] += harm * taken[k, v, h] * (twice + taken[k, v, h])
                    left[h] -= taken[k, v, h]
            for h in range(width):
                cost[slot, h] += weight * left[h] * left[h]
