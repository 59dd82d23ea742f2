"""A measured column as it comes back: non-detects, lost values and codes that stand for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.layers.cells import blank, name_sites, texts
from geonmss.core.layers.numbers import parse_numbers, split_non_detects
from geonmss.core.reader.options import BelowLimit, Missing
from geonmss.engine.arrays import Bools
from geonmss.errors import GeonmssError, for_caller, option, warn

# The key in `attrs` under which add_results notes what it did.
RETURNED = "returned"
_RULES = {"zero": (0.0, "0"), "half": (0.5, "half their limit"), "limit": (1.0, "their limit")}
_SENTINELS = (
    -99,
    -99.9,
    -888,
    -999,
    -999.9,
    -8888,
    -9999,
    -32768,
    -99999,
    999,
    9999,
    99999,
    999999,
)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is measurements, even if notes such as '<0.5' or ND have made it text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if pd.api.types.is_numeric_dtype(column):
        return True
    filled = split_non_detects(column)[1]
    if (filled := filled[~blank(filled)]).empty:
        return not (texts(column).str.lower() == "none").any()
    numeric = np.isfinite(parse_numbers(filled)) | texts(filled).str.fullmatch(r"[-+<>]?[\d.,]+")
    return bool(numeric.mean() >= 0.5)


def without_codes(column: pd.Series, missing: Missing | None) -> pd.Series:
    """The column with blanks in place of the codes that `missing` names."""
    if missing is None or isinstance(missing, bool):
        return column
    is_list = np.iterable(missing) and not isinstance(missing, str)
    codes = pd.Series(list(missing) if is_list else [missing], dtype=object)  # type: ignore[arg-type]
    coded = texts(column).str.casefold().isin(texts(codes).str.casefold()).to_numpy()
    numbers = parse_numbers(codes)
    return column.mask(coded | np.isin(parse_numbers(column), numbers[np.isfinite(numbers)]))


def limit_rule(below_limit: BelowLimit | None, column: Any) -> str | float | None:
    """The rule for this column's non-detects: a word of _RULES, a number, or None."""
    rule = below_limit.get(column) if isinstance(below_limit, Mapping) else below_limit
    if rule is None or (isinstance(rule, str) and rule in _RULES):
        return rule
    number = float(parse_numbers(pd.Series([rule], dtype=object))[0])
    if isinstance(rule, bool) or not np.isfinite(number):
        raise GeonmssError(
            f"{option('below_limit')} must be zero, half, limit, or the number that a non-detect "
            f"counts as, not {rule!r}."
        )
    return number


def replace_non_detects(
    sheet: pd.DataFrame, name: Any, rows: Bools, rule: str | float | None
) -> tuple[pd.Series, str]:
    """The column with numbers for the non-detects in these rows, and a sentence that says so."""
    column = sheet[name]
    below, limits = split_non_detects(column)
    if not (below := below & rows).any():
        return column, ""
    example = texts(column)[below].iloc[0]
    if rule is None:
        raise GeonmssError(
            f"Column {name!r} is not a plain number (such as {example!r}) at "
            f"{name_sites(sheet, below)}. Say what a non-detect counts as with "
            f"{option('below_limit')}: zero, half (of the limit), limit, or a number. If these "
            f"are classes, use {option('categories', True)}."
        )
    values = parse_numbers(limits)
    if not isinstance(rule, str) or rule == "zero":
        values[below] = number = 0.0 if rule == "zero" else float(rule)
        words = f"{number:g}"
    else:
        fraction, words = _RULES[rule]
        stated = np.unique(values[below & np.isfinite(values)])
        if (unstated := below & np.isnan(values)).any():
            if len(stated) != 1:
                raise GeonmssError(
                    f"Column {name!r} has {texts(column)[unstated].iloc[0]!r} at "
                    f"{name_sites(sheet, unstated)}, which states no limit. Write it as <0.5, or "
                    f"give the number that it counts as, as in {option('below_limit', 0.25)}."
                )
            words += f" ({stated[0]:g}, also where none is stated)"
            values[unstated] = stated[0]
        values[below] *= fraction
    replaced = column.astype(object).mask(np.isfinite(values) & rows, values).infer_objects()
    count = int((rows & ~blank(column)).sum())
    return replaced, (
        f"{below.sum():,} of {count:,} values of {name!r} are below the detection limit, and count "
        f"as {words} ({option('below_limit', rule)}). The intervals do not allow for that choice."
    )


def question_sentinels(sheet: pd.DataFrame, name: Any, rows: Bools) -> None:
    """Warn of a value such as -999 that lies far beyond all the others."""
    values = np.where(rows, parse_numbers(sheet[name]), np.nan)
    suspect = np.isin(values, _SENTINELS)
    others = values[np.isfinite(values) & ~suspect]
    for code in np.unique(values[suspect]):
        if (others / code < 0.5).all():
            remedy = for_caller(f"missing={code:g}", f"--missing={code:g}")
            warn(
                f"Column {name!r} has {code:g} at {name_sites(sheet, values == code)}, which "
                f"counts as a measurement. If it stands for a missing one, give {remedy}."
            )
