import math
import tomllib

import pytest
from scipy.stats import binomtest

import locmesh

RING = [[50 * math.cos(k * math.pi / 4), 50 * math.sin(k * math.pi / 4)] for k in range(8)]
SCENE = locmesh.Scenario(
    trials=200,
    record="final",
    event={"position": [0, 0], "noise": 1},
    clusters=[{"sensors": RING[:3]}, {"sensors": RING[3:6]}, {"sensors": RING[6:]}],
    network={"topology": "line"},
    protocol={"name": "fusion"},
    require={"error": 1},
)
POWERED = {"network.radio": "802.15.4", "network.battery": 27_000, "event.per_day": 1, "require.error": 9, "trials": 80}
POWERED |= {"network.load_current": 0}


def test_the_share_is_rayleighs_with_wilsons_interval():
    """Eight ranges in a ring give a deviation of 1/2 on each axis."""
    result = locmesh.run(SCENE)
    s, met = result.summary, sum(trial.error <= 1 for trial in result.trials)
    assert s.met == met / 200 == pytest.approx(1 - math.exp(-2), abs=0.05)
    assert (s.met_low, s.met_high) == pytest.approx(binomtest(met, 200).proportion_ci(method="wilson"))
    assert (s.verdict, s.misses) == ("missed", {"error": 200 - met})
    assert repr(result).startswith("verdict     missed: what fails most is too large an error")


def test_an_event_that_is_not_heard_is_a_miss():
    changes = {"event.area": [[-9, -9], [400, -9], [400, 9], [-9, 9]], "event.reach": 80, "require.error": 1e4}
    result = locmesh.run(SCENE.replace(changes | {"trials": 60}))
    unheard = sum(sum(math.dist(trial.truth, sensor) <= 80 for sensor in RING) < 2 for trial in result.trials)
    assert result.summary.misses == {"reach": unheard}
    assert result.summary.met == (60 - unheard) / 60 < 0.5


def test_the_gateway_counts_or_else_every_head_that_is_up():
    def miss(changes):
        return locmesh.run(SCENE.replace({"trials": 1, "require.error": 9} | changes)).trials[0].miss

    first = locmesh.run(SCENE.replace({"trials": 1, "network.gateway": "B"})).trials[0]
    between = {"require.latency": (first.alarm + first.latency) / 2}
    assert (miss(between | {"network.gateway": "B"}), miss(between)) == (None, "late")
    crash = {"faults": [{"kind": "crash", "head": "C", "at": 0}]}
    assert (miss(crash), miss(crash | {"network.gateway": "C"})) == (None, "unanswered")


def test_an_undecided_run_says_how_many_trials_settle_it(cli):
    """With no miss, Wilson's interval starts at n / (n + z²), which passes 0.95 at 73."""
    keys = ["--set", "protocol.name=fusion", "--set", "require.error=9", "--set"]
    assert cli("run", "paper", *keys, "trials=72")[1].startswith("verdict  undecided: at this share, about 73 trials")
    assert cli("run", "paper", *keys, "trials=73")[1].startswith("verdict  met\n")


@pytest.mark.parametrize(("days", "verdict"), [(5, "met"), (6, "missed")])
def test_days(days, verdict):
    """A receiver of 18.8 mA at 3 V empties 27 kJ in 5.54 days."""
    result = locmesh.run(SCENE.replace(POWERED | {"require.days": days}))
    assert (result.summary.met, result.summary.verdict) == (1, verdict)
    assert ("a battery is spent too soon" in repr(result)) == (verdict == "missed")


def test_a_sweep_gives_each_combination_its_verdict(tmp_path, blank_figures):
    vary = {"require.share": [0.1, 0.9], "event.noise": [0.1, 1.5]}
    sweep = locmesh.sweep(SCENE.replace({"trials": 40}), vary, out=tmp_path, jobs=1, table=tmp_path / "t.md")
    assert [row["verdict"] for row in sweep.rows] == ["met", "met", "met", "missed"]
    alone = locmesh.run(SCENE.replace({"trials": 40, "event.noise": 1.5})).summary
    assert (sweep.rows[3]["met"], sweep.rows[3]["met_low"]) == (alone.met, alone.met_low)
    assert "missed" in repr(sweep)
    assert "| missed |" in (tmp_path / "t.md").read_text("utf-8")
    assert "met by 3 of 4 combinations" in (tmp_path / "report.html").read_text("utf-8")


