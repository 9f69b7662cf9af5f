"""Simulated arrival times, through whole scenarios."""

import math
from decimal import Decimal

import numpy as np
import pytest
from scipy.optimize import least_squares

import locmesh
from locmesh import InputError, Profile, Protocol
from locmesh.protocols import GaussSeidel

TAKERS = ["fusion", "central", "gs-admm", "j-admm"]
SINGLE_STEP = {"protocol.name": "j-admm", "protocol.rho": 0.5, "protocol.rounds": 1}
"""With a numeric `rho`, a head reports its first estimate before it waits for any neighbour."""


def gunshot(changes=None):
    return locmesh.load("gunshot", changes)


def first(changes=None):
    return locmesh.run(gunshot(changes)).trials[0]


def kinds(trial):
    return [warning.partition(":")[0] for warning in trial.warnings]


def sensors_of(scenario):
    return np.array([sensor for cluster in scenario.clusters for sensor in cluster.sensors])


def array(position, changes=None):
    """Twelve sensors in a square of 100 m, in four clusters."""
    sensors = np.random.default_rng(1).uniform(-50, 50, (4, 3, 2)).tolist()
    event = {"measure": "arrival", "position": position, "noise": 0.3}
    tables = {"clusters": [{"sensors": own} for own in sensors], "protocol": {"name": "fusion"}, "record": "final"}
    return locmesh.Scenario(event=event, **tables).replace(changes or {})


@pytest.mark.parametrize("name", TAKERS)
def test_the_heads_agree_with_scipy_on_position_and_time(name):
    stopping = {"protocol.tolerance": 1e-4} if name.endswith("admm") else {}  # the default is a fraction of the bound
    trial = first({"protocol.name": name, **stopping})
    sensors = sensors_of(gunshot())
    lengths = np.concatenate(list(trial.ranges.values()))
    fit = least_squares(lambda y: np.linalg.norm(sensors - y[:2], axis=1) + y[2] - lengths, [*trial.truth, 0])
    assert not trial.warnings
    for estimate in trial.estimates.values():
        assert estimate == pytest.approx(fit.x[:2], abs=0.01)
    assert trial.emitted == pytest.approx(fit.x[2] / 343, abs=0.01 / 343)
    assert trial.crlb == pytest.approx(0.7 * math.sqrt(np.trace(np.linalg.inv(fit.jac.T @ fit.jac)[:2, :2])), rel=0.01)


@pytest.mark.parametrize(
    ("position", "changes"),
    [
        ([10, -20], {}),
        ([90, 120], {"protocol.name": "central"}),
        ([90, 120], {"network.delivery": "best-effort", "network.loss": 0.3}),
    ],
)
def test_the_error_is_within_a_tenth_of_the_bound(position, changes):
    summary = locmesh.run(array(position, {"trials": 500, **changes})).summary
    assert summary.no_answer == summary.partial == 0
    assert summary.err_rmse == pytest.approx(summary.crlb, rel=0.1)


@pytest.mark.parametrize("name", TAKERS)
def test_no_head_leans_on_the_event_being_at_time_zero(name):
    changes = {"protocol.name": name, "protocol.rounds": 20}
    plain, shifted = first(changes), first({**changes, "event.bias": 343e5})
    assert shifted.position == pytest.approx(plain.position, abs=1e-4)
    assert shifted.emitted - plain.emitted == pytest.approx(1e5, abs=1e-6)
    assert shifted.latency == plain.latency  # the clocks are wrong, and the sound is no later


def test_each_head_starts_when_its_last_sensor_has_heard():
    scenario = gunshot(SINGLE_STEP | {"network.delay": 0.001})
    trial = locmesh.run(scenario).trials[0]
    for cluster in scenario.clusters:
        heard = max(math.dist(sensor, trial.truth) for sensor in cluster.sensors) / 343
        assert trial.history[cluster.name][0].time == pytest.approx(heard, abs=1e-8)
    assert trial.traffic.retries == 0  # those that had not started acknowledged


