"""How well one sample is spread over its frame, in numbers and in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.design.probabilities import inclusion_probabilities, scale_to_sample
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.indices.scorer import Scorer
from geonmss.errors import GeonmssError, note, warn
from geonmss.frames.arguments import LayerSource, frame_and_sites, is_survey
from geonmss.frames.source import Source, candidates_for, round_spacing
from geonmss.layers import schema
from geonmss.layers.columns import base_sites, first_rows, free_names, numeric_column
from geonmss.layers.geometry import dimension_of
from geonmss.layers.locations import Units, locate
from geonmss.layers.site_matching import match_sites
from geonmss.options.declare import pick, takes
from geonmss.options.design import Selection
from geonmss.options.evaluation import DISPARITY, SPREAD, IndexOptions
from geonmss.options.evaluation_keywords import DisparityKeywords, SpreadKeywords


@dataclass(frozen=True)
class MatchedSample:
    """A sample and its frame as arrays, which leave out units that have no geometry."""

    units: Units
    xy: Floats
    prob: Floats
    rows: Ints
    basis: str  # where the probabilities come from, in words


def matched_sample(
    frame: gpd.GeoDataFrame,
    sites: gpd.GeoDataFrame,
    size: str | None = None,
    probabilities: str | None = None,
) -> MatchedSample:
    """Find the sites among the frame's units, and the probabilities to judge them by."""
    frame, sites = frame_and_sites(frame, sites)
    if (sites := base_sites(sites)).empty:
        raise GeonmssError("The sites are all reserves. Give the base sites.")
    if len(sites) > len(frame):
        raise GeonmssError(
            f"There are {len(sites):,} sites but only {len(frame):,} units in the frame. "
            "Give the whole frame first, and then the sites."
        )
    if sites.crs is None and frame.crs is not None:
        note(f"The sites have no CRS, so they are taken to be in the frame's, {frame.crs.name}.")
        sites = sites.set_crs(frame.crs)
    units = locate(frame)
    if size is None and probabilities is None and schema.INCL_PROB in frame.columns:
        prob, rescaled = _stored_probabilities(units, len(sites))
        basis = "the probabilities in incl_prob"
    else:
        prob = inclusion_probabilities(units, len(sites), size=size, probabilities=probabilities)
        rescaled, basis = False, "equal probabilities"
        if probabilities is not None:
            basis = f"the probabilities in {probabilities}"
        elif np.ptp(prob[units.located]) > 1e-9 * prob.max():
            basis = f"probabilities proportional to {size or 'unit_size'}"
    rows = match_sites(units, sites, prob > 0)
    if schema.INCL_PROB in sites.columns and not rescaled:
        drawn_with = pd.to_numeric(sites[schema.INCL_PROB], errors="coerce").to_numpy(float)
        if (np.abs(drawn_with - prob[rows]) > 1e-3 * prob[rows]).any():
            warn(
                "The sites' incl_prob differs from the probabilities that they are being scored "
                "with. Name the size that they were drawn with, or give as the frame a design "
                "that has their strata and legacy sites."
            )
    if units.located.all():
        return MatchedSample(units, units.xy, prob, rows, basis)
    kept = np.flatnonzero(units.located)
    return MatchedSample(units, units.xy[kept], prob[kept], np.searchsorted(kept, rows), basis)


def frame_for_scoring(
    frame: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, size: str | None, probabilities: str | None
) -> gpd.GeoDataFrame:
    """Candidate points in place of a study area or a network, as `geonmss spread` places them."""
    sites = base_sites(sites)
    is_whole = probabilities is not None or size in ("area", "length")
    if is_whole or schema.INCL_PROB in frame.columns or not (dimension := dimension_of(frame)):
        return frame
    if len(sites) > len(frame):
        source = Source(frame, dimension)
        spacing = round_spacing(source.usual_spacing(candidates_for(len(sites))))
        return source.candidates(spacing, 0)[0]
    if not dimension_of(sites):
        noun = "polygon" if dimension == 2 else "line"
        warn(
            f"Each {noun} is scored as one whole unit. If the sites could have fallen anywhere on "
            f"them, give frame_from_{noun}s(frame) as the frame."
        )
    return frame


