"""Which stratum and panel each position of the order belongs to, and which site takes it.

The schedule depends on the strata's counts alone. So every part holds a fixed number k of a
stratum's m sites, and a uniform start on the stratum's ring gives each the probability k/m.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geonmss.engine.arrays import Floats, Ints, offsets, ranges


class Schedule(NamedTuple):
    """For each position in the order. Strata, panels and steps count from 0."""

    stratum: Ints
    panel: Ints
    step: Ints  # how far along the stratum's ring from its start

    def sites(self, rings: Sequence[Ints], starts: Floats) -> Ints:
        """The site at each position, where each ring starts at its fraction in [0, 1)."""
        sizes = np.array([len(ring) for ring in rings])
        place = ((starts * sizes).astype(np.int64)[self.stratum] + self.step) % sizes[self.stratum]
        return np.concatenate(rings)[offsets(sizes)[self.stratum] + place]


def schedule(base: Ints, extra: Ints, panels: int) -> Schedule:
    """Each stratum's `base` sites, panel after panel, and then its `extra` ones.

    On a stratum's ring each panel is one run, which its own extra sites continue.
    """
    counts = np.stack([_deal(base, panels), _deal(extra, panels)], axis=2)
    cells = counts.ravel()
    stratum, panel, is_extra = np.unravel_index(
        np.repeat(np.arange(cells.size), cells), counts.shape
    )
    turn, size = ranges(np.zeros_like(cells), cells), np.repeat(cells, cells)
    # Every stratum has a site before any has two. Then they keep their shares (Sainte-Laguë).
    due = np.where((turn == 0) & (is_extra == 0), 0, (turn + 0.5) / size)
    order = np.lexsort((-size, due, np.where(is_extra, panels, panel)))
    step = ranges(np.zeros_like(base), base + extra)
    return Schedule(stratum[order], panel[order], step[order])


def _deal(counts: Ints, panels: int) -> Ints:
    """Strata × panels: shares that differ by one at most, within a stratum and in total."""
    for small_first in (True, False):
        shares = np.repeat(counts[:, None] // panels, panels, axis=1)
        held = np.zeros(panels, np.int64)
        for stratum in np.argsort(counts, kind="stable"):
            # A stratum with fewer sites than panels goes to the first panels, unless the other
            # strata cannot then make the panels' totals even.
            takes_first = small_first and counts[stratum] < panels
            turn = np.arange(panels) if takes_first else np.argsort(held, kind="stable")
            chosen = turn[: counts[stratum] % panels]
            shares[stratum, chosen] += 1
            held[chosen] += 1
        if np.ptp(held) <= 1:
            break
    return shares
