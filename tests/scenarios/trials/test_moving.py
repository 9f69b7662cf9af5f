import asyncio
import math

import numpy as np
import pytest

import locmesh

SQUARE = [[0, 0], [100, 0], [0, 100], [100, 100]]
MOVING = {"position": [20, 30], "velocity": [6, 8], "interval": 0.1, "duration": 2, "noise": 0}
FIELD = {"event": MOVING | {"position": [200, 300], "noise": 0.05}, "field": {"clusters": 8}}


def alone(event=(), protocol=(), **tables):
    tables |= {"event": MOVING | dict(event), "protocol": {"name": "fusion", **dict(protocol)}}
    return locmesh.run(locmesh.Scenario(**{"clusters": [{"sensors": SQUARE}]} | tables)).trials[0]


def ramp(low, high):
    """The RMS of what rises evenly from low to high."""
    return math.sqrt((low**2 + low * high + high**2) / 3)


def test_an_instant_answer_ages_for_one_interval():
    trial = alone()
    assert trial.tracking_rmse == pytest.approx(ramp(0, 10 * 0.1), rel=1e-6)
    assert (trial.status, trial.warnings) == ("finished", [])
    assert trial.truth == pytest.approx([32, 46])
    assert trial.track == [[0, 20, 30], [2, 32, 46]]


def test_latency_costs_accuracy():
    # B's ranges take 0.02 s to A, and the answer as long back.
    clusters = [{"sensors": SQUARE[:3]}, {"sensors": SQUARE[3:]}]
    trial = alone(protocol={"name": "central", "solver": "newton"}, clusters=clusters, network={"delay": 0.02})
    expected = math.sqrt((ramp(0.2, 1.2) ** 2 + ramp(0.4, 1.4) ** 2) / 2)
    assert trial.tracking_rmse == pytest.approx(expected, rel=1e-4)


def test_a_slow_protocol_finishes_one_measurement_and_then_takes_the_newest():
    steps = alone(protocol={"name": "central", "solver": "newton", "compute_time": 0.25}).history["A"]
    assert [step.time for step in steps[:4]] == [0.25, 0.5, 0.75, 1.0]
    assert [step.estimate[0] for step in steps[:4]] == pytest.approx([20 + 6 * t for t in (0, 0.2, 0.5, 0.7)], abs=1e-3)


def test_the_heads_of_a_tree_stay_on_one_measurement():
    # With no noise, only ranges of one moment give a point on the track.
    event = MOVING | {"position": [200, 300], "interval": 0.013}
    network = {"delay": {"model": "uniform", "low": 0.001, "high": 0.02}, "loss": 0.1, "delivery": "best-effort"}
    scenario = locmesh.Scenario(event=event, field={"clusters": 8}, network=network, protocol={"name": "fusion"})
    steps = [step for track in locmesh.run(scenario).trials[0].history.values() for step in track]
    moments = (np.array([step.estimate for step in steps]) - [200, 300]) / [6, 8] / 0.013
    assert len(steps) > 40
    assert moments == pytest.approx(moments[:, ::-1].round(), abs=1e-3)


def test_a_head_with_no_estimate_counts_as_at_the_start():
    class Idle(locmesh.Protocol, name="idle-follower"):
        async def run(self, head):
            for _ in head.rounds():
                await asyncio.sleep(0.3)

        def __profile__(self, deployment):
            return locmesh.Profile(follows=True)

    trial = alone(protocol={"name": "idle-follower", "start": [20, 30], "compute_time": 0.3})
    assert trial.tracking_rmse == pytest.approx(ramp(10, 20))


def test_heads_that_stop_following_are_named():
    faults = [{"kind": "cut", "link": ["A", "B"], "at": 0.5}]
    clusters = [{"sensors": SQUARE[:3]}, {"sensors": SQUARE[3:]}]
    trial = alone(clusters=clusters, faults=faults, network={"delay": 0.1})
    assert "stale: no new estimate in the second half of event.duration at A, B" in trial.warnings


def test_a_script_moves_the_event():
    async def script(sim):
        await sim.at(1.25)
        sim.move([50, 40], velocity=[0, 0])

    trial = alone({"velocity": None}, script=script)
    # For 0.05 s of the last second, the estimate is a jump behind.
    assert trial.tracking_rmse == pytest.approx(math.sqrt(0.05) * math.dist([20, 30], [50, 40]), rel=1e-6)
    assert trial.track == [[0, 20, 30], [1.25, 20, 30], [1.25, 50, 40], [2, 50, 40]]
    assert trial.error == pytest.approx(0, abs=1e-6)


