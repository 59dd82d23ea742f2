"""From the observations to each site's value: units, then limits, then repeats.

Each step works on all the variables at once. A variable in doubt drops out, and the others go on.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.errors import GeonmssError, listed, option
from geonmss.field.due import IN_DOUBT, LISTS_NOTHING, UNSETTLED
from geonmss.io.formats import require_small_table
from geonmss.layers import schema
from geonmss.layers.design_columns import SUBPLOT, SUBPLOT_AREAS, subplot_areas
from geonmss.layers.entries import Entry
from geonmss.layers.tables import written
from geonmss.layers.units import Unit, conversion, parse_unit, split_header
from geonmss.options.results import ReadOptions
from geonmss.results import limits
from geonmss.results.observations import REJECTED_VALUE, is_blank, put
from geonmss.results.rows import (
    EQUAL_ROW,
    OTHER_ROW,
    REJECTED_ROW,
    UNDATED,
    UNKNOWN_SITE,
    Source,
    repeats_rule,
)
from geonmss.results.statuses import Visits
from geonmss.results.systems import MEDIUM, WATER, header_key
from geonmss.results.values import ABOVE, BELOW, as_classes, own_values
from geonmss.weighting import statuses as words

MISSING_CODE = "its value is a code for a missing one"
FROM_LIST = "its site's value comes from its list"
# These reasons follow from the rules, so they are given afresh whenever the rules are applied.
RULED = (EQUAL_ROW, OTHER_ROW, UNSETTLED, FROM_LIST)
_OF_WATER = {MEDIUM + water for water in WATER}
_ARITHMETIC, _CHOOSING = ("sum", "mean", "median", "min", "max"), ("first", "last", "mode")


@dataclass
class Variable:
    """A variable's rules, and what came of them. With a `doubt`, no site has a value.

    Its rows are then still good if it `has_rows`. A `question` waits for the estimate.
    """

    name: str
    entry: Entry | None
    earlier: Mapping[str, Any]
    is_numeric: bool = True
    list: str = ""
    rule: str | None = None
    is_implied: bool = False  # Whether only its unit gave the rule.
    unit: Unit | None = None
    converted: Sequence[str] = ()
    given: dict[str, Any] = field(default_factory=dict)  # The rules for limits and for absence.
    counts: dict[str, int] = field(default_factory=dict)
    limits: dict[int, str] = field(default_factory=dict)
    doubt: str | None = None
    question: str | None = None
    has_rows: bool = True


class SiteValues:
    """`number` and `text` have a row for each of the `variables` and a column for each site.

    The observations are converted, and given their reasons, in place.
    """

    def __init__(
        self,
        seen: pd.DataFrame,
        visits: Visits,
        declared: Sequence[Entry],
        options: ReadOptions,
        earlier: Mapping[str, Mapping[str, Any]],
        sources: Sequence[Source],
    ) -> None:
        self.seen, self.visits, self.options, self.sources = seen, visits, options, sources
        self.code, names = pd.factorize(seen["variable"])
        entries = {entry.name: entry for entry in declared}
        self.variables = [Variable(n, entries.get(n), earlier.get(n, {})) for n in names.tolist()]
        require_small_table(len(visits.names), len(names), "The table of results")
        self.site, self.shape = seen["site"].to_numpy(), (len(names), len(visits.names))
        self.cell = self.code * self.shape[1] + self.site
        self.value, self.limit = (seen[name].to_numpy(copy=True) for name in ("value", "limit"))
        self.kind = np.select([seen["censored"] == "<", seen["censored"] == ">"], [BELOW, ABOVE], 0)
        self.value[self.kind > 0] = np.nan
        self.in_list = (seen["list"] != "").to_numpy(copy=True)
        self.number, self.text = np.full(self.shape, np.nan), np.full(self.shape, None)
        self._leave_out_codes()
        self._settle_kinds()
        self._convert_units()
        self._choose_rules()
        self._substitute()
        self._question_values()
        self._combine()
        self._fill_absent()
        seen["value"], seen["limit"] = self.value, self.limit
        is_out = self._each(lambda one: one.doubt is not None and not one.has_rows)
        is_out |= self._each(lambda one: one.doubt is not None) & ~self.in_list
        put(seen, "left_out", is_out & self.has & (seen["left_out"] == "").to_numpy(), UNSETTLED)

    def lists_things(self, one: Variable) -> bool:
        """Whether a variable's rows are good, and known to be trees or people and not visits."""
        return one.has_rows and one.list in self._things

    @cached_property
    def _things(self) -> set[str]:
        """The lists that are declared, are a form's repeats, or have a column that is added up."""
        seen = self.seen
        is_known = self._each(lambda v: v.rule in ("sum", "count") or (v.entry and v.entry.repeat))
        is_known |= seen["file"].isin([s.label for s in self.sources if s.parent]).to_numpy()
        is_known |= (
            (seen["record"] != "").to_numpy()
            & self.in_list
            & ~seen["file"].isin([s.label for s in self.sources]).to_numpy()
        )
        return set(seen["list"][is_known].unique()) - {""}

    def _each(self, test: Any) -> Bools:
        """Whether each observation's variable passes the test."""
        return np.array([bool(test(one)) for one in self.variables], dtype=bool)[self.code]

    def _by_variable(self, rows: Bools) -> Iterator[tuple[Variable, Ints]]:
        """Each variable not yet in doubt that has some of these rows, with its own."""
        at = np.flatnonzero(rows)
        at = at[np.argsort(self.code[at], kind="stable")]
        for own in np.split(at, np.flatnonzero(np.diff(self.code[at])) + 1)[: len(at)]:
            if (one := self.variables[self.code[own[0]]]).doubt is None:
                yield one, own

    def _in_cell(self, rows: Bools) -> Ints:
        """How many of these rows each variable has at each site."""
        return np.bincount(self.cell[rows], minlength=self.number.size)

    def _where(self, rows: Ints) -> str:
        return listed([self.visits.names[site] for site in np.unique(self.site[rows])])

    def _stop(self, one: Variable, doubt: str, has_rows: bool = False) -> None:
        is_named = doubt.startswith(repr(one.name))
        one.doubt, one.has_rows = (
            doubt if is_named else f"{one.name!r} is left out. {doubt}",
            has_rows,
        )

    def _leave_out_codes(self) -> None:
        seen = self.seen
        is_live = (seen["left_out"] == "").to_numpy()
        coded = limits.are_codes(self.value, seen["text"], self.options.missing) & is_live
        lost = coded | (seen["left_out"] == REJECTED_VALUE).to_numpy()
        put(seen, "left_out", coded, MISSING_CODE)
        # A tree whose value was lost is still a tree.
        put(seen, "left_out", lost & self.in_list, "")
        put(seen, "text", lost & self.in_list, "")
        seen["value"] = self.value = np.where(lost, np.nan, self.value)
        self.live = (seen["left_out"] == "").to_numpy() & (self.site >= 0)
        # A form adds up its lists itself, and a sheet has a column for that.
        has_list = np.bincount(self.code, self.live & self.in_list, self.shape[0]) > 0
        self.has = self.live & ~is_blank(seen)
        beside = self.live & ~self.in_list & has_list[self.code]
        is_form = (seen["record"] != "").to_numpy()
        covered = beside & is_form & (self._in_cell(self.has & self.in_list)[self.cell] > 0)
        put(seen, "left_out", covered & self.has, FROM_LIST)
        self.live &= ~(covered | (beside & ~self.has))
        self.has &= self.live
        self.live &= self.has | (self._in_cell(self.has & beside)[self.cell] == 0)
        for one, rows in self._by_variable(
            seen["left_out"].str.startswith(IN_DOUBT).to_numpy(bool)
        ):
            self._stop(one, seen["left_out"].iloc[rows[0]].removeprefix(IN_DOUBT))

    def _settle_kinds(self) -> None:
        is_number = self.has & (~np.isnan(self.value) | (self.kind > 0))
        numbers, cells = (np.bincount(self.code, r, self.shape[0]) for r in (is_number, self.has))
        for one, count, total in zip(self.variables, numbers, cells, strict=True):
            one.is_numeric = bool(2 * count >= total) and not (one.entry and one.entry.classes)
        classes = self.has & self._each(lambda one: not one.is_numeric)
        text = self.seen["text"].to_numpy(object, copy=True) if classes.any() else np.array([])
        for one, rows in self._by_variable(classes):
            cells = pd.Series(np.where(text[rows] == "", self.value[rows], text[rows]))
            spelled = as_classes(cells, one.entry.classes if one.entry else ())
            text[rows], self.value[rows], self.kind[rows] = spelled.map(written), np.nan, 0
            self.has[rows] = spelled.notna()
        put(self.seen, "text", classes, text[classes] if classes.any() else "")
        for one, count in zip(
            self.variables, np.bincount(self.code, self.has, self.shape[0]), strict=True
        ):
            one.counts["values"] = int(count)
        for one, rows in self._by_variable(self.live & self.in_list):
            one.list = self.seen["list"].iloc[rows[0]]

    def _convert_units(self) -> None:
        """To the declared unit, the header's, or the commonest, where that is certain."""
        seen = self.seen
        rows = np.flatnonzero(self.has & (np.isfinite(self.value) | np.isfinite(self.limit)))
        table = seen[["unit", "file", "basis", "row"]].assign(code=self.code, value=self.value)
        grouped = table.iloc[rows].groupby(["code", "unit", "file", "basis"], sort=False)
        batches = grouped.agg(first=("row", "first"), rows=("row", "size"), most=("value", "max"))
        by_variable: dict[int, list[Any]] = {}
        for batch in batches.reset_index().itertuples():
            by_variable.setdefault(batch.code, []).append(batch)
        steps, units = np.tile([1.0, 0.0], (len(batches), 1)), np.full(len(batches), "", object)
        for code, own in by_variable.items():
            one = self.variables[code]
            try:
                for batch, step in zip(own, _conversions(one, own, self.options), strict=False):
                    steps[batch.Index] = step
                    units[batch.Index] = "" if batch.unit == str(one.unit) else str(one.unit)
            except GeonmssError as error:
                self._stop(one, one.doubt or str(error))
        group = grouped.ngroup().to_numpy()
        changed, renamed = (steps != (1, 0)).any(axis=1)[group], units.astype(bool)[group]
        factor, shift = steps[group[changed]].T
        for numbers in (self.value, self.limit):
            numbers[rows[changed]] = _rounded(numbers[rows[changed]] * factor + shift)
        put(seen, "unit", rows[renamed], units[group[renamed]])

    def _choose_rules(self) -> None:
        """A rule for the column comes first, then its declaration's, and then one for all."""
        given = self.options.repeats
        for one in self.variables:
            rule, entry = repeats_rule(given, one.name), one.entry
            own = (
                {k: v for k, v in given.items() if k != "*"} if isinstance(given, Mapping) else None
            )
            is_declared = entry is not None and (bool(one.list) or not entry.repeat)
            if repeats_rule(own, one.name) is None:
                if one.list and (one.list in self._lists or is_declared and entry and entry.repeat):
                    rule = None if rule in _CHOOSING else rule  # That chooses a visit, not a tree.
                if (
                    entry is not None
                    and entry.repeats
                    and (is_declared or rule is None and one.list)
                ):
                    rule, one.is_implied = entry.repeats, entry.is_implied
                elif rule == "sum" and one.unit and one.unit.is_known and not one.unit.adds_up:
                    rule = None
                if rule is None and (rule := one.earlier.get("repeats")):
                    one.is_implied = one.earlier.get("per_row", False)
            one.rule = rule if one.is_numeric or rule not in _ARITHMETIC else None
            for name in ("absent", *limits.ARGUMENTS.values()):
                chosen = limits.rule_for(getattr(self.options, name), one.name)
                one.given[name] = (
                    one.earlier.get("given", {}).get(name) if chosen is None else chosen
                )

    @property
    def _lists(self) -> set[str]:
        """The lists that are known to be no site's visits, since they are a form's repeats."""
        return {one.table.layer or "" for one in self.sources if one.parent is not None}

    def _substitute(self) -> None:
        for kind, argument in limits.ARGUMENTS.items():
            for one, rows in self._by_variable(self.has & (self.kind == kind)):
                one.counts[argument] = len(rows)
                one.given[argument] = rule = limits.limit_rule(one.given[argument], one.name, kind)
                if rule is None:
                    continue
                self.value[rows] = limits.substitute(self.limit[rows], rule)
                if len(unstated := rows[np.isnan(self.value[rows])]):
                    self._stop(one, limits.needs_limit(one.name, kind, self._where(unstated)))
                elif rule in ("half", "limit"):
                    self.limit[rows] = limits.substitute(self.limit[rows], "limit")

    def _question_values(self) -> None:
        """A code such as -999 can wait for the estimate, unless it would vanish into a mean."""
        counted = self.has & (self.visits.status <= words.SAMPLED)[self.site] & (self.kind == 0)
        suspect = np.bincount(
            self.code, counted & np.isin(self.value, limits.SENTINELS), self.shape[0]
        )
        is_checked = self._each(
            lambda one: one.entry and (one.entry.is_bounded or one.entry.classes)
        )
        is_combined = self._in_cell(self.has)[self.cell] > 1
        names = np.array(self.visits.names)
        for one, rows in self._by_variable(counted & (is_checked | (suspect > 0)[self.code])):
            if self.options.ignores(one.name) or one.earlier.get("is_trusted"):
                continue
            text = self.seen["text"].iloc[rows].tolist()
            doubt = limits.question_values(
                one.name, self.value[rows], text, one.entry, names[self.site[rows]]
            )
            if doubt and (one.list or (one.rule in _ARITHMETIC and is_combined[rows].any())):
                self._stop(one, doubt)
            else:
                one.question = doubt

    def _combine(self) -> None:
        seen, cell = self.seen, self.cell
        size = self._in_cell(self.has)
        repeated = self.has & (size[cell] > 1)
        is_repeated = np.bincount(self.code, repeated, self.shape[0]) > 0
        for one, has_repeats in zip(self.variables, is_repeated, strict=True):
            one.rule = one.rule if has_repeats or one.list or one.rule in ("sum", "count") else None
        computed = repeated & self._each(lambda one: one.rule in _ARITHMETIC)
        chosen = self._choose(repeated & ~computed & self._each(lambda one: one.rule != "count"))
        alone = np.flatnonzero((self.has & ~repeated) | chosen)
        number, text = self.number.reshape(-1), self.text.reshape(-1)
        kind, limit = np.zeros(number.size, np.int8), np.full(number.size, np.nan)
        number[cell[alone]], kind[cell[alone]] = self.value[alone], self.kind[alone]
        limit[cell[alone]] = self.limit[alone]
        has_text = (seen["text"] != "").to_numpy()
        worded = alone[has_text[alone]]
        text[cell[worded]] = seen["text"].iloc[worded].to_numpy(object)

        for one, rows in self._by_variable(
            computed & has_text & np.isnan(self.value) & (self.kind == 0)
        ):
            example = seen["text"].iloc[rows[0]]
            self._stop(
                one,
                f"{one.name!r} has {example!r} at {self._where(rows)}, so it has no {one.rule}. "
                f"Correct it, or give {option('missing', example)}.",
            )
        # Values that are all below their limits have a mean that is below the limits' mean.
        for beyond in (BELOW, ABOVE):
            kind[(self._in_cell(computed & (self.kind == beyond)) == size) & (size > 1)] = beyond
        is_mixed = (self._in_cell(computed & (self.kind > 0)) > 0) & (kind == 0)
        for one, rows in self._by_variable(computed & is_mixed[cell] & np.isnan(self.value)):
            first = rows[0]
            self._stop(
                one,
                limits.needs_rule(one.name, self.kind[first], self.limit[first], self._where(rows)),
            )
        share = self._subplot_shares(computed)
        for rule in {one.rule for one in self.variables} & set(_ARITHMETIC):
            rows = computed & self._each(lambda one: one.rule == rule)  # noqa: B023
            for result, cells, own in (
                (number, self.value, rows),
                (limit, self.limit, rows & (kind[cell] > 0)),
            ):
                found = pd.Series(cells[own] * share[own]).groupby(cell[own]).agg(rule)
                result[found.index] = found
                result[cell[own & np.isnan(cells)]] = np.nan
        summed = self._each(lambda one: one.rule == "sum")
        self._question_copies(computed & summed)
        self.lost = self._in_cell(self.live & ~self.has) > 0
        self.lost |= (
            self._in_cell(
                seen["left_out"].isin([REJECTED_VALUE, MISSING_CODE]).to_numpy() & (self.site >= 0)
            )
            > 0
        )
        short = cell[summed & self.has & self.lost[cell]]
        number[short], kind[short], is_mixed[short], text[short] = np.nan, 0, False, None
        counted = cell[self.has & self._each(lambda one: one.rule == "count")]
        number[counted], kind[counted], text[counted] = size[counted], 0, None

        for place in np.flatnonzero((kind > 0) | is_mixed).tolist():
            one, site = self.variables[place // self.shape[1]], place % self.shape[1]
            shown = limits.limit_text(kind[place], limit[place]) if kind[place] else ""
            rule = one.given[limits.ARGUMENTS[kind[place] or BELOW]]
            if np.isnan(number[place]):
                text[place] = shown or None
            else:
                rule = one.given["above_limit"] if rule is None else rule
                one.limits[site] = limits.limit_entry(shown, float(number[place]), rule)

    def _choose(self, rows: Bools) -> Bools:
        """The row that gives each site its value. Without a rule, they must agree."""
        seen, chosen = self.seen, np.zeros(len(rows), dtype=bool)
        if not len(at := np.flatnonzero(rows)):
            return chosen
        numbers = _rounded(np.where(self.kind > 0, self.limit, self.value)[at], digits=9)
        text = np.where(np.isnan(numbers), pd.factorize(seen["text"].iloc[at])[0], -1)
        table = pd.DataFrame(
            {"cell": self.cell[at], "number": numbers, "kind": self.kind[at], "text": text}
        )
        said = table.groupby(list(table), dropna=False).ngroup().to_numpy()
        when = seen["when"].iloc[at].to_numpy(object)
        turn = np.argsort(np.argsort(pd.factorize(when, sort=True)[0], kind="stable"))
        first, last, mode = (self._each(lambda one: one.rule == rule)[at] for rule in _CHOOSING)  # noqa: B023
        merit = np.select([first, last, mode], [-turn, turn, np.bincount(said)[said]], 0)
        order = np.lexsort((-merit, self.cell[at]))
        leaders = np.zeros(self.number.size, dtype=np.int64)
        leaders[self.cell[at][order[::-1]]] = order[::-1]
        leader = leaders[self.cell[at]]
        differs, marks = said != said[leader], np.zeros((2, len(rows)), dtype=bool)
        is_undated = (when == UNDATED) | ((when == "") != (when[leader] == ""))
        marks[:, at] = differs & (merit == merit[leader]), differs & is_undated & (first | last)
        for one, own in self._by_variable(marks[1]):
            self._stop(
                one,
                f"{one.name!r} has several values at {self._where(own)}, whose dates are missing "
                "or can be read in two ways. Write them as 2026-06-30, or choose with "
                f"{option('keep')}.",
            )
        for one, own in self._by_variable(marks[0]):
            self._stop(
                one, self._conflict(one, own, at[leaders[self.cell[own]]]), has_rows=bool(one.list)
            )
        chosen[at[leader]] = True
        # Rows that agree in everything are copies of one row, and no list.
        is_varied = seen["list"].isin(set(seen["list"].iloc[at[differs]]) | self._lists).to_numpy()
        is_varied = is_varied | self._each(lambda one: one.entry and one.entry.repeat)
        has_sums = seen["list"].isin(
            {one.list for one in self.variables if one.rule in (*_ARITHMETIC, "count")}
        )
        is_visit = self._each(lambda one: one.rule in _CHOOSING)
        is_visit |= ~(self.in_list & (is_varied | has_sums.to_numpy()))
        spare = rows & ~chosen & is_visit & self._each(lambda one: one.doubt is None)
        is_ruled = self._each(lambda one: one.rule)
        put(seen, "left_out", spare, np.where(is_ruled[spare], OTHER_ROW, EQUAL_ROW))
        for one, own in self._by_variable(spare & self.in_list):
            one.list = ""
            put(seen, "list", self.code == self.code[own[0]], "")
        return chosen

    def _conflict(self, one: Variable, rows: Ints, leaders: Ints) -> str:
        """Nothing says which of two results is right, so name the ways to say it."""
        seen, distinct = self.seen, ~pd.Index(self.site[rows]).duplicated()

        def side(row: int) -> str:
            cell = seen["text"].iloc[row] or float(self.value[row])
            cell = limits.limit_text(self.kind[row], self.limit[row]) if self.kind[row] else cell
            return f"{cell} in {seen['file'].iloc[row]}"

        cases = [
            f"at {self.visits.names[self.site[row]]} is {side(leader)} and {side(row)}"
            for row, leader in zip(rows[distinct][:3], leaders[distinct], strict=False)
        ]
        more = f"; and at {distinct.sum() - 3:,} more sites" * int(distinct.sum() > 3)
        rule: Any = "mean" if one.is_numeric else "last"
        rule = rule if self.options.repeats is None and not one.entry else {one.name: rule}
        text = f"{one.name!r} {'; '.join(cases)}{more}. Say how a site's values become one, as in "
        text += option("repeats", rule)
        source = next((s for s in self.sources if s.label == seen["file"].iloc[rows[0]]), None)
        if source is None or source.telling_column is None:
            text += f", or which rows count with {option('keep')}"
        else:
            header, value = source.telling_column
            text += f", or which rows count, as in {option('keep', {header: value})}"
            if not source.roles.is_long and not value[:1].isdigit():
                text += (
                    f". If {header!r} says what each row measures, give {option('analyte', header)}"
                )
        if one.list and not one.entry:
            text += f". If the rows are trees or people, declare their list in {option('measure')}"
        if source is not None and source.table.layer is not None:
            text += f". To read one sheet or layer alone, write it as {source.table.file}:NAME"
        return f"{text}."

    def _subplot_shares(self, rows: Bools) -> Floats:
        """Each row's weight in a mean: its subplot's ground, over the mean of its site's."""
        share, number = np.ones(len(rows)), self.seen["subplot"].to_numpy()
        if SUBPLOT_AREAS not in self.visits.sheet.columns:
            return share
        areas = subplot_areas(self.visits.sheet)
        is_mean = self._each(
            lambda one: (
                one.rule == "mean" and (not one.entry or one.entry.repeat in (None, SUBPLOT))
            )
        )
        for one, own in self._by_variable(rows & is_mean):
            is_once = pd.MultiIndex.from_arrays([self.site[own], number[own]]).is_unique
            if is_once and ((number[own] > 0) & (number[own] <= areas.shape[1])).all():
                ground = pd.Series(areas[self.site[own], number[own] - 1])
                share[own] = (ground / ground.groupby(self.site[own]).transform("mean")).fillna(1)
                one.is_implied = False
        return share

    def _question_copies(self, summed: Bools) -> None:
        """A site's rows that are all in a second table too would be summed twice."""
        rows = pd.DataFrame(
            {"cell": self.cell, "value": self.value, "file": pd.factorize(self.seen["file"])[0]}
        )[summed]
        if rows["file"].nunique() < 2:
            return
        is_shared = rows.groupby(["cell", "value"])["file"].transform("nunique") > 1
        summed = summed.copy()
        summed[summed] = (
            (is_shared & (rows["value"] != 0))
            .groupby([rows["cell"], rows["file"]])
            .transform("all")
        )
        for one, own in self._by_variable(summed):
            if not self.options.ignores(one.name):
                self._stop(
                    one,
                    f"{one.name!r} at {self._where(own)} has the same rows in "
                    f"{self.seen['file'].iloc[own[0]]} and in another table. Give only the latest "
                    f"file, or if they are different rows, give {option('ignore', one.name)}.",
                )

    def _fill_absent(self) -> None:
        """Give `absent` to the sampled sites that have no row. A lost value stays lost."""
        seen, visits, reasons = self.seen, self.visits, self.seen["left_out"]
        named = self.site >= 0
        is_placeholder = (reasons == LISTS_NOTHING).to_numpy() & named
        stated = (self._in_cell(is_placeholder) > 0).reshape(self.shape)
        rejected = self._in_cell((reasons == REJECTED_ROW).to_numpy() & named) > 0
        has_row = (self.lost | rejected | (self._in_cell(self.has) > 0)).reshape(self.shape)
        is_unknown = (reasons == UNKNOWN_SITE).to_numpy() & ~is_blank(seen)
        for code, one in enumerate(self.variables):
            absent, is_summed = one.given["absent"], one.rule in ("sum", "count")
            is_found = (
                one.entry is not None and one.entry.repeat not in (None, SUBPLOT) and one.list
            )
            wanted = (
                stated[code] if absent is None and not is_found else visits.sampled | stated[code]
            )
            if one.doubt or (absent is None and not is_summed) or not one.counts["values"]:
                continue
            number = own_values(pd.Series([absent or 0], dtype=object)).number[0]
            is_for_all = absent is not None and absent is self.options.absent
            if np.isfinite(number) != (one.is_numeric or one.rule == "count"):
                if is_for_all:
                    continue
                if one.is_numeric:
                    raise GeonmssError(
                        f"{one.name!r} holds numbers, so {option('absent')} cannot be {absent!r}."
                    )
            if (
                is_for_all and one.is_implied and not is_summed
            ):  # An empty plot has no mean diameter.
                continue
            empty = wanted & ~has_row[code]
            if absent is not None or is_found:
                silent = visits.expected & ~visits.heard & (visits.status == words.UNSTATED)
                silent &= ~has_row[code] & ~(visits.status == words.SAMPLED).any()
                typed = seen[schema.SITE_ID][is_unknown & (self.code == code)].unique().tolist()
                if (typed := [name for name in typed if not self.options.ignores(name)]) and (
                    empty | silent
                ).any():
                    self._stop(
                        one,
                        f"{one.name!r} has rows for {listed(typed)}, which the survey does not "
                        "have, while some of its sites have none and would count as empty. "
                        "Correct the names, or if they are no sites of this survey, give "
                        f"{option('ignore', typed)}.",
                    )
                elif silent.any():
                    self._stop(
                        one,
                        f"{one.name!r} has no rows at "
                        f"{listed(np.array(visits.names)[silent].tolist())}, and no status says "
                        "whether those were empty or not visited. Add a table with each site's "
                        "status, or a row with only the name of each empty one.",
                    )
            if one.is_numeric or one.rule == "count":
                self.number[code, empty] = number
            else:
                self.text[code, empty] = absent
            one.counts["absent"] = int(empty.sum())


def _conversions(
    one: Variable, batches: list[Any], options: ReadOptions
) -> list[tuple[float, float]]:
    """Settle a variable's unit, and how to convert each batch of one unit, file and basis to it."""
    said = {header_key(name): text for name, text in (options.units or {}).items()}
    stem, in_header = split_header(one.name)
    named = said.get(header_key(stem)) or said.get(header_key(one.name), "")
    stated = [said.get(header_key(batch.unit), batch.unit) or named for batch in batches]
    uses: Counter[str] = Counter()
    for text, batch in zip(stated, batches, strict=True):
        uses.update({text: batch.rows} if text else {})
    declared = one.entry.unit if one.entry else None
    target = declared or str(in_header or "") or one.earlier.get("row_unit")
    if not (target := target or max(uses, key=uses.__getitem__, default="")):
        return []
    target = target if declared else said.get(header_key(target), target)
    one.unit, steps = parse_unit(target), []
    for text, batch in zip(stated, batches, strict=True):
        beside = {
            u for u, other in zip(stated, batches, strict=True) if u and other.file == batch.file
        }
        # A spreadsheet stores a typed 35% as 0.35.
        if not text and len(beside) == 1 and not (beside == {"%"} and 0 < batch.most < 1):
            text = min(beside)
        elif not text and not beside and (declared or one.unit.kind[0] == "acidity"):
            text = target
        elif not text:
            raise GeonmssError(
                f"{one.name!r} has no unit in row {batch.first} of {batch.file}, and is in "
                f"{listed([*uses] or [target])} elsewhere. Give its unit, as in "
                f"{option('units', {stem: target})}."
            )
        in_water = not _OF_WATER.isdisjoint(map(header_key, batch.basis.split(";")))
        if (step := conversion(parse_unit(text), one.unit, in_water)) is None:
            remedy = f"Correct the units, or use only some rows with {option('keep')}."
            if conversion(parse_unit(text), one.unit, in_water=True):
                parts = text if text.lower().startswith("pp") else target
                means = "mg/L" if parts.lower().startswith("ppm") else "ug/L"
                remedy = f"If these are of water, give {option('units', {parts: means})}."
            raise GeonmssError(
                f"{one.name!r} is in {target} and in {text}, which cannot be converted. {remedy}"
            )
        steps.append(step)
        if step != (1, 0) and text not in one.converted:
            one.converted = [*one.converted, text]
    return steps


def _rounded(numbers: Floats, digits: int = 13) -> Floats:
    """So that 20 ug/L is exactly the 0.02 mg/L that another row has."""
    with np.errstate(divide="ignore", invalid="ignore"):
        places = np.clip(digits - 1 - np.floor(np.log10(np.abs(numbers))), 0, 22)
        return np.round(numbers * 10**places) / 10**places
