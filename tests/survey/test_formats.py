"""Files that a release saved open whole, and draw the same sites, in every later one."""

import json

import numpy as np
import pytest

import geonmss as gn
from geonmss.io.read import read_result
from geonmss.layers.measure import declared_measurements
from tests.populations import DATA

pytestmark = pytest.mark.filterwarnings("ignore:Fewer than 1 reserve")

# For each saved file, the units that it drew with one reserve a site, from seeds 1 to 5.
SAVED = [
    pytest.param(record.parent / name, draws, id=f"{record.parent.name}/{name}")
    for record in sorted(DATA.glob("formats/*/expected.json"))
    for name, draws in json.loads(record.read_text()).items()
]
# From version 2 on: each saved survey's names, units and order, from seeds 1 to 3.
SURVEYS = [
    pytest.param(record.parent / name, draws, id=f"{record.parent.name}/{name}")
    for record in sorted(DATA.glob("formats/*/surveys.json"))
    for name, draws in json.loads(record.read_text()).items()
]
# From version 3 on: the same for surveys of plots and of two stages, which have further layers.
LAYERED = [
    pytest.param(record.parent / name, draws, id=f"{record.parent.name}/{name}")
    for record in sorted(DATA.glob("formats/*/layered.json"))
    for name, draws in json.loads(record.read_text()).items()
]


def test_no_format_version_has_gone_missing():
    assert sorted(folder.name for folder in (DATA / "formats").iterdir()) == ["1", "2", "3", "4"]
    assert (len(SAVED), len(SURVEYS), len(LAYERED)) == (3, 5, 2)


@pytest.mark.parametrize(("path", "draws"), SAVED)
def test_a_saved_design_draws_the_same_sites(path, draws):
    design = read_result(path, "design")
    assert len(design) == 50
    for seed, units in enumerate(draws, start=1):
        assert gn.draw_sites(design, reserves=1, rng=seed)["unit_id"].tolist() == units


@pytest.mark.parametrize(("path", "draws"), SAVED)
def test_saved_sites_open_whole_and_give_estimates(path, draws):
    sites, design = read_result(path, "sites"), read_result(path, "design")
    assert sites["unit_id"].tolist() == draws[0]
    assert set(gn.draw_sites(design, reserves=1, rng=1).columns) == set(sites.columns)
    # Probabilities follow size, so every sample estimates its total without error.
    total = gn.estimate(sites, "size").loc["total", "estimate"]
    assert total == pytest.approx(design["size"].sum())


@pytest.mark.parametrize(("path", "draws"), SAVED)
def test_a_survey_without_a_record_opens_and_draws_the_same_sites(path, draws):
    survey = gn.read_survey(path)
    assert (survey.record["seed"], survey.record["format"]) == (None, 1)
    assert survey.redraw(reserves=1, rng=2).sites["unit_id"].tolist() == draws[1]


@pytest.mark.parametrize(("path", "draws"), SURVEYS)
@pytest.mark.filterwarnings("error:The sites in", "ignore:This is a new", "ignore:The estimates")
def test_a_recorded_survey_opens_whole_and_draws_the_same_sites(path, draws):
    survey = gn.read_survey(path)
    assert (survey.record["seed"], survey.record["format"]) == (1, int(path.parent.name))
    assert len(survey.design) == 50 and survey.record["options"]["size"] == "size"
    results = {"status", "lead", "depth (cm)", "meas_limit"}
    again = [survey.redraw(rng=rng).sites for rng in ("saved", 2, 3)]
    for sites, expected in zip([survey.sites, *again], [draws[0], *draws], strict=True):
        assert sites[list(expected)].to_dict("list") == expected
        assert set(sites.columns) - results == set(survey.sites.columns) - results
    total = gn.estimate(survey.sites, "size", design=survey.design).loc["total", "estimate"]
    assert total == pytest.approx(survey.design["size"].sum())


