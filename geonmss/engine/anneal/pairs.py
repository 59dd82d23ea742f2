"""The energy of two slices at the same height: one K×K block for each link."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from geonmss.engine.anneal.slices import REACH, Links, Slices, row_width
from geonmss.engine.arrays import Floats, Ints, Singles, run_labels
from geonmss.engine.indices.moran import MoranWeights
from geonmss.engine.jit import kernel
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import run_in_chunks

# The weights of Moran's numerator, of its denominator, and of plain repulsion.
_NEIGHBOURS, _OVERLAP, _REPULSION = 1.0, 1.2, 0.7
# Moran's own weights are spelt out where they, and their products, are no more than this.
_MORAN_WEIGHTS, _MORAN_PRODUCTS = 500_000, 2.5e7
_RINGS, _STEPS = 128, 64
_MOST_TILED = 20_000_000


def pair_energy(xy: Floats, prob: Floats, stacks: Stacks, slices: Slices, links: Links) -> Singles:
    """Entry [link, g, h] is the energy of the neighbour's slice g with the cluster's slice h.

    Each term is scaled so that a site in an unspread sample would feel 1 of it.
    """
    count = slices.per_stack
    weights = (np.diff(stacks.start) ** 2).sum()
    exact = weights <= _MORAN_WEIGHTS and len(xy) * count**2 <= _MORAN_PRODUCTS
    blocks = _by_mass_between(slices, links, _profile(with_moran=not exact))
    if exact:
        moran = MoranWeights(xy, prob)
        lag = (moran.matrix() @ slices.contents.T).tocsr()
        neighbours = slices.contents @ lag
        overlap = lag.T.tocsr() @ (sparse.diags_array(moran.inverse_row_sum) @ lag)
        for weight, term in ((_NEIGHBOURS, neighbours + neighbours.T), (_OVERLAP, overlap)):
            if total := term.data.sum():
                _add(blocks, links, term * (weight * slices.n * count**2 / total))
    return blocks


def _add(blocks: Singles, links: Links, term: sparse.csr_array) -> None:
    count = blocks.shape[1]
    n = term.shape[0] // count
    # Where strata are intermixed, nearly every two clusters share a tile, and few have a link.
    step = max(_MOST_TILED // (n * count**2), 1)
    for first in range(0, n, step):
        tiles = term[first * count : (first + step) * count].tobsr(blocksize=(count, count))
        link = links.find(tiles.indices.astype(np.int64), first + run_labels(tiles.indptr))
        blocks[link[link >= 0], :, :count] += tiles.data[link >= 0]


def _profile(with_moran: bool) -> Singles:
    """Energy by the mass that is nearer to each of two slices than the other one is.

    Moran's two terms take the form that they have among many evenly scattered units.
    """
    mass = REACH * ((np.arange(_STEPS) + 0.5) / (_STEPS - 1)) ** 2
    between = np.sqrt(np.outer(mass, mass))
    energy = _REPULSION * 6 / REACH * np.maximum(1 - np.sqrt(between / REACH), 0) ** 2
    if with_moran:
        half = np.minimum(np.sqrt(between) / 2, 1)
        energy += _NEIGHBOURS * np.add.outer(1.0 * (mass < 1), 1.0 * (mass < 1)) / 2
        energy += _OVERLAP * 2 / np.pi * (np.arccos(half) - half * np.sqrt(1 - half**2))
    return energy.astype(np.float32)


def _by_mass_between(slices: Slices, links: Links, profile: Singles) -> Singles:
    count = slices.per_stack
    centre = np.ascontiguousarray(slices.centre.transpose(0, 2, 1), np.float32)
    steps = np.empty((len(links.other), count, count), np.uint8)
    mass = np.arange(int(REACH * count) + 1) / count
    step_of_count = np.minimum(np.sqrt(mass / REACH) * (_STEPS - 1), _STEPS - 1).astype(np.uint8)
    run_in_chunks(
        lambda low, high: _mass_steps(
            centre, links.start, links.other, step_of_count, low, high, steps
        ),
        slices.n,
        slices.n > 100,
    )
    blocks = np.zeros((len(steps), count, row_width(count)), np.float32)
    back = links.find(links.other, links.own)
    run_in_chunks(
        lambda low, high: _look_up(steps, back, profile, low, high, blocks),
        len(back),
        slices.n > 100,
    )
    return blocks


@kernel
def _mass_steps(
    centre: Singles,
    start: Ints,
    other: Ints,
    step_of_count: NDArray[np.uint8],
    low: int,
    high: int,
    steps: NDArray[np.uint8],
) -> None:
    """For [link, h, g], how many slices are nearer to h than the neighbour's g is, as a step.

    `centre` (n, d, K), `start` (n + 1), `other` (links), `step_of_count` (REACH·K + 1). Writes
    `steps` (links, K, K) for the clusters `low` to `high`.
    """
    count = centre.shape[2]
    tally, step = np.empty(_RINGS + 1, np.int64), np.empty(_RINGS + 1, np.uint8)
    for c in range(low, high):
        degree = start[c + 1] - start[c]
        gap, ring = (
            np.empty((degree + 1, count), np.float32),
            np.empty((degree + 1, count), np.uint32),
        )
        for h in range(count):
            widest = np.float32(1e-30)
            for k in range(degree + 1):
                b = other[start[c] + k] if k < degree else c
                for g in range(count):
                    gap[k, g] = 0
                for axis in range(centre.shape[1]):
                    here = centre[c, axis, h]
                    for g in range(count):
                        gap[k, g] += (centre[b, axis, g] - here) ** 2
                widest = max(widest, gap[k, 0])
            for r in range(_RINGS + 1):
                tally[r] = 0
            # Rings narrow toward the centre, so that a far island does not blur the near ones.
            scale = np.float32(1) / widest
            for k in range(degree + 1):
                for g in range(count):
                    fraction = min(np.sqrt(np.sqrt(gap[k, g] * scale)), np.float32(1))
                    ring[k, g] = np.int32(fraction * np.float32(_RINGS))
                for g in range(count):
                    tally[ring[k, g]] += 1
            inside = 0
            for r in range(_RINGS + 1):
                step[r] = step_of_count[min(inside + tally[r] // 2, len(step_of_count) - 1)]
                inside += tally[r]
            for k in range(degree):
                for g in range(count):
                    steps[start[c] + k, h, g] = step[ring[k, g]]


@kernel
def _look_up(
    steps: NDArray[np.uint8], back: Ints, profile: Singles, low: int, high: int, blocks: Singles
) -> None:
    """Turn the steps of the links `low` to `high` into energies.

    `steps` (links, K, K), `back` (links), `profile` (steps, steps). Writes `blocks` (links, K,
    padded K).
    """
    for link in range(low, high):
        for g in range(steps.shape[1]):
            for h in range(steps.shape[1]):
                blocks[link, g, h] = profile[steps[back[link], g, h], steps[link, h, g]]
