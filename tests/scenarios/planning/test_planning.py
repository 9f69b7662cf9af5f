"""The planner, on small sites and with less searching than it does by default."""

import csv
import json
import math
import re

import networkx as nx
import numpy as np
import pytest
import shapely
from pyogrio import raw
from scipy.stats import binomtest

import locmesh
from locmesh.scenarios.planning.search import least
from locmesh.scenarios.results.design import obstacle
from locmesh.scenarios.results.verdict import misses_allowed

YARD = [[[0, 0], [60, 0], [60, 40], [0, 40]], [[20, 10], [40, 10], [40, 30], [20, 30]]]
SITE = {
    "trials": 60,
    "event": {"area": YARD, "measure": "bearing", "noise": 2, "reach": 45},
    "require": {"error": 2.5, "share": 0.8},
}
MASTS = "mast,x,y\n" + "".join(f"M{x}-{y},{x},{y}\n" for x in range(0, 61, 10) for y in (0, 20, 40))


@pytest.fixture(autouse=True)
def _hasty(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, value in {
        "layouts.QUICK": 1e5, "layouts.THOROUGH": 2e5, "layouts.JUDGED": 400, "search.GRIDS": 1, "trying.BLOCK": 20,
        "ground.FEWEST_SITES": 40, "ground.SITES_IN_REACH": 4, "ground.FEWEST_EVENTS": 200,
    }.items():  # fmt: skip
        monkeypatch.setattr(f"locmesh.scenarios.planning.{name}", value)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("locmesh.pages.render.render", lambda *_: "")


def sensors_of(result):
    return {id: place for c in result.scenario["clusters"] for id, place in zip(c["ids"], c["sensors"], strict=True)}


def test_the_command_writes_a_plan_that_runs_as_it_is(cli, tmp_path, blank_figures):
    ring = [[10, 60], [10.002, 60], [10.002, 60.001], [10, 60.001], [10, 60]]
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (tmp_path / "old.csv").write_text("sensor,cluster,lat,lon,noise,facing\nold,<b>,60,10,3,90\n")
    keys = 'trials = 60\nsensors = "old.csv"\nevent = { area = "area.geojson", measure = "bearing", noise = 2 }\n'
    (tmp_path / "site.toml").write_text(keys + "require = { error = 5, share = 0.8 }")
    status, out, errors = cli("plan", "site.toml", "--out", "plan")
    assert (status, "verdict    met\n" in out, "events met" in errors) == (0, True, True)

    result, again = locmesh.read("plan"), locmesh.run("plan/scenario.toml")
    assert [trial.error for trial in again.trials] == [trial.error for trial in result.trials]
    met = sum(trial.error is not None and trial.error <= 5 for trial in again.trials)
    assert binomtest(met, 60).proportion_ci(method="wilson").low > 0.8

    rows = list(csv.DictReader((tmp_path / "plan" / "sensors.csv").read_text().splitlines()))
    assert list(rows[0].values()) == ["old", "<b>", "60.0", "10.0", "3.0", "90.0"]
    assert 'sensors = "sensors.csv"' in (tmp_path / "plan" / "scenario.toml").read_text()
    _, _, shapes, _ = raw.read("plan/design.geojson", where="kind = 'sensor'")
    assert [[dot.x, dot.y] for dot in shapely.from_wkb(shapes)] == [[float(r["lon"]), float(r["lat"])] for r in rows]
    assert shapely.Polygon(ring).buffer(1e-9).contains(shapely.MultiPoint(shapely.from_wkb(shapes)))
    page = locmesh.report("plan").read_text("utf-8")
    assert ("even grid" in page, "<td>&lt;b&gt;</td>" in page, "<td><b>" in page) == (True, True, False)


def test_it_repeats_by_seed_stays_in_the_area_and_holds_on_other_trials():
    result = locmesh.plan(SITE)
    assert result.to_dict() == locmesh.plan(SITE).to_dict()
    assert shapely.Polygon(YARD[0], YARD[1:]).covers(shapely.MultiPoint(list(sensors_of(result).values())))
    assert len(result.scenario["clusters"]) == len(sensors_of(result)) // 3
    again = locmesh.run(locmesh.Scenario(**result.scenario).replace({"seed": 5, "trials": 100}))
    assert again.summary.met > 0.8


def test_a_strip_takes_as_many_sensors_as_its_length_says():
    """With a prior one reading locates an event, so a sensor covers 2 × 50 m, and 95% of 580 m takes six."""
    event = {"area": [[0, 0], [580, 0], [580, 4], [0, 4]], "reach": 50, "prior": {"centre": [290, 2], "spread": 200}}
    result = locmesh.plan(
        {"trials": 80, "event": event | {"measure": "bearing", "noise": 2}, "require": {"share": 0.95}}
    )
    assert (len(sensors_of(result)), result.summary.verdict) == (6, "met")


def test_a_users_model_on_masts_behind_a_wall(tmp_path, monkeypatch):
    monkeypatch.setattr(locmesh.Measurement, "registry", dict(locmesh.Measurement.registry))

    class Eastward(locmesh.Measurement, name="eastward"):
        unit, period = "rad", 2 * math.pi

        def predict(self, event, sensors):
            return np.arctan2(*(event - sensors).T[::-1])

    (tmp_path / "masts.csv").write_text(MASTS)
    wall = {"from": [25, -1], "to": [25, 41], "blocks": 1}
    changes = {"event.measure": Eastward(noise=0.02), "plan.sites": "masts.csv", "site.walls": [wall]}
    result = locmesh.plan(SITE, settings=changes)
    sensors = sensors_of(result)
    assert result.summary.verdict == "met"
    assert all(id == f"M{x:g}-{y:g}" for id, (x, y) in sensors.items())
    assert min(sum(x < 25 for x, _ in sensors.values()), sum(x > 25 for x, _ in sensors.values())) >= 2


def test_relays_join_the_heads_and_a_gateway_that_is_far_off():
    changes = {"network.reach": 15, "network.gateway": "GW", "clusters.GW.position": [-10, 0], "require.error": 1.5}
    result = locmesh.plan(SITE, settings=changes)
    heads = {cluster["name"]: cluster["position"] for cluster in result.scenario["clusters"]}
    graph = nx.Graph((a, b) for a in heads for b in heads if math.dist(heads[a], heads[b]) <= 15)
    assert (nx.is_connected(graph), heads["GW"], result.summary.verdict) == (True, [-10, 0], "met")
    assert result.options["plan"]["relays"]


def test_sensors_that_suffice_get_no_more_and_odd_names_survive(tmp_path, no_report):
    corners = [{"name": "=A", "sensors": YARD[0]}, {"name": "B", "sensors": YARD[1]}]
    result = locmesh.plan(locmesh.Scenario(**SITE, clusters=corners, protocol={"name": "fusion"}), out="plan")
    assert (result.options["plan"]["added"], result.summary.verdict) == ([], "met")
    assert locmesh.load("plan/scenario.toml").to_dict() == result.scenario
    assert "\n'=A/1,'=A," in (tmp_path / "plan" / "sensors.csv").read_text()


def test_late_answers_get_fewer_heads_unless_their_number_is_set():
    """One hop of 1 s exceeds the latency, so only a lone head can pass."""
    changes = {"network.delay": 1, "require.latency": 0.5, "require.error": 1}
    result = locmesh.plan(SITE, settings=changes)
    assert result.options["plan"]["attempts"][0]["heads"] > 1
    assert (len(result.scenario["clusters"]), result.summary.verdict) == (1, "met")
    fixed = locmesh.plan(SITE, settings=changes | {"plan.heads": 2})
    assert (len(fixed.scenario["clusters"]), fixed.summary.verdict) == (2, "missed")
    assert "plan.heads = 2 rules out fewer heads" in obstacle(fixed)


POWERED = {"network.radio": "802.15.4", "network.battery": 27_000, "network.load_current": 0, "event.per_day": 1}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (POWERED | {"require.days": 365}, "require.days: the battery of H1 lasts 5.54 days"),
        ({"require.latency": 0.5, "protocol.compute_time": 1}, "require.latency: what fails most is too late"),
        ({"require.error": 0.01, "plan.most": 8}, "require.error: .* 8 new sensors that plan.most allows"),
        ({"event.reach": 3, "plan.sites": "masts.csv"}, "too few sensors in reach, and with a sensor at all 21 sites"),
    ],
)
def test_what_stands_in_the_way_is_named_and_the_best_is_written(changes, words, tmp_path, no_report):
    (tmp_path / "masts.csv").write_text(MASTS)
    result = locmesh.plan(SITE, settings=changes, out="plan")
    assert result.summary.verdict == locmesh.run("plan/scenario.toml").summary.verdict == "missed"
    assert re.search(words, obstacle(result))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"require": None}, "require: is missing"),
        ({"require.share": 1}, "require a share under 1"),
        ({"event.position": [1, 2]}, "event.area: is missing"),
        ({"event.area": [[0, 0], [9, 9], [9, 0], [0, 9]]}, "event.area: crosses itself near"),
        ({"event.area": [[60, 10], [60.01, 10], [60, 10.01]]}, "the area looks like degrees"),
        ({"field": {"redraw": True}}, "field.redraw"),
        ({"clusters.A.position": [0, 0]}, "only the head that network.gateway names"),
        ({"clusters": [{"sensors": [[0, 0]]}, {"sensors": [[5, 5]]}], "plan.heads": 1}, "the scenario has 2 heads"),
        ({"plan.sites": "none.csv"}, "plan.sites: none.csv"),
        ({"plan.sites": "masts.csv", "coordinates": "wgs84"}, "masts.csv is in metres"),
        ({"network.reach": 0.001, "event.area": [[0, 0], [9e4, 0], [0, 9e4]]}, "joins hardly any of the sites"),
        ({"event.noise": None}, r"needs the noise of the bearings.*\n +\[event\]\n +noise = "),
        (POWERED | {"require.days": 1, "network.load_current": None}, r"\[network\]\n +load_current = "),
        ({"require.days": 1}, "require.days: no node has a battery"),
    ],
)
def test_mistakes(changes, words, tmp_path, monkeypatch):
    monkeypatch.setattr("locmesh.scenarios.planning.ground.MOST_SITES", 200)
    (tmp_path / "masts.csv").write_text(MASTS)
    with pytest.raises(locmesh.InputError, match=words):
        locmesh.plan(SITE, settings=changes)


def test_no_file_of_the_users_is_overwritten(tmp_path, no_report):
    (tmp_path / "sensors.csv").write_text(MASTS)
    with pytest.raises(locmesh.InputError, match=r"sensors\.csv: exists"):
        locmesh.plan(SITE, out=".")
    for _ in range(2):  # an earlier plan may go
        locmesh.plan(SITE, settings={"require.error": None}, out="plan")
    with pytest.raises(locmesh.InputError, match="is an input"):
        locmesh.plan("plan/scenario.toml", out="plan")
    assert (tmp_path / "sensors.csv").read_text() == MASTS


@pytest.mark.parametrize(("trials", "share"), [(73, 0.95), (200, 0.95), (1_000, 0.95), (60, 0.8), (5_000, 0.99)])
def test_trials_end_only_when_a_pass_is_out_of_reach(trials, share):
    met = trials - misses_allowed(trials, share)
    lows = [binomtest(number, trials).proportion_ci(method="wilson").low for number in (met - 1, met)]
    assert lows[0] < share <= lows[1]


def test_the_least_number_is_found():
    assert [least(lambda n, first=first: n >= first, 2, 40) for first in range(43)] == [2, 2, *range(2, 41), None, None]
