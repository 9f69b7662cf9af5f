"""The speed of `locate` and of `fusion`'s trials, as ratios of CPU time to a loop over scipy's least_squares."""

import csv
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import locmesh

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LAB = DATA / "uwb-lab"
TURNS = 7

Row = tuple[str, str, float, float, float]
"""A measure, its detail, its ratio, and the least and the most that the ratio should be."""


class Slant(locmesh.Measurement, name="slant"):
    """A user's model in plain numpy, with no Jacobian."""

    def predict(self, event: np.ndarray, sensors: np.ndarray) -> np.ndarray:
        return np.hypot(np.linalg.norm(sensors - event, axis=1), 0.1)


def of_ranges(x: np.ndarray, sensors: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x - sensors, axis=1) - ranges


def of_arrivals(x: np.ndarray, sensors: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x[:3] - sensors, axis=1) + x[3] - 330 * (times - times.min())


def of_bearings(x: np.ndarray, sensors: np.ndarray, bearings: np.ndarray) -> np.ndarray:
    return (np.degrees(np.arctan2(*(x - sensors).T)) - bearings + 180) % 360 - 180


def of_strengths(x: np.ndarray, sensors: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    return -62 - 15 * np.log10(np.linalg.norm([*x, 1.8] - sensors, axis=1)) - strengths


def scipy_loop(log: Path, column: str, residuals: Callable[..., np.ndarray] = of_ranges, unknowns: int = 2) -> int:
    """What a user would write: read the two tables, and fit each event from the sensors' centroid."""
    with log.with_name("sensors.csv").open() as file:
        places = {row["sensor"]: [float(row[axis]) for axis in "xyz" if axis in row] for row in csv.DictReader(file)}
    events: dict[str, list[tuple[float, ...]]] = {}
    with log.open() as file:
        for row in csv.DictReader(file):
            events.setdefault(row["event"], []).append((*places[row["sensor"]], float(row[column])))
    for table in map(np.array, events.values()):
        sensors, values = table[:, :-1], table[:, -1]
        least_squares(residuals, np.append(sensors.mean(axis=0), 0.0)[:unknowns], args=(sensors, values))
    return len(events)


def seconds_each(works: dict[str, Callable[[], int]], turns: int = TURNS) -> dict[str, np.ndarray]:
    """The runs take turns, so that a slow spell of the machine hits all alike. The first turn only warms up."""
    samples: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(1 + turns):
        for name, work in works.items():
            began = time.process_time()
            count = work()
            samples[name].append((time.process_time() - began) / count)
    return {name: np.array(times[1:]) for name, times in samples.items()}


def of_uwb(folder: Path = LAB) -> list[Row]:
    files = folder / "sensors.csv", folder / "ranges.csv"
    paper = locmesh.load("paper", {"protocol.name": "fusion", "trials": 300})
    found = seconds_each(
        {
            "scipy": lambda: scipy_loop(files[1], "range"),
            "given": lambda: len(locmesh.locate(*files, settings={"event.noise": 0.1}).trials),
            "learnt": lambda: len(locmesh.locate(*files).trials),
            "fusion": lambda: len(locmesh.run(paper).trials),
        }
    )
    found["learning"] = found["learnt"] - found["given"]

    def detail(name: str) -> str:
        return "{:.2f} against {:.2f} ms".format(*(1e3 * statistics.median(found[key]) for key in (name, "scipy")))

    def ratio(first: str, second: str) -> float:
        return float(np.median(found[first] / found[second]))

    return [
        ("events a second: locate on uwb-lab / scipy", detail("given"), ratio("scipy", "given"), 1.5, np.inf),
        ("time of learning uwb-lab / scipy", detail("learning"), ratio("learning", "scipy"), 0, 5),
        ("trials a second: fusion on paper / scipy", detail("fusion"), ratio("scipy", "fusion"), 2, np.inf),
    ]


def against_scipy(name: str, ours: Callable[[], locmesh.Result], theirs: Callable[[], int], least: float) -> Row:
    found = seconds_each({"ours": lambda: len(ours().trials), "scipy": theirs})
    detail = "{:.2f} against {:.2f} ms".format(*(1e3 * statistics.median(times) for times in found.values()))
    return f"events a second: {name} / scipy", detail, float(np.median(found["scipy"] / found["ours"])), least, np.inf


def of_other_models() -> Iterator[Row]:
    """With the noise and the settings given, as the scipy loop needs nothing learnt; and like it, with no network."""
    strength = {"event.height": 1.8, "event.measure": {"model": "strength", "power": -62, "exponent": 1.5, "noise": 6}}
    for name, log, column, residuals, unknowns, settings in (
        ("arrival", DATA / "gunshots" / "arrivals.csv", "time", of_arrivals, 4, {"event.noise": 2.5}),
        ("bearing", DATA / "vhf-collars" / "bearings.csv", "bearing_deg", of_bearings, 2, {"event.noise": 10}),
        ("strength", DATA / "ble-rssi-office" / "rssi.csv", "rssi_dbm", of_strengths, 2, strength),
        ("slant", LAB / "ranges.csv", "range", of_ranges, 2, {"event.noise": 0.1}),
    ):
        column_of = {"range": column} if name == "slant" else None
        given = {"readings": {name: log}, "column": column_of, "settings": settings}
        ours = partial(locmesh.locate, log.with_name("sensors.csv"), **given)
        theirs = partial(scipy_loop, log, column, residuals, unknowns)
        title = f"locate, {name}s of {log.parent.name}"
        if name == "arrival":  # by default these go through the heads, whose messages are part of the result
            yield against_scipy(f"{title}, with the network", ours, theirs, 0)
            title, ours = f"{title}, --no-network", partial(ours, network=False)
        yield against_scipy(title, ours, theirs, 0.3 if name == "slant" else 1.5)


def of_a_track(events: int = 25_000) -> Row:
    """A tag on a figure of eight, with four ranges to an event and one at a time."""
    corners, times = np.array([[0, 0], [20, 0], [20, 15], [0, 15]]), 0.1 * np.arange(4 * events)
    way = np.column_stack([10 + 7 * np.sin(times / 9), 7 + 5 * np.sin(times / 4.5)])
    ranges = np.random.default_rng(1).normal(np.linalg.norm(way - np.tile(corners, (events, 1)), axis=1), 0.1)
    with tempfile.TemporaryDirectory() as folder:
        sensors, log, grouped = (Path(folder, f"{name}.csv") for name in ("sensors", "log", "grouped"))
        sensors.write_text("sensor,x,y\n" + "".join(f"A{k},{x},{y}\n" for k, (x, y) in enumerate(corners)))
        log.write_text("time,sensor,range\n" + "".join(f"{k / 10},A{k % 4},{r:.3f}\n" for k, r in enumerate(ranges)))
        grouped.write_text(
            "event,sensor,range\n" + "".join(f"{k // 4},A{k % 4},{r:.3f}\n" for k, r in enumerate(ranges))
        )
        works = {"ours": lambda: len(locmesh.locate(sensors, log, track=True).trials)}
        found = seconds_each(works | {"scipy": partial(scipy_loop, grouped, "range")}, turns=1)
    detail = "{:.2f} against {:.2f} ms".format(*(1e3 * times[0] for times in found.values()))
    return "events a second: --track on 100,000 ranges / scipy", detail, found["scipy"][0] / found["ours"][0], 1, np.inf


def rows() -> Iterator[Row]:
    yield from of_uwb()
    yield from of_other_models()
    yield of_a_track()


if __name__ == "__main__":
    from speed import show

    if not LAB.exists():
        raise SystemExit(f"skipped, since the recording is not in {LAB}")
    for row in rows():
        show(*row)
