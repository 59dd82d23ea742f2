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
from geonmss.engine.threads import map_in_threads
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
    frame : GeoDataFrame
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n : int
        The number of clusters.
    size : str, optional
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. The default is `unit_size` if the frame has it, and otherwise equal.
    probabilities : str, optional
        A column of probabilities that sum to n, in place of `size`.
    solver : {"transport", "expanded"}, default "transport"
        How the balanced clusters are found. "expanded" is the paper's slower way.
    rng : int or Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        The frame with `unit_id`, `incl_prob`, `cluster`, `border_share` and `border_to`.

    See Also
    --------
    build_design : The clusters, arranged into a design.
    compare_clusters : These clusters beside those of k-means.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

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
    frame : GeoDataFrame
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n : int, mapping or str
        The sample size. With `strata` it may also map each stratum to its size, or name a column
        that holds those sizes.
    size : str, optional
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. The default is `unit_size` if the frame has it, and otherwise equal.
    probabilities : str, optional
        A column of probabilities that sum to n, in place of `size`.
    rate_by : str, optional
        A column of categories that are drawn at different `rates`.
    rates : mapping, optional
        The relative rate of each category, such as `{"bog": 3}`. Others have the rate 1.
    strata : str or list of str, optional
        A column whose every value is sampled separately, or several columns to cross.
    quantiles : int, optional
        Cut a numeric `strata` column into this many classes of equal extent.
    breaks : list of float, optional
        Cut a numeric `strata` column at these values.
    allocation : {"proportional", "equal", "optimal"}, default "proportional"
        How one total is shared among the strata. "optimal" is Neyman's rule: in proportion to
        extent times `std_dev`, over the root of `costs`.
    std_dev : str or mapping, optional
        For "optimal": each stratum's standard deviation, or a column to take it from.
    costs : str or mapping, optional
        For "optimal": the cost of a visit in each stratum, or a column to take its mean from.
    min_per_stratum : int, optional
        The fewest sites that a stratum may get.
    legacy : str or GeoDataFrame, optional
        A yes/no column, or a layer, of sites that are certain to be drawn. They count toward n. An
        earlier survey's sites or filled sheet gives those that were sampled, with their names.
    pool : bool, default False
        The `legacy` layer is a probability sample of the same population. Keep its weights as
        `legacy_wgt`, so that estimates use both samples.
    method : {"anneal", "gms", "nms"}, default "anneal"
        How units are arranged in their clusters: by annealing, or by one of the paper's two
        methods.
    min_distance : float, optional
        Metres to keep between sites. If that cannot be met, a warning gives the exact chance of
        a close pair.
    spread_on : str or list of str, optional
        Numeric columns to spread over, standardised, as if they were further coordinates.
    balance_on : str or list of str, optional
        Columns of numbers or classes whose means and distributions every sample should reproduce.
        The clusters stay on the map, and estimates credit the balance. A unit with no value keeps
        its probability, and such units are balanced as a class of their own.
    effort : float, optional
        The work of the search, as a multiple of the usual amount.
    time_limit : float, optional
        Seconds after which the search returns its best design so far, as it does on Ctrl-C. A
        search that is cut short cannot be repeated from its seed.
    zones : int, default 4
        The number of zones in each cluster.
    zone_order : str, optional
        For "nms" and "gms", the rule that ranks a cluster's zones: "polar" (the default),
        "horizontal", "vertical", "random", "radial", "diagonal", "centroid", "max" or "hilbert".
    unit_order : str, optional
        For "nms" and "gms", the rule that ranks a zone's units, with the same choices.
    guide : str, optional
        What the search lowers. For "anneal", "variance" trades a little evenness for a smaller
        error on smooth variables. For "gms": "moran" (the default), another of the four indices, or
        "moran+voronoi".
    iterations : int, optional
        For "gms": the most iterations.
    target : float, optional
        For "gms": a score to stop at.
    history : list, optional
        For "gms": a list that receives the edits that led to the best design.
    solver : {"transport", "expanded"}, default "transport"
        How the balanced clusters are found. "expanded" is the paper's slower way.
    progress : bool or callable, optional
        Whether to show a bar (by default, on a terminal), or a function of a step's name and its
        fraction done, which cancels by returning False.
    rng : int or Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        The frame with the design's columns, which hold all that `draw_sites` needs.

    See Also
    --------
    draw_sites : Draw from the design.
    make_survey : From a file to a saved survey in one step.
    measure_balance : How closely a sample reproduces the covariates.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Grafström and Tillé (2013). Doubly balanced spatial sampling with spreading and restitution of
    auxiliary totals. Environmetrics 24, 120–131.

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
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    selection: Selection,
    method: Method,
    rng: Seed | None,
    in_threads: bool = False,
) -> tuple[gpd.GeoDataFrame, Stacks]:
    """The design, and the stacks that its columns hold."""
    random = stream(rng, "design")
    population = define_population(frame, n, selection)
    space = spreading_space(population, frame, method.spread_on)
    design, covariates = with_balance(population, frame, method.balance_on)
    clusters = _cluster(population, space, method.solver, random, in_threads)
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
    population: Population,
    space: Floats,
    solver: str,
    rng: np.random.Generator,
    in_threads: bool = False,
) -> Stacks:
    """`in_threads` gives each stratum its own stream, and so other clusters from the same seed."""
    groups = population.groups
    if len(groups[0]) == len(space):
        return balanced_clustering(space, population.prob, rng, solver=solver)
    streams = rng.spawn(len(groups)) if in_threads else [rng] * len(groups)
    least = population.prob.sum() / 10

    def clustered(number: int) -> Stacks:
        rows = groups[number]
        # Each of many small strata cannot have the several starts that a whole frame gets.
        thorough = bool(population.prob[rows].sum() > least)
        part = balanced_clustering(
            space[rows], population.prob[rows], streams[number], solver=solver, thorough=thorough
        )
        return part.on_rows(rows)

    return Stacks.join(map_in_threads(clustered, range(len(groups)), in_threads))
