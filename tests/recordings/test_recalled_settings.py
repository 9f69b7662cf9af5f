"""The settings that the repeat command and `--learnt` take from a result of `locate`."""

from dataclasses import replace

import numpy as np
import pytest

import locmesh
from locmesh.recordings.learnt import recall, unusual_settings

SENSORS = np.array([[0, 0], [20, 0], [20, 12], [0, 12], [10, -3], [10, 15]])
RANGES = [np.linalg.norm(SENSORS - [7, 5], axis=1) + np.array([0.02, -0.01, 0.03, 0, -0.02, 0.01])]


@pytest.mark.parametrize(
    "protocol",
    [
        {"name": "gs-admm"},
        {"name": "gs-admm", "rounds": 50},
        {"name": "j-admm", "rho": 0.1},
        {"name": "relaxed-admm", "rounds": 50},
        {"name": "diffusion"},
        {"name": "central", "robust": False},
    ],
    ids=str,
)
def test_the_listed_settings_repeat_the_scenario(protocol):
    settings = {f"protocol.{key}": value for key, value in protocol.items()}
    result = locmesh.locate(SENSORS, RANGES, settings=settings)
    repeated = locmesh.locate(SENSORS, RANGES, settings=unusual_settings(result))
    assert repeated.scenario == result.scenario
    assert not [note for note in repeated.notes if "has no effect" in note]


@pytest.mark.parametrize(
    ("version", "robust", "expected"),
    [("0.3.0", False, None), (None, False, None), ("0.3.0", True, True), ("0.4.0", False, False)],
)
def test_recall_omits_the_former_default_of_robust(version, robust, expected):
    result = locmesh.locate(SENSORS, RANGES, settings={"protocol.robust": robust})
    _, settings = recall(replace(result, version=version), {})
    assert settings.get("protocol.robust") is expected
