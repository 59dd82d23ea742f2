"""A survey: its sites, the design that they came from, and its record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path

import geopandas as gpd

from geonmss.core.layers import schema
from geonmss.core.layers.measure import Measure, as_mapping, read_measure, with_measurements
from geonmss.core.stages.columns import attach_first_design
from geonmss.engine.streams import Seed
from geonmss.io.formats import FilePath
from geonmss.workflows.record import Input, Record, recorded_command
from geonmss.workflows.survey.field_files import FieldFiles
from geonmss.workflows.survey.files import SurveyFiles
from geonmss.workflows.survey.plots import plots_of_draw
from geonmss.workflows.survey.redraw import SAVED, redraw
from geonmss.workflows.survey.summary import Summary, survey_summary


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Drawn sites, with all that is needed to defend them. See `make_survey` and `read_survey`.

    Attributes
    ----------
    sites, design : GeoDataFrame
        As from `draw_sites` and `build_design`. For a method without clusters, such as "grts",
        the design is the frame with its probabilities.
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
    _inputs: Sequence[Input] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.first_stage is not None:
            attach_first_design(self.design, self.first_stage.design)

    def __repr__(self) -> str:
        how = f"method {self.record['method']}, seed {self.record['seed']}"
        return f"<Survey of {len(self.sites):,} sites from {len(self.design):,} units; {how}>"

    def _repr_html_(self) -> str:
        """In a notebook, the summary above the field map."""
        shown = f"<pre>{escape(self.summary())}</pre>"
        if self.sites.crs is None:
            return shown
        from geonmss.viz.map import map_sites

        shapes = {"boundary": self.boundary, "lines": self.lines, "excluded": self.excluded}

        return shown + map_sites(self.sites, self.design, **shapes)._repr_html_()

    def summary(self) -> str:
        """The frame, what was drawn, the strata and the spread, as `geonmss sample` prints them."""
        return Summary(survey_summary(self.sites, self.design, self.record))

    def redraw(
        self,
        *,
        reserves: int | None = None,
        ordered: bool | None = None,
        panels: int | None = None,
        rng: Seed | str | None = SAVED,
    ) -> "Survey":
        """Draw from the design again, as `geonmss draw` does: to add reserves or an order.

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
        sites, record = redraw(self.design, self.record, rng, reserves, ordered, panels)
        return with_measure(with_plots(replace(self, sites=sites, record=record)), None)

    def save(
        self,
        path: FilePath | None = None,
        *,
        map: FilePath | None = None,
        sheet: FilePath | None = None,
        gpx: FilePath | None = None,
        kml: FilePath | None = None,
        form: FilePath | None = None,
        project: FilePath | None = None,
        panel: int | None = None,
        popup: str | Sequence[str] = (),
        title: str | None = None,
        basemap: str | None = None,
        background: FilePath | None = None,
        background_size: float | None = None,
        measure: Measure | None = None,
        overwrite: bool = True,
    ) -> list[Path]:
        """Write the survey and its field files: all of them, or if one fails, none.

        Parameters
        ----------
        path : str or Path, optional
            Where the layers and the record go, in a format of `write_layers`. GeoPackage is best.
        map : str or Path, optional
            The field map (.html), which works on a phone with no network.
        sheet : str or Path, optional
            The sheet to fill in (.xlsx or .csv).
        gpx : str or Path, optional
            Waypoints for a GPS.
        kml : str or Path, optional
            The sites for Google Earth.
        form : str or Path, optional
            An XLSForm (.xlsx) for ODK Collect and KoboToolbox.
        project : str or Path, optional
            A folder that opens in QField or Mergin Maps. It carries `background` too.
        panel : int, optional
            Write the field files for this panel only. The survey at `path` stays whole.
        popup : str or list of str, optional
            The columns to show on the map, in GPS files and in the project.
        title : str, optional
            The map's title.
        basemap : str, optional
            The online base map that is shown at first, as for `map_sites`.
        background : str or Path, optional
            A GeoTIFF for the map to carry offline.
        background_size : float, optional
            The most megabytes that the background may add to the map.
        measure : mapping or list of str, optional
            What will be measured, as for `make_survey`, if it was not said there or has changed.
        overwrite : bool, default True
            Whether files may be replaced. The survey's inputs never are, and what a person has
            typed into an earlier output is never lost.

        Returns
        -------
        list of Path
            The files that were written.
        """
        files = FieldFiles(
            map=map,
            sheet=sheet,
            gpx=gpx,
            kml=kml,
            form=form,
            project=project,
            panel=panel,
            popup=popup,
            title=title,
            basemap=basemap,
            background=background,
            background_size=background_size,
        )
        output = None if path is None else Path(path).expanduser()
        return save_survey(with_measure(self, measure), SurveyFiles(output, files, overwrite))


def with_measure(survey: Survey, measure: Measure | None) -> Survey:
    """The survey, with what it measures in its sites and its record. None keeps what it has."""
    options = survey.record.get("options", {})
    if measure is None and "measure" not in options:
        return survey
    measurements = read_measure(options["measure"] if measure is None else measure)
    record = {**survey.record, "options": {**options, "measure": as_mapping(measurements)}}
    if record["seed"] is not None:
        record["command"] = recorded_command(record)
    return replace(survey, sites=with_measurements(survey.sites, measurements), record=record)


def with_plots(survey: Survey) -> Survey:
    """A newly drawn survey, with the plots that its record asks for."""
    if "plot_radius" not in survey.record.get("options", {}):
        return survey
    return replace(survey, **plots_of_draw(survey.sites, survey.ground, survey.record))


def survey_layers(survey: Survey) -> dict[str, gpd.GeoDataFrame]:
    """The layers that a survey holds, by name."""
    layers = {name: getattr(survey, name) for name in ("sites", "design", *schema.SHAPE_LAYERS)}
    if survey.first_stage is not None:
        first = survey_layers(survey.first_stage)
        layers |= {schema.FIRST_STAGE + name: layer for name, layer in first.items()}
    return {name: layer for name, layer in layers.items() if layer is not None and len(layer)}


def save_survey(survey: Survey, files: SurveyFiles) -> list[Path]:
    return files.write(survey_layers(survey), survey.record, survey._inputs)
