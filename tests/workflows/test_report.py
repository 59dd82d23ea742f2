"""A report says what is true of its survey, and nothing else."""

import base64
import html
import re
import shlex
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import geonmss as gn
from geonmss.cli.main import main
from geonmss.workflows.report.methods import design_sentences
from tests.frames import DATA, ROOT, points

MEUSE = ROOT / "sample_layers" / "meuse.gpkg"
AWKWARD = r"<script>a</script> $\frac{$ & {{7*7}} 湖"


def report(folder, survey, **options):
    gn.write_report(folder / "report.html", survey, **options)
    return (folder / "report.html").read_text("utf-8")


def rows_of(page):
    rows = re.findall("<tr>(.*?)</tr>", page)
    return [[html.unescape(cell) for cell in re.findall(">([^<]*)</t[dh]>", row)] for row in rows]


@pytest.fixture(scope="module")
def grid():
    x, y = np.mgrid[:10, :10].reshape(2, -1)
    side, old = np.where(x < 3, AWKWARD, "east"), np.arange(100) == 55
    xy = np.column_stack([x, y]) * 100 + [500_000, 5_000_000]
    return points(xy, side=side, old=old, depth=1.0 + y)


@pytest.fixture(scope="module")
def survey(grid):
    return gn.make_survey(grid, 10, strata="side", reserves=1, method="nms", rng=1)


@pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"method": "nms"},
            ["10 sites", "100 points", "were equal (0.1)", "NMS", "seed 3"],
            ["strat", "reserve", "legacy", "anneal", "panel", "distance", "exclude", "stage"],
        ),
        (
            {"method": "grts", "size": "depth"},
            ["Stevens and Olsen, 2004", "proportional to “depth” (0.0182 to 0.182)"],
            ["cluster", "Panahbehagh", "equal"],
        ),
        (
            {"method": "nms", "strata": "side", "allocation": "equal", "legacy": "old"},
            ["2 strata, by “side”", "allocated equally", "1 legacy site", "only for itself"],
            ["pool", "certainty"],
        ),
        (
            {"method": "nms", "extra": 2, "panels": 2, "reserves": 1},
            ["10 sites, with 2 extra sites", "(0.12, counting the extra", "2 panels", "1 reserve"],
            ["strat"],
        ),
        (
            {"effort": 0.05, "min_distance": 900},
            ["simulated annealing", "900 m was asked for, which the design could not meet"],
            ["cut short"],
        ),
        (
            {"method": "srs", "strata": "depth", "quantiles": 2, "min_per_stratum": 3}
            | {"allocation": "optimal", "std_dev": "depth"},
            ["quantiles into 2 classes", "Neyman", "minimum of 3", "simple random"],
            ["costs", "cluster"],
        ),
        ({"time_limit": 0}, ["cut short"], ["distance"]),
    ],
)
def test_the_methods_are_those_of_the_survey(grid, options, said, unsaid):
    text = " ".join(design_sentences(gn.make_survey(grid, 10, rng=3, **options)))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_pooling_and_the_calibrated_variance_are_stated_where_they_are_used(tmp_path, grid):
    earlier = gn.select_sites(grid, 6, method="nms", rng=1)
    pooled = gn.make_survey(grid, 18, legacy=earlier, pool=True, effort=0.05, rng=2)
    page = report(tmp_path, pooled, columns="depth")
    assert "6 legacy sites with probability 1, to be pooled" in page
    assert "Variances come from the calibrated estimator" in page
    assert "calibrated" not in report(tmp_path, pooled, columns="depth", variance="local_mean")


