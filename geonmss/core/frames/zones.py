"""The ground within a distance of some shapes: which points are on it, and its outline."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from geonmss.core.layers.crs import Geometries
from geonmss.core.layers.source_layers import single_parts
from geonmss.engine.arrays import Bools, Floats

# With this many sides to a quarter circle, a buffer's area is right to 0.04%.
_ARC_SIDES = 32
_MOST_MARKS = 200_000
_RUN = 64


class Zone:
    """Points, lines and polygons in metres, and the distance that counts as part of them."""

    def __init__(self, shapes: Geometries, distance: float = 0.0) -> None:
        self.distance = distance
        parts = single_parts(shapes)[0]
        is_area = shapely.get_dimensions(parts) == 2
        self._areas = shapely.STRtree(parts[is_area])
        self._others = parts[~is_area] if distance else parts[:0]

    def holds(self, xy: Floats) -> Bools:
        """Which points are in the zone or on its edge, by their exact distance."""
        held = np.zeros(len(xy), bool)
        if len(areas := self._areas.geometries):
            shapely.prepare(areas)
            point, area = self._areas.query(shapely.points(xy))
            held[point[shapely.intersects_xy(areas[area], *xy[point].T)]] = True
        if self.distance and len(self._lines.geometries):
            rest = np.flatnonzero(~held)
            least, most = self._gaps(xy[rest], self.distance)
            held[rest[most < self.distance]] = True
            doubtful = rest[(least <= self.distance) & (most >= self.distance)]
            points = shapely.points(xy[doubtful])
            held[doubtful[self._lines.query(points, "dwithin", self.distance)[0]]] = True
        return held

    def passes_near(self, xy: Floats, radius: Floats) -> Bools:
        """Whether the zone's edge may pass within `radius` of each point."""
        if not len(self._lines.geometries) or not len(xy):
            return np.zeros(len(xy), bool)
        least, most = self._gaps(xy, self.distance + radius.max())
        return (least <= self.distance + radius) & (most >= self.distance - radius)

    @cached_property
    def polygons(self) -> Geometries:
        """Polygons, which may overlap, that make up the zone."""
        shapes = np.concatenate([self._areas.geometries, _runs(self._others)])
        if not self.distance:
            return shapes
        return shapely.buffer(shapes, self.distance, quad_segs=_ARC_SIDES)

    @cached_property
    def _lines(self) -> shapely.STRtree:
        rings = shapely.get_rings(self._areas.geometries)
        return shapely.STRtree(_runs(np.concatenate([rings, self._others])))

    @cached_property
    def _marks(self) -> tuple[KDTree, float]:
        """Points along the lines, which are far quicker to search, and the step between them."""
        lines = self._lines.geometries
        step = max(self.distance / 4, shapely.length(lines).sum() / _MOST_MARKS, 1e-6)
        xy = shapely.get_coordinates(shapely.segmentize(lines, step))
        return KDTree(xy, compact_nodes=False, balanced_tree=False), step

    def _gaps(self, xy: Floats, limit: float) -> tuple[Floats, Floats]:
        """Bounds on each point's distance from the lines. Beyond `limit` they may be infinite."""
        marks, step = self._marks
        most = marks.query(xy, distance_upper_bound=limit + step)[0]
        return np.sqrt(np.maximum(most**2 - step**2 / 4, 0)) - 1e-6, most + 1e-6


def _runs(shapes: Geometries) -> Geometries:
    """Points as they are, and lines in short runs, which GEOS searches and buffers quickly."""
    is_long = shapely.get_num_coordinates(shapes) > _RUN
    runs = [
        shapely.linestrings(xy[start : start + _RUN + 1])
        for xy in map(shapely.get_coordinates, shapes[is_long])
        for start in range(0, len(xy) - 1, _RUN)
    ]
    return np.concatenate([shapes[~is_long], np.array(runs, dtype=object)])
