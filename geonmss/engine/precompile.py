"""Compile the annealer's and the indices' kernels, as a process beside a command's first run."""

import numpy as np

from geonmss.engine.anneal.search import Search
from geonmss.engine.indices.moran import MoranWeights
from geonmss.engine.stacks import Stacks


def main() -> None:
    """Run them on a toy design. It is laid out by hand, as the command compiles the clustering."""
    rng, n, units = np.random.default_rng(0), 4, 32
    xy, prob = rng.random((units, 2)), np.full(units, n / units)
    slots = np.tile(np.arange(units // n), (n, 1))
    stacks = Stacks(np.arange(units), prob, np.arange(n + 1) * units // n, slots)
    Search(xy, prob, stacks, np.arange(n), None, rng).run(0.1, lambda done: True)
    MoranWeights(xy, prob).index(np.arange(n))


if __name__ == "__main__":
    main()
