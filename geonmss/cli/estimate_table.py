"""Print tables of estimates, with the estimator's name and what must be said of them."""

from __future__ import annotations

from math import isnan
from typing import TYPE_CHECKING

import click

from geonmss.cli.field_files import output_option
from geonmss.cli.options import combined, overwrite_option
from geonmss.text_table import aligned, rounded

if TYPE_CHECKING:
    from geonmss.workflows.analysis.estimates import Tables

table_option = combined(
    output_option(
        "-o/--output", "output", (".csv", ".xlsx", ".gpkg"), "Also save the table, unrounded."
    ),
    overwrite_option,
)


def print_tables(tables: Tables, confidence: float, by: str | None = None) -> None:
    """Print each column's estimates in one table, then the kind of interval and the notes."""
    from geonmss.workflows.analysis.estimates import NUMBERS, remarks, stacked

    table = stacked(tables, by)
    labels = table.drop(columns=NUMBERS)
    rows = [[by if name == "group" and by else name for name in table.columns]]
    for words, numbers in zip(labels.to_numpy(), table[NUMBERS].to_numpy(), strict=True):
        rows.append([*map(_label, words), *rounded(numbers.tolist())])
    click.echo(f"\n{aligned(rows, labels.shape[1])}\n")
    click.echo("\n".join(remarks(tables, confidence)))


def _label(word: object) -> str:
    return ("" if isnan(word) else f"{word:.10g}") if isinstance(word, float) else str(word)
