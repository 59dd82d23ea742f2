"""The `transport` solver: k-means on atoms of equal mass, with equally many in each cluster."""

from dataclasses import dataclass

import numpy as np

from geonmss.engine.arrays import Floats, Ints, group_means
from geonmss.engine.clustering.assignment import assign_equally
from geonmss.engine.clustering.bisection import equal_cells
from geonmss.engine.geometry import linked, nearest
from geonmss.engine.probabilities import all_equal
from geonmss.engine.threads import map_in_threads

_ATOMS_PER_CLUSTER = 32
# Small frames can afford more atoms, more rounds and several starts.
_SMALL_FRAME_ATOMS = 12_000
_ATOM_ROUNDS = 600_000
_FEWEST_ROUNDS, _MOST_ROUNDS, _QUICK_ROUNDS = 16, 40, 12
_MOST_STARTS = 8
_OVERSHOOT = 1.7
_SHAKE, _LIVELY = 0.35, 0.75


@dataclass(frozen=True)
class Preliminary:
    """Clusters of mass near 1: each unit's label, and each cluster's centre and price."""

    label: Ints
    centres: Floats
    price: Floats


def transport_clusters(
    xy: Floats, prob: Floats, n: int, rng: np.random.Generator, start: Floats | None, thorough: bool
) -> list[Preliminary]:
    """The clusters from each of several starts, the most compact first."""
    atom_of_unit, atoms = _atoms(xy, prob, n)
    rounds = int(np.clip(_ATOM_ROUNDS // len(atoms), _FEWEST_ROUNDS, _MOST_ROUNDS))
    rounds = rounds if thorough else _QUICK_ROUNDS
    if start is not None:
        fits = [_fit(atoms, nearest(start, atoms, 1)[:, 0], start, rounds, np.empty(0))]
    else:
        starts = np.clip(_ATOM_ROUNDS // (len(atoms) * rounds), 1, _MOST_STARTS if thorough else 1)
        # Every random number is drawn first, so the fits can share threads.
        shape = (int(_LIVELY * rounds), n, atoms.shape[1])
        guesses = [(_first_guess(atoms, n, rng), rng.standard_normal(shape)) for _ in range(starts)]
        fits = map_in_threads(lambda guess: _fit(atoms, *guess[0], rounds, guess[1]), guesses)
        fits.sort(key=lambda fit: ((atoms - fit.centres[fit.label]) ** 2).sum())
    return [Preliminary(fit.label[atom_of_unit], fit.centres, fit.price) for fit in fits]


def cluster_links(xy: Floats, label: Ints, centres: Floats, count: int = 8) -> tuple[Ints, Ints]:
    """Which clusters may trade points: those near a cluster's centre, or near its outliers."""
    n = len(centres)
    if n <= count:
        return linked(*np.divmod(np.arange(n * n), n), n)
    reach = ((xy - centres[label]) ** 2).sum(axis=1)
    furthest = np.zeros(n)
    np.maximum.at(furthest, label, reach)
    outlier = np.zeros(n, np.int64)
    at_rim = np.flatnonzero(reach == furthest[label])
    outlier[label[at_rim]] = at_rim
    # Linking each cluster to the next keeps distant islands connected.
    chain = np.minimum(np.arange(n) + 1, n - 1)
    others = np.column_stack(
        [nearest(centres, centres, count), nearest(centres, xy[outlier], 3), chain]
    )
    return linked(np.repeat(np.arange(n), others.shape[1]), others.ravel(), n)


def _atoms(xy: Floats, prob: Floats, n: int) -> tuple[Ints, Floats]:
    """Each unit's atom, and the atoms' positions. Their count is a multiple of n."""
    per_cluster = len(xy) / n
    interchangeable = per_cluster.is_integer() and all_equal(prob)
    if interchangeable and (per_cluster <= _ATOMS_PER_CLUSTER or len(xy) <= _SMALL_FRAME_ATOMS):
        count = len(xy)
    else:
        affordable = np.clip(_SMALL_FRAME_ATOMS // n, _ATOMS_PER_CLUSTER, 4 * _ATOMS_PER_CLUSTER)
        count = n * int(min(np.ceil(3 * per_cluster), affordable))
    return equal_cells(xy, prob, np.array([0, len(xy)]), np.array([count]))


def _first_guess(atoms: Floats, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Cells of equal mass, cut along randomly turned axes."""
    turn = np.linalg.qr(rng.standard_normal((atoms.shape[1],) * 2))[0]
    turned = np.einsum("ij,jk->ik", atoms, turn.round(6))
    label = equal_cells(turned, np.ones(len(atoms)), np.array([0, len(atoms)]), np.array([n]))[0]
    return label, group_means(atoms, label, n)


def _fit(atoms: Floats, label: Ints, centres: Floats, rounds: int, noise: Floats) -> Preliminary:
    """Lloyd's iteration. The rounds that have `noise` overshoot and shake to escape poor optima."""
    n = len(centres)
    label, price = label.copy(), np.zeros(n)
    lively = len(noise)
    for turn in range(rounds):
        if turn < 3 or turn % 3 == 0:
            links = cluster_links(atoms, label, centres)
        assign_equally(atoms, centres, links, label, price)
        means = group_means(atoms, label, n)
        if turn < lively:
            radius = np.sqrt(
                np.bincount(label, ((atoms - means[label]) ** 2).sum(axis=1)) * n / len(atoms)
            )
            shake = _SHAKE * (1 - turn / lively) * np.sqrt(n / len(atoms)) * 2
            means += (_OVERSHOOT - 1) * (means - centres)
            means += noise[turn] * (shake * radius[:, None])
        elif np.array_equal(means, centres):
            break
        if turn < rounds - 1:
            centres = means
    return Preliminary(label, centres, price)
