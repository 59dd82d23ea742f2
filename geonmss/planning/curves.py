"""The margin of error against n, and the printed margin that most surveys stay within.

GRTS's curve is exact and cheap. Ours is that curve times a ratio, which a few designs measure.
Samples from those designs show how wide the printed interval is, and how much it varies.

For a stated assurance, many more surveys are analysed by `estimate` itself. A pilot's own error
multiplies what they show.
"""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri, stdtrit
from scipy.stats.mstats import hdquantiles

from geonmss.design.build import design_with_stacks
from geonmss.design.draw import draw_sites
from geonmss.design.population import define_population
from geonmss.engine.arrays import Floats, Ints, group_means
from geonmss.engine.estimators.variances import nearest_variance
from geonmss.engine.planning import grts_line, jackknife_error, line_variance
from geonmss.engine.stacks import Stacks, total_variance
from geonmss.errors import GeonmssError, silenced
from geonmss.estimation.totals import estimate, weighted_total
from geonmss.layers import schema
from geonmss.options.design import Method, Selection
from geonmss.planning.variable import PlanUnits, Variable
from geonmss.progress import Progress, counting

# The first design is built where the true error meets the margin, and the others at the best n.
BUILDS = 4
# Without a stated assurance, a plan aims for this one, by a normal law for the width's logarithm.
USUAL_ASSURANCE = 0.8
_PLAN_ERROR = 0.06  # The relative error of the usual width, which rests on a few designs.
USUAL_RATIO = 0.6
_LINES = 6
_DRAWS = 24
VALUE = "planned value"
_ROUND = np.outer(10 ** np.arange(8), [10, 15, 20, 30, 50, 70]).ravel() // 10


def round_sizes(marks: list[int], fewest: int, most: int) -> list[int]:
    """A table's sample sizes: the marks, and some round numbers about them."""
    low, high = max(min(marks) / 3, fewest), min(1.5 * max(marks), most)
    return sorted({*marks, *_ROUND[(low <= _ROUND) & (high >= _ROUND)].tolist()})


@dataclass(frozen=True)
class Goal:
    """`half_width` is that of the total. A relative margin is judged against each estimate."""

    half_width: float
    confidence: float
    statistic: str
    is_relative: bool


