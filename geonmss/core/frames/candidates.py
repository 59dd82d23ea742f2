"""Frames of evenly spaced candidate points, in polygons or along lines."""

import math
from numbers import Real

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.columns import first_rows, free_names
from geonmss.core.layers.crs import WGS84, Geometries, Plane, lon_lat, metric_plane
from geonmss.core.layers.source_layers import densified, index_as_columns
from geonmss.core.layers.units import require_layer
from geonmss.engine.arrays import Ints
from geonmss.engine.lattice import Edges, points_along, points_inside
from geonmss.engine.streams import Seed, stream, uniforms
from geonmss.errors import GeonmssError, warn

USUAL_CANDIDATES = 20_000
MOST_CANDIDATES = 5_000_000
# Metres from a local projection's origin. Its far side, where shapes turn inside out, is 12,742 km.
_WIDEST_REACH = 11.5e6
_NAMES = {1: ("line", "length", "m"), 2: ("polygon", "area", "m²")}


def frame_from_polygons(
    polygons: gpd.GeoDataFrame, *, spacing: float | None = None, rng: Seed | None = None
) -> gpd.GeoDataFrame:
    """Fill polygons with candidate points, on a square grid from a random origin.

    Every place has the same chance of being a candidate, so `unit_size` sums to the area on
    average. To draw whole polygons instead, give them to `build_design` as they are.

    Parameters
    ----------
    polygons : GeoDataFrame
        The study area. A place where polygons overlap counts once, for the first of them.
    spacing : float, optional
        The distance between candidates in metres, whatever the CRS. The default gives about
        20,000 candidates. One that would give more than 5,000,000 is refused.
    rng : optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        Points with their polygon's attributes and `unit_size` = spacing², in m².

    Examples
    --------
    >>> import geopandas as gpd, shapely
    >>> field = gpd.GeoSeries([shapely.box(500_000, 0, 500_300, 200)], crs=32632)
    >>> frame = frame_from_polygons(field, spacing=10, rng=1)
    >>> len(frame), float(frame["unit_size"].sum())
    (600, 60000.0)
    """
    return Source(polygons, 2).candidates(spacing, rng)


def frame_from_lines(
    lines: gpd.GeoDataFrame, *, spacing: float | None = None, rng: Seed | None = None
) -> gpd.GeoDataFrame:
    """Place candidate points at even steps along lines, from a random start.

    The steps run on from each line to the next, so every place has the same chance of being a
    candidate, even on a line shorter than a step, and `unit_size` sums to the length on average.
    To draw whole lines instead, give them to `build_design` as they are.

    Parameters
    ----------
    lines : GeoDataFrame
        The network, such as rivers or roads.
    spacing : float, optional
        The step in metres, whatever the CRS. The default gives about 20,000 candidates. One
        that would give more than 5,000,000 is refused.
    rng : optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        Points with their line's attributes and `unit_size` = spacing, in m.

    Examples
    --------
    >>> import geopandas as gpd, shapely
    >>> road = gpd.GeoSeries([shapely.LineString([(500_000, 0), (500_300, 400)])], crs=32632)
    >>> len(frame_from_lines(road, spacing=10, rng=1))
    50
    """
    return Source(lines, 1).candidates(spacing, rng)


