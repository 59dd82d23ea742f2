"""Estimate many columns of one survey, building only once what depends on the sites alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geonmss.core.estimation.analysis import Analysis, analyse
from geonmss.core.estimation.difference import difference_table
from geonmss.core.estimation.distribution import distribution_table
from geonmss.core.estimation.estimate import estimate_table
from geonmss.core.estimation.ratio import ratio_table
from geonmss.errors import GeonmssError, warn
from geonmss.estimate_options import EstimateOptions


@dataclass(frozen=True)
class ColumnEstimates:
    """A column's `table`, as `estimate` gives it. Its other statistics share its weights."""

    column: Any
    table: pd.DataFrame
    analysis: Analysis
    ratio: pd.DataFrame | None = None

    @property
    def holds_numbers(self) -> bool:
        return "mean" in self.table.index.get_level_values(-1)

    def grouped(self, by: str | None) -> "ColumnEstimates":
        """The same column in the groups of `by`, or as a whole."""
        analysis = replace(self.analysis, options=replace(self.analysis.options, by=by))
        return ColumnEstimates(self.column, estimate_table(analysis), analysis)

    def without_covariates(self) -> "ColumnEstimates":
        return replace(self, analysis=replace(self.analysis, predictors=None, regression=None))

    def distribution(
        self, percentiles: Any = None, at: Any = None, interpolate: bool | None = None
    ) -> pd.DataFrame:
        """The table of `estimate_distribution`."""
        return distribution_table(self.analysis, percentiles, at, interpolate)

    def differences(self) -> pd.DataFrame:
        """The table of `estimate_difference`."""
        return difference_table(self.analysis)


def estimate_columns(
    sites: pd.DataFrame,
    columns: Iterable[Any],
    options: EstimateOptions,
    *,
    per: Any = None,
    skip_refused: bool = False,
) -> list[ColumnEstimates]:
    """Each column's estimates, with its ratio to the column `per` if that is named.

    With `skip_refused`, a column that cannot be estimated is left out with a warning.
    """
    found = []
    built: dict[bytes, Analysis] = {}
    for column in dict.fromkeys(columns):
        try:
            analysis, ratio = analyse(sites, column, options, built=built), None
            if per is not None:
                ratio = ratio_table(analyse(sites, column, options, per=per, built=built), per)
            found.append(ColumnEstimates(column, estimate_table(analysis), analysis, ratio))
        except GeonmssError as error:
            if not skip_refused:
                raise
            warn(f"There is no estimate of {column!r}. {error}")
    return found
