"""The variance of a total whose weights were adjusted within nonresponse classes.

Taking such weights as fixed is wrong in two ways. Their steps between classes pass for variation
in the measurement, although each class's sum of weights is kept. And where a class crosses strata,
chance moves weight from one stratum to another, which a variance within strata cannot see.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geonmss.core.estimation.fieldwork import Fieldwork
from geonmss.engine.arrays import Bools, Floats, Ints
from geonmss.engine.estimators.regression import Regression
from geonmss.engine.estimators.survey import Estimates
from geonmss.errors import option, warn

_MUCH = 0.25


def adjusted_totals(
    work: Fieldwork,
    with_fixed_weights: Callable[[Floats, Bools], Estimates],
    values: Floats,
    inside: Bools,
    variance: str,
    regression: Regression | None,
) -> Estimates:
    """The totals over the sites `inside`, with a variance that allows for the classes."""
    assert work.classes is not None
    found, y = with_fixed_weights(values, inside), np.where(inside[:, None], values, 0.0)
    added = _variance_between_strata(work, work.classes, y)
    if variance == "stratified_random":  # It stays the textbook's, as other software has it.
        _warn_if_left_out(added, found.variance)
        return found
    if regression is None:
        level = with_fixed_weights(_without_weight_steps(work, y), np.ones(len(y), dtype=bool))
        found = replace(found, variance=level.variance, skew=level.skew)
    return replace(found, variance=found.variance + added)


def _without_weight_steps(work: Fieldwork, y: Floats) -> Floats:
    """Values with the same totals, whose stratum mean is spread as if all classes lost alike."""
    weight = work.sample.weight * ~work.sample.certain
    level = _means(y, weight, work.sample.stratum)
    response = work.response[:, None]
    usual = _means(response, weight, work.sample.stratum)
    return y + level * (np.divide(response, usual, out=np.ones_like(usual), where=usual > 0) - 1)


def _variance_between_strata(work: Fieldwork, classes: Ints, y: Floats) -> Floats:
    """The variance from the chance of which stratum a class's respondents are in."""
    weight = work.sample.weight * ~work.sample.certain
    level = _means(y, weight, work.sample.stratum)
    gap = level - _means(level, weight, classes)
    return np.asarray((weight**2 * np.maximum(1 - work.response, 0)) @ gap**2)


def _warn_if_left_out(added: Floats, variance: Floats) -> None:
    """Say so if a variance that takes the weights as fixed lacks much."""
    if added.sum() > _MUCH * variance.sum():
        warn(
            f"The classes of {option('adjust_by')} cross strata that differ much, so these "
            f"intervals may be too narrow. Give {option('variance', 'hajek')}, or cross the "
            "classes with the strata."
        )


def _means(y: Floats, weight: Floats, group: Ints) -> Floats:
    """At each site, the weighted mean of its group."""
    sums = np.zeros((group.max() + 1, y.shape[1]))
    np.add.at(sums, group, weight[:, None] * y)
    size = np.bincount(group, weight)[:, None]
    return np.divide(sums, size, out=np.zeros_like(sums), where=size > 0)[group]
