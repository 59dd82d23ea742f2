"""The account of a join, in plain values and in words: what became of every row and column."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geonmss.engine.arrays import Bools, Floats
from geonmss.errors import GeonmssError, listed, silenced
from geonmss.layers import schema
from geonmss.layers.columns import optional_numbers
from geonmss.layers.locations import locate
from geonmss.results import systems as role
from geonmss.results.rows import Source
from geonmss.results.statuses import Visits
from geonmss.survey.record import MOST_LISTED
from geonmss.weighting import statuses as words

# A phone under trees is some tens of metres out. Further than this, the crew stood elsewhere.
FAR_METRES = 100.0


def far_records(
    sites: pd.DataFrame, tables: Sequence[Source], site_names: list[str]
) -> list[dict[str, Any]]:
    """The sites that were recorded far from their place, the farthest first."""
    if (
        not isinstance(sites, gpd.GeoDataFrame)
        or sites.active_geometry_name is None
        or not sites.crs
    ):
        return []
    found: list[dict[str, Any]] = []
    for one in tables:
        if (xy := one.positions()) is None:
            continue
        rows = np.flatnonzero(one.live & np.isfinite(xy).all(axis=1) & (xy != 0).any(axis=1))
        rows = rows[
            ~pd.DataFrame({"site": one.site[rows], "x": xy[rows, 0], "y": xy[rows, 1]}).duplicated()
        ]
        if not len(rows):
            continue
        in_degrees = (np.abs(xy[rows]) <= 360).all()
        recorded = gpd.GeoSeries(shapely.points(xy[rows]), crs=4326 if in_degrees else sites.crs)
        with silenced():
            plane = locate(sites, quiet=True).plane
        shapes, points = plane.project(sites.geometry), plane.project(recorded.to_crs(sites.crs))
        metres = shapely.distance(shapes[one.site[rows]], points)
        if not (far := np.isfinite(metres) & (metres > FAR_METRES)).any():
            continue
        nearest = shapely.STRtree(shapes).query_nearest(points[far], all_matches=False)[1]
        elsewhere = nearest != one.site[rows[far]]
        if (
            one.is_copy
            and schema.UNIT_ID not in one.table.headers
            and 2 * elsewhere.sum() > len(rows)
        ):
            site = site_names[one.site[rows[far]][elsewhere][0]]
            raise GeonmssError(
                f"{one.label} is of another draw: its {site} is {metres[far][elsewhere][0]:,.0f} m "
                "from the survey's. Give the survey that it came from."
            )
        found += [
            {
                "site": site_names[one.site[row]],
                "metres": round(float(gap)),
                "nearest": site_names[other],
                "file": one.label,
                "row": int(one.table.rows[row]),
            }
            for row, gap, other in zip(rows[far], metres[far], nearest, strict=True)
        ]
    return sorted(found, key=lambda record: -record["metres"])


Account = dict[str, Any]
NOTHING_BACK = "Nothing came back from"
_OUTLYING = 5  # Interquartile ranges beyond the quartiles, both as they are and as logarithms


def left_out_rows(seen: pd.DataFrame) -> pd.DataFrame:
    """The file, number, site and reason of each row of which no observation counts."""
    key = pd.factorize(seen["file"])[0] * 2**32 + seen["row"].to_numpy(np.int64)
    is_out = (seen["left_out"] != "").to_numpy()
    out = np.flatnonzero(is_out)
    out = out[~pd.Index(key[out]).isin(key[~is_out]) & ~pd.Index(key[out]).duplicated()]
    rows = seen[["file", "row", schema.SITE_ID, "left_out"]].iloc[out]
    return rows.set_axis(["file", "row", "site", "reason"], axis=1)


def row_account(files: list[dict[str, Any]], seen: pd.DataFrame) -> Account:
    """What became of the rows of these files."""
    left_out, rows = [], left_out_rows(seen)
    rows = rows[rows["file"].isin([file["file"] for file in files])]
    for (file, reason), same in rows.groupby(["file", "reason"], sort=False):
        named = [name for name in same["site"].unique()[:MOST_LISTED].tolist() if name]
        left_out.append({"file": file, "reason": reason, "count": len(same)})
        left_out[-1] |= {"rows": sorted(same["row"].tolist())[:MOST_LISTED], "sites": named}
    counts = rows["file"].value_counts()
    files = [file | {"rows_left_out": int(counts.get(file["file"], 0))} for file in files]
    files = [file | {"rows_used": file["rows_read"] - file["rows_left_out"]} for file in files]
    keys = ("rows_read", "rows_used", "rows_left_out")
    totals = {key: sum(file[key] for file in files) for key in keys}
    return totals | {"files": files, "left_out": left_out}


def odd_values(numbers: Floats, unit: str | None) -> list[tuple[int, str]]:
    """The sites whose values deserve a second look, and why."""
    found = {"over 100%": numbers > 100} if unit == "%" else {}
    if len(known := np.sort(numbers[np.isfinite(numbers)])) >= 8:
        found["the only negative value"] = (numbers < 0) & (known[1] >= 0)
        far = _are_outlying(numbers, known, _OUTLYING)
        if (middle := known[len(known) // 2]) > 0:
            # A skewed variable has large values that are not odd. A slip of units is odd even so.
            logs, known = np.log(np.where(numbers > 0, numbers, np.nan)), np.log(known[known > 0])
            far = _are_outlying(logs, known, _OUTLYING / 2) & (far | (numbers < middle / 100))
        found["far from the other values"] = far
    odd = {site: why for why, mask in found.items() for site in np.flatnonzero(mask).tolist()}
    return sorted(odd.items())[:20]


def _are_outlying(numbers: Floats, ranked: Floats, reach: float) -> Bools:
    low, high = ranked[len(ranked) // 4], ranked[-1 - len(ranked) // 4]
    gap = reach * (high - low)
    return ((numbers < low - gap) | (numbers > high + gap)) & (gap > 0)


def progress(visits: Visits, filled: Mapping[Any, Bools]) -> tuple[Account, pd.Series]:
    """How far the fieldwork has come, and each site's reason to be visited, or None.

    `filled` has the sites that have each measurement.
    """
    heard, sampled, work = visits.heard, visits.sampled, visits.work_left()
    names, due = np.array(visits.names, dtype=object), work.stand_ins
    to_visit, is_waiting = np.full(len(names), None), work.due.copy()
    to_visit[work.due] = "an extra site that the order needs"
    to_visit[work.due & work.planned] = "its panel has not been begun"
    to_visit[work.due & visits.expected] = "not visited yet"
    for site, reserve in due:
        if reserve is not None:
            to_visit[reserve], is_waiting[reserve] = f"stands in for {site}", False
    fates, waiting = np.where(sampled, words.SAMPLED, visits.status)[heard], names[is_waiting]
    panels = optional_numbers(visits.sheet, schema.PANEL)[work.planned & ~visits.expected]
    return {
        "sites_planned": int((work.planned | is_waiting).sum()),
        "panels_not_begun": np.unique(panels[panels > 0]).astype(int).tolist(),
        "empty_strata": work.empty_strata,
        "statuses": {words.STATUS_NAMES[k]: int((fates == k).sum()) for k in np.unique(fates)},
        "to_visit_count": len(waiting),
        "to_visit": list(waiting[:MOST_LISTED]),
        "reserves_due": [
            {"site": site, "reserve": None if reserve is None else names[reserve]}
            for site, reserve in due[:MOST_LISTED]
        ],
        "missing": [
            {"name": name, "count": len(lacking), "sites": list(lacking[:MOST_LISTED])}
            for name, has in filled.items()
            if (lacking := names[sampled & ~has]).size or not has.any()
        ],
    }, pd.Series(to_visit, index=visits.sheet.index, dtype=object)


_MOST_NAMES = 12


class Section(NamedTuple):
    """A heading, its sentences, and a table whose first row is its header. Either may be empty."""

    heading: str
    sentences: list[str]
    table: list[list[str]]


def account_sections(account: Account) -> list[Section]:
    """What came back, what was made of it, what looks wrong, and what remains to be done."""
    sections = [
        Section("Rows", _files(account), _left_out(account)),
        Section("Columns", _columns(account), []),
        Section("Measurements", _missing(account), _measurements(account)),
        Section("Odd values", [], _odd(account)),
        Section(f"Recorded more than {FAR_METRES:g} m from the site", [], _far(account)),
        Section("Fieldwork", _progress(account), []),
        Section("Notes", list(account["notes"]), []),
        Section("To settle before estimating", list(account["problems"]), []),
    ]
    return [section for section in sections if section.sentences or len(section.table) > 1]


def _files(account: Account) -> list[str]:
    said = []
    for file in account["files"]:
        kind = f" (from {file['layout']})" if file["layout"] else ""
        if (encoding := file.get("encoding")) and not encoding.lower().startswith(("utf", "ascii")):
            kind += f", read as {encoding}"
        said.append(
            f"{file['file']}{kind}: {file['rows_read']:,} rows read, {file['rows_used']:,} used, "
            f"{file['rows_left_out']:,} left out."
        )
    return said


def _left_out(account: Account) -> list[list[str]]:
    rows = [
        [out["file"], out["reason"], _ranges(out["rows"], out["count"]), listed(out["sites"], 4)]
        for out in account["left_out"]
    ]
    return [["File", "Left out because", "Rows", "Sites"], *rows] if rows else []


def row_ranges(rows: Sequence[int], most: int | None = None) -> tuple[str, int]:
    """The first `most` runs of rows, such as '4, 7-9', and how many rows those hold."""
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda r: r[1] - r[0])]
    shown = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:most]]
    return ", ".join(shown), sum(map(len, runs[:most]))


def _ranges(rows: Sequence[int], count: int) -> str:
    """Such as '4, 7-9 and 12 more'."""
    text, shown = row_ranges(rows, 5)
    return text + (f" and {count - shown:,} more" if count > shown else "")


def _columns(account: Account) -> list[str]:
    said = []
    for file, columns in groupby(account["columns"], lambda column: column["file"]):
        by_role: dict[str, list[str]] = {}
        for column in columns:
            by_role.setdefault(column["role"], []).append(column["column"])
        order = sorted(by_role, key=lambda name: (name == role.SERVER, name != role.SITE))
        parts = [f"{name}: {listed(by_role[name], _MOST_NAMES)}" for name in order]
        said.append(f"In {file}, {'; '.join(parts)}.")
    return said


def _measurements(account: Account) -> list[list[str]]:
    rows = []
    for one in account["measurements"]:
        remarks = {
            f"converted from {listed(one['converted_from'])}": one["converted_from"],
            f"{one['below_limit']:,} below the detection limit": one["below_limit"],
            f"{one['above_limit']:,} above the upper limit": one["above_limit"],
            f"{one['repeats']} of each site's rows": one["repeats"],
            f"{one['absent']:,} site(s) without a row filled in": one["absent"],
        }
        unit = one["unit"] or ("classes" if one["kind"] == "class" else "")
        said = "; ".join(remark for remark, holds in remarks.items() if holds)
        rows.append([str(one["name"]), unit, f"{one['values']:,}", f"{one['sites']:,}", said])
    return [["Measurement", "Unit", "Values", "Sites", "Remarks"], *rows] if rows else []


def _missing(account: Account) -> list[str]:
    found = {one["name"] for one in account["measurements"]}
    return [
        f"{one['name']!r} is missing at {_names(one['sites'], one['count'])}."
        if one["name"] in found and one["count"]
        else f"{one['name']!r} has no result that is ready to use."
        for one in account["missing"]
    ]


def _odd(account: Account) -> list[list[str]]:
    rows = [
        [odd["site"], str(one["name"]), odd["value"], odd["why"]]
        for one in account["measurements"]
        for odd in one["odd"]
    ]
    return [["Site", "Measurement", "Value", "Why it is odd"], *rows]


def _far(account: Account) -> list[list[str]]:
    rows = [
        [far["site"], f"{far['metres']:,} m", far["nearest"], far["file"], str(far["row"])]
        for far in account["far"]
    ]
    return [["Site", "Distance", "Nearest site", "File", "Row"], *rows]


def _progress(account: Account) -> list[str]:
    fates = ", ".join(f"{count:,} {name}" for name, count in account["statuses"].items())
    said = [f"So far: {fates}." if fates else "Nothing has come back yet."]
    if count := account["to_visit_count"]:
        said.append(
            f"Still to visit: {count:,} of {account['sites_planned']:,} sites: "
            f"{_names(account['to_visit'], count, 40)}."
        )
    if panels := account.get("panels_not_begun"):
        said.append(f"Those include every site of panel {listed([*map(str, panels)], 12)}.")
    due = account["reserves_due"]
    if reserves := [f"{one['reserve']} for {one['site']}" for one in due if one["reserve"]]:
        said.append(f"Reserves to visit: {listed(reserves, 40)}.")
    if spent := [one["site"] for one in due if not one["reserve"]]:
        said.append(f"Not reached, with no reserve left: {listed(spent, 40)}.")
    if strata := account.get("empty_strata"):
        where = f" in stratum {listed(strata)}" if any(strata) else ""
        said.append(
            f"No randomly drawn site{where} was reached, and none is left to try. An estimate "
            "needs one, so draw reserves or add sites."
        )
    return said if count or reserves else [*said, "No site is left to visit."]


def _names(names: Sequence[str], count: int, most: int = _MOST_NAMES) -> str:
    more = count - len(names[:most])
    return ", ".join(names[:most]) + (f" and {more:,} more" if more else "")
