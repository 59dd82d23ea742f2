"""Several designs, or several clusterings, on one frame and scored alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack
from zlib import crc32

import geopandas as gpd
import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs

from geonmss.design.balance import BALANCE_ON, covariate_names, with_balance
from geonmss.design.build import design_with_stacks
from geonmss.design.legacy import open_legacy
from geonmss.design.population import Population, define_population
from geonmss.engine.anneal.covariates import Covariates
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.choices import INDICES, RIVALS
from geonmss.engine.clustering.balance import balanced_clustering
from geonmss.engine.indices.scorer import Scorer
from geonmss.engine.rivals.draw import Sampler, obstacle, require_feasible, stratified_sampler
from geonmss.engine.rivals.kmeans import plain_kmeans, size_balanced_kmeans
from geonmss.engine.streams import Seed, stream
from geonmss.engine.threads import thread_count
from geonmss.errors import GeonmssError, note, noting_warnings, option, warn
from geonmss.evaluation.shapes import group_hulls
from geonmss.frames.arguments import LayerSource, open_layer
from geonmss.layers import schema
from geonmss.layers.columns import numeric_column
from geonmss.layers.locations import Units
from geonmss.options.declare import pick, takes
from geonmss.options.design import (
    BALANCING,
    CLUSTERED,
    METHODS,
    PROBABILITIES,
    Method,
    SampleSize,
    Selection,
    method_guided_by,
)
from geonmss.options.design_keywords import ProbabilityKeywords
from geonmss.options.evaluation import COMPARE, Comparison, IndexOptions, names_among
from geonmss.options.evaluation_keywords import CompareKeywords
from geonmss.progress import Progress, counting

# Beside a balanced design, the name of the default design without its covariates.
UNBALANCED = "unbalanced"
BUILT = (*CLUSTERED, UNBALANCED)
_RIVAL_BATCH, _MOST_THREADS = 20, 2


@dataclass(frozen=True)
class Trial:
    """What every batch of a comparison shares."""

    frame: gpd.GeoDataFrame | None  # rivals need only the arrays, which are cheaper to send
    n: SampleSize
    selection: Selection
    methods: dict[str, Method]
    xy: Floats
    prob: Floats
    groups: list[Ints]
    values: Floats | None
    covariates: Covariates | None
    indices: list[str]
    index_options: dict[str, Any]
    entropy: list[int]

    @cached_property
    def located(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.xy[:, 0]))

    @cached_property
    def scorer(self) -> Scorer:
        """Scores the located units. What it prepares serves every batch in this process."""
        return Scorer(self.xy[self.located], self.prob[self.located], **self.index_options)

    def seed(self, method: str, design: int, draw: int) -> np.random.SeedSequence:
        """A seed that depends on nothing else, so that the work can be shared out in any way."""
        key = (crc32(method.encode()), design, draw)
        return np.random.SeedSequence(self.entropy, spawn_key=key)


@dataclass(frozen=True)
class Batch:
    """Draws, counted from 1, from one build of a design. A rival has no build, and says 0."""

    method: str
    design: int
    draws: list[int]


def batches(method: str, draws: int, designs: int) -> list[Batch]:
    """One batch per build of our designs, and batches of a fixed size for a rival."""
    built = method in BUILT
    count = min(designs, draws) if built else -(-draws // _RIVAL_BATCH)
    parts = np.array_split(np.arange(1, draws + 1), count)
    return [Batch(method, (k + 1) * built, part.tolist()) for k, part in enumerate(parts)]


def score_batch(trial: Trial, batch: Batch) -> tuple[list[dict[str, Any]], list[str]]:
    """A record per draw, and the cautions, which a worker could not show to the user."""
    with noting_warnings(quiet=True) as cautions:
        sample = _sampler(trial, batch)
    records = []
    scores: dict[bytes, dict[str, float]] = {}  # one of our designs may have few samples
    for draw in batch.draws:
        rows = np.sort(sample(stream(trial.seed(batch.method, batch.design, draw), "draw")))
        if (key := rows.tobytes()) not in scores:
            scores[key] = trial.scorer.score(np.searchsorted(trial.located, rows), trial.indices)
        record = {"method": batch.method, "design": batch.design, "draw": draw, **scores[key]}
        if trial.covariates is not None:
            record["imbalance"] = trial.covariates.imbalance(rows[trial.prob[rows] < 1])
        if trial.values is not None:
            total = (trial.values[rows] / trial.prob[rows]).sum()
            record |= {"total": total, "error": total - trial.values.sum()}
        records.append(record)
    return records, cautions


def _sampler(trial: Trial, batch: Batch) -> Sampler:
    if batch.method not in BUILT:
        return stratified_sampler(
            batch.method, trial.xy, trial.prob, trial.groups, trial.covariates
        )
    seed, method = trial.seed(batch.method, batch.design, 0), trial.methods[batch.method]
    stacks = design_with_stacks(trial.frame, trial.n, trial.selection, method, seed)[1]
    return lambda rng: stacks.draw(rng.random())


# Beyond these sizes a hundred draws take minutes, so the user has to ask by name.
_QUICK_WAVE_UNITS = 300
_QUICK_SCPS_WORK = 3_000_000  # N²/n
_QUICK_DAS_SITES = 50  # on frames that are not small
_SMALL_FRAME = 2000


@takes(COMPARE)
def compare_designs(
    frame: LayerSource,
    n: SampleSize,
    *,
    rng: Seed | None = None,
    **options: Unpack[CompareKeywords],
) -> pd.DataFrame:
    """Draw many samples by each of several methods, and score every one.

    All methods get the same inclusion probabilities. A method's rows depend on `rng`, but not on
    `n_jobs` or on the other methods. Use the result to choose a method, never a sample.

    Parameters
    ----------
    frame : GeoDataFrame or path
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n : int, mapping or str
        The sample size. With `strata` it may also map each stratum to its size, or name a column
        that holds those sizes.
    indices : str or list of str, optional
        The indices of `measure_spread`, which always judge spread on the map. The default is all
        four, less ``density_disparity`` above 2,000 units.
    balance_on : str or list of str, optional
        Columns that "anneal" and "lcube" balance on. Every method is scored on them.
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
    comparison, indices = pick(Comparison, options), pick(IndexOptions, options)
    frame, selection = open_layer(frame), pick(Selection, options)
    selection = open_legacy(selection, frame, frame.crs)
    entropy = stream(rng, "compare").bit_generator.random_raw(4).tolist()
    balance_on, column = options.get("balance_on"), comparison.column
    with noting_warnings():  # Every rebuilt design repeats the first one's.
        population = define_population(frame, n, selection)
        names = _chosen_methods(comparison.methods, population, bool(covariate_names(balance_on)))
        trial = Trial(
            frame=frame if set(names) & set(BUILT) else None,
            n=n,
            selection=selection,
            methods=_built_methods(names, options),
            xy=population.xy,
            prob=population.prob,
            groups=population.groups,
            values=None if column is None else _values(population, frame, column),
            covariates=with_balance(population, frame, balance_on)[1],
            indices=_affordable_indices(indices, len(population.xy)),
            index_options=indices.for_scorer,
            entropy=entropy,
        )
        return _scored(trial, names, comparison, options.get("progress"))


