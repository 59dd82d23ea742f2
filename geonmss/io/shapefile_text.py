"""The text of a Shapefile that does not say what its encoding is."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from geonmss.io.attributes import is_text
from geonmss.io.text import warn_of_guess

# A .dbf file's codes for "none" and "whatever the writer's Windows used".
_NO_CODE_PAGE = (b"\x00", b"\x57")


def decoded(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Undo the Latin-1 that GDAL assumes: for UTF-8 if all the text is, or else for cp1252."""
    texts = {c: " ".join(frame[c].dropna()) for c in frame.columns if is_text(frame[c])}
    texts = {column: text for column, text in texts.items() if not text.isascii()}
    if (whole := " ".join([*texts.values(), *frame.columns])).isascii():
        return frame

    def recoded(decode: Callable[[str], str]) -> pd.DataFrame:
        changes = {column: frame[column].map(decode, na_action="ignore") for column in texts}
        return frame.assign(**changes).rename(columns=decode)

    try:
        return recoded(lambda text: text.encode("latin-1").decode("utf-8"))
    except UnicodeError:
        if _names_encoding(source):
            return frame
    western = {code: bytes([code]).decode("cp1252", "ignore") or code for code in range(128, 160)}
    warn_of_guess(whole.translate(western), f"{Path(source).name} has no .cpg file and")
    return recoded(lambda text: text.translate(western))


def _names_encoding(source: str) -> bool:
    """Whether a .cpg file or the table's header does. `source` may be a path in an archive."""
    archive, zipped, member = source.removeprefix("/vsizip/{").rpartition("}/")
    path: Any = zipfile.Path(archive, member) if zipped else Path(source)
    beside = {part.name.lower(): part for part in path.parent.iterdir()}
    stem = path.name.lower().rpartition(".")[0]
    if f"{stem}.cpg" in beside or f"{stem}.dbf" not in beside:
        return True
    with beside[f"{stem}.dbf"].open("rb") as table:
        return table.read(30)[29:] not in _NO_CODE_PAGE
