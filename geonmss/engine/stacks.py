"""A design as bars in stacks (Algorithm 3): its samples, reserves and exact properties."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Bools, Floats, Ints, offsets, ranges, run_labels, sort_within
from geonmss.engine.streams import uniforms
from geonmss.errors import GeonmssError

# Heights are whole ticks, so that bars meet exactly and no rounding can repeat a site.
TICKS = 2**52
# A bar's edge within about 2e-13 of a slice's edge lies on it.
_SNAP_TICKS = 2**10
# Edges of different stacks within about 1e-12 of each other begin the same sample.
SLIVER_TICKS = 2**12
# Whose reserve a unit may still be, if not one stack's alone.
_ANY_STACK, _NO_STACK = -1, -2


@dataclass(frozen=True)
class Stacks:
    """n stacks of height 1. Each unit's bar is one piece, or two if it is a border unit.

    `unit` and `mass` list the pieces from the foot of the first stack to the top of the last,
    and `start` says where each stack begins. In an annealed design every stack is cut into
    equal slices, and `slots[i, s]` is the place that slice s of stack i was moved to.
    """

    unit: Ints
    mass: Floats
    start: Ints
    slots: Ints | None = None

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """The unsliced stacks of several designs, one after the other."""
        return cls(
            np.concatenate([part.unit for part in parts]),
            np.concatenate([part.mass for part in parts]),
            offsets(np.concatenate([np.diff(part.start) for part in parts])),
        )

    @property
    def n(self) -> int:
        return len(self.start) - 1

    @property
    def slices(self) -> int:
        return 1 if self.slots is None else self.slots.shape[1]

    @property
    def slice_ticks(self) -> int:
        return TICKS // self.slices

    @property
    def top(self) -> int:
        return self.slice_ticks * self.slices

    @cached_property
    def stack(self) -> Ints:
        """The stack that each piece lies in."""
        return run_labels(self.start)

    @cached_property
    def tails(self) -> Ints:
        """The pieces that top a stack and continue, as the next piece, at the next one's foot."""
        last = self.start[1:-1] - 1
        return last[self.unit[last] == self.unit[last + 1]]

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """Each piece's lower and upper tick, before any slice is moved."""
        high = np.rint(self.mass * self.top).astype(np.int64)
        counts, last = np.diff(self.start), self.start[1:] - 1
        # Border parts keep their exact length, since they must clear each other.
        floor, ceiling = np.zeros(self.n, np.int64), np.full(self.n, self.top)
        topped = self.stack[self.tails]
        ceiling[topped] = self._snapped(self.top - high[self.tails])
        floor[topped + 1] = np.minimum(self._snapped(high[self.tails + 1]), ceiling[topped + 1])
        # The running sum may wrap round; differences within a stack are exact all the same.
        np.cumsum(high, out=high)
        high -= np.repeat(np.append(0, high[last[:-1]]), counts)
        high += np.rint(high * np.repeat(self.top / high[last] - 1, counts)).astype(np.int64)
        np.clip(high, np.repeat(floor, counts), np.repeat(ceiling, counts), out=high)
        high[self.tails + 1] = floor[topped + 1]
        high[self.tails - 1] = ceiling[topped]
        high[last] = self.top
        low = np.roll(high, 1)
        low[self.start[:-1]] = 0
        return low, high

    def _snapped(self, ticks: Ints) -> Ints:
        nearest = (ticks + self.slice_ticks // 2) // self.slice_ticks * self.slice_ticks
        return np.where(np.abs(ticks - nearest) <= _SNAP_TICKS, nearest, ticks)

    def draw(self, height: float) -> Ints:
        """The sample at a height in [0, 1): one row position per stack."""
        slot, offset = divmod(min(int(height * self.top), self.top - 1), self.slice_ticks)
        source = np.zeros(self.n, np.int64)
        if self.slots is not None:
            source = np.argmax(self.slots == slot, axis=1)
        tick = np.repeat(source * self.slice_ticks + offset, np.diff(self.start))
        low, high = self.edges
        return self.unit[(low <= tick) & (tick < high)]

    def fragments(self, pieces: Ints | None = None) -> tuple[Ints, Ints, Ints, Ints]:
        """Pieces cut at the slices' edges: piece, slice, and the two ticks within the slice."""
        low, high = self.edges
        if pieces is not None:
            low, high = low[pieces], high[pieces]
        step = self.slice_ticks
        first = low // step
        counts = (high - 1) // step - first + 1
        counts[high <= low] = 0
        piece = np.repeat(np.arange(len(low)), counts)
        index = (first - offsets(counts)[:-1])[piece] + np.arange(len(piece))
        low, high, foot = low[piece], high[piece], index * step
        low -= foot
        high -= foot
        piece = piece if pieces is None else pieces[piece]
        return piece, index, np.maximum(low, 0, out=low), np.minimum(high, step, out=high)

    def tick_segments(self) -> tuple[Ints, Ints, Ints]:
        """Every stretch of height that selects a unit: its piece, lower and upper tick."""
        piece, index, low, high = self.fragments()
        if self.slots is None:
            return piece, low, high
        foot = self.slots[self.stack[piece], index] * self.slice_ticks
        return piece, foot + low, foot + high

    def segments(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Every stretch of height that selects a unit: its stack, unit, lower and upper end."""
        piece, low, high = self.tick_segments()
        return self.stack[piece], self.unit[piece], low / self.top, high / self.top

    def border_clashes(self) -> tuple[Ints, Ints, Ints]:
        """Slices that would select a border unit twice if they shared a slot.

        Returns a stack, a slice of it, and a slice of the next stack.
        """
        tail, tail_slice, tail_low, tail_high = self.fragments(self.tails)
        head, head_slice, head_low, head_high = self.fragments(self.tails + 1)
        first = np.searchsorted(head, tail + 1)
        counts = np.searchsorted(head, tail + 1, side="right") - first
        i, j = np.repeat(np.arange(len(tail)), counts), ranges(first, counts)
        # The margin keeps an arrangement valid when a file format rounds the probabilities.
        clash = (tail_low[i] < head_high[j] + 64) & (head_low[j] < tail_high[i])
        return self.stack[tail[i[clash]]], tail_slice[i[clash]], head_slice[j[clash]]

    def repeats_a_site(self) -> bool:
        """Whether some height selects a border unit in both of its stacks."""
        stack, below, above = self.border_clashes()
        if self.slots is None:
            return len(stack) > 0
        return bool((self.slots[stack, below] == self.slots[stack + 1, above]).any())

    def _sample_edges(self, low: Ints) -> tuple[Ints, Ints]:
        """The tick where each sample begins, and a tick that is inside it in every stack."""
        cuts = np.unique(low)
        wide = np.diff(cuts, append=self.top) > SLIVER_TICKS
        inside = cuts[wide]
        begin = np.append(0, cuts[1:][wide[:-1]])[: len(inside)]
        return begin, inside

    def support_size(self) -> int:
        """How many stretches of height select a sample: an upper bound on distinct samples."""
        return len(self._sample_edges(self.tick_segments()[1])[0])

    def support(self) -> tuple[Ints, Floats]:
        """Every distinct sample, as a row of positions in stack order, and its probability."""
        piece, low, _ = self.tick_segments()
        begin, inside = self._sample_edges(low)
        probability = np.diff(begin, append=self.top) / self.top
        bounds = np.searchsorted(piece, self.start)
        rows = np.empty((len(begin), self.n), np.int64)
        for i in range(self.n):
            order = bounds[i] + np.argsort(low[bounds[i] : bounds[i + 1]])
            found = order[np.searchsorted(low[order], inside, side="right") - 1]
            rows[:, i] = self.unit[piece[found]]
        if self.slots is None:
            return rows, probability
        # Different slots can hold the same sample.
        seen: dict[bytes, int] = {}
        first = np.array([seen.setdefault(np.sort(row).tobytes(), i) for i, row in enumerate(rows)])
        kept = np.unique(first)
        return rows[kept], np.bincount(first, probability)[kept]

    def on_rows(self, rows: Ints) -> Self:
        """The same stacks, in which unit u is now `rows[u]`."""
        return replace(self, unit=rows[self.unit])

    def pinned(self) -> Bools:
        """Which pieces belong to border units, and so stay first and last in their stacks."""
        pinned = np.zeros(len(self.unit), bool)
        pinned[self.tails] = pinned[self.tails + 1] = True
        return pinned

    def inner_pieces(self) -> Ints:
        """The pieces that are whole units."""
        return np.flatnonzero(~self.pinned())

    def reordered(self, inner: Ints, group: Ints) -> tuple["Stacks", Ints]:
        """Stacks with their inner pieces in this order, and each piece's zone, from 0.

        `group` numbers the zones of the inner pieces on from stack to stack. Border pieces count
        as part of their stack's first and last zone.
        """
        places = self.inner_pieces()
        order, zone = np.arange(len(self.unit)), np.zeros(len(self.unit), np.int64)
        order[places] = inner
        first = np.searchsorted(places, self.start)
        zone[places] = group - np.repeat(np.append(group, 0)[first[:-1]], np.diff(first))
        zone[self.tails] = zone[self.tails - 1]
        return Stacks(self.unit[order], self.mass[order], self.start), zone

    def _lesser_pieces(self) -> Ints:
        """The smaller piece of each border unit."""
        return self.tails + (self.mass[self.tails] >= self.mass[self.tails + 1])

    def main_pieces(self) -> Ints:
        """For each unit in the total order, the piece that holds most of it."""
        keep = np.ones(len(self.unit), bool)
        keep[self._lesser_pieces()] = False
        return np.flatnonzero(keep)

    def membership(self, n_units: int) -> tuple[Ints, Floats, Ints]:
        """Each unit's main stack, the share of it in another stack, and that stack (or -1)."""
        cluster, border_to = np.full(n_units, -1), np.full(n_units, -1)
        cluster[self.unit] = self.stack
        minor = self._lesser_pieces()
        major = 2 * self.tails + 1 - minor
        border = self.unit[minor]
        cluster[border], border_to[border] = self.stack[major], self.stack[minor]
        share = np.zeros(n_units)
        share[border] = self.mass[minor] / (self.mass[minor] + self.mass[major])
        return cluster, share, border_to


def draw_reserves(
    stacks: Stacks,
    sample: Ints,
    count: int,
    rng: np.random.Generator,
    apart: tuple[Floats, float] | None = None,
    taken: Ints | None = None,
) -> Ints:
    """Up to `count` more units per stack, each in proportion to its mass among those left.

    Returns n rows, padded with -1. No unit is used twice, and asking for more only adds to them.
    `apart` is the units' places, and a distance to keep from other stacks' sites and reserves.
    The units that are `taken` count as other stacks' sites.
    """
    # The first to finish an exponential race is a draw in proportion to mass; so is each next.
    with np.errstate(divide="ignore"):
        finish = -np.log1p(-uniforms(rng, len(stacks.unit))) / stacks.mass
    queue = stacks.unit[sort_within(stacks.stack, finish)]
    place = stacks.start[:-1].tolist()
    end = (
        stacks.start[:-1] + np.bincount(stacks.stack[stacks.mass > 0], minlength=stacks.n)
    ).tolist()
    taken = sample[:0] if taken is None else taken
    open_to = np.full(taken.max(initial=stacks.unit.max()) + 1, _ANY_STACK)
    tree = None if apart is None else cKDTree(apart[0][stacks.unit])

    def take(stack: int, unit: int) -> None:
        if apart is not None and tree is not None:
            near = stacks.unit[tree.query_ball_point(apart[0][unit], apart[1] * (1 - 1e-9))]
            open_to[near] = np.where(np.isin(open_to[near], (_ANY_STACK, stack)), stack, _NO_STACK)
        open_to[unit] = _NO_STACK

    for unit in taken.tolist():
        take(_NO_STACK, unit)
    for i, unit in enumerate(sample.tolist()):
        take(i, unit)
    reserves = np.full((stacks.n, min(count, int(np.diff(stacks.start).max()))), -1)
    for turn in range(reserves.shape[1]):
        for i in range(stacks.n):
            while place[i] < end[i] and open_to[queue[place[i]]] not in (_ANY_STACK, i):
                place[i] += 1
            if place[i] < end[i]:
                reserves[i, turn] = queue[place[i]]
                take(i, queue[place[i]])
    return reserves


# Bars that overlap by less than this only touch.
_SLIVER = 1e-12
_MOST_OVERLAPS = 30_000_000


def joint_matrix(stacks: Stacks, n_units: int) -> sparse.csr_array:
    """Return the length of height that each two units share, with π on the diagonal."""
    _, unit, low, high = stacks.segments()
    order = np.argsort(low, kind="stable")
    unit, low, high = unit[order], low[order], high[order]
    following = np.arange(1, len(low) + 1)
    counts = np.maximum(np.searchsorted(low, high - _SLIVER) - following, 0)
    if counts.sum() > _MOST_OVERLAPS:
        raise GeonmssError(
            f"This design has up to {counts.sum():,} pairs of units that can be drawn together, "
            f"and the limit is {_MOST_OVERLAPS:,}. design_variance gives an exact variance "
            "without listing them."
        )
    first, second = np.repeat(following - 1, counts), ranges(following, counts)
    shared = np.minimum(high[first], high[second]) - low[second]
    half = sparse.csr_array((shared, (unit[first], unit[second])), (n_units, n_units))
    return (half + half.T + sparse.diags_array(np.bincount(unit, high - low, n_units))).tocsr()


def entropy(stacks: Stacks) -> float:
    """Return -Σ p ln p over the distinct samples."""
    # A sample is known by the wrapping sum of its units' random tags.
    tags = np.random.default_rng(0).integers(2**63, size=stacks.unit.max() + 1)
    sample, _, length = _sums_by_height(stacks, tags)
    probability = np.bincount(np.unique(sample, return_inverse=True)[1], length)
    probability = probability[probability > _SLIVER]
    return float(abs(np.sum(probability * np.log(probability))))


def total_variance(stacks: Stacks, values: Floats) -> float:
    """Return the variance of Σ y/π over the design's samples."""
    prob = np.bincount(stacks.unit, stacks.mass, len(values))
    expanded = np.divide(values, prob, out=np.zeros(len(values)), where=prob > 0)
    # Every sample has n sites, so centring changes nothing but the rounding.
    errors, _, length = _sums_by_height(stacks, expanded - expanded @ prob / stacks.n)
    return float(length @ (errors - length @ errors) ** 2)


def heights_of(stacks: Stacks, rows: Ints) -> tuple[Floats, Floats]:
    """Return the two ends of each stretch of height that draws the sample `rows`."""
    in_sample = np.bincount(rows, minlength=stacks.unit.max() + 1)
    count, low, length = _sums_by_height(stacks, in_sample)
    whole = (count == stacks.n) & (length > _SLIVER)
    return low[whole], (low + length)[whole]


def _sums_by_height(stacks: Stacks, values: np.ndarray) -> tuple[np.ndarray, Floats, Floats]:
    """Return the sample's sum of `values` on each stretch of height, and its foot and length."""
    _, unit, low, high = stacks.segments()
    height = np.concatenate([high, low])
    order = np.argsort(height, kind="stable")
    sums = np.cumsum(np.concatenate([-values[unit], values[unit]])[order])
    length = np.diff(height[order])
    kept = np.flatnonzero(length > 0)
    return sums[kept], height[order[kept]], length[kept]
