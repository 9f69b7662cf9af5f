"""A user's first scenario, with every other key at its default: it ends, and says what could be better."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import picos
import pytest
from scipy.optimize import least_squares

import locmesh
from locmesh import terminal
from locmesh.scenarios.trials import shortfall

FIRST = locmesh.Scenario(event={"position": [200, 300]}, field={"clusters": 20})
FAST = FIRST.replace({"protocol.solver": "newton"})


@pytest.mark.parametrize(
    "changes",
    [
        {"protocol.rounds": 5},
        {"seed": 2, "field.clusters": 4, "protocol.rounds": 25, "event.position": [1500, -700]},
        {"seed": 3, "field.clusters": 4, "protocol.rounds": 25, "protocol.name": "j-admm", "field.size": [2000, 2000]},
        {"seed": 4, "field.clusters": 4, "protocol.rounds": 25, "field.size": [30] * 3, "event.position": [9, 9, 9]},
    ],
    ids=str,
)
def test_whole_runs_on_picos_end_where_those_on_newton_do(changes):
    sdp, newton = (locmesh.run(scenario.replace(changes)).trials[0] for scenario in (FIRST, FAST))
    assert sdp.status == "finished"
    for head, estimate in sdp.estimates.items():
        step = 2e-4 * np.mean(
            sdp.ranges[head]
        )  # what CVXOPT may be off by in one; until the heads settle, these add up
        assert estimate == pytest.approx(newton.estimates[head], abs=step * sdp.rounds)


def test_a_retry_that_succeeds_is_kept_and_not_told(cli, monkeypatch, tmp_path):
    execute = picos.modeling.Strategy.execute
    failed_tolerances = []

    def fail_first_attempt(strategy, **options):
        tolerance = strategy.problem.options.abs_ipm_opt_tol
        if not failed_tolerances:
            failed_tolerances.append(tolerance)
            raise ZeroDivisionError("float division by zero")
        assert tolerance > failed_tolerances.pop()
        return execute(strategy, **options)

    quiet = cli("run", "paper", "--set", "protocol.rounds=2")[2]
    monkeypatch.setattr(picos.modeling.Strategy, "execute", fail_first_attempt)
    status, out, errors = cli("run", "paper", "--set", "protocol.rounds=2")
    assert (status, errors.count("note:")) == (0, quiet.count("note:"))
    assert not re.search("tried|retr", out + errors)
    assert locmesh.run(locmesh.load("paper", {"protocol.rounds": 2})).trials[0].solver_retries >= 6


@pytest.mark.parametrize(
    ("solver", "rounds", "hinted"), [("picos", 400, True), ("picos", 50, False), ("newton", 400, False)]
)
def test_one_long_trial_shows_progress_and_names_the_faster_solver(cli, monkeypatch, solver, rounds, hinted):
    seconds = itertools.count(step=60)  # so that the run seems long, on any machine
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    settings = [f"protocol.solver={solver}", f"protocol.rounds={rounds}", "protocol.tolerance=0.3"]
    errors = cli("run", "paper", *(word for setting in settings for word in ("--set", setting)))[2]
    shares = [int(share) for share in re.findall(r"(\d+)%.* s left", errors)]
    assert shares == sorted(shares)
    assert len([share for share in shares if share < 100]) >= 2
    assert ("protocol.solver=newton" in errors) == hinted


def far_notes(result):
    return [note for note in result.notes if "from the best fit" in note]


def test_a_note_says_how_much_better_the_ranges_allow():
    result = locmesh.run(FAST.replace({"protocol.rho": 1e-3}))
    (trial,), (note,) = result.trials, far_notes(result)
    sensors = np.concatenate([cluster.sensors for cluster in FAST.clusters])
    ranges = np.concatenate(list(trial.ranges.values()))
    fit = least_squares(lambda x: (np.linalg.norm(sensors - x, axis=1) - ranges) / 0.05, trial.truth)
    allowed = np.sqrt(np.trace(np.linalg.inv(fit.jac.T @ fit.jac)))
    distance = np.sqrt(np.mean([np.sum((x - fit.x) ** 2) for x in trial.estimates.values()]))
    assert [float(n) for n in re.findall(r"\d+\.\d+", note)[:2]] == pytest.approx(
        [distance / allowed, allowed], rel=0.01
    )

    advised = re.search(r"set protocol.rho=(\w+)", note)[1]
    assert not far_notes(locmesh.run(FAST.replace({"protocol.rho": advised})))


@pytest.mark.parametrize("name", ["j-admm", "relaxed-admm", "ppm", "ponlm", "dapa", "diffusion", "auto-j-admm"])
def test_every_iterative_protocol_gets_the_note(name):
    (note,) = far_notes(locmesh.run(FAST.replace({"protocol.name": name, "protocol.rounds": 1, "field.clusters": 60})))
    assert note.startswith(name)
    assert "protocol." in note.partition(";")[2]


def test_the_note_counts_trials_past_five_bounds_and_changes_nothing_else(paper, monkeypatch):
    result = locmesh.run(paper({"trials": 20}))
    far = sum(trial.shortfall > 5 for trial in result.trials)
    assert 0 < far < 20
    assert far_notes(result)[0].startswith(f"in {far} of 20 trials, gs-admm ended")
    assert (result.summary.warned, {trial.status for trial in result.trials}) == (0, {"finished"})

    monkeypatch.setattr(shortfall, "FAR", np.inf)
    silent = locmesh.run(paper({"trials": 20}))
    assert (far_notes(silent), silent.trials, silent.summary) == ([], result.trials, result.summary)
