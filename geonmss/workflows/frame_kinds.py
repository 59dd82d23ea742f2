"""What each kind of input becomes."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geonmss.core.design.columns import is_design
from geonmss.core.frames.candidates import MOST_CANDIDATES, USUAL_CANDIDATES, Source, round_spacing
from geonmss.core.layers import schema
from geonmss.core.layers.columns import require_column
from geonmss.errors import GeonmssError, warn
from geonmss.io.formats import FilePath
from geonmss.io.read import read_result
from geonmss.workflows.frame_options import FrameOptions

_CANDIDATES_PER_SITE = 100
# Up to here a frame is quick to design on and to save. A raster with more is drawn in two stages.
_LARGE_FRAME = 1_000_000
_FIRST_STAGE = 200_000


@dataclass(frozen=True)
class LoadedFrame:
    """A frame, how it came about, and the columns that a design on it must use."""

    frame: gpd.GeoDataFrame
    description: str
    boundary: gpd.GeoDataFrame | None = None
    size: str | None = None
    probabilities: str | None = None
    uses_seed: bool = False
    source_crs: CRS | None = None
    lines: gpd.GeoDataFrame | None = None
    excluded: gpd.GeoDataFrame | None = None
    removed: tuple[dict[str, Any], ...] = ()

    @property
    def given_crs(self) -> CRS | None:
        """The CRS of the user's file. Candidates from a layer in degrees have another."""
        return self.source_crs or self.frame.crs


