"""`run --live`: a process for each head, on loopback and in real time."""

import os
import pickle
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from locmesh.network.nanoseconds import SECOND
from locmesh.network.radios import Ideal
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys import limits
from locmesh.scenarios.live.replay import Cues, Replay, cues_of
from locmesh.scenarios.live.session import on_sockets, stall_limit, warm_up
from locmesh.scenarios.live.worker import State
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.site.conditions import batteries
from locmesh.scenarios.site.plan import Plan, plan_for
from locmesh.scenarios.trials import running
from locmesh.scenarios.trials.measuring import Scene
from locmesh.scenarios.trials.packing import pack
from locmesh.scenarios.trials.pool import ONE_THREAD, WorkerError

MOST_HEADS = 100
"""Each takes a process, with a few hundred megabytes."""
POLL = 0.05
NOTE = (
    "the heads ran live, as processes on UDP: times include their computing, bytes are those of the datagrams, "
    "and a busy machine adds retries"
)

_START = "import sys; sys.path[:] = sys.argv[1:]; from locmesh.scenarios.live.worker import main; main()"


def run_live(plan: Plan, progress: running.Progress | None, jobs: int) -> Result:
    """Run all trials on one set of processes."""
    try:
        _check(plan, jobs)
    except InputError as error:
        raise plan.origin.blame(error) from None
    warm_up(plan)  # or, on a first run, every process would compile the solvers
    with _crew() as crew:
        crew.deploy(plan)
        result = running.run(on_sockets(plan), progress, make_world=partial(_play, crew))
    if result.summary.timeout_latency:  # the chain of timeouts is followed only within each head
        trials = [replace(trial, timeout_latency=None) for trial in result.trials]
        result = replace(result, trials=trials, summary=replace(result.summary, timeout_latency=None))
    return replace(result, notes=[NOTE, *result.notes], options={"live": True})


def _check(plan: Plan, jobs: int) -> None:
    network = plan.keys.network
    is_mac_chosen = network.shared and "mac" in plan.given.get("network", {})
    refusals = {
        "network.battery: a live head has no battery to drain": batteries(plan.keys, plan.layout),
        "network.mac: live heads share no air, so there is nothing for a MAC to do": is_mac_chosen,
        "network.radio: live heads talk over UDP, which has no air time and no energy": network.radio != Ideal(),
        "network.path_loss: is that of a radio, and live heads have none": network.path_loss,
        "network.reports: sensors report by radio, and live heads have none": network.reports,
        "network.broadcast: live heads send each neighbour a datagram of its own": network.broadcast,
        "script: it steers the simulator, and a live run takes only `faults`": plan.keys.script,
    }
    if causes := [f"{cause}; leave it out, or run without --live" for cause, applies in refusals.items() if applies]:
        raise InputError("\n".join(causes))
    if jobs != 1:
        raise InputError("--jobs: live trials run one at a time, or they would slow one another down")
    limits.check("--live", len(plan.deployment.names), MOST_HEADS, "heads, each a process")


class _Crew:
    """The heads' processes. They are ours, so orders and replies are pickled; none of that comes from a socket."""

    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        self._heads: dict[str, subprocess.Popen[bytes]] = {}

    def deploy(self, plan: Plan) -> None:
        """Give each head a process, and wait until all hear their neighbours."""
        packed, key = pack(plan, False), secrets.token_bytes(32)
        neighbours: dict[str, set[str]] = {head: set() for head in plan.deployment.names}
        for trial in range(plan.keys.trials if plan.redrawn else 1):
            for head, linked in plan_for(plan, trial).deployment.neighbours.items():
                neighbours[head].update(linked)
        command, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
        while len(self.processes) < len(neighbours):  # in a session of its own, a process leaves Ctrl-C to us
            self.processes.append(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | ONE_THREAD, start_new_session=True)
            )
        self._heads = dict(zip(neighbours, self.processes, strict=False))
        peers = self.ask("prepare", lambda head: (packed, head))
        self.ask("connect", lambda head: (peers, sorted(neighbours[head]), key))

    def ask(self, order: str, arguments: Callable[[str], tuple[Any, ...]] = lambda head: ()) -> dict[str, Any]:
        """Give each head the order, with its own arguments, and return their replies."""
        replies = {}
        try:
            for head, process in self._heads.items():
                assert process.stdin is not None
                pickle.dump((order, arguments(head)), process.stdin)
                process.stdin.flush()
            for head, process in self._heads.items():
                assert process.stdout is not None
                replies[head] = pickle.load(process.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            process.kill()
            raise WorkerError(f"the process of head {head!r} ended with the status {process.wait()}") from None
        for reply in replies.values():
            if isinstance(reply, Exception):
                raise reply
        return replies


@contextmanager
def _crew() -> Iterator[_Crew]:
    crew = _Crew()
    try:
        yield crew
    finally:
        for process in crew.processes:
            process.kill()
        for process in crew.processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass


def _play(crew: _Crew, number: int, scene: Scene, history: bool, room: int | None) -> Replay:
    scene = replace(scene, plan=on_sockets(scene.plan))
    cues = cues_of(number, scene)
    zero = time.monotonic() + POLL + 0.002 * len(cues)
    crew.ask("begin", lambda head: (number, cues[head], room, zero))
    _await_end(crew, scene.plan, cues, zero)
    world = Replay(number, scene, history, room)
    world.enter(crew.ask("end"), room)
    return world


def _await_end(crew: _Crew, plan: Plan, cues: dict[str, Cues], zero: float) -> None:
    """Until all heads have finished and nothing is under way, or they are stalled, or one has failed."""
    times = [at / SECOND for own in cues.values() for at, _ in own]
    starts = [at / SECOND for own in cues.values() for at in _starts(own)]
    entries, active, calm = 0, 0.0, False
    while True:
        time.sleep(POLL)
        now = time.monotonic() - zero
        states: list[State] = list(crew.ask("state").values())
        if any(state.failed for state in states):
            return
        before, entries = entries, sum(state.entries for state in states)
        active = max(now if entries != before else active, now - min(state.idle for state in states))
        if working := any(state.working for state in states):
            due = max(active, *times) + stall_limit(plan)
        elif any(state.looking for state in states):  # it finds a link that is repaired in time
            due = max(at for at in times if at < active + plan.timers.rejoin) + 3 * plan.timers.patience
        else:
            due = 0.0
        was_calm, calm = calm, now > max([due, active + POLL, *starts])
        if calm and (was_calm or working):
            return


def _starts(cues: Cues) -> Iterator[int]:
    """The times at which a head is set to work."""
    life = 0
    for at, cue in cues:
        if cue.started and cue.life != life:
            life = cue.life
            yield at
