"""What repeated surveys have in common: the sites that both reached, and the ground that all cover.

Otherwise a lost site's level, or the whole stock of a farm that left, would pass for a change.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import permutations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from geonmss.engine.arrays import Bools, Floats
from geonmss.engine.estimators.survey import Sample
from geonmss.estimation.analysis import Analysis, with_variance
from geonmss.estimation.revisits import Revisits
from geonmss.estimation.sample import NonDetects, SurveySample
from geonmss.layers import schema
from geonmss.layers.columns import (
    blank,
    has_role,
    in_strata,
    name_sites,
    optional_numbers,
    read_strata,
)
from geonmss.layers.crs import Plane
from geonmss.layers.locations import locate
from geonmss.layers.sheet_places import site_points
from geonmss.survey.survey import Survey
from geonmss.weighting.statuses import INACCESSIBLE, NON_TARGET, SAMPLED, UNSTATED, UNVISITED
from geonmss.weighting.weights import make_up, make_up_by_class, response_rate

# With fewer sites than this, a stratum may have missed the target by chance.
_FEWEST_TO_LEAVE = 3
_SAME_SIZE = 0.05
_MOST_DROPPED = 1 / 3
_SAME_UNIT_METRES, _ON_METRES = 1.0, 1e-4


def without_closed_strata(survey: SurveySample) -> tuple[SurveySample, list[str]]:
    """The survey with any wholly inaccessible stratum outside its target, and a note on that."""
    if survey.psu is not None:
        return survey, []
    sheet, status = survey.sheet, survey.status
    stratum, names = read_strata(sheet, survey.options.strata or schema.STRATUM)
    is_base = ~has_role(sheet, schema.RESERVE_ROLE)
    is_open = (status == SAMPLED) | is_base & (status != INACCESSIBLE)
    for column in set(survey.columns) & set(sheet.columns):
        is_open |= (status == UNSTATED) & ~blank(sheet[column])
    if not is_open.any() or not (closed := ~np.isin(stratum, stratum[is_open])).any():
        return survey, []
    status = np.where(closed, np.where(is_base, NON_TARGET, UNVISITED), status)
    where = in_strata(names, np.unique(stratum[closed]))
    note = f"No site{where} could be reached, so that ground is counted as non-target."
    return replace(survey, status=status, cache={}), [note]


def pairs_alone(
    analyses: list[Analysis], revisits: Revisits
) -> tuple[list[Analysis], Revisits, list[str]]:
    """The surveys, in which a site that any one lost is lost to all, and a note on that."""
    if any(own.stages is not None for own in analyses):
        return analyses, revisits, []
    dropped = list(map(_can_be_dropped, analyses, revisits.lost_elsewhere))
    count = len(np.unique(np.concatenate(revisits.place)[np.concatenate(dropped)]))
    # Over many years most sites miss a visit, and then every visit is worth more than the pairing.
    if not count or (len(analyses) > 2 and max(own.mean() for own in dropped) > _MOST_DROPPED):
        return analyses, revisits, []
    weights = list(map(_made_up, analyses, dropped))
    # An inaccessible site and a missing value are made up differently, which is no change.
    in_all = reduce(np.intersect1d, revisits.place)
    rows = np.array([pd.Index(place).get_indexer(in_all) for place in revisits.place])
    planned, is_paired = [], np.ones(len(in_all), dtype=bool)
    for analysis, gone, own in zip(analyses, dropped, rows, strict=True):
        stratum = analysis.sample.stratum
        planned.append((analysis.sample.weight * analysis.work.response)[own])
        is_paired &= ~np.isin(stratum[own], np.delete(stratum, [*own, *np.flatnonzero(gone)]))
    rows = rows[:, is_paired & np.isclose(planned, planned[0]).all(axis=0)]
    shared = np.mean([weight[own] for weight, own in zip(weights, rows, strict=True)], axis=0)
    for weight, own in zip(weights, rows, strict=True):
        weight[own] = shared
    note = (
        f"{count:,} site(s) gave no value at one of their visits, and are left out of every "
        "survey. The others are weighted up, which assumes that they changed alike."
    )
    kept = [~own for own in dropped]
    return list(map(_only, analyses, kept, weights)), revisits.only(kept), [note]


def _can_be_dropped(analysis: Analysis, lost: Bools) -> Bools:
    """Each stratum and nonresponse class keeps two random sites, or else all that it has."""
    sample, classes = analysis.sample, analysis.options.adjust_by
    groups = [sample.stratum]
    if classes is not None:
        groups.append(read_strata(analysis.work.sheet, classes)[0])
    for group in groups:
        lost = lost & (np.bincount(group, ~lost & ~sample.certain)[group] >= 2)
    return lost


def _made_up(analysis: Analysis, lost: Bools) -> Floats:
    sample, sheet = analysis.sample, analysis.work.sheet
    losses = (sample.certain, lost, "was revisited")
    if (classes := analysis.options.adjust_by) is not None:
        return make_up_by_class(sheet, classes, sample.weight, *losses).copy()
    return make_up(sample.weight, sample.stratum, read_strata(sheet)[1] * 2, *losses).copy()


def _only(analysis: Analysis, kept: Bools, weight: Floats) -> Analysis:
    """The analysis of some of its sites, with new weights."""
    work, sample, by_class = analysis.work, analysis.sample, analysis.options.adjust_by
    rows = (sample.xy, weight, sample.stratum, sample.certain, sample.measured)
    work = replace(
        work,
        sheet=work.sheet[kept],
        sample=Sample(*(own[kept] for own in rows)),  # type: ignore[arg-type]
        lost=work.lost + int((~kept).sum()),
        response=(work.response * response_rate(sample.weight, weight))[kept],
        classes=None if by_class is None else read_strata(work.sheet[kept], by_class)[0],
        non_detects={
            name: NonDetects(own.below[kept], own.limit[kept])
            for name, own in work.non_detects.items()
        },
        **{name: getattr(work, name)[kept] for name in ("prob", "sheet_prob", "pooled", "unseen")},
    )
    variable = analysis.variable
    variable = replace(variable, values=variable.values[kept], limits=variable.limits[kept])
    return replace(with_variance(analysis.survey, work, [variable.name]), variables=(variable,))


def common_ground(analyses: Sequence[Analysis], revisits: Revisits) -> list[Bools]:
    """Each survey's sites that lie on ground which is target in all the others too."""
    common = [np.ones(len(place), dtype=bool) for place in revisits.place]
    for (t, own), (u, other) in permutations(enumerate(analyses), 2):
        row = pd.Index(revisits.place[u]).get_indexer(revisits.place[t])
        back = pd.Index(revisits.place[t]).get_indexer(revisits.place[u])
        # Only where every site has a partner do the pairs show all of the ground that was lost.
        is_shown = (row >= 0) & ~np.isin(own.sample.stratum, own.sample.stratum[row < 0])
        is_shown &= ~np.isin(other.sample.stratum[row], other.sample.stratum[back < 0])
        common[t] &= ~(is_shown & ~other.sample.measured[row])
        common[t] &= (row >= 0) | ~_outside_frame(own, other)
        common[t] &= ~_in_lost_stratum(own, other)
    return common


