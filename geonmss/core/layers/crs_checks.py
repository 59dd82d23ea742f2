"""Warn of coordinates that their CRS would put in the wrong place."""

from contextlib import suppress

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geonmss.errors import warn

# Degrees outside the area of use. Grids are often stretched a zone or two beyond it.
_FAR_OUTSIDE, _OUTSIDE = 12.0, 1.0
_ROUGH_METRES = 20
_FOOT = 0.3048


def check_area_of_use(crs: CRS, x: float, y: float, to_degrees: Transformer) -> None:
    """Warn if the middle of a layer is where the CRS is not used, and name the likely cause."""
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
    if not outside(y, x) and (gap > _FAR_OUTSIDE or not crs.utm_zone):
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
    warn(
        f"The coordinates ({x:.8g}, {y:.8g}) put the frame {place}, outside the area where "
        f"{crs.name} is used. Check them: {cause}."
    )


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
