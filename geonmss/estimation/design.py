"""What a design adds to an estimate: its units, their covariates, and the credit for balance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NoReturn

import geopandas as gpd
import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy.spatial import cKDTree

from geonmss.design.balance import balanced_on, remembered_names, standardised
from geonmss.engine.anneal.covariates import Covariates, rank_curves
from geonmss.engine.arrays import Bools, Floats, Ints, sort_labels
from geonmss.engine.estimators.calibrated import StratumFrame
from geonmss.engine.estimators.regression import (
    SITES_PER_SLOPE,
    SMOOTHING,
    Balance,
    Regression,
    Terms,
)
from geonmss.engine.probabilities import CERTAIN
from geonmss.errors import GeonmssError, listed, option, warn
from geonmss.estimation.sample import Fieldwork
from geonmss.estimation.units import shape_dimension
from geonmss.layers import schema
from geonmss.layers.columns import first_rows, labels, name_sites, optional_numbers, require_column
from geonmss.layers.design_columns import PLOT_AREA
from geonmss.layers.locations import locate
from geonmss.layers.numbers import parse_numbers
from geonmss.layers.sheet_places import site_points
from geonmss.results.values import holds_numbers

# A spreadsheet may have rounded the probabilities by this much.
_ROUNDING = 0.02
# A GPS reading may stand in for a site's place. Most lie within this share of the frame's extent.
_STRAY = 0.02
_PROBES = 9


@dataclass(frozen=True)
class DrawnStratum:
    """One stratum's random `sites` and their `units`, with the probability of this many sites."""

    sites: Ints
    units: Ints
    prob: Floats
    site_prob: Floats
    frame: Callable[[], StratumFrame]


@dataclass(frozen=True)
class DesignLink:
    """The design in the order of `unit_id`, and for each site of `work` its `row` there."""

    design: gpd.GeoDataFrame
    work: Fieldwork
    row: Ints
    xy: Floats
    prob: Floats
    size: Floats
    stratum: Ints
    # By the strata and the count of sites. Other samples of the design can share them.
    frames: dict[tuple[bytes, int], StratumFrame] = field(default_factory=dict)

    @cached_property
    def covered(self) -> Bools:
        """The units that the estimates are for: those with a chance, in a stratum with sites."""
        return np.isin(self.stratum, self.stratum[self.row]) & (self.prob > 0)

    @cached_property
    def parts(self) -> dict[int, DrawnStratum]:
        """The sample's strata that are whole strata of the design, or several of them merged."""
        sample, own = self.work.sample, self.stratum[self.row]
        drawn = ~sample.certain & ~self.work.pooled & (self.prob[self.row] < CERTAIN)
        free = np.flatnonzero((self.prob > 0) & (self.prob < CERTAIN))
        free = free[sort_labels(self.stratum[free])]
        count = int(self.stratum.max()) + 1
        units = np.split(free, np.cumsum(np.bincount(self.stratum[free], minlength=count)))
        # Stopping early, panels and losses all thin a stratum's probabilities alike.
        reached = np.bincount(own[drawn], minlength=count)
        planned = np.bincount(self.stratum[free], self.prob[free], count)
        prob = self.prob * (reached / np.maximum(planned, 1e-300))[self.stratum]
        parts = {}
        for stratum in np.unique(sample.stratum[drawn]).tolist():
            sites = sample.random_sites(stratum)
            strata = np.unique(own[sites])
            if drawn[sites].all() and reached[strata].sum() == len(sites):
                rows = np.concatenate([units[k] for k in strata])
                frame = partial(self._frame, rows, prob[rows], (strata.tobytes(), len(sites)))
                parts[stratum] = DrawnStratum(sites, rows, prob[rows], prob[self.row[sites]], frame)
        return parts

    def _frame(self, rows: Ints, prob: Floats, key: tuple[bytes, int]) -> StratumFrame:
        if key not in self.frames:
            self.frames[key] = StratumFrame(self.xy[rows], prob)
        return self.frames[key]


