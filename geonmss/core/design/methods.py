"""The three ways to arrange balanced clusters into a design, and the options that each takes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from geonmss.core.design.balance import BALANCE_ON, BalanceOn, covariate_names
from geonmss.core.design.population import Population
from geonmss.core.design.probabilities import is_number, whole_number
from geonmss.engine.anneal.covariates import Covariates
from geonmss.engine.anneal.search import anneal
from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.clustering.balance import SOLVERS
from geonmss.engine.gms.search import GUIDES, search
from geonmss.engine.nms import order_stacks, split_zones
from geonmss.engine.ranking import RULES
from geonmss.engine.rivals.draw import RIVALS
from geonmss.engine.stacks import Stacks
from geonmss.errors import GeonmssError, option, require_choice, warn
from geonmss.progress import Progress, search_monitor

_RANKING = ("zone_order", "unit_order")
_SEARCH = ("effort", "time_limit")
OPTIONS = {
    "anneal": (*_SEARCH, "min_distance"),
    "gms": (*_SEARCH, *_RANKING, "guide", "iterations", "target", "history"),
    "nms": _RANKING,
}
METHODS = (*OPTIONS, *RIVALS)
BALANCING = ("anneal", "lcube")
_UNCHECKED = ("name", "spread_on", BALANCE_ON, "progress")
_MOST_EFFORT = 10_000
_VARIANCE = "variance"
CUT_SHORT = (
    "The search was cut short, and gave its best design so far. Its probabilities are exact, but "
    "the same seed will not build it again: save the design."
)


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method with its options, checked before any work is done. See `build_design`."""

    name: str = "anneal"
    min_distance: float | None = None
    spread_on: str | Sequence[str] | None = None
    balance_on: BalanceOn | None = None
    effort: float | None = None
    time_limit: float | None = None
    zones: int = 4
    zone_order: str | None = None
    unit_order: str | None = None
    guide: str | None = None
    iterations: int | None = None
    target: float | None = None
    history: list[Any] | None = None
    solver: str = "transport"
    progress: Progress = None

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)
        if covariate_names(self.balance_on) and self.name not in BALANCING:
            raise GeonmssError(
                f"Method {self.name!r} cannot take {option(BALANCE_ON)}. Leave that out, or use "
                "the default method or 'lcube'."
            )
        if self.name in OPTIONS:
            require_choice("solver", self.solver, SOLVERS)
            whole_number(self.zones, "zones")
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name in _UNCHECKED or value is None:
                continue
            if self.name in RIVALS and value != field.default:
                raise rival_refusal(self.name, name)
            if field.default is None:
                self._check(name, value)

    @property
    def _stops_in_time(self) -> bool:
        """The annealer plans all its steps first, so a time limit does not bound its memory."""
        return self.name == "gms" and self.time_limit is not None

    def _check(self, name: str, value: Any) -> None:
        if name == "guide" and value == _VARIANCE:
            if self.name != "anneal":
                raise GeonmssError(f"{option(name, value)} is for the default method, 'anneal'.")
            return
        if name in _RANKING:
            require_choice(name, value, RULES)
        elif name in (*_SEARCH, "min_distance") and not is_number(value, least=0):
            raise GeonmssError(f"{option(name)} must be a number, 0 or more, not {value!r}.")
        elif name == "effort" and value > _MOST_EFFORT and not self._stops_in_time:
            raise GeonmssError(
                f"{option(name)} is a multiple of the usual search, and {value:g} is too much. "
                f"Give at most {_MOST_EFFORT:,}; try 10."
            )
        elif name == "guide":
            require_choice(name, value, (*GUIDES, _VARIANCE))
        elif name == "iterations":
            whole_number(value, name, least=0)
        elif name == "target" and not is_number(value):
            raise GeonmssError(f"{option(name)} must be a number, not {value!r}.")
        elif name == "history" and not isinstance(value, list):
            raise GeonmssError("history must be a list, which the edits are added to.")
        if name not in OPTIONS[self.name]:
            takers = " or ".join(repr(method) for method in OPTIONS if name in OPTIONS[method])
            message = f"{option(name)} has no effect on method {self.name!r}. It is for {takers}."
            if name == "min_distance":
                raise GeonmssError(message)
            warn(message)

    def arrange(
        self,
        population: Population,
        space: Floats,
        clusters: Stacks,
        covariates: Covariates | None,
        rng: np.random.Generator,
    ) -> tuple[Stacks, Ints]:
        """The design's stacks, and each piece's zone."""
        if self.name == "anneal":
            return self._anneal(population, space, clusters, covariates, rng)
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
            warn(CUT_SHORT)
        if self.history is not None:
            self.history.extend(found.edits)
        return found.stacks, found.zone

    def _anneal(
        self,
        population: Population,
        space: Floats,
        clusters: Stacks,
        covariates: Covariates | None,
        rng: np.random.Generator,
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
                for_variance=self.guide == _VARIANCE,
                covariates=covariates,
                keep_going=keep_going,
            )
        if found.interrupted:
            warn(CUT_SHORT)
        if found.close_pair_chance:
            warn(
                f"{option('min_distance', self.min_distance)} could not be met: a draw has two "
                f"sites closer than that with probability {found.close_pair_chance:.6g}. Lower it, "
                f"ask for fewer sites, or raise {option('effort')}. Do not redraw: that changes "
                "the probabilities."
            )
        return found.stacks, found.zone


def rival_refusal(method: str, name: str) -> GeonmssError:
    """The refusal of an option that only our own methods take."""
    return GeonmssError(
        f"Method {method!r} has no clusters and no search, so it cannot take {option(name)}. "
        "Leave that out, or use the default method."
    )
