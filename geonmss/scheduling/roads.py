"""Travel by road to the point that is nearest to a place, and from there on foot."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints
from geonmss.errors import GeonmssError, note, option
from geonmss.layers.columns import first_rows, numeric_column
from geonmss.layers.crs import Geometries, Plane, is_local
from geonmss.layers.geometry import single_parts
from geonmss.options.schedule import TOP_SPEED, WALKING_SPEED, DayTrips
from geonmss.scheduling.bases import open_travel_layer
from geonmss.scheduling.network import Network, Report, quickest_of_each_pair, two_way_graph

MOST_SEGMENTS = 1_000_000
# In metres: vertices are one within the first, and a loose end joins a road within the second.
_SAME_PLACE, _GAP = 0.01, 10
# A base is on the longest network that is at most so many metres further off than the nearest road.
_BASE_REACH = 250
# Two sites are on one stretch of road if it is at most so many times as long as the walk.
_DETOUR = 1.5


@dataclass(frozen=True)
class Segments:
    """Straight pieces of road. `ends` are rows of `xy`, and `pace` is in minutes per metre."""

    xy: Floats
    ends: Ints
    pace: Floats

    @property
    def shapes(self) -> Geometries:
        return shapely.linestrings(self.xy[self.ends])

    @property
    def metres(self) -> Floats:
        return np.hypot(*(self.xy[self.ends[:, 0]] - self.xy[self.ends[:, 1]]).T)

    def split(self, segment: Ints, points: Floats) -> tuple["Segments", Ints]:
        """These segments, each cut at a new node nearest to its point, and those nodes."""
        start, end = self.xy[self.ends[segment]].transpose(1, 0, 2)
        step = end - start
        along = ((points - start) * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-18)
        along = along.clip(0, 1)
        nodes = len(self.xy) + np.arange(len(segment))
        every = np.arange(len(self.ends))
        owner = np.concatenate([every, segment, every])
        order = np.lexsort((np.r_[np.zeros(len(every)), along, np.ones(len(every))], owner))
        chain, owner = np.r_[self.ends[:, 0], nodes, self.ends[:, 1]][order], owner[order]
        linked = owner[1:] == owner[:-1]
        ends = np.column_stack([chain[:-1], chain[1:]])[linked]
        xy = np.vstack([self.xy, start + along[:, None] * step])
        return Segments(xy, ends, self.pace[owner[1:][linked]]), nodes


class Roads:
    """Travel between the places at `xy`, of which the first are bases."""

    def __init__(self, trips: DayTrips, plane: Plane, xy: Floats, bases: int) -> None:
        roads = _served(_joined(*_read_segments(trips, plane)), xy[:bases])
        tree = shapely.STRtree(roads.shapes)
        nearest = tree.query_nearest(shapely.points(xy), all_matches=False)[1]
        self._road_pace = roads.pace[nearest]
        roads, parking = roads.split(nearest, xy)
        self._xy, self._road_xy = xy, roads.xy
        self._to_road = np.hypot(*(xy - roads.xy[parking]).T)
        self._pace = minutes_per_metre(trips.speed or WALKING_SPEED)
        if (metres := self._to_road.min()) * self._pace > 30 * trips.hours:
            raise GeonmssError(
                f"The nearest road is {metres / 1000:,.0f} km from any base or site. Check the "
                f"CRS of {option('roads')}, or leave them out."
            )
        minutes = roads.metres * roads.pace
        start, end = roads.ends.T
        kept = quickest_of_each_pair(start, end, minutes)
        graph = two_way_graph(start[kept], end[kept], minutes[kept], len(roads.xy))
        self._network = Network(graph, parking, bases, 60 * trips.hours)

    def minutes(self, places: Ints, report: Report) -> Floats:
        drive, metres = self._network.minutes(places, report), cdist(*[self._xy[places]] * 2)
        return np.minimum(*self._by_road_and_on_foot(places[:, None], places, drive, metres))

    def paths(self, legs: Ints, at_most: Floats, report: Report) -> list[tuple[Floats, float]]:
        # On a slow track, the drive that allows a walk takes longer than the walk.
        slowness = np.maximum(_DETOUR * self._road_pace[legs].max(axis=1) / self._pace, 1)
        ways, found = self._network.ways(legs, slowness * at_most, report), []
        for (start, end), (way, drive) in zip(legs, ways, strict=True):
            ends = self._xy[[start, end]]
            metres = np.hypot(*(ends[0] - ends[1]))
            by_road, on_foot = self._by_road_and_on_foot(start, end, drive, metres)
            along = self._road_xy[way[: 0 if on_foot <= by_road else None]]
            found.append((np.vstack([ends[0], along, ends[1]]), float(min(by_road, on_foot))))
        return found

    def _by_road_and_on_foot(
        self, start: Any, end: Any, drive: Any, metres: Any
    ) -> tuple[Any, Any]:
        """The minutes of each way between places that are so many `metres` apart.

        A crew walks only between places that are nearer to each other than to a road, or that are
        on one stretch of road. Otherwise it would leave its vehicle on the other side of a river.
        """
        to_road = self._to_road[start], self._to_road[end]
        road_metres = drive / np.maximum(self._road_pace[start], self._road_pace[end])
        may_walk = (metres <= np.maximum(*to_road)) | (road_metres <= _DETOUR * metres)
        return drive + sum(to_road) * self._pace, np.where(may_walk, metres * self._pace, np.inf)


def minutes_per_metre(speed: Any) -> Any:
    return 0.06 / speed


def _read_segments(trips: DayTrips, plane: Plane) -> tuple[Segments, Ints]:
    """The roads, with one node for the vertices at each place, and the nodes where a line ends."""
    layer = open_travel_layer(trips.roads, "roads", plane)
    parts, row = single_parts(np.asarray(layer.geometry.array))
    is_line = shapely.get_dimensions(parts) == 1
    parts, row = parts[is_line], row[is_line]
    if (count := shapely.get_num_coordinates(parts).sum() - len(parts)) > MOST_SEGMENTS:
        raise GeonmssError(
            f"{option('roads')} has {count:,} segments, and the limit is {MOST_SEGMENTS:,}. Clip "
            "the roads to the region of the survey."
        )
    xy, part = shapely.get_coordinates(parts, return_index=True)
    xy = plane.points_from(xy, plane.output_crs if is_local(layer.crs) else layer.crs)
    if not np.isfinite(xy).all():
        raise GeonmssError(f"{option('roads')} cannot be placed beside the sites. Check its CRS.")
    rounded = np.round(xy / _SAME_PLACE)
    _, first, node = np.unique(rounded @ [1, 1j], return_index=True, return_inverse=True)
    goes_on = part[1:] == part[:-1]
    starts = np.flatnonzero(goes_on & (node[1:] != node[:-1]))
    if not len(starts):
        raise GeonmssError(
            f"{option('roads')} has no lines. Give a layer of the roads' centrelines."
        )
    pace = minutes_per_metre(_speeds(layer, trips.road_speed, row)[row[part[starts]]])
    tips = np.unique(node[np.r_[True, ~goes_on] | np.r_[~goes_on, True]])
    return Segments(xy[first], np.column_stack([node[starts], node[starts + 1]]), pace), tips


def _speeds(layer: gpd.GeoDataFrame, given: float | str | None, rows: Ints) -> Floats:
    """Each row's km/h. Only those of `rows` are checked."""
    if given is None:
        given = next((name for name in layer.columns if str(name).lower() == "speed"), None)
    if given is None:
        raise GeonmssError(
            "The roads have no column 'speed'. Name their column of km/h, or give one speed for "
            f"all, as in {option('road_speed', 40)}."
        )
    if not isinstance(given, str):
        return np.full(len(layer), given)
    is_used = np.isin(np.arange(len(layer)), rows)
    speeds = numeric_column(layer, given, "the roads' speed", is_used)
    if (bad := is_used & ((speeds <= 0) | (speeds > TOP_SPEED))).any():
        raise GeonmssError(
            f"The roads' {given!r} is {speeds[bad][0]:g} in {first_rows(layer, bad)}. Give each "
            "road its km/h, and drop those that are closed."
        )
    return speeds


