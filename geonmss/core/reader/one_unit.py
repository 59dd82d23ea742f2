"""Put all of a variable's values into one unit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geonmss.core.reader.observations import Variable
from geonmss.core.reader.units import Unit, conversion, parse_unit
from geonmss.errors import GeonmssError, listed, option


def in_one_unit(
    name: str, parts: Sequence[Variable], target: Unit | None
) -> tuple[list[Variable], Unit | None, list[str]]:
    """The parts in the target unit or the commonest one, that unit, and the units converted."""
    stated = [pd.factorize(part.values.unit) for part in parts]
    count: Counter[str] = Counter()
    for codes, texts in stated:
        count.update(dict(zip(texts, np.bincount(codes, minlength=len(texts)), strict=True)))
    count.pop("", None)
    if not count:
        return list(parts), target, []
    is_given = target is not None
    unit = target or parse_unit(count.most_common(1)[0][0])
    # A declared mg/L does not say whether it is as N, so the results may.
    bases = {parse_unit(text).kind[-1] for text in count}
    scale = unit
    if is_given and not unit.kind[-1] and len(bases) == 1:
        scale = replace(unit, kind=(*unit.kind[:-1], bases.pop()))
    factors = {text: conversion(parse_unit(text), scale) for text in count}
    if apart := [text for text, factor in factors.items() if factor is None]:
        raise GeonmssError(
            f"{name!r} is in {unit} and in {listed(apart)}, which cannot be converted. Correct the "
            f"units, or use only some rows with {option('keep')}."
        )
    converted = []
    for part, (codes, texts) in zip(parts, stated, strict=True):
        own = [text for text in texts if text]
        unstated = (1.0, 0.0) if is_given and not own else None
        if "" in texts and unstated is None:
            unstated = _assumed(name, part, own or list(count), factors)
        values = part.values
        for place, step in enumerate(factors.get(text, unstated) for text in texts):
            if step is not None and step != (1, 0):
                changed = (codes == place) & np.isfinite(values.number)
                values = replace(values, number=values.number.copy(), text=values.text.copy())
                values.number[changed] = _rounded(values.number[changed] * step[0] + step[1])
                values.text[changed] = None
        converted.append(replace(part, values=values))
    return converted, unit, [text for text, factor in factors.items() if factor != (1, 0)]


def _assumed(
    name: str, part: Variable, others: list[str], factors: dict[str, tuple[float, float] | None]
) -> tuple[float, float] | None:
    """How to convert the values that state no unit: as the others, if those agree."""
    values, source = part.values, part.source
    lacking = values[(values.unit == "") & np.isfinite(values.number)]
    if len(lacking):
        # A spreadsheet stores a typed 35% as 0.35.
        is_small = 0 < lacking.number.max() < 1 < np.nanmax(values.number)
        is_share = others == ["%"] and len(lacking) < len(values) and is_small
        if len({factors[text] for text in others}) > 1 or is_share:
            raise GeonmssError(
                f"{name!r} has no unit in row {source.table.cells.index[lacking.at[0]]} of "
                f"{source.label}, and is in {listed(others)} elsewhere. Enter its unit."
            )
        if len(lacking) == len(values):
            source.caution(f"{source.label} has no unit for {name!r}. It is taken as {others[0]}.")
    return factors[others[0]]


def _rounded(numbers: np.ndarray) -> np.ndarray:
    """To 13 digits, so that 20 ug/L is exactly the 0.02 mg/L that another row has."""
    with np.errstate(divide="ignore"):
        places = np.clip(12 - np.floor(np.log10(np.abs(numbers))), 0, 22)
    return np.round(numbers * 10**places) / 10**places