def link_design(design: gpd.GeoDataFrame, work: Fieldwork) -> DesignLink:
    """Find each site's unit, or refuse a design that the sites cannot have come from."""
    ids = optional_numbers(design, schema.UNIT_ID)
    if (np.diff(ids) < 0).any():
        design, ids = design.iloc[np.argsort(ids, kind="stable")], np.sort(ids)
    units = locate(design, quiet=True)
    prob = optional_numbers(design, schema.INCL_PROB)
    size = optional_numbers(design, schema.UNIT_SIZE)
    stratum = np.zeros(len(design), np.int64)
    if schema.STRATUM in design.columns:
        stratum = pd.factorize(design[schema.STRATUM], use_na_sentinel=False)[0]
    sums = np.bincount(stratum, prob)
    numbered = np.isnan(ids).all() or np.array_equal(ids, np.arange(1, len(ids) + 1))
    if not (numbered and (np.abs(sums - sums.round()) < 1e-4).all()) or (
        prob[~units.located].any() or prob.min() < 0
    ):
        raise GeonmssError("The design was filtered or edited. Give it whole, as it was saved.")

    sheet = work.sheet
    places = locate(site_points(sheet), units.plane, quiet=True).xy
    row = optional_numbers(sheet, schema.UNIT_ID) - 1
    possible = np.flatnonzero(prob > 0)
    if (unnamed := np.isnan(row) | np.isnan(ids[0])).any():
        tree = cKDTree(units.xy[possible], balanced_tree=False, compact_nodes=False)
        row[unnamed] = possible[tree.query(np.nan_to_num(places[unnamed]))[1]]
    if (unknown := ~np.isin(row, possible)).any():
        _refuse(f"it has no unit that could be drawn for {name_sites(sheet, unknown)}")
    if schema.UNIT_SIZE not in sheet.columns or np.isnan(size).all():
        size = np.ones(len(design))
    link = DesignLink(
        design, work, row.astype(np.int64), units.xy, prob, np.nan_to_num(size), stratum
    )
    _check_places(link, places)
    _check_draw(link)
    return link


def required(link: DesignLink | None, wanted: str) -> DesignLink:
    """The link, or a refusal of the option that `wanted` it."""
    if link is None:
        raise GeonmssError(
            f"{wanted} needs the design that the sites were drawn from. Give the survey, or "
            f"name it with {option('design')}."
        )
    return link


def _check_places(link: DesignLink, places: Floats) -> None:
    gap = np.linalg.norm(link.xy[link.row] - places, axis=1)
    extent = max(float(np.nanmax(axis) - np.nanmin(axis)) for axis in link.xy.T)
    if (far := ~(gap <= max(_STRAY * extent, 1e-9))).mean() >= 0.5:
        _refuse(f"its units lie elsewhere than {name_sites(link.work.sheet, far)}")


def _check_draw(link: DesignLink) -> None:
    """The sheet's copy of the design's columns must be this design's."""
    sheet = link.work.sheet

    def differs(name: str, in_design: str) -> Bools:
        own = optional_numbers(link.design.iloc[link.row], in_design)
        return np.abs(optional_numbers(sheet, name) - own) > 0.5

    # A border unit may have been drawn for either of its two clusters.
    other = differs(schema.CLUSTER, schema.CLUSTER) & differs(schema.CLUSTER, schema.BORDER_TO)
    if schema.GROWN_BARS in link.design.columns:  # Added sites have clusters of their own.
        first = np.nanmax(optional_numbers(link.design, schema.CLUSTER))
        other &= ~(optional_numbers(sheet, schema.CLUSTER) > first)
    if schema.DRAWN_BY in sheet.columns:
        if schema.RANK in link.design.columns:
            _refuse("it has clusters, and they were drawn by a method without any")
    elif (other := other | differs(schema.RANK, schema.RANK)).any():
        _refuse(f"it has another cluster or rank for {name_sites(sheet, other)}")
    ratio = pd.Series(optional_numbers(sheet, schema.INCL_PROB) / link.prob[link.row])
    usual = np.ones(len(ratio))
    if schema.DRAW_ORDER in sheet.columns:  # A part of an ordered sample has less, all alike.
        kind = [link.stratum[link.row], link.prob[link.row] >= CERTAIN]
        usual = ratio.groupby(kind).transform("median").clip(upper=1).to_numpy()
    if (off := np.abs(ratio.to_numpy() / usual - 1) > _ROUNDING).any():
        _refuse(f"it gives another incl_prob to {name_sites(sheet, off)}")


