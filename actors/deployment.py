"""What every head is told before the event, and what each can work out from that alone."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property

import networkx as nx
import numpy as np

from locmesh.actors.averaging import build_laplacian, compute_link_weights, compute_schedule
from locmesh.actors.wire import HEADER
from locmesh.solvers.measure import Measure
from locmesh.solvers.readings import Array

EXACT_UP_TO = 500
"""On graphs of more heads, bounds stand in for the largest eigenvalue, the diameter and the centre."""


class Deployment:
    """What every head is told before the event. It holds no state of a trial."""

    def __init__(
        self,
        heads: Iterable[str],
        links: Iterable[tuple[str, str]],
        sizes: Sequence[int],
        sensors: Array,
        measure: Measure,
        gateway: str | None = None,
        interval: float | None = None,
        wander: float | None = None,
        crossing: float = 0.0,
    ) -> None:
        """`sizes` counts each cluster's sensors, and `sensors` has all their positions from the centroid."""
        self._gateway = gateway
        self.names = tuple(heads)
        """The heads, in the scenario's order."""
        self.order = {name: index for index, name in enumerate(self.names)}
        """Each head's place in that order."""
        graph = nx.Graph()
        graph.add_nodes_from(self.order)
        graph.add_edges_from(links)
        self.graph: nx.Graph = nx.freeze(graph)
        """The links as configured."""
        self.neighbours = {name: tuple(sorted(graph[name], key=self.order.__getitem__)) for name in graph}
        """Each head's, in the scenario's order."""
        self.degree = max(map(len, self.neighbours.values()))
        """The most neighbours that a head has."""
        self.dimension = int(sensors.shape[1])
        """Coordinates in a position."""
        self.measure = measure
        """It has the `models` of `event.measure`, their `name`, and whether they are `convex`, as plain ranges are. It
        also has the `unknowns` beside the position, and for a search its `passes` and `most_terms(dimension)`.
        """
        self.unknowns = self.dimension + measure.unknowns
        """Numbers in an estimate: its position, and any unknown offsets, such as the speed times the event's time."""
        self.point_size = HEADER.size + 8 * self.unknowns + 2
        """Bytes in a message that is one estimate, at most."""
        self.interval = interval
        """`event.interval`, or None for an event that stands still."""
        self.wander = wander
        """`event.wander`, or None."""
        self.crossing = crossing
        """The seconds that the signal takes to cross the site, if the sensors time its arrival; else 0."""
        self.most_sensors = max(sizes)
        """In one cluster."""
        self.mean_sensors = sum(sizes) / len(sizes)
        """In a cluster, on average."""
        self.scatter = float((sensors**2).sum(axis=1).mean())
        """The mean squared distance of the sensors from their centroid."""

    def measuring(self, measure: Measure) -> "Deployment":
        """The same heads and links, with these models."""
        other = copy(self)
        other.measure = measure
        return other

    def split_neighbours(self, head: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the neighbours that come before this head in the scenario's order, and those that come after it."""
        neighbours = self.neighbours[head]
        count = sum(self.order[j] < self.order[head] for j in neighbours)
        return neighbours[:count], neighbours[count:]

    def early(self, number: int = 0) -> range:
        """The measurements after this one that `Head.early_readings` has: at most ten, evenly spaced."""
        if self.interval is None or self.crossing < self.interval / 16:
            return range(0)
        count = math.ceil(self.crossing / self.interval)
        stride = math.ceil(count / 10)
        first = (number // stride + 1) * stride
        return range(first, first + count, stride)

    @cached_property
    def largest_eigenvalue(self) -> float:
        """Of the graph's Laplacian."""
        if len(self.order) > EXACT_UP_TO:
            return float(max(len(self.neighbours[a]) + len(self.neighbours[b]) for a, b in self.graph.edges))
        return self._eigenvalues[-1]

    @cached_property
    def second_eigenvalue(self) -> float:
        """The second least of the graph's Laplacian, its algebraic connectivity. Zero for a lone head."""
        if len(self.order) <= EXACT_UP_TO:
            return self._eigenvalues[min(len(self.order) - 1, 1)]
        from scipy.sparse.linalg import eigsh

        laplacian, count = nx.laplacian_matrix(self.graph).astype(np.float64).tocsc(), len(self.order)
        guess = np.cos(np.arange(count))
        least = eigsh(laplacian, 2, sigma=-1 / count**2, v0=guess, return_eigenvectors=False)
        return float(f"{least.max():.6g}")

    @cached_property
    def metropolis(self) -> dict[str, dict[str, float]]:
        """For each head and neighbour, the weight with which averaging keeps the heads' sum."""
        linked = self.neighbours
        return {i: {j: 1 / (1 + max(len(linked[i]), len(linked[j]))) for j in linked[i]} for i in linked}

    @cached_property
    def link_weights(self) -> dict[str, dict[str, float]]:
        """For each head and neighbour, the graph's factor in their ADMM penalty. It is largest on a bridge."""
        if not 1 < len(self.names) <= EXACT_UP_TO:
            scale = math.sqrt(self.second_eigenvalue * self.largest_eigenvalue) or 1.0
            return {name: dict.fromkeys(linked, 1 / scale) for name, linked in self.neighbours.items()}
        table = compute_link_weights(nx.to_numpy_array(self.graph))
        return {
            name: {j: float(table[self.order[name], self.order[j]]) for j in linked}
            for name, linked in self.neighbours.items()
        }

    @cached_property
    def averaging_schedule(self) -> tuple[tuple[float, float], ...]:
        """The step size and momentum for each round of accelerated averaging with the `link_weights`."""
        count = len(self.names)
        if count > EXACT_UP_TO:  # the spectrum of a graph in a plane is about uniform
            ratio = math.sqrt(self.largest_eigenvalue / self.second_eigenvalue)
            return compute_schedule(np.linspace(1 / ratio, ratio, count - 1))
        weights = np.array([[self.link_weights[i].get(j, 0.0) for j in self.names] for i in self.names])
        return compute_schedule(np.linalg.eigvalsh(build_laplacian(weights))[1:])

    @cached_property
    def centre(self) -> str:
        """The gateway, or else the head with the fewest hops to the farthest other; of several, the first."""
        if self._gateway is not None:
            return self._gateway
        if len(self.order) <= EXACT_UP_TO:
            return min(self.order, key=self._eccentricity.__getitem__)
        end = list(nx.single_source_shortest_path_length(self.graph, self.names[0]))[-1]
        other = list(nx.single_source_shortest_path_length(self.graph, end))[-1]
        path: list[str] = nx.shortest_path(self.graph, end, other)
        return path[len(path) // 2]

    @cached_property
    def diameter(self) -> int:
        """In hops."""
        if len(self.order) <= EXACT_UP_TO:
            return max(self._eccentricity.values())
        return 2 * self.depth

    @cached_property
    def depth(self) -> int:
        """Hops from the centre to the farthest head."""
        depth: int = max(nx.single_source_shortest_path_length(self.graph, self.centre).values())
        return depth

    @cached_property
    def children(self) -> dict[str, list[str]]:
        """The breadth-first tree from the centre, parents first."""
        children: dict[str, list[str]] = {self.centre: []}
        for parent, child in nx.generic_bfs_edges(self.graph, self.centre, lambda name: iter(self.neighbours[name])):
            children[parent].append(child)
            children[child] = []
        return children

    @cached_property
    def chain(self) -> int:
        """Links on the longest path that follows the heads' order."""
        length: dict[str, int] = {}
        for name, neighbours in self.neighbours.items():
            length[name] = max((length[j] + 1 for j in neighbours if j in length), default=0)
        return max(length.values())

    @cached_property
    def _eigenvalues(self) -> list[float]:
        adjacency = nx.to_numpy_array(self.graph)
        # Rounded, because their last bits depend on how many threads BLAS has.
        return [round(value, 9) for value in np.linalg.eigvalsh(build_laplacian(adjacency)).tolist()]

    @cached_property
    def _eccentricity(self) -> dict[str, int]:
        return dict(nx.eccentricity(self.graph))
