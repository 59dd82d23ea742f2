"""A change with lost revisits, lost ground, covariates, two groups or one limit."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from click.testing import CliRunner

import geonmss as gn
from geonmss.cli.main import main

pytestmark = pytest.mark.filterwarnings(
    "error::geonmss.GeonmssWarning",
    "ignore:The estimates of",
    "ignore:.* sites (were inacc|are target)",
)


@pytest.fixture(scope="module")
def farms():
    west = 5e5 + 600 * np.arange(4)
    names = {"farm": list("ABCD"), "arm": ["project", "control"] * 2}
    return gpd.GeoDataFrame(
        names, geometry=shapely.box(west, 5e6, west + 500, 5e6 + 500), crs=32633
    )


def drawn(farms, n=60, **options):
    return gn.make_survey(farms, n, spacing=25, effort=0, **{"rng": 1, **options})


def visits(survey, seed=0):
    """Stocks of about 60 t/ha, which rise by 2 on the project's farms and by 1 on the others."""
    random, count = np.random.default_rng(seed), len(survey.sites)
    first = random.normal(60, 15, count)
    second = first + random.normal(1 + (survey.sites["arm"] == "project"), 1, count)
    return [survey.assign(**{"c (t/ha)": own, "status": "sampled"}) for own in (first, second)]


def with_status(survey, rows, status):
    sites = survey.sites
    return survey.assign(
        **{"status": sites["status"].mask(rows, status), "c (t/ha)": sites["c (t/ha)"].mask(rows)}
    )


def change(before, after, **options):
    return gn.estimate_change(before, after, "c (t/ha)", **options)


@pytest.fixture(scope="module")
def pair(farms):
    return visits(drawn(farms, strata="farm"))


@pytest.mark.parametrize("status", ["inaccessible", "target-inaccessible", "sampled"])
def test_lost_revisits_leave_the_pairs(pair, status):
    before, after = pair
    lost = np.arange(60) % 10 == 3
    table = change(before, with_status(after, lost, status), missing="reweight")
    own = after.sites["c (t/ha)"] - before.sites["c (t/ha)"]
    expected = own[~lost].groupby(before.sites["farm"]).mean().mean()
    assert table.loc["mean", "estimate"] == pytest.approx(expected)
    assert table.loc["mean", "std_error"] < 1.25 * change(*pair).loc["mean", "std_error"]
    assert "6 site(s) gave no value at one" in table.attrs["notes"][-2]


def test_sites_lost_at_either_visit_in_tables_without_places(pair):
    before, after = (
        pd.DataFrame(with_status(survey, np.arange(60) % 12 == k, "inaccessible").sites)[
            ["site_id", "weight", "status", "c (t/ha)"]
        ]
        for k, survey in enumerate(pair)
    )
    own = after["c (t/ha)"] - before["c (t/ha)"]
    row = change(before, after, match="site_id").loc["mean"]
    assert row.iloc[:2].tolist() == pytest.approx([own.mean(), own.sem()])


def test_intervals_cover_when_a_tenth_of_the_revisits_are_lost(farms):
    survey, rows = drawn(farms), []
    for seed in range(30):
        before, after = visits(survey, seed)
        lost = np.random.default_rng(seed).permutation(60) < 6
        rows.append(change(before, with_status(after, lost, "inaccessible")).loc["mean"])
    rows = pd.DataFrame(rows)
    assert ((rows["lower"] < 1.5) & (rows["upper"] > 1.5)).sum() >= 27
    assert rows["estimate"].std() < 0.2 > rows["std_error"].mean()


@pytest.mark.parametrize(
    ("strata", "status"), [("farm", "non-target"), (None, "non-target"), ("farm", "inaccessible")]
)
def test_a_farm_that_leaves_is_stated_apart(farms, strata, status):
    before, after = visits(drawn(farms, strata=strata))
    left = before.sites["farm"] == "D"
    hectares = before.sites["weight"] * before.sites["unit_size"] / 1e4
    table = change(before, with_status(after, left, status))
    gain = after.sites["c (t/ha)"] - before.sites["c (t/ha)"]
    assert table.loc["total", "estimate"] == pytest.approx((hectares * gain)[~left].sum())
    stock = (hectares * before.sites["c (t/ha)"])[left].sum()
    assert table.attrs["not_shared"]["Before"][0]["estimate"] == pytest.approx(stock)
    assert any(f"had a total of {stock:,.0f}" in note for note in table.attrs["notes"])
    backwards = change(with_status(after, left, status), before)
    assert backwards["estimate"].tolist() == pytest.approx((-table["estimate"]).tolist())
    assert list(backwards.attrs["not_shared"]) == ["After"]


