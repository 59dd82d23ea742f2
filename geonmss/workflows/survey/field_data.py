"""Refuse a new draw over sites or a sheet that are plainly filled in, before any work is done.

`io/atomic.py` would keep a copy of an edited file. It cannot tell that results which geonmss
itself saved among the sites were once typed.
"""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio

from geonmss.core.layers import schema
from geonmss.errors import GeonmssError, listed, silenced
from geonmss.io.gdal import gdal_messages, plain_path
from geonmss.io.geopackage import geopackage_tables
from geonmss.io.read import read_result

_OURS = {*schema.RESERVED, *schema.ORDER_COLUMNS, *schema.REVISIT_COLUMNS}
_OURS |= {schema.N_SITES, schema.N_RANDOM}


def refuse_losing_field_data(output: Path, new: pd.DataFrame | None) -> None:
    """Refuse to replace saved sites that hold values which neither their design nor `new` has."""
    sites = _earlier(output, "sites")
    if sites is None or schema.SITE_ID not in sites.columns:
        return
    units = _earlier(output, "design", sites.get(schema.UNIT_ID))
    if units is None or schema.SITE_ID in units.columns:
        filled = [name for name in sites.filter([schema.STATUS]) if not _blank(sites[name]).all()]
    else:
        own = [name for name in sites if re.sub(r"_orig\d*$", "", str(name)).lower() not in _OURS]
        filled = _differing(sites, own, units, schema.UNIT_ID)
    if filled and new is not None:
        filled = _differing(sites, filled, new, schema.SITE_ID)
    if filled:
        raise GeonmssError(
            f"The sites in {output} have been filled in ({listed([repr(name) for name in filled])})"
            ", and that would be lost. Give the output another name."
        )


def refuse_losing_sheet(path: Path) -> None:
    """Refuse to replace a field sheet with a status, or with values beyond its last column."""
    try:
        if path.suffix.lower() == ".xlsx":
            sheet = pd.read_excel(path, "sites", dtype=str, engine="openpyxl")
        else:
            sheet = pd.read_csv(path, dtype=str, encoding_errors="replace")
    except (OSError, ValueError, LookupError, zipfile.BadZipFile):
        return
    names = [str(name).lower() for name in sheet.columns]
    end = max((k for k, name in enumerate(names) if name in ("crs", "geom_crs")), default=np.inf)
    entries = [k for k, name in enumerate(names) if name == schema.STATUS or k > end]
    if schema.SITE_ID in names and not all(_blank(sheet.iloc[:, k]).all() for k in entries):
        raise GeonmssError(f"{path} has been filled in. Give the new sheet another name.")


def _texts(cells: pd.Series) -> np.ndarray:
    return cells.astype(object).where(cells.notna(), "").astype(str).str.strip().to_numpy(object)


def _blank(cells: pd.Series) -> np.ndarray:
    return _texts(cells) == ""


def _differing(sites: pd.DataFrame, names: list[str], other: pd.DataFrame, key: str) -> list[str]:
    """The columns in which the sites have a value that the same row of `other` has not."""
    if key not in sites.columns or key not in other.columns:
        return [name for name in names if name not in other.columns]
    other = other.drop_duplicates(key).set_index(key, drop=False).reindex(sites[key])

    def differs(name: str) -> bool:
        if name not in other.columns:
            return not _blank(sites[name]).all()
        # As text and as numbers, since a table's reader types each layer's columns by themselves.
        here, there = _texts(sites[name]), _texts(other[name])
        numbers = [pd.to_numeric(cells, errors="coerce") for cells in (here, there)]
        return bool(((here != there) & (numbers[0] != numbers[1]) & ~_blank(sites[name])).any())

    return [name for name in names if sites[name].dtype.name != "geometry" and differs(name)]


def _earlier(path: Path, layer: str, unit_ids: pd.Series | None = None) -> pd.DataFrame | None:
    """A layer of the file that is about to be replaced, if it has one that can be read."""
    if not path.is_file():
        return None
    try:
        with silenced():
            if path.suffix.lower() != ".gpkg":
                return read_result(path, layer)
            if layer not in geopackage_tables(path):
                return None
            where = None
            if unit_ids is not None:
                ids = pd.to_numeric(unit_ids, errors="coerce").dropna().astype("int64")
                where = f"{schema.UNIT_ID} IN ({', '.join(map(str, [0, *ids]))})"
            with gdal_messages(f"read {path.name}", ""), plain_path(path) as plain:
                return pyogrio.read_dataframe(plain, layer=layer, where=where, read_geometry=False)
    except ValueError:
        return None
