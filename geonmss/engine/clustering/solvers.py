"""The two solvers for clusters of equal mass: `transport`, and the paper's `expanded`.

Each centre has a price, and an atom prefers the least squared distance minus price. Surplus
atoms are passed to short clusters along cheapest chains of neighbours (successive shortest
paths), and the prices carry over to the next call, which then has little left to do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geonmss.engine.arrays import Floats, Index, Indices, Ints, group_means
from geonmss.engine.clustering.bisection import equal_cells
from geonmss.engine.geometry import linked, nearest, squared_distance, squared_gaps
from geonmss.engine.jit import inner_kernel, kernel
from geonmss.engine.probabilities import all_equal
from geonmss.engine.threads import map_in_threads
from geonmss.errors import GeonmssError

# Unsigned indices stay unsigned only beside unsigned numbers.
_ONE: Any = np.uint64(1)


def assign_equally(
    atoms: Floats, centres: Floats, links: tuple[Indices, Indices], label: Ints, price: Floats
) -> None:
    """Update `label` and `price` in place. `links` must connect all the centres."""
    surplus = np.full(len(centres), -(len(atoms) // len(centres)))
    _follow_prices(atoms, centres, *links, label, price, surplus)
    _even_out(atoms, centres, *links, label, price, surplus)


@kernel
def _follow_prices(
    atoms: Floats,
    centres: Floats,
    start: Indices,
    neighbour: Indices,
    label: Ints,
    price: Floats,
    surplus: Ints,
) -> None:
    """Walk each atom to the neighbouring centre that is cheapest for it.

    `atoms` (A, 2), `centres` (n, 2), `start` (n + 1), `neighbour` (links), `price` (n). Writes
    `label` (A), and counts each atom into `surplus` (n).
    """
    for atom in range(len(atoms)):
        best = label[atom]
        least = squared_distance(atoms, atom, centres, best) - price[best]
        here = -1
        while best != here:
            here = best
            for edge in range(start[here], start[here + 1]):
                other = neighbour[edge]
                cost = squared_distance(atoms, atom, centres, other) - price[other]
                if cost < least - 1e-15:
                    best, least = other, cost
        label[atom] = best
        surplus[best] += 1


@kernel
def _even_out(
    atoms: Floats,
    centres: Floats,
    start: Indices,
    neighbour: Indices,
    label: Ints,
    price: Floats,
    surplus: Ints,
) -> None:
    """Pass every surplus atom along its cheapest chain to a cluster that is short.

    Shapes are those of `_follow_prices`. Writes `label` (A), `price` (n) and `surplus` (n).
    """
    n = len(centres)
    head, following = np.empty(n, np.int64), np.empty(len(atoms), np.int64)
    priced, distance = np.empty(n, np.uint32), np.empty(n)
    for cluster in range(n):
        head[cluster], priced[cluster], distance[cluster] = -1, 0, np.inf
    for atom in range(len(atoms)):
        following[atom], head[label[atom]] = head[label[atom]], atom
    # For each link, the atom that is cheapest to send along it, and what that costs.
    toll, traveller = np.empty(len(neighbour)), np.empty(len(neighbour), np.int64)
    came_from, came_by = np.empty(n, np.uint32), np.empty(n, np.uint32)
    reached = np.empty(n, np.uint32)
    heap_key, heap_node = np.empty(len(neighbour) + 1), np.empty(len(neighbour) + 1, np.uint32)
    for turn in range(n):
        # Scattered sources leave nearby shortfalls for the last of them; a sweep would not.
        source = np.uint32(turn * 1_000_003 % n)
        while surplus[source] > 0:
            distance[source], reached[0], n_reached = 0.0, source, 1
            heap_key[0], heap_node[0], size = 0.0, source, 1
            k, far = source, 0.0
            while size:
                k, far = heap_node[0], heap_key[0]
                size -= 1
                _sift_down(heap_key, heap_node, np.uint64(size))
                if far > distance[k]:
                    continue
                if surplus[k] < 0:
                    break
                own_price, is_priced, priced[k] = price[k], priced[k], 1
                for edge in range(start[k], start[k + np.uint32(1)]):
                    other = neighbour[edge]
                    if not is_priced:
                        toll[edge], traveller[edge] = _cheapest(
                            atoms, centres, k, other, head[k], following
                        )
                    further = far + max(toll[edge] + own_price - price[other], 0.0)
                    if further < distance[other]:
                        if distance[other] == np.inf:
                            reached[n_reached] = other
                            n_reached += 1
                        distance[other], came_from[other], came_by[other] = further, k, edge
                        _sift_up(heap_key, heap_node, np.uint64(size), further, other)
                        size += 1
            for i in range(n_reached):
                price[reached[i]] -= max(far - distance[reached[i]], 0.0)
                distance[reached[i]] = np.inf
            surplus[source] -= 1
            surplus[k] += 1
            while k != source:
                giver, atom = came_from[k], traveller[came_by[k]]
                if head[giver] == atom:
                    head[giver] = following[atom]
                else:
                    previous = head[giver]
                    while following[previous] != atom:
                        previous = following[previous]
                    following[previous] = following[atom]
                following[atom], head[k], label[atom] = head[k], atom, k
                # Only the links that this atom is, or was, the cheapest on change their toll.
                own = squared_distance(atoms, atom, centres, k)
                for edge in range(start[k], start[k + np.uint32(1)]):
                    cost = squared_distance(atoms, atom, centres, neighbour[edge]) - own
                    if cost <= toll[edge]:
                        toll[edge], traveller[edge] = cost, atom
                for edge in range(start[giver], start[giver + np.uint32(1)]):
                    if traveller[edge] == atom:
                        toll[edge], traveller[edge] = _cheapest(
                            atoms, centres, giver, neighbour[edge], head[giver], following
                        )
                k = giver


@inner_kernel
def _cheapest(
    atoms: Floats, centres: Floats, own: Index, other: Index, atom: int, following: Ints
) -> tuple[float, int]:
    """The least cost of sending one of a cluster's atoms to another cluster, and that atom.

    The atoms are `atom` and those that `following` (A) leads on to.
    """
    least, best = np.inf, -1
    while atom >= 0:
        at = np.uint32(atom)
        cost = squared_distance(atoms, at, centres, other) - squared_distance(
            atoms, at, centres, own
        )
        best, least = atom if cost < least else best, min(cost, least)
        atom = following[at]
    return least, best


@inner_kernel
def _sift_up(key: Floats, node: Indices, place: Index, new_key: float, new_node: int) -> None:
    """Add an entry to a heap of `place` entries. Writes `key` and `node` (links + 1)."""
    while place:
        parent = np.uint64(np.uint64(place - _ONE) >> _ONE)
        if key[parent] <= new_key:
            break
        key[place], node[place] = key[parent], node[parent]
        place = parent
    key[place], node[place] = new_key, new_node


@inner_kernel
def _sift_down(key: Floats, node: Indices, size: Index) -> None:
    """Put the entry at `size` in the root's stead. Writes `key` and `node` (links + 1)."""
    place, child, last = np.uint64(0), _ONE, key[size]
    while child < size:
        # The entry at `size` is no child, but were it chosen the loop would end all the same.
        child += np.uint64(key[child + _ONE] < key[child])
        if key[child] >= last:
            break
        key[place], node[place] = key[child], node[child]
        place, child = child, child + child + _ONE
    key[place], node[place] = last, node[size]


