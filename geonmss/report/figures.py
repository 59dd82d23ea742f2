"""A report's pictures: the survey on the ground, and estimates with their intervals."""

from collections.abc import Sequence
from textwrap import fill as wrap
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from geonmss.field.map_data import thinned
from geonmss.field.privacy import excluded_ground, rough_outline
from geonmss.frames.candidates import is_transect_frame
from geonmss.layers import schema
from geonmss.layers.columns import base_sites, has_role, texts
from geonmss.layers.locations import Units, locate
from geonmss.layers.symbols import EXCLUDED_COLOUR, LINES_COLOUR, SYMBOLS
from geonmss.plotting.curves import distribution_figure
from geonmss.plotting.design import INK, draw_sites_on

WIDTH = 4.4  # Inches, at which a picture's text can still be read on a phone.
_LABEL_POINTS = 8
_PALE = ("#a9cbe8", "#f3d68a", "#b5dcae", "#d5bfe6", "#f4b9a7", "#a5dcd8", "#d8c3a5", "#f0bfd9")
_UNITS, _DENSE, _AREA = "#b9bec4", "#dde0e3", "#f1f2ee"
_PLOTS, _EDGE = "#2f8f5b", "#6b7178"
_MOST_DOTS, _MOST_LABELS = 200_000, 60
_HALO = [withStroke(linewidth=2, foreground="white")]


class MapLayers(NamedTuple):
    """A survey's layers. `areas` are a first stage's frame, and `failed` sites gave no result."""

    sites: gpd.GeoDataFrame
    design: gpd.GeoDataFrame
    boundary: gpd.GeoDataFrame | None
    lines: gpd.GeoDataFrame | None
    excluded: gpd.GeoDataFrame | None
    plots: gpd.GeoDataFrame | None
    areas: gpd.GeoDataFrame | None
    failed: gpd.GeoDataFrame | None


def plot_survey(layers: MapLayers) -> Figure:
    """The sites on their frame. A report is handed on, so undrawn units get only an outline."""
    sites, design, boundary, lines, excluded, plots, areas, failed = layers
    units = locate(design, quiet=True)
    figure = Figure(layout="constrained")
    ax = figure.add_subplot()
    if areas is not None:
        _outline(ax, locate(areas, units.plane, quiet=True))
    if boundary is not None:
        _study_area(ax, units, boundary, sites)
    if lines is not None:
        _shapes(ax, units, lines, LINES_COLOUR, "none", "lines", zorder=2.5)
    if is_transect_frame(design):
        _shapes(ax, units, design, _UNITS, "none", "other transects", zorder=2)
    elif schema.UNIT_SIZE in design.columns:  # Candidates, which only stand for ground.
        _candidates(ax, units, "frame" if boundary is None and lines is None else None)
    elif boundary is None and areas is None:
        _outline(ax, units)
    if excluded is not None and len(gone := excluded_ground(excluded, sites)):
        _shapes(ax, units, gone, EXCLUDED_COLOUR, f"{EXCLUDED_COLOUR}40", "excluded", zorder=3)
    if plots is not None:
        _shapes(ax, units, plots, _PLOTS, f"{_PLOTS}60", "plot", zorder=3.5)
    is_whole = shapely.get_dimensions(sites.geometry.array) > 0
    for role, symbol in reversed(SYMBOLS.items()):
        if (chosen := is_whole & has_role(sites, role)).any():
            width = 0.8 if symbol.hollow else 2
            fill = "none" if symbol.hollow else f"{symbol.colour}40"
            _shapes(ax, units, sites[chosen], symbol.colour, fill, None, 3.5, line_width=width)
    draw_sites_on(ax, units, sites)
    if failed is not None and len(failed):
        x, y = locate(failed, units.plane, quiet=True).xy.T
        ax.scatter(x, y, 60, INK, marker="x", lw=1, zorder=5, label="non-target or inaccessible")

    ax.autoscale_view()
    labels = ax.get_legend_handles_labels()[1]
    columns = 1 if max(map(len, labels)) > 30 else 2
    legend_height = 0.3 + 0.2 * sum(1 + label.count("\n") for label in labels) / columns
    width, height = np.add(ax.dataLim.size, 1e-9)
    figure.set_size_inches(
        WIDTH, float(np.clip(0.4 + 4.2 * height / width, 2, 4.6)) + legend_height
    )
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_color("#c5cad0")
    legend = figure.legend(loc="outside lower center", ncols=columns, frameon=False)
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_sizes([30])
    _scale_bar(ax, max(width, height))
    if len(named := base_sites(sites)) <= _MOST_LABELS:
        _label(ax, texts(named[schema.SITE_ID]), locate(named, units.plane, quiet=True).xy)
    return figure


