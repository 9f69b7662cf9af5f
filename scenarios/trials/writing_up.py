"""Writes up a trial that has run."""

import math
from dataclasses import MISSING, fields
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from locmesh.cautions import Caution
from locmesh.network.ledger import Account
from locmesh.network.meters import DAY
from locmesh.network.nanoseconds import SECOND
from locmesh.scenarios.errors import listed
from locmesh.scenarios.results.curves import AXES
from locmesh.scenarios.results.records import Columns, Cost, Track, Trial
from locmesh.scenarios.results.traffic import Share, Traffic, counters, share
from locmesh.scenarios.site.coordinates import Flat
from locmesh.scenarios.site.description import describe_deployment
from locmesh.scenarios.site.layout import Layout
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials.bound import crlb, tracking_bound
from locmesh.scenarios.trials.diagnosis import Diagnosis, diagnose, with_site_doubts
from locmesh.scenarios.trials.draining import battery_used, daily
from locmesh.scenarios.trials.faults import Faults
from locmesh.scenarios.trials.feed import Measurements
from locmesh.scenarios.trials.lost_track import detect_lost_track
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.recorder import Entry
from locmesh.scenarios.trials.world import World
from locmesh.solvers.measure import Measure
from locmesh.solvers.readings import Array, Readings


def write_up(world: World, faults: Faults, status: str, detailed: bool) -> Trial:
    """`status` is how the run ended. The diagnosis may change it."""
    plan, scene = world.plan, world.scene
    recorder, layout = world.recorder, plan.layout
    if world.feed is not None:
        scene = world.scene = world.feed.last_scene()
    broken = status in ("failed", "diverged")
    latest = {} if broken else {name: entry for name, entry in recorder.latest.items() if entry}
    honest = [name for name in latest if name not in recorder.liars]
    points = _points(world, [latest[name] for name in honest])
    diagnosis = _diagnose(world, honest, points)
    diagnosis = with_site_doubts(diagnosis, scene)
    if status == "finished" and not diagnosis.determined:
        status = "undetermined"
    if not diagnosis.determined:
        latest, honest = {}, []
    warnings = recorder.warnings + diagnosis.warnings
    if world.follower is not None and (stale := world.follower.stale()):
        warnings.append(Caution.of("stale", heads=listed(stale)))
    if faults.emptied:
        warnings.append(Caution.of("battery", heads=listed(faults.emptied)))
    if status in ("finished", "stalled") and diagnosis.determined and len(latest) < max(len(world.heads), 1):
        without = listed(name for name in world.heads if name not in latest)
        warnings.append(Caution.of("unanswered" if without else "unanswered.down", heads=without))
        status = "unanswered" if status == "finished" and not latest else status

    names, metered = plan.deployment.names, plan.wiring.radio.send_current is not None
    answers = _points(world, list(latest.values())) if recorder.liars else points
    estimates = dict(zip(latest, layout.frame.to_user(answers).tolist(), strict=True)) if latest else {}
    mean, scatter = (_mean(points), _scatter(points)) if honest else (None, 0.0)
    position = None if mean is None else layout.frame.to_user(mean).tolist()
    latency = max((entry[1] / SECOND for entry in latest.values()), default=None)
    listened = world.worked_until if latency is None or world.feed else latency
    traffic = Traffic(*counters(world.mesh.close(listened), metered))
    used = battery_used(world, faults.batteries, faults.emptied, listened)
    if overdrawn := [name for name, part in used.items() if part >= 1 and name not in faults.emptied]:
        warnings.append(Caution.of("battery.late", heads=listed(overdrawn)))
    if (plan.keys.event.per_day or 0) * listened > DAY:
        warnings.append(Caution.of("per_day"))
    at_gateway = None if world.feed else latest.get(plan.wiring.gateway or "")
    return Trial(
        event=scene.event,
        status=status,
        truth=scene.place,
        estimates={name: estimates.get(name) for name in names},
        errors=dict.fromkeys(names) | {name: scene.error(latest[name][3:]) for name in honest},
        covariances={name: np.asarray(c).tolist() for name in latest if (c := recorder.covariances[name]) is not None},
        down=[name for name in names if name not in world.heads],
        position=position,
        error=None if mean is None else scene.error(mean.tolist()),
        horizontal_error=horizontal_error(layout.frame, scene.place, position) if detailed else None,
        residual=diagnosis.residual,
        uncertainty=diagnosis.uncertainty,
        disagreement=math.sqrt(len(points) * scatter) if honest else None,
        crlb=crlb(scene),
        rounds=max((int(entry[0]) for entry in latest.values()), default=None),
        latency=latency,
        target=_target(world, metered) if honest else None,
        solver_retries=world.solver_retries,
        traffic=traffic,
        faults=faults.applied,
        history=_history(world) if detailed and plan.keys.record != "final" else {},
        frames=world.mesh.medium.record or [],
        warnings=list(dict.fromkeys(warnings)),
        shortfall=diagnosis.shortfall,
        deployment=describe_deployment(plan) if detailed and plan.redrawn else None,
        spread=math.sqrt(scatter / len(points)) if honest else None,
        timeout_latency=_timeout_latency(world, latest),
        **_following(world, broken, detailed),
        liars=[name for name in names if name in recorder.liars] or None,
        battery_used=used or None,
        best_fit=None if diagnosis.best_fit is None else layout.frame.to_user(diagnosis.best_fit).tolist(),
        **_journal(world, metered) if detailed and plan.keys.record != "final" else {},
        alarm=at_gateway[1] / SECOND if at_gateway else None,
        **daily(world, faults.batteries, detailed),
        **_emission(world, honest),
        **_details(world, metered) if detailed else _NO_DETAILS,
    )


