"""Curves of runs and sweeps, against what the trials' own records give."""

import asyncio
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import locmesh
from locmesh import plots
from locmesh.plots.pens import pens
from locmesh.plots.style import PROTOCOLS
from locmesh.scenarios.trials import journal

pytestmark = pytest.mark.usefixtures("blank_figures")

ROUGH = {"trials": 6, "network.loss": 0.2, "network.radio": "802.15.4", "protocol.rounds": 12}
STORED = Path(__file__).parents[1] / "stored/format-2"


def drawn(draw, subject, **options):
    """Return each line's points by its label, without the count of unconverged trials that these short runs get."""
    ax = draw(subject, Figure().add_subplot(), **options)
    return {re.sub(r", \d+ unconverged$", "", line.get_label()): line.get_xydata() for line in ax.lines}


def by_hand(result, against, measure, x):
    squares = []
    for trial in result.trials:
        points = []
        for head, steps in trial.history.items():
            places = trial.history_costs[head].get(against) or [getattr(step, against) for step in steps]
            points += [step.estimate for step, place in zip(steps, places, strict=True) if place <= x][-1:]
        if points and measure == "spread":
            squares.append(np.var(points, axis=0).sum())
        elif points:
            squares += list(
                np.square(np.subtract(points, trial.truth if measure == "error" else trial.best_fit)).sum(1)
            )
    return np.sqrt(np.mean(squares))


@pytest.fixture(scope="module")
def both(paper, tmp_path_factory):
    """A sweep that was run in two goes, and a run of its first combination."""
    vary, folder = {"protocol.name": ["j-admm", "fusion"]}, tmp_path_factory.mktemp("both")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("locmesh.api.outputs.write_report", lambda *_: None)
        locmesh.sweep(paper(ROUGH | {"trials": 2}), vary, out=folder, jobs=1)
        study = locmesh.sweep(paper(ROUGH), vary, out=folder, jobs=1)
    return study, locmesh.run(paper(ROUGH | {"protocol.name": "j-admm"}))


