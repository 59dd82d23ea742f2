"""The cells of a band that hold data and lie in a mask, one tile at a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import Affine
from rasterio.features import geometry_mask
from rasterio.windows import Window

from geonmss.core.evaluation.outline import Boundary, polygonal
from geonmss.core.layers import schema
from geonmss.core.layers.crs import Geometries, check_datum, check_place
from geonmss.core.layers.source_layers import class_column, densified
from geonmss.core.layers.units import require_layer
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, option, warn
from geonmss.io.formats import FilePath
from geonmss.io.raster.areas import CellAreas
from geonmss.io.raster.band import TILE, Band
from geonmss.io.read import read_result


@dataclass(frozen=True)
class Tile:
    """A window's values and cell areas, and which of its cells are units."""

    window: Window
    values: NDArray[Any]
    areas: Floats
    valid: Bools

    def take(self, row: Ints, column: Ints) -> dict[str, NDArray[Any]]:
        return {
            "row": row + self.window.row_off,
            "column": column + self.window.col_off,
            "value": self.values[row, column],
            schema.UNIT_SIZE: self.areas[row, column],
        }


class Cells:
    """A band's units."""

    def __init__(self, band: Band, mask: FilePath | Boundary | None, quiet: bool = False) -> None:
        self.band, self.areas = band, CellAreas(band)
        self.mask = None if mask is None else _mask_layer(mask, band)
        height, width = band.dataset.shape
        self.rows, self.columns = range(height), range(width)
        self._tree = self.mask_cells = None
        if self.mask is not None:
            self.mask_cells = shapes = _in_cells(self.mask.geometry, band)
            left, top, right, bottom = shapely.total_bounds(shapes)
            self.columns = range(max(int(left), 0), min(int(right) + 1, width))
            self.rows = range(max(int(top), 0), min(int(bottom) + 1, height))
            self._tree = shapely.STRtree(shapes)
        if not quiet:
            x, y = band.to_map(width / 2, height / 2)
            check_place(gpd.GeoSeries([shapely.Point(x, y)], crs=band.crs))
        if band.crs is None and not quiet:
            warn(f"{band.name} has no CRS, so metres are assumed. Name it with {option('crs')}.")

    def tiles(self) -> Iterator[Tile]:
        """The tiles that have units. Each row of tiles runs back along the one before."""
        for turn, top in enumerate(self.rows[::TILE]):
            for left in self.columns[::TILE][:: -1 if turn % 2 else 1]:
                width, height = min(TILE, self.columns.stop - left), min(TILE, self.rows.stop - top)
                window = Window(left, top, width, height)
                if not (inside := self.inside(window)).any():
                    continue
                values, valid = self.band.read(window)
                if (valid := valid & inside).any():
                    areas = self.areas(window)
                    yield Tile(window, values, areas, valid & (areas > 0))

    def count(self, limit: int) -> int:
        """The number of units, or any number above `limit` as soon as it is passed."""
        total = 0
        for tile in self.tiles():
            if (total := total + int(tile.valid.sum())) > limit:
                break
        return total

    def frame(self, parts: list[dict[str, NDArray[Any]]]) -> gpd.GeoDataFrame:
        """Points at the centres of cells from `Tile.take`, in the raster's own order."""
        if not sum(len(part["row"]) for part in parts):
            where = "" if self.mask is None else " whose centre is in the mask"
            remedy = "the band" if self.mask is None else "the CRS of both"
            raise GeonmssError(f"{self.band.name} has no cell with data{where}. Check {remedy}.")
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.lexsort((table["column"], table["row"]))
        table = {name: values[order] for name, values in table.items()}
        x, y = self.band.to_map(table.pop("column") + 0.5, table.pop("row") + 0.5)
        table["value"] = table["value"].astype(float if table["value"].dtype.kind == "f" else int)
        if self.band.classes:
            table[class_column("value")] = self.band.class_names(table["value"])
        return gpd.GeoDataFrame(table, geometry=shapely.points(x, y), crs=self.band.crs)

    def inside(self, window: Window) -> Bools:
        if self._tree is None:
            return np.ones((1, 1), bool)
        left, top, width, height = window.flatten()
        box = (left - 1, top - 1, left + width + 1, top + height + 1)
        near = self._tree.geometries[self._tree.query(shapely.box(*box))]
        near = shapely.get_parts(polygonal(shapely.intersection(near, shapely.box(*box))))
        if not len(near := near[~shapely.is_empty(near)]):
            return np.zeros((1, 1), bool)
        return geometry_mask(near, (height, width), Affine.translation(left, top), invert=True)


def _mask_layer(mask: FilePath | Boundary, band: Band) -> gpd.GeoDataFrame:
    if isinstance(mask, str | os.PathLike):
        mask = read_result(mask, "boundary", assumed=band.crs)
    elif isinstance(mask, shapely.Geometry):
        mask = gpd.GeoSeries([mask], crs=band.crs)
    layer = require_layer(mask, "mask")
    if layer.crs is None and band.crs is not None:
        warn(f"The mask has no CRS, so it is taken to be in {band.crs.name}.")
        return layer.set_crs(band.crs)
    if layer.crs is not None and band.crs is None:
        raise GeonmssError(
            f"The mask has a CRS and {band.name} has none. Name it with {option('crs')}."
        )
    return layer


def _in_cells(shapes: gpd.GeoSeries, band: Band) -> Geometries:
    """The mask's polygons, with columns and rows for coordinates."""
    if band.crs is not None and (shapes.crs != band.crs or band.crs.is_geographic):
        check_datum(shapes, band.crs)
        shapes = densified(shapes).to_crs(band.crs)
    if not np.isfinite(shapely.get_coordinates(shapes.array)).all():
        raise GeonmssError(f"The mask lies outside the CRS of {band.name}. Check the CRS of both.")
    parts = shapely.get_parts(polygonal(np.asarray(shapes.dropna().array)))
    if not len(parts := parts[~shapely.is_empty(parts)]):
        raise GeonmssError("The mask has no polygons. Give the study area, or leave it out.")
    # Longitudes may run from -180 in one and from 0 in the other.
    turns = (-360, 0, 360) if band.crs is not None and band.crs.is_geographic else (0,)
    parts = np.concatenate(
        [
            shapely.transform(parts, lambda x, y, t=t: band.to_cells(x + t, y), interleaved=False)
            for t in turns
        ]
    )
    height, width = band.dataset.shape
    if not len(parts := parts[shapely.intersects(parts, shapely.box(0, 0, width, height))]):
        raise GeonmssError(f"The mask lies outside {band.name}. Check the CRS of both.")
    return parts
