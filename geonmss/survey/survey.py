"""The Survey: what it holds, how a table becomes one, and how it is saved and opened."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any, Unpack

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from geonmss.engine.choices import NOT_SPREAD
from geonmss.engine.streams import Seed
from geonmss.errors import GeonmssError, option, silenced, warn
from geonmss.field.files import FieldFiles
from geonmss.io.formats import CONTAINERS, FilePath, existing_path, side_file
from geonmss.io.read import read_result
from geonmss.io.record import FORMAT, read_record
from geonmss.layers import schema
from geonmss.layers.columns import optional_numbers, texts
from geonmss.layers.design_columns import is_second_stage
from geonmss.layers.locations import require_layer
from geonmss.layers.measure import (
    MeasureArgument,
    Measurement,
    as_mapping,
    declared_measurements,
    measure_of_old_file,
    read_measure,
    with_measurements,
)
from geonmss.options.declare import changed, pick, takes
from geonmss.options.estimates import TABLE, TableOptions
from geonmss.options.estimates_keywords import TableKeywords
from geonmss.options.field_files import FIELD_FILES
from geonmss.options.field_files_keywords import FieldKeywords
from geonmss.survey.files import SurveyFiles
from geonmss.survey.plots import plots_of_draw
from geonmss.survey.record import (
    Input,
    Record,
    plain,
    recorded_command,
    sites_checksum,
    strata_rows,
    unrecorded,
)
from geonmss.survey.redraw import SAVED, redraw
from geonmss.survey.schedule import schedule_summary
from geonmss.survey.summary import Summary, survey_summary
from geonmss.weighting.sheet import refuse_design, require_table, with_own_names

_TABLE_COLUMNS = ("weight", "strata", "stratum_size", "psu")
_UNRECORDED = {"format": FORMAT, "version": None, "date": None, "seed": None, "method": None}


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Drawn sites, with all that is needed to estimate from them and to defend them.

    `make_survey`, `read_survey` and `Survey.from_table` give one, and `add_results` gives it its
    results. Every statistic and the report take it.

    Attributes
    ----------
    sites, design : GeoDataFrame
        As from `draw_sites` and `build_design`. For a method without clusters, such as "grts",
        the design is the frame with its probabilities. Each result is a column of the sites.
    record : mapping
        The `seed`, `method`, `n`, `options`, `version`, `date`, `strata`, `input`, `command` and
        more. A file from version 0.1 has no record, so its `seed` and `version` are None.
    boundary, lines, excluded : GeoDataFrame or None
        The study area, the source's own lines, and what was removed from the frame.
    plots, ground : GeoDataFrame or None
        With `plot_radius`, the ground to search: a polygon for each `site_id` and `subplot`, with
        its `plot_area` in m² and its `plot_share` of a circle. `ground` is what they are cut to.
    first_stage : Survey or None
        For a second stage, the survey that drew its areas. The design's `incl_prob` is then a
        unit's chance once its area is drawn, and the sites' is that times `psu_prob`.
    observations : DataFrame or None
        Every value that came back, in a row with its `site_id`, `list_row`, `variable`, `value` or
        `text`, `censored` mark, `limit`, `unit`, `file` and `row`. `left_out` says why a row does
        not count.
    routes : GeoDataFrame or None
        From `schedule_visits`, a line for each leg of each day trip. It has the `crew`, `day` and
        `base`, the `visit` and `site_id` that the leg ends at, and its `minutes` and `km`.
    account : dict or None
        What became of every returned row and column, and which sites are still to visit, as
        `geonmss check` prints it. `add_results` describes its keys.
    """

    sites: gpd.GeoDataFrame
    design: gpd.GeoDataFrame
    record: Record
    boundary: gpd.GeoDataFrame | None = None
    lines: gpd.GeoDataFrame | None = None
    excluded: gpd.GeoDataFrame | None = None
    plots: gpd.GeoDataFrame | None = None
    ground: gpd.GeoDataFrame | None = None
    first_stage: "Survey | None" = None
    observations: pd.DataFrame | None = None
    account: dict[str, Any] | None = None
    routes: gpd.GeoDataFrame | None = None
    _inputs: Sequence[Input] = field(default=(), kw_only=True)

    @classmethod
    @takes(TABLE)
    def from_table(
        cls, table: "pd.DataFrame | Survey", **options: Unpack[TableKeywords]
    ) -> "Survey":
        """Make a survey of a table of sites: a filled-in field sheet, or another program's sample.

        A statistic that is given a table passes it through here.

        Parameters
        ----------
        table : DataFrame or GeoDataFrame
            A row for every site, with `incl_prob`, `weight` or `wgt` unless `weight` names another
            column.

        Returns
        -------
        Survey
            Its `design` is None unless one is given, and its record has no seed.

        Examples
        --------
        >>> import geonmss as gn
        >>> plots = pd.DataFrame({"w": [10, 10, 30, 30], "zone": list("aabb"), "trees": range(4)})
        >>> survey = gn.Survey.from_table(plots, weight="w", strata="zone")
        >>> float(gn.estimate(survey, "trees").loc["total", "estimate"])
        160.0
        """
        return table_survey(table, pick(TableOptions, options))

    @property
    def measures(self) -> dict[str, Measurement]:
        """Each measurement that was declared or has come back, with its `unit` or `classes`."""
        found = {one.name: one for one in declared_measurements(self.sites)}
        for one in (self.account or {}).get("measurements", []):
            known = found.get(one["name"], Measurement(one["name"]))
            found[one["name"]] = replace(known, unit=one["unit"] or known.unit)
        return found

    def __repr__(self) -> str:
        if "table" in self.record:
            return f"<Survey of {len(self.sites):,} sites from a table>"
        how = f"method {self.record['method']}, seed {self.record['seed']}"
        return f"<Survey of {len(self.sites):,} sites from {len(self.design):,} units; {how}>"

    def _repr_html_(self) -> str:
        """In a notebook, the summary above the field map."""
        shown = f"<pre>{escape(self.summary())}</pre>"
        if "table" in self.record or self.sites.crs is None:
            return shown
        from geonmss.field.map import map_sites

        return shown + map_sites(self)._repr_html_()

    def summary(self) -> str:
        """The frame, what was drawn, the strata and the spread, as `geonmss sample` prints them."""
        if "table" in self.record:
            having = "without" if self.design is None else "with"
            text = f"{len(self.sites):,} sites from a table, {having} their design."
        else:
            text = survey_summary(self.sites, self.design, self.record)
        if self.routes is not None:
            text += f"\n\n{schedule_summary(self.record['schedule'], self.routes)}"
        return Summary(text)

    def assign(self, **columns: Any) -> "Survey":
        """The survey with further columns on its sites, which are given as to `DataFrame.assign`.

        Examples
        --------
        >>> import geonmss as gn
        >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 20, effort=0, rng=1)
        >>> survey = survey.assign(high=lambda sites: sites["elev"] > 8)
        >>> gn.estimate(survey, "zinc", by="high").index.names
        FrozenList(['high', 'statistic'])
        """
        own = {*schema.RESERVED, *schema.ORDER_COLUMNS, *schema.STAGE_COLUMNS}
        if "table" not in self.record and (taken := own & set(columns) & set(self.sites)):
            raise GeonmssError(
                f"Column {min(taken)!r} belongs to the survey's draw. Give yours another name."
            )
        if self.routes is not None and (taken := set(schema.SCHEDULE_COLUMNS) & set(columns)):
            raise GeonmssError(
                f"Column {min(taken)!r} belongs to the survey's schedule. Give yours another name."
            )
        account = self.account
        if account is not None:
            account = account | {"unchanged": [n for n in account["unchanged"] if n not in columns]}
        return replace(self, sites=self.sites.assign(**columns), account=account)

    def redraw(
        self,
        *,
        reserves: int | None = None,
        ordered: bool | None = None,
        panels: int | None = None,
        rng: Seed | str | None = SAVED,
    ) -> "Survey":
        """Draw from the design again, as `geonmss draw` does: to add reserves or an order.

        The new survey has no results and no schedule, so give it those again.

        Parameters
        ----------
        reserves : int, optional
            How many replacements each site gets. The default is the recorded number.
        ordered : bool, optional
            Whether the sites get a `draw_order`. The default is as recorded.
        panels : int, optional
            How many samples the order is split into. The default is as recorded.
        rng : int, "saved" or None, default "saved"
            "saved" gives the recorded sites. A seed, or None, gives a new sample.
        """
        if "table" in self.record:
            raise GeonmssError("A table cannot be drawn again. Open the survey that it came from.")
        sites, record = redraw(self.design, self.sites, self.record, rng, reserves, ordered, panels)
        drawn = replace(self, sites=sites, record=record, observations=None, account=None)
        return with_measure(with_plots(replace(drawn, routes=None)), None)

    @takes(FIELD_FILES)
    def save(
        self,
        path: FilePath | None = None,
        *,
        measure: MeasureArgument | None = None,
        overwrite: bool = True,
        **options: Unpack[FieldKeywords],
    ) -> list[Path]:
        """Write the survey with its results, and its field files: all, or if one fails, none.

        Parameters
        ----------
        path : str or Path, optional
            Where the layers and the record go, in a format of `write_layers`. GeoPackage is best.
        measure : mapping or list of str, optional
            What will be measured, as for `make_survey`, if it was not said there or has changed.
        overwrite : bool, default True
            Whether files may be replaced. The survey's inputs never are. Whatever is replaced
            is moved into the folder ``replaced``.

        Returns
        -------
        list of Path
            The files that were written.
        """
        files = pick(FieldFiles, options)
        output = None if path is None else Path(path).expanduser()
        return save_survey(with_measure(self, measure), SurveyFiles(output, files, overwrite))


