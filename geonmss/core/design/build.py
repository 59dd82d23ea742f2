"""Building balanced clusters and designs from a frame."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np

from geonmss.core.design.columns import with_cluster_columns, with_design_columns
from geonmss.core.design.methods import Method
from geonmss.core.design.population import SURVEY_OPTIONS, Population, define_population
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
    The arguments are those of `build_design`.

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
    population = define_population(frame, n, size=size, probabilities=probabilities)
    return with_cluster_columns(
        population.frame, _cluster(population, population.xy, solver, random)
    )


def build_design(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    size: str | None = None,
    probabilities: str | None = None,
    method: str = "anneal",
    strata: str | None = None,
    allocation: str = "proportional",
    legacy: str | gpd.GeoDataFrame | None = None,
    min_distance: float | None = None,
    spread_on: str | Sequence[str] | None = None,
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

    No option changes the inclusion probabilities that `n`, `size` or `probabilities`,
    `strata` and `legacy` define.

    Parameters
    ----------
    frame
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n
        The sample size: one total, or with `strata` a mapping from stratum to size.
    size
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. The default is `unit_size` if the frame has it, and otherwise equal.
    probabilities
        Instead of `size`, a column of probabilities that sum to n.
    method
        "anneal", or the paper's "gms" or "nms".
    strata, allocation
        A column of strata, and how one total is shared: "proportional" to their sizes, or "equal".
    legacy
        A flag column, or a layer, of sites that are certain to be drawn. They count toward n.
    min_distance
        Metres to keep between sites that are not certain. If the annealer cannot, a warning
        gives the exact probability of a close pair.
    spread_on
        Numeric columns to spread over, standardised, together with location.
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
    guide, iterations, target, history
        For "gms": the index to lower ("moran" by default, another of the four, or
        "moran+voronoi"), the iteration limit, a score to stop at, and a list that receives the
        edits that led to the best design.
    solver
        "transport", or the paper's much slower "expanded".
    progress
        Whether to show a progress bar. By default it shows on a terminal.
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
    return design_with_stacks(**locals())[0]


def design_with_stacks(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    method: str,
    spread_on: str | Sequence[str] | None,
    rng: Seed | None,
    **options: Any,
) -> tuple[gpd.GeoDataFrame, Stacks]:
    """The design for all of `build_design`'s arguments, and the stacks that its columns hold."""
    survey = {name: options.pop(name) for name in SURVEY_OPTIONS}
    ordering = Method(method, **options)
    random = stream(rng, "design")
    population = define_population(frame, n, **survey)
    space = spreading_space(population, frame, spread_on)
    clusters = _cluster(population, space, ordering.solver, random)
    stacks, zone = ordering.arrange(population, space, clusters, random)
    return with_design_columns(population.frame, stacks, zone), stacks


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