class Source:
    """Lines (dimension 1) or polygons (2) in metres, and each row's length or area."""

    def __init__(self, layer: gpd.GeoDataFrame, dimension: int) -> None:
        kind, quantity, _ = _NAMES[dimension]
        self.layer, self.dimension = require_layer(layer, f"{kind} layer"), dimension
        if not (shapely.get_dimensions(self.layer.geometry.array) == dimension).any():
            raise GeonmssError(
                f"The layer has no {kind}s. Use frame_from_polygons for polygons and "
                "frame_from_lines for lines; points are a frame as they are."
            )
        shapes, self.plane = _in_metres(self.layer.geometry)
        self.parts, self.row = _simple_parts(shapes, dimension)
        sizes = (shapely.length if dimension == 1 else shapely.area)(self.parts)
        self.measure = np.bincount(self.row, sizes, len(shapes))
        if not self.measure.any():
            raise GeonmssError(f"No {kind} has any {quantity}. Check the layer.")
        if (void := self.measure == 0).any():
            warn(
                f"{void.sum():,} of {len(void):,} rows hold no {kind} with any {quantity}, and "
                f"were skipped: {first_rows(self.layer, void)}."
            )

    def spacing_for(self, count: float, measure: float | None = None) -> float:
        """The spacing that gives this many candidates, in the whole layer or in a `measure`."""
        return ((self.measure.sum() if measure is None else measure) / count) ** (
            1 / self.dimension
        )

    def usual_spacing(self, count: float) -> float:
        """The spacing for this many candidates, or for more if a grid could miss thin strips."""
        spacing = self.spacing_for(count)
        if self.dimension == 2:
            width = 2 * self.measure.sum() / shapely.length(self.parts).sum()
            spacing = min(spacing, max(width, self.spacing_for(max(count, 5 * USUAL_CANDIDATES))))
        return round_spacing(spacing)

    def candidates(self, spacing: float | None, rng: Seed | None) -> gpd.GeoDataFrame:
        kind, quantity, unit = _NAMES[self.dimension]
        usual = self.usual_spacing(USUAL_CANDIDATES)
        spacing = usual if spacing is None else require_spacing(spacing)
        if spacing < (least := self._least_spacing()):
            raise GeonmssError(
                f"A spacing of {spacing:g} m is too fine for {self.measure.sum():,.0f} {unit} of "
                f"{kind}s: the limit is {MOST_CANDIDATES:,} candidates. Use a spacing of "
                f"{round_spacing(least, up=True):g} or more."
            )
        origin = uniforms(stream(rng, "frame"), 2)
        if self.dimension == 1:
            xy, row = points_along(_edges(self.parts, self.row), spacing, origin[0])
        else:
            rings, part = shapely.get_rings(self.parts, return_index=True)
            xy, row, shared = points_inside(_edges(rings, self.row[part]), spacing, origin)
            if shared:
                warn(
                    f"Polygons overlap at {shared:,} of {len(xy):,} candidates. Each place counts "
                    "once, with the attributes of the first polygon."
                )
        if not len(xy):
            raise GeonmssError(
                f"A spacing of {spacing:g} m leaves no candidate in this {quantity}. "
                f"Use a smaller one, such as {min(usual, round_spacing(spacing / 4)):g}."
            )
        layer = free_names(index_as_columns(self.layer), [schema.UNIT_SIZE])
        name = layer.active_geometry_name
        table = pd.DataFrame(layer.drop(columns=name)).iloc[row].reset_index(drop=True)
        table[schema.UNIT_SIZE] = spacing**self.dimension
        table[name] = self.plane.restore(shapely.points(xy))
        return gpd.GeoDataFrame(table, geometry=name)

    def _least_spacing(self) -> float:
        least = self.spacing_for(MOST_CANDIDATES)
        if self.dimension == 1:
            return least
        # Slivers cost a step for each grid row that they cross, however small their area.
        return max(least, shapely.length(self.parts).sum() / (4 * MOST_CANDIDATES))


def require_spacing(spacing: object) -> float:
    if isinstance(spacing, Real) and not isinstance(spacing, bool) and 0 < float(spacing) < 1e9:
        return float(spacing)
    raise GeonmssError(f"spacing must be a positive number of metres, not {spacing!r}.")


def round_spacing(spacing: float, up: bool = False) -> float:
    """The spacing to two significant digits."""
    step = 10.0 ** (math.floor(math.log10(spacing)) - 1)
    return float(f"{(math.ceil if up else round)(spacing / step) * step:.2g}")


def _in_metres(shapes: gpd.GeoSeries) -> tuple[Geometries, Plane]:
    if shapes.crs is not None and shapes.crs.is_geographic:
        shapes = densified(shapes)  # Its corners alone may not show how wide a shape is.
    plane = metric_plane(shapes)
    if plane.crs == shapes.crs:
        return plane.project(shapes), plane
    metres = plane.project(shapes if shapes.crs.is_geographic else densified(shapes))
    reach = np.hypot(*shapely.get_coordinates(metres).T)
    if not (reach < _WIDEST_REACH).all() or _holds_far_side(shapes, plane):
        raise GeonmssError(
            "The layer reaches round the globe, so no one plane can hold it. Check its CRS, or "
            "make a frame for each continent."
        )
    return metres, plane


def _holds_far_side(shapes: gpd.GeoSeries, plane: Plane) -> bool:
    """Whether a shape covers the point of the globe that is opposite the plane's origin."""
    (lon,), (lat,) = lon_lat(gpd.GeoSeries([shapely.Point(0, 0)], crs=plane.crs))
    far = gpd.GeoSeries([shapely.Point(lon % 360 - 180, -lat)], crs=WGS84).to_crs(shapes.crs)
    return bool(shapes.intersects(far.iloc[0]).any())


def _simple_parts(shapes: Geometries, dimension: int) -> tuple[Geometries, Ints]:
    """Single lines or valid polygons, and the row of each."""
    if dimension == 2 and (broken := ~shapely.is_valid(shapes)).any():
        shapes = shapes.copy()
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    row = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > 3).any():
        shapes, whole = shapely.get_parts(shapes, return_index=True)
        row = row[whole]
    kept = shapely.get_dimensions(shapes) == dimension
    return shapes[kept], row[kept]


def _edges(lines: Geometries, row: Ints) -> Edges:
    xy, line = shapely.get_coordinates(lines, return_index=True)
    joined = np.flatnonzero(line[1:] == line[:-1])
    return Edges(xy[joined], xy[joined + 1], row[line[joined]])
