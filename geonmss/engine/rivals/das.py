"""Dynamic assignment sampling (Robertson, Price and Reale, 2024).

Disjoint candidate samples grow side by side. At step i, min(200, N/i) of them are kept at random,
as many unused units are drawn at random, and a linear assignment gives one to each candidate so
that the summed inverse distance within candidates is least. One candidate, at random, is the
sample. Every unit is as likely as any other to be in some candidate, so probabilities are n/N.

The steps are those of the authors' R package spbalDAS, which implements the article's Algorithm 1.
"""

import numpy as np

from geonmss.engine.arrays import Floats, Ints
from geonmss.engine.geometry import squared_between
from geonmss.engine.jit import kernel

# The default of the authors' software.
MAX_CANDIDATES = 200


def draw_das(xy: Floats, prob: Floats, rng: np.random.Generator) -> Ints:
    """Rows of one DAS sample, for equal probabilities."""
    from scipy.optimize import linear_sum_assignment

    n_units, n = len(prob), round(prob.sum())
    # Coincident units count as very close, not as infinitely close.
    closest = 1e-9 * (np.ptp(xy, axis=0).max() or 1.0)
    first = rng.choice(n_units, min(MAX_CANDIDATES, max(n_units // 2, 1)), replace=False)
    samples = first[:, np.newaxis]
    unused = np.ones(n_units, dtype=bool)
    unused[first] = False
    for size in range(2, n + 1):
        keep = min(len(samples), n_units // size)
        samples = rng.permutation(samples)
        unused[samples[keep:]] = True
        samples = samples[:keep]
        new = rng.choice(np.flatnonzero(unused), keep, replace=False)
        unused[new] = False
        _, assigned = linear_sum_assignment(_crowding(xy, samples, new, closest))
        samples = np.column_stack([samples, new[assigned]])
    chosen: Ints = samples[rng.integers(len(samples))]
    return chosen


@kernel
def _crowding(xy: Floats, samples: Ints, new: Ints, closest: float) -> Floats:
    """Summed inverse distance from each new unit (columns) to each candidate (rows).

    `xy` (N, d), `samples` (S, size), `new` (S). Returns (S, S).
    """
    cost = np.zeros((len(samples), len(new)))
    for row in range(len(samples)):
        for unit in samples[row]:
            for column in range(len(new)):
                distance = np.sqrt(squared_between(xy, unit, new[column]))
                cost[row, column] += 1.0 / max(distance, closest)
    return cost
