"""Turn a frame into arrays of positions, and find the coordinates that are mistakes."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, warn
from geonmss.layers import schema
from geonmss.layers.columns import first_rows
from geonmss.layers.crs import Plane, is_drawn, metric_plane, require_shallow, unit_points
from geonmss.layers.geometry import has_several_points

# What a receiver or a database writes for "no position".
_NO_FIX = (0, -1, -99, -999, -9999, -99999, 999, 9999, 99999)
# A row is far at this many widths of the rest from them, and remote at this many.
_FAR, _REMOTE = 3, 100
_FEWEST_ROWS, _MOST_LONE = 5, 200
_MAYBE_A_SLIP = "a digit or the decimal mark may be wrong"
_DEGREE, _NEAR_METRES = 111_000, 40_000


def without_strays(
    frame: gpd.GeoDataFrame, xy: Floats | None = None, quiet: bool = False
) -> gpd.GeoDataFrame:
    """Name the rows that are far off by mistake. Those with no fix lose their geometry.

    `xy` holds a point for each row. The frame itself comes back if nothing is changed.
    """
    # Candidates were checked as shapes, and a design must keep the units that it has.
    if schema.UNIT_SIZE in frame.columns or is_drawn(frame):
        return frame
    shapes = np.asarray(frame.geometry.array)
    xy = shapely.bounds(shapes)[:, :2] if xy is None else xy
    if (found := _far_rows(xy, frame.crs)) is None:
        return frame
    rows, low, high, metres = found
    far, is_point = xy[rows], shapely.get_type_id(shapes[rows]) == 0

    def fits(points: Floats) -> Bools:
        return np.asarray(((low <= points) & (points <= high)).all(axis=1))

    no_fix = is_point & np.isin(far, _NO_FIX).all(axis=1) & (far[:, 0] == far[:, 1])
    signs = [(-1, 1), (1, -1), (-1, -1)]
    shifts = [pair for k in (10, 0.1, 100, 0.01) for pair in ((k, 1), (1, k))]
    # An island has several points, or is a polygon. A slip of the finger stands alone.
    alone = is_point & _alone(far, (high - low).max())
    in_line = ((low <= far) & (far <= high)).any(axis=1)
    distance = np.abs(far - (low + high) / 2).max(axis=1)
    # A frame that thins out gradually has no strays.
    rest = np.delete(xy, rows, axis=0)[:: 1 + len(xy) // 100_000]
    is_apart = distance > _FAR * np.nanmax(np.abs(rest - (low + high) / 2), initial=0)
    is_remote = distance > max(_REMOTE * (high - low).max() / 2, 1e6 / metres)
    causes = {
        "x and y seem to be swapped": fits(far[:, ::-1]),
        "a minus sign seems to be wrong": np.any([fits(far * k) for k in signs], axis=0),
        _MAYBE_A_SLIP: (alone & (in_line | is_remote))
        | (is_point & np.any([fits(far * k) for k in shifts], axis=0))
        | (is_point & in_line & (far == 0).any(axis=1)),
    }

    def named(flagged: Bools) -> str:
        mask = np.zeros(len(frame), bool)
        mask[rows[flagged]] = True
        x, y = far[flagged][0]
        return f"{first_rows(frame, mask)} ({x:.10g}, {y:.10g})"

    seen = no_fix.copy()
    for cause, flagged in causes.items():
        if (flagged := flagged & is_apart & ~seen).any() and not quiet:
            problem = f"The position in {named(flagged)} is far from the rest: {cause}."
            if cause != _MAYBE_A_SLIP:  # Mended, it falls among the rest, which is no coincidence.
                raise GeonmssError(f"{problem} Correct or drop such rows.")
            warn(f"{problem} Such rows can be drawn as they are, so correct or drop them.")
        seen |= flagged
    if not no_fix.any():
        return frame
    if not quiet:
        warn(f"The position in {named(no_fix)} stands for none. Such rows are never drawn.")
    frame, shapes = frame.copy(), shapes.copy()
    shapes[rows[no_fix]] = None
    frame[frame.active_geometry_name] = gpd.array.from_shapely(shapes, crs=frame.crs)
    return frame


def _far_rows(xy: Floats, crs: object) -> tuple[Ints, Floats, Floats, float] | None:
    """The far rows, the corners of a generous box round the rest, and the metres in a unit."""
    some = xy[:: 1 + len(xy) // 2000]
    some = some[np.isfinite(some).all(axis=1) & ~np.isin(some, _NO_FIX).all(axis=1)]
    if len(some) < _FEWEST_ROWS - 1:
        return None
    metres = _DEGREE if getattr(crs, "is_geographic", False) else 1.0
    # The rest are those near the median, which mistakes in a quarter of the rows cannot move.
    reach = np.abs(some - np.median(some, axis=0)).max(axis=1)
    rest = some[reach <= 4 * np.quantile(reach, 0.7, method="lower")]
    low, high = rest.min(axis=0), rest.max(axis=0)
    width = (high - low).max()
    margin = max(_FAR * width, _NEAR_METRES / metres)
    x, y = xy.T
    is_far = (x < low[0] - margin) | (x > high[0] + margin)
    is_far |= (y < low[1] - margin) | (y > high[1] + margin)
    # Nobody surveys at exactly 0, 0, so it need only be outside the rest.
    if (np.abs(low + high) / 2).max() > max(width, _NEAR_METRES / metres):
        is_far |= (x == 0) & (y == 0)
    if metres == _DEGREE:  # The far side of the 180th meridian is next door.
        across = np.flatnonzero(is_far)
        turned = x[across] - 360 * np.sign(x[across] - low[0])
        is_far[across[np.abs(turned - (low[0] + high[0]) / 2) < max(margin, 10)]] = False
    if not is_far.any():
        return None
    return np.flatnonzero(is_far), low - width / 4, high + width / 4, metres


def _alone(far: Floats, width: float) -> Bools:
    """Which far points have no other near them."""
    if len(far) > _MOST_LONE:
        return np.zeros(len(far), bool)
    with np.errstate(invalid="ignore"):
        return (np.abs(far[:, None] - far).max(axis=2) <= _FAR * width).sum(axis=1) == 1


# A key of a frame's `attrs`: its rows were asked for as whole units.
WHOLE_UNITS = "whole_units"
# Metres from the origin of an equal-area plane to a point a quarter of the way round the Earth.
_HEMISPHERE = 9e6


@dataclass(frozen=True)
class Units:
    """A frame in its output CRS, and each row's position in metres (NaN if it has none)."""

    frame: gpd.GeoDataFrame
    xy: Floats
    located: Bools
    plane: Plane


