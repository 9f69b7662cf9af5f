"""A figure that covers only some trials has their share beside it, wherever it is shown."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import locmesh
from locmesh import plots
from locmesh.scenarios.results.shares import percent

ANYWHERE = {"low": [0, 0], "high": [2000, 2000]}
SPARSE = {
    "trials": 200,
    "record": "final",
    "event": {"measure": "arrival", "position": ANYWHERE, "timing_noise": 0.003, "reach": 500},
    "clusters": [{"sensors": [[x, y] for y in (0, 667, 1333, 2000) for x in (0, 667, 1333, 2000)]}],
    "protocol": {"name": "fusion", "solver": "newton"},
}


def written(draw, subject, **options):
    ax = draw(subject, Figure().add_subplot(), **options)
    return [text.get_text() for text in ax.texts] + ax.get_legend_handles_labels()[1]


def test_the_first_thing_said_is_how_few_events_were_located(tmp_path, blank_figures):
    result = locmesh.run(locmesh.Scenario(**SPARSE), out=tmp_path / "out")
    assert sum(trial.position is not None for trial in result.trials) == 9
    assert (result.summary.answered, result.version) == (9 / 200, locmesh.__version__)
    lines = dict(line.split(maxsplit=1) for line in repr(result).splitlines())
    assert next(iter(lines.items())) == ("located", "9 of 200 events (4.5%)")
    assert all(lines[label].endswith("over 9 of 200 trials") for label in ("error", "latency"))
    assert '"answer">Located 9 of 200 events (4.5%).' in (tmp_path / "out/report.html").read_text("utf-8")
    for draw in (plots.errors, plots.close_up):
        assert any(text.endswith("over 9 of 200 trials") for text in written(draw, result))


@pytest.fixture(scope="module")
def study(paper):
    scenario = paper({"protocol.name": "fusion", "trials": 20, "event.target": 0.1, "network.loss": 0.2})
    return locmesh.sweep(scenario, {"event.missing": [0, 0.8, 1]}, jobs=1)


def test_a_sweep_gives_the_share_answered_and_the_latencys_tail(study):
    latencies = study.to_pandas(trials=True).groupby("event.missing")["latency"]
    assert [row["answered"] for row in study.rows] == pytest.approx(latencies.count() / 20)
    assert [row["latency_p95"] for row in study.rows[:2]] == pytest.approx(latencies.quantile(0.95)[:2])
    row, answered = study.rows[1], int(latencies.count()[0.8])
    wilson = stats.binomtest(answered, 20).proportion_ci(method="wilson")
    assert (row["answered_low"], row["answered_high"]) == pytest.approx(wilson)
    assert (0 < answered < 20, row["covered"]["latency_p95"]) == (True, answered)
    assert f") in {5 * answered}%" in repr(study).splitlines()[2]


@pytest.mark.parametrize("measure", ["err_rmse", "latency", "target_time"])
def test_each_point_of_a_trend_has_its_share(study, measure):
    counts = study.to_pandas(trials=True).groupby("event.missing")[measure].count()
    shares = {text for text in written(plots.trend, study, measure=measure) if text.endswith("%")}
    assert shares == {f"{5 * number}%" for number in counts if number < 20}
    assert not any(text.endswith("%") for text in written(plots.trend, study, measure="messages"))


def test_a_map_has_the_share_at_each_place(paper):
    scenario = paper({"protocol.name": "fusion", "trials": 10, "event.missing": 0.8})
    done = locmesh.sweep(scenario, {"event.position.0": [0, 50], "event.position.1": [60, 90]}, jobs=1)
    share = np.mean(done.to_pandas(trials=True)["error"].notna())  # all places share their draws
    assert written(plots.coverage, done).count(f"{share:.0%}") == 4


def test_nearly_all_is_not_all():
    assert [percent(share) for share in (1, 0.9999, 0.999, 0.0001)] == ["100%", ">99.9%", "99.9%", "0.01%"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "crash", "head": "B"}, "down: B; cut off: C"),
        ({"kind": "crash", "head": "C", "until": 0.05}, "down for a time: C"),
        ({"kind": "cut", "link": ["A", "B"], "one_way": True}, "cut off: A"),
        ({"kind": "partition", "groups": [["C"]], "until": 0.05}, "cut off for a time: C"),
        ({"kind": "jam", "position": [32, 12], "radius": 5}, "jammed: C"),
        ({"kind": "lie", "head": "A", "offset": [5, 0]}, "lying: A"),
    ],
)
def test_the_headline_names_the_heads_that_faults_struck(paper, fault, words):
    result = locmesh.run(paper({"protocol.rounds": 5, "faults": [fault | {"at": 0.02}]}))
    assert repr(result).splitlines()[2].split(maxsplit=1) == ["heads", words]


class Runaway(locmesh.Protocol, name="test-ever-farther"):
    step: float = 0.0

    async def run(self, head):
        head.report(head.start + self.step)


def test_trials_that_diverge_are_counted_and_the_others_are_tabulated(tmp_path, blank_figures):
    scenario = locmesh.Scenario(trials=2, event={"position": [0, 0]}, field={"clusters": 3}, protocol=Runaway())
    done = locmesh.sweep(scenario, {"protocol.step": [1, 1e15]}, out=tmp_path, jobs=1)
    assert [(row["diverged"], row["answered"]) for row in done.rows] == [(0, 1), (2, 0)]
    assert "some trials diverged" in written(plots.trend, done, measure="frames")
    assert "2 of 4 trials diverged" in (tmp_path / "report.html").read_text("utf-8")
    assert "2 trials diverged" in repr(locmesh.run(scenario.replace({"protocol.step": 1e15})))