def _joined(roads: Segments, tips: Ints) -> Segments:
    """The roads, with each line's end joined to any road that it lies on or stops just short of."""
    shapes = roads.shapes
    tree = shapely.STRtree(shapes)
    is_loose = np.bincount(roads.ends.ravel(), minlength=len(roads.xy))[tips] == 1
    reach = np.where(is_loose, _GAP, 2 * _SAME_PLACE)[:, None]
    near = shapely.box(*(roads.xy[tips] - reach).T, *(roads.xy[tips] + reach).T)
    tip, segment = tree.query(near)
    is_other = (roads.ends[segment] != tips[tip, None]).all(axis=1)
    tip, segment = tip[is_other], segment[is_other]
    meets = shapely.distance(shapely.points(roads.xy[tips[tip]]), shapes[segment]) <= reach[tip, 0]
    tip, segment = tips[tip[meets]], segment[meets]
    _note_bridges(roads, shapes, tree, tip)
    cut, junctions = roads.split(segment, roads.xy[tip])
    ends = np.vstack([cut.ends, np.column_stack([tip, junctions])])
    return Segments(cut.xy, ends, np.r_[cut.pace, roads.pace[segment]])


def _note_bridges(roads: Segments, shapes: Geometries, tree: shapely.STRtree, joined: Ints) -> None:
    """Lines that were drawn across each other with no vertex look just like bridges."""
    pairs = tree.query(shapes)
    pairs = pairs[:, pairs[0] < pairs[1]]
    one, other = roads.ends[pairs]
    is_apart = (one[:, :, None] != other[:, None, :]).all(axis=(1, 2))
    is_apart &= ~np.isin(np.hstack([one, other]), joined).any(axis=1)
    if count := shapely.crosses(*shapes[pairs[:, is_apart]]).sum():
        note(
            f"Roads cross with no shared vertex at {count:,} place(s), which are taken for "
            "bridges. If they are junctions, run QGIS's 'Split with lines' on the roads first."
        )


def _served(roads: Segments, bases: Floats) -> Segments:
    """The roads that a vehicle can get to from a base."""
    graph = two_way_graph(roads.ends[:, 0], roads.ends[:, 1], roads.pace, len(roads.xy))
    piece = connected_components(graph, directed=False)[1][roads.ends[:, 0]]
    metres, shapes, used = np.bincount(piece, roads.metres), roads.shapes, []
    for base in shapely.points(bases):
        away = shapely.distance(base, shapes)
        near = piece[away <= away.min() + _BASE_REACH]
        used.append(near[metres[near].argmax()])
    is_served = np.isin(piece, used)
    if not is_served.all():
        note(
            f"{roads.metres[~is_served].sum() / 1000:,.1f} of the {metres.sum() / 1000:,.1f} km of "
            "roads are not joined to those at a base, so they are not used."
        )
    return Segments(roads.xy, roads.ends[is_served], roads.pace[is_served])
