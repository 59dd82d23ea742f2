"""One-to-one matching of points to targets."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from geonmss.engine.arrays import Floats, Ints

_LARGEST_COST_TABLE = 9_000_000


def match_points(points: Floats, targets: Floats) -> Ints:
    """Give each point a target of its own, with the least sum of squared distances.

    Squares make the matching of two equal sets indifferent to a shift of either. Where the full
    table of costs is too large, a point is offered only its nearest targets.
    """
    # Slow to import, and most jobs match nothing.
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

    if len(points) * len(targets) <= _LARGEST_COST_TABLE:
        return np.asarray(linear_sum_assignment(cdist(points, targets, "sqeuclidean"))[1], np.int64)
    tree = cKDTree(targets)
    offered = 16
    while True:
        distance, target = tree.query(points, k=min(offered, len(targets)))
        # Whole costs from 1: a zero is no edge, and the solver can cycle on rounding errors.
        cost = 1 + np.round(1e12 * (distance / max(distance.max(), 1e-100)) ** 2)
        starts = np.arange(0, cost.size + 1, cost.shape[1])
        # Older SciPy matches only graphs with 32-bit indices.
        edges = cost.ravel(), target.ravel().astype(np.int32), starts.astype(np.int32)
        graph = sparse.csr_array(edges, (len(points), tree.n))
        if (maximum_bipartite_matching(graph, perm_type="column") >= 0).all():
            return np.asarray(min_weight_full_bipartite_matching(graph)[1], np.int64)
        offered *= 2
