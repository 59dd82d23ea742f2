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
# A table that needs more characters across becomes cards on a phone, and smaller type on a page.
_PHONE_CHARACTERS, _PAGE_CHARACTERS = 34, 78
# Only a cell with a longer word than this, such as a checksum, may break within words.
_LONG_WORD = 24
_NARROWEST_LABEL = 12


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
    listed = "".join(element("li", item) for item in items)
    return Html(f"<ul>{listed}</ul>" if listed else "")


def table(rows: Sequence[Sequence[object]], labels: int = 1) -> Html:
    """The first row is the header. The first `labels` columns are text, and the rest numbers."""
    header, *body = ([str(cell) for cell in row] for row in rows)

    def cell(tag: str, place: int, text: str) -> str:
        kind = "long" if _widest_word(text) > _LONG_WORD else "text"
        kind = kind if place < labels else "number"
        # A card has no header row, so its cells carry their own headings.
        heading = f' data-heading="{escape(header[place])}"' if tag == "td" else ""
        return f'<{tag} class="{kind}"{heading}>{escape(text, quote=False)}</{tag}>'

    def line(tag: str, row: Sequence[str]) -> str:
        return f"<tr>{''.join(cell(tag, *pair) for pair in enumerate(row))}</tr>"

    width = sum(
        max([_label_width(heading, 0), *map(_label_width if place < labels else len, cells)]) + 2
        for place, (heading, *cells) in enumerate(zip(header, *body, strict=True))
    )
    kinds = {
        "short": len(rows) <= _SHORT_TABLE,
        "wide": width > _PHONE_CHARACTERS,
        "worded": labels >= len(header),
    }
    classes = " ".join(kind for kind, holds in kinds.items() if holds)
    fit = f' style="--fit: {_PAGE_CHARACTERS / width:.2f}"' if width > _PAGE_CHARACTERS else ""
    lines = "\n".join(line("td", row) for row in body)
    return Html(
        f'<table class="{classes}"{fit}>'
        f"<thead>{line('th', header)}</thead><tbody>{lines}</tbody></table>"
    )


def _label_width(text: str, least: int = _NARROWEST_LABEL) -> int:
    """The characters across that a label needs. It may wrap, but not to fewer than `least`."""
    word = _widest_word(text)
    return _NARROWEST_LABEL if word > _LONG_WORD else max(word, min(len(text), least))


def _widest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)


def picture(draw: Callable[[], Figure], caption: str) -> Html:
    """The figure is drawn here, so that no setting of the user's can change it."""
    with style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw()
        figure.savefig(file := io.StringIO(), format="svg", dpi=200, metadata={"Date": None})
    encoded = base64.b64encode(_NOT_IN_XML.sub("", file.getvalue()).encode()).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{encoded}">'
    return Html(f"<figure>{image}{element('figcaption', caption)}</figure>")