def _scored(
    trial: Trial, names: list[str], comparison: Comparison, progress: Progress
) -> pd.DataFrame:
    draws, designs = comparison.draws, comparison.designs
    work = [batch for name in names for batch in batches(name, draws, designs)]
    # Memory-mapped arrays are read-only, for which every kernel would be compiled again.
    how: dict[str, Any] = {"n_jobs": comparison.n_jobs, "max_nbytes": None}
    if comparison.n_jobs is None and effective_n_jobs(None) == 1:
        # Threads start at once, but Python's own share of the work keeps more of them waiting.
        how = {"n_jobs": min(thread_count(), _MOST_THREADS), "backend": "threading"}
    run = Parallel(**how, return_as="generator", batch_size=1)
    rows = []
    with counting(len(names) * draws, "Comparing", progress) as advance:
        for scored, cautions in run(delayed(score_batch)(trial, batch) for batch in work):
            rows += scored
            advance(len(scored))
            for caution in cautions:
                warn(caution)
    return pd.DataFrame(rows)


def _chosen_methods(
    methods: str | Sequence[str] | None, population: Population, balanced: bool
) -> list[str]:
    xy = population.xy

    def can_run(name: str) -> bool:
        return not any(
            obstacle(name, xy[rows], population.prob[rows]) for rows in population.groups
        )

    if methods is None:
        units, n = len(xy), round(population.prob.sum())
        unwanted = {
            "maxent": can_run("srs"),  # the two are then one design
            "wave": units > _QUICK_WAVE_UNITS,
            "scps": units**2 > _QUICK_SCPS_WORK * n,
            "das": units > _SMALL_FRAME and n > _QUICK_DAS_SITES,
            "lcube": not balanced,
        }
        ours = ["anneal", UNBALANCED, "nms"] if balanced else ["anneal", "nms"]
        return [*ours, *(m for m in RIVALS if not unwanted.get(m) and can_run(m))]
    names = names_among("method", methods, (*METHODS, UNBALANCED) if balanced else METHODS)
    for name in names:
        if name in RIVALS:
            for rows in population.groups:
                require_feasible(name, xy[rows], population.prob[rows])
    if balanced and not set(names) & set(BALANCING):
        note(
            f"Only anneal and lcube use {option(BALANCE_ON)}. These methods are just scored on it."
        )
    return names