def test_ground_that_left_between_panels_is_asked_about(farms):
    before, after = visits(drawn(farms, panels=3))
    left, panel = before.sites["farm"] == "D", before.sites["panel"]
    after = with_status(after, left, "non-target").sites[panel > 1]
    with pytest.warns(gn.GeonmssWarning, match="mark its sites non-target in every survey"):
        change(before.sites[panel < 3], after)
    row = change(with_status(before, left, "non-target").sites[panel < 3], after).loc["mean"]
    assert row["lower"] < 5 / 3 < row["upper"]


def test_a_stratum_with_no_rows_has_left(pair):
    before, after = (survey.sites for survey in pair)
    stayed = before["farm"] != "D"
    table = change(before, after[stayed], by="farm")
    pd.testing.assert_frame_equal(table, change(before[stayed], after[stayed], by="farm"))


@pytest.mark.parametrize("how", ["smaller", "excluded", "units"])
def test_a_new_survey_of_a_smaller_frame(farms, how):
    if how == "units":
        units = drawn(farms).design[["farm", "arm", "geometry"]].assign(unit=1)
        frames = (units, units[units["farm"] != "D"])
        surveys = [gn.make_survey(own, 30, effort=0, rng=k) for k, own in enumerate(frames)]
    elif how == "excluded":
        surveys = [drawn(farms), drawn(farms, exclude=farms[3:], rng=2)]
    else:
        surveys = [drawn(farms), drawn(farms[:3], rng=2)]
    levels = [own.sites["farm"].map({"D": 500}).fillna(k) for k, own in enumerate(surveys)]
    before, after = (own.assign(v=v + 5) for own, v in zip(surveys, levels, strict=True))
    table = gn.estimate_change(before, after, "v")
    assert table.loc["mean", "estimate"] == pytest.approx(1)
    assert table.attrs["not_shared"]["Before"][-1]["estimate"] == pytest.approx(505)


def test_other_strata_on_the_same_ground_lose_nothing(farms, pair):
    after = visits(drawn(farms.assign(farm=list("ABXX")), strata="farm", rng=2))[1]
    assert change(pair[0], after).attrs["not_shared"] == {}


def test_the_difference_between_two_groups_changes(pair):
    each = change(*pair, by="arm").xs("mean", level=1)
    row = change(*pair, by="arm", differences=True).loc[("control", "project")]
    assert row["estimate"] == pytest.approx(each["estimate"].iloc[0] - each["estimate"].iloc[1])
    assert row["std_error"] == pytest.approx(np.hypot(*each["std_error"]))
    assert row["lower"] < -1 < row["upper"] < 0
    with pytest.raises(gn.GeonmssError, match="groups to compare"):
        change(*pair, differences=True)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda pair, **options: change(*pair, **options),
        lambda pair, **options: gn.estimate_trend(dict(enumerate(pair)), "c (t/ha)", **options),
        lambda pair, **options: gn.estimate(pair[0], ["c (t/ha)", "arm"], **options),
        lambda pair, **options: gn.estimate_ratio(pair[0], "c (t/ha)", "lon", **options),
        lambda pair, **options: gn.estimate_difference(pair[0], "c (t/ha)", "arm", **options),
        lambda pair, **options: gn.estimate_distribution(pair[0], "c (t/ha)", at=60, **options),
        lambda pair, **options: gn.estimate_accuracy(
            pair[0].assign(found=pair[0].sites["arm"].to_numpy()[::-1]), "arm", "found", **options
        ),
    ],
)
def test_a_one_sided_limit_is_one_of_a_narrower_interval(pair, statistic):
    both = statistic(pair, confidence=0.9)
    for alternative, kept, opened in (("greater", "lower", "upper"), ("less", "upper", "lower")):
        table = statistic(pair, alternative=alternative)
        np.testing.assert_allclose(table[kept], both[kept])
        assert np.isinf(table[opened]).all()
        assert table.attrs["confidence"] == 0.95


