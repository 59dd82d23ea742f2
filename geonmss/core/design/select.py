"""From a frame to sites in one step, by our designs or by their rivals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd

from geonmss.core.design.balance import BalanceOn, saved_covariates, with_balance
from geonmss.core.design.build import design_with_stacks, spreading_space
from geonmss.core.design.draw import draw_from_stacks
from geonmss.core.design.methods import OPTIONS, Method, rival_refusal
from geonmss.core.design.population import Population, define_population, saved_population
from geonmss.core.design.probabilities import whole_number
from geonmss.core.design.selection import ByStratum, Selection
from geonmss.core.design.sites import site_layer
from geonmss.core.design.strata import SampleSize
from geonmss.core.layers import schema
from geonmss.engine.anneal.covariates import Covariates
from geonmss.engine.arrays import Floats
from geonmss.engine.rivals.draw import stratified_sampler
from geonmss.engine.streams import Seed, stream
from geonmss.progress import Progress


def select_sites(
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
    reserves: int = 0,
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
    """Build a design and draw from it: `draw_sites(build_design(..., rng=rng), rng=rng)`.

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
    method : str, default "anneal"
        "anneal", "gms" or "nms", or a rival: "srs", "maxent", "lpm1", "lpm2", "scps", "grts",
        "hip", "das", "wave" or "lcube". Rivals have no clusters, so of the options from `reserves`
        to `solver` they take only `spread_on`, and "lcube" also `balance_on`.
    reserves : int, default 0
        How many ordered replacements to add for each site.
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
        The sites, as from `draw_sites`.

    See Also
    --------
    build_design : The design alone, which estimates can use.
    compare_designs : Try several methods on a frame.
    order_sites : An order in which it is safe to stop.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> len(gn.select_sites(frame, 15, size="copper", rng=1))
    15
    """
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
    return design_and_sites(frame, n, selection, spreading, reserves=reserves, rng=rng)[1]


def design_and_sites(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    selection: Selection,
    method: Method,
    *,
    reserves: int,
    rng: Seed | None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The design, which for a rival is the frame with its probabilities, and the sites."""
    reserves = whole_number(reserves, "reserves", least=0)
    if method.name in OPTIONS:
        design, stacks = design_with_stacks(frame, n, selection, method, rng)
        return design, draw_from_stacks(design, stacks, reserves, rng)
    if reserves:
        raise rival_refusal(method.name, "reserves")
    population = define_population(frame, n, selection)
    space = spreading_space(population, frame, method.spread_on)
    design, covariates = with_balance(population, frame, method.balance_on)
    return design, _rival_sites(
        replace(population, frame=design), space, covariates, method.name, rng
    )


def draw_rival(
    design: gpd.GeoDataFrame,
    method: str,
    spread_on: str | Sequence[str] | None,
    rng: Seed | None,
    strata: Sequence[Any] = (),
) -> gpd.GeoDataFrame:
    """Draw by a rival method from its saved design. The same seed gives the same sites."""
    population = saved_population(design, strata)
    space = spreading_space(population, design, spread_on)
    return _rival_sites(population, space, saved_covariates(design), method, rng)


def _rival_sites(
    population: Population,
    space: Floats,
    covariates: Covariates | None,
    method: str,
    rng: Seed | None,
) -> gpd.GeoDataFrame:
    sampler = stratified_sampler(method, space, population.prob, population.groups, covariates)
    sites = site_layer(population.frame, sampler(stream(rng, "draw")))
    return sites.assign(**{schema.DRAWN_BY: method})
