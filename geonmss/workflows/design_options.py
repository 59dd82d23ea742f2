"""A design's options as typed values."""

from dataclasses import dataclass
from typing import Any

from geonmss.core.design import methods, population, select
from geonmss.core.design.build import spreading_space
from geonmss.core.design.sites import site_layer
from geonmss.engine.rivals.draw import stratified_sampler
from geonmss.engine.streams import stream

CUT_SHORT = getattr(methods, "CUT_SHORT", None) or getattr(methods, "_CUT_SHORT", None)


@dataclass(frozen=True, kw_only=True)
class Selection:
    size: Any = None
    probabilities: Any = None
    rate_by: Any = None
    rates: Any = None
    strata: Any = None
    quantiles: Any = None
    breaks: Any = None
    allocation: str = "proportional"
    std_dev: Any = None
    costs: Any = None
    min_per_stratum: Any = None
    legacy: Any = None
    pool: bool = False


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str = "anneal"
    min_distance: Any = None
    spread_on: Any = None
    effort: Any = None
    time_limit: Any = None
    zones: int = 4
    zone_order: Any = None
    unit_order: Any = None
    guide: Any = None
    iterations: Any = None
    target: Any = None
    solver: str = "transport"
    progress: Any = None


def _given(value: Any) -> dict[str, Any]:
    usual = vars(type(value)())
    return {
        k: v
        for k, v in vars(value).items()
        if v is not None and k != "name" and (usual[k] is None or v != usual[k])
    }


def design_and_sites(frame: Any, n: Any, selection: Any, method: Any, **draw: Any) -> Any:
    options = _given(selection) | _given(method)
    return select.design_and_sites(frame, n, method=method.name, **draw, **options)


def define_population(frame: Any, n: Any, selection: Any) -> Any:
    return population.define_population(frame, n, **_given(selection))


def draw_rival(design: Any, method: str, spread_on: Any, seed: int) -> Any:
    from geonmss.errors import silenced

    strata = "stratum" if "stratum" in design.columns else None
    with silenced():
        n = round(design["incl_prob"].sum())
        units = population.define_population(design, n, probabilities="incl_prob", strata=strata)
    space = spreading_space(units, design, spread_on)
    sample = stratified_sampler(method, space, units.prob, units.groups)(stream(seed, "draw"))
    return site_layer(design, sample).assign(drawn_by=method)
