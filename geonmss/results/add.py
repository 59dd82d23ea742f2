"""Add what came back from the field to a survey, and check it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, count
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, Unpack, cast

import numpy as np
import pandas as pd

from geonmss.errors import GeonmssError, listed, option, silenced, warn
from geonmss.field.due import written_columns
from geonmss.field.route import is_scheduled
from geonmss.io.formats import FilePath
from geonmss.io.write import write_layers
from geonmss.layers import schema
from geonmss.layers.composites import has_composites
from geonmss.layers.schema import SITE_ID, STATUS
from geonmss.options.declare import pick, takes
from geonmss.options.estimates import EstimateOptions
from geonmss.options.paths import file_and_layer
from geonmss.options.results import ADD_RESULTS, READ_RESULTS, ReadOptions
from geonmss.options.results_keywords import AddResultsKeywords, ReadResultsKeywords
from geonmss.results import systems as role
from geonmss.results.account import left_out_rows
from geonmss.results.composites import by_site, with_composite_names
from geonmss.results.files import Table, open_tables
from geonmss.results.guards import question_columns
from geonmss.results.join import Joined, join_results, measured_headers, observe_source, published
from geonmss.results.rows import Source, choose_records, read_rows, status_cells
from geonmss.results.sheets import join_sheet
from geonmss.results.site_names import AnyNames, SiteNames
from geonmss.survey.record import Input
from geonmss.survey.survey import Survey, without_account
from geonmss.weighting import statuses as words
from geonmss.weighting.sheet import require_table

Sites = TypeVar("Sites", bound=Survey | pd.DataFrame)


@takes(READ_RESULTS)
def read_results(
    table: FilePath | pd.DataFrame,
    *,
    layer: str | None = None,
    **options: Unpack[ReadResultsKeywords],
) -> pd.DataFrame:
    """Read one returned file as observations: a row for each site, variable and source row.

    `add_results` reads files itself, with this same reader. Call this first when one file needs
    its own column names, or to look at, filter or correct its values before they are joined.
    Name a column only if it is not found: the usual headers are known, and so are the exports of
    the Water Quality Portal, ODK Central, KoboToolbox, Survey123, QField, Mergin Maps and Collect
    Earth Online.

    Parameters
    ----------
    table : str, Path or DataFrame
        A CSV file, a workbook, a ZIP archive of them, a layer or a table.
    layer : str, optional
        One sheet or layer. By default, every one that lists sites is read.

    Returns
    -------
    DataFrame
        `site_id` as it was written, `variable`, and either a number in `value` or a class in
        `text`. A non-detect has ``<`` in `censored` and its `limit`, and no `value`. Then come
        `unit`, `file` and `row`. `left_out` gives the reason why a row will not count, such as a
        rejection on review. The file's status, dates and other bookkeeping follow.

    See Also
    --------
    add_results : Join observations or files to the sites.

    Examples
    --------
    >>> import geonmss as gn
    >>> lab = pd.DataFrame({"site": ["S01", "S02"], "lead (ug/L)": ["3.1", "<0.5"]})
    >>> gn.read_results(lab)[["site_id", "value", "censored", "limit", "unit"]]
      site_id  value censored  limit  unit
    0     S01    3.1             NaN  ug/L
    1     S02    NaN        <    0.5  ug/L
    """
    reading, names = pick(ReadOptions, options), AnyNames()
    sources = read_rows(_open([table], names, reading, layer), names, reading, ())
    choose_records(sources, reading)
    return pd.concat([_listed(one) for one in sources], ignore_index=True)


def _listed(one: Source) -> pd.DataFrame:
    """A table's observations, with its statuses and its notes beside them."""
    # Words stay as they were typed, for `statuses` to explain. Only spsurvey's codes cannot.
    is_code = (one.status > words.UNSTATED) & (one.roles.system is role.SPSURVEY)
    status = np.where(is_code, np.array(words.STATUS_NAMES)[one.status], status_cells(one))
    one.status = np.abs(one.status)
    question_columns(one, np.full(len(one.site) + 1, one.status.any()), ())
    if one.refusals:
        raise GeonmssError(" ".join(one.refusals))
    seen = observe_source(one, pd.DataFrame(), (), ())
    # Beside a value, a blank says that one was sought, so that `absent` does not fill it in.
    at = np.setdiff1d(range(len(one.site)), seen["at"])
    silent = {SITE_ID: one.typed[at], "file": one.label, "row": one.table.rows[at], "at": at}
    silent |= {"left_out": one.reason[at], "site": one.site[at], "subplot": 0}
    seen = pd.concat([seen, pd.DataFrame(silent)]) if len(at) else seen
    seen = seen.fillna(
        {name: "" for name, kind in schema.OBSERVATION_TYPES.items() if kind == "str"}
    )
    seen = seen.sort_values("row", kind="stable")
    at, table = seen["at"].to_numpy(), published(seen)
    if one.status.any():
        table[STATUS] = status[at]
    kept = (role.NOTE, role.DATE, role.VISIT, role.LONGITUDE, role.LATITUDE)
    for header in one.roles.columns(*kept, *[role.PLAIN] * one.roles.is_long):
        table[f"{header}_field" if header in table else header] = one.text(header)[at]
    return table


