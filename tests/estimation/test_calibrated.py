import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geonmss as gn
from geonmss.engine.estimators.calibrated import Calibration, StratumFrame, models
from geonmss.engine.estimators.intervals import student_interval
from geonmss.engine.estimators.survey import Estimates, Sample, estimate_totals
from geonmss.engine.estimators.variances import local_contrasts, nearest_variance
from geonmss.engine.rivals.draw import rival_sampler
from tests.benchmarks.fields import made_up
from tests.populations import points, population

pytestmark = pytest.mark.filterwarnings("ignore:The estimates of")


@pytest.fixture(scope="module")
def frame():
    meuse = population("meuse")
    return meuse.assign(level=np.where(meuse["elev"] > 8, "high", "low"))


@pytest.fixture(scope="module")
def design(frame):
    return gn.build_design(frame, 30, effort=0.2, rng=1, progress=False)


@pytest.fixture(scope="module")
def sites(design):
    return gn.draw_sites(design, rng=2)


def spread_sample(count, n):
    rng = np.random.default_rng(0)
    xy, size = rng.random((count, 2)) ** 1.5 * 1000, rng.uniform(1, 3, count)
    prob = size * n / size.sum()
    return xy, prob, rival_sampler("lpm2", xy, prob)(rng)


def test_the_intervals_cover_and_are_narrower_than_nearests():
    frame = population("regular1000")
    xy, rng = frame.get_coordinates().to_numpy(), np.random.default_rng(3)
    y = pd.concat([pd.DataFrame(made_up(xy, rng)).iloc[:, :4] for _ in range(30)], axis=1)
    design = gn.build_design(frame, 25, effort=0.3, rng=1, progress=False)
    prob, (support, chance) = design["incl_prob"].to_numpy(), gn.design_support(design)
    ground, tables, nearest = StratumFrame(xy, prob), [], []
    for rows in rng.choice(support, 120, p=chance):
        every = np.ones(25, dtype=bool)
        sample = Sample(xy[rows], 1 / prob[rows], np.zeros(25, int), ~every, every)
        fit, values = Calibration(ground, xy[rows], prob[rows]), y.to_numpy()[rows]
        found = estimate_totals(sample, values, every, lambda _, z, f=fit: f.variance(z), True)
        tables.append(student_interval(found, 0.95))
        nearest.append(nearest_variance(xy[rows], values / prob[rows, None]))
    value, error, lower, upper = np.moveaxis(tables, -1, 0)
    truth, noise = y.sum().to_numpy(), y.columns == "pure noise"
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.935
    assert (error**2)[:, noise].mean() > 0.85 * ((value - truth) ** 2)[:, noise].mean()
    assert (error**2 / nearest)[:, y.columns == "smooth"].mean() < 0.55


@pytest.mark.parametrize(
    ("count", "n", "slack"), [(300, 20, 1e-3), (900, 20, 0.03), (900, 210, 0.05)]
)
def test_the_tally_of_merged_cells_gives_the_sum_over_all_pairs(count, n, slack):
    xy, prob, rows = spread_sample(count, n)
    ground = StratumFrame(xy, prob)
    units, left = ground.place(xy), np.isin(np.arange(count), rows) - prob
    distance, ceiling = units[:, None].apart(units)
    exact = (models(distance) * ceiling) @ left @ left
    found = ground.imbalance(ground.place(xy[rows]), models)
    # What counts is Q beside the local variation, which is near n (1 - the correlation at 1).
    local = n * (1 - models(np.array([1.3]))[:, 0])
    # Leaving out the far pairs loses a little of the models whose range is as long as that.
    kept = [0, 1, 2, 4, 5] if ground.near_only else slice(None)
    assert (found / local)[kept] == pytest.approx((exact / local)[kept], rel=slack, abs=slack)
    assert (found > 0.7 * exact).all()


def test_the_contrasts_are_those_of_nearest():
    xy, z = np.mgrid[:4, :5].reshape(2, -1).T * 1.0, np.random.default_rng(0).random((20, 2))
    assert ((local_contrasts(xy) @ z) ** 2).sum(axis=0) == pytest.approx(nearest_variance(xy, z))


def test_a_skew_lengthens_only_the_long_side():
    one = np.ones(2)
    rows = student_interval(Estimates(10 * one, one, 1e9 * one, np.array([0.3, -0.3])), 0.95)
    more = 0.3 * (2 * 1.95996**2 + 1) / 6
    assert rows[:, 2:].ravel() == pytest.approx([8.04, 11.96 + more, 8.04 - more, 11.96], abs=1e-3)


