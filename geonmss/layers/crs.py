"""The CRS rules: the engine sees true metres, and results come back in the user's CRS."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geonmss.engine.arrays import Floats, Ints
from geonmss.errors import GeonmssError, note, option, warn
from geonmss.layers import schema

# Degrees outside the area of use. Grids are often stretched a zone or two beyond it.
_FAR_OUTSIDE, _OUTSIDE = 12.0, 1.0
_ROUGH_METRES = 20
_FOOT = 0.3048


def check_area_of_use(crs: CRS, x: float, y: float, to_degrees: Transformer, is_new: bool) -> None:
    """Warn if a layer's middle is where its CRS is not used, or refuse a new one if swapped."""
    if (area := crs.area_of_use) is None:
        return

    def outside(x: float, y: float) -> float:
        lon, lat = to_degrees.transform(x, y)
        if not np.isfinite([lon, lat]).all() or abs(lat) > 90:
            return np.inf
        span = area.east - area.west + 360 * (area.east < area.west)
        across = abs((lon - area.west - span / 2 + 180) % 360 - 180) - span / 2
        return max(across * np.cos(np.radians(lat)), area.south - lat, lat - area.north, 0)

    # Degrees that cannot be are refused later.
    if (gap := outside(x, y)) < _OUTSIDE or (crs.is_geographic and np.isinf(gap)):
        return
    if is_swapped := not outside(y, x) and (gap > _FAR_OUTSIDE or not crs.utm_zone):
        cause = "x and y seem to be swapped: x must be the easting or longitude"
    elif gap < _FAR_OUTSIDE:
        return
    elif crs.is_projected and abs(x) <= 180 and abs(y) <= 90:
        cause = "they seem to be degrees, so the CRS is probably EPSG:4326"
    elif not (outside(-x, y) and outside(x, -y)):
        cause = "a minus sign may be missing"
    elif crs.is_projected and not (outside(x * _FOOT, y * _FOOT) and outside(x / _FOOT, y / _FOOT)):
        cause = "feet and metres may be mixed up, or the CRS may be another"
    else:
        cause = "the CRS is probably another"
    lon, lat = to_degrees.transform(x, y)
    place = f"at longitude {lon:.1f}, latitude {lat:.1f}" if np.isfinite(gap) else "off the Earth"
    message = (
        f"The coordinates ({x:.8g}, {y:.8g}) put the frame {place}, outside the area where "
        f"{crs.name} is used. Check them: {cause}."
    )
    if is_swapped and is_new:
        raise GeonmssError(message)
    warn(message)


def refuse_degrees(xy: Floats, name: str) -> None:
    """Refuse coordinates with no CRS that look like degrees. A local grid lies round its origin."""
    if not len(xy := xy[np.isfinite(xy).all(axis=1)]):
        return
    low, high = xy.min(axis=0), xy.max(axis=0)
    from_origin = np.maximum(np.maximum(low, -high), 0).max()
    if (np.abs(xy) <= [360, 90]).all() and from_origin > (high - low).max() / 2:
        raise GeonmssError(
            f"{name} has no CRS, and its coordinates could be degrees. If they are, give "
            f"{option('crs', 'EPSG:4326')}; if they are metres, give {option('crs', 'local')}. "
            "For a GeoDataFrame, use set_crs, or translate a local grid to start at 0, 0."
        )


def is_local(crs: CRS | None) -> bool:
    """Whether coordinates in this CRS, or in none, have no known place on the Earth."""
    return crs is None or crs.geodetic_crs is None


def is_drawn(layer: gpd.GeoDataFrame | gpd.GeoSeries) -> bool:
    """Whether the layer is a design or its sites, which must open whatever their coordinates."""
    return {schema.INCL_PROB, schema.UNIT_ID} <= set(getattr(layer, "columns", ()))


def is_near_wgs84(crs: CRS) -> bool:
    """Whether a datum is within a few metres of WGS 84, or is a sphere that stands for it."""
    shape = crs.ellipsoid
    return (
        shape is None or abs(shape.semi_major_metre - 6378137) < 0.5 or not shape.inverse_flattening
    )


