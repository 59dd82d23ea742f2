"""The search: its set-up, its budget of work, and its cooling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil

import numpy as np

from geonmss.engine.anneal.cells import NO_CELLS, empty_cells, reweigh
from geonmss.engine.anneal.covariates import (
    Covariates,
    add_detail,
    covariate_modes,
    priorities,
    random_surface,
    slicing_space,
    trend_modes,
)
from geonmss.engine.anneal.pairs import Spacing, pair_energy
from geonmss.engine.anneal.slices import (
    Slices,
    cut_slices,
    link_clusters,
    order_for_slicing,
    order_within_slices,
    padded,
    row_width,
    slice_count,
    zero_rows,
)
from geonmss.engine.anneal.sweep import Energy, sweep
from geonmss.engine.arrays import Floats, Ints, normalised, offsets, sort_labels
from geonmss.engine.stacks import Stacks
from geonmss.engine.threads import map_in_threads

# Temperatures at the start and end of the sweeps on pairs alone, and of those with cells too.
_PAIRS_HOT, _PAIRS_COLD, _CELLS_HOT, _COLD = 0.3, 0.06, 0.1, 0.004
_SPACING_HOT = 3.0
_QUENCH = (0.1, 0.03, 0.01, 0.0)
# Work is counted in entries of the table of costs, n·K² to a sweep.
_PAIR_WORK, _FEWEST_PAIR_SWEEPS, _MOST_PAIR_SWEEPS = 1.6e7, 20, 130
_CELL_WORK, _FEWEST_CELL_SWEEPS, _MOST_CELL_SWEEPS = 2e6, 4, 45
# Where the work allows no more cell sweeps than this, setting the cells up is not worth it.
_TOO_FEW_CELL_SWEEPS = 1.6
_SPACING_EFFORT = 4
# An addition gets this share of a fresh design's work, in at most so many times its sweeps.
_ADDED_WORK, _MOST_ADDED_SWEEPS = 0.42, 1.2
_FEWEST_ADDED_PAIR_SWEEPS, _FEWEST_ADDED_CELL_SWEEPS = 15, 3
# The weight of a random surface's variance, and when that is the aim, its and the pairs' weights.
_SURFACE, _SURFACE_FIRST, _PAIRS_SECOND = 0.2, 1.0, 0.3
# An addition has fewer stacks to cancel the surface's error with, so that weighs more.
_SURFACE_ADDED = 0.5
# A balanced design has that aim too, up to this many sites. Beyond, it is too slow.
_MOST_FOR_VARIANCE = 300
# So has an addition of at most this many times the old sites. A larger one has no need of it.
_SMALL_ADDITION = 1.2
_ALLOWANCES = 2**14
_FEWEST_IN_HALVES = 400
# With more units than this to a slice, their order within it matters to the balance.
_CROWDED = 4


@dataclass(frozen=True)
class Annealed:
    """A design, each piece's zone, and the chance that two sites break the minimum distance."""

    stacks: Stacks
    zone: Ints
    interrupted: bool
    close_pair_chance: float


