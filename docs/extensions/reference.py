"""Write a page for each public name from its docstring, and one for each command from click."""

import inspect
from pathlib import Path

from sphinx.application import Sphinx

import geonmss
from geonmss.cli.main import COMMANDS


def _titled(title: str, *body: str) -> str:
    return "\n".join([title, "=" * len(title), "", *body, ""])


def _contents(title: str, summaries: dict[str, tuple[str, str]]) -> str:
    """A table of pages, from each one's file name to its label and its sentence."""
    rows = [
        f"   * - :doc:`{label} <{page}>`\n     - {summary}"
        for page, (label, summary) in summaries.items()
    ]
    hidden = [".. toctree::", "   :hidden:", "", *(f"   {page}" for page in summaries)]
    return _titled(title, ".. list-table::", "", *rows, "", *hidden)


def _first_sentence(text: str | None) -> str:
    return " ".join(inspect.cleandoc(text or "").split("\n\n")[0].split())


def _write_pages(app: Sphinx) -> None:
    pages, functions, commands = {}, {}, {}
    for name in sorted(geonmss.__all__, key=str.lower):
        found = getattr(geonmss, name)
        directive = f".. autofunction:: {name}"
        if inspect.isclass(found):
            directive = f".. autoclass:: {name}()\n   :members:"
        pages[name] = _titled(name, ".. currentmodule:: geonmss", "", directive)
        functions[name] = name, _first_sentence(found.__doc__)
    for name in COMMANDS:
        module = __import__(f"geonmss.cli.{name}", fromlist=["command"])
        directive = f".. click:: {module.__name__}:command\n   :prog: geonmss {name}"
        pages[f"command-{name}"] = f"{directive}\n   :nested: full\n"
        commands[f"command-{name}"] = name, _first_sentence(module.command.help)
    pages["functions"] = _contents("Functions", functions)
    pages["commands"] = _contents("Commands", commands)

    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
