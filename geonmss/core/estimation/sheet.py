"""Make a sheet ready to be weighted: its column names, its statuses and its values."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from geonmss.core.field.results import RETURNED
from geonmss.core.layers import schema
from geonmss.core.layers.cells import (
    blank,
    has_role,
    name_sites,
    optional_numbers,
    read_strata,
    texts,
)
from geonmss.core.layers.columns import require_column
from geonmss.core.reader import tidy
from geonmss.core.reader.limits import without_codes
from geonmss.core.reader.status import NON_TARGET, SAMPLED, TARGET_UNREACHED, UNSTATED, read_status
from geonmss.core.reader.stored import is_storage
from geonmss.core.reader.values import holds_numbers
from geonmss.core.weighting.sampled import look_visited
from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import GeonmssError, for_caller, listed, option, warn
from geonmss.estimate_options import EstimateOptions
from geonmss.flag_values import column_names

Table = TypeVar("Table", bound=pd.DataFrame)


@dataclass(frozen=True)
class TidySheet:
    """Every row of a sheet, and the column that `weights` them.

    `options` name one column each for the strata and the nonresponse classes. `has_value` and
    `is_numeric` have an entry for each measurement.
    """

    sheet: pd.DataFrame
    weights: str
    options: EstimateOptions
    status: Ints
    visited: Bools
    has_value: dict[Any, Bools]
    is_numeric: dict[Any, bool]


def tidy_sheet(sites: pd.DataFrame, columns: list[Any], options: EstimateOptions) -> TidySheet:
    """Read the statuses, and find the rows that have each of these measurements."""
    if options.missing is False or (
        isinstance(options.missing, str) and options.missing == "refuse"
    ):
        options = replace(options, missing=None)
    sheet, weights = _under_own_names(sites, columns, options)
    # With a frame, the strata are that frame's columns, and the sheet keeps its own.
    sheet, strata = with_crossed(sheet, options.strata if options.frame is None else None, "strata")
    sheet, classes = with_crossed(sheet, options.adjust_by, "nonresponse classes")
    options = replace(options, strata=strata, adjust_by=classes)
    status = read_status(sheet, options.status, options.statuses)
    visited = np.zeros(len(sheet), dtype=bool) if columns else _seem_visited(sites, sheet, status)
    has_value, is_numeric = {}, {}
    for column in columns:
        if options.missing is not None:
            sheet[column] = without_codes(sheet[column], options.missing)
        values = sheet[column][np.isin(status, (UNSTATED, SAMPLED))]
        is_numeric[column] = not options.categories and holds_numbers(values)
        has_value[column] = ~blank(sheet[column], categories=not is_numeric[column])
        # R writes NA in the rows that nobody went to, so that alone is no sign of a visit.
        is_filler = (texts(sheet[column]) == "NA").to_numpy() & (status != UNSTATED).any()
        visited |= has_value[column] & ~is_filler
    return TidySheet(sheet, weights, options, status, visited, has_value, is_numeric)


def with_crossed(table: Table, given: Any, purpose: str) -> tuple[Table, Any]:
    """The table with one column that crosses those `given`, and that column's name or None."""
    names = column_names(given, table.columns)
    columns = [require_column(table, name, purpose) for name in names]
    if len(names) < 2:
        return table, names[0] if names else None
    name = " and ".join(map(str, names))
    cells = [" / ".join(row) if all(row) else "" for row in zip(*map(texts, columns), strict=True)]
    return table.assign(**{name: cells}), name


def is_spread(sheet: pd.DataFrame) -> bool:
    """Whether a sheet's columns show that its sites were drawn to be evenly spread."""
    if schema.DRAWN_BY in sheet.columns:
        return not set(texts(sheet[schema.DRAWN_BY])) <= {"srs", "maxent", ""}
    return tidy.SITE_USE in sheet.columns or {schema.CLUSTER, schema.SITE_ID} <= set(sheet.columns)


