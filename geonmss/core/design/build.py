"""Building balanced clusters and designs from a frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np

from geonmss.core.design.balance import BalanceOn, with_balance
from geonmss.core.design.columns import with_cluster_columns, with_design_columns
from geonmss.core.design.methods import OPTIONS, Method
from geonmss.core.design.population import Population, define_population
from geonmss.core.design.selection import ByStratum, Selection
from geonmss.core.design.strata import SampleSize
from geonmss.engine.arrays import Floats
from geonmss.engine.clustering.balance import SOLVERS, balanced_clustering
from geonmss.engine.stacks import Stacks
from geonmss.engine.streams import Seed, stream
from geonmss.errors import require_choice, warn
from geonmss.progress import Progress


def balanced_clusters(
    frame: gpd.GeoDataFrame,
    n: int,
    *,
    size: str | None = None,
    probabilities: str | None = None,
    solver: str = "transport",
    rng: Seed | None = None,
) -> gpd.GeoDataFrame:
    """Split a frame into n compact clusters along a path, each with probability mass 1.

    Consecutive clusters share at most one border unit. This is Algorithm 1 of Panahbehagh,
    Mohebbi and HosseiniNasab, *Intelligent n-Means Spatial Sampling* (arXiv:2510.24183).

    Parameters
    ----------
    frame, n
        The units, and the number of clusters.
    size, probabilities, solver, rng
        As for `build_design`.

    Returns
    -------
    The frame with `unit_id`, `incl_prob`, `cluster`, `border_share` and `border_to`.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> gn.balanced_clusters(frame, 5, rng=1).groupby("cluster").size().tolist()
    [31, 31, 31, 31, 31]
    """
    require_choice("solver", solver, SOLVERS)
    random = stream(rng, "design")
    population = define_population(frame, n, Selection(size=size, probabilities=probabilities))
    return with_cluster_columns(
        population.frame, _cluster(population, population.xy, solver, random)
    )


def build_design(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    size: str | None = None,
    probabilities: str | None = None,
    rate_by: str | None = None,
    rates: Mapping[Any, float] | None = None,
    strata: str | Sequence[str] | None = None,
    quantiles: int | None = None,
    breaks: Sequence[float] | None = None,
    allocation: str = "proportional",
    std_dev: ByStratum | None = None,
    costs: ByStratum | None = None,
    min_per_stratum: int | None = None,
    legacy: str | gpd.GeoDataFrame | None = None,
    pool: bool = False,
    method: str = "anneal",
    min_distance: float | None = None,
    spread_on: str | Sequence[str] | None = None,
    balance_on: BalanceOn | None = None,
    effort: float | None = None,
    time_limit: float | None = None,
    zones: int = 4,
    zone_order: str | None = None,
    unit_order: str | None = None,
    guide: str | None = None,
    iterations: int | None = None,
    target: float | None = None,
    history: list[Any] | None = None,
    solver: str = "transport",
    progress: Progress = None,
    rng: Seed | None = None,
) -> gpd.GeoDataFrame:
    """Build a design whose every sample has n well-spread sites, one per cluster.

    Only `n` and the options from `size` to `pool` bear on the inclusion probabilities.

    Parameters
    ----------
    frame
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n
        The sample size: one total, or with `strata` a mapping from stratum to size, or the name
        of a column that holds each stratum's size.
    size
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. The default is `unit_size` if the frame has it, and otherwise equal.
    probabilities
        Instead of `size`, a column of probabilities that sum to n.
    rate_by, rates
        A column of categories, and their relative rates, such as `{"bog": 3}`. They multiply the
        size. A category that is not named has rate 1.
    strata
        A column whose every value is sampled separately, or several columns to cross.
    quantiles, breaks
        Cut a numeric `strata` column into this many classes of equal extent, or at these values.
    allocation
        How one total is shared among strata: "proportional" to their sizes, "equal", or
        "optimal" (Neyman), in proportion to extent times `std_dev` over the root of `costs`.
    std_dev, costs
        For "optimal", a mapping from stratum to number, or a column. Each stratum takes the
        standard deviation of the `std_dev` column, and the mean of the `costs` column.
    min_per_stratum
        The fewest sites that a stratum's share of the total may be.
    legacy
        A flag column, or a layer, of sites that are certain to be drawn. They count toward n.
        An earlier survey's sites or filled sheet gives those that were sampled, with their names.
    pool
        The `legacy` layer is a probability sample of the same population. Keep its weights as
        `legacy_wgt`, so that estimates use both samples.
    method
        "anneal", or the paper's "gms" or "nms".
    min_distance
        Metres to keep between sites that are not certain. If the annealer cannot, a warning
        gives the exact probability of a close pair.
    spread_on
        Numeric columns to spread over, standardised, together with location.
    balance_on
        Columns of numbers or classes whose means and distributions every sample should reproduce.
    effort
        The search's budget of work, as a multiple of the default.
    time_limit
        Seconds after which the search returns its best design so far, as it does on Ctrl-C.
        A search that is cut short cannot be repeated from its seed.
    zones
        Zones per cluster.
    zone_order, unit_order
        For "nms" and "gms", the rules that rank zones and units: "polar" (the default),
        "horizontal", "vertical", "random", "radial", "diagonal", "centroid", "max" or "hilbert".
    guide
        What the search lowers. For "anneal", "variance" trades a little evenness for a smaller
        error on smooth variables. For "gms": "moran" (the default), another of the four indices,
        or "moran+voronoi".
    iterations, target, history
        For "gms": the iteration limit, a score to stop at, and a list that receives the edits
        that led to the best design.
    solver
        "transport", or the paper's much slower "expanded".
    progress
        Whether to show a bar (by default, on a terminal), or a function of a step's name and its
        fraction done, which cancels by returning False.
    rng
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    The frame with the design's columns, which hold all that `draw_sites` needs.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> design = gn.build_design(frame, 15, size="copper", rng=1)
    >>> len(design), round(float(design["incl_prob"].sum()), 9)
    (155, 15.0)
    """
    require_choice("method", method, OPTIONS)
    selection = Selection(
        size=size,
        probabilities=probabilities,
        rate_by=rate_by,
        rates=rates,
        strata=strata,
        quantiles=quantiles,
        breaks=breaks,
        allocation=allocation,
        std_dev=std_dev,
        costs=costs,
        min_per_stratum=min_per_stratum,
        legacy=legacy,
        pool=pool,
    )
    spreading = Method(
        name=method,
        min_distance=min_distance,
        spread_on=spread_on,
        balance_on=balance_on,
        effort=effort,
        time_limit=time_limit,
        zones=zones,
        zone_order=zone_order,
        unit_order=unit_order,
        guide=guide,
        iterations=iterations,
        target=target,
        history=history,
        solver=solver,
        progress=progress,
    )
    return design_with_stacks(frame, n, selection, spreading, rng)[0]


def design_with_stacks(
    frame: gpd.GeoDataFrame, n: SampleSize, selection: Selection, method: Method, rng: Seed | None
) -> tuple[gpd.GeoDataFrame, Stacks]:
    """The design, and the stacks that its columns hold."""
    random = stream(rng, "design")
    population = define_population(frame, n, selection)
    space = spreading_space(population, frame, method.spread_on)
    design, covariates = with_balance(population, frame, method.balance_on)
    clusters = _cluster(population, space, method.solver, random)
    stacks, zone = method.arrange(population, space, clusters, covariates, random)
    return with_design_columns(design, stacks, zone), stacks


def spreading_space(
    population: Population, frame: gpd.GeoDataFrame, spread_on: str | Sequence[str] | None
) -> Floats:
    """The coordinates to spread over: each attribute weighs as much as one axis of the map."""
    names = [] if spread_on is None else [spread_on] if isinstance(spread_on, str) else spread_on
    if not len(names):
        return population.xy
    free = (population.prob > 0) & (population.prob < 1)
    if not free.any():
        return population.xy
    axes = [population.xy - population.xy[free].mean(axis=0)]
    scale = np.sqrt(population.xy[free].var(axis=0).mean()) or 1.0
    for name in names:
        values = population.numbers(frame, name, "spread_on", free)
        if not np.ptp(values[free]):
            warn(f"Column {name!r} is the same for every unit, so there is nothing to spread on.")
            continue
        axes.append(np.nan_to_num((values - values[free].mean()) * (scale / values[free].std())))
    return np.column_stack(axes)


def _cluster(
    population: Population, space: Floats, solver: str, rng: np.random.Generator
) -> Stacks:
    if len(population.groups[0]) == len(space):
        return balanced_clustering(space, population.prob, rng, solver=solver)
    parts, least = [], population.prob.sum() / 10
    for rows in population.groups:
        # Each of many small strata cannot have the several starts that a whole frame gets.
        thorough = bool(population.prob[rows].sum() > least)
        part = balanced_clustering(
            space[rows], population.prob[rows], rng, solver=solver, thorough=thorough
        )
        parts.append(part.on_rows(rows))
    return Stacks.join(parts)