def anneal(
    xy: Floats,
    prob: Floats,
    clusters: Stacks,
    rng: np.random.Generator,
    *,
    zones: int = 4,
    effort: float = 1.0,
    apart: tuple[Floats, float] | None = None,
    for_variance: bool = False,
    covariates: Covariates | None = None,
    keep_going: Callable[[float], bool] = lambda done: True,
    fixed: Stacks | None = None,
) -> Annealed:
    """Slice the clusters' stacks, and permute the slices so that every height is well spread.

    `apart` is the units' places on the ground and a distance to keep there. `for_variance` puts
    a smooth variable's error before the indices. Every height is also balanced on any
    `covariates`. On Ctrl-C, or when `keep_going(fraction done)` is false, the search cools at once
    and returns. Any `fixed` stacks, whose slices must be unmoved, come first and stay as they are.
    They are part of `prob`, and the caller must keep them from selecting the clusters' units.
    """
    # Only units that can be drawn take part. Cluster by cluster, they are quickest to look up.
    rows = clusters.unit[clusters.main_pieces()] if fixed is None else np.flatnonzero(prob > 0)
    place = np.zeros(len(prob), np.int64)
    place[rows] = np.arange(len(rows))
    xy, prob, apart = xy.take(rows, axis=0), prob[rows], apart and (apart[0][rows], apart[1])
    clusters, fixed = clusters.on_rows(place), fixed and fixed.on_rows(place)
    covariates = covariates and covariates.on_rows(rows)
    xy = normalised(xy)
    movable = np.flatnonzero(np.diff(clusters.start) > 1)
    count = slice_count(prob, clusters.n) if len(movable) > 1 else 1
    count, first = (count, 0) if fixed is None else (fixed.slices, fixed.n)
    priority = np.zeros(0) if covariates is None else priorities(xy, covariates)
    # Units that are alike may lie far apart, and slices of them could keep no minimum distance.
    if covariates is None or apart:
        stacks, zone = order_for_slicing(xy, clusters, zones, count, rng)
    else:
        # One path runs through the whole cluster, and its zones are equal stretches of that.
        space = slicing_space(xy, clusters, covariates, priority)
        stacks = order_for_slicing(space, clusters, 1, count, rng)[0]
        zone = stacks.edges[0] // -(-stacks.top // zones)
        del space
    if fixed is not None:
        stacks, zone = Stacks.join([fixed, stacks]), np.append(0 * fixed.unit, zone)
    stacks = replace(stacks, slots=np.tile(np.arange(count), (stacks.n, 1)))
    interrupted, chance = False, 0.0
    if count > 1:
        spacing = None if apart is None else Spacing(apart[0], prob, stacks, apart[1])
        modes = None if covariates is None else partial(covariate_modes, covariates, priority)
        search = Search(xy, prob, stacks, first + movable, spacing, rng, for_variance, modes, first)
        interrupted = not search.run(effort, keep_going)
        slots = np.argsort(search.held, axis=1)
        chance = 0.0 if spacing is None else spacing.chance_of_close_pair(slots)
        stacks = replace(stacks, slots=slots)
        del search
        if covariates is not None and len(xy) > _CROWDED * stacks.n * count:
            free = np.ones(slots.shape, bool) if spacing is None else spacing.clear_slices(slots)
            free[:first] = False
            values = covariates.expanded(np.sqrt(priority))
            stacks, order = order_within_slices(stacks, values, free)
            zone = zone[order]
    return Annealed(stacks.on_rows(rows), zone, interrupted, chance)


