"""From new sensors to clusters: which head each has, where the heads stand, and the relays that join them."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from locmesh.scenarios.errors import Disconnected, InputError
from locmesh.scenarios.keys.model import PER_SENSOR
from locmesh.scenarios.planning.brief import Brief, Table
from locmesh.scenarios.planning.ground import Ground, Sites
from locmesh.scenarios.planning.links import FADE, Links, radio_reach
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.wording import count, figure
from locmesh.solvers.coverage import Indices
from locmesh.solvers.readings import Array

SENSORS_TO_A_HEAD = 3
STARTS = 4


class Proposal(NamedTuple):
    clusters: list[Table]
    links: list[list[str]]
    """One for each new head, which joins it to the rest."""
    added: list[str]
    """The ids of the new sensors."""
    relays: list[str]
    """Those of them that are there to join the heads."""
    delivered: Array
    """For each sensor, the chance that its link to its head works."""


@dataclass(eq=False)
class _Head:
    place: Array
    """In space. `table` has the same in the user's coordinates, unless it is the centroid of the head's sensors."""
    table: Table
    members: list[tuple[list[float], str | None]] = field(default_factory=list)
    """The place and the name of each new sensor."""
    allowed: NDArray[np.bool_] | None = None
    """The sites to which a new head may move."""
    is_relay: bool = False


class Clustering:
    """`probe` has the scenario's sensors, and gives the space in which distances are taken."""

    def __init__(self, brief: Brief, ground: Ground, probe: Plan, fade: float = FADE) -> None:
        self._brief, self._ground, self._probe, self._fade = brief, ground, probe, fade
        self._frame, self._links = probe.layout.frame, Links(brief.keys.network, probe.walls, fade)
        self._unfaded_links = Links(brief.keys.network, probe.walls, 0.0)
        self._sites, self._wanted = self._frame.to_space(ground.sites.places), brief.keys.plan.heads
        if self._wanted is not None and self._wanted < len(brief.clusters):
            raise InputError(
                f"plan.heads: is {self._wanted}, and the scenario has {count(len(brief.clusters), 'head')}"
            )

    def joinable(self) -> NDArray[np.bool_]:
        """The sites that relays could join to the scenario's heads or, with none, the most that they could join."""
        unseen, parts = np.full(len(self._sites), True), list[NDArray[np.bool_]]()
        if self._wanted is not None or radio_reach(self._brief.keys.network, 0.0) == np.inf:
            return unseen
        starts = [head.place for head in self._existing()]
        while unseen.any() and not (parts and starts):
            before, pending = unseen.copy(), starts.copy() or [self._sites[unseen.argmax()]]
            unseen[unseen.argmax()] &= bool(starts)
            while pending:
                near = np.flatnonzero(unseen)[self._unfaded_links.joins(pending.pop(), self._sites[unseen])]
                unseen[near] = False
                pending += list(self._sites[near])
            parts.append(before & ~unseen)
        return np.asarray(max(parts, key=np.count_nonzero))

    def delivered_from_sites(self) -> Array:
        """For a sensor at each site, the chance of a link to a head. It is certain if new heads may follow it."""
        heads = [head.place for head in self._existing()] or [(self._sites.min(axis=0) + self._sites.max(axis=0)) / 2]
        if self._wanted != len(heads):
            return np.ones(len(self._sites))
        return np.asarray(np.max([self._links.delivered(head, self._sites) for head in heads], axis=0))

    def propose(self, sensors: Sites, cluster_size: int) -> Proposal:
        """Each new head gets about `cluster_size` sensors, unless `plan.heads` or the radio's reach decides."""
        heads = self._grouped(sensors, cluster_size)
        try:
            links = self._join(heads)
        except Disconnected:
            if self._fade and self._brief.keys.network.path_loss is not None:
                return self._unfaded.propose(sensors, cluster_size)
            raise
        self._name(heads)
        taken = {name for head in heads for name in head.table["ids"]}
        if self._brief.keys.network.shape in (None, "disk"):  # a table of sensors has a bare gateway last
            heads.sort(key=lambda head: not (head.members or head.table["sensors"]))
        clusters = {head: self._filled(head, taken) for head in heads}
        added = {head: cluster["ids"][len(head.table["ids"]) :] for head, cluster in clusters.items()}
        places = [(head.place, cluster["sensors"]) for head, cluster in clusters.items() if cluster["sensors"]]
        return Proposal(
            list(clusters.values()),
            [[a.table["name"], b.table["name"]] for a, b in links if b.allowed is not None],
            [name for names in added.values() for name in names],
            [name for head, names in added.items() if head.is_relay for name in names],
            np.concatenate([self._links.delivered(head, self._frame.to_space(own)) for head, own in places]),
        )

    @cached_property
    def _unfaded(self) -> "Clustering":
        """Links with no fade margin are better than none."""
        return Clustering(self._brief, self._ground, self._probe, 0.0)

    def _existing(self) -> list[_Head]:
        return [
            _Head(self._frame.to_space([c["position"]] if "position" in c else c["sensors"]).mean(axis=0), dict(c))
            for c in self._brief.clusters
        ]

    def _grouped(self, sensors: Sites, cluster_size: int) -> list[_Head]:
        heads, points = self._existing(), self._frame.to_space(sensors.places)
        members = list(zip(sensors.places.tolist(), sensors.names or itertools.repeat(None), strict=False))
        number = len(points) // cluster_size if self._wanted is None else self._wanted - len(heads)
        if not number and heads and (self._brief.has_gateway or self._wanted):
            owners = [min(heads, key=lambda head: float(np.linalg.norm(head.place - point))) for point in points]
            pairs = zip(points, owners, strict=True)
            if self._wanted or all(self._links.serves(point, owner.place[None])[0] for point, owner in pairs):
                for owner, member in zip(owners, members, strict=True):
                    owner.members.append(member)
                return heads
        groups = _divided(points, np.arange(len(points)), min(max(number, 1), len(points))) if len(points) else []
        while groups:
            group = groups.pop(0)
            farthest = np.max([np.linalg.norm(self._sites - point, axis=1) for point in points[group]], axis=0)
            served = np.sum([self._links.serves(point, self._sites) for point in points[group]], axis=0)
            if served.max() < len(group) and len(group) > 1 and self._wanted is None:
                groups[:0] = _divided(points, group, 2)
                continue
            allowed = served == served.max()
            site = int(np.where(allowed, farthest, np.inf).argmin())
            if self._wanted is None:  # a relay is better than a head that is far from all its sensors
                allowed &= farthest <= 2 * farthest[site]
            heads.append(self._head_at(site, allowed))
            heads[-1].members = [members[index] for index in sorted(group)]
        return heads

    def _head_at(self, site: int, allowed: NDArray[np.bool_]) -> _Head:
        table = {"name": None, "sensors": [], "ids": [], "position": self._ground.sites.places[site].tolist()}
        return _Head(self._sites[site], table, allowed=allowed)

    def _join(self, heads: list[_Head]) -> list[tuple[_Head, _Head]]:
        """Grow a tree by the shortest link, or else by moving a head into reach, or else by adding a relay."""
        joined, waiting, links = [heads[0]], heads[1:], list[tuple[_Head, _Head]]()
        in_reach, lengths = np.zeros(len(self._sites), np.bool_), dict[_Head, tuple[float, _Head]]()
        while waiting:
            last = joined[-1]
            in_reach |= self._links.joins(last.place, self._sites)
            for head in itertools.compress(
                waiting, self._links.joins(last.place, np.array([h.place for h in waiting]))
            ):
                if (length := float(np.linalg.norm(head.place - last.place))) < lengths.get(head, (np.inf,))[0]:
                    lengths[head] = length, last
            if lengths:
                head = min(lengths, key=lambda head: lengths[head][0])
                parent = lengths.pop(head)[1]
            else:
                head = self._moved(waiting, in_reach) or self._relay(heads, waiting, in_reach)
                parent = max(joined, key=lambda other: self._links.joins(other.place, head.place[None])[0])
            waiting = [other for other in waiting if other is not head]
            joined.append(head)
            links.append((parent, head))
        return links

    def _moved(self, waiting: list[_Head], in_reach: NDArray[np.bool_]) -> _Head | None:
        moves = []
        for head in waiting:
            if head.allowed is not None and len(sites := np.flatnonzero(head.allowed & in_reach)):
                distances = np.linalg.norm(self._sites[sites] - head.place, axis=1)
                moves.append((distances.min(), int(sites[distances.argmin()]), head))
        if not moves:
            return None
        _, site, head = min(moves, key=lambda move: move[0])
        head.place, head.table["position"] = self._sites[site], self._ground.sites.places[site].tolist()
        return head

    def _relay(self, heads: list[_Head], waiting: list[_Head], in_reach: NDArray[np.bool_]) -> _Head:
        """A head with one sensor, at the site in reach that is the fewest hops from a head that is not."""
        taken = {tuple(place) for head in heads for place, _ in head.members}
        unseen = np.array([tuple(place) not in taken for place in self._ground.sites.places.tolist()])
        ring = np.array([head.place for head in waiting])
        while len(ring) and self._wanted is None:
            found = unseen & np.any([self._links.joins(place, self._sites) for place in ring], axis=0)
            if len(sites := np.flatnonzero(found & in_reach)):
                site = int(min(sites, key=lambda site: np.linalg.norm(ring - self._sites[site], axis=1).min()))
                relay, (places, names) = self._head_at(site, found), self._ground.some([site])
                relay.members, relay.is_relay = [(places[0].tolist(), names[0] if names else None)], True
                heads.append(relay)
                return relay
            ring, unseen = self._sites[found], unseen & ~found
        network = self._brief.keys.network
        reach = f"with a reach of {figure(radio_reach(network, self._fade), 'm')}"
        if self._wanted is not None:
            raise Disconnected(
                f"plan.heads: {reach}, {self._wanted} heads cannot be joined; leave it out to get relays"
            )
        key = "network.reach" if network.path_loss is None else "network.path_loss"
        raise Disconnected(f"{key}: {reach}, no chain of the sites where a sensor may stand joins all heads")

    def _name(self, heads: list[_Head]) -> None:
        """A gateway that the scenario names and does not place is the most central of the new heads."""
        new, gateway = [head for head in heads if not head.table["name"]], self._brief.keys.network.gateway
        taken = {head.table["name"] for head in heads}
        if new and not self._brief.has_gateway:
            middle = np.mean([head.place for head in heads], axis=0)
            min(new, key=lambda head: float(np.linalg.norm(head.place - middle))).table["name"] = gateway
        names = (name for number in itertools.count(1) if (name := f"H{number}") not in (*taken, gateway))
        for head in new:
            head.table["name"] = head.table["name"] or next(names)

    def _filled(self, head: _Head, taken: set[str]) -> Table:
        """The head's cluster with its new sensors, whose ids are added to those `taken`."""
        table, event = head.table | {"ids": list(head.table["ids"])}, self._brief.keys.event
        if not head.members:
            return table
        for _, name in head.members:
            numbered = (f"{table['name']}/{number}" for number in itertools.count(len(table["ids"]) + 1))
            table["ids"].append(next(id for id in itertools.chain([name], numbered) if id and id not in taken))
            taken.add(table["ids"][-1])
        usual = {key: getattr(event, key) for key in PER_SENSOR} | {"facing": 0.0}
        usual["noise"] = self._probe.deployment.measure.models[0].noise
        for key in (key for key in usual if len(table.get(key, ())) > 1):
            table[key] = table[key] + [usual[key]] * len(head.members)
        return table | {"sensors": table["sensors"] + [place for place, _ in head.members]}


def _divided(points: Array, group: Indices, parts: int) -> list[Indices]:
    """Into so many compact groups of about one size, by k-means in which each group has a fixed number of seats."""
    own, best = points[group], (np.inf, group)
    seats = np.tile(np.arange(parts), -(-len(group) // parts))
    optional = np.arange(len(seats)) >= len(group) // parts * parts  # these fill only when the others have
    for first in range(0, len(group), -(-len(group) // STARTS)):
        centres = own[[first]]
        while len(centres) < parts:
            centres = np.vstack([centres, own[cdist(own, centres).min(axis=1).argmax()]])
        for _ in range(10):
            costs = cdist(own, centres, "sqeuclidean")
            owners = seats[linear_sum_assignment(costs[:, seats] + optional * (1 + costs.sum()))[1]]
            centres, before = np.array([own[owners == part].mean(axis=0) for part in range(parts)]), centres
            if np.array_equal(centres, before):
                break
        best = min(best, (float(np.square(own - centres[owners]).sum()), owners), key=lambda pair: pair[0])
    return sorted((group[best[1] == part] for part in range(parts)), key=lambda own: points[own].mean(axis=0).tolist())
