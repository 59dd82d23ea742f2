"""Draw from a saved design again, and add an order to any draw."""

from dataclasses import asdict, replace
from secrets import randbelow
from typing import Any

import geopandas as gpd
import numpy as np

from geonmss.design.columns import read_design
from geonmss.design.draw import draw_from_stacks, draw_rival, joined_sites
from geonmss.design.order import extended_order, in_saved_order, order_with_extras
from geonmss.design.stages import draw_second_stage
from geonmss.design.strata import find_strata
from geonmss.engine.streams import Seed, stream
from geonmss.errors import GeonmssError, collecting_notes, noting_warnings, option, warn
from geonmss.layers import schema
from geonmss.layers.design_columns import is_second_stage
from geonmss.options.declare import pick
from geonmss.options.design import CLUSTERED, Drawing, SampleSize
from geonmss.options.flag_values import column_names
from geonmss.survey import record as records
from geonmss.survey.composites import with_composites
from geonmss.survey.record import Record


def in_draw_order(
    sites: gpd.GeoDataFrame, drawing: Drawing, n: SampleSize, seed: int
) -> gpd.GeoDataFrame:
    """The sites in their order, if one was asked for. Those beyond n are the extras."""
    if not (drawing.ordered or drawing.extra or drawing.panels):
        return sites
    return order_with_extras(sites, n if drawing.extra else None, panels=drawing.panels, rng=seed)


def recordable_seed(rng: Seed | None) -> int:
    """The user's seed, or one that is short enough to write down."""
    if rng is None:
        return randbelow(10**9)
    random = stream(rng, "draw")  # It refuses what is no seed.
    return int(rng) if isinstance(rng, int | np.integer) else int(random.integers(10**15))


def order_seed(seed: int | None, addition_seed: int) -> list[int]:
    """What decides where an addition's order starts. It changes with every draw."""
    return [seed or 0, addition_seed, 1]


SAVED = "saved"


def redraw(
    design: gpd.GeoDataFrame,
    saved: gpd.GeoDataFrame | None,
    record: Record | None,
    rng: Seed | str | None,
    reserves: int | None,
    ordered: bool | None,
    panels: int | None,
) -> tuple[gpd.GeoDataFrame, dict[str, Any]]:
    """The sites and their record. What is None stays as recorded, and `saved` are the old sites."""
    record = record or records.unrecorded(design)
    options = record.get("options", {})
    drawing = pick(Drawing, options)
    changes: dict[str, Any] = {"reserves": reserves, "ordered": ordered, "panels": panels}
    drawing = replace(drawing, **{k: value for k, value in changes.items() if value is not None})
    additions = record.get("additions", [])
    if is_reordered := replace(pick(Drawing, options), reserves=drawing.reserves) != drawing:
        additions = [one | {"in_order": False} for one in additions]  # All are ordered anew.
    seed = _seed(record, rng)
    spread_on = column_names(options.get("spread_on"), design.columns)
    is_same = seed == record["seed"]
    with noting_warnings() as cautions, collecting_notes() as notes:
        if is_second_stage(design):
            if drawing.ordered or drawing.panels:
                raise GeonmssError("A second stage has no order and no panels. Leave them out.")
            method = record["method"] or "anneal"
            sites = draw_second_stage(design, method, drawing.reserves, seed, spread_on=spread_on)
        elif record["method"] not in (None, *CLUSTERED):
            if drawing.reserves:
                raise GeonmssError(f"Method {record['method']!r} has no clusters, so no reserves.")
            strata = [row["stratum"] for row in record.get("strata", [])]
            sites = draw_rival(design, record["method"], seed, strata, spread_on)
        else:
            kept = [name for one in additions for name in one["reserves_kept"] if is_same]
            sites = draw_from_stacks(design, read_design(design), drawing.reserves, seed, kept)
        sites = _ordered_as_recorded(sites, design, drawing, record, additions, seed)
        if is_same and not is_reordered and saved is not None:
            sites = in_saved_order(sites, saved)
        sites = with_composites(sites, options | asdict(drawing), seed)
    facts = records.of_draw(design, sites, seed)
    if additions:
        others: Record = {} if is_same else {"reserves_withdrawn": [], "reserves_kept": []}
        facts["additions"] = [{**one, **others} for one in additions]
    if is_same and facts["sites_sha256"] != record["sites_sha256"]:
        raise GeonmssError(
            "The recorded seed no longer gives the recorded sites, so the design was edited or "
            "replaced. Use the survey as it was saved."
        )
    if not is_same and (record["seed"] is not None or rng is None):
        again = f" {option('rng', SAVED)} repeats that one." if record["seed"] is not None else ""
        warn(f"This is a new sample: other places than in any earlier draw get its names.{again}")

    own = asdict(drawing)
    options = {k: v for k, v in options.items() if k not in own} | records.given_options(drawing)
    facts |= {"options": options, "date": record["date"] if is_same else facts["date"]}
    facts |= records.remarks(record, cautions, notes)
    facts = records.without_file_facts(record) | facts
    if facts.pop("schedule", None):
        warn("The schedule is left out of a new draw. Schedule the visits again.")
    return sites, records.in_order(facts | {"command": records.recorded_command(facts)})


def _seed(record: Record, rng: Seed | str | None) -> int:
    if not isinstance(rng, str):
        return recordable_seed(rng)
    if rng != SAVED:
        raise GeonmssError(f"{option('rng')} takes a whole number or {SAVED!r}, not {rng!r}.")
    if record["seed"] is None:
        raise GeonmssError(
            "No seed is recorded: the design was saved by geonmss 0.1, or as a plain layer. "
            "Give the seed that the sites were drawn with."
        )
    return record["seed"]


def _ordered_as_recorded(
    sites: gpd.GeoDataFrame,
    design: gpd.GeoDataFrame,
    drawing: Drawing,
    record: Record,
    additions: list[dict[str, Any]],
    seed: int,
) -> gpd.GeoDataFrame:
    """The order of the sites that there were when it was made, and then each later addition's."""
    later = {number: one for number, one in enumerate(additions, 1) if one["in_order"]}
    added = [row | {"n": -row["n"]} for one in later.values() for row in one["strata"]]
    n = _base_sizes(design, [*record.get("strata", []), *added])
    first = sites[~sites[schema.ADDED_IN].isin(later)] if later else sites
    ordered = in_draw_order(first, drawing, n, seed)
    for number, one in later.items():
        ordered = joined_sites(ordered, sites[sites[schema.ADDED_IN] == number])
        ordered = extended_order(ordered, number, order_seed(seed, one["seed"]))
    return ordered


def _base_sizes(design: gpd.GeoDataFrame, strata: list[dict[str, Any]]) -> SampleSize:
    """The n that the survey has without its extras: the sum of these rows of its record."""
    if schema.STRATUM not in design.columns:
        return sum(row["n"] for row in strata)
    sizes: dict[Any, int] = {}
    names = find_strata([row["stratum"] for row in strata], design[schema.STRATUM].unique())
    for name, row in zip(names, strata, strict=True):
        if name is not None:
            sizes[name] = sizes.get(name, 0) + row["n"]
    return sizes
