"""A survey's files: checked before any work is done, and written all together or not at all."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd

from geonmss.core.evaluation.hulls import cluster_hulls
from geonmss.core.evaluation.voronoi import voronoi_cells
from geonmss.core.layers import schema
from geonmss.core.stages.columns import is_second_stage
from geonmss.errors import GeonmssError, warn
from geonmss.io.atomic import all_or_none
from geonmss.io.formats import side_file
from geonmss.io.geopackage import geopackage_tables
from geonmss.io.outputs import check_outputs, same_file
from geonmss.io.record import read_record, record_file
from geonmss.io.write import output_paths, write_files
from geonmss.workflows.record import Input, Record
from geonmss.workflows.survey.field_data import refuse_losing_field_data, refuse_losing_sheet
from geonmss.workflows.survey.field_files import FieldFiles

_SITES_ONLY = (".gpx", ".kml")
# The layer that is read from a file of several, for each kind of input.
_PREFERRED = {"source": "design", "legacy": "sites", "boundary": "boundary", "within": "boundary"}
# Earlier releases left layers of these names alone, so they may be the user's own.
_NEW_LAYERS = ("lines", "excluded", *schema.PLOT_LAYERS)


@dataclass(frozen=True)
class SurveyFiles:
    """Where a survey's layers and its field files go."""

    output: Path | None
    field: FieldFiles
    overwrite: bool

    @property
    def keeps_design(self) -> bool:
        return self.output is not None and self.output.suffix.lower() not in _SITES_ONLY

    @property
    def _is_shapefile(self) -> bool:
        return self.output is not None and self.output.suffix.lower() in (".shp", ".zip")

    def check(
        self,
        inputs: Sequence[Input],
        sites: gpd.GeoDataFrame | None = None,
        roles: Collection[str] = schema.SURVEY_LAYERS[:4],
    ) -> None:
        """Refuse to replace an input or field data. `sites` may hold the same data again."""
        given = [source.given for source in inputs] + [self.field.background]
        paths = [*self._paths(roles), *self.field.paths.values()]
        # A GeoPackage keeps its other layers, so it may hold both the input and the survey.
        is_shared = self.output is not None and self.output.suffix.lower() == ".gpkg"
        check_outputs(paths[is_shared:], folders=self.field.folders, inputs=given, overwrite=True)
        if self.output is not None and is_shared:
            refuse_replacing_layers(self.output, {*roles, "boundary"}, inputs)
        check_outputs(paths, folders=self.field.folders, overwrite=self.overwrite)
        if self.output is not None and self.keeps_design:
            refuse_losing_field_data(self.output, sites)
        if "sheet" in self.field.paths:
            refuse_losing_sheet(self.field.paths["sheet"])

    def write(
        self, layers: Mapping[str, gpd.GeoDataFrame], record: Record, inputs: Sequence[Input]
    ) -> list[Path]:
        """Write the layers that a `Survey` holds, and those made from them."""
        self.field.check(layers["sites"])
        saved = _with_polygons(layers) if self.keeps_design else {"sites": layers["sites"]}
        if self._is_shapefile and "measure" in record.get("options", ()):
            # A Shapefile's text is short, and the record says the same.
            saved["sites"] = saved["sites"].drop(columns=schema.MEASURES)
        names = self._names(saved)
        self.check(inputs, layers["sites"], names.values())
        # Many users have a layer called plots, which is no leftover of a survey.
        users = [role for role, name in self._names(schema.PLOT_LAYERS).items() if name != role]
        with all_or_none():
            if self.output is not None:
                is_recorded = self.keeps_design and record["format"] > 1
                stored = {**record, "layers": names} if is_recorded else None
                write_files(self.output, {names[k]: layer for k, layer in saved.items()}, stored)
            self.field.write(layers)
        if self.output is not None and self.keeps_design:
            self._warn_of_leftovers(self.output, [*names.values(), *users])
        return [*self._paths(names.values()), *self.field.outputs]

    def _paths(self, names: Collection[str]) -> list[Path]:
        if self.output is None:
            return []
        if not self.keeps_design:
            return output_paths(self.output, ["sites"])
        paths = output_paths(self.output, names)
        return [*paths, *filter(None, [record_file(paths[0])])]

    def _names(self, roles: Collection[str]) -> dict[str, str]:
        """What each layer is called in the file."""
        theirs = [] if self.output is None else _users_layers(self.output)
        return {role: f"survey_{role}" if role in theirs else role for role in roles}

    def _warn_of_leftovers(self, output: Path, written: Collection[str]) -> None:
        held = geopackage_tables(output)
        for name in (name for name in schema.SURVEY_LAYERS if name not in written):
            is_input_of_user = name in _NEW_LAYERS and f"survey_{name}" in written
            if (name in held or side_file(output, name).exists()) and not is_input_of_user:
                warn(f"{output} had a layer {name!r}. It was kept, but is no part of this survey.")


def refuse_replacing_layers(output: Path, names: Collection[str], inputs: Sequence[Input]) -> None:
    """Refuse to write one of these layers of a GeoPackage over an input that it holds."""
    # A design that is drawn from again is written back as it was.
    for source in (one for one in inputs if one.role != "survey" and same_file(output, one.given)):
        held = [name.lower() for name in geopackage_tables(output)]
        wanted = (source.layer or _PREFERRED.get(source.role, "")).lower()
        for name in [wanted] if wanted in held else held:
            if name in names:
                raise GeonmssError(
                    f"{output} holds an input, and this would replace its layer {name!r}. "
                    "Give the output another name."
                )


def _users_layers(output: Path) -> list[str]:
    """Which of the newer layers' names are taken, in a GeoPackage, by layers that are not ours."""
    held = [name.lower() for name in geopackage_tables(output)]
    if not (taken := [name for name in _NEW_LAYERS if name in held]):
        return []
    ours = (read_record(output) or {}).get("layers", {}).values()
    return [name for name in taken if name not in ours]


def _with_polygons(layers: Mapping[str, gpd.GeoDataFrame]) -> dict[str, gpd.GeoDataFrame]:
    sites, design = layers["sites"], layers["design"]
    saved = {"sites": sites, "design": design}
    if schema.DRAWN_BY not in sites.columns:
        saved["clusters"] = cluster_hulls(design)
    if not is_second_stage(design):
        saved["voronoi"] = voronoi_cells(sites, design, boundary=layers.get("boundary"))
    for name, layer in layers.items():
        if name not in saved:
            saved[name] = layer if None in (design.crs, layer.crs) else layer.to_crs(design.crs)
    return saved
