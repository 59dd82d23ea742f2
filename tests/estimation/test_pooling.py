"""Pooled surveys whose earlier sample does not match today's frame or strata."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geonmss as gn
from tests.populations import points

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
SOILS = {"peat": 30, "clay": 40}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    cover, is_peat = rng.gamma(4, 5, 600), rng.random(600) < 0.3
    return points(
        rng.random((600, 2)) * 1000,
        None,
        soil=np.where(is_peat, "peat", "clay"),
        cover=cover,
        carbon=2 * cover + rng.normal(0, 3, 600),
        ph=rng.normal(6.5, 0.4, 600) - is_peat,
        target=rng.random(600) > 0.3,
    )


def visited(sites):
    return sites.assign(status=np.where(sites["target"], "sampled", "non-target"))


def pooled(frame, seed, n, before=40, visit=visited, then=None, **options):
    first = visit(gn.select_sites(frame, before, strata=then, method="lpm2", rng=seed))
    return gn.make_survey(
        frame, n, legacy=first, pool=True, method="lpm2", rng=100 + seed, **options
    )


def assert_covers(rows, truth):
    value, error, lower, upper = np.transpose(rows)
    assert abs(value.mean() - truth) < 3 * value.std() / np.sqrt(len(value))
    assert ((lower <= truth) & (truth <= upper)).mean() >= 0.85
    assert error.mean() < 2 * value.std()


def test_covariates_do_not_make_up_for_the_earlier_non_target_sites(frame):
    rows = []
    for seed in range(14):
        survey = pooled(frame, seed, 60)
        table = gn.estimate(
            visited(survey.sites), "carbon", design=survey.design, covariates="cover"
        )
        rows.append(table.to_numpy())
    target = frame["carbon"][frame["target"]]
    assert_covers([row[0] for row in rows], target.sum())
    assert_covers([row[1] for row in rows], target.mean())


def peat_total(sites):
    return gn.estimate(sites.rename(columns={"ph": "y"}), "y", by="soil").loc[("peat", "total")]


def test_a_whole_earlier_sample_is_post_stratified_to_todays_strata(frame):
    sites = pooled(frame, 1, SOILS, visit=lambda sites: sites, strata="soil").sites
    counts = gn.estimate(sites.assign(one=1.0), "one", by="soil").xs("total", level=1)
    assert counts["estimate"].to_dict() == pytest.approx(frame["soil"].value_counts().to_dict())
    peat, size = sites[sites["soil"] == "peat"], (frame["soil"] == "peat").sum()
    old, new = (peat["ph"][peat["role"] == role] for role in ("legacy", "base"))
    afresh = old.sum() + (size - len(old)) * new.mean()
    by_hand = (len(old) * size * old.mean() + len(new) * afresh) / len(peat)
    found = peat_total(sites)["estimate"]
    assert found == pytest.approx(by_hand)


def test_new_strata_cover_when_the_earlier_sample_had_non_target_sites(frame):
    surveys = [visited(pooled(frame, seed, SOILS, strata="soil").sites) for seed in range(20)]
    rows = [peat_total(sites) for sites in surveys]
    assert_covers(rows, frame.query("target and soil == 'peat'")["ph"].sum())


def test_an_earlier_sample_with_the_same_strata_keeps_its_weights_and_strata(frame):
    sites = visited(pooled(frame, 1, SOILS, then="soil", strata="soil").sites)
    used = gn.final_weights(sites)
    assert used["stratum"].nunique() == 4
    old = used.join(sites["legacy_wgt"].dropna(), how="inner")
    share = old["soil"].map(old["soil"].value_counts() / used["soil"].value_counts())
    assert old["weight"].to_numpy() == pytest.approx(share * old["legacy_wgt"] + 1 - share)


@pytest.fixture(scope="module")
def verges():
    """A square, narrow strips across it, and an earlier sample of the square."""
    area = gpd.GeoDataFrame(geometry=[shapely.box(5e5, 5e6, 501_000, 5_001_000)], crs=32633)
    lines = [[(5e5 + x, 5e6), (500_070 + x, 5_001_000)] for x in range(20, 900, 100)]
    strips = gpd.GeoDataFrame(geometry=shapely.buffer(shapely.linestrings(lines), 7), crs=32633)
    return area, strips, gn.make_survey(area, 60, spacing=25, method="lpm2", rng=1).sites


def test_pooled_sites_on_excluded_ground_are_left_out(verges):
    area, strips, first = verges
    barred = first.intersects(strips.union_all())
    survey = gn.make_survey(
        area, 80, legacy=first, pool=True, exclude=strips, spacing=25, method="lpm2", rng=2
    )
    assert f"{barred.sum()} of 60" in " ".join(survey.record["notes"])
    sites = survey.sites
    assert barred.any() and len(sites) == 80 and not sites.intersects(strips.union_all()).any()
    assert set(sites["site_id"][sites["role"] == "legacy"]) == set(first["site_id"][~barred])
    total = gn.estimate(sites.assign(one=1.0), "one", values_per="m2").loc["total", "estimate"]
    assert total == pytest.approx(survey.design["unit_size"].sum())


def test_pooled_sites_in_a_narrow_hole_stand_for_nothing(verges):
    area, strips, first = verges
    holed = area.set_geometry(area.difference(strips.union_all()))
    sites = gn.make_survey(
        holed, 80, legacy=first, pool=True, spacing=25, method="lpm2", rng=2
    ).sites
    lead = 10.0 + 50 * sites.intersects(strips.union_all())
    assert lead.max() == 60
    assert gn.estimate(sites.assign(lead=lead), "lead").loc["mean", "estimate"] == pytest.approx(10)


def test_excluded_units_of_a_list_are_left_out(frame):
    first = gn.select_sites(frame, 40, method="lpm2", rng=1)
    options = {"legacy": first, "pool": True, "exclude": shapely.box(0, 0, 200, 1000)}
    sites = gn.make_survey(frame, 60, method="lpm2", rng=2, **options).sites
    total = gn.estimate(sites.assign(one=1.0), "one").loc["total", "estimate"]
    assert sites.geometry.x.min() > 200 and total == pytest.approx((frame.geometry.x > 200).sum())


def test_an_earlier_sample_that_was_not_spread_is_warned_of(frame):
    first = gn.select_sites(frame, 20, method="srs", rng=1)
    with pytest.warns(gn.GeonmssWarning, match="variance='hajek'"):
        gn.select_sites(frame, 30, legacy=first, pool=True, method="lpm2", rng=2)


def test_the_new_sites_stand_for_a_stratums_pooled_ones_that_all_lack_a_value(frame):
    sites = pooled(frame, 1, SOILS, visit=lambda sites: sites, strata="soil").sites
    lacking = (sites["soil"] == "peat") & (sites["role"] == "legacy")
    table = gn.estimate(sites.assign(one=np.where(lacking, np.nan, 1)), "one", missing="reweight")
    assert table.loc["total", "estimate"] == pytest.approx(len(frame))


def test_more_sites_in_one_stratum_leave_the_others_as_they_were(frame):
    first = gn.select_sites(frame, SOILS, strata="soil", method="lpm2", rng=1)
    more = gn.select_sites(
        frame,
        {"peat": 50, "clay": 40},
        strata="soil",
        legacy=first,
        pool=True,
        method="lpm2",
        rng=2,
    )
    before, after = (
        gn.estimate(sites.rename(columns={"ph": "y"}), "y", by="soil").loc[("clay", "total")]
        for sites in (first, more)
    )
    assert after.tolist() == pytest.approx(before.tolist())


def test_a_table_that_covers_a_part_of_the_frame_is_refused_until_that_is_a_stratum(frame):
    frame = frame.assign(part=np.where(frame.geometry.x < 550, "old", "new"), one=1.0)
    earlier = gn.select_sites(frame[frame["part"] == "old"], 20, method="lpm2", rng=1)
    options = {"legacy": earlier, "pool": True, "method": "lpm2", "rng": 2}
    with pytest.raises(gn.GeonmssError, match="set the new ground apart with strata="):
        gn.make_survey(frame, 40, **options)
    survey = gn.make_survey(frame, {"old": 28, "new": 12}, strata="part", **options)
    assert gn.estimate(survey, "one").loc["total", "estimate"] == pytest.approx(len(frame))
