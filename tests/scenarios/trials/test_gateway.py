import inspect

import networkx as nx
import pytest

import locmesh
from locmesh.scenarios.scenario import plan_of

PROTOCOL_CLASSES = [getattr(locmesh.protocols, name) for name in locmesh.protocols.__all__]
PROTOCOLS = [protocol.name for protocol in PROTOCOL_CLASSES if not inspect.isabstract(protocol)]


def field(protocol, **changes):
    tables = {
        "event": {"position": [200, 300]},
        "field": {"clusters": 6},
        "clusters": {"GW": {"position": [0, 0]}},
        "network": {"gateway": "GW", "radio": "802.15.4", "battery": 100},
        "protocol": {"name": protocol, "solver": "newton"},
    }
    return locmesh.Scenario(**tables).replace(changes)


def test_the_tree_is_rooted_at_the_gateway_which_knows_first(trial):
    found = trial({"protocol.name": "central", "network.gateway": "A"})
    assert (found.alarm, found.latency) == (0.02, 0.04)  # two hops up from C, and two down
    assert trial({"protocol.name": "central"}).alarm is None


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_gateway_with_no_sensors_gets_an_answer(name):
    result = locmesh.run(field(name))
    trial = result.trials[0]
    assert trial.status == "finished"
    assert trial.alarm == trial.history["GW"][-1].time <= trial.latency
    assert "GW" not in trial.battery_used
    assert locmesh.run(locmesh.Scenario(**result.scenario)).trials[0].alarm == trial.alarm


@pytest.mark.parametrize(
    "changes", [{}, {"network.reports": True, "network.mac": "csma", "network.delivery": "best-effort"}]
)
def test_it_adds_nothing_to_the_fit(changes):
    changes = changes | {"event.measure": "arrival"}
    there = locmesh.run(field("fusion", **changes)).trials[0]
    without = locmesh.run(field("fusion", **changes | {"clusters": None, "network.gateway": None})).trials[0]
    assert there.estimates["GW"] == pytest.approx(without.position, abs=1e-3)


def test_a_gateway_that_is_listed_first_has_its_report(tmp_path, blank_figures):
    clusters = [{"name": "GW", "position": [5, 5]}, {"sensors": [[0, 0], [9, 0], [0, 9]], "ranges": [5, 7.2, 5.8]}]
    scenario = locmesh.Scenario(clusters=clusters, network={"gateway": "GW"}, protocol={"name": "fusion"})
    assert locmesh.run(scenario, out=tmp_path).summary.alarm > 0
    assert "The gateway knows after" in locmesh.report(tmp_path).read_text("utf-8")


def test_a_gateway_that_is_down_raises_no_alarm():
    result = locmesh.run(field("fusion", faults=[{"kind": "crash", "head": "GW", "at": 0}]))
    assert nx.is_connected(nx.Graph(link for link in result.scenario["network"]["links"] if "GW" not in link))
    assert (result.summary.alarm, result.summary.answered) == (None, 1)
    assert "GW has no answer" in repr(result)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network.gateway": "H7", "clusters": None}, "network.gateway: there is no head 'H7'"),
        ({"clusters.GW": {"battery": 1}}, "clusters.GW.position: is missing"),
        ({"network.gateway": "H1"}, "clusters.GW: there is no such head"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(locmesh.InputError, match=words):
        field("fusion", **changes)


@pytest.mark.parametrize("window", [None, 0.5])
def test_the_report_window_opens_at_the_first_report(window):
    scenario = locmesh.load("forest", {"trials": 1, "record": "frames", "network.report_window": window})
    trial = locmesh.run(scenario).trials[0]
    first = min(row.arrival for row in trial.frames if row.receiver == "GW" and row.arrival)
    assert (trial.status == "undetermined") == bool(window)
    if window is None:
        assert trial.alarm == pytest.approx(first + plan_of(scenario).wiring.reporting.window)
    else:
        timely = {row.sender for row in trial.frames if row.receiver == "GW" and (row.arrival or 99) <= first + window}
        assert f"reports: {trial.traffic.reports - len(timely)} ranges" in " ".join(trial.warnings)


def test_the_forest_has_its_alarm_within_half_a_minute(tmp_path, blank_figures):
    summary = locmesh.run("forest", out=tmp_path).summary
    assert "Where each node" in (tmp_path / "report.html").read_text("utf-8")
    assert summary.alarm < 30
    assert summary.err_rmse < 1.5 * summary.crlb
    assert 0.99 < summary.days / (225_000 / (3.3 * 0.003 * 86_400)) < 1  # the load takes nearly all
