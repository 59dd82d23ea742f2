"""Observations as a plain table, which the reader knows as one of its layouts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.reader import layouts as role
from geonmss.core.reader import status as words
from geonmss.core.reader.observations import REJECTED_VALUE, Variable, observe
from geonmss.core.reader.rows import Returned
from geonmss.core.reader.stored import is_storage
from geonmss.core.reader.table import by_cell
from geonmss.core.reader.values import ABOVE, BELOW, EMPTY, Values

_CORE = (schema.SITE_ID, "variable", "value", "text", "censored", "limit", "unit", "file", "row")
_FOLDED = (
    role.SITE,
    role.STATUS,
    role.ANALYTE,
    role.VALUE,
    role.MEASUREMENT,
    role.UNIT,
    role.BASIS,
)
_FOLDED += (role.QUALIFIER, role.LIMIT, role.LIMIT_UNIT, role.REVIEW, role.PARENT)


def observation_table(tables: Sequence[Returned]) -> pd.DataFrame:
    """A row for each site, variable and source row, with the source's other columns beside it."""
    whole = pd.concat([_listed(one) for one in tables], ignore_index=True)
    return whole[[*_CORE, "left_out", *whole.columns.difference([*_CORE, "left_out"], sort=False)]]


def _listed(one: Returned) -> pd.DataFrame:
    cells, is_live = one.table.cells, one.live.copy()
    filtered = one.reason.copy()
    one.live[:] = True  # The rows that are left out are listed too, without their numbers.
    variables = [variable for variable in observe(one) if not variable.is_note]
    one.live = is_live
    parts = [_with_blanks(variable) for variable in variables]
    names = [np.full(len(part), v.name, object) for v, part in zip(variables, parts, strict=True)]
    silent = np.setdiff1d(np.arange(len(cells)), np.concatenate([[], *(p.at for p in parts)]))
    values = Values.joined([*parts, _blanks(silent.astype(np.int64))])
    order = np.argsort(values.at, kind="stable")
    values, variable = (
        values[order],
        np.concatenate([*names, np.full(len(silent), "", object)])[order],
    )

    left_out = np.where(is_live[values.at], "", filtered[values.at])
    is_number = (left_out == "") & ~values.censored
    table = pd.DataFrame(
        {
            schema.SITE_ID: by_cell(one.typed, str)[values.at],
            "variable": variable,
            "value": np.where(is_number, values.number, np.nan),
            "text": pd.Series(np.where(left_out == "", values.text, values.cells()), dtype=object),
            "censored": np.select([values.kind == BELOW, values.kind == ABOVE], ["<", ">"], ""),
            "limit": np.where(values.censored, values.number, np.nan),
            "unit": values.unit,
            "file": one.label,
            "row": cells.index[values.at],
            "left_out": left_out,
        }
    )
    if (name := one.roles.column(role.STATUS)) is not None:
        meaning = words.meanings(cells, name)
        standard = np.array(words.STATUS_NAMES, dtype=object)[meaning]
        # Unknown words stay, for `statuses` to explain, and so do those that it may overrule.
        typed = by_cell(cells[name], str)
        is_code = (meaning > words.UNSTATED) & (words.meanings(pd.DataFrame({"": typed}), "") < 0)
        table[schema.STATUS] = np.where(is_code, standard, typed)[values.at]
    for name in cells:
        if one.roles.of[name] not in _FOLDED and not is_storage(name):
            title = f"{name}_field" if name in (*_CORE, "left_out") else name
            table[title] = cells[name].iloc[values.at].to_numpy()
    return table


def _with_blanks(variable: Variable) -> Values:
    """A long table's row that has no value still says that one was sought."""
    sought = variable.rows
    if not variable.source.roles.is_long:
        sought = sought[variable.source.reason[sought] == REJECTED_VALUE]
    return Values.joined([variable.values, _blanks(np.setdiff1d(sought, variable.values.at))])


def _blanks(rows: np.ndarray) -> Values:
    count = len(rows)
    kind, number = np.full(count, EMPTY, dtype=np.int8), np.full(count, np.nan)
    return Values(rows, kind, number, np.full(count, None), np.full(count, "", dtype=object))
