"""Write layers in the format that a path's extension names."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.core.layers import schema
from geonmss.core.layers.source_layers import index_as_columns
from geonmss.errors import GeonmssError, for_caller, warn
from geonmss.io import write_vector
from geonmss.io.atomic import all_or_none, replacing
from geonmss.io.attributes import geometry_name
from geonmss.io.formats import FilePath, file_stem, side_file
from geonmss.io.geopackage import write_geopackage
from geonmss.io.gpx import write_gpx
from geonmss.io.kml import write_kml
from geonmss.io.record import attach_record, record_table
from geonmss.io.tables.write import write_text, write_workbook

# These take the new file, the layers, and the file that is being replaced.
_MANY_LAYERS: dict[str, Callable[[Path, dict[str, gpd.GeoDataFrame], Path], None]] = {
    ".gpkg": write_geopackage,
    ".xlsx": write_workbook,
    ".zip": write_vector.write_zipped_shapefiles,
}
_ONE_LAYER: dict[str, Callable[[Path, str, gpd.GeoDataFrame], None]] = {
    ".shp": write_vector.write_shapefile,
    ".geojson": write_vector.write_geojson,
    ".json": write_vector.write_geojson,
    ".fgb": write_vector.write_flatgeobuf,
    ".parquet": write_vector.write_parquet,
    ".geoparquet": write_vector.write_parquet,
    ".kml": write_kml,
    ".gpx": write_gpx,
    ".csv": write_text,
    ".tsv": write_text,
}
_PLAIN_TABLES = (".gpkg", ".xlsx", ".csv", ".tsv")
# Left beside a new Shapefile, these would describe the old one.
_SHAPEFILE_EXTRAS = (".prj", ".qpj", ".qix", ".sbn", ".sbx")


def write_layers(path: FilePath, /, **layers: pd.DataFrame) -> None:
    """Write layers to a file. The extension picks the format.

    A GeoPackage (``.gpkg``), an Excel workbook (``.xlsx``) and a zip of Shapefiles (``.zip``)
    hold all the layers. The other layers of an existing GeoPackage or workbook stay, and
    GeoPackages carry styles for QGIS. In the other formats (``.shp``, ``.geojson``, ``.fgb``,
    ``.parquet``, ``.kml``, ``.gpx``, ``.csv``, ``.tsv``) the first layer goes to `path` and each
    further one beside it, as in ``survey_design.shp``. GeoJSON, KML and GPX are in WGS 84.

    Nothing is replaced until everything is written, so a failure or Ctrl-C leaves earlier files
    whole. If what is replaced is not as geonmss wrote it, the old file is kept under a name such
    as ``kept1_sheet.csv``, with a warning. A column whose name the format cannot hold is renamed,
    with a warning.

    Parameters
    ----------
    path : str or Path
        The file to write.
    **layers : GeoDataFrame
        The layers, each under its name. GeoPackage, Excel and CSV also take plain DataFrames.

    See Also
    --------
    read_frame : Read a layer back.
    Survey.save : Write a survey with its record and its field files.

    Examples
    --------
    >>> import tempfile
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gn.write_layers(f"{folder}/soil.gpkg", soil=frame, rich=frame[frame["zinc"] > 1000])
    ...     len(gn.read_frame(f"{folder}/soil.gpkg", layer="rich"))
    16
    """
    with all_or_none(is_given=for_caller("script", "command") == "script"):
        write_files(path, layers)


def write_files(
    path: FilePath, layers: dict[str, pd.DataFrame], record: Mapping[str, Any] | None = None
) -> None:
    """As `write_layers`, with the record of the survey that the layers are."""
    paths = output_paths(path, layers)
    if not layers:
        raise GeonmssError("Name a layer to write, as in write_layers(path, sites=sites).")
    suffix = paths[0].suffix.lower()
    layers = {name: _checked(layer, name, suffix) for name, layer in layers.items()}
    if record is not None and suffix == ".gpkg":
        layers, record = layers | {schema.RECORD_LAYER: record_table(record)}, None
    # These two keep their other layers. Excel's sheets have short names.
    replaced = {".gpkg": list(layers), ".xlsx": [file_stem(name)[:31] for name in layers]}
    with replacing(paths[0], obsolete=_obsolete(paths), layers=replaced.get(suffix)) as scratch:
        if suffix in _MANY_LAYERS:
            _MANY_LAYERS[suffix](scratch, layers, paths[0])
        else:
            for target, (name, layer) in zip(paths, layers.items(), strict=True):
                _ONE_LAYER[suffix](scratch.with_name(target.name), name, layer)
        if record is not None:
            attach_record(scratch, record)


def output_paths(path: FilePath, layer_names: Iterable[str]) -> list[Path]:
    """The files that `write_layers` writes for these layers, or a refusal of the format."""
    if not isinstance(path, str | os.PathLike):
        raise GeonmssError("Give the path first, as in write_layers('survey.gpkg', sites=sites).")
    path, names = Path(path).expanduser(), list(layer_names)
    suffix = path.suffix.lower()
    if suffix not in _MANY_LAYERS and suffix not in _ONE_LAYER:
        known = ", ".join([*_MANY_LAYERS, *_ONE_LAYER])
        raise GeonmssError(
            f"Cannot tell the format of {path.name}. End its name in one of {known}."
        )
    if len({side_file(path, name).name.lower() for name in names}) < len(names):
        raise GeonmssError("Two layers differ only in letter case or punctuation. Rename one.")
    if suffix in _MANY_LAYERS:
        return [path]
    if suffix == ".shp":
        path = path.with_suffix(suffix)  # GDAL writes no other letter case.
    return [path, *(side_file(path, name) for name in names[1:])]


def _checked(layer: pd.DataFrame, name: str, suffix: str) -> pd.DataFrame:
    if not name.strip():
        raise GeonmssError("A layer has a blank name. Give it one.")
    if isinstance(layer, gpd.GeoSeries):
        layer = gpd.GeoDataFrame(geometry=layer)
    if not isinstance(layer, pd.DataFrame):
        raise GeonmssError(f"Layer {name!r} must be a GeoDataFrame, not a {type(layer).__name__}.")
    if geometry_name(layer) is None and suffix not in _PLAIN_TABLES:
        raise GeonmssError(f"Layer {name!r} has no geometry. Write it as .csv, .xlsx or .gpkg.")
    if layer.columns.has_duplicates:
        repeated = layer.columns[layer.columns.duplicated()][0]
        raise GeonmssError(f"Layer {name!r} has two columns called {repeated!r}. Rename one.")
    if geometry_name(layer) is not None and suffix not in (".xlsx", ".csv", ".tsv"):
        layer = _without_measures(layer, name)
    return index_as_columns(layer)


def _without_measures(layer: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """Well-known text may give shapes M values, which only a table can be written with."""
    shapes = np.asarray(layer.geometry.array)
    if shapely.geos_version < (3, 12) or not shapely.has_m(shapes).any():
        return layer
    warn(f"The M values of layer {name!r} were left out. Only .csv and .xlsx keep them.")
    plain = np.where(shapely.has_z(shapes), shapely.force_3d(shapes), shapely.force_2d(shapes))
    layer = layer.copy()
    layer[layer.active_geometry_name] = gpd.array.from_shapely(plain, crs=layer.crs)
    return layer


def _obsolete(paths: list[Path]) -> list[Path]:
    if paths[0].suffix == ".shp":
        return [path.with_suffix(extra) for path in paths for extra in _SHAPEFILE_EXTRAS]
    return []
