"""The account of what was taken out of a frame, which estimates will not cover."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geonmss.errors import GeonmssError

REASON = "reason"
UNITS = ("units", "m", "m²")  # By dimension
_LARGER = {"m": (("km", 1e3),), "m²": (("km²", 1e6), ("ha", 1e4))}


@dataclass
class Removal:
    """How much went for each reason, how much is left, and layers that show what went."""

    unit: str
    left: float = 0.0
    amounts: dict[str, float] = field(default_factory=dict)
    layers: list[gpd.GeoDataFrame] = field(default_factory=list)

    def count(self, reason: str, amount: float) -> None:
        self.amounts[reason] = self.amounts.get(reason, 0.0) + float(amount)

    def show(self, reason: str, shapes: gpd.GeoSeries) -> None:
        if len(shapes):
            layer = gpd.GeoDataFrame(geometry=shapes.array)
            layer.insert(0, REASON, reason)
            self.layers.append(layer)

    @property
    def rows(self) -> tuple[dict[str, Any], ...]:
        """Reason, amount, unit and share of the whole. Each place counts for its first reason."""
        whole = float(self.left) + sum(self.amounts.values())
        return tuple(
            {REASON: reason, "amount": amount, "unit": self.unit, "share": amount / (whole or 1)}
            for reason, amount in self.amounts.items()
        )

    def layer(self, crs: Any) -> gpd.GeoDataFrame | None:
        layers = [layer if layer.crs == crs else layer.to_crs(crs) for layer in self.layers]
        return pd.concat(layers, ignore_index=True) if layers else None

    def require_rest(self) -> None:
        if not self.left:
            causes = "; ".join(removal_lines(row for row in self.rows if row["amount"]))
            raise GeonmssError(
                f"Nothing is left of the frame: {causes}. Check the distances, which are in "
                "metres, and each layer's CRS."
            )


def in_turn(*steps: Iterable[Mapping[str, Any]]) -> tuple[dict[str, Any], ...]:
    """The rows of one removal after another, with every share as one of the first whole."""
    rows: list[dict[str, Any]] = []
    for step in steps:
        left = 1 - sum(row["share"] for row in rows)
        rows += [{**row, "share": row["share"] * left} for row in step]
    return tuple(rows)


def removal_lines(removed: Iterable[Mapping[str, Any]]) -> list[str]:
    """Each row in words, as in '1.2 km² (4.0%) within 50 m of roads'."""
    return [
        f"{quantity(row['amount'], row['unit'])} ({_percent(row['share'])}) {row[REASON]}"
        for row in removed
    ]


def quantity(amount: float, unit: str, like: float | None = None) -> str:
    """A count, length or area in the unit that suits its size: '850 m²', '12.5 ha' or '3.2 km²'.

    `unit` is one of `UNITS`. With `like`, the unit suits that amount, as for a column of a table.
    """
    if unit == UNITS[0]:
        return f"{amount:,.0f} unit{'' if amount == 1 else 's'}"
    size = abs(amount if like is None else like)
    name, factor = next((pair for pair in _LARGER.get(unit, ()) if size >= pair[1]), (unit, 1.0))
    return f"{figure(round(amount, 3) / factor)} {name}"


def figure(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
