"""Each public function's docstring is its page in the manual, so it must be whole."""

import inspect
import re

import pytest

import geonmss as gn

FUNCTIONS = [name for name in gn.__all__ if inspect.isfunction(getattr(gn, name))]
# These move data about or draw a table, and have no source in the literature.
WITHOUT_SOURCE = {
    *("read_frame", "write_layers", "read_survey", "add_raster_values", "restrict_frame"),
    *("field_sheet", "map_sites", "read_results", "add_results", "write_report"),
    *("plot_sample_size", "plot_comparison", "plot_distribution", "plot_balance"),
    "summarize_comparison",
}


def undocumented_arguments(function):
    described = re.findall(r"^\**(\w+) : \S.*\n +\S", inspect.getdoc(function), re.MULTILINE)
    return set(inspect.signature(function).parameters) - {"self", *described}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_arguments_an_example_its_neighbours_and_its_source(name):
    function = getattr(gn, name)
    text = inspect.getdoc(function)
    wanted = {"Examples", "See Also", *([] if name in WITHOUT_SOURCE else ["References"])}
    missing = wanted - set(re.findall(r"^(.+)\n-{4,}$", text, re.MULTILINE))
    assert not missing | undocumented_arguments(function)
    neighbours = re.search(r"See Also\n-+\n(.*?)(\n\n|$)", text, re.DOTALL)[1]
    assert set(re.findall(r"^(\w+)", neighbours, re.MULTILINE)) <= set(gn.__all__)


@pytest.mark.parametrize("method", [gn.Survey.save, gn.Survey.redraw])
def test_a_surveys_methods_describe_their_arguments(method):
    assert not undocumented_arguments(method)