@takes(ADD_RESULTS)
def add_results(
    sites: Sites, *tables: FilePath | pd.DataFrame, **options: Unpack[AddResultsKeywords]
) -> Sites:
    """Join the crews' and laboratories' files to the sites, and account for every row.

    A table may be wide, with a column for each measurement, or long, with a row for each site and
    analyte. Headers and names are matched as people type them: `Site ID`, `s1`, `S-01`, `S01 R1`.
    Rejected records, blanks and the rows that `keep` does not ask for are left out first. Then
    units are converted, non-detects get their numbers, and each site's repeats become one value.

    A doubt about the sites or their statuses is refused. A doubt about one variable leaves only
    that one out, with a warning, and is the refusal of its estimate. Plain sites are refused if
    that leaves no measurement at all.

    Parameters
    ----------
    sites : Survey or GeoDataFrame
        The survey, or its sites. Their probabilities, strata and positions stand, whatever the
        files say. With no tables, it may be a sheet that has several rows for a site.
    *tables : str, Path or DataFrame
        CSV files, workbooks, ZIP archives, layers, tables, or observations from `read_results`.
        ``"crew.xlsx:plots"`` reads one sheet or layer.

    Returns
    -------
    Survey or GeoDataFrame
        The kind of thing that was given. Its sites have `status` and a column for each
        measurement. Where one has the name of a column of the frame, such as `zinc`, the frame's
        values move to `zinc_orig`. A survey also has the `observations` and the `account` of all
        its results so far. A table that it has already is read afresh, and not counted twice.

        Plain sites have the account in ``attrs["account"]``. `rows_read` is `rows_used` plus
        `rows_left_out`. `files`, `left_out`, `columns` and `measurements` are lists of dicts that
        `pandas.DataFrame` takes, and so are `missing`, `far` and `reserves_due`. `to_visit` names
        sites, and `problems` and `notes` are sentences. A list stops at 200 names.

    See Also
    --------
    read_results : One file's observations, before they are joined.
    estimate : Totals, means and shares from the joined sites.

    Examples
    --------
    >>> import geonmss as gn
    >>> survey = gn.make_survey("sample_layers/meuse.gpkg", 3, effort=0, rng=1)
    >>> lab = pd.DataFrame({"Site": ["s2", "S-01", "S03", "S03"], "ph": [6.1, 5.4, 7.0, 8.0]})
    >>> gn.add_results(survey, lab, repeats="mean").sites["ph"].tolist()
    [5.4, 6.1, 7.5]
    """
    given = [item for t in tables for item in (t if isinstance(t, list | tuple) else [t])]
    reading = pick(ReadOptions, {**options, "results": given})
    if isinstance(sites, Survey):
        survey, joined = with_results(sites, reading)
        _answer(joined)
        return cast(Sites, survey)
    require_table(sites)
    plain, earlier = without_account(sites)
    joined = _join(
        Survey(plain, None, {}, account=earlier), _told_apart(_tables(plain, reading)), reading
    )
    found = joined.account["measurements"]
    doubts = [text for name, text in joined.account["doubts"].items() if name not in joined.sites]
    is_numeric = not set(doubts).isdisjoint(joined.cautions)
    if not any(
        one["kind"] == "number" or not is_numeric for one in found if one["name"] not in plain
    ):
        joined.refusals.extend(doubts[:5])
    _answer(joined)
    joined.sites.attrs["account"] = joined.account
    return cast(Sites, joined.sites)


def _answer(joined: Joined, needed: Collection[Any] | None = None) -> None:
    """Refuse what touches every variable, and warn of the rest."""
    if joined.refusals:
        raise GeonmssError(" ".join(joined.refusals))
    # An estimate gives a variable's doubt as its refusal, and has no use for the others'.
    others = [] if needed is None else joined.account["problems"]
    for caution in (text for text in joined.cautions if text not in others):
        warn(caution)


