"""The Kalman filters, an estimate that moves on, and the posterior bound."""

import asyncio
import math

import numpy as np
import pytest

import locmesh
from locmesh.scenarios.scenario import plan_of
from locmesh.scenarios.trials.measuring import measure
from locmesh.scenarios.trials.trial import simulate
from locmesh.solvers.kalman import KalmanFilter
from locmesh.solvers.measure import Measure
from locmesh.solvers.ranges import Range
from locmesh.solvers.readings import Readings

FILTERS = ["kalman", "consensus-kalman"]
JUMP = [[0, 100, 200], [0.8, 108, 200], [0.8, 400, 350], [3, 400, 328]]


def moving(name="kalman", **changes):
    changes = {key.replace("_", ".", 1): value for key, value in changes.items()}
    usual = {"field.clusters": 5, "event.duration": 3, "event.wander": 2, "network.delay": 1e-5, "record": "final"}
    return locmesh.load("moving", usual | {"protocol.name": name} | changes)


def riccati(sensors, track, noise, wander, interval, survey=0.0):
    """The textbook recursion on the covariance, from a vague prior. The sensors' errors are part of the state."""
    size = 4 + sensors.size
    forward, spread = np.eye(size), np.diag([1e6] * 4 + [survey**2] * sensors.size)
    forward[[0, 1], [2, 3]] = interval
    squares = []
    for place in track:
        directions = (place - sensors) / np.linalg.norm(place - sensors, axis=1, keepdims=True)
        rows = np.zeros((len(sensors), size))
        rows[:, :2] = directions
        for k, direction in enumerate(directions):
            rows[k, 4 + 2 * k : 6 + 2 * k] = -direction
        gain = spread @ rows.T @ np.linalg.inv(rows @ spread @ rows.T + noise**2 * np.eye(len(sensors)))
        left = np.eye(size) - gain @ rows
        spread = left @ spread @ left.T + noise**2 * gain @ gain.T
        ahead = [np.hstack([np.eye(2), t * np.eye(2)]) for t in (np.arange(200) + 0.5) * interval / 200]
        squares.append(np.mean([np.trace(move @ spread[:4, :4] @ move.T) for move in ahead]))
        spread = forward @ spread @ forward.T
        spread[[2, 3], [2, 3]] += wander**2 * interval
    return math.sqrt(np.mean(squares[len(squares) // 2 :]))


@pytest.mark.parametrize(("wander", "survey"), [(0, 0), (2, 0), (2, 0.5)])
def test_the_posterior_bound_is_riccatis(wander, survey):
    result = locmesh.run(moving("fusion", event_wander=wander, event_noise=0.5, site_survey_error=survey))
    corners, sensors = (
        np.array(result.trials[0].track),
        np.concatenate([c["sensors"] for c in result.scenario["clusters"]]),
    )
    track = np.column_stack([np.interp(np.arange(30) / 10, corners[:, 0], side) for side in corners[:, 1:].T])
    assert result.summary.tracking_bound == pytest.approx(riccati(sensors, track, 0.5, wander, 0.1, survey), rel=1e-4)


def test_the_posterior_bound_counts_a_sound_only_once_it_has_come():
    """Against all kicks and all emissions as one dense least-squares problem, for each moment."""
    result = locmesh.run(moving("fusion", event_measure="arrival", event_noise=0.5, event_duration=4))
    sensors = np.concatenate([cluster["sensors"] for cluster in result.scenario["clusters"]])
    corners, count = np.array(result.trials[0].track), 40

    def place_at(time):  # by the first position, the first velocity and each later kick
        return np.kron([1, *np.maximum(time - np.arange(count) / 10, 0)], np.eye(2))

    squares, places = [], [place_at(then / 10) for then in range(count)]
    for now in 2 + (np.arange(199) + 0.5) * 2 / 199:
        known = np.diag([0.0] * 4 + [1 / (2**2 * 0.1)] * (2 * count - 2))
        for then, place in enumerate(places):
            arms = corners[then, 1:] - sensors
            distances = np.linalg.norm(arms, axis=1)
            if (came := then / 10 + distances / 343 < now).any():
                directions = (arms / distances[:, None])[came]
                rows = (directions - directions.mean(axis=0)) @ place / 0.5
                known += rows.T @ rows
        squares.append(np.trace(place_at(now) @ np.linalg.solve(known, place_at(now).T)))
    # Ours rounds the arrivals' times to parts of an interval.
    assert result.summary.tracking_bound == pytest.approx(math.sqrt(np.mean(squares)), rel=0.01)


@pytest.mark.parametrize(("name", "trials", "most"), [("kalman", 3, 1.15), ("consensus-kalman", 1, 1.6)])
def test_previews_use_a_sound_before_the_farthest_head_has_heard_it(name, trials, most):
    sound = {"event_measure": "arrival", "event_interval": 0.2, "event_duration": 8, "trials": trials}
    ours, waiting = (locmesh.run(moving(name, **sound, **own)) for own in ({}, {"protocol_previews": 0}))
    assert ours.summary.tracking_rmse < most * ours.summary.tracking_bound < waiting.summary.tracking_rmse
    assert not [warning for trial in ours.trials for warning in trial.warnings if "inconsistent" in warning]


def test_a_network_that_is_slower_than_the_sound_is_spared_previews():
    slow = {"event_measure": "arrival", "event_duration": 20, "network_delay": 0.2}
    ours, waiting = (locmesh.run(moving(**slow, protocol_previews=own)).summary for own in (4, 0))
    assert ours.bytes < 1.15 * waiting.bytes


def test_no_measurement_of_a_far_sound_is_skipped():
    """It takes longer to reach the site than to cross it."""
    far = {"event_measure": "arrival", "event_position": [1500, 250], "event_interval": 0.5, "event_duration": 15}
    trial = locmesh.run(moving(**far, record="rounds", protocol_previews=0)).trials[0]
    times = np.array([entry[1] for entry in trial.history["H1"]])
    assert np.diff(times[times > 8]) == pytest.approx(0.5, abs=0.05)


def test_the_way_from_a_first_guess_to_the_event_is_not_taken_for_its_velocity():
    ekf = KalmanFilter(Measure.of((Range(),), 2, radius=100), False, wander=1, interval=2, least_noise=1)
    sensors, prior = np.array([[100.0, 0], [-100, 0], [0, 100]]), ekf.predict(ekf.at_rest(0, np.zeros(2)), 2)
    readings = Readings(sensors, np.linalg.norm(sensors - [5, 0], axis=1), np.ones(3), np.zeros(3))
    motion = ekf.update(prior, ekf.terms(readings, prior), prior).motion
    assert [*motion.position, *motion.velocity] == pytest.approx([5, 0, 0, 0], abs=0.2)


def test_a_filter_that_passed_a_cluster_on_the_wrong_side_finds_its_way_back():
    """Unless its belief is widened, it ends 8.8 bounds off in this field."""
    strengths = {"event.measure": {"model": "strength", "exponent": 2.5}, "event.noise": 3, "event.duration": 10}
    redrawn = {"trials": 13, "field.redraw": True, "record": "final", "network.delay": 1e-5}
    plan = plan_of(locmesh.load("wandering", strengths | redrawn | {"protocol.name": "consensus-kalman"}))
    trial = simulate(12, measure(plan, 12))
    assert trial.tracking_rmse < 1.6 * trial.tracking_bound


def test_the_velocity_wanders_as_stated_and_no_noise_changes():
    scenario = moving("fusion", event_duration=30, event_interval=0.05, network_delay=1)
    corners = np.array(locmesh.run(scenario).trials[0].track)
    kicks = np.diff(np.diff(corners[:, 1:], axis=0) / 0.05, axis=0)
    assert (len(corners), kicks.std()) == (601, pytest.approx(2 * math.sqrt(0.05), rel=0.06))
    assert corners[1, 1:] == pytest.approx([100.5, 200.25])


@pytest.mark.parametrize(("name", "trials", "most"), [("kalman", 10, 1.15), ("consensus-kalman", 2, 1.6)])
def test_filters_are_near_the_bound(name, trials, most):
    summary = locmesh.run(moving(name, trials=trials, event_noise=0.5)).summary
    assert 0.8 < summary.tracking_rmse / summary.tracking_bound < most


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    "changes",
    [{"event.noise": 0}, {"clusters": [{"sensors": [[0, 0]]}], "event.measure": ["range", "bearing"]}],
    ids=["no noise", "one station"],
)
def test_filters_hold_at_the_extremes(name, changes):
    short = {"protocol.name": name, "event.duration": 6, "network.delay": 1e-5, "record": "final"}
    summary = locmesh.run(locmesh.load("wandering", short | changes)).summary
    assert summary.tracking_rmse < 1.6 * summary.tracking_bound


def test_on_the_bundled_example_only_the_name_is_needed():
    assert locmesh.run(locmesh.load("moving", {"protocol.name": "kalman"})).summary.tracking_rmse < 0.15


@pytest.mark.parametrize(("name", "twin"), [("kalman", "fusion"), ("consensus-kalman", "diffusion")])
def test_an_event_that_stands_still_gets_the_usual_answer(trial, name, twin):
    ours, theirs = (trial({"protocol.name": own}) for own in (name, twin))
    assert (ours.estimates, ours.traffic) == (theirs.estimates, theirs.traffic)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    "changes",
    [
        {"event_measure": "bearing"},
        {"event_measure": ["arrival", "bearing"], "event_speed": 3e8, "site_facing_error": 1},
        {"event_outliers": 0.1, "protocol_robust": True},
        {"faults": [{"kind": "crash", "head": head, "at": 0.3, "until": 0.7} for head in ("H1", "H2", "H3")]},
    ],
    ids=["bearings", "a mixture on a site", "outliers", "crashes"],
)
def test_filters_keep_the_track(name, changes):
    summary = locmesh.run(moving(name, **changes)).summary
    assert summary.tracking_rmse < 2 * summary.tracking_bound


@pytest.mark.parametrize("name", FILTERS)
def test_the_event_is_found_again_after_a_jump(name):
    result = locmesh.run(moving(name, event_path=JUMP))
    assert result.summary.tracking_rmse < 0.1
    assert result.trials[0].track == [pytest.approx(row) for row in JUMP]
    assert result.summary.tracking_bound is None


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    "changes",
    [{"event_measure": "arrival"}, {"network_radio": "802.15.4", "network_reports": True, "network_loss": 0.2}],
    ids=["sound", "reports"],
)
def test_readings_that_come_late_leave_no_lag(name, changes):
    late = {"event_wander": 0.01, "event_interval": 0.5, "event_duration": 12, **changes}
    ours, afresh = (locmesh.run(moving(own, **late)).summary.tracking_rmse for own in (name, "fusion"))
    assert ours < afresh / 15


