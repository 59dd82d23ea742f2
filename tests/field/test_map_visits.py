"""Marks belong to a visit: next year's map starts empty, and one of mid-season loses nothing."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import geonmss as gn
from tests.populations import points

X, Y = 500_000, 5_000_000
pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")


@pytest.fixture(scope="module")
def frame():
    return points(np.random.default_rng(0).uniform(0, 6000, (200, 2)) + [X, Y])


@pytest.fixture(scope="module")
def survey(frame):
    return gn.make_survey(frame, 4, effort=0, rng=1)


def saved(phone, button="Save as CSV"):
    return pd.read_csv(phone.saved_file(button)).set_index("site_id")["status"].to_dict()


def left(phone):
    return phone.page.locator(".progress b")


@pytest.mark.parametrize("is_written_again", [True, False])
def test_a_year_later_the_map_is_empty_and_last_years_marks_are_safe(
    phone, survey, is_written_again
):
    phone.page.clock.set_fixed_time("2030-05-01T08:00")
    page = phone.open(gn.map_sites(survey))
    last_year = {phone.mark_next("Sampled"): "sampled" for _ in range(4)}
    expect(page.locator(".next b")).to_have_text("All done")

    page.clock.set_fixed_time("2031-05-01T08:00")
    phone.open(gn.map_sites(survey)) if is_written_again else page.reload()
    expect(left(phone)).to_have_text("4 of 4 left")
    expect(page.locator(".field-question")).to_contain_text("4 marks from 1 May 2030 (4 not saved)")
    name = phone.mark_next("Non-target")
    page.reload()
    assert saved(phone) == {name: "non-target"}
    assert saved(phone, "Save its CSV") == last_year
    phone.tap("Continue it")
    page.reload()
    expect(left(phone)).to_have_text("0 of 4 left")
    assert saved(phone, "Save its CSV") == {name: "non-target"}


def test_the_marks_of_a_map_of_version_0_3_become_an_earlier_visit(phone, survey):
    page = phone.open(gn.map_sites(survey))
    page.evaluate(
        """() => {
            const key = Object.keys(localStorage)[0].split(":")[1];
            const mark = { status: "non-target", time: Date.UTC(2025, 4, 1, 12), isUnsaved: true };
            localStorage.clear();
            localStorage.setItem(`geonmss:${key}:site:S02`, JSON.stringify(mark));
        }"""
    )
    page.reload()
    expect(left(phone)).to_have_text("4 of 4 left")
    assert saved(phone, "Save its CSV") == {"S02": "non-target"}


def test_next_weeks_map_is_empty_too_and_the_crew_can_say_otherwise(phone, survey):
    page = phone.open(gn.map_sites(survey))
    name = phone.mark_next("Sampled")
    assert saved(phone) == {name: "sampled"}
    phone.open(gn.map_sites(survey))
    expect(left(phone)).to_have_text("4 of 4 left")
    phone.tap("No, continue that visit")
    expect(left(phone)).to_have_text("3 of 4 left")

    # Results that came with the map are never exported as the phone's own.
    results = pd.DataFrame({"site_id": ["S03", "S04"], "status": "done"})
    phone.open(gn.map_sites(gn.add_results(survey, results)))
    assert saved(phone) == {name: "sampled"}
    page.on("dialog", lambda dialog: dialog.accept())
    phone.tap("Start a new visit")
    page.reload()
    expect(left(phone)).to_have_text("4 of 4 left")


def test_a_map_with_another_title_begins_a_visit_and_points_to_the_unsaved_marks(phone, survey):
    phone.open(gn.map_sites(survey, title="May"))
    phone.mark_next("Sampled")
    phone.open(gn.map_sites(survey, title="June"))
    expect(left(phone)).to_have_text("4 of 4 left")
    expect(phone.show_list()).to_contain_text("Another visit has marks that are not saved")


def test_maps_of_mid_season_keep_the_marks_that_were_not_saved(phone, survey):
    page = phone.open(gn.map_sites(survey))
    marks = {phone.mark_next("Sampled"): "sampled" for _ in range(2)}
    grown = gn.add_sites(survey, 6, rng=1)
    phone.open(gn.map_sites(grown))
    expect(left(phone)).to_have_text("8 of 10 left")
    expect(page.locator(".field-question")).to_contain_text("It goes on with this phone's 2 marks")
    phone.tap("OK")

    # A new schedule gives the marked sites to the other crew, or to no one.
    days = gn.schedule_visits(grown, (X, Y), hours=6, crews=2, effort=0, rng=1)
    crew = 3 - days.sites.set_index("site_id").loc[min(marks), "crew"]
    phone.open(gn.map_sites(days, crew=int(crew)))
    assert min(marks) not in page.get_by_label("Go to a site").text_content()
    assert saved(phone) == marks
    phone.tap("Close")
    phone.tap("No, this is a new visit")
    expect(phone.show_list().get_by_text("Save as CSV")).to_be_disabled()


def test_two_panels_on_one_phone_save_files_of_their_own(phone, frame):
    survey, names = gn.make_survey(frame, 6, panels=2, effort=0, rng=1), []
    for panel in (1, 2):
        page = phone.open(gn.map_sites(survey, panel=panel, title="Lakes: spring"))
        name = phone.mark_next("Sampled")
        assert saved(phone) == {name: "sampled"}
        names.append(page.locator(".saved").text_content())
        assert "All saved" not in page.content()
    assert all(f"-panel{k}-" in name and "Lakes-spring-" in name for k, name in enumerate(names, 1))
