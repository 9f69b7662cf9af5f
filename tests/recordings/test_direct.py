"""`locate` with no network: each event is fitted from all its readings."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import locmesh

SENSORS = np.array([[0, 0], [90, 5], [100, 80], [10, 95], [45, -10], [-15, 40], [60, 110], [120, 35]], float)
PLACES = np.array([[30, 40], [70, 55], [52, 21]], float)
NOISE = {"range": 0.3, "arrival": 0.3, "bearing": 1.0, "strength": 0.3}
PREDICT = {
    "range": lambda x: np.linalg.norm(x[:2] - SENSORS, axis=1),
    "arrival": lambda x: np.linalg.norm(x[:2] - SENSORS, axis=1) + x[2],
    "bearing": lambda x: np.degrees(np.arctan2(*(x[:2] - SENSORS).T)) % 360,
    "strength": lambda x: -40 - 20 * np.log10(np.linalg.norm(x[:2] - SENSORS, axis=1)),
}


def readings(kind):
    return np.random.default_rng(5).normal([PREDICT[kind](np.append(place, 7)) for place in PLACES], NOISE[kind])


def told(kind):
    law = {"power": -40, "exponent": 2} if kind == "strength" else {}
    return {"event.measure": {"model": kind, "noise": NOISE[kind], **law}, "event.prior": "none"}


def locate(kind, values=None, settings=None, **options):
    values = readings(kind) if values is None else values
    log = values / 343 + 100 if kind == "arrival" else values
    return locmesh.locate(
        SENSORS, truth=PLACES, readings={kind: log}, settings=told(kind) | (settings or {}), **options
    )


@pytest.mark.parametrize("kind", PREDICT)
def test_the_answer_and_its_covariance_are_those_of_scipy(kind):
    result = locate(kind, network=False)
    for trial, values, place in zip(result.trials, readings(kind), PLACES, strict=True):
        start = np.append(place, [7] * (kind == "arrival"))
        fit = least_squares(lambda x, values=values: (PREDICT[kind](x) - values) / NOISE[kind], start)
        covariance = np.linalg.inv(fit.jac.T @ fit.jac)[:2, :2]
        spread = math.sqrt(covariance.trace())
        assert math.dist(trial.position, fit.x[:2]) < 0.05 * spread
        assert next(iter(trial.covariances.values())) == pytest.approx(covariance, abs=0.02 * spread**2)
        assert trial.uncertainty == pytest.approx(spread, rel=0.01)
        assert trial.error == pytest.approx(math.dist(trial.position, place))
        assert trial.emitted == (pytest.approx(100 + fit.x[2] / 343, abs=1e-4) if kind == "arrival" else None)
    assert (result.summary.messages, result.summary.latency, result.summary.target_share) == (0, None, None)


@pytest.mark.parametrize("kind", PREDICT)
def test_the_heads_come_to_the_same_answer(kind):
    direct, simulated = (locate(kind, network=network) for network in (False, True))
    assert simulated.summary.messages > 0
    for ours, theirs in zip(direct.trials, simulated.trials, strict=True):
        assert math.dist(ours.position, theirs.position) < 0.05 * theirs.uncertainty
        assert (ours.readings, ours.crlb, ours.warnings) == (theirs.readings, theirs.crlb, [])


@pytest.mark.parametrize(
    ("kind", "settings", "is_simulated"),
    [
        ("range", {}, True),
        ("arrival", {}, True),
        ("bearing", {}, False),
        ("bearing", {"protocol.robust": "both", "protocol.start": [1, 2], "network.loss": None}, False),
        ("bearing", {"network": {"loss": 0.1}}, True),
        ("strength", {"protocol.name": "central"}, True),
        ("strength", {"record": "frames"}, True),
    ],
)
def test_heads_are_simulated_for_the_released_kinds_and_where_a_setting_is_about_them(kind, settings, is_simulated):
    result = locate(kind, settings=settings)
    assert (result.summary.messages > 0) == is_simulated
    assert ("direct fit, with no network" in repr(result)) != is_simulated


def test_settings_that_need_the_network_get_a_note():
    notes = locate("range", settings={"network.loss": 0.2, "protocol.robust": True}, network=False).notes
    assert [note for note in notes if "no effect" in note] == ["network.loss has no effect under --no-network"]
    with pytest.raises(locmesh.InputError, match="network: should be True or False"):
        locate("range", network={"loss": 0.2})


@pytest.mark.parametrize("kind", ["range", "bearing"])
def test_a_robust_loss_discounts_a_wild_reading(kind):
    values = readings(kind)
    values[:, 2] += 40
    plain, robust = (locate(kind, values, {"protocol.robust": own}, network=False) for own in (False, True))
    assert min(trial.error for trial in plain.trials) > 3 > 1.5 > max(trial.error for trial in robust.trials)


@pytest.mark.parametrize("side", [1, -1])
def test_the_start_chooses_between_mirror_images(side):
    line = np.array([[0, 0], [10, 0], [25, 0], [40, 0]], float)
    ranges = np.linalg.norm(line - [15, 12], axis=1)[None]
    (trial,) = locmesh.locate(line, ranges, settings={"protocol.start": [0, side]}, network=False).trials
    assert trial.position == pytest.approx([15, 12 * side], abs=1e-6)
    assert [warning.kind for warning in trial.warnings] == ["mirror"]


@pytest.mark.parametrize("robust", [False, True])
def test_an_event_with_too_few_readings_stops_no_other(robust):
    values = readings("bearing")
    values[1, 1:] = np.nan
    result = locate("bearing", values, {"protocol.robust": robust})
    assert [trial.status for trial in result.trials] == ["finished", "undetermined", "finished"]
    assert (result.trials[1].position, result.summary.no_answer) == (None, 1)


def test_an_absurdly_distant_fit_is_no_answer():
    law = [{"model": "bearing"}, {"model": "strength", "power": -40, "exponent": 1}]
    bearings, strengths = np.array([[30.0, np.nan]] * 2), np.array([[-60.0, np.nan], [-140.0, np.nan]])
    near, far = locmesh.locate(
        SENSORS[:2], bearings=bearings, strengths=strengths, settings={"event.measure": law}
    ).trials
    assert near.position == pytest.approx([50, 50 * math.sqrt(3)], rel=0.01)
    assert (far.status, far.position) == ("diverged", None)


def test_processes_and_a_stream_give_the_same_positions():
    alone = locate("bearing")
    assert locate("bearing", jobs=2).to_dict() == alone.to_dict()
    table = pd.DataFrame(SENSORS, columns=["x", "y"]).assign(sensor=list("abcdefgh"))
    locator = locmesh.Locator(table, settings=told("bearing"))
    *_, (trial,) = (locator.add(name, value) for name, value in zip(table.sensor, readings("bearing")[0], strict=True))
    assert (trial.position, trial.traffic.messages) == (pytest.approx(alone.trials[0].position), 0)


@pytest.mark.parametrize(("network", "flag"), [(None, "--no-network"), (True, "--network")])
def test_the_report_repeats_the_choice(tmp_path, network, flag):
    locate("bearing", network=network, out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"  {flag} " in page
    assert ("direct fit" in page) == (network is None)
    assert locmesh.read(tmp_path).options["network"] is bool(network)


def test_the_uncertainty_near_a_sensor_is_as_wide_as_the_valley_of_the_cost():
    """Within a metre or two of a sensor, a Gauss-Newton step across the valley can climb its side."""
    sensors = np.array([[0, 0], [9, 1], [8, 10], [-2, 9], [-9, 2], [1, -8]], float)
    along, across = np.meshgrid(np.linspace(-8, 8, 321), np.linspace(-4, 4, 161), indexing="ij")

    def predict(points):
        return -40 - 10 * np.log10(np.maximum(((points[..., None, :] - sensors) ** 2).sum(axis=-1), 1))

    strengths = np.random.default_rng(2).normal(predict(np.tile([0.8, 0.7], (40, 1))), 6)
    result = locmesh.locate(
        sensors, strengths=strengths, settings=told("strength") | {"event.measure.strength.noise": 6}
    )
    shares = []
    for trial, values in zip(result.trials, strengths, strict=True):
        best = np.array(trial.position)
        slopes = (predict(best + 1e-6 * np.eye(2)) - predict(best)) / 6e-6
        information, axes = np.linalg.eigh(slopes @ slopes.T)
        points = best + np.stack([along, across], axis=-1) @ axes.T
        floor = (((predict(points) - values) / 6) ** 2).sum(axis=-1).min(axis=1)
        width = np.abs(along[floor < floor[160] + 4, 0]).max() / 2
        shares.append(trial.uncertainty / math.sqrt(width**2 + 1 / information[1]))
    assert shares == pytest.approx([1] * 40, abs=0.1)  # the bisection's last step is 7.5%