def test_a_head_has_an_arrival_only_once_the_sound_is_there():
    seen = {}

    class Ears(locmesh.Protocol, name="ears"):
        iterative = False

        async def run(self, head):
            for _ in range(3):
                await head.next_readings()
            seen[head.name] = asyncio.get_running_loop().time(), head.measured_at, set(head.readings.times)

        def __profile__(self, deployment):
            return locmesh.Profile(follows=True, measures=("arrival",))

    event = {"measure": "arrival", "position": [0, 0], "velocity": [0, 0], "interval": 2, "duration": 9, "speed": 100}
    clusters = [{"sensors": [[30, 40], [0, 10]]}, {"sensors": [[0, -120]]}]
    locmesh.run(locmesh.Scenario(event=event, clusters=clusters, protocol=Ears()))
    assert seen == {"A": (pytest.approx(4.5), 4, {4}), "B": (pytest.approx(5.2), 4, {4})}


def test_a_users_estimate_moves_on_from_its_own_time():
    class Oracle(locmesh.Protocol, name="oracle"):
        iterative = False

        async def run(self, head):
            await asyncio.sleep(0.2)
            head.report(np.array([1.0, 0.0]), velocity=[10, 1], time=0.1)

        def __profile__(self, deployment):
            return locmesh.Profile(follows=True)

    event = {"position": [0, 0], "velocity": [10, 0], "interval": 0.1, "duration": 2}
    clusters = [{"sensors": [[-9, -9], [9, 9], [9, -9], [-9, 9]]}]
    trial = locmesh.run(locmesh.Scenario(event=event, clusters=clusters, protocol=Oracle())).trials[0]
    assert trial.position == pytest.approx([20, 1.9])
    assert trial.tracking_rmse == pytest.approx(math.sqrt((1.9**3 - 0.9**3) / 3))  # the error is t − 0.1