def with_measure(survey: Survey, measure: MeasureArgument | None) -> Survey:
    """The survey, with what it measures in its sites and its record. None keeps what it has."""
    options = survey.record.get("options", {})
    if measure is None and "measure" not in options:
        return survey
    measurements = read_measure(options["measure"] if measure is None else measure)
    record = {**survey.record, "options": {**options, "measure": as_mapping(measurements)}}
    if record["seed"] is not None:
        record["command"] = recorded_command(record)
    return replace(survey, sites=with_measurements(survey.sites, measurements), record=record)


def without_schedule(survey: Survey, reason: str | None = None) -> Survey:
    """The survey as it was before it was scheduled. A `reason` for that is told to the user."""
    if (schedule := survey.record.get("schedule")) is None:
        return survey
    if reason is not None:
        warn(f"The schedule is left out, since {reason}. Schedule the visits again.")
    sites = survey.sites.drop(columns=list(schema.SCHEDULE_COLUMNS), errors="ignore")
    record = {key: value for key, value in survey.record.items() if key != "schedule"}
    sites = sites.rename(columns=schedule["renamed"])
    return replace(survey, sites=sites, record=record, routes=None)


def with_plots(survey: Survey) -> Survey:
    """A newly drawn survey, with the plots that its record asks for."""
    if "plot_radius" not in survey.record.get("options", {}):
        return survey
    return replace(survey, **plots_of_draw(survey.sites, survey.ground, survey.record))


