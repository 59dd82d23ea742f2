"""A crew's day with the field map: the route, marks and reserves, a walk, and a lost signal."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

import geonmss as gn
from tests.commands import run
from tests.populations import points

X, Y = 500_000, 5_000_000
NOTES = '=1+1; @x, "quoted"\n-2 ${site} é'
# Lets a test cut the signal without a word, as a phone in a gorge does.
SILENCER = """for (const name of ["watchPosition", "getCurrentPosition"]) {
    const real = navigator.geolocation[name].bind(navigator.geolocation);
    navigator.geolocation[name] = (found, ...rest) =>
        real((fix) => window.isSilent || found(fix), ...rest);
}"""
OVERFLOWING = """[...document.querySelectorAll("html, .field-dock, .field-sheet, button")]
    .filter((part) => part.scrollWidth > part.clientWidth + 1).map((part) => part.className)"""
LINES = """(cell) => {
    const range = new Range();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
}"""
pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")


@pytest.fixture(scope="module")
def frame():
    xy = np.random.default_rng(0).uniform(0, 6000, (900, 2))
    return points(xy + [X, Y]).assign(height=1234567.891)


@pytest.fixture(scope="module")
def small(frame):
    return gn.make_survey(frame, 4, reserves=2, method="nms", rng=1).sites


@pytest.fixture(scope="module")
def panels(frame):
    return gn.make_survey(frame, 120, panels=4, reserves=2, extra=4, method="nms", rng=1).sites


def stops(sites):
    sheet = gn.field_sheet(sites)
    return sheet[sheet["role"] == "base"]


def test_a_day_follows_the_sheet_survives_a_reload_and_goes_back_in(phone, small):
    first, second, third, fourth = stops(small)["site_id"]
    page = phone.open(gn.map_sites(small))
    expect(page.locator(".field-advice")).to_contain_text("only saves travel. Visit every site")
    assert phone.mark_next("Sampled") == first
    page.get_by_label("Notes").fill(NOTES)
    assert phone.mark_next("Inaccessible") == second
    phone.tap(f"{second}-R2")
    expect(page.locator(".advice")).to_contain_text(f"{second}-R1 is not marked inaccessible")
    assert phone.mark_next("Inaccessible") == f"{second}-R1"

    page.reload()
    expect(page.locator(".progress b")).to_have_text("3 of 4 left")
    assert phone.mark_next("Sampled") == f"{second}-R2"
    assert phone.mark_next("Inaccessible") == third
    expect(page.get_by_text(f"Go to the reserve {third}-R1")).to_be_visible()
    phone.tap("Non-target")  # A second thought. This status needs no reserve.
    assert phone.mark_next("Sampled") == fourth
    phone.tap("Sampled")  # And a mark taken back.
    expect(page.locator(".next b")).to_have_text(fourth)

    path = phone.saved_file()
    expect(page.locator(".saved")).to_contain_text("Check that your downloads have survey-")
    expect(page.locator(".field-list .advice")).to_contain_text("Do not stop yet")
    expected = {first: "sampled", third: "non-target", f"{second}-R2": "sampled"}
    expected |= dict.fromkeys([second, f"{second}-R1"], "inaccessible")
    saved = pd.read_csv(path).set_index("site_id")
    assert saved.loc[first, "notes"] == "'=1+1;' @x, \"quoted\"\n'-2 ${site} é"
    assert saved["unit_id"].equals(small.set_index("site_id")["unit_id"][saved.index])
    joined = gn.add_results(small, path).set_index("site_id")
    assert joined["status"].replace("", None).dropna().to_dict() == expected
    assert joined.loc[first, "notes"] == NOTES

    gn.write_layers(survey := path.with_name("survey.gpkg"), sites=small)
    assert fourth in run(["check", str(survey), "--results", str(path)]).partition("to visit")[2]

    # A map of what came back starts where the crew left off, and another survey's starts empty.
    page.evaluate("localStorage.clear()")
    phone.open(gn.map_sites(joined.reset_index()))
    expect(page.locator(".progress b")).to_have_text("1 of 4 left")
    phone.mark_next("Sampled")
    phone.open(gn.map_sites(small.set_geometry(small.translate(10))))
    expect(page.locator(".progress b")).to_have_text("4 of 4 left")


def test_a_browser_that_stores_nothing_says_so_and_still_saves_the_file(phone, small):
    phone.page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
    page = phone.open(gn.map_sites(small))
    expect(page.get_by_role("alert")).to_contain_text("cannot store your marks")
    name = phone.mark_next("Sampled")
    assert pd.read_csv(phone.saved_file())["site_id"].tolist() == [name]


def test_a_panel_holds_and_stopping_early_follows_the_draw_order(phone, panels):
    own = stops(panels).query("panel == 2")
    page = phone.open(gn.map_sites(panels))
    expect(page.locator(".site-pin")).to_have_count(1)  # There is room only for the next site's.
    phone.tap(page.locator(".field-panel summary"))
    page.get_by_label("Panel", exact=True).select_option("Panel 2")
    page.goto(phone.path.as_uri())
    expect(page.locator(".progress")).to_have_text("Panel 230 of 30 left")
    phone.tap(page.locator(".field-panel summary"))
    expect(page.get_by_label("Sites (30)")).to_be_checked()
    names = sorted(panels.query("panel == 2 and role != 'reserve'")["site_id"])
    assert page.get_by_label("Go to a site").locator("> option").all_text_contents()[1:] == names

    start = own.iloc[0]
    page.get_by_label("Go to a site").select_option(start["site_id"])
    expect(page.locator(".order")).to_have_text(
        f"#{start['draw_order']} in the draw order, panel 2"
    )
    expect(page.locator(".pin-open [data-number='31']")).to_have_text(start["site_id"])
    phone.tap("Sampled")
    phone.tap(page.locator(".progress"))
    rows = page.locator(".stops").first
    assert rows.locator("b").all_text_contents() == own["site_id"].tolist()[1:]
    earlier = own[own["draw_order"] < start["draw_order"]].sort_values("draw_order")["site_id"]
    expect(page.locator(".advice")).to_contain_text(f"visit the {len(earlier)} sites marked !")
    urgent = rows.locator("button", has_text="!").locator("b").all_text_contents()
    assert sorted(urgent) == sorted(earlier)
    phone.tap("Draw order")
    expect(page.locator(".next b")).to_have_text(earlier.iloc[0])

    phone.open(gn.map_sites(panels, panel=2))
    expect(page.locator(".progress")).to_have_text("Panel 229 of 30 left")


def test_the_map_follows_a_walk_and_owns_up_to_a_poor_or_lost_signal(phone):
    sites = points([(X, Y), (X + 3000, Y)], site_id=["S01", "S02"])
    phone.page.clock.install()
    phone.page.add_init_script(SILENCER)
    phone.stand_at(X, Y - 400)
    page = phone.open(gn.map_sites(sites))
    way, dot = page.locator(".field-way"), page.locator(".you-are-here")
    phone.tap(page.get_by_title("Where am I?"))
    for x, y, text in (
        (0, -400, "S01, 400 m N"),
        (900, 0, "S01, 898 m W"),
        (2900, 0, "S02, 100 m E"),
    ):
        phone.stand_at(X + x, Y + y)
        expect(way).to_have_text(f"Nearest: {text} of youGPS ±5 m")
        assert phone.is_uncovered(".you-are-here")
    card_way = phone.tap_site("S02").locator(".way")
    phone.stand_at(X + 3000, Y + 2000, accuracy=150)
    expect(card_way).to_have_text("2.0 km S of you")
    expect(way).to_have_text("Poor fix: ±150 m")
    assert phone.is_uncovered(".you-are-here") and phone.is_uncovered(".pin-open")

    page.evaluate("window.isSilent = true")
    page.clock.fast_forward(130_000)
    expect(way).to_contain_text("No signal. The grey dot is where you were 2 min ago.")
    expect(card_way).to_have_text("")
    expect(page.locator(".you-are-here.is-old")).to_be_visible()
    page.evaluate("window.isSilent = false")
    phone.stand_at(X + 3000, Y + 50)
    expect(card_way).to_have_text("50 m S of you")
    phone.tap("Sampled")
    marked = pd.read_csv(phone.saved_file()).iloc[0]
    here = points([(X + 3000, Y + 50)]).to_crs(4326).geometry[0]
    assert marked[["gps_lon", "gps_lat"]].tolist() == pytest.approx([here.x, here.y], abs=1e-6)
    expect(way).to_contain_text("Nearest: S01")  # The nearest that is still to do.

    phone.context.set_geolocation(None)
    expect(way).to_contain_text("No signal")
    phone.tap(page.get_by_title("Where am I?"))
    expect(way).to_have_text("")
    expect(dot).to_have_count(0)


def test_every_view_fits_a_small_phone_either_way_up(phone, panels):
    page = phone.open(gn.map_sites(panels, title="A long title " * 9, panel=1, columns="incl_prob"))
    for width, height in ((320, 568), (568, 320), (844, 390)):
        page.set_viewport_size({"width": width, "height": height})
        page.reload()
        phone.tap(page.locator(".field-panel summary"))
        assert phone.is_uncovered(".next")
        phone.tap(page.locator(".next"))
        assert page.get_by_label("Notes").bounding_box()["height"] > 60
        for part in (".field-popup h3", ".statuses button", ".progress", ".pin-open"):
            assert phone.is_uncovered(part), (width, part)
        for part in (".coordinates", "td.number"):
            assert page.locator(part).first.evaluate(LINES) == 1, (width, part)
        assert page.evaluate(OVERFLOWING) == []
        phone.tap(page.locator(".progress"))
        assert page.evaluate(OVERFLOWING) == []


def test_a_reserve_area_is_offered_when_every_site_of_its_area_has_failed(phone, frame):
    corners = [(X + x, Y + y) for x in (0, 2000, 4000) for y in (0, 2000, 4000)]
    boxes = [shapely.box(x, y, x + 2000, y + 2000) for x, y in corners]
    areas = gpd.GeoDataFrame(geometry=boxes, crs=frame.crs)
    first = gn.make_survey(areas, 2, whole_units=True, reserves=1, effort=0, rng=1)
    sites = gn.make_survey(frame, 1, first_stage=first, effort=0, rng=1).sites
    page = phone.open(gn.map_sites(sites))
    expect(page.locator(".progress b")).to_have_text("2 of 2 left")
    area = phone.mark_next("Inaccessible").rpartition("-")[0]
    expect(page.locator(".next b")).to_have_text(f"{area}-R1-01")


def test_an_ordered_survey_may_stop_once_every_stratum_has_a_site_that_was_reached(phone):
    sites = points([(X + 500 * k, Y) for k in range(5)], site_id=[*"abcde"], stratum=[*"uvuvu"])
    page = phone.open(gn.map_sites(sites.assign(draw_order=range(1, 6), n_random=[3, 2, 3, 2, 3])))
    for name, status, advice in (
        ("a", "Sampled", "visit the 1 site marked"),
        ("b", "Inaccessible", "visit the 2 sites marked"),
        ("c", "Sampled", "visit the 1 site marked"),
        ("d", "Sampled", "You may stop now"),
    ):
        assert phone.mark_next(status) == name
        expect(phone.show_list().locator(".advice")).to_contain_text(advice)
    phone.mark("d", "Inaccessible")
    expect(phone.show_list().locator(".advice")).to_contain_text("Go on, and ask the office")
    phone.mark_next("Sampled")
    expect(page.locator(".next b")).to_have_text("More sites needed")


def test_the_second_of_two_quick_taps_is_ignored(phone, small):
    first, second = stops(small)["site_id"][:2]
    page = phone.open(gn.map_sites(small))
    phone.tap_twice("Next")
    phone.tap_twice("Inaccessible")  # It is not undone, and nothing that moved there is pressed.
    expect(page.locator(".field-popup h3")).to_have_text(first)
    phone.tap_twice("Go to the reserve")
    expect(page.locator(".field-popup h3")).to_have_text(f"{first}-R1")
    phone.show_list()
    phone.tap_twice(second)
    expect(page.locator(".field-popup h3")).to_have_text(second)
    saved = pd.read_csv(phone.saved_file())
    assert saved[["site_id", "status"]].to_numpy().tolist() == [[first, "inaccessible"]]


def test_a_whole_day_of_a_schedule_and_the_next_morning(phone, frame):
    far = pd.concat(
        [frame.assign(old=False), points([(X + 90_000, Y)], old=[True])], ignore_index=True
    )
    drawn = gn.make_survey(far, 17, legacy="old", reserves=1, ordered=True, method="nms", rng=1)
    survey = gn.schedule_visits(drawn, {"Camp": (X, Y)}, hours=6, crews=2, effort=0, rng=1)
    sites = survey.sites.set_index("site_id")
    (beyond,) = sites.query("role == 'legacy'").index
    first, second = (
        sites.query(f"crew == 2 and day == {day}").sort_values("visit").index for day in (1, 2)
    )
    phone.page.clock.set_fixed_time("2030-05-01T08:00")
    page = phone.open(gn.map_sites(survey, crew=2))
    expect(page.locator(".progress b")).to_have_text(f"{len(first)} of {len(first)} left")
    expect(page.locator(".is-base")).to_have_text("Camp")
    numbers = {
        pin.text_content(): pin.get_attribute("data-number")
        for pin in page.locator("[data-number]").all()
    }
    assert numbers and all(numbers[name] == str(sites.loc[name, "visit"]) for name in numbers)
    assert set(numbers) <= set(first)

    assert phone.mark_next("Inaccessible") == first[0]
    expect(page.locator(".stop")).to_have_text("Crew 2, day 1, stop 1")
    assert [phone.mark_next("Sampled") for _ in first] == [f"{first[0]}-R1", *first[1:]]
    listed = phone.show_list()
    expect(listed).to_contain_text(f"Not in the schedule, but still to visit (1){beyond}")
    expect(listed.locator(".travel")).to_contain_text("From Camp and back")
    assert "may stop" not in page.locator(".field-dock").text_content()
    page.reload()  # The way home is still shown that evening.
    expect(page.locator(".next")).to_have_text("This day is doneGo to day 2")

    page.clock.set_fixed_time("2030-05-02T08:00")
    page.reload()
    expect(page.locator(".next b")).to_have_text(second[0])
    page.get_by_label("Day", exact=True).select_option("Crew 2, day 1 (done)")
    phone.tap(page.locator(".next"))
    expect(page.locator(".next b")).to_have_text(second[0])
    phone.mark(beyond, "Inaccessible")
    back = gn.add_results(survey, phone.saved_file())
    assert back.account["statuses"] == {"sampled": len(first), "inaccessible": 2}
    assert back.account["problems"] == [] and back.sites["day"].equals(survey.sites["day"])
