"""From a source to a survey: the steps of `make_survey` and of `geonmss sample`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import geopandas as gpd

from geonmss.core.design.methods import CUT_SHORT, Method
from geonmss.core.design.order import sizes_with_extras
from geonmss.core.design.population import stratum_sizes
from geonmss.core.design.select import design_and_sites
from geonmss.core.design.selection import Selection
from geonmss.core.design.strata import SampleSize
from geonmss.core.layers.measure import Measure, read_measure
from geonmss.core.layers.units import require_layer
from geonmss.core.plots.edges import without_edge_balance
from geonmss.core.plots.options import PlotOptions
from geonmss.core.weighting.true_sizes import resized, size_factors
from geonmss.errors import GeonmssError, noting_warnings, option, silenced
from geonmss.flag_values import column_names
from geonmss.io.formats import FilePath
from geonmss.io.read import read_result
from geonmss.progress import announce
from geonmss.workflows import record
from geonmss.workflows.frames.options import FrameOptions, file_and_layer, several
from geonmss.workflows.frames.source import LoadedFrame, load_frame
from geonmss.workflows.record import Input
from geonmss.workflows.survey.drawing import Drawing
from geonmss.workflows.survey.field_files import FieldFiles
from geonmss.workflows.survey.plots import balanced_at_edges, frame_for_plots
from geonmss.workflows.survey.second_stage import SecondStage, refuse_options
from geonmss.workflows.survey.survey import Survey, with_measure, with_plots


@dataclass(frozen=True, kw_only=True, eq=False)
class Companions:
    """Layers that go with the source. `legacy` may instead name a column of it."""

    legacy: FilePath | gpd.GeoDataFrame | None = None
    legacy_layer: str | None = None
    pool: bool = False
    boundary: FilePath | gpd.GeoDataFrame | None = None
    first_stage: FilePath | Survey | None = None
    psu: str | None = None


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
    measure: Measure | None = None
    plots: PlotOptions = PlotOptions()

    def __post_init__(self) -> None:
        if self.measure is not None:
            read_measure(self.measure)  # A mistake is refused before the search.
        if self.companions.first_stage is not None:
            refuse_options(self.selection, self.drawing, self.companions, self.plots)
        elif self.companions.psu is not None:
            raise GeonmssError(f"{option('psu')} needs {option('first_stage')}, which drew them.")

    @classmethod
    def from_arguments(cls, given: Mapping[str, Any]) -> "SurveyRequest":
        """Hand each of `make_survey`'s arguments to the group that has a field of its name."""
        given = {**given, "name": given["method"], "add_raster": given["add_raster"] or {}}
        return cls(
            given["source"],
            given["n"],
            _group(FrameOptions, given),
            # The legacy sites join the selection once they have been read.
            _group(Selection, given | {"legacy": None, "pool": False}),
            _group(Method, given),
            _group(Drawing, given),
            _group(Companions, given),
            given["measure"],
            _group(PlotOptions, given),
        )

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
        if (first := with_it.first_stage) is not None:
            inputs.append(Input("first_stage", first.sites if isinstance(first, Survey) else first))
        return inputs


def _group(kind: Any, given: Mapping[str, Any]) -> Any:
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})


def new_survey(request: SurveyRequest, seed: int, files: FieldFiles | None = None) -> Survey:
    """Load, design, draw and record. `files` are checked against the frame before the search."""
    with noting_warnings() as cautions:
        announce("Reading the frame", request.method.progress)
        stage = SecondStage.of(request.companions.first_stage, request.companions.psu)
        if stage is None:
            loaded = _frame(request, seed)
        else:
            loaded = stage.frame(request.source, request.n, request.frame, request.selection, seed)
        if files is not None:
            files.check(loaded.frame)
        boundary, ground = _boundary(request.companions.boundary, loaded), None
        if request.plots.plot_radius is not None:
            selection = replace(request.selection, pool=request.companions.pool)
            loaded, ground = frame_for_plots(
                request.source, loaded, request.plots, selection, request.frame, seed
            )
        method = request.method
        if ground is not None and stage is None:
            loaded, method = balanced_at_edges(loaded, ground, request.plots, selection, method)
        drawn = _design_and_sites(replace(request, method=method), loaded, seed, stage)
        design, sites = map(without_edge_balance, drawn)
        if stage is None and request.plots.plot_radius is None:
            loaded, design, sites = _with_true_sizes(request, loaded, design, sites)
    facts = _record(request, seed, loaded, cautions) | record.of_draw(design, sites, seed)
    shapes = {"boundary": boundary, "lines": loaded.lines, "excluded": loaded.excluded}
    survey = Survey(sites, design, record.in_order(facts), **shapes, _inputs=request.inputs)
    survey = survey if stage is None else stage.completed(survey)
    return with_measure(with_plots(replace(survey, ground=ground)), request.measure)


def _design_and_sites(
    request: SurveyRequest, loaded: LoadedFrame, seed: int, stage: SecondStage | None
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    frame, n, drawing = loaded.frame, request.n, request.drawing
    selection = replace(
        request.selection,
        size=loaded.size,
        probabilities=loaded.probabilities,
        legacy=_legacy(request.companions, loaded),
        pool=request.companions.pool,
        study_area=loaded.boundary,
        excluded_ground=loaded.excluded,
    )
    method = replace(
        request.method,
        spread_on=column_names(request.method.spread_on, frame.columns) or None,
        balance_on=column_names(request.method.balance_on, frame.columns) or None,
    )
    announce("Clustering", method.progress)
    if stage is not None:
        return stage.design_and_sites(frame, n, selection, method, drawing.reserves, seed)
    drawn = n
    if drawing.extra:
        n = _base_sizes(frame, n, selection)
        drawn, selection = sizes_with_extras(n, drawing.extra), selection.without_allocation()
    design, sites = design_and_sites(
        frame, drawn, selection, method, reserves=drawing.reserves, rng=seed
    )
    return design, drawing.arranged(sites, n, seed)


def _with_true_sizes(
    request: SurveyRequest, loaded: LoadedFrame, design: gpd.GeoDataFrame, sites: gpd.GeoDataFrame
) -> tuple[LoadedFrame, gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Sizes are corrected after the draw, so that they change no probability and no site."""
    shapes = loaded.lines if loaded.dimension == 1 else loaded.boundary
    strata = column_names(request.selection.strata_columns, loaded.frame.columns)
    if shapes is None or loaded.extent is None or set(strata) & set(request.frame.add_raster):
        return loaded, design, sites
    if (factors := size_factors(loaded.frame, design, shapes, loaded.extent, strata)) is None:
        return loaded, design, sites
    description = f"{loaded.description}; unit_size is scaled to each stratum's true size"
    loaded = replace(loaded, description=description)
    return loaded, resized(design, factors), resized(sites, factors)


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
        tilted=request.plots.plot_radius is not None,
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
    ) | record.given_options(request.plots)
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
        "frame_units": len(loaded.frame),  # Before any legacy site is added.
        "removed": record.plain(loaded.removed),
        "warnings": cautions,
        "cut_short": CUT_SHORT in cautions,
        "command": record.command_text(record.plain(request.source), n, options, seed),
    }