def survey_layers(survey: Survey) -> dict[str, pd.DataFrame]:
    """The layers that a survey holds, by name."""
    names = ("sites", "design", *schema.SHAPE_LAYERS, schema.OBSERVATIONS)
    layers = {name: getattr(survey, name) for name in names}
    if survey.first_stage is not None:
        first = survey_layers(survey.first_stage)
        layers |= {schema.FIRST_STAGE + name: layer for name, layer in first.items()}
    return {name: layer for name, layer in layers.items() if layer is not None and len(layer)}


def save_survey(survey: Survey, files: SurveyFiles) -> list[Path]:
    record = _stored_record(survey)
    if record["format"] > 1 or {"account", "table"} & set(record):  # Format 1 has no record.
        record["format"] = FORMAT
    return files.write(survey_layers(survey), record, survey._inputs)


def _stored_record(survey: Survey) -> dict[str, Any]:
    """The record, with the account of each stage's results."""
    record = {key: value for key, value in survey.record.items() if key != "account"}
    if survey.account is not None:
        record["account"] = plain(survey.account)
    if (first := survey.first_stage) is not None:
        record["first_stage"] = {k: v for k, v in _stored_record(first).items() if k != "layers"}
    return record


def as_observations(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the observations' columns and types, whichever format has held it."""
    table = pd.DataFrame(table).reindex(columns=list(schema.OBSERVATION_TYPES))
    for name, kind in schema.OBSERVATION_TYPES.items():
        table[name] = texts(table[name]).array if kind == "str" else pd.to_numeric(table[name])
    return table.astype(schema.OBSERVATION_TYPES)


def table_survey(table: pd.DataFrame | Survey, options: TableOptions) -> Survey:
    """The one door for a table. For a survey, the options take the place of what it knows."""
    named = {name: value for name, value in changed(options).items() if name in _TABLE_COLUMNS}
    if isinstance(table, Survey):
        survey = table
        if named:
            named = survey.record.get("table", {}) | named
            survey = replace(survey, record={**survey.record, "table": named})
    else:
        require_table(table)
        if table.empty:
            raise GeonmssError("There are no sites. Check the layer, and any filter on it.")
        refuse_design(with_own_names(table))
        sites, account = without_account(table)
        survey = Survey(sites, None, {**_UNRECORDED, "table": named}, account=account)
    if options.design is not None:
        survey = _with_design(survey, options.design)
    if not isinstance(table, Survey):
        survey = replace(survey, record={**survey.record, "method": _method(survey)})
    return survey


def without_account(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any] | None]:
    """The table, and the account that `add_results` left in its `attrs`, which pandas copies."""
    table = table.copy(deep=False)
    return table, table.attrs.pop("account", None)


