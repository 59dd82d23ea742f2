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
    places = max(2 - floor(log10(scale)), 0) if isfinite(scale) and scale else 0
    return [
        f"{number:z,.{places}f}" if isfinite(number) else "unknown" if isnan(number) else "open"
        for number in row
    ]
