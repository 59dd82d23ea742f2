"""Assigning equal atoms to centres, equally many to each, at the least total squared distance.

Each centre has a price, and an atom prefers the least squared distance minus price. Surplus
atoms are passed to short clusters along cheapest chains of neighbours (successive shortest
paths), and the prices carry over to the next call, which then has little left to do.
"""

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.geometry import squared_distance
from geonmss.engine.jit import kernel


def assign_equally(
    atoms: Floats, centres: Floats, links: tuple[Ints, Ints], label: Ints, price: Floats
) -> None:
    """Update `label` and `price` in place. `links` must connect all the centres."""
    _follow_prices(atoms, centres, *links, label, price)
    surplus = np.bincount(label, minlength=len(centres)) - len(atoms) // len(centres)
    _even_out(atoms, centres, *links, label, price, surplus)


@kernel
def _follow_prices(
    atoms: Floats, centres: Floats, start: Ints, neighbour: Ints, label: Ints, price: Floats
) -> None:
    """Walk each atom to the neighbouring centre that is cheapest for it.

    `atoms` (A, d), `centres` (n, d), `start` (n + 1), `neighbour` (links), `price` (n). Writes
    `label` (A).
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


@kernel
def _even_out(
    atoms: Floats,
    centres: Floats,
    start: Ints,
    neighbour: Ints,
    label: Ints,
    price: Floats,
    surplus: Ints,
) -> None:
    """Pass every surplus atom along its cheapest chain to a cluster that is short.

    Shapes are those of `_follow_prices`. Writes `label` (A), `price` (n) and `surplus` (n).
    """
    n = len(centres)
    head, following = np.empty(n, np.int64), np.empty(len(atoms), np.int64)
    stale, distance = np.empty(n, np.int64), np.empty(n)
    for k in range(n):
        head[k], stale[k], distance[k] = -1, 1, np.inf
    for atom in range(len(atoms)):
        following[atom], head[label[atom]] = head[label[atom]], atom
    # For each link, the atom that is cheapest to send along it, and what that costs.
    toll, traveller = np.empty(len(neighbour)), np.empty(len(neighbour), np.int64)
    came_from, came_by = np.empty(n, np.int64), np.empty(n, np.int64)
    reached = np.empty(n, np.int64)
    heap_key, heap_node = np.empty(len(neighbour) + 1), np.empty(len(neighbour) + 1, np.int64)
    for turn in range(n):
        # Scattered sources leave nearby shortfalls for the last of them; a sweep would not.
        source = turn * 1_000_003 % n
        while surplus[source] > 0:
            distance[source], reached[0], n_reached = 0.0, source, 1
            heap_key[0], heap_node[0], size = 0.0, source, 1
            k, far = source, 0.0
            while size:
                k, far = heap_node[0], heap_key[0]
                size -= 1
                _sift_down(heap_key, heap_node, size)
                if far > distance[k]:
                    continue
                if surplus[k] < 0:
                    break
                if stale[k]:
                    stale[k] = 0
                    _price_links(
                        atoms, centres, k, head, following, start, neighbour, toll, traveller
                    )
                for edge in range(start[k], start[k + 1]):
                    other = neighbour[edge]
                    further = far + max(toll[edge] + price[k] - price[other], 0.0)
                    if further < distance[other]:
                        if distance[other] == np.inf:
                            reached[n_reached] = other
                            n_reached += 1
                        distance[other], came_from[other], came_by[other] = further, k, edge
                        _sift_up(heap_key, heap_node, size, further, other)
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
                stale[k] = stale[giver] = 1
                k = giver


@kernel
def _price_links(
    atoms: Floats,
    centres: Floats,
    k: int,
    head: Ints,
    following: Ints,
    start: Ints,
    neighbour: Ints,
    toll: Floats,
    traveller: Ints,
) -> None:
    """Find the cheapest atom to send along each link of cluster k.

    `head` (n) and `following` (A) list each cluster's atoms. Writes `toll` and `traveller` (links).
    """
    for edge in range(start[k], start[k + 1]):
        toll[edge] = np.inf
    atom = head[k]
    while atom >= 0:
        own = squared_distance(atoms, atom, centres, k)
        for edge in range(start[k], start[k + 1]):
            cost = squared_distance(atoms, atom, centres, neighbour[edge]) - own
            cheaper = cost < toll[edge]
            traveller[edge] = atom if cheaper else traveller[edge]
            toll[edge] = cost if cheaper else toll[edge]
        atom = following[atom]


@kernel
def _sift_up(key: Floats, node: Ints, place: int, new_key: float, new_node: int) -> None:
    """Add an entry to a heap of `place` entries. Writes `key` and `node` (links + 1)."""
    while place and key[(place - 1) // 2] > new_key:
        parent = (place - 1) // 2
        key[place], node[place] = key[parent], node[parent]
        place = parent
    key[place], node[place] = new_key, new_node


@kernel
def _sift_down(key: Floats, node: Ints, size: int) -> None:
    """Put the entry at `size` in the root's stead. Writes `key` and `node` (links + 1)."""
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and key[child + 1] < key[child]
        if key[child] >= key[size]:
            break
        key[place], node[place] = key[child], node[child]
        place, child = child, 2 * child + 1
    key[place], node[place] = key[size], node[size]
