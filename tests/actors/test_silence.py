import math
from itertools import pairwise

import pytest

import locmesh

ADMM = ["gs-admm", "j-admm", "relaxed-admm"]
RING = {"network.topology": "ring", "protocol.rounds": 1200}


def near(result, point, heads="ABC"):
    return max(math.dist(result.estimates[head], point) for head in heads) < 0.01


@pytest.fixture(scope="module")
def answers(trial):
    """Where the whole graph settles, and where A and B do alone."""
    pair = trial({"clusters.C": None, "network.links": [["A", "B"]], "protocol.rounds": 2000}).position
    whole = trial({"protocol.rounds": 2000}).position
    assert math.dist(pair, whole) > 0.05
    return whole, pair


@pytest.mark.parametrize("name", ADMM)
@pytest.mark.parametrize("loss", [0, 0.2])
def test_survivors_reach_the_remaining_graphs_answer(trial, answers, name, loss):
    result = trial(
        RING | {"protocol.name": name, "network.loss": loss, "faults": [{"kind": "crash", "head": "C", "at": 0.25}]}
    )
    assert (result.estimates["C"], result.down) == (None, ["C"])
    assert near(result, answers[1], "AB")


@pytest.mark.parametrize("name", ADMM)
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "head": "C", "at": 0.25, "until": 3},
        {"kind": "crash", "head": "B", "at": 0.25, "until": 3},
        {"kind": "crash", "head": "A", "at": 0, "until": 3},
        {"kind": "restart", "head": "B", "at": 0.255},
        {"kind": "cut", "link": ["B", "C"], "at": 0.25, "until": 3},
        {"kind": "partition", "groups": [["A"], ["B"]], "at": 0.25, "until": 3},
    ],
)
def test_the_whole_graphs_answer_returns_with_the_head_or_link(trial, answers, name, fault):
    assert near(
        trial({"protocol.name": name, "protocol.rounds": 1200, "network.loss": 0.2, "faults": [fault]}), answers[0]
    )


def test_links_that_keep_failing_leave_the_multipliers_symmetric(trial, answers):
    async def calm_down(sim):
        await sim.at(10)
        for link in ("AB", "BC", "CA"):
            sim.set_link(*link, loss=0)

    for name in ("gs-admm", "j-admm"):
        result = trial(RING | {"protocol.name": name, "network.loss": 0.3, "network.retries": 2, "script": calm_down})
        assert result.traffic.lost > 0
        assert near(result, answers[0])


def test_a_restarted_head_joins_at_its_neighbours_round(trial):
    history = trial(
        {"protocol.rounds": 300, "faults": [{"kind": "crash", "head": "C", "at": 0.25, "until": 3}]}
    ).history
    back = next(step for step in history["C"] if step.time >= 3)
    assert back.time < 3.1
    assert back.time - history["B"][back.round - 1].time == pytest.approx(0.01)  # as in every round of GS-ADMM


def test_a_slow_neighbour_is_probed_but_never_given_up(trial):
    slow = trial(
        {"network.overrides": [{"link": ["B", "C"], "delay": 5}], "network.patience": 0.05, "protocol.rounds": 5}
    )
    assert slow.traffic.probes > 0
    assert slow.estimates == trial({"protocol.rounds": 5}).estimates


def test_a_crash_is_learnt_only_by_silence(trial):
    history = trial({"protocol.name": "j-admm", "faults": [{"kind": "crash", "head": "C", "at": 0.1}]}).history["B"]
    pause = max(after.time - before.time for before, after in pairwise(history))
    assert pause == pytest.approx(31 * 0.021, abs=0.011)  # one try and thirty more, of a round trip and 1 ms each


def test_a_deadlock_ends_as_stalled_and_says_who_waits(trial):
    class Shy(locmesh.Protocol):
        async def run(self, head):
            for _ in head.rounds():
                await head.hear_from(head.neighbours)

    result = trial({"protocol.name": "shy"})
    assert result.status == "stalled"
    assert "A waits for B in round 1; B waits for A, C in round 1" in result.warnings[0]


