"""A report's sections on what came back: the sites' fates, and the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import analyse
from geonmss.core.estimation.distribution import distribution_table
from geonmss.core.estimation.estimate import estimate_table
from geonmss.core.field.measurements import RETURNED, holds_numbers
from geonmss.core.layers import schema
from geonmss.core.layers.cells import blank, has_role, texts
from geonmss.core.layers.symbols import BOOKKEEPING, SYMBOLS
from geonmss.core.reader import status as words
from geonmss.engine.variance_table import VARIANCES
from geonmss.errors import GeonmssError, option, warn
from geonmss.estimate_options import (
    EstimateOptions,
)
from geonmss.flag_values import column_names
from geonmss.text_table import rounded
from geonmss.viz.distribution import plot_distribution
from geonmss.viz.plots_report import plot_intervals
from geonmss.viz.report_page import Html, bullets, element, paragraph, picture, table
from geonmss.workflows.analysis.estimates import NUMBERS
from geonmss.workflows.report import facts
from geonmss.workflows.survey.survey import Survey

_NOT_MEASURED = (*BOOKKEEPING, *schema.ORDER_COLUMNS, schema.VISIT, schema.N_SITES, schema.N_RANDOM)
_POSITIONS = ("x", "y", "crs", "longitude", "latitude", "easting", "northing")
_PERCENTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_MOST_CATEGORIES, _MOST_PLOTTED, _MOST_CURVES = 12, 30, 9


@dataclass(frozen=True, kw_only=True)
class Questions:
    """What to estimate, and how. `write_report` describes each field."""

    columns: Sequence[str] = ()
    options: EstimateOptions = EstimateOptions()


@dataclass(frozen=True)
class Answer:
    """A column's estimates, and its distribution if it holds numbers."""

    column: str
    by: str | None
    table: pd.DataFrame
    distribution: pd.DataFrame | None


def answers(sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, asked: Questions) -> list[Answer]:
    """Estimate the columns that were named, or else every measurement that came back."""
    found = []
    for column in dict.fromkeys(asked.columns or _measurements(sites, design, asked)):
        try:
            groupings = dict.fromkeys([None, asked.options.by])
            found += [_answer(sites, design, column, by, asked) for by in groupings]
        except GeonmssError as error:
            if asked.columns:
                raise
            warn(f"The report has no estimate of {column!r}. {error}")
    return found


def _measurements(sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, asked: Questions) -> list[str]:
    """The columns from the field, less those of dates, positions and free text."""
    others = {*sites.attrs.get(RETURNED, {}).get("survey", design.columns), *_NOT_MEASURED}
    others |= {words.status_column(sites, asked.options.status), asked.options.by, schema.LEGACY_ID}
    chosen = []
    for name in sites.columns:
        is_aside = str(name).endswith("_orig") or str(name).lower() in _POSITIONS
        if name in others or is_aside or sites[name].dtype.kind in "mM":
            continue
        filled = sites[name][~blank(sites[name], categories=True)]
        if len(filled) and (
            holds_numbers(filled) or filled.nunique() <= min(_MOST_CATEGORIES, len(filled) / 2)
        ):
            chosen.append(name)
    if not chosen:
        warn(f"No returned column looks like a measurement. Name one with {option('columns')}.")
    return chosen


def _answer(
    sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, column: str, by: str | None, asked: Questions
) -> Answer:
    analysis = analyse(sites, column, replace(asked.options, by=by, design=design))
    found = estimate_table(analysis)
    if "mean" not in found.index.get_level_values(-1):
        return Answer(column, by, found, None)
    percentiles = _PERCENTILES if by is None else 0.5
    curve = distribution_table(analysis, percentiles, "all")
    return Answer(column, by, found, curve)


def fieldwork_section(
    sites: gpd.GeoDataFrame, status: np.ndarray, found: list[Answer]
) -> list[Html]:
    """How many sites of each role met each fate, and which gave no measurement."""
    fates = [words.SAMPLED, words.NON_TARGET, words.INACCESSIBLE, words.UNVISITED, words.UNSTATED]
    fates = [fate for fate in fates if (status == fate).any()]
    rows = [
        [symbol.name, *(f"{(chosen & (status == fate)).sum():,}" for fate in fates)]
        for role, symbol in SYMBOLS.items()
        if (chosen := has_role(sites, role)).any()
    ]
    header = ["", *(words.STATUS_NAMES[fate].capitalize() or "No status" for fate in fates)]
    names = texts(sites[schema.SITE_ID])
    stand_ins = (status == words.SAMPLED) & has_role(sites, schema.RESERVE_ROLE)
    lists = {
        "Non-target": status == words.NON_TARGET,
        "Inaccessible": status == words.INACCESSIBLE,
        "Reserves that were sampled": stand_ins,
    }
    listed = [f"{k}: {', '.join(sorted(names[mask]))}" for k, mask in lists.items() if mask.any()]
    has_statuses = fates != [words.UNSTATED]
    return [
        element("h2", "What happened at the sites"),
        paragraph(
            "No site has a status, so each with a value counts as sampled." * (not has_statuses),
            found[0].table.attrs["summary"] if found else "",
        ),
        *[table([header, *rows])] * has_statuses,
        *[bullets(listed)] * bool(listed),
    ]


