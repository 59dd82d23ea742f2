"""What `geonmss sample` and `geonmss draw` share: a drawn survey's files and its summary."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.field_files import (
    FIELD_OPTIONS,
    field_options,
    field_paths,
    refuse_replacing_input,
    write_field_files,
)
from geonmss.cli.options import combined, overwrite_option, refuse_existing, seed_option
from geonmss.cli.spread_report import spread_report
from geonmss.core.layers import schema
from geonmss.errors import GeonmssError, warn

if TYPE_CHECKING:
    import geopandas as gpd

LAYERS = ("sites", "design", "clusters", "voronoi", "boundary")
_SITES_ONLY = (".gpx", ".kml")

survey_options = combined(
    click.option("--boundary", metavar="FILE", help="Polygons to clip the Voronoi cells to."),
    click.option(
        "--reserves",
        type=click.IntRange(min=0),
        default=0,
        metavar="K",
        help="Add K ordered replacements for each site.",
    ),
    seed_option,
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Write the layers sites, design, clusters and voronoi. GeoPackage (.gpkg) is best.",
    ),
    field_options,
    overwrite_option,
)


class SurveyFiles:
    """The outputs that the flags ask for. They are taken out of `options` and checked at once."""

    def __init__(self, source: Path, options: dict[str, Any]) -> None:
        from geonmss.io.write import output_paths

        self.output: Path | None = options.pop("output")
        self.field = {name: options.pop(name) for name in FIELD_OPTIONS}
        self.names = LAYERS
        if self.output is not None and self.output.suffix.lower() in _SITES_ONLY:
            self.names = LAYERS[:1]  # type: ignore[assignment]
        paths = [] if self.output is None else output_paths(self.output, self.names)
        # A GeoPackage keeps its other layers, so it may hold both the input and the survey.
        replaced = [path for path in paths if path.suffix.lower() != ".gpkg"]
        refuse_replacing_input(source, [*replaced, *field_paths(**self.field)])
        refuse_existing([*paths, *field_paths(**self.field)], options.pop("overwrite"))

    def write(
        self, sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, boundary: gpd.GeoDataFrame | None
    ) -> list[str]:
        """Write everything, and say what was written."""
        from geonmss.io.write import output_paths, write_layers

        lines = []
        if self.output is not None:
            layers = {"sites": sites} if len(self.names) == 1 else _layers(sites, design, boundary)
            write_layers(self.output, **layers)
            files = ", ".join(map(str, output_paths(self.output, layers)))
            lines.append(f"Wrote {files} ({', '.join(layers)}).")
            _warn_of_leftovers(self.output, [name for name in self.names if name not in layers])
        write_field_files(sites, design, boundary=boundary, **self.field)
        if paths := field_paths(**self.field):
            lines.append(f"Wrote {', '.join(map(str, paths))}.")
        if not lines:
            lines = [_listing(sites), "Nothing was saved. Add -o survey.gpkg and the seed above."]
        elif self.output is None or len(self.names) == 1:
            lines.append("The design was not saved. To keep it, add -o survey.gpkg and this seed.")
        return lines

    def refuse_replacing_layer(self, source: Path, layer: str | None) -> None:
        """Refuse to write one of our layers over the frame itself."""
        if (
            self.output is not None
            and source.exists()
            and self.output.resolve() == source.resolve()
        ):
            for name in _layer_names(source) if layer is None else [layer]:
                if name.lower() in LAYERS:
                    raise GeonmssError(
                        f"{source} holds the frame, and the survey would replace its layer "
                        f"{name!r}. Give the output another name."
                    )


def summary(sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, seed: int) -> list[str]:
    """What was drawn, from which seed, and how well it is spread."""
    roles = sites[schema.ROLE].value_counts()
    n = len(sites) - roles.get("reserve", 0)
    drawn = f"Drew {n:,} site{'s' if n > 1 else ''}"
    if schema.STRATUM in sites.columns:
        strata = sites[schema.STRATUM].nunique()
        drawn += f" in {strata:,} {'strata' if strata > 1 else 'stratum'}"
    if "legacy" in roles:
        drawn += f", {roles['legacy']:,} of them legacy"
    if "reserve" in roles:
        drawn += f", and {roles['reserve']:,} reserves"
    # A large raster's design holds only the cells that a first stage kept.
    prob = design[schema.INCL_PROB] * design.get(schema.STAGE_PROB, 1.0)
    prob = prob[prob > 0]
    low, high = f"{prob.min():.3g}", f"{prob.max():.3g}"
    span = f"{low} for every unit" if low == high else f"{low} to {high}"
    if never := len(design) - len(prob):
        span = f"{span.removesuffix(' for every unit')}, and 0 for {never:,} units"
    lines = [f"{drawn}. Seed {seed}.", f"Inclusion probability: {span}."]
    return [*lines, "", *spread_report(design, sites), ""]


def _layers(
    sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, boundary: gpd.GeoDataFrame | None
) -> dict[str, gpd.GeoDataFrame]:
    from geonmss.core.evaluation.hulls import cluster_hulls
    from geonmss.core.evaluation.voronoi import voronoi_cells

    layers = {"sites": sites, "design": design}
    if schema.DRAWN_BY not in sites.columns:
        layers["clusters"] = cluster_hulls(design)
    layers["voronoi"] = voronoi_cells(sites, design, boundary=boundary)
    if boundary is not None:
        layers["boundary"] = boundary if design.crs is None else boundary.to_crs(design.crs)
    return layers


def _layer_names(path: Path) -> list[str]:
    import pyogrio

    from geonmss.io.gdal import gdal_messages, plain_path

    with gdal_messages(f"read {path.name}", "Check that it opens."), plain_path(path) as plain:
        return [name for name, _ in pyogrio.list_layers(plain)]


def _warn_of_leftovers(output: Path, unwritten: list[str]) -> None:
    from geonmss.io.formats import side_file

    held = _layer_names(output) if output.suffix.lower() == ".gpkg" else []
    for name in unwritten:
        if name in held or side_file(output, name).exists():
            warn(f"{output} had a layer {name!r}. It was kept, but is no part of this survey.")


def _listing(sites: gpd.GeoDataFrame) -> str:
    columns = [schema.SITE_ID, schema.UNIT_ID, schema.INCL_PROB, "lon", "lat"]
    return sites[columns].dropna(axis=1).to_string(index=False, max_rows=40)
