import csv
import io
import math

import numpy as np
import pymap3d
import pytest

import locmesh

CEILING = [(0, 0, 2.5), (6, 0, 2.5), (6, 4, 2.5), (0, 4, 2.5)], [2.6926, 4.3875, 5.2202, 3.9051]
CORRIDOR = [(0, 0), (10, 0), (25, 0)], [10, 6.3246, 18.0278]
NEAR = (
    [(47.00010, 11.00000), (46.99992, 11.00021), (46.99995, 10.99978), (47.00020, 11.00025)],
    [9.021, 16.724, 23.078, 23.791],
)
ROOM = np.array([(0, 0), (20, 0), (20, 12), (0, 12), (10, 0), (10, 12), (0, 6), (20, 6)])


@pytest.fixture
def files(tmp_path):
    def write(sensors, *events, axes="xyz", truth=None):
        header = ",".join(axes[: len(sensors[0])])
        tables = {
            "sensors": [
                f"sensor,cluster,{header}",
                *(f"S{k},C{k // 2},{','.join(map(str, p))}" for k, p in enumerate(sensors)),
            ],
            "ranges": [
                "event,sensor,range",
                *(f"{e},S{k},{r}" for e, rs in enumerate(events) for k, r in enumerate(rs)),
            ],
        }
        if truth is not None:
            tables["truth"] = [
                f"event,{','.join(axes[: len(truth[0])])}",
                *(f"{e},{','.join(map(str, p))}" for e, p in enumerate(truth)),
            ]
        for name, lines in tables.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(lines))
        return [tmp_path / f"{name}.csv" for name in tables]

    return write


def kinds(trial):
    return {warning.partition(":")[0] for warning in trial.warnings}


@pytest.mark.parametrize(
    ("case", "settings", "answer", "warned"),
    [
        (CEILING, {}, (2, 1, 1), {"mirror"}),
        (CEILING, {"protocol.start": [0, 0, 10]}, (2, 1, 4), {"mirror"}),
        (CEILING, {"event.height": 1}, (2, 1, 1), set()),
        (CEILING, {"event.height": 1, "protocol.name": "central"}, (2, 1, 1), set()),
        (CORRIDOR, {}, (8, -6), {"mirror"}),
        (CORRIDOR, {"protocol.start": [0, 1]}, (8, 6), {"mirror"}),
        (([(40, 0, 0), (0, 30, 0), (0, 75, 0)], [40, 30, 75]), {"event.noise": 0.05}, (0, 0, 0), set()),
        (([(500000, 5400000), (500010, 5400000), (500000, 5400008)], [5, 8.0623, 5]), {}, (500003, 5400004), set()),
        (([(0, 0), (10, 0), (0, 8)], [0, 10, 8]), {}, (0, 0), set()),
        (([(0, 0), (6, 0)], [5, 5]), {"event.noise": 0.05}, (3, -4), {"mirror"}),
        (([(3,)], [2]), {"event.noise": 0.05}, (1,), {"mirror"}),
    ],
)
def test_hard_cases(files, case, settings, answer, warned):
    trial = locmesh.locate(*files(*case), settings=settings).trials[0]
    assert trial.position == pytest.approx(answer, abs=2e-3)
    assert kinds(trial) == warned
    assert 0 < trial.uncertainty < 5


@pytest.mark.parametrize("name", ["fusion", "j-admm", "central", "ppm"])
def test_the_mirror_warning_gives_both_answers_for_every_protocol(files, name):
    warnings = " ".join(locmesh.locate(*files(*CEILING), settings={"protocol.name": name}).trials[0].warnings)
    assert "(2.000, 1.000, 1.000)" in warnings
    assert "(2.000, 1.000, 4.000)" in warnings


def test_sensors_nearly_in_a_tilted_plane_never_give_the_wrong_side_without_a_warning(files):
    random = np.random.default_rng(2)
    for roughness in (0.01, 0.1, 0.3):
        sensors = np.array([(x, y, 3 + 0.1 * x + random.normal(0, roughness)) for x, y in ROOM])
        truth = random.uniform([2, 2, -2], [18, 10, 0], (60, 3))
        ranges = np.linalg.norm(truth[:, None] - sensors, axis=2) + random.normal(0, 0.05, (60, 8))
        trials = locmesh.locate(*files(sensors, *ranges, truth=truth), settings={"event.noise": 0.05}).trials
        wrong = [trial for trial in trials if trial.error > 4 * trial.uncertainty]
        assert all("mirror" in kinds(trial) for trial in wrong)
        assert len(wrong) <= 1
        assert roughness > 0.01 or all("mirror" in kinds(trial) for trial in trials)


def test_circles_that_do_not_meet(files):
    from scipy.optimize import least_squares

    sensors, ranges = np.array([(0, 0), (0, 300), (300, 0)]), [12, 5, 9]
    trial = locmesh.locate(*files(sensors, ranges)).trials[0]
    fit = least_squares(lambda x: np.linalg.norm(x - sensors, axis=1) - ranges, [50, 50], ftol=1e-14)
    assert trial.position == pytest.approx(fit.x, abs=0.01)
    assert f"residual is {math.sqrt(np.mean(fit.fun**2)):.3g} m" in next(
        w for w in trial.warnings if w.startswith("inconsistent")
    )
    assert trial.uncertainty > 100


