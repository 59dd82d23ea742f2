"""Many draws from several designs on one frame, scored alike."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from geonmss.core.design.balance import BALANCE_ON, BalanceOn, covariate_names, with_balance
from geonmss.core.design.build import spreading_space
from geonmss.core.design.methods import BALANCING, METHODS, OPTIONS
from geonmss.core.design.population import Population, define_population
from geonmss.core.design.probabilities import whole_number
from geonmss.core.design.selection import Selection
from geonmss.core.design.strata import SampleSize
from geonmss.core.evaluation.compare_batch import BUILT, UNBALANCED, Trial, batches, score_batch
from geonmss.core.evaluation.spread import check_index_options, chosen_indices
from geonmss.core.layers import schema
from geonmss.core.layers.columns import numeric_column
from geonmss.engine.arrays import Floats
from geonmss.engine.rivals.draw import RIVALS, obstacle, require_feasible
from geonmss.engine.streams import Seed, stream
from geonmss.errors import GeonmssError, GeonmssWarning, option, require_choice, warn
from geonmss.progress import Progress, counting

_MOST_DRAWS = 1_000_000
# Beyond these sizes a hundred draws take minutes, so the user has to ask by name.
_QUICK_WAVE_UNITS = 300
_QUICK_SCPS_WORK = 3_000_000  # N²/n
_QUICK_DAS_SITES = 50  # on frames that are not small
_SMALL_FRAME = 2000


def compare_designs(
    frame: gpd.GeoDataFrame,
    n: SampleSize,
    *,
    methods: str | Sequence[str] | None = None,
    draws: int = 100,
    designs: int = 5,
    column: str | None = None,
    indices: str | Sequence[str] | None = None,
    size: str | None = None,
    probabilities: str | None = None,
    strata: str | Sequence[str] | None = None,
    allocation: str = "proportional",
    legacy: str | gpd.GeoDataFrame | None = None,
    spread_on: str | Sequence[str] | None = None,
    balance_on: BalanceOn | None = None,
    min_distance: float | None = None,
    effort: float | None = None,
    time_limit: float | None = None,
    zones: int | None = None,
    zone_order: str | None = None,
    unit_order: str | None = None,
    guide: str | None = None,
    iterations: int | None = None,
    target: float | None = None,
    solver: str | None = None,
    moran_weights: str = "mass",
    kernel: str = "box",
    bandwidth: float | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
    rng: Seed | None = None,
) -> pd.DataFrame:
    """Draw many samples by each of several methods, and score every one.

    All methods get the same inclusion probabilities. A method's rows depend on `rng`, but not on
    `n_jobs` or on the other methods. Use the result to choose a method, never a sample.

    Parameters
    ----------
    frame : GeoDataFrame
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n : int, mapping or str
        The sample size. With `strata` it may also map each stratum to its size, or name a column
        that holds those sizes.
    methods : str or list of str, optional
        Any that `select_sites` takes. The default is "anneal", "nms" and every rival that can run,
        less "wave", "scps" and "das" where they are slow. `balance_on` adds "lcube", and
        "unbalanced", which is the default design without it.
    draws : int, default 100
        Samples per method.
    designs : int, default 5
        How often "anneal", "gms" and "nms" are rebuilt. The draws are shared among the builds.
    column : str, optional
        A numeric column, known for every unit, whose total each sample estimates by Σ y/π. Values
        are multiplied by `unit_size` if the frame has it.
    indices : str or list of str, optional
        The indices of `measure_spread`, which always judge spread on the map. The default is all
        four, less ``density_disparity`` above 2,000 units.
    size : str, optional
        A column that probabilities are proportional to, capped at 1. "area" and "length" measure
        the geometry. The default is `unit_size` if the frame has it, and otherwise equal.
    probabilities : str, optional
        A column of probabilities that sum to n, in place of `size`.
    strata : str or list of str, optional
        A column whose every value is sampled separately, or several columns to cross.
    allocation : {"proportional", "equal"}, default "proportional"
        How one total is shared among the strata.
    legacy : str or GeoDataFrame, optional
        A yes/no column, or a layer, of sites that are certain to be drawn. They count toward n. An
        earlier survey's sites or filled sheet gives those that were sampled, with their names.
    spread_on : str or list of str, optional
        Numeric columns to spread over, standardised, as if they were further coordinates.
    balance_on : str or list of str, optional
        Columns that "anneal" and "lcube" balance on. Every method is scored on them.
    min_distance : float, optional
        Metres to keep between sites. If that cannot be met, a warning gives the exact chance of
        a close pair.
    effort : float, optional
        The work of the search, as a multiple of the usual amount.
    time_limit : float, optional
        Seconds after which the search returns its best design so far, as it does on Ctrl-C. A
        search that is cut short cannot be repeated from its seed.
    zones : int, optional
        The number of zones in each cluster; by default 4.
    zone_order : str, optional
        For "nms" and "gms": the rule that ranks a cluster's zones, as in `build_design`.
    unit_order : str, optional
        For "nms" and "gms", the rule that ranks a zone's units, with the same choices.
    guide : str, optional
        What the search lowers. For "anneal", "variance" trades a little evenness for a smaller
        error on smooth variables. For "gms": "moran" (the default), another of the four indices, or
        "moran+voronoi".
    iterations : int, optional
        For "gms": the most iterations.
    target : float, optional
        For "gms": a score to stop at.
    solver : {"transport", "expanded"}, optional
        How the balanced clusters are found.
    moran_weights : str, default "mass"
        The weights of Moran's index, as in `measure_spread`.
    kernel : str, default "box"
        The kernel of the density disparity, as in `measure_spread`.
    bandwidth : float, optional
        That kernel's bandwidth, as in `measure_spread`.
    n_jobs : int, optional
        Processes to use, -1 for every core. `joblib.parallel_config` sets other backends.
    progress : bool or callable, optional
        Whether to show a bar (by default, on a terminal), or a function of a step's name and its
        fraction done, which cancels by returning False.
    rng : int or Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    DataFrame
        One row per draw: ``method``, ``design`` (the build, from 1; 0 for a rival), ``draw`` and
        the indices. With `column`, ``total`` is the estimate and ``error`` is that less the true
        total over the units that can be drawn. With `balance_on`, ``imbalance`` is n times the mean
        squared error of the covariates' standardised means, which is about 1 for a random sample.

    See Also
    --------
    summarize_comparison : A row for each method.
    plot_comparison : The draws as box plots.
    sample_size : How many sites a margin of error needs.

    References
    ----------
    Horvitz and Thompson (1952). A generalization of sampling without replacement from a finite
    universe. Journal of the American Statistical Association 47, 663–685.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> draws = gn.compare_designs(frame, 15, methods=["srs", "lpm2"], indices="moran", rng=1)
    >>> draws.groupby("method")["moran"].mean().idxmin()
    'lpm2'
    """
    draws, designs = whole_number(draws, "draws"), whole_number(designs, "designs")
    if draws > _MOST_DRAWS:
        raise GeonmssError(
            f"{option('draws', draws)} would take days. A few hundred show the differences; the "
            f"most is {_MOST_DRAWS:,}."
        )
    check_index_options(moran_weights, kernel, bandwidth)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise GeonmssError(f"{option('n_jobs')} is a number of processes, or -1, not {n_jobs!r}.")
    entropy = stream(rng, "compare").bit_generator.random_raw(4).tolist()
    survey: dict[str, Any] = {
        "size": size,
        "probabilities": probabilities,
        "strata": strata,
        "allocation": allocation,
        "legacy": legacy,
    }
    options = {"min_distance": min_distance, "effort": effort, "time_limit": time_limit}
    search: dict[str, Any] = {"zones": zones, "zone_order": zone_order, "unit_order": unit_order}
    search |= {"guide": guide, "iterations": iterations, "target": target, "solver": solver}
    told: set[str] = set()
    with _cautions_once(told):
        population = define_population(frame, n, Selection(**survey))
        space = spreading_space(population, frame, spread_on)
        covariates = with_balance(population, frame, balance_on)[1]
    names = _chosen_methods(methods, population, space, bool(covariate_names(balance_on)))
    builds = _build_options(names, options | search, {**survey, "spread_on": spread_on})
    builds["anneal"][BALANCE_ON] = balance_on
    trial = Trial(
        frame=frame if set(names) & set(BUILT) else None,
        n=n,
        build_options=builds,
        xy=population.xy,
        space=space,
        prob=population.prob,
        groups=population.groups,
        values=None if column is None else _values(population, frame, column),
        covariates=covariates,
        indices=_affordable_indices(indices, len(space)),
        index_options={"moran_weights": moran_weights, "kernel": kernel, "bandwidth": bandwidth},
        entropy=entropy,
    )
    work = [batch for name in names for batch in batches(name, draws, designs)]
    rows = []
    with _cautions_once(told), counting(len(names) * draws, "Comparing", progress) as advance:
        # Memory-mapped arrays are read-only, for which every kernel would be compiled again.
        run = Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
        for scored, cautions in run(delayed(score_batch)(trial, batch) for batch in work):
            rows += scored
            advance(len(scored))
            for caution in cautions:
                warnings.warn(caution, stacklevel=1)
    return pd.DataFrame(rows)


@contextmanager
def _cautions_once(told: set[str]) -> Iterator[None]:
    """Hold cautions back, and pass on the new ones: every rebuilt design repeats the first's."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeonmssWarning)
        yield
    for caution in caught:
        if (text := str(caution.message)) not in told:
            told.add(text)
            if caution.category is GeonmssWarning:
                warn(text)
            else:
                warnings.warn(caution.message, stacklevel=1)