def unseparated_ground(
    analyses: Sequence[Analysis], revisits: Revisits, common: Sequence[Bools]
) -> list[str]:
    """A caution, if some revisits show a loss or gain of ground that the other sites cannot."""
    for (t, own), (u, other) in permutations(enumerate(analyses), 2):
        is_gone = np.isin(revisits.place[t], revisits.place[u][~other.sample.measured])
        if (is_gone := is_gone & own.sample.measured & common[t]).any():
            where = name_sites(own.work.sheet, is_gone)
            return [
                f"Some ground is target at one visit only, as at {where}. Since not every site "
                "was revisited, that is part of the estimated change. To leave it out, mark its "
                "sites non-target in every survey."
            ]
    return []


def _in_lost_stratum(own: Analysis, other: Analysis) -> Bools:
    """The sites of a stratum that the other survey lacks, or found to be wholly non-target."""
    mine, theirs = _strata(own), _strata(other)
    shared = mine.index.intersection(theirs.index)
    is_gone = (theirs["target"] == 0) & (theirs["sites"] >= _FEWEST_TO_LEAVE)
    lost = [name for name in shared if is_gone[name] and mine["target"][name] > 0.5]
    # Strata that were merely drawn anew have other names in both surveys, or other sizes.
    sizes = (mine["size"][shared], theirs["size"][shared])
    if len(shared) == len(theirs) and np.allclose(*sizes, rtol=_SAME_SIZE):
        lost += mine.index.difference(shared).tolist()
    return np.isin(_stratum_names(own), lost)