def with_results(survey: Survey, reading: ReadOptions) -> tuple[Survey, Joined]:
    """The survey with further results, and what became of each of their rows."""
    tables = _tables(survey.sites, reading)
    survey = _without_tables(_beside_schedule(survey), {table.checksum for table in tables})
    tables = _told_apart(tables, [file["file"] for file in (survey.account or {}).get("files", [])])
    joined = _join(survey, tables, reading)
    checksums = {table.label: table.checksum for table in tables}
    for file in joined.account["files"]:
        file.setdefault("sha256", checksums.get(file["file"]))
    paths = [one for one in reading.tables if isinstance(one, str | PathLike)]
    return replace(
        survey,
        sites=joined.sites,
        observations=published(joined.observations),
        account=joined.account,
        _inputs=[*survey._inputs, *(Input("results", *file_and_layer(one)) for one in paths)],
    ), joined


def _beside_schedule(survey: Survey) -> Survey:
    """Results called crew or day make way for a schedule that was made after they came back."""
    account, seen = survey.account, survey.observations
    if account is None or seen is None or not is_scheduled(survey.sites):
        return survey
    names = {
        n: f"{n.lower()}_field"
        for n in seen["variable"].unique()
        if n.lower() in schema.SCHEDULE_COLUMNS
    }
    found = [one | {"name": names.get(one["name"], one["name"])} for one in account["measurements"]]
    doubts = {name: text for name, text in account.get("doubts", {}).items() if name not in names}
    unchanged = list(dict.fromkeys([*account["unchanged"], *schema.SCHEDULE_COLUMNS]))
    return replace(
        survey,
        observations=seen.assign(variable=seen["variable"].replace(names)),
        account=account | {"measurements": found, "doubts": doubts, "unchanged": unchanged},
    )


def _without_tables(survey: Survey, checksums: Collection[str]) -> Survey:
    """The survey without what these tables gave it before, so that no row is counted twice."""
    account, seen = survey.account, survey.observations
    if account is None or seen is None:
        return survey
    if not (labels := [one["file"] for one in account["files"] if one.get("sha256") in checksums]):
        return survey
    is_again = seen["file"].isin(labels)
    for name, rows in seen[(seen["left_out"] == "") & (seen["list"] != "")].groupby("variable"):
        again = rows["file"].isin(labels)
        if shared := sorted(set(rows[SITE_ID][again]) & set(rows[SITE_ID][~again])):
            raise GeonmssError(
                f"The survey has {listed(labels)} already, and its {name!r} at {listed(shared)} "
                "also rests on other files. Give all of those files together, or leave this out."
            )
    gone = set(seen["variable"][is_again]) - set(seen["variable"][~is_again])
    kept = {
        key: [one for one in account[key] if one["file"] not in labels]
        for key in ("files", "columns", "far")
    }
    kept["measurements"] = [one for one in account["measurements"] if one["name"] not in gone]
    doubts = {name: text for name, text in account.get("doubts", {}).items() if name not in gone}
    sites = survey.sites.drop(columns=list(gone), errors="ignore")
    return replace(
        survey,
        sites=sites,
        observations=seen[~is_again],
        account=account | kept | {"doubts": doubts},
    )


def _told_apart(tables: list[Table], taken: Collection[str] = ()) -> list[Table]:
    """The account tells files apart by their labels."""
    told: dict[str, Table] = {}
    for table in tables:
        labels = chain([table.label], (f"{table.label} ({number})" for number in count(2)))
        label = next(one for one in labels if one not in taken and one not in told)
        told[label] = table if label == table.label else replace(table, label=label)
    return list(told.values())


def _tables(sites: pd.DataFrame, reading: ReadOptions) -> list[Table]:
    if not reading.tables:
        return []
    if not has_composites(sites) or SITE_ID not in sites.columns:
        return _open(reading.tables, SiteNames(sites, reading.site), reading)
    tables = _open(reading.tables, with_composite_names(sites), reading)
    return [by_site(table, sites, reading.site) for table in tables]


def _join(survey: Survey, tables: list[Table], reading: ReadOptions) -> Joined:
    sites, frame = survey.sites, getattr(survey.design, "columns", ())
    if not tables and survey.observations is None:
        return join_sheet(sites, reading, besides={STATUS} & set(frame))
    names = SiteNames(sites, reading.site)
    sources = read_rows(tables, names, reading, measured_headers(tables, sites, reading))
    return join_results(
        sites, names.names, sources, reading, survey.account, survey.observations, frame
    )


