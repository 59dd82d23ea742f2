"""The order of the stops: a survey's schedule, or else one short route. And who gets which."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.clustering.path import short_path
from geonmss.errors import GeonmssError, listed, option
from geonmss.field.due import first_of_stops, stops_of
from geonmss.layers import schema
from geonmss.layers.columns import has_role, optional_numbers
from geonmss.layers.design_columns import in_reserve_area
from geonmss.layers.locations import locate
from geonmss.layers.schema import SCHEDULE_COLUMNS
from geonmss.layers.symbols import order_columns, order_values
from geonmss.options.field_files import FieldFiles
from geonmss.weighting.order import is_ordered, read_panels

_DAY = (schema.PANEL, schema.CREW, schema.DAY)


def visit_numbers(sites: gpd.GeoDataFrame) -> tuple[Ints, Floats]:
    """Each row's stop on the one route, from 1, and its turn there: 0, then 1 for a reserve."""
    stop, turn = stops_of(sites)
    heads = first_of_stops(stop, turn)
    stops, xy = sites.iloc[heads], locate(sites, quiet=True).xy[heads]
    # The sites of a second stage's reserve areas come last, since few of them will be needed.
    stands_by = in_reserve_area(stops)
    route = np.flatnonzero(~stands_by)
    if len(route) and has_draw_order(stops.iloc[route]):
        route = route[_ordered_route(stops.iloc[route], xy[route])]
    elif len(route):
        route = route[short_path(xy[route])]
    return np.argsort(np.append(route, np.flatnonzero(stands_by)))[stop] + 1, turn


def has_draw_order(stops: pd.DataFrame) -> bool:
    """Whether the sites, less their reserves, are ordered. A user's own column has no counts."""
    return schema.N_RANDOM in stops.columns and is_ordered(stops)


def _ordered_route(stops: gpd.GeoDataFrame, xy: Floats) -> Ints:
    """A short route through each panel, and elsewhere the order, which is safe to stop in."""
    by_order = np.argsort(optional_numbers(stops, schema.DRAW_ORDER))
    extra = has_role(stops, schema.EXTRA_ROLE)[by_order]
    planned = by_order[~extra]
    if (panel := read_panels(stops)) is None:
        return np.append(planned, by_order[extra])
    parts = [planned[panel[planned] == number] for number in np.unique(panel[planned])]
    return np.concatenate([*(part[short_path(xy[part])] for part in parts), by_order[extra]])


def is_scheduled(sites: pd.DataFrame) -> bool:
    """Whether `crew`, `day` and `visit` are a schedule's, and not the frame's own columns.

    A schedule fills them together, and numbers each day's stops from 1 with no gap.
    """
    if not {schema.SITE_ID, *SCHEDULE_COLUMNS} <= set(sites.columns):
        return False
    slots = _slots(sites)
    known = slots[slots[list(SCHEDULE_COLUMNS)].notna().any(axis=1)]
    numbers = known[list(SCHEDULE_COLUMNS)]
    if known.empty or not ((numbers >= 1) & (numbers % 1 == 0)).all(axis=None):
        return False
    days = known.drop_duplicates().groupby(list(_DAY))[schema.VISIT]
    return bool(((days.size() == days.max()) & (days.size() == days.nunique())).all())


def _slots(sites: pd.DataFrame) -> pd.DataFrame:
    numbers = {name: optional_numbers(sites, name) for name in SCHEDULE_COLUMNS}
    panel = [panel for _, panel in order_values(sites)]
    return pd.DataFrame({schema.PANEL: panel, **numbers, "stop": stops_of(sites)[0]})


def schedule_of(sites: pd.DataFrame) -> pd.DataFrame | None:
    """Each row's `panel`, `crew`, `day` and `visit`, or None without a schedule.

    The reserves that follow a scheduled site share its numbers, since its crew may need them.
    """
    if not is_scheduled(sites):
        return None
    slots = _slots(sites).iloc[np.argsort(stops_of(sites)[1], kind="stable")]
    shared = slots.groupby("stop")[list(SCHEDULE_COLUMNS)].ffill().astype("Int64")
    return pd.concat([slots[schema.PANEL], shared], axis=1).sort_index()


def route_order(sites: gpd.GeoDataFrame) -> tuple[Ints, pd.DataFrame]:
    """The rows in the order of the visits, and each row's `visit`, with its `crew` and `day`.

    In a schedule, the rows that have no day come last, and have no numbers.
    """
    visit, turn = visit_numbers(sites)
    if (schedule := schedule_of(sites)) is None:
        return np.lexsort((turn, visit)), pd.DataFrame({schema.VISIT: visit})
    keys = schedule.to_numpy(np.float64, na_value=np.inf)
    order = np.lexsort((turn, visit, *keys.T[::-1], schedule[schema.DAY].isna()))
    return order, schedule[list(SCHEDULE_COLUMNS)]


