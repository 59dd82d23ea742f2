"""The indices against R, the paper, and their definitions written out plainly."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import geonmss as gn
from geonmss.engine.indices import disparity
from geonmss.engine.indices import disparity as matching
from geonmss.engine.indices.scorer import Scorer
from geonmss.engine.probabilities import proportional
from tests.populations import DATA, points, population

SAMPLES = json.loads((DATA / "values.json").read_text())["samples"]
CLASSICAL = ["moran", "voronoi", "local_balance"]
US_FOOT = 1200 / 3937
# Panahbehagh, Mohebbi and HosseiniNasab, Table 1(a): DI, BI, VI and MI.
TABLE_1A = {
    "aaa": (-0.84, 0.26, 0.00, -1.00),
    "aab": (-0.69, 0.21, 0.00, -1.00),
    "aac": (-0.37, 0.26, 0.00, -1.00),
    "abb": (-0.41, 0.15, 0.00, -1.00),
    "abc": (-0.12, 0.21, 0.00, -1.00),
    "acc": (0.21, 0.26, 0.00, -1.00),
    "bbb": (0.00, 0.00, 0.00, -1.00),
    "bbc": (0.30, 0.15, 0.00, -1.00),
    "bcc": (0.56, 0.21, 0.00, -1.00),
    "ccc": (0.74, 0.26, 0.00, -1.00),
}


def xy_of(frame):
    return frame.get_coordinates().to_numpy()


def assert_matches_r(frame, case):
    sites, size = frame.iloc[case["rows"]], "size" if case["unequal"] else None
    found = gn.measure_spread(frame, sites, size=size, indices=CLASSICAL).tolist()
    found += gn.measure_spread(
        frame, sites, size=size, indices="moran", moran_weights="count"
    ).tolist()
    expected = [case[name] for name in ("moran_mass", "voronoi", "local_balance", "moran_count")]
    assert found == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("number", range(20))
def test_reference_samples_match_r(number):
    assert_matches_r(population(SAMPLES[number]["population"]), SAMPLES[number])


@pytest.mark.filterwarnings("ignore:The frame has no CRS")
@pytest.mark.parametrize("case", [case for case in SAMPLES if case["population"] == "grid100"])
@pytest.mark.parametrize(
    ("scale", "shift", "crs"),
    [
        (1, (1234.56789, -9876.54321), 32632),
        (1 / US_FOOT, (1e6 / 3, 2e5 / 7), 2263),
        (1e-3 / 7, (0.1, 97.7), None),
        (1 / 3000, (5e6 / 3, 9e6 / 7), None),
    ],
)
def test_ties_on_a_grid_survive_a_shift_and_a_change_of_unit(case, scale, shift, crs):
    grid = population("grid100")
    xy = xy_of(grid)
    corner = xy.min(axis=0) * (crs != 32632)
    moved = points((xy - corner) * scale + shift, crs, size=grid["size"])
    if scale > 1 / 3000:
        assert_matches_r(moved, case)
    else:  # Few digits are left for a grid this small and far away, but its ties must hold.
        size = "size" if case["unequal"] else None
        found = gn.measure_spread(moved, moved.iloc[case["rows"]], size=size, indices=CLASSICAL)
        expected = [case["moran_mass"], case["voronoi"]]
        assert found[:2].tolist() == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("sample", TABLE_1A)
def test_table_1a(sample):
    angles = np.radians([90, 210, 330])
    frame = points([[r * np.cos(a), r * np.sin(a)] for a in angles for r in (2, 3, 4)])
    sites = frame.iloc[[3 * ray + "abc".index(unit) for ray, unit in enumerate(sample)]]
    found = gn.measure_spread(frame, sites, kernel="disc", bandwidth=4.7)
    printed = found[["density_disparity", "local_balance", "voronoi", "moran"]].round(2)
    assert tuple(printed) == TABLE_1A[sample]


def plain_moran(xy, prob, rows, weighting):
    weight = prob if weighting == "mass" else np.ones(len(xy))
    w = np.zeros((len(xy), len(xy)))
    for i, distance in enumerate(cdist(xy, xy)):
        left = 1 if weighting == "mass" else 1 / prob[i]
        for ring in np.unique(distance):
            tied = distance == ring
            if left > 1e-12 and weight[tied].sum() > 0:
                w[i, tied] = weight[tied] * min(left / weight[tied].sum(), 1)
                left -= w[i, tied].sum()
    np.fill_diagonal(w, 0)
    total, chosen = w.sum(axis=1), np.isin(np.arange(len(xy)), rows)
    assume(total.sum() > 1e-6)
    z = chosen - total @ chosen / total.sum()
    lag, kept = w @ z, total > 1e-11
    scale = total @ z**2 * (np.sum(lag[kept] ** 2 / total[kept]) - lag.sum() ** 2 / total.sum())
    assume(scale > 1e-6)
    return z @ lag / np.sqrt(scale)


@st.composite
def tied_samples(draw):
    """Frames on a small lattice, full of equal distances, twins and certain units."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    count = draw(st.integers(3, 70))
    n = draw(st.integers(1, count - 1))
    xy = rng.integers(0, [draw(st.integers(1, 9)), 9], (count, 2)).astype(float)
    prob = proportional(rng.lognormal(0, draw(st.sampled_from([0, 0.5, 2])), count), n)
    return xy, prob, rng.choice(count, n, replace=False)