def plot_ground_to_search(
    site: gpd.GeoDataFrame, plots: gpd.GeoDataFrame, ground: gpd.GeoDataFrame | None, reach: float
) -> Figure:
    """One site's plot or subplots, with the `ground` that they are cut to. `reach` is in metres."""
    units = locate(site, quiet=True)
    figure = Figure((WIDTH, 2.6), layout="constrained")
    ax, (x, y), half = figure.add_subplot(), units.xy[0], 1.4 * reach
    if ground is not None and schema.STRATUM in ground.columns:
        own = ground[texts(ground[schema.STRATUM]) == texts(site[schema.STRATUM]).iloc[0]]
        _shapes(ax, units, own, _EDGE, _DENSE, "its stratum", zorder=1)
    elif ground is not None:
        _shapes(ax, units, ground, _EDGE, _DENSE, "frame", zorder=1)
    _shapes(ax, units, plots, _PLOTS, f"{_PLOTS}60", "to search", zorder=2)
    ax.plot(x, y, "+", color=INK, label="site", zorder=4)
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half), xticks=[], yticks=[], aspect=1)
    ax.set_xlabel(f"{2 * half:,.0f} m across")
    ax.spines[:].set_color("#c5cad0")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _label(ax: Axes, names: pd.Series, xy: np.ndarray) -> None:
    """Put each name at the first corner of its site that is free. With none, leave it out."""
    ax.figure.figure.draw_without_rendering()
    places = ax.transData.transform(xy) * 72 / ax.figure.dpi
    taken = [shapely.box(*place - 3, *place + 3) for place in places]
    for name, at, place in zip(names, xy, places, strict=True):
        size = np.array([0.65 * len(name), 1]) * _LABEL_POINTS
        for corner in ((4, 3), (4, -11), (-4 - size[0], 3), (-4 - size[0], -11)):
            box = shapely.box(*place + corner, *place + corner + size)
            if not shapely.intersects(box, taken).any():
                taken.append(box)
                label = ax.annotate(name, at, corner, textcoords="offset points", zorder=6)
                label.set(size=_LABEL_POINTS, path_effects=_HALO, in_layout=False)
                break


def _study_area(
    ax: Axes, units: Units, boundary: gpd.GeoDataFrame, sites: gpd.GeoDataFrame
) -> None:
    """With two stages, the boundary holds each area of the first, its reserves included."""
    if schema.PSU not in boundary.columns:
        _shapes(ax, units, boundary, _EDGE, _AREA, "study area", zorder=1)
        return
    is_drawn = boundary[schema.PSU].isin(base_sites(sites)[schema.PSU])
    _shapes(ax, units, boundary[is_drawn], _EDGE, _PALE[1], "area with sites", zorder=1)
    _shapes(ax, units, boundary[~is_drawn], _EDGE, "white", "reserve or unused area", zorder=1)


def _outline(ax: Axes, frame: Units) -> None:
    x, y = shapely.get_coordinates(rough_outline(frame).exterior).T
    ax.fill(x, y, fc=_AREA, ec=_UNITS, lw=0.6, zorder=0.5, label="outline of the frame")


