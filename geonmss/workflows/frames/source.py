"""Turn a file or a layer of any kind into a frame, and say what was done."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd

from geonmss.core.frames.removal import in_turn
from geonmss.core.layers.units import require_layer
from geonmss.engine.streams import Seed
from geonmss.errors import GeonmssError, option
from geonmss.io.formats import FilePath, is_raster
from geonmss.io.read import parse_crs, read_result, settle_crs
from geonmss.workflows.frames.kinds import vector_frame
from geonmss.workflows.frames.limits import REMOVED
from geonmss.workflows.frames.options import FrameOptions, several
from geonmss.workflows.frames.request import LoadedFrame, Request
from geonmss.workflows.frames.transects import transects_across

__all__ = ["FrameOptions", "LoadedFrame", "load_frame"]

_OF_TRANSECTS = ("transect_angle", "transect_length", "transect_width")
_OF_TABLES = ("x", "y", "encoding", "decimal")


def load_frame(
    source: FilePath | gpd.GeoDataFrame,
    options: FrameOptions | None = None,
    *,
    n: int | Mapping[Any, int] | str | None = None,
    rng: Seed | None = None,
    size: str | None = None,
    probabilities: str | None = None,
    strata: str | Sequence[str] | None = None,
    needed: Sequence[str] = (),
    breaks: Mapping[str, Sequence[float]] | None = None,
    tilted: bool = False,
) -> LoadedFrame:
    """Read points, polygons, lines, a table or a raster as a frame for a sample of n.

    Without n, a raster is never drawn in two stages. `needed` names any further columns that
    the design will use, and `breaks` those that it will cut into strata, and where. Plots need
    a `tilted` grid of candidates in polygons.
    """
    options = options or FrameOptions()
    if size is not None and probabilities is not None:
        raise GeonmssError(f"Give {option('size')} or {option('probabilities')}, not both.")
    if options.transects is None:
        _refuse(options, _OF_TRANSECTS, f"There is no {option('transects')}")
    request = Request(
        n,
        rng,
        size,
        probabilities,
        tuple(several(strata)),
        tuple(needed),
        breaks or {},
        options,
        tilted,
    )
    if not (raster := isinstance(source, str | os.PathLike) and is_raster(source, options.layer)):
        layer = source_layer(source, options)
        loaded = (vector_frame if options.transects is None else transects_across)(layer, request)
        loaded = replace(loaded, removed=in_turn(layer.attrs.get(REMOVED, ()), loaded.removed))
        if not options.add_raster:
            if options.nodata is not None:
                raise GeonmssError(
                    f"There is no raster in the frame, so {option('nodata')} does not apply. Leave "
                    "it out. An exclusion takes its own, as in steep.tif:nodata=-9999."
                )
            return loaded
    from geonmss.workflows.frames.rasters import (
        added_bands,
        raster_frame,
        with_plain_strata,
        with_rasters,
    )

    with added_bands(options) as added:
        if raster:
            unused = ("x", "y", "decimal", "transects")
            _refuse(options, unused, f"{Path(source).name} is a raster")
            loaded = raster_frame(source, request, added)
        loaded = with_rasters(loaded, request, added) if added else loaded
    return with_plain_strata(loaded, request, [*added, "value"] if raster else list(added))


def source_layer(source: FilePath | gpd.GeoDataFrame, options: FrameOptions) -> gpd.GeoDataFrame:
    """A source that is no raster, as it is read."""
    if isinstance(source, str | os.PathLike):
        _refuse(options, ("band",), f"{Path(source).name} is not a raster")
        return read_result(
            source,
            "design",
            layer=options.layer,
            crs=options.crs,
            x=options.x,
            y=options.y,
            encoding=options.encoding,
            decimal=options.decimal,
        )
    layer = require_layer(source, "source")
    _refuse(options, ("layer", *_OF_TABLES, "band"), "The source is not a file")
    crs = settle_crs(layer.crs, parse_crs(options.crs), "The source")
    return layer if crs is layer.crs else layer.set_crs(crs)


def _refuse(options: FrameOptions, names: Sequence[str], reason: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise GeonmssError(f"{reason}, so {option(name)} does not apply. Leave it out.")
