"""Find a survey's sites in a table that people typed: `s1`, `S-01` and `S01 R1` are names too."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from geonmss.engine.arrays import Ints
from geonmss.errors import GeonmssError, option
from geonmss.io.sheets import has_letters
from geonmss.layers import schema
from geonmss.layers.tables import written
from geonmss.weighting.sheet import with_own_names

Key = tuple[str, ...]
_OUR_NAME = re.compile(r"(?i)(.*[-_ ])?s(ite)?[-_ ]?\d+([-_ ]?r\d+)?([-_.]\d+)?")


@lru_cache(maxsize=4096)
def name_key(name: Any) -> Key:
    """What every spelling of one site's name has in common."""
    parts = re.findall(r"\d+|[^\W\d_]+", normalize("NFKC", written(name)).casefold())
    return tuple("r" if part in ("res", "reserve") else part.lstrip("0") or "0" for part in parts)


def one_spelling(names: Sequence[str]) -> list[str]:
    """Names as another survey's would be spelled, unless that would make two of them one."""
    plain = [name.upper().removesuffix(".0") for name in names]  # As a spreadsheet writes 12
    keys = ["-".join(name_key(name)).upper() for name in plain]
    count = Counter(key for key, _ in set(zip(keys, plain, strict=True)))
    return [key if key and count[key] == 1 else name for key, name in zip(keys, plain, strict=True)]


def part_number(name: str) -> int:
    """The 2 of S01-2, or 0."""
    key = name_key(name)
    return int(key[-1][:6]) if len(key) > 2 and key[-1].isdigit() and key[-2] != "r" else 0


class SiteNames:
    """The names of a survey's sites, and the ways in which they may be typed.

    If the sites have the column `site` too, its values name them as well.
    """

    def __init__(self, sites: pd.DataFrame, site: str | None = None) -> None:
        sheet = with_own_names(sites)
        columns = [name for name in dict.fromkeys([schema.SITE_ID, site]) if name in sheet.columns]
        if not columns:
            raise GeonmssError(
                "Results are joined by site_id, which these sites do not have. Name the column "
                f"that the sites and the results share with {option('site')}."
            )
        self._spellings = [list(map(written, sheet[name].tolist())) for name in columns]
        self.names, self.sites = self._spellings[0], sites
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise GeonmssError(f"Several sites are called {repeated[0]!r}. Give each its own name.")
        self._exact: dict[str, int] = {}
        for names in self._spellings:
            self._exact |= _places(names)

    @cached_property
    def _words(self) -> set[str]:
        """The words in the names. Any other cell is ruled out without comparing it with them."""
        text = " ".join(name for names in self._spellings for name in names)
        return {word for part in set(re.findall(r"\D+", text)) for word in name_key(part)}

    @cached_property
    def _longest(self) -> int:
        """The most numbers in one name, so that 4.25 is not looked for among S01 to S99."""
        text = "\n".join(name for names in self._spellings for name in names)
        return max(shape.count("0") for shape in set(re.sub(r"\d+", "0", text).split("\n")))

    @cached_property
    def _loose(self) -> dict[Key, int]:
        loose: dict[Key, int] = {}
        for names in self._spellings:
            keys = list(map(name_key, names))
            # What every name begins with, such as the S of S01, may be left off.
            for start in range(max(map(len, keys), default=0)):
                loose = _places([key[start:] for key in keys]) | loose
                if len({key[start] for key in keys if key[start:]}) > 1 or len(keys) < 2:
                    break
        return loose

    def find(self, cell: Any) -> int:
        """The site that this cell names in full, or -1."""
        text = written(cell)
        if not text or text in self._exact:
            return self._exact.get(text, -1)
        return self._by_key(name_key(text))

    def is_name(self, cell: Any) -> bool:
        """Whether a cell can only be a site's name, as a bare number cannot."""
        return has_letters(cell) and (self.find(cell) >= 0 or self._within(cell)[0] >= 0)

    def match(self, texts: list[str]) -> tuple[Ints, dict[str, str]]:
        """Each distinct cell's site or -1, and an example of each liberty that was taken.

        S01-2 is a part of S01. LO26-S01 is S01, if most of the names begin with LO26.
        """
        found = np.array([self.find(text) for text in texts], dtype=np.int64)
        rest = {
            k: self._within(texts[k]) for k in np.flatnonzero(found < 0) if has_letters(texts[k])
        }
        prefixes = Counter(prefix for site, prefix, _ in rest.values() if site >= 0)
        prefixes[()] += int((found >= 0).sum())
        liberties: dict[str, str] = {}
        for k, (site, prefix, is_part) in rest.items():
            if site >= 0 and (not prefix or 2 * prefixes[prefix] > prefixes.total()):
                found[k] = site
                example = f"{texts[k]} is taken to be {'a part of ' if is_part else ''}"
                liberties.setdefault("part" if is_part else "prefix", example + self.names[site])
        for k in np.flatnonzero(found >= 0)[:1000]:
            if (
                not has_letters(texts[k])
                and texts[k] not in self._exact
                and has_letters(name := self.names[found[k]])
            ):
                liberties.setdefault("number", f"{texts[k]} is taken to be {name}")
        return found, liberties

    def _by_key(self, key: Key) -> int:
        number = key[1:] if key[:1] in (("site",), ("plot",), ("station",)) else key
        words = [part for part in number if not part.isdigit()]
        if not self._words.issuperset(words) or (
            not words and not 0 < len(number) <= self._longest
        ):
            return -1
        keys = (key, number, ("s", *number))
        return next((self._loose[key] for key in keys if key in self._loose), -1)

    def _within(self, name: str) -> tuple[int, Key, bool]:
        """The site inside a longer name, what stands before it, and whether a part follows."""
        key = name_key(name) if re.fullmatch(r"[\w\-. /#]+", name.strip()) else ()
        is_part = len(key) > 2 and (key[-1].isdigit() or len(key[-1]) == 1) and key[-1] != "r"
        for end in (len(key), len(key) - 1)[: 1 + is_part] if len(key) < 9 else ():
            for start in range(end):
                inner, prefix = key[start:end], key[:start]
                is_plain = inner[-1] != "r"
                # A lone number after a prefix is a site only if that is its whole name.
                if (
                    is_plain
                    and (inner[0].isalpha() and inner[1:] or inner[0] in self._exact)
                    and (site := self._by_key(inner)) >= 0
                ):
                    return site, prefix, end < len(key)
        return -1, (), False


class AnyNames(SiteNames):
    """For a file that is read without its survey: whatever looks like a site's name is one."""

    def __init__(self) -> None:
        self.names, self.sites = ["S01"], pd.DataFrame()

    def find(self, cell: Any) -> int:
        return 0 if self.is_name(cell) else -1

    def is_name(self, cell: Any) -> bool:
        return isinstance(cell, str) and _OUR_NAME.fullmatch(cell.strip()) is not None

    def match(self, texts: list[str]) -> tuple[Ints, dict[str, str]]:
        return np.where([self.is_name(text) for text in texts], np.arange(len(texts)), -1), {}


def _places(names: Sequence[Any]) -> dict[Any, int]:
    """Where each name stands, if it stands only once."""
    count = Counter(names)
    return {name: place for place, name in enumerate(names) if name and count[name] == 1}