def test_the_map_marks_each_miss(tmp_path, blank_figures):
    locmesh.run(SCENE.replace({"event.area": RING, "trials": 40}), out=tmp_path)
    result = locmesh.read(tmp_path)
    marks = {dots.get_label(): dots.get_offsets().tolist() for dots in locmesh.plots.misses(result).collections}
    assert marks["too large an error"] == [trial.truth for trial in result.trials if trial.error > 1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"require.days": 1}, "require.days: no node has a battery"),
        (POWERED | {"require.days": 1, "event.per_day": None}, "needs event.per_day"),
        ({"require.share": 95}, "require.share: should be less than or equal to 1"),
        ({"require.eror": 1}, "did you mean 'error'"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(locmesh.InputError, match=words):
        SCENE.replace(changes)


@pytest.mark.parametrize(
    "measure", ["range", "arrival", "bearing", "strength", ["range", {"model": "strength", "exponent": 3}]]
)
def test_a_verdict_needs_the_noise_and_the_suggested_lines_supply_it(measure):
    scenario = SCENE.replace(POWERED | {"trials": 1, "require.days": 1, "event.measure": measure})
    scenario = scenario.replace({"event.noise": None, "network.load_current": None})
    with pytest.raises(locmesh.InputError, match=r"require: a verdict needs the noise .* the load current") as refusal:
        locmesh.run(scenario)
    tables = tomllib.loads(str(refusal.value).partition("\n")[2])
    changes = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    completed = scenario.replace(changes)
    assert locmesh.run(completed).summary.verdict is not None
    assert completed.event.models[-1] == scenario.event.models[-1]


def test_each_sensor_needs_a_noise_of_its_own_or_the_events(tmp_path):
    def run_with_noise(file_name, cells):
        rows = [f"{x},{y},{cell}" for (x, y), cell in zip(RING, cells, strict=True)]
        (tmp_path / file_name).write_text("\n".join(["x,y,noise", *rows]))
        changes = {"sensors": tmp_path / file_name, "event.noise": None, "trials": 1}
        return locmesh.run(SCENE.replace(changes))

    assert "1 m on ranges" in repr(run_with_noise("complete.csv", [1] * 8))
    with pytest.raises(locmesh.InputError, match="needs the noise of the ranges"):
        run_with_noise("partial.csv", [1] * 7 + [""])


def test_each_battery_needs_a_load_current_of_its_own_or_the_networks():
    changes = {"trials": 1, "require.days": 1, "network.gateway": "A", "network.load_current": None}
    scenario = SCENE.replace(POWERED | changes | {"clusters.B.load_current": 0.0188})
    with pytest.raises(locmesh.InputError, match="needs the load current"):
        locmesh.run(scenario)
    days = locmesh.run(scenario.replace({"clusters.C.load_current": 0})).summary.days
    assert days == pytest.approx(5.54 / 2, rel=0.01)


def test_a_sweep_needs_the_noise_in_each_combination_and_states_the_site(tmp_path, blank_figures):
    scenario = SCENE.replace({"trials": 1, "event.noise": None, "site.wind": 3})
    with pytest.raises(locmesh.InputError, match="needs the noise"):
        locmesh.sweep(scenario, {"seed": [1, 2]}, out=tmp_path, jobs=1)
    sweep = locmesh.sweep(scenario, {"event.noise": [1, 2]}, out=tmp_path, jobs=1)
    assert "the verdict assumes a site with wind 3 m/s, and no other errors" in sweep.notes


@pytest.mark.parametrize(
    ("site", "expected"),
    [({}, "no errors: exact sensor positions"), ({"survey_error": 2, "wind": 3}, "survey_error 2 m, wind 3 m/s, and")],
)
def test_a_verdict_states_the_site_errors(site, expected):
    assert expected in repr(locmesh.run(SCENE.replace({"trials": 1, "site": site})))