_ATOMS_PER_CLUSTER = 32
# Small frames can afford more atoms, more rounds and several starts.
_SMALL_FRAME_ATOMS = 12_000
_ATOM_ROUNDS = 600_000
_FEWEST_ROUNDS, _MOST_ROUNDS, _QUICK_ROUNDS = 16, 40, 12
_MOST_STARTS, _ISLANDS_APART = 8, 4
_MOST_IN_A_REGION = 500
_MOST_ALL_LINKED, _NEAR_CENTRE, _NEAR_OUTLIER = 20, 8, 3
_AT_REST = 1e-13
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
        labels = np.array([_first_guess(atoms, n, rng) for _ in range(starts)])
        noise = rng.standard_normal((int(_LIVELY * rounds), starts, n, 2))
        if starts == 1:
            fits = [_fit_by_regions(atoms, labels[0], rounds, noise[:, 0])]
        else:
            one, other = map_in_threads(
                lambda own: _fit_together(atoms, labels[own], rounds, noise[:, own]),
                np.array_split(np.arange(starts), 2),
            )
            fits = [*one, *other]
        fits.sort(key=lambda fit: squared_gaps(atoms, fit.centres, fit.label).sum())
    return [Preliminary(fit.label[atom_of_unit], fit.centres, fit.price) for fit in fits]


