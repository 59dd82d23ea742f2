"""Which column of the sites each returned variable goes to."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geonmss.layers import schema
from geonmss.layers.columns import blank, has_role
from geonmss.layers.entries import Entry
from geonmss.layers.form_text import field_names, plain_text
from geonmss.layers.units import conversion, parse_unit, split_header
from geonmss.results.observations import strings
from geonmss.results.systems import BASES, SPECIATION, STATISTIC, header_key, last_part
from geonmss.weighting.sheet import OWN_COLUMNS

OWN = {header_key(name): name for name in OWN_COLUMNS if name != schema.STATUS}
_SCHEDULED = {name: name for name in (schema.CREW, schema.DAY)}  # Ours only in a schedule.


def stem_key(name: Any) -> str:
    """What the headers of one measurement have in common, whatever their spelling and unit."""
    return header_key(split_header(plain_text(str(name)))[0])


def could_mean(asked: Any, name: Any) -> bool:
    """Whether a user who asks for one name may mean the column of the other."""
    plain = str(name).removesuffix("_field")
    return stem_key(asked) in (stem_key(name), stem_key(plain), stem_key(last_part(plain)))


def declarations(headers: Collection[str], declared: Sequence[Entry]) -> dict[str, Entry]:
    """The declared measurement that each of a sheet's headers or a form's fields stands for."""
    fields = field_names(entry.name for entry in declared)
    known: dict[str, Entry] = {}
    for entry in declared:
        in_list = field_names([entry.repeat or ""])[entry.repeat or ""].removesuffix("_2")
        for name in (entry.name, fields[entry.name], f"{in_list}_{fields[entry.name]}"):
            known |= {name: entry, header_key(name): known.get(header_key(name), entry)}
    found = {}
    for header in headers if declared else ():
        plain = plain_text(header)
        forms = [plain, split_header(plain)[0], plain.rpartition(" (")[0], last_part(plain)]
        if matches := [known[form] for form in (*forms, *map(header_key, forms)) if form in known]:
            found[header] = matches[0]
    return found


def unused_column(sites: pd.DataFrame, name: str) -> str:
    taken = {str(column).lower() for column in sites.columns}
    choices = (f"{name}{number if number > 1 else ''}" for number in range(1, len(taken) + 2))
    return next(choice for choice in choices if choice.lower() not in taken)


def returned_name(sheet: pd.DataFrame, name: Any) -> Any:
    """The column that a user means by this name, or the name itself if there is none.

    A returned Weight is in `weight_field`, since the survey has a weight of its own. Carbon may
    be in `carbon (t/ha)`, and a form's depth in `soil-depth`.
    """
    if not isinstance(name, str):
        return name
    if (own := (OWN | _SCHEDULED).get(header_key(name))) is not None:
        for beside in (f"{own}_field", f"{own}_field"[:10]):
            # A crew's copy of the sheet leaves there only the few cells that were changed.
            planned = (~has_role(sheet, schema.RESERVE_ROLE)).sum()
            if beside in sheet.columns and beside != own:
                is_measured = own in (schema.WEIGHT, schema.ZONE, schema.RANK) or own not in sheet
                if is_measured or 2 * (~blank(sheet[beside])).sum() >= planned:
                    return beside
    if name in sheet.columns:
        return name
    for spelled in (header_key, stem_key, lambda header: stem_key(last_part(str(header)))):
        alike = [header for header in sheet.columns if spelled(header) == header_key(name)]
        if len(alike) == 1:
            return alike[0]
    alike = [header for header in sheet.columns if header_key(header) == stem_key(name)]
    return alike[0] if len(alike) == 1 and name.endswith(")") else name


def name_variables(seen: pd.DataFrame, columns: Sequence[Any], declared: Sequence[Entry]) -> None:
    """Give each variable, in place, its declared name, the sites' spelling, or its first one.

    An analyte gets a variable for each basis, where the results have several.
    """
    found = [pd.factorize(seen[name]) for name in ("variable", "basis", "unit")]
    key = (found[0][0] * len(found[1][1]) + found[1][0]) * len(found[2][1]) + found[2][0]
    kind, first = pd.factorize(key)[0], np.flatnonzero(~pd.Index(key).duplicated())
    kinds = [
        [texts[k] for k in places[first]] for places, texts in ((p, t.tolist()) for p, t in found)
    ]
    counts = (
        np.bincount(
            kind, (seen["left_out"] == "") & (seen["value"].notna() | (seen["censored"] != ""))
        )
        > 0
    )
    bases = [_basis(basis, unit) for _, basis, unit in zip(*kinds, strict=True)]
    analytes = [_analyte(name, basis) for name, basis in zip(kinds[0], bases, strict=True)]
    known = declarations(set(analytes), declared)
    spelled = _spellings(seen, analytes, kind, columns)
    analytes = [known[name].name if name in known else spelled[name] for name in analytes]

    stated: dict[tuple[str, str], dict[str, str]] = {}
    for name, basis, does_count in zip(analytes, bases, counts, strict=True):
        for part in BASES if does_count else ():
            # A deviation differs from a value that names no statistic.
            if (text := basis.get(part, "")) or part == STATISTIC:
                stated.setdefault((name, part), {}).setdefault(header_key(text), text)
    names, units = [], {entry.name: entry.unit or "" for entry in declared}
    for name, basis in zip(analytes, bases, strict=True):
        own = _basis("", units.get(name, "")).get(SPECIATION)
        telling = [
            stated[name, part].get(header_key(text), text)
            for part, text in basis.items()
            if len(stated.get((name, part), ())) > 1 and text != own
        ]
        names.append(", ".join([name, *telling]))
    seen["variable"] = strings(names, kind)


def _basis(text: str, unit: str) -> dict[str, str]:
    """A basis by its parts. A unit may state the speciation, as mg/L as N does."""
    basis = dict(part.split(": ", 1) for part in text.split("; ") if ": " in part)
    if in_unit := parse_unit(unit).basis:
        basis[SPECIATION] = f"as {in_unit.upper()}" if re.search(r"\bas", unit) else in_unit
    return {part: basis[part] for part in BASES if part in basis}


def _analyte(name: str, basis: dict[str, str]) -> str:
    """An earlier variable's name without the basis that it was given."""
    for text in reversed(basis.values()):
        name = name.removesuffix(f", {text}")
    return name