def test_results_add_fates_estimates_and_warnings_and_text_stays_text(tmp_path, survey):
    names = [f"S{k:02}" for k in range(1, 11)] + ["S02-R1"]
    status = ["dry", "inaccessible", *["sampled"] * 9]
    results = pd.DataFrame({"site_id": names, "status": status, AWKWARD: [None, None, *range(9)]})
    results["lab"] = [None, None, "<0.5", *"12345678"]
    noted = replace(survey, record={**survey.record, "warnings": ["An <early> caution."]})
    with pytest.warns(gn.GeonmssWarning, match="no estimate of 'lab'"):
        page = report(
            tmp_path, noted, results=results, statuses={"dry": "non-target"}, title=AWKWARD
        )
    rows = rows_of(page)
    assert [AWKWARD, "30", "30.0%", "3", "3", "0.1"] in rows
    assert ["Sites", "8", "1", "1", "0"] in rows and ["Reserves", "1", "0", "0", "9"] in rows
    # Nine target sites weigh 10 each, and their values are 0 to 8.
    found = {row[0]: float(row[1]) for row in rows if row[0] in ("total", "mean")}
    assert found == {"total": 360, "mean": 4}
    assert "An &lt;early&gt; caution." in page and "no estimate of 'lab'" in page
    assert "Grafström, A. and Schelin, L. (2014)" in page and "the calibrated estimator" not in page

    assert "<script" not in page and not re.search('(src|href)="(?!data:)', page)
    pictures = [base64.b64decode(data) for data in re.findall('base64,(.*?)"', page)]
    assert len(pictures) == 2
    assert AWKWARD in ElementTree.fromstring(pictures[1]).itertext()


def test_a_filled_sheet_or_sites_layer_gives_its_measurements_alone(tmp_path, survey):
    def filled(layer):
        base = layer["role"] == "base"
        return layer.assign(status=np.where(base, "sampled", ""), ph=layer["depth"].where(base) / 2)

    gn.write_layers(tmp_path / "sheet.csv", sites=filled(gn.field_sheet(survey.sites)))
    for given, results in (
        (survey, tmp_path / "sheet.csv"),
        (replace(survey, sites=filled(survey.sites)), None),
    ):
        page = report(tmp_path, given, results=results, by="side")
        assert re.findall("<h3>((?!Notes).*?)</h3>", page) == ["ph", "ph by side"]


def test_the_commands_in_a_report_make_it_again(tmp_path, monkeypatch):
    def run(words):
        assert (result := CliRunner().invoke(main, words)).exit_code == 0, result.output

    monkeypatch.chdir(tmp_path)
    gn.write_layers("no go.gpkg", pits=gn.read_frame(MEUSE).head(5))
    first = gn.make_survey(MEUSE, 12, exclude="no go.gpkg", buffer=1.0, method="nms", rng=4)
    first.save("survey.gpkg")
    first.sites[["site_id"]].assign(ph=np.arange(12.0)).to_csv("lab 1.csv", index=False)
    page = report(tmp_path, "survey.gpkg", results="lab 1.csv", columns="ph", confidence=0.9)
    assert ["5 units", "3.2%"] in [row[1:] for row in rows_of(page)]
    sample, estimates = (shlex.split(html.unescape(c)) for c in re.findall("<pre>(.*?)</", page))
    run([*sample[1:], "-o", "survey.gpkg", "--overwrite"])
    (tmp_path / "report.html").unlink()
    run(estimates[1:])
    assert (tmp_path / "report.html").read_text("utf-8") == page


def test_a_file_without_a_record_is_not_guessed_at(tmp_path):
    page = report(tmp_path, next((DATA / "formats" / "1").glob("*.gpkg")))
    assert "does not record the seed" in page and "command that made it is not known" in page
    assert "There were none" not in page and "<pre>" not in page and "None" not in page


def test_refusals(tmp_path, survey):
    for name, given, options, message in (
        ("a.pdf", survey, {}, "ends in .html"),
        ("a.html", survey.sites, {}, "needs a survey"),
        ("a.html", survey, {"by": "side"}, "nothing to estimate"),
        ("a.html", survey, {"columns": "dept"}, "Did you mean 'depth'"),
    ):
        with pytest.raises(gn.GeonmssError, match=message):
            gn.write_report(tmp_path / name, given, **options)
    assert not list(tmp_path.iterdir())