def not_run(scene: Scene, detailed: bool) -> Trial:
    """A trial whose field is in pieces."""
    plan, warning = scene.plan, Caution.of("disconnected", cause=scene.plan.disconnected)
    deployment = describe_deployment(plan) if detailed else None
    return blank_trial(plan, status="disconnected", truth=scene.place, warnings=[warning], deployment=deployment)


def blank_trial(plan: Plan, **known: Any) -> Trial:
    """One in which no network ran."""
    names = plan.deployment.names
    empty: dict[str, Any] = {"estimates": dict.fromkeys(names), "errors": dict.fromkeys(names)}
    empty |= {"covariances": {}, "history": {}, "down": [], "faults": [], "frames": []}
    return Trial(**{**_BLANK, **empty, **known})


def _following(world: World, broken: bool, detailed: bool) -> dict[str, Any]:
    if (follower := world.follower) is None or (feed := world.feed) is None:
        return {"tracking_rmse": None, "track": None}
    bound, bounds = tracking_bound(world.scene, feed)
    axes, velocities = world.plan.layout.frame.dimension, follower.velocities.items()
    return {
        "tracking_rmse": None if broken else follower.tracking_rmse(),
        "track": feed.trajectory.corners(),
        "tracking_bound": bound,
        "tracking_bounds": bounds if detailed else None,
        "velocities": {head: np.reshape(own, (-1, axes)).tolist() for head, own in velocities if detailed},
    }


def _diagnose(world: World, answered: list[str], points: Array) -> Diagnosis:
    plan = world.plan
    if world.feed is not None:
        return _diagnose_following(world, world.feed, answered, points[:0])
    readings = world.scene.all_readings
    if world.silenced or plan.wiring.reporting is not None:
        scene, arrived = world.scene, world.reports.arrived
        # With no answer at all, blame the sensors only if they never sufficed.
        readings = _without_silenced(world, scene, arrived) if answered else scene.every[arrived]
    protocol = plan.keys.protocol
    movement = max(map(world.recorder.movement, answered), default=0.0) if protocol.iterative else 0.0
    return diagnose(plan, readings, points, movement)


