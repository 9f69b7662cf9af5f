"""The best layout that the bound finds for each number of sensors, and the even grids to hold beside them."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from locmesh.scenarios.errors import Disconnected, InputError
from locmesh.scenarios.planning.brief import Brief
from locmesh.scenarios.planning.clustering import SENSORS_TO_A_HEAD, Clustering, Proposal
from locmesh.scenarios.planning.forecast import Forecast
from locmesh.scenarios.planning.ground import Ground, Sites
from locmesh.scenarios.planning.links import radio_reach
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.wording import figure
from locmesh.solvers.placement import SPARE, Placer, chance_of_missing
from locmesh.solvers.readings import Array

QUICK, THOROUGH = 1e6, 5e6
"""Pairs of a site and an event that are judged for each sensor: in a first look, and for a layout that gets trials."""
PAIRS = 2e6
"""The most that are held in memory."""
JUDGED = 3_000
"""A layout's share is forecast from at least so many events."""
TRUST = 20
"""So many trials weigh as much as the bound's own word."""


class Layout(NamedTuple):
    proposal: Proposal
    share: float
    """Of the events that the bound expects to be within the required error."""
    bounds: Array
    """On the RMS error of each of `Layouts.events`."""
    cluster_size: int
    """The number of sensors that each new head was meant to get."""


class Layouts:
    def __init__(self, brief: Brief) -> None:
        self._brief, self._streams = brief, partial(stream, brief.keys.seed, "plan")
        self.ground = ground = Ground(brief, radio_reach(brief.keys.network))
        joinable = Clustering(brief, ground, self._probe()).joinable()
        self.unjoined = float(1 - joinable.mean())
        """The share of the sites that are left out, because the radio cannot join them to the rest."""
        if self.unjoined:
            if np.count_nonzero(joinable) < 2:
                reach = figure(radio_reach(brief.keys.network, 0.0), "m")
                to = "the scenario's heads" if brief.clusters else "one another"
                raise InputError(f"network: a radio that reaches {reach} joins hardly any of the sites to {to}")
            ground.sites = ground.some(np.flatnonzero(joinable))
        sites, probe = len(ground.sites.places), self._probe()
        self._clustering = Clustering(brief, ground, probe)
        self.most = min(brief.keys.plan.most, sites)
        self.events = ground.events(max(2 * ground.points // 3, JUDGED), self._streams("events"))
        """The layouts are judged on other events than those that they were chosen for."""

        heard = min(np.pi * (brief.keys.event.reach or np.inf) ** 2 / brief.area.shape.area, 1.0)
        events = ground.events(min(ground.points, round(PAIRS / (heard * sites))), self._streams("guide"))
        forecast = Forecast(probe, events, brief.require.error)
        delivered = np.concatenate(
            [np.ones(len(probe.layout.sensors) - sites), self._clustering.delivered_from_sites()]
        )
        hearing = list(forecast.heard(delivered, self._streams("losses")))
        self._placer = Placer(forecast.coverage, len(events), hearing[:-sites], hearing[-sites:], forecast.target)
        self._target, self._fewest = forecast.target, probe.deployment.measure.fewest
        self._chosen: dict[int, list[int]] = {0: []}
        self._settled: set[int] = set()
        self._cluster_size = SENSORS_TO_A_HEAD
        self._counts = np.zeros((2, SPARE + 1))
        self.placed: dict[int, Layout] = {}
        """By the number of sensors that were placed. Relays come on top."""

    def best(self, count: int, thorough: bool = False) -> Layout:
        if count not in (self._settled if thorough else self.placed):
            self._settled |= {count} if thorough else set()
            start = self._chosen[min(self._chosen, key=lambda other: (abs(other - count), other))]
            sensors = min(count, 30)  # which keeps a large plan to minutes
            effort = (THOROUGH * sensors, self._streams("shakes", count)) if thorough else (QUICK * sensors, None)
            chosen = self._placer.choose(count, start, *effort)
            layout = self._judged(self.ground.some(chosen))
            # The search leaves out the clusters' errors, so the earlier layout may be the better after all.
            is_stale = count not in self.placed or self.placed[count].cluster_size != self._cluster_size
            if is_stale or self._counts.any() or layout.share > self.placed[count].share:
                self._chosen[count], self.placed[count] = chosen, layout
        elif self.placed[count].cluster_size != self._cluster_size:
            self.placed[count] = self._judged(self.ground.some(self._chosen[count]))
        return self.placed[count]

    def reduce_heads(self, count: int) -> Iterator[Layout]:
        """Yield the sensors of `best(count)` in ever larger clusters, each layout with fewer heads than the last."""
        head_count = len(self.placed[count].proposal.clusters)
        cluster_size = self._cluster_size
        while cluster_size <= count:
            cluster_size *= 2
            try:
                layout = self._judged(self.ground.some(self._chosen[count]), cluster_size)
            except Disconnected:
                continue
            if len(layout.proposal.clusters) < head_count:
                head_count = len(layout.proposal.clusters)
                yield layout

    def set_cluster_size(self, cluster_size: int) -> None:
        """Apply `cluster_size` to the layouts that `best` and `grids` return from here on."""
        self._cluster_size = cluster_size

    def grids(self, most: int) -> list[Layout]:
        """By their size, the even grids that the bound prefers to every smaller one."""
        layouts = []
        for sites in self.ground.grids(most):
            try:
                layouts.append(self._judged(sites))
            except Disconnected:
                continue
        better: list[Layout] = []
        for layout in sorted(layouts, key=lambda layout: (len(layout.proposal.added), -layout.share)):
            if not better or layout.share > better[-1].share or layout.share > 0.999:
                better.append(layout)
        return better

    def learn(self, trials: Iterable[Trial]) -> None:
        """The bound knows nothing of mirror answers or outliers. Trials show how many spare readings those call for."""
        for trial in trials:
            values = (value for models in trial.readings.values() for own in models.values() for value in own)
            spare = sum(value is not None for value in values) - self._fewest
            if spare >= 0 and trial.crlb is not None:
                foreseen = 1 - chance_of_missing((trial.crlb / self._target) ** 2)
                self._counts[:, min(spare, SPARE)] += foreseen, trial.miss in (None, "late")
        expected, found = self._counts + TRUST
        self._placer.doubt(np.maximum.accumulate(np.maximum(1 - found / expected, 0)[::-1])[::-1])

    def _probe(self) -> Plan:
        """The scenario's sensors, and one at every site. No cluster of a user's has the name of that last one."""
        everywhere = {"name": "\0", "sensors": self.ground.sites.places.tolist()}
        return self._brief.without_network([*self._brief.clusters, everywhere])

    def _judged(self, sensors: Sites, cluster_size: int | None = None) -> Layout:
        cluster_size = cluster_size or self._cluster_size
        proposal = self._clustering.propose(sensors, cluster_size)
        forecast = Forecast(self._brief.without_network(proposal.clusters), self.events, self._brief.require.error)
        bounds = forecast.bounds(proposal.delivered, self._streams("chance"))
        return Layout(proposal, forecast.share(bounds), np.sqrt(bounds.trace(axis1=1, axis2=2)), cluster_size)
