"""The parts of a report's page. Each takes plain text, and escapes it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import NewType

from matplotlib import style
from matplotlib.figure import Figure

Html = NewType("Html", str)

# Text stays text in a picture too, so the browser finds a font for any alphabet.
_DRAWING = {"svg.fonttype": "none", "svg.hashsalt": "", "text.parse_math": False, "font.size": 9}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# A table of up to this many rows is kept on one page.
_SHORT_TABLE = 16


def page(title: str, parts: Iterable[Html]) -> str:
    """A whole document, which refers to no other file."""
    css = (files("geonmss.viz") / "report.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{css}</style></head>\n<body>{element('h1', title)}\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def element(tag: str, text: object) -> Html:
    return Html(f"<{tag}>{escape(str(text), quote=False)}</{tag}>")


def paragraph(*sentences: str) -> Html:
    text = " ".join(filter(None, sentences))
    return element("p", text) if text else Html("")


def bullets(items: Iterable[str]) -> Html:
    return Html(f"<ul>{''.join(element('li', item) for item in items)}</ul>")


def table(rows: Sequence[Sequence[object]], labels: int = 1) -> Html:
    """The first row is the header. The first `labels` columns are text, and the rest numbers."""

    def line(tag: str, row: Sequence[object]) -> str:
        cells = (
            element(tag, cell).replace(">", ">" if place < labels else ' class="number">', 1)
            for place, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line("td", row) for row in rows[1:])
    kind = ' class="short"' * (len(rows) <= _SHORT_TABLE)
    return Html(f"<table{kind}><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>")


def picture(draw: Callable[[], Figure], caption: str) -> Html:
    """The figure is drawn here, so that no setting of the user's can change it."""
    with style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        figure.savefig(file := io.StringIO(), format="svg", dpi=200, metadata={"Date": None})
    encoded = base64.b64encode(_NOT_IN_XML.sub("", file.getvalue()).encode()).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{encoded}">'
    return Html(f"<figure>{image}{element('figcaption', caption)}</figure>")
