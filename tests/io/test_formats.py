"""Files that a release saved open whole, and draw the same sites, in every later one."""

import json

import pytest

import geonmss as gn
from geonmss.io.read import read_result
from tests.frames import DATA

pytestmark = pytest.mark.filterwarnings("ignore:Fewer than 1 reserve")

# For each saved file, the units that it drew with one reserve a site, from seeds 1 to 5.
SAVED = [
    pytest.param(record.parent / name, draws, id=f"{record.parent.name}/{name}")
    for record in sorted(DATA.glob("formats/*/expected.json"))
    for name, draws in json.loads(record.read_text()).items()
]


def test_no_format_version_has_gone_missing():
    assert sorted(folder.name for folder in (DATA / "formats").iterdir()) == ["1"]
    assert len(SAVED) == 3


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