def _stored_probabilities(units: Units, n: int) -> tuple[Floats, bool]:
    """The frame's `incl_prob`, and whether it had to be rescaled to a sample of n."""
    prob = numeric_column(units.frame, schema.INCL_PROB, "probabilities", units.located)
    prob = np.where(units.located, prob, 0.0)
    if (bad := (prob < 0) | (prob > 1 + 1e-6)).any():
        raise GeonmssError(
            f"The frame's incl_prob is not between 0 and 1 in {first_rows(units.frame, bad)}. "
            "Correct it, or name another column as size or probabilities."
        )
    if rescaled := bool(abs(prob.sum() - n) > 1e-6 * n):
        note(
            f"The frame's incl_prob sums to {prob.sum():.6g}, but there are {n:,} sites. "
            f"It was rescaled to sum to {n:,} for the indices."
        )
    return scale_to_sample(prob, n, schema.INCL_PROB, None), rescaled


@takes(SPREAD)
def measure_spread(
    frame: LayerSource, sites: LayerSource, **options: Unpack[SpreadKeywords]
) -> pd.Series:
    """Score how evenly a sample, from any source, covers its frame.

    Parameters
    ----------
    frame : GeoDataFrame or path
        The units that the sites were chosen from, a design, or a study area to place points in.
    sites : GeoDataFrame, Survey or path
        The sample; reserves are left out. Sites are matched to units by ``unit_id`` where both
        layers have it and it agrees with their locations. Otherwise each takes the nearest free
        unit, with a warning that gives the largest gap.
    size : str, optional
        The frame's column that probabilities were proportional to. Without it, the frame's
        ``incl_prob`` is used if it has one, then ``unit_size``, then equal probabilities.

    Returns
    -------
    Series
        ``moran`` [1]_ runs from -1 (spread) through 0 (random) to 1 (clumped), and is NaN for a
        census. ``voronoi`` [2]_ is the mean of (v - 1)², v being the probability mass nearest to
        a site. ``local_balance`` [3]_ also counts how far sites are from the middle of their
        cells. Both are 0 at best. ``density_disparity`` [4]_ is 0 at best, negative for sites
        that are too close and positive for sites that are too far apart.

    See Also
    --------
    density_disparity : Where the sites crowd and where they leave gaps.
    expected_spread : The same indices, over all of a design's samples.

    References
    ----------
    .. [1] Tillé, Dickson, Espa and Giuliani (2018); weights of Jauslin and Tillé (2020).
    .. [2] Stevens and Olsen (2004).
    .. [3] Prentius and Grafström (2024).
    .. [4] Panahbehagh, Mohebbi and HosseiniNasab, arXiv:2510.24183, Algorithm 2.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> spread = gn.measure_spread(frame, frame.head(15))  # all in the north
    >>> bool(spread["moran"] > 0.5), bool(spread["density_disparity"] < -0.5)
    (True, True)
    """
    sample, scorer = _sample_and_scorer(frame, sites, options)
    return pd.Series(scorer.score(sample.rows, pick(IndexOptions, options).names), name="spread")


@takes(DISPARITY)
def density_disparity(
    frame: LayerSource, sites: LayerSource, **options: Unpack[DisparityKeywords]
) -> tuple[pd.Series, gpd.GeoDataFrame]:
    """Take the Density Disparity Index apart, to see where sites crowd and where they leave gaps.

    The frame is cut into balanced clusters, starting from the sites, and each cluster is moved
    so that its centroid lies on a site. Clusters pile up where sites are too close, and part
    where they are too far. With net deviation D and dispersion η, DI = D + (sign(D) - D) η.

    Parameters
    ----------
    frame : GeoDataFrame or path
        The units that the sites were chosen from, a design, or a study area to place points in.
    sites : GeoDataFrame, Survey or path
        The sample, from any source. Reserves are left out.
    size : str, optional
        The frame's column that probabilities were proportional to.

    Returns
    -------
    parts : Series
        ``density_disparity``, ``net_deviation`` and ``dispersion``.
    densities : GeoDataFrame
        The frame with ``density`` and ``moved`` (how many units lie in the kernel's window before
        and after the move), ``deviation`` (from -1, crowded, to 1, thinned; its mean is D), and
        the move itself, ``shift_x`` and ``shift_y``, in metres.

    See Also
    --------
    plot_densities : A picture of the result.
    measure_spread : This index beside three others.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183, Algorithm 2.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> parts, densities = gn.density_disparity(frame, frame.head(15))
    >>> bool(densities["moved"].mean() > densities["density"].mean())
    True
    """
    return disparity_parts(*_sample_and_scorer(frame, sites, options))


