"""One rule for what is due: in `check`, on the map and in a schedule."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geonmss as gn
from tests.commands import run
from tests.field.phone import PAUSE
from tests.field.test_map import survey_in
from tests.populations import points

X, Y = 500_000, 5_000_000
pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
# Presses the page's own buttons, and reads the list of what is left.
MARK = f"""(marks) => {{
    const press = (button) => [{PAUSE}, button.click()];
    for (const [name, status] of marks) {{
        const menu = document.querySelector(".field-search select");
        menu.value = name;
        menu.onchange();
        const buttons = [...document.querySelectorAll(".statuses button")];
        press(buttons.find((button) => button.textContent.toLowerCase() === status));
    }}
    press(document.querySelector(".progress"));
    return [...document.querySelectorAll(".due b")].map((name) => name.textContent);
}}"""


def homes():
    xy = np.random.default_rng(0).uniform(0, 6000, (300, 2))
    return points(xy + [X, Y], side=np.where(xy[:, 0] < 3000, "west", "east"))


def two_stages():
    corners = [(X + x, Y + y) for x in (0, 2000, 4000) for y in (0, 2000, 4000)]
    boxes = [shapely.box(x, y, x + 2000, y + 2000) for x, y in corners]
    areas = gpd.GeoDataFrame(geometry=boxes, crs=32632)
    first = gn.make_survey(areas, 2, whole_units=True, reserves=2, effort=0, rng=1)
    return gn.make_survey(homes(), 2, first_stage=first, reserves=1, effort=0, rng=1)


def in_panels():
    return gn.make_survey(homes(), 6, strata="side", panels=2, extra=6, reserves=1, effort=0, rng=1)


SURVEYS = {
    "strata": lambda: gn.make_survey(homes(), 6, strata="side", reserves=2, effort=0, rng=1),
    "panels": in_panels,
    "two stages": two_stages,
}


def table(marks):
    return pd.DataFrame(marks.items(), columns=["site_id", "status"])


def due_in(survey):
    account = survey.account
    return sorted(
        [*account["to_visit"], *filter(None, (d["reserve"] for d in account["reserves_due"]))]
    )


@pytest.mark.parametrize("kind", SURVEYS)
def test_the_map_check_and_a_schedule_agree_on_random_marks(phone, kind):
    survey, rng, marks = SURVEYS[kind](), np.random.default_rng(1), {}
    names, roles = survey.sites["site_id"].tolist(), set()
    page = phone.open(gn.map_sites(survey))
    due = page.evaluate(MARK, [])
    for _ in range(6):
        # Mostly the crew goes where it is sent, and fails. Sometimes it marks any site.
        chosen = {*rng.permutation(due)[:3].tolist(), str(rng.choice(names))}
        new = {
            n: str(rng.choice(["inaccessible", "sampled", "non-target"], p=[0.8, 0.15, 0.05]))
            for n in sorted(chosen)
        }
        due = page.evaluate(MARK, [[n, s] for n, s in new.items() if marks.get(n) != s])
        marks |= new
        assert sorted(due) == due_in(gn.add_results(survey, table(marks)))
        roles |= set(survey.sites.query("site_id in @due")["role"])
    assert "reserve" in roles

    # The office knows more than the page's three statuses, and values that have none.
    words = ["no access", "target-inaccessible", "non-target", "not visited", "", ""]
    results = table(dict(zip(names, rng.choice(words, len(names)), strict=True)))
    results["depth"] = np.where(
        (results["status"] == "") & (rng.random(len(names)) < 0.3), 5, np.nan
    )
    back = gn.add_results(survey, results)
    page.evaluate("localStorage.clear()")
    phone.open(gn.map_sites(back))
    assert sorted(page.evaluate(MARK, [])) == due_in(back)
    days = gn.schedule_visits(back, (X, Y), speed=30, effort=0, rng=1)
    assert sorted(days.sites.dropna(subset="day")["site_id"]) == due_in(back)


def test_check_counts_untouched_panels_and_calls_for_an_empty_stratums_extra_site(tmp_path):
    survey = in_panels()
    survey.save(path := tmp_path / "survey.gpkg")
    first = survey.sites.query("panel == 1 and role == 'base'")
    table(dict.fromkeys(first["site_id"], "sampled")).to_csv(results := tmp_path / "a.csv")
    said = run(["check", str(path), "--results", str(results)])
    assert "Still to visit: 3 of 6 sites" in said and "every site of panel 2" in said
    assert "No site is left" not in said

    west = survey.sites.query("stratum == 'west'")
    planned = west.query("role == 'base'")["site_id"]
    lost = dict.fromkeys([*planned, *(planned + "-R1")], "inaccessible")
    extras = west.query("role == 'extra'").sort_values("draw_order").drop_duplicates("panel")
    due = due_in(gn.add_results(survey, table(lost)))
    assert set(due) & set(west["site_id"]) == set(extras["site_id"])
    table(dict.fromkeys(west["site_id"], "inaccessible")).to_csv(results)
    said = run(["check", str(path), "--results", str(results)])
    assert "No randomly drawn site in stratum 'west' was reached" in said


def test_a_homes_own_reserve_comes_before_the_reserve_area_unless_the_crew_has_moved_on():
    survey = two_stages()
    marks = dict.fromkeys(["S02-01", "S02-02"], "sampled")
    marks |= dict.fromkeys(["S01-01", "S01-02"], "inaccessible")
    assert due_in(gn.add_results(survey, table(marks))) == ["S01-01-R1", "S01-02-R1"]
    for more, due in (
        ({"S01-R1-01": "sampled"}, ["S01-R1-02"]),
        ({"S01-01-R1": "refused", "S01-02-R1": "refused"}, ["S01-R1-01", "S01-R1-02"]),
    ):
        assert due_in(gn.add_results(survey, table(marks | more))) == due


def test_a_map_from_a_filled_sheet_agrees_with_check(tmp_path):
    frame = homes().assign(status="sampled")  # The frame's own says nothing of a visit.
    survey = gn.make_survey(frame, 4, reserves=1, measure={"depth": "cm"}, effort=0, rng=1)
    assert not any(site["status"] for site in survey_in(gn.map_sites(survey))["sites"])
    sheet = gn.field_sheet(survey).set_index("site_id")
    sheet.loc[["S01", "S02"], "status"] = ["Done", "no access"]
    sheet.loc[["S01", "S03"], "depth (cm)"] = 7
    gn.write_layers(path := tmp_path / "sheet.csv", sites=sheet.reset_index())
    said = run(["check", str(path)])
    assert "Still to visit: 1 of 4 sites: S04." in said and "S02-R1 for S02" in said
    marked = {s["id"]: s["status"] for s in survey_in(gn.map_sites(path))["sites"] if s["status"]}
    assert marked == {"S01": "sampled", "S02": "inaccessible", "S03": "sampled"}
