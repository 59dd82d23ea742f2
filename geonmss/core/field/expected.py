"""What the survey expects of its results: declared classes, and sites that rightly have no row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import name_sites
from geonmss.core.layers.form_text import plain_text
from geonmss.core.layers.measure import Measurement
from geonmss.core.reader import layouts as role
from geonmss.core.reader import status as words
from geonmss.core.reader.limits import rule_for
from geonmss.core.reader.observations import REJECTED_VALUE, Variable
from geonmss.core.reader.reading import ReadOptions
from geonmss.core.reader.repeats import Column
from geonmss.core.reader.rows import REJECTED_ROW, Returned
from geonmss.core.reader.table import by_cell, word
from geonmss.core.reader.values import NUMBER, class_key, own_values
from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError, listed, option, warn


def with_declared_classes(
    declared: Measurement, parts: list[Variable], site_names: list[str]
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


def fill_absent(
    name: Any,
    column: Column,
    parts: list[Variable],
    options: ReadOptions,
    sheet: pd.DataFrame,
    status: Ints,
    heard: Bools,
    planned: Bools,
) -> None:
    """Give `absent` to the sampled sites that have no row. A lost or rejected value stays lost."""
    absent = rule_for(options.absent, name)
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
    sampled = (status == words.SAMPLED) | ((status == words.UNSTATED) & heard)
    if not (status == words.SAMPLED).any():
        if (assumed := planned & ~heard & ~lost & (status == words.UNSTATED)).any():
            warn(
                f"No status says that {name_sites(sheet, assumed)} were visited. They have no "
                f"rows, and count as {option('absent', absent)}. Give the others a status."
            )
        sampled |= assumed
    filled = sampled & empty & ~lost
    column.cells[filled] = float(as_number.number[0]) if column.is_numeric else absent
    column.counts["absent"] = int(filled.sum())
    heard |= filled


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
