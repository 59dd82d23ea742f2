"""Cut many shapes by many polygons, without ever joining all the polygons into one."""

import numpy as np
import shapely

from geonmss.core.layers.crs import Geometries
from geonmss.core.layers.source_layers import single_parts
from geonmss.engine.arrays import Ints


def clipped(shapes: Geometries, polygons: Geometries) -> Geometries:
    """What of each polygon in `shapes` lies on any of the `polygons`. It may be empty."""
    result = np.full(len(shapes), shapely.Polygon(), dtype=object)
    polygon, shape = meeting(polygons, shapes)
    covered = shape[shapely.covers(polygons[polygon], shapes[shape])]
    result[covered] = shapes[covered]
    crossing = ~np.isin(shape, covered)
    polygon, shape = polygon[crossing], shape[crossing]
    pieces, pair = polygon_parts(shapely.intersection(shapes[shape], polygons[polygon]))
    for row, own in _grouped(shape[pair], pieces):
        result[row] = shapely.union_all(own)
    return result


def subtracted(parts: Geometries, polygons: Geometries) -> tuple[Geometries, Ints]:
    """The single polygons that are left of `parts`, and the part that each is from."""
    part, polygon = meeting(parts, polygons)
    return _without(parts, part, polygons[polygon])


def without_overlaps(parts: Geometries) -> tuple[Geometries, Ints]:
    """Single polygons in which shared ground goes to the first part, and the part of each."""
    later, earlier = meeting(parts, parts)
    later, earlier = later[later > earlier], earlier[later > earlier]
    overlap = ~shapely.touches(parts[later], parts[earlier])
    return _without(parts, later[overlap], parts[earlier[overlap]])


def meeting(large: Geometries, small: Geometries) -> tuple[Ints, Ints]:
    """The positions of each pair that intersects. It is quickest with the larger shapes first."""
    shapely.prepare(large)
    first, second = shapely.STRtree(small).query(large, "intersects")
    return first, second


def polygon_parts(shapes: Geometries) -> tuple[Geometries, Ints]:
    """The single polygons in the shapes, and the shape that each is from."""
    parts, whole = single_parts(shapes)
    has_area = shapely.area(parts) > 0
    return parts[has_area], whole[has_area]


def _without(parts: Geometries, row: Ints, cutters: Geometries) -> tuple[Geometries, Ints]:
    parts = parts.copy()
    for number, own in _grouped(row, cutters):
        parts[number] = parts[number].difference(shapely.union_all(own))
    return polygon_parts(parts)


def _grouped(row: Ints, shapes: Geometries) -> list[tuple[int, Geometries]]:
    order = np.argsort(row, kind="stable")
    rows, starts = np.unique(row[order], return_index=True)
    return list(zip(rows.tolist(), np.split(shapes[order], starts[1:]), strict=False))
