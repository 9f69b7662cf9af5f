"""`[site]`: the world as it really is."""

import math
from pathlib import Path

import numpy as np
import pytest

import locmesh

SIZES = {
    "survey_error": 2,
    "clock_error": 0.002,
    "cluster_clock_error": 0.01,
    "facing_error": 3,
    "speed_error": 5,
    "wind": 4,
}
EACH = {name: {name: size} for name, size in SIZES.items()} | {"all": SIZES, "apart": {"cluster_clock_error": 10}}
EVENT = np.array([210.0, 290.0])


def shots(site, trials=1, **protocol):
    measure = [{"model": "arrival", "noise": 0.3}, {"model": "bearing", "noise": 5}]
    return locmesh.Scenario(
        trials=trials,
        record="final",
        event={"position": EVENT, "measure": measure},
        field={"clusters": 6},
        site=site,
        protocol={"name": "fusion"} | protocol,
    )


def dense_model(scenario):
    """J and R of the arrivals and then the bearings, with R = diag(σ²) + Σ s² g gᵀ written out."""
    sensors, site = np.concatenate([c["sensors"] for c in scenario.to_dict()["clusters"]]), scenario.site
    arms, count = EVENT - sensors, len(sensors)
    distances = np.linalg.norm(arms, axis=1, keepdims=True)
    slopes = np.vstack([arms / distances, np.degrees(arms[:, ::-1] * [1, -1] / distances**2)])
    timed = np.repeat([1.0, 0.0], count)[:, None]
    own = np.tile(np.eye(count), (2, 1))
    shared = own.reshape(2 * count, -1, 3).sum(axis=2)
    effects = [site.survey_error * own * slopes[:, [axis]] for axis in (0, 1)]
    effects += [343 * site.clock_error * own * timed, 343 * site.cluster_clock_error * shared * timed]
    effects += [site.facing_error * shared * (1 - timed), site.speed_error * np.tile(distances, (2, 1)) * timed / 343]
    effects = np.hstack([*effects, site.wind * np.tile(arms, (2, 1)) * timed / 343])
    return np.hstack([slopes, timed]), np.diag(np.repeat([0.3, 5], count) ** 2) + effects @ effects.T


@pytest.mark.parametrize("name", EACH)
def test_the_bound_is_the_dense_formulas_and_the_heads_reach_it(name):
    result = locmesh.run(scenario := shots(EACH[name], trials=25))
    jacobian, covariance = dense_model(scenario)
    bound = np.linalg.inv(jacobian.T @ np.linalg.solve(covariance, jacobian))[:2, :2].trace() ** 0.5
    assert result.summary.crlb == pytest.approx(bound, rel=1e-4)
    assert 0.65 < result.summary.err_rmse / bound < 1.35  # three standard errors of 25 trials
    assert np.mean([trial.error < 2 * trial.uncertainty for trial in result.trials]) > 0.85


def test_the_readings_err_as_the_dense_formula_has_it():
    """Whitened by it, their residuals at the truth have a variance of 1."""
    scenario = shots(SIZES | {"survey_error": 0.5}, trials=60, name="central")
    exact, *noisy = (
        np.concatenate([own[model] for model in ("arrival", "bearing") for own in trial.readings.values()])
        for changes in (
            {"site": {}, "trials": 1, "event.measure": [{"model": m, "noise": 0} for m in ("arrival", "bearing")]},
            {},
        )
        for trial in locmesh.run(scenario.replace(changes)).trials
    )
    errors = (np.array(noisy) - exact + 180) % 360 - 180
    assert np.var(np.linalg.solve(np.linalg.cholesky(dense_model(scenario)[1]), errors.T)) == pytest.approx(1, abs=0.12)