def _diagnose_following(world: World, feed: Measurements, answered: list[str], none: Array) -> Diagnosis:
    """Each estimate is judged by the measurement that it was made from. Its age shows in the error alone."""
    assert world.follower is not None
    plan, numbers = world.plan, {name: world.heads[name].sensing.reported for name in answered}
    last = diagnose(plan, world.scene.all_readings, none, 0.0)  # earlier readings may have sufficed
    warnings = {warning.kind: warning.adding(", at the last measurement") for warning in last.warnings}
    shortfalls = []
    for number in sorted(set(numbers.values()), reverse=True):
        scene, heads = feed.scene(number), [name for name in answered if numbers[name] == number]
        own = np.array([world.follower.estimate(name, number * feed.interval) for name in heads])
        # Unless the protocol paces them, rounds mix the measurements, so estimates trail even the one that they took.
        trails = plan.keys.protocol.iterative and not plan.profile.paced
        lag = max(feed.trajectory.lag(point, number) for point in own) if trails else 0.0
        for name in heads:  # an estimate from a part of the readings is excused its own uncertainty
            if world.heads[name].sensing.is_early and (spread := world.recorder.covariances[name]) is not None:
                lag = max(lag, 2 * math.sqrt(np.trace(spread)))
        found = diagnose(plan, _without_silenced(world, scene, feed.arrived(number)), own, 0.0, lag)
        warnings = {warning.kind: warning for warning in found.warnings} | warnings
        shortfalls += [] if found.shortfall is None else [found.shortfall] * len(own)
    shortfall = math.hypot(*shortfalls) / math.sqrt(len(shortfalls)) if shortfalls else None
    return Diagnosis(True, [*warnings.values(), *detect_lost_track(plan, feed, world.follower)], shortfall=shortfall)


def _without_silenced(world: World, scene: Scene, counting: NDArray[np.bool_]) -> Readings:
    """The readings of the sensors that are `counting`, but for those whose head went down before it had finished."""
    counting = counting.copy()
    for name in world.silenced:
        counting[world.plan.layout.slots.rows[name]] = False
    return scene.every[counting]


def _emission(world: World, answered: list[str]) -> dict[str, Any]:
    """What the heads' mean estimate says of the event's time."""
    scene = world.scene
    offsets = [offset for name in answered if (offset := world.recorder.offsets.get(name)) is not None]
    if not offsets:
        return {}
    return emission(sum(offsets) / len(offsets), scene.epoch, scene.measure)


def emission(offset: float, epoch: Decimal | None, measure: Measure) -> dict[str, Any]:
    if epoch is None or not next(nature for nature in measure.natures if nature.has_offset).is_timed:
        return {"offset": offset}
    digits = math.ceil(math.log10(measure.speed)) + 4  # as fine as a tenth of a millimetre
    exact = epoch + Decimal(offset / measure.speed)
    return {"offset": offset, "emitted": float(exact), "emitted_exact": f"{exact:.{digits}f}"}


def _points(world: World, entries: list[Entry]) -> Array:
    return np.array([entry[3:] for entry in entries]).reshape(-1, world.plan.layout.frame.dimension)


def _target(world: World, metered: bool) -> Cost | None:
    if world.recorder.reached is None:
        return None
    round, time, messages, size, payload, energy = world.recorder.reached
    listening = world.mesh.listening(time) if metered else None
    return Cost(round, time, messages, size, energy if metered else None, listening, payload)


def _mean(points: Array) -> Array:
    total: Array = np.add.reduce(points)  # `mean` takes several times as long on so few
    return total / len(points)


def _scatter(points: Array) -> float:
    """The sum of squared distances from the mean. Times their number, it is the sum over pairs."""
    offsets = points - points[0]  # exactly zero where the heads agree exactly
    return float(((offsets - _mean(offsets)) ** 2).sum()) if np.count_nonzero(offsets) else 0.0


