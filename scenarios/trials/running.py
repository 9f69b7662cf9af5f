"""Runs all trials of a scenario."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import Any

from locmesh.network.record import RecordFull
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys import limits
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.summary import Tally, digest
from locmesh.scenarios.site.description import describe_plan
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.verdict_inputs import check_verdict_inputs
from locmesh.scenarios.trials.measuring import Scene, measure
from locmesh.scenarios.trials.pool import in_order
from locmesh.scenarios.trials.shortfall import shortfall_note
from locmesh.scenarios.trials.trial import MakeWorld, simulate
from locmesh.scenarios.trials.world import World

Progress = Callable[[float, float], None]
"""Hears how many trials are done, of how many."""

Stage = Callable[[Plan, Any], Scene]

Play = Callable[..., Trial]
"""Takes a trial's number and its scene, and the keywords `room` and `on_report` of `simulate`."""

SLOW_SOLVES = 500
"""This many small solves on PICOS are worth a word about the faster solver."""

CENTRAL_SOLVES = 3
"""How often `central` solves the whole problem."""

FEW_ROUNDS = 50
"""Heads that stop by themselves are taken to need at least this many."""

SLOW_HINT = "PICOS makes this slow; --set protocol.solver=newton solves the same problem far faster"

_RECORD_LESS = '; set record = "final", or run fewer trials'


def run(plan: Plan, progress: Progress | None = None, jobs: int = 1, make_world: MakeWorld = World) -> Result:
    tally, play = Tally(plan.keys.require), partial(simulate, make_world=make_world)
    try:
        check_verdict_inputs(plan.keys, plan.deployment.measure.models, plan.layout)
        trials = list(each_trial(plan, range(plan.keys.trials), tally, progress, measure, jobs, play))
    except InputError as error:
        raise plan.origin.blame(error) from None
    notes = [*plan.notes, *plan.unused.values(), *shortfall_note(plan, trials)]
    return Result("run", describe_plan(plan), tally.summary(), trials, notes)


def picos_solves(plan: Plan) -> int:
    """About what a run of this scenario asks of PICOS, counted in solves of a small cluster."""
    protocol = plan.keys.protocol
    if protocol.solver != "picos" or not plan.profile.solves:
        return 0
    sizes = [len(cluster.sensors) for cluster in plan.layout.clusters.values()]
    if not protocol.iterative:  # one head solves for all sensors
        return round(plan.keys.trials * CENTRAL_SOLVES * _solve_cost(sum(sizes)))
    return round(plan.keys.trials * plan.expected_reports * sum(map(_solve_cost, sizes)) / len(sizes))


def _solve_cost(sensors: int) -> float:
    """Fitted to timings of 3 to 300 sensors. Each has a cone, and each of CVXOPT's steps factors a dense matrix."""
    return max(1.0, sensors / 12 + (sensors / 52) ** 3)


def each_trial(
    plan: Plan,
    items: Iterable[Any],
    tally: Tally,
    progress: Progress | None,
    stage: Stage,
    jobs: int,
    play: Play = simulate,
) -> Generator[Trial, None, None]:
    """For each item, the trial that `play` makes of the scene that `stage` makes of it.

    With several `jobs`, all three have to pickle. Each trial is added to `tally`.
    Close the iterator if you leave it early.
    """
    total, record = plan.keys.trials, plan.keys.record
    reports = plan.expected_reports
    limits.check("trials", total, limits.TRIALS_IN_MEMORY, "trials in one run", "; a sweep keeps them on disk")
    if record != "final":
        limits.check("record", total * reports, limits.HISTORY, "entries of history", _RECORD_LESS)
    if record == "frames":
        frames = total * _least_messages(plan) * (1 + plan.wiring.reliable)
        limits.check("record", frames, limits.FRAMES, "frames to record", _RECORD_LESS)

    def part_done(number: int, reported: int) -> None:
        if progress is not None:
            progress(number + min(reported / reports, 0.99), total)

    recorded = 0
    history_length = 0
    if min(jobs, total) > 1:
        stream = in_order(plan, partial(_trial, stage, play, None), enumerate(items), min(jobs, total))
    else:
        stream = (
            _trial(stage, play, None if progress is None else part_done, plan, entry) for entry in enumerate(items)
        )
    with closing(stream):
        for done, trial in enumerate(stream, 1):
            if (recorded := recorded + len(trial.frames)) > limits.FRAMES:
                raise _too_many_frames()
            history_length += sum(map(len, trial.history.values()))
            limits.check("record", history_length, limits.HISTORY, "entries of history", _RECORD_LESS)
            tally.add(digest(trial, plan.redrawn))
            if progress is not None:
                progress(done, total)
            yield trial


def _trial(
    stage: Stage, play: Play, part_done: Callable[[int, int], None] | None, plan: Plan, entry: tuple[int, Any]
) -> Trial:
    number, item = entry
    room = limits.FRAMES if plan.keys.record == "frames" else None
    try:
        on_report = None if part_done is None else partial(part_done, number)
        return play(number, stage(plan, item), room=room, on_report=on_report)
    except RecordFull:
        raise _too_many_frames() from None


def _too_many_frames() -> InputError:
    return InputError(f"record: the frames are over the limit of {limits.FRAMES:,}{_RECORD_LESS}")


def _least_messages(plan: Plan) -> int:
    """Return the messages of a trial, as far as they can be told ahead."""
    protocol, heads = plan.keys.protocol, len(plan.deployment.names)
    if not protocol.iterative or protocol.tolerance is not None:
        return 0
    if protocol.stops_itself:  # `rounds` is then only the most
        return min(protocol.rounds, FEW_ROUNDS) * (heads - 1)
    return min(protocol.rounds, plan.expected_rounds) * 2 * len(plan.wiring.links)
