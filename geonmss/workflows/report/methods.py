"""How a survey was drawn, in sentences that its record or its layers bear out."""

import numpy as np
from scipy.spatial import cKDTree

from geonmss.core.frames.removal import removal_lines
from geonmss.core.layers import schema
from geonmss.core.layers.cells import has_role, optional_numbers
from geonmss.core.layers.columns import base_sites
from geonmss.core.layers.measure import declared_measurements
from geonmss.core.layers.symbols import order_columns
from geonmss.core.layers.units import locate
from geonmss.core.stages.columns import in_reserve_area
from geonmss.core.stages.words import stage_sentences
from geonmss.workflows.report import facts, settings
from geonmss.workflows.report.facts import counted, given_options, is_recorded, joined, named
from geonmss.workflows.report.probabilities import probability_sentences
from geonmss.workflows.survey.survey import Survey

_ARRANGED = {
    "anneal": "The units were arranged within the clusters by simulated annealing, to spread every "
    "sample that could be drawn.",
    "gms": "The units were ordered within the clusters by that paper's greedy search (GMS).",
    "nms": "The units were ordered within the clusters by that paper's fixed ranking (NMS).",
    None: "The file does not say how the units were ordered within the clusters.",
}
_OTHER_DESIGNS = {
    "srs": "simple random sampling without replacement",
    "maxent": "maximum-entropy (conditional Poisson) sampling (Hájek, 1964)",
    "lpm1": "the local pivotal method LPM1 (Grafström, Lundström and Schelin, 2012)",
    "lpm2": "the local pivotal method LPM2 (Grafström, Lundström and Schelin, 2012)",
    "lcube": "the local cube method (Grafström and Tillé, 2013)",
    "scps": "spatially correlated Poisson sampling (Grafström, 2012)",
    "grts": "generalized random tessellation stratified sampling, GRTS (Stevens and Olsen, 2004)",
    "hip": "Halton iterative partitioning (Robertson, McDonald, Price and Brown, 2018)",
    "das": "dynamic assignment sampling (Robertson, Price and Reale, 2024)",
    "wave": "weakly associated vectors sampling (Jauslin and Tillé, 2020)",
}


def design_paragraphs(survey: Survey) -> list[list[str]]:
    """The methods up to the fieldwork. Two stages get an overview, and a paragraph each."""
    if (first := survey.first_stage) is None:
        return [_population(survey), _drawing(survey)]
    return [
        stage_sentences(survey.sites, survey.record),
        ["In the first stage, each site is a whole area.", *design_sentences(first)],
        [*_second_frame(survey), *_exclusions(survey), *_drawing(survey)],
    ]


def design_sentences(survey: Survey) -> list[str]:
    """How a survey of one stage was drawn."""
    return [*_population(survey), *_drawing(survey)]


def _population(survey: Survey) -> list[str]:
    return [*_frame(survey), *_exclusions(survey), *probability_sentences(survey)]


def _drawing(survey: Survey) -> list[str]:
    parts = (_selection, settings.plot_rules, _distance, _order, _reserves, _measures, _software)
    return [sentence for part in parts for sentence in part(survey)]


def frame_words(survey: Survey) -> str:
    """The frame's description, less any advice."""
    if described := survey.record.get("frame"):
        return described.split("; ")[0]
    if schema.STAGE_PROB in survey.design.columns:
        return f"raster cells, of which a first stage kept {len(survey.design):,}"
    return counted(len(survey.design), "unit")


def added_sites(survey: Survey) -> list[str]:
    """Legacy sites that are no unit of the frame join it, so it has more units than its source."""
    total, own = len(survey.design), survey.record.get("frame_units")
    if not any(one["role"] == "legacy" for one in survey.record.get("inputs", [])) or own == total:
        return []
    if own is None:
        return [f"With any legacy sites that had to be added to it, the frame has {total:,} units."]
    added = counted(total - own, "legacy site was", "legacy sites were")
    return [f"{added} not in the frame and had to be added, which makes {total:,} units in all."]


def _frame(survey: Survey) -> list[str]:
    roles = facts.role_counts(survey.sites)
    extra = roles[schema.EXTRA_ROLE]
    more = f", with {counted(extra, 'extra site')}," if extra else ""
    n = counted(roles[schema.BASE_ROLE] + roles[schema.LEGACY_ROLE], "site")
    return [
        f"A probability sample of {n}{more} was drawn from a frame of {frame_words(survey)}.",
        *added_sites(survey),
    ]


def _second_frame(survey: Survey) -> list[str]:
    column = given_options(survey).get("psu")
    how = "by where it lies" if column is None else f"by its {named(column)}"
    return [
        f"The second stage's source held {frame_words(survey)}. Each unit was given to an area "
        f"{how}, and {len(survey.design):,} belong to the areas that were drawn."
    ]


