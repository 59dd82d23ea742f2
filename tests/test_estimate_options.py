"""The functions, flags and docstrings of the estimates all follow the one class of options."""

import inspect
import re
from dataclasses import fields

import pandas as pd
import pytest

import geonmss as gn
from geonmss.estimate_options import COMMANDS, DECLARED, EstimateOptions
from geonmss.flag_values import named_values
from tests.commands import run
from tests.release.surface import command

# Each function's command, and the options of that command which mean nothing to it.
FUNCTIONS = {
    "estimate": ("estimate", set()),
    "estimate_distribution": ("estimate", {"categories"}),
    "estimate_ratio": ("estimate", {"categories"}),
    "estimate_difference": ("estimate", set()),
    "final_weights": (
        "estimate",
        {
            "by",
            "covariates",
            "variance",
            "confidence",
            "categories",
            "frame",
            "size",
            "probabilities",
        },
    ),
    "write_report": ("report", set()),
    "estimate_accuracy": ("accuracy", set()),
    "error_matrix": ("accuracy", {"by", "design", "variance", "confidence", "values_per"}),
    "estimate_change": ("change", set()),
    "estimate_trend": ("change", set()),
}


def options_of(name):
    return {key for key, declared in DECLARED.items() if name in declared.commands}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_and_describes_its_commands_options(name):
    function, (own_command, left_out) = getattr(gn, name), FUNCTIONS[name]
    parameters = inspect.signature(function).parameters
    taken = {key: parameters[key].default for key in parameters if key in DECLARED}
    taken = {
        key: None if value is inspect.Parameter.empty else value for key, value in taken.items()
    }
    wanted = options_of(own_command) - left_out
    assert taken == {own.name: own.default for own in fields(EstimateOptions) if own.name in wanted}
    assert set(re.findall(r"^(\w+) : ", inspect.getdoc(function), re.MULTILINE)) >= set(taken)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_offers_just_the_options_that_it_can_use(name):
    offered = {flag.name for flag in command(name).params if not getattr(flag, "hidden", True)}
    assert offered & set(DECLARED) == options_of(name)


def test_a_flag_that_could_never_be_used_says_why():
    assert "Leave out --panel: each year's" in run("change a.csv b.csv zinc --panel 1", code=2)


def test_percentages_and_crossed_strata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet = pd.DataFrame({"x": range(8), "y": 0, "a": [*"pppp", *"qqqq"], "b": [*"rrssrrss"]})
    sheet = sheet.assign(w=10, v=[1, 3, 10, 12, 20, 22, 30, 32], ab=sheet["a"] + sheet["b"])
    sheet.to_csv("s.csv", index=False)
    line = "estimate s.csv v --weight w --crs EPSG:32632"
    expected = run(f"{line} --strata ab --confidence 0.9")
    assert "90% confidence" in expected and expected != run(f"{line} --strata a --confidence 0.9")
    assert run(f"{line} --strata a,b --confidence 90%") == expected
    assert run(f"{line} --strata a --strata b --confidence 90%") == expected


def test_names_may_hold_commas_and_signs():
    given = ["a=1,b=2", "wet, low=3", ">=5=4"]
    assert named_values(given, int) == {"a": 1, "b": 2, "wet, low": 3, ">=5": 4}
    for wrong, words in ((["a"], "is not NAME=VALUE"), (["a=1", "a=2"], "given twice")):
        with pytest.raises(gn.GeonmssError, match=words):
            named_values(wrong)
