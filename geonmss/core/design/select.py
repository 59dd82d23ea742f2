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

    `build_design` describes each option in full.

    Parameters
    ----------
    frame
        The candidate units.
    n
        The sample size: a total, or with `strata` a mapping or the name of a column.
    size, probabilities
        A column that probabilities are proportional to, or a column of probabilities.
    rate_by, rates
        A column of categories, and the relative rates at which to draw them.
    strata, quantiles, breaks
        One or more columns of strata, and how to cut a numeric one into classes.
    allocation, std_dev, costs, min_per_stratum
        How a total is shared among the strata: "proportional", "equal" or "optimal".
    legacy, pool
        Sites to revisit, and whether estimates may pool them with the new ones.
    method
        "anneal", "gms" or "nms", or a rival: "srs", "maxent", "lpm1", "lpm2", "scps", "grts",
        "hip", "das" or "wave". Of the options from `reserves` to `solver`, rivals take only
        `spread_on`, since they have no clusters.
    reserves
        How many ordered replacements to add for each site.
    min_distance, spread_on
        Metres to keep between sites, and numeric columns to spread over besides location.
    effort, time_limit
        The search's budget, as a multiple of the default and in seconds.
    zones, zone_order, unit_order
        Zones per cluster, and for "nms" and "gms" the rules that rank zones and units.
    guide, iterations, target, history
        What the search lowers; and for "gms", when to stop and a list that receives the edits.
    solver
        "transport", or the paper's much slower "expanded".
    progress
        Whether to show a bar, or a function of a step's name and its fraction done.
    rng
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    The sites, as from `draw_sites`.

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