def _spellings(
    seen: pd.DataFrame, names: list[str], kind: np.ndarray, columns: Sequence[Any]
) -> dict[str, str]:
    """One laboratory's `lead (mg/L)` is another's `Lead [ug/L]`, but Co is not CO."""

    def share(first: str, second: str, *keys: str) -> bool:
        rows = [
            seen.loc[np.array([n == name for n in names])[kind], [*keys]]
            for name in (first, second)
        ]
        return not rows[0].drop_duplicates().merge(rows[1].drop_duplicates()).empty

    def are_one(first: str, second: str) -> bool:
        units = [unit for name in (first, second) if (unit := split_header(name)[1])]
        if len(units) == 2 and conversion(units[0], units[1], in_water=True) is None:
            return False
        # At the same sites, depth_m and depth_cm may be the water's and the soil's.
        in_name = (
            len(units) == 2 and header_key(first) != header_key(second) and first[-1] not in ")]"
        )
        is_symbol = len(first) < 3 and first.lower() != "ph"
        return not share(
            first, second, *(["site"] if in_name else ["file", "site" if is_symbol else "row"])
        )

    own = {header_key(name): name for name in reversed(columns) if isinstance(name, str)}
    spelled: dict[str, str] = {}
    stems: dict[str, list[str]] = {}
    for name in sorted(dict.fromkeys(names), key=lambda n: (n not in columns, n != n.lower())):
        earlier = stems.setdefault(stem_key(name), [])
        if same := next((other for other in earlier if are_one(other, name)), None):
            spelled[name] = spelled[same]
        else:
            spelled[name] = name if earlier or name in columns else own.get(header_key(name), name)
            earlier.append(name)
    return spelled