def test_central_gives_fusions_answer_and_no_message_grows_with_the_sensors():
    fusion, central = (locmesh.run(shots(SIZES, name=name)).trials[0] for name in ("fusion", "central"))
    assert math.dist(fusion.position, central.position) < 0.01 * fusion.crlb
    largest = [
        max(
            f.bytes
            for f in locmesh.run(shots(SIZES).replace({"field.sensors": n, "record": "frames"})).trials[0].frames
        )
        for n in (3, 12)
    ]
    assert largest[0] == largest[1]


@pytest.mark.parametrize("name", ["survey_error", "clock_error", "cluster_clock_error"])
def test_heads_that_are_not_told_are_warned(name):
    told, untold = (locmesh.run(shots(EACH[name] | {"told": on, name: 1.5 * SIZES[name]}, 10)) for on in (True, False))
    assert told.summary.crlb == untold.summary.crlb
    assert told.summary.warned == 0
    assert sum(any(w.startswith("inconsistent") for w in trial.warnings) for trial in untold.trials) >= 9


def test_false_readings_are_discounted():
    clean, false = (locmesh.run(shots({"false_readings": share}, 30, robust="both")).summary for share in (0, 0.05))
    plain = locmesh.run(shots({"false_readings": 0.05}, 30, robust=False)).summary
    assert false.err_p95 < 2 * clean.err_p95 < plain.err_p95 / 5
    assert locmesh.run(shots({"false_readings": 0.05}, 30)).summary.err_p95 < 2 * clean.err_p95


def test_central_discounts_echoes_as_fusion_does():
    case = locmesh.load(
        Path(__file__).parents[2] / "cases" / "central-ignores-robust" / "scenario.toml", {"trials": 15}
    )
    central, fusion = (locmesh.run(case.replace({"protocol.name": name})).summary for name in ("central", "fusion"))
    assert central.err_rmse == pytest.approx(fusion.err_rmse, rel=0.02)
    assert central.err_rmse < 1.5 * central.crlb


def test_other_protocols_say_which_errors_they_leave_out():
    notes = " ".join(locmesh.run(shots(SIZES, name="diffusion", rounds=5)).notes)
    assert "site.cluster_clock_error, site.facing_error, site.speed_error" in notes
    assert "survey_error" not in notes


def test_a_wall_acts_only_on_the_paths_that_cross_it():
    def readings(**wall):
        scenario = locmesh.Scenario(
            trials=300,
            record="final",
            event={"position": [0, 0], "measure": ["range", "strength"], "noise": 0},
            clusters=[{"sensors": [[20, 0], [-20, 0], [0, 20]]}],
            site={"walls": [{"from": [10, -5], "to": [10, 5], **wall}]},
            protocol={"name": "dummy"},
        )
        trials = locmesh.run(scenario).trials
        return [np.array([trial.readings["A"][model] for trial in trials], float) for model in ("range", "strength")]

    class Dummy(locmesh.Protocol, name="dummy"):
        async def run(self, head):
            pass

        def __profile__(self, deployment):
            return locmesh.Profile(measures=(deployment.measure.name,))

    ranges, strengths = readings(excess=0.5, blocks=0.2, attenuation=8)
    assert np.isnan(ranges[:, 0]).mean() == pytest.approx(0.2, abs=0.07)
    assert np.nanmean(ranges[:, 0]) - 20 == pytest.approx(0.5, abs=0.1)
    assert ranges[:, 1:] == pytest.approx(20)
    assert strengths[:, 1] - strengths[:, 0] == pytest.approx(8)


@pytest.mark.parametrize(
    ("measure", "key", "cause"),
    [
        ("range", "clock_error", "acts on arrival times"),
        ("arrival", "facing_error", "acts on bearings"),
        ("strength", "wind", "acts on ranges and arrival times"),
    ],
)
def test_an_error_that_cannot_apply_is_refused(measure, key, cause):
    with pytest.raises(locmesh.InputError, match=f"site.{key}: {cause}"):
        shots({}).replace({"event.measure": measure, f"site.{key}": 1})