def require_layer(layer: object, name: str = "frame") -> gpd.GeoDataFrame:
    """The layer as a GeoDataFrame with rows and a geometry column, or a refusal."""
    return _with_kinds(layer, name)[0]


def _with_kinds(layer: object, name: str) -> tuple[gpd.GeoDataFrame, Ints]:
    """As `require_layer`, with each row's type of geometry."""
    if isinstance(layer, gpd.GeoSeries):
        layer = gpd.GeoDataFrame(geometry=layer)
    if not isinstance(layer, gpd.GeoDataFrame) or layer.active_geometry_name not in layer.columns:
        raise GeonmssError(
            f"The {name} must be a GeoDataFrame with a geometry column, not a "
            f"{type(layer).__name__}. Open a file with read_frame(path)."
        )
    if layer.empty:
        raise GeonmssError(f"The {name} has no rows. Check the layer, and any filter on it.")
    if layer.columns.has_duplicates:
        repeated = layer.columns[layer.columns.duplicated()][0]
        raise GeonmssError(f"The {name} has two columns called {repeated!r}. Rename one.")
    shapes = np.asarray(layer.geometry.array)
    kind = shapely.get_type_id(shapes)
    require_shallow(shapes[kind == shapely.GeometryType.GEOMETRYCOLLECTION], f"The {name}")
    return layer, kind


def require_sites(sites: object, frame: object = None) -> gpd.GeoDataFrame:
    """The sites, each with a geometry. `frame` is the next argument, which is easily swapped."""
    layer = require_layer(sites, "sites layer")
    if (
        isinstance(frame, gpd.GeoDataFrame)
        and {schema.SITE_ID, schema.ROLE} <= set(frame.columns) - set(layer.columns)
        and len(frame) < len(layer)
    ):
        raise GeonmssError("Give the sites first, and then the design or frame.")
    if (lost := (layer.geometry.isna() | layer.is_empty).to_numpy()).any():
        raise GeonmssError(
            f"The sites have no geometry in {first_rows(layer, lost)}. Drop those rows."
        )
    return layer


def locate(frame: gpd.GeoDataFrame, plane: Plane | None = None, quiet: bool = False) -> Units:
    """Place every unit at one point, in the frame's own plane or in the one given."""
    frame, kind = _with_kinds(frame, "frame")
    xy = unit_points(np.asarray(frame.geometry.array), kind)
    given, first_xy = frame, xy
    if plane is None:
        frame = without_strays(frame, xy, quiet)
        are_points = frame is given and not kind.any()
        plane = metric_plane(frame, quiet, xy if are_points else None)
        if not (quiet or are_points or frame.attrs.get(WHOLE_UNITS)):
            _check_multipoints(frame)
    if frame.crs is not None and plane.output_crs is not None and frame.crs != plane.output_crs:
        frame = frame.to_crs(plane.output_crs)
    if frame is not given:
        xy = unit_points(np.asarray(frame.geometry.array))
    xy = plane.project_points(xy)
    located = np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1])
    if not located.all():
        if not located.any():
            raise GeonmssError("No row has a geometry. Check the layer, or its x and y columns.")
        # Rows that have just lost a false position were named then.
        was_given = np.isfinite(first_xy[:, 0]) & frame.geometry.isna().to_numpy()
        xy[~located] = np.nan
        if not quiet and (blank := ~located & ~was_given).any():
            warn(
                f"{blank.sum():,} of {len(xy):,} rows have an empty or missing geometry. "
                "They are kept with probability 0 and can never be drawn."
            )
    return Units(frame, xy, located, plane)


def for_drawing(units: Units) -> Units:
    """The units in a plane whose polygons stay whole in the frame's own CRS.

    Shapes round a frame that spans the globe would be torn on the way back from a local plane.
    """
    plane, crs = units.plane, units.plane.output_crs
    if crs is None or plane.crs == crs or np.nanmax(np.hypot(*units.xy.T)) < _HEMISPHERE:
        return units
    own = Plane(crs, crs, crs.axis_info[0].unit_conversion_factor)
    return locate(units.frame, own, quiet=True)


def _check_multipoints(frame: gpd.GeoDataFrame) -> None:
    if (several := has_several_points(frame)).any() and schema.INCL_PROB not in frame.columns:
        warn(
            f"The frame has several points in {first_rows(frame, several)}, and each row is one "
            "unit. For a unit at each point, use frame.explode(ignore_index=True)."
        )
