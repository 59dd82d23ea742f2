import numpy as np
import pytest

import geonmss as gn
from geonmss.engine.choices import RULES
from geonmss.engine.clustering.balance import balanced_clustering
from geonmss.engine.nms import order_stacks, rank_points, split_zones
from tests.populations import points, population

# Their lower-left corner is (0, 0) and their centre is (4, 3.5).
NAMED = {"a": (0, 7), "b": (5, 5), "c": (8, 0), "d": (3, 2)}
BY_HAND = {
    "horizontal": "adbc",
    "vertical": "cdba",
    "radial": "dabc",  # 3.6, 7, 7.07, 8
    "diagonal": "dacb",  # 5, 7, 8, 10
    "max": "dbac",  # 3, 5, 7, 8
    "centroid": "dbac",  # Two ties, which go west to east.
    "polar": "badc",
    "hilbert": "dabc",
}


def ranked(xy, rule):
    return rank_points(xy, np.zeros(len(xy), np.int64), rule, np.random.default_rng(1))


@pytest.mark.parametrize("rule", BY_HAND)
@pytest.mark.parametrize("origin", [(0, 0), (-7e5, 5e6)])
def test_rules_by_hand_wherever_the_origin_is(rule, origin):
    xy = np.array(list(NAMED.values()), float) + origin
    assert "".join(np.array(list(NAMED))[ranked(xy, rule)]) == BY_HAND[rule]


def test_the_hilbert_curve_steps_between_neighbours():
    xy = np.mgrid[:16, :16].reshape(2, -1).T.astype(float)
    assert (np.abs(np.diff(xy[ranked(xy, "hilbert")], axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_keeps_the_probabilities(rule):
    rng = np.random.default_rng(1)
    xy, prob = rng.random((30, 2)), np.full(30, 4 / 30)
    stacks = balanced_clustering(xy, prob, rng)
    zone = split_zones(xy, stacks, 2, rng)
    rows, chance = order_stacks(xy, stacks, zone, rule, rule, rng)[0].support()
    np.testing.assert_allclose(np.bincount(rows.ravel(), np.repeat(chance, 4)), prob)


def test_zones_are_ranked_and_then_their_units():
    corners = np.array([[0, 0], [100, 10], [110, 100], [10, 110]])
    xy = (corners[:, None] + [[0, 3], [1, 1], [2, 2]]).reshape(-1, 2)
    design = gn.build_design(
        points(xy), 1, method="nms", zone_order="horizontal", unit_order="vertical", rng=1
    )
    assert design["zone"].tolist() == [1] * 3 + [3] * 3 + [4] * 3 + [2] * 3
    assert design["rank"].tolist() == [3, 1, 2, 9, 7, 8, 12, 10, 11, 6, 4, 5]


@pytest.mark.parametrize("method", ["nms", "anneal"])
def test_zones_share_a_cluster_equally(method):
    design = gn.build_design(population("regular1000"), 10, method=method, zones=5, rng=1)
    assert design.groupby(["cluster", "zone"]).size().tolist() == [20] * 50


def test_a_unit_heavier_than_a_zone_is_one_zone_and_the_rest_share_the_others():
    frame = points([[x, 0] for x in [*range(9), 100]], prob=[0.01] * 9 + [0.91])
    design = gn.build_design(
        frame, 1, probabilities="prob", method="nms", zone_order="horizontal", rng=1
    )
    assert design["zone"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4]