def test_a_design_makes_calibrated_the_default(design, sites):
    plain, table = gn.estimate(sites, "elev"), gn.estimate(sites, "elev", design=design)
    assert (plain.attrs["variance"], table.attrs["variance"]) == ("nearest", "calibrated")
    assert table["estimate"].equals(plain["estimate"])
    assert (table["std_error"] < 0.9 * plain["std_error"]).all()
    assert gn.estimate(sites, "elev", design=design, variance="nearest").equals(plain)


@pytest.mark.parametrize("method", ["nms", "gms"])
def test_the_papers_designs_cover_on_a_trend_with_their_design_or_without(method):
    xy = np.random.default_rng(3).uniform(0, 1000, (240, 2))
    frame = points(xy, y=10 + xy @ [0.01, 0.004])
    design, truth = gn.build_design(frame, 20, method=method, effort=0.1, rng=1), frame["y"].mean()
    draws = [gn.draw_sites(design, rng=seed) for seed in range(30)]
    own, bare = (
        pd.DataFrame(gn.estimate(sites, "y", design=given).loc["mean"] for sites in draws)
        for given in (design, None)
    )
    for means in (own, bare):
        assert ((means["lower"] < truth) & (truth < means["upper"])).mean() >= 0.9
    error = np.sqrt(((own["estimate"] - truth) ** 2).mean())
    assert own["std_error"].mean() < 1.6 * error


@pytest.mark.filterwarnings("ignore")  # A Shapefile shortens names.
def test_row_order_and_files_change_nothing(design, sites, tmp_path):
    table = gn.estimate(sites, "elev", design=design).to_numpy()
    design.sample(frac=1, random_state=0).to_file(tmp_path / "design.shp")
    sheet = pd.DataFrame(gn.field_sheet(sites).drop(columns="geometry"))
    again = gn.estimate(sheet, "elev", design=gpd.read_file(tmp_path / "design.shp"))
    assert again.to_numpy() == pytest.approx(table, rel=1e-3)


def test_a_total_that_follows_the_weights_has_the_error_that_they_are_known_to_have(frame):
    design = gn.build_design(frame, 20, size="size", effort=0.1, rng=1, progress=False)
    total = gn.estimate(gn.draw_sites(design, rng=1).assign(y=3.0), "y", design=design).loc["total"]
    assert total["std_error"] == pytest.approx(abs(total["estimate"] - 3 * len(frame)))


def test_a_tiny_stratum_keeps_nearest_and_the_notes_say_so(frame):
    sizes = {"high": 20, "low": 3}
    design = gn.build_design(frame, sizes, strata="level", effort=0.1, rng=1, progress=False)
    sites = gn.draw_sites(design, rng=1)
    table, plain = (gn.estimate(sites, "elev", by="level", design=d) for d in (design, None))
    assert table.loc["low", "std_error"].equals(plain.loc["low", "std_error"])
    assert (table.loc["high", "std_error"] < plain.loc["high", "std_error"]).all()
    assert "in stratum 'low' is nearest" in table.attrs["notes"][0]


def test_a_part_of_an_ordered_sample_is_calibrated_with_its_own_probabilities(design, sites):
    ordered = gn.order_sites(sites, rng=1)
    table = gn.estimate(gn.first_sites(ordered, 18), "elev", design=design)
    assert table.attrs["variance"] == "calibrated"
    stopped = ordered.assign(elev=ordered["elev"].where(ordered["draw_order"] <= 18))
    assert gn.estimate(stopped, "elev", design=design).to_numpy() == pytest.approx(table.to_numpy())


def test_a_first_stage_takes_back_the_finite_population_correction(design, sites):
    thinned = gn.estimate(sites, "elev", design=design.assign(stage_prob=0.01))
    whole, nearest = gn.estimate(sites, "elev", design=design), gn.estimate(sites, "elev")
    added = (thinned["std_error"] ** 2 - whole["std_error"] ** 2) / nearest["std_error"] ** 2
    assert added.to_numpy() == pytest.approx(30 / 155 * 0.99)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.iloc[:100], "filtered or edited"),
        (lambda d: d.drop(columns="incl_prob"), "must be the whole design"),
        (lambda d: gn.draw_sites(d, rng=2), "must be the whole design"),
        (lambda d: d.set_geometry(d.translate(500, 0)), "lie elsewhere"),
        (lambda d: d.assign(incl_prob=d["incl_prob"] / 2), "another incl_prob"),
        (lambda d: d.assign(rank=d["rank"].to_numpy()[::-1]), "another cluster or rank"),
        (lambda d: None, "needs the design"),
    ],
)
def test_a_design_that_is_not_the_sites_own_is_refused(design, sites, change, message):
    with pytest.raises(gn.GeonmssError, match=message):
        gn.estimate(sites, "elev", design=change(design), variance="calibrated")


