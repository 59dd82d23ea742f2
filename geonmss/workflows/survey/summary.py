"""A survey in words: its frame, what was drawn, its strata and its spread."""

from typing import Any

import geopandas as gpd

from geonmss.core.evaluation.balance import balance_lines
from geonmss.core.layers import schema
from geonmss.core.stages.words import stage_sentences
from geonmss.text_table import aligned
from geonmss.workflows.record import Record
from geonmss.workflows.survey.plots import plot_sentences
from geonmss.workflows.survey.spread_words import spread_report

_MOST_STRATA = 30


class Summary(str):
    """Text that a notebook shows as lines, and not as one escaped string."""

    def _repr_pretty_(self, printer: Any, _is_cycle: bool) -> None:
        printer.text(str(self))


def survey_summary(sites: gpd.GeoDataFrame, design: gpd.GeoDataFrame, record: Record) -> str:
    lines = [f"Frame: {record['frame']}"] if record.get("frame") else []
    if record.get("removed"):
        from geonmss.core.frames.removal import removal_lines

        lines.append("Removed, and not covered by estimates:")
        lines += [f"  {line}" for line in removal_lines(record["removed"])]
    seed = "" if record["seed"] is None else f" Seed {record['seed']}."
    if stages := stage_sentences(sites, record):
        return "\n".join([*lines, f"{_drawn(sites)}.{seed}", *stages])
    lines += [f"{_drawn(sites)}.{seed}", f"Inclusion probability: {_probabilities(design)}."]
    lines += plot_sentences(record)
    if schema.DRAW_ORDER in sites.columns and _is_ordered(record):
        panels = record["options"].get("panels")
        parts = f", and so is each of the {panels} panels" if panels else ""
        lines.append(f"Any first sites in draw_order are a valid sample{parts}.")
    if schema.STRATUM in design.columns:
        lines += ["", *_strata(record["strata"])]
    lines += ["", *spread_report(design, sites)]
    if (sites[schema.ROLE] == schema.LEGACY_ROLE).any():
        lines.append("  Legacy sites are scored too. The new sites are spread among themselves.")
    if balance := balance_lines(design, sites):
        lines += ["", *balance]
    return "\n".join(lines)


def _is_ordered(record: Record) -> bool:
    return bool({"ordered", "extra", "panels"} & set(record.get("options", ())))


def _drawn(sites: gpd.GeoDataFrame) -> str:
    roles = sites[schema.ROLE].value_counts()
    extra, reserves = roles.get(schema.EXTRA_ROLE, 0), roles.get(schema.RESERVE_ROLE, 0)
    n = len(sites) - extra - reserves
    drawn = f"Drew {n:,} site{'s' if n > 1 else ''}"
    if schema.STRATUM in sites.columns:
        strata = sites[schema.STRATUM].nunique()
        drawn += f" in {strata:,} {'strata' if strata > 1 else 'stratum'}"
    if schema.LEGACY_ROLE in roles:
        drawn += f", {roles[schema.LEGACY_ROLE]:,} of them legacy"
    counts = {"extra": extra, "reserves": reserves}
    more = [f"{count:,} {noun}" for noun, count in counts.items() if count]
    return f"{drawn}, and {' and '.join(more)}" if more else drawn


def _probabilities(design: gpd.GeoDataFrame) -> str:
    # A large raster's design holds only the cells that a first stage kept.
    prob = design[schema.INCL_PROB] * design.get(schema.STAGE_PROB, 1.0)
    prob = prob[prob > 0]
    low, high = f"{prob.min():.3g}", f"{prob.max():.3g}"
    if never := len(design) - len(prob):
        return f"{low if low == high else f'{low} to {high}'}, and 0 for {never:,} units"
    return f"{low} for every unit" if low == high else f"{low} to {high}"


def _strata(strata: list[dict]) -> list[str]:
    counts = [name for name in ("N", "n", "extra") if name in strata[0]]
    rows = [[f"  {row['stratum']}", *(f"{row[name]:,}" for name in counts)] for row in strata]
    lines = [aligned([["Stratum", *counts], *rows[:_MOST_STRATA]], labels=1)]
    if len(rows) > _MOST_STRATA:
        lines.append(f"  and {len(rows) - _MOST_STRATA:,} more, which the record lists")
    return lines
