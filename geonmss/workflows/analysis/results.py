"""Read what came back from the field, and join it to a survey's sites."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any, TypeVar, cast

import pandas as pd

from geonmss.core.field.account import refuse_unread
from geonmss.core.field.raw_sheet import join_visits, lists_visits
from geonmss.core.field.results import Joined, join_results
from geonmss.core.reader.listing import observation_table
from geonmss.core.reader.reading import Absent, LimitRule, ReadOptions, Repeats
from geonmss.core.reader.rows import read_rows
from geonmss.core.reader.site_names import AnyNames, SiteNames
from geonmss.core.reader.table import Table
from geonmss.errors import GeonmssError
from geonmss.estimate_options import Missing, Statuses
from geonmss.io.formats import FilePath
from geonmss.io.tables.returned import open_tables
from geonmss.workflows.frames.options import file_and_layer

Sites = TypeVar("Sites", bound=pd.DataFrame)


def read_results(
    table: FilePath | pd.DataFrame,
    *,
    layer: str | None = None,
    site: str | None = None,
    status: str | None = None,
    analyte: str | None = None,
    value: str | None = None,
    unit: str | None = None,
    qualifier: str | None = None,
    limit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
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
    site : str, optional
        The column of site names.
    status : str, optional
        The column of field statuses.
    analyte : str, optional
        In a long table, the column that says what each row measures.
    value : str, optional
        In a long table, the column of values. In a wide one, the column that `unit`, `qualifier`
        and `limit` describe.
    unit : str, optional
        The column of units.
    qualifier : str, optional
        The column of qualifiers, such as ``<``, ``U`` or ``Not Detected``.
    limit : str, optional
        The column of detection limits.
    encoding : str, optional
        The encoding of a CSV file that is not in Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The file's decimal mark. Needed only if its numbers leave that open.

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
    roles = {
        "analyte": analyte,
        "value": value,
        "unit": unit,
        "qualifier": qualifier,
        "limit": limit,
    }
    options = ReadOptions(site=site, status=status, encoding=encoding, decimal=decimal, **roles)  # type: ignore[arg-type]
    names = AnyNames()
    tables, unread = read_rows(_open([table], names, options, layer), names, options)
    refuse_unread(tables, unread, names)
    if status is not None and not any(one.roles.column("status") for one in tables):
        raise GeonmssError(f"No table has a column {status!r} to use as status.")
    return observation_table(tables)


def add_results(
    sites: Sites,
    *tables: FilePath | pd.DataFrame,
    site: str | None = None,
    status: str | None = None,
    statuses: Statuses | None = None,
    analyte: str | None = None,
    value: str | None = None,
    unit: str | None = None,
    qualifier: str | None = None,
    limit: str | None = None,
    keep: Mapping[str, Any] | None = None,
    repeats: Repeats | None = None,
    absent: Absent | None = None,
    below_limit: LimitRule | None = None,
    above_limit: LimitRule | None = None,
    missing: Missing | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """Join the crews' and laboratories' files to the sites, and account for every row.

    A table may be wide, with a column for each measurement, or long, with a row for each site and
    analyte. Headers and names are matched as people type them: `Site ID`, `s1`, `S-01`, `S01 R1`.
    Rejected records, blanks and the rows that `keep` does not ask for are left out first. Then
    units are converted, non-detects get their numbers, and each site's repeats become one value.

    Parameters
    ----------
    sites : GeoDataFrame
        The survey's sites. Their probabilities, strata and positions stand, whatever the files
        say. With no tables, it may be a sheet that has several rows for a site.
    *tables : str, Path or DataFrame
        CSV files, workbooks, ZIP archives, layers, tables, or observations from `read_results`.
        ``"crew.xlsx:plots"`` reads one sheet or layer.
    site : str, optional
        The tables' column of site names, if it is not found. If the sites have a column of that
        name, such as your own lake numbers, the tables may use its values.
    status : str, optional
        The tables' column of field statuses, if it is not found.
    statuses : dict, optional
        What your own words mean, such as ``{"dry": "non-target"}``. The meanings are `sampled`,
        `non-target`, `inaccessible`, `target-inaccessible` and `unvisited`.
    analyte : str, optional
        In a long table, the column that says what each row measures.
    value : str, optional
        In a long table, the column of values.
    unit : str, optional
        The column of units.
    qualifier : str, optional
        The column of qualifiers, such as ``<``, ``U`` or ``Not Detected``.
    limit : str, optional
        The column of detection limits.
    keep : dict, optional
        Use only the rows with these values, such as ``{"visit": 1}`` or ``{"depth": [0, 0.5]}``,
        in each table that has the column. A year or a month matches the dates in it.
    repeats : str or dict, optional
        How a site's several values become one: "mean", "median", "sum", "min", "max", "first",
        "last", "mode" or "count". A dict gives each column its own rule, and ``"*"`` the rest. By
        default equal values count once, and different ones are refused.
    absent : float, str or dict, optional
        The value of a sampled site that has no row, such as 0 for a plot without trees.
    below_limit : {"zero", "half", "limit"}, float or dict, optional
        What a non-detect such as ``<0.5`` or ``ND`` counts as: 0, half its limit, its limit, or
        this number. A dict gives each column its own rule. Without a rule they stay as text.
    above_limit : "limit", float or dict, optional
        What a value such as ``>2419.6`` counts as.
    missing : float, str or list, optional
        Codes such as -999 that stand for a lost value.
    encoding : str, optional
        The encoding of a CSV file that is not in Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The files' decimal mark. Needed only if their numbers leave that open.

    Returns
    -------
    GeoDataFrame
        Every site, in the same order, with `status` and a column for each measurement. Where one
        has the name of a column of the frame, such as `zinc`, the frame's values move to
        `zinc_orig`. Units and replaced non-detects are kept in `meas_units` and `meas_limit`.

        ``attrs["account"]`` is a dict of plain values. `rows_read` is `rows_used` plus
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
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 3, method="nms", rng=1)
    >>> lab = pd.DataFrame({"Site": ["s2", "S-01", "S03", "S03"], "ph": [6.1, 5.4, 7.0, 8.0]})
    >>> gn.add_results(sites, lab, repeats="mean")["ph"].tolist()
    [5.4, 6.1, 7.5]
    """
    given = {name: item for name, item in locals().items() if name not in ("sites", "tables")}
    listed = [item for t in tables for item in (t if isinstance(t, list | tuple) else [t])]
    return join_files(sites, ReadOptions(results=listed, **given))


def join_files(sites: Sites, reading: ReadOptions, needed: Collection[str] | None = None) -> Sites:
    """As `add_results`. With `needed`, only a fault in one of those columns stops the job."""
    return cast(Sites, join_with_rows(sites, reading, needed).sites)


def join_with_rows(
    sites: pd.DataFrame, reading: ReadOptions, needed: Collection[str] | None = None
) -> Joined:
    """The join, with what became of each row of each table."""
    is_sheet = not reading.results and isinstance(sites, pd.DataFrame)
    if is_sheet and (reading.regroups_rows or lists_visits(sites)):
        return join_visits(sites, reading, needed)
    names = SiteNames(sites, reading.site)
    return join_results(sites, names, _open(reading.results or (), names, reading), reading, needed)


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
    count = Counter(label for _, _, label in sources)
    return [
        table
        for (source, inner, label), typed in zip(sources, given, strict=True)
        for table in open_tables(
            source, inner, label if count[label] == 1 else str(typed), names, options
        )
    ]
