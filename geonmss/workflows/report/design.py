"""A report's sections on the survey as it was drawn: map, frame, strata, spread and command."""

from functools import partial
from math import isnan
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.evaluation.matched_sample import matched_sample
from geonmss.core.frames.removal import quantity
from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, texts
from geonmss.core.layers.symbols import SYMBOLS
from geonmss.engine.indices.scorer import Scorer
from geonmss.viz.plots_report import plot_survey
from geonmss.viz.report_page import Html, element, paragraph, picture, table
from geonmss.workflows.report import facts
from geonmss.workflows.report.methods import frame_words
from geonmss.workflows.survey.survey import Survey

_INDICES = {
    "voronoi": ("Voronoi", "0 if every site stands for an equal share"),
    "local_balance": ("Local balance", "0 if sites are also central in their shares"),
    "moran": ("Moran", "Above 0 if sites are clumped"),
}
_CITED = {
    "voronoi": "the Voronoi index (Stevens and Olsen, 2004)",
    "local_balance": "local balance (Prentius and Grafström, 2024)",
    "moran": "Moran's index (Tillé, Dickson, Espa and Giuliani, 2018)",
}
_MOST_MORAN_UNITS, _LEAST_RANDOM_SAMPLES = 100_000, 5


def map_section(survey: Survey, failed: gpd.GeoDataFrame | None) -> list[Html]:
    roles = facts.role_counts(survey.sites)
    counts = [
        facts.counted(count, SYMBOLS[role].name.lower().removesuffix("s"))
        for role, count in roles.items()
        if count
    ]
    layers = (survey.sites, survey.design, survey.boundary, survey.lines, survey.excluded)
    return [picture(partial(plot_survey, *layers, failed), f"Map of {facts.joined(counts)}.")]


def frame_section(survey: Survey) -> list[Html]:
    record, crs = survey.record, survey.design.crs
    source = f", from {record['input']['name'].strip('<>')}" if "input" in record else ""
    place = "It has no CRS, so its coordinates were taken as metres."
    if crs is not None:
        code = crs.to_authority()
        place = f"Its CRS is {crs.name}{f' ({code[0]}:{code[1]})' if code else ''}."
    parts = [element("h2", "Frame")]
    opening = f"The frame is {frame_words(survey)}{source}. {place}"
    if not facts.is_recorded(survey):
        return [*parts, paragraph(opening, "The file does not say what was excluded beforehand.")]
    if not (removed := record.get("removed")):
        return [*parts, paragraph(opening, "Nothing in the source was excluded from it.")]
    rows = [
        [row["reason"], quantity(row["amount"], row["unit"]), f"{row['share']:.1%}"]
        for row in removed
    ]
    return [
        *parts,
        paragraph(opening, "These parts were excluded, and no estimate covers them."),
        table([["Excluded", "Amount", "Share of the source"], *rows]),
    ]


def strata_section(survey: Survey) -> list[Html]:
    design, sites = survey.design, survey.sites
    if schema.STRATUM not in design.columns:
        return []
    stratum, names = pd.factorize(design[schema.STRATUM], sort=True)
    site_stratum = pd.Index(texts(names.to_series())).get_indexer_for(texts(sites[schema.STRATUM]))

    def sums(group: np.ndarray, amount: Any) -> np.ndarray:
        amounts = np.nan_to_num(np.broadcast_to(amount, len(group)).astype(float))
        return np.bincount(group + 1, amounts, len(names) + 1)[1:]

    units = sums(stratum, 1 / design.get(schema.STAGE_PROB, 1.0))
    size = sums(stratum, design[schema.UNIT_SIZE]) if schema.UNIT_SIZE in design.columns else units
    columns = {"Stratum": texts(names.to_series()).tolist(), "Units": [f"{v:,.0f}" for v in units]}
    if unit := facts.size_unit(survey):
        columns[facts.size_word(survey).capitalize()] = [quantity(v, unit) for v in size]
    columns["Share"] = [f"{share:.1%}" for share in size / size.sum()]
    for role, symbol in SYMBOLS.items():
        if (chosen := has_role(sites, role)).any():
            columns[symbol.name] = [f"{count:,.0f}" for count in sums(site_stratum, chosen)]
    prob = facts.overall_probabilities(design)
    spans = {k: facts.span(part) for k, part in prob[prob > 0].groupby(stratum[prob > 0])}
    columns["Inclusion probability"] = [spans.get(k, "0") for k in range(len(names))]
    is_estimate = schema.STAGE_PROB in design.columns
    return [
        element("h2", "Strata"),
        paragraph("The strata's sizes are estimated from the first stage." * is_estimate),
        table([list(columns), *zip(*columns.values(), strict=True)]),
    ]


def spread_section(survey: Survey) -> list[Html]:
    sample = matched_sample(survey.design, survey.sites)
    names = [name for name in _INDICES if name != "moran" or len(sample.xy) <= _MOST_MORAN_UNITS]
    scorer = Scorer(sample.xy, sample.prob)
    found = scorer.score(sample.rows, names)
    random = scorer.unspread(names, least=_LEAST_RANDOM_SAMPLES)
    rows = [[*_INDICES[name], _index(found[name]), _index(random[name])] for name in names]
    return [
        element("h2", "Spread"),
        paragraph(
            f"The spread of the {facts.counted(len(sample.rows), 'site')} drawn is measured by "
            f"{facts.joined([_CITED[name] for name in names])}. Lower is better. Beside each is "
            "its mean over random samples with the same probabilities, which ignore location."
        ),
        table([["Index", "Reading", "This sample", "Random sample"], *rows], labels=2),
    ]


def _index(value: float) -> str:
    return "undefined" if isnan(value) else f"{value:z.3f}"


def command_section(survey: Survey) -> list[Html]:
    record = survey.record
    parts = [element("h2", "Reproducing the survey")]
    if not record.get("command"):
        lack = "The file has no record, so the command that made it is not known."
        return [*parts, paragraph(lack, "Keep the file: it holds the sites and their design.")]
    how = f"With geonmss {record['version']} and the same input, this draws the same sites:"
    if not facts.is_recorded(survey):
        how = "This draws the same sites from the saved design, whose own making is not recorded:"
    elif record.get("cut_short"):
        how = (
            "This made the survey. Its search was cut short, so it will not give the same sites "
            "again; 'geonmss draw --seed saved' on the saved survey will."
        )
    parts += [paragraph(how), element("pre", record["command"])]
    if files := [record["input"], *record.get("inputs", [])] if "input" in record else []:
        rows = [[file["name"].strip("<>"), file["sha256"]] for file in files]
        parts.append(table([["Input", "SHA-256"], *rows], labels=2))
    return parts
