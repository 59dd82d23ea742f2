"""What the survey expects of its results: declared classes, and sites that rightly have no row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field.entry import Entry
from geonmss.core.field.statuses import Visits
from geonmss.core.layers.cells import name_sites
from geonmss.core.layers.form_text import plain_text
from geonmss.core.plots.columns import SUBPLOT, SUBPLOT_AREAS, subplot_areas
from geonmss.core.reader import layouts as role
from geonmss.core.reader import status as words
from geonmss.core.reader.limits import rule_for
from geonmss.core.reader.observations import REJECTED_VALUE, Variable
from geonmss.core.reader.reading import Absent, ReadOptions
from geonmss.core.reader.repeats import Column, repeats_rule
from geonmss.core.reader.roles import named_column
from geonmss.core.reader.rows import REJECTED_ROW, Returned
from geonmss.core.reader.site_names import name_key
from geonmss.core.reader.table import by_cell, word
from geonmss.core.reader.values import NUMBER, class_key, own_values
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, option, warn


def with_declared_classes(
    declared: Entry, parts: list[Variable], site_names: list[str]
) -> list[Variable]:
    """The classes as they were declared, however they were typed. Others are questioned."""
    known = {class_key(name): name for name in declared.classes}
    spelled = []
    for part in parts:
        part = part.as_classes() if part.is_numeric else part
        text = by_cell(
            pd.Series(part.values.text), lambda t: known.get(class_key(plain_text(t)), t)
        )
        if (unknown := ~np.isin(text, declared.classes)).any():
            warn(
                f"{part.source.label} has {listed([*map(repr, pd.unique(text[unknown]))])} for "
                f"{declared.name!r} at {listed([site_names[s] for s in part.sites[unknown]])}. Its "
                f"classes are {', '.join(declared.classes)}, so that counts as a further class."
            )
        spelled.append(replace(part, values=replace(part.values, text=text)))
    return spelled


def are_lists(entry: Entry, parts: list[Variable]) -> bool:
    """Whether these tables list a site's trees or subplots, as opposed to its visits."""

    def is_list(one: Returned) -> bool:
        is_named = str(entry.repeat).lower() in (one.table.layer or one.label).lower()
        is_main = one.is_copy or one.roles.column(role.STATUS) is not None
        has_several = pd.Index(one.site[one.live]).has_duplicates and not one.roles.is_long
        return one.is_child or (not is_main and (is_named or has_several))

    return entry.repeat is not None and all(is_list(part.source) for part in parts)


def list_rules(
    name: Any, entry: Entry | None, parts: list[Variable], options: ReadOptions
) -> tuple[str | None, Absent | None]:
    """The rule for this variable's repeats, and its `absent`. A declared list has its own."""
    rule, absent = repeats_rule(options.repeats, name), options.absent
    is_declared = entry is not None and are_lists(entry, parts)
    is_own = isinstance(options.repeats, Mapping) and rule != options.repeats.get("*")
    is_list = is_declared or all(part.source.is_child for part in parts)
    if is_list and rule in ("first", "last", "mode") and not is_own:
        rule = None  # That chooses among a site's visits, and not among its trees.
    if rule is None and is_declared and entry is not None and not entry.classes:
        rule = "sum" if entry.is_summed else "mean"
        absent = 0 if entry.is_summed and rule_for(absent, name) is None else absent
    return rule, absent


def subplot_weights(
    sites: pd.DataFrame, entry: Entry | None, parts: list[Variable]
) -> list[Floats] | None:
    """The area searched for each row of each table, where the rows are the sites' subplots."""
    if SUBPLOT_AREAS not in sites.columns or (entry is not None and entry.repeat != SUBPLOT):
        return None
    areas, weights = subplot_areas(sites), []
    for part in parts:
        one = part.source
        column = named_column(list(one.table.cells), SUBPLOT)
        named = one.typed if column is None else one.table.cells[column]
        least = 3 if column is None else 1  # S01-2 has three parts.
        number = by_cell(named, lambda text: _last_number(text, least), np.int64) - 1  # noqa: B023
        at = part.values.at
        is_once = not pd.MultiIndex.from_arrays([one.site[at], number[at]]).has_duplicates
        if not (is_once and ((number[at] >= 0) & (number[at] < areas.shape[1])).all()):
            return None
        weights.append(areas[one.site, np.clip(number, 0, areas.shape[1] - 1)])
    return weights


def _last_number(name: str, least_parts: int) -> int:
    key = name_key(name)
    is_part = len(key) >= least_parts and key[-1].isdigit() and key[-2:-1] != ("r",)
    return int(key[-1][:6]) if is_part else 0


def fill_absent(
    name: Any,
    column: Column,
    parts: list[Variable],
    options: ReadOptions,
    visits: Visits,
) -> None:
    """Give `absent` to the sampled sites that have no row. A lost or rejected value stays lost."""
    absent, sheet, status = rule_for(options.absent, name), visits.sheet, visits.status
    if absent is None and column.rule != "sum":
        return
    lost = np.zeros(len(sheet), dtype=bool)
    for part in parts:
        lost[_lost_sites(part)] = True
    empty = pd.isna(column.cells)
    if column.rule == "sum" and (short := lost & ~empty).any():
        warn(f"Some rows of {name_sites(sheet, short)} have no {name!r}, so its sum is too small.")
    if absent is None:
        return
    as_number = own_values(pd.Series([absent], dtype=object))
    if (as_number.kind[0] == NUMBER) != column.is_numeric:
        if column.is_numeric and absent is not options.absent:
            raise GeonmssError(
                f"{name!r} holds numbers, so {option('absent')} cannot be {absent!r}."
            )
        if absent is options.absent:
            return
    sampled = visits.sampled
    if not (status == words.SAMPLED).any():
        if (assumed := visits.planned & ~visits.heard & ~lost & (status == words.UNSTATED)).any():
            warn(
                f"No status says that {name_sites(sheet, assumed)} were visited. They have no "
                f"rows, and count as {option('absent', absent)}. Give the others a status."
            )
        sampled |= assumed
    filled = sampled & empty & ~lost
    column.cells[filled] = float(as_number.number[0]) if column.is_numeric else absent
    column.counts["absent"] = int(filled.sum())
    visits.heard[filled] = True


def _lost_sites(part: Variable) -> Ints:
    """The sites with a row that should have held a value, and does not."""
    source = part.source
    lacking = np.zeros(len(source.site), dtype=bool)
    lacking[part.rows] = True
    lacking[part.values.at] = False
    is_list = source.is_child or pd.Index(source.site[part.rows]).has_duplicates
    if lacking.any() and is_list and not source.roles.is_long:
        # In a list of trees, a row with only a site's name says that it has none.
        lacking &= _has_measurements(source) | (source.reason == REJECTED_VALUE)
    lacking |= (source.reason == REJECTED_ROW) & ~np.isin(source.site, source.site[source.live])
    return source.site[lacking & (source.site >= 0)]


def _has_measurements(source: Returned) -> Bools:
    columns = [source.table.cells[name] for name in source.roles.columns(role.MEASUREMENT)]
    return np.any(
        [by_cell(column, lambda text: bool(word(text)), bool) for column in columns], axis=0
    )
