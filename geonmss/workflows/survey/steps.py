"""From a source to a survey: the steps of `make_survey` and of `geonmss sample`."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd

from geonmss.core.design.methods import CUT_SHORT, Method
from geonmss.core.design.order import sizes_with_extras
from geonmss.core.design.population import stratum_sizes
from geonmss.core.design.select import design_and_sites
from geonmss.core.design.selection import Selection
from geonmss.core.design.strata import SampleSize
from geonmss.core.layers.units import require_layer
from geonmss.errors import GeonmssError, noting_warnings, option, silenced
from geonmss.io.formats import FilePath
from geonmss.io.read import read_result
from geonmss.progress import announce
from geonmss.workflows.frames.options import FrameOptions, file_and_layer, several
from geonmss.workflows.frames.source import LoadedFrame, load_frame
from geonmss.workflows.survey import record
from geonmss.workflows.survey.drawing import Drawing
from geonmss.workflows.survey.field_files import FieldFiles
from geonmss.workflows.survey.record import Input
from geonmss.workflows.survey.survey import Survey
from geonmss.workflows.survey.typed_names import column_names


@dataclass(frozen=True, kw_only=True, eq=False)
class Companions:
    """Layers that go with the source. `legacy` may instead name a column of it."""

    legacy: FilePath | gpd.GeoDataFrame | None = None
    legacy_layer: str | None = None
    pool: bool = False
    boundary: FilePath | gpd.GeoDataFrame | None = None


@dataclass(frozen=True, eq=False)
class SurveyRequest:
    """All of `make_survey`'s arguments but the seed."""

    source: FilePath | gpd.GeoDataFrame
    n: SampleSize
    frame: FrameOptions
    selection: Selection
    method: Method
    drawing: Drawing
    companions: Companions

    @property
    def inputs(self) -> list[Input]:
        """The source, and then every other file or layer that is read."""
        frame, with_it = self.frame, self.companions
        given = {"within": frame.within, "exclude": frame.exclude, "near": frame.near}
        given |= {"add_raster": list(frame.add_raster.values()), "boundary": with_it.boundary}
        inputs = [Input("source", self.source, frame.layer)]
        for role, layers in given.items():
            for one in several(layers):
                is_path = isinstance(one, str | os.PathLike)
                inputs.append(Input(role, *file_and_layer(one)) if is_path else Input(role, one))
        legacy = with_it.legacy
        if legacy is not None and (not isinstance(legacy, str) or _names_a_file(legacy)):
            inputs.append(Input("legacy", legacy, with_it.legacy_layer))
        return inputs


def new_survey(request: SurveyRequest, seed: int, files: FieldFiles | None = None) -> Survey:
    """Load, design, draw and record. `files` are checked against the frame before the search."""
    n, drawing, method = request.n, request.drawing, request.method
    with noting_warnings() as cautions:
        announce("Reading the frame", method.progress)
        loaded = _frame(request, seed)
        if files is not None:
            files.check(loaded.frame)
        boundary = _boundary(request.companions.boundary, loaded)
        columns = loaded.frame.columns
        selection = replace(
            request.selection,
            size=loaded.size,
            probabilities=loaded.probabilities,
            legacy=_legacy(request.companions, loaded),
            pool=request.companions.pool,
        )
        method = replace(method, spread_on=column_names(method.spread_on, columns) or None)
        announce("Clustering", method.progress)
        drawn = n
        if drawing.extra:
            n = _base_sizes(loaded.frame, n, selection)
            drawn, selection = sizes_with_extras(n, drawing.extra), selection.without_allocation()
        design, sites = design_and_sites(
            loaded.frame, drawn, selection, method, reserves=drawing.reserves, rng=seed
        )
        sites = drawing.arranged(sites, n, seed)
    facts = _record(request, seed, loaded, cautions) | record.of_draw(design, sites, seed)
    layers = (boundary, loaded.lines, loaded.excluded)
    return Survey(sites, design, record.in_order(facts), *layers, _inputs=request.inputs)


def _frame(request: SurveyRequest, seed: int) -> LoadedFrame:
    n, selection = request.n, request.selection
    if request.drawing.extra and not isinstance(n, str):
        n = sizes_with_extras(n, request.drawing.extra)
    spread_on = several(request.method.spread_on)
    cut = selection.strata_columns if selection.breaks is not None else []
    return load_frame(
        request.source,
        request.frame,
        n=n,
        rng=seed,
        size=selection.size,
        probabilities=selection.probabilities,
        strata=selection.frame_strata,
        needed=selection.needed_columns + [name for name in spread_on if "," not in name],
        breaks={cut[0]: selection.breaks}
        if len(cut) == 1 and selection.breaks is not None
        else None,
    )


def _base_sizes(frame: gpd.GeoDataFrame, n: SampleSize, selection: Selection) -> SampleSize:
    """Each stratum's n without the extras, so that they leave the allocation as it was."""
    if selection.probabilities is not None:
        raise GeonmssError(
            f"{option('probabilities')} sum to n, which leaves none for {option('extra')}. "
            f"Give that column as {option('size')}."
        )
    if not selection.strata:
        return n
    with silenced():
        return stratum_sizes(frame, n, selection)


def _boundary(
    given: FilePath | gpd.GeoDataFrame | None, loaded: LoadedFrame
) -> gpd.GeoDataFrame | None:
    if isinstance(given, str | os.PathLike):
        path, layer = file_and_layer(given)
        return read_result(path, "boundary", layer=layer, assumed=loaded.given_crs)
    return loaded.boundary if given is None else require_layer(given, "boundary")


def _legacy(companions: Companions, loaded: LoadedFrame) -> str | gpd.GeoDataFrame | None:
    """A column's name, or a layer."""
    given, layer = companions.legacy, companions.legacy_layer
    if given is None and layer is not None:
        raise GeonmssError(f"{option('legacy_layer')} needs {option('legacy')}, its file.")
    if isinstance(given, str) and (given in loaded.frame.columns or not Path(given).suffix):
        return given
    if isinstance(given, str | os.PathLike):
        return read_result(given, "sites", layer=layer, assumed=loaded.given_crs)
    return given


def _names_a_file(text: str) -> bool:
    return bool(Path(text).suffix) and os.path.exists(Path(text).expanduser())  # noqa: PTH110


def _record(request: SurveyRequest, seed: int, loaded: LoadedFrame, cautions: list[str]) -> dict:
    options = record.given_options(
        request.selection, request.companions, request.drawing, request.method, request.frame
    )
    options = {"method" if name == "name" else name: value for name, value in options.items()}
    n, (source, *others) = record.plain(request.n), request.inputs
    return {
        "design_seed": seed,
        "method": request.method.name,
        "n": n,
        "options": options,
        "input": source.described(),
        "inputs": [{"role": other.role, **other.described()} for other in others],
        "frame": loaded.description,
        "removed": record.plain(loaded.removed),
        "warnings": cautions,
        "cut_short": CUT_SHORT in cautions,
        "command": record.command_text(record.plain(request.source), n, options, seed),
    }