def _with_design(survey: Survey, given: gpd.GeoDataFrame | Survey | FilePath) -> Survey:
    """The sites with their design, and with all else that the survey which holds it knows."""
    if isinstance(given, str | os.PathLike):
        given = open_design(given, getattr(survey.sites, "crs", None))
    if isinstance(given, Survey):
        sites, measurements = survey.sites, declared_measurements(given.sites)
        is_same_stage = is_second_stage(sites) == (given.first_stage is not None)
        if measurements and is_same_stage and not declared_measurements(sites):
            sites = with_measurements(sites, measurements)
        return replace(survey, sites=sites, design=given.design, first_stage=given.first_stage)
    design = require_layer(given, "design")
    if schema.INCL_PROB not in design.columns or schema.SITE_ID in design.columns:
        raise GeonmssError(
            f"{option('design')} must be the whole design that the sites were drawn from, with "
            "every unit's incl_prob. Give the survey that holds it."
        )
    return replace(survey, design=design)


def _method(survey: Survey) -> str | None:
    """How a table's sites were drawn, where its columns or its design's say so."""
    sheet = with_own_names(survey.sites)
    methods = set(texts(sheet[schema.DRAWN_BY])) - {""} if schema.DRAWN_BY in sheet else set()
    if methods:  # Of a mixture, any part that was not spread decides the variance.
        return min(methods & set(NOT_SPREAD) or methods)
    return "anneal" if schema.SLOTS in getattr(survey.design, "columns", ()) else None


def read_survey(path: FilePath) -> Survey:
    """Open a survey that `Survey.save`, `geonmss sample` or `geonmss draw` wrote.

    Parameters
    ----------
    path : str or Path
        The file, in any format that holds the design. If it has no record, as those from
        version 0.1 do not, the record's `seed` and `version` are None.

    Returns
    -------
    Survey
        Its sites, design, record and other layers, and any results.

    See Also
    --------
    read_frame : Open a plain layer or table.
    add_results : Join what came back to it.

    Examples
    --------
    >>> import tempfile
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 5, method="nms", rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = survey.save(f"{folder}/survey.gpkg")
    ...     gn.read_survey(files[0])
    <Survey of 5 sites from 155 units; method nms, seed 1>
    """
    path = existing_path(path)
    if (survey := _saved_survey(path, read_result(path, "sites", needs_geometry=False))) is None:
        raise GeonmssError(
            f"{path.name} is not a saved survey: it does not hold both sites and their design."
        )
    return survey


def open_survey(path: FilePath, options: TableOptions | None = None, **file_options: Any) -> Survey:
    """The survey in a file, or else its table of sites. `file_options` are for `read_result`."""
    path, options = existing_path(path), options or TableOptions()
    sites = read_result(path, "sites", needs_geometry=False, **file_options)
    survey = _saved_survey(path, sites) if file_options.get("layer") in (None, "sites") else None
    return table_survey(sites if survey is None else survey, options)


