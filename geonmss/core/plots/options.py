"""The size and layout of a survey's plots. Nothing heavy is imported here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from numbers import Real
from typing import Any

from geonmss.errors import GeonmssError, for_caller, option

Subplots = Sequence[tuple[float, float]]
_LARGEST_METRES = 100_000


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """`make_survey` describes each field. Without a radius, the sites are points."""

    plot_radius: float | None = None
    subplots: Subplots | None = None
    centres_inside: bool = False

    def __post_init__(self) -> None:
        if self.plot_radius is None:
            if self.subplots is not None or self.centres_inside:
                given = "centres_inside" if self.subplots is None else "subplots"
                raise GeonmssError(f"{option(given)} needs {option('plot_radius')}, in metres.")
            return
        if not (_is_number(self.plot_radius) and 0 < self.plot_radius < _LARGEST_METRES):
            raise GeonmssError(
                f"{option('plot_radius')} must be a distance in metres above 0, not "
                f"{self.plot_radius!r}."
            )
        if self.subplots is not None:
            object.__setattr__(self, "subplots", _pairs(self.subplots))
            self._refuse_overlap()

    @classmethod
    def recorded(cls, options: Mapping[str, Any]) -> "PlotOptions":
        """The plots that a record's options describe."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    @property
    def radius(self) -> float:
        assert self.plot_radius is not None
        return float(self.plot_radius)

    @property
    def offsets(self) -> list[complex]:
        """Each subplot's centre from the site, as metres east + i × metres north."""
        return [
            metres * complex(math.sin(math.radians(bearing)), math.cos(math.radians(bearing)))
            for bearing, metres in self.subplots or [(0, 0)]
        ]

    @property
    def reach(self) -> float:
        """The distance from a site to the far edge of its farthest subplot."""
        return self.radius + max(map(abs, self.offsets))

    @property
    def area(self) -> float:
        """The m² of a whole plot, with all its subplots."""
        return math.pi * self.radius**2 * len(self.offsets)

    def _refuse_overlap(self) -> None:
        for (i, first), (j, second) in combinations(enumerate(self.offsets, start=1), 2):
            if (gap := abs(first - second)) < 2 * self.radius * (1 - 1e-9):
                raise GeonmssError(
                    f"Subplots {i} and {j} are {gap:.3g} m apart, so circles of radius "
                    f"{self.radius:g} m overlap. Move them apart, or lower {option('plot_radius')}."
                )


def _pairs(given: Any) -> list[tuple[float, float]]:
    try:
        pairs = [(bearing, metres) for bearing, metres in given]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(
        _is_number(bearing) and _is_number(metres) and 0 <= metres < _LARGEST_METRES
        for bearing, metres in pairs
    ):
        example = for_caller("[(0, 0), (90, 30)]", "0:0,90:30")
        raise GeonmssError(
            f"{option('subplots')} must give each subplot's bearing in degrees and its distance "
            f"in metres, as {example} does, not {given!r}."
        )
    return [(float(bearing), float(metres)) for bearing, metres in pairs]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