def _fit_together(atoms: Floats, labels: Ints, rounds: int, noise: Floats) -> list[Preliminary]:
    """Several starts as far-off islands of one frame, which spares Python a loop for each."""
    starts, n = noise.shape[1:3]
    shift = _ISLANDS_APART * np.arange(starts)[:, None, None] * [1.0, 0.0]
    islands, first = (atoms + shift).reshape(-1, 2), n * np.arange(starts)[:, None]
    label = (labels + first).ravel()
    fit = _fit_region(islands, label, rounds, noise.reshape(-1, starts * n, 2))
    label, centres = fit.label.reshape(starts, -1) - first, fit.centres.reshape(-1, n, 2) - shift
    return [Preliminary(*own) for own in zip(label, centres, fit.price.reshape(-1, n), strict=True)]


def _fit_by_regions(atoms: Floats, label: Ints, rounds: int, noise: Floats) -> Preliminary:
    """Many clusters are fitted in halves, side by side. A last round mends the seam."""
    n = noise.shape[1]
    if n <= _MOST_IN_A_REGION:
        return _fit_region(atoms, label, rounds, noise)
    # The first guess numbers its cells by halves too.
    early, half = label < n // 2, n // 2
    regions = [
        (atoms[early], label[early], rounds - 1, noise[:, :half]),
        (atoms[~early], label[~early] - half, rounds - 1, noise[:, half:]),
    ]
    one, other = map_in_threads(lambda region: _fit_region(*region), regions)
    label = np.empty_like(label)
    label[early], label[~early] = one.label, other.label + half
    centres = group_means(atoms, label, n)
    price = np.concatenate([fit.price - np.median(fit.price) for fit in (one, other)])
    assign_equally(atoms, centres, cluster_links(atoms, label, centres), label, price)
    return Preliminary(label, centres, price)


def _fit_region(atoms: Floats, label: Ints, rounds: int, noise: Floats) -> Preliminary:
    return _fit(atoms, label, group_means(atoms, label, noise.shape[1]), rounds, noise)


def cluster_links(xy: Floats, label: Ints, centres: Floats) -> tuple[Indices, Indices]:
    """Which clusters may trade points: those near a cluster's centre, or near its outliers."""
    n = len(centres)
    if n <= _MOST_ALL_LINKED:
        start, other = np.arange(n + 1) * (n - 1), np.nonzero(~np.eye(n, dtype=bool))[1]
    else:
        reach, furthest, outlier = squared_gaps(xy, centres, label), np.zeros(n), np.zeros(n, int)
        np.maximum.at(furthest, label, reach)
        at_rim = np.flatnonzero(reach == furthest[label])
        outlier[label[at_rim]] = at_rim
        near = nearest(centres, np.vstack([centres, xy[outlier]]), _NEAR_CENTRE)
        # Linking each cluster to the next keeps distant islands connected.
        chain = np.minimum(np.arange(n) + 1, n - 1)
        others = np.column_stack([near[:n], near[n:, :_NEAR_OUTLIER], chain])
        start, other = linked(np.repeat(np.arange(n), others.shape[1]), others.ravel(), n)
    return start.astype(np.uint32), other.astype(np.uint32)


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


