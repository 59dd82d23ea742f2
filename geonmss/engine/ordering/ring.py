"""A ring of sites on which every run of neighbours is well spread.

Two sites cost, summed over run lengths k, the number of runs of k that hold both, times how much
they would crowd each other in a sample of k. Swaps of two places on the ring are annealed.
"""

import numpy as np

from geonmss.engine.arrays import Floats, Ints, normalised
from geonmss.engine.ordering.all_pairs import places_by_all_pairs
from geonmss.engine.ordering.near_pairs import places_by_near_pairs

_MOST_FOR_ALL_PAIRS = 150


def spread_ring(xy: Floats) -> Ints:
    """The rows in their order around the ring. It depends on nothing but `xy`."""
    n = len(xy)
    if n <= 3:
        return np.arange(n)
    search = places_by_all_pairs if n <= _MOST_FOR_ALL_PAIRS else places_by_near_pairs
    # About three lengths to each doubling.
    lengths = np.geomspace(2, n - 1, max(2, round(4 * np.log(n / 2))))[:, None]
    gap = np.arange(n)
    together = (np.maximum(lengths - gap, 0) + np.maximum(lengths - (n - gap), 0)) / lengths
    rng = np.random.Generator(np.random.PCG64(0))
    return np.argsort(search(normalised(xy), lengths[:, 0], together, rng))
