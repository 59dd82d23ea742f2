"""Open the files that come back from crews and laboratories, and find the tables in them."""

import re
import tempfile
import zipfile
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path, PurePosixPath

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from geonmss.core.layers import schema
from geonmss.core.reader.reading import ReadOptions
from geonmss.core.reader.site_names import SiteNames
from geonmss.core.reader.table import Table
from geonmss.errors import GeonmssError, require_choice
from geonmss.io import formats
from geonmss.io.names import distinct_names
from geonmss.io.read_vector import read_parquet, read_vector
from geonmss.io.tables.formulas import restored
from geonmss.io.tables.returned_rows import SEARCHED_ROWS, Finder, with_units_row, without_rows
from geonmss.io.tables.rows import find_separator, row_reader, split_rows, workbook_rows
from geonmss.io.text import read_text

_LARGE = 100_000  # Characters, above which Arrow splits a file's rows


def open_tables(
    source: Path | pd.DataFrame,
    layer: str | None,
    label: str,
    names: SiteNames,
    options: ReadOptions,
) -> list[Table]:
    """The tables in a file or a DataFrame: all of them, or the one that `layer` names."""
    if options.decimal is not None:
        require_choice("decimal mark", options.decimal, (".", ","))
    finder = Finder(names, options.site)
    if isinstance(source, pd.DataFrame):
        return _frame_tables(source, label, finder)
    pages = _pages(formats.existing_path(source), layer, label, finder, options.encoding)
    if len(pages) == 1:
        name = next(iter(pages))
        return [replace(pages[name], label=label, file=label)]
    return [replace(table, file=label, layer=name) for name, table in pages.items()]


def _pages(
    path: Path, layer: str | None, label: str, finder: Finder, encoding: str | None
) -> dict[str, Table]:
    def chosen(offered: list[str]) -> list[str]:
        return offered if layer is None else [formats.choose_layer(path, offered, layer, None)]

    def called(name: str, kind: str, count: int) -> str:
        return label if count == 1 else f"{label} ({kind} {name!r})"

    suffix = formats.suffix_of(path)
    if path.is_dir() and (layers := sorted(path.glob("*.gpkg"))):
        if path / "sites.gpkg" not in layers:
            return _pages(layers[0], layer, label, finder, encoding)
        # A field project has a file for its sites, one for each list, and one only to look at.
        names = chosen(["sites", *(f.stem for f in layers if f.stem not in ("sites", "ground"))])
        labels = {name: called(name, "file", len(names)) for name in names}
        return {
            f"{name}/{inner}": page
            for name in names
            for inner, page in _pages(
                path / f"{name}.gpkg", None, labels[name], finder, encoding
            ).items()
        }
    if suffix in formats.WORKBOOKS:
        sheets = workbook_rows(path)
        names = chosen([name for name in sheets if sheets[name] or name == layer] or list(sheets))
        return {n: finder.table(sheets[n], called(n, "sheet", len(names)), "") for n in names}
    if formats.is_text_table(path):
        return {name: _text_table(path, label, finder, encoding) for name in chosen([path.stem])}
    if suffix == ".zip" and (members := _zipped_tables(path)):
        pages: dict[str, Table] = {}
        with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
            for name in (names := chosen(list(members))):
                copy = Path(folder, formats.file_stem(name) + PurePosixPath(members[name]).suffix)
                copy.write_bytes(archive.read(members[name]))
                inner = _pages(copy, None, called(name, "file", len(names)), finder, encoding)
                pages |= inner if len(inner) > 1 else {name: next(iter(inner.values()))}
        return pages
    if suffix in formats.PARQUET:
        return {path.stem: _layer_table(read_parquet(path), label)}
    if layer is not None or suffix != ".gpkg" or not (names := _result_layers(path)):
        return {path.stem: _layer_table(read_vector(path, layer, "sites", encoding), label)}
    return {
        name: _layer_table(
            read_vector(path, name, None, encoding), called(name, "layer", len(names))
        )
        for name in names
    }