def check_shift(transformer: Transformer, x: float, y: float, names: tuple[str, str]) -> None:
    """Warn if the step between two datums, at this point, is a guess or a rough one."""
    transformer.transform(x, y)
    with suppress(ProjError):  # There was only one way to go.
        transformer = transformer.get_last_used_operation()
    if "ballpark" in transformer.description.lower():
        problem = "No datum shift is known", "100 m or more"
    elif transformer.accuracy > _ROUGH_METRES:
        problem = "Only a rough datum shift is known", f"{transformer.accuracy:g} m"
    else:
        return
    warn(
        f"{problem[0]} from {names[0]!r} to {names[1]!r}, so positions may be off by {problem[1]}. "
        "Give the layer its EPSG code, or reproject it in QGIS with the right transformation."
    )


Geometries = NDArray[np.object_]

WGS84 = CRS.from_epsg(4326)
LOCAL = CRS('LOCAL_CS["Local metres",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]')

# A projection that is further than this from true scale is replaced for the computation.
_LENGTH_TOLERANCE = 0.02
_AREA_TOLERANCE = 0.01
_UTM_TOLERANCE = 0.002
_WORTH_A_WARNING = 0.1
MOST_NESTED = 10


@dataclass(frozen=True)
class Plane:
    """Where distances are computed: in `crs`, times `metres_per_unit`."""

    crs: CRS | None
    output_crs: CRS | None
    metres_per_unit: float = 1.0

    def project(self, geometry: gpd.GeoSeries) -> Geometries:
        """Geometries from any CRS, in metres. Those without a CRS are taken to share ours."""
        if geometry.crs is None and self.output_crs is not None:
            geometry = geometry.set_crs(self.output_crs)
        if self.crs is not None and geometry.crs != self.crs:
            geometry = geometry.to_crs(self.crs)
        return _scaled(np.asarray(geometry.array), self.metres_per_unit)

    def project_points(self, xy: Floats) -> Floats:
        """Coordinates in the output CRS, in metres."""
        return self.points_from(xy, self.output_crs)

    def points_from(self, xy: Floats, crs: CRS | None) -> Floats:
        """Coordinates in any CRS, in metres."""
        if self.crs != crs:
            xy = transformed(xy, crs, self.crs)
        return xy if self.metres_per_unit == 1 else xy * self.metres_per_unit

    def restore(self, geometry: Geometries) -> gpd.GeoSeries:
        """Geometries in metres, in the CRS that results come back in."""
        series = gpd.GeoSeries(_scaled(geometry, 1 / self.metres_per_unit), crs=self.crs)
        return series if self.crs == self.output_crs else series.to_crs(self.output_crs)


def metric_plane(
    frame: gpd.GeoDataFrame | gpd.GeoSeries, quiet: bool = False, xy: Floats | None = None
) -> Plane:
    """Choose the plane for a frame, and warn of what the choice means. `xy` is its vertices."""
    crs = frame.crs
    if xy is None:
        require_shallow(np.asarray(frame.geometry.array), "The layer")
    if crs is None:
        if not quiet:
            if not is_drawn(frame):
                refuse_degrees(np.reshape(frame.total_bounds, (2, 2)), "The frame")
            warn(
                "The frame has no CRS, so its coordinates are taken as planar metres. "
                "Name its CRS if they are degrees, or if you need maps and GPS files."
            )
        return Plane(None, None)
    own = Plane(crs, crs, crs.axis_info[0].unit_conversion_factor if crs.axis_info else 1.0)
    if xy is None:
        xy = shapely.get_coordinates(np.asarray(frame.geometry.array))
    if not np.isfinite(xy).all():
        xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        return Plane(crs, crs)
    if not quiet:
        check_place(frame)
    if crs.is_geographic:
        return _plane_for_degrees(crs, xy, quiet)
    if not crs.is_projected:
        return own
    try:
        probes = transformed(_probes(xy), crs, WGS84)
        length_error, area_error = _distortion(own, probes)
    except ProjError:  # Not a place on Earth, so there is nothing to check it against.
        return own
    if length_error > _LENGTH_TOLERANCE or area_error > _AREA_TOLERANCE:
        local = Plane(_equal_area(*_centre(probes)), crs)
        if _distortion(local, probes)[0] < max(length_error, area_error):
            return local
    return own


