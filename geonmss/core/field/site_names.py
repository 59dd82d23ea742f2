"""Find a survey's sites in a table that people typed: `s1`, `S-01` and `S01 R1` are names too."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from geonmss.core.layers import schema
from geonmss.core.layers.cells import bare, blank, texts
from geonmss.core.reader.tidy import with_own_names
from geonmss.errors import GeonmssError, listed, warn

# Under these headers a bare 7 is S07. Under "ID" or "No" it may be the row's number.
_HEADER = re.compile(r"(sites?|plot|station|point)(id|name|code|no|nr|number)?")


class SiteNames:
    """The names of a survey's sites, and the ways in which they may be typed."""

    def __init__(self, sites: pd.DataFrame) -> None:
        sheet = with_own_names(sites)
        if schema.SITE_ID not in sheet.columns:
            raise GeonmssError("Results are joined by site_id, which these sites do not have.")
        self.names: list[str] = [_written(name) for name in sheet[schema.SITE_ID]]
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise GeonmssError(f"Several sites are called {repeated[0]!r}. Give each its own name.")
        self._exact, keys = set(self.names), [_key(name) for name in self.names]
        count = Counter(keys)
        self._loose = {k: name for k, name in zip(keys, self.names, strict=True) if count[k] == 1}

    def find(self, cell: Any) -> str | None:
        """The site that this cell names, if there is just one."""
        if (text := _written(cell)) in self._exact:
            return text
        key = _key(text)
        number = key[1:] if key[:1] == ("site",) else key
        return self._loose.get(key) or self._loose.get(number) or self._loose.get(("s", *number))

    def is_in_table(self, row: Sequence[Any]) -> bool:
        """Whether a row is a header or a site's, as opposed to a title."""
        cells = [cell for cell in row if _written(cell)]
        return len(cells) > 1 and any(_is_header(cell) or self._by_name(cell) for cell in cells)

    def locate(self, rows: Sequence[Sequence[Any]], label: str) -> tuple[int, int] | None:
        """The header's row and the column of names, or None if these rows list no sites."""
        found = []
        for place, cells in enumerate(zip_longest(*rows)):
            headers = [i for i, cell in enumerate(cells[:-1]) if _is_header(cell)]
            named = {i: self._by_name(cell) for i, cell in enumerate(cells)}
            hits = [i for i, name in named.items() if name]
            score = len({named[i] for i in hits})
            if headers and not hits:
                hits = [i for i in range(headers[0], len(cells)) if self.find(cells[i])]
            above = [i for i in headers if not hits or i < hits[0]]
            if hits or (above and self.is_in_table(rows[above[0]])):
                found.append(((score, bool(above), len(hits)), place, above, hits))
        if not found:
            return None
        _, place, above, hits = max(found, key=lambda column: column[0])
        if above:
            return above[-1], place
        words = {i: [cell for cell in rows[i] if _written(cell)] for i in range(hits[0])}
        if not any(words.values()):
            raise GeonmssError(f"{label} has no header. Add a first row that names its columns.")
        # The fullest row of words; a row of units below it has fewer, or comes later.
        return max(words, key=lambda i: sum(map(_has_letters, words[i]))), place

    def known_rows(self, table: pd.DataFrame, column: Any, label: str) -> pd.DataFrame:
        """The rows of this survey's sites, with exact names in `site_id`. The rest are named."""
        typed = texts(table[column])
        found = pd.Series([self.find(cell) for cell in table[column]], dtype=object)
        rest = table.drop(columns=column)
        filled = np.any([~blank(rest[name]) for name in rest.columns], axis=0)
        unknown = found.isna() & (typed != "") & (typed.map(bare) != bare(column))
        if unknown.any():
            warn(
                f"{label} names {listed([*map(repr, typed[unknown].unique())], 10)}, which the "
                f"survey does not have (its sites are such as {self.names[0]}). Those rows are "
                "left out."
            )
        if count := int(((typed == "") & filled).sum()):
            warn(f"{count:,} row(s) of {label} name no site, so they are left out.")
        guessed = found.notna() & ~typed.map(_has_letters) & found.map(_has_letters)
        if guessed.any():
            row = guessed.argmax()
            warn(
                f"{label} gives sites by number, so {_written(table[column].iloc[row])} is taken "
                f"to be {found[row]}. Check that these are not the numbers of the visits."
            )
        rest = rest.rename(columns=lambda c: f"{c}_field" if bare(c) == "siteid" else c)
        return rest.assign(**{schema.SITE_ID: found.to_numpy()})[found.notna().to_numpy()]

    def _by_name(self, cell: Any) -> str | None:
        return self.find(cell) if _has_letters(cell) else None


def _written(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _key(name: str) -> tuple[str, ...]:
    parts = re.findall(r"\d+|[^\W\d_]+", normalize("NFKC", name).casefold())
    return tuple("r" if part in ("res", "reserve") else part.lstrip("0") or "0" for part in parts)


def _has_letters(cell: Any) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell))


def _is_header(cell: Any) -> bool:
    is_word = isinstance(cell, str) and not cell.strip().endswith(":")
    return is_word and _HEADER.fullmatch(bare(cell)) is not None
