"""Which format a path names."""

import os
import re
from pathlib import Path

from geonmss.errors import GeonmssError, option

FilePath = str | os.PathLike[str]

TEXT_TABLES = (".csv", ".tsv", ".txt", ".tab")
WORKBOOKS = (".xlsx", ".xlsm", ".xls")
CONTAINERS = (".gpkg", ".zip", *WORKBOOKS)
PARQUET = (".parquet", ".geoparquet")
_RASTERS = re.compile(r"\.(g?tiff?|vrt|img|asc|nc|jp2|grd|bil|bsq|rst|sdat|adf|hgt|dem)")


def existing_path(path: FilePath) -> Path:
    """The path of an input, or a refusal."""
    if not isinstance(path, str | os.PathLike):
        raise GeonmssError(f"Give the path of a file, not a {type(path).__name__}.")
    found = Path(path).expanduser()
    if not found.exists():
        raise GeonmssError(f"There is no file {found}. Check the name and the folder.")
    if found.is_file() and not found.stat().st_size:
        raise GeonmssError(f"{found.name} is empty. Save or copy it again.")
    return found


def is_raster(path: FilePath) -> bool:
    """Whether the extension is that of a raster."""
    return bool(_RASTERS.fullmatch(Path(path).suffix.lower()))


def side_file(path: Path, layer: str) -> Path:
    """Where a format that holds one layer keeps a further one: survey_design.shp."""
    return path.with_name(f"{path.stem}_{file_stem(layer)}{path.suffix}")


def file_stem(layer: str) -> str:
    """A layer's name, fit to be part of a file's."""
    return "".join(c if c.isalnum() or c in " -_" else "_" for c in layer)


def choose_layer(path: Path, names: list[str], layer: str | None, preferred: str | None) -> str:
    """The layer that was asked for, or the only one. Otherwise list them and ask."""
    wanted = preferred if layer is None else str(layer)
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if wanted and name.lower() == wanted.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    listed = ", ".join(map(repr, names))
    if not names:
        raise GeonmssError(f"{path.name} holds no layer of points, lines or polygons.")
    if layer is not None:
        raise GeonmssError(f"{path.name} has no layer {layer!r}. Its layers are: {listed}.")
    if len(names) > 1:
        raise GeonmssError(
            f"{path.name} has several layers: {listed}. Choose one with {option('layer')}."
        )
    return names[0]