def _candidates(ax: Axes, units: Units, label: str | None) -> None:
    """The frame as dots: in a few strata's colours, or else grey if there is a `label`."""
    rows = thinned(np.flatnonzero(units.located), _MOST_DOTS)
    groups = [(label, _UNITS if len(rows) < 5000 else _DENSE, rows)] if label else []
    if schema.STRATUM in units.frame.columns:
        stratum, names = pd.factorize(units.frame[schema.STRATUM], sort=True)
        if len(names) <= len(_PALE):
            groups = [
                (wrap(f"stratum {name}", 52), _PALE[k], rows[stratum[rows] == k])
                for k, name in enumerate(names)
            ]
    size = float(np.clip(100_000 / len(rows), 0.8, 14))
    for name, colour, part in groups:
        x, y = units.xy[part].T
        ax.scatter(x, y, size, colour, lw=0, zorder=2, label=name, rasterized=len(rows) > 2000)


def _shapes(
    ax: Axes,
    units: Units,
    layer: gpd.GeoDataFrame,
    edge: str,
    fill: str,
    label: str | None,
    zorder: float,
    line_width: float = 0.8,
) -> None:
    parts = shapely.get_parts(shapely.get_parts(units.plane.project(layer.geometry)))
    parts = parts[~shapely.is_empty(parts)]
    is_dense = shapely.get_num_coordinates(parts).sum() > 20_000
    look: dict[str, Any] = {"zorder": zorder, "rasterized": is_dense, "label": label}
    kind = shapely.get_dimensions(parts)
    if len(rings := shapely.get_rings(shapely.orient_polygons(parts[kind == 2]))):
        paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
        outline = Path.make_compound_path(*paths)
        ax.add_artist(PathPatch(outline, fc=fill, lw=0, **look))
        ax.add_collection(LineCollection([p.vertices for p in paths], colors=edge, lw=0.6))
        ax.collections[-1].set(zorder=3 if zorder >= 1 else zorder, rasterized=is_dense)
    if len(lines := parts[kind == 1]):
        ax.add_collection(
            LineCollection(
                [*map(shapely.get_coordinates, lines)], colors=edge, lw=line_width, **look
            )
        )
    if len(xy := shapely.get_coordinates(parts[kind == 0])):
        x, y = thinned(xy, _MOST_DOTS).T
        ax.scatter(x, y, float(np.clip(4000 / len(xy), 0.8, 8)), edge, lw=0, alpha=0.6, **look)


def _scale_bar(ax: Axes, extent: float) -> None:
    """A round length, in a strip under the map where it hides nothing."""
    power = 10 ** np.floor(np.log10(max(extent, 1) / 4))
    metres = max(step * power for step in (1, 2, 5) if step * power <= max(extent, 1) / 4)
    x, y = ax.dataLim.x0, ax.dataLim.y0 - 0.04 * extent
    ax.plot([x, x + metres], [y, y], color=INK, lw=2, solid_capstyle="butt")
    text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    ax.annotate(text, (x + metres, y), (4, 0), textcoords="offset points", va="center")


def plot_intervals(names: Sequence[str], rows: pd.DataFrame, label: str, shares: bool) -> Figure:
    """A dot and its interval for each row of estimates."""
    labels = [wrap(name, 26) for name in names]
    heights = np.array([0.1 + 0.14 * (1 + text.count("\n")) for text in labels])  # Inches
    figure = Figure((WIDTH, 0.6 + heights.sum()), layout="constrained")
    ax, place = figure.add_subplot(), np.cumsum(heights) - heights / 2
    colour = SYMBOLS[schema.BASE_ROLE].colour
    ax.hlines(place, rows["lower"], rows["upper"], color=colour, lw=1.5)
    ax.plot(rows["estimate"], place, "o", color=colour, markersize=5)
    ax.set_yticks(place, labels)
    ax.set(ylim=(heights.sum(), 0), xlabel=wrap(label, 36), axisbelow=True)
    if shares:
        ax.set_xlim(0, 1)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    else:  # Long tick labels would overprint, so very small and large values get a power of ten.
        ax.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
        ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="x", color="#e8e8e8")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def plot_curves(table: pd.DataFrame) -> Figure:
    """A distribution, or those of its groups one under another."""
    return distribution_figure(table, 1, (WIDTH, 2.3))
