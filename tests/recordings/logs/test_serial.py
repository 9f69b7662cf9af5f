"""Serial logs, forms that are refused by name, and tables that are not files."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import locmesh

CASES = Path(__file__).parents[2] / "cases"
SENSORS = CASES / "serial-log-key-value" / "sensors.csv"
RANGES = {"A1": 2.236, "A2": 4.123, "A3": 5.0, "A4": 3.606}
NUMBERED = {"ranges.time": 2, "ranges.sensor": 3, "ranges.range": 4}


def positions(result):
    return np.array([trial.position for trial in result.trials])


@pytest.mark.parametrize(
    ("case", "log", "options", "events", "note"),
    [
        ("serial-log-key-value", "log.txt", {}, 2, "ignored column 'power'"),
        ("mixed-record-types", "log.txt", {"column": NUMBERED}, 1, "ignored rows 2, 4, 6, 8: the lines of 'RNG'"),
        ("ids-in-exponent-form", "ranges.txt", {}, 1, "'1.000000e+00' is taken as '1'"),
    ],
)
def test_the_cases_are_read(case, log, options, events, note):
    result = locmesh.locate(CASES / case / "sensors.csv", CASES / case / log, **options)
    assert positions(result) == pytest.approx(np.array([[2, 1]] * events), abs=0.01)
    assert note in "\n".join(result.notes)


def test_the_earlier_pick_of_each_station_is_used_and_the_instruments_unit_is_ignored():
    case = CASES / "seismic-p-and-s"
    result = locmesh.locate(case / "stations.csv", arrivals=case / "picks.csv", settings={"event.speed": 6000})
    assert math.dist(result.trials[0].position, [3000, 2500]) < 10
    assert "5 arrivals came again in one event; each sensor's earliest is used" in result.notes


@pytest.mark.parametrize(("late", "kinds"), [(0, []), (0.05, ["inconsistent"])])
def test_times_are_no_finer_than_their_last_digit(tmp_path, late, kinds):
    case = CASES / "seismic-p-and-s"
    (picks := tmp_path / "picks.csv").write_text(
        (case / "picks.csv").read_text().replace(".651", f"{0.651 + late:.3f}"[1:])
    )
    result = locmesh.locate(case / "stations.csv", arrivals=picks, settings={"event.speed": 6000})
    assert result.scenario["event"]["noise"] == pytest.approx(6000 * 0.001 / math.sqrt(12), abs=0.05)
    assert [warning.split(":")[0] for warning in result.trials[0].warnings] == kinds


@pytest.mark.parametrize("first", [{"event": {"noise": 2}}, {"event.measure": None, "event.noise": 2}])
def test_settings_may_replace_a_whole_table_or_clear_a_key(first):
    case = CASES / "seismic-p-and-s"
    dotted, table = (
        locmesh.locate(case / "stations.csv", arrivals=case / "picks.csv", settings=settings).trials
        for settings in ({"event.speed": 6000, "event.noise": 2}, first | {"event.speed": 6000})
    )
    assert table == dotted


def test_other_forms_are_refused_by_name():
    case = CASES / "sensors-as-yaml"
    with pytest.raises(locmesh.InputError, match=r"anchors\.yaml: this is YAML.*the headings sensor, x, y"):
        locmesh.locate(case / "anchors.yaml", case / "log.csv")
    for text, form in [
        ('{\n "A1": [0, 0]\n}', "JSON"),
        ("<all>\n<a x='1'/>", "XML"),
        ("[A1]\nat = [0, 0]", "TOML"),
    ]:
        with pytest.raises(locmesh.InputError, match=f"sensors: this is {form}"):
            locmesh.locate(io.StringIO(text), case / "log.csv")
    case = CASES / "measurements-in-one-cell"
    with pytest.raises(locmesh.InputError, match="column 'measurements' holds a list in each cell"):
        locmesh.locate(case / "sensors.csv", arrivals=case / "arrivals.csv")


@pytest.mark.parametrize(
    "line",
    [
        "anchor={name} dist={metres}",
        "[{time:.3f}] INFO: from: {name}\t Range: {metres} m\t RX power: -70.5 dBm",
        "09:00:{time:06.3f} -> id:{name}|distance:{mm}mm|nlos:0",
        '{{"t": {time}, "anchor": "{name}", "range_mm": {mm}}}',
        "anchor: {name}; dist: {comma} m",
    ],
)
def test_keyed_lines_are_read_among_others(line):
    lines = ["Anchor range demo v1.2", "rate: 10 Hz, channel: 5"]
    for sweep in range(3):
        for turn, (name, metres) in enumerate(RANGES.items()):
            values = {"mm": round(1000 * metres), "comma": f"{metres:.2f}".replace(".", ",")}
            lines += [line.format(name=name, metres=metres, time=sweep + turn / 100, **values), "IMU 0.01 0.02 9.81"]
        lines.append("anchor: A1, battery: 3.3 V")
    result = locmesh.locate(SENSORS, io.StringIO("\n".join(lines)))
    assert positions(result) == pytest.approx(np.array([[2, 1]] * 3), abs=0.01)
    assert "lines of other kinds" in "\n".join(result.notes)


def test_keys_may_be_the_sensors():
    text = "A1: 2.236 m, A2: 4.123 m, A3: 5.0 m\nA2: 4.123 m, A3: 5.0 m, A4: 3.606 m\n"
    assert positions(locmesh.locate(SENSORS, io.StringIO(text))) == pytest.approx(np.array([[2, 1]] * 2), abs=0.01)


@pytest.mark.parametrize("torn", ["anchor: A4, dist: 3", "anchor: A4, dist: 3.anchor: A1, dist: 9 m", "dist: 1 m"])
def test_a_torn_line_gives_no_range(torn):
    lines = [f"anchor: {name}, dist: {metres} m" for name, metres in RANGES.items()] * 2
    result = locmesh.locate(SENSORS, io.StringIO("\n".join([*lines[:-1], torn])))
    assert positions(result) == pytest.approx(np.array([[2, 1]] * 2), abs=0.01)
    assert "ranges: ignored row 8: torn or garbled" in result.notes


def test_frames_arrays_and_open_files_give_what_the_files_do(sample):
    usual = locmesh.locate(*sample)
    sensors, ranges, truth = map(pd.read_csv, sample)
    wide = ranges.pivot(index="event", columns="sensor", values="range")
    with open(sample[0]) as text, open(sample[1], "rb") as binary:
        others = [
            (text, binary, io.StringIO(sample[2].read_text())),
            (sensors, ranges[::1], truth),
            (sensors.set_index("sensor"), [wide[:10], wide[10:]], truth),
            (sensors.to_records(index=False), wide.to_numpy(), truth[["x", "y"]].to_numpy()),
        ]
        for tables in others:
            result = locmesh.locate(*tables)
            assert (positions(result) == positions(usual)).all()
            assert result.summary.err_rmse == usual.summary.err_rmse


def test_bare_lists_are_arrays_and_a_wrong_shape_is_refused():
    corners = [[0, 0], [6, 0], [6, 4], [0, 4]]
    assert locmesh.locate(corners, [2.236, 4.123, None, 3.606]).trials[0].position == pytest.approx([2, 1], abs=0.01)
    with pytest.raises(locmesh.InputError, match=r"an array needs a column for each of the 4 sensors.*\(4, 2\)"):
        locmesh.locate(corners, np.ones((4, 2)))
