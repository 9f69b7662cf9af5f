"""The models of measurement, and what follows from their `predict`."""

import math
from random import Random

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, least_squares

import locmesh

MODELS = locmesh.Measurement.registry
MIXTURES = {
    "bearing": [{"model": "bearing"}],
    "arrival+bearing": [{"model": "arrival", "noise": 0.5}, {"model": "bearing"}],
    "strength": [{"model": "strength", "noise": 2, "exponent": 2.5}],
    "unknown power": [{"model": "strength", "noise": 2, "known": False}],
    "3-D": [{"model": "bearing"}, {"model": "elevation"}],
}


def raised():
    class Raised(locmesh.Measurement, name="raised"):  # defined here, it travels to a sweep's workers by value
        altitude: float = 30.0

        def predict(self, event, sensors):
            return np.hypot(np.linalg.norm(sensors - event, axis=1), self.altitude)

    return Raised


Raised = raised()


def field(measure, seed=1, **protocol):
    axes = 3 if "elevation" in str(measure) else 2
    return locmesh.Scenario(
        seed=seed,
        event={"position": [210, 290, 40][:axes], "measure": measure},
        field={"clusters": 8, "size": [500, 500, 100][:axes]},
        protocol={"name": "fusion"} | protocol,
    )


def sensors_of(result):
    return np.concatenate([cluster["sensors"] for cluster in result.scenario["clusters"]])


def scipys_fit(result):
    """From the readings that the result states, by formulas of this file's own."""
    trial, sensors = result.trials[0], sensors_of(result)

    def residuals(x):
        arms, parts = x - sensors, []
        distances = np.linalg.norm(arms, axis=1)
        for table in result.scenario["event"]["measure"]:
            read = np.concatenate([own[table["model"]] for own in trial.readings.values()])
            if table["model"] == "bearing":
                errors = np.degrees(np.angle(np.exp(1j * np.radians(read)) / (arms[:, 1] + 1j * arms[:, 0])))
            elif table["model"] == "elevation":
                errors = read - np.degrees(np.arcsin(arms[:, 2] / distances))
            elif table["model"] == "strength":
                errors = read - table["power"] + 10 * table["exponent"] * np.log10(distances)
            else:
                errors = read - distances
            is_free = table["model"] == "arrival" or table.get("known") is False
            parts.append((errors - is_free * errors.mean()) / table["noise"])
        return np.concatenate(parts)

    return least_squares(residuals, trial.truth)


def test_readings_are_those_of_a_compass_and_a_link_budget():
    event, sensors = (
        np.array([0.0, 0.0, 10.0]),
        np.array([[0, -10, 0], [-10, 0, 10], [10, 10, 20], [0, 0, 10.5]], float),
    )
    assert MODELS["bearing"]().predict(event, sensors)[:3] == pytest.approx([0, 90, 225])
    assert MODELS["elevation"]().predict(event, sensors)[:2] == pytest.approx([45, 0])
    assert MODELS["strength"](power=-50, exponent=3).predict(event, sensors)[[1, 3]] == pytest.approx([-80, -50])


@pytest.mark.parametrize("name", ["range", "bearing", "elevation", "strength", "raised"])
def test_a_jacobian_is_the_gradient(name):
    model, (event, *sensors) = MODELS[name](), np.random.default_rng(1).uniform(-50, 50, (7, 3))
    numeric = approx_fprime(event, model.predict, 1e-6, np.array(sensors))
    assert model.jacobian(event, np.array(sensors)) == pytest.approx(numeric, abs=1e-5)
    locmesh.check(name)


@pytest.mark.parametrize("protocol", ["fusion", "central"])
@pytest.mark.parametrize("mixture", MIXTURES)
def test_trees_end_at_scipys_fit_and_the_bound_is_fishers(mixture, protocol):
    for seed in (1, 2, 3):
        result = locmesh.run(field(MIXTURES[mixture], seed, name=protocol))
        assert math.dist(result.trials[0].position, scipys_fit(result).x) < 0.2 * result.summary.crlb
    exact = locmesh.run(field([table | {"noise": 1e-3} for table in MIXTURES[mixture]]))
    jacobian = scipys_fit(exact).jac
    assert exact.summary.crlb == pytest.approx(np.linalg.inv(jacobian.T @ jacobian).trace() ** 0.5, rel=1e-3)


@pytest.mark.parametrize("protocol", ["diffusion", "auto-gs-admm", "gs-admm"])
def test_rounds_bring_every_head_near_the_fit_of_bearings(protocol):
    result = locmesh.run(field(MIXTURES["bearing"], name=protocol))
    best = scipys_fit(result).x
    assert max(math.dist(x, best) for x in result.trials[0].estimates.values()) < result.summary.crlb


def test_clusters_may_differ_and_a_new_model_changes_no_other_draw():
    both = field(MIXTURES["arrival+bearing"])
    readings = locmesh.run(both.replace({"clusters.H1.measure": ["bearing"]})).trials[0].readings
    assert (list(readings["H1"]), list(readings["H2"])) == (["bearing"], ["arrival", "bearing"])
    assert readings["H2"]["bearing"] == locmesh.run(field("bearing")).trials[0].readings["H2"]["bearing"]


