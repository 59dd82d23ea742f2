"""The paper's study from end to end: its frames read, and its tables and pictures written."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd
from matplotlib.figure import Figure

from geonmss.errors import GeonmssError
from geonmss.io.atomic import replacing
from geonmss.io.read import read_frame
from geonmss.viz.comparison import plot_cases, plot_clusterings
from geonmss.workflows.study import cases as study
from geonmss.workflows.study.tables import mass_table, study_summary, study_tables


def write_study(
    layers: Path,
    output: Path,
    parts: Sequence[str],
    swiss: str | None,
    seed: int,
    *,
    draws: int,
    designs: int,
    effort: float | None,
    n_jobs: int,
) -> tuple[str, dict[str, str]]:
    """Fill the folder `output`, and return the settings in words and the Markdown tables."""
    frames = _read_frames(layers, swiss, seed)
    output.mkdir(parents=True, exist_ok=True)
    settings = f"Seed {seed}; {draws} draws per method; {designs} builds"
    settings += f" of each geonmss design; effort {effort or 1:g}."

    tables, figures, data = {}, {}, {}
    if cases := study.study_cases(parts, swiss is not None):
        scores = study.run_cases(
            frames, cases, seed, draws=draws, designs=designs, effort=effort, n_jobs=n_jobs
        )
        data = {"draws": scores, "summary": study_summary(scores)}
        tables, figures = study_tables(data["summary"]), _box_plots(scores)
    if "clusters" in parts:
        clusterings = study.run_clusterings(frames, seed)
        tables["Cluster masses"] = mass_table(clusterings)
        for kind in ("equal", "unequal"):
            rows = [(name, frames[name], clusterings[name, kind]) for name in study.SMALL_FRAMES]
            figures[f"clusters_{kind}"] = plot_clusterings(rows)

    report = ["# Results", settings, *(f"## {title}\n\n{table}" for title, table in tables.items())]
    report += ["## Pictures", *(f"![{name}]({name}.png)" for name in figures)]
    with replacing(output / "report.md") as scratch:
        scratch.write_text("\n\n".join(report) + "\n", encoding="utf-8")
        for name, table in data.items():
            table.to_csv(scratch.with_name(f"{name}.csv"), index=False)
        for name, figure in figures.items():
            figure.savefig(scratch.with_name(f"{name}.png"), dpi=100)
    return settings, tables


def _read_frames(layers: Path, swiss: str | None, seed: int) -> dict[str, gpd.GeoDataFrame]:
    paths = {name: layers / f"{name}.gpkg" for name in study.FRAMES}
    if missing := [path for path in paths.values() if not path.exists()]:
        raise GeonmssError(
            f"There is no {missing[0]}. Give the folder sample_layers of the geonmss repository."
        )
    frames = {name: read_frame(path) for name, path in paths.items()}
    if swiss is not None:
        # The published table is in Swiss metres, and names no CRS.
        crs = "EPSG:2056" if swiss.lower().endswith(".csv") else None
        frames["swiss"] = study.reduced_swiss(read_frame(swiss, crs=crs), seed)
    return frames


def _box_plots(draws: pd.DataFrame) -> dict[str, Figure]:
    figures = {}
    for part, rows in draws.groupby("part", sort=False):
        cases = {}
        for (frame, kind, n), case in rows.groupby(["frame", "probabilities", "n"], sort=False):
            row, column = f"{frame}, {kind} π", f"n = {n}"
            titles = {"meuse": (f"Meuse, {column}", f"{kind} π"), "table2": (frame, column)}
            cases[titles.get(part, (row, column))] = case
        for index in ("moran", "voronoi", "local_balance", "density_disparity"):
            if index in rows.columns and rows[index].notna().any():
                figures[f"{part}_{index}"] = plot_cases(cases, index)
    return figures
