"""A raster's cells, less those that rules remove."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely
from rasterio.errors import RasterioError
from shapely import Geometry

from geonmss.core.frames.removal import UNITS, Removal
from geonmss.core.frames.restrict import cut
from geonmss.core.frames.rules import OUTSIDE, Limits, Rule, make_rules
from geonmss.core.frames.source import Source
from geonmss.core.layers.crs import Geometries
from geonmss.core.layers.source_layers import single_parts
from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import silenced
from geonmss.io.raster.band import Band
from geonmss.io.raster.cells import Cells, Tile
from geonmss.io.raster.outline import on_map, outline, rough_outline

_BLOCK = 8
# A mask saves reading the rest of a large raster, so only a small one's rest is measured.
_MOST_MEASURED = 50_000_000


class RestrictedCells(Cells):
    """Cells are judged at their centres. `removal` is complete once every tile has been seen."""

    def __init__(self, band: Band, limits: Limits) -> None:
        super().__init__(band, limits.within and limits.within.shapes)
        self.removal = Removal(UNITS[2])
        self._rules: list[Rule] = []
        self._judged: dict[tuple[int, int], np.ndarray] = {}
        height, width = band.dataset.shape
        is_small, others = height * width <= _MOST_MEASURED, replace(limits, within=None)
        ground = data = shapely.box(0, 0, width, height)
        if limits and is_small:
            with suppress(RasterioError):  # Damage is reported when the cells are read.
                data = rough_outline(band)
        if self.mask_cells is not None:
            ground = ground.intersection(shapely.union_all(self.mask_cells))
            if is_small:
                self.removal.count(OUTSIDE, area := self._area_outside())
                rest = single_parts(np.array([data.difference(ground) if area else None]))[0]
                self.removal.show(OUTSIDE, on_map(rest, band))
        if others:
            self._make_rules(others, ground, ground.intersection(data))

    def _make_rules(self, limits: Limits, ground: Geometry, shown: Geometry) -> None:
        """Rules for the `ground`, and a picture of what they take from the part `shown`."""
        whole = Source(on_map(np.array([ground]), self.band), 2, quiet=True)
        self._plane = plane = whole.plane

        def in_metres(shapes: gpd.GeoSeries | gpd.GeoDataFrame) -> Geometries:
            return Source(shapes, 2, quiet=True, plane=plane).parts

        area = None
        if limits.edge:
            area = in_metres(outline(self.band) if self.mask is None else self.mask)
        self._rules = make_rules(limits, plane, shapely.total_bounds(whole.parts), area)
        parts = in_metres(on_map(np.array([shown]), self.band)) if shown.area else whole.parts
        cut(parts, self._rules, plane, Removal(UNITS[2], layers=self.removal.layers))

    def tiles(self) -> Iterator[Tile]:
        for tile in super().tiles():
            if (key := (tile.window.row_off, tile.window.col_off)) not in self._judged:
                valid = self._judge(tile)
                self.removal.left += tile.areas.sum(where=valid)
                self._judged[key] = np.packbits(valid) if self._rules else np.empty(0)
            if self._rules:
                bits = np.unpackbits(self._judged[key], count=tile.valid.size)
                tile = replace(tile, valid=bits.reshape(tile.valid.shape).view(bool))
            if tile.valid.any():
                yield tile
        if self._judged:
            self.removal.require_rest()

    def _area_outside(self) -> float:
        tiles = Cells(copy(self.band), None, quiet=True).tiles()
        with silenced():  # Fill that the mask leaves out does not matter.
            return sum(
                tile.areas.sum(where=tile.valid & ~self.inside(tile.window)) for tile in tiles
            )

    def _judge(self, tile: Tile) -> Bools:
        valid = tile.valid
        for rule in self._rules:
            goes = self._removed(rule, tile, valid)
            self.removal.count(rule.reason, tile.areas.sum(where=goes))
            valid = valid & ~goes
        return valid

    def _removed(self, rule: Rule, tile: Tile, valid: Bools) -> Bools:
        """Blocks that no zone's edge comes near are judged at one point, the rest cell by cell."""
        top, left = np.mgrid[: valid.shape[0] : _BLOCK, : valid.shape[1] : _BLOCK]
        middle = self._metres(tile, top + _BLOCK / 2, left + _BLOCK / 2)
        corners = (self._metres(tile, top + i, left + j) for i in (0, _BLOCK) for j in (0, _BLOCK))
        radius = np.max([np.hypot(*(corner - middle).T) for corner in corners], axis=0)
        known = np.isfinite(radius)
        mixed, goes = ~known, np.zeros(len(known), bool)
        for zone in rule.zones:
            mixed[known] |= zone.passes_near(middle[known], radius[known])
        goes[~mixed] = rule.removes(middle[~mixed])

        def by_cell(blocks: Bools) -> Bools:
            cells = blocks.reshape(top.shape).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
            return cells[: valid.shape[0], : valid.shape[1]] & valid

        goes = by_cell(goes)
        row, column = np.nonzero(by_cell(mixed))
        if len(row):
            goes[row, column] = rule.removes(self._metres(tile, row + 0.5, column + 0.5))
        return goes

    def _metres(self, tile: Tile, row: np.ndarray, column: np.ndarray) -> Floats:
        x, y = self.band.to_map(column + tile.window.col_off, row + tile.window.row_off)
        return self._plane.points_from(np.column_stack([x.ravel(), y.ravel()]), self.band.crs)
