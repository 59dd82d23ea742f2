"""The variance of a GRTS total, exact along each random line, with no sample drawn."""

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.jit import kernel
from geonmss.engine.rivals.grts import LEVELS, order_cells


def grts_line(xy: Floats, groups: list[Ints], rng: np.random.Generator) -> Ints:
    """The rows of each group in turn, in the random order along which GRTS draws."""
    line = []
    for rows in groups:
        own = xy[rows] - xy[rows].min(axis=0)
        address = (own * ((2**LEVELS - 1) / (own.max() or 1.0))).astype(np.int64)
        order = rng.permutation(len(rows))
        order_cells(address, order, rng)
        line.append(rows[order])
    return np.concatenate(line)


@kernel
def line_variance(prob: Floats, expanded: Floats) -> float:
    """The variance of a sample's sum of `expanded`, by the ordered pivotal method. Both are N long.

    Each contest adds a variance of its own. It depends on the undecided unit that has come along
    the line, whose probability is fixed, and whose value has a mean and a variance.
    """
    total = held = mean = variance = 0.0
    for unit in range(len(prob)):
        p, gap = prob[unit], mean - expanded[unit]
        if p >= 1:
            continue
        if held + p < 1:
            moved, stays = held * p, held / (held + p)
            held += p
        else:
            moved, stays = (1 - held) * (1 - p), (1 - held) / (2 - held - p)
            held += p - 1
        total += moved * (variance + gap**2)
        mean = expanded[unit] + stays * gap
        variance = stays * (variance + (1 - stays) * gap**2)
    return total
