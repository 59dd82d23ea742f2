"""How a source becomes a frame. Nothing heavy is imported, so a command can refuse at once."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from geonmss.errors import GeonmssError
from geonmss.io.formats import FilePath
from geonmss.io.raster.settings import as_text
from geonmss.io.raster.settings import file_and_layer as file_and_layer

if TYPE_CHECKING:
    import geopandas as gpd
    import shapely

# A path, which settings may follow, or a mapping of them with the key "path".
Raster: TypeAlias = FilePath | Mapping[str, Any]
Layer: TypeAlias = Union[Raster, "gpd.GeoDataFrame", "gpd.GeoSeries", "shapely.Geometry"]
Layers: TypeAlias = Layer | Sequence[Layer]
Metres: TypeAlias = float | Sequence[float]


@dataclass(frozen=True, kw_only=True, eq=False)
class FrameOptions:
    """The options of `read_frame`, the `frame_from` functions and `restrict_frame`."""

    layer: str | None = None
    crs: Any = None
    x: str | None = None
    y: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    spacing: float | None = None
    whole_units: bool = False
    transects: float | None = None
    transect_angle: float | None = None
    transect_length: float | None = None
    transect_width: float | None = None
    band: int | str | None = None
    nodata: float | Sequence[float] | None = None
    add_raster: Mapping[str, FilePath] = field(default_factory=dict)
    within: Layer | None = None
    exclude: Layers | None = None
    buffer: Metres | None = None
    edge: float | None = None
    near: Layers | None = None
    reach: Metres | None = None

    def __post_init__(self) -> None:
        """Turn each raster's mapping of settings into text, which a record and a command hold."""
        if not isinstance(self.add_raster, Mapping):
            raise GeonmssError("Give add_raster each column's file, as in {'height': 'lidar.tif'}.")
        added = {column: as_text(given) for column, given in self.add_raster.items()}
        object.__setattr__(self, "add_raster", added)
        for name in ("within", "exclude", "near"):
            given = getattr(self, name)
            is_list = isinstance(given, list | tuple)
            object.__setattr__(self, name, list(map(as_text, given)) if is_list else as_text(given))

    @property
    def files(self) -> list[Path]:
        """The files that these options name, which no output may replace."""
        return [file_and_layer(path)[0] for path in self.paths]

    @property
    def paths(self) -> list[FilePath]:
        """The same as they were given, with any layer's name."""
        layers = [self.within, *several(self.exclude), *several(self.near)]
        named = [*self.add_raster.values(), *layers]
        return [path for path in named if isinstance(path, str | os.PathLike)]


def several(given: Any) -> list[Any]:
    """None, one value or several, as a list."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