def _built_methods(names: list[str], options: Mapping[str, Any]) -> dict[str, Method]:
    """Each of our own methods among the names, with those of the options that it takes."""
    methods = {}
    for name in set(names) & set(BUILT):
        method = "anneal" if name == UNBALANCED else name
        own = {key: options[key] for key in CLUSTERED[method] if key in options}
        if name == UNBALANCED:
            own.pop(BALANCE_ON, None)
        if "guide" in own and method != method_guided_by(own["guide"]):
            del own["guide"]
        methods[name] = Method(method=method, progress=False, **own)
    for key, value in options.items():
        takers = [method for method, own in CLUSTERED.items() if key in own and key != BALANCE_ON]
        takers = [method_guided_by(value)] if key == "guide" else takers
        is_given = takers and value not in (None, getattr(Method, key))
        if is_given and not any(own.name in takers for own in methods.values()):
            raise GeonmssError(f"{option(key)} is for {' or '.join(takers)}. Add it as a method.")
    return methods


def _affordable_indices(indices: IndexOptions, n_units: int) -> list[str]:
    names = indices.names
    if indices.indices is None and n_units > _SMALL_FRAME:
        names.remove("density_disparity")
        note(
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


def summarize_comparison(comparison: pd.DataFrame) -> pd.DataFrame:
    """Give each method's mean scores, with standard errors.

    Draws from one build of a design are not independent, so a standard error is the larger of
    that among the draws and that among the builds' means.

    Parameters
    ----------
    comparison : DataFrame
        From `compare_designs`.

    Returns
    -------
    DataFrame
        A row per method, with ``draws`` and each index's mean. ``abs_disparity`` is the mean of
        ``|DI|``, in which crowded and thinned samples do not cancel. If a total was estimated,
        ``rmse`` is the root of the mean squared error and ``relative_rmse`` is that over the
        true total. Each figure has its standard error beside it, such as ``moran_se``.

    See Also
    --------
    compare_designs : Makes the comparison.
    plot_comparison : The same draws as box plots.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> draws = gn.compare_designs(frame, 15, methods="grts", indices="voronoi", rng=1)
    >>> list(gn.summarize_comparison(draws).columns)
    ['draws', 'voronoi', 'voronoi_se']
    """
    require_comparison(comparison)
    methods = comparison.groupby("method", sort=False, observed=True)
    table = pd.DataFrame.from_dict({name: _summary(rows) for name, rows in methods}, "index")
    return table.rename_axis("method")


def require_comparison(comparison: object) -> None:
    """Refuse a table that `compare_designs` did not make."""
    is_table = isinstance(comparison, pd.DataFrame) and len(comparison) > 0
    columns = set(comparison.columns) if is_table else set()  # type: ignore[attr-defined]
    if not ({"method", "design"} <= columns and columns & set(INDICES)):
        raise GeonmssError("This is not a comparison. Give the result of compare_designs.")


def _summary(rows: pd.DataFrame) -> dict[str, float]:
    def mean_and_error(values: pd.Series) -> tuple[float, float]:
        return values.mean(), np.fmax(values.sem(), values.groupby(rows["design"]).mean().sem())

    found = {
        name: mean_and_error(rows[name]) for name in (*INDICES, "imbalance") if name in rows.columns
    }
    if "density_disparity" in rows.columns:
        found["abs_disparity"] = mean_and_error(rows["density_disparity"].abs())
    if "error" in rows.columns:
        square, error = mean_and_error(rows["error"] ** 2)
        rmse = np.sqrt(square)
        found["rmse"] = rmse, (error / (2 * rmse) if rmse else 0.0)  # the delta method
        truth = abs((rows["total"] - rows["error"]).mean())
        # A total that is 0 but for rounding has no relative error.
        truth = truth if truth > 1e-9 * rmse else np.nan
        found["relative_rmse"] = rmse / truth, found["rmse"][1] / truth
    summary: dict[str, float] = {"draws": len(rows)}
    for name, (value, error) in found.items():
        summary |= {name: value, f"{name}_se": error}
    return summary


@takes(PROBABILITIES)
def compare_clusters(
    frame: LayerSource, n: int, *, rng: Seed | None = None, **options: Unpack[ProbabilityKeywords]
) -> gpd.GeoDataFrame:
    """Cluster a frame in three ways, and give each cluster's probability mass, Σπ.

    One site per cluster keeps the inclusion probabilities only if every mass is 1. The baselines
    are those of Panahbehagh, Mohebbi and HosseiniNasab (arXiv:2510.24183, Section 4).

    Parameters
    ----------
    frame : GeoDataFrame or path
        The candidate units. A line or polygon is one unit, placed at a point on it.
    n : int
        The number of clusters.
    rng : int or Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    GeoDataFrame
        Each cluster's convex hull, with ``method``, ``cluster``, ``n_units`` and ``mass``.
        The methods are "balanced" (ours), "size_balanced" (k-means with equally many units in
        each cluster) and "kmeans". Units that cannot be drawn are in no cluster.

    See Also
    --------
    balanced_clusters : Our clusters, as columns of the frame.
    compare_designs : Compare whole designs.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> hulls = gn.compare_clusters(frame, 5, size="copper", rng=1)
    >>> (hulls.groupby("method")["mass"].max() > 1.01).to_dict()
    {'balanced': False, 'kmeans': True, 'size_balanced': True}
    """
    random = stream(rng, "design")
    population = define_population(open_layer(frame), n, pick(Selection, options))
    count, drawable = len(population.prob), population.prob > 0
    found = {
        "balanced": balanced_clustering(population.xy, population.prob, random).membership(count)
    }
    for name, baseline in (("size_balanced", size_balanced_kmeans), ("kmeans", plain_kmeans)):
        label = np.full(count, -1)
        label[drawable] = baseline(population.xy[drawable], int(n), random)
        found[name] = label, np.zeros(count), np.full(count, -1)

    layers = []
    for name, (label, share, border_to) in found.items():
        labelled = population.frame.assign(
            cluster=label + 1, border_share=share, border_to=border_to + 1
        )
        hulls = group_hulls(
            Units(labelled, population.xy, drawable, population.plane), [schema.CLUSTER]
        )
        hulls.insert(0, "method", name)
        layers.append(hulls)
    return pd.concat(layers, ignore_index=True)
