"""The quickest ways between places on a graph, whether of roads or of a raster's cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geonmss.engine.arrays import Floats, Ints

Report = Callable[[float], None]
Nodes = NDArray[np.integer]

# Each place is searched from until it finds so many others, and more of them in a small graph.
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS, _NODES_VISITED = 16, 48, 1_000_000
_INSTANT = 1e-9  # SciPy takes an edge of 0 for no edge.


def quickest_of_each_pair(start: Nodes, end: Nodes, minutes: Floats) -> Ints:
    """The positions of the quickest edge between each two nodes, in either direction."""
    low, high = np.minimum(start, end), np.maximum(start, end)
    pair, found = pd.factorize(low.astype(np.int64) << 32 | high)
    least = np.full(len(found), np.inf)
    np.minimum.at(least, pair, minutes)
    quickest, chosen = np.flatnonzero(minutes == least[pair]), np.zeros(len(found), np.int64)
    np.maximum.at(chosen, pair[quickest], quickest)
    return chosen


def two_way_graph(start: Ints, end: Ints, minutes: Floats, nodes: int) -> csr_array:
    """A graph with both directions of each edge. No two nodes may have more than one."""
    ends = (
        np.concatenate([start, end], dtype=np.int32),
        np.concatenate([end, start], dtype=np.int32),
    )
    return csr_array((np.tile(np.maximum(minutes, _INSTANT), 2), ends), shape=(nodes, nodes))


@dataclass(frozen=True)
class Network:
    """A graph of minutes, in which each place has its own node, and the first places are bases.

    No way that is longer than the `day` is looked for.
    """

    graph: csr_array
    nodes: Ints
    bases: int
    day: float

    def minutes(self, places: Ints, report: Report) -> Floats:
        """The time between each two of these places, of which the first are all the bases.

        It is the quickest from a base and between neighbours, which is what trips are made of.
        Between others it is that of a way past other places, so it is never too short.
        """
        nodes = self.nodes[places]
        known = self._between_regions(nodes)
        count = np.clip(_NODES_VISITED // self.graph.shape[0], _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)
        limits = np.sort(_through_others(known))[:, min(count, len(nodes) - 1)].clip(max=self.day)
        limits[: self.bases] = self.day
        for row, (node, limit) in enumerate(zip(nodes, limits, strict=True)):
            found = dijkstra(self.graph, indices=node, limit=limit + _INSTANT)[nodes]
            known[row] = np.minimum(known[row], found)
            report(row / len(nodes))
        return _through_others(known)

    def _between_regions(self, nodes: Ints) -> Floats:
        """Times between the places whose nearest parts of the graph touch; infinity for others."""
        time, _, nearest = dijkstra(
            self.graph, indices=nodes, min_only=True, return_predecessors=True, limit=self.day
        )
        place = np.zeros(len(time), np.int64)
        place[nodes] = np.arange(len(nodes))
        edges = self.graph.tocoo()
        here, there = nearest[edges.row], nearest[edges.col]
        across = (here != there) & (here >= 0) & (there >= 0)
        minutes = time[edges.row[across]] + edges.data[across] + time[edges.col[across]]
        between = np.full((len(nodes), len(nodes)), np.inf)
        np.minimum.at(between, (place[here[across]], place[there[across]]), minutes)
        return between

    def ways(self, legs: Ints, at_most: Floats, report: Report) -> list[tuple[Ints, float]]:
        """The nodes and the time of each leg between two places. One over `at_most` has none."""
        ways = [(np.empty(0, np.int64), np.inf)] * len(legs)
        # Bases come first, so one search serves all the legs to and from each of them.
        sources, targets = legs.min(axis=1), self.nodes[legs.max(axis=1)]
        for done, source in enumerate(distinct := np.unique(sources)):
            own = np.flatnonzero(sources == source)
            limit = at_most[own].max() + 1e-6
            time, before = dijkstra(
                self.graph, indices=self.nodes[source], limit=limit, return_predecessors=True
            )
            for leg in own[np.isfinite(time[targets[own]])]:
                way = traced(before, targets[leg])
                ways[leg] = np.array(way[::-1] if legs[leg, 0] == source else way), time[way[0]]
            report(done / len(distinct))
        return ways


def traced(before: Nodes, node: int) -> list[int]:
    """The nodes from this one back to where its search began."""
    way = [int(node)]
    while (node := before.item(way[-1])) >= 0:
        way.append(node)
    return way


def _through_others(minutes: Floats) -> Floats:
    """The quickest times if a way may pass other places. Infinity is no direct way."""
    start, end = np.nonzero(np.isfinite(minutes))
    direct = np.maximum(minutes[start, end], _INSTANT)
    graph = csr_array((direct, (start.astype(np.int32), end.astype(np.int32))), shape=minutes.shape)
    return dijkstra(graph, directed=False)
