"""From files to what an estimate needs, and from several estimates to one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geonmss.errors import GeonmssError, option
from geonmss.estimate_options import Statuses
from geonmss.io import formats
from geonmss.io.atomic import all_or_none, replacing
from geonmss.io.formats import FilePath
from geonmss.io.geopackage import geopackage_tables
from geonmss.io.read import read_result
from geonmss.io.write import write_layers
from geonmss.workflows.analysis.results import add_results
from geonmss.workflows.survey.read import saved_layer

NUMBERS = ["estimate", "std_error", "lower", "upper"]
# Each table under its column's name. A column may have several.
Tables = Mapping[str, pd.DataFrame] | Sequence[tuple[str, pd.DataFrame]]


def open_sites(
    path: FilePath,
    *,
    results: Sequence[FilePath] = (),
    design: FilePath | None = None,
    needs_design: bool = False,
    status: str | None = None,
    statuses: Statuses | None = None,
    layer: str | None = None,
    crs: str | None = None,
    x: str | None = None,
    y: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame | None]:
    """A survey's or a sheet's sites with their results, and their design.

    The design is the one named, or with results or `needs_design` the one saved with the sites.
    Joined sites have their statuses in `status`, in the standard words.
    """
    sites = read_result(
        path, "sites", layer=layer, crs=crs, x=x, y=y, encoding=encoding, decimal=decimal
    )
    if results:
        sites = add_results(
            sites, *results, status=status, statuses=statuses, encoding=encoding, decimal=decimal
        )
    if design is not None:
        return sites, read_result(design, "design", assumed=sites.crs)
    saved = saved_layer(Path(path), "design", sites.crs) if results or needs_design else None
    if saved is None and needs_design:
        raise GeonmssError(
            f"{Path(path).name} holds no design. Give the saved survey with {option('design')}."
        )
    return sites, saved


def stacked(tables: Tables, by: str | None = None) -> pd.DataFrame:
    """One plain table for the estimates of several columns."""
    parts = []
    for column, table in _pairs(tables):
        levels = ["category" if name == column else name for name in table.index.names]
        levels = ["group", *levels[1:]] if by is not None else levels
        part = table.rename_axis(levels).reset_index().assign(column=column)
        parts.append(part.astype({name: str for name in ("group", "category") if name in levels}))
    whole = pd.concat(parts, ignore_index=True)
    first = [name for name in ("column", "group", "category") if name in whole.columns]
    last = [name for name in NUMBERS if name in whole.columns]
    return whole[[*first, *whole.columns.difference([*first, *last], sort=False), *last]]


def remarks(tables: Tables, confidence: float | None = None) -> list[str]:
    """What a reader of these tables must be told: the kind of interval, and each note once."""
    said = [table.attrs for _, table in _pairs(tables)]
    names = dict.fromkeys(attrs["variance"] for attrs in said if "variance" in attrs)
    variance = f", with the {' and '.join(names)} variance" if names else ""
    level = 100 * (confidence or said[0]["confidence"])
    notes = dict.fromkeys(note for attrs in said for note in attrs.get("notes", ()))
    return [f"lower and upper bound a {level:g}% confidence interval{variance}.", *notes]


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


def save_joined(path: Path, sites: gpd.GeoDataFrame) -> None:
    """Write sites with their results, but never over a survey's own."""
    if "design" in geopackage_tables(path):
        raise GeonmssError(f"{path} holds a survey. Give {option('joined')} another name.")
    write_layers(path, sites=sites)


def _pairs(tables: Tables) -> list[tuple[str, pd.DataFrame]]:
    return list(tables.items() if isinstance(tables, Mapping) else tables)