def _timeout_latency(world: World, latest: dict[str, Entry]) -> float | None:
    """The timeouts on the chain of causes that led to the last estimate."""
    last = ((entry[1], world.heads[name].mailbox.waited_by_report) for name, entry in latest.items())
    return round(max(last)[1], 9) if latest else None


def horizontal_error(frame: Flat, truth: list[float] | None, position: list[float] | None) -> float | None:
    """Both points are put at one height, since on the globe the vertical differs from place to place."""
    if position is None or truth is None:
        return None
    height = (truth if len(truth) == 3 else position)[2:]
    return math.dist(*frame.to_space([position[:2] + height, truth[:2] + height]).tolist())


def _history(world: World) -> dict[str, Track]:
    frame, history = world.plan.layout.frame, {}
    for name, numbers in world.recorder.tracks.items():
        table = np.array(numbers).reshape(-1, 3 + frame.dimension)
        table[:, 1] /= SECOND
        history[name] = Track(np.concatenate([table[:, :3], frame.to_user(table[:, 3:])], 1) if numbers else table)
    return history


def _journal(world: World, metered: bool) -> dict[str, Any]:
    """What `history` lacks of the journal: the costs until each estimate, and what the heads logged."""
    journal, axes = world.recorder.journal, AXES if metered else AXES[:-1]
    estimates = {head: rows.table() for head, rows in journal.estimates.items()}
    logs = {name: {head: rows.table() for head, rows in heads.items()} for name, heads in journal.logs.items()}
    logged = [table for heads in logs.values() for table in heads.values()]
    numbered = logged and any((table[:, 0] > 0).any() for table in (*estimates.values(), *logged))
    for table in logged:
        table[:, 0] = np.maximum(table[:, 0], 0) if numbered else -table[:, 0]
    names, taken = (*axes, "value"), [*range(len(axes)), -1]
    return {
        "history_costs": {
            head: Columns(axes[3:], table[~np.isnan(table[:, -1]), 3 : len(axes)]) for head, table in estimates.items()
        },
        "logs": {
            name: {head: Columns(names, t[:, taken]) for head, t in heads.items()} for name, heads in logs.items()
        },
    }


_REQUIRED = [field.name for field in fields(Trial) if field.default is field.default_factory is MISSING]
_NO_DETAILS: dict[str, Any] = {"ranges": {}, "traffic_by_head": {}, "traffic_by_link": {}}
_BLANK = dict.fromkeys(_REQUIRED) | _NO_DETAILS | {"solver_retries": 0, "traffic": Traffic(*counters(Account(), False))}


def by_cluster(layout: Layout, measure: Measure, measured: Array) -> dict[str, Any]:
    """A trial's `ranges` and `readings`, from a value for each slot."""
    values = [None if math.isnan(value) else value for value in measured.tolist()]
    readings: dict[str, dict[str, list[float | None]]] = {}
    ranges: dict[str, list[float | None]] = {}
    nouns, are_distances = [model.name for model in measure.models], [n.is_distance for n in measure.natures]
    for (name, kind), rows in layout.slots.groups.items():
        readings.setdefault(name, {})[nouns[kind]] = own = values[rows]
        if are_distances[kind]:
            ranges.setdefault(name, own)
    return {"ranges": {name: ranges.get(name, []) for name in layout.clusters if ranges}, "readings": readings}


def _details(world: World, metered: bool) -> dict[str, Any]:
    ledger, by_link = world.mesh.ledger, dict[str, dict[str, Share]]()
    for (sender, receiver), account in ledger.links.items():
        by_link.setdefault(sender, {})[receiver] = share(account, metered)
    return by_cluster(world.plan.layout, world.scene.measure, world.scene.measured) | {
        "traffic_by_head": {name: share(account, metered) for name, account in ledger.heads.items()},
        "traffic_by_link": by_link,
    }