@pytest.mark.parametrize("against", ["round", "time", "messages", "bytes", "payload", "energy"])
@pytest.mark.parametrize("measure", ["error", "spread", "gap"])
def test_each_point_is_the_mean_over_the_heads_latest_estimates(both, against, measure):
    study, result = both
    curve = drawn(plots.convergence, study, against=against, measure=measure)["j-admm"]
    for x, y in curve[:: -len(curve) // 6]:
        assert np.nan_to_num(y) == pytest.approx(by_hand(result, against, measure, x), rel=1e-9)
    own = drawn(plots.convergence, result, against=against, measure=measure, disagreement=False)["j-admm"]
    assert own == pytest.approx(curve, rel=1e-9, nan_ok=True)


def test_the_best_fit_is_that_of_least_squares(both):
    result = both[1]
    sensors = np.array([at for cluster in result.scenario["clusters"] for at in cluster["sensors"]])
    trial = result.trials[0]
    ranges = np.concatenate(list(trial.ranges.values()))
    fit = least_squares(lambda x: np.linalg.norm(x - sensors, axis=1) - ranges, trial.truth, xtol=1e-14, ftol=1e-14)
    assert trial.best_fit == pytest.approx(fit.x, abs=1e-4)


def test_a_sweeps_distribution_is_that_of_its_trials(both):
    study, result = both
    errors = np.array([error for trial in result.trials for error in trial.errors.values()])
    curve = drawn(plots.errors, study)["j-admm"][1:]
    assert curve[:, 1] == pytest.approx([100 * np.mean(errors <= x) for x in curve[:, 0]])
    assert curve[-1].tolist() == [errors.max(), 100]


@pytest.mark.parametrize(
    "fault", [{"kind": "crash", "head": "C", "at": 0.055}, {"kind": "lie", "head": "A", "at": 0.03, "offset": [9, 0]}]
)
def test_heads_that_are_down_or_lie_are_left_out_and_seeds_are_pooled(paper, fault):
    study = locmesh.sweep(paper({"protocol.rounds": 8, "trials": 2, "faults": [fault]}), {"seed": [1, 2]}, jobs=1)
    for against in ("round", "time"):
        assert drawn(plots.convergence, study, against=against)["gs-admm"][-1, 1] == pytest.approx(
            study.pooled[0]["err_rmse"]
        )
    assert drawn(plots.convergence, study, where={"seed": 2})["gs-admm"][-1, 1] == pytest.approx(
        study.rows[1]["err_rmse"]
    )


@dataclass
class Code:
    bits: bytes
    inner: object


class Drifter(locmesh.Protocol, name="drifter"):
    """Without rounds. It moves a metre and logs its step's number each time."""

    steps: int = 5

    async def run(self, head):
        for step in range(1, self.steps + 1):
            await asyncio.sleep(head.random.random())
            head.report(head.start + step)
            head.log(step=step, negative=-1, broken=np.inf)
            if step == 1:
                head.send(head.neighbours, Code(b"abc", Code(b"", head.start)))


def test_a_protocol_without_rounds_is_drawn_by_its_updates(paper, tmp_path):
    scenario = paper({"protocol.name": "drifter", "trials": 2})
    result = locmesh.run(scenario, out=tmp_path)
    assert (locmesh.read(tmp_path), "round" in repr(result)) == (result, False)
    assert result.trials[0].logs["step"]["B"]["value"] == [1, 2, 3, 4, 5]
    assert result.summary.payload == 4 * (3 + 16) == sum(s.payload for s in result.trials[0].traffic_by_head.values())
    for subject in (result, locmesh.sweep(scenario, {"protocol.name": ["drifter"]}, jobs=1)):
        assert drawn(plots.convergence, subject, measure="step")["drifter, by updates"].tolist() == [
            [n, n] for n in range(1, 6)
        ]
        assert set(drawn(plots.convergence, subject, measure="negative", against="time")["drifter"][:, 1]) == {-1}
        with pytest.raises(locmesh.InputError, match="did you mean 'step'"):
            plots.convergence(subject, Figure().add_subplot(), measure="stepp")


@pytest.mark.parametrize(("values", "words"), [({"gap": 1}, "takes itself"), ({"x": np.ones(2)}, "x should be one")])
def test_what_cannot_be_logged_is_named(paper, values, words):
    class Careless(locmesh.Protocol):
        async def run(self, head):
            head.log(**values)

    with pytest.raises((TypeError, ValueError), match=words):
        locmesh.run(paper({"protocol.name": "careless"}))


def test_the_payload_is_the_same_under_loss_and_halves_with_the_precision(paper):
    def payload(changes):
        return locmesh.run(paper({"protocol.rounds": 5} | changes)).summary.payload

    assert payload({}) == payload({"network.loss": 0.3, "protocol.tolerance": 1e-9}) == 5 * 4 * 16
    assert payload({"protocol.precision": "float32"}) == 5 * 4 * 8


def test_curves_take_no_more_room_with_more_trials(paper):
    def room(trials):
        study = locmesh.sweep(paper({"protocol.name": "drifter", "trials": trials}), {"protocol.steps": [2]}, jobs=1)
        with closing(sqlite3.connect(study.folder / "trials.sqlite")) as database:
            return database.execute("SELECT sum(length(sums)) FROM curves").fetchone()[0]

    assert room(400) < 1.5 * room(100)


def test_a_long_trial_is_thinned_as_it_runs_and_its_curve_is_the_same(paper):
    scenario = paper({"protocol.name": "drifter", "protocol.steps": journal.ROOM // 8})
    result, study = locmesh.run(scenario), locmesh.sweep(scenario, {"seed": [1]}, jobs=1)
    whole, thinned = (drawn(plots.convergence, one, against="time", measure="gap") for one in (result, study))
    assert thinned["drifter"] == pytest.approx(whole["drifter"])


def test_an_older_folder_says_what_it_lacks(tmp_path):
    old = locmesh.read(shutil.copytree(STORED / "sweep", tmp_path / "old"))
    with pytest.raises(locmesh.InputError, match="earlier release ran its trials, and kept no curves"):
        plots.convergence(old, Figure().add_subplot())
    assert "kept no curves" in locmesh.report(old.folder).read_text("utf-8")
    assert len(drawn(plots.errors, old)) == 3
    with pytest.raises(locmesh.InputError, match="did not keep the payload"):
        plots.convergence(locmesh.read(STORED / "run"), Figure().add_subplot(), against="payload")


def test_distributions_share_one_axes_named_and_whole(paper):
    ax = Figure().add_subplot()
    results = [locmesh.run(paper({"protocol.name": "fusion", "trials": 9, "event.noise": n})) for n in (0.1, 0.2, 0.3)]
    for result, label in zip(results, (None, None, "rough"), strict=True):
        plots.errors(result, ax, label=label)
    assert [text.get_text() for text in ax.get_legend().texts][:3] == ["fusion", "fusion (2)", "rough"]
    assert ax.get_xlim()[1] >= max(trial.error for trial in results[2].trials)
    assert [line.get_xdata()[0] for line in ax.lines[3:]] == [result.summary.crlb for result in results]


def test_any_eight_protocols_can_be_told_apart_without_colour():
    names, random = [*PROTOCOLS, *(f"mine-{n}" for n in range(20))], np.random.default_rng(1)
    for _ in range(200):
        chosen = pens(random.choice(names, 8).tolist())
        assert [len({pen[part] for pen in chosen}) for part in ("color", "marker", "linestyle")] == [8, 8, 8]