def _open(
    given: Sequence[Any], names: SiteNames, options: ReadOptions, layer: str | None = None
) -> list[Table]:
    sources: list[tuple[Any, str | None, str]] = []
    for number, table in enumerate(given, start=1):
        if isinstance(table, pd.DataFrame):
            sources.append((table, None, f"table {number}"))
        elif isinstance(table, str | PathLike):
            path, inner = file_and_layer(table)
            inner = inner if layer is None else layer
            sources.append((path, inner, path.name if inner is None else f"{path.name}:{inner}"))
        else:
            raise GeonmssError(f"Results must be files or tables, not a {type(table).__name__}.")
    # Crews' copies of one sheet differ only by their folder.
    uses = Counter(label for _, _, label in sources)
    return [
        table
        for (source, inner, label), typed in zip(sources, given, strict=True)
        for table in open_tables(
            source, inner, label if uses[label] == 1 else str(typed), names, options
        )
    ]


def joined_for_estimates(
    survey: Survey, reading: ReadOptions, options: EstimateOptions, needed: Collection[Any]
) -> tuple[Survey, EstimateOptions]:
    """The survey with any results that `reading` names, and the options that then remain.

    A doubt about one variable waits for its estimate.
    """
    if not reading.asks_for_join:
        if unused := [name for name in ("site", "absent") if getattr(reading, name) is not None]:
            raise GeonmssError(
                f"{option(unused[0])} is for the files of {option('results')}. Give the saved "
                "survey, and the filled-in sheet as its results."
            )
        return survey, options
    survey, joined = with_results(survey, reading)
    _answer(joined, needed)
    # The join puts the statuses into the standard words.
    return survey, replace(options, status=None, statuses=None)


_KEPT = (
    schema.ROLE,
    schema.REPLACES,
    schema.STRATUM,
    *schema.ORDER_COLUMNS,
    schema.LON,
    schema.LAT,
)
_COLUMNS = {
    "files": "file layout rows_read rows_used rows_left_out",
    "left_out": "file row site reason",
    "columns": "file column role of",
    "measurements": "name kind unit converted_from values sites below_limit above_limit repeats "
    "absent",
    "missing": "name count sites",
    "odd_values": "site measurement value why",
    "far": "site metres nearest file row",
    "notes": "kind note",
}


def check_results(survey: Survey, reading: ReadOptions) -> Joined:
    """The join, which goes on past every doubt and keeps its cautions."""
    with silenced():
        sites = survey.sites
        if reading.tables or survey.observations is not None:
            return with_results(survey, reading)[1]
        column = words.status_column(sites, reading.status)
        status = words.meanings(sites, column, reading.statuses)
        frame = list(getattr(survey.design, "columns", ()))
        written = written_columns(sites, status, [column, *frame])
        return join_sheet(sites, reading, written if column else (), besides=frame)


def save_check(path: Path, joined: Joined) -> None:
    """Write the layer `to_visit`, and each part of the account as a table.

    Empty tables are written too, so that none stays from an earlier evening.
    """
    sites, account = joined.sites, joined.account
    shapes = [name for name in sites.columns if sites[name].dtype.name == "geometry"][:1]
    kept = [*schema.SCHEDULE_COLUMNS * is_scheduled(sites), *_KEPT]
    to_visit = sites[[*(name for name in kept if name in sites.columns), *shapes]].copy()
    to_visit.insert(0, schema.SITE_ID, joined.site_names)
    to_visit.insert(1, "why", joined.to_visit.to_numpy())

    measurements = account["measurements"]
    parts = account | {
        "left_out": left_out_rows(joined.observations),
        "measurements": [
            one | {"converted_from": ", ".join(one["converted_from"])} for one in measurements
        ],
        "missing": [one | {"sites": ", ".join(one["sites"])} for one in account["missing"]],
        "odd_values": [
            odd | {"measurement": one["name"]} for one in measurements for odd in one["odd"]
        ],
        "notes": [("problem", text) for text in account["problems"]]
        + [("note", text) for text in account["notes"]],
    }
    tables = {
        name: pd.DataFrame(parts[name], columns=text.split()) for name, text in _COLUMNS.items()
    }
    write_layers(path, to_visit=to_visit[joined.to_visit.notna().to_numpy()], **tables)
