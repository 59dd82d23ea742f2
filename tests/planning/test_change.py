"""Plans for a change, for one limit, and for more sites."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import geonmss as gn
from geonmss.cli.main import main
from tests.benchmarks.change import later, world
from tests.populations import population

pytestmark = pytest.mark.filterwarnings("error::geonmss.GeonmssWarning", "ignore:The estimates of")


@pytest.fixture(scope="module")
def frame():
    return world("patchy")


@pytest.fixture(scope="module")
def survey(frame):
    wider = frame["v"] + (frame["side"] == 2) * np.random.default_rng(0).normal(0, 30, len(frame))
    return gn.make_survey(frame.assign(wide=wider), 45, strata="side", effort=0, rng=1)


@pytest.mark.parametrize(
    ("options", "sd", "level"),
    [
        ({"sd": 5}, 5, 0.975),
        ({"sd": 5, "alternative": "greater"}, 5, 0.95),
        ({"site_sd": 4, "revisited": 0}, 32**0.5, 0.975),
        ({"sd": 3, "site_sd": 5, "revisited": 0.5}, 29.5**0.5, 0.975),
    ],
)
def test_a_guess_agrees_with_the_t_test(frame, options, sd, level):
    plan = gn.sample_size(frame, change=2, power=0.8, **options)
    n = plan.attrs["n"]
    exact = stats.nct.sf(stats.t.ppf(level, n - 1), n - 1, 2 / sd * n**0.5)
    assert 0.79 < exact < 0.85
    assert plan.loc[plan["enough"], "n"].min() == n
    assert plan.set_index("n").loc[n, "least_change"] == pytest.approx(2, rel=0.02)


def test_two_visits_show_how_sites_change(frame, survey):
    visits = {"pilot": survey, "second_visit": later(survey.sites)}
    known = frame.assign(gain=frame["later"] - frame["v"])
    n = gn.sample_size(known, "gain", change=2, rng=1).attrs["n"]
    assert gn.sample_size(frame, "v", change=2, rng=1, **visits).attrs["n"] == pytest.approx(n, 0.6)
    assert gn.sample_size(frame, "v", change=2, revisited=0, rng=1, **visits).attrs["n"] > 4 * n


def test_strata_and_a_change_too_small_to_detect(frame):
    sd = {0: 2, 1: 2, 2: 8}
    plan = gn.sample_size(frame, change=-1, sd=sd, strata="side", allocation="optimal")
    sites = [row["n"] for row in plan.attrs["strata"]]
    assert sum(sites) == plan.attrs["n"]
    assert sites[2] > 3 * sites[0]
    with pytest.warns(gn.GeonmssWarning, match="No n reaches this power"):
        plan = gn.sample_size(frame[:50], change=0.01, sd=5, site_sd=9, revisited=0.5)
    assert plan.attrs["n"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 0.9, "mean": 5, "sd": 1}, "power.* needs the change"),
        ({"change": 1}, "own change varies"),
        ({"change": 1, "sd": 1, "revisited": 0.5}, "site_sd"),
        ({"change": 1, "sd": 1, "revisited": 50}, "share from 0 to 1"),
        ({"change": 1, "sd": 1, "margin": 0.2}, "takes no margin"),
        ({"change": 1, "sd": 1, "alternative": "less"}, "negative change"),
        ({"change": 0, "sd": 1}, "other than 0"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(gn.GeonmssError, match=message):
        gn.sample_size(frame, **options)


def test_one_limit_needs_fewer_sites(frame):
    guess = {"mean": 60, "sd": 15, "margin": 0.05}
    n = gn.sample_size(frame, alternative="greater", **guess).attrs["n"]
    assert n == gn.sample_size(frame, confidence=0.9, **guess).attrs["n"]


def test_more_sites_go_where_the_error_is_and_reach_the_margin(survey):
    plan = gn.sample_size(survey, "wide", more=True, margin=0.06)
    more = plan.attrs["more"]
    assert more[2] > 2 * more.get(0, 0)
    assert plan.attrs["n"] == 45 + sum(more.values())
    row = gn.estimate(gn.add_sites(survey, more, effort=0, rng=1), "wide").loc["mean"]
    assert 0.035 < (row["upper"] - row["lower"]) / 2 / row["estimate"] < 0.065
    assert gn.sample_size(survey, "wide", more=True, margin=0.5).attrs["more"] == {}
    with pytest.raises(gn.GeonmssError, match="Leave out sd"):
        gn.sample_size(survey, "wide", more=True, sd=3)


def test_the_command(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey.save("a.gpkg")
    survey.assign(v=survey.sites["later"]).save("b.gpkg")
    survey.design[["side", "geometry"]].to_file("frame.gpkg")
    survey.sites[["site_id"]].assign(depth=survey.sites["v"]).to_csv("lab.csv", index=False)

    def run(command):
        done = CliRunner().invoke(
            main, f"plan {command} --seed 1 --plot p.png -o p.csv --overwrite".split()
        )
        assert done.exit_code == 0, done.output
        return done.output, pd.read_csv("p.csv").query("enough").iloc[0]

    said, row = run("frame.gpkg v --change 2 --power 90% --pilot a.gpkg --second-visit b.gpkg")
    assert f"Take {row['n']} sites" in said
    assert row["power"] == pytest.approx(0.9, abs=0.01)
    said, row = run("a.gpkg depth --more --margin 3% --results lab.csv")
    assert f"Add {row['more']} sites" in said


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
def test_a_margin_that_needs_most_of_a_small_frame_is_reached():
    survey = gn.make_survey(population("meuse"), 30, effort=0, rng=1)
    plan = gn.sample_size(survey, "zinc", more=True, margin=0.04)
    assert 100 < plan.attrs["n"] < 155
    mean = gn.estimate(gn.add_sites(survey, plan.attrs["more"], rng=2), "zinc").loc["mean"]
    assert mean["upper"] - mean["lower"] < 2 * 0.04 * mean["estimate"]
