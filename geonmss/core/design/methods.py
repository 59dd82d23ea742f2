"""The three ways to arrange balanced clusters into a design, and the options that each takes."""

from dataclasses import dataclass, fields
from math import inf, isfinite
from numbers import Real
from typing import Any

import numpy as np

from geonmss.core.design.population import Population
from geonmss.core.design.probabilities import whole_number
from geonmss.engine.anneal.search import anneal
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.clustering.balance import SOLVERS
from geonmss.engine.gms.search import GUIDES, search
from geonmss.engine.nms import order_stacks, split_zones
from geonmss.engine.ranking import RULES
from geonmss.engine.stacks import Stacks
from geonmss.errors import GeonmssError, require_choice, warn
from geonmss.progress import Progress, search_monitor

_RANKING = ("zone_order", "unit_order")
_SEARCH = ("effort", "time_limit")
OPTIONS = {
    "anneal": (*_SEARCH, "min_distance"),
    "gms": (*_SEARCH, *_RANKING, "guide", "iterations", "target", "history"),
    "nms": _RANKING,
}
_CUT_SHORT = (
    "The search was cut short, and gave its best design so far. Its probabilities are exact, but "
    "the same seed will not build it again: save the design."
)


@dataclass(frozen=True)
class Method:
    """A method with its options, checked before any work is done."""

    name: str
    solver: str
    zones: int
    progress: Progress
    min_distance: float | None = None
    effort: float | None = None
    time_limit: float | None = None
    zone_order: str | None = None
    unit_order: str | None = None
    guide: str | None = None
    iterations: int | None = None
    target: float | None = None
    history: list[Any] | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.name, OPTIONS)
        require_choice("solver", self.solver, SOLVERS)
        whole_number(self.zones, "zones")
        for option in (field.name for field in fields(self) if field.default is None):
            if (value := getattr(self, option)) is None:
                continue
            if option in _RANKING:
                require_choice(option, value, RULES)
            elif option in (*_SEARCH, "min_distance") and not _is_number(value, least=0):
                raise GeonmssError(f"{option} must be a number, 0 or more, not {value!r}.")
            elif option == "guide":
                require_choice(option, value, GUIDES)
            elif option == "iterations":
                whole_number(value, option, least=0)
            elif option == "target" and not _is_number(value):
                raise GeonmssError(f"target must be a number, not {value!r}.")
            elif option == "history" and not isinstance(value, list):
                raise GeonmssError("history must be a list, which the edits are added to.")
            if option not in OPTIONS[self.name]:
                takers = " or ".join(repr(name) for name in OPTIONS if option in OPTIONS[name])
                message = f"{option} has no effect on method {self.name!r}. It is for {takers}."
                if option == "min_distance":
                    raise GeonmssError(message)
                warn(message)

    def arrange(
        self, population: Population, space: Floats, clusters: Stacks, rng: np.random.Generator
    ) -> tuple[Stacks, Ints]:
        """The design's stacks, and each piece's zone."""
        if self.name == "anneal":
            return self._anneal(population, space, clusters, rng)
        rule = "polar" if space.shape[1] == 2 else "diagonal"
        rules = {"zone_order": self.zone_order or rule, "unit_order": self.unit_order or rule}
        zone = split_zones(space, clusters, int(self.zones), rng, self.solver)
        if self.name == "nms":
            return order_stacks(space, clusters, zone, **rules, rng=rng)
        with search_monitor("Searching", self.progress, self.time_limit) as keep_going:
            found = search(
                space,
                population.prob,
                clusters,
                zone,
                rng,
                **rules,
                guide=self.guide or "moran",
                iterations=None if self.iterations is None else int(self.iterations),
                target=self.target,
                effort=1.0 if self.effort is None else self.effort,
                keep_going=keep_going,
            )
        if found.interrupted:
            warn(_CUT_SHORT)
        if self.history is not None:
            self.history.extend(found.edits)
        return found.stacks, found.zone

    def _anneal(
        self, population: Population, space: Floats, clusters: Stacks, rng: np.random.Generator
    ) -> tuple[Stacks, Ints]:
        with search_monitor("Annealing", self.progress, self.time_limit) as keep_going:
            found = anneal(
                space,
                population.prob,
                clusters,
                rng,
                zones=int(self.zones),
                effort=1.0 if self.effort is None else self.effort,
                apart=(population.xy, self.min_distance) if self.min_distance else None,
                keep_going=keep_going,
            )
        if found.interrupted:
            warn(_CUT_SHORT)
        if found.close_pair_chance:
            warn(
                f"min_distance = {self.min_distance:,g} m could not be met: a draw has two sites "
                f"closer than that with probability {found.close_pair_chance:.6g}. Lower it, ask "
                "for fewer sites, or raise effort. Do not redraw: that changes the probabilities."
            )
        return found.stacks, found.zone


def _is_number(value: object, least: float = -inf) -> bool:
    return isinstance(value, Real) and isfinite(value) and float(value) >= least
