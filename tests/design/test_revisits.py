"""An earlier survey as the legacy sites: which are kept, their names, and pooling."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geonmss as gn
from tests.checks import assert_exact
from tests.notes import noted
from tests.populations import points

QUICK = {"effort": 0.05}
X, Y = 500_000, 5_000_000


@pytest.fixture(scope="module")
def frame():
    xy = np.mgrid[:20, :10].reshape(2, -1).T * 100.0
    return points(xy + [X, Y], bank=np.where(xy[:, 0] < 1000, "west", "east"))


def filled(sites, **statuses):
    """The field sheet with every site sampled, but for those named (S03_R1 is S03-R1)."""
    sheet = gn.field_sheet(sites, columns=sites.columns.intersection(["bank"]))
    status = sheet["site_id"].str.replace("-", "_").map(statuses).astype(object)
    sheet["status"] = status.fillna(
        sheet["role"].map(lambda r: "" if r == "reserve" else "sampled")
    )
    return sheet.assign(zinc=np.where(sheet["status"] == "sampled", 7.0, np.nan))


@pytest.fixture(scope="module")
def sheet(frame):
    sites = gn.select_sites(frame, 10, reserves=1, rng=1, **QUICK)
    return filled(sites, S03="inaccessible", S03_R1="sampled", S05="non-target", S10="inaccessible")


KEPT = {"S01", "S02", "S03-R1", "S04", "S06", "S07", "S08", "S09"}


def named(sites, role):
    rows = sites[sites["role"] == role]
    return dict(zip(rows["site_id"], rows["unit_id"], strict=True))


def area(frame, rng, width=2000):
    """Candidates 50 m apart over the frame's ground, in two halves."""
    halves = [shapely.box(X, Y, X + 1000, Y + 1000), shapely.box(X + 1000, Y, X + width, Y + 1000)]
    land = gpd.GeoDataFrame({"bank": ["west", "east"]}, geometry=halves, crs=frame.crs)
    return gn.frame_from_polygons(land, spacing=50, rng=rng)


@pytest.mark.parametrize("method", ["anneal", "srs"])
def test_the_sampled_sites_return_under_their_names(frame, sheet, method):
    sites = gn.select_sites(frame, 12, legacy=sheet, method=method, rng=2)
    assert named(sites, "legacy") == sheet.set_index("site_id")["unit_id"][list(KEPT)].to_dict()
    assert list(named(sites, "base")) == ["S11", "S12", "S13", "S14"]
    assert not {"zinc", "status", "visit"} & set(sites.columns)


def test_a_sheet_from_a_file_or_from_pandas_serves(frame, sheet, tmp_path):
    gn.write_layers(path := tmp_path / "sheet.csv", sites=sheet)
    for table in (gn.read_frame(path), pd.read_csv(path)):
        design = gn.build_design(frame, 12, legacy=table, rng=2, **QUICK)
        assert set(design["legacy_id"]) == KEPT | {""}
    assert_exact(design, np.where(design["legacy_id"] != "", 1, 4 / 192))


@pytest.mark.filterwarnings("ignore:Fewer than")
def test_no_name_is_given_twice_in_four_years(frame, sheet):
    place = sheet.set_index("site_id")["unit_id"].to_dict()
    # The second year adds no site, so the third cannot see S10 in any row.
    with pytest.warns(gn.GeonmssWarning, match="fill the sample"):
        last = filled(gn.select_sites(frame, 8, legacy=sheet, rng=2, **QUICK))
    for year, (new, lost) in enumerate([(["S11", "S12"], "S12"), (["S13"], "S13")]):
        sites = gn.select_sites(frame, 10, legacy=last, reserves=1, rng=year, **QUICK)
        assert list(named(sites, "base")) == new and "S03-R1" in named(sites, "legacy")
        for name, unit in zip(sites["site_id"], sites["unit_id"], strict=True):
            assert place.setdefault(name, unit) == unit
        last = filled(sites, **{lost: "non-target"}).query("status == 'sampled'")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "csv"])
@pytest.mark.filterwarnings("ignore:.*Shapefile")
def test_a_saved_design_draws_the_same_names(frame, sheet, tmp_path, suffix):
    design = gn.build_design(frame, 12, legacy=sheet, rng=2, **QUICK)
    gn.write_layers(path := tmp_path / f"design.{suffix}", design=design)
    again = gn.draw_sites(gn.read_frame(path, crs=frame.crs if suffix == "csv" else None), rng=3)
    assert again["site_id"].tolist() == gn.draw_sites(design, rng=3)["site_id"].tolist()


def test_an_area_asks_whether_to_pool_an_earlier_sample_and_takes_no_results(frame):
    sheet = filled(gn.select_sites(area(frame, 1), 10, method="srs", rng=1))
    with pytest.raises(gn.GeonmssError, match="counts for nothing.*pool=True.*site_id"):
        gn.select_sites(area(frame, 2), 15, legacy=sheet, method="srs", rng=2)
    places = gn.select_sites(area(frame, 1), 10, method="srs", rng=1)[["site_id", "geometry"]]
    with pytest.warns(gn.GeonmssWarning, match="counts for nothing"):
        assert len(gn.select_sites(area(frame, 2), 15, legacy=places, method="srs", rng=2)) == 15
    sites = gn.select_sites(area(frame, 2), 15, legacy=sheet, pool=True, method="srs", rng=2)
    assert sites["legacy_wgt"].sum() == pytest.approx(2e6)
    own = set(area(frame, 2).columns) | {"legacy", "legacy_id", "legacy_wgt", "names_used"}
    assert set(sites.columns) - own == {
        "unit_id",
        "incl_prob",
        "site_id",
        "weight",
        "role",
        "lon",
        "lat",
        "drawn_by",
    }
    assert sites["bank"].notna().all() and len(named(sites, "legacy")) == 10


