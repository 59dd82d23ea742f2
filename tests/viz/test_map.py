"""What the map's page holds. test_map_browser.py opens it."""

import json
import re

import folium
import numpy as np
import pytest
import shapely

import geonmss as gn
from tests.frames import points, population

pytestmark = pytest.mark.filterwarnings("error")


def survey_in(field_map):
    page = field_map.get_root().render()
    return json.loads(re.search(r"drawFieldMap\(map_\w+, (.*)\);", page)[1])


@pytest.fixture(scope="module")
def design():
    frame = population("meuse").assign(old=lambda frame: frame.index == 7)
    return gn.build_design(frame, 6, method="nms", legacy="old", rng=1)


@pytest.fixture(scope="module")
def sites(design):
    with pytest.warns(gn.GeonmssWarning, match="Fewer than 1 reserve"):
        return gn.draw_sites(design, reserves=1, rng=2)


def test_the_map_holds_the_sites_and_every_layer(sites, design):
    before = sites.copy(), design.copy()
    field_map = gn.map_sites(sites, design)
    survey = survey_in(field_map)
    assert isinstance(field_map, folium.Map)
    assert sites.equals(before[0]) and design.equals(before[1])
    assert [site["role"] for site in survey["sites"]] == sites["role"].tolist()
    assert set(sites["role"]) == {"base", "legacy", "reserve"}
    expected = sites.to_crs(4326).get_coordinates()[["y", "x"]].to_numpy()
    assert [site["at"] for site in survey["sites"]] == pytest.approx(expected, abs=1e-6)
    counts = {area["name"]: len(area["features"]) for area in survey["areas"]}
    assert counts == {"Frame outline": 1, "Clusters": 6, "Voronoi cells": 6}
    assert survey["columns"] == ["size", "zinc", "cadmium", "lead", "elev", "old"]


def test_a_boundary_replaces_the_outline_and_a_plain_frame_has_no_clusters(sites):
    frame = population("meuse")
    survey = survey_in(gn.map_sites(sites, frame, boundary=shapely.box(*frame.total_bounds)))
    assert [area["name"] for area in survey["areas"]] == ["Study area", "Voronoi cells"]


def test_the_page_links_no_script_and_leaves_later_folium_maps_alone(sites):
    def links(field_map):
        return re.findall(r'<(?:script src|link rel="stylesheet" href)="(.*?)"', field_map)

    plain = links(folium.Map().get_root().render())
    assert plain
    assert links(gn.map_sites(sites).get_root().render()) == []
    with_icon = gn.map_sites(sites)
    folium.Marker([51, 5.7], icon=folium.Icon()).add_to(with_icon)
    assert links(with_icon.get_root().render())
    assert links(folium.Map().get_root().render()) == plain


def test_saving_twice_draws_the_survey_once(sites):
    field_map = gn.map_sites(sites)
    field_map.get_root().render()
    assert field_map.get_root().render().count("drawFieldMap(map_") == 1


def test_a_base_map_shows_only_when_chosen(sites):
    for chosen, expected in ((None, []), ("satellite", ["Satellite"])):
        offered = survey_in(gn.map_sites(sites, basemap=chosen))["basemaps"]
        assert [basemap["name"] for basemap in offered if basemap["shown"]] == expected
        assert all(basemap["options"]["attribution"] for basemap in offered)


def test_a_frame_of_150_000_units_stays_under_5_mb(tmp_path):
    xy = np.random.default_rng(0).uniform(0, 50_000, (150_000, 2))
    cluster = 1 + (xy // 2_500).astype(int) @ [20, 1]
    design = points(
        xy + [400_000, 5_000_000], cluster=cluster, incl_prob=1 / 375, border_share=0, border_to=0
    )
    gn.map_sites(design.drop_duplicates("cluster"), design).save(tmp_path / "map.html")
    assert (tmp_path / "map.html").stat().st_size < 5_000_000


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (points([(0, 0)], None), {}, "A map needs a CRS"),
        (points([(0, 0)], zinc=[1]), {"columns": "zink"}, "Did you mean 'zinc'"),
        (points([(0, 0)]), {"basemap": "carto"}, "Choose from: topographic"),
        (points([(5, 120)], 4326), {}, "no position on the Earth"),
        (points([(0, 0)]), {"layers": {"tracks": points([(0, 0)], None)}}, "'tracks' needs a CRS"),
    ],
)
def test_refusals(sites, options, message):
    with pytest.raises(gn.GeonmssError, match=message):
        gn.map_sites(sites, **options)
