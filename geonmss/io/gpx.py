"""Write a layer as GPX: sites and points as waypoints, other shapes as tracks."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.crs import WGS84, unit_points
from geonmss.core.layers.symbols import BOOKKEEPING, SYMBOLS, order_labels
from geonmss.errors import warn
from geonmss.io.attributes import attribute_table, times_as_text, xml_text
from geonmss.io.tables.headers import find_column
from geonmss.io.write_vector import in_degrees, write_with_gdal

# Many receivers cut a name here, and overwrite a waypoint that has the same one.
_NAME_LENGTH = 10
_NOT_FOR_THE_CREW = {*BOOKKEEPING, schema.N_SITES, schema.N_RANDOM} - {
    schema.ROLE,
    schema.REPLACES,
    schema.STRATUM,
}


def write_gpx(path: Path, name: str, layer: gpd.GeoDataFrame) -> None:
    shapes = np.asarray(in_degrees(layer, "GPX").array)
    table = attribute_table(layer, path.name)
    fields = pd.DataFrame({"name": _names(table), "desc": _descriptions(table)})
    present = shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)
    if not present.all():
        warn(f"{(~present).sum():,} rows have no geometry, so {path.name} leaves them out.")
    is_sites = {schema.SITE_ID, schema.ROLE} <= set(table.columns)
    if is_sites or (shapely.get_dimensions(shapes[present]) == 0).any() or not present.any():
        shapes, kind = shapely.points(unit_points(shapes)), "Point"
        if is_sites:
            usual = SYMBOLS[schema.BASE_ROLE]
            fields["sym"] = [SYMBOLS.get(role, usual).waypoint for role in table[schema.ROLE]]
            if any(order := order_labels(table)):
                fields["cmt"] = order  # Many receivers show the comment and no description.
    else:
        shapes, kind = np.array([_track(shape) for shape in shapes]), "MultiLineString"
    layer = gpd.GeoDataFrame(fields, geometry=shapes, crs=WGS84)[present]
    write_with_gdal(path, name, layer, "GPX", geometry_type=kind)


def _track(shape: shapely.Geometry | None) -> shapely.Geometry | None:
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(shape)))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    return shapely.multilinestrings(lines) if lines else None


def _names(table: pd.DataFrame) -> list[str]:
    """The site's ID or the user's name. If those would clash on a receiver, a number leads."""
    numbers = [f"{row + 1:0{len(str(len(table)))}}" for row in range(len(table))]
    column = find_column(table.columns, schema.SITE_ID) or find_column(table.columns, "name")
    if column is None:
        return numbers
    names = ["" if pd.isna(name) else xml_text(str(name)).strip() for name in table[column]]
    if all(names) and len({name[:_NAME_LENGTH].upper() for name in names}) == len(names):
        return names
    return [f"{number} {name}".strip() for number, name in zip(numbers, names, strict=True)]


def _descriptions(table: pd.DataFrame) -> list[str]:
    """GPX has no attributes, so they are listed in each description."""
    shown = {c: times_as_text(table[c]).tolist() for c in table if c not in _NOT_FOR_THE_CREW}
    return [
        xml_text(
            "; ".join(
                f"{column}: {values[row]}"
                for column, values in shown.items()
                if pd.notna(values[row]) and values[row] != ""
            )
        )
        for row in range(len(table))
    ]
