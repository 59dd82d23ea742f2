"""The methods' sentences on strata, inclusion probabilities and legacy sites."""

import numpy as np

from geonmss.core.layers import schema
from geonmss.core.layers.cells import optional_numbers
from geonmss.engine.probabilities import CERTAIN
from geonmss.workflows.report import facts
from geonmss.workflows.report.facts import counted, given_options, is_recorded, joined, named
from geonmss.workflows.survey.survey import Survey


def probability_sentences(survey: Survey) -> list[str]:
    return [*_strata(survey), *_probabilities(survey), *_legacy(survey)]


def _strata(survey: Survey) -> list[str]:
    if schema.STRATUM not in survey.design.columns:
        return []
    strata = counted(survey.design[schema.STRATUM].nunique(), "stratum", "strata")
    if not is_recorded(survey):
        return [f"It had {strata}; the file does not say how the sites were allocated to them."]
    options, n = given_options(survey), survey.record["n"]
    basis = named(options["strata"])
    if options.get("quantiles"):
        basis += f" cut at quantiles into {options['quantiles']} classes"
    elif "breaks" in options:
        basis += f" cut at {joined([f'{value:,.10g}' for value in np.ravel(options['breaks'])])}"
    allocation = options.get("allocation", "proportional")
    if isinstance(n, str):
        how = f"as given in {named(n)}"
    elif isinstance(n, dict):
        how = "in numbers chosen beforehand"
    elif "probabilities" in options:
        how = "as the given probabilities imply"
    elif allocation == "equal":
        how = "equally"
    elif allocation == "proportional":
        how = f"in proportion to their {_measure(survey)}"
        if "size" in options or "rate_by" in options:
            how = "in proportion to their totals of the measure that the probabilities follow"
    else:
        deviation = options.get("std_dev")
        source = f" (from {named(deviation)})" if isinstance(deviation, str) else " that were given"
        how = f"optimally (Neyman allocation), by standard deviations{source}"
        if "costs" in options:
            how += " and by costs"
    if least := options.get("min_per_stratum"):
        how += f", with a minimum of {least:,} each"
    return [f"It had {strata}, by {basis}, to which the sites were allocated {how}."]


def _measure(survey: Survey) -> str:
    has_size = schema.UNIT_SIZE in survey.design.columns
    return facts.size_word(survey) if has_size else "numbers of units"


def _probabilities(survey: Survey) -> list[str]:
    design, options = survey.design, given_options(survey)
    prob, is_legacy = facts.overall_probabilities(design), _legacy_units(survey)
    random = (prob > 0) & (prob < CERTAIN)
    has_strata = schema.STRATUM in design.columns
    within = " within each stratum" if has_strata else ""
    rate = (design[schema.INCL_PROB] / design.get(schema.UNIT_SIZE, 1.0))[random]
    groups = rate.groupby(design[schema.STRATUM][random] if has_strata else rate * 0, observed=True)
    if "probabilities" in options:
        rule = f"those given in {named(options['probabilities'])}"
    elif "size" in options or "rate_by" in options:
        factors = [named(options["size"])] if "size" in options else []
        if "rate_by" in options:
            rates = ", ".join(f"{k} {rate:g}" for k, rate in options.get("rates", {}).items())
            factors.append(f"a rate by {named(options['rate_by'])} [{rates}, any other 1]")
        rule = f"proportional to {' times '.join(factors)}{within}"
    elif (groups.max() > groups.min() * (1 + 1e-6)).any():
        rule = (
            "unequal" if is_recorded(survey) else "unequal, by a rule that the file does not give"
        )
    elif "transect_width" in options:
        rule = f"proportional to length{within}"
    elif schema.UNIT_SIZE in design.columns:
        rule = f"equal per unit of {facts.size_word(survey)}{within}"
    else:
        rule = f"equal{within}"
    said = []
    if random.any():
        has_extras = facts.role_counts(survey.sites)[schema.EXTRA_ROLE] > 0
        extra = ", counting the extra sites" if has_extras else ""
        has_candidates = schema.UNIT_SIZE in design.columns and "transects" not in options
        each = " per candidate" if has_candidates else ""
        values = f"{facts.span(prob[random])}{each}{extra}"
        said.append(f"Inclusion probabilities were {rule} ({values}).")
    if certain := int(((prob >= CERTAIN) & ~is_legacy).sum()):
        said.append(f"{counted(certain, 'unit')} had probability 1, and entered with certainty.")
    if never := int((~(prob > 0)).sum()):
        said.append(f"Estimates do not cover the {counted(never, 'unit')} with probability 0.")
    return said


def _legacy_units(survey: Survey) -> np.ndarray:
    chosen = survey.sites[survey.sites[schema.ROLE] == schema.LEGACY_ROLE]
    return survey.design[schema.UNIT_ID].isin(chosen[schema.UNIT_ID]).to_numpy()


def _legacy(survey: Survey) -> list[str]:
    if not (count := facts.role_counts(survey.sites)[schema.LEGACY_ROLE]):
        return []
    said = f"The sample includes {counted(count, 'legacy site')} with probability 1"
    if (optional_numbers(survey.sites, schema.LEGACY_WEIGHT) > 0).any():
        pooled = [
            f"{said}, to be pooled with the new sites in proportion to their numbers. Pooling "
            "assumes that they are a whole probability sample of the same population, unchanged "
            "by the earlier visits."
        ]
        if schema.STRATUM in survey.design.columns:
            pooled.append(
                "It is done within each stratum. If the earlier sample had other strata, its "
                "weights are scaled to the sizes of these, or else its variance allows for the "
                "chance of which stratum each site fell in."
            )
        return pooled
    sizes = optional_numbers(survey.design, schema.UNIT_SIZE)[_legacy_units(survey)]
    if (sizes == 0).all():
        return [f"{said}, standing for no {facts.size_word(survey)} in estimates."]
    return [f"{said}, each standing only for itself."]
