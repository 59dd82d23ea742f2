"""Know whether a file is still as geonmss wrote it.

Fingerprints of what is written go in one list in the user's profile. So nothing is added to the
user's folders or files, and a file is still known after it is moved or copied.
"""

import hashlib
import marshal
import os
import re
import sqlite3
import warnings
import zipfile
from collections.abc import Collection, Iterable
from contextlib import closing, suppress
from pathlib import Path

# The list is cut to its newer half at this size, which is about 100,000 fingerprints.
_MOST_BYTES = 4_000_000
_ROWS_AT_ONCE = 10_000
# Follows a fingerprint if its content was made by geonmss, or was a table that a script gave it.
_MADE, _GIVEN = "made", "given"
_CONTENTS = "table_name FROM gpkg_contents"
_DRAWINGS = re.compile("drawings/|threadedComments/")
# What this process wrote, if the profile cannot be written to.
_unlisted: set[str] = set()


def fingerprints(path: Path, layers: Collection[str] | None = None) -> set[str]:
    """Digests of what a write would replace: the file, or only these layers or sheets of it.

    A GeoPackage is judged by its rows, since QGIS changes its bytes just by opening it.
    """
    if layers is not None and not layers:
        return set()
    names = None if layers is None else {name.lower() for name in layers}
    if path.suffix.lower() == ".gpkg" and is_database(path):
        with suppress(sqlite3.Error):
            return _of_tables(path, names)
    if path.suffix.lower() == ".xlsx" and names is not None and zipfile.is_zipfile(path):
        with suppress(LookupError, ValueError, zipfile.BadZipFile):
            return _of_sheets(path, names)
    return {_of_bytes(path)} if path.stat().st_size else set()


def remember(prints: Iterable[str], is_given: bool) -> None:
    """List what was just written. `is_given` marks a table that came from the caller."""
    lines = [f"{digest} {_GIVEN if is_given else _MADE}\n" for digest in prints]
    try:
        (listing := _listing()).parent.mkdir(parents=True, exist_ok=True)
        with listing.open("ab") as file:
            file.write("".join(lines).encode())
        if listing.stat().st_size > _MOST_BYTES:
            listing.write_bytes(listing.read_bytes()[-_MOST_BYTES // 2 :])
    except (OSError, RuntimeError):
        _unlisted.update(lines)


def unknown(prints: Collection[str], is_given: bool) -> set[str]:
    """Those that geonmss did not write.

    A table that a script gave may hold field results, so only another such table may replace it.
    """
    if not prints:
        return set()
    text = "".join(_unlisted)
    with suppress(OSError, RuntimeError):
        text += _listing().read_text("ascii", "replace")
    origin = "" if is_given else _MADE
    return {digest for digest in prints if f"{digest} {origin}" not in text}


def is_database(path: Path) -> bool:
    """Whether there is a SQLite file at the path, as a GeoPackage is."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def _listing() -> Path:
    folder = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(folder or Path.home() / ".local" / "state", "geonmss", "written.txt")


def _of_bytes(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _of_tables(path: Path, names: set[str] | None) -> set[str]:
    prints = set()
    with closing(sqlite3.connect(path)) as database:
        database.text_factory = bytes
        # GDAL also shows, and replaces, a table that the GeoPackage's own list leaves out.
        listing = "name FROM sqlite_master WHERE type = 'table'" if names else _CONTENTS
        for (name,) in database.execute(f"SELECT {listing}").fetchall():
            name = name.decode(errors="replace")
            if name.lower() in names if names else name != "layer_styles":
                quoted = name.replace('"', '""')
                rows = database.execute(f'SELECT * FROM "{quoted}"')
                digest = hashlib.sha256(repr([column[0] for column in rows.description]).encode())
                while batch := rows.fetchmany(_ROWS_AT_ONCE):
                    # Later versions of this format depend on which objects are shared in memory.
                    digest.update(marshal.dumps(batch, 2))
                prints.add(digest.hexdigest()[:32])
    return prints


def _of_sheets(path: Path, names: set[str]) -> set[str]:
    """The sheets' own digests stop one that was typed in from passing as ours in a later write."""
    import openpyxl

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        has_drawings = any(map(_DRAWINGS.search, zipfile.ZipFile(file).namelist()))
        prints = {
            hashlib.sha256(repr(list(sheet.values)).encode()).hexdigest()[:32]
            for sheet in openpyxl.load_workbook(file, read_only=True).worksheets
            if sheet.title.lower() in names
        }
    # Colours and comments show only in the bytes, and text boxes do not survive on any sheet.
    return prints | {_of_bytes(path)} if prints or has_drawings else prints
