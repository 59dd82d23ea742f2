"""Polygons round a design's clusters and zones, and its sites' Voronoi cells."""

from contextlib import suppress
from typing import Unpack

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import Voronoi

from geonmss.design.probabilities import inclusion_probabilities
from geonmss.engine.arrays import Floats, Ints, as_pairs
from geonmss.engine.indices.voronoi import cell_totals, tie_tolerance
from geonmss.errors import GeonmssError, warn
from geonmss.frames.arguments import LayerSource, frame_and_sites, open_layer
from geonmss.frames.outline import Boundary, boundary_parts, frame_outline, polygonal, width
from geonmss.layers import schema
from geonmss.layers.columns import base_sites, first_rows, numeric_column, share_column
from geonmss.layers.crs import Geometries, metric_plane
from geonmss.layers.geometry import grouped, meeting, polygon_parts
from geonmss.layers.locations import Units, for_drawing, locate, require_sites
from geonmss.options.declare import pick, takes
from geonmss.options.design import PROBABILITIES, Selection
from geonmss.options.design_keywords import ProbabilityKeywords


def cluster_hulls(design: LayerSource) -> gpd.GeoDataFrame:
    """Draw the convex hull of each cluster.

    A border unit lies in the hull of the cluster that holds most of it, while its probability
    is counted in both. A cluster of one unit, or of units on a line, is widened to a polygon.

    Parameters
    ----------
    design : GeoDataFrame, Survey or path
        From `build_design` or `balanced_clusters`.

    Returns
    -------
    GeoDataFrame
        A row per cluster, with `cluster`, `stratum` if there are strata, `n_units`, and `mass`,
        the sum of the inclusion probabilities, which is 1.

    See Also
    --------
    zone_hulls : The zones within the clusters.
    voronoi_cells : The area nearest to each site.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Examples
    --------
    >>> import geonmss as gn
    >>> design = gn.balanced_clusters(gn.read_frame("sample_layers/meuse.gpkg"), 3, rng=1)
    >>> gn.cluster_hulls(design)["mass"].round(6).tolist()
    [1.0, 1.0, 1.0]
    """
    design = open_layer(design, "design")
    return group_hulls(locate(design, metric_plane(design), quiet=True), [schema.CLUSTER])


def zone_hulls(design: LayerSource) -> gpd.GeoDataFrame:
    """Draw the convex hull of each zone of each cluster.

    The share that a cluster holds of a neighbour's border unit counts in its first or last zone.

    Parameters
    ----------
    design : GeoDataFrame, Survey or path
        From `build_design`.

    Returns
    -------
    GeoDataFrame
        A row per zone, with `cluster`, `zone`, `stratum` if there are strata, `n_units` and
        `mass`. The masses of a cluster's zones sum to 1.

    See Also
    --------
    cluster_hulls : The clusters themselves.

    References
    ----------
    Panahbehagh, Mohebbi and HosseiniNasab (2025). Intelligent n-Means Spatial Sampling.
    arXiv:2510.24183.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> len(gn.zone_hulls(gn.build_design(frame, 3, method="nms", zones=4, rng=1)))
    12
    """
    design = open_layer(design, "design")
    return group_hulls(
        locate(design, metric_plane(design), quiet=True), [schema.CLUSTER, schema.ZONE]
    )


