"""`locate` on other readings than ranges, and on sites that are not as the solver would have them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import locmesh
from locmesh.scenarios.results.positions import row_status

CASES = Path(__file__).parents[1] / "cases"
HALL = np.array([(x, y) for x in (0, 10, 20) for y in (0, 7, 15) if (x, y) != (10, 7)], float)


def case(name, kind="ranges", file=None, **options):
    folder = CASES / name
    truth = folder / "truth.csv" if (folder / "truth.csv").exists() else None
    return locmesh.locate(folder / "sensors.csv", truth=truth, **{kind: folder / f"{file or kind}.csv"}, **options)


def covered(trials):
    return np.mean([trial.error < 2 * trial.uncertainty for trial in trials])


@pytest.mark.parametrize(
    ("name", "kind", "places", "metres"),
    [("bearings", "bearings", [(120, 90), (300, 260)], 0.4), ("rssi", "strengths", [(3, 2), (8, 6)], 0.1)],
)
def test_bearings_and_strengths_are_located_and_not_taken_for_ranges(name, kind, places, metres):
    assert [t.position for t in case(name, kind, name).trials] == [pytest.approx(p, abs=metres) for p in places]
    with pytest.raises(locmesh.InputError, match=f"give the file as --{kind}$"):
        case(name, "ranges", name)


def test_radians_a_facing_and_two_kinds_together():
    """Neither kind alone fixes this event."""
    sensors = pd.DataFrame({"sensor": ["A"], "x": [10], "y": [20], "facing": [90]})
    bearings = pd.DataFrame({"event": [1], "sensor": ["A"], "bearing (rad)": [np.pi / 4]})
    ranges = pd.DataFrame({"event": [1], "sensor": ["A"], "range": [50**0.5]})
    assert locmesh.locate(sensors, ranges, bearings=bearings).trials[0].position == pytest.approx([15, 15], abs=1e-3)


@pytest.mark.parametrize("box", [([1, 1], [19, 14]), ([6, 4], [14, 11])], ids=["all over", "in the middle"])
def test_the_power_the_exponent_and_the_noise_are_learnt(box):
    random = np.random.default_rng(1)
    truth = random.uniform(*box, (60, 2))
    strengths = random.normal(-55 - 27 * np.log10(np.linalg.norm(truth[:, None] - HALL, axis=2)), 1.5)
    result = locmesh.locate(HALL, truth=truth, strengths=strengths)
    learnt = result.scenario["event"]["measure"]
    assert [learnt[key] for key in ("power", "exponent", "noise")] == pytest.approx([-55, 2.7, 1.5], rel=0.1)
    assert covered(result.trials) > 0.85


@pytest.mark.parametrize(("seed", "count", "noise", "is_shown"), [(20, 8, 1, True), (3, 5, 3, False)])
def test_a_tag_that_stays_put_does_not_flatten_the_exponent(seed, count, noise, is_shown):
    random = np.random.default_rng(seed)
    sensors, truth = random.uniform(0, 40, (count, 2)), np.tile(random.uniform(12, 28, 2), (30, 1))
    strengths = random.normal(-45 - 22 * np.log10(np.linalg.norm(truth[:, None] - sensors, axis=2)), noise)
    known = {"event.measure": {"model": "strength", "power": -45, "exponent": 2.2, "noise": noise}}
    learnt, given = (locmesh.locate(sensors, truth=truth, strengths=strengths, settings=own) for own in ({}, known))
    assert learnt.summary.err_median < 2 * given.summary.err_median
    assert learnt.scenario["event"]["measure"].get("exponent", 2) == pytest.approx(2.2, rel=0.15)
    assert ("these events cannot show the exponent" in " ".join(learnt.notes)) != is_shown


def test_events_along_one_line_show_the_exponent():
    """Six sensors still leave it somewhat low. Under a prior that has the events all over the site, it is halved."""
    random, ratios = np.random.default_rng(1), []
    for _ in range(4):
        sensors, truth = random.uniform(0, 60, (6, 2)), np.linspace(*random.uniform(10, 50, (2, 2)), 60)
        strengths = random.normal(-45 - 25 * np.log10(np.linalg.norm(truth[:, None] - sensors, axis=2)), 2)
        ratios.append(locmesh.locate(sensors, strengths=strengths).scenario["event"]["measure"]["exponent"] / 2.5)
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_a_setting_far_under_its_default_is_learnt_where_the_events_show_it():
    random = np.random.default_rng(1)
    truth = random.uniform([1, 1], [19, 14], (40, 2))
    strengths = random.normal(-55 - 6 * np.log10(np.linalg.norm(truth[:, None] - HALL, axis=2)), 0.05)
    learnt = locmesh.locate(HALL, strengths=strengths).scenario["event"]["measure"]
    assert learnt["exponent"] == pytest.approx(0.6, rel=0.05)


def test_a_scale_is_learnt():
    result = case("ranges-scaled")
    assert result.scenario["event"]["calibration"]["scale"] == pytest.approx(1.06, abs=0.01)
    assert result.summary.err_median < 0.35
    assert covered(result.trials) > 0.85


def test_each_sensors_bias_is_learnt():
    random = np.random.default_rng(1)
    truth, biases = random.uniform([1, 1], [19, 14], (100, 2)), random.normal(0, 0.2, len(HALL))
    result = locmesh.locate(HALL, random.normal(np.linalg.norm(truth[:, None] - HALL, axis=2) + biases, 0.05), truth)
    told = result.scenario["event"]["calibration"]
    assert [told["offset"] + told["biases"].get(str(k + 1), 0) for k in range(8)] == pytest.approx(biases, abs=0.06)


def test_flat_anchors_with_an_offset_are_not_confidently_wrong():
    result = case("flat-anchors-common-offset")
    assert all(trial.error < 2 * trial.uncertainty for trial in result.trials if row_status(trial) == "ok")
    assert result.summary.err_median < 0.5


def test_an_uncertainty_that_rests_on_a_guess_is_not_stated():
    guessed, given = (
        case("radio-no-spare-arrival", "arrivals", settings={"event.speed": 299792458, "event.timing_noise": noise})
        for noise in (None, 1e-6)
    )
    assert {(row_status(trial), trial.uncertainty) for trial in guessed.trials} == {("guessed", None)}
    assert "set event.timing_noise" in guessed.trials[0].warnings[0]
    assert covered(given.trials) >= 0.8


def test_wrong_peaks_are_learnt_as_a_tail():
    result = case("wrong-correlation-peaks", "arrivals")
    assert result.summary.err_median < 0.25
    assert result.scenario["protocol"]["robust"] == "both"


def test_clocks_that_disagree_are_named():
    result = case("unsynchronised-clocks", "arrivals", "detections", window=100, settings={"event.speed": 1500})
    assert "the sensors' clocks disagree: that of 'H5' is about 48 s ahead of that of 'H1'" in " ".join(result.notes)


def arrays(random):
    """Six arrays of three sensors, and the ways to them from 24 events."""
    places = (random.uniform(0, 500, (6, 1, 2)) + random.uniform(-12, 12, (6, 3, 2))).reshape(-1, 2)
    table = pd.DataFrame({"sensor": range(18), "cluster": np.arange(18) // 3, "x": places[:, 0], "y": places[:, 1]})
    return table, places - random.uniform(100, 400, (24, 1, 2))


def as_log(heading, values):
    return pd.DataFrame(
        [(*index, value) for index, value in np.ndenumerate(values)], columns=["event", "sensor", heading]
    )


@pytest.mark.parametrize("error", ["cluster_clock_error", "facing_error", "wind"])
def test_errors_that_the_site_is_said_to_have_are_not_taken_for_noise(error):
    sensors, arms = arrays(random := np.random.default_rng(2))
    distances, shared = np.linalg.norm(arms, axis=2), np.repeat(random.normal(0, 8, 6), 3)
    noise = random.normal(0, 0.3, distances.shape)
    logs = {
        "cluster_clock_error": {"arrivals": as_log("time", 100 + shared + (distances + noise) / 343)},
        "facing_error": {
            "bearings": as_log("bearing_deg", (np.degrees(np.arctan2(*-arms.T)).T + shared + noise) % 360)
        },
        "wind": {"ranges": as_log("range", distances / (1 + arms @ [6, -7] / distances / 343) + noise)},
    }
    result = locmesh.locate(sensors, **logs[error], settings={f"site.{error}": 8})
    (note,) = (note for note in result.notes if "estimated as" in note)
    assert float(re.search(r"as ([\d.]+)", note)[1]) == pytest.approx(0.3, rel=0.15)
    assert "inconsistent" not in map(row_status, result.trials)


def test_a_track_finds_the_clocks_and_the_wind_that_the_site_is_said_to_have():
    sensors, _ = arrays(random := np.random.default_rng(2))
    times = np.arange(30) * 10.0
    way = np.column_stack([250 + 130 * np.sin(times / 50), 250 + 110 * np.sin(times / 35)])
    arms = sensors[["x", "y"]].to_numpy() - way[:, None]
    distances, clocks = np.linalg.norm(arms, axis=2), np.repeat(random.normal(0, 3, 6), 3)
    flights = random.normal(distances, 0.3) / (343 + arms @ [6, -7] / distances)
    log, site = as_log("time", 100 + times[:, None] + clocks + flights), {"cluster_clock_error": 3, "wind": 6}
    truth = pd.DataFrame({"event": range(30), "x": way[:, 0], "y": way[:, 1]})
    each, track = (
        locmesh.locate(sensors, truth=truth, arrivals=log, track=on, settings={"site": site}) for on in (0, 1)
    )
    assert track.summary.err_rmse < each.summary.err_rmse / 10
    assert covered(track.trials) > 0.85


def test_a_poor_survey_of_close_sensors_is_not_blamed_on_their_clocks():
    sensors, arms = arrays(np.random.default_rng(2))
    sensors.loc[1, ["x", "y"]] = sensors.loc[0, ["x", "y"]] + 0.1
    arms[:, 1] = arms[:, 0] * (1 + 4 / np.linalg.norm(arms[:, 0], axis=1, keepdims=True))
    result = locmesh.locate(sensors, arrivals=as_log("time", 100 + np.linalg.norm(arms, axis=2) / 343))
    assert "clocks disagree" not in " ".join(result.notes)


def test_wind_is_allowed_for():
    settings = {"event.speed": 347, "event.timing_noise": 0.003, "protocol.robust": True, "site.wind": 5}
    (trial,) = locmesh.locate(arrivals=CASES / "robust-hides-wind" / "wind.csv", settings=settings).trials
    assert row_status(trial) == "ok"
    assert np.linalg.norm(np.subtract(trial.position, [550, 450])) < min(2 * trial.uncertainty, 1)


@pytest.mark.parametrize(
    ("name", "kind", "file", "settings", "most"),
    [
        ("vhf-collars", "bearings", "bearings", {}, 110),
        ("ble-rssi-office", "strengths", "rssi", {"event.height": 1.8}, 3.3),
    ],
)
def test_the_recordings(recordings, name, kind, file, settings, most):
    folder = recordings / name
    logs = {kind: folder / f"{file}.csv", "truth": folder / "truth.csv"}
    assert locmesh.locate(folder / "sensors.csv", **logs, settings=settings).summary.err_median < most