@pytest.mark.parametrize(
    ("values", "by", "message"),
    [
        (np.arange(30.0) ** 12, None, "a few extreme values"),
        (np.full(30, 4.0), None, "one value alone"),
        (np.arange(30.0), "few", "where 'few' is True rest on 10 random sites or fewer"),
    ],
)
def test_poor_coverage_is_warned_of(design, sites, values, by, message):
    with pytest.warns(gn.GeonmssWarning, match=message):
        gn.estimate(sites.assign(y=values, few=np.arange(30) < 5), "y", by=by, design=design)


def test_covariates_that_make_up_the_measurement_give_the_truth(frame):
    frame = frame.assign(y=5 + 2 * frame["lead"] + 40 * (frame["level"] == "low"))
    frame["side"] = frame.geometry.y > 331_500
    options = {"size": "size", "strata": "side", "effort": 0.1, "progress": False}
    design = gn.build_design(frame, 40, rng=1, **options)
    sites, given = gn.draw_sites(design, rng=1), {"design": design, "covariates": ["lead", "level"]}
    table = gn.estimate(sites, "y", **given)
    assert table["estimate"].tolist() == pytest.approx([frame["y"].sum(), frame["y"].mean()])
    assert table["std_error"].max() < 1e-6
    means = gn.estimate(sites, "y", by="level", **given).xs("mean", level=1)["estimate"]
    assert means.to_dict() == pytest.approx(frame.groupby("level")["y"].mean().to_dict())


def test_shares_with_covariates_sum_to_one(design, sites):
    found = sites.assign(kind=pd.cut(sites["zinc"], [0, 250, 600, 9999], labels=[*"abc"]))
    shares = gn.estimate(found, "kind", design=design, covariates="lead").xs("share", level=1)
    assert shares["estimate"].sum() == pytest.approx(1)
    assert not np.allclose(shares["estimate"], gn.estimate(found, "kind")["estimate"][1::2])


def test_a_good_covariate_helps_and_a_useless_one_does_no_harm(design):
    design, noise, rows = design.copy(), np.random.default_rng(0), []
    for seed in range(20):
        design[[*"abc"]] = noise.standard_normal((len(design), 3))
        sites = gn.draw_sites(design, rng=seed)
        tables = (
            gn.estimate(sites, "zinc", design=design, covariates=given)
            for given in (None, "lead", [*"abc"])
        )
        rows.append([table.loc["total"] for table in tables])
    value, _, lower, upper = np.moveaxis(rows, -1, 0)
    truth = design["zinc"].sum()
    plain, helped, useless = ((value - truth) ** 2).mean(axis=0)
    # Twenty draws show these ratios only to about a tenth. The benchmarks have thousands.
    assert helped < 0.3 * plain and useless < 1.25 * plain
    assert ((lower <= truth) & (truth <= upper))[:, 1].mean() > 0.85


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("gappy", "has no value in the design"),
        ("site_id", "not in the design"),
        ("name", "too few"),
    ],
)
def test_covariates_that_cannot_serve_are_refused(design, sites, covariates, message):
    design = design.assign(
        gappy=design["lead"].where(design.index != 7), name=design.index.map("u{}".format)
    )
    with pytest.raises(gn.GeonmssError, match=message):
        gn.estimate(sites, "zinc", design=design, covariates=covariates)
    with pytest.raises(gn.GeonmssError, match="needs the design"):
        gn.estimate(sites, "zinc", covariates=covariates)


def test_covariates_need_the_designs_units_and_question_a_code_for_no_data(design, sites):
    with pytest.raises(gn.GeonmssError, match="own weights"):
        gn.estimate(sites.assign(unit_size=25.0), "zinc", design=design, covariates="lead")
    coded = design.copy()
    coded.loc[design.index.difference(sites.index)[:5], "lead"] = -9999
    with pytest.warns(gn.GeonmssWarning, match="reaches -9999"):
        gn.estimate(sites, "zinc", design=coded, covariates="lead")