def estimates_section(survey: Survey, found: list[Answer], asked: Questions) -> list[Html]:
    if not found:
        return []
    level, unit = f"{100 * asked.options.confidence:g}%", ""
    if schema.UNIT_SIZE in survey.design.columns:
        per = facts.size_unit(survey) or "m² or per m"
        unit = f"Totals are over the {facts.size_word(survey)}, with numbers read as per {per}."
    parts = [element("h2", "Estimates")]
    parts.append(paragraph(f"Lower and upper bound a {level} confidence interval.", unit))
    for answer in found:
        heading = f"{answer.column}" + f" by {answer.by}" * (answer.by is not None)
        parts += [element("h3", heading), _table(answer), *_pictures(answer, heading, level)]
    tables = [t for a in found for t in (a.table, a.distribution) if t is not None]
    if notes := dict.fromkeys(note for t in tables for note in t.attrs["notes"]):
        parts += [element("h3", "Notes on the estimates"), bullets(notes)]
    return parts


def _table(answer: Answer) -> Html:
    by = answer.by
    rows = answer.table.set_axis(pd.MultiIndex.from_frame(answer.table.index.to_frame()))
    lines = [(list(key), numbers) for key, numbers in zip(rows.index, rows.values, strict=True)]
    if (curve := answer.distribution) is not None:
        for (*group, statistic, at), numbers in zip(curve.index, curve.values, strict=True):
            if statistic == "percentile":
                name = "median" if at == 0.5 else f"{100 * at:g}th percentile"
                lines.append(([*group, name], numbers))
    if by is not None:
        groups = [str(key[0]) for key, _ in lines]
        lines.sort(key=lambda line: groups.index(str(line[0][0])))
    header = [*[by] * (by is not None), *["Category"] * (curve is None), "Statistic"]
    body = [[*key, *rounded(numbers[: len(NUMBERS)].tolist())] for key, numbers in lines]
    return table([[*header, "Estimate", "Standard error", "Lower", "Upper"], *body], len(header))


def _pictures(answer: Answer, name: str, level: str) -> list[Html]:
    is_share = answer.distribution is None
    rows = answer.table[answer.table.index.get_level_values(-1).isin(["mean", "share"])]
    pictures = []
    if (is_share or answer.by is not None) and len(rows) <= _MOST_PLOTTED:
        labels = [": ".join(map(str, key[:-1])) for key in rows.index]
        what = f"{'Shares' if is_share else 'Mean'} of {name}"
        draw = partial(plot_intervals, labels, rows, what, is_share)
        pictures.append(picture(draw, f"{what}, with {level} intervals."))
    if answer.distribution is not None and len(rows) <= _MOST_CURVES:
        caption = f"The estimated distribution of {name}."
        pictures.append(picture(partial(plot_distribution, answer.distribution), caption))
    return pictures


def estimation_sentences(
    sites: pd.DataFrame, status: np.ndarray, found: list[Answer], asked: Questions
) -> list[str]:
    """The methods paragraph on the estimates."""
    if not found:
        return []
    said = ["Totals are Horvitz-Thompson estimates (Horvitz and Thompson, 1952)"]
    if asked.options.has_covariates:
        covariates = column_names(asked.options.covariates, sites.columns)
        said[0] += f", adjusted by regression on {facts.named(covariates)}"
    said[0] += ", and means and shares are ratios of weighted totals."
    if (status == words.INACCESSIBLE).any():
        rest = f"the other sites{' of its stratum' * (schema.STRATUM in sites.columns)}"
        how = f"made up for by weighting up {rest}"
        if has_role(sites, schema.RESERVE_ROLE).any():
            how = f"replaced by its first reserve that was reached, or else {how}"
        said.append(f"An inaccessible site was {how}, which assumes that it is like them.")
    if (status == words.NON_TARGET).any():
        said.append("Non-target sites were not replaced, and estimates are of the target alone.")
    by_variance: dict[str, list[str]] = {}
    for answer in found:
        if answer.by is None:
            by_variance.setdefault(answer.table.attrs["variance"], []).append(answer.column)
    for name, columns in by_variance.items():
        which = f" of {facts.named(columns)}" * (len(by_variance) > 1)
        said.append(f"Variances{which} come from {VARIANCES[name].description}.")
    if any(answer.table.attrs["notes"] for answer in found):
        said.append("The notes on the estimates give each further adjustment and assumption.")
    return said
