"""`geonmss plan`: how many sites a margin of error needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.estimate_table import table_option
from geonmss.cli.field_files import output_option
from geonmss.cli.inputs import frame_options
from geonmss.cli.options import combined, progress_hook, resolve_seed, seed_option
from geonmss.cli.plan_table import print_plan
from geonmss.cli.selection import balance_option, named_numbers, selection_options
from geonmss.flag_values import fraction
from geonmss.workflows.frames.options import FrameOptions

if TYPE_CHECKING:
    import pandas as pd

    from geonmss.core.design.selection import Selection


class _Number(click.ParamType):
    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return fraction(str(value))
        except ValueError:
            self.fail(f"{value!r} is not a number, such as 0.1 or 10%.", param, ctx)


def _implied(command: Callable[..., None]) -> Callable[..., None]:
    """Fill in what a plan knows, before the design's flags are checked against each other."""

    @wraps(command)
    def filled(**flags: Any) -> None:
        if flags["allocation"] == "optimal" and flags["std_dev"] is None:
            flags["std_dev"] = {}
        if flags["accuracies"] is not None and flags["strata"] is None:
            flags["strata"] = flags["column"]
        command(**flags)

    return filled


def _guess(flag: str, text: str) -> Any:
    """A flag that takes one number, or one for each stratum."""

    def read(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
        if len(given) == 1 and "=" not in given[0]:
            return _Number()(given[0])
        return named_numbers(given, fraction, "NAME=NUMBER") or None

    return click.option(flag, metavar="NUMBER|NAME=NUMBER", multiple=True, callback=read, help=text)


_file = click.Path(path_type=Path)
_options = combined(
    click.option("--margin", type=_Number(), default="10%", show_default=True, help="The goal."),
    click.option("--absolute", is_flag=True, help="The margin is in the statistic's own units."),
    click.option(
        "--confidence", type=_Number(), default="95%", show_default=True, help="Its level."
    ),
    click.option(
        "--assurance",
        type=_Number(),
        help="The chance, such as 90%, that the printed interval is within the margin. Give it "
        "when a contract sets the margin.",
    ),
    click.option(
        "--statistic", type=click.Choice(["total", "mean"]), help="What the margin is of."
    ),
    click.option("--values-per", metavar="UNIT", help="What the values are per: ha, km or plot."),
    click.option("--category", metavar="VALUE", help="Plan for the share of one value of COLUMN."),
    click.option("--pilot", type=_file, help="A pilot's sites or filled sheet, which has COLUMN."),
    click.option("--results", type=_file, multiple=True, help="A file to join to the pilot."),
    _guess("--mean", "A guessed mean."),
    _guess("--sd", "A guessed standard deviation."),
    _guess("--share", "A guessed share, such as 0.3."),
    _guess("--accuracies", "Expected user's accuracies of the mapped classes in COLUMN."),
    _implied,
    selection_options,
    balance_option,
    output_option("--plot", "plot", (".png", ".svg", ".pdf"), "Draw the margins against n."),
    table_option,
    seed_option,
    frame_options,
)


@click.command("plan")
@click.argument("source", type=_file)
@click.argument("column", required=False)
@_options
def command(
    *,
    source: Path,
    pilot: Path | None,
    results: tuple[Path, ...],
    selection: Selection,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    seed: int | None,
    frame_options: FrameOptions,
    **question: Any,
) -> None:
    """Find how many sites a margin of error needs.

    SOURCE is anything that `geonmss sample` takes. Say what the variable is like with a COLUMN
    of it, with COLUMN and --pilot, or with a guess.

    \b
    Examples:
      geonmss plan soils.gpkg zinc --margin 10% --plot plan.png
      geonmss plan area.gpkg carbon --pilot pilot.xlsx
      geonmss plan area.gpkg --mean 40 --sd 15
      geonmss plan area.gpkg --share 0.3 --margin 0.05 --absolute
      geonmss plan map.tif value --accuracies 1=0.7,2=0.9 --margin 0.02 --absolute
    """
    from geonmss.io.outputs import check_outputs

    if results and pilot is None:
        raise click.UsageError("--results are joined to a survey. Name it with --pilot.")
    inputs = [source, pilot, *results, *frame_options.files]
    check_outputs([output, plot], inputs=inputs, overwrite=overwrite)
    from geonmss.workflows.analysis.estimates import open_sites
    from geonmss.workflows.plan import plan_survey

    seed = resolve_seed(seed)
    question["pilot"] = None if pilot is None else open_sites(pilot, results=results)[0]
    plan = plan_survey(source, frame_options, selection, seed, progress=progress_hook(), **question)
    _save(plan, output, plot)
    click.echo(f"Frame:  {plan.attrs['frame']}\nBasis:  {plan.attrs['basis']}\nSeed:   {seed}")
    print_plan(plan)
    if written := [str(path) for path in (output, plot) if path is not None]:
        click.echo(f"Wrote {', '.join(written)}.")


# Given probabilities fix n, so there would be nothing to plan.
command.params = [flag for flag in command.params if flag.name != "probabilities"]


def _save(plan: pd.DataFrame, output: Path | None, plot: Path | None) -> None:
    from geonmss.io.atomic import all_or_none, replacing
    from geonmss.io.write import write_layers

    with all_or_none():
        if output is not None:
            write_layers(output, plan=plan)
        if plot is not None:
            from geonmss.viz.sample_size import plot_sample_size

            with replacing(plot) as scratch:
                plot_sample_size(plan).savefig(scratch, dpi=150)
