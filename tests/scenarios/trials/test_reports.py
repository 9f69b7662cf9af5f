import numpy as np
import pytest

import locmesh

REPORTS = {
    "network.radio": "802.15.4",
    "network.mac": "none",
    "network.delay": 0,
    "network.reports": True,
    "record": "frames",
}


def first_estimate(result, head):
    return result.history[head][0].time


def test_reports_cost_time_frames_and_energy_and_no_messages(trial):
    keys = REPORTS | {"network.delivery": "best-effort", "protocol.name": "j-admm"}
    without, result = trial(keys | {"network.reports": False}), trial(keys)
    air_time = (6 + 11 + 4 + 12) * 32e-6
    assert result.estimates == without.estimates
    assert (result.traffic.reports, result.traffic_by_head["A"].reports) == (9, 3)
    assert (result.traffic.messages, result.traffic.frames) == (without.traffic.messages, without.traffic.frames + 9)
    assert result.traffic.energy - without.traffic.energy == pytest.approx(9 * air_time * 3 * (0.0174 + 0.0188))
    assert result.latency - without.latency == pytest.approx(air_time)


@pytest.mark.parametrize("mac", ["csma", "aloha"])
def test_a_head_starts_at_its_last_report(trial, mac):
    result = trial(REPORTS | {"network.mac": mac, "protocol.name": "j-admm"})
    assert result.estimates == trial({"protocol.name": "j-admm"}).estimates
    for head in "ABC":
        heard = [row for row in result.frames if row.sender.startswith(f"{head}/") and row.fate == "received"]
        firsts = {row.sender: row.arrival for row in reversed(heard)}
        assert first_estimate(result, head) == max(firsts.values())


def test_a_head_starts_without_a_lost_range_when_the_window_ends(trial):
    async def lose_one(simulation):
        simulation.drop(lambda row: row.sender == "B/2")

    keys = REPORTS | {"protocol.name": "j-admm", "network.report_window": 0.5}
    lost, silent = trial(keys | {"script": lose_one}), trial(keys | {"clusters.B.missing": [0, 1, 0]})
    assert lost.estimates == silent.estimates != trial(keys).estimates
    assert first_estimate(lost, "B") == first_estimate(silent, "B") == 0.5
    assert (lost.traffic.reports, silent.traffic.reports) == (9, 8)
    assert "reports: 1 range did not reach a head within network.report_window (0.5 s)" in lost.warnings
    assert not [text for text in silent.warnings if text.startswith("reports")]


def test_too_few_reports_leave_the_event_undetermined(trial):
    result = trial(REPORTS | {"network.mac": {"model": "aloha", "jitter": 0}, "network.delivery": "best-effort"})
    assert result.status == "undetermined"


def test_a_restarted_head_gets_its_ranges_again(trial):
    crash = {"kind": "crash", "head": "C", "at": 0.0005, "until": 0.5}
    result = trial(REPORTS | {"network.mac": "csma", "protocol.name": "fusion", "faults": [crash]})
    assert result.traffic.reports == 12
    assert np.allclose(result.estimates["C"], trial({"protocol.name": "fusion"}).estimates["C"])


@pytest.mark.parametrize("mac", ["csma", "aloha"])
def test_reliable_reports_all_fit_the_default_window(mac):
    scenario = locmesh.Scenario(
        event={"position": [50, 50]},
        field={"clusters": 8, "sensors": 12, "size": [100, 100]},
        network={"radio": "802.15.4", "mac": mac, "reports": True},
        protocol={"name": "fusion"},
    )
    assert locmesh.run(scenario).trials[0].warnings == []


def test_a_head_that_is_down_sends_its_sensors_nothing(trial):
    # LoRa's duty cycle keeps the second and third acknowledgements waiting for seconds.
    crash = {"kind": "crash", "head": "C", "at": 0.5}
    frames = trial(REPORTS | {"network.radio": "lora", "protocol.name": "fusion", "faults": [crash]}).frames
    assert [frame.time < 0.5 for frame in frames if frame.sender == "C"] == [True]


def test_a_head_that_restarts_before_the_signal_comes_gets_each_arrival_once(trial):
    arrivals = REPORTS | {"event.measure": "arrival", "protocol.name": "fusion"}
    crashes = [{"kind": "crash", "head": "C", "at": at, "until": at + 0.1} for at in (0, 0.2)]
    result = trial(arrivals | {"faults": crashes})
    assert result.traffic.reports == 9
    assert np.allclose(result.estimates["C"], trial(arrivals).estimates["C"])
