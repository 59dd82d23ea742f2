"""How many sites a margin of error needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.selection import ByStratum, Selection
from geonmss.core.layers.units import require_layer
from geonmss.core.planning import sources
from geonmss.core.planning.curves import Curves
from geonmss.core.planning.frame import PlanUnits, read_units
from geonmss.core.planning.sources import Guess, Guesses, Variable
from geonmss.engine.streams import Seed, stream
from geonmss.errors import GeonmssError, option, require_choice, warn
from geonmss.progress import Progress

_ROUND = np.outer(10 ** np.arange(8), [10, 15, 20, 30, 50, 70]).ravel() // 10


def sample_size(
    frame: gpd.GeoDataFrame,
    column: str | None = None,
    *,
    margin: float = 0.1,
    confidence: float = 0.95,
    pilot: pd.DataFrame | None = None,
    category: Any = None,
    mean: Guess | None = None,
    sd: Guess | None = None,
    share: Guess | None = None,
    accuracies: Guess | None = None,
    statistic: str | None = None,
    absolute: bool = False,
    size: str | None = None,
    rate_by: str | None = None,
    rates: Mapping[Any, float] | None = None,
    strata: str | Sequence[str] | None = None,
    quantiles: int | None = None,
    breaks: Sequence[float] | None = None,
    allocation: str = "proportional",
    std_dev: ByStratum | None = None,
    costs: ByStratum | None = None,
    min_per_stratum: int | None = None,
    progress: Progress = None,
    rng: Seed | None = None,
) -> pd.DataFrame:
    """The margin of error against the number of sites, beside GRTS and simple random sampling.

    Say what the variable is like in one way: a `column` of the frame, that column in a `pilot`,
    a guessed `sd` or `share`, or a map's `accuracies`.

    Parameters
    ----------
    frame
        The units that the survey will be drawn from.
    column
        The variable or a stand-in for it, such as last year's map. With `pilot`, the pilot's
        measurement. With `accuracies`, the mapped classes.
    margin
        The half-width wanted, as a fraction of the true value: 0.1 is ±10%.
    confidence
        The chance that the estimate falls within the margin.
    pilot
        An earlier survey's sites or filled sheet, or any points with values.
    category
        Plan for the share of the frame where `column` has this value.
    mean, sd
        A guessed mean and standard deviation: each one number, or a mapping from stratum to number.
    share
        A guessed share from 0 to 1: one number, or a mapping from stratum to number.
    accuracies
        Expected user's accuracies: one number, or a mapping from mapped class to number. The
        classes become the strata, and the margin is the overall accuracy's (Olofsson et al., 2014).
    statistic
        "total" or "mean", whose margins differ only with `size`. The default is the total, but the
        mean for guesses, categories and absolute margins.
    absolute
        Read and give margins in the statistic's own units: 0.05 for a share is then ±5 points.
    size, rate_by, rates, strata, quantiles, breaks, allocation, std_dev, costs, min_per_stratum
        As for `build_design`. Without `std_dev`, an optimal allocation uses the plan's own.
    progress
        Whether to show a progress bar, or a function that takes a step and the fraction done.
    rng
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    DataFrame
        A row for each `n`. `margin` is the true error of our design, z standard errors, and
        `enough` says whether that meets the one asked for. `printed_margin` is the expected
        half-width of the interval that `estimate` will print. `grts_margin` and `srs_margin` are
        the true errors of GRTS, with the same probabilities, and of a simple random sample.
        `attrs["needed"]` has the least n for each of the four columns, or None, and
        `attrs["strata"]` each stratum's part of ours.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> plan = gn.sample_size(frame, mean=470, sd=367, margin=0.2)
    >>> int(plan.loc[plan["enough"], "n"].min())
    43
    """
    _check_margin(margin, confidence, absolute)
    guesses = Guesses(mean=mean, sd=sd, share=share, accuracies=accuracies)
    guesses.check(column, pilot is not None, category, absolute)
    if statistic is None:
        statistic = "mean" if guesses.given or absolute or category is not None else "total"
    require_choice("statistic", statistic, ("total", "mean"))
    frame, random = require_layer(frame), stream(rng, "plan")
    if accuracies is not None:
        if strata not in (None, column):
            raise GeonmssError(f"The mapped classes are the strata. Leave out {option('strata')}.")
        strata = column
    selection = Selection(
        size=size, rate_by=rate_by, rates=rates, strata=strata, quantiles=quantiles, breaks=breaks
    )
    units = read_units(frame, selection)
    if guesses.given or column is None:
        variable = guesses.variable(units)
    elif pilot is None:
        variable = sources.from_column(frame, units, column, category)
    else:
        variable = sources.from_pilot(pilot, units, column, category, random)

    scale = _scale(units, variable, statistic, absolute)
    if allocation == "optimal" and std_dev is None:
        std_dev = variable.std_devs(units)
    selection = replace(
        selection,
        allocation=allocation,
        std_dev=std_dev,
        costs=costs,
        min_per_stratum=min_per_stratum,
    )
    curves = Curves(frame, selection, units, variable, statistic == "mean", confidence)
    curves.measure(margin * scale, random, progress)
    table = _table(curves, margin, scale)
    n = table.attrs["needed"]["margin"]
    if n is None:
        warn(
            f"No n reaches this margin: the allocation allows no more than {curves.most:,} "
            f"sites. Choose another {option('allocation')}, or a wider margin."
        )
    noun = "share" if share is not None or category is not None else statistic
    table.attrs |= {
        "margin": margin,
        "confidence": confidence,
        "absolute": absolute,
        "statistic": noun if accuracies is None else "overall accuracy",
        "value": variable.mean * (float(units.extent.sum()) if statistic == "total" else 1),
        "basis": variable.basis,
        "strata": [] if strata is None or n is None else _strata(curves, n, accuracies is not None),
    }
    return table


def _check_margin(margin: float, confidence: float, absolute: bool) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise GeonmssError(
            f"{option('confidence')} must lie between 0 and 1, as 0.95 does, not {confidence!r}."
        )
    if not isinstance(margin, Real) or not 0 < margin < (np.inf if absolute else 1):
        wanted = "above 0" if absolute else "between 0 and 1, such as 0.1 for ±10%"
        other = "" if absolute else f" For the variable's units, add {option('absolute', True)}."
        raise GeonmssError(f"{option('margin')} must be a number {wanted}, not {margin!r}.{other}")


def _scale(units: PlanUnits, variable: Variable, statistic: str, absolute: bool) -> float:
    """What a half-width of the total is divided by to give a margin."""
    extent = float(units.extent.sum())
    if absolute:
        return extent if statistic == "mean" else 1.0
    if abs(variable.mean) <= 1e-9 * np.abs(variable.maps).max():
        raise GeonmssError(
            "The mean is 0, so a margin cannot be a fraction of it. Give the margin in the "
            f"variable's units, with {option('absolute', True)}."
        )
    return abs(variable.mean) * extent


def _table(curves: Curves, margin: float, scale: float) -> pd.DataFrame:
    columns: dict[str, Callable[[int], float]] = {
        "margin": curves.ours,
        "printed_margin": curves.printed,
        "grts_margin": curves.grts,
        "srs_margin": curves.simple_random,
    }
    needed = {name: curves.needed(curve, margin * scale) for name, curve in columns.items()}
    marks = [n for n in needed.values() if n is not None and n <= curves.most] or [curves.most]
    low, high = max(min(marks) / 3, curves.fewest), min(1.5 * max(marks), curves.most)
    sizes = sorted({*marks, *_ROUND[(low <= _ROUND) & (high >= _ROUND)].tolist()})
    table = pd.DataFrame({"n": sizes})
    for name, curve in columns.items():
        table[name] = [curve(n) / scale for n in sizes]
    table.insert(2, "enough", table["n"] >= (needed["margin"] or np.inf))
    table.attrs["needed"] = needed
    return table


def _strata(curves: Curves, n: int, of_accuracy: bool) -> list[dict[str, Any]]:
    """Each stratum's units and sites, and for a map the absolute margin of its user's accuracy."""
    units = curves.units
    prob = curves.probabilities(n)
    table = pd.DataFrame({"stratum": units.strata, "N": np.bincount(units.stratum)})
    table["n"] = np.rint(np.bincount(units.stratum, prob)).astype(np.int64)
    if of_accuracy:
        variance = np.bincount(units.stratum, curves.noise_variances(prob))
        table["users_margin"] = (
            curves.z * np.sqrt(variance) / np.bincount(units.stratum, units.extent)
        )
    return list(table.to_dict("records"))