def require_shallow(shapes: Geometries, name: str) -> None:
    """Refuse collections within collections, whose cost can double with each level."""
    depth = 0
    while len(shapes := shapes[shapely.get_type_id(shapes) == 7]):
        require_depth(depth := depth + 1, name)
        shapes = shapely.get_parts(shapes)


def require_depth(depth: int, name: str) -> None:
    if depth > MOST_NESTED:
        raise GeonmssError(
            f"{name} has a shape that is nested past the limit of {MOST_NESTED} levels. Export it "
            "again as plain points, lines or polygons."
        )


def require_crs(frame: gpd.GeoDataFrame | gpd.GeoSeries, purpose: str) -> None:
    """Refuse a layer that cannot be placed on the Earth. `purpose` is such as 'A map'."""
    if is_local(frame.crs):
        raise GeonmssError(
            f"{purpose} needs a CRS, and this layer has none. Name it with {option('crs')} when "
            "the file is read."
        )
    check_datum(frame)


def check_place(layer: gpd.GeoDataFrame | gpd.GeoSeries) -> None:
    """Warn if the layer lies where its CRS is not used."""
    crs = layer.crs
    if crs is not None and (crs.is_geographic or crs.is_projected) and (middle := _middle(layer)):
        with suppress(ProjError):
            check_area_of_use(crs, *middle, _transformer(crs, WGS84), not is_drawn(layer))


def check_datum(layer: gpd.GeoDataFrame | gpd.GeoSeries, target: CRS | None = WGS84) -> None:
    """Warn if the layer cannot be placed accurately in another CRS."""
    crs = layer.crs
    if crs is None or target is None or (is_near_wgs84(crs) and is_near_wgs84(target)):
        return
    if crs.datum != target.datum and (middle := _middle(layer)):
        with suppress(ProjError):
            check_shift(_transformer(crs, target), *middle, (crs.name, target.name))


