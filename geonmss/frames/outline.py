"""The area that a frame covers: the user's boundary, or a shape drawn round its units."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Floats
from geonmss.errors import GeonmssError
from geonmss.layers.crs import Geometries
from geonmss.layers.geometry import in_crs, repaired
from geonmss.layers.locations import Units, require_layer

Boundary: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry

# The outline is drawn round one point per cell of a grid this many cells wide.
_CELLS = 300
# Bays narrower than this share of the frame's width, or this many unit spacings, are bridged.
_BAY_SHARE = 0.1
_BAY_SPACINGS = 8


def frame_outline(units: Units, boundary: Boundary | None = None) -> shapely.Geometry:
    """A valid polygon in metres. Without a boundary it covers every unit."""
    if boundary is not None:
        parts = boundary_parts(units, boundary)
        # A long shoreline that joins last is traced once, and not at every level of the union.
        vertices = shapely.get_num_coordinates(parts)
        is_long = vertices > 10 * vertices.mean()
        return shapely.union_all([shapely.union_all(parts[~is_long]), *parts[is_long]])
    xy = units.xy[units.located]
    geometry = units.frame.geometry[units.located]
    if shapely.get_type_id(np.asarray(geometry.array)).any():
        shapes = units.plane.project(geometry)
        step = width(shapely.get_coordinates(shapes)) / _CELLS
        xy = np.vstack([xy, shapely.get_coordinates(shapely.segmentize(shapes, step))])
    cell = width(xy) / _CELLS
    column, row = ((xy - xy.min(axis=0)) / cell).astype(np.int64).T
    chosen = np.full((_CELLS + 1) ** 2, -1)
    chosen[column * (_CELLS + 1) + row] = np.arange(len(xy))
    kept = xy[chosen[chosen >= 0]]
    if len(kept) == 1:
        return shapely.Point(kept[0]).buffer(2 * width(xy))
    spacing = float(np.median(cKDTree(kept).query(kept, k=[2])[0]))
    bay = max(_BAY_SHARE * width(xy), _BAY_SPACINGS * spacing)
    # A unit that the grid left out is within a cell's diagonal of one that it kept.
    margin = max(spacing / 2, 1.6 * cell)
    return _hull(kept, bay).buffer(margin, quad_segs=4).simplify(cell / 20)


def width(xy: Floats) -> float:
    """The longer side of the points' bounding box, or a metre if they are all at one place."""
    side = float(np.ptp(xy, axis=0).max())
    return side if side > 1e-6 else 1.0


def polygonal(geometry: np.ndarray) -> np.ndarray:
    """Valid versions of the geometries, less any lines and points that clipping left in them."""
    geometry = geometry.copy()
    mixed = ~np.isin(shapely.get_type_id(geometry), (3, 6)) | ~shapely.is_valid(geometry)
    for position in np.flatnonzero(mixed):
        parts = shapely.get_parts(shapely.get_parts(repaired(geometry[[position]])))
        areas = parts[shapely.get_type_id(parts) == 3]
        geometry[position] = shapely.union_all(areas) if len(areas) else shapely.Polygon()
    return geometry


def _hull(xy: Floats, bay: float) -> shapely.Geometry:
    points = shapely.multipoints(xy)
    convex = shapely.convex_hull(points)
    if convex.area < 1e-6 * width(xy) ** 2:
        return convex
    # GEOS takes the longest edge to keep as a share of the range of the triangles' edges.
    edges = shapely.length(shapely.get_parts(shapely.delaunay_triangles(points, only_edges=True)))
    if bay >= edges.max():
        return convex
    concave = shapely.concave_hull(points, ratio=(bay - edges.min()) / np.ptp(edges))
    return concave if concave.is_valid and concave.covers(points) else convex


def boundary_parts(units: Units, boundary: Boundary) -> Geometries:
    """The boundary's valid polygons, in metres."""
    if isinstance(boundary, shapely.Geometry):
        boundary = gpd.GeoSeries([boundary])
    shapes = in_crs(require_layer(boundary, "boundary"), units.plane.crs).geometry
    parts = polygonal(units.plane.project(shapes))
    if not len(parts := parts[~shapely.is_empty(parts)]):
        raise GeonmssError("The boundary has no polygons. Give the study area, or leave it out.")
    xy = units.xy[units.located]
    if not shapely.intersects(parts, shapely.box(*xy.min(axis=0) - 1, *xy.max(axis=0) + 1)).any():
        raise GeonmssError("The boundary lies away from the frame. Check the CRS of both.")
    return parts
