"""Each site's status from all that came back, and the sites that are still to visit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Ints
from geonmss.errors import listed, option
from geonmss.field.due import WorkLeft, work_left
from geonmss.layers import schema
from geonmss.layers.columns import has_role, optional_numbers
from geonmss.options.results import ReadOptions
from geonmss.results.rows import EQUAL_ROW, OTHER_ROW, Source, repeats_rule
from geonmss.weighting import statuses as words
from geonmss.weighting.order import reserve_links
from geonmss.weighting.sheet import SITE_USE, with_own_names

_NOT_SAMPLED = "its status is not sampled, and another row's is"


def site_statuses(
    own: Ints, sources: Sequence[Source], names: list[str], options: ReadOptions
) -> tuple[Ints, list[str]]:
    """Each site's status, and any conflict. One crew's 'unvisited' gives way to another's word.

    With `repeats`, the first or the last visit decides, or else one that sampled the site.
    """
    rule = repeats_rule(options.repeats, schema.STATUS)
    if not (sources := [one for one in sources if one.status.any()]):
        return own, []
    parts = [
        pd.DataFrame({"table": -1, "at": 0, "site": range(len(own)), "status": own, "when": ""})
    ]
    for place, one in enumerate(sources):
        at = np.flatnonzero(one.live & (one.status > words.UNSTATED))
        said = {"table": place, "at": at, "site": one.site[at], "status": one.status[at]}
        parts.append(pd.DataFrame({**said, "when": one.when[at]}))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows[rows["status"] > words.UNSTATED].sort_values("when", kind="stable")
    if rule == "last":
        rows = rows[::-1]
    elif rule not in (None, "first"):
        rows = rows.iloc[np.argsort(rows["status"] != words.SAMPLED, kind="stable")]
    rows = rows.iloc[np.argsort(rows["status"] == words.UNVISITED, kind="stable")]
    deciding = rows.drop_duplicates("site")
    status, table = np.zeros_like(own), np.zeros_like(own)
    status[deciding["site"]], table[deciding["site"]] = deciding["status"], deciding["table"]
    for place, one in enumerate(sources):
        visited = one.live & (one.status > words.UNSTATED) & (one.status != words.UNVISITED)
        agrees = one.status == status[one.site]
        one.idle[visited] = np.where(agrees[visited], EQUAL_ROW, OTHER_ROW)
        at = deciding["at"][deciding["table"].isin([place])].to_numpy()
        one.idle[at[visited[at]]] = ""
        # A form fills in its defaults on a visit that failed, too.
        one.leave_out(visited & ~agrees & (status[one.site] == words.SAMPLED), _NOT_SAMPLED)

    others = rows[(rows["status"] != status[rows["site"]]) & (rows["status"] != words.UNVISITED)]
    if rule is not None:
        others = others[(status[others["site"]] != words.SAMPLED) & (rule not in ("first", "last"))]
    labels = [*(one.label for one in sources), "the sites"]
    cases = [
        f"at {names[site]} is {words.STATUS_NAMES[status[site]]} in {labels[table[site]]} and "
        f"{words.STATUS_NAMES[other]} in {labels[place]}"
        for site, other, place in others.drop_duplicates("site")[["site", "status", "table"]].values
    ]
    remedy = f"Say which visit counts, as in {option('repeats', 'last')}, or with {option('keep')}."
    return status, [f"'status' {listed(cases)}. {remedy}"] if cases else []


@dataclass(frozen=True)
class Visits:
    """What is known of each site. `sheet` has the schema's names.

    A site is `heard` of once it has a status or a value. It is `expected` if it should have a
    result: it is no reserve or extra site, and its panel has been begun.
    """

    sheet: pd.DataFrame
    names: list[str]
    status: Ints
    heard: Bools
    expected: Bools

    @classmethod
    def of(
        cls, sites: pd.DataFrame, names: list[str], status: Ints, worked: Iterable[Bools]
    ) -> "Visits":
        sheet = with_own_names(sites).assign(**{schema.SITE_ID: names})
        heard = np.any([~np.isin(status, (words.UNSTATED, words.UNVISITED)), *worked], axis=0)
        spare = has_role(sheet, schema.EXTRA_ROLE) | has_role(sheet, "over", SITE_USE)
        spare |= reserve_links(sheet)[0] != ""
        if {schema.N_RANDOM, schema.PANEL} <= set(sheet.columns):
            # A year's files rightly have only its own panels. The estimate says which those are.
            panel = optional_numbers(sheet, schema.PANEL)
            begun = np.unique(panel[~spare & heard & (panel > 0)])
            spare |= np.isin(panel, [0, *begun], invert=True) & bool(len(begun))
        return cls(sheet, names, status, heard, ~spare)

    @property
    def sampled(self) -> Bools:
        return (self.status == words.SAMPLED) | ((self.status == words.UNSTATED) & self.heard)

    def stood_in_for(self) -> Bools:
        """The silent sites, and their earlier reserves, whose later reserve was heard of."""
        parent, turn = reserve_links(self.sheet)
        stop = np.where(parent == "", [name.upper() for name in self.names], parent)
        turn = np.where(parent == "", 0, turn)
        first = pd.Series(np.where(self.heard, turn, np.nan)).groupby(stop).transform("min")
        return turn < first.to_numpy()

    def work_left(self) -> WorkLeft:
        is_stated = (self.status > words.UNSTATED) & (self.status != words.UNVISITED)
        status = np.where(is_stated, self.status, words.SAMPLED)
        return work_left(self.sheet, np.where(self.heard, status, words.UNSTATED))