def test_a_path_may_be_a_table_in_any_coordinates(tmp_path):
    (tmp_path / "way.csv").write_text("Time;Lat;Lon\n09:00:00;47,0;11,0\n09:00:04;47,0003;11,0004\n")
    clusters = [{"sensors": [[46.999, 10.999], [47.001, 10.999], [47.0, 11.002]]}]
    event = {"path": tmp_path / "way.csv", "interval": 0.2}
    result = locmesh.run(
        locmesh.Scenario(coordinates="wgs84", event=event, clusters=clusters, protocol={"name": "kalman"})
    )
    assert result.scenario["event"]["path"] == [[0, 47, 11], [4, 47.0003, 11.0004]]
    assert result.trials[0].truth == pytest.approx([47.0003, 11.0004], abs=1e-8)
    assert result.summary.tracking_rmse < 0.2


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ([[0, 1, 2], [2, 1, 2], [1, 1, 2]], "event.path.2: its time, 1 s, is before 2 s"),
        ([[0, 1], [1, 2]], "event.path.0"),
    ],
)
def test_a_bad_path_is_named(path, cause):
    with pytest.raises(locmesh.InputError, match=cause):
        moving(event_path=path)


def test_the_report_has_the_error_beside_the_bound_and_opens_again(tmp_path):
    result = locmesh.run(moving(record="rounds", event_wander=0), out=tmp_path)
    assert locmesh.read(tmp_path).trials == result.trials
    lines = {line.get_label(): line.get_xydata() for line in locmesh.plots.convergence(result, against="time").lines}
    error, bound = (lines[name][lines[name][:, 0] > 1.5, 1] for name in ("error", "posterior bound"))
    assert np.sqrt(np.mean(error**2)) == pytest.approx(result.summary.tracking_rmse, rel=0.1)
    assert np.sqrt(np.mean(bound**2)) == pytest.approx(result.summary.tracking_bound, rel=0.1)


def test_a_users_class_of_the_same_name_wins(trial, monkeypatch):
    monkeypatch.setitem(locmesh.Protocol.registry, "kalman", locmesh.protocols.Kalman)

    class Mine(locmesh.Protocol, name="kalman"):
        async def run(self, head):
            head.measured_at = "mine"
            head.warn(head.measured_at)

    assert "mine" in trial({"protocol.name": "kalman"}).warnings
