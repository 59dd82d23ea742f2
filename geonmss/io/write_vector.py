"""Write a layer as a GeoPackage, a Shapefile, GeoJSON, FlatGeobuf or GeoParquet."""

import errno
import math
import sqlite3
import string
import struct
from collections.abc import Collection
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from geonmss.errors import GeonmssError, warn
from geonmss.io.attributes import (
    attribute_table,
    geometry_name,
    is_text,
    times_as_text,
    unused_name,
    with_shapes,
)
from geonmss.io.formats import geopackage_tables, is_database
from geonmss.io.gdal import gdal_messages, plain_path
from geonmss.io.styles import layer_style
from geonmss.layers.crs import WGS84, require_crs
from geonmss.layers.geometry import densified, repaired, single_parts

SHAPEFILE_NAME = 10
_SHAPEFILE_TEXT = 254
_POLAR = 80


def write_with_gdal(
    path: Path, name: str, layer: gpd.GeoDataFrame, driver: str, **options: Any
) -> None:
    remedy = "Check the free space, or try another format."
    with gdal_messages(f"write {path.name}", remedy):
        if driver in ("GPKG", "ESRI Shapefile"):
            with plain_path(path, writing=True) as plain:
                pyogrio.write_dataframe(layer, plain, layer=name, driver=driver, **options)
        else:
            # GDAL's other drivers say nothing when the disk is full, so Python does the writing.
            pyogrio.write_dataframe(layer, data := BytesIO(), layer=name, driver=driver, **options)
            path.write_bytes(data.getbuffer())


def in_degrees(layer: gpd.GeoDataFrame, purpose: str) -> gpd.GeoSeries:
    """The layer's geometry in WGS 84. `purpose` names the format that needs it."""
    require_crs(layer, purpose)
    shapes = layer.geometry.to_crs(WGS84)
    if not (np.abs(shapely.get_coordinates(shapes.array)) <= [360, 90]).all():
        raise GeonmssError(
            f"{purpose} needs places on the Earth, and some coordinates lie outside "
            f"{layer.crs.name}. Check the layer's CRS."
        )
    shapes = _around_poles(layer.geometry, shapes)
    points = shapes.geom_type.eq("Point").to_numpy() & (shapes.bounds["minx"] > 180).to_numpy()
    if points.any():
        shapes = shapes.where(~points, shapes.translate(-360))
    return shapes


