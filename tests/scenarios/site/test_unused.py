import pytest

import locmesh
from locmesh.scenarios.scenario import plan_of

CSMA = {"network.radio": "802.15.4", "network.mac": "csma"}
FUSION = {"protocol.name": "fusion", "protocol.rho": None}


@pytest.mark.parametrize(
    ("base", "key", "value"),
    [
        ({}, "protocol.robust", True),
        (FUSION, "protocol.rho", 0.5),
        (FUSION, "protocol.rounds", 3),
        (FUSION, "protocol.precision", "float16"),
        (FUSION | {"protocol.name": "central"}, "protocol.tolerance", 5),
        (FUSION | {"protocol.name": "diffusion"}, "protocol.fade", 0.9),
        (FUSION | {"protocol.name": "consensus-kalman"}, "protocol.robust", "both"),
        ({"event.interval": 0.1, "event.duration": 0.3}, "protocol.rounds", 3),
        ({}, "event.speed", 1500),
        ({}, "event.outlier_size", 50),
        ({f"clusters.{name}.bias": 1 for name in "ABC"}, "event.bias", 7),
        ({"network.topology": "line"}, "network.reach", 1),
        ({}, "network.report_window", 1),
        ({}, "network.trace_threshold", 0.9),
        ({}, "clusters.B.node", "7"),
        ({"network.mac": "none"}, "network.mac.jitter", 1),
        (CSMA, "network.mac.threshold", -50),
        (CSMA | {"network.mac": "aloha"}, "network.mac.retries", 0),
        (CSMA, "network.radio.sensitivity", -20),
        (CSMA, "network.radio.duty_window", 60),
        ({"network.radio": {"model": "lora", "send_current": 0.03}}, "network.radio.power", 20),
        ({}, "event.per_day", 10),
        (CSMA, "network.load_current", 0.01),
        (CSMA | {"network.battery": 100, "event.per_day": 1}, "network.radio.sleep_current", 0.001),
        (CSMA | {"network.gateway": "B"}, "clusters.B.battery", 1e-6),
    ],
)
def test_a_key_that_is_called_unused_changes_no_trial(paper, base, key, value):
    without = paper({"protocol.solver": "newton", "protocol.rounds": 50, **base})
    given = without.replace({key: value})
    assert plan_of(given).unused.keys() - plan_of(without).unused.keys() == {key}
    assert locmesh.run(given).trials == locmesh.run(without).trials


def test_keys_that_have_an_effect_get_no_note(paper):
    changes = CSMA | {"network.radio.power": -5, "network.mac.retries": 1, "event.outliers": 0.1}
    assert plan_of(paper(changes | {"event.outlier_size": 9, "protocol.precision": "float32"})).unused == {}


def test_calibration_is_no_simulated_error(paper):
    plain, told = paper(), paper({"event.calibration.offset": 0.5})
    assert locmesh.run(told).trials[0].ranges == locmesh.run(plain).trials[0].ranges
    assert "event.bias" in plan_of(told).unused["event.calibration"]
