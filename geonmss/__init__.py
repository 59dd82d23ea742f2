"""Spatially spread survey samples with exact inclusion probabilities.

The names in ``__all__`` are the whole public interface; every submodule is private.
"""

from importlib import import_module
from typing import Any

from geonmss.errors import GeonmssError, GeonmssWarning

__version__ = "0.1.0"

# Loaded on first use, so that `import geonmss` and `geonmss --help` stay instant.
_HOMES = {
    "read_frame": "io.read",
    "write_layers": "io.write",
    "frame_from_polygons": "core.frames.candidates",
    "frame_from_lines": "core.frames.candidates",
    "frame_from_raster": "io.raster.frame",
    "add_raster_values": "io.raster.values",
    "balanced_clusters": "core.design.build",
    "build_design": "core.design.build",
    "draw_sites": "core.design.draw",
    "design_support": "core.design.draw",
    "select_sites": "core.design.select",
    "measure_spread": "core.evaluation.spread",
    "density_disparity": "core.evaluation.spread",
    "expected_spread": "core.evaluation.properties",
    "joint_probabilities": "core.evaluation.properties",
    "design_entropy": "core.evaluation.properties",
    "design_variance": "core.evaluation.properties",
    "plot_design": "viz.plots",
    "plot_bars": "viz.plots_bars",
    "plot_densities": "viz.plots",
    "cluster_hulls": "core.evaluation.hulls",
    "zone_hulls": "core.evaluation.hulls",
    "voronoi_cells": "core.evaluation.voronoi",
    "map_sites": "viz.map",
    "field_sheet": "core.field.sheet",
    "estimate": "core.estimation.estimate",
    "compare_designs": "core.evaluation.compare",
    "summarize_comparison": "core.evaluation.compare_summary",
    "plot_comparison": "viz.comparison",
    "compare_clusters": "core.evaluation.compare_clusters",
}

__all__ = ["GeonmssError", "GeonmssWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geonmss' has no attribute {name!r}")
    return getattr(import_module(f"geonmss.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