def _around_poles(projected: gpd.GeoSeries, shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Redraw the shapes in degrees that lie near a pole, where a straight edge is a curve."""
    _, south, _, north = shapely.bounds(shapes.array).T
    has_edges = shapely.get_dimensions(shapes.array) > 0
    rows = np.flatnonzero((np.fmax(north, -south) > _POLAR) & has_edges)
    if not len(rows) or not projected.crs.is_projected:
        return shapes
    drawn = np.asarray(shapes.array).copy()
    dense = densified(projected.iloc[rows]).to_crs(WGS84)
    for row, shape in zip(rows, dense, strict=True):
        if shape.geom_type.endswith("Polygon"):
            pole = math.copysign(90, north[row])
            areas = (
                [_filled(r, pole) for r in shapely.get_rings(p)] for p in shapely.get_parts(shape)
            )
            shape = shapely.union_all([a[0].difference(shapely.union_all(a[1:])) for a in areas])
        drawn[row] = shape
    return gpd.GeoSeries(drawn, shapes.index, WGS84)


def _filled(ring: shapely.LinearRing, pole: float) -> shapely.Geometry:
    """The ground inside a ring in degrees, cut at 180°. A ring around the pole is closed there."""
    lon, lat = shapely.get_coordinates(ring).T
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:
        lon, lat = np.append(lon, lon[[-1, 0]]), np.append(lat, [pole, pole])
    world = shapely.box(-180, -90, 180, 90)
    turns = repaired(np.array([shapely.Polygon(np.c_[lon + k, lat]) for k in (-360, 0, 360)]))
    parts = single_parts(shapely.intersection(turns, world))[0]
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


def write_shapefile(path: Path, name: str, layer: gpd.GeoDataFrame) -> None:
    kinds = set(layer.geom_type[~layer.is_empty].dropna().str.removeprefix("Multi"))
    if len(kinds) > 1 or "GeometryCollection" in kinds:
        raise GeonmssError(
            f"A Shapefile holds one kind of geometry, and layer {name!r} has "
            f"{' and '.join(sorted(kinds))}. Write a GeoPackage (.gpkg) instead."
        )
    if layer.crs is not None and layer.crs.is_bound:
        warn(
            f"A Shapefile cannot hold the datum shift (+towgs84) of layer {name!r}, so GPS "
            "positions made from it may be far off. Write a GeoPackage (.gpkg) instead."
        )
    table = attribute_table(layer, path.name, SHAPEFILE_NAME)
    for column in table.columns:
        table[column] = times_as_text(table[column])
        if table[column].dtype.kind == "f" and _beyond_fixed_point(table[column]):
            warn(f"Column {column!r} has numbers that a Shapefile cannot hold, so it is text.")
            table[column] = table[column].map(repr, na_action="ignore")
        if not is_text(table[column]):
            continue
        if max((len(t.encode()) for t in table[column].dropna().unique()), default=0) > (
            _SHAPEFILE_TEXT
        ):
            raise GeonmssError(
                f"Column {column!r} has text longer than the {_SHAPEFILE_TEXT} letters that a "
                "Shapefile holds. Shorten it, or write a GeoPackage (.gpkg) instead."
            )
    options = {"encoding": "UTF-8", "promote_to_multi": layer.geom_type.nunique() > 1}
    layer = with_shapes(table, layer.geometry)
    write_with_gdal(path, path.stem, layer, "ESRI Shapefile", **options)
    if not _is_whole_shapefile(path, len(layer), layer.crs is not None):
        raise OSError(errno.ENOSPC, "only part of it was stored")


def _is_whole_shapefile(path: Path, rows: int, has_crs: bool) -> bool:
    """Whether each part is as long as its header says, which GDAL does not check."""

    def part(suffix: str, layout: str) -> tuple[int, ...]:
        with path.with_suffix(suffix).open("rb") as file:
            return *struct.unpack(layout, file.read(struct.calcsize(layout))), file.seek(0, 2)

    try:
        words, shapes_size = part(".shp", ">24xI")
        count, header, record, table_size = part(".dbf", "<4xIHH")
    except struct.error:
        return False
    projection = path.with_suffix(".prj")
    text = projection.read_bytes() if has_crs and projection.exists() else b"[]"
    return (
        2 * words == shapes_size
        and path.with_suffix(".shx").stat().st_size == 100 + 8 * rows
        and (count == rows and record > 0 and header + count * record <= table_size)
        and 0 < text.count(b"[") == text.count(b"]")
        and path.with_suffix(".cpg").read_bytes() == b"UTF-8"
    )


def _beyond_fixed_point(numbers: pd.Series) -> bool:
    """A Shapefile has 24 places for a number, 15 of them decimals."""
    size = numbers.abs()
    return bool((((size > 0) & (size < 1e-15)) | (size >= 1e22)).any())


def write_geojson(path: Path, name: str, layer: gpd.GeoDataFrame) -> None:
    layer = _as_features(layer)
    if layer.crs is None:
        warn(f"Layer {name!r} has no CRS, so other programs will take {path.name} as degrees.")
    shapes = layer.geometry if layer.crs is None else in_degrees(layer, "GeoJSON")
    # GDAL would otherwise turn text such as [1] into a list.
    options = {"AUTODETECT_JSON_STRINGS": "NO"}
    if layer.crs is not None:
        # The standard winds rings one way and cuts shapes at 180°, but would round to a centimetre.
        options |= {"RFC7946": "YES", "COORDINATE_PRECISION": "15"}
    layer = with_shapes(attribute_table(layer, path.name), shapes)
    write_with_gdal(path, name, layer, "GeoJSON", layer_options=options)


def write_flatgeobuf(path: Path, name: str, layer: gpd.GeoDataFrame) -> None:
    layer = _as_features(layer)
    shapes = layer.geometry.where(~layer.is_empty, None)
    layer = with_shapes(attribute_table(layer, path.name), shapes)
    # A spatial index would reorder the rows, and refuse those without a geometry.
    write_with_gdal(path, name, layer, "FlatGeobuf", layer_options={"SPATIAL_INDEX": "NO"})


def write_parquet(path: Path, _: str, layer: gpd.GeoDataFrame) -> None:
    import pyarrow

    try:
        layer.rename(columns=str).to_parquet(path, index=False)
    except pyarrow.ArrowException:  # A column of mixed types.
        table = attribute_table(layer, path.name)
        if geometry_name(layer) is not None:
            table = with_shapes(table, layer.geometry)
        table.to_parquet(path, index=False)


def _as_features(layer: pd.DataFrame) -> gpd.GeoDataFrame:
    """A plain table becomes features that have no geometry."""
    if geometry_name(layer) is not None:
        return layer
    return with_shapes(layer, gpd.GeoSeries([None] * len(layer), crs=WGS84))


_STYLE_NAME = "geonmss"
_MANY_ROWS = 5_000
# The table in which QGIS looks for styles.
_STYLE_TABLE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME)"""
# The tables that describe a layer, each with the column that names it.
_CATALOGUES = {
    "gpkg_geometry_columns": "table_name",
    "gpkg_extensions": "table_name",
    "gpkg_ogr_contents": "table_name",
    "gpkg_data_columns": "table_name",
    "gpkg_metadata_reference": "table_name",
    "gpkg_contents": "table_name",
    "layer_styles": "f_table_name",
}


def write_geopackage(
    path: Path, layers: dict[str, gpd.GeoDataFrame], earlier: Path, stale: Collection[str]
) -> None:
    """Write the layers, and those of the `earlier` file that are not `stale`."""
    kept = _copy_earlier(earlier, path, stale)
    for name, layer in layers.items():
        same = [table for table in kept if table.lower() == name.lower()]
        if name.lower().startswith(("gpkg", "sqlite_", "layer_styles")) or (
            same and kept[same[0]] not in ("features", "attributes")
        ):
            raise GeonmssError(f"{path.name} needs the name {name!r} itself. Rename the layer.")
        if name[0] in string.punctuation.replace("_", ""):
            raise GeonmssError(
                f"A GeoPackage layer cannot start with {name[0]!r}. Rename {name!r}."
            )
        name = same[0] if same else name
        table = attribute_table(layer, f"layer {name!r}")
        # The user's own fid or geom column stays an ordinary column.
        key, shape = (unused_name(usual, table.columns) for usual in ("fid", "geom"))
        is_spatial = geometry_name(layer) is not None
        write_with_gdal(
            path,
            name,
            with_shapes(table, layer.geometry) if is_spatial else table,
            "GPKG",
            # Later versions add nothing that is used here, and an older QGIS warns of them.
            dataset_options={"VERSION": "1.2"},
            layer_options={"FID": key, "GEOMETRY_NAME": shape},
            use_arrow=is_spatial and len(table) > _MANY_ROWS and _is_plain(table),
        )
        try:
            _require_whole(path, name, len(layer), shape if is_spatial else None)
            _store_style(path, name, shape, layer_style(name, layer) if is_spatial else None)
        except sqlite3.Error as error:
            raise OSError(str(error)) from error
    if not set(kept) <= set(geopackage_tables(path)):
        raise GeonmssError(f"Cannot add to {path.name} and keep its layers. Choose another name.")


def _is_plain(table: pd.DataFrame) -> bool:
    """Whether Arrow, which is twice as fast, gives every column the usual field type."""
    return all(
        str(column.dtype) in ("float64", "int64") or (is_text(column) and column.notna().any())
        for _, column in table.items()
    )


def _copy_earlier(earlier: Path, path: Path, stale: Collection[str]) -> dict[str, str]:
    """Start from a copy of the GeoPackage that is being replaced, and list what it holds."""
    if not is_database(earlier):
        return {}
    try:
        with closing(sqlite3.connect(earlier)) as source, closing(sqlite3.connect(path)) as copy:
            source.execute("SELECT 1 FROM gpkg_contents")  # Fails where a backup would wait.
            source.backup(copy)
            for name in geopackage_tables(path):
                if name.lower() in stale:
                    _drop_layer(copy, name)
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise OSError(str(error)) from error
        raise GeonmssError(
            f"Cannot keep the other layers of {earlier.name}: {error}. Choose another name."
        ) from error
    return geopackage_tables(path)


def _drop_layer(database: sqlite3.Connection, name: str) -> None:
    """Delete a layer, which pyogrio cannot do."""
    database.execute("PRAGMA secure_delete = ON")
    tables = {table for (table,) in database.execute("SELECT name FROM sqlite_master")}
    indexes = []
    if "gpkg_geometry_columns" in tables:
        query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
        indexes = [f"rtree_{name}_{column}" for (column,) in database.execute(query, [name])]
    with database:
        for table in (name, *indexes):
            database.execute(f"DROP TABLE IF EXISTS {_quoted(table)}")
        for catalogue, column in _CATALOGUES.items():
            if catalogue in tables:
                database.execute(f"DELETE FROM {catalogue} WHERE {column} = ?", [name])


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _require_whole(path: Path, name: str, rows: int, shape: str | None) -> None:
    """GDAL keeps quiet about what fails as it closes a file, such as the spatial index."""
    with closing(sqlite3.connect(path)) as database:
        stored = database.execute(f"SELECT count(*) FROM {_quoted(name)}").fetchone()[0]
        index = "SELECT 1 FROM sqlite_master WHERE name = ?", (f"rtree_{name}_{shape}",)
        if stored != rows or (shape is not None and not database.execute(*index).fetchone()):
            raise OSError("only part of it was stored")


def _store_style(path: Path, name: str, shape: str, style: str | None) -> None:
    """Replace our style for a layer. A default that the user saved in QGIS stays the default."""
    if style is None and "layer_styles" not in geopackage_tables(path):
        return
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA synchronous = OFF")  # The finished file is flushed once.
        database.execute(_STYLE_TABLE)
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
        database.execute(
            "DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = ?", (name, _STYLE_NAME)
        )
        if style is not None:
            database.execute(
                "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
                "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description) "
                "VALUES ('', '', :name, :shape, :own, :style, '', NOT EXISTS (SELECT 1 FROM "
                "layer_styles WHERE f_table_name = :name AND useAsDefault), '')",
                {"name": name, "shape": shape, "own": _STYLE_NAME, "style": style},
            )
