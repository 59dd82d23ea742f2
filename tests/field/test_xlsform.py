"""The XLSForm's way out and back: pyxform, ODK's own form engine, and both servers' exports."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geonmss as gn
from geonmss.layers.form_text import field_names, label_text, plain_text
from tests.commands import run
from tests.field.apps.form_servers import Form, fill_in
from tests.populations import population

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
ODD_NAME, ODD_CLASS = "${status} *N*, total", "=“a_b_c” <b>${x}</b>"
MEASURE = {"depth": "cm", ODD_NAME: "mg/kg", "condition": ["good", ODD_CLASS]}
PLOT_MEASURE = {"cover": "%", "seedlings": "count", "tree": {"biomass": "kg"}}
EXPORTS = {
    "central.csv": Form.central,
    "central.zip": Form.central,
    "names.csv": lambda *given: Form.kobo(*given, labels=False),
    "labels.csv": lambda *given: Form.kobo(*given, labels=True),
    "labels.xlsx": lambda *given: Form.kobo(*given, labels=True),
}


def soil_visits(sites):
    """Each site's answers, and the values that they stand for."""
    answers, truth = {}, {}
    for k, name in enumerate(["S01", "S03-R1", "S04", "S05", "S06"]):
        truth[name] = {"depth": 10.5 + k * k, ODD_NAME: 3.0 - k / 2}
        truth[name]["condition"] = MEASURE["condition"][k % 2]
        site = sites.set_index("site_id").loc[name]
        place = f"{site['lat'] + (0.002 if name == 'S01' else 0)} {site['lon']} 0 5"
        values = zip(["depth", "status_N_total", "condition"], truth[name].values(), strict=True)
        answers[name] = [("site_id", name), ("status", "sampled"), ("location", place), *values]
        truth[name]["status"] = "sampled"
    for name, status in (("S02", "non-target"), ("S03", "inaccessible")):
        answers[name], truth[name] = [("site_id", name), ("status", status)], {"status": status}
    return answers, truth


def plot_visits(sites):
    """The k-th site has k trees in its first subplot, so S01 is empty."""
    answers, truth = {}, {}
    for k, site in enumerate(sites.itertuples()):
        areas = np.array([area for area in map(float, site.sub_areas.split(";")) if area])
        covers = [10.0 * number + k for number in range(len(areas))]
        answers[site.site_id] = own = [("status", "sampled")]
        for number, cover in enumerate(covers):
            trees = 0 if number else k
            own += [("subplot_cover", cover), ("subplot_seedlings", k + 1)]
            own += [("form_any_tree", "yes" if trees else "no")]
            own += [("tree", ""), ("tree_biomass", 2.5)] * trees
            if trees:
                own.pop(-2 * trees)  # The form starts with a first row.
        own.insert(0, ("site_id", site.site_id))
        if len(areas) < 3:  # The crew first fills in a site with more subplots, and corrects that.
            whole = sites["site_id"][~sites["sub_areas"].str.contains(r"(?:^|;)0(?:;|$)")].iloc[0]
            wrong = [("subplot_cover", 99), ("subplot_seedlings", 9), ("form_any_tree", "no")] * 3
            own[:0] = [("site_id", whole), ("status", "sampled"), *wrong, ("back", "")]
        truth[site.site_id] = {"status": "sampled", "biomass": 2.5 * k}
        truth[site.site_id]["cover"] = covers @ areas / areas.sum()
        truth[site.site_id]["seedlings"] = (k + 1) * len(areas)
    return answers, truth


