import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy.spatial.distance import cdist

import geonmss as gn
from geonmss.engine.anneal.cells import add_cell_costs, find_heirs
from geonmss.engine.anneal.search import Search, anneal
from geonmss.engine.anneal.slices import zero_rows
from geonmss.engine.clustering.balance import balanced_clustering
from tests.checks import assert_exact, coordinates, naive_probabilities
from tests.populations import DATA, points, population

INDICES = ["moran", "voronoi", "local_balance"]


def expected(design):
    return gn.expected_spread(design, indices=INDICES, draws=100, rng=1)["mean"]


@pytest.mark.parametrize(
    ("name", "n", "unequal"),
    [("meuse", 15, 1), ("grid100", 16, 0), ("clustered100", 8, 0), ("aggregated1027", 50, 0)],
)
def test_better_spread_than_the_best_design_in_r(name, n, unequal):
    rivals = pd.read_csv(DATA / "targets.csv", index_col=[0, 1, 2]).loc[name, n, unequal]
    ours = expected(gn.build_design(population(name), n, size="size" if unequal else None, rng=1))
    for index in INDICES:
        assert ours[index] < rivals[f"rival_{index}"]


def test_a_slice_is_priced_at_what_the_voronoi_index_would_become():
    rng = np.random.default_rng(1)
    xy, prob = rng.random((48, 2)), np.full(48, 1 / 8)
    stacks = anneal(xy, prob, balanced_clustering(xy, prob, rng), rng, effort=0.02).stacks
    search = Search(xy, prob, stacks, np.arange(6), None, rng)
    slices, held = search.slices, np.argsort(stacks.slots, axis=1)
    search.held = held
    search.fill_cells()
    search.cells.weight[0] = 1
    cost = zero_rows(stacks.slices, stacks.slices)

    @njit
    def price(cells, cost):
        find_heirs(cells, 2)
        add_cell_costs(cells, 2, cost)

    price(search.cells, cost)
    for slot in (0, 17, 40):
        sites, naive = slices.centre[np.arange(6), held[:, slot]], []
        for sites[2] in slices.centre[2]:
            naive.append(((np.bincount(cdist(xy, sites).argmin(axis=1), prob) - 1) ** 2).sum())
        assert np.ptp(naive) > 0.1
        assert np.ptp(cost[slot, : stacks.slices] - naive) < 1e-4


def test_the_order_of_the_rows_does_not_make_sites_lean_together():
    # Rows sorted by a noisy value: a height that took the same place in every slice would
    # take high or low values everywhere at once.
    rng = np.random.default_rng(1)
    frame = points(rng.random((40_000, 2)) * 1e4, value=np.sort(rng.standard_normal(40_000)))
    design = gn.build_design(frame, 50, effort=0.1, rng=1)
    assert gn.design_variance(design, "value") < 1.3 * 40_000**2 / 50


def test_trends_are_estimated_better_than_by_nms_or_chance():
    frame = population("regular1000").assign(east=lambda f: f.geometry.x)
    by_chance = 1000**2 * frame["east"].var() / 50
    variance = gn.design_variance(gn.build_design(frame, 50, effort=0.3, rng=1), "east")
    assert variance < by_chance / 100
    assert (
        variance < gn.design_variance(gn.build_design(frame, 50, method="nms", rng=1), "east") / 20
    )


def test_more_effort_gives_more_spread():
    frame = population("regular1000")
    little, usual = (expected(gn.build_design(frame, 40, effort=e, rng=1)) for e in (0, 0.5))
    assert usual["voronoi"] < 0.8 * little["voronoi"]


def test_a_time_limit_gives_an_exact_design_that_is_already_spread():
    frame = population("meuse")
    with pytest.warns(gn.GeonmssWarning, match="cut short"):
        design = gn.build_design(frame, 15, size="size", time_limit=0, rng=1)
    assert_exact(design, naive_probabilities(frame["size"], 15))
    assert expected(design)["moran"] < -0.33


@pytest.mark.parametrize("after", [0.1, 0.9])
def test_ctrl_c_gives_the_design_so_far(after):
    def interrupt(done):
        if done > after:
            raise KeyboardInterrupt
        return True

    rng = np.random.default_rng(1)
    xy, prob = coordinates(population("random100")), np.full(100, 0.07)
    found = anneal(xy, prob, balanced_clustering(xy, prob, rng), rng, keep_going=interrupt)
    rows, chance = found.stacks.support()
    assert found.interrupted
    np.testing.assert_allclose(np.bincount(rows.ravel(), np.repeat(chance, 7)), prob)


def test_the_variance_guide_lowers_a_smooth_fields_error():
    frame = population("meuse")
    distance = cdist(xy := coordinates(frame), xy)
    covariance = np.exp(-distance / (0.3 * np.sqrt(np.ptp(xy, axis=0).prod())))

    def error(guide):
        rows, chance = gn.design_support(gn.build_design(frame, 15, guide=guide, rng=1))
        gap = np.eye(155)[rows].sum(axis=1) - 15 / 155
        return np.einsum("s,si,ij,sj", chance, gap, covariance, gap)

    assert error("variance") < 0.97 * error(None)


def test_the_progress_bar_goes_to_standard_error(capsys):
    gn.build_design(population("random100"), 4, effort=0.1, progress=True, rng=1)
    shown = capsys.readouterr()
    assert "Annealing" in shown.err
    assert not shown.out
