"""A radio brings its MAC and no added delay, and the default timers work under that MAC."""

import pytest

import locmesh
from locmesh.scenarios.results.migrations import restore_defaults

CUSTOM = {"model": "custom", "bit_rate": 1e5}


def make_scenario(network, protocol="fusion", head_count=6, **event):
    return locmesh.Scenario(
        seed=3,
        trials=4,
        record="final",
        event={"position": [40, 55], "noise": 0.3} | event,
        field={"clusters": head_count, "size": [100, 100]},
        network=network,
        protocol={"name": protocol, "solver": "newton", "rounds": 8},
    )


@pytest.mark.parametrize(
    ("network", "expected_mac", "expected_delay"),
    [
        ({}, "none", 0.01),
        ({"radio": "802.15.4"}, "csma", 0),
        ({"radio": {"model": "lora", "spreading_factor": 9}}, "aloha", 0),
        ({"radio": CUSTOM}, "csma", 0),
        ({"radio": "802.15.4", "mac": "none"}, "none", 0),
        ({"radio": "802.15.4", "delay": 0.02}, "csma", 0.02),
        ({"radio": "lora", "mac": "csma"}, "csma", 0),
    ],
)
def test_the_radio_sets_the_default_mac_and_delay(network, expected_mac, expected_delay):
    described = make_scenario(network).to_dict()["network"]
    assert (described["mac"], described["delay"]) == (expected_mac, expected_delay)


def test_a_mac_table_without_a_model_configures_the_radios_mac():
    mac = make_scenario({"radio": "802.15.4"}).replace({"network.mac.retries": 7}).network.mac
    assert (mac.name, mac.retries) == ("csma", 7)
    with pytest.raises(locmesh.InputError, match=r"network\.mac\.model: is missing"):
        make_scenario({"mac": {"retries": 7}})


def test_a_users_radio_chooses_its_mac(monkeypatch):
    monkeypatch.setattr(locmesh.Radio, "registry", dict(locmesh.Radio.registry))

    class Modem(locmesh.Radio):
        default_mac = "aloha"

        def air_time(self, size):
            return size / 100

    class Instant(locmesh.Radio):
        def air_time(self, size):
            return 0.0

    assert make_scenario({"radio": "modem"}).network.mac.name == "aloha"
    assert make_scenario({"radio": "instant"}).network.mac.name == "none"


@pytest.mark.parametrize("topology", ["line", "grid", "complete"])
def test_best_effort_aloha_loses_about_one_frame_in_ten_at_most(topology):
    network = {"radio": "lora", "delivery": "best-effort", "topology": topology}
    default = locmesh.run(make_scenario(network, "diffusion")).summary
    unjittered = locmesh.run(make_scenario(network | {"mac": {"jitter": 0}}, "diffusion")).summary
    assert default.lost / default.messages < 0.15
    assert unjittered.lost / unjittered.messages > 0.5


@pytest.mark.parametrize("topology", ["grid", "complete"])
def test_best_effort_csma_spreads_simultaneous_messages(topology):
    network = {"radio": "802.15.4", "delivery": "best-effort", "topology": topology}
    default = locmesh.run(make_scenario(network, "central", head_count=16)).summary
    unjittered = locmesh.run(make_scenario(network | {"mac": {"jitter": 0}}, "central", head_count=16)).summary
    assert default.lost / default.messages < 0.03
    assert unjittered.lost / unjittered.messages > 0.15


def test_reliable_csma_has_no_jitter():
    assert make_scenario({"radio": "802.15.4", "reports": True}).to_dict()["network"]["mac"] == "csma"


def test_a_stored_best_effort_csma_scenario_keeps_its_jitter():
    stored = {"network": {"radio": "802.15.4", "mac": "csma", "delivery": "best-effort"}}
    assert restore_defaults(stored, {}, "0.3.0")["network"]["mac"] == {"model": "csma", "jitter": 0}


@pytest.mark.parametrize("is_redrawn", [False, True])
@pytest.mark.parametrize("mac", [{}, {"jitter": 0}])
def test_a_described_scenario_repeats_its_jitter(mac, is_redrawn):
    scenario = make_scenario({"radio": "lora", "delivery": "best-effort", "mac": mac})
    result = locmesh.run(scenario.replace({"field.redraw": is_redrawn}))
    assert locmesh.run(locmesh.Scenario(**result.scenario)).summary.latency == result.summary.latency


@pytest.mark.parametrize("radio", ["802.15.4", "lora", {"model": "lora", "duty_window": 3600}, CUSTOM])
@pytest.mark.parametrize("gateway", [None, "H1"])
def test_reliable_reports_all_arrive_within_the_default_window(radio, gateway):
    result = locmesh.run(make_scenario({"radio": radio, "reports": True, "gateway": gateway}))
    ideal = locmesh.run(make_scenario({"gateway": gateway}))
    assert [trial.warnings for trial in result.trials] == [[]] * 4
    assert result.summary.err_rmse == pytest.approx(ideal.summary.err_rmse, rel=0.01)


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_simultaneous_lora_reports_reach_a_gateway_that_waits_out_its_window(delivery):
    network = {"radio": "lora", "reports": True, "gateway": "H1", "delivery": delivery}
    scenario = make_scenario(network, head_count=1, missing=0.1).replace({"field.sensors": 10, "field.spread": 50})
    summary = locmesh.run(scenario).summary
    assert summary.answered == 1
    assert summary.err_rmse < 2 * summary.crlb


@pytest.mark.parametrize(("version", "expected_mac"), [("0.3.0", {"model": "aloha", "jitter": 0}), ("0.4.0", "aloha")])
def test_a_stored_aloha_scenario_keeps_its_jitter(version, expected_mac):
    stored = {"network": {"radio": "lora", "mac": "aloha", "reports": True}}
    assert restore_defaults(stored, {}, version)["network"]["mac"] == expected_mac


@pytest.mark.parametrize(
    ("changes", "expected_rounds"),
    [
        ({}, 10),
        ({"network.radio": "802.15.4"}, 2),
        ({"network.radio": "802.15.4", "event.interval": 60}, 10),
        ({"network.radio": "lora", "event.interval": 60}, 2),
        ({"network.radio": "802.15.4", "protocol.rounds": 10}, 10),
    ],
)
def test_consensus_kalman_defaults_to_the_rounds_that_fit_in_an_interval(changes, expected_rounds):
    scenario = locmesh.load("moving", {"protocol.name": "consensus-kalman", "field.clusters": 5} | changes)
    assert scenario.to_dict()["protocol"]["rounds"] == expected_rounds


def test_a_stored_consensus_kalman_scenario_keeps_its_rounds():
    stored = {"event": {"interval": 0.1}, "protocol": {"name": "consensus-kalman"}}
    assert restore_defaults(stored, {}, "0.3.0")["protocol"]["rounds"] == 10