def check_values(
    sheet: pd.DataFrame, column: Any, status: Ints, has_value: Bools, options: EstimateOptions
) -> None:
    """Refuse a site that counts and lacks the value, unless `missing` allows that."""
    empty = ~np.isin(status, (NON_TARGET, TARGET_UNREACHED)) & ~has_value
    unstated = (status == UNSTATED) & (status == SAMPLED).any()
    if (silent := empty & unstated).any():
        lack = "There is no result" if column is None else f"Column {column!r} has no value"
        raise GeonmssError(
            f"{lack} at {name_sites(sheet, silent, 10)}, and there is no status. "
            "Add the missing results, or set the status to say what happened there."
        )
    if empty.any() and options.missing is None:
        raise GeonmssError(
            f"Column {column!r} has no value at {name_sites(sheet, empty, 10)}. Enter it, or set "
            "the status to non-target or inaccessible. If only this value was lost, give "
            f"{option('missing', 'reweight')}."
        )
    if (status == NON_TARGET).all():
        raise GeonmssError("No site was sampled: every one is non-target or inaccessible.")
    if unstated.any():
        warn(
            f"There is a value but no status at {name_sites(sheet, unstated)}, which is taken as "
            "sampled."
        )


def origin_notes(sites: pd.DataFrame, column: Any) -> list[str]:
    """A warning, if `add_results` found this column in none of the results."""
    returned = sites.attrs.get(RETURNED)
    if returned is None or column not in returned["survey"]:
        return []
    note = f"Column {column!r} holds the survey's own values: no returned file gave it new ones."
    warn(note)
    return [note]


def _seem_visited(sites: pd.DataFrame, sheet: pd.DataFrame, status: Ints) -> Bools:
    """The rows with results, where no measurement is named. An order may have been cut short."""
    visited = look_visited(sheet, status)
    if (status == SAMPLED).any() or schema.DRAW_ORDER not in sheet.columns:
        return visited
    if (returned := sites.attrs.get(RETURNED)) is not None:
        names = [name for name in sites.columns if name not in returned["survey"]]
    else:
        names = [name for name in sites.select_dtypes("number") if _ends_early(sheet, name)]
    names = [name for name in names if name not in tidy.OWN_COLUMNS and not is_storage(name)]
    filled = np.any([~blank(sheet[name]) for name in names], axis=0)
    if not filled.any():
        return visited
    if returned is None:
        warn(
            f"The sites have no statuses, so those with a value of {listed([*map(repr, names)])} "
            "are taken to be the sampled ones. Otherwise name the measurement."
        )
    return np.asarray(filled)


def _ends_early(sheet: pd.DataFrame, column: Any) -> bool:
    """Whether a column is filled for just the first sites of the order, or for some panels."""
    base = sheet[~has_role(sheet, schema.RESERVE_ROLE)]
    base = base.iloc[np.argsort(optional_numbers(base, schema.DRAW_ORDER))]
    filled = pd.Series(~blank(base[column]))
    panel = np.nan_to_num(optional_numbers(base, schema.PANEL))
    runs = filled.groupby([panel, read_strata(base)[0]])
    return filled.nunique() == 2 and bool(runs.is_monotonic_decreasing.all())


def _under_own_names(
    sites: pd.DataFrame, columns: list[Any], options: EstimateOptions
) -> tuple[pd.DataFrame, str]:
    """The sheet's sites under the schema's names, and the column that weights them."""
    sheet = tidy.with_own_names(sites)
    weights = tidy.weight_column(sheet, options.weight, next(iter(columns), None))
    if weights is None:
        lack = "no incl_prob" if schema.WEIGHT in sheet.columns else "neither incl_prob nor weight"
        raise GeonmssError(
            f"The sites have {lack}, so nothing can be estimated. Keep those columns in the field "
            f"sheet, join it to the survey with {for_caller('add_results', '--results')}, or name "
            f"a column of weights with {option('weight')}."
        )
    sheet = tidy.tidy_rows(sheet, weights)
    tidy.refuse_design(sheet)
    if schema.SITE_ID in sheet.columns and weights != schema.INCL_PROB:
        # An agency's file lists a second visit under the same name, with a weight of 0.
        is_again = texts(sheet[schema.SITE_ID]).duplicated(keep=False).to_numpy()
        sheet = sheet[~(is_again & (optional_numbers(sheet, weights) == 0))]
    for column in columns:
        require_column(sheet, column, "the measurement")
    return sheet.copy(), weights
