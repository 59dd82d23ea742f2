"""Candidates from a raster that is too large to be a frame, with exact probabilities.

The first stage (engine.thinning) keeps cell i with probability q, proportional to its size s. The
design then uses s / q as the size, which gives cell i exactly the overall probability that a
design on all the cells would have given it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray

from geonmss.core.layers import schema
from geonmss.engine.arrays import Floats, Ints, sort_labels
from geonmss.engine.streams import Seed, stream, uniforms
from geonmss.engine.thinning import SizeTally, SystematicPass, hilbert_order
from geonmss.errors import GeonmssError, warn
from geonmss.io.raster.band import TILE, Band
from geonmss.io.raster.cells import Cells, Tile
from geonmss.io.raster.values import values_at

FIRST_STAGE_PROBABILITY = schema.STAGE_PROB
SECOND_STAGE_SIZE = "stage_size"
_MOST_STRATA = 200
# However the sites are shared out, a stratum keeps more candidates than it has sites.
_CANDIDATES_PER_SITE = 2


@dataclass(frozen=True)
class Columns:
    """The columns that the design will use. `added` holds other rasters by column name."""

    size: str
    strata: str | None
    added: Mapping[str, Band]


def first_stage(
    cells: Cells, columns: Columns, count: int, n: int, rng: Seed | None
) -> tuple[gpd.GeoDataFrame, int]:
    """About `count` candidates for a sample of n, and the number of cells that they stand for."""
    for name in (columns.size, columns.strata):
        if name is not None and name not in ("value", schema.UNIT_SIZE, *columns.added):
            known = ", ".join(["value", schema.UNIT_SIZE, *columns.added])
            raise GeonmssError(f"There is no column {name!r}. A raster's columns are: {known}.")
    tallies: dict[float, SizeTally] = {}
    total = 0
    for tile, groups in _sizes(cells, columns):
        total += int(tile.valid.sum())
        for stratum, _, size in groups:
            tallies.setdefault(stratum, SizeTally(count)).add(size)
    if not tallies:
        raise GeonmssError(f"{columns.size!r} is 0 for every cell. Choose another size.")
    if zeros := total - sum(tally.count for tally in tallies.values()):
        warn(
            f"{zeros:,} of {total:,} cells have 0 in {columns.size!r}, so their probability is 0 "
            "and they can never be drawn. Estimates will not cover them."
        )

    whole = sum(tally.total for tally in tallies.values())
    least = max(count // len(tallies), min(_CANDIDATES_PER_SITE * n, count))
    starts = uniforms(stream(rng, "frame"), len(tallies))
    passes = {
        stratum: SystematicPass(tally, max(int(count * (tally.total / whole)), least), start)
        for (stratum, tally), start in zip(sorted(tallies.items()), starts, strict=True)
    }
    parts = []
    for tile, groups in _sizes(cells, columns):
        for stratum, place, size in groups:
            kept, prob = passes[stratum].choose(size)
            part = tile.take(*np.divmod(place[kept], tile.window.width))
            part[schema.UNIT_SIZE] = part[schema.UNIT_SIZE] / prob
            part[FIRST_STAGE_PROBABILITY] = prob
            if columns.size != schema.UNIT_SIZE:
                part[SECOND_STAGE_SIZE] = size[kept] / prob
            parts.append(part)
    return cells.frame(parts), total


def _sizes(
    cells: Cells, columns: Columns
) -> Iterator[tuple[Tile, list[tuple[float, Ints, Floats]]]]:
    """For each tile and stratum, the cells with a size, in an order that keeps neighbours near."""
    seen: set[float] = set()
    for tile in cells.tiles():
        place = _curve(tile.window.height, tile.window.width)
        if not tile.valid.all():
            place = place[tile.valid.ravel()[place]]
        size = _column(cells, columns, columns.size, tile, place).astype(np.float64)
        if (size < 0).any():
            raise GeonmssError(
                f"{columns.size!r}, used as size, is negative in some cells, such as "
                f"{size.min():g}. Mask those cells, or choose another size."
            )
        if not size.all():
            place, size = place[size > 0], size[size > 0]
        if columns.strata is None:
            yield tile, [(0.0, place, size)] if len(place) else []
            continue
        stratum = _column(cells, columns, columns.strata, tile, place)
        names = np.unique(stratum)
        if len(seen := seen | set(names.tolist())) > _MOST_STRATA:
            raise GeonmssError(
                f"{columns.strata!r} has more than {_MOST_STRATA} values, too many for strata. "
                "Group them into classes first."
            )
        code = np.searchsorted(names, stratum)
        members = np.split(sort_labels(code), np.cumsum(np.bincount(code))[:-1])
        yield tile, [(k, place[i], size[i]) for k, i in zip(names.tolist(), members, strict=False)]


def _column(cells: Cells, columns: Columns, name: str, tile: Tile, place: Ints) -> NDArray[Any]:
    if name not in columns.added:
        return (tile.values if name == "value" else tile.areas).ravel()[place]
    row, column = np.divmod(place, tile.window.width)
    x, y = cells.band.to_map(column + tile.window.col_off + 0.5, row + tile.window.row_off + 0.5)
    values = values_at(columns.added[name], x, y, cells.band.crs)
    if np.isnan(values).any():
        raise GeonmssError(
            f"{columns.added[name].name} has no data at some cells of {cells.band.name}, so "
            f"{name!r} is missing there. Fill those cells, or leave them out with a mask."
        )
    return values


@cache
def _whole_curve() -> tuple[Ints, Ints]:
    return hilbert_order(TILE)


def _curve(height: int, width: int) -> Ints:
    """A tile's cells along a Hilbert curve, as positions in its flattened array."""
    row, column = _whole_curve()
    if (height, width) != (TILE, TILE):
        inside = (row < height) & (column < width)
        row, column = row[inside], column[inside]
    return row * width + column
