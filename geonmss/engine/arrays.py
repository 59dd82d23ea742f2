"""Array types, and small array helpers shared across the engine."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
# Unsigned, since compiled code checks every signed index for counting from the end.
Indices = NDArray[np.uint32]
Index = int | np.unsignedinteger
Bools = NDArray[np.bool_]


def offsets(counts: Ints) -> Ints:
    """Where each of several consecutive runs starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def run_labels(start: Ints) -> Ints:
    """For each element, the number of the run that it lies in."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def ranges(first: Ints, counts: Ints) -> Ints:
    """The ranges first[i] .. first[i] + counts[i], joined end to end."""
    start = offsets(counts)
    return np.arange(start[-1]) + np.repeat(first - start[:-1], counts)


def as_pairs(lists: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    """Each entry of several lists, such as a tree's neighbours, beside the number of its list."""
    owner = np.repeat(np.arange(len(lists)), [len(entries) for entries in lists])
    return owner, np.concatenate(lists).astype(np.int64)


def group_means(xy: Floats, group: Ints, count: int, weight: Floats | None = None) -> Floats:
    """The mean point of each group. An empty group's is the origin."""
    if weight is None:
        weight = np.ones(len(xy))
    total = np.bincount(group, weight, count)
    sums = [np.bincount(group, weight * axis, count) for axis in xy.T]
    return np.column_stack(sums) / np.where(total > 0, total, 1.0)[:, None]


def sort_within(group: Ints, key: Floats) -> Ints:
    """The order by group, and by key within each group. Ties keep their order."""
    order = np.argsort(key)
    # The quick sort leaves ties in an order that differs between machines.
    if not (key[order[1:]] > key[order[:-1]]).all():
        order = np.argsort(key, kind="stable")
    return order[sort_labels(group[order])]


def rough_sort(group: Ints, key: Floats) -> Ints:
    """As `sort_within`, and several times as quick, but only a key's leading digits count."""
    bits = len(key).bit_length()
    kept = min(63 - bits - int(group.max(initial=0)).bit_length(), 32)
    # A float's bits are in the order of its size, once a negative one's are turned round.
    digits = key.astype(np.float32).view(np.int32)
    digits ^= (digits >> 31) & (2**31 - 1)
    code = group << kept
    code += digits >> (32 - kept)
    # With its place in its last bits, each code is distinct, so every machine sorts them alike.
    code <<= bits
    code += np.arange(len(key))
    code.sort()
    code &= 2**bits - 1
    return code


def sort_labels(label: Ints) -> Ints:
    """A stable order by non-negative label."""
    # NumPy sorts 16-bit integers by radix, many times faster than wider ones.
    order = np.argsort(label.astype(np.uint16), kind="stable")
    for shift in range(16, int(label.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((label[order] >> shift).astype(np.uint16), kind="stable")]
    return order


def normalised(xy: Floats, like: Floats | None = None) -> Floats:
    """Coordinates scaled into the unit box of `like`, without the noise of their origin or unit."""
    like = xy if like is None else like
    corner = np.array([axis.min() for axis in like.T])
    extent = max(axis.max() - low for axis, low in zip(like.T, corner, strict=True)) or 1.0
    grain = 2.0**30
    scaled = np.empty(xy.shape)
    for axis, low in enumerate(corner):  # NumPy is slow along rows of two.
        np.subtract(xy[:, axis], low, out=scaled[:, axis])
    scaled *= grain / extent
    np.rint(scaled, out=scaled)
    scaled /= grain
    return scaled
