"""Write layers to a GeoPackage, with styles for QGIS, and keep the layers that it has."""

import sqlite3
import string
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geonmss.errors import GeonmssError
from geonmss.io.attributes import attribute_table, geometry_name, is_text, with_shapes
from geonmss.io.fingerprints import is_database
from geonmss.io.names import unused_name
from geonmss.io.styles import layer_style
from geonmss.io.write_vector import write_with_gdal

_STYLE_NAME = "geonmss"
_MANY_ROWS = 5_000
# The table in which QGIS looks for styles.
_STYLE_TABLE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME)"""


def write_geopackage(path: Path, layers: dict[str, gpd.GeoDataFrame], earlier: Path) -> None:
    kept = _copy_earlier(earlier, path)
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
    if not set(kept) <= set(_tables(path)):
        raise GeonmssError(f"Cannot add to {path.name} and keep its layers. Choose another name.")


def _is_plain(table: pd.DataFrame) -> bool:
    """Whether Arrow, which is twice as fast, gives every column the usual field type."""
    return all(
        str(column.dtype) in ("float64", "int64") or (is_text(column) and column.notna().any())
        for _, column in table.items()
    )


def _copy_earlier(earlier: Path, path: Path) -> dict[str, str]:
    """Start from a copy of the GeoPackage that is being replaced, and list what it holds."""
    if not is_database(earlier):
        for journal in (Path(f"{earlier.resolve()}-{kind}") for kind in ("wal", "journal")):
            if journal.exists() and journal.stat().st_size:
                raise GeonmssError(
                    f"{journal.name} holds edits to an earlier {earlier.name}, which would be "
                    "applied to the new one. Close QGIS and delete it, or choose another name."
                )
        return {}
    try:
        with closing(sqlite3.connect(earlier)) as source, closing(sqlite3.connect(path)) as copy:
            source.execute("SELECT 1 FROM gpkg_contents")  # Fails where a backup would wait.
            source.backup(copy)
        tables = _tables(path)
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise OSError(str(error)) from error
        raise GeonmssError(
            f"Cannot keep the other layers of {earlier.name}: {error}. Choose another name."
        ) from error
    return tables


def geopackage_tables(path: Path) -> list[str]:
    """The layers and tables in a GeoPackage; none if there is no such file."""
    try:
        return list(_tables(path)) if is_database(path) else []
    except sqlite3.Error:
        return []


def _tables(path: Path) -> dict[str, str]:
    with closing(sqlite3.connect(path)) as database:
        return dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))


def _require_whole(path: Path, name: str, rows: int, shape: str | None) -> None:
    """GDAL keeps quiet about what fails as it closes a file, such as the spatial index."""
    with closing(sqlite3.connect(path)) as database:
        table = name.replace('"', '""')
        stored = database.execute(f'SELECT count(*) FROM "{table}"').fetchone()[0]
        index = "SELECT 1 FROM sqlite_master WHERE name = ?", (f"rtree_{name}_{shape}",)
        if stored != rows or (shape is not None and not database.execute(*index).fetchone()):
            raise OSError("only part of it was stored")


def _store_style(path: Path, name: str, shape: str, style: str | None) -> None:
    """Replace our style for a layer. A default that the user saved in QGIS stays the default."""
    if style is None and "layer_styles" not in _tables(path):
        return
    with closing(sqlite3.connect(path)) as database, database:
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
