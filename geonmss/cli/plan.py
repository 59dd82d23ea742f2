"""`geonmss plan`: how many sites a margin of error needs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geonmss.cli.estimate_table import table_option
from geonmss.cli.field_files import output_option
from geonmss.cli.inputs import frame_options
from geonmss.cli.options import combined, progress_hook, resolve_seed, seed_option
from geonmss.cli.results import listed_numbers
from geonmss.cli.text_table import aligned
from geonmss.workflows.frame_options import FrameOptions

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "margin": "true error",
    "printed_margin": "printed interval",
    "grts_margin": "GRTS",
    "srs_margin": "simple random",
}


def _number(text: str) -> float:
    """Such as 0.1 or 10%."""
    value = float(click.FLOAT(text.strip().removesuffix("%")))
    return value / 100 if text.strip().endswith("%") else value


def _by_stratum(flag: str, text: str, or_column: bool = False) -> Any:
    """A flag that takes one value, or STRATUM=NUMBER pairs."""

    def read(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
        if len(given) == 1 and "=" not in given[0]:
            return given[0] if or_column else _number(given[0])
        items = [i for text in given for i in (text.split(",") if text.count("=") > 1 else [text])]
        if not all("=" in item for item in items):
            raise click.BadParameter("give one value, or NAME=NUMBER for each stratum.")
        pairs = (item.rpartition("=") for item in items)
        return {name.strip(): _number(value) for name, _, value in pairs} or None

    metavar = f"{'COLUMN' if or_column else 'NUMBER'}|NAME=NUMBER,..."
    return click.option(flag, metavar=metavar, multiple=True, callback=read, help=text)


_file = click.Path(path_type=Path)
_options = combined(
    click.option("--margin", default="10%", show_default=True, help="The margin of error wanted."),
    click.option("--absolute", is_flag=True, help="The margin is in the statistic's own units."),
    click.option("--confidence", default="95%", show_default=True, help="The margin's level."),
    click.option(
        "--statistic", type=click.Choice(["total", "mean"]), help="What the margin is of."
    ),
    click.option("--category", metavar="VALUE", help="Plan for the share of one value of COLUMN."),
    click.option("--pilot", type=_file, help="A pilot's sites or filled sheet, which has COLUMN."),
    click.option("--results", type=_file, multiple=True, help="A file to join to the pilot."),
    _by_stratum("--mean", "A guessed mean."),
    _by_stratum("--std-dev", "A guessed standard deviation."),
    _by_stratum("--share", "A guessed share, such as 0.3."),
    _by_stratum("--accuracies", "Expected user's accuracies of the mapped classes in COLUMN."),
    click.option("--size", metavar="COLUMN", help="Make probabilities proportional to a column."),
    click.option("--strata", metavar="COLUMN", multiple=True, help="Strata. Repeat to cross them."),
    click.option("--quantiles", type=int, help="Cut a numeric --strata into this many classes."),
    click.option("--breaks", metavar="NUMBER,...", help="Cut a numeric --strata at these values."),
    click.option(
        "--allocation",
        type=click.Choice(["proportional", "equal", "optimal"]),
        default="proportional",
        show_default=True,
        help="How the sites are shared among strata.",
    ),
    _by_stratum("--costs", "A site's cost in each stratum, for optimal allocation.", True),
    click.option("--min-per-stratum", type=int, help="The fewest sites in any stratum."),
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
    column: str | None,
    margin: str,
    absolute: bool,
    confidence: str,
    statistic: str | None,
    category: str | None,
    pilot: Path | None,
    results: tuple[Path, ...],
    mean: float | dict[str, float] | None,
    std_dev: float | dict[str, float] | None,
    share: float | dict[str, float] | None,
    accuracies: float | dict[str, float] | None,
    size: str | None,
    strata: tuple[str, ...],
    quantiles: int | None,
    breaks: str | None,
    allocation: str,
    costs: str | dict[str, float] | None,
    min_per_stratum: int | None,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    seed: int | None,
    frame_options: FrameOptions,
) -> None:
    """Find how many sites a margin of error needs.

    SOURCE is anything that `geonmss sample` takes. Say what the variable is like with a COLUMN
    of it, with COLUMN and --pilot, or with a guess.

    \b
    Examples:
      geonmss plan soils.gpkg zinc --margin 10% --plot plan.png
      geonmss plan area.gpkg carbon --pilot pilot.xlsx
      geonmss plan area.gpkg --mean 40 --std-dev 15
      geonmss plan area.gpkg --share 0.3 --margin 0.05 --absolute
      geonmss plan map.tif value --accuracies 1=0.7,2=0.9 --margin 0.02 --absolute
    """
    from geonmss.io.outputs import check_outputs

    wanted, level = _number(margin), _number(confidence)
    if results and pilot is None:
        raise click.UsageError("--results are joined to a survey. Name it with --pilot.")
    inputs = [source, pilot, *results, *frame_options.files]
    check_outputs([output, plot], inputs=inputs, overwrite=overwrite)
    from geonmss.core.evaluation.sample_size import sample_size
    from geonmss.workflows.estimates import open_sites
    from geonmss.workflows.source import load_frame

    seed = resolve_seed(seed)
    by = strata[0] if len(strata) == 1 else list(strata) or None
    classes = by if accuracies is None else column
    is_cut = quantiles is not None or breaks is not None
    # Any n lets a very large raster be thinned, as it will be for the draw.
    loaded = load_frame(
        source, frame_options, n=1, rng=seed, size=size, strata=None if is_cut else classes
    )
    plan = sample_size(
        loaded.frame,
        column,
        margin=wanted,
        confidence=level,
        pilot=None if pilot is None else open_sites(pilot, results=results)[0],
        category=category,
        mean=mean,
        std_dev=std_dev,
        share=share,
        accuracies=accuracies,
        statistic=statistic,
        absolute=absolute,
        size=loaded.size,
        strata=by,
        quantiles=quantiles,
        breaks=None if breaks is None else listed_numbers((breaks,)),
        allocation=allocation,
        costs=costs,
        min_per_stratum=min_per_stratum,
        progress=progress_hook(),
        rng=seed,
    )
    _save(plan, output, plot)
    click.echo(f"Frame:  {loaded.description}\nBasis:  {plan.attrs['basis']}\nSeed:   {seed}")
    _print(plan)
    if written := [str(path) for path in (output, plot) if path is not None]:
        click.echo(f"Wrote {', '.join(written)}.")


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


def _print(plan: pd.DataFrame) -> None:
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
    for column in ("grts_margin", "srs_margin"):
        if (needed[column] or 0) > n:
            click.echo(f"That is {needed[column] - n:,} fewer than {_HEADINGS[column]} sampling.")
    if (printed := needed["printed_margin"] or 0) > n:
        click.echo(
            f"For the interval that `geonmss estimate` prints to be as narrow, take {printed:,}."
        )
    click.echo("Add to n for sites that will prove non-target or inaccessible.")


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")
