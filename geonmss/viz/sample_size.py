"""A picture of a plan: the margin of error against the number of sites."""

import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from geonmss.errors import GeonmssError
from geonmss.viz.figure import Figure

# Each column's name in the legend, colour, line and marker. They differ in grey print too.
_CURVES = {
    "srs_margin": ("Simple random, true error", "#777777", "-", "^"),
    "grts_margin": ("GRTS, true error", "#3b78b0", "-", "s"),
    "printed_margin": ("geonmss, printed interval", "#d9731a", "--", "D"),
    "margin": ("geonmss, true error", "#d9731a", "-", "o"),
}
_OPTIONAL = {
    "unbalanced_margin": ("geonmss without balance, true error", "#4d9a5c", "-", "P"),
    "assured_margin": ("geonmss, assured interval", "#8a3f00", ":", "v"),
}


def plot_sample_size(plan: pd.DataFrame) -> Figure:
    """Draw each margin against n, and mark where it reaches the one asked for.

    Parameters
    ----------
    plan : DataFrame
        From `sample_size`.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with ``savefig``.

    See Also
    --------
    sample_size : Make the plan.

    Examples
    --------
    >>> import geonmss as gn
    >>> frame = gn.read_frame("sample_layers/meuse.gpkg")
    >>> plan = gn.sample_size(frame, share=0.5, margin=0.1, absolute=True)
    >>> gn.plot_sample_size(plan).axes[0].get_title()
    '60 sites for ±0.1'
    """
    if not isinstance(plan, pd.DataFrame) or not {"n", *_CURVES} <= set(plan.columns):
        raise GeonmssError("Give the table that sample_size returns, with all of its columns.")
    # A table that was read back from a file has only its columns.
    needed, target = plan.attrs.get("needed", {}), plan.attrs.get("margin")
    is_absolute = plan.attrs.get("absolute", True)
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Sites", ylabel="Margin of error")
    curves = _CURVES | {column: look for column, look in _OPTIONAL.items() if column in plan}
    for column, (name, colour, line, marker) in curves.items():
        n = needed.get(column)
        label = name if n is None else f"{name}: {n:,} sites"
        marked = (plan["n"] == n).tolist()
        axes.plot(
            plan["n"],
            plan[column],
            line,
            color=colour,
            marker=marker,
            markevery=marked,
            label=label,
        )
    if target is not None:
        axes.axhline(target, color="#333333", linewidth=0.8, zorder=1.8)
        axes.set_ylim(0, 2.5 * target)
        axes.set_ylabel(
            f"Margin of the {plan.attrs['statistic']}, at {100 * plan.attrs['confidence']:g}% "
            "confidence"
        )
        asked = f"±{target:,g}" if is_absolute else f"±{100 * target:g}%"
        count = "No number of" if plan.attrs["n"] is None else f"{plan.attrs['n']:,}"
        axes.set_title(f"{count} sites for {asked}")
    if not is_absolute:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    steps = (1, 2, 5) if plan["n"].max() > 20 * plan["n"].min() else (1, 1.5, 2, 3, 5, 7)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e8e8e8")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", edgecolor="none", framealpha=0.9)
    return figure