def test_each_measurement_has_noise_of_its_own_and_the_first_that_of_a_still_event():
    trial = alone({"velocity": None, "noise": 0.1, "interval": 0.005})
    still = alone({"velocity": None, "noise": 0.1, "interval": None, "duration": None})
    assert trial.history["A"][1].estimate == still.position
    assert trial.tracking_rmse == pytest.approx(still.crlb, rel=0.15)


@pytest.mark.parametrize(
    ("coordinates", "sensors", "event"),
    [
        ("wgs84", [[52, 4], [52.001, 4], [52, 4.002], [52.001, 4.002]], {"position": [52.0003, 4.0005]}),
        ("metres", [[*corner, 5] for corner in SQUARE], {"height": 1}),
        (
            "metres",
            [[*corner, n * n * 10] for n, corner in enumerate(SQUARE)],
            {"position": [20, 30, 5], "velocity": [0, 6, 8]},
        ),
    ],
)
def test_velocity_is_in_metres_in_any_coordinates(coordinates, sensors, event):
    trial = alone(event, clusters=[{"sensors": sensors}], coordinates=coordinates)
    assert trial.tracking_rmse == pytest.approx(ramp(0, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "delay"),
    [
        *(({"name": name, "rho": 1e-3}, 0.002) for name in ("gs-admm", "j-admm", "relaxed-admm")),
        *(({"name": name, "rho": "auto"}, 0.02) for name in ("gs-admm", "j-admm", "relaxed-admm")),
        *(({"name": name}, 0.002) for name in ("fusion", "central", "diffusion")),
    ],
    ids=str,
)
def test_heads_follow_through_a_crash_until_the_end(settings, delay):
    protocol = settings | {"solver": "newton", "rounds": 3, "tolerance": 1}
    faults = [{"kind": "crash", "head": "H2", "at": 0.2, "until": 0.7}]
    event = FIELD["event"] | {"duration": 4}
    trial = locmesh.run(
        locmesh.Scenario(**FIELD | {"event": event}, protocol=protocol, faults=faults, network={"delay": delay})
    ).trials[0]
    assert trial.status == "finished"
    assert all(3.8 < track[-1].time <= 4 for track in trial.history.values())
    assert trial.tracking_rmse < 5  # one that stood still would be 30 m off


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol.name": "ppm"}, "ppm cannot follow a moving event"),
        ({"event.interval": None}, "event.interval: is missing"),
        ({"event.duration": None}, "event.duration: is missing"),
        ({"event.velocity": [1, 2, 3]}, "event.velocity: has 3 coordinates"),
        ({"network.delay": 0}, "these take no time"),
        ({"network.delay": 1e-6}, "holds over 1,000,000 rounds"),
        ({"clusters.H1.ranges": [1, 2, 3]}, "clusters.H1.ranges: are of one moment"),
    ],
)
def test_what_cannot_be_followed_is_refused(changes, message):
    with pytest.raises(locmesh.InputError, match=message):
        locmesh.Scenario(**FIELD).replace(changes)


def test_rounds_that_turn_out_to_take_no_time_are_refused():
    class Hasty(locmesh.Protocol, name="hasty-follower"):
        async def run(self, head):
            for _ in head.rounds():
                pass

        def __profile__(self, deployment):
            return locmesh.Profile(follows=True)

    with pytest.raises(locmesh.InputError, match="take no time"):
        locmesh.run(locmesh.Scenario(**FIELD, protocol={"name": "hasty-follower"}))


def test_a_script_cannot_move_an_event_that_is_measured_once(trial):
    async def script(sim):
        sim.move([1, 2])

    with pytest.raises(locmesh.InputError, match="measure only once"):
        trial({"script": script})


@pytest.mark.parametrize(("target", "reached"), [(1.01, 0), (0.99, None)])
def test_an_estimate_has_to_stay_within_the_target_while_it_is_held(target, reached):
    # Each is exact when it is made, and 1 m off when it is replaced. The last is 0.995 m off at the end.
    cost = alone({"target": target, "duration": 2.0995}).target
    assert (cost and cost.time) == reached


def test_the_target_is_reached_anew_after_the_event_has_jumped():
    async def script(sim):
        await sim.at(1.05)
        sim.move([80, 80])

    assert alone({"velocity": [0, 0]}, script=script).target.time == pytest.approx(1.1)


@pytest.mark.parametrize("interval", [0.1, 1.5])
def test_heads_listen_for_the_whole_duration_however_seldom_they_measure(interval):
    trial = alone({"interval": interval}, network={"radio": "802.15.4", "battery": 1})
    assert trial.traffic.listening == trial.battery_used["A"] == pytest.approx(2 * 3.0 * 0.0188)
