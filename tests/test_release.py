"""What earlier releases offered still works, and gives the same numbers.

`data/release.json` was written by the release itself. Add to it; never change what it holds.
"""

import inspect
import json
import tempfile

import click
import numpy as np
import pytest
from click.testing import CliRunner

import geonmss as gn
from geonmss.cli.main import main
from tests.frames import DATA, ROOT, population

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
LAYERS = ROOT / "sample_layers"
RELEASE = json.loads((DATA / "release.json").read_text())


def arguments(function):
    """Each argument's kind and default."""
    return {
        name: [given.kind.name, "required" if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
        if given.kind is not given.VAR_KEYWORD
    }


def flags(name):
    """Each flag of a command: whether it is required, and whether it takes a value."""
    command = main.get_command(click.Context(main), name)
    return {
        flag: [option.required, not option.is_flag]
        for option in command.params
        if isinstance(option, click.Option)
        for flag in option.opts
    }


def selected(name, n, **options):
    sites = gn.select_sites(population(name), n, rng=3, **options)
    return {"columns": list(sites.columns), "values": sites["unit_id"].tolist()}


def estimated(column, **options):
    frame = gn.read_frame(LAYERS / "meuse.gpkg")
    frame["half"] = np.where(frame.geometry.y > 331_500, "north", "south")
    sites = gn.select_sites(frame, 30, size="copper", strata=options.pop("strata", None), rng=4)
    table = gn.estimate(sites, column, **options)
    return {"columns": list(table.columns), "values": table.to_numpy().ravel().tolist()}


def spread():
    frame = population("meuse")
    indices = gn.measure_spread(frame, gn.select_sites(frame, 12, rng=5))
    return {"columns": list(indices.index), "values": indices.tolist()}


def sampled(source, *options):
    with tempfile.TemporaryDirectory() as folder:
        words = ["sample", str(LAYERS / source), *options, "--seed", "7", "-o", f"{folder}/a.gpkg"]
        assert CliRunner().invoke(main, words).exit_code == 0
        sites = gn.read_frame(f"{folder}/a.gpkg", layer="sites")
    return {"columns": list(sites.columns), "values": [*sites.geometry.x, *sites.geometry.y]}


RESULTS = {
    "anneal": lambda: selected("meuse", 15, size="size", reserves=1),
    "anneal, equal": lambda: selected("regular1000", 50),
    "anneal, apart": lambda: selected("aggregated1027", 20, min_distance=50),
    "nms": lambda: selected("meuse", 10, method="nms"),
    "gms": lambda: selected("random100", 8, method="gms", iterations=20),
    "lpm1": lambda: selected("meuse", 10, method="lpm1", size="size"),
    "grts": lambda: selected("meuse", 10, method="grts"),
    "estimate": lambda: estimated("zinc"),
    "estimate, strata": lambda: estimated("zinc", strata="half", variance="local_mean"),
    "estimate, groups": lambda: estimated("zinc", by="half"),
    "estimate, shares": lambda: estimated("half"),
    "spread": spread,
    "sample points": lambda: sampled("meuse.gpkg", "-n", "15", "--size", "copper"),
    "sample polygons": lambda: sampled("study_area.gpkg", "-n", "12", "--reserves", "1"),
    "sample lines": lambda: sampled("rivers.gpkg", "-n", "12"),
    "sample raster": lambda: sampled("elevation.tif", "-n", "12", "--spacing", "200"),
}


@pytest.mark.parametrize("name", RELEASE["functions"])
def test_a_released_function_takes_what_it_took(name):
    then, now = RELEASE["functions"][name], arguments(getattr(gn, name))
    assert name in gn.__all__
    positional = [key for key, (kind, _) in then.items() if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    for key, (kind, default) in then.items():
        assert now[key][0] == kind
        # A default may become None, which leaves the choice to the call. RESULTS pins its effect.
        assert now[key][1] in (default, "None") or default == "required"
    assert all(now[key][1] != "required" for key in now.keys() - then.keys())


@pytest.mark.parametrize("name", RELEASE["commands"])
def test_a_released_command_has_its_flags(name):
    then, now = RELEASE["commands"][name], flags(name)
    for flag, (required, takes_value) in then.items():
        assert now[flag][1] == takes_value
        assert required or not now[flag][0]
    assert not any(now[flag][0] for flag in now.keys() - then.keys())


@pytest.mark.parametrize("name", RESULTS)
def test_a_seeded_call_gives_its_released_result(name):
    then, now = RELEASE["results"][name], RESULTS[name]()
    assert [column for column in now["columns"] if column in then["columns"]] == then["columns"]
    assert now["values"] == pytest.approx(then["values"], rel=1e-9)
