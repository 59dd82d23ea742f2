"""Awkward frames give the right answer, or a refusal whose advice gives it."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from rasterio import Affine
from scipy.spatial.distance import pdist, squareform

import geonmss as gn
from tests.checks import assert_exact, coordinates
from tests.commands import run
from tests.notes import notes_of
from tests.rasters import raster

X, Y = 500_000, 5_539_800
QUICK = {"method": "lpm2", "rng": 1}


def layer(*shapes, crs=32632, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def box(west, south, east, north):
    return shapely.box(X + west, Y + south, X + east, Y + north)


def line(*eastings, north=0):
    return shapely.LineString([(X + east, Y + north) for east in eastings])


def grid(side=20):
    x, y = np.indices((side, side)).reshape(2, -1) * 100
    return gpd.GeoDataFrame(geometry=gpd.points_from_xy(X + x, Y + y), crs=32632)


def extents(survey, by="stratum"):
    sites = survey.sites
    return (sites["unit_size"] / sites["incl_prob"]).groupby(sites[by]).sum().to_dict()


def test_a_layer_in_degrees_gives_a_note_and_no_warning(tmp_path):
    area = layer(shapely.box(10, 5, 10.1, 5.1), crs=4326, zone=["a"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        survey = gn.make_survey(area, 10, spacing=500, **QUICK)
    survey.save(tmp_path / "survey.gpkg")
    summary = gn.read_survey(tmp_path / "survey.gpkg").summary()
    assert "Note: The frame is in degrees" in summary and "'zone' is now" in summary
    area.to_file(tmp_path / "area.gpkg")
    assert "Note: The frame is in degrees" in run(f"frame {tmp_path / 'area.gpkg'}")


def test_what_could_be_degrees_needs_a_crs(tmp_path):
    area = layer(shapely.box(10, 5, 10.1, 5.1), crs=None)
    with pytest.raises(gn.GeonmssError, match="crs='EPSG:4326'.*crs='local'"):
        gn.make_survey(area, 5, **QUICK)
    for crs, size in (("EPSG:4326", 1.226e8), ("local", 0.01)):
        survey = gn.make_survey(area, 5, crs=crs, **QUICK)
        assert survey.design["unit_size"].sum() == pytest.approx(size, rel=0.002)
    survey.save(tmp_path / "local.gpkg")
    again = gn.read_survey(tmp_path / "local.gpkg").redraw(rng="saved")
    assert again.sites["unit_id"].tolist() == survey.sites["unit_id"].tolist()
    path = raster(tmp_path / "a.tif", np.ones((9, 9)), Affine(0.1, 0, 10, 0, -0.1, 5), None)
    with pytest.raises(gn.GeonmssError, match="could be degrees"):
        gn.make_survey(path, 5, **QUICK)
    assert gn.make_survey(path, 5, crs=4326, **QUICK).design["cell_area"].min() > 1e8


def test_columns_that_contradict_the_coordinates_are_refused(tmp_path):
    path = tmp_path / "a.csv"
    pd.DataFrame({"lat": [50.0, 50.1], "lon": [9.0, 9.1]}).to_csv(path, index=False)
    with pytest.raises(gn.GeonmssError, match="x='lon' and y='lat'"):
        gn.read_frame(path, x="lat", y="lon")
    assert gn.read_frame(path, x="lon", y="lat").geometry.x.tolist() == [9.0, 9.1]
    table = pd.DataFrame({"x": [X, X], "y": [Y, Y + 9], "utm_zone": ["32U", "33U"]})
    table.to_csv(path, index=False)
    with pytest.raises(gn.GeonmssError, match="several zones"):
        gn.read_frame(path, crs=32632)
    for mended in (table.drop(columns="utm_zone"), table.assign(utm_zone=["32U", "32T"])):
        mended.to_csv(path, index=False)
        assert len(gn.read_frame(path, crs=32632)) == 2


def test_rasters_ask_for_a_threshold_a_band_and_a_fill(tmp_path):
    wood, slope = layer(box(0, 0, 400, 200)), np.tile(np.arange(1.0, 41), (20, 1))
    path = raster(tmp_path / "slope.tif", slope)
    with pytest.raises(gn.GeonmssError, match="slope.tif:above=30"):
        gn.make_survey(wood, 5, exclude=path, **QUICK)
    left = gn.make_survey(wood, 5, exclude=f"{path}:above=30", **QUICK)
    assert left.design["unit_size"].sum() == pytest.approx(60_000)

    path = raster(tmp_path / "stack.tif", [slope, slope + 300])
    for source, options in ((wood, {"add_raster": {"h": path}}), (path, {"size": "value"})):
        with pytest.raises(gn.GeonmssError, match="2 bands.*band=1"):
            gn.make_survey(source, 5, **options, **QUICK)
    assert gn.make_survey(path, 5, size="value", band=2, **QUICK).sites["value"].min() > 300
    assert len(gn.make_survey(path, 5, **QUICK).design) == 800

    path = raster(tmp_path / "dem.tif", np.where(slope > 30, -9999, slope))
    with pytest.raises(gn.GeonmssError, match="nodata=-9999.*nodata=-1"):
        gn.make_survey(path, 5, **QUICK)
    for options, cells in (({"nodata": -9999}, 600), ({"nodata": -1}, 800)):
        assert len(gn.make_survey(path, 5, **options, **QUICK).design) == cells
    assert len(gn.make_survey(path, 5, within=layer(box(0, 0, 300, 200)), **QUICK).design) == 600


def test_a_local_crs_takes_the_true_one(tmp_path):
    path = raster(tmp_path / "a.tif", np.ones((20, 40)), crs='LOCAL_CS["UTM",UNIT["metre",1]]')
    mask = layer(box(0, 0, 300, 200))
    with pytest.raises(gn.GeonmssError, match="crs="):
        gn.make_survey(path, 5, within=mask, **QUICK)
    assert len(gn.make_survey(path, 5, within=mask, crs=32632, **QUICK).design) == 600


@pytest.mark.parametrize("crs", [32632, 4326])
@pytest.mark.parametrize(
    "again", [line(0, 5000), line(5000, 2500, 0), line(1234, 3000), line(4000, 5000)]
)
def test_a_river_that_is_there_twice_counts_once(again, crs):
    crossing = shapely.LineString([(X + 1910, Y - 382), (X + 1910, Y + 618)])
    rivers = layer(line(0, 5000), again, crossing).segmentize(100).to_crs(crs)
    assert gn.frame_from_lines(rivers, rng=1)["unit_size"].sum() == pytest.approx(6000, abs=0.1)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 0, 2]])
def test_an_inner_polygon_keeps_its_ground(order):
    shapes = box(0, 0, 400, 250), box(50, 50, 200, 200), box(60, 60, 70, 70)
    nested = layer(*shapes, kind=["district", "refuge", "pond"]).iloc[order]
    survey = gn.make_survey(nested, 12, strata="kind", **QUICK)
    assert extents(survey) == pytest.approx({"district": 77_500, "refuge": 22_400, "pond": 100})
    assert "counts once" in notes_of(survey)


def test_ground_that_two_strata_claim_is_refused():
    west, east = box(0, 0, 300, 100), box(200, 0, 500, 100)
    with pytest.raises(gn.GeonmssError, match="'a' and 'b' share 1 ha"):
        gn.make_survey(layer(west, east, kind=["a", "b"]), 8, strata="kind", **QUICK)
    survey = gn.make_survey(layer(west, east - west, kind=["a", "b"]), 8, strata="kind", **QUICK)
    assert extents(survey) == pytest.approx({"a": 30_000, "b": 20_000})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"spacing": 10},
        {"plot_radius": 5, "spacing": 5},
        {"transects": 70, "transect_width": 2},
    ],
)
@pytest.mark.parametrize("strata", [None, "kind"])
def test_sites_in_narrow_strips_stand_for_the_true_area(options, strata):
    strips = layer(box(0, 0, 3000, 6), box(0, 300, 3000, 312), kind=["a", "b"])
    gap = layer(box(0, -10, 500, 400))
    sites = gn.make_survey(strips, 12, strata=strata, exclude=gap, **options, **QUICK).sites
    area = sites["unit_size"] / sites["incl_prob"]
    assert area.sum() == pytest.approx(45_000)
    assert strata is None or area[sites["kind"] == "a"].sum() == pytest.approx(15_000)


def test_classes_that_are_cut_at_breaks_stand_for_their_true_area():
    strips = layer(*(box(0, 50 * k, 900, 50 * k + 7) for k in range(3)), age=[10, 20, 60])
    survey = gn.make_survey(strips, 8, strata="age", breaks=[30], spacing=9, method="srs", rng=1)
    assert list(extents(survey).values()) == pytest.approx([12_600, 6_300])


@pytest.mark.parametrize(("name", "coarse", "fine"), [("spacing", 200, 5), ("transects", 200, 5)])
def test_a_stratum_that_the_frame_misses_is_refused(name, coarse, fine):
    land = layer(box(0, 0, 1000, 1000), box(1000, 0, 1010, 10), kind=["wood", "pond"])
    with pytest.raises(gn.GeonmssError, match=f"stratum 'pond'.*{name}="):
        gn.make_survey(land, 3, strata="kind", **{name: coarse}, **QUICK)
    assert "pond" in set(gn.make_survey(land, 3, strata="kind", **{name: fine}, **QUICK).sites.kind)


def test_a_thinned_raster_keeps_its_area_and_its_cells_size(tmp_path):
    path = raster(tmp_path / "a.tif", np.ones((23, 41)))
    design = gn.make_survey(path, 5, spacing=50, **QUICK).design
    assert design["unit_size"].sum() == pytest.approx(94_300)
    assert set(design["cell_area"]) == {100}
    cover = np.random.default_rng(0).choice([1, 2, 3], (40, 600), p=[0.7, 0.299, 0.001])
    path = raster(tmp_path / "cover.tif", cover.astype("uint8"))
    survey = gn.make_survey(path, 9, strata="value", spacing=50, method="srs", rng=1)
    assert list(extents(survey).values()) == pytest.approx(100 * np.bincount(cover.ravel())[1:])


def test_each_point_of_a_multipoint_is_a_legacy_site():
    old = layer(shapely.multipoints(grid().geometry[[3, 77, 210]].to_numpy()))
    sites = gn.select_sites(grid(), 8, legacy=old, **QUICK)
    assert sorted(sites.index[sites["role"] == "legacy"]) == [3, 77, 210]


def test_a_column_may_hold_each_stratums_standard_deviation():
    far = np.arange(400) >= 200
    frame = grid().assign(far=far, sd=np.where(far, 30, 10), hours=np.where(far, 8, 2))
    options = {"allocation": "optimal", "std_dev": "sd", "costs": "hours"}
    assert gn.select_sites(frame, 50, strata="far", **options, **QUICK)["far"].sum() == 30


def test_any_mix_of_sites_and_reserves_keeps_the_minimum_distance(tmp_path):
    design = gn.build_design(grid(), 10, min_distance=300, rng=1)
    assert_exact(design, np.full(400, 10 / 400))
    assert min(pdist(coordinates(design)[row]).min() for row in gn.design_support(design)[0]) > 299
    gn.write_layers(tmp_path / "design.shp", design=design)
    for seed in range(5):
        sites = gn.draw_sites(tmp_path / "design.shp", reserves=2, rng=seed)
        owner = sites["site_id"].str[:3].to_numpy(object)
        assert len(sites) == 30
        assert squareform(pdist(coordinates(sites)))[owner[:, None] != owner].min() > 299
        assert sites["unit_id"][:10].tolist() == gn.draw_sites(design, rng=seed)["unit_id"].tolist()


def test_a_minimum_distance_from_legacy_sites_needs_their_ground_or_consent():
    old = grid().iloc[[42, 43, 310]]
    options = {"legacy": old, "min_distance": 250, "rng": 1}
    with pytest.raises(gn.GeonmssError, match="allow_close=True.*buffer=250"):
        gn.make_survey(grid(), 9, **options)
    design = gn.make_survey(grid(), 9, exclude=old, buffer=250, **options).design
    assert design[design["legacy"] == 0].distance(old.union_all()).min() > 250
    accepted = gn.make_survey(grid(), 9, allow_close=True, **options)
    assert_exact(accepted.design, np.where(accepted.design["legacy"], 1, 6 / 397))
    assert "within 250 m of a legacy site" in notes_of(accepted)


@pytest.mark.parametrize("crs", [4326, 6933])
def test_a_survey_of_the_globe_has_its_map_and_its_cells(tmp_path, crs):
    step, top = (6, 90) if crs == 4326 else (570_000, 7_125_000)
    shape = (30, 60) if crs == 4326 else (25, 60)
    corner = Affine(step, 0, -30 * step, 0, -step, top)
    path = raster(tmp_path / "globe.tif", np.ones(shape), corner, crs)
    survey = gn.make_survey(path, 30, effort=0, rng=1)
    survey.save(map=tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text(encoding="utf-8")
    assert all(name in page for name in survey.sites["site_id"])
    assert gn.voronoi_cells(survey.sites, survey.design).intersects(survey.sites).all()


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("strata", [None, "bank"])
def test_new_ground_is_a_stratum_of_a_pooled_survey(tmp_path, saved, strata):
    frame = grid().assign(bank=["north", "south"] * 200, new=np.arange(400) >= 320)
    earlier = gn.make_survey(frame[~frame["new"]], 16, strata=strata, **QUICK)
    earlier.save(path := tmp_path / "earlier.gpkg")
    legacy = path if saved else earlier
    survey = gn.make_survey(frame, 30, strata=strata, legacy=legacy, pool=True, **QUICK)
    weights = gn.final_weights(survey.sites.assign(y=1.0), "y").set_index("site_id")["weight"]
    is_new = survey.sites.set_index("site_id")["new"]
    assert weights.groupby(is_new).sum().tolist() == pytest.approx([320, 80])


def test_a_pooled_site_counts_wherever_the_raster_has_data(tmp_path):
    cells = np.zeros((60, 120), "uint8")
    cells[:, :30], cells[::7, 35::7] = 1, 1
    path = raster(tmp_path / "land.tif", cells, nodata=0)
    earlier = gn.make_survey(path, 100, **QUICK)
    assert (earlier.sites.geometry.x > X + 400).any()
    survey = gn.make_survey(path, 110, spacing=30, legacy=earlier, pool=True, **QUICK)
    assert (survey.sites["legacy_wgt"] > 0).sum() == 100


def test_an_exclusions_lines_need_a_distance_even_beside_polygons():
    wood, mixed = layer(box(0, 0, 400, 200)), layer(box(0, 0, 100, 200), line(0, 400, north=100))
    with pytest.raises(gn.GeonmssError, match="buffer=.*drop them"):
        gn.restrict_frame(wood, exclude=mixed)
    assert gn.restrict_frame(wood, exclude=mixed[:1]).area.sum() == 60_000
    assert gn.restrict_frame(wood, exclude=mixed, buffer=10).area.sum() == pytest.approx(52_200)


def test_a_legacy_layers_unknown_status_or_stratum_is_refused():
    frame = grid().assign(bank=["north", "south"] * 200)
    old = layer(shapely.Point(X + 10, Y + 10), site_id=["A1"], status=["maybe"], bank=["nrth"])
    with pytest.raises(gn.GeonmssError, match="'maybe' at A1.*drop that column"):
        gn.select_sites(frame, 6, strata="bank", legacy=old, **QUICK)
    old = old.drop(columns="status")
    with pytest.raises(gn.GeonmssError, match="'nrth' in 'bank'.*empty it"):
        gn.select_sites(frame, 6, strata="bank", legacy=old, **QUICK)
    sites = gn.select_sites(frame, 6, strata="bank", legacy=old.assign(bank=None), **QUICK)
    assert sites.set_index("site_id").loc["A1", "stratum"] == "north"


def test_two_spellings_of_a_stratum_are_refused():
    frame = grid().assign(soil=["Clay", "clay ", "sand", "sand"] * 100)
    with pytest.raises(gn.GeonmssError, match="correct the spelling"):
        gn.select_sites(frame, 8, strata="soil", **QUICK)
    frame["soil"] = frame["soil"].str.strip().str.lower()
    assert gn.select_sites(frame, 8, strata="soil", **QUICK)["stratum"].nunique() == 2


def test_zero_degrees_beside_negative_ones_need_decimals(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("lon_deg,lon_min,lat_deg,lat_min\n0,30,51,0\n-1,30,51,6\n")
    with pytest.raises(gn.GeonmssError, match="decimal degrees"):
        gn.read_frame(path)
    path.write_text("lon,lat\n-0.5,51\n-1.5,51.1\n")
    assert gn.read_frame(path).geometry.x.tolist() == [-0.5, -1.5]


def test_an_area_code_that_the_first_stage_lacks_is_refused(district, first):
    listing = district[1][district[1]["ea"].isin(first.sites["ea"])].copy()
    listing.loc[listing.index[0], "ea"] = 987_654
    with pytest.raises(gn.GeonmssError, match="'987654'.*drop the rows"):
        gn.make_survey(listing, 2, first_stage=first, psu="ea", **QUICK)
    survey = gn.make_survey(listing[1:], 2, first_stage=first, psu="ea", **QUICK)
    assert len(survey.design) == len(listing) - 1


def test_an_exclusion_in_unnamed_degrees_is_refused_until_it_has_its_crs():
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(5e5 + np.arange(20) * 50, [5e6] * 20))
    frame = frame.set_crs(32633)
    west = gpd.GeoSeries([shapely.box(499_990, 4_999_000, 500_475, 5_001_000)], crs=32633)
    unnamed = gpd.GeoSeries(list(west.to_crs(4326)))
    with pytest.raises(gn.GeonmssError, match=r"no CRS.*set_crs"):
        gn.make_survey(frame, 3, exclude=unnamed, effort=0, rng=1)
    survey = gn.make_survey(frame, 3, exclude=unnamed.set_crs(4326), effort=0, rng=1)
    assert len(survey.design) == 10
