"""What the field map shows in a browser. test_map_day.py follows a crew through a day with it."""

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

import geonmss as gn
from tests.populations import ROOT, points, population
from tests.rasters import raster

AWKWARD = [
    "{{7*7}}",
    "{# {% raw",
    "${x} `tick` \\n",
    "</script><!--<script>",
    "<b>a</b> &amp; \"b\" 'c'",
    "Zürich 東京 \u2028🐸",
]


@pytest.fixture(scope="module")
def survey():
    design = gn.build_design(population("meuse"), 12, method="nms", rng=1)
    return gn.draw_sites(design, reserves=1, rng=2), design


def test_the_map_loads_with_no_request_and_its_layers_switch(phone, survey):
    page = phone.open(gn.map_sites(*survey, show_units=True))
    assert page.locator(".site-pin.pin-base").count() >= 10
    expect(page.locator(".site-pin.pin-reserve").first).to_be_visible()
    expect(page.locator(".leaflet-control-scale")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    place = page.get_by_title("S01", exact=True).bounding_box()
    phone.tap(page.locator(".field-panel summary"))
    names = ["Sites (12)", "Reserves (12)", "Route", "Frame outline", "Clusters", "Voronoi cells"]
    expect(page.locator(".field-panel label")).to_contain_text([*names, "Frame units (155)"])
    phone.tap(page.get_by_label("Reserves (12)"))
    expect(page.locator(".site-pin.pin-reserve")).to_have_count(0)
    for layer in ("Clusters", "Voronoi cells"):
        before = page.evaluate_handle(
            "document.querySelector('.leaflet-overlay-pane canvas').toDataURL()"
        )
        phone.tap(page.get_by_label(layer))
        page.wait_for_function(
            "old => document.querySelector('.leaflet-overlay-pane canvas').toDataURL() != old",
            arg=before,
        )
    page.evaluate(
        """() => [1, 2].forEach(() => document.querySelector(".field-panel summary").dispatchEvent(
            new PointerEvent("click", {bubbles: true, detail: 1, pointerType: "touch"})))"""
    )
    page.wait_for_timeout(400)
    assert page.get_by_title("S01", exact=True).bounding_box() == place, "Quick taps zoomed."
    assert phone.requests == []


def test_on_a_wide_screen_the_open_legend_hides_no_site(phone):
    phone.page.set_viewport_size({"width": 1000, "height": 500})
    page = phone.open(gn.map_sites(points([(500_000, 5_000_000), (509_000, 5_001_000)])))
    expect(page.get_by_label("Sites (2)")).to_be_visible()
    pin = page.get_by_title("2", exact=True).bounding_box()
    assert pin["x"] + pin["width"] < page.locator(".field-panel").bounding_box()["x"]


def test_a_tap_opens_a_card_with_attributes_coordinates_and_navigation(phone, survey):
    sites, design = survey
    site = sites.set_index("site_id").loc["S05"]
    phone.open(gn.map_sites(sites, design, columns=["zinc", "elev"]))
    popup = phone.tap_site("S05")
    expect(popup).to_be_in_viewport(ratio=1)
    expect(popup.locator(".attributes th")).to_have_text(["zinc", "elev"])
    expect(popup.locator(".attributes td")).to_have_text([str(site["zinc"]), str(site["elev"])])
    place = f"{site['lat']:.6f},{site['lon']:.6f}"
    assert popup.get_by_text("Navigate").get_attribute("href").endswith(f"destination={place}")
    expect(popup.locator(".coordinates")).to_have_text(place.replace(",", ", "))

    phone.tap(popup.get_by_role("button", name="S05-R1"))
    expect(phone.page.locator(".field-popup h3")).to_have_text(["S05-R1"])


def test_awkward_text_dates_and_bytes_appear_as_typed(phone, survey):
    sites, design = survey
    odd = {"day": pd.Timestamp("2024-05-01"), "gap": np.nan, "photo": b"\xff\x00"}
    sites = sites.assign(**{text: text for text in AWKWARD}, **odd)
    layers = dict.fromkeys(AWKWARD, design.iloc[:1])
    title = " ".join(AWKWARD)
    page = phone.open(gn.map_sites(sites, columns=[*AWKWARD, *odd], layers=layers, title=title))
    assert page.locator(".field-panel summary").text_content() == title
    assert page.locator(".field-panel label").all_text_contents()[3:] == AWKWARD
    popup = phone.tap_site("S05")
    assert popup.locator(".attributes th").all_text_contents() == [*AWKWARD, *odd]
    assert popup.locator(".attributes td").all_text_contents() == [
        *AWKWARD,
        "2024-05-01",
        "",
        "(2 bytes)",
    ]


def test_a_background_shows_offline(phone, tmp_path):
    path = raster(tmp_path / "ground.tif", np.arange(900.0).reshape(30, 30))
    page = phone.open(gn.map_sites(points([(500_150, 5_539_850)]), background=path))
    expect(page.locator(".leaflet-image-layer")).to_be_in_viewport()
    page.wait_for_function("document.querySelector('.leaflet-image-layer').naturalWidth > 0")
    assert phone.requests == []


def test_a_base_map_is_optional_and_its_failure_harms_nothing(phone, survey):
    page = phone.open(gn.map_sites(*survey))
    phone.tap(page.locator(".field-panel summary"))
    assert "OpenStreetMap" not in page.get_by_label("Base map").text_content()
    page.get_by_label("Base map").select_option("Satellite")
    expect(page.locator(".field-notice")).to_contain_text("did not load")
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("Powered by Esri")
    esri = page.locator("optgroup[label*='ArcGIS account'] option")
    expect(esri).to_have_text(["Satellite", "Streets"])
    assert phone.requests
    assert not any("key" in url or "token" in url for url in phone.requests)
    phone.open(gn.map_sites(survey[0], basemap="openstreetmap"))
    expect(page.get_by_label("Base map")).to_have_value("Topographic")
    assert not any("openstreetmap.org" in url for url in phone.requests)
    expect(page.get_by_label("Go to a site")).to_be_visible()  # With the legend closed
    page.get_by_label("Go to a site").select_option("S03-R1")
    expect(page.locator(".field-popup h3")).to_have_text("S03-R1")


def facts_of(page):
    names, values = (page.locator(f".facts {tag}").all_text_contents() for tag in ("th", "td"))
    return {name: value.replace("\xa0", " ") for name, value in zip(names, values, strict=True)}


def test_subplots_and_transects_show_how_to_lay_them_out(phone):
    wood = gpd.GeoDataFrame(geometry=[shapely.box(5e5, 5e6, 5e5 + 3000, 5e6 + 2000)], crs=32632)
    layout = {"plot_radius": 7.32, "subplots": [(0, 0), (0, 36.6), (120, 36.6)], "spacing": 200}
    plots = gn.make_survey(wood, 3, effort=0, rng=1, **layout)
    page = phone.open(gn.map_sites(plots))
    whole = plots.sites.query("plot_share == 1")["site_id"].iloc[0]
    page.get_by_label("Go to a site").select_option(whole)
    expected = {
        "Radius": "7.32 m",
        "Subplot 1": "At the centre",
        "Subplot 3": "36.6 m at 120° true",
    }
    assert facts_of(page).items() >= expected.items()
    expect(page.locator(".is-subplot")).to_have_text(["1", "2", "3"])
    third = page.locator(".is-subplot span").last.bounding_box()
    page.mouse.click(20, 300)
    expect(page.locator(".field-popup h3")).to_have_text(whole)
    phone.tap("Close")
    page.mouse.click(third["x"] + 8, third["y"] + 8)
    expect(page.locator(".field-popup h3")).to_have_text(whole)

    strips = {"transects": 300, "transect_width": 12.5, "transect_angle": 30}
    phone.open(gn.map_sites(gn.make_survey(wood, 3, effort=0, rng=1, **strips)))
    phone.tap(page.locator(".next"))
    assert facts_of(page)["Width"] == "12.5 m, or 6.25 m each side"
    assert facts_of(page)["True bearing"] == "30°"
    expect(page.get_by_text("Start", exact=True).first).to_be_in_viewport()


def test_thirty_labels_leave_most_of_the_map_in_view(phone):
    rivers = gn.make_survey(ROOT / "sample_layers" / "rivers.gpkg", 30, reserves=1, effort=0, rng=1)
    page = phone.open(gn.map_sites(rivers))
    boxes = page.locator(".site-pin span").evaluate_all(
        "(labels) => labels.map((label) => label.offsetWidth * label.offsetHeight)"
    )
    assert len(boxes) >= 15 and sum(boxes) < 0.1 * 390**2


def test_sites_across_the_180th_meridian_are_drawn_together(phone):
    frame = points([(179.99, -17), (-179.99, -17), (179.99, -17.02), (-179.99, -17.02)], 4326)
    page = phone.open(gn.map_sites(frame.iloc[:2], frame, show_units=True))
    west, east = (page.get_by_title(name, exact=True).bounding_box()["x"] for name in "12")
    assert 0 < west < east - 60 < 330
    painted = """[...document.querySelectorAll("canvas.leaflet-tile")].filter((tile) =>
        tile.getContext("2d").getImageData(0, 0, tile.width, tile.height).data.some(Boolean)
    ).map((tile) => tile.getBoundingClientRect().right)"""
    assert max(page.evaluate(painted)) > east, "The units east of 180° are missing."
    expect(phone.tap_site("2").locator(".coordinates")).to_have_text("-17.000000, -179.990000")


def test_the_users_own_folium_markers_work_offline(phone, survey):
    field_map = gn.map_sites(*survey)
    folium.Marker([50.985, 5.735], popup="Car park", title="Parking").add_to(field_map)
    page = phone.open(field_map)
    phone.tap(page.get_by_title("Parking"))
    expect(page.locator(".leaflet-popup")).to_contain_text("Car park")
    assert phone.requests == []
