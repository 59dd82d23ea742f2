"""The names that a raster gives its classes."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pyogrio
import rasterio.shutil
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.io import MemoryFile

# GDAL's codes for an attribute table's columns: of text, of the names, and of the values.
_TEXT, _NAME, _VALUE = "2", "2", "5"
_NAMING = re.compile("name|class|label|cover|categ|desc", re.IGNORECASE)


def read_classes(dataset: Any, band: int) -> dict[float, str]:
    """Names from GDAL's categories or attribute table, or from the .vat.dbf that ArcGIS writes."""
    # rasterio shows neither of the first two, but a virtual copy spells them out.
    with MemoryFile(ext=".vrt") as copy:
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        described = ElementTree.fromstring(copy.read().decode(errors="replace"))
    own = described.findall("VRTRasterBand")[band - 1]
    pairs = [(k, name.text) for k, name in enumerate(own.findall("CategoryNames/Category"))]
    pairs = pairs or _from_table(own) or _from_dbf(Path(f"{dataset.name}.vat.dbf"))
    return {float(k): name.strip() for k, name in pairs if isinstance(name, str) and name.strip()}


def _from_table(band: ElementTree.Element) -> list[tuple[Any, Any]]:
    fields = band.findall("GDALRasterAttributeTable/FieldDefn")
    titles, usage = ([field.findtext(tag, "") for field in fields] for tag in ("Name", "Usage"))
    texts = [i for i, field in enumerate(fields) if field.findtext("Type") == _TEXT]
    if not texts:
        return []
    name = max(texts, key=lambda i: (usage[i] == _NAME, bool(_NAMING.search(titles[i]))))
    values = [i for i, title in enumerate(titles) if usage[i] == _VALUE or title.lower() == "value"]
    if not values and "3" in usage:  # Each row names a range of values.
        return []
    rows = band.findall("GDALRasterAttributeTable/Row")
    return [(row[values[0]].text if values else k, row[name].text) for k, row in enumerate(rows)]


def _from_dbf(path: Path) -> list[tuple[Any, Any]]:
    if not path.exists():
        return []
    try:
        table = pyogrio.read_dataframe(path).rename(columns=str.lower)
    except (DataSourceError, DataLayerError, UnicodeError):
        return []
    texts = [column for column in table.columns if table[column].dtype.kind == "O"]
    if not texts or "value" not in table.columns:
        return []
    name = max(texts, key=lambda column: bool(_NAMING.search(column)))
    return list(zip(table["value"], table[name], strict=True))