def _refuse(reason: str) -> NoReturn:
    raise GeonmssError(
        f"These sites were not drawn from this design: {reason}. Give the design that was saved "
        f"with them, or leave out {option('design')}."
    )


def size_dimension(sheet: pd.DataFrame, link: DesignLink | None) -> int | None:
    """2 if `unit_size` is an area and 1 if it is a length. None if nothing shows which."""
    if schema.UNIT_SIZE not in sheet.columns:
        return None
    if PLOT_AREA in sheet.columns or schema.STAGE_PROB in sheet.columns:
        return 2
    if link is None:
        return shape_dimension(sheet)
    return shape_dimension(link.design) or _candidate_dimension(link)


def _candidate_dimension(link: DesignLink) -> int | None:
    """Candidates lie `unit_size` apart along a line, and its square root apart in an area."""
    rows = link.row[:: max(len(link.row) // _PROBES, 1)][:_PROBES]
    rows = rows[link.size[rows] > 0]
    if not len(rows) or len(link.xy) < 2:
        return None
    x, y = link.xy.T[:2]
    squares = ((x - x[row]) ** 2 + (y - y[row]) ** 2 for row in rows)
    gap = np.sqrt([np.partition(own, 1)[1] for own in squares])
    along, across = gap / link.size[rows], gap**2 / link.size[rows]
    is_length = np.mean((along > 0.7) & (along < 1.3)) > 0.6
    is_area = np.mean((across > 0.3) & (across < 1.5)) > 0.6
    return None if is_length == is_area else 1 if is_length else 2


@dataclass(frozen=True)
class Predictors:
    """The covariates on the whole design: a column each, or one for each category."""

    link: DesignLink
    names: list[str]
    values: Floats

    def regression(self, within: Bools | None = None) -> Regression:
        """For the whole population, or for the subgroup of units `within`."""
        link, weight = self.link, self.link.work.sample.weight[:, None]
        size = link.size * link.covered * (True if within is None else within)
        values = np.column_stack([np.ones(len(size)), self.values])
        if within is not None:
            values[~within] = 0
        z, total = values[link.row] * weight, size @ values
        if is_partial := not _stands_for_the_frame(link):
            z, total = np.zeros_like(z), np.zeros_like(total)
        # The local means are of x / π, since that is what the sample's error is made of.
        around, expected = np.zeros_like(z[:, 1:]), np.zeros(len(total) - 1)
        for part in link.parts.values():
            units, sites = part.units, part.sites
            size_per_prob = link.size[units] / part.prob
            if is_partial:
                # Only the new sample can be set against the frame, for its share of the weight.
                share = weight[sites].sum() / (link.size[link.row[sites]] / part.site_prob).sum()
                z[sites] = values[link.row[sites]] * weight[sites]
                total += share * size[units] @ values[units]
                size_per_prob *= share
            scaled = values[units, 1:] * size_per_prob[:, None]
            around[sites], summed = part.frame().smoothed(
                scaled, link.xy[link.row[sites]], SMOOTHING
            )
            expected += summed
        terms = Terms(z[:, :1], total[:1]), Terms(z[:, 1:], total[1:]), Terms(around, expected)
        return Regression(link.work.sample, *terms)

    def subgroup(self, by: Any, inside: Bools) -> Bools | None:
        """The units of the group of `by` that has the sites `inside`, if the design tells."""
        link, measured = self.link, self.link.work.sample.measured
        if by not in link.design.columns or by == link.design.active_geometry_name:
            return None
        code = _categories(link.design[by])[0]
        within = code == code[link.row[inside.argmax()]]
        # A class that was corrected in the field is no longer the design's.
        return within if np.array_equal(within[link.row][measured], inside[measured]) else None


def read_covariates(link: DesignLink, covariates: str | Sequence[str]) -> Predictors:
    """Read the columns, which need a value at every unit that the estimates cover."""
    names = list(dict.fromkeys(covariates if is_list_like(covariates) else [covariates]))
    _require_own_weights(link)
    sites = int((~link.work.sample.certain).sum())
    values = np.hstack([_regressors(link, name, sites) for name in names])
    predictors, seen = Predictors(link, [str(name) for name in names], values), values[link.row]
    slopes = int(np.linalg.matrix_rank(seen - seen.mean(axis=0)))
    if (slopes + 1) * SITES_PER_SLOPE > sites:
        _refuse_as_too_many(listed(predictors.names), slopes, sites)
    return predictors


def _stands_for_the_frame(link: DesignLink) -> bool:
    """False if a pooled sample may lack its earlier non-target sites, which the frame still has."""
    work, size = link.work, link.size[link.covered].sum()
    if not work.pooled.any():
        return True
    return bool(abs(work.sample.weight.sum() - size) < 0.5 * work.sample.weight[work.pooled].mean())


def _require_own_weights(link: DesignLink) -> None:
    """The sites' estimate of a covariate's total must be in the units of the design's total."""
    work = link.work
    size = np.nan_to_num(optional_numbers(work.sheet, schema.UNIT_SIZE), nan=1.0)
    prob = optional_numbers(work.sheet, schema.INCL_PROB)
    prob = np.where(np.isnan(prob), link.prob[link.row], prob)
    if not np.allclose([size, work.sheet_prob], [link.size[link.row], prob], rtol=0.02, atol=0):
        raise GeonmssError(
            f"{option('covariates')} needs the design's own weights. Leave out "
            f"{option('weight')}, and keep the sites' unit_size as it is in the design."
        )


def _warn_if_unseen(link: DesignLink, name: Any, x: Floats) -> None:
    """A slope says little about values far beyond the sites', such as a code for no data."""
    seen, covered = x[link.row], link.covered
    beyond = np.abs(x - x.clip(seen.min(), seen.max()))[covered]
    if np.average(beyond, weights=link.size[covered]) > seen.std() / 2 > 0:
        warn(
            f"The covariate {name!r} reaches {x[covered][beyond.argmax()]:g} in the design, far "
            "beyond its values at the sites, so the estimates extrapolate. If that is a code for "
            "no data, replace it; otherwise take logarithms, or cap it."
        )


def _regressors(link: DesignLink, name: Any, sites: int) -> Floats:
    design = link.design
    if name not in design.columns and name in link.work.sheet.columns:
        raise GeonmssError(
            f"Column {name!r} is in the sites but not in the design. A covariate must be known "
            "for every unit: add it to the design."
        )
    cells = require_column(design, name, "a covariate")
    if cells.dtype.kind in "mM" or name == design.active_geometry_name:
        raise GeonmssError(f"Column {name!r} holds neither numbers nor categories.")
    is_text = cells.dtype.kind not in "iuf"
    if not is_text or holds_numbers(cells.drop_duplicates()):
        values = parse_numbers(cells)[:, None]
    else:
        code, count = _categories(cells)
        if count > sites:
            _refuse_as_too_many(repr(name), count - 1, sites)
        values = np.where(code[:, None] < 0, np.nan, code[:, None] == np.arange(count))
    unknown = np.asarray(~np.isfinite(values).all(axis=1))
    if (gaps := unknown & link.covered & (link.size > 0)).any():
        raise GeonmssError(
            f"The covariate {name!r} has no value in the design's {first_rows(design, gaps)}. "
            f"Fill them (a rough guess adds no bias), or leave it out of {option('covariates')}."
        )
    values = np.where(unknown[:, None], 0.0, values)
    # A legacy site that was added to the candidates takes the values of the one beside it.
    if len(added := link.row[unknown[link.row]]):
        known = np.flatnonzero(~unknown & link.covered)
        values[added] = values[known[cKDTree(link.xy[known]).query(link.xy[added])[1]]]
    if values.shape[1] == 1:
        _warn_if_unseen(link, name, values[:, 0])
    return values


def _categories(cells: pd.Series) -> tuple[Ints, int]:
    """Each cell's category, or -1 if it is blank, and how many there are."""
    code, names = pd.factorize(cells)
    same, kept = pd.factorize(labels(pd.Series(names)))
    return np.append(same, -1)[code], len(kept)


def _refuse_as_too_many(names: str, slopes: int, sites: int) -> NoReturn:
    raise GeonmssError(
        f"{sites:,} random sites are too few for the {slopes:,} slope(s) of {names}: each needs "
        f"{SITES_PER_SLOPE}. Give fewer {option('covariates')}, or merge their categories."
    )


# A covariate's curves are expected to explain less than its straight line does.
_CURVES = 0.6


def credit_balance(link: DesignLink) -> tuple[Balance | None, list[str]]:
    """The estimator, or None if the design was not balanced or cannot be credited; and notes."""
    covariates = balanced_on(link.design)
    names = [covariate.name for covariate in covariates]
    notes = []
    if lost := [repr(name) for name in remembered_names(link.design) if name not in names]:
        notes.append(
            f"The design was balanced on {listed(lost)}, but no longer has that column, so the "
            "intervals take no credit for it. Give the design as it was saved."
        )
    if not covariates or not link.parts:
        return None, notes
    mass, sample = np.zeros(len(link.prob)), link.work.sample
    for part in link.parts.values():
        mass[part.units] = link.size[part.units]
    if not mass.any():
        return None, notes
    found = standardised(covariates, mass, np.ones(len(mass)))
    columns = [*found.values.T]
    for numbers in found.values.T[found.is_number]:
        curves = rank_curves(numbers, numbers[mass > 0], int(found.is_number.sum()))
        columns += [*(_CURVES * curves).astype(np.float32)]
    if not columns:
        return None, notes
    x = np.zeros((len(link.row), len(columns)))
    for part in link.parts.values():
        x[part.sites] = _centred(columns, link.row[part.sites], part.units, mass)
    rows = np.concatenate([link.row[part.sites] for part in link.parts.values()])
    # The weights may be in another unit than the design's sizes.
    scale = sum(sample.weight[part.sites].sum() for part in link.parts.values()) / mass.sum()
    tails = _tails(found, rows, mass * scale, len(columns))
    unsampled = max(1 - np.concatenate([part.site_prob for part in link.parts.values()]).mean(), 0)
    balance = Balance(sample, x * sample.weight[:, None], tails, unsampled, _beyond(link))
    if not balance.has_slopes:
        return None, notes
    notes.append(
        f"The design was balanced on {', '.join(map(str, names))}. The intervals credit that as "
        "far as the sites that count are balanced, and the estimates are not adjusted."
    )
    return balance, notes


def _centred(columns: list[np.ndarray], rows: Ints, units: Ints, mass: Floats) -> Floats:
    """The columns at these rows, less their means over the units of the stratum."""
    share = mass[units] / (mass[units].sum() or 1)
    return np.column_stack([column[rows] - column[units] @ share for column in columns])


def _tails(covariates: Covariates, rows: Ints, mass: Floats, width: int) -> Floats:
    """Two rows for each number: how much of its total lies above the sites' range, and below."""
    tails = np.zeros((len(covariates.is_number), 2, width))
    for k in np.flatnonzero(covariates.is_number):
        values = covariates.values[:, k]
        outside = values - values.clip(values[rows].min(), values[rows].max())
        tails[k, :, k] = mass @ np.maximum(outside, 0), mass @ np.minimum(outside, 0)
    return tails[covariates.is_number].reshape(-1, width)


def _beyond(link: DesignLink) -> float:
    """Candidates, or a first stage's cells, miss the covariates' true means by a little too."""
    if schema.UNIT_SIZE not in link.design.columns:
        return 0.0
    shares = []
    for part in link.parts.values():
        first_stage = optional_numbers(link.design.iloc[link.row[part.sites]], schema.STAGE_PROB)
        shares.append(part.site_prob * (1 - np.nan_to_num(first_stage)))
    return float(np.concatenate(shares).mean())