def _zipped_tables(path: Path) -> dict[str, str]:
    """The CSV files and workbooks in an archive that holds no layers, under their short names."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name) for name in archive.namelist()]
    except zipfile.BadZipFile:
        return {}
    if any(member.suffix.lower() in (".shp", ".gpkg") for member in members):
        return {}
    tables = [
        member
        for member in members
        if member.suffix.lower() in (".csv", ".tsv", ".txt", *formats.WORKBOOKS)
        # A form's export keeps photographs and audit logs in a folder of media.
        if not member.name.startswith("._") and "media" not in member.parts[:-1]
    ]
    return dict(zip(distinct_names([m.stem for m in tables]), map(str, tables), strict=True))


def _result_layers(path: Path) -> list[str]:
    """A GeoPackage's layers. Beside a survey's sites, only plain tables can be results."""
    try:
        layers = dict(pyogrio.list_layers(path))
    except pyogrio.errors.DataSourceError:
        return []
    own = (schema.RECORD_LAYER, "layer_styles", "qgis_projects")
    return [
        name
        for name, kind in layers.items()
        if name not in own and not name.startswith("geonmss")
        if name == "sites" or kind is None or "sites" not in layers
    ]


def _text_table(path: Path, label: str, finder: Finder, encoding: str | None) -> Table:
    text = read_text(path, encoding).rstrip("\x1a")
    separator = find_separator(text, finder.is_in_table)
    is_escaped = "'" in text and re.search(r"'['\"\s]*[=+\-@]", text) is not None
    if (
        len(text) > _LARGE
        and not is_escaped
        and (table := _large_table(text, separator, label, finder)) is not None
    ):
        return table
    rows = split_rows(text, separator, label)
    if is_escaped:
        rows = [list(map(restored, row)) for row in rows]
    return finder.table(rows, label, separator)


def _large_table(text: str, separator: str, label: str, finder: Finder) -> Table | None:
    """The table without a loop over its rows, or None if anything about them is irregular."""
    import pyarrow as pa
    from pyarrow import csv

    start = text[: 10 * _LARGE]
    head = list(islice(row_reader(start, separator), SEARCHED_ROWS))[:-1]
    top = finder.header_row(head, label)
    if not head or separator == " " or f'{separator} "' in start or finder.is_transposed(head):
        return None
    empty = finder.table(head[: top + 2], label, separator, top).cells
    if len(empty.columns) != len(head[top]) or any("\n" in "".join(row) for row in head[: top + 1]):
        return None
    body = text[sum(len(line) + 1 for line in start.split("\n", top + 1)[:-1]) :].encode()
    # Words that repeat are held once each. Values and sample numbers hardly repeat.
    columns = zip_longest(*head[top + 1 :])
    repeat = [2 * len(set(column)) < len(column) for column in columns]
    types = [pa.dictionary(pa.int32(), pa.string()) if r else pa.large_string() for r in repeat]
    try:
        cells = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=list(empty.columns), block_size=1 << 22),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict(zip(empty.columns, types, strict=True)),
                null_values=[""],
                strings_can_be_null=True,
            ),
        ).to_pandas(types_mapper={pa.large_string(): pd.StringDtype("pyarrow")}.get)
    except ValueError:
        return None
    if len(cells) != body.count(b"\n") + (not body.endswith(b"\n")):
        return None  # A quotation mark has swallowed a line break, or the lines end otherwise.
    cells.index += top + 2
    titled = [
        (cells.iloc[:, k] == title).fillna(False) for k, title in enumerate(head[top]) if title
    ]
    if (dropped := np.all(titled, axis=0) | cells.isna().all(axis=1).to_numpy()).any():
        cells = without_rows(cells, dropped)
    return with_units_row(Table(label, cells, usual_mark=None if separator == ";" else "."), finder)


def _frame_tables(frame: pd.DataFrame, label: str, finder: Finder) -> list[Table]:
    if {"left_out", "file", "row", "variable"} <= set(frame.columns):
        # Observations from read_results still know their file and their row.
        return [
            Table(str(name), rows.set_axis(rows["row"].to_numpy()), label)
            for name, rows in frame.groupby("file", sort=False, observed=True)
        ]
    if frame.index.name is not None or not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    table = _layer_table(frame, label)
    head = [list(table.cells), *table.cells[:20].astype(object).to_numpy().tolist()]
    if finder.is_transposed(head) or (len(frame) < 10_000 and finder.header_row(head, label) > 0):
        cells = table.cells.astype(object).where(table.cells.notna(), None)
        table = finder.table([head[0], *cells.to_numpy().tolist()], label, "")
    return [replace(with_units_row(table, finder), file=label)]


def _layer_table(layer: pd.DataFrame, label: str) -> Table:
    lon_lat = None
    if isinstance(layer, gpd.GeoDataFrame):
        if layer.active_geometry_name in layer.columns and layer.crs is not None:
            points = np.array(layer.geometry.to_crs(4326).array, dtype=object)
            points[shapely.is_empty(points)] = None
            lon_lat = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
        layer = layer.select_dtypes(exclude="geometry")
    cells = pd.DataFrame(layer).set_axis(range(1, len(layer) + 1))
    cells.attrs = {}
    titles = [str(name).strip() or f"column_{k + 1}" for k, name in enumerate(cells.columns)]
    if len(set(titles)) < len(titles):
        raise GeonmssError(f"{label} has two columns of one name. Rename one of them.")
    return Table(label, cells.set_axis(titles, axis=1), lon_lat=lon_lat)
