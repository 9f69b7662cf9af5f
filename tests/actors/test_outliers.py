"""`protocol.robust = "auto"`, the default of fusion, central and the Kalman filters."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2

import locmesh
from locmesh.solvers.loss_selection import exceeds_noise, has_outliers

MODELS = {
    "range": {},
    "arrival": {"event.measure": "arrival", "event.speed": 3e8},
    "bearing": {"event.measure": "bearing", "event.noise": 2},
}
OUTLIERS = {
    "blocked": {"event.outliers": 0.1, "event.outlier_size": 40},
    "false": {"site.false_readings": 0.08},
}
STATIC = {"event.duration": None, "event.interval": None, "event.velocity": None, "event.wander": None, "trials": 20}
MOVING = {"event.duration": 5, "field.clusters": 5}
LEAST_SQUARES = {"protocol.robust": False}


def run_protocol(name, settings):
    return locmesh.run(locmesh.load("wandering", {"protocol.name": name, "record": "final", "seed": 41} | settings))


def get_warning_kinds(trial):
    return {warning.partition(":")[0] for warning in trial.warnings}


@pytest.mark.parametrize("degrees_of_freedom", [2, 5, 40, 1000])
def test_gaussian_noise_rarely_exceeds_the_limit(degrees_of_freedom):
    assert not exceeds_noise(chi2.isf(3e-4, degrees_of_freedom), degrees_of_freedom)
    assert exceeds_noise(chi2.isf(1e-7, degrees_of_freedom), degrees_of_freedom)


@pytest.mark.parametrize(("scale", "outlier", "expected"), [(1, 0, False), (8, 0, False), (1, 30, True), (3, 90, True)])
def test_rule_separates_outliers_from_understated_noise(scale, outlier, expected):
    residuals = scale * np.random.default_rng(3).normal(size=60)
    residuals[0] += outlier
    cauchy_cost = 4 * np.log1p(residuals**2 / 4).sum()
    assert has_outliers(residuals @ residuals, cauchy_cost, len(residuals)) == expected


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "motion"), [("fusion", STATIC), ("central", STATIC), ("kalman", MOVING), ("consensus-kalman", MOVING)]
)
def test_clean_readings_give_the_answer_and_messages_of_least_squares(name, motion, model):
    settings = motion | MODELS[model] | ({"protocol.solver": "newton"} if name == "central" else {})
    default = run_protocol(name, settings)
    expected = run_protocol(name, settings | LEAST_SQUARES)
    for trial, expected_trial in zip(default.trials, expected.trials, strict=True):
        assert trial.traffic.messages == expected_trial.traffic.messages
        assert trial.position == pytest.approx(expected_trial.position, abs=0.01)
        assert not trial.warnings


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("outliers", OUTLIERS)
@pytest.mark.parametrize("name", ["fusion", "central"])
def test_default_fit_stays_near_the_bound_with_outliers(name, outliers, model):
    result = run_protocol(name, STATIC | MODELS[model] | OUTLIERS[outliers])
    assert result.summary.err_rmse < 1.6 * result.summary.crlb
    assert not any(trial.warnings for trial in result.trials)


@pytest.mark.parametrize("outliers", OUTLIERS)
@pytest.mark.parametrize("name", ["kalman", "consensus-kalman"])
def test_default_filter_tracks_with_outliers_as_without(name, outliers):
    clean = run_protocol(name, MOVING)
    default = run_protocol(name, MOVING | OUTLIERS[outliers])
    assert default.summary.tracking_rmse < 1.4 * clean.summary.tracking_rmse
    assert "lost" not in get_warning_kinds(default.trials[0])


def test_understated_noise_keeps_least_squares_and_its_warning():
    biases = np.random.default_rng(5).normal(scale=6, size=(6, 5))
    sensors = np.random.default_rng(6).uniform(0, 300, size=(6, 5, 2))
    clusters = [{"sensors": own.tolist(), "bias": bias.tolist()} for own, bias in zip(sensors, biases, strict=True)]
    trial = run_protocol("fusion", STATIC | {"field": None, "clusters": clusters, "trials": 1}).trials[0]
    ranges = np.concatenate(list(trial.ranges.values()))
    expected = least_squares(lambda x: np.linalg.norm(x - sensors.reshape(-1, 2), axis=1) - ranges, trial.truth).x
    assert trial.position == pytest.approx(expected, abs=0.02)
    assert get_warning_kinds(trial) == {"inconsistent"}
    assert trial.shortfall is not None


def test_lost_track_is_warned_of_and_the_default_keeps_it():
    settings = {"event.duration": 10, "site.false_readings": 0.05, "trials": 6, "seed": 0} | MODELS["bearing"]
    plain = run_protocol("kalman", settings | LEAST_SQUARES)
    lost_trials = [trial for trial in plain.trials if trial.tracking_rmse > 4 * trial.tracking_bound]
    assert lost_trials
    for trial in lost_trials:
        assert any(warning.startswith("lost:") and "protocol.robust" in warning for warning in trial.warnings)
    for trial in run_protocol("kalman", settings).trials:
        assert trial.tracking_rmse < 1.6 * trial.tracking_bound
        assert not trial.warnings
