"""Travel over a raster of minutes per kilometre, whose empty cells are barriers.

A way steps from a cell to one of its eight neighbours, and never past the corner of an empty cell.
To keep the searches short, the raster is cut into blocks. Each connected piece of a block has one
node, at a quick cell, and neighbouring nodes are joined by their quickest way over the cells
themselves. So a barrier one cell thick holds, and a channel or a road one cell wide is kept.
"""

from itertools import product
from math import ceil, sqrt

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rasterio.windows import Window
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints
from geonmss.errors import GeonmssError, listed, option
from geonmss.io.raster import Band, open_band
from geonmss.layers.crs import Plane, is_local, transformed
from geonmss.options.paths import RasterSettings, as_text
from geonmss.options.schedule import TOP_SPEED, DayTrips
from geonmss.progress import Progress, reporting
from geonmss.scheduling.bases import require_shared_crs
from geonmss.scheduling.network import (
    Network,
    Nodes,
    Report,
    quickest_of_each_pair,
    traced,
    two_way_graph,
)

MOST_CELLS = 25_000_000
_BLOCKS = 80_000
_STRIP_CELLS = 12_000  # A search that fits in the processor's cache is twice as quick.
# A node is the cell nearest to its block's middle, of those within this factor of the quickest.
_AS_QUICK = 1.6
# Rows down and columns across. The other four steps are these, backwards.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))
# A straight run keeps every so many vertices, since it would bend in another CRS.
_RUN = 8