def as_survey(given: Survey | pd.DataFrame | FilePath, options: TableOptions) -> Survey:
    """What a statistic was given, as a survey."""
    if isinstance(given, str | os.PathLike):
        return open_survey(given, options)
    return table_survey(given, options)


def open_design(path: FilePath, crs: CRS | None) -> Survey | gpd.GeoDataFrame:
    """The survey in a file, or else the design that is all it holds."""
    path = existing_path(path)
    if read_record(path) is not None:
        with silenced():  # Its own sites are not the ones in hand.
            return read_survey(path)
    return read_result(path, "design", assumed=crs)


def _saved_survey(path: Path, sites: pd.DataFrame) -> Survey | None:
    """The survey that these sites were saved in, or None if they were saved alone."""
    record, crs = read_record(path), getattr(sites, "crs", None)
    design = saved_layer(path, "design", crs)
    if record is None or "table" not in record:
        is_drawn = {schema.SITE_ID, schema.ROLE, schema.UNIT_ID} <= set(sites.columns)
        # Another program's sample may itself be a layer called design.
        is_design = design is not None and schema.INCL_PROB in design.columns
        if not (is_drawn and is_design) or schema.SITE_ID in getattr(design, "columns", ()):
            return None
    if record is None:
        record = unrecorded(design, sites) | {"strata": strata_rows(design, sites)}
    elif "table" not in record and record.get("sites_sha256") not in (None, sites_checksum(sites)):
        warn(
            f"The sites in {path.name} are not those that its record describes: rows were "
            "deleted, renamed or replaced. 'geonmss draw --seed saved' restores them."
        )
    sites = sites.rename(columns=record.get("full_names", {}))  # A Shapefile cuts them.
    survey = _survey_of(record, sites, design, **saved_shapes(path, record, crs))
    survey = replace(survey, observations=_observations(path, record, schema.OBSERVATIONS))
    # A Shapefile holds what is measured only in the record.
    return with_measure(survey, measure_of_old_file(survey.sites, record))


def _survey_of(record: Record, sites: pd.DataFrame, design: Any, **layers: Any) -> Survey:
    own = {key: value for key, value in record.items() if key != "account"}
    if layers.get(schema.ROUTES) is not None:
        sites = _with_schedule_types(sites, *schema.SCHEDULE_COLUMNS)
        layers[schema.ROUTES] = _with_schedule_types(layers[schema.ROUTES], schema.VISIT)
    return Survey(sites, design, own, **layers, account=record.get("account"))


def _with_schedule_types(layer: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Whole numbers with gaps come back from a file as decimals."""
    numbers = {name: optional_numbers(layer, name).round() for name in names}
    return layer.assign(**{name: pd.array(own, "Int64") for name, own in numbers.items()})


def _observations(path: Path, record: Record, role: str) -> pd.DataFrame | None:
    if (name := record.get("layers", {}).get(role)) is None:
        return None
    return as_observations(read_result(path, None, layer=name, needs_geometry=False))


def saved_shapes(path: Path, record: Record | None, crs: CRS | None) -> dict[str, Any]:
    """The boundary, the other shapes and the first stage that belong to the survey in a file."""
    names = (record or {}).get("layers", {"boundary": "boundary"})
    shapes = {
        role: saved_layer(path, names[role], crs) for role in schema.SHAPE_LAYERS if role in names
    }
    found: dict[str, Any] = {role: layer for role, layer in shapes.items() if layer is not None}
    first: dict[str, Any] = {
        role.removeprefix(schema.FIRST_STAGE): saved_layer(path, name, crs)
        for role, name in names.items()
        if role.startswith(schema.FIRST_STAGE) and not role.endswith(schema.OBSERVATIONS)
    }
    if record and first and all(layer is not None for layer in first.values()):
        first["observations"] = _observations(
            path, record, schema.FIRST_STAGE + schema.OBSERVATIONS
        )
        found["first_stage"] = _survey_of(record["first_stage"], **first)
    return found


def saved_layer(path: Path, layer: str, crs: CRS | None) -> gpd.GeoDataFrame | None:
    """A layer that was saved with the sites, if there is one. `crs` is that of the sites."""
    if path.suffix.lower() in CONTAINERS or side_file(path, layer).exists():
        with suppress(GeonmssError):
            return read_result(path, None, layer=layer, assumed=crs)
    return None