def _sample_and_scorer(
    frame: LayerSource, sites: LayerSource, options: Mapping[str, Any]
) -> tuple[MatchedSample, Scorer]:
    indices, selection = pick(IndexOptions, options), pick(Selection, options)
    design = sites.design if is_survey(sites) else None  # type: ignore[union-attr]
    frame, sites = frame_and_sites(frame, sites)
    # A survey knows the probabilities of the frame that it was drawn from.
    is_stated = selection.size or selection.probabilities or schema.INCL_PROB in frame.columns
    if design is not None and len(design) == len(frame) and not is_stated:
        frame = design
    frame = frame_for_scoring(frame, sites, selection.size, selection.probabilities)
    sample = matched_sample(frame, sites, selection.size, selection.probabilities)
    return sample, Scorer(sample.xy, sample.prob, **indices.for_scorer)


def disparity_parts(sample: MatchedSample, scorer: Scorer) -> tuple[pd.Series, gpd.GeoDataFrame]:
    """What `density_disparity` returns."""
    found = scorer.density.disparity(sample.rows)
    columns = {
        "density": found.before,
        "moved": found.after,
        "deviation": found.deviation,
        "shift_x": found.shift[:, 0],
        "shift_y": found.shift[:, 1],
    }
    layer = free_names(sample.units.frame, columns)
    for name, values in columns.items():
        column = np.full(len(layer), np.nan)
        column[sample.units.located] = values
        layer[name] = column
    parts = {
        "density_disparity": found.index,
        "net_deviation": found.net_deviation,
        "dispersion": found.dispersion,
    }
    return pd.Series(parts, name="spread"), layer


_READINGS = {
    "moran": "lower is better; above 0 is clumped",
    "voronoi": "0 if every site stands for an equal share",
    "local_balance": "0 if sites are also central in their shares",
    "density_disparity": "0 is best; below 0 huddled, above 0 far apart",
}
_PARTS = {
    "net_deviation": "the disparity's direction, from -1 to 1",
    "dispersion": "the disparity's unsigned part, from 0 to 1",
}
# The largest frame on which Moran's index takes about a second.
_MOST_UNITS = 100_000


def spread_report(frame: gpd.GeoDataFrame, sites: gpd.GeoDataFrame) -> list[str]:
    """Lines that give the quick indices. The density disparity would cluster the frame again."""
    sample = matched_sample(frame, sites)
    slow = ["moran", "density_disparity"] if len(sample.xy) > _MOST_UNITS else ["density_disparity"]
    quick = [name for name in _READINGS if name not in slow]
    scorer = Scorer(sample.xy, sample.prob)
    lines = index_lines(scorer.score(sample.rows, quick), scorer.unspread(quick))
    return [*lines, f"  'geonmss spread' (in Python, measure_spread) adds {' and '.join(slow)}."]


def index_lines(found: Mapping[str, float], unspread: Mapping[str, float]) -> list[str]:
    """A table of the indices, beside their means for random samples where those are known."""
    lines = [f"{'Spread':<19}{'sites':>8}" + (f"{'random':>8}" if unspread else "")]
    gap = " " * 8 if unspread else ""
    for name, value in found.items():
        beside = figure(unspread[name]) if name in unspread else gap
        reading = "undefined, since nothing varies" if isnan(value) else (_READINGS | _PARTS)[name]
        lines.append(f"  {name:<17}{figure(value)}{beside}  {reading}")
    return lines


def figure(value: float) -> str:
    """An index in eight characters."""
    return f"{'-':>8}" if isnan(value) else f"{value:z8.3f}"
