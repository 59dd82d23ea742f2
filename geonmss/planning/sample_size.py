"""How many sites a margin of error needs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.design.balance import covariate_names
from geonmss.engine.streams import Seed, stream
from geonmss.errors import GeonmssError, option, warn
from geonmss.estimation.units import Scale
from geonmss.frames.arguments import LayerSource, open_layer
from geonmss.frames.load import load_frame
from geonmss.io.formats import FilePath
from geonmss.options.declare import pick, takes
from geonmss.options.design import Method
from geonmss.options.estimates import two_sided_level
from geonmss.options.evaluation import PLAN, PlanOptions, planned_selection
from geonmss.options.evaluation_keywords import PlanKeywords
from geonmss.options.flag_values import column_names
from geonmss.options.frames import FrameOptions
from geonmss.options.schedule import require_base
from geonmss.planning.curves import Curves, Goal, assured_curve, round_sizes
from geonmss.planning.days import field_days
from geonmss.planning.more import more_plan
from geonmss.planning.power import power_plan
from geonmss.planning.variable import (
    PlanUnits,
    Variable,
    covariate_matrix,
    from_column,
    from_guess,
    from_pilot,
    in_units,
    pilot_survey,
    read_units,
)

# With fewer candidates than this for each site, a plan would take them for a census of the ground.
_CANDIDATES_PER_SITE = 20


@takes(PLAN)
def sample_size(
    frame: LayerSource,
    column: str | None = None,
    *,
    whole_units: bool = False,
    rng: Seed | None = None,
    **options: Unpack[PlanKeywords],
) -> pd.DataFrame:
    """How many sites it takes to print an interval within a margin, or to detect a change.

    Say what the variable is like in one way: a `column` of the frame, that column in a `pilot`,
    a guessed `sd` or `share`, or a map's `accuracies`. For a `change`, give the `sd` of a site's
    own change, a `column` that holds each unit's, or a `pilot` and its `second_visit`.

    Parameters
    ----------
    frame : GeoDataFrame or path
        The units that the survey will be drawn from. With `more`, the survey with its results.
    column : str, optional
        The variable or a stand-in for it, such as last year's map. With `pilot`, it is the
        pilot's measurement. With `accuracies`, it holds the mapped classes.
    accuracies : float or mapping, optional
        The expected user's accuracy, or one for each mapped class. The classes become the strata,
        and the margin is that of the overall accuracy.
    std_dev : str or mapping, optional
        For "optimal": each stratum's standard deviation. The default is the plan's own.
    balance_on : str or list of str, optional
        Plan for a design that is balanced on these columns. `unbalanced_margin` is then the true
        error without that, so the difference in `attrs["needed"]` is the visits that it saves.
    whole_units : bool, default False
        Plan for whole polygons or lines, and not for points placed in them, as in `make_survey`.
    rng : int or Generator, optional
        A seed.

    Returns
    -------
    DataFrame
        A row for each `n`. `margin` is the true error of our design, and `printed_margin` the usual
        half-width of the interval that `estimate` will print. `assured_margin` is the half-width
        that most surveys stay within, or the share of them given as `assurance`. `enough` says
        whether that meets the margin asked for. `grts_margin` and `srs_margin` are the true errors
        of GRTS, with the same probabilities, and of a simple random sample.
        `attrs["n"]` is the least n that is enough, `attrs["needed"]` the least for each column,
        and `attrs["strata"]` each stratum's part.

        With a `base`, `days` is the days that each crew works, and `travel_hours` is the travel of
        all crews. With `days`, `attrs["affordable"]` is the row of the most sites that fit.
        `attrs["notes_on_days"]` tells of any ground that is out of reach.

        For a `change`, the columns are `n` at each visit, its `power`, `enough`, and the
        `least_change` that it detects with the wanted power. With `more`, they are `n`, `more`,
        `assured_margin` and `enough`, and `attrs["more"]` has the sites to give `add_sites`.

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
    >>> plan.attrs["n"], plan.attrs["needed"]["margin"]
    (53, 43)
    >>> gn.sample_size(frame, change=50, sd=100, power=0.8).attrs["n"]
    34
    """
    if options.get("more"):
        return plan_more(frame, column, options)
    return plan_source(
        open_layer(frame), FrameOptions(whole_units=whole_units), column, options, rng
    )


def plan_more(survey: LayerSource, column: str | None, options: Mapping[str, Any]) -> pd.DataFrame:
    require_base(options)
    if options.get("base") is not None:
        raise GeonmssError(
            f"{option('more', True)} does not work out days. Leave out {option('base')}, add the "
            "sites, and schedule them."
        )
    return more_plan(survey, column, options)


def plan_source(
    source: FilePath | gpd.GeoDataFrame,
    reading: FrameOptions,
    column: str | None,
    options: Mapping[str, Any],
    rng: Seed | None,
) -> pd.DataFrame:
    """The plan, on the frame that a survey of its n will be drawn from."""
    require_base(options)
    needs = planned_selection(column, options).frame_needs
    # Any n lets a very large raster be thinned, as it will be for the draw.
    loaded = load_frame(source, reading, n=1, rng=rng, **needs)
    while True:
        own = {**options, "size": loaded.size}
        for name in ("strata", "balance_on"):
            own[name] = column_names(options.get(name), loaded.frame.columns) or None
        planner = _plan if options.get("change") is None else power_plan
        plan = planner(loaded.frame, column, own, rng)
        plan.attrs["frame"], n = loaded.description, plan.attrs["n"] or 0
        if not loaded.uses_seed or _CANDIDATES_PER_SITE * n <= len(loaded.frame):
            return plan
        finer = load_frame(source, reading, n=n, rng=rng, **needs)
        if len(finer.frame) <= len(loaded.frame):
            plan.attrs["notes"].append(
                f"This n is for these {len(loaded.frame):,} candidates alone. A smaller "
                f"{option('spacing')} stands better for the ground, and needs more sites."
            )
            return plan
        loaded = finer


def _plan(
    frame: gpd.GeoDataFrame, column: str | None, options: Mapping[str, Any], rng: Seed | None
) -> pd.DataFrame:
    plan, selection = pick(PlanOptions, options), planned_selection(column, options)
    plan.require_one_source(column)
    method, random = pick(Method, options), stream(rng, "plan")
    covariates = covariate_names(method.balance_on)
    is_of_mean = plan.guesses or plan.absolute or plan.category is not None
    statistic = plan.statistic or ("mean" if is_of_mean else "total")

    units = read_units(frame, replace(selection.without_allocation(), min_per_stratum=None))
    frame, variable, value_scale = _variable(frame, units, column, plan, covariates, random)
    scale = _scale(units, variable, statistic, plan, value_scale.factor)
    if selection.std_dev is not None and not len(selection.std_dev):
        selection = replace(selection, std_dev=variable.std_devs(units))
    level = two_sided_level(plan.confidence, plan.alternative)
    goal = Goal(plan.margin * scale, level, statistic, is_relative=not plan.absolute)

    def measured(balance_on: list[str]) -> Curves:
        own = Method(progress=False, balance_on=balance_on)
        found = Curves(frame, selection, own, units, variable, goal)
        found.measure(random, method.progress)
        return found

    curves = measured(covariates)
    columns: dict[str, Callable[[int], float]] = {
        "margin": curves.ours,
        "printed_margin": curves.printed,
        "assured_margin": curves.likely,
        "grts_margin": curves.grts,
        "srs_margin": curves.simple_random,
    }
    if covariates:
        columns["unbalanced_margin"] = measured([]).ours
    if plan.assurance is not None:
        columns["assured_margin"] = assured_curve(curves, plan.assurance, random, method.progress)
    days = field_days(units, curves.probabilities, curves.fewest, options, random)
    affordable = None if days is None else days.affordable()
    curves.extend_to(affordable or 0, random)
    table = _table(curves, columns, scale, affordable)
    n = table.attrs["needed"]["assured_margin"]
    notes = [] if n is None else [_assurance_note(n, plan.assurance)]
    if covariates and plan.guesses:
        notes.append(
            f"A guess says nothing of the covariates, so {option('balance_on')} shows no gain. "
            f"Give a column that is like the variable, or a {option('pilot')}."
        )
    if n is None:
        warn(
            f"No n reaches this margin: the allocation allows no more than {curves.most:,} "
            f"sites. Choose another {option('allocation')}, or a wider margin."
        )
    noun = "share" if plan.share is not None or plan.category is not None else statistic
    extent, of_accuracy = (
        float(units.extent.sum()) * value_scale.factor,
        plan.accuracies is not None,
    )
    unit = value_scale.total_unit if statistic == "total" else value_scale.mean_unit
    table.attrs |= {
        "n": n,
        "margin": plan.margin,
        "assurance": plan.assurance,
        "notes": notes,
        "confidence": plan.confidence,
        "alternative": plan.alternative,
        "absolute": plan.absolute,
        "statistic": "overall accuracy" if of_accuracy else noun,
        "value": variable.mean * (extent if statistic == "total" else 1),
        "unit": unit if value_scale.is_stated and noun != "share" else "",
        "basis": variable.basis,
        "strata": [] if selection.strata is None or n is None else _strata(curves, n, of_accuracy),
    }
    if days is not None:
        days.add_to(table, affordable)
    return table


def _variable(
    frame: gpd.GeoDataFrame,
    units: PlanUnits,
    column: str | None,
    plan: PlanOptions,
    covariates: list[str],
    rng: np.random.Generator,
) -> tuple[gpd.GeoDataFrame, Variable, Scale]:
    """The frame with its values in the plan's units, what the variable is like, and those units."""
    pilot = None if plan.pilot is None else pilot_survey(plan.pilot)
    is_class = any(given is not None for given in (plan.category, plan.share, plan.accuracies))
    frame, pilot, scale = in_units(frame, pilot, column, plan.values_per, is_class)
    if plan.guesses or column is None:
        return frame, from_guess(plan, units), scale
    if pilot is None:
        return frame, from_column(frame, units, column, plan.category), scale
    matrix = covariate_matrix(frame, units, covariates)
    return frame, from_pilot(pilot, units, column, plan.category, matrix, rng), scale


