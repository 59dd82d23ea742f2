"""From files to the sites and the design that an estimate needs, and from estimates to files."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geonmss.core.estimation.tables import Tables, remarks, stacked
from geonmss.core.layers import schema
from geonmss.core.reader.reading import ReadOptions
from geonmss.errors import GeonmssError, option
from geonmss.io import formats
from geonmss.io.atomic import all_or_none, replacing
from geonmss.io.formats import FilePath
from geonmss.io.geopackage import geopackage_tables
from geonmss.io.read import read_result
from geonmss.io.write import write_layers
from geonmss.workflows.analysis.results import join_files
from geonmss.workflows.survey.read import saved_design


def open_sites(
    path: FilePath,
    reading: ReadOptions | None = None,
    *,
    results: Collection[FilePath] = (),
    design: FilePath | None = None,
    needs_design: bool = False,
    needed: Collection[str] | None = None,
    **file_options: Any,
) -> tuple[pd.DataFrame, gpd.GeoDataFrame | None]:
    """A survey's or a sheet's sites with their results, and their design.

    The design is the one named, or with results or `needs_design` the one saved with the sites.
    Joined sites have their statuses in `status`, in the standard words. `file_options` are those
    of `read_result`, and `needed` is that of `join_files`.
    """
    reading = reading or ReadOptions()
    reading = replace(reading, results=[*(reading.results or ()), *results])
    drawn = read_result(path, "sites", needs_geometry=False, **file_options)
    sites = join_files(drawn, reading, needed) if reading.asks_for_join else drawn
    crs = drawn.crs if isinstance(drawn, gpd.GeoDataFrame) else None
    if design is not None:
        saved = saved_design(Path(design), crs)
        return sites, read_result(design, "design", assumed=crs) if saved is None else saved
    saved = saved_design(Path(path), crs) if reading.results or needs_design else None
    # Another program's sample may itself be a layer called design.
    if saved is not None and (schema.INCL_PROB not in saved.columns or saved.equals(drawn)):
        saved = None
    if saved is None and needs_design:
        raise GeonmssError(
            f"{Path(path).name} holds no design. Give the saved survey with {option('design')}."
        )
    return sites, saved


def holds_design(path: Path) -> bool:
    """Whether a file of sites was saved with their design."""
    if path.suffix.lower() == ".gpkg":
        return {"sites", "design"} <= set(geopackage_tables(path))
    return formats.side_file(path, "design").exists()


def save_estimates(
    path: FilePath | None, tables: Tables, by: str | None, curves: Mapping[Path, pd.DataFrame]
) -> None:
    """Write the table, and plot each curve. A workbook gets the remarks as a second sheet."""
    with all_or_none():
        if path is not None and Path(path).suffix.lower() in formats.WORKBOOKS:
            notes = pd.DataFrame({"note": remarks(tables)})
            write_layers(path, estimates=stacked(tables, by), notes=notes)
        elif path is not None:
            write_layers(path, estimates=stacked(tables, by))
        for picture, curve in curves.items():
            from geonmss.viz.distribution import plot_distribution

            with replacing(picture) as scratch:
                plot_distribution(curve).savefig(scratch, dpi=200)


def save_joined(path: Path, sites: pd.DataFrame, flag: str = "joined") -> None:
    """Write sites with their results, but never over a survey's own."""
    if "design" in geopackage_tables(path):
        raise GeonmssError(f"{path} holds a survey. Give {option(flag)} another name.")
    write_layers(path, sites=sites)
