"""One band of a raster file, with its nodata, masks, scale and offset applied."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import rasterio
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geonmss.core.design.probabilities import whole_number
from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError, option, warn
from geonmss.io.formats import FilePath, choose_layer, existing_path, geopackage_layers
from geonmss.io.raster.classes import read_classes
from geonmss.io.read import parse_crs, settle_crs

TILE = 512
# GDAL would otherwise keep a twentieth of the machine's memory in blocks that are read once.
_CACHE_BYTES = 256 * 2**20
# Values that programs write for "no data", besides the ends of a number type's range.
_FILLS = (-999, -9999, -99999, -999999, -32768, -32767, 9999, 32767, 65535)


class Band:
    """An open band. Positions count in cells from the raster's corner."""

    def __init__(
        self, dataset: Any, index: int, name: str, crs: CRS | None, nodata: Floats
    ) -> None:
        self.dataset, self.index, self.name, self.crs = dataset, index, name, crs
        self.transform = dataset.transform
        self._scale, self._offset = dataset.scales[index - 1], dataset.offsets[index - 1]
        self._warned = False
        self._nodata = nodata

    def read(self, window: Window) -> tuple[NDArray[Any], Bools]:
        """The values in a window, and which of them are data."""
        try:
            values = self.dataset.read(self.index, window=window)
            valid = self.dataset.read_masks(self.index, window=window) > 0
        except RasterioError as error:
            raise GeonmssError(f"Part of {self.name} is damaged. Copy it again.") from error
        if values.dtype.kind == "f":
            valid &= np.isfinite(values)
        # A mask band hides the nodata value from GDAL.
        if (nodata := self.dataset.nodatavals[self.index - 1]) is not None:
            valid &= values != nodata
        for given in self._nodata:
            if abs(given) > 1e30:  # Such a value is shown, and so typed, with a few digits only.
                valid &= ~(np.abs(values / given - 1) < 1e-3)
            else:
                valid &= values != float(given)
        if not self._warned:
            self._check_undeclared(values[valid])
        if (self._scale, self._offset) != (1, 0):
            values = np.where(valid, values, 0).astype(np.float64) * self._scale + self._offset
        return values, valid

    @cached_property
    def classes(self) -> dict[float, str]:
        """The names that the file gives its values."""
        return read_classes(self.dataset, self.index)

    def class_names(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each value's name. One that has none is named by its number."""
        code, found = pd.factorize(values)
        names = [self.classes.get(value, f"{value:.10g}") for value in found.tolist()]
        return np.array([*names, None], dtype=object)[code]

    def to_map(self, column: Any, row: Any) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def to_cells(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.transform[:6]
        x, y, determinant = x - c, y - f, a * e - b * d
        if b == 0 and d == 0:  # Exact on a cell's edge, which the general form is not.
            return x / a, y / e
        return (e * x - b * y) / determinant, (a * y - d * x) / determinant

    def _check_undeclared(self, values: NDArray[Any]) -> None:
        for end in (values.min(), values.max()) if len(values) else ():
            if not self._warned and _is_fill(end, values):
                self._warned = True
                shown = float(f"{end:.6g}") if abs(float(end)) > 1e30 else int(end)
                warn(
                    f"{self.name} has cells of {shown}, which count as data. If they mean 'no "
                    f"data', give {option('nodata', shown)}."
                )


def _is_fill(end: Any, values: NDArray[Any]) -> bool:
    """Whether the lowest or highest value is a usual fill, and far from all the others."""
    value = float(end)
    if value == -9999 or abs(value) > 1e30:
        return True
    limits = np.iinfo(values.dtype) if values.dtype.kind in "iu" else None
    if not value or not (value in _FILLS or (limits and value in (limits.min, limits.max))):
        return False
    others = np.abs(values[values != end].astype(float))
    if values.dtype.itemsize == 1 and not others.any():  # A mask of 0 and 255.
        return False
    return bool(others.max(initial=0) < 0.8 * abs(value))


@contextmanager
def open_band(
    path: FilePath, band: int, crs: Any = None, nodata: Any = None, layer: str | None = None
) -> Iterator[Band]:
    """Open a band, or refuse. `crs` names the CRS of a file that has none."""
    path, band = existing_path(path), whole_number(band, "band")
    choice = {}
    if path.suffix.lower() == ".gpkg" and len(tables := geopackage_layers(path)[0]) > 1:
        choice = {"TABLE": choose_layer(path, tables, layer, None)}
    packed = "/vsigzip/" if path.suffix.lower() == ".gz" else ""
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = rasterio.open(
                    f"{packed}{path.absolute()}" if packed else path.absolute(), **choice
                )
        except RasterioError as error:
            raise GeonmssError(
                f"Cannot read {path.name} as a raster. Check that it opens in QGIS, or export it "
                "as GeoTIFF."
            ) from error
        with dataset:
            if not dataset.count:
                raise GeonmssError(f"{path.name} holds several rasters. Export one as GeoTIFF.")
            if band > dataset.count:
                raise GeonmssError(f"{path.name} has no band {band}; its last is {dataset.count}.")
            if "complex" in dataset.dtypes[band - 1]:
                raise GeonmssError(f"{path.name} holds complex numbers. Export a real band.")
            own = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
            yield Band(
                dataset,
                band,
                path.name,
                settle_crs(own, parse_crs(crs), path.name),
                _numbers(nodata),
            )


def _numbers(nodata: Any) -> Floats:
    try:
        return np.array([] if nodata is None else nodata, float).ravel()
    except (TypeError, ValueError):
        raise GeonmssError(f"{option('nodata')} must be a number, not {nodata!r}.") from None
