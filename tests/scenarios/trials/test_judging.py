"""No wrong answer goes without a warning or a note, and no right one gets either."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import locmesh

CASES = Path(__file__).parents[2] / "cases"
FOLLOWERS = ["fusion", "central", "diffusion", "auto-gs-admm"]


def kinds(trial):
    return {warning.partition(":")[0] for warning in trial.warnings}


def shortfall_notes(result):
    return [note for note in result.notes if "from the best fit" in note]


def moving(changes):
    short = {"event.duration": 3, "field.clusters": 8, "protocol.solver": "newton", "network.delay": 0.002}
    return locmesh.run(locmesh.load("moving", short | changes))


def test_a_moving_event_has_its_mirror_image():
    assert kinds(locmesh.run(CASES / "moving-hides-warnings" / "scenario.toml").trials[0]) == {"mirror"}


@pytest.mark.parametrize("name", FOLLOWERS)
def test_lag_alone_is_no_warning(name):
    trial = moving({"protocol.name": name, "event.duration": 2.99}).trials[0]
    assert trial.error > 10 * trial.crlb
    assert trial.warnings == []


@pytest.mark.parametrize("name", FOLLOWERS)
def test_readings_of_a_moving_event_that_fit_no_point(name):
    assert "inconsistent" in kinds(moving({"protocol.name": name, "event.bias": 30}).trials[0])


@pytest.mark.parametrize("name", ["fusion", "central"])
def test_biased_cluster_is_discounted_or_warned_of(name):
    settings = {"protocol.name": name, "clusters.H2.bias": 30}
    assert "inconsistent" in kinds(moving(settings | {"protocol.robust": False}).trials[0])
    assert moving(settings).summary.tracking_rmse < moving(settings | {"protocol.robust": False}).summary.tracking_rmse


def test_heads_that_never_catch_a_moving_event_are_unsettled():
    changes = {"protocol.name": "j-admm", "protocol.rho": 1e-3, "event.velocity": [0.1, 0], "event.duration": 0.02}
    assert "unsettled" in kinds(moving(changes).trials[0])


def test_a_loose_relaxation_gets_the_note():
    scenario = locmesh.load("field", {"field.clusters": 5, "event.position": [700, 600], "trials": 4})
    scenario = scenario.replace({"protocol.solver": "newton"})
    central, fusion = (locmesh.run(scenario.replace({"protocol.name": name})) for name in ("central", "fusion"))
    assert math.dist(central.trials[3].position, fusion.trials[3].position) > 5 * fusion.trials[3].crlb
    assert "protocol.name=fusion" in shortfall_notes(central)[0]
    assert not shortfall_notes(fusion)


@pytest.mark.parametrize("name", ["fusion", "central", "auto-gs-admm"])
def test_a_liar_does_not_silence_the_note(paper, name):
    lie = {"kind": "lie", "head": "A", "offset": [0, 0.5], "at": 0}
    assert "A lied" in shortfall_notes(locmesh.run(paper({"protocol.name": name, "faults": [lie]})))[0]


def test_a_fit_that_most_arrivals_contradict_is_inconsistent():
    settings = {"event.speed": 347, "event.timing_noise": 0.003, "protocol.robust": True}
    trial = locmesh.locate(arrivals=CASES / "robust-hides-wind" / "wind.csv", settings=settings).trials[0]
    assert kinds(trial) == {"inconsistent"}


def test_a_few_outliers_do_not_contradict_a_robust_fit():
    changes = {"protocol.name": "fusion", "protocol.robust": True, "field.clusters": 8, "event.outliers": 0.15}
    trials = locmesh.run(locmesh.load("field", changes | {"trials": 30})).trials
    assert max(trial.error for trial in trials) < 0.1
    assert [warning for trial in trials for warning in trial.warnings if "contradict" in warning] == []


def test_the_bound_counts_what_a_growing_noise_tells_of_the_distance():
    sensors, event, growth = np.array([[0, 0], [100, 0], [0, 100], [90, 120.0]]), np.array([30, 40.0]), 0.3

    def scores(sensor, errors):
        """The slopes of the log-likelihood, by differences."""
        distance = math.dist(sensor, event)
        ranges = distance + (0.05 + growth * distance) * errors

        def likelihood(point):
            return norm.logpdf(ranges, math.dist(sensor, point), 0.05 + growth * math.dist(sensor, point))

        return np.array([likelihood(event + step) - likelihood(event - step) for step in 1e-4 * np.eye(2)]) / 2e-4

    errors, weights = np.polynomial.hermite_e.hermegauss(9)
    fisher = sum(scores(a, errors) * weights / weights.sum() @ scores(a, errors).T for a in sensors)
    scenario = locmesh.Scenario(
        event={"position": event, "noise_per_metre": growth},
        clusters=[{"sensors": sensors}],
        protocol={"name": "fusion"},
    )
    assert locmesh.run(scenario).summary.crlb == pytest.approx(math.sqrt(np.linalg.inv(fisher).trace()), rel=1e-6)


class Runaway(locmesh.Protocol, name="runs-off"):
    factor: float = 1.0
    through: str = "report"

    async def run(self, head):
        estimate = head.start + 1
        for _ in head.rounds():
            estimate = estimate * (self.factor or math.nan)
            if self.through == "solve":
                await head.solve(1.0, estimate)
            elif self.through == "tell":
                head.tell_neighbours(estimate)
            else:
                head.report(estimate)


@pytest.mark.parametrize(
    "changes",
    [
        {"protocol.factor": 1e3},
        {"protocol.factor": 0},
        {"protocol.factor": 0, "protocol.through": "solve"},
        {"protocol.factor": 0, "protocol.through": "solve", "protocol.solver": "picos"},
        {"protocol.factor": 3, "protocol.through": "tell", "protocol.precision": "float16"},
    ],
)
def test_a_trial_that_diverges_ends_there_and_the_run_goes_on(paper, changes):
    result = locmesh.run(paper({"protocol.name": "runs-off", "trials": 2} | changes))
    assert [(trial.status, trial.position, kinds(trial)) for trial in result.trials] == 2 * [
        ("diverged", None, {"diverged"})
    ]
    assert result.summary.err_rmse is None


@pytest.mark.parametrize(("spreads", "expected"), [(0.3, set()), (0.8, {"unsettled"})])
def test_a_final_answer_beside_the_best_fit_is_warned_of(spreads, expected):
    class Beside(locmesh.protocols.Fusion, name=f"beside-by-{spreads}"):
        async def run(self, head):
            estimate, covariance = head.search().alone(head.readings)
            head.report(estimate + np.array([spreads * math.sqrt(covariance.trace()), 0]))

        def __profile__(self, deployment):
            return super().__profile__(deployment)

    clusters = [{"sensors": [[0, 0], [90, 5], [100, 80], [10, 95]]}]
    scenario = locmesh.Scenario(
        event={"position": [30, 40], "measure": "bearing"}, clusters=clusters, protocol=Beside()
    )
    assert kinds(locmesh.run(scenario).trials[0]) == expected
