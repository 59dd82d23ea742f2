"""Join returned tables to a survey's sites. The survey is the authority for its own columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geonmss.core.field import account as accounts
from geonmss.core.field import naming, shared_columns, statuses
from geonmss.core.field.expected import fill_absent, with_declared_classes
from geonmss.core.field.places import far_records
from geonmss.core.layers import schema
from geonmss.core.layers.cells import name_sites
from geonmss.core.layers.measure import declared_measurements
from geonmss.core.reader import layouts as role
from geonmss.core.reader import status as words
from geonmss.core.reader import stored
from geonmss.core.reader.keep import keep_rows
from geonmss.core.reader.layouts import OWN, header_key
from geonmss.core.reader.limits import rule_for
from geonmss.core.reader.observations import Variable, observe, row_statuses
from geonmss.core.reader.reading import ReadOptions
from geonmss.core.reader.repeats import Column, Conflict, combine, repeats_rule
from geonmss.core.reader.rows import Returned, read_rows
from geonmss.core.reader.site_names import SiteNames
from geonmss.core.reader.table import Table
from geonmss.core.reader.tidy import with_own_names
from geonmss.core.reader.units import parse_unit
from geonmss.core.reader.values import holds_numbers
from geonmss.engine.arrays import Bools
from geonmss.errors import GeonmssError, noting_warnings, warn

# The key in `attrs` of the columns that no returned file changed.
RETURNED = "returned"
_NOT_SAMPLED = "its status is not sampled, and another row's is"


@dataclass(frozen=True)
class Joined:
    """The sites with their results, and the tables with what became of each row."""

    sites: pd.DataFrame
    tables: list[Returned]
    site_names: list[str]
    to_visit: pd.Series


def join_results(
    sites: pd.DataFrame,
    names: SiteNames,
    tables: Sequence[Table],
    options: ReadOptions,
    needed: Collection[str] | None = None,
) -> Joined:
    """Apply the filters, and give each site its status and one value of each variable.

    A variable that cannot be settled stops the job if it is `needed`, as by default all are.
    Otherwise it is left out, and the account has the problem.
    """
    with noting_warnings() as cautions:
        join = _Join(sites, names, options, needed)
        join.read(tables)
        join.add_statuses()
        join.add_columns()
        to_visit = join.finish()
    join.sites.attrs["account"] = accounts.account(
        join.tables,
        join.unread,
        names.names,
        join.measurements,
        join.progress,
        join.problems,
        cautions,
    )
    return Joined(join.sites, join.tables, names.names, to_visit)


class _Join:
    def __init__(
        self,
        sites: pd.DataFrame,
        names: SiteNames,
        options: ReadOptions,
        needed: Collection[str] | None,
    ) -> None:
        self.sites, self.names, self.options = sites.copy(), names, options
        self.needed = None if needed is None else set(map(naming.stem_key, needed))
        self.before = sites.attrs.get(RETURNED, {"survey": list(sites.columns)})["survey"]
        self.sites.attrs.pop("account", None)
        self.declared = {one.name: one for one in declared_measurements(sites)}
        self.columns: dict[Any, Column] = {}
        self.measurements: list[dict[str, Any]] = []
        self.progress: dict[str, Any] = {}
        self.problems: list[str] = []
        self.conflicts: list[Conflict] = []

    def read(self, tables: Sequence[Table]) -> None:
        """Tie the rows to sites, apply the filters, and read the cells of the rows that remain."""
        options, declared = self.options, list(self.declared.values())
        with_rule = options.repeats if isinstance(options.repeats, Mapping) else {}
        measured = {
            header
            for table in tables
            for header in table.cells
            if header in with_rule or (declared and naming.declared_name(header, declared))
        }
        self.tables, self.unread = read_rows(
            tables, self.names, options, measured - {schema.STATUS}
        )
        accounts.refuse_unread(self.tables, self.unread, self.names)
        keep_rows(self.tables, options.keep or {})
        found = [(one, row_statuses(one, options)) for one in self.tables]
        self.stated = [(one, status) for one, status in found if status is not None]

    def add_statuses(self) -> None:
        options = self.options
        self.status_name, own = statuses.own_statuses(self.sites, options)
        if options.status is not None and own is None and not self.stated:
            raise GeonmssError(f"No table has a column {options.status!r} to use as status.")
        self.status, conflict = statuses.site_statuses(own, self.stated, self.names.names, options)
        self.has_statuses = own is not None or bool(self.stated)
        if conflict is not None and self.needed == set():
            self.problems.append(accounts.conflict_message([conflict]))
        elif conflict is not None:
            self.conflicts.append(conflict)
        for one, status in self.stated:
            # A form fills in its defaults on a visit that failed, too.
            failed = (status > words.SAMPLED) & (status != words.UNVISITED)
            one.leave_out(failed & (self.status[one.site] == words.SAMPLED), _NOT_SAMPLED)

    def add_columns(self) -> None:
        variables = [variable for one in self.tables for variable in observe(one)]
        columns = naming.by_column(variables, self.sites, list(self.declared.values()))
        self.worked = self._worked_sites(columns)
        self.heard = np.any([self.status % words.UNVISITED > 0, *self.worked.values()], axis=0)
        self.named = with_own_names(self.sites).assign(**{schema.SITE_ID: self.names.names})
        self.planned = statuses.planned_sites(self.named, self.heard)
        if not self.tables:
            columns = self._own_columns()
        # unit_id comes first, since it shows a file of another draw.
        fresh = dict(
            self._fresh(name, columns[name]) if self.tables else (name, columns[name])
            for name in sorted(columns, key=lambda name: name != schema.UNIT_ID)
        )
        for name, parts in fresh.items():
            if parts and any(len(part.values) or not part.source.roles.is_long for part in parts):
                self._add_column(name, parts)
        if self.conflicts:
            raise GeonmssError(accounts.conflict_message(self.conflicts))
        self._write(fresh)

    def finish(self) -> pd.Series:
        """Say what is missing or odd. Returns each site's reason to be visited, if it has one."""
        if self.has_statuses:
            self.sites[self.status_name] = np.array(words.STATUS_NAMES, object)[
                self.status
            ].tolist()
        if (
            silent := self.planned & ~self.heard & (self.status == words.UNSTATED)
        ).any() and self.tables:
            warn(
                f"Nothing came back from {silent.sum():,} of {self.planned.sum():,} sites: "
                f"{name_sites(self.named, silent, 20)}."
            )
        for one, worked in self.worked.items():
            missed = worked & (self.status > words.SAMPLED)
            if missed.any() and all(one is not other for other, _ in self.stated):
                warn(
                    f"There are values for {name_sites(self.named, missed)}, whose status is not "
                    "sampled, so they will not count. Check the names and the statuses."
                )
        far = far_records(self.sites, self.tables, self.names.names)
        self.progress, to_visit = accounts.progress(
            self.named, self.status, self.heard, self.planned, self.declared, self.columns, far
        )
        own = [n for n in self.before if self.tables and n not in (*self.columns, self.status_name)]
        self.sites.attrs[RETURNED] = {"survey": own, "rules": {}}
        return to_visit

    def _worked_sites(self, columns: dict[Any, list[Variable]]) -> dict[Returned, Bools]:
        """For each table, the sites of which it says something new."""
        worked = {one: np.zeros(len(self.sites), dtype=bool) for one in self.tables}
        stated = dict(self.stated)
        for name, parts in columns.items():
            for part in parts:
                if name not in self.sites.columns or not (
                    part.source.is_copy or part.source in stated
                ):
                    if not (part.source.is_copy and header_key(name) in OWN):
                        worked[part.source][part.sites] |= not (
                            part.is_note and part.source.is_copy
                        )
                elif header_key(name) not in OWN:
                    is_new = ~shared_columns.unchanged(part, self.sites[name])
                    worked[part.source][part.sites[is_new]] = True
        for one, status in self.stated:
            worked[one][one.site[status == words.UNVISITED]] = False
            worked[one][one.site[(status > words.UNSTATED) & (status != words.UNVISITED)]] = True
        return worked

    def _own_columns(self) -> dict[Any, list[Variable]]:
        """With no table, the rules for limits apply to the columns that the sites have."""
        rules = (self.options.below_limit, self.options.above_limit)
        return {
            name: [part]
            for name in self.sites.columns
            if self.sites[name].dtype.kind == "O" and self.sites[name].dtype.name != "geometry"
            if any(rule_for(rule, name) is not None for rule in rules)
            and holds_numbers(self.sites[name])
            if (part := shared_columns.as_returned(self.sites, name)).values.censored.any()
        }

    def _fresh(self, name: Any, parts: list[Variable]) -> tuple[Any, list[Variable]]:
        """The column that these variables go to, and those of their cells that are results."""
        sites, names = self.sites, self.names.names
        if header_key(name) in OWN:
            kept = shared_columns.against_survey(name, parts, sites, names)
            return shared_columns.beside_name(sites, name), kept
        if name not in sites.columns:
            return name, parts
        was_returned = name not in self.before or stored.is_read(sites, name)
        having = [(part, self.worked[part.source]) for part in parts]
        return name, shared_columns.against_frame(name, having, sites, names, was_returned)

    def _add_column(self, name: Any, parts: list[Variable]) -> None:
        declared = self.declared.get(name)
        rule = repeats_rule(self.options.repeats, name)
        # The form adds up its repeats itself, so its main table has the site's value.
        parts = [part for part in parts if not part.source.is_child] or parts
        is_repeat = all(part.source.is_child for part in parts)
        if rule is None and is_repeat and declared and declared.repeat and not declared.classes:
            rule = "sum"
        if declared is not None and declared.classes:
            parts = with_declared_classes(declared, parts, self.names.names)
        is_continued = parts[0].source not in self.tables
        target = (stored.unit_of if is_continued else stored.expected_unit)(self.sites, name)
        try:
            column = combine(name, parts, self.names.names, self.options, rule, target)
        except GeonmssError as error:
            self._give_up(name, error, rule, is_repeat)
            return
        for caution in column.cautions:
            warn(caution)
        if not all(part.is_note for part in parts):
            fill_absent(
                name, column, parts, self.options, self.named, self.status, self.heard, self.planned
            )
            if (
                column.rule in ("sum", "count")
                and "plot_area" in self.sites.columns
                and (column.unit is None or (column.unit.adds_up and column.unit.per is None))
            ):
                column.unit = parse_unit(f"{column.unit or ''}/plot")
            self.measurements.append(accounts.measurement(name, column, self.names.names))
        self.columns[name] = column

    def _give_up(self, name: Any, error: GeonmssError, rule: str | None, is_repeat: bool) -> None:
        """Stop for a variable that cannot be settled, or go on without it."""
        is_asked = self.needed is not None and naming.stem_key(name) in self.needed
        # Each tree has its own species, and nobody who sums a tree list asks for that.
        is_aside = isinstance(error, Conflict) and (is_repeat or rule not in (None, "mode"))
        if is_asked or (self.needed is None and not is_aside):
            if not isinstance(error, Conflict):
                raise error
            self.conflicts.append(error)
            return
        reason = accounts.conflict_message([error]) if isinstance(error, Conflict) else str(error)
        self.problems.append(f"{name!r} is left out. {reason}")
        is_summed = is_repeat and any(one.repeat for one in self.declared.values())
        if is_summed or (is_aside and rule in ("sum", "count")):
            self.problems.pop()
        elif self.needed is None:
            warn(self.problems[-1])

    def _write(self, fresh: dict[Any, list[Variable]]) -> None:
        """Add the columns, with their units and limits."""
        converted = {p.name for n, c in self.columns.items() if c.converted for p in fresh[n]}
        analytes = [
            n
            for n, c in self.columns.items()
            if "values" in c.counts and fresh[n][0].source.roles.is_long
        ]
        if len(analytes) == 1:
            # The only analyte also goes by the header of its values, as in a wide table.
            header = fresh[analytes[0]][0].source.roles.column(role.VALUE)
            if fresh[analytes[0]][0].source.roles.layout != "read_results" and header not in (
                *self.sites.columns,
                *self.columns,
            ):
                self.columns[header], fresh[header] = self.columns[analytes[0]], fresh[analytes[0]]
                converted |= {str(header)} if self.columns[header].converted else set()
        # Units and limits beside converted values would no longer be true of them.
        self.columns = {
            n: c for n, c in self.columns.items() if fresh[n][0].describes not in converted
        }
        described = {name for one in self.tables for name in one.roles.describes.values()}
        units = {}
        for name, column in self.columns.items():
            is_plain = column.unit == stored.expected_unit(self.sites, name)
            is_described = name in described or any(part.name in described for part in fresh[name])
            units[name] = None if is_plain and not is_described else str(column.unit or "")
        added = {name: column.series.array for name, column in self.columns.items()}
        for name in [name for name in added if name in self.sites.columns]:
            self.sites[name] = added.pop(name)
        if added:
            attrs = self.sites.attrs
            self.sites = pd.concat(
                [self.sites, pd.DataFrame(added, index=self.sites.index)], axis=1
            )
            self.sites.attrs = attrs
        stored.set_units(self.sites, units)
        stored.set_limits(self.sites, {n: c.limits for n, c in self.columns.items()})
