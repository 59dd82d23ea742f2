"""Tables and numbers as text."""

from collections.abc import Sequence
from math import floor, isfinite, isnan, log10


def aligned(rows: Sequence[Sequence[str]], labels: int) -> str:
    """A table in columns: the first `labels` of them flush left, and the numbers flush right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    pads = [str.ljust] * labels + [str.rjust] * (len(widths) - labels)
    return "\n".join(
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    )


def rounded(row: list[float]) -> list[str]:
    """An estimate, its standard error and its limits, to the place of the error's third digit."""
    value, error, _, upper = map(abs, row)
    scale = error if 1e-9 * value < error < float("inf") else value or upper
    places = 2 - floor(log10(scale)) if isfinite(scale) and scale else 0
    if scale != error:  # An exact value keeps its whole digits.
        places = max(places, 0)
    largest = max((abs(number) for number in row if isfinite(number)), default=0)
    power = floor(log10(largest)) if largest and not 1e-5 <= largest < 1e13 else 0

    def written(number: float) -> str:
        if power:
            return f"{number / 10**power:z.{min(max(places + power, 0), 9)}f}e{power}"
        return f"{round(number, places):z,.{max(places, 0)}f}"

    return [
        written(number) if isfinite(number) else "unknown" if isnan(number) else "open"
        for number in row
    ]