@pytest.fixture(scope="module")
def surveys(tmp_path_factory):
    """For a soil survey and a forest survey: the survey, its form, submissions and true values."""
    folder = tmp_path_factory.mktemp("forms")
    wood = gpd.GeoDataFrame(geometry=[shapely.box(5e5, 5e6, 5e5 + 300, 5e6 + 90)], crs=32632)
    plots = {"plot_radius": 10, "subplots": [(0, 0), (0, 35), (120, 35)], "measure": PLOT_MEASURE}
    soil = gn.make_survey(population("meuse"), 6, reserves=1, measure=MEASURE, effort=0, rng=1)
    forest = gn.make_survey(wood, 4, spacing=8, effort=0, rng=1, **plots)
    found, visits = {}, []
    for name, survey, answer in (("soil", soil, soil_visits), ("forest", forest, plot_visits)):
        survey.save(form=folder / f"{name}.xlsx", title="${site_id} & <co>")
        form, (answers, truth) = Form(folder / f"{name}.xlsx"), answer(survey.sites)
        found[name] = (survey, form, slice(len(visits), len(visits) + len(answers)), truth)
        visits += [(form, own) for own in answers.values()]
    wrong = [("site_id", "S01"), ("status", "sampled"), ("depth", -1)]
    typed = [[*wrong[:2], ("status_N_total", text)] for text in ("<0.5", "ND", "2,5", "-1", "low")]
    submissions = fill_in([*visits, *((found["soil"][1], own) for own in (wrong, *typed))])
    found["wrong"], *found["typed"] = submissions[len(visits) :]
    for name in ("soil", "forest"):
        survey, form, own, truth = found[name]
        found[name] = (survey, form, submissions[own], truth)
    return found


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("kind", ["soil", "forest"])
def test_submissions_give_the_right_estimates_with_no_options(surveys, tmp_path, kind, export):
    survey, form, submissions, truth = surveys[kind]
    assert [submission.refused for submission in submissions] == [[]] * len(submissions)
    joined = gn.add_results(survey.sites, EXPORTS[export](form, submissions, tmp_path / export))
    truth = pd.DataFrame(truth).T.infer_objects()
    expected = survey.sites.join(truth, on="site_id").fillna({"status": ""})
    for column in truth.columns.drop("status"):
        per = "plot" if column in ("biomass", "seedlings") else None
        right = gn.estimate(expected, column, values_per=per)
        pd.testing.assert_frame_equal(gn.estimate(joined, column), right)


def test_the_form_guides_the_crew_and_shows_their_text_as_it_is(surveys):
    near_first, reserve, *_, inaccessible = surveys["soil"][2]
    assert "You are 223 m from this site" in near_first.shown
    assert "m from this site" not in reserve.shown
    assert "use it only if S03 is inaccessible" in reserve.shown
    assert "Go to the reserve S03-R1" in inaccessible.shown
    assert "depth" not in inaccessible.shown
    assert f"{ODD_NAME} (mg/kg)" in plain_text(reserve.shown)
    assert "<h:title>${site_id} &amp; &lt;co&gt;<" in surveys["soil"][1].xform.read_text("utf-8")
    assert surveys["wrong"].refused == ["depth"]
    assert [bool(one.refused) for one in surveys["typed"]] == [False] * 3 + [True] * 2
    areas = surveys["forest"][0].sites["sub_areas"].str.split(";").explode().astype(float)
    assert (areas == 0).any() and areas.nunique() > 2, "The edge must cut some subplots."


@pytest.mark.parametrize(
    "text", ["a_b", "#1 *x* _y_", "\\*\\", "[a](b) <i>&amp;", "${a} instance('b')/c", "x < 5"]
)
def test_a_label_can_be_read_back(text):
    assert plain_text(label_text(text)) == text
    assert not any(syntax in label_text(text) for syntax in ("${", "](", "<i", "instance(", "&a"))


def test_field_names_are_valid_distinct_and_unchanged_where_they_can_be():
    names = ["Total N", "Total_N", "δ13C", "氮", "2nd é", "start", "form_x", "depth"]
    fields = ["Total_N_2", "Total_N", "value_13C", "value", "value_2nd_e", "start_2"]
    assert list(field_names(names).values()) == [*fields, "value_form_x", "depth"]


def test_the_command_writes_one_panels_form_in_the_order_of_its_route(with_layers):
    run("sample meuse.gpkg -n 9 --panels 3 --method nms --seed 1 -o s.gpkg --sheet all.csv")
    run("map s.gpkg --form f.xlsx --panel 2 --measure pH=pH --measure notes=dry,wet")
    form, sheet = Form(with_layers / "f.xlsx"), pd.read_csv("all.csv")
    listed = form.choices.query("list_name == 'sites'")["name"]
    assert listed.tolist() == sheet.query("panel == 2")["site_id"].tolist()
    assert {row.name: row.constraint for row in form.tables["main"]}["pH"] == ". >= 0 and . <= 14"
    assert "must be one of 1, 2, 3" in run("map s.gpkg --form g.xlsx --panel 4", code=1)
