"""`geonmss plan`: how many sites a margin of error needs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.estimate_options import table_option
from geonmss.cli.field_files import output_option
from geonmss.cli.options import (
    flags,
    frame_options,
    progress_hook,
    resolve_seed,
    seed_option,
    with_flags,
)
from geonmss.options.evaluation import PLAN
from geonmss.options.frames import FrameOptions
from geonmss.options.paths import file_and_layer
from geonmss.text_table import aligned

if TYPE_CHECKING:
    import pandas as pd


_file = click.Path(path_type=Path)


@click.command("plan")
@click.argument("source", type=_file)
@click.argument("column", required=False)
@flags(PLAN)
@click.option(
    "--results",
    type=_file,
    metavar="FILE",
    multiple=True,
    help="A file to join to the pilot, or with --more to the survey.",
)
@output_option(
    "--plot", "plot", (".png", ".svg", ".pdf"), "Draw the margins, or the power, against n."
)
@table_option
@seed_option
@frame_options
def command(
    *,
    source: Path,
    column: str | None,
    pilot: Path | None,
    results: tuple[Path, ...],
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    seed: int | None,
    frame_options: FrameOptions,
    **options: Any,
) -> None:
    """Find how many sites it takes to reach a margin, or to detect a change.

    SOURCE is anything that `geonmss sample` takes. Say what the variable is like with a COLUMN
    of it, with COLUMN and --pilot, or with a guess. With --more, it is a survey that has begun.

    \b
    Examples:
      geonmss plan soils.gpkg zinc --margin 10% --plot plan.png
      geonmss plan area.gpkg carbon --pilot pilot.xlsx
      geonmss plan area.gpkg --mean 40 --sd 15
      geonmss plan area.gpkg --share 0.3 --margin 0.05 --absolute
      geonmss plan map.tif value --accuracies 1=0.7,2=0.9 --margin 0.02 --absolute
      geonmss plan area.gpkg --change 2 --sd 6 --power 0.8
      geonmss plan area.gpkg --mean 40 --sd 15 --base camp.gpkg --speed 10 --days 12
      geonmss plan survey.gpkg zinc --more --margin 5% --results lab.csv
    """
    from geonmss.io.replacing import check_outputs

    if results and pilot is None and not options["more"]:
        raise click.UsageError("--results are joined to a survey. Name it with --pilot.")
    inputs = [source, pilot, options["second_visit"], *results, *frame_options.files]
    travel = [*(options["base"] or ()), options["roads"], options["travel_time"]]
    inputs += [file_and_layer(one)[0] for one in travel if one is not None]
    check_outputs([output, plot], inputs=inputs, overwrite=overwrite)
    from geonmss.planning.sample_size import plan_more, plan_source
    from geonmss.results.add import add_results
    from geonmss.survey.survey import open_survey

    if options["more"]:
        survey = add_results(open_survey(source), *results) if results else source
        plan = plan_more(survey, column, options | {"pilot": pilot})
        heading = f"Basis:  {plan.attrs['basis']}"
    else:
        seed, options["progress"] = resolve_seed(seed), progress_hook()
        options["pilot"] = add_results(open_survey(pilot), *results) if pilot and results else pilot
        plan = plan_source(source, frame_options, column, options, seed)
        frame = with_flags(plan.attrs["frame"])
        heading = f"Frame:  {frame}\nBasis:  {plan.attrs['basis']}\nSeed:   {seed}"
    _save(plan, output, plot)
    click.echo(heading)
    (_print_more if "more" in plan else _print_power if "power" in plan else print_plan)(plan)
    if "days" in plan:
        _print_days(plan)
    if written := [str(path) for path in (output, plot) if path is not None]:
        click.echo(f"Wrote {', '.join(written)}.")


def _save(plan: pd.DataFrame, output: Path | None, plot: Path | None) -> None:
    from geonmss.io.replacing import all_or_none, replacing
    from geonmss.io.write import write_layers

    with all_or_none():
        if output is not None:
            write_layers(output, plan=plan)
        if plot is not None:
            from geonmss.plotting.curves import plot_sample_size

            with replacing(plot) as scratch:
                plot_sample_size(plan).savefig(scratch, dpi=150)


_HEADINGS = {
    "margin": "true error",
    "printed_margin": "usual interval",
    "grts_margin": "GRTS",
    "srs_margin": "simple random",
    "unbalanced_margin": "without balance",
    "assured_margin": "assured interval",
}


def _margin(facts: Mapping[Any, Any], margin: float) -> str:
    return f"±{_rounded(margin)}" if facts["absolute"] else f"±{_rounded(100 * margin)}%"


def _level(facts: Mapping[Any, Any]) -> str:
    sides = "" if facts["alternative"] == "two-sided" else ", one-sided"
    return f"at {100 * facts['confidence']:g}% confidence{sides}"


def _print_wanted(facts: Mapping[Any, Any]) -> None:
    unit = f" {facts['unit']}" if facts["unit"] else ""
    amount = f" (±{_rounded(facts['margin'] * abs(facts['value']))}{unit})"
    around = unit if facts["absolute"] else amount
    margin = _margin(facts, facts["margin"])
    click.echo(f"Wanted: {margin}{around} of the {facts['statistic']}, {_level(facts)}\n")


def _print_ending(facts: Mapping[Any, Any], headings: list[str], advice: str) -> None:
    if facts["n"] is None:
        return
    if facts["strata"]:
        rows = [
            [str(name), f"{a:,}", f"{b:,}"] for name, a, b in (r.values() for r in facts["strata"])
        ]
        click.echo(f"\n{aligned([['stratum', *headings], *rows], 1)}")
    click.echo("\n".join(["", advice, *map(with_flags, facts["notes"])]))


def _with_days(rows: list[list[str]], plan: pd.DataFrame) -> list[list[str]]:
    if "days" not in plan:
        return rows
    days = ["days", *plan["days"].astype("string").fillna("-"), ""]
    return [[first, own, *rest] for (first, *rest), own in zip(rows, days, strict=False)]


def _print_days(plan: pd.DataFrame) -> None:
    facts = plan.attrs
    click.echo("\n".join(["", *map(with_flags, facts["notes_on_days"])]))
    if (row := facts.get("affordable")) is None:
        return
    if "power" in row:
        gain = f"a power of {row['power']:.2f}"
    else:
        gain = f"an assured interval of {_margin(facts, row['assured_margin'])}"
    click.echo(f"{row['days']:,} day(s) allow about {row['n']:,} sites, with {gain}.")


def _print_power(plan: pd.DataFrame) -> None:
    facts = plan.attrs
    change = f"{facts['change']:,g} {facts['unit']}".strip()
    click.echo(f"Wanted: a power of {facts['power']:g} for a change of {change}, {_level(facts)}\n")
    rows = [["n", "power", "least change", "enough"]]
    for n, power, enough, least, *_ in plan.itertuples(index=False):
        rows.append([f"{n:,}", f"{power:.2f}", _rounded(least), "yes" if enough else ""])
    click.echo(aligned(_with_days(rows, plan), 0))
    advice = f"Take {facts['n'] or 0:,} sites, and more for any that will be lost or non-target."
    _print_ending(facts, ["units", "sites"], advice)


def _print_more(plan: pd.DataFrame) -> None:
    _print_wanted(facts := plan.attrs)
    rows = [["n", "more", "assured interval", "enough"]]
    for n, more, margin, enough in plan.itertuples(index=False):
        rows.append([f"{n:,}", f"{more:,}", _margin(facts, margin), "yes" if enough else ""])
    click.echo(aligned(rows, 0))
    more = plan["more"].iloc[-1]
    advice = f"Add {more:,} sites, with 'geonmss add'." if more else "The margin is met already."
    _print_ending(facts, ["sites", "more"], advice)


def print_plan(plan: pd.DataFrame) -> None:
    _print_wanted(facts := plan.attrs)
    needed = facts["needed"]
    rows = [["n", *(_HEADINGS[column] for column in needed), "enough"]]
    for row in plan.to_dict("records"):
        margins = [_margin(facts, row[column]) for column in needed]
        rows.append([f"{row['n']:,}", *margins, "yes" if row["enough"] else ""])
    rows.append(["needs", *("-" if n is None else f"{n:,}" for n in needed.values()), ""])
    click.echo(aligned(_with_days(rows, plan), 0))
    if facts["strata"]:
        of_a_map = ["user's accuracy"] if "users_margin" in facts["strata"][0] else []
        rows = [["stratum", "units", "sites", *of_a_map]]
        for name, units, sites, *margins in (row.values() for row in facts["strata"]):
            rows.append([str(name), f"{units:,}", f"{sites:,}", *(f"±{m:.3f}" for m in margins)])
        click.echo(f"\n{aligned(rows, 1)}")
    if facts["n"] is None or (n := needed["margin"]) is None:
        return
    click.echo(f"\nTake {facts['n']:,} sites, and more for any that will be lost or non-target.")
    for note in facts["notes"]:
        click.echo(with_flags(note))
    click.echo(f"\n{n:,} sites keep the true error within the margin, but print a wider one.")
    others = {_HEADINGS[column]: needed[column] or 0 for column in ("grts_margin", "srs_margin")}
    if saved := [
        f"{m - n:,} fewer than with {name} sampling" for name, m in others.items() if m > n
    ]:
        click.echo(f"That is {', and '.join(saved)}.")
    if (unbalanced := needed.get("unbalanced_margin")) is not None:
        gain = f"saves {unbalanced - n:,} visits" if unbalanced > n else "saves no visits here"
        click.echo(f"Balancing on the covariates {gain}.")
    click.echo("The GRTS and simple random columns are true errors too.")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")
