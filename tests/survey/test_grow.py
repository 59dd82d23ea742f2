"""A survey that has grown is one exact sample, and keeps all that it had."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import pdist

import geonmss as gn
from geonmss.design import order
from tests.commands import run
from tests.populations import DATA

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning", "error:The sites in")
FORMATS = DATA / "formats"


def units(count=233):
    rng = np.random.default_rng(count)
    xy = rng.random((count, 2)) * 5000
    columns = {
        "size": rng.uniform(1, 4, count),
        "skewed": rng.lognormal(0, 1.5, count),
        "kind": np.where(xy[:, 0] < 1200, "bog", np.where(xy[:, 1] < 2500, "grass", "wood")),
        "known": np.arange(count) < 4,
        "wet": rng.normal(size=count) + xy[:, 1] / 2000,
        "zinc": 10 + np.sin(xy[:, 0] / 900) + xy[:, 1] / 2000,
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy + [5e5, 5e6]), crs=32632)


def drawn(n=12, count=233, **options):
    return gn.make_survey(units(count), n, effort=0.1, rng=1, **options)


def grow(survey, *sizes, **options):
    for seed, n in enumerate(sizes, 2):
        survey = gn.add_sites(survey, n, effort=0.1, rng=seed, **options)
    return survey


def base(survey):
    return survey.sites[survey.sites["role"] != "reserve"]


def assert_exact(survey):
    rows, chance = gn.design_support(survey.design)
    summed = np.bincount(rows.ravel(), np.repeat(chance, rows.shape[1]), len(survey.design))
    assert np.abs(summed - survey.design["incl_prob"]).max() < 1e-9
    assert rows.shape[1] == len(base(survey)) and (np.diff(np.sort(rows)) > 0).all()
    ids = survey.design["unit_id"].to_numpy()[rows]
    assert (np.sort(ids) == np.sort(base(survey)["unit_id"])).all(axis=1).any()
    prob = survey.design.set_index("unit_id")["incl_prob"][survey.sites["unit_id"]]
    assert np.allclose(survey.sites["incl_prob"], prob, rtol=1e-12)


def assert_same_sites(one, other):
    names = one.sites.filter(["site_id", "unit_id", "role", "draw_order", "panel", "added_in"])
    assert names.to_dict("list") == other.sites[names.columns].to_dict("list")


@pytest.mark.parametrize("sizes", [[1], [12], [3, 9, 20]])
@pytest.mark.parametrize(
    "options", [{}, {"size": "size"}, {"legacy": "known"}, {"method": "nms"}, {"balance_on": "wet"}]
)
def test_the_probabilities_are_exactly_those_of_a_survey_of_that_size(options, sizes):
    grown = grow(first := drawn(**options), *sizes)
    assert_exact(grown)
    fresh = drawn(12 + sum(sizes), **options | {"method": "nms", "balance_on": None})
    assert np.abs(grown.design["incl_prob"] - fresh.design["incl_prob"]).max() < 1e-9
    assert grown.sites["unit_id"][:12].tolist() == first.sites["unit_id"].tolist()
    assert grown.sites["site_id"].is_unique


def test_the_addition_does_not_depend_on_the_sites_that_were_drawn():
    first = drawn(size="size")
    other = first.redraw(rng=7)
    assert grow(first, 7).design.equals(grow(other, 7).design)
    assert_same_sites(grow(other, 7), grow(first, 7).redraw(rng=7))


@pytest.mark.parametrize("n", [1, 6, 40])
def test_units_that_would_pass_certainty_stay_exact(n):
    first = drawn(30, size="skewed")
    assert_exact(grown := grow(first, n))
    wanted = drawn(30 + n, size="skewed", method="nms").design["incl_prob"]
    assert wanted.max() == 1 and (grown.design["incl_prob"] - wanted).abs().max() < 0.1
    assert n == 1 or (grown.design["incl_prob"][wanted == 1] == 1).all()
    assert (grown.design["incl_prob"] > first.design["incl_prob"] - 1e-9).all()
    total = gn.estimate(grown, "zinc").loc["total"]
    assert total["estimate"] == pytest.approx((grown.sites["zinc"] * grown.sites["weight"]).sum())


def test_units_may_become_certain_beside_a_minimum_distance():
    assert_exact(grow(drawn(30, size="skewed", min_distance=5), 30))


@pytest.mark.parametrize("n", [15, 25, 30])
def test_a_small_frame_can_grow_up_to_a_census(n):
    assert_exact(grown := grow(drawn(20, count=50), n))
    assert np.allclose(grown.design["incl_prob"], (20 + n) / 50, rtol=0, atol=1e-9)


def test_a_single_site_can_grow():
    assert_exact(grow(drawn(1), 1, 6))


def test_one_stratum_grows_and_the_others_keep_their_estimates():
    first = drawn({"bog": 3, "grass": 9, "wood": 12}, strata="kind", size="size")
    assert_exact(grown := grow(first, {"bog": 14}))
    assert grown.sites["stratum"].value_counts().to_dict() == {"bog": 17, "wood": 12, "grass": 9}
    before, after = (gn.estimate(one, "zinc", by="kind") for one in (first, grown))
    pd.testing.assert_frame_equal(before.drop("bog"), after.drop("bog"))
    assert after.attrs["variance"] == "calibrated"
    shared = grow(first, 8).sites.query("added_in == 1")["stratum"].value_counts()
    assert shared.to_dict() == {"wood": 4, "grass": 3, "bog": 1}


def test_new_sites_fill_the_gaps():
    first = gn.make_survey(frame := units(600), 20, rng=1)
    grown = gn.add_sites(first, 20, rng=2)
    rival = [gn.select_sites(frame, 40, method="grts", rng=seed) for seed in range(8)]
    theirs = np.mean([gn.measure_spread(frame, sites)["voronoi"] for sites in rival])
    ours = gn.expected_spread(grown.design, indices="voronoi", draws=20).loc["voronoi", "mean"]
    assert ours < 0.45 * theirs


def test_new_sites_keep_the_balance():
    errors = []
    for balance_on in (None, "wet"):
        design = grow(drawn(balance_on=balance_on), 12).design
        errors.append(gn.design_variance(design, "wet"))
    assert errors[1] < 0.3 * errors[0]


@pytest.mark.parametrize("n", [1, 10])
def test_every_sample_keeps_the_minimum_distance(n):
    assert_exact(grown := gn.add_sites(drawn(min_distance=300, reserves=1), n, rng=2))
    xy = shapely.get_coordinates(grown.design.geometry)
    assert min(pdist(xy[rows]).min() for rows in gn.design_support(grown)[0]) >= 300
    # Only a site and its own reserve may be close.
    others = pdist(grown.sites[["cluster"]].to_numpy()) > 0
    assert pdist(shapely.get_coordinates(grown.sites.geometry))[others].min() >= 300


def test_a_distance_that_cannot_be_kept_is_refused_and_a_lower_one_works():
    first = drawn(min_distance=500, reserves=1)
    with pytest.raises(gn.GeonmssError, match="lower min_distance="):
        grow(first, 50)
    assert_exact(grown := grow(first, 50, min_distance=50))
    assert set(grown.design["keep_apart"]) == {50}
    assert_same_sites(grown, grown.redraw())


def test_an_unused_reserve_gives_way_and_a_used_one_stays():
    first = drawn(count=60, reserves=2)
    with pytest.warns(gn.GeonmssWarning, match="is withdrawn"):
        grown = gn.add_sites(first, 10, effort=0.1, rng=2)
    assert grown.sites["unit_id"].is_unique
    name = grown.record["additions"][0]["reserves_withdrawn"][0]
    back = pd.DataFrame({"site_id": [name[:3], name], "status": ["inaccessible", "sampled"]})
    grown = grow(gn.add_results(first, back.assign(ph=[None, 6.5])), 10)
    assert grown.sites.set_index("site_id").loc[name, "ph"] == 6.5
    assert grown.record["additions"][0]["reserves_kept"] == [name]
    assert_same_sites(grown, grown.redraw())


@pytest.mark.parametrize("suffix", ["gpkg", "zip", "csv"])
def test_results_stay_and_a_grown_survey_opens_whole(tmp_path, suffix):
    first = drawn(strata="kind", size="size", reserves=1, measure={"zinc": "mg/kg"})
    lab = pd.DataFrame({"site_id": base(first)["site_id"], "zinc (mg/kg)": ["<2", *"34567893456"]})
    first = gn.add_results(first, lab.assign(status="sampled"), below_limit="half")
    grown = grow(first, 4, {"bog": 3})
    assert grown.observations.equals(first.observations)
    assert grown.account["to_visit"] == [f"S{k}" for k in range(13, 20)]
    opened = gn.read_survey(grown.save(tmp_path / f"grown.{suffix}")[0])
    assert_exact(opened)
    assert_same_sites(grown, opened.redraw())
    assert [one["sites"] for one in opened.record["additions"]] == [4, 3]
    with pytest.raises(gn.GeonmssError, match="S13"):
        gn.estimate(opened, "zinc")
    more = pd.DataFrame({"site_id": grown.account["to_visit"], "zinc (ug/kg)": 4000})
    done = gn.add_results(opened, more.assign(status="sampled"))
    mean = np.average([1, *map(int, "34567893456"), *[4] * 7], weights=base(done)["weight"])
    assert gn.estimate(done, "zinc").loc["mean", "estimate"] == pytest.approx(mean)
    assert_exact(grow(done, 2))


def test_a_frames_value_never_passes_for_a_new_sites_result():
    grown = grow(drawn().assign(zinc=np.arange(12)), 3)
    assert grown.sites["zinc"].isna().tolist() == [False] * 12 + [True] * 3
    assert grown.sites["wet"].notna().all()


def test_sheets_from_before_and_after_an_addition_join(tmp_path):
    first = drawn(strata="kind", measure={"depth": "cm"})
    first.save(sheet=tmp_path / "old.csv")
    grown = grow(first, {"bog": 6})
    grown.save(sheet=tmp_path / "new.csv", map=tmp_path / "new.html", addition=1)
    sheets = [pd.read_csv(tmp_path / name) for name in ("old.csv", "new.csv")]
    assert sorted(sheets[1]["site_id"]) == [f"S{k}" for k in range(13, 19)]
    sheets = [one.assign(**{"status": "sampled", "depth (cm)": one["unit_id"]}) for one in sheets]
    done = gn.add_results(grown, *sheets)
    assert [one["name"] for one in done.account["measurements"]] == ["depth"]
    mean = np.average(grown.sites["unit_id"], weights=grown.sites["weight"])
    assert gn.estimate(done, "depth").loc["mean", "estimate"] == pytest.approx(mean)
    for mixed in (sheets[1], pd.concat(sheets, ignore_index=True)):
        with pytest.raises(gn.GeonmssError, match="incl_prob"):
            gn.estimate(mixed, "depth")
    with pytest.raises(gn.GeonmssError, match="has had 1 addition"):
        grown.save(sheet=tmp_path / "none.csv", addition=2)


@pytest.mark.parametrize("options", [{"ordered": True}, {"extra": 3}, {"panels": 2, "extra": 2}])
def test_an_order_goes_on_into_the_new_sites(options):
    first = drawn(strata="kind", size="size", reserves=1, **options)
    assert_exact(grown := grow(first, 6, 2))
    assert_same_sites(grown, grown.redraw())
    sites = base(grown)
    assert sites["draw_order"].tolist() == list(range(1, len(sites) + 1))
    assert sites["site_id"][:12].tolist() == base(first)["site_id"][:12].tolist()
    assert sites["added_in"][12:20].tolist() == [1] * 6 + [2] * 2
    # Probabilities follow size, so a part that is weighted rightly gives its total exactly.
    part = grown.assign(found=lambda rows: rows["size"].where(rows["draw_order"] <= 15))
    part = part.assign(found=lambda rows: rows["found"].where(rows["role"] != "reserve"))
    total = gn.estimate(part, "found").loc["total", "estimate"]
    assert total == pytest.approx(grown.design["size"].sum())


def test_a_part_of_an_order_that_has_grown_is_exact_over_every_start(monkeypatch):
    first = drawn({"bog": 2, "grass": 3, "wood": 3}, strata="kind", size="size", ordered=True)
    grown = grow(first, {"bog": 2, "grass": 3})
    rows, chance = gn.design_support(grown)
    for count in (5, 10):
        parts = []
        for start in (np.arange(6) + 0.5) / 6:  # Each ring has two sites or three.
            monkeypatch.setattr(order, "uniforms", lambda _, n, at=start: np.full(n, at))
            parts.append(gn.first_sites(grown.redraw(rng=5), count))
        parts = pd.concat(parts)
        # A ring's start is independent of the sample, so this share holds in each of them.
        share = np.bincount(parts["cluster"] - 1, minlength=rows.shape[1]) / 6
        summed = np.bincount(rows.ravel(), np.outer(chance, share).ravel())
        assert np.abs(summed[parts["unit_id"] - 1] - parts["incl_prob"]).max() < 1e-9


def test_plots_and_rasters_grow(tmp_path):
    area = gpd.GeoDataFrame(geometry=[shapely.box(5e5, 5e6, 5e5 + 400, 5e6 + 150)], crs=32632)
    first = gn.make_survey(area, 8, plot_radius=12, spacing=12, effort=0.1, rng=1)
    assert_exact(grown := grow(first, 5))
    assert grown.plots["site_id"].tolist() == grown.sites["site_id"].tolist()
    assert grown.sites["plot_area"][:8].tolist() == first.sites["plot_area"].tolist()


@pytest.mark.parametrize(
    "name",
    ["1/anneal.gpkg", "1/anneal.zip", "1/nms.csv", "2/pooled.zip", "2/ordered.gpkg"]
    + ["3/balanced.gpkg", "3/plots.zip", "3/results.gpkg", "4/results.zip"],
)
def test_a_survey_from_any_release_grows(tmp_path, name):
    first = gn.read_survey(FORMATS / name)
    grown = grow(FORMATS / name, 2, 1)
    opened = gn.read_survey(grown.save(tmp_path / "grown.gpkg")[0])
    assert_exact(opened)
    old = base(opened).query("added_in == 0")[["site_id", "unit_id"]]
    assert old.values.tolist() == base(first)[old.columns].values.tolist()
    assert "Addition 2" in opened.summary()
    if first.record["seed"] is not None:
        assert_same_sites(opened, opened.redraw())


def test_a_rivals_sample_is_refused_and_can_be_pooled():
    first = gn.make_survey(units(), 12, method="grts", rng=1)
    with pytest.raises(gn.GeonmssError, match="legacy=, and pool=True"):
        grow(first, 5)
    pooled = drawn(17, legacy=first, pool=True)
    assert gn.estimate(pooled.assign(one=1.0), "one").loc["total", "estimate"] == pytest.approx(233)


@pytest.mark.parametrize(
    ("n", "said"),
    [(0, "whole number"), (222, "only 221 more units"), ({"bog": 2}, "has no strata")],
)
def test_a_number_that_cannot_be_added_is_refused(n, said):
    with pytest.raises(gn.GeonmssError, match=said):
        grow(drawn(), n)


def test_what_cannot_grow_is_refused():
    with pytest.raises(gn.GeonmssError, match="second stage cannot grow"):
        grow(FORMATS / "3" / "stages.zip", 2)
    with pytest.raises(gn.GeonmssError, match="only to a whole survey"):
        grow(drawn().sites, 2)
    with pytest.raises(gn.GeonmssError, match="no longer be safe to stop in"):
        grow(drawn(30, size="skewed", ordered=True), 30)


def test_a_grown_design_may_be_sorted_but_not_edited():
    design = grow(drawn(size="size"), 5).design
    shuffled = design.sample(frac=1, random_state=1)
    ids = [gn.draw_sites(one, rng=3)["unit_id"].tolist() for one in (design, shuffled)]
    assert ids[0] == ids[1] and len(ids[0]) == 17
    for edited in (design[:-1], design.assign(incl_prob=17 / 233), design.assign(grown_bars="B")):
        with pytest.raises(gn.GeonmssError, match="filtered or edited"):
            gn.draw_sites(edited)


def test_the_command_adds_sites_and_the_report_says_how(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units().to_file("units.gpkg")
    run("sample units.gpkg -n 12 --strata kind --reserves 1 --effort 0.1 --seed 1 -o s.gpkg")
    run("add s.gpkg -n 3 --effort 0.1 --seed 2 -o s.gpkg --overwrite")
    files = "--sheet new.csv --gpx new.gpx --map new.html --form new.xlsx --project new"
    said = run(f"add s.gpkg -n bog=4 --effort 0.1 --seed 3 -o grown.gpkg {files}")
    assert "gave 4 of the sites (S16 to S19): 4 in bog" in said
    assert set(pd.read_csv("new.csv")["site_id"].str[:3]) == {"S16", "S17", "S18", "S19"}
    assert "S15" not in (tmp_path / "new.gpx").read_text()
    pd.DataFrame({"site_id": ["S01"], "ph": 6.0}).to_csv("lab.csv", index=False)
    assert "Still to visit: 18 of 19" in run("check grown.gpkg --results lab.csv")
    grown = gn.read_survey("grown.gpkg")
    for line in f"{grown.record['command']} -o again.gpkg".splitlines():
        run(line.removeprefix("geonmss "))
    assert_same_sites(grown, gn.read_survey("again.gpkg"))
    run("draw grown.gpkg --seed saved -o same.gpkg")
    assert_same_sites(grown, gn.read_survey("same.gpkg"))
    run("report grown.gpkg --column zinc -o report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sample of 19 sites" in page and "with seed 3, gave 4 of the sites" in page
