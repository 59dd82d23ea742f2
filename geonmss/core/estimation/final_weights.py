"""The weights and strata that the estimates use, for other software to repeat them with."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.core.estimation.analysis import Analysis, analyse
from geonmss.core.estimation.plots import plot_areas
from geonmss.core.field.naming import returned_name
from geonmss.core.layers import schema
from geonmss.core.layers.cells import texts
from geonmss.core.reader import tidy
from geonmss.core.reader.status import NON_TARGET, SAMPLED, STATUS_NAMES, status_column
from geonmss.estimate_options import (
    BelowLimit,
    Columns,
    EstimateOptions,
    Missing,
    Panels,
    Statuses,
    ValuesPer,
    documents_options,
)

# The final weight has these in it, so an estimate that found them beside it would apply them twice.
_SPENT = (
    *(schema.INCL_PROB, schema.UNIT_SIZE, schema.LEGACY_WEIGHT, schema.N_SITES, schema.N_RANDOM),
    *(schema.ROLE, schema.REPLACES, schema.RESERVE, schema.PSU_N, tidy.SITE_USE),
)


@documents_options
def final_weights(
    sites: pd.DataFrame,
    column: str | None = None,
    *,
    design: gpd.GeoDataFrame | None = None,
    values_per: ValuesPer | None = None,
    adjust_by: Columns | None = None,
    status: str | None = None,
    statuses: Statuses | None = None,
    weight: str | None = None,
    strata: Columns | None = None,
    psu: str | None = None,
    missing: Missing | None = None,
    below_limit: BelowLimit | None = None,
    panels: Panels | None = None,
) -> pd.DataFrame:
    """The sites that count, with the weights and strata that the estimates use.

    The weights allow for reserves, stopping early, panels, nonresponse and pooling, so the sum of
    `weight` times a measurement is `estimate`'s total. Covariates adjust that total afterwards, and
    are not in the weights.

    Parameters
    ----------
    sites : DataFrame or GeoDataFrame
        The sites with their results, or their filled-in field sheet, with every row kept.
    column : str, optional
        A measurement. Name it if some sampled sites lack it, or to have the weights in the unit
        that it is per. It is returned with numbers in place of its non-detects.

    Returns
    -------
    DataFrame or GeoDataFrame
        The sampled and the non-target sites, with `weight`, `stratum` and `status`. Keep the
        non-target ones in the design, and treat the sampled ones as a subpopulation. Certain sites
        and pooled sites have strata of their own. The columns that went into the weight, such as
        `incl_prob` and `unit_size`, are left out. ``attrs["notes"]`` says what was assumed.

    See Also
    --------
    estimate : The estimates from these weights.

    References
    ----------
    Valliant, R., Dever, J. A. and Kreuter, F. (2013). Practical Tools for Designing and Weighting
    Survey Samples, chapter 13. Springer.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> sites = gn.select_sites(frame, 31, method="nms", rng=1)
    >>> gn.final_weights(sites)["weight"].round(6).unique().tolist()
    [5.0]
    """
    return weights_table(analyse(sites, column, EstimateOptions.among(locals())), sites)


def weights_table(analysis: Analysis, sites: pd.DataFrame) -> pd.DataFrame:
    """The table of `final_weights`, with the columns of the `sites` that were analysed."""
    work, column, measured = analysis.work, analysis.column, analysis.sample.measured
    own = [name for name in sites.columns if name not in _SPENT]
    table = work.sheet[own].copy()
    weight, notes = analysis.sample.weight, list(work.notes)
    if column is not None:
        scale = analysis.scale(column, is_class=analysis.measurements(column)[1] is not None)
        weight = (
            weight / plot_areas(work.sheet, measured) if scale.per_plot else weight * scale.factor
        )
        table[_output_name(sites, column)] = work.sheet[column].where(measured)
    elif (scale := analysis.scale(None, is_class=True)).per is not None:
        weight = weight * scale.factor
    found = status_column(work.sheet, analysis.options.status)
    kept = [schema.STATUS] if found != schema.STATUS else []
    if not tidy.is_drawn_here(work.sheet) or column == schema.WEIGHT:
        kept.append(schema.WEIGHT)
    table = table.rename(columns={name: f"{name}_orig" for name in kept})
    table[schema.WEIGHT] = weight
    table[schema.STRATUM] = _strata(analysis)
    table[schema.STATUS] = np.where(measured, STATUS_NAMES[SAMPLED], STATUS_NAMES[NON_TARGET])
    table.attrs = {"notes": notes, "summary": work.summary(), "values_per": scale.per}
    return table


def weights_of_columns(analyses: list[Analysis], sites: pd.DataFrame) -> pd.DataFrame:
    """One table. `weight` is the first column's, and any other with its own has `weight_NAME`."""
    tables = [weights_table(analysis, sites) for analysis in analyses]
    whole = pd.concat(tables)
    whole = whole[~whole.index.duplicated()]
    first = tables[0][schema.WEIGHT].reindex(whole.index, fill_value=0)
    whole[schema.WEIGHT] = first
    for analysis, table in zip(analyses, tables, strict=True):
        weight = table[schema.WEIGHT].reindex(whole.index, fill_value=0)
        if not np.allclose(weight, first, rtol=1e-12, atol=0):
            whole[f"{schema.WEIGHT}_{analysis.column}"] = weight
        if (name := _output_name(sites, analysis.column)) != schema.WEIGHT:
            whole[name] = table[name]
    return whole


def _output_name(sites: pd.DataFrame, column: str) -> str:
    """A GeoPackage cannot hold a measurement called Weight beside our weight."""
    return returned_name(sites, column) if str(column).lower() == schema.WEIGHT else column


def _strata(analysis: Analysis) -> np.ndarray:
    """Each site's stratum for the variance. Certain sites add none, so they stand apart."""
    work, certain = analysis.work, analysis.sample.certain
    names = np.full(len(certain), "all", dtype=object)
    if schema.STRATUM in work.sheet.columns:
        names = work.sheet[schema.STRATUM].to_numpy()
    if not (certain | work.pooled).any():
        return names
    kind = np.select([certain, work.pooled], [" (certain)", " (pooled)"], "")
    return (texts(pd.Series(names)) + kind).to_numpy()