@pytest.mark.parametrize("name", ["fusion", "j-admm", "central", "ppm", "ponlm", "dapa"])
def test_too_few_ranges_stop_no_other_event(files, name):
    sensors = np.array([(0, 0, 0), (5, 0, 1), (0, 5, 2), (4, 4, 0)])
    ranges = np.linalg.norm(sensors - [1, 2, 3], axis=1)
    few, none, full = locmesh.locate(
        *files(sensors, ranges[:2], ["NA"], ranges), settings={"protocol.name": name}
    ).trials
    assert (few.status, few.position, none.status, full.status) == ("undetermined", None, "undetermined", "finished")
    assert name != "fusion" or full.position == pytest.approx([1, 2, 3])


def test_sensors_in_one_line_leave_a_circle_open_in_3d(files):
    sensors = np.array([(0, 0, 0), (1, 1, 1), (3, 3, 3.0001), (7, 7, 7)])
    assert (
        locmesh.locate(*files(sensors, np.linalg.norm(sensors - [4, 0, 1], axis=1))).trials[0].status == "undetermined"
    )


@pytest.mark.parametrize(
    ("case", "answer", "metres"),
    [
        (NEAR, (47.00003, 11.00006), 0.05),
        (([(45.0, 4.0), (45.2, 7.5), (47.1, 6.1)], [191094, 254761, 107076]), (46.6, 4.9), 2),
    ],
)
def test_latitude_and_longitude(files, case, answer, metres):
    trial = locmesh.locate(*files(*case, axes=["lat", "lon"]), settings={"event.noise": 0.5}).trials[0]
    assert math.dist(pymap3d.geodetic2ecef(*trial.position, 0), pymap3d.geodetic2ecef(*answer, 0)) < metres
    assert trial.warnings == []


@pytest.mark.parametrize("place", [(0, 179.9999), (-89.9999, 40), (90, 0), (-33, -70)])
@pytest.mark.parametrize("settings", [{}, {"event.height": 503}])
def test_anywhere_on_earth(files, place, settings):
    local = np.array([(-30, -20, 0), (40, -25, 12), (35, 30, 1), (-25, 35, 20)])
    sensors = np.array(pymap3d.enu2geodetic(*local.T, *place, 500)).T
    event = pymap3d.enu2geodetic(20, 5, 3, *place, 500)
    paths = files(sensors, np.linalg.norm(local - [20, 5, 3], axis=1), axes=["lat", "lon", "alt"], truth=[event])
    trial = locmesh.locate(*paths, settings=settings).trials[0]
    assert math.dist(pymap3d.geodetic2ecef(*trial.position), pymap3d.geodetic2ecef(*event)) < 2e-3
    assert trial.error < 2e-3


@pytest.mark.parametrize("events", [1, 40])
def test_degrees_in_columns_named_x_and_y(files, events):
    warnings = locmesh.locate(*files(NEAR[0], *[NEAR[1]] * events)).trials[0].warnings
    assert any(w.startswith("inconsistent: ") and "lat and lon" in w for w in warnings)


def room(events, noise=0.3):
    random = np.random.default_rng(3)
    truth = random.uniform([1, 1], [19, 11], (events, 2))
    return truth, np.linalg.norm(truth[:, None] - ROOM, axis=2) + random.normal(0, noise, (events, 8)), random


def test_noise_is_estimated_from_many_events_and_an_outlier_is_discounted(files):
    truth, ranges, _ = room(200)
    ranges[7, 2] += 30
    result = locmesh.locate(*files(ROOM, *ranges, truth=truth))
    assert result.scenario["event"]["noise"] == pytest.approx(0.3, abs=0.021)
    assert [note for note in result.notes if "estimated" in note or "robust" in note] == result.notes[:1]
    assert not any("inconsistent" in kinds(t) for t in result.trials)
    assert result.trials[7].error < 3 * result.trials[7].uncertainty < 1.5
    plain = locmesh.locate(*files(ROOM, *ranges, truth=truth), settings={"protocol.robust": False})
    assert [t.event for t in plain.trials if "inconsistent" in kinds(t)] == ["7"]
    scores = [(t.error / t.uncertainty) ** 2 for t in result.trials]
    assert np.mean(scores) == pytest.approx(1, abs=0.2)


def test_a_few_events_or_a_given_noise_keep_it(files):
    _, ranges, _ = room(40)
    assert locmesh.locate(*files(ROOM, *ranges[:5])).scenario["event"]["noise"] == 0.05
    assert locmesh.locate(*files(ROOM, *ranges), settings={"event.noise": 2}).scenario["event"]["noise"] == 2


