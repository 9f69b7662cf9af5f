"""A scenario's keys, checked against one another and turned into what its trials are built from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from typing import Any

from locmesh.actors.deployment import Deployment
from locmesh.actors.protocol import Profile
from locmesh.cautions import Caution
from locmesh.network.nanoseconds import SECOND
from locmesh.network.wiring import Wiring
from locmesh.scenarios.errors import Disconnected, InputError, listed
from locmesh.scenarios.keys.dotted import overridden, plain
from locmesh.scenarios.keys.model import Fault, Keys
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.keys.validation import validate
from locmesh.scenarios.site.air import Hearing
from locmesh.scenarios.site.area import Area
from locmesh.scenarios.site.conditions import check_conditions
from locmesh.scenarios.site.layout import Layout, lay_out
from locmesh.scenarios.site.links import check_link, wire
from locmesh.scenarios.site.measures import check_measured, crossing, measure_for, models_of, suit
from locmesh.scenarios.site.motion import check_following, limit_paced_rounds, with_path
from locmesh.scenarios.site.requirements import area_of, check_required
from locmesh.scenarios.site.seeds import stream
from locmesh.scenarios.site.timers import Timers, set_timers
from locmesh.scenarios.site.topology import check_head
from locmesh.scenarios.site.unused import unused_keys
from locmesh.scenarios.site.walls import Walls
from locmesh.solvers.measure import SiteErrors


@dataclass(frozen=True)
class Plan:
    given: dict[str, Any]
    """The keys as the user gave them."""
    origin: Origin
    keys: Keys
    layout: Layout
    walls: Walls
    wiring: Wiring
    deployment: Deployment
    profile: Profile
    timers: Timers
    cautions: list[Caution]
    disconnected: str | None = None
    """Why the field that was drawn is in pieces, if it is. The links are then stand-ins, and nothing is run."""
    area: Area | None = None

    @property
    def redrawn(self) -> bool:
        """Whether each trial has a deployment of its own: see `plan_for`."""
        return self.keys.field is not None and self.keys.field.redraw

    @property
    def path(self) -> list[list[float]] | None:
        """The rows of `event.path`."""
        return path if isinstance(path := self.keys.event.path, list) else None

    @property
    def notes(self) -> list[str]:
        """What was chosen for the user, or read into their files."""
        which = " (in the first trial)" if self.redrawn else ""
        own = [note + which * note.startswith(("network.reach", "network.topology")) for note in self.wiring.notes]
        event = self.keys.event
        if event.timing_noise is not None and self.given["event"].get("noise", event.noise) != event.noise:
            own.append(f"event.timing_noise makes the noise {event.noise:.3g} m, in place of event.noise")
        if event.sampler.name != "gaussian":
            own.append(
                f"the noise follows the distribution {event.sampler.name!r}; the bound is that of Gaussian noise"
            )
        shared = [f"site.{name}" for name in SiteErrors._fields[2:] if getattr(self.deployment.measure.errors, name)]
        if shared and not self.profile.shared_errors:
            own.append(
                f"{self.keys.protocol.name} weighs each reading by its sensor's own errors, and leaves out those that "
                f"sensors share: {listed(shared)}; fusion and central allow for them"
            )
        return [*self.layout.notes, *(self.area.notes if self.area else ()), *own]

    @property
    def unused(self) -> dict[str, str]:
        """A note for each dotted key that was given and has no effect."""
        return unused_keys(
            self.given, self.keys, self.layout, self.deployment.measure, self.profile, self.origin.locating
        )

    @property
    def expected_rounds(self) -> int:
        """About how many estimates one head reports in a trial."""
        max_rounds = self.keys.protocol.rounds
        return self.profile.rounds or min(self.profile.expected_rounds or max_rounds, max_rounds)

    @property
    def expected_reports(self) -> int:
        """About how many estimates all heads report in a trial."""
        return len(self.deployment.names) * self.expected_rounds


def make_plan(given: dict[str, Any], origin: Origin, changes: Mapping[str, Any] | None = None) -> Plan:
    """`changes` are dotted keys. They apply before anything is checked."""
    try:
        if changes:
            given = overridden(given, changes)
            for key in ("network.trace", "sensors", "event.area", "event.path", "plan.sites"):
                if isinstance(path := plain(changes.get(key)), str):
                    origin.adopt(path)
        keys = validate(Keys, given)
        if keys.field is None or not keys.field.redraw:
            plan = _derive(given, origin, keys, partial(stream, keys.seed))
        else:
            _check_redraw(keys)
            plan = _drawn(given, origin, keys, 0)
        check_required(keys, plan.layout, origin.locating)
        return replace(plan, area=area_of(keys, plan.layout, origin))
    except InputError as error:
        raise origin.blame(error) from None


def plan_for(plan: Plan, trial: int) -> Plan:
    """The plan of one trial."""
    return _drawn(plan.given, plan.origin, plan.keys, trial) if plan.redrawn else plan


def _check_redraw(keys: Keys) -> None:
    network = keys.network
    if network.links is None and network.shape in (None, "disk", "random") and network.trace is None:
        named = [f"faults.{index}" for index, fault in enumerate(keys.faults) if fault.link is not None]
        for key in named + ["network.overrides"] * bool(network.overrides):
            raise InputError(f"{key}: names a link, but field.redraw draws other links for each trial; give a topology")


def _drawn(given: dict[str, Any], origin: Origin, keys: Keys, trial: int) -> Plan:
    network, streams = keys.network, partial(stream, keys.seed, trial)
    try:
        return _derive(given, origin, keys, streams)
    except Disconnected as error:
        if network.path_loss is None and (network.links is not None or network.trace is not None):  # as in every trial
            raise
        cause = str(error)
    drawn = network.links is None and network.shape in (None, "disk", "random")
    stand_in = {"path_loss": None} | ({"topology": "line"} if drawn else {})
    joined = keys.model_copy(update={"network": network.model_copy(update=stand_in)})
    plan = _derive(given, origin, joined, streams)
    return replace(plan, keys=plan.keys.model_copy(update={"network": network}), disconnected=cause)


def _derive(given: dict[str, Any], origin: Origin, keys: Keys, streams: Callable[..., Random]) -> Plan:
    models, network = models_of(keys.event, given), keys.network
    layout = lay_out(keys, models, origin, streams)
    keys = with_path(keys, layout, origin)
    measure = measure_for(keys, models, layout)
    check_measured(keys, layout, measure, origin.locating)

    walls = Walls(keys.site.walls, layout.frame)
    reach = keys.event.reach
    has_gaps = reach is not None or origin.locating or layout.traits["missing"].any() or walls.blocks.any()
    hearing = Hearing(reach, crossing(layout, measure, reach), is_complete=not has_gaps)
    wiring = wire(network, layout, walls, origin, streams, hearing)
    sizes = [len(cluster.sensors) for cluster in layout.clusters.values()]
    places = layout.sensors[:, : layout.frame.dimension]
    event, wander = keys.event, keys.event.wander if keys.event.path is None else None
    deployment = Deployment(
        wiring.heads,
        wiring.links,
        sizes,
        places,
        measure,
        network.gateway,
        event.interval,
        wander,
        crossing(layout, measure),
    )
    for index, fault in enumerate(keys.faults):
        check_fault(f"faults.{index}", fault, deployment)

    has_given_rounds = "rounds" in keys.protocol.model_fields_set
    keys, profile = suit(keys, deployment)
    if profile.paced and "rounds" in profile.defaults and not has_given_rounds:
        keys = limit_paced_rounds(keys, wiring, profile, deployment.degree)
    check_conditions(keys, layout, wiring)
    profile = check_following(keys, layout, wiring, profile, origin.locating)
    timers = set_timers(keys, profile, deployment, wiring, max(layout.compute_times.values()), deployment.crossing)
    cautions = [Caution.from_words(text) for text in (*profile.cautions, *wiring.cautions)]
    if not wiring.reliable and wiring.links and timers.timeout < timers.longest_wait - 1 / SECOND:
        cautions.append(Caution.of("timeout", timeout=timers.timeout, wait=timers.longest_wait))
    wiring = replace(wiring, patience=timers.patience)
    return Plan(given, origin, keys, layout, walls, wiring, deployment, profile, timers, cautions)


def check_fault(key: str, fault: Fault, deployment: Deployment) -> None:
    if fault.head is not None:
        check_head(f"{key}.head", fault.head, deployment.order)
    if fault.link is not None:
        check_link(f"{key}.link", fault.link, deployment.graph)
    if fault.groups is not None:
        members = [name for group in fault.groups for name in group]
        for name in members:
            check_head(f"{key}.groups", name, deployment.order)
        if len(set(members)) < len(members):
            twice = next(name for name in members if members.count(name) > 1)
            raise InputError(f"{key}.groups: names {twice!r} twice")
        if len(fault.groups) == 1 and len(members) == len(deployment.order):
            raise InputError(f"{key}.groups: one group of all heads parts nothing")