@pytest.mark.parametrize(("path", "draws"), LAYERED)
@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning", "error:The sites in")
def test_plots_and_stages_open_whole_and_draw_the_same_sites(path, draws):
    survey = gn.read_survey(path)
    again = [survey.redraw(rng=rng) for rng in ("saved", 2, 3)]
    for drawn, expected in zip([survey, *again], [draws[0], *draws], strict=True):
        assert drawn.sites[list(expected)].to_dict("list") == expected
        if "psu" in expected:
            assert set(drawn.sites["psu"]) <= set(drawn.first_stage.sites["site_id"])
        else:
            areas = drawn.plots.area.groupby(drawn.plots["site_id"]).sum()[expected["site_id"]]
            assert drawn.sites["plot_area"].tolist() == pytest.approx(areas.tolist(), rel=0.01)


def test_a_saved_survey_remembers_its_covariates_and_measurements():
    survey = gn.read_survey(DATA / "formats" / "3" / "balanced.gpkg")
    assert "kind: bog" in survey.summary()
    assert [one.name for one in declared_measurements(survey.sites)] == ["depth", "state"]


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning", "error:The sites in")
@pytest.mark.parametrize(
    "name", ["3/results.gpkg", "3/results.zip", "3/joined.csv", "4/results.gpkg", "4/results.zip"]
)
def test_saved_results_keep_their_units_and_non_detects(name):
    path = DATA / "formats" / name
    weight = read_result(path, "sites")["weight"][:10]
    # The laboratory sent ug/L, and two values below 200 counted as half of that.
    lead = np.array([100, 350, 410, 100, 820, 640, 275, 1190, 505, 730]) / 1000
    for rule, below in ((None, 0.1), ("zero", 0), ("limit", 0.2)):
        table = gn.estimate(path, "lead", below_limit=rule)
        expected = np.average(np.where(lead == 0.1, below, lead), weights=weight)
        assert table.loc["mean", "estimate"] == pytest.approx(expected)
        assert table.attrs["units"]["mean"] == "mg/L"


@pytest.mark.parametrize("name", ["results.gpkg", "results.zip"])
def test_saved_observations_and_their_account_open_whole(name):
    survey = gn.read_survey(DATA / "formats" / "4" / name)
    lead = survey.observations.query("variable == 'lead'")
    assert lead["value"].fillna(0).tolist()[:4] == [0, 350, 410, 0]
    assert lead.iloc[0][["site_id", "censored", "limit", "unit"]].tolist() == [
        "S01",
        "<",
        200,
        "ug/L",
    ]
    assert (survey.account["rows_read"], survey.account["to_visit"]) == (10, [])


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
def test_a_saved_table_remembers_its_weights_and_clusters():
    total = gn.estimate(gn.read_survey(DATA / "formats" / "4" / "table.gpkg"), "income").loc[
        "total"
    ]
    assert total[:2].tolist() == pytest.approx([660, np.sqrt(4 * 13_500)])


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning", "error:The sites in")
def test_a_scheduled_survey_with_composites_opens_whole_and_draws_the_same_sites():
    path = DATA / "formats" / "4" / "scheduled.gpkg"
    survey, expected = gn.read_survey(path), json.loads(path.with_suffix(".json").read_text())
    assert survey.sites[list(expected)].to_dict("list") == expected
    assert survey.redraw().sites["composite"].tolist() == expected["composite"]
    assert survey.routes["site_id"].count() == 12 and set(survey.routes["base"]) == {"Hut"}
    assert "Scheduled 12 site(s)" in survey.summary()
    again = gn.schedule_visits(survey, path, effort=0).routes
    assert again.geometry[0].coords[0] == pytest.approx(survey.routes.geometry[0].coords[0])


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning", "error:The sites in")
def test_a_grown_survey_opens_whole_and_draws_the_same_sites():
    survey = gn.read_survey(DATA / "formats" / "4" / "grown.gpkg")
    draws = json.loads((DATA / "formats" / "4" / "grown.json").read_text())
    again = [survey.redraw(rng=rng) for rng in ("saved", 2, 3)]
    for drawn, expected in zip([survey, *again], [draws[0], *draws], strict=True):
        assert drawn.sites[list(expected)].to_dict("list") == expected
    assert [(one["sites"], one["seed"]) for one in survey.record["additions"]] == [(3, 2), (2, 3)]
    assert survey.sites["lead"].notna().sum() == 10
