"""A raster's ground as polygons."""

import geopandas as gpd
import numpy as np
import shapely
from rasterio import Affine, features

from geonmss.core.layers.crs import Geometries
from geonmss.io.formats import FilePath
from geonmss.io.raster.band import Band, open_band
from geonmss.io.raster.cells import Cells

_ROUGH_SIDE, _SPECK = 400, 20


def marked_ground(path: FilePath) -> gpd.GeoSeries:
    """The cells that hold data other than 0, such as a map of cliffs."""
    with open_band(path, 1) as band:
        return outline(band, without_zero=True)


def outline(band: Band, without_zero: bool = False) -> gpd.GeoSeries:
    """The cells with data, as polygons that are cut at the edges of tiles."""
    found = []
    for tile in Cells(band, None, quiet=True).tiles():
        marked = tile.valid & (tile.values != 0) if without_zero else tile.valid
        corner = Affine.translation(tile.window.col_off, tile.window.row_off)
        shapes = features.shapes(marked.astype(np.uint8), marked, transform=corner)
        found += [shapely.geometry.shape(shape) for shape, _ in shapes]
    return on_map(np.array(found, dtype=object), band)


def rough_outline(band: Band) -> shapely.Geometry:
    """Where the data is, in columns and rows, closely enough for a map."""
    height, width = band.dataset.shape
    shape = min(height, _ROUGH_SIDE), min(width, _ROUGH_SIDE)
    marked = band.dataset.read_masks(band.index, out_shape=shape) > 0
    if marked.size > 100 * _SPECK:  # Specks would make thousands of polygons.
        marked = features.sieve(marked.astype(np.uint8), _SPECK) > 0
    scale = Affine.scale(width / shape[1], height / shape[0])
    shapes = features.shapes(marked.astype(np.uint8), marked, transform=scale)
    return shapely.union_all([shapely.geometry.shape(shape) for shape, _ in shapes])


def on_map(shapes: Geometries, band: Band) -> gpd.GeoSeries:
    """Shapes whose coordinates are columns and rows, in the raster's CRS."""
    return gpd.GeoSeries(shapely.transform(shapes, band.to_map, interleaved=False), crs=band.crs)