@pytest.mark.parametrize("credit", ["covariates", "balance_on"])
def test_what_predicts_the_change_narrows_its_interval(credit):
    random = np.random.default_rng(0)
    x, y, clay = random.random((3, 800))
    frame = gpd.GeoDataFrame(
        {"clay": clay}, geometry=gpd.points_from_xy(x * 1e3, y * 1e3), crs=3857
    )
    frame["v"] = random.normal(50, 10, 800)
    frame["later"] = frame["v"] + 10 * clay + random.normal(0, 0.5, 800)
    balance = {"balance_on": "clay"} if credit == "balance_on" else {}
    before = gn.make_survey(frame, 40, effort=0.2, rng=1, **balance)
    after = before.assign(v=before.sites["later"])
    options = {} if balance else {"covariates": "clay"}
    row = gn.estimate_change(before, after, "v", **options).loc["mean"]
    plain = gn.estimate_change(before.sites, after.sites, "v").loc["mean"]
    assert row["std_error"] < 0.6 * plain["std_error"]
    assert row["lower"] < (frame["later"] - frame["v"]).mean() < row["upper"]
    if not balance:
        fresh = gn.make_survey(frame.assign(v=frame["later"]), 40, effort=0, rng=2)
        each = [
            gn.estimate(own, "v", **options).loc["total", "estimate"] for own in (before, fresh)
        ]
        found = gn.estimate_change(before, fresh, "v", match="none", **options)
        assert found.loc["total", "estimate"] == pytest.approx(each[1] - each[0], rel=0.02)


def test_the_command_and_the_report(pair, tmp_path):
    files = [str(own.save(tmp_path / f"{k}.gpkg")[0]) for k, own in enumerate(pair)]
    flags = ["c (t/ha)", "--by", "arm", "--alternative", "greater"]
    said = CliRunner().invoke(main, ["change", *files, *flags, "--differences"]).output
    assert "difference" in said
    assert "lower is a one-sided 95% confidence limit" in said
    page = tmp_path / "report.html"
    done = CliRunner().invoke(main, ["report", files[1], *flags, "--before", files[0], "-o", page])
    assert done.exit_code == 0, done.output
    row, text = change(*pair, alternative="greater").loc["mean"], page.read_text("utf-8")
    limit = f"95% lower confidence limit {row['lower']:.2f}"
    assert f"changed by {row['estimate']:.2f} t/ha ({limit} t/ha)" in text
    assert "--before" in text


def test_a_trend_leaves_out_the_sites_that_one_year_lost(pair):
    same, stock = pair[0], pair[0].sites["c (t/ha)"]
    last = with_status(same, (stock >= stock.nlargest(5).min()).to_numpy(), "inaccessible")
    table = gn.estimate_trend({2026: same, 2027: same, 2028: last}, "c (t/ha)")
    assert table.loc["mean", "estimate"] == pytest.approx(0, abs=1e-9)
    assert any("5 site(s) gave no value" in note for note in table.attrs["notes"])


def eastward(survey):
    """A value that does not change, and is 1 on the ground that both surveys have."""
    return survey.assign(v=np.where(survey.sites.geometry.x < 501_000, 1.0, 9.0))


def test_a_river_that_left_the_frame_is_no_change():
    ends = [[(west, 5e6), (west + 900, 5e6 + 300)] for west in (500_000, 501_100)]
    rivers = gpd.GeoDataFrame(geometry=shapely.linestrings(ends), crs=32633)
    surveys = [drawn(rivers, 20), drawn(rivers[:1], 20, rng=2)]
    table = gn.estimate_change(*map(eastward, surveys), "v")
    assert table.loc["mean", "estimate"] == pytest.approx(0)


def test_cells_that_left_a_raster_are_no_change(tmp_path):
    grid = {"crs": 32633, "transform": rasterio.Affine(100, 0, 5e5, 0, -100, 5e6), "nodata": 0}
    surveys = []
    for seed, width in enumerate((30, 10)):
        path, cells = tmp_path / f"{width}.tif", np.tile(np.arange(30) < width, (10, 1))
        with rasterio.open(path, "w", "GTiff", 30, 10, 1, dtype="uint8", **grid) as file:
            file.write(cells.astype("uint8"), 1)
        surveys.append(gn.make_survey(path, 24, effort=0, rng=seed))
    table = gn.estimate_change(*map(eastward, surveys), "v")
    assert table.loc["mean", "estimate"] == pytest.approx(0)