@pytest.mark.parametrize(("sign", "suggested"), [(1, True), (-1, False)])
def test_long_residuals_suggest_robust(files, sign, suggested):
    _, ranges, random = room(150, 0.1)
    ranges += sign * (random.random(ranges.shape) < 0.08) * random.uniform(1, 3, ranges.shape)
    notes = locmesh.locate(*files(ROOM, *abs(ranges)), learn=False).notes
    assert any("protocol.robust" in note for note in notes) == suggested


def test_a_noise_column_weighs_each_range(files):
    sensors, ranges = files(ROOM[:4], [0] * 4)
    exact = np.linalg.norm(ROOM[:4] - [5, 5], axis=1)
    ranges.write_text(
        "sensor,range,noise\n"
        + "".join(f"S{k},{r + 2 * (k == 3)},{5 if k == 3 else 0.05}\n" for k, r in enumerate(exact))
    )
    assert locmesh.locate(sensors, ranges).trials[0].position == pytest.approx([5, 5], abs=0.01)


def test_the_command_prints_a_row_for_each_event(files, cli):
    sensors, ranges = files(CORRIDOR[0], CORRIDOR[1], [1])
    ranges.write_text(ranges.read_text().replace("\n0,", "\n007,").replace("\n1,", "\n=1+1,"))
    status, out, _ = cli("locate", "--sensors", sensors, "--ranges", ranges)
    rows = list(csv.DictReader(io.StringIO(out)))
    assert status == 0
    assert out.startswith("event,x,y,status,residual,uncertainty,")
    assert [(row["event"], row["y"], row["status"]) for row in rows] == [
        ("007", "-6.0", "mirror"),
        ("'=1+1", "", "undetermined"),
    ]


def test_a_scenario_takes_its_sensors_from_a_table(files, tmp_path):
    files(*NEAR, axes=["lat", "lon"])
    (tmp_path / "s.toml").write_text(
        'sensors = "sensors.csv"\nevent = {position = [47.00003, 11.00006], noise = 0}\nprotocol.name = "fusion"'
    )
    result = locmesh.run(tmp_path / "s.toml")
    assert [r for ranges in result.trials[0].ranges.values() for r in ranges] == pytest.approx(NEAR[1], abs=2e-3)
    assert result.trials[0].position == pytest.approx([47.00003, 11.00006], abs=1e-9)


def test_a_wrong_unit_does_not_pass_for_noise(files):
    result = locmesh.locate(*files(ROOM, *room(40, 0.1)[1] / 0.3048))
    assert all("inconsistent" in kinds(trial) for trial in result.trials)


def test_a_dead_sensor_that_is_kept_does_not_pass_for_noise(files):
    result = locmesh.locate(*files(ROOM, *room(40, 0.1)[1] * (np.arange(8) != 2)), no_range="none")
    assert all("inconsistent" in kinds(trial) for trial in result.trials)
    assert "sensor 'S2'" in " ".join(result.notes)


def test_a_misplaced_sensor_is_named(files):
    moved = ROOM + np.outer(np.arange(8) == 6, [3, 0])
    notes = " ".join(locmesh.locate(*files(moved, *room(60, 0.1)[1])).notes)
    assert "sensor 'S6'" in notes
    assert "robust" not in notes


def test_one_stated_noise_leaves_the_others_to_be_estimated(files):
    sensors, ranges = files(ROOM, *room(100)[1])
    header, first, *rest = sensors.read_text().splitlines()
    sensors.write_text("\n".join([f"{header},noise", f"{first},0.2", *(f"{row}," for row in rest)]))
    result = locmesh.locate(sensors, ranges)
    assert result.scenario["clusters"][0]["noise"] == pytest.approx([0.2, 0.3], abs=0.03)
    assert locmesh.locate(sensors, ranges, settings={"event": {"noise": 2}}).scenario["event"]["noise"] == 2


def test_the_uncertainty_spans_a_valley_between_two_near_answers(files):
    paths = files(
        [(0, 0), (10, 0.5), (25, -0.5), (35, 0)], [5.6525, 15.8555, 30.6046, 40.3866], truth=[(-5.563, 1.429)]
    )
    trial = locmesh.locate(*paths, settings={"event.noise": 0.1}).trials[0]
    assert trial.error < 4 * trial.uncertainty


def test_a_truth_that_cannot_be_compared_as_it_stands_gets_a_note(files):
    height = {"event.height": 1}
    assert "errors are horizontal" in locmesh.locate(*files(*CEILING, truth=[(2, 1)])).notes[-1]
    assert "another unit" in locmesh.locate(*files(*CEILING, truth=[(6.6, 3.3, 3.3)]), settings=height).notes[-1]


def test_a_continent_is_the_widest_site_on_the_ground(files):
    def paths(size):
        sensors = np.array([45, 10]) + size * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
        event = pymap3d.geodetic2ecef(58, -9, 0)
        return files(sensors, [math.dist(pymap3d.geodetic2ecef(*s, 0), event) for s in sensors], axes=["lat", "lon"])

    assert locmesh.locate(*paths(6)).trials[0].position == pytest.approx([58, -9], abs=1e-6)
    with pytest.raises(locmesh.InputError, match="within 1,000 km"):
        locmesh.locate(*paths(30))
