"""Print a plan's margins, and what they come to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from geonmss.text_table import aligned

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "margin": "true error",
    "printed_margin": "printed interval",
    "grts_margin": "GRTS",
    "srs_margin": "simple random",
}


def print_plan(plan: pd.DataFrame) -> None:
    facts = plan.attrs

    def shown(margin: float) -> str:
        value = margin if facts["absolute"] else 100 * margin
        return f"±{_rounded(value)}{'' if facts['absolute'] else '%'}"

    around = "" if facts["absolute"] else f" (±{_rounded(facts['margin'] * abs(facts['value']))})"
    click.echo(
        f"Wanted: {shown(facts['margin'])}{around} of the {facts['statistic']}, at "
        f"{100 * facts['confidence']:g}% confidence\n"
    )
    rows = [["n", *_HEADINGS.values(), "enough"]]
    for row in plan.to_dict("records"):
        rows.append([f"{row['n']:,}", *(shown(row[c]) for c in _HEADINGS), "yes" * row["enough"]])
    needed = facts["needed"]
    rows.append(["needs", *("-" if n is None else f"{n:,}" for n in needed.values()), ""])
    click.echo(aligned(rows, 0))
    if facts["strata"]:
        rows = [["stratum", "units", "sites"] + ["user's accuracy"] * (len(facts["strata"][0]) > 3)]
        for name, units, sites, *margins in (row.values() for row in facts["strata"]):
            rows.append([str(name), f"{units:,}", f"{sites:,}", *(f"±{m:.3f}" for m in margins)])
        click.echo(f"\n{aligned(rows, 1)}")
    if (n := needed["margin"]) is None:
        return
    click.echo(f"\n{n:,} sites keep the true error within the margin.")
    others = {_HEADINGS[column]: needed[column] or 0 for column in ("grts_margin", "srs_margin")}
    if saved := [
        f"{m - n:,} fewer than with {name} sampling" for name, m in others.items() if m > n
    ]:
        click.echo(f"That is {', and '.join(saved)}.")
    if (printed := needed["printed_margin"] or 0) > n:
        click.echo(
            f"For the interval that `geonmss estimate` prints to be as narrow, take {printed:,}."
        )
    click.echo("The GRTS and simple random columns are true errors too.")
    click.echo("Add to n for sites that will prove non-target or inaccessible.")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")
