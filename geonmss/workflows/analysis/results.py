"""Join what came back from the field to a survey's sites."""

from collections import Counter
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd

from geonmss.core.field.results import join_results
from geonmss.core.field.site_names import SiteNames
from geonmss.core.reader.options import BelowLimit, SheetOptions, Statuses
from geonmss.core.reader.reading import ReadOptions
from geonmss.errors import GeonmssError
from geonmss.io.formats import FilePath
from geonmss.io.tables.returned import read_returned

Sites = TypeVar("Sites", bound=pd.DataFrame)


def add_results(
    sites: Sites,
    *tables: FilePath | pd.DataFrame,
    status: str | None = None,
    statuses: Statuses | None = None,
    below_limit: BelowLimit | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """Join the crews' and laboratories' files to the sites, by name.

    A file needs only a column of site names and its values. It may have title rows and several
    sheets, and be a copy of the whole field sheet that is filled in for some sites. Headers and
    names are matched as people type them: `Site ID`, `s1`, `S-01`, `S01 R1`. Two different
    results for one site are refused. Unknown names and silent sites get a warning.

    Parameters
    ----------
    sites : GeoDataFrame
        The survey's sites. Their probabilities, strata and positions stand, whatever the files say.
    *tables : str, Path or DataFrame
        CSV files, Excel workbooks, layers or tables.
    status : str, optional
        The tables' column of field statuses, if it is not `status` or `EvalStatus`.
    statuses : dict, optional
        What your own words mean, such as ``{"dry": "non-target"}``. The meanings are `sampled`,
        `non-target`, `inaccessible` and `unvisited`.
    below_limit : {"zero", "half", "limit"}, float or dict, optional
        What a non-detect such as ``<0.5`` or ``ND`` counts as: 0, half its limit, its limit, or
        this number. A dict gives each column its own rule. Without a rule they stay as text.
    encoding : str, optional
        The encoding of a CSV file that is not in Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The files' decimal mark. Needed only if their numbers leave that open.

    Returns
    -------
    GeoDataFrame
        Every site, in the same order, with `status` and the returned columns. Where one has the
        name of a column of the frame, such as `zinc`, the frame's values move to `zinc_orig`.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 3, method="nms", rng=1)
    >>> lab = pd.DataFrame({"Site": ["s2", "S-01", "S03"], "ph": [6.1, 5.4, 7.0]})
    >>> gn.add_results(sites, lab)["ph"].tolist()
    [5.4, 6.1, 7.0]
    """
    names = SiteNames(sites)
    given = [item for t in tables for item in (t if isinstance(t, list | tuple) else [t])]
    returned = [
        page
        for table, label in zip(given, _labels(given), strict=True)
        for page in read_returned(table, label, names, encoding, decimal)
    ]
    options = SheetOptions(status=status, statuses=statuses, below_limit=below_limit)
    return join_results(sites, names, returned, options)


def join_files(sites: Sites, reading: ReadOptions, needed: Collection[str] | None = None) -> Sites:
    """As `add_results`. With `needed`, only a fault in one of those columns stops the job."""
    return add_results(
        sites,
        *reading.results or (),
        status=reading.status,
        statuses=reading.statuses,
        encoding=reading.encoding,
        decimal=reading.decimal,
    )


def _labels(tables: list[FilePath | pd.DataFrame]) -> list[str]:
    """What messages call each table. Crews' copies of one sheet differ only by their folder."""
    labels = []
    for number, table in enumerate(tables, start=1):
        if not isinstance(table, str | PathLike | pd.DataFrame):
            raise GeonmssError(f"Results must be files or tables, not a {type(table).__name__}.")
        labels.append(f"table {number}" if isinstance(table, pd.DataFrame) else Path(table).name)
    count = Counter(labels)
    return [
        label if count[label] == 1 else str(table)
        for label, table in zip(labels, tables, strict=True)
    ]