def _strata(analysis: Analysis) -> pd.DataFrame:
    sites = pd.DataFrame({"size": analysis.sample.weight, "target": analysis.sample.measured})
    return sites.groupby(_stratum_names(analysis)).agg(
        size=("size", "sum"), target=("target", "mean"), sites=("size", "count")
    )


def _stratum_names(analysis: Analysis) -> np.ndarray:
    stratum, names = read_strata(analysis.work.sheet)
    return np.array(names, dtype=object)[stratum]


def _outside_frame(own: Analysis, other: Analysis) -> Bools:
    """The sites that the other survey's frame does not hold, as far as both frames are known."""
    surveys, outside = (own.survey.survey, other.survey.survey), np.zeros(len(own.sample.xy), bool)
    if not own.work.placed or any(s.design is None or s.first_stage for s in surveys):
        return outside
    if surveys[0].design is surveys[1].design:
        return outside
    sites = site_points(own.work.sheet)
    if all(_ground(survey) is not None for survey in surveys):
        # A plot's centre may lie just outside its own frame too.
        mine, theirs = (_metres_from_ground(sites, survey) for survey in surveys)
        return theirs > mine + _SAME_UNIT_METRES
    # The cells that were kept of a large raster do not show its extent.
    if any(schema.STAGE_PROB in survey.design.columns for survey in surveys):
        return outside
    plane = locate(surveys[1].design, quiet=True).plane
    mine, theirs = (_drawable_units(survey.design, plane) for survey in surveys)
    tree, some = cKDTree(theirs), mine[:: 1 + len(mine) // 2000]
    # A frame whose units have all moved was mapped again, and has not lost them.
    shared = (tree.query(some)[0] <= _SAME_UNIT_METRES).mean() * len(mine)
    if shared < min(len(mine), len(theirs)) / 2:
        return outside
    return np.asarray(tree.query(locate(sites, plane, quiet=True).xy)[0] > _SAME_UNIT_METRES)


def _drawable_units(design: gpd.GeoDataFrame, plane: Plane) -> Floats:
    return locate(design, plane, quiet=True).xy[optional_numbers(design, schema.INCL_PROB) > 0]


def _ground(survey: Survey) -> gpd.GeoDataFrame | None:
    """The very lines or polygons that the survey's candidates stand for, if it has them."""
    if schema.UNIT_SIZE not in survey.design:
        return None
    if survey.lines is not None:
        return survey.lines
    return None if "boundary" in survey.record.get("options", {}) else survey.boundary


def _metres_from_ground(sites: gpd.GeoDataFrame, survey: Survey) -> Floats:
    shapes = _ground(survey)
    assert shapes is not None
    placed = locate(sites, quiet=True)
    ground = shapely.STRtree(placed.plane.project(shapes.geometry))
    points = shapely.points(placed.xy)
    metres = ground.query_nearest(points, return_distance=True, all_matches=False)[1]
    if survey.excluded is not None:
        removed = shapely.STRtree(placed.plane.project(survey.excluded.geometry))
        metres[removed.query(points, "dwithin", distance=_ON_METRES)[0]] = np.inf
    return np.asarray(metres)
