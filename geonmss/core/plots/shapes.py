"""A plot's outline, and where its subplots lie."""

import numpy as np
import shapely
from numpy.typing import NDArray

from geonmss.core.layers.crs import WGS84, Geometries, Plane, transformed
from geonmss.engine.arrays import Floats

# Places and steps in a plane of metres, as east + i × north, so that a product turns them.
Places = NDArray[np.complex128]
SIDES = 72


def corners(radius: float) -> Places:
    """A closed regular polygon around 0, which has exactly the circle's area."""
    angle = 2 * np.pi / SIDES
    ring = radius * np.sqrt(angle / np.sin(angle)) * np.exp(1j * angle * np.arange(SIDES))
    return np.append(ring, ring[0])


def circles(centres: Places, radius: float) -> Geometries:
    return shapely.polygons(as_xy(centres[:, None] + corners(radius)))


def true_north(places: Places, plane: Plane) -> Places:
    """At each place, the factor that turns a bearing from true north onto the plane's grid."""
    if plane.crs is None or plane.crs.geodetic_crs is None:
        return np.ones(len(places), np.complex128)
    here = transformed(as_xy(places) / plane.metres_per_unit, plane.crs, WGS84)
    # The step is taken toward the equator, which can be done even beside a pole.
    sign = np.where(here[:, 1] > 0, -1.0, 1.0)
    there = here + np.outer(sign, [0, 1e-4])
    step = as_places(plane.points_from(there, WGS84) - plane.points_from(here, WGS84))
    return sign * step / np.abs(step) / 1j


def as_places(xy: Floats) -> Places:
    return np.asarray(xy[:, 0] + 1j * xy[:, 1], np.complex128)


def as_xy(places: Places) -> Floats:
    return np.stack([places.real, places.imag], axis=-1)
