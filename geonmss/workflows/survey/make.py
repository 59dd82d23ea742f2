"""`make_survey`: every option of a survey, in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd

from geonmss.core.design.strata import SampleSize
from geonmss.core.layers.measure import Measure
from geonmss.engine.streams import Seed
from geonmss.io.formats import FilePath
from geonmss.progress import Progress
from geonmss.workflows.frames.options import Layer, Layers, Metres
from geonmss.workflows.survey.drawing import recordable_seed
from geonmss.workflows.survey.steps import SurveyRequest, new_survey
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
    first_stage: FilePath | Survey | None = None,
    psu: str | None = None,
    reserves: int = 0,
    ordered: bool = False,
    extra: int = 0,
    panels: int | None = None,
    measure: Measure | None = None,
    plot_radius: float | None = None,
    subplots: Sequence[tuple[float, float]] | None = None,
    centres_inside: bool = False,
    within: Layer | None = None,
    exclude: Layers | None = None,
    buffer: Metres | None = None,
    edge: float | None = None,
    near: Layers | None = None,
    reach: Metres | None = None,
    spacing: float | None = None,
    whole_units: bool = False,
    transects: float | None = None,
    transect_angle: float | None = None,
    transect_length: float | None = None,
    transect_width: float | None = None,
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
    balance_on: str | Sequence[str] | None = None,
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
    source : path or GeoDataFrame
        Points, polygons or lines, a table, or a raster. Sites are placed within polygons and
        along lines. A very large raster is first thinned at random, with exact probabilities.
    n : int, mapping or str
        The sample size. With `strata` it may also map each stratum to its size, or name a
        column that holds those sizes.
    size : str, optional
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. By default every unit, or every square metre, has the same chance.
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
        How one total is shared among the strata. "optimal" is Neyman's rule.
    std_dev : str or mapping, optional
        For "optimal": each stratum's standard deviation, or a column to take it from.
    costs : str or mapping, optional
        For "optimal": the cost of a visit in each stratum, or a column to take its mean from.
    min_per_stratum : int, optional
        The fewest sites that a stratum may get.
    legacy : str, path or GeoDataFrame, optional
        Sites to revisit, which count toward n: a yes/no column, any layer, or last year's survey
        or filled sheet.
    legacy_layer : str, optional
        The layer of `legacy`, if its file has several.
    pool : bool, default False
        The legacy sites are a probability sample too, so let estimates use both samples.
    first_stage : Survey or path, optional
        A survey of whole areas. n units are then drawn in each of its areas, and the sites carry
        `psu` and the whole weight. The source need only cover the drawn areas.
    psu : str, optional
        With `first_stage`, the source's column that names each unit's area: by its `site_id`, or
        by the areas' own column of that name. By default a unit is in the area where it lies.
    reserves : int, default 0
        How many ordered replacements to add for each site.
    ordered : bool, default False
        Give the sites a `draw_order` in which any first few are a valid sample.
    extra : int, default 0
        Add this many sites after the n, to use in order. It implies `ordered`.
    panels : int, optional
        Split the order into this many samples, for years or crews. It implies `ordered`.
    measure : mapping or list of str, optional
        What will be measured, each with its unit or its classes, such as
        `{"carbon": "t/ha", "pH": None, "condition": ["good", "poor"]}`. A nested mapping, such as
        `{"tree": {"dbh": "cm"}}`, is recorded several times at a site. The sheet, the form, the
        reader and the report all follow it.
    plot_radius : float, optional
        Make each site a circular plot of this radius in metres, cut to the frame and to its own
        stratum. `Survey.plots` has the ground to search, and the sites' `plot_area` its m².
    subplots : list of (float, float), optional
        Make each site a cluster of such circles. Each is a bearing from true north in degrees
        and a distance in metres from the site. List (0, 0) for one at the site itself.
    centres_inside : bool, default False
        Keep every plot's centre inside the frame. Edges then count too little, which biases
        totals. By default a centre may lie outside, as long as its plot reaches in.
    within : path or layer, optional
        Keep only what lies in these polygons.
    exclude : path, layer or list, optional
        Leave out what these layers cover.
    buffer : float or list of float, optional
        Also leave out what is within this many metres of `exclude`.
    edge : float, optional
        Stay this many metres inside the study area.
    near : path, layer or list, optional
        Keep only what is within `reach` of these layers, such as roads.
    reach : float or list of float, optional
        That distance, in metres.
    spacing : float, optional
        Metres between candidates in polygons, along lines or on a raster. The default suits n.
    whole_units : bool, default False
        Treat each polygon, line or multipoint as one unit, instead of placing points in it.
    transects : float, optional
        Draw from parallel lines across the source's polygons, this many metres apart.
    transect_angle : float, optional
        Their direction, in degrees clockwise from the map grid's north. The default is 0.
    transect_length : float, optional
        Cut them into segments of this many metres.
    transect_width : float, optional
        The whole width in metres of the strip that is searched, for totals over the area.
    band : int, optional
        The band of a raster source. The default is the first.
    nodata : float or list of float, optional
        Values of a raster that mean no data.
    add_raster : mapping, optional
        Columns to add, each with the raster that its values are read from.
    boundary : path or GeoDataFrame, optional
        The study area, to clip the Voronoi cells to. The default is the source's polygons.
    layer : str, optional
        The layer or sheet to read, if the source's file has several.
    crs : str, int or CRS, optional
        The coordinate system, if the source does not state it.
    x : str, optional
        A table's column of eastings or longitudes, if its name is unusual.
    y : str, optional
        A table's column of northings or latitudes, if its name is unusual.
    encoding : str, optional
        The encoding of a text file that is not in Unicode, such as "cp1250".
    decimal : {".", ","}, optional
        A table's decimal mark, if its numbers leave that open.
    method : str, default "anneal"
        "anneal", the paper's "gms" or "nms", or a rival of `select_sites`, such as "grts".
    min_distance : float, optional
        Metres to keep between sites. If that cannot be met, a warning gives the exact chance of
        a close pair.
    spread_on : str or list of str, optional
        Columns to spread the sites over, as if they were further coordinates.
    balance_on : str or list of str, optional
        Columns of numbers or classes, or added rasters, whose means and distributions the sample
        should reproduce. The sites stay spread on the map, and estimates credit the balance.
    effort : float, optional
        The work of the search, as a multiple of the usual amount.
    time_limit : float, optional
        Stop the search after this many seconds. The seed then no longer builds the same design.
    zones : int, default 4
        The number of zones in each cluster.
    zone_order : str, optional
        For "nms" and "gms": the rule that ranks a cluster's zones, as in `build_design`.
    unit_order : str, optional
        For "nms" and "gms": the rule that ranks a zone's units.
    guide : str, optional
        What the search improves. "variance" suits smooth variables; "gms" takes an index's name.
    iterations : int, optional
        For "gms": the most iterations.
    target : float, optional
        For "gms": a score to stop at.
    solver : {"transport", "expanded"}, default "transport"
        How the balanced clusters are found. "expanded" is the paper's slower way.
    progress : bool or callable, optional
        Whether to show a bar, or a function of a step's name and its fraction done. If that
        returns False, the call ends with `GeonmssCancelled`.
    rng : int or Generator, optional
        A seed. Without one, or from a Generator, a seed is made and recorded.

    Returns
    -------
    Survey
        `make_survey(source, record["n"], rng=record["seed"], **record["options"])` makes it
        again, and `record["command"]` does so on the command line.

    See Also
    --------
    sample_size : How many sites a margin of error needs.
    Survey.save : Write the survey and the crew's files.
    build_design : The design alone, from a frame that is ready.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Examples
    --------
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 15, size="copper", rng=1)
    >>> survey.record["command"]
    'geonmss sample sample_layers/meuse.gpkg -n 15 --size copper --seed 1'
    """
    request = SurveyRequest.from_arguments(locals())
    return new_survey(request, recordable_seed(rng))