class Surface:
    """Travel between the places at `xy`, of which the first are the bases with these names."""

    def __init__(
        self, trips: DayTrips, plane: Plane, xy: Floats, bases: list[str], progress: Progress
    ) -> None:
        with open_band(RasterSettings.parse(as_text(trips.travel_time))) as band:
            self._band, self._plane, self._xy = band, plane, xy
            if not is_local(band.crs):
                require_shared_crs(plane, option("travel_time"))
            self._crs = plane.output_crs if is_local(band.crs) else band.crs
            self._pace, self._position = _read_paces(band), self._positions(xy)
        # Cells are counted along the rows.
        row, column = self._position.astype(np.int64).T
        self._cell: Ints = row * self._pace.shape[1] + column
        self._is_barred = np.isinf(self._pace.flat[self._cell])
        if barred := [repr(name) for name, off in zip(bases, self._is_barred, strict=False) if off]:
            raise GeonmssError(
                f"The base {listed(barred)} is on an empty cell of {band.name}, or outside it. "
                "Move it onto a cell that has a value, or check the CRS of both."
            )
        with reporting("Reading the travel times", progress) as report:
            self._network = self._coarsened(len(bases), 60 * trips.hours, report)

    def minutes(self, places: Ints, report: Report) -> Floats:
        minutes, position = self._network.minutes(places, report), np.floor(self._position[places])
        near = np.argwhere(cdist(position, position, "chebyshev") <= 1)
        minutes[*near.T] = np.minimum(minutes[*near.T], self._straight(places[near]))
        return minutes

    def paths(self, legs: Ints, at_most: Floats, report: Report) -> list[tuple[Floats, float]]:
        ways = self._network.ways(legs, at_most, report)
        return [
            (self._xy[leg], straight) if straight <= minutes else self._path(leg, nodes, minutes)
            for leg, (nodes, minutes), straight in zip(
                legs, ways, self._straight(legs), strict=True
            )
        ]

    def _straight(self, legs: Ints) -> Floats:
        """The minutes in a straight line between places in the same or touching cells.

        Such a line passes at most one other cell. Places that are further apart get infinity.
        """
        start, end = self._position[legs.T]
        first, last = start.astype(np.int64), end.astype(np.int64)
        paces = np.array(
            [self._pace[i[:, 0], j[:, 1]] for i, j in product((first, last), repeat=2)]
        )
        is_open = np.isfinite(paces).all(axis=0) & (np.abs(first - last) <= 1).all(axis=1)
        # The shares of the line that lie in the first row, and in the first column.
        to_edge = np.maximum(first, last) - start
        row, column = np.divide(to_edge, end - start, np.ones_like(start), where=first != last).T
        shares = np.minimum(row, column), row - column, column - row, 1 - np.maximum(row, column)
        pace = (np.maximum(shares, 0) * np.where(is_open, paces, 0)).sum(axis=0)
        metres = np.hypot(*(self._xy[legs[:, 0]] - self._xy[legs[:, 1]]).T)
        return np.where(is_open, metres * pace / 1000, np.inf)

    def _path(self, leg: Ints, nodes: Ints, planned: float) -> tuple[Floats, float]:
        cells = self._cells_along(nodes[1:-1])
        points = np.vstack([self._xy[leg[0]], self._centres(cells), self._xy[leg[1]]])
        pace = np.pad(self._pace.flat[cells].astype(float), 1, "edge")
        minutes = np.hypot(*np.diff(points, axis=0).T) @ (pace[1:] + pace[:-1]) / 2000
        is_kept = np.arange(len(cells)) % _RUN == 0
        is_kept[1:-1] |= np.diff(cells, 2) != 0
        is_kept[-1] = True
        # The graph measured each row's steps in one column, which may differ by a hair.
        return points[np.r_[True, is_kept, True]], float(min(minutes, planned))

    def _positions(self, xy: Floats) -> Floats:
        """Each point's row and column, with fractions. One outside the raster is put in its rim."""
        band, plane = self._band, self._plane
        xy = xy / plane.metres_per_unit
        x, y = (xy if self._crs == plane.crs else transformed(xy, plane.crs, self._crs)).T
        with np.errstate(invalid="ignore"):
            if self._crs is not None and self._crs.is_geographic:
                west = min(band.dataset.bounds.left, band.dataset.bounds.right)
                x = x - 360 * np.floor((x - west) / 360)
            across, down = np.nan_to_num(band.to_cells(x, y), nan=-1)
        return np.column_stack([down, across]).clip(-1, band.dataset.shape) + 1

    def _centres(self, cells: Ints, down: int = 0, across: int = 0) -> Floats:
        """In the plane, the middles of these cells, or of those that are a step from them."""
        row, column = np.divmod(cells, self._pace.shape[1])
        xy = np.column_stack(self._band.to_map(column + across - 0.5, row + down - 0.5))
        return self._plane.points_from(xy, self._crs)

    def _coarsened(self, bases: int, day: float, report: Report) -> Network:
        """The graph of the blocks' nodes, which is found a strip of rows at a time."""
        pace, (height, width) = self._pace, self._pace.shape
        side = ceil(sqrt(np.isfinite(pace).sum() / _BLOCKS))
        rows, km = side * ceil(_STRIP_CELLS / (side * width)), self._step_lengths()
        # For each cell: its node's cell, the minutes to there, and the next cell on the way.
        owner, self._before = (np.full(pace.size, -1, np.int32) for _ in range(2))
        time, links = np.zeros(pace.size, np.float32), []
        for top in range(1, height - 1, rows):
            bottom, first = min(top + rows, height - 1), top * width
            part = slice(first, bottom * width)
            steps = _step_minutes(pace[top - 1 : bottom], km[top - 1 : bottom])
            own = self._cell[~self._is_barred & (self._cell >= first) & (self._cell < part.stop)]
            if not len(seeds := np.union1d(_block_nodes(pace[top:bottom], side), own - first)):
                continue
            time[part], before, nearest = dijkstra(
                _cell_graph(steps[width:], width),
                indices=seeds,
                min_only=True,
                return_predecessors=True,
            )
            owner[part] = np.where(nearest < 0, -1, nearest + first)
            self._before[part] = np.where(before < 0, -1, before + first)
            links.append(_links(steps, first - width, width, owner, time))
            report(bottom / height)
        start, end, minutes = map(np.concatenate, zip(*links, strict=True))
        self._seeds = np.flatnonzero(owner == np.arange(pace.size, dtype=np.int32))
        kept = quickest_of_each_pair(owner[start], owner[end], minutes)
        crossings, count = np.array([start[kept], end[kept]]), len(self._seeds)
        one, other = np.searchsorted(self._seeds, owner[crossings])
        self._pairs = pd.Index(np.r_[one * count + other, other * count + one])
        self._crossings = np.hstack([crossings, crossings[::-1]]).T
        # Each place is a further node, joined to the middle of its cell.
        places = np.flatnonzero(~self._is_barred)
        cell = self._cell[places]
        within = np.hypot(*(self._xy[places] - self._centres(cell)).T) / 1000 * pace.flat[cell]
        graph = two_way_graph(
            np.r_[one, count + places],
            np.r_[other, np.searchsorted(self._seeds, cell)],
            np.r_[minutes[kept], within],
            count + len(self._xy),
        )
        return Network(graph, count + np.arange(len(self._xy)), bases, day)

    def _step_lengths(self) -> Floats:
        """The km of each step from each row, measured in the column of the middle place."""
        height, width = self._pace.shape
        cells = np.arange(height) * width + int(np.median(self._cell[~self._is_barred] % width))
        with np.errstate(invalid="ignore"):
            steps = [self._centres(cells, *step) - self._centres(cells) for step in _STEPS]
        return np.nan_to_num(np.linalg.norm(steps, axis=2).T / 1000, nan=np.inf, posinf=np.inf)

    def _cells_along(self, nodes: Ints) -> Ints:
        """The cells on a way through these nodes, less any that it would only double back from."""
        links = self._pairs.get_indexer(nodes[:-1] * len(self._seeds) + nodes[1:])
        cells = [int(self._seeds[nodes[0]])]
        for leaving, entering in self._crossings[links].tolist():
            for cell in traced(self._before, leaving)[-2::-1] + traced(self._before, entering):
                if len(cells) > 1 and cell == cells[-2]:
                    cells.pop()
                else:
                    cells.append(cell)
        return np.array(cells)