def _chosen_methods(
    methods: str | Sequence[str] | None, population: Population, space: Floats, balanced: bool
) -> list[str]:
    def can_run(name: str) -> bool:
        return not any(
            obstacle(name, space[rows], population.prob[rows]) for rows in population.groups
        )

    if methods is None:
        units, n = len(space), round(population.prob.sum())
        unwanted = {
            "maxent": can_run("srs"),  # the two are then one design
            "wave": units > _QUICK_WAVE_UNITS,
            "scps": units**2 > _QUICK_SCPS_WORK * n,
            "das": units > _SMALL_FRAME and n > _QUICK_DAS_SITES,
            "lcube": not balanced,
        }
        ours = ["anneal", UNBALANCED, "nms"] if balanced else ["anneal", "nms"]
        return [*ours, *(m for m in RIVALS if not unwanted.get(m) and can_run(m))]
    names = list(methods) if pd.api.types.is_list_like(methods) else [str(methods)]
    for name in names or [""]:
        require_choice("method", name, (*METHODS, UNBALANCED) if balanced else METHODS)
        if name in RIVALS:
            for rows in population.groups:
                require_feasible(name, space[rows], population.prob[rows])
    if balanced and not set(names) & set(BALANCING):
        warn(
            f"Only anneal and lcube use {option(BALANCE_ON)}. These methods are just scored on it."
        )
    return list(dict.fromkeys(names))