def test_a_status_that_the_frame_has_is_no_field_status(frame):
    frame = frame.assign(status=np.tile(["active", "denied"], 100))
    old = gn.select_sites(frame, 10, method="srs", rng=1)
    sites = gn.select_sites(frame, 12, legacy=old, method="srs", rng=2)
    assert named(sites, "legacy") == named(old, "base")


def test_spsurveys_sheet_serves_with_its_weights_in_km():
    line = shapely.LineString([(X, Y), (X + 8000, Y)])
    river = gn.frame_from_lines(gpd.GeoDataFrame(geometry=[line], crs=32633), spacing=100, rng=1)
    old = points(
        np.column_stack([X + 777 + 1234.0 * np.arange(6), np.full(6, Y)]),
        siteID=[f"Site-0{k}" for k in range(1, 7)],
        siteuse=["Base"] * 4 + ["Over"] * 2,
        wgt=2.0,
        EvalStatus=["TS", "LD", "TS", "TS", "TS", "NotEval"],
    ).set_crs(32633, allow_override=True)
    with noted("as km"):
        sites = gn.select_sites(river, 7, legacy=old, pool=True, method="srs", rng=1)
    weights = sites.set_index("site_id")["legacy_wgt"].dropna()
    assert weights.to_dict() == pytest.approx({f"Site-0{k}": 2000 for k in (1, 3, 4, 5)})
    assert "EvalStatus" not in sites


@pytest.mark.filterwarnings("ignore:.*inaccessible")
def test_pooled_weights_allow_for_losses_and_non_target_sites(frame, sheet):
    design = gn.build_design(frame, 12, legacy=sheet, pool=True, rng=2, **QUICK)
    # Nine sites that were reached share the 200 units, and one of them is not revisited.
    np.testing.assert_allclose(design["legacy_wgt"], np.where(design["legacy"], 200 / 9, np.nan))
    assert_exact(design, np.where(design["legacy"], 1, 4 / 192))


def test_a_pooled_survey_and_part_of_an_ordered_one_can_be_pooled(frame):
    first = gn.order_sites(gn.select_sites(frame, 20, method="srs", rng=1), rng=1)
    part = first[first["draw_order"] <= 10]
    second = gn.select_sites(frame, 20, legacy=part, pool=True, method="srs", rng=2)
    assert second["legacy_wgt"].dropna().tolist() == pytest.approx([20] * 10)
    assert min(named(second, "base")) == "S21"
    third = gn.select_sites(frame, 25, legacy=second, pool=True, method="srs", rng=3)
    # Half of each sample's weight: (20 + 1) / 2 for the first's sites, 19 / 2 for the second's.
    assert sorted(third["legacy_wgt"].dropna()) == pytest.approx([9.5] * 10 + [10.5] * 10)


def test_pooling_follows_todays_frame_and_strata(frame):
    old = gn.select_sites(area(frame, 1, width=4000), 40, strata="bank", rng=1, **QUICK)
    now = area(frame, 2)
    now["bank"] = np.where(now.geometry.y < Y + 500, "south", "north")
    with noted("outside it, and are not pooled"):
        sites = gn.select_sites(now, 50, strata="bank", legacy=old, pool=True, method="srs", rng=2)
    assert set(sites["stratum"]) == {"south", "north"}
    kept = sites[sites["role"] == "legacy"]
    inside = kept["legacy_wgt"][kept.geometry.x < X + 2000]
    assert inside.min() > 0 and inside.max() == pytest.approx(inside.min())
    assert kept["legacy_wgt"].sum() == pytest.approx(2e6)
    assert (kept["legacy_wgt"][kept.geometry.x > X + 2100] == 0).all()


def test_two_places_with_one_name_do_not_keep_it(frame):
    old = frame.iloc[[3, 50, 90]].assign(site_id=["W1", "w1", None])
    with noted("w1 at several places"):
        sites = gn.select_sites(frame, 4, legacy=old, method="srs", rng=1)
    assert sorted(sites["site_id"]) == ["S01", "S02", "S03", "W1"]


def test_of_units_at_one_place_the_earlier_one_is_revisited(frame):
    doubled = pd.concat([frame, frame], ignore_index=True)
    old = gn.select_sites(doubled, 10, method="srs", rng=1)
    sites = gn.select_sites(doubled, 12, legacy=old, method="srs", rng=2)
    assert named(sites, "legacy") == named(old, "base")


def test_refusals_name_the_cause(frame, sheet):
    for options, message in [
        ({"pool": True}, "needs the earlier survey's weights"),
        ({"pool": True, "legacy": frame.iloc[:3]}, "no incl_prob, weight or wgt"),
        ({"legacy": sheet.replace("non-target", "dry")}, "unknown status 'dry' at S05"),
        ({"legacy": sheet.assign(status="inaccessible")}, "No site of the legacy layer"),
    ]:
        with pytest.raises(gn.GeonmssError, match=message):
            gn.select_sites(frame, 12, **options)