class Curves:
    """Half-widths for the total at any n from `fewest` to `most`."""

    def __init__(
        self,
        frame: gpd.GeoDataFrame,
        selection: Selection,
        method: Method,
        units: PlanUnits,
        variable: Variable,
        goal: Goal,
    ) -> None:
        self.frame, self.selection, self.method, self.units = frame, selection, method, units
        self.variable, self.goal = variable, goal
        self.z = float(ndtri((1 + goal.confidence) / 2))
        self.sd = np.sqrt(variable.noise)
        centred = variable.maps - units.extent @ variable.maps / units.extent.sum()
        # The mean's error is that of the total of the differences from it.
        self.maps = centred if goal.statistic == "mean" else variable.maps
        self.count = len(units.xy)
        pattern = (centred**2).mean(axis=1) * self.count / max(self.count - 1, 1)
        self.spread = units.mean(pattern + variable.noise)
        self.grid: dict[int, tuple[float, float]] = {}  # GRTS's variance from maps, and from noise
        self.built: list[tuple[int, float]] = []  # ours over GRTS's, from the maps
        self.widening: list[tuple[float, float]] = []  # `nearest`'s error, and the true one
        self.printing: list[tuple[float, float]] = []  # a printed half-width, and `nearest`'s
        self.scatter: list[float] = []  # the relative variance of a design's `nearest` margins

    @property
    def fewest(self) -> int:
        return min(self.grid)

    @property
    def most(self) -> int:
        return max(self.grid)

    def ours(self, n: int) -> float:
        pattern, noise = self._between(n)
        return self.z * float(np.sqrt(self._ratio(n) * pattern + noise))

    def grts(self, n: int) -> float:
        return self.z * float(np.sqrt(sum(self._between(n))))

    def simple_random(self, n: int) -> float:
        share = 1 / n - 1 / self.count
        return self.z * float(self.units.extent.sum() * np.sqrt(self.spread * share))

    def printed(self, n: int) -> float:
        factor = 1.0
        for pairs in (self.widening, self.printing):
            above, below = np.sum([(0, 0), *pairs], axis=0)
            factor *= above / below if below > 0 else 1.0
        return self.ours(n) / self.z * self._student(n) * factor

    def likely(self, n: int) -> float:
        """The printed half-width that most surveys stay within."""
        if self.scatter:
            variance = float(np.mean(self.scatter)) + _PLAN_ERROR**2
        else:
            variance = self._noise_scatter(n)
        if (pilot := self.variable.pilot) is not None:
            variance += jackknife_error(pilot.values, pilot.residuals, self.goal.is_relative) ** 2
        return self.printed(n) * float(np.exp(ndtri(USUAL_ASSURANCE) * np.sqrt(variance)))

    def probabilities(self, n: int) -> Floats:
        with silenced():  # The frame's own were given once.
            return define_population(self.frame, n, self.selection).prob[self.units.drawable]

    def design(self, n: int, rng: np.random.Generator) -> tuple[gpd.GeoDataFrame, Stacks]:
        return design_with_stacks(self.frame, n, self.selection, self.method, rng)

    def noise_variances(self, prob: Floats) -> Floats:
        """What each unit's noise adds to the variance, under any design."""
        return (self.sd * self.units.extent) ** 2 * (1 - prob) / prob

    def needed(self, curve: Callable[[int], float]) -> int | None:
        """The least n at which a curve meets the goal."""
        sizes = range(self.fewest, (self.count if curve == self.simple_random else self.most) + 1)
        place = bisect_left(sizes, True, key=lambda n: curve(n) <= self.goal.half_width)
        return sizes[place] if place < len(sizes) else None

    def best_size(self, curve: Callable[[int], float], rng: np.random.Generator) -> int:
        """The least n that meets the goal, or else the most that the allocation allows."""
        while (n := self.needed(curve)) is None:
            most = self.most
            with suppress(GeonmssError):
                self._add(self._doubled(most), self._lines(rng))
            if self.most == most:
                return most
        return n

    def extend_to(self, n: int, rng: np.random.Generator) -> None:
        """Fill in the curves as far as n, which the allocation must allow."""
        while self.most < n:
            self._add(min(self._doubled(self.most), n), self._lines(rng))

    def measure(self, rng: np.random.Generator, progress: Progress) -> None:
        """Fill in the curves around the n that meets the goal."""
        lines, negligible = self._lines(rng), (self.goal.half_width / self.z) ** 2
        with counting(BUILDS, "Planning", progress) as advance:
            self._fill_grid(lines, advance)
            for number in range(BUILDS):
                n = self.best_size(self.likely if number else self.ours, rng)
                pattern, noise = self._between(n)
                if pattern > 1e-6 * max(noise, negligible):
                    if number == 1:  # The first design's intervals only showed where to look.
                        self.widening, self.printing, self.scatter = [], [], []
                    with silenced():
                        self._build(n, rng)
                elif n not in self.grid:  # Without a pattern every design is alike.
                    self._add(n, lines)
                advance(1)
        self.best_size(self.likely, rng)

    def _doubled(self, n: int) -> int:
        """The n with twice the odds of a unit's being drawn."""
        return -(-2 * n * self.count // (self.count + n))

    def _noise_scatter(self, n: int) -> float:
        """The relative variance of the printed margin, for a variable with no pattern."""
        # Differences between neighbours have about two thirds of the usual degrees of freedom.
        variance = 0.75 / max(n - len(self.units.strata), 1)
        if self.goal.is_relative:
            variance += (self.goal.half_width / self.z / self._total) ** 2
        return variance

    @property
    def _total(self) -> float:
        return self.variable.mean * float(self.units.extent.sum())

    def _lines(self, rng: np.random.Generator) -> list[Ints]:
        units = self.units
        groups = [np.flatnonzero(units.stratum == h) for h in range(len(units.strata))]
        return [grts_line(units.xy, groups, rng) for _ in range(_LINES)]

    def _fill_grid(self, lines: list[Ints], advance: Callable[[int], None]) -> None:
        """Double n's odds from two sites a stratum, until every design is well past the goal."""
        n, refusals = min(max(4, 2 * len(self.units.strata)), self.count), {}
        while True:
            try:
                self._add(n, lines)
                is_past = max(self.grts(n), self.simple_random(n)) < 0.6 * self.goal.half_width
            except GeonmssError as refusal:  # An allocation may not allow so few, or so many.
                refusals[n], is_past = refusal, bool(self.grid)
            if is_past or n == self.count:
                break
            n = self._doubled(n)
            advance(0)
        if not self.grid:
            raise refusals[n]
        if too_few := [size for size in refusals if size < self.fewest]:
            self._add_toward(self.fewest, too_few[-1], lines)
        if n in refusals:
            self._add_toward(self.most, n, lines)

    def _add_toward(self, allowed: int, refused: int, lines: list[Ints]) -> None:
        while abs(refused - allowed) > 1:
            n = (allowed + refused) // 2
            try:
                self._add(n, lines)
                allowed = n
            except GeonmssError:
                refused = n

    def _add(self, n: int, lines: list[Ints]) -> None:
        prob = self.probabilities(n)
        weight = self.units.extent / prob
        # Lines and maps take turns, so that each is used and the cost is that of one map.
        turns = range(max(len(lines), self.maps.shape[1]))
        pairs = ((lines[i % len(lines)], self.maps[:, i % self.maps.shape[1]]) for i in turns)
        pattern = np.mean([line_variance(prob[line], (y * weight)[line]) for line, y in pairs])
        self.grid[n] = float(pattern), float(self.noise_variances(prob).sum())

    def _between(self, n: int) -> tuple[float, float]:
        """On these axes, simple random sampling is a straight line."""
        if n in self.grid or n == self.count:
            return self.grid.get(n, (0.0, 0.0))
        sizes = np.array(sorted(size for size in self.grid if size < self.count))
        odds, own = sizes / (self.count - sizes), n / (self.count - n)
        scaled = np.array([self.grid[size] for size in sizes]).T * odds
        pattern, noise = (np.interp(np.log(own), np.log(odds), row) / own for row in scaled)
        return float(pattern), float(noise)

    def _ratio(self, n: int) -> float:
        """A power of n, held flat beyond the designs, and shrunk toward a constant."""
        if not self.built:
            return USUAL_RATIO
        sizes, ratios = np.array(self.built).T
        centre = np.log(sizes).mean()
        x = np.log(sizes) - centre
        slope = x @ np.log(ratios + 1e-12) / (x @ x + 0.5)
        at = np.clip(np.log(n) - centre, x.min(), x.max())
        return float(np.mean(ratios * np.exp(slope * (at - x))))

    def _student(self, n: int) -> float:
        return float(stdtrit(max(n - len(self.units.strata), 1), (1 + self.goal.confidence) / 2))

    def _build(self, n: int, rng: np.random.Generator) -> None:
        design, stacks = self.design(n, rng)
        stacks = stacks.on_rows(np.cumsum(self.units.drawable) - 1)
        amounts = self.maps.T * self.units.extent
        variance = float(np.mean([total_variance(stacks, amount) for amount in amounts]))
        pattern, noise = self._between(n)
        self.built.append((n, variance / pattern))
        self._print(design, stacks, np.sqrt(variance + noise), rng)

    def _print(
        self, design: gpd.GeoDataFrame, stacks: Stacks, error: float, rng: np.random.Generator
    ) -> None:
        """Follow the cheap `nearest` over many samples, and what `estimate` makes of it on one."""
        units = self.units
        prob = design[schema.INCL_PROB].to_numpy()[units.drawable]
        apart = 2 * np.ptp(units.xy, axis=0).sum()

        def observe(rows: Ints) -> tuple[Floats, float, float]:
            """A sample's values, their `nearest` error, and the error that their total has."""
            surface = self.maps[:, rng.integers(self.maps.shape[1])]
            values = surface[rows] + self.sd[rows] * rng.standard_normal(len(rows))
            missed = values @ (units.extent[rows] / prob[rows]) - surface @ units.extent
            free = prob[rows] < 1
            z, rows = (values * units.extent[rows] / prob[rows])[free, None], rows[free]
            if len(rows) < 2:
                return values, 0.0, missed
            stratum = units.stratum[rows]
            z -= group_means(z, stratum, len(units.strata))[stratum]
            places = np.column_stack([units.xy[rows], apart * stratum])
            return values, float(np.sqrt(nearest_variance(places, z)[0])), missed

        heights = (np.arange(_DRAWS) + rng.random(_DRAWS)) / _DRAWS
        widths, errors = np.array([observe(stacks.draw(height))[1:] for height in heights]).T
        self.widening.append((widths.mean(), error))
        if self.goal.is_relative:
            widths = widths / np.maximum(np.abs(1 + errors / self._total), 0.1)
        if widths.any():
            self.scatter.append(widths.var() / widths.mean() ** 2)
        sites = draw_sites(design, rng=rng)
        values, nearest, _ = observe((np.cumsum(units.drawable) - 1)[sites[schema.UNIT_ID] - 1])
        sites = sites.drop(columns=schema.STATUS, errors="ignore").assign(**{VALUE: values})
        total = weighted_total(sites, VALUE, design=design, confidence=self.goal.confidence)
        if np.isfinite(half := (total["upper"] - total["lower"]) / 2):
            self.printing.append((half, nearest * self._student(len(sites))))


# Each design is built at the best n so far. The first ones only find the neighbourhood.
_DESIGNS, _ROUGH_DESIGNS = 8, 2
_SURVEYS, _ROUGH_SURVEYS = 28, 12
_PILOT_DRAWS = 4000


def assured_curve(
    curves: Curves, assurance: float, rng: np.random.Generator, progress: Progress
) -> Callable[[int], float]:
    """The total's half-width that this share of surveys of n sites stay within."""
    factor, ratios = 1.2, np.zeros(0)

    def assured(n: int) -> float:
        return factor * curves.printed(n)

    with counting(_DESIGNS, "Simulating surveys", progress) as advance, silenced():
        for number in range(_DESIGNS):
            n = min(curves.best_size(assured, rng), curves.count - 1)
            if not curves.printed(n) > 0:  # Nothing varies.
                break
            design, _ = curves.design(n, rng)
            draws = range(_ROUGH_SURVEYS if number < _ROUGH_DESIGNS else _SURVEYS)
            widths = np.array([_half_width(design, curves, rng) for _ in draws])
            earlier = ratios if number != _ROUGH_DESIGNS else ratios[:0]
            ratios = np.append(earlier, np.clip(widths / curves.printed(n), 1e-3, 1e3))
            factor = _quantile(ratios, curves, n, assurance, rng)
            advance(1)
    curves.best_size(assured, rng)
    return assured


def _half_width(design: gpd.GeoDataFrame, curves: Curves, rng: np.random.Generator) -> float:
    """One survey's printed half-width, on the scale of the goal's."""
    variable, goal = curves.variable, curves.goal
    sites = draw_sites(design, rng=rng).drop(columns=schema.STATUS, errors="ignore")
    rows = (np.cumsum(curves.units.drawable) - 1)[sites[schema.UNIT_ID] - 1]
    values = variable.maps[rows, rng.integers(variable.maps.shape[1])]
    if variable.is_share and variable.pilot is None:
        values = (rng.random(len(rows)) < values).astype(np.int64)
    else:
        values = values + curves.sd[rows] * rng.standard_normal(len(rows))
    sites[VALUE] = values
    options: dict[str, Any] = {"design": design, "confidence": goal.confidence}
    if goal.statistic == "total":
        found, _, lower, upper = weighted_total(sites, VALUE, **options)
    else:
        found, _, lower, upper = estimate(sites, VALUE, **options).loc["mean"]
    extent = float(curves.units.extent.sum())
    if goal.is_relative:
        scale = abs(variable.mean * extent / found) if found else np.inf
    else:
        scale = extent if goal.statistic == "mean" else 1.0
    return float((upper - lower) / 2 * scale) if upper >= lower else np.inf


def _quantile(
    ratios: Floats, curves: Curves, n: int, assurance: float, rng: np.random.Generator
) -> float:
    """The multiple of the usual half-width that this share of surveys stay within."""
    if (pilot := curves.variable.pilot) is None:
        # Harrell and Davis's smooth quantile is steadier than one order statistic.
        return float(np.exp(hdquantiles(np.log(np.nan_to_num(ratios, nan=1e3)), assurance)[0]))
    # The error of a spread sample follows the variogram at the distance from a unit to its site.
    xy = curves.units.xy
    distances, _ = cKDTree(rng.choice(xy, n, replace=False)).query(rng.choice(xy, 500))
    semivariances = pilot.variogram.semivariances(float(distances.mean())).ravel()
    posterior = pilot.variogram.posterior.ravel()
    roughness = rng.choice(semivariances, _PILOT_DRAWS, p=posterior) / (posterior @ semivariances)
    error = jackknife_error(pilot.values, pilot.residuals, curves.goal.is_relative)
    level = np.exp(error * rng.standard_t(len(pilot.values) - 1, _PILOT_DRAWS))
    surveys = rng.choice(np.nan_to_num(ratios, nan=1e3), _PILOT_DRAWS)
    return float(np.quantile(surveys * np.sqrt(roughness) * level, assurance))
