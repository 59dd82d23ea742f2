"""How many sites a margin of error needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.design.balance import BalanceOn, covariate_names
from geonmss.core.design.methods import Method
from geonmss.core.design.selection import ByStratum, Selection
from geonmss.core.planning import sources
from geonmss.core.planning.assurance import Goal, assured_curve
from geonmss.core.planning.curves import Curves
from geonmss.core.planning.frame import PlanUnits, planned_frame, read_units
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
    assurance: float | None = None,
    pilot: pd.DataFrame | None = None,
    category: Any = None,
    mean: Guess | None = None,
    sd: Guess | None = None,
    share: Guess | None = None,
    accuracies: Guess | None = None,
    statistic: str | None = None,
    absolute: bool = False,
    values_per: str | None = None,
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
    balance_on: BalanceOn | None = None,
    whole_units: bool | None = None,
    progress: Progress = None,
    rng: Seed | None = None,
) -> pd.DataFrame:
    """The margin of error against the number of sites, beside GRTS and simple random sampling.

    Say what the variable is like in one way: a `column` of the frame, that column in a `pilot`,
    a guessed `sd` or `share`, or a map's `accuracies`.

    Parameters
    ----------
    frame : GeoDataFrame
        The units that the survey will be drawn from.
    column : str, optional
        The variable or a stand-in for it, such as last year's map. With `pilot`, it is the
        pilot's measurement. With `accuracies`, it holds the mapped classes.
    margin : float, default 0.1
        The half-width wanted, as a fraction of the value: 0.1 is ±10%.
    confidence : float, default 0.95
        The chance that the estimate falls within the margin of the truth.
    assurance : float, optional
        The chance, such as 0.9, that the interval which `estimate` prints is within the margin.
        Give it when a contract sets the margin. It allows for a pilot's own error too.
    pilot : DataFrame, optional
        An earlier survey's sites or filled sheet, or any points with values.
    category : str or number, optional
        Plan for the share of the frame where `column` has this value.
    mean : float or mapping, optional
        A guessed mean, or one for each stratum.
    sd : float or mapping, optional
        A guessed standard deviation, or one for each stratum.
    share : float or mapping, optional
        A guessed share from 0 to 1, or one for each stratum.
    accuracies : float or mapping, optional
        The expected user's accuracy, or one for each mapped class. The classes become the strata,
        and the margin is that of the overall accuracy.
    statistic : {"total", "mean"}, optional
        What the margin is of. The two differ only with `size`. The default is the total, but the
        mean for guesses, categories and absolute margins.
    absolute : bool, default False
        Read and give margins in the statistic's own units: 0.05 for a share is then ±5 points.
    values_per : str, optional
        What the values are per, such as "ha" or "km", so that a total is in their own amount:
        t for t/ha. "plot" suits a pilot whose sites have a `plot_area`.
    size : str, optional
        A column that probabilities are proportional to.
    rate_by : str, optional
        A column of categories that are drawn at different `rates`.
    rates : mapping, optional
        The relative rate of each category.
    strata : str or list of str, optional
        A column whose every value is sampled separately, or several columns to cross.
    quantiles : int, optional
        Cut a numeric `strata` column into this many classes of equal extent.
    breaks : list of float, optional
        Cut a numeric `strata` column at these values.
    allocation : {"proportional", "equal", "optimal"}, default "proportional"
        How the sites are shared among the strata.
    std_dev : str or mapping, optional
        For "optimal": each stratum's standard deviation. The default is the plan's own.
    costs : str or mapping, optional
        For "optimal": the cost of a visit in each stratum.
    min_per_stratum : int, optional
        The fewest sites that a stratum may get.
    balance_on : str or list of str, optional
        Plan for a design that is balanced on these columns. `unbalanced_margin` is then the true
        error without that, so the difference in `attrs["needed"]` is the visits that it saves.
    whole_units : bool, optional
        For polygons or lines: False plans for points placed in them, as `make_survey` draws by
        default, and True for whole shapes. If it is left out they are whole, with a warning.
    progress : bool or callable, optional
        Whether to show a progress bar, or a function that takes a step and the fraction done.
    rng : int or Generator, optional
        A seed.

    Returns
    -------
    DataFrame
        A row for each `n`. `margin` is the true error of our design, and `enough` says whether it
        meets the one asked for. `printed_margin` is the usual half-width of the interval that
        `estimate` will print. `grts_margin` and `srs_margin` are the true errors of GRTS, with the
        same probabilities, and of a simple random sample. With `assurance`, `assured_margin` is
        the half-width that so many surveys stay within, and `enough` refers to that.
        `attrs["n"]` is the least n that is enough, `attrs["needed"]` the least for each column,
        and `attrs["strata"]` each stratum's part.

    See Also
    --------
    plot_sample_size : The same plan as a picture.
    make_survey : Draw that many sites.

    References
    ----------
    Kupper and Hafner (1989). How appropriate are popular sample size formulas? The American
    Statistician 43, 101-105.

    Olofsson et al. (2014). Good practices for estimating area and assessing accuracy of land
    change. Remote Sensing of Environment 148, 42-57.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> plan = gn.sample_size(frame, mean=470, sd=367, margin=0.2)
    >>> int(plan.loc[plan["enough"], "n"].min())
    43
    """
    _check_goal(margin, confidence, assurance, absolute)
    guesses = Guesses(mean=mean, sd=sd, share=share, accuracies=accuracies)
    guesses.check(column, pilot is not None, category, absolute)
    if statistic is None:
        statistic = "mean" if guesses.given or absolute or category is not None else "total"
    require_choice("statistic", statistic, ("total", "mean"))
    frame, random = planned_frame(frame, whole_units, size, rng), stream(rng, "plan")
    if accuracies is not None:
        if strata not in (None, column, [column]):
            raise GeonmssError(f"The mapped classes are the strata. Leave out {option('strata')}.")
        strata = column
    selection = Selection(
        size=size, rate_by=rate_by, rates=rates, strata=strata, quantiles=quantiles, breaks=breaks
    )
    units = read_units(frame, selection)
    is_class = category is not None or share is not None or accuracies is not None
    frame, pilot, value_scale = sources.in_units(frame, pilot, column, values_per, is_class)
    if guesses.given or column is None:
        variable = guesses.variable(units)
    elif pilot is None:
        variable = sources.from_column(frame, units, column, category)
    else:
        covariates = sources.covariate_matrix(frame, units, covariate_names(balance_on))
        variable = sources.from_pilot(pilot, units, column, category, covariates, random)
    if guesses.given and covariate_names(balance_on):
        warn(
            f"A guess says nothing of the covariates, so {option('balance_on')} shows no gain. "
            f"Give a column that is like the variable, or a {option('pilot')}."
        )

    if variable.is_share and absolute and statistic == "mean" and margin >= 1:
        raise GeonmssError(
            f"A share lies between 0 and 1, so any sample has a margin of {margin:g}. For "
            f"{margin:g} percentage points, give {option('margin', margin / 100)}."
        )
    scale = _scale(units, variable, statistic, absolute, value_scale.factor)
    if allocation == "optimal" and std_dev is None:
        std_dev = variable.std_devs(units)
    selection = replace(
        selection,
        allocation=allocation,
        std_dev=std_dev,
        costs=costs,
        min_per_stratum=min_per_stratum,
    )

    def measured(method: Method) -> Curves:
        found = Curves(frame, selection, method, units, variable, statistic == "mean", confidence)
        found.measure(margin * scale, random, progress)
        return found

    curves = measured(Method(progress=False, balance_on=balance_on))
    columns: dict[str, Callable[[int], float]] = {
        "margin": curves.ours,
        "printed_margin": curves.printed,
        "grts_margin": curves.grts,
        "srs_margin": curves.simple_random,
    }
    if covariate_names(balance_on):
        columns["unbalanced_margin"] = measured(Method(progress=False)).ours
    deciding = "margin"
    if assurance is not None:
        goal = Goal(margin * scale, assurance, statistic, is_relative=not absolute)
        deciding = "assured_margin"
        columns[deciding] = assured_curve(curves, variable, goal, random, progress)
    table = _table(curves, columns, deciding, margin, scale)
    n = table.attrs["needed"][deciding]
    if n is None:
        warn(
            f"No n reaches this margin: the allocation allows no more than {curves.most:,} "
            f"sites. Choose another {option('allocation')}, or a wider margin."
        )
    noun = "share" if share is not None or category is not None else statistic
    extent = float(units.extent.sum()) * value_scale.factor
    unit = value_scale.total_unit if statistic == "total" else value_scale.mean_unit
    table.attrs |= {
        "n": n,
        "margin": margin,
        "assurance": assurance,
        "notes": [] if n is None else [_assurance_note(curves, n, margin * scale, assurance)],
        "confidence": confidence,
        "absolute": absolute,
        "statistic": noun if accuracies is None else "overall accuracy",
        "value": variable.mean * (extent if statistic == "total" else 1),
        "unit": unit if value_scale.is_stated and noun != "share" else "",
        "basis": variable.basis,
        "strata": [] if strata is None or n is None else _strata(curves, n, accuracies is not None),
    }
    return table


def _assurance_note(curves: Curves, n: int, target: float, assurance: float | None) -> str:
    if assurance is not None:
        return (
            f"With {n:,} sites, {100 * assurance:g}% of surveys print an interval that is within "
            "the margin."
        )
    chance = curves.chance_of_printing(n, target)
    often = "half" if chance is None else f"{10 * round(10 * np.clip(chance, 0.1, 0.9))}%"
    return (
        f"With {n:,} sites, roughly {often} of surveys print an interval that is within the "
        f"margin. If a contract sets the margin, add {option('assurance', 0.9)}."
    )


def _check_goal(margin: float, confidence: float, assurance: float | None, absolute: bool) -> None:
    if assurance is not None and not (isinstance(assurance, Real) and 0.5 <= assurance <= 0.99):
        raise GeonmssError(
            f"{option('assurance')} must lie from 0.5 to 0.99, as 0.9 does, not {assurance!r}."
        )
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise GeonmssError(
            f"{option('confidence')} must lie between 0 and 1, as 0.95 does, not {confidence!r}."
        )
    if not isinstance(margin, Real) or not 0 < margin < (np.inf if absolute else 1):
        wanted = "above 0" if absolute else "between 0 and 1, such as 0.1 for ±10%"
        other = "" if absolute else f" For the variable's units, add {option('absolute', True)}."
        raise GeonmssError(f"{option('margin')} must be a number {wanted}, not {margin!r}.{other}")


def _scale(
    units: PlanUnits, variable: Variable, statistic: str, absolute: bool, factor: float
) -> float:
    """What the total's half-width is divided by to give a margin. `factor` converts its unit."""
    extent = float(units.extent.sum())
    if absolute:
        return extent if statistic == "mean" else 1 / factor
    if abs(variable.mean) <= 1e-9 * np.abs(variable.maps).max():
        raise GeonmssError(
            "The mean is 0, so a margin cannot be a fraction of it. Give the margin in the "
            f"variable's units, with {option('absolute', True)}."
        )
    return abs(variable.mean) * extent


def _table(
    curves: Curves,
    columns: Mapping[str, Callable[[int], float]],
    deciding: str,
    margin: float,
    scale: float,
) -> pd.DataFrame:
    needed = {name: curves.needed(curve, margin * scale) for name, curve in columns.items()}
    marks = [n for n in needed.values() if n is not None and n <= curves.most] or [curves.most]
    low, high = max(min(marks) / 3, curves.fewest), min(1.5 * max(marks), curves.most)
    sizes = sorted({*marks, *_ROUND[(low <= _ROUND) & (high >= _ROUND)].tolist()})
    table = pd.DataFrame({"n": sizes})
    for name, curve in columns.items():
        table[name] = [curve(n) / scale for n in sizes]
    table.insert(2, "enough", table["n"] >= (needed[deciding] or np.inf))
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
