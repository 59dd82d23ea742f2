"""Assigning equal atoms to centres, equally many to each, at the least total squared distance.

Each centre has a price, and an atom prefers the least squared distance minus price. Surplus
atoms are passed to short clusters along cheapest chains of neighbours (successive shortest
paths), and the prices carry over to the next call, which then has little left to do.
"""

from typing import Any

import numpy as np

from geonmss.engine.arrays import Floats, Index, Indices, Ints
from geonmss.engine.geometry import squared_distance
from geonmss.engine.jit import inner_kernel, kernel

# Unsigned indices stay unsigned only beside unsigned numbers.
_ONE: Any = np.uint64(1)


def assign_equally(
    atoms: Floats, centres: Floats, links: tuple[Ints, Ints], label: Ints, price: Floats
) -> None:
    """Update `label` and `price` in place. `links` must connect all the centres."""
    _follow_prices(atoms, centres, *links, label, price)
    surplus = np.bincount(label, minlength=len(centres)) - len(atoms) // len(centres)
    start, neighbour = (part.astype(np.uint32) for part in links)
    _even_out(atoms, centres, start, neighbour, label, price, surplus)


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