def _first_guess(atoms: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Cells of equal mass, cut along randomly turned axes."""
    turn = np.linalg.qr(rng.standard_normal((atoms.shape[1],) * 2))[0]
    turned = np.einsum("ij,jk->ik", atoms, turn.round(6))
    return equal_cells(turned, np.ones(len(atoms)), np.array([0, len(atoms)]), np.array([n]))[0]


def _fit(atoms: Floats, label: Ints, centres: Floats, rounds: int, noise: Floats) -> Preliminary:
    """Lloyd's iteration. The rounds that have `noise` overshoot and shake to escape poor optima."""
    label, price, lively = label.copy(), np.zeros(len(centres)), len(noise)
    for turn in range(rounds):
        if turn < 2 or turn % 3 == 0:
            links = cluster_links(atoms, label, centres)
        assign_equally(atoms, centres, links, label, price)
        moments = np.zeros((len(centres), 3))
        _sum_moments(atoms, label, centres, moments)
        moments *= len(centres) / len(atoms)
        step = moments[:, :2]
        if turn < lively:
            radius = np.sqrt(np.abs(moments[:, 2] - step[:, 0] ** 2 - step[:, 1] ** 2))
            shake = _SHAKE * (1 - turn / lively) * np.sqrt(len(centres) / len(atoms)) * 2
            step = _OVERSHOOT * step + noise[turn] * (shake * radius[:, None])
        elif np.abs(step).max() < _AT_REST:
            break
        if turn < rounds - 1:
            centres = centres + step
    return Preliminary(label, centres, price)


@kernel
def _sum_moments(atoms: Floats, label: Ints, centres: Floats, moments: Floats) -> None:
    """Add to `moments` (n, 3) each atom's two offsets from its centre, and its squared distance."""
    for atom in range(len(atoms)):
        own = label[atom]
        x, y = atoms[atom, 0] - centres[own, 0], atoms[atom, 1] - centres[own, 1]
        moments[own, 0] += x
        moments[own, 1] += y
        moments[own, 2] += x * x + y * y


_COPIES_PER_UNIT = 5
# The flow problem has one arc per copy and cluster, and its time grows faster than they do.
_MOST_ARCS = 5_000_000
_MOST_COPIES = 100_000
# The solver rounds distances to thousandths, so it gets a large frame to work in.
_EXTENT = 1e3


def expanded_clusters(
    xy: Floats, prob: Floats, n: int, rng: np.random.Generator, start: Floats | None
) -> Preliminary:
    split = prob[0] if all_equal(prob) else prob.mean() / _COPIES_PER_UNIT
    source = np.repeat(np.arange(len(xy)), np.maximum(1, np.rint(prob / split).astype(np.int64)))
    if len(source) * n > _MOST_ARCS or len(source) > _MOST_COPIES:
        raise GeonmssError(
            f"The 'expanded' solver would take too long on {len(source):,} pseudo-copies in "
            f"{n:,} clusters. Use solver='transport', the default."
        )
    from k_means_constrained import KMeansConstrained

    model = KMeansConstrained(
        n_clusters=n,
        size_min=len(source) // n,
        size_max=-(-len(source) // n),
        init="k-means++" if start is None else start * _EXTENT,
        n_init=1,
        random_state=int(rng.integers(2**31)),
    )
    copy_label = model.fit_predict(xy[source] * _EXTENT).astype(np.int64)
    centres = group_means(xy[source], copy_label, n)
    # A unit goes where most of its copies went, and to the nearer centre on a tie.
    pairs, votes = np.unique(source * n + copy_label, return_counts=True)
    unit, cluster = np.divmod(pairs, n)
    order = np.lexsort((((xy[unit] - centres[cluster]) ** 2).sum(axis=1), -votes, unit))
    winners = order[np.searchsorted(unit[order], np.arange(len(xy)))]
    return Preliminary(cluster[winners], centres, np.zeros(n))