def test_an_echo_holds_its_head_up():
    echoes = {"clusters.A.outliers": 1.0, "clusters.A.outlier_size": 500.0, "event.noise": 0.0}
    trial = first(SINGLE_STEP | echoes)
    assert trial.history["A"][0].time == pytest.approx(max(trial.ranges["A"]) / 343)
    assert trial.history["A"][0].time > 1


@pytest.mark.parametrize("name", TAKERS)
@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_default_timeouts_allow_for_the_crossing_of_the_site(name, delivery):
    corner = {"event.position": [0, 0], "protocol.rounds": 5}
    trial = first({"protocol.name": name, "network.delivery": delivery, **corner})
    assert trial.timeout_latency == trial.traffic.probes == 0
    assert "timeout" not in kinds(trial)
    assert trial.latency > math.dist([0, 0], [480, 460]) / 343


@pytest.mark.parametrize("name", TAKERS)
def test_a_head_that_restarts_before_the_sound_comes_still_waits_for_it(name):
    crash = [{"kind": "crash", "head": "D", "at": 0.1, "until": 0.2}]
    trial = first({"protocol.name": name, "faults": crash})
    assert trial.history["D"][0].time >= math.dist([180, 310], [480, 460]) / 343 - 1e-8
    assert trial.position == pytest.approx(first().position, abs=0.01)


@pytest.mark.parametrize("name", TAKERS)
def test_a_head_whose_sensors_hear_nothing_still_takes_part(name):
    trial = first({"protocol.name": name, "event.reach": 260})
    assert trial.ranges["C"][:2] == [None, None]
    assert not any(trial.ranges["A"][:2])
    assert max(trial.errors.values()) < 3 * trial.crlb


def test_sensors_report_over_the_air_once_they_have_heard():
    trial = first({"network.reports": True, "network.radio": "802.15.4"})
    assert trial.traffic.reports == 18
    assert trial.position == pytest.approx(first().position)
    assert trial.latency > math.dist([180, 310], [500, 190]) / 343


@pytest.mark.parametrize("name", TAKERS)
def test_the_takers_conform(name):
    settings = {"event.measure": "arrival", "event.position": [0, 10], "event.speed": 1500, "protocol.rho": 0.5}
    locmesh.check_protocol(name, settings)


def test_robust_discounts_echoes_and_both_a_clock_that_runs_ahead():
    def error(bias, robust):
        return first({"clusters.E.bias": [bias, 0, 0], "protocol.robust": robust}).error

    assert error(40, True) < 1 < 3 < error(40, False)
    assert error(-40, "both") < 1 < 3 < error(-40, True)


def test_timing_noise_stands_in_for_the_noise():
    result = locmesh.run(gunshot({"event.timing_noise": 0.01}))
    assert result.trials[0].position == pytest.approx(first({"event.noise": 3.43}).position)
    assert result.notes == ["event.timing_noise makes the noise 3.43 m, in place of event.noise"]
    again = locmesh.run(locmesh.Scenario(**result.scenario))
    assert (again.trials, again.notes) == (result.trials, [])


def test_measured_arrivals_keep_every_digit_at_the_speed_of_light():
    light, start = 299_792_458, Decimal("1700000000.123456789012")
    clusters = [
        {"sensors": c.sensors, "arrivals": [str(start + Decimal(math.dist(s, [70, 95])) / light) for s in c.sensors]}
        for c in gunshot().clusters
    ]
    tables = {"event": {"measure": "arrival", "speed": light}, "protocol": {"name": "fusion"}}
    trial = locmesh.run(locmesh.Scenario(clusters=clusters, **tables)).trials[0]
    assert trial.position == pytest.approx([70, 95], abs=1e-4)
    assert abs(Decimal(trial.emitted_exact) - start) < 1e-12
    clusters[0]["arrivals"] = list(map(float, clusters[0]["arrivals"]))
    with pytest.raises(InputError, match=r"clusters.A.arrivals: .* steps of 71 m .* in quotes"):
        locmesh.Scenario(clusters=clusters, **tables)


