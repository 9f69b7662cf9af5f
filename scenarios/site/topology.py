"""Which heads have a link."""

import math
from collections.abc import Callable, Collection
from itertools import combinations, pairwise
from random import Random

import networkx as nx
import numpy as np

from locmesh.network.wiring import Link
from locmesh.scenarios.errors import Disconnected, InputError, listed, nearest
from locmesh.scenarios.keys import limits
from locmesh.scenarios.keys.network import Network, Topology
from locmesh.scenarios.site.powers import Powers
from locmesh.scenarios.wording import figure
from locmesh.solvers.readings import Array

DRAWS = 1_000
TIE = 1 + 1e-7
"""Distances this close count as equal, so that rounding does not pick among the links of a regular grid."""


def link_heads(
    network: Network,
    names: list[str],
    positions: Array,
    measured: dict[Link, float] | None,
    powers: Powers | None,
    streams: Callable[..., Random],
) -> tuple[list[Link], list[str]]:
    """The links, and notes on how they were chosen.

    `measured` gives, from a trace, the weaker direction's mean delivery ratio for each pair.
    """
    notes: list[str] = []
    unstated = network.topology is None and network.reach is None
    if network.links is not None:
        if not unstated:
            raise InputError("network.links: give either links or a topology (with its reach), not both")
        key, links = "network.links", _listed(network.links, names)
    elif isinstance(network.topology, Topology):
        if (probability := network.topology.probability) is not None:
            return _random(names, probability, streams("topology"))
        key, links = "network.topology", _grid(names, network.topology.columns)
    elif network.topology in SHAPES:
        if network.topology == "complete":
            limits.check("network.topology", len(names) * (len(names) - 1) // 2, limits.LINKS, "links")
        key, links = "network.topology", SHAPES[network.topology](names)
    elif powers is not None and unstated:
        order = {name: index for index, name in enumerate(names)}
        links = sorted(((a, b) for a, b, _ in powers.pairs(0.0, len(names))), key=lambda link: order[link[0]])
        if len(parts := _parts(names, links)) > 1:
            raise _too_weak(names, parts, powers.power, powers.power_to_join(parts))
        return links, notes
    elif measured is not None and unstated:
        key, links = "network.trace", _good_enough(measured, network.trace_threshold)
    else:
        pairs, reach = _disk(positions, network.reach)
        key, links = "network.reach", [(names[a], names[b]) for a, b in pairs]
        if network.reach is None and links:
            notes.append(f"network.reach is {figure(reach, 'm')}, the least that joins all heads")

    if len(parts := _parts(names, links)) > 1:
        raise Disconnected(f"{key}: the graph is in pieces: {_apart(names, parts)}")
    return links, notes


def check_margins(names: list[str], margins: dict[Link, float], power: float) -> list[str]:
    """Links that were not chosen by their power may be too weak to use. Returns a caution if the rest suffice."""
    if len(parts := _parts(names, [link for link, margin in margins.items() if margin >= 0])) > 1:
        graph = nx.Graph()
        graph.add_weighted_edges_from((a, b, margin) for (a, b), margin in margins.items())
        worst = min(margin for *_, margin in nx.maximum_spanning_tree(graph).edges(data="weight"))
        raise _too_weak(names, parts, power, power - worst)
    if weak := [f"{a}–{b}" for (a, b), margin in margins.items() if margin < 0 and a < b]:
        return [f"weak: under network.path_loss these links are below the radio's sensitivity: {listed(weak)}"]
    return []


def _parts(names: list[str], links: list[Link]) -> list[set[str]]:
    graph = nx.Graph(links)
    graph.add_nodes_from(names)
    return list(nx.connected_components(graph))


def _apart(names: list[str], parts: list[set[str]]) -> str:
    main = max(parts, key=len)
    apart, joined = ([repr(name) for name in names if (name in main) == side] for side in (False, True))
    return f"no path joins {listed(apart)} to {listed(joined, 3)}"


def _too_weak(names: list[str], parts: list[set[str]], power: float, needed: float) -> Disconnected:
    return Disconnected(
        f"network.path_loss: at {power:g} dBm the graph is in pieces: {_apart(names, parts)}; "
        f"network.radio.power = {math.floor(needed * 10 + 1) / 10:g} would join them"
    )


def check_head(key: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        raise InputError(f"{key}: there is no head {name!r}; {nearest(str(name), sorted(names))}")


def _listed(pairs: list[list[str]], names: list[str]) -> list[Link]:
    limits.check("network.links", len(pairs), limits.LINKS, "links")
    known, links = set(names), dict[frozenset[str], Link]()
    for index, (a, b) in enumerate(pairs):
        for name in (a, b):
            check_head(f"network.links.{index}", name, known)
        if a == b:
            raise InputError(f"network.links.{index}: links {a!r} to itself")
        links.setdefault(frozenset((a, b)), (a, b))  # a link works both ways, so listing both is one link
    return list(links.values())


def _grid(names: list[str], columns: int | None = None) -> list[Link]:
    """The heads fill rows in their order, by default of a square. Each is linked to those beside, above and below."""
    columns = columns or math.isqrt(len(names) - 1) + 1
    across = [link for place, link in enumerate(pairwise(names), 1) if place % columns]
    return across + list(zip(names, names[columns:], strict=False))


def _random(names: list[str], probability: float, random: Random) -> tuple[list[Link], list[str]]:
    """An Erdős–Rényi graph, drawn again until it is connected; and a note if one draw was not enough."""
    pairs = math.comb(len(names), 2)
    limits.check("network.topology", round(probability * pairs), limits.LINKS, "links")
    rate = -math.log1p(-probability) if probability < 1 else math.inf
    most = min(DRAWS, limits.LINKS // len(names))
    for draw in range(1, most + 1):
        links, pair = [], -1
        # The gaps between chosen pairs are geometric, so the time goes with the links and not with the pairs.
        while (pair := pair + 1 + int(min(random.expovariate(rate), pairs))) < pairs:
            later = (1 + math.isqrt(1 + 8 * pair)) // 2
            links.append((names[pair - math.comb(later, 2)], names[later]))
        if len(_parts(names, links)) == 1:
            return links, [f"network.topology is the first connected graph, which took {draw:,} draws"] * (draw > 1)
    raise Disconnected(
        f"network.topology.probability: at {probability:g}, {most:,} graphs of {len(names):,} heads were all in pieces;"
        f" about {min(1.5 * math.log(len(names)) / len(names), 1):.2g} would join them"
    )


SHAPES: dict[str | None, Callable[[list[str]], list[Link]]] = {
    "line": lambda names: list(pairwise(names)),
    "ring": lambda names: list(pairwise(names + names[:1] if len(names) > 2 else names)),
    "star": lambda names: [(names[0], name) for name in names[1:]],
    "grid": _grid,
    "complete": lambda names: list(combinations(names, 2)),
}


def _good_enough(measured: dict[Link, float], threshold: float) -> list[Link]:
    """The pairs at or above the threshold, and the best of the others that it takes to connect the heads."""
    graph = nx.Graph()
    graph.add_weighted_edges_from((a, b, ratio) for (a, b), ratio in measured.items() if ratio > 0)
    needed = nx.maximum_spanning_tree(graph)
    return [link for link, ratio in measured.items() if 0 < ratio >= threshold or needed.has_edge(*link)]


def _disk(positions: Array, reach: float | None) -> tuple[list[tuple[int, int]], float]:
    """The pairs within `reach`, and the reach: by default the least that connects all."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import KDTree

    tree, count = KDTree(positions), len(positions)

    def pairs_within(radius: float) -> Array:
        found = (int(tree.count_neighbors(tree, radius * TIE)) - count) // 2
        limits.check("network.reach", found, limits.LINKS, f"links within {radius:.4g} m", "; give a topology")
        pairs: Array = tree.query_pairs(radius * TIE, output_type="ndarray")
        return pairs

    if count == 1:
        return [], 0.0
    # Among a few heads, it is quicker to try all pairs than to widen the radius step by step.
    radius = float(tree.query(positions, k=2)[0][:, 1].max()) if count > 50 else math.inf
    while reach is None:
        a, b = pairs_within(radius).T
        lengths = np.linalg.norm(positions[a] - positions[b], axis=1) + 1e-300  # to scipy, zero is no link
        spanning = minimum_spanning_tree(coo_matrix((lengths, (a, b)), shape=(count, count)))
        if spanning.nnz == count - 1:
            reach = float(spanning.data.max())
        radius = max(1.25 * radius, 1e-6 * float(np.ptp(positions, axis=0).max()))
    return sorted(map(tuple, pairs_within(reach).tolist())), reach