def group_hulls(units: Units, keys: list[str]) -> gpd.GeoDataFrame:
    """The hull layer for the groups that `keys` name: clusters, or zones within them."""
    frame, units = units.frame, for_drawing(units)
    share_name = share_column(frame)
    for name in (*keys, schema.INCL_PROB, schema.BORDER_TO, share_name):
        if name not in frame.columns:
            raise GeonmssError(
                f"Hulls need a design, and this layer has no column {name!r}. "
                "Give the result of build_design, or the 'design' layer of a saved survey."
            )
    inside = (numeric_column(frame, schema.CLUSTER, "a design column") > 0) & units.located
    if not inside.any():
        raise GeonmssError("No unit of this layer is in a cluster. Give the whole design.")
    cluster, last_key, prob, border_to, share = (
        numeric_column(frame, name, "a design column")[inside]
        for name in (schema.CLUSTER, keys[-1], schema.INCL_PROB, schema.BORDER_TO, share_name)
    )
    code = cluster * (last_key.max() + 1) + last_key
    _, first, group = np.unique(code, return_index=True, return_inverse=True)

    mass = np.bincount(group, prob * (1 - share))
    low, high = (np.searchsorted(cluster[first], border_to, side) for side in ("left", "right"))
    # A border unit comes first in the cluster after its own, and last in the one before.
    receiver = np.where(border_to > cluster, low, high - 1)
    shared = (share > 0) & (high > low)
    mass += np.bincount(receiver[shared], (prob * share)[shared], len(first))

    labels = [*keys, schema.STRATUM] if schema.STRATUM in frame.columns else keys
    table = pd.DataFrame(frame[labels]).iloc[np.flatnonzero(inside)[first]].reset_index(drop=True)
    table = table.assign(n_units=np.bincount(group), mass=mass)
    hulls = units.plane.restore(_hulls(units.xy[inside], group, first))
    return gpd.GeoDataFrame(table, geometry=polygonal(np.asarray(hulls.array)), crs=hulls.crs)


def _hulls(xy: Floats, group: Ints, first: Ints) -> Geometries:
    # A line through a group is far cheaper than a point object per unit. It needs two vertices.
    rows = np.concatenate([np.arange(len(xy)), first])
    rows = rows[np.argsort(group[rows], kind="stable")]
    hulls = shapely.convex_hull(shapely.linestrings(xy[rows], indices=group[rows]))
    margin = width(xy) * min(0.01, 0.1 / np.sqrt(len(xy)))
    thin = shapely.area(hulls) <= margin * shapely.length(hulls) / 4
    hulls[thin] = shapely.buffer(hulls[thin], margin, quad_segs=4)
    return hulls


_LONG_OUTLINE = 1_000


@takes(PROBABILITIES)
def voronoi_cells(
    sites: LayerSource,
    frame: LayerSource,
    *,
    boundary: Boundary | None = None,
    **options: Unpack[ProbabilityKeywords],
) -> gpd.GeoDataFrame:
    """Draw each site's Voronoi cell, and total the units that are nearest to it.

    In a perfectly spread sample every cell has mass 1. The Voronoi index of Stevens and Olsen
    (2004) is the mean of (mass - 1)².

    Parameters
    ----------
    sites : GeoDataFrame, Survey or path
        The sample. Reserves are left out, and sites at one place have the same cell.
    frame : GeoDataFrame or path
        The design, or the frame that the sites come from.
    boundary : GeoDataFrame, GeoSeries or shapely polygon, optional
        The study area to clip to. The default is an outline drawn round the frame's units.
    size : str, optional
        The column that the probabilities were proportional to, for a frame without `incl_prob`.

    Returns
    -------
    GeoDataFrame
        A row per site, with the sites' index, `site_id`, `n_units` and `mass`, the sum of the
        inclusion probabilities. A unit that is equally near several sites is split among them.
        The boundary changes the polygons only, not these two totals.

    See Also
    --------
    measure_spread : The Voronoi index, and three others.
    cluster_hulls : The areas that the sites were drawn from.

    References
    ----------
    Stevens and Olsen (2004). Spatially balanced sampling of natural resources. Journal of the
    American Statistical Association 99, 262-278.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> cells = gn.voronoi_cells(frame.iloc[[0, 70, 140]], frame)
    >>> cells[["n_units", "mass"]].sum().round(6).tolist()
    [155.0, 3.0]
    """
    selection = pick(Selection, options)
    frame, sites = frame_and_sites(frame, sites, "the sites first, and then the design or frame")
    units = locate(frame, metric_plane(frame), quiet=True)
    placed = locate(base_sites(require_sites(sites)), units.plane, quiet=True)
    prob = _probabilities(units, placed.frame, selection.size, selection.probabilities)[
        units.located
    ]
    xy = units.xy[units.located]
    values = np.column_stack([np.ones(len(xy)), prob])
    count, mass = cell_totals(xy, values, placed.xy, tie_tolerance(xy)).T

    units = for_drawing(units)
    site_xy = locate(placed.frame, units.plane, quiet=True).xy
    ground = frame_outline(units) if boundary is None else boundary_parts(units, boundary)
    restored = units.plane.restore(clipped_cells(site_xy, ground))
    cells = polygonal(np.asarray(restored.array))
    if (empty := shapely.is_empty(cells)).any():
        rows = first_rows(placed.frame, empty)
        warn(f"The sites in {rows} lie so far outside the study area that their cells are empty.")
    table = pd.DataFrame(placed.frame.filter([schema.SITE_ID])).assign(n_units=count, mass=mass)
    return gpd.GeoDataFrame(table, geometry=cells, crs=restored.crs)