def test_admm_default_rounds_depend_on_rho_and_model_unless_set():
    class Mine(GaussSeidel, name="admm-with-my-rho"):
        rho: float = 2.0

    def settings(**changes):
        protocol = gunshot({"protocol.name": "gs-admm", **changes}).to_dict()["protocol"]
        return protocol["rho"], protocol["rounds"]

    assert settings() == settings(**{"event.measure": "range"}) == ("auto", 400)
    assert settings(**{"protocol.rho": 0.5}) == (0.5, 300)
    assert settings(**{"protocol.rho": 1e-3, "event.measure": "range"}) == (1e-3, 50)
    assert settings(**{"protocol.name": Mine.name, "protocol.rounds": 50}) == (2.0, 50)


def test_a_protocol_takes_arrivals_only_if_it_says_so():
    class Old(Protocol, name="written-for-ranges"):
        async def run(self, head):
            head.report(head.search().alone(head.readings)[0])

    class Heir(GaussSeidel, name="admm-with-my-run"):
        async def run(self, head):
            head.report(head.start)

    class New(Old, name="written-for-arrivals"):
        def __profile__(self, deployment):
            return Profile(measures=("arrival",))

    for name in (Old.name, Heir.name, "ppm", "ponlm", "dapa"):
        with pytest.raises(InputError, match=f"{name} cannot take arrivals; .*gs-admm, j-admm, .*fusion.*{New.name}"):
            gunshot({"protocol.name": name})
    alone = {"clusters": [{"sensors": sensors_of(gunshot()).tolist()}], "network.links": None}
    assert first({"protocol.name": New.name, **alone}).error < 1.5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"event.measure": "angle"}, "event.measure: unknown measurement 'angle'"),
        ({"protocol.robust": "early"}, "protocol.robust: should be .auto., true, false or"),
        ({"event.measure": "range", "clusters.A.arrivals": [0, 1, 2]}, "clusters.A.arrivals: are times"),
        ({"clusters.A.arrivals": [0, 1]}, "clusters.A.arrivals: has 2 values for 3 sensors"),
        ({"clusters.A.arrivals": [0, 1, "noon"]}, "clusters.A.arrivals.2: should be a time in seconds"),
        ({"clusters.A.arrivals": [0, 1, 2], "clusters.B.ranges": [0, 1, 2]}, "clusters.B.ranges: cannot stand beside"),
        ({"event.position": None}, "cluster 'A' has no measured arrivals"),
        ({"event.noise_per_metre": 0.01, "clusters.A.arrivals": [0, 1, 2]}, "event.noise_per_metre: goes by each"),
        ({"event.interval": 1, "event.duration": 5, "clusters.A.arrivals": [0, 1, 2]}, "arrivals: are of one moment"),
    ],
)
def test_what_cannot_go_with_arrivals_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        gunshot(changes)


@pytest.mark.parametrize("name", ["fusion", "central"])
def test_two_answers_too_few_sensors_and_a_far_event_each_have_their_warning(name):
    def trial(position, sensors):
        clusters = [{"sensors": [sensor]} for sensor in sensors]
        return locmesh.run(array(position, {"clusters": clusters, "protocol.name": name, "event.noise": 0.01})).trials[
            0
        ]

    corners = [[0, 0], [100, 0], [0, 100], [90, 90]]
    assert kinds(trial([-30, -20], corners[:3])) == ["mirror"]
    assert kinds(trial([-30, -20], corners)) == []
    few = trial([30, 20], corners[:2])
    assert (few.status, few.position, few.emitted, kinds(few)) == ("undetermined", None, None, ["undetermined"])
    [far] = trial([6e5, 8e5], corners).warnings
    assert far.startswith("bearing: only the direction from the sensors is known, (0.6, 0.8)")
