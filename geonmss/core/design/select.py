"""From a frame to sites in one step, by our designs or by their rivals."""

from inspect import signature
from typing import Any

import geopandas as gpd

from geonmss.core.design.build import build_design, design_with_stacks, spreading_space
from geonmss.core.design.draw import draw_from_stacks
from geonmss.core.design.methods import OPTIONS
from geonmss.core.design.population import SURVEY_OPTIONS, define_population
from geonmss.core.design.probabilities import whole_number
from geonmss.core.design.sites import site_layer
from geonmss.core.design.strata import SampleSize
from geonmss.engine.rivals.draw import RIVALS, stratified_sampler
from geonmss.engine.streams import Seed, stream
from geonmss.errors import GeonmssError, require_choice

METHODS = (*OPTIONS, *RIVALS)


def select_sites(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    method: str = "anneal",
    reserves: int = 0,
    rng: Seed | None = None,
    **options: Any,
) -> gpd.GeoDataFrame:
    """Build a design and draw from it: `draw_sites(build_design(..., rng=rng), rng=rng)`.

    Parameters
    ----------
    frame, n, rng, **options
        As for `build_design`.
    method
        "anneal", "gms" or "nms", or a rival: "srs", "maxent", "lpm1", "lpm2", "scps", "grts",
        "hip", "das" or "wave". Rivals have no clusters, and take only `size`, `probabilities`,
        `strata`, `allocation`, `legacy` and `spread_on`.
    reserves
        As for `draw_sites`.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> len(gn.select_sites(frame, 15, size="copper", rng=1))
    15
    """
    return design_and_sites(frame, n, method=method, reserves=reserves, rng=rng, **options)[1]


def design_and_sites(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    method: str,
    reserves: int,
    rng: Seed | None,
    **options: Any,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The design, which for a rival is the frame with its probabilities, and the sites."""
    require_choice("method", method, METHODS)
    arguments = signature(build_design).bind(frame, n, method=method, rng=rng, **options)
    reserves = whole_number(reserves, "reserves", least=0)
    if method in OPTIONS:
        arguments.apply_defaults()
        design, stacks = design_with_stacks(**arguments.arguments)
        return design, draw_from_stacks(design, stacks, reserves, rng)

    given = {name: value for name, value in options.items() if value is not None}
    given.pop("progress", None)
    spread_on = given.pop("spread_on", None)
    if (extra := [name for name in given if name not in SURVEY_OPTIONS]) or reserves:
        raise GeonmssError(
            f"Method {method!r} has no clusters and no search, so it cannot take "
            f"{extra[0] if extra else 'reserves'}. Leave that out, or use the default method."
        )
    random = stream(rng, "draw")
    population = define_population(frame, n, **given)
    space = spreading_space(population, frame, spread_on)
    sample = stratified_sampler(method, space, population.prob, population.groups)(random)
    return population.frame, site_layer(population.frame, sample).assign(drawn_by=method)