def clipped_cells(site_xy: Floats, ground: shapely.Geometry | Geometries) -> Geometries:
    """The Voronoi cell of each site within the polygons of `ground`, in metres."""
    parts = shapely.get_parts(ground)
    corners = np.vstack([shapely.total_bounds(parts).reshape(2, 2), site_xy])
    centre, reach = corners.mean(axis=0), np.ptp(corners, axis=0).max()
    # Four far guards close every cell, and let one site, or sites on a line, be triangulated.
    guards = 4.0 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
    diagram = Voronoi(np.vstack([(site_xy - centre) / reach, guards]))
    regions = [diagram.regions[region] for region in diagram.point_region[: len(site_xy)]]
    owner, corner = as_pairs(regions)
    vertices = diagram.vertices[corner] * reach + centre
    cells = shapely.convex_hull(shapely.linestrings(vertices, indices=owner))
    # Joining each cell's own pieces is much quicker than joining all of the ground first.
    part, cell = meeting(parts, cells)
    pieces = cells[cell]
    for pair in np.flatnonzero(~shapely.contains_properly(parts[part], pieces)):
        pieces[pair] = pieces[pair].intersection(_part_around(parts[part[pair]], pieces[pair]))
    pieces, pairs = polygon_parts(pieces)
    clipped = np.full(len(cells), shapely.Polygon(), dtype=object)
    for row, own in grouped(cell[pairs], pieces):
        clipped[row] = own[0] if len(own) == 1 else shapely.union_all(own)
    return clipped


def _part_around(outline: shapely.Geometry, cell: shapely.Geometry) -> shapely.Geometry:
    """Enough of a long outline to clip a cell with. The quick cut may fail, so it is checked."""
    if shapely.get_num_coordinates(outline) > _LONG_OUTLINE:
        with suppress(shapely.errors.GEOSException):
            part = shapely.clip_by_rect(outline, *np.add(cell.bounds, [-1, -1, 1, 1]))
            if part.is_valid and not part.is_empty:
                return part
    return outline


def _probabilities(
    units: Units, sites: gpd.GeoDataFrame, size: str | None, probabilities: str | None
) -> Floats:
    stated = size is not None or probabilities is not None
    if not stated and schema.INCL_PROB in units.frame.columns:
        return numeric_column(units.frame, schema.INCL_PROB, "probabilities", units.located)
    prob = inclusion_probabilities(units, len(sites), size=size, probabilities=probabilities)
    if schema.INCL_PROB in sites.columns:
        drawn_with = numeric_column(sites, schema.INCL_PROB, "probabilities")
        known = np.unique(prob)
        nearest = known[np.searchsorted(known, drawn_with * (1 - 1e-6)).clip(max=len(known) - 1)]
        if not np.allclose(nearest, drawn_with, rtol=1e-6, atol=0):
            warn(
                "The sites were drawn with other probabilities than this frame gives, so the "
                "cells' masses are not their design's. Give the design, or the size column."
            )
    return prob