@settings(max_examples=60)
@given(tied_samples(), st.sampled_from(["mass", "count"]))
def test_moran_follows_its_definition(case, weighting):
    xy, prob, rows = case
    found = Scorer(xy, prob, moran_weights=weighting).score(rows, ["moran"])["moran"]
    assert found == pytest.approx(plain_moran(xy, prob, rows, weighting), abs=1e-8)


@settings(max_examples=60)
@given(tied_samples())
def test_cell_indices_follow_their_definitions(case):
    xy, prob, rows = case
    distance = cdist(xy[rows], xy)
    share = distance == distance.min(axis=0)
    share = share / share.sum(axis=0)
    x = np.column_stack([np.ones(len(xy)), xy - xy.mean(axis=0)])
    gap = x[rows] / prob[rows, None] - share @ x
    balance = np.sqrt(np.sum(gap @ np.linalg.pinv(x.T @ x) * gap) / len(xy))
    found = Scorer(xy, prob).score(rows, ["voronoi", "local_balance"])
    assert list(found.values()) == pytest.approx([np.mean((share @ prob - 1) ** 2), balance])


def blocks(centres):
    """A 15 by 15 grid, 10 m apart, and the sites at these grid positions."""
    frame = points([[10 * x, 10 * y] for x in range(15) for y in range(15)])
    return frame, frame.iloc[[15 * x + y for x, y in centres]]


def lattice(xs, ys):
    return [(x, y) for x in xs for y in ys]


KERNELS = [{}, {"kernel": "disc", "bandwidth": 25}]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("dx", "dy"), [(0, 0), (1, 0), (-1, 1), (2, -2)])
def test_disparity_is_zero_for_a_translated_copy_of_the_centroids(dx, dy, kernel):
    frame, sites = blocks(np.add(lattice([2, 7, 12], [2, 7, 12]), [dx, dy]))
    parts, layer = gn.density_disparity(frame, sites, **kernel)
    assert parts.tolist() == [0, 0, 0]
    assert np.allclose(layer[["shift_x", "shift_y"]], [10 * dx, 10 * dy])


@pytest.mark.parametrize("kernel", KERNELS)
def test_disparity_is_negative_for_huddled_sites_and_positive_for_distant_ones(kernel):
    def index(gap):
        places = [7 - gap, 7, 7 + gap]
        return gn.measure_spread(*blocks(lattice(places, places)), **kernel)["density_disparity"]

    assert -1 <= index(1) < index(3) < 0 < index(7) <= 1


@pytest.mark.parametrize("case", SAMPLES[::3])
def test_disparity_is_deterministic_and_ignores_unit_origin_and_row_order(case):
    frame, rows = population(case["population"]), case["rows"]
    options = {"size": "size" if case["unequal"] else None, "indices": "density_disparity"}
    xy = xy_of(frame) - xy_of(frame).min(axis=0)
    feet = points(xy / US_FOOT + [1e6 / 3, 2e5 / 7], 2263, size=frame["size"])
    for kernel in ({}, {"kernel": "disc", "bandwidth": 1000}):
        first = gn.measure_spread(frame, frame.iloc[rows], **options, **kernel)
        assert first.equals(gn.measure_spread(frame, frame.iloc[rows], **options, **kernel))
        shuffled = feet.sample(frac=1, random_state=1)
        other = gn.measure_spread(shuffled, feet.iloc[rows[::-1]], **options, **kernel)
        assert other.iloc[0] == pytest.approx(first.iloc[0], abs=1e-9)