@pytest.mark.parametrize("robust", [True, "both"])
@pytest.mark.parametrize("protocol", ["fusion", "central"])
def test_a_robust_loss_wraps_any_model(protocol, robust):
    spoilt = field("bearing", name=protocol).replace({"trials": 15, "event.outliers": 0.15, "event.outlier_size": 60})
    plain, discounting = (locmesh.run(spoilt.replace({"protocol.robust": on})).summary for on in (False, robust))
    assert discounting.err_rmse < 1.6 * discounting.crlb < plain.err_rmse / 2


def test_a_prior_is_one_more_term():
    """Along a line, with ranges, the answer is the precision-weighted mean."""
    clusters = [{"sensors": [[0], [-10]], "ranges": [20, 30]}]
    event = {"noise": 2, "prior": {"centre": [26], "spread": 1}}
    trial = locmesh.run(locmesh.Scenario(event=event, clusters=clusters, protocol={"name": "fusion"})).trials[0]
    assert trial.position == pytest.approx([(20 / 2 + 26) / 1.5], abs=0.02)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gaussian", stats.norm()),
        ("laplace", stats.laplace(scale=0.5**0.5)),
        ("uniform", stats.uniform(-(3**0.5), 2 * 3**0.5)),
        ("student", stats.t(4, scale=0.5**0.5)),
    ],
)
def test_distributions_have_their_shape_and_a_deviation_of_one(name, law):
    random, sample = Random(1), locmesh.Distribution.registry[name]().sample
    assert law.std() == pytest.approx(1)
    assert stats.kstest([sample(random) for _ in range(4000)], law.cdf).pvalue > 0.01


def test_a_users_model_runs_everywhere_with_the_right_bound(tmp_path, blank_figures):
    scenario = field({"model": "raised", "noise": 0.2})
    result = locmesh.run(scenario)
    sensors, truth = sensors_of(result), np.array(result.trials[0].truth)
    slants = np.hypot(np.linalg.norm(sensors - truth, axis=1), 30)
    rows = (truth - sensors) / slants[:, None] / 0.2
    assert result.summary.crlb == pytest.approx(np.linalg.inv(rows.T @ rows).trace() ** 0.5, rel=1e-6)
    assert locmesh.run(scenario.replace({"protocol.name": "gs-admm"})).summary.err_rmse < 3 * result.summary.crlb
    low, high = locmesh.sweep(scenario, {"event.measure.altitude": [30, 900]}, jobs=2).rows
    assert low["crlb"] == pytest.approx(result.summary.crlb)
    assert high["crlb"] > 2 * low["crlb"]
    located = locmesh.locate(sensors, readings={"raised": slants[None]})
    assert located.trials[0].position == pytest.approx(truth, abs=1e-3)


def test_a_users_solver_takes_the_local_step_and_has_an_instance_at_each_head(trial):
    seen = set()

    class Lazy(locmesh.Solver, name="stays-put"):
        def solve(self, readings, strength, centre):
            seen.add(id(self))
            return centre

    found = trial({"protocol.solver": "stays-put", "protocol.start": [1, 2], "protocol.rounds": 2})
    assert (found.position, len(seen)) == (pytest.approx([1, 2]), 3)


def test_each_family_has_a_check_that_can_fail():
    class Absolute(locmesh.Measurement, name="absolute"):
        def predict(self, event, sensors):
            return np.linalg.norm(sensors - event, axis=1) + event[0]

    class Askew(Raised, name="askew"):
        def jacobian(self, event, sensors):
            return sensors - event

    class Wide(locmesh.Distribution, name="wide"):
        def sample(self, random):
            return random.gauss(0, 2)

    class Deaf(locmesh.Solver, name="deaf"):
        def solve(self, readings, strength, centre):
            return np.zeros(len(centre))

    causes = {Absolute: "when the origin moves", Askew: "not the gradient", Wide: "deviation of 1", Deaf: "strong pull"}
    for piece, cause in causes.items():
        with pytest.raises(AssertionError, match=cause):
            locmesh.check(piece)


def test_sums_that_have_turned_negative_give_no_step():
    steps = []

    class Negated(locmesh.Protocol, name="negated"):
        async def run(self, head):
            equations = head.equations()
            terms = equations.terms(head.readings, head.start)
            steps.extend(equations.step(factor * terms, head.start) for factor in (1, 0, -1))

        def __profile__(self, deployment):
            return locmesh.Profile(measures=(deployment.measure.name,))

    locmesh.run(field("bearing", name="negated").replace({"field.clusters": 1}))
    assert [step is None for step in steps] == [False, True, True]


@pytest.mark.parametrize("distance", ["range", "strength"])
@pytest.mark.parametrize("metres", [5, 300])
def test_one_station_with_a_distance_and_a_bearing_places_the_event(distance, metres):
    event = {"position": [0.6 * metres, -0.8 * metres], "measure": [distance, "bearing"]}
    scenario = locmesh.Scenario(event=event, clusters=[{"sensors": [[0, 0]]}], protocol={"name": "fusion"})
    trial = locmesh.run(scenario).trials[0]
    (value,), (bearing,) = trial.readings["A"].values()
    length, angle = value if distance == "range" else 10 ** ((-40 - value) / 20), math.radians(bearing)
    assert math.dist(trial.position, [length * math.sin(angle), length * math.cos(angle)]) < trial.crlb / 10
    assert not trial.warnings
