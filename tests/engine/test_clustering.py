from itertools import permutations

import numpy as np
import pytest
from k_means_constrained import KMeansConstrained
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import geonmss as gn
from geonmss.engine.clustering.bisection import equal_cells
from geonmss.engine.clustering.path import short_path
from geonmss.engine.clustering.solvers import assign_equally, cluster_links
from tests.checks import assert_balanced, coordinates
from tests.populations import inertia, points, population


@pytest.mark.parametrize("solver", ["transport", "expanded"])
def test_separate_groups_become_the_clusters(solver):
    rng = np.random.default_rng(1)
    counts = [5, 30, 12, 8]
    group = np.repeat(np.arange(4), counts)
    xy = np.array([[0, 0], [900, 0], [2000, 0], [2900, 0]])[group] + rng.random((55, 2)) * 50
    frame = points(xy, size=1 / np.array(counts)[group])
    clusters = gn.balanced_clusters(frame, 4, size="size", solver=solver, rng=1)
    assert clusters["cluster"].tolist() in ((group + 1).tolist(), (4 - group).tolist())
    assert not clusters["border_to"].any()


@pytest.mark.parametrize("name", ["random100", "clustered100"])
def test_as_compact_as_constrained_k_means(name):
    frame = population(name)
    xy = coordinates(frame)
    theirs = KMeansConstrained(10, size_min=10, size_max=10, n_init=1, random_state=0).fit(xy)
    ours = gn.balanced_clusters(frame, 10, rng=1)
    assert_balanced(ours, 10)
    assert inertia(xy, ours["cluster"]) <= 1.05 * inertia(xy, theirs.labels_)


@pytest.mark.parametrize("size", [None, "size"])
def test_no_unit_strays_to_a_distant_cluster(size):
    clusters = gn.balanced_clusters(population("regular1000"), 37, size=size, rng=1)
    xy, label = coordinates(clusters), clusters["cluster"].to_numpy() - 1
    centres = np.array([xy[label == k].mean(axis=0) for k in range(37)])
    distance = cdist(xy, centres)
    nearer_centres = (distance < distance[np.arange(1000), label][:, None]).sum(axis=1)
    assert nearer_centres.max() <= 3


def test_expanded_refuses_a_large_frame_and_names_the_other_solver():
    frame = points(np.random.default_rng(1).random((50_000, 2)) * 1e4)
    with pytest.raises(gn.GeonmssError, match="transport"):
        gn.balanced_clusters(frame, 500, solver="expanded", rng=1)


@pytest.mark.parametrize("seed", range(4))
def test_assignment_matches_the_hungarian_method(seed):
    rng = np.random.default_rng(seed)
    atoms, centres = rng.random((60, 2)) ** 2, rng.random((6, 2))
    label = np.zeros(60, np.int64)
    assign_equally(atoms, centres, cluster_links(atoms, label, centres), label, np.zeros(6))
    cost = cdist(atoms, centres, "sqeuclidean")
    seats = np.repeat(cost, 10, axis=1)
    assert np.bincount(label).tolist() == [10] * 6
    assert cost[np.arange(60), label].sum() == pytest.approx(
        seats[linear_sum_assignment(seats)].sum()
    )


def test_cells_of_equal_mass_by_hand():
    xy = np.array([[0.0, 0], [1, 0], [2, 0], [10, 0]])
    cell, centres = equal_cells(xy, np.array([1.0, 1, 4, 4]), np.array([0, 4]), np.array([2]))
    assert cell.tolist() == [0, 0, 0, 1]
    np.testing.assert_allclose(centres[:, 0], [(0 + 1 + 3 * 2) / 5, (2 + 4 * 10) / 5])


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_nearly_the_shortest(seed):
    xy = np.random.default_rng(seed).random((7, 2))
    path = short_path(xy)
    lengths = np.linalg.norm(np.diff(xy[[path, *permutations(range(7))]], axis=1), axis=2).sum(1)
    assert sorted(path) == list(range(7))
    assert lengths[0] <= 1.1 * lengths.min()
