"""How well `locate` does on the public recordings in ../shared/data, with nothing set but a known height."""

import io

import numpy as np
from fields import row
from locating import DATA

import locmesh

RECORDINGS = {
    "uwb-lab": ("ranges", "ranges.csv", {}),
    "uwb-outdoor": ("ranges", "ranges.csv", {}),
    "wifi-office": ("ranges", "ranges.csv", {}),
    "uwb-labyrinth": ("ranges", "ranges.csv", {}),
    "radio-plaza1": ("ranges", "ranges.csv", {}),
    "gunshots": ("arrivals", "arrivals.csv", {}),
    "ble-rssi-office": ("strengths", "rssi.csv", {"event.height": 1.8}),
    "vhf-collars": ("bearings", "bearings.csv", {}),
}
TRACKS = ("uwb-labyrinth", "radio-plaza1", "ble-rssi-office")
FILES = ("sensors", "truth", "bearings")


def locate(name: str, **options: bool) -> locmesh.Result:
    (kind, file, settings), folder = RECORDINGS[name], DATA / name
    logs = {kind: folder / file, "truth": folder / "truth.csv"}
    return locmesh.locate(folder / "sensors.csv", **logs, settings=settings, **options)


def coverage(result: locmesh.Result) -> tuple[float, float]:
    """The share of the rows that are `ok`, and the share of those that lie within twice their uncertainty."""
    ok = [trial for trial in result.trials if trial.status == "finished" and not trial.warnings]
    covered = [trial.error < 2 * trial.uncertainty for trial in ok if trial.error is not None]
    return len(ok) / len(result.trials), float(np.mean(covered))


def show(name: str, **options: bool) -> None:
    result, plain = locate(name, **options), locate(name, learn=False, **options)
    ok, covered = coverage(result)
    medians = (f"{found.summary.err_median:.3g}" for found in (result, plain))
    located = f"{result.summary.answered:.1%}"
    row(name, f"{len(result.trials):,}", located, *medians, f"{ok:.0%}", f"{covered:.0%}")


def shuffle_collars(times: int = 10) -> None:
    """The collars' true errors, dealt anew among the bearings, so that those of one event no longer err together."""
    folder, random = DATA / "vhf-collars", np.random.default_rng(1)
    tables = (
        np.genfromtxt(folder / f"{name}.csv", None, delimiter=",", names=True, encoding="utf-8") for name in FILES
    )
    sensors, truth, log = tables
    places = {row[0]: np.array([row["x"], row["y"]]) for row in (*sensors, *truth)}
    exact = np.degrees([np.arctan2(*(places[row["event"]] - places[row["sensor"]])) for row in log])
    errors = (log["bearing_deg"] - exact + 180) % 360 - 180

    def locate_with(errors: np.ndarray, **settings: object) -> locmesh.Result:
        rows = (
            f"{row['event']},{row['sensor']},{bearing % 360}\n"
            for row, bearing in zip(log, exact + errors, strict=True)
        )
        bearings = io.StringIO("event,sensor,bearing_deg\n" + "".join(rows))
        return locmesh.locate(folder / "sensors.csv", bearings=bearings, truth=folder / "truth.csv", settings=settings)

    print(f"the collars' bearings err by {errors.std():.0f}°; shares that are ok, and within twice the uncertainty:")
    print("with that noise given: {:.0%}, {:.0%}".format(*coverage(locate_with(errors, event={"noise": errors.std()}))))
    shuffled = [coverage(locate_with(random.permutation(errors))) for _ in range(times)]
    print("shuffled, with nothing set: {:.0%}, {:.0%}".format(*np.mean(shuffled, axis=0)))


if __name__ == "__main__":
    row("recording", "events", "located", "median error, m", "with --no-learn", "ok", "within twice the uncertainty")
    for name in RECORDINGS:
        show(name)
    print("with --track:")
    for name in TRACKS:
        show(name, track=True)
    shuffle_collars()
