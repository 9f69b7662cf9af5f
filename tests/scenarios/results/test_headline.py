"""The noise that a run's headline states."""

import pytest

import locmesh

BEARING = {"model": "bearing", "noise": 1.5}


@pytest.mark.parametrize(
    ("scenario_name", "changes", "expected"),
    [
        ("paper", {"event.noise": None}, "0.05 m on ranges"),
        ("paper", {"event.noise": 0.3}, "0.3 m on ranges"),
        ("paper", {"clusters.B.noise": [0.2, 0.4, 0.1]}, "0.05 to 0.4 m on ranges"),
        ("paper", {f"clusters.{name}.noise": 0.2 for name in "ABC"}, "0.2 m on ranges"),
        ("paper", {"event.noise_per_metre": 0.01}, "0.05 m on ranges, plus 0.01 for each metre of distance"),
        ("paper", {"event.noise": None, "event.measure": "bearing"}, "2° on bearings"),
        ("paper", {"event.noise": None, "event.measure": "strength"}, "4 dB on strengths"),
        ("paper", {"event.measure": ["range", BEARING]}, "0.05 m on ranges, 1.5° on bearings"),
        ("paper", {"event.measure": "arrival", "event.timing_noise": 0.001}, "0.001 s (0.343 m) on arrivals"),
        ("field", {"field.clusters": 3, "field.redraw": True, "event.noise": 0.2}, "0.2 m on ranges"),
    ],
)
def test_headline_states_noise(scenario_name, changes, expected):
    result = locmesh.run(locmesh.load(scenario_name, {"protocol.name": "fusion"} | changes))
    assert f"noise       {expected}" in repr(result).splitlines()
