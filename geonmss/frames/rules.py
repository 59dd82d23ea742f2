"""The rules that say where sites may not lie, and the zones that they measure."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy.spatial import KDTree

from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError, option, warn
from geonmss.layers.crs import Geometries, Plane, check_datum
from geonmss.layers.geometry import densified, repaired, single_parts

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


OUTSIDE = "outside the mask"
# Gaps between polygons that are up to twice this many metres wide are seams, not edges.
_SEAM = 0.5
# An edge this long stays straight, to a few millimetres, in any other CRS.
STRAIGHT_METRES = 200
_MOST_STEPS, _EARTH_RADIUS = 1e6, 6.4e6


@dataclass(frozen=True)
class Limit:
    """A layer, what to call it, and a distance from it in metres.

    A raster's shapes are made only once the frame is known: `read` gives those in a box of a CRS.
    """

    name: str
    shapes: gpd.GeoSeries
    distance: float = 0.0
    read: Callable[[Floats, CRS | None], gpd.GeoSeries] | None = None
    has_own_crs: bool = True


@dataclass(frozen=True)
class Limits:
    """Where a survey may go."""

    within: Limit | None = None
    edge: float = 0.0
    exclude: tuple[Limit, ...] = ()
    near: tuple[Limit, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.within or self.edge or self.exclude or self.near)


@dataclass(frozen=True)
class Rule:
    """What is in any of the zones stays (`keeps`) or goes. `reason` describes what goes."""

    reason: str
    zones: tuple[Zone, ...]
    keeps: bool

    def removes(self, xy: Floats) -> Bools:
        return np.any([zone.holds(xy) for zone in self.zones], axis=0) != self.keeps


def make_rules(limits: Limits, plane: Plane, bounds: Floats, area: Geometries | None) -> list[Rule]:
    """The rules in the order that they apply. `area` holds the frame's own polygons, if any."""

    def zone(limit: Limit) -> Zone:
        return Zone(shapes_near(limit, plane, bounds), limit.distance)

    rules, outlines = [], [] if area is None else [area]
    if limits.within is not None:
        within = Limit(limits.within.name, limits.within.shapes, limits.edge)
        shapes = shapes_near(within, plane, bounds)
        outlines.append(shapes[shapely.get_dimensions(shapes) == 2])
        rules.append(Rule(OUTSIDE, (Zone(outlines[-1]),), keeps=True))
    if limits.edge:
        if not outlines:
            raise GeonmssError(
                f"{option('edge')} needs a study area, which points and lines lack. Give its "
                f"polygons with {option('within')}."
            )
        edge = shapely.intersection_all([_seamless(shapes, limits.edge) for shapes in outlines])
        rings = shapely.get_rings(single_parts(np.array([edge]))[0])
        reason = f"within {limits.edge:g} m of the edge"
        rules.append(Rule(reason, (Zone(rings, limits.edge),), keeps=False))
    for limit in limits.exclude:
        where = f"within {limit.distance:g} m of" if limit.distance else "in"
        rules.append(Rule(f"{where} {limit.name}", (zone(limit),), keeps=False))
    if limits.near:
        each = " and ".join(f"{limit.distance:g} m from {limit.name}" for limit in limits.near)
        rules.append(Rule(f"more than {each}", tuple(map(zone, limits.near)), keeps=True))
    return rules


def shapes_near(limit: Limit, plane: Plane, bounds: Floats) -> Geometries:
    """The layer's valid parts near a frame, in its metres. Far ones might not project at all."""
    shapes, outward = limit.shapes, np.array([-1, -1, 1, 1])
    margin = 1.1 * limit.distance + 0.05 * np.ptp(bounds.reshape(2, 2), axis=0).max()
    around = bounds + (margin + 1000) * outward
    if limit.read is not None:
        shapes = limit.read((bounds + margin * outward) / plane.metres_per_unit, plane.crs)
    if shapes.crs != plane.crs:
        check_datum(shapes, plane.crs)
        west, _, east, _ = shapes.total_bounds if len(shapes) else np.zeros(4)
        if shapes.crs.is_geographic and east - west > 180:  # A shape may cross the 180th meridian.
            shapes = densified(shapes)
        parts = single_parts(repaired(np.asarray(shapes.array)))[0]
        with suppress(ProjError):
            to_layer = Transformer.from_crs(plane.crs, shapes.crs, always_xy=True)
            box = to_layer.transform_bounds(*around / plane.metres_per_unit)
            parts = _clipped(parts, np.array(box), shapes.crs.is_geographic)
        unit = shapes.crs.axis_info[0].unit_conversion_factor  # In metres, or in radians.
        step = STRAIGHT_METRES / unit / (_EARTH_RADIUS if shapes.crs.is_geographic else 1)
        step = max(step, shapely.length(parts).sum() / _MOST_STEPS)
        shapes = gpd.GeoSeries(shapely.segmentize(parts, step), crs=shapes.crs)
    metres = plane.project(shapes)
    metres = metres[np.isfinite(shapely.bounds(metres)).all(axis=1)]
    parts = _clipped(single_parts(repaired(shapely.force_2d(metres)))[0], around, False)
    if not len(parts) and limit.read is None:
        if len(shapes) and not limit.has_own_crs:
            raise GeonmssError(
                f"There is no CRS for {limit.name}, and in the frame's it lies far away. Give that "
                "layer its own CRS: export it from QGIS with one, or use set_crs."
            )
        warn(f"No part of {limit.name} is near the frame. If it should be, check the CRS of both.")
    return parts


def _clipped(parts: Geometries, bounds: Floats, in_degrees: bool) -> Geometries:
    if not np.isfinite(bounds).all():
        return parts
    west, south, east, north = bounds
    east += 360 * (in_degrees and east < west)
    turns = np.array([-360, 0, 360] if in_degrees else [0])
    box = shapely.union_all(shapely.box(west + turns, south, east + turns, north))
    shapely.prepare(box)
    parts = parts[shapely.intersects(box, parts)]
    crossing = ~shapely.covers(box, parts)
    parts[crossing] = shapely.intersection(parts[crossing], box)
    return single_parts(parts)[0]


def _seamless(polygons: Geometries, edge: float) -> shapely.Geometry:
    """The polygons as one area, without the slivers that digitising leaves between them."""
    width = min(_SEAM, edge / 10)
    grown = shapely.buffer(shapely.union_all(polygons), width, join_style="mitre")
    return shapely.buffer(grown, -width, join_style="mitre")
