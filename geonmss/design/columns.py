"""A design's stacks as columns of its frame, and back again.

`K64:1f2a` says that stacks have 64 slices, and that the two under this unit's bar were moved to
slots 0x1f and 0x2a. A border unit has two such lists, its earlier cluster's first: `K64:03/1c`.

A design that has grown keeps those columns for its first draw. Its bars are too many and too
finely cut for a cell each, so `grown_bars` has them all, packed and dealt out over the first units.
"""

import base64
import re
import zlib
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from geonmss.engine.arrays import Bools, Floats, Ints, offsets
from geonmss.engine.growth import Bars
from geonmss.engine.stacks import Stacks
from geonmss.errors import GeonmssError
from geonmss.layers import schema
from geonmss.layers.columns import first_rows, optional_numbers
from geonmss.layers.columns import texts as cell_texts
from geonmss.layers.design_columns import REQUIRED_COLUMNS, missing_columns, stored_name
from geonmss.layers.locations import require_layer

_TEXT = re.compile(r"K(\d+):((?:[0-9a-f]{2})+)(?:/((?:[0-9a-f]{2})+))?")


def encode_slots(stacks: Stacks, n_units: int) -> ExtensionArray:
    assert stacks.slots is not None
    low, high = stacks.edges
    first = np.minimum(low // stacks.slice_ticks, stacks.slices - 1)
    last = np.maximum((high - 1) // stacks.slice_ticks, first)
    first, last = (stacks.stack * stacks.slices + index for index in (first, last))
    # Small neighbouring bars share their text, so a large frame has few distinct ones.
    changed = (np.diff(first, prepend=-1) != 0) | (np.diff(last, prepend=-1) != 0)
    first, last, slots = first[changed], last[changed], stacks.slots.astype(np.uint8).ravel()
    # So do all the bars that lie over the same one or two slots.
    ends = 256 * slots[first].astype(np.int64) + slots[last]
    kind = np.where(last - first > 1, -1 - np.arange(len(first)), ends)
    _, runs, kind = np.unique(kind, return_index=True, return_inverse=True)
    digits, prefix = slots.tobytes().hex(), f"K{stacks.slices}:"
    spans = zip((2 * first[runs]).tolist(), (2 * last[runs] + 2).tolist(), strict=True)
    texts = ["", *(prefix + digits[begin:end] for begin, end in spans)]
    code = (kind + 1)[np.cumsum(changed) - 1]
    unit_code = np.zeros(n_units, np.int64)
    unit_code[stacks.unit] = code
    unit_code[stacks.unit[stacks.tails]] = len(texts) + np.arange(len(stacks.tails))
    parts = zip(code[stacks.tails].tolist(), code[stacks.tails + 1].tolist(), strict=True)
    texts += [f"{texts[tail]}/{texts[head].removeprefix(prefix)}" for tail, head in parts]
    return pd.Series(texts).array.take(unit_code)


def decode_slots(column: pd.Series, stacks: Stacks) -> Ints | None:
    """The permutations, or None if the text does not describe one for every stack."""
    code, texts = pd.factorize(column)
    code = code[stacks.unit]
    is_head = np.zeros(len(code), bool)
    is_head[stacks.tails + 1] = True
    apart = (np.diff(stacks.stack, prepend=-1) > 0) | np.roll(is_head, 1)
    runs = np.flatnonzero(apart | (np.diff(code, prepend=-2) != 0))
    parsed = [_TEXT.fullmatch(str(text)) for text in texts.tolist()] + [None]
    digits, slice_counts = [], set()
    for text, head in zip(code[runs].tolist(), is_head[runs].tolist(), strict=True):
        if (match := parsed[text]) is None or (head and not match[3]):
            return None
        slice_counts.add(match[1])
        digits.append(match[3] if head else match[2])
    slot = np.frombuffer(bytes.fromhex("".join(digits)), np.uint8).astype(np.int64)
    stack = np.repeat(stacks.stack[runs], [len(part) // 2 for part in digits])
    # Bars that meet inside a slice both name it.
    fresh = (np.diff(slot, prepend=-1) != 0) | (np.diff(stack, prepend=-1) != 0)
    slices = int(slice_counts.pop())
    if slice_counts or (np.bincount(stack[fresh]) != slices).any():
        return None
    slots = slot[fresh].reshape(stacks.n, slices)
    return slots if (np.sort(slots, axis=1) == np.arange(slices)).all() else None


# A Shapefile's cell holds 254 characters. Each begins with a letter, so that it is plainly text.
_CELL, _MARK = 240, "B"


def encode_bars(bars: Bars, design: gpd.GeoDataFrame) -> ExtensionArray:
    unit = optional_numbers(design, schema.UNIT_ID).astype(np.int64) - 1
    numbers = [
        np.array([bars.slices, bars.n, len(bars.distances)]),
        np.array(bars.distances, "<f8").view("<i8"),
        bars.addition,
        np.diff(unit[bars.unit], prepend=0),
        np.diff(bars.low, prepend=0),
    ]
    # All the first bytes, and then all the second ones, pack better than whole numbers.
    planes = np.concatenate(numbers).astype("<i8").view(np.uint8).reshape(-1, 8).T
    text = base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
    width = max(_CELL, -(-len(text) // len(design)))
    cells = [_MARK + text[at : at + width] for at in range(0, len(text), width)]
    return pd.Series([*cells, ""]).array.take(np.minimum(unit, len(cells)))


def _decode_bars(column: pd.Series, rows: Ints) -> Bars:
    """`rows` has the position of each unit, in the order of `unit_id`."""
    text = "".join(cell.removeprefix(_MARK) for cell in cell_texts(column.iloc[rows]).tolist())
    try:
        planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    except (ValueError, zlib.error):
        raise _inconsistent(f"the text in {schema.GROWN_BARS!r} is not whole") from None
    numbers = planes.reshape(8, -1).T.copy().view("<i8").ravel()
    slices, n, count = numbers[:3].tolist()
    distances, addition, pieces = np.split(numbers[3:], [count, count + n])
    unit, low = np.cumsum(pieces.reshape(2, -1), axis=1)
    if unit.max() >= len(rows):
        raise _inconsistent("some of its units are missing")
    bars = Bars.in_order(rows[unit], low, addition, slices)
    return replace(bars, distances=tuple(distances.view("<f8").tolist()))


def unit_rows(design: gpd.GeoDataFrame, sites: pd.DataFrame) -> Ints:
    """Each site's position in the design, or -1."""
    units, wanted = (optional_numbers(layer, schema.UNIT_ID) for layer in (design, sites))
    rows = np.argsort(units, kind="stable")
    rows = rows[np.searchsorted(units, wanted, sorter=rows).clip(max=len(rows) - 1)]
    return np.where(units[rows] == wanted, rows, -1)


_MASS_TOLERANCE = 1e-9
# A Shapefile keeps 15 decimals of each probability.
_ROUNDING_PER_UNIT = 1e-15


def with_cluster_columns(frame: gpd.GeoDataFrame, stacks: Stacks) -> gpd.GeoDataFrame:
    cluster, share, border_to = stacks.membership(len(frame))
    return frame.assign(
        **{schema.CLUSTER: cluster + 1, schema.BORDER_SHARE: share, schema.BORDER_TO: border_to + 1}
    )


def with_design_columns(frame: gpd.GeoDataFrame, stacks: Stacks, zone: Ints) -> gpd.GeoDataFrame:
    """`zone` counts from 0 and has one entry per piece."""
    design = with_cluster_columns(frame, stacks)
    main = stacks.main_pieces()
    unit_zone, rank = np.zeros((2, len(frame)), np.int64)
    unit_zone[stacks.unit[main]] = zone[main] + 1
    rank[stacks.unit[main]] = np.arange(1, len(main) + 1)
    design[schema.ZONE], design[schema.RANK] = unit_zone, rank
    if stacks.slots is not None:
        design[schema.SLOTS] = encode_slots(stacks, len(frame))
    return design


def read_design(design: gpd.GeoDataFrame) -> Stacks:
    """The stacks that a design's columns describe, over its row positions."""
    design = require_layer(design, "design")
    if missing := missing_columns(design):
        _refuse_sites(design)
        raise GeonmssError(
            f"This is not a design: it lacks the column {missing[0]!r}. Use the result of "
            "build_design, or the layer 'design' of a saved survey."
        )
    unit_id, prob, cluster, share, border_to, rank = (
        _numbers(design, name) for name in REQUIRED_COLUMNS
    )
    if (rows := _placement(unit_id)) is None:
        _refuse_sites(design)
        raise _inconsistent("'unit_id' does not run from 1 to the number of rows")
    _check(design, (prob < 0) | (prob > 1), "'incl_prob' is outside 0 to 1")
    if schema.GROWN_BARS in design.columns:
        bars = _decode_bars(design[schema.GROWN_BARS], rows)
        off = np.abs(np.bincount(bars.unit, bars.mass, len(design)) - prob) > _MASS_TOLERANCE
        _check(design, off, "'incl_prob' does not fit the bars")
        return bars
    _check(design, (rank == 0) & ((prob > 0) | (cluster != 0)), "'rank' is 0")
    ranked = np.flatnonzero(rank)
    if (order := _placement(rank[ranked])) is None:
        raise _inconsistent("'rank' has gaps or repeats")
    _check(
        design,
        (rank > 0) & ((cluster < 1) | (cluster > len(design)) | (cluster % 1 != 0)),
        "'cluster' is invalid",
    )
    is_border = border_to != 0
    stray = is_border & ((np.abs(border_to - cluster) != 1) | (border_to < 1))
    _check(design, stray, "'border_to' is not a neighbouring cluster")
    _check(
        design,
        (share < 0) | (share > 0.5 + 1e-9) | ((share > 0) != is_border),
        "'border_share' is invalid",
    )

    stacks = _lay_stacks(ranked[order], prob, cluster, share, border_to)
    if schema.STRATUM in design.columns:
        stratum = pd.factorize(design[schema.STRATUM])[0][stacks.unit]
        if (stratum != stratum[stacks.start[stacks.stack]]).any():
            raise _inconsistent("a cluster lies in two strata")
    if schema.SLOTS in design.columns:
        if (slots := decode_slots(design[schema.SLOTS], stacks)) is None:
            raise _inconsistent("the text in 'slots' does not fit the bars")
        stacks = Stacks(stacks.unit, stacks.mass, stacks.start, slots)
    if stacks.repeats_a_site():
        raise _inconsistent("a border unit could be drawn twice")
    return stacks


def _lay_stacks(
    order: Ints, prob: Floats, cluster: Floats, share: Floats, border_to: Floats
) -> Stacks:
    mass, stack = prob[order], cluster[order].astype(np.int64) - 1
    at = np.flatnonzero(border_to[order])
    border = order[at]
    # A border unit's first piece is its part in the earlier of its two clusters.
    minor = prob[border] * share[border]
    minor_first = border_to[border] < cluster[border]
    lower = np.where(minor_first, minor, prob[border] - minor)
    mass[at] -= lower
    stack[at] += ~minor_first
    mass, stack = np.insert(mass, at, lower), np.insert(stack, at, stack[at] - 1)
    if (np.diff(stack) < 0).any():
        raise _inconsistent("'rank' does not follow the clusters")
    counts = np.bincount(stack)
    start = offsets(counts)
    total = np.where(counts > 0, np.add.reduceat(mass, start[:-1]), 0.0)
    if (off := np.abs(total - 1) > _MASS_TOLERANCE + _ROUNDING_PER_UNIT * counts).any():
        worst = int(off.argmax())
        raise _inconsistent(f"the probabilities of cluster {worst + 1} sum to {total[worst]:.10g}")
    return Stacks(np.insert(order, at, border), mass, start)


def _refuse_sites(layer: gpd.GeoDataFrame) -> None:
    if {schema.SITE_ID, schema.ROLE} <= set(layer.columns):
        raise GeonmssError(
            "These are drawn sites, not a design. Use the result of build_design, or the layer "
            "'design' of a saved survey."
        )


def _numbers(design: gpd.GeoDataFrame, name: str) -> Floats:
    column = pd.to_numeric(design[stored_name(design, name)], errors="coerce")
    values = column.to_numpy(np.float64, na_value=np.nan)
    _check(design, ~np.isfinite(values), f"{name!r} is not a number")
    return values


def _placement(numbers: Floats) -> Ints | None:
    """Where each of 1..len(numbers) is, or None if they are not just those."""
    if not len(numbers) or numbers.min() < 1 or numbers.max() > len(numbers):
        return None
    index = numbers.astype(np.int64)
    place = np.full(len(numbers), -1)
    place[index - 1] = np.arange(len(numbers))
    return place if place.min() >= 0 and (index == numbers).all() else None


def _check(design: gpd.GeoDataFrame, faulty: Bools, fault: str) -> None:
    if faulty.any():
        raise _inconsistent(f"{fault} in {first_rows(design, faulty)}")


def _inconsistent(fault: str) -> GeonmssError:
    return GeonmssError(
        f"The design was filtered or edited: {fault}. Use the whole design as it was saved, or "
        "filter the frame first and build a new one."
    )
