"""`locate --track`, and a truth with times of its own."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d
import pytest

import locmesh
from locmesh.scenarios.results.positions import row_status
from locmesh.solvers.chain import solve_chain

CASE = Path(__file__).parents[1] / "cases" / "moving-tag-sensor-bias"
ROOM = pd.DataFrame({"sensor": list("ABCD"), "x": [0, 20, 20, 0], "y": [0, 0, 15, 15]})
TIMES = np.arange(600) / 10


def way(times):
    return np.column_stack([10 + 7 * np.sin(times / 6), 7 + 5 * np.sin(times / 3)])


def log(times=TIMES, places=None, error=lambda ranges, random: random.normal(ranges, 0.1)):
    """One range at a time."""
    sensors = ROOM.iloc[np.arange(len(times)) % 4]
    distances = np.linalg.norm((way(times) if places is None else places) - sensors[["x", "y"]].to_numpy(), axis=1)
    ranges = error(distances, np.random.default_rng(1))
    return pd.DataFrame({"time": times, "sensor": sensors["sensor"].to_numpy(), "range": ranges})


def misses(trials, truth=way):
    return np.linalg.norm([t.position for t in trials] - truth(np.array([t.time for t in trials])), axis=1)


def covered(trials):
    return np.mean([trial.error < 2 * trial.uncertainty for trial in trials if row_status(trial) == "ok"])


def test_a_chain_is_solved_as_the_dense_system_is():
    random = np.random.default_rng(1)
    root = random.normal(size=(15, 15)) * (np.abs(np.arange(15)[:, None] // 3 - np.arange(15) // 3 - 0.5) < 1)
    matrix, sides = root.T @ root + np.eye(15), random.normal(size=(5, 3, 2))

    def blocks(whole, offset):
        return np.array([whole[3 * k : 3 * k + 3, 3 * (k + offset) : 3 * (k + offset) + 3] for k in range(5 - offset)])

    solved, diagonal, upper = solve_chain(blocks(matrix, 0), blocks(matrix, 1), sides)
    assert solved.reshape(15, 2) == pytest.approx(np.linalg.solve(matrix, sides.reshape(15, 2)))
    assert diagonal == pytest.approx(blocks(np.linalg.inv(matrix), 0))
    assert upper == pytest.approx(blocks(np.linalg.inv(matrix), 1))


def test_the_command_prints_times_and_velocities_and_names_the_biases(cli):
    flags = [word for name in ("sensors", "ranges", "truth") for word in (f"--{name}", CASE / f"{name}.csv")]
    status, out, notes = cli("locate", *flags, "--track")
    rows, alone = (list(csv.DictReader(io.StringIO(text))) for text in (out, cli("locate", *flags)[1]))
    assert (status, list(rows[0])[:6]) == (0, ["event", "time", "x", "y", "vx", "vy"])
    assert [row["event"] for row in rows] == [row["event"] for row in alone]
    assert np.median([float(row["error"]) for row in rows]) < 0.08
    assert "the sensors' biases are 'A1' +0.2" in notes


def test_each_reading_counts_at_its_own_time_and_the_site_is_learnt():
    biases = np.resize([0.2, -0.2, 0.0, 0.0], len(TIMES))
    result = locmesh.locate(ROOM, log(error=lambda d, random: random.normal(1.03 * d + biases, 0.1)), track=True)
    told, times = result.scenario["event"]["calibration"], np.array([trial.time for trial in result.trials])
    assert np.median(misses(result.trials)) < 0.09
    velocities = (way(times + 1e-4) - way(times)) / 1e-4
    assert np.median(np.abs([trial.velocity for trial in result.trials] - velocities)) < 0.1
    assert told["scale"] == pytest.approx(1.03, abs=0.01)
    assert 0.075 < result.scenario["event"]["noise"] < 0.11  # a track this smooth is fitted a little too closely
    assert told["biases"]["A"] - told["biases"]["B"] == pytest.approx(0.4, abs=0.08)


def test_the_uncertainty_of_a_tag_that_stays_put_allows_for_biases():
    """A part of them passes for a shift of the place, which no number of readings averages away."""
    random, scores = np.random.default_rng(1), []
    for _ in range(6):
        places, own = random.uniform(0, 20, (8, 2)), np.arange(1600) % 8
        ranges = random.normal(np.linalg.norm(places - 10, axis=1) + random.normal(0, 0.2, 8), 0.1, (200, 8)).ravel()
        sensors = pd.DataFrame(places, columns=["x", "y"]).assign(sensor=range(8))
        table = pd.DataFrame({"time": np.arange(1600) / 10, "sensor": own, "range": ranges})
        middle = locmesh.locate(sensors, table, track=True).trials[100]
        scores.append(np.linalg.norm(np.subtract(middle.position, 10)) / middle.uncertainty)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_wander_is_that_of_the_track_and_the_uncertainty_holds():
    kicks = np.random.default_rng(2).normal(0, 0.2 * 0.1**0.5, (len(TIMES), 2))
    places = [10, 7] + 0.1 * np.cumsum(np.cumsum(kicks, axis=0), axis=0)
    truth = pd.DataFrame({"time": TIMES, "x": places[:, 0], "y": places[:, 1]})
    result = locmesh.locate(ROOM, log(places=places), truth, track=True)
    assert result.scenario["event"]["wander"] == pytest.approx(0.2, rel=0.25)
    assert covered(result.trials) > 0.9
    assert np.median([trial.uncertainty / trial.error for trial in result.trials]) < 2.5


def test_wild_ranges_do_not_bend_the_track():
    def wild(distances, random):
        return random.normal(distances, 0.1) + (random.random(len(distances)) < 0.1) * random.uniform(
            1, 8, len(distances)
        )

    assert misses(locmesh.locate(ROOM, log(error=wild), track=True).trials).max() < 0.35


def test_each_tag_has_its_track_and_a_silence_starts_another():
    later = TIMES[:200] + 500 * (TIMES[:200] >= 10)
    both = pd.concat([log(later).assign(tag="a"), log(TIMES[:200], 15 - way(TIMES[:200]) / 2).assign(tag="b")])
    result = locmesh.locate(ROOM, both.sort_values("time", kind="stable"), track=True)
    first, second = ([trial for trial in result.trials if trial.tag == tag] for tag in "ab")
    assert (len({t.segment for t in first}), len({t.segment for t in second})) == (2, 1)
    assert max(misses(first).max(), misses(second, lambda times: 15 - way(times) / 2).max()) < 0.35
    assert "long silences cut the recording into 3 tracks" in result.notes


def test_a_track_of_too_few_sensors_is_undetermined():
    rows = pd.concat([log(TIMES[:200]), log(TIMES[:80] + 500).query("sensor == 'A'")])
    trials = locmesh.locate(ROOM, rows, track=True).trials
    assert {(trial.time > 400, row_status(trial)) for trial in trials} == {(False, "ok"), (True, "undetermined")}


def test_a_log_without_times_is_refused():
    with pytest.raises(locmesh.InputError, match="--track: needs the readings' times"):
        locmesh.locate(ROOM, log().assign(event=np.arange(600) // 4).drop(columns="time"), track=True)


@pytest.mark.parametrize("track", [False, True])
def test_a_truth_is_interpolated_to_each_events_time(track):
    stamps = TIMES[:100:3] - 0.003
    truth = pd.DataFrame({"time": stamps, "x": 2 + stamps, "y": 3 + stamps / 2})
    trials = locmesh.locate(ROOM, log(TIMES[:120]), truth, track=track).trials
    for trial in trials:
        time = float(trial.event)
        assert trial.truth == (pytest.approx([2 + time, 3 + time / 2]) if time < 10.1 else None)


def test_without_a_track_the_uncertainty_allows_for_the_tags_motion():
    times = 4 * TIMES[:400]
    result = locmesh.locate(ROOM, log(times), pd.DataFrame(way(times), columns=["x", "y"]).assign(time=times))
    assert covered(result.trials) > 0.85
    assert any("--track takes each reading at its own time" in note for note in result.notes)


def test_a_filter_follows_with_what_a_track_has_learnt(tmp_path, blank_figures):
    rows = log(error=lambda d, random: random.normal(1.03 * d, 0.1))
    locmesh.locate(ROOM, rows, track=True, out=tmp_path)
    found = {}
    for track in (False, True):
        locator = locmesh.Locator(learnt=tmp_path, track=track)
        trials = [t for row in rows.itertuples() for t in locator.add(row.sensor, row.range, time=row.time)]
        found[track] = np.linalg.norm(
            [t.position for t in trials] - way(np.array([float(t.event) for t in trials])), axis=1
        )
    assert np.median(found[True]) < min(0.12, np.median(found[False]) / 2)


def test_a_track_on_the_globe_is_a_line_in_the_geojson(tmp_path, blank_figures):
    latitudes, longitudes, _ = pymap3d.enu2geodetic(ROOM["x"], ROOM["y"], 0, 47, 11, 0)
    sensors = ROOM[["sensor"]].assign(lat=latitudes, lon=longitudes)
    result = locmesh.locate(sensors, log(TIMES[:200]), track=True, out=tmp_path)
    assert locmesh.read(tmp_path).trials == result.trials
    features = json.loads((tmp_path / "result.geojson").read_text())["features"]
    (line,) = (feature["geometry"]["coordinates"] for feature in features if feature["properties"]["kind"] == "track")
    east, north, _ = pymap3d.geodetic2enu(*np.transpose(line)[::-1], 0, 47, 11, 0)
    assert np.column_stack([east, north]) == pytest.approx(way(TIMES[:200:4]), abs=0.3)


@pytest.mark.parametrize(("name", "most"), [("uwb-labyrinth", 0.075), ("radio-plaza1", 0.5), ("ble-rssi-office", 2.0)])
def test_the_recordings_with_nothing_set(recordings, name, most):
    folder = recordings / name
    logs = {"strengths": folder / "rssi.csv", "settings": {"event.height": 1.8}}
    logs = logs if "rssi" in name else {"ranges": folder / "ranges.csv"}
    result = locmesh.locate(folder / "sensors.csv", truth=folder / "truth.csv", track=True, **logs)
    assert result.summary.err_median < most
    assert covered(result.trials) > 0.85


def truth_table():
    times = np.arange(121) / 2
    return pd.DataFrame({"time": times, "x": way(times)[:, 0], "y": way(times)[:, 1]})


@pytest.mark.parametrize("track", [False, True])
def test_an_event_with_a_number_and_a_time_is_scored_by_its_time(track):
    numbers = np.arange(400) // 4
    result = locmesh.locate(ROOM, log(numbers / 2).assign(event=numbers), truth_table(), track=track)
    assert [trial.truth for trial in result.trials] == pytest.approx(way(np.arange(100) / 2))


def test_kinds_on_clocks_of_their_own_make_one_track():
    times = TIMES + 0.013
    sensors = ROOM.iloc[np.arange(len(times)) % 4]
    bearings = np.degrees(np.arctan2(*(way(times) - sensors[["x", "y"]].to_numpy()).T))
    bearings = np.random.default_rng(2).normal(bearings, 0.5) % 360
    angles = pd.DataFrame({"time": times, "sensor": sensors["sensor"].to_numpy(), "bearing_deg": bearings})
    alone, both = (locmesh.locate(ROOM, log(), bearings=own, track=True).trials for own in ((), angles))
    assert {trial.segment for trial in both} == {0}
    assert np.median(misses(both)) < 0.85 * np.median(misses(alone))


def test_precise_ranges_of_a_fast_tag_are_not_discounted():
    times = np.arange(240) // 4 * 2.0
    trials = locmesh.locate(ROOM, log(times, error=lambda r, random: random.normal(r, 0.001)), track=True).trials
    assert misses(trials).max() < 0.005


def test_a_track_keeps_its_corners_and_stops():
    def stop_and_go(times):
        return np.column_stack([np.interp(times, [0, 40, 44, 48], side) for side in ([2, 2, 17, 17], [3, 3, 3, 12])])

    times = np.arange(240) // 4 * 1.0
    ranges = log(times, stop_and_go(times), lambda r, random: random.normal(r, 0.02))
    assert misses(locmesh.locate(ROOM, ranges, track=True).trials, stop_and_go).max() < 0.06


def test_a_live_track_outlasts_events_with_several_outliers():
    def blocked(ranges, random):
        return random.normal(ranges, 0.1) + (random.random(len(ranges)) < 0.15) * random.exponential(3, len(ranges))

    locator = locmesh.Locator(ROOM, track=True, settings={"event.noise": 0.1})
    trials = [*locator.feed(log(error=blocked).to_csv(index=False)), *locator.flush()]
    assert np.quantile(misses(trials), 0.9) < 0.5