@pytest.mark.parametrize("kernel", [{}, {"kernel": "disc", "bandwidth": 400.5}])
def test_disparity_parts_follow_algorithm_2(kernel):
    frame = population("meuse").set_axis([f"u{i}" for i in range(155)])
    sites = frame.iloc[SAMPLES[12]["rows"]]
    parts, layer = gn.density_disparity(frame, sites, **kernel)
    assert layer.index.equals(frame.index) and layer.crs == frame.crs and "moved" not in frame
    xy, shift = xy_of(frame), layer[["shift_x", "shift_y"]].to_numpy()

    # Every cluster's centroid lands on a site of its own.
    group = np.unique(shift, axis=0, return_inverse=True)[1]
    landed = pd.DataFrame(xy + shift).groupby(group).mean().to_numpy()
    assert sorted(map(tuple, landed.round(4))) == sorted(map(tuple, xy_of(sites)))

    values, vectors = np.linalg.eigh(len(xy) ** (-1 / 3) * np.cov(xy.T))
    root = np.eye(2) / 400.5 if kernel else vectors / np.sqrt(values) @ vectors.T
    metric = "euclidean" if kernel else "chebyshev"
    before, after = ((cdist(p @ root, p @ root, metric) <= 1).sum(axis=1) for p in (xy, xy + shift))
    assert (layer["density"] == before).all() and (layer["moved"] == after).all()
    angle = np.arctan2(after, before) - np.pi / 4
    net = np.clip(-np.sin(angle) / np.sin(np.pi / 8), -1, 1).mean()
    eta = np.clip((1 - np.cos(angle)) / (1 - np.cos(np.pi / 8)), 0, 1).mean()
    assert parts.tolist() == pytest.approx([net + (np.sign(net) - net) * eta, net, eta])
    assert gn.measure_spread(frame, sites, **kernel)["density_disparity"] == parts.iloc[0]


def test_a_fresh_clustering_changes_little_for_many_clumped_sites(monkeypatch):
    xy = np.random.default_rng(1).random((2600, 2))
    rows = np.flatnonzero(xy[:, 0] < 0.6)[:260]
    model = disparity.DensityModel(xy, np.full(2600, 0.1))
    fresh = model.disparity(rows).index
    monkeypatch.setattr(disparity, "_MANY_SITES", 260)
    assert 0 < abs(model.disparity(rows).index - fresh) < 0.01


def test_matching_without_a_full_table_costs_the_same(monkeypatch):
    sites, targets = np.random.default_rng(1).random((2, 300, 2))
    full = matching.match_points(sites, targets)
    monkeypatch.setattr(matching, "_LARGEST_COST_TABLE", 0)
    near = matching.match_points(sites, targets)
    assert len(set(near)) == 300
    costs = [np.sum((sites - targets[match]) ** 2) for match in (full, near)]
    assert costs[1] == pytest.approx(costs[0], rel=0.01)


@pytest.mark.parametrize(
    ("xy", "n"),
    [
        ([[x, 2 * x] for x in range(12)], 3),
        ([[5, 5]] * 6, 2),
        ([[0, 0]] * 5 + [[9, 1]] * 5, 4),
        ([[x, x * x] for x in range(7)], 1),
        ([[x, x * x] for x in range(7)], 7),
        ([[1, 1]], 1),
    ],
    ids=["line", "one place", "two places", "one site", "census", "one unit"],
)
def test_degenerate_frames_are_scored(xy, n, recwarn):
    frame = points(xy)
    found = gn.measure_spread(frame, frame.head(n))
    assert np.isfinite(found.drop("moran")).all() and not recwarn.list
    if n == len(xy):
        assert np.isnan(found["moran"]) and found.drop("moran").tolist() == pytest.approx([0] * 3)


def test_memory_follows_the_frame_and_not_its_square():

    xy = np.random.default_rng(1).random((12_000, 2))
    Scorer(xy[:50], np.full(50, 0.1)).score(np.arange(5))
    tracemalloc.start()
    Scorer(xy, np.full(len(xy), 4 / len(xy))).score(np.arange(4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(xy)  # W alone would take 24,000 bytes a unit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indices": "morans"}, "Unknown index"),
        ({"indices": []}, "Unknown index"),
        ({"moran_weights": "rook"}, "Unknown moran_weights"),
        ({"kernel": "disc"}, "needs a bandwidth"),
        ({"bandwidth": "scott"}, "distance in metres"),
        ({"size": "Size"}, "Did you mean 'size'"),
    ],
)
def test_bad_options_are_refused(options, message):
    frame = population("grid100")
    with pytest.raises(gn.GeonmssError, match=message):
        gn.measure_spread(frame, frame.head(4), **options)


def test_a_survey_is_scored_with_its_own_probabilities():
    frame = population("meuse")
    survey = gn.make_survey(frame, 15, size="size", effort=0, rng=1)
    by_size = gn.measure_spread(frame, survey.sites, size="size", indices="voronoi")
    assert gn.measure_spread(frame, survey, indices="voronoi").item() == pytest.approx(
        by_size.item()
    )