def _exclusions(survey: Survey) -> list[str]:
    said = settings.source_sentences(survey)
    if removed := [row for row in survey.record.get("removed", []) if row["amount"]]:
        said.append(
            f"The frame excludes {joined(removal_lines(removed))}; estimates do not cover that."
        )
    if schema.STAGE_PROB in survey.design.columns:
        said.append(
            "In the first of two stages, cells were kept systematically along a Hilbert curve with "
            "known probabilities; a cell's inclusion probability is the product of both stages'."
        )
    return said


def _selection(survey: Survey) -> list[str]:
    method, options = survey.record["method"], given_options(survey)
    within = " within strata" if schema.STRATUM in survey.design.columns else ""
    if survey.first_stage is not None:
        within = " within each area"
    if method in _OTHER_DESIGNS:
        said = [f"Sites were selected{within} by {_OTHER_DESIGNS[method]}."]
    else:
        said = [
            f"The frame was divided{within} into compact clusters, each with a total inclusion "
            "probability of 1, and one unit was drawn from each, the draws being coordinated "
            "through one uniform random number (Panahbehagh, Mohebbi and HosseiniNasab, 2025).",
            _ARRANGED[method],
            "That changes no inclusion probability.",
        ]
    if "spread_on" in options and method not in ("srs", "maxent"):
        said.append(f"Sites were spread over {named(options['spread_on'])} as well as location.")
    said += [*settings.balance_sentences(survey), *settings.search_sentences(survey)]
    if survey.record.get("cut_short"):
        said.append(
            "The search was cut short, so the seed does not rebuild this design; the probabilities "
            "are exact all the same."
        )
    return said


def _distance(survey: Survey) -> list[str]:
    drawn = base_sites(survey.sites)
    if not (asked := given_options(survey).get("min_distance")) or len(drawn) < 2:
        return []
    xy = locate(drawn, locate(survey.design, quiet=True).plane, quiet=True).xy
    closest = cKDTree(xy).query(xy, k=[2])[0].min()
    outcome = ", which this sample does not meet" if closest < asked else ""
    aside = " (reserves aside)" if len(drawn) < len(survey.sites) else ""
    if survey.first_stage is not None:
        outcome = " within each area"
    return [
        f"A minimum distance of {asked:,g} m was asked for{outcome}; the closest two sites{aside} "
        f"are {closest:,.0f} m apart."
    ]


def _order(survey: Survey) -> list[str]:
    sites = survey.sites
    if not (ordered := order_columns(sites)):
        return []
    whose = "a stratum's" if schema.STRATUM in sites.columns else "the"
    said = [
        f"The sites were put in a spread order with a random start, so that the first k of {whose} "
        "m random sites are a sample with k/m of their probabilities."
    ]
    if schema.PANEL in ordered:
        panels = optional_numbers(sites, schema.PANEL)
        always = "; certain and legacy sites belong to every panel" if (panels == 0).any() else ""
        count = counted(int(np.nanmax(panels)), "panel")
        said.append(f"The order was cut into {count}, each a sample of that kind{always}.")
    if facts.role_counts(sites)[schema.EXTRA_ROLE]:
        said.append("The extra sites are the last in the order, and are to be used in it.")
    return said


def _reserves(survey: Survey) -> list[str]:
    # The sites of a reserve area are reserves too, but they are the first stage's.
    is_spare = has_role(survey.sites, schema.RESERVE_ROLE)
    if survey.first_stage is not None:
        is_spare &= ~in_reserve_area(survey.sites)
    if not is_spare.any():
        return []
    most = counted(int(optional_numbers(survey.sites, schema.RESERVE)[is_spare].max()), "reserve")
    return [
        f"Up to {most} per site, to be used in order if it is inaccessible, came from the site's "
        "own cluster, with chances in proportion to the units' probabilities."
    ]


def _measures(survey: Survey) -> list[str]:
    declared = [
        named(one.name)
        + (f" in {one.unit}" if one.unit not in (None, "count") else "")
        + (f" for each {one.repeat}" if one.repeat else "")
        for one in declared_measurements(survey.sites)
    ]
    return [f"The survey was set up to measure {joined(declared)}."] if declared else []


def _software(survey: Survey) -> list[str]:
    record = survey.record
    if record["seed"] is None:
        return ["The file does not record the seed, the options or the version of geonmss."]
    said = f"The draw used geonmss {record['version']} with seed {record['seed']}"
    if not is_recorded(survey):
        return [f"{said}; the seed and options of its design are not recorded."]
    if record["design_seed"] != record["seed"]:
        said += f", on a design built with seed {record['design_seed']}"
    return [f"{said}."]
