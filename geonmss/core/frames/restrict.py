"""Take out of a frame what cannot be surveyed."""

import geopandas as gpd
import numpy as np
import shapely

from geonmss.core.frames.removal import UNITS, Removal
from geonmss.core.frames.rules import STRAIGHT_METRES, Limits, Rule, make_rules
from geonmss.core.frames.source import Source
from geonmss.core.layers.crs import Geometries, Plane, metric_plane, unit_points
from geonmss.core.layers.source_layers import repaired, single_parts
from geonmss.engine.arrays import Bools, Floats, Ints

# A piece that cutting leaves is only a trace of rounding if it is this narrow, in metres, and this
# small a share of its shape.
_SLIVER_WIDTH, _SLIVER_SHARE = 0.1, 1e-4


def restrict_units(frame: gpd.GeoDataFrame, limits: Limits) -> tuple[Bools, Removal]:
    """Which rows stay. A whole line or polygon is judged at the point that a crew would go to."""
    plane, shapes = metric_plane(frame, quiet=True), np.asarray(frame.geometry.array)
    xy = plane.points_from(unit_points(shapes), frame.crs)
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    kept, removal = np.ones(len(frame), bool), Removal(UNITS[0])
    if not len(rows):
        return kept, removal
    area = None
    if limits.edge and limits.within is None and shapely.get_dimensions(shapes).max() == 2:
        area = repaired(plane.project(frame.geometry[shapely.get_dimensions(shapes) == 2]))
    bounds = np.concatenate([xy[rows].min(axis=0), xy[rows].max(axis=0)])
    for rule in make_rules(limits, plane, bounds, area):
        goes = rule.removes(xy[rows])
        removal.count(rule.reason, goes.sum())
        removal.show(rule.reason, frame.geometry.iloc[rows[goes]])
        kept[rows[goes]], rows = False, rows[~goes]
    removal.left = len(rows)
    removal.require_rest()
    return kept, removal


def restrict_source(source: Source, limits: Limits) -> Removal:
    """Cut the source's own lines or polygons down to what stays."""
    area = source.parts if source.dimension == 2 else None
    rules = make_rules(limits, source.plane, shapely.total_bounds(source.parts), area)
    removal = Removal(UNITS[source.dimension])
    parts, origin = cut(source.parts, rules, source.plane, removal, source.overlaps())
    removal.require_rest()
    # A buffer's arcs are drawn as chords, which would let a candidate stand a little too close.
    apart = [zone for rule in rules if not rule.keeps for zone in rule.zones if zone.distance]
    source.keep(parts, source.row[origin], apart)
    return removal


def cut(
    parts: Geometries, rules: list[Rule], plane: Plane, removal: Removal, overlap: bool = False
) -> tuple[Geometries, Ints]:
    """What stays of single lines or polygons in metres, and the part that each piece is from.

    If polygons `overlap`, the account counts each place once.
    """

    def total(pieces: Geometries) -> float:
        return shapely.union_all(pieces).area if overlap else _measure(pieces).sum()

    origin = np.arange(len(parts))
    for rule in rules:
        inside, outside = _split(parts, np.concatenate([zone.polygons for zone in rule.zones]))
        stays, goes = (inside, outside) if rule.keeps else (outside, inside)
        gone = _pieces(goes, parts)[0]
        removal.count(rule.reason, total(gone))
        removal.show(rule.reason, restored(gone, plane))
        parts, whole = _pieces(stays, parts)
        origin = origin[whole]
    removal.left = total(parts)
    return parts, origin


def restored(parts: Geometries, plane: Plane) -> gpd.GeoSeries:
    """Shapes in metres, in the CRS of the results."""
    if plane.crs != plane.output_crs and len(parts):
        parts = shapely.segmentize(parts, STRAIGHT_METRES)
    return plane.restore(parts)


def remaining(source: Source) -> gpd.GeoDataFrame:
    """The source's rows that have something left, with that as their geometry."""
    rows, number, count = np.unique(source.row, return_inverse=True, return_counts=True)
    collect = shapely.multilinestrings if source.dimension == 1 else shapely.multipolygons
    shapes = collect(source.parts, indices=number)
    shapes[count == 1] = shapely.get_geometry(shapes[count == 1], 0)
    geometry = restored(shapes, source.plane)
    layer = source.layer.iloc[rows].copy()
    if geometry.crs != layer.crs:
        geometry = geometry.to_crs(layer.crs)
    layer[layer.active_geometry_name] = geometry.array
    return layer


def _split(parts: Geometries, polygons: Geometries) -> tuple[Geometries, Geometries]:
    """What of each part is in any of the polygons, and what is not. None stands for nothing."""
    inside, outside = np.full(len(parts), None), parts.copy()
    if not len(parts) or not len(polygons):
        return inside, outside
    part, polygon = shapely.STRtree(polygons).query(parts)
    # A test is quick only if the larger shape, which is prepared, comes first.
    first, second = parts[part], polygons[polygon]
    is_small = shapely.get_num_coordinates(first) <= shapely.get_num_coordinates(second)
    shapely.prepare(larger := np.where(is_small, second, first))
    meets = shapely.intersects(larger, np.where(is_small, first, second))
    part, polygon = part[meets], polygon[meets]
    shapely.prepare(polygons)
    covered = part[shapely.covers(polygons[polygon], parts[part])]
    inside[covered], outside[covered] = parts[covered], None
    order = np.argsort(part, kind="stable")
    order = order[~np.isin(part[order], covered)]
    crossed, starts = np.unique(part[order], return_index=True)
    for row, near in zip(crossed, np.split(polygon[order], starts[1:]), strict=False):
        zone = shapely.union_all(polygons[near]) if len(near) > 1 else polygons[near[0]]
        inside[row], outside[row] = parts[row].intersection(zone), parts[row].difference(zone)
    return inside, outside


def _pieces(shapes: Geometries, wholes: Geometries) -> tuple[Geometries, Ints]:
    """The single pieces of shapes cut from `wholes`, less points of contact and slivers."""
    pieces, whole = single_parts(shapes)
    size, dimension = _measure(pieces), shapely.get_dimensions(pieces)
    width = np.where(dimension == 2, 2 * size / np.maximum(shapely.length(pieces), 1e-300), size)
    is_sliver = (width < _SLIVER_WIDTH) & (size <= _SLIVER_SHARE * _measure(wholes)[whole])
    kept = (dimension == shapely.get_dimensions(wholes)[whole]) & ~is_sliver
    return pieces[kept], whole[kept]


def _measure(parts: Geometries) -> Floats:
    return np.where(shapely.get_dimensions(parts) == 2, shapely.area(parts), shapely.length(parts))