@dataclass(frozen=True)
class Request:
    """The sample that the frame is for, and the flags that shape it."""

    n: Any
    rng: Any
    size: str | None
    probabilities: str | None
    strata: tuple[str, ...]
    options: FrameOptions

    @property
    def sites(self) -> int:
        if isinstance(self.n, str):
            return 1
        return sum(self.n.values()) if isinstance(self.n, Mapping) else self.n or 0

    def candidates(self, least: int) -> int:
        """How many candidates suit the sample."""
        wanted = min(max(least, _CANDIDATES_PER_SITE * self.sites), _LARGE_FRAME)
        return min(max(wanted, 4 * self.sites), MOST_CANDIDATES // 2)

    def loaded(self, frame: gpd.GeoDataFrame, description: str, **rest: Any) -> LoadedFrame:
        return LoadedFrame(
            frame, description, size=self.size, probabilities=self.probabilities, **rest
        )


def vector_frame(layer: gpd.GeoDataFrame, request: Request) -> LoadedFrame:
    """Points as they are; polygons and lines as candidates, or as whole units if asked."""
    dimensions = shapely.get_dimensions(layer.geometry.array)
    dimension = int(dimensions[~layer.is_empty.to_numpy()].max(initial=0))
    noun = ("point", "line", "polygon")[dimension]
    units = f"{len(layer):,} {noun}{'s' if len(layer) > 1 else ''}"
    # A saved design has its units, and only a whole unit has a probability, an area or a length.
    is_whole = (
        request.options.whole_units
        or is_design(layer)
        or request.probabilities is not None
        or (request.size in ("area", "length") and request.size not in layer.columns)
    )
    if not dimension or is_whole:
        if request.options.spacing is not None:
            raise GeonmssError(f"Each {noun} is one unit here, so --spacing does not apply.")
        return request.loaded(layer, f"{units}, each one whole unit" if dimension else units)

    for name, purpose in ((request.size, "size"), *((k, "strata") for k in request.strata)):
        if name is not None and name not in (schema.UNIT_SIZE, *request.options.add_raster):
            require_column(layer, name, purpose)
    source = Source(layer, dimension)
    spacing = (
        _spacing(source, request) if request.options.spacing is None else request.options.spacing
    )
    frame = source.candidates(spacing, request.rng)
    _check_coverage(source, frame, request)
    total = source.measure.sum()
    extent = f"{_figure(total / 1e3)} km" if dimension == 1 else f"{_figure(total / 1e6)} km²"
    where = f"{'along' if dimension == 1 else 'in'} {units} ({extent})"
    description = f"{len(frame):,} candidate points {spacing:g} m apart, {where}"
    if len(layer) > 1:
        description += f"; --whole-units would draw whole {noun}s instead"
    shapes = layer[source.measure > 0]
    shapes = shapes if shapes.crs == frame.crs else shapes.to_crs(frame.crs)
    loaded = request.loaded(frame, description, uses_seed=True, source_crs=layer.crs)
    return replace(loaded, boundary=shapes) if dimension == 2 else replace(loaded, lines=shapes)


def raster_frame(path: FilePath, request: Request) -> LoadedFrame:
    """Every cell, or every k-th with a spacing, or else the first stage of a two-stage draw."""
    from geonmss.io.raster import frame as direct
    from geonmss.io.raster import two_stage
    from geonmss.io.raster.band import open_band
    from geonmss.io.raster.cells import Cells

    with ExitStack() as files:
        options = request.options
        opened = files.enter_context(open_band(path, options.band or 1, options.crs))
        if isinstance(area := options.within, str | os.PathLike):
            area = read_result(area, "boundary", layer=options.layer, assumed=opened.crs)
        cells = Cells(opened, area)
        limit = max(_LARGE_FRAME, count := request.candidates(_FIRST_STAGE))
        is_thinned = request.options.spacing is not None
        if is_thinned or not request.sites or cells.count(limit) <= limit:
            frame = direct.raster_frame(cells, request.options.spacing, request.rng)
            apart = f", about {request.options.spacing:g} m apart" if is_thinned else ""
            description = f"{len(frame):,} raster cells{apart}"
            loaded = request.loaded(frame, description, uses_seed=is_thinned)
        else:
            if request.sites > count:
                raise GeonmssError(f"A raster this large gives at most {count:,} sites.")
            added = {
                k: files.enter_context(open_band(v, 1))
                for k, v in request.options.add_raster.items()
            }
            size = request.size or request.probabilities or schema.UNIT_SIZE
            columns = two_stage.Columns(size, next(iter(request.strata), None), added)
            frame, total = two_stage.first_stage(cells, columns, count, request.sites, request.rng)
            description = (
                f"{total:,} raster cells, drawn in two stages through {len(frame):,} of them"
            )
            loaded = request.loaded(frame, description, uses_seed=True)
            if size != schema.UNIT_SIZE:
                option = "size" if request.size else "probabilities"
                loaded = replace(loaded, **{option: two_stage.SECOND_STAGE_SIZE})  # type: ignore[arg-type]
    return replace(loaded, boundary=cells.mask)


def _spacing(source: Source, request: Request) -> float:
    """A spacing that gives the sample, and each of its strata, enough candidates to choose from."""
    spacing = source.usual_spacing(request.candidates(USUAL_CANDIDATES))
    if len(request.strata) == 1 and request.strata[0] in source.layer.columns:
        measures = _stratum_measures(source, request.strata[0])
        most = request.sites / max(len(measures), 1)
        if isinstance(request.n, Mapping):
            most = max(request.n.values(), default=0)
        needed = source.spacing_for(10 * max(most, 1), min(measures.values(), default=np.inf))
        spacing = min(spacing, max(needed, source.spacing_for(_LARGE_FRAME)))
    return round_spacing(spacing)


def _stratum_measures(source: Source, strata: Any) -> dict[Any, float]:
    table = source.layer[strata].to_frame(schema.STRATUM).assign(measure=source.measure)
    return (
        table[source.measure > 0].groupby(schema.STRATUM, observed=True)["measure"].sum().to_dict()
    )


def _check_coverage(source: Source, frame: gpd.GeoDataFrame, request: Request) -> None:
    if len(frame) < request.sites:
        suits = source.usual_spacing(request.candidates(USUAL_CANDIDATES))
        raise GeonmssError(
            f"{request.sites:,} sites were asked for, but this spacing gives only {len(frame):,} "
            f"candidates. Use a smaller one, such as --spacing {suits:g}."
        )
    if len(request.strata) == 1 and request.strata[0] in source.layer.columns:
        covered = set(frame[request.strata[0]].dropna().unique())
        if missed := [k for k in _stratum_measures(source, request.strata[0]) if k not in covered]:
            more = f" (and {len(missed) - 1:,} more)" if len(missed) > 1 else ""
            warn(
                f"No candidate fell in stratum {missed[0]!r}{more}, so it gets no site. "
                "Use a smaller --spacing."
            )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