class Search:
    """`held` is a valid design between any two sweeps, from the unmoved slices onward.

    The first `fixed` stacks belong to an earlier design.
    """

    def __init__(
        self,
        xy: Floats,
        prob: Floats,
        stacks: Stacks,
        movable: Ints,
        spacing: Spacing | None,
        rng: np.random.Generator,
        for_variance: bool = False,
        balance_modes: Callable[[Slices], Floats] | None = None,
        fixed: int = 0,
    ) -> None:
        self.fixed = fixed
        self.xy, self.prob, self.stacks, self.movable, self.rng = xy, prob, stacks, movable, rng
        self.spaced, self.balanced = spacing is not None, balance_modes is not None
        self.slices = cut_slices(xy, stacks)
        self.links = link_clusters(
            self.slices, None if spacing is None else spacing.near_clusters()
        )
        blocks = pair_energy(xy, prob, stacks, self.slices, self.links)
        wants_variance = self.balanced or len(movable) <= _SMALL_ADDITION * fixed
        for_variance = for_variance or (wants_variance and stacks.n <= _MOST_FOR_VARIANCE)
        weight = _SURFACE_ADDED if fixed else _SURFACE
        surface = random_surface(self.slices, _SURFACE_FIRST if for_variance else weight)
        if for_variance:
            blocks *= _PAIRS_SECOND
            add_detail(blocks, self.slices, self.links, surface, movable)
        if spacing is not None:
            spacing.penalise(blocks, self.links)
        more = [] if balance_modes is None else [balance_modes(self.slices)]
        trends = trend_modes(self.slices, prob, surface, *more)
        both = padded(trends), padded(trends.transpose(0, 2, 1))
        self.energy = Energy(self.links.start, self.links.other, blocks, *both, *_clashes(stacks))
        self.drift = padded(both[0].sum(axis=0).T)
        self.held = np.tile(np.arange(stacks.slices), (stacks.n, 1))
        self.cells = NO_CELLS
        # Drawn in single precision, these would differ between Linux and Windows.
        self.allowance = rng.standard_exponential(_ALLOWANCES + stacks.slices**2).astype(np.float32)

    def run(self, effort: float, keep_going: Callable[[float], bool]) -> bool:
        """Cool, and say whether the whole schedule was run."""
        pairs, cells = self._schedule(effort)
        # A sweep with cells takes about three times as long as one without.
        done = np.cumsum([0] + [1] * len(pairs) + [3] * len(cells))
        temperature = np.inf
        try:
            for turn, temperature in enumerate([*pairs, *cells]):
                if not keep_going(done[turn] / done[-1]):
                    break
                if turn == len(pairs):
                    self.fill_cells()
                if turn >= len(pairs):
                    reweigh(self.cells)
                self._sweep(temperature)
            else:
                return True
        except KeyboardInterrupt:
            pass
        for cooler in _QUENCH:
            self._sweep(min(cooler, temperature))
        return False

    def _schedule(self, effort: float) -> tuple[Floats, Floats]:
        """The temperatures of the sweeps on pairs alone, and then of those with cells."""
        count = slice_count(self.prob, self.stacks.n) if self.fixed else self.stacks.slices
        size: float = count * row_width(count) * (self.fixed + len(self.movable))
        own = self.energy.blocks[0].size * len(self.movable)
        share = min(_ADDED_WORK * size / own, _MOST_ADDED_SWEEPS)
        size *= max(1, (len(self.links.other) / self.stacks.n + 48) / 64)
        pairs = effort * np.clip(_PAIR_WORK / size, _FEWEST_PAIR_SWEEPS, _MOST_PAIR_SWEEPS)
        atoms = min(len(self.xy) / self.stacks.n, count)
        allowed = effort * min(_CELL_WORK / (size * (0.6 + atoms / 32)), _MOST_CELL_SWEEPS)
        # Beside covariates, the cells would double the time and lower no error.
        has_cells = allowed > _TOO_FEW_CELL_SWEEPS and not self.balanced
        cells = max(ceil(allowed), _FEWEST_CELL_SWEEPS) if has_cells else 0
        if self.fixed:
            pairs = max(share * pairs, effort * _FEWEST_ADDED_PAIR_SWEEPS)
            # In a large frame, setting up the fixed stacks' cells takes as long as two sweeps.
            set_up = 2 * (len(self.xy) > self.stacks.n * self.stacks.slices)
            cells = ceil(share * cells) - set_up
            cells = cells if cells >= _FEWEST_ADDED_CELL_SWEEPS else 0
        hot, pairs = (_SPACING_HOT, pairs * _SPACING_EFFORT) if self.spaced else (_PAIRS_HOT, pairs)
        return (
            np.geomspace(hot, _PAIRS_COLD if cells else _COLD, max(ceil(pairs), len(_QUENCH))),
            np.geomspace(_CELLS_HOT, _COLD, cells),
        )

    def fill_cells(self) -> None:
        """From now on, keep the Voronoi cells of every sample."""
        self.cells = empty_cells(self.xy, self.prob, self.stacks, self.slices, self.links)
        # A sweep that allows no swap just places the sites.
        self._visit([np.arange(self.stacks.n)], -np.inf)

    @cached_property
    def _regions(self) -> list[Ints]:
        """Two halves of the movable clusters that have no link between them, and the seam."""
        centres, links = self.slices.centre.mean(axis=1), self.links
        along = centres[:, np.ptp(centres, axis=0).argmax()]
        region = (along > np.median(along[self.movable])).astype(np.int64)
        region[links.own[region[links.own] > region[links.other]]] = 2
        return [self.movable[region[self.movable] == number] for number in range(3)]

    def _sweep(self, temperature: float) -> None:
        if len(self.movable) < _FEWEST_IN_HALVES or self.cells is not NO_CELLS:
            self._visit([self.movable], temperature)
        else:
            self._visit(self._regions[:2], temperature)
            self._visit(self._regions[2:], temperature)

    def _visit(self, regions: list[Ints], temperature: float) -> None:
        """Sweep the regions side by side. Each answers for its share of the trends' errors."""
        allowance = self.allowance * np.float32(temperature)
        offset = [self.rng.integers(_ALLOWANCES, size=len(own)) for own in regions]
        drift = [padded(self.drift / np.float32(len(regions))) for _ in regions]

        def visit(k: int) -> None:
            cost = zero_rows(len(self.drift), len(self.drift))
            state = self.held, drift[k], self.energy, self.cells
            sweep(regions[k], *state, allowance, offset[k], cost)

        map_in_threads(visit, range(len(regions)))
        self.drift = sum(drift[1:], drift[0])


def _clashes(stacks: Stacks) -> tuple[Ints, Ints]:
    """The border clashes, listed by cluster from both sides."""
    stack, below, above = stacks.border_clashes()
    own = np.concatenate([stack, stack + 1])
    rows = np.vstack(
        [np.column_stack([below, stack + 1, above]), np.column_stack([above, stack, below])]
    )
    return offsets(np.bincount(own, minlength=stacks.n)), rows[sort_labels(own)]
