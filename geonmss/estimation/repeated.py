"""Several surveys of one population, made comparable, and any weighted sum of their estimates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, permutations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.contrasts import Visit, contrast_variance
from geonmss.engine.estimators.intervals import student_interval
from geonmss.engine.estimators.survey import Estimates, StratumVariance, estimate_totals
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.estimation import variances
from geonmss.estimation.analysis import Analysis, analyse, find_cautions
from geonmss.estimation.common_ground import (
    common_ground,
    pairs_alone,
    unseparated_ground,
    without_closed_strata,
)
from geonmss.estimation.revisits import Revisits, find_revisits
from geonmss.estimation.sample import Sites, SurveySample, read_sample
from geonmss.estimation.stages import TwoStages
from geonmss.estimation.tables import COLUMNS, as_columns, one_sided, statistics_table
from geonmss.estimation.units import Scale
from geonmss.estimation.variables import common_classes
from geonmss.estimation.variances import local_variance, model_free_variance
from geonmss.layers import schema
from geonmss.layers.columns import name_sites, optional_numbers, texts
from geonmss.layers.units import conversion, parse_unit
from geonmss.options.estimates import EstimateOptions
from geonmss.text_table import rounded


def in_common_units(
    names: list[str], analyses: list[Analysis], values: list[Floats]
) -> tuple[list[Floats], Scale]:
    """Each survey's values in the first unit that any of them states, and that unit's scale."""
    scales = [analysis.variable.scale for analysis in analyses]
    column = analyses[0].variable.name
    first = next((t for t, scale in enumerate(scales) if scale.mean_unit), 0)
    common, converted, notes = scales[first], list(values), []
    limits = [analysis.variable.limits for analysis in analyses]
    for t, scale in enumerate(scales):
        if scale.mean_unit in ("", common.mean_unit):
            continue
        change = conversion(parse_unit(scale.mean_unit), parse_unit(common.mean_unit))
        if change is None:
            raise GeonmssError(
                f"Column {column!r} is in {common.mean_unit} ({names[first]}) and in "
                f"{scale.mean_unit} ({names[t]}), which cannot be converted. Give both in one unit."
            )
        converted[t] = values[t] * change[0] + change[1]
        limits[t] = limits[t] * change[0] + change[1]
        if change != (1, 0):
            notes.append(f"{names[t]}: {scale.mean_unit} is converted to {common.mean_unit}.")
    converted, said = _with_common_limit(names, analyses, converted, limits)
    return converted, replace(common, notes=(*common.notes, *notes, *said))


def _with_common_limit(
    names: list[str], analyses: list[Analysis], values: list[Floats], limits: list[Floats]
) -> tuple[list[Floats], list[str]]:
    """Treat every value below the highest of the surveys' limits as that survey's non-detects.

    Otherwise a laboratory's better method would show as a change.
    """
    detected = [
        analysis.sample.measured & np.isnan(limit)
        for analysis, limit in zip(analyses, limits, strict=True)
    ]
    usual = [_usual_limit(limits[t], y[detected[t], 0]) for t, y in enumerate(values)]
    highest, common = int(np.argmax(usual)), max(usual)
    lower = [
        (detected[t] & (y[:, 0] < common)) | (limits[t] < common * (1 - 1e-9))
        for t, y in enumerate(values)
    ]
    if not np.isfinite(common) or not any(
        own.any() and limit < common * (1 - 1e-9) for own, limit in zip(lower, usual, strict=True)
    ):
        return values, []
    counts_as = values[highest][limits[highest] == common, 0][0]
    column = analyses[0].variable.name
    note = (
        f"The surveys' detection limits for {column!r} differ. To compare them, every "
        f"value below the highest, {common:g} ({names[highest]}), counts as {counts_as:g} in all."
    )
    alike = [np.where(own[:, None], counts_as, y) for own, y in zip(lower, values, strict=True)]
    return alike, [note]


def _usual_limit(limits: Floats, detected: Floats) -> float:
    """A survey's own limit, or -inf. That of one diluted sample lies above many detected values."""
    stated = np.sort(limits[~np.isnan(limits)])
    if not len(stated):
        return -np.inf
    middle = float(stated[(len(stated) - 1) // 2])
    return middle if (detected < middle).sum() <= len(stated) else -np.inf


# With this share of the sites revisited, the error is that of their own changes.
_PAIRED = 0.9
# A change rests on a few sites if at most this many, and this share of all, carry its variance.
_FEW_SITES, _FEW_SHARE = 6, 1 / 8


def change_cautions(
    analyses: list[Analysis], place: list[Ints], values: list[Floats] | None
) -> list[str]:
    """Reasons to distrust a change. `values` has each survey's numbers, or is None for classes."""
    column, by = analyses[0].variable.name, analyses[0].options.by
    random = [own.sample.measured & ~own.sample.certain for own in analyses]
    _, first, last = np.intersect1d(place[0], place[-1], return_indices=True)
    both = random[0][first] & random[-1][last]
    first, last = first[both], last[both]
    is_paired = len(first) >= _PAIRED * max(random[0].sum(), random[-1].sum(), 1)
    notes = []
    for t, analysis in enumerate(analyses):
        notes += find_cautions(analysis, None if is_paired or not values else values[t])
    # The limits of a change in presence already allow for a site that was missed.
    is_bulked = any(own.composites is not None for own in analyses)
    if (
        is_bulked
        or not is_paired
        or values is None
        or all(np.isin(y, (0, 1)).all() for y in values)
    ):
        return list(dict.fromkeys(notes))
    change, weight = values[-1][last] - values[0][first], analyses[0].sample.weight[first]
    rounding = 1e-9 * np.abs(values[0][first]).max()
    group, names = analyses[0].groups
    few = [
        repr(name)
        for number, name in enumerate(names)
        if (own := group[first] == number).any()
        and _rests_on_few(change[own], weight[own], rounding)
    ]
    if few:
        where = "" if by is None else f" where {by!r} is {listed(few)}"
        notes.append(
            f"The estimates of the change in {column!r}{where} rest on a few sites that changed "
            "much, or on sites that all changed alike. A sample can miss a change that few units "
            "make, so the intervals may be too narrow."
        )
    return list(dict.fromkeys(notes))


def _rests_on_few(change: Floats, weight: Floats, rounding: float) -> bool:
    if np.ptp(change) <= rounding:
        return True
    squares = (weight * (change - np.median(change))) ** 2
    carrying = squares.sum() ** 2 / max((squares**2).sum(), 1e-300)
    return bool(carrying <= min(_FEW_SITES, max(_FEW_SHARE * len(change), 2)))


def share_areas(analyses: Sequence[Analysis]) -> bool:
    """Whether every survey has two stages, and some area is in more than one of them."""
    stages = [analysis.stages for analysis in analyses if analysis.stages is not None]
    if len(stages) < len(analyses):
        return False
    return bool(np.bincount(np.concatenate(_places(stages))).max() > 1)


def staged_contrast_variance(
    analyses: Sequence[Analysis], terms: Sequence[Floats], inside: Sequence[Bools]
) -> tuple[Floats, Floats, Floats]:
    """As `contrast_variance`, with the areas as the places that may be revisited."""
    stages = [analysis.stages for analysis in analyses if analysis.stages is not None]
    places = _places(stages)
    visits = [_visit(t, len(stages), own, places[t]) for t, own in enumerate(stages)]
    between, freedom, skew = contrast_variance(
        visits,
        [own.summed(z) for own, z in zip(stages, terms, strict=True)],
        [own.holding(among) for own, among in zip(stages, inside, strict=True)],
    )
    # These estimators have no finite population correction, so only certain areas add a part.
    added = [own.areas.certain @ own.within(z) for own, z in zip(stages, terms, strict=True)]
    sites = min(own.random_units(among) for own, among in zip(stages, inside, strict=True))
    within = np.sum(added, axis=0)
    spread = between**2 / freedom + within**2 / max(sites - 1, 1)
    return between + within, _freedom(between + within, spread), skew


def _visit(survey: int, count: int, stages: TwoStages, place: Ints) -> Visit:
    areas = stages.areas
    if stages.is_spread:
        local = local_variance("nearest", areas.xy, stages.first.work.prob)
    else:
        local = _with_replacement
    family = areas.stratum * count + survey
    return Visit(areas, place, family, partial(estimate_totals, areas, variance=local), local)


def _with_replacement(rows: Ints, z: Floats) -> Floats:
    return np.asarray(len(rows) * z.var(axis=0, ddof=1))


def _places(stages: Sequence[TwoStages]) -> list[Ints]:
    """A number for each area. One that geonmss drew is known by its name and its unit."""
    keys = []
    for own in stages:
        sheet = own.first.work.sheet
        names = texts(sheet[schema.SITE_ID])
        if schema.UNIT_ID in sheet.columns:
            names += [f" {unit:.0f}" for unit in optional_numbers(sheet, schema.UNIT_ID)]
        keys.append(names)
    numbers = pd.factorize(pd.concat(keys))[0]
    return np.split(numbers, np.cumsum([len(own) for own in keys])[:-1])


def _freedom(variance: Floats, spread: Floats) -> Floats:
    return np.maximum(np.divide(variance**2, spread, out=np.ones_like(spread), where=spread > 0), 1)


Design: TypeAlias = Sites | None
_MOST_GROUPS = 50


@dataclass(frozen=True)
class Repeated:
    """The lists have an entry per survey. `values` have the same columns in each.

    Only the sites on `common` ground count.
    """

    names: list[str]
    analyses: list[Analysis]
    visits: list[Visit]
    values: list[Floats]
    kinds: pd.Index | None
    notes: list[str]
    scale: Scale
    cautions: list[str]
    common: list[Bools]

    def table(self, rows_of: Callable[[list[Bools]], Floats]) -> pd.DataFrame:
        """`estimate`'s table. `rows_of` gives a group's rows for every total, then every mean."""
        if self.kinds is None:
            index = pd.Index(["total", "mean"], name="statistic")
        else:
            names = [self.kinds.name, "statistic"]
            index = pd.MultiIndex.from_product([self.kinds, ["total", "share"]], names=names)

        def part(inside: list[Bools]) -> pd.DataFrame:
            rows = np.hstack(np.split(rows_of(inside), 2))
            return pd.DataFrame(rows.reshape(len(index), -1), index, COLUMNS)

        if (by := self.analyses[0].options.by) is None:
            pairs = zip(self.analyses, self.common, strict=True)
            table = part([analysis.sample.measured & own for analysis, own in pairs])
        else:
            groups, inside = self._groups(by)
            table = pd.concat(list(map(part, inside)), keys=groups, names=[by])
        return self._finish(self.scale.converted(table))

    def differences(self, coefficients: Floats) -> pd.DataFrame:
        """For each pair of groups, the first's combination of means minus the second's."""
        if (by := self.analyses[0].options.by) is None:
            raise GeonmssError(f"Name the column of the groups to compare, with {option('by')}.")
        groups, inside = self._groups(by)
        if not 2 <= len(groups) <= _MOST_GROUPS:
            raise GeonmssError(
                f"Column {by!r} has {len(groups):,} group(s) among the sampled sites. Differences "
                f"need from 2 to {_MOST_GROUPS}: name another column, or merge its groups."
            )
        pairs, count = list(combinations(range(len(groups)), 2)), self.values[0].shape[1]
        rows = [self.combination(coefficients, inside[a], inside[b])[count:] for a, b in pairs]
        keys, names = [(groups[a], groups[b]) for a, b in pairs], ["group", "other"]
        if self.kinds is not None:
            keys = [(*key, kind) for key in keys for kind in self.kinds]
            names.append(str(self.kinds.name))
        index = pd.MultiIndex.from_tuples(keys, names=names)
        table = self._finish(pd.DataFrame(np.vstack(rows), index, COLUMNS))
        table.attrs |= self.scale.facts(difference=self.scale.mean_unit)
        return table

    def _groups(self, by: str) -> tuple[pd.Index, list[list[Bools]]]:
        """The groups on common ground, and each one's sites in every survey."""
        found = []
        for name, analysis in zip(self.names, self.analyses, strict=True):
            with _naming(name):
                found.append(analysis.groups)
        codes, groups = _in_common([names for _, names in found])
        group = [np.append(code, -1)[own] for code, (own, _) in zip(codes, found, strict=True)]
        group = [np.where(common, own, -1) for common, own in zip(self.common, group, strict=True)]
        present = [k for k in range(len(groups)) if any(k in own for own in group)]
        if gone := [repr(groups.tolist()[k]) for k in present if any(k not in g for g in group)]:
            warn(
                f"Some surveys have no site whose {by!r} is {listed(gone)}, so its total counts "
                "as 0 there, and its means and shares cannot be compared."
            )
        return groups[present], [[own == k for own in group] for k in present]

    def each(self, inside: list[Bools]) -> Floats:
        """A row per survey: its totals, then its means."""
        totals = np.array([w @ y for w, y in zip(self._weights(inside), self.values, strict=True)])
        return np.hstack([totals, totals / self._sizes(inside)[:, None]])

    def combination(
        self, coefficients: Floats, inside: list[Bools], minus: list[Bools] | None = None
    ) -> Floats:
        """The rows for the sum of the surveys' estimates, each times its coefficient.

        The same sum for the sites of another group, `minus`, is subtracted.
        """
        count, confidence = self.values[0].shape[1], self.analyses[0].confidence
        value, terms, missed = self._linearised(coefficients, inside)
        groups, most = [inside], coefficients.clip(0).sum()
        if minus is not None:
            other, their_terms, their_missed = self._linearised(-coefficients, minus)
            # As in Welch's test, a small group with most of the variance widens the interval.
            apart = [self._error(terms, inside), self._error(their_terms, minus)]
            value, missed, most = value + other, missed + their_missed, 2 * most
            terms = [a + b for a, b in zip(terms, their_terms, strict=True)]
            groups, inside = [inside, minus], [a | b for a, b in zip(inside, minus, strict=True)]
        found = self._error(terms, inside)
        variance, freedom, skew = found.variance.copy(), found.freedom, found.skew
        if minus is not None:
            spread = np.sum([own.variance**2 / own.freedom for own in apart], axis=0)
            freedom = np.fmin(freedom, _freedom(apart[0].variance + apart[1].variance, spread))
        random = [own & ~v.sample.certain for own, v in zip(inside, self.visits, strict=True)]
        # A lone site equals its own mean, which says nothing about the error.
        for group in groups:
            if any(own.sum() == (own & r).sum() == 1 for own, r in zip(group, random, strict=True)):
                variance[count:] = np.nan
        value = value + found.value
        variance[np.isnan(value)] = np.nan
        rows = student_interval(Estimates(value, variance, freedom, skew), confidence)
        if all(np.isin(y, (0, 1)).all() for y in self.values):
            # Few sites change class, and often none: allow for one that each survey just missed.
            missed, sites = np.repeat(missed, count), max(int(own.sum()) for own in random)
            spread = variance**2 / freedom + missed**2 / max(sites - 1, 1)
            freedom = np.clip((variance + missed) ** 2 / np.maximum(spread, 1e-300), 1, None)
            wider = Estimates(value, variance + missed, freedom)
            rows[:, 2:] = student_interval(wider, confidence)[:, 2:]
            rows[count:, 2:] = rows[count:, 2:].clip(-most, most)
        return rows

    def _linearised(
        self, coefficients: Floats, inside: list[Bools]
    ) -> tuple[Floats, list[Floats], Floats]:
        """The sums, each site's term in their errors, and the variance that a missed site adds."""
        each, sizes, count = self.each(inside), self._sizes(inside), self.values[0].shape[1]
        terms, missed = [], np.zeros(2)
        for t, (weight, y) in enumerate(zip(self._weights(inside), self.values, strict=True)):
            residuals = np.nan_to_num((y - each[t, count:]) / sizes[t])
            terms.append(coefficients[t] * weight[:, None] * np.hstack([y, residuals]))
            among = inside[t] if inside[t].any() else self.visits[t].sample.measured
            typical = self.analyses[t].draws(among).typical_weight
            missed += (coefficients[t] * typical / np.array([1, sizes[t]])) ** 2
        return coefficients @ each, terms, missed

    def _error(self, terms: list[Floats], inside: list[Bools]) -> Estimates:
        """The variance of the sum of the terms. Its `value` is what covariates add to that sum."""
        analyses, zero = self.analyses, np.zeros(terms[0].shape[1])
        if share_areas(analyses):
            return Estimates(zero, *staged_contrast_variance(analyses, terms, inside))
        if any(own.regression or own.balance or own.composites for own in analyses):
            places = [visit.place for visit in self.visits]
            if (base := _one_sample(analyses, places, self.common)) is not None:
                summed, among = np.zeros_like(terms[base]), inside[base].copy()
                for place, z, own in zip(places, terms, inside, strict=True):
                    rows = pd.Index(places[base]).get_indexer(place[own])
                    summed[rows] += z[own]
                    among[rows] = True
                return _independent([analyses[base]], [summed], [among])
        elif not any(own.stages for own in analyses):
            return Estimates(zero, *contrast_variance(self.visits, terms, inside))
        return _independent(analyses, terms, inside)

    def ground_apart(self) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """For each survey, its own estimates for the ground that another lacks, and their notes."""
        tables, notes = {}, []
        for name, analysis, y, common in zip(
            self.names, self.analyses, self.values, self.common, strict=True
        ):
            sample, level = analysis.sample, analysis.options.confidence
            if not sample.weight[(inside := sample.measured & ~common)].any():
                continue
            plain = replace(analysis, regression=None)
            rows = (student_interval(own(y, inside), level) for own in (plain.totals, plain.means))
            tables[name] = table = self.scale.converted(statistics_table(self.kinds, *rows))
            share = sample.weight[inside].sum() / sample.weight[sample.measured].sum()
            notes.append(
                f"{name}: {share:.1%} of the target, with {name_sites(analysis.work.sheet, inside)}"
                ", is not in every survey. The change is for the ground that they share."
            )
            if self.kinds is None:
                statistic = table.index[0]
                value, _, lower, upper = rounded(table.iloc[0].tolist())
                unit = self.scale.total_unit if statistic == "total" else self.scale.mean_unit
                notes[-1] += (
                    f" That other ground had a {statistic} of {f'{value} {unit}'.strip()} "
                    f"({100 * level:g}% interval {lower} to {upper})."
                )
        return tables, notes

    def _weights(self, inside: list[Bools]) -> list[Floats]:
        return [visit.sample.weight * own for visit, own in zip(self.visits, inside, strict=True)]

    def _sizes(self, inside: list[Bools]) -> Floats:
        return np.array([weight.sum() or np.nan for weight in self._weights(inside)])

    def _finish(self, table: pd.DataFrame) -> pd.DataFrame:
        (apart, said), options = self.ground_apart(), self.analyses[0].options
        known = table[table["estimate"].notna()]
        own = {
            name: analysis.finish(known if analysis is self.analyses[0] else pd.DataFrame()).attrs
            for name, analysis in zip(self.names, self.analyses, strict=True)
        }
        for caution in self.cautions:
            warn(caution)
        cautions = dict.fromkeys(one for attrs in own.values() for one in attrs["cautions"])
        notes = dict.fromkeys(
            note if all(note in attrs["notes"] for attrs in own.values()) else f"{name}: {note}"
            for name in own
            for note in own[name]["notes"]
        )
        table.attrs = {
            "variance": " and ".join(dict.fromkeys(attrs["variance"] for attrs in own.values())),
            "notes": [*notes, *self.scale.notes, *self.cautions, *said, *self.notes],
            "cautions": [*cautions, *self.cautions],
            "confidence": options.confidence,
            "alternative": options.alternative,
            "not_shared": {
                name: part.reset_index().to_dict("records") for name, part in apart.items()
            },
            "summary": "\n".join(f"{name}: {own[name]['summary']}" for name in own),
            **self.scale.facts(total=self.scale.total_unit, mean=self.scale.mean_unit),
        }
        return one_sided(table)


def _independent(
    analyses: Sequence[Analysis], terms: Sequence[Floats], inside: Sequence[Bools]
) -> Estimates:
    """As `Repeated._error`, where each survey's own estimator finds its part."""
    parts = [
        analysis.totals(own / np.maximum(analysis.sample.weight, 1e-300)[:, None], among)
        for analysis, own, among in zip(analyses, terms, inside, strict=True)
    ]
    moved = np.sum([p.value - z.sum(axis=0) for p, z in zip(parts, terms, strict=True)], axis=0)
    variance = np.sum([part.variance for part in parts], axis=0)
    spread = np.sum([part.variance**2 / part.freedom for part in parts], axis=0)
    third = np.sum([part.skew * np.abs(part.variance) ** 1.5 for part in parts], axis=0)
    skew = third / np.maximum(np.abs(variance) ** 1.5, 1e-300)
    moved *= any(analysis.regression for analysis in analyses)  # Otherwise it is rounding.
    return Estimates(moved, variance, _freedom(variance, spread), skew)


def _one_sample(
    analyses: Sequence[Analysis], places: Sequence[Ints], common: Sequence[Bools]
) -> int | None:
    """If every survey has the same random sites, bulked alike, one whose estimator serves all."""
    base = next((t for t, own in enumerate(analyses) if own.composites is not None), 0)
    first = analyses[base]
    for own, place, shared in zip(analyses, places, common, strict=True):
        rows = pd.Index(places[base]).get_indexer(place[shared])
        if (rows < 0).any() or not np.isin(np.flatnonzero(common[base]), rows).all():
            return None
        if (own.sample.certain[shared] != first.sample.certain[rows]).any():
            return None
        if own.composites is not None and first.composites is not None:
            pairs = set(
                zip(own.composites.number[shared], first.composites.number[rows], strict=True)
            )
            if len(pairs) > own.composites.count(shared):
                return None
    return base


def each_repeated(
    surveys: Mapping[str, Sites],
    designs: Sequence[Design],
    column: Any,
    match: str | None,
    options: EstimateOptions,
    table_of: Callable[[Repeated], pd.DataFrame],
) -> list[pd.DataFrame]:
    """A table for each column, from one reading. `surveys` have the names that messages give."""
    samples, columns = {}, as_columns(column)
    for (name, sites), design in zip(surveys.items(), designs, strict=True):
        with _naming(name):
            samples[name] = read_sample(sites, columns, replace(options, design=design), [match])
    return [table_of(paired_surveys(samples, own, match)) for own in columns]


def paired_surveys(surveys: Mapping[str, SurveySample], column: Any, match: str | None) -> Repeated:
    """Weight each survey, and pair their sites."""
    analyses, closed = [], []
    for name, given in surveys.items():
        with _naming(name):
            survey, said = without_closed_strata(given)
            closed += [f"{name}: {note}" for note in said]
            analyses.append(analyse(survey, column))
            analyses[-1].require_sites("A change")
    revisits = find_revisits([a.survey for a in analyses], [a.work for a in analyses], match)
    analyses, revisits, notes = pairs_alone(analyses, revisits)
    common = common_ground(analyses, revisits)
    if not all((own.sample.measured & on).any() for own, on in zip(analyses, common, strict=True)):
        raise GeonmssError(
            "The surveys have no target ground in common, so there is no change. Check that they "
            "are of the same place."
        )
    values = [analysis.variable.values for analysis in analyses]
    kinds = [own.variable.classes for own in analyses if own.variable.classes is not None]
    classes, scale = None, analyses[0].variable.scale
    if kinds:
        if len(kinds) < len(values):
            raise GeonmssError(
                f"Column {column!r} holds numbers in one survey and categories such as "
                f"{kinds[0][0]!r} in another. Give {option('categories', True)} if they are codes."
            )
        codes, classes = _in_common(kinds)
        values = [y @ np.eye(len(classes))[code] for y, code in zip(values, codes, strict=True)]
    else:
        values, scale = in_common_units(list(surveys), analyses, values)
    is_one_sample = _one_sample(analyses, revisits.place, common) is not None
    visits, cautions = [], unseparated_ground(analyses, revisits, common)
    for t, analysis in enumerate(analyses):
        name, local = _variance_of_parts(analysis)
        is_linked = share_areas(analyses) or _is_linked(t, analyses, revisits)
        if is_linked and not is_one_sample:
            if analysis.regression is not None:
                raise GeonmssError(
                    f"{option('covariates')} serve a change only if all of the sites were "
                    "revisited, or none. Leave them out."
                )
            if analysis.composites is not None:
                notes.append(_BULKED_ANEW)
            analyses[t] = analysis = _without_balance(analysis)
        if analysis.composites is not None and analysis.composites.are_split_by(common[t]):
            cautions.append(
                "Some composites mix the shared ground with ground that another survey lacks. "
                "Their values serve for both, which biases the change if the two differ."
            )
        if analysis.variance == "calibrated" and is_linked:
            note = f"Revisits and panels use the {name} variance, which covers their change better."
            estimator = analysis.work.with_unseen(local)
            # The note on covariates or on balance is the last, and still holds.
            kept = (note, *analysis.notes[-1:] * bool(analysis.regression or analysis.balance))
            analysis = replace(analysis, estimator=estimator, variance=name, notes=kept, shift=None)
            analyses[t] = analysis
        sample = replace(analysis.sample, xy=revisits.xy[t])
        visits.append(Visit(sample, revisits.place[t], revisits.family[t], analysis.totals, local))
    _refuse_absent_rows(list(surveys), analyses, revisits, common)
    if all(on[own.sample.measured].all() for own, on in zip(visits, common, strict=True)):
        _warn_if_unlike(list(surveys), [visit.sample.weight for visit in visits])
    numbers = None if kinds else [y[:, 0] for y in values]
    cautions = [*dict.fromkeys(cautions), *change_cautions(analyses, revisits.place, numbers)]
    notes = [*closed, *dict.fromkeys(notes), revisits.note]
    return Repeated(
        list(surveys), analyses, visits, values, classes, notes, scale, cautions, common
    )


_BULKED_ANEW = "The composites differ between the surveys, so the revisits get no credit."


def _without_balance(analysis: Analysis) -> Analysis:
    """A part of a balanced sample is not balanced. The note on the credit is the last."""
    if analysis.balance is None:
        return analysis
    return replace(analysis, balance=None, notes=analysis.notes[:-1])


def _variance_of_parts(analysis: Analysis) -> tuple[str, StratumVariance]:
    """An estimator that serves for some of a stratum's sites, such as those that were revisited."""
    name, work = analysis.variance, analysis.work
    if name in ("hajek", "stratified_random"):
        return name, variances.random_variance(name, work)
    if name == analysis.options.variance and name in ("nearest", "local_mean"):
        return name, variances.local_variance(name, work.sample.xy, work.prob)
    return model_free_variance(work)


def _is_linked(survey: int, analyses: list[Analysis], revisits: Revisits) -> bool:
    """Whether another survey has some of this one's random sites, or is part of the same sample."""
    random = [~analysis.sample.certain for analysis in analyses]
    return any(
        np.isin(numbers[survey][random[survey]], numbers[other][random[other]]).any()
        for numbers in (revisits.place, revisits.family)
        for other in range(len(analyses))
        if other != survey
    )


@contextmanager
def _naming(survey: str) -> Iterator[None]:
    try:
        yield
    except GeonmssError as error:
        raise GeonmssError(f"{survey}: {error}") from None


def _in_common(names: list[pd.Index]) -> tuple[list[Ints], pd.Index]:
    """Each survey's categories as places in one list."""
    longest = max(names, key=len)
    if all(own.isin(longest).all() for own in names):
        return [longest.get_indexer(own) for own in names], longest
    codes, classes = common_classes([own.to_series() for own in names])
    folded = pd.Series([str(name).casefold() for name in classes], dtype=object)
    if (alike := folded.duplicated(keep=False).to_numpy()).any():
        spellings = listed([repr(name) for name in classes[alike]])
        warn(f"Column {longest.name!r} has {spellings}, which count as different values.")
    return codes, classes.rename(longest.name)


def _refuse_absent_rows(
    names: list[str], analyses: list[Analysis], revisits: Revisits, common: list[Bools]
) -> None:
    """A survey that is a part of another, with the same weights, has lost rows and not ground."""
    for (t, part), (u, whole) in permutations(enumerate(analyses), 2):
        row = pd.Index(revisits.place[u]).get_indexer(revisits.place[t])
        lacking = common[u] & ~np.isin(revisits.place[u], revisits.place[t])
        is_part = lacking.any() and (row >= 0).all()
        if is_part and np.allclose(part.sample.weight, whole.sample.weight[row]):
            absent = name_sites(whole.work.sheet, lacking)
            raise GeonmssError(
                f"{names[t]}: There is no row for {absent}, which would count as a change. Keep "
                "every row, with the status inaccessible or non-target where nothing was measured."
            )


def _warn_if_unlike(names: list[str], weights: list[Floats]) -> None:
    sizes = np.array([weight.sum() for weight in weights])
    small, large = int(sizes.argmin()), int(sizes.argmax())
    error = np.sqrt(sum(len(weights[t]) * weights[t].var() for t in (small, large)))
    if sizes[large] - sizes[small] > 0.05 * sizes[large] + 2 * error:
        warn(
            f"The surveys' weights add up to {sizes[small]:,.0f} ({names[small]}) and "
            f"{sizes[large]:,.0f} ({names[large]}). If they cover different frames, or rows are "
            "missing, that is part of the estimated change."
        )
