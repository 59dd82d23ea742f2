"""`make_survey`: every option of a survey, in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd

from geonmss.core.design.methods import Method
from geonmss.core.design.selection import Selection
from geonmss.core.design.strata import SampleSize
from geonmss.engine.streams import Seed
from geonmss.io.formats import FilePath
from geonmss.progress import Progress
from geonmss.workflows.frames.options import FrameOptions, Layer, Layers, Metres
from geonmss.workflows.survey.drawing import Drawing, recordable_seed
from geonmss.workflows.survey.steps import Companions, SurveyRequest, new_survey
from geonmss.workflows.survey.survey import Survey


def make_survey(
    source: FilePath | gpd.GeoDataFrame,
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
    std_dev: str | Mapping[Any, float] | None = None,
    costs: str | Mapping[Any, float] | None = None,
    min_per_stratum: int | None = None,
    legacy: FilePath | gpd.GeoDataFrame | None = None,
    legacy_layer: str | None = None,
    pool: bool = False,
    reserves: int = 0,
    ordered: bool = False,
    extra: int = 0,
    panels: int | None = None,
    within: Layer | None = None,
    exclude: Layers | None = None,
    buffer: Metres | None = None,
    edge: float | None = None,
    near: Layers | None = None,
    reach: Metres | None = None,
    spacing: float | None = None,
    whole_units: bool = False,
    band: int | None = None,
    nodata: float | Sequence[float] | None = None,
    add_raster: Mapping[str, FilePath] | None = None,
    boundary: FilePath | gpd.GeoDataFrame | None = None,
    layer: str | None = None,
    crs: Any = None,
    x: str | None = None,
    y: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    method: str = "anneal",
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
    solver: str = "transport",
    progress: Progress = None,
    rng: Seed | None = None,
) -> Survey:
    """Choose n evenly spread sites from any source, and record how, as `geonmss sample` does.

    Parameters
    ----------
    source
        A file or a layer of points, polygons or lines, a table, or a raster. Sites are placed
        within polygons and along lines. A very large raster is drawn in two stages.
    n
        The sample size: a total, or with `strata` a mapping or the name of a column.
    size, probabilities, rate_by, rates
        What the probabilities follow, as for `build_design`.
    strata, quantiles, breaks, allocation, std_dev, costs, min_per_stratum
        The strata and how n is shared among them, as for `build_design`.
    legacy, legacy_layer, pool
        Sites to revisit, as for `build_design`. `legacy` may also be a file, such as last year's
        survey or filled sheet, and `legacy_layer` the layer in it.
    reserves
        How many ordered replacements to add for each site.
    ordered
        Give the sites a `draw_order` in which any first few are a valid sample.
    extra
        Add this many sites after the n, to use in order. It implies `ordered`.
    panels
        Split the order into this many samples, for years or crews. It implies `ordered`.
    within, exclude, buffer, edge, near, reach
        Where sites may not lie, as for `restrict_frame`.
    spacing
        Metres between candidates in polygons, along lines or on a raster. The default suits n.
    whole_units
        Treat each polygon, line or multipoint as one unit, instead of placing points in it.
    band, nodata
        A raster's band, and values in it that mean no data.
    add_raster
        Columns to add, each with the raster that its values are read from.
    boundary
        The study area, to clip the Voronoi cells to. The default is the source's polygons.
    layer, crs, x, y, encoding, decimal
        How the file is read, as for `read_frame`.
    method
        "anneal", "gms", "nms", or another design of `select_sites`, such as "grts".
    min_distance, spread_on, effort, time_limit, zones, zone_order, unit_order
        How the sites are spread, as for `build_design`.
    guide, iterations, target, solver
        The search's other options, as for `build_design`.
    progress
        Whether to show a bar, or a function of a step's name and its fraction done. If that
        returns False, the call ends with `GeonmssCancelled`.
    rng
        A seed. Without one, or from a Generator, a seed is made and recorded.

    Returns
    -------
    The survey. `make_survey(source, record["n"], rng=record["seed"], **record["options"])` makes
    it again, and `record["command"]` does so on the command line.

    Examples
    --------
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 15, size="copper", rng=1)
    >>> survey.record["command"]
    'geonmss sample sample_layers/meuse.gpkg -n 15 --size copper --seed 1'
    """
    frame = FrameOptions(
        layer=layer,
        crs=crs,
        x=x,
        y=y,
        encoding=encoding,
        decimal=decimal,
        spacing=spacing,
        whole_units=whole_units,
        band=band,
        nodata=nodata,
        add_raster=add_raster or {},
        within=within,
        exclude=exclude,
        buffer=buffer,
        edge=edge,
        near=near,
        reach=reach,
    )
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
    )
    spreading = Method(
        name=method,
        min_distance=min_distance,
        spread_on=spread_on,
        effort=effort,
        time_limit=time_limit,
        zones=zones,
        zone_order=zone_order,
        unit_order=unit_order,
        guide=guide,
        iterations=iterations,
        target=target,
        solver=solver,
        progress=progress,
    )
    drawing = Drawing(reserves=reserves, ordered=ordered, extra=extra, panels=panels)
    companions = Companions(legacy=legacy, legacy_layer=legacy_layer, pool=pool, boundary=boundary)
    request = SurveyRequest(source, n, frame, selection, spreading, drawing, companions)
    return new_survey(request, recordable_seed(rng))
