"""From the keys of `[network]` to its links and what each does to a frame."""

import math
from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any

import networkx as nx

from locmesh.network.delays import Fixed
from locmesh.network.losses import Independent
from locmesh.network.quality import Quality
from locmesh.network.sleeping import SleepingMac
from locmesh.network.wiring import Link, Wiring
from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.keys.choices import describe
from locmesh.scenarios.keys.network import Network, Override
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.site.air import Hearing, name_sensors, plan_reports, resolve_jitter, share_air
from locmesh.scenarios.site.layout import Layout
from locmesh.scenarios.site.powers import Powers, hazard
from locmesh.scenarios.site.topology import check_head, check_margins, link_heads
from locmesh.scenarios.site.traces import Trace, read_trace
from locmesh.scenarios.site.walls import Walls
from locmesh.scenarios.wording import figure


def wire(
    network: Network, layout: Layout, walls: Walls, origin: Origin, streams: Callable[..., Random], hearing: Hearing
) -> Wiring:
    """`streams` gives the random streams that shadowing and a random graph are drawn from."""
    names = list(layout.clusters)
    sensors = name_sensors(layout) if network.reports else {}
    places = dict(zip(names, layout.heads, strict=True))
    for head, members in sensors.items():
        places.update(zip(members, layout.sensors[layout.rows[head]], strict=True))
    powers = None if network.path_loss is None else Powers(network.path_loss, network.radio, places, walls, streams)
    trace, nodes = _trace(network, layout, origin)
    measured = None if trace is None else _two_way(trace, nodes)
    links, notes = link_heads(network, names, layout.heads, measured, powers, streams)

    default = Quality(network.delay, network.loss, network.duplicate)
    qualities, cautions = {way: default for a, b in links for way in ((a, b), (b, a))}, []
    if trace is not None:
        qualities = {(a, b): replace(default, loss=trace.between(nodes[a], nodes[b])) for a, b in qualities}
        notes.append(trace.note)
    if powers is not None:
        margins = powers.margins(links)
        cautions = check_margins(names, margins, powers.power)
        qualities = {way: replace(quality, hazard=hazard(margins[way])) for way, quality in qualities.items()}
        notes.append(
            f"network.radio.power is {powers.power:g} dBm and its sensitivity {powers.sensitivity:g} dBm, "
            f"a reach of {figure(powers.reach, 'm')} before shadowing"
        )
    _override(qualities, network.overrides, names)

    reliable = network.delivery == "reliable"
    if in_turn := network.broadcast and reliable and network.shared:
        notes.append("under a MAC a broadcast has no acknowledgement, so reliable delivery sends to each neighbour")
    place = dict(zip(names, layout.heads.tolist(), strict=True))
    wiring = Wiring(
        heads=tuple(names),
        links=links,
        qualities=qualities,
        lengths={(a, b): math.dist(place[a], place[b]) for a, b in qualities},
        radio=network.radio,
        trace_duration=trace.duration if trace else 0.0,
        reliable=reliable,
        retries=network.retries,
        broadcast=network.broadcast and not in_turn,
        sharing=share_air(network, names, links, sensors, powers) if network.shared else None,
        gateway=network.gateway,
        loads=_loads(network, layout, sensors),
        notes=notes,
        cautions=cautions,
    )
    wiring = resolve_jitter(network, wiring, places, hearing)
    if not sensors:
        return wiring
    return replace(wiring, reporting=plan_reports(network, wiring, sensors, places, powers, hearing))


def _loads(network: Network, layout: Layout, sensors: dict[str, tuple[str, ...]]) -> dict[str, float]:
    """Under rotation a head is one of its sensors, and stands for those that are not nodes of their own."""
    loads = {}
    for name, cluster in layout.clusters.items():
        if load := network.load_current if cluster.load_current is None else cluster.load_current:
            loads.update(dict.fromkeys([name, *sensors.get(name, ())], load))
            if network.rotation and name != network.gateway:
                loads[name] *= 0 if sensors else len(cluster.sensors)
    return loads


def _override(qualities: dict[Link, Quality], overrides: list[Override], names: list[str]) -> None:
    if overrides:
        graph = nx.Graph(list(qualities))
        graph.add_nodes_from(names)
        for index, override in enumerate(overrides):
            for way in directions(f"network.overrides.{index}", override, graph):
                qualities[way] = changed(qualities[way], override)


def describe_network(network: Network, wiring: Wiring, is_redrawn: bool) -> dict[str, Any]:
    """The table with its defaults and links filled in, as `Scenario` takes it back.

    If `is_redrawn`, each trial derives its own default jitter, which stays None here.
    """
    table: dict[str, Any] = describe(network) | {
        "links": [list(link) for link in wiring.links],
        "topology": None,
        "reach": None,
        "patience": wiring.patience,
    }
    if isinstance(network.delay, Fixed):
        table["delay"] = network.delay.value
    if isinstance(network.loss, Independent):
        table["loss"] = network.loss.rate
    for key, piece in (("radio", network.radio), ("mac", network.mac)):
        if piece == type(piece).model_construct():
            table[key] = piece.name
    if network.needs_jitter:
        table["mac"] = describe(network.mac)
        if "jitter" not in network.mac.model_fields_set:
            table["mac"]["jitter"] = None if is_redrawn or wiring.sharing is None else wiring.sharing.mac.jitter
    return table


def directions(key: str, override: Override, graph: nx.Graph) -> list[Link]:
    check_link(f"{key}.link", override.link, graph)
    a, b = override.link
    return [(a, b)] if override.one_way else [(a, b), (b, a)]


def changed(quality: Quality, override: Override) -> Quality:
    return Quality(
        override.delay or quality.delay,
        override.loss or quality.loss,
        quality.duplicate if override.duplicate is None else override.duplicate,
        quality.hazard,
    )


def check_link(key: str, link: list[str], graph: nx.Graph) -> None:
    for name in link:
        check_head(key, name, graph)
    if not graph.has_edge(*link):
        raise InputError(f"{key}: there is no link between {link[0]!r} and {link[1]!r}")


def _trace(network: Network, layout: Layout, origin: Origin) -> tuple[Trace | None, dict[str, str]]:
    """The trace, and each head's node in it."""
    if network.trace is None:
        return None, {}
    if network.loss != Independent(rate=0.0):
        raise InputError("network.loss: the trace gives the losses; for one link, use network.overrides")
    try:
        data, apart = origin.read(network.trace), isinstance(network.mac, SleepingMac)
        trace = read_trace(data, network.trace, network.trace_channel, network.trace_zeros, apart)
    except InputError as error:
        raise InputError(f"network.trace: {error}") from None
    heads: dict[str, str] = {}
    for name, cluster in layout.clusters.items():
        node = cluster.node or name
        if node not in trace.nodes:
            cause = f"{node} is not in the trace" if cluster.node else "is missing"
            raise InputError(f"clusters.{name}.node: {cause}; the trace has nodes {listed(trace.nodes, 20)}")
        if heads.setdefault(node, name) != name:
            raise InputError(f"clusters.{name}.node: {node} is also the node of {heads[node]!r}")
    return trace, {name: node for node, name in heads.items()}


def _two_way(trace: Trace, nodes: dict[str, str]) -> dict[Link, float]:
    names = list(nodes)
    return {
        (a, b): min(trace.between(nodes[x], nodes[y]).mean(trace.duration) for x, y in ((a, b), (b, a)))
        for index, a in enumerate(names)
        for b in names[index + 1 :]
    }