def _assurance_note(n: int, assurance: float | None) -> str:
    share = "most" if assurance is None else f"{100 * assurance:g}% of"
    said = f"With {n:,} sites, {share} surveys print an interval that is within the margin."
    if assurance is None:
        said += f" If a contract sets the margin, add {option('assurance', 0.9)}."
    return said


def _scale(
    units: PlanUnits, variable: Variable, statistic: str, plan: PlanOptions, factor: float
) -> float:
    """What the total's half-width is divided by to give a margin. `factor` converts its unit."""
    extent = float(units.extent.sum())
    if plan.absolute:
        if variable.is_share and statistic == "mean" and (margin := plan.margin) >= 1:
            raise GeonmssError(
                f"A share lies between 0 and 1, so any sample has a margin of {margin:g}. For "
                f"{margin:g} percentage points, give {option('margin', margin / 100)}."
            )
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
    scale: float,
    affordable: int | None,
) -> pd.DataFrame:
    needed = {name: curves.needed(curve) for name, curve in columns.items()}
    marks = [n for n in needed.values() if n is not None and n <= curves.most] or [curves.most]
    sizes = round_sizes([*marks, *filter(None, [affordable])], curves.fewest, curves.most)
    table = pd.DataFrame({"n": sizes})
    for name, curve in columns.items():
        table[name] = [curve(n) / scale for n in sizes]
    table.insert(2, "enough", table["n"] >= (needed["assured_margin"] or np.inf))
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
