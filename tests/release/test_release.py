"""What earlier releases offered still works, and gives the same numbers.

Each file in `data/releases` was written by that release itself. Never change what it holds.
"""

import json

import pytest

import geonmss as gn
from tests.frames import DATA
from tests.release import results, surface
from tests.release.corrections import CORRECTED

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((DATA / "releases").glob("*.json"))
}
LATEST = RELEASES["c21240c"]


def pinned(part):
    """Each entry of this part in each release."""
    return pytest.mark.parametrize(
        ("name", "then"),
        [
            pytest.param(name, then, id=f"{release}-{name}")
            for release, pin in RELEASES.items()
            for name, then in pin.get(part, {}).items()
        ],
    )


@pinned("functions")
def test_a_released_function_takes_what_it_took(name, then):
    now = surface.arguments(name)
    assert name.split(".")[0] in gn.__all__
    positional = [key for key, (kind, _) in then.items() if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    for key, (kind, default) in then.items():
        assert now[key][0] == kind
        # Where the releases differ in a default, the seeded results show that its effect does not.
        assert default == "required" or now[key][1] == LATEST["functions"][name][key][1]
    assert all(now[key][1] != "required" for key in now.keys() - then.keys())


@pinned("commands")
def test_a_released_command_has_its_flags(name, then):
    now = surface.flags(name)
    for flag, (required, takes_value, *details) in then.items():
        assert now[flag][1] == takes_value, flag
        assert required or not now[flag][0], flag
        if details:
            repeats, default, choices = details
            assert now[flag][2] or not repeats, flag
            assert now[flag][3] == default, flag
            assert not now[flag][4] or set(now[flag][4]) >= set(choices) > set(), flag
    assert not any(now[flag][0] for flag in now.keys() - then.keys())


@pinned("positionals")
def test_a_released_command_takes_its_arguments(name, then):
    now = surface.positionals(name)
    for (required, words), (was_required, words_then) in zip(now[: len(then)], then, strict=True):
        assert words in (words_then, -1) and (was_required or not required)
    assert not any(required for required, _ in now[len(then) :])


@pinned("results")
def test_a_seeded_call_gives_its_released_result(name, then):
    now = results.FLAT_RESULTS[name]()
    assert [column for column in now["columns"] if column in then["columns"]] == then["columns"]
    assert now["values"] == pytest.approx(then["values"], rel=1e-9)


@pinned("tables")
def test_a_seeded_call_gives_its_released_table(name, then):
    now = results.by_column(results.TABLES[name]())
    assert list(now) == list(then)
    corrected, _reason = CORRECTED.get(name, ((), ""))
    for column, values in then.items():
        near = [pytest.approx(v, rel=1e-7) if isinstance(v, float) else v for v in values]
        assert now[column] == near or column in corrected, (column, now[column], values)