def _middle(layer: gpd.GeoDataFrame | gpd.GeoSeries) -> tuple[float, float] | None:
    """A vertex in the middle of the layer, judged from a few of its rows."""
    xy = shapely.get_coordinates(np.asarray(layer.geometry.array)[:: 1 + len(layer) // 200])
    if not len(xy := xy[np.isfinite(xy).all(axis=1)]):
        return None
    x, y = xy[np.abs(xy - np.median(xy, axis=0)).sum(axis=1).argmin()].tolist()
    return x, y


def lon_lat(frame: gpd.GeoDataFrame | gpd.GeoSeries) -> tuple[Floats, Floats]:
    """The WGS 84 position of each unit's point; NaN where it has none, or there is no CRS."""
    xy = unit_points(np.asarray(frame.geometry.array))
    if is_local(frame.crs):
        return np.full(len(xy), np.nan), np.full(len(xy), np.nan)
    check_datum(frame)
    lon, lat = transformed(xy, frame.crs, WGS84).T
    known = np.isfinite(lon) & np.isfinite(lat)
    lon = np.where(known, lon, np.nan)
    return np.where(lon > 180, lon - 360, lon), np.where(known, lat, np.nan)


def unit_points(geometry: Geometries, kind: Ints | None = None) -> Floats:
    """One point on each geometry, or NaN. A line's is halfway along, a polygon's is inside."""
    kind = shapely.get_type_id(geometry) if kind is None else kind
    if not kind.any() and len(xy := shapely.get_coordinates(geometry)) == len(geometry):
        return xy
    present = (kind >= 0) & ~shapely.is_empty(geometry)
    points = geometry.copy()
    points[~present] = None
    lines = present & np.isin(kind, (1, 2, 5))
    points[lines] = shapely.line_interpolate_point(points[lines], 0.5, normalized=True)
    others = present & ~lines & (kind != 0)
    points[others] = shapely.point_on_surface(shapely.make_valid(points[others]))
    xy = np.full((len(geometry), 2), np.nan)
    found, rows = shapely.get_coordinates(points, return_index=True)
    xy[rows] = found
    return xy


def _plane_for_degrees(crs: CRS, xy: Floats, quiet: bool) -> Plane:
    if np.abs(xy[:, 1]).max() > 100 or np.abs(xy[:, 0]).max() > 400:
        raise GeonmssError(
            f"The frame's CRS, {crs.name}, is in degrees, but its coordinates reach "
            f"{np.abs(xy).max():,.0f}. Name its true CRS, or check that x and y are not swapped."
        )
    degrees = transformed(xy, crs, WGS84)
    if not np.isfinite(degrees).all() or np.abs(degrees[:, 1]).max() > 90:
        raise GeonmssError(
            "The frame has latitudes beyond 90°. Check that x and y are not swapped."
        )
    lon, lat = _centre(degrees)
    degrees[:, 0] = lon + (degrees[:, 0] - lon + 180) % 360 - 180
    probes = _probes(degrees)
    chosen = CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)
    if not -80 < lat < 84 or not _distortion(Plane(chosen, chosen), probes)[0] < _UTM_TOLERANCE:
        chosen = _equal_area(lon, lat)
    plane = Plane(chosen, chosen)
    if not quiet:
        code = f" (EPSG:{chosen.to_epsg()})" if chosen.utm_zone else ""
        message = f"The frame is in degrees, so it was projected to {chosen.name}{code}."
        if not (error := _distortion(plane, probes)[0]) < _WORTH_A_WARNING:
            message += f" It is so wide that distances at its edge are off by {error:.0%}."
        note(message)
    return plane


def _scaled(geometry: Geometries, factor: float) -> Geometries:
    return geometry if factor == 1 else shapely.transform(geometry, lambda xy: xy * factor)


def transformed(xy: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """Points from one CRS in another."""
    # An older pyproj takes an array of one point for a scalar, which NumPy warns of.
    x, y = xy[0] if len(xy) == 1 else xy.T
    return np.column_stack(_transformer(source, target).transform(x, y))


@lru_cache(maxsize=32)
def _transformer(source: CRS | None, target: CRS | None) -> Transformer:
    """Cached, since searching PROJ's database takes longer than most of what is done with it."""
    return Transformer.from_crs(source, target, always_xy=True)


def _probes(xy: Floats) -> Floats:
    """The outermost points, and some others, since a projection may be worst in the middle."""
    x, y = xy.T
    some = xy[:: 1 + len(xy) // 1000]
    by_reach = np.argsort(((some - some.mean(axis=0)) ** 2).sum(axis=1), kind="stable")
    rings = by_reach[np.linspace(0, len(some) - 1, 5).astype(int)]
    return np.vstack([xy[[x.argmin(), y.argmin(), x.argmax(), y.argmax()]], some[rings]])


def _centre(degrees: Floats) -> tuple[float, float]:
    """The mean direction from the Earth's centre, which the 180th meridian does not upset."""
    lon, lat = np.radians(degrees).T
    x, y = (np.cos(lat) * np.cos(lon)).mean(), (np.cos(lat) * np.sin(lon)).mean()
    centre = np.degrees([np.arctan2(y, x), np.arctan2(np.sin(lat).mean(), np.hypot(x, y))])
    return round(float(centre[0]), 1), round(float(centre[1]), 1)


def _equal_area(lon: float, lat: float) -> CRS:
    definition = CRS(proj="laea", lon_0=lon, lat_0=lat, datum="WGS84", units="m").to_json_dict()
    return CRS(definition | {"name": f"Lambert azimuthal equal-area at {lon:g} {lat:g}"})


def _distortion(plane: Plane, probes: Floats) -> tuple[float, float]:
    """The largest relative errors of length and of area at some points given in degrees.

    `Proj.get_factors` takes Web Mercator's Earth for a sphere, and ignores a prime meridian.
    """
    if not np.isfinite(probes).all():
        raise ProjError("The coordinates are outside the projection.")
    step = 100.0
    geod = WGS84.get_geod()
    assert geod is not None
    transformer = _transformer(WGS84, plane.crs)
    length_error = area_error = 0.0
    for lon, lat in probes.tolist():
        ends = [geod.fwd(lon, lat, azimuth, step)[:2] for azimuth in (90, 270, 0, 180)]
        east, west, north, south = (np.array(transformer.transform(*end)) for end in ends)
        if not np.isfinite([east, west, north, south]).all():
            return np.inf, np.inf
        jacobian = np.array([east - west, north - south]) * plane.metres_per_unit / (2 * step)
        scales = np.linalg.svd(jacobian, compute_uv=False)
        length_error = max(length_error, np.abs(scales - 1).max())
        area_error = max(area_error, abs(scales.prod() - 1))
    return length_error, area_error