def _build_options(
    names: list[str], options: dict[str, Any], shared: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each of our methods, the keywords to build it with."""
    method = {name: "anneal" if name == UNBALANCED else name for name in BUILT}
    takes = {name: {"zones", "solver", *OPTIONS[method[name]]} - {"history"} for name in BUILT}
    given = {key: value for key, value in options.items() if value is not None}
    for key in given:
        takers = [name for name in OPTIONS if key in takes[name]]
        if not set(takers) & {method.get(name) for name in names}:
            raise GeonmssError(f"{option(key)} is for {' or '.join(takers)}. Add it as a method.")
    return {
        name: shared
        | {"method": method[name]}
        | {key: given[key] for key in takes[name] & set(given)}
        for name in BUILT
    }


def _affordable_indices(indices: str | Sequence[str] | None, n_units: int) -> list[str]:
    names = chosen_indices(indices)
    if indices is None and n_units > _SMALL_FRAME:
        names.remove("density_disparity")
        warn(
            f"density_disparity is left out, as it is slow on {n_units:,} units. "
            "Name it among the indices to have it."
        )
    return names


def _values(population: Population, frame: gpd.GeoDataFrame, column: str) -> Floats:
    """What each unit adds to the total; 0 if it cannot be drawn."""
    drawable = population.prob > 0
    values = population.numbers(frame, column, "the column to estimate", drawable)
    if schema.UNIT_SIZE in frame.columns:
        values *= numeric_column(population.frame, schema.UNIT_SIZE, "the units' size", drawable)
    return np.where(drawable, values, 0.0)