def chosen_rows(sites: pd.DataFrame, files: FieldFiles) -> Bools:
    """The rows of the panel, the addition and the crew that the files are for."""
    chosen = _in_panel(sites, files.panel) & _in_addition(sites, files.addition)
    if files.crew is None:
        return chosen
    if (schedule := schedule_of(sites)) is None:
        raise GeonmssError(
            f"{option('crew')} needs a survey with a schedule. Make one first, or leave it out."
        )
    crew = schedule[schema.CREW].groupby(stops_of(sites)[0]).transform("max")
    crew = crew.to_numpy(np.float64, na_value=0)
    _require_one_of("crew", files.crew, crew[chosen])
    # Any crew may be sent to a site that has no day, so every crew's files have those.
    return chosen & np.isin(crew, (files.crew, 0))


def _in_panel(sites: pd.DataFrame, panel: int | None) -> Bools:
    """A panel's own rows, and the sites that belong to every panel."""
    if panel is None:
        return np.ones(len(sites), dtype=bool)
    if schema.PANEL not in order_columns(sites):
        raise GeonmssError(
            f"{option('panel')} needs sites that were drawn with {option('panels')}. Leave it out."
        )
    numbers = optional_numbers(sites, schema.PANEL)
    _require_one_of("panel", panel, numbers)
    return (numbers == panel) | ~(numbers > 0)


def _in_addition(sites: pd.DataFrame, addition: int | None) -> Bools:
    if addition is None:
        return np.ones(len(sites), dtype=bool)
    numbers = np.nan_to_num(optional_numbers(sites, schema.ADDED_IN))
    if isinstance(addition, bool) or addition not in numbers:
        raise GeonmssError(
            f"{option('addition', addition)} has no sites, since the survey has had "
            f"{numbers.max():.0f} addition(s). Give one of those, or leave it out."
        )
    return numbers == addition


def _require_one_of(name: str, given: int, numbers: Floats) -> None:
    known = np.unique(numbers[numbers > 0]).astype(int).tolist()
    if not known:
        raise GeonmssError(f"None of these sites has a {name}. Leave out {option(name)}.")
    if isinstance(given, bool) or given not in known:
        raise GeonmssError(
            f"{option(name)} must be one of {listed([*map(str, known)], 12)}, not {given!r}."
        )


def day_names(days: pd.DataFrame) -> list[str]:
    """Such as 'Panel 2, crew 1, day 3' for each row, or '' for one with no day."""
    has_panels, has_crews = (days[schema.PANEL] > 0).any(), (days[schema.CREW] > 1).any()
    names = []
    for panel, crew, day in days[list(_DAY)].fillna(0).to_numpy(np.int64):
        parts = [f"panel {panel}" if panel else "every panel"] * bool(has_panels)
        parts += [f"crew {crew}"] * bool(has_crews)
        names.append(", ".join([*parts, f"day {day}"]).capitalize() if day else "")
    return names


def stop_names(schedule: pd.DataFrame) -> list[str]:
    """Such as 'Day 3, stop 2' for each row, or '' for one with no day."""
    pairs = zip(day_names(schedule), schedule[schema.VISIT], strict=True)
    return [day and f"{day}, stop {visit}" for day, visit in pairs]


def days_of(schedule: pd.DataFrame) -> pd.DataFrame:
    """The `panel`, `crew` and `day` of each day in these rows of a schedule, in their order."""
    days = schedule[list(_DAY)].dropna().drop_duplicates().astype(np.int64)
    return days.sort_values(list(_DAY), ignore_index=True)


def legs_of(days: pd.DataFrame, routes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """These days' legs in the order of travel. The index is each leg's row of `days`."""
    keys = {name: np.nan_to_num(optional_numbers(routes, name)).astype(np.int64) for name in _DAY}
    row = pd.MultiIndex.from_frame(days[list(_DAY)]).get_indexer(
        [*zip(*keys.values(), strict=True)]
    )
    # The leg home has no number, so it sorts last.
    in_order = np.lexsort((optional_numbers(routes, schema.VISIT), row))
    return routes.set_axis(row).iloc[in_order[row[in_order] >= 0]]


def day_paths(days: pd.DataFrame, routes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """One line for each day, from its `base` and back, with its `name`, `minutes` and `km`."""
    legs = legs_of(days, routes)
    paths = legs.groupby(level=0).agg(
        {schema.BASE: "first", schema.MINUTES: "sum", schema.KM: "sum"}
    )
    xy, leg = shapely.get_coordinates(legs.geometry.array, return_index=True)
    lines = shapely.linestrings(xy, indices=pd.factorize(legs.index)[0][leg])
    table = days.assign(name=day_names(days)).join(paths.round(1), how="inner")
    return gpd.GeoDataFrame(table, geometry=lines, crs=routes.crs)


def bases_of(paths: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The `name` and the place of each base that these days start from."""
    starts = shapely.get_point(paths.geometry.array, 0)
    bases = gpd.GeoDataFrame(
        {"name": paths[schema.BASE].to_numpy()}, geometry=starts, crs=paths.crs
    )
    return bases.drop_duplicates(ignore_index=True)