@pytest.mark.parametrize("name", [*ADMM, "dapa", "ppm", "ponlm"])
def test_heads_stop_together_once_settled(paper, name):
    changes = {"field.clusters": 7, "network.topology": "line", "event.position": [250, 250], "protocol.start": None}
    changes |= {"protocol.name": name, "protocol.rounds": 5000, "protocol.tolerance": 0.01, "network.loss": 0.1}
    result = locmesh.run(paper(changes)).trials[0]
    assert result.status == "finished"
    assert len({len(steps) for steps in result.history.values()}) == 1
    assert result.rounds < 2000
    steps = result.history["H1"]
    assert math.dist(steps[0].estimate, steps[1].estimate) > 0.01
    assert min(math.dist(a.estimate, b.estimate) for a, b in zip(steps[-15:], steps[-14:], strict=False)) <= 0.01


def test_under_best_effort_no_head_runs_on_alone(paper):
    changes = {"protocol.name": "relaxed-admm", "protocol.rounds": 5000, "protocol.tolerance": 1e-3, "trials": 10}
    result = locmesh.run(paper(changes | {"network.loss": 0.3, "network.delivery": "best-effort"}))
    assert max(trial.rounds for trial in result.trials) < 600
    assert result.summary.err_rmse < 0.6


@pytest.mark.parametrize("name", ["gs-admm", "fusion"])
def test_eager_probes_do_not_crowd_out_data(trial, name):
    lora = {"protocol.name": name, "protocol.rounds": 10, "network.radio": "lora", "network.mac": "none"}
    eager = trial(lora | {"network.patience": 0.5})
    assert eager.traffic.probes > 0
    assert (eager.status, eager.estimates) == ("finished", trial(lora).estimates)


@pytest.mark.parametrize(("name", "loss", "tolerance"), [("relaxed-admm", 0.5, 1e-12), ("ponlm", 0.1, 0.01)])
def test_hearing_nothing_is_not_settling(paper, name, loss, tolerance):
    changes = {"protocol.name": name, "protocol.rounds": 150, "protocol.tolerance": tolerance, "trials": 16}
    result = locmesh.run(paper(changes | {"network.loss": loss, "network.delivery": "best-effort"}))
    assert min(trial.rounds for trial in result.trials) > 40


def test_a_ppm_head_that_misses_the_end_is_told_again(paper):
    changes = {"protocol.name": "ppm", "protocol.rounds": 3000, "protocol.tolerance": 0.01, "trials": 12}
    for trial in locmesh.run(paper(changes | {"network.loss": 0.2, "network.delivery": "best-effort"})).trials:
        assert trial.traffic.messages <= 4 * trial.rounds + 30


@pytest.mark.parametrize("head", "BC")
def test_ppm_goes_on_from_where_it_was_after_a_restart(trial, head):
    ppm = {"protocol.name": "ppm", "protocol.rounds": 300}
    result = trial(ppm | {"faults": [{"kind": "restart", "head": head, "at": 5.9}]})
    assert result.rounds == 300
    assert math.dist(result.position, trial(ppm).position) < 0.02


def test_overlapping_faults_hold_until_the_last_ends(trial):
    windows = [{"at": 0.1, "until": 0.5}, {"at": 0.2, "until": 0.9}]
    applied = trial({"faults": [{"kind": "crash", "head": "C"} | window for window in windows]}).faults
    assert [fault["time"] for fault in applied if fault["kind"] == "restart"] == [0.9]
    cuts = [
        {"kind": "cut", "link": ["A", "B"], "at": 0.1, "until": 0.2},
        {"kind": "cut", "link": ["B", "A"], "at": 0.15},
    ]
    assert [fault["kind"] for fault in trial({"faults": cuts}).faults] == ["cut", "cut"]