def _read_paces(band: Band) -> NDArray[np.float32]:
    """Minutes per km, which are infinite in an empty cell and in a rim of one cell all round."""
    height, width = band.dataset.shape
    if height * width > MOST_CELLS:
        raise GeonmssError(
            f"{band.name} has {height * width:,} cells, and the limit for travel times is "
            f"{MOST_CELLS:,}. Clip it to the region of the survey."
        )
    values, is_data = band.read(Window(0, 0, width, height))
    data = values[is_data]
    if (lowest := data.min(initial=1)) <= 0:
        raise GeonmssError(
            f"{band.name} has cells of {lowest:g} minutes per km. If they are barriers, give "
            f"{band.settings.advice('nodata', f'{lowest:g}')}. Otherwise give them a time above 0."
        )
    if lowest < 60 / TOP_SPEED:
        raise GeonmssError(
            f"{band.name} has cells of {lowest:g} minutes per km, which is {60 / lowest:,.0f} "
            "km/h. If they are minutes per metre, multiply the raster by 1,000."
        )
    return np.pad(np.where(is_data, values.astype(np.float32), np.inf), 1, constant_values=np.inf)


def _step_minutes(pace: NDArray[np.float32], km: Floats) -> Floats:
    """For each cell of these rows, the minutes of each step. None leads out of the rows."""
    minutes = np.full((len(_STEPS), *pace.shape), np.inf)
    left, right = np.s_[:, :-1], np.s_[:, 1:]
    upper, lower, half = pace[:-1], pace[1:], km.T[:, :, None] / 2
    falling, rising = upper[left] + lower[right], upper[right] + lower[left]
    is_open = np.isfinite(falling + rising)
    minutes[0][left] = (pace[left] + pace[right]) * half[0]
    minutes[1, :-1] = (upper + lower) * half[1, :-1]
    minutes[2, :-1][left] = np.where(is_open, falling * half[2, :-1], np.inf)
    minutes[3, :-1][right] = np.where(is_open, rising * half[3, :-1], np.inf)
    return minutes.reshape(len(_STEPS), -1).T


def _cell_graph(steps: Floats, width: int) -> csr_array:
    """Eight edges from every cell. Those that are no way are infinite."""
    count, offsets = len(steps), [down * width + across for down, across in _STEPS]
    back = [np.roll(minutes, offset) for minutes, offset in zip(steps.T, offsets, strict=True)]
    minutes = np.column_stack([*steps.T, *back])
    both_ways = np.array([*offsets, *np.negative(offsets)], np.int32)
    ends = np.arange(count, dtype=np.int32)[:, None] + both_ways
    rows = np.arange(0, minutes.size + 1, minutes.shape[1], dtype=np.int32)
    return csr_array((minutes.ravel(), ends.clip(0, count - 1).ravel(), rows), shape=(count, count))


def _block_nodes(pace: NDArray[np.float32], side: int) -> Ints:
    """A quick cell near the middle of each connected piece of each block."""
    height, width = pace.shape
    whole = np.pad(pace, ((0, -height % side), (0, -width % side)), constant_values=np.inf)
    blocks = whole.reshape(-1, side, whole.shape[1] // side, side)
    within_block = np.zeros((3, 3, 3, 3), bool)
    within_block[1, :, 1, 1] = within_block[1, 1, 1, :] = True
    piece, count = ndimage.label(np.isfinite(blocks), within_block)
    piece, pace = piece.reshape(whole.shape)[:height, :width].ravel(), pace.ravel()
    quickest = np.full(count + 1, np.inf, np.float32)
    np.minimum.at(quickest, piece, pace)
    cells = np.flatnonzero((piece > 0) & (pace <= _AS_QUICK * quickest[piece]))
    row, column = np.divmod(cells, width)
    off_centre = (row % side - side // 2) ** 2 + (column % side - side // 2) ** 2
    best = np.full(count + 1, np.iinfo(np.int64).max)
    np.minimum.at(best, piece[cells], off_centre * len(pace) + cells)
    return best[1:] % len(pace)


def _links(
    steps: Floats, first: int, width: int, owner: Nodes, time: NDArray[np.float32]
) -> tuple[Ints, Ints, Floats]:
    """The two cells where the quickest way between neighbouring nodes crosses, and its minutes.

    `steps` are those of the cells from `first` on.
    """
    found = []
    for minutes, (down, across) in zip(steps.T, _STEPS, strict=True):
        count = len(steps) - (offset := down * width + across)
        is_border = owner[first:][:count] != owner[first + offset :][:count]
        at = np.flatnonzero(is_border & np.isfinite(minutes[:count]))
        start, end = at + first, at + first + offset
        found.append((start, end, time[start] + minutes[at] + time[end]))
    start, end, minutes = map(np.concatenate, zip(*found, strict=True))
    kept = quickest_of_each_pair(owner[start], owner[end], minutes)
    return start[kept], end[kept], minutes[kept]
