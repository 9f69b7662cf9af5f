"""The ADMMs with their default, automatic penalty, judged by scipy's fit of the same readings."""

import runpy
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np
import pytest

import locmesh
from locmesh.actors import deployment

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "fields.py"))
random_field = STUDY["random_field"]
bounds_off = STUDY["bounds_off"]
find_convergence_round = STUDY["find_convergence_round"]

both_admms = pytest.mark.parametrize("name", ["gs-admm", "j-admm"])
all_admms = pytest.mark.parametrize("name", ["gs-admm", "j-admm", "relaxed-admm"])

FIELD = locmesh.Scenario(event={"position": [200, 300]}, field={"clusters": 8}, protocol={"solver": "newton"})
LOSSY = {"network.loss": 0.3, "network.delivery": "best-effort"}
RING = {"network.topology": "ring", "network.retries": 3}


def run_trial(name, changes, base=FIELD):
    """Return the trial, and its worst head's distance from the best fit in bounds."""
    scenario = base.replace({"protocol.name": name} | changes)
    trial = locmesh.run(scenario).trials[0]
    return trial, bounds_off(scenario, trial)


@both_admms
def test_random_fields_reach_the_best_fit_in_twelve_rounds(name):
    fields = [random_field(seed).replace({"protocol.name": name, "record": "rounds"}) for seed in range(9)]
    runs = [(field, locmesh.run(field).trials[0]) for field in fields]
    assert max(bounds_off(*run) for run in runs) <= 0.5
    assert median(find_convergence_round(*run) for run in runs) <= 12
    assert median(trial.rounds for _, trial in runs) <= 30


@all_admms
@pytest.mark.parametrize(
    "changes",
    [
        {"field.clusters": 1, "field.sensors": 5, "field.spread": 200},
        {"field.sensors": 1},
        {"field.size": [500], "event.position": [130]},
        {"event.position": [1500, -300]},
        {"protocol.start": [5000, -5000]},
        {"event.noise": 2, "clusters.H3.noise": 0.2, "clusters.H5.noise": [0.1, 1, 5]},
        {"event.noise": 3, "clusters.H1.noise": 0.03, "clusters.H1.missing": 1},
        {f"clusters.H{n}.missing": 1 for n in (1, 2, 4, 6, 7)},
        {"event.bias": 20, "event.noise": 20},
        {"protocol.precision": "float32"},
        {"protocol.precision": "float16", "event.noise": 3},
        {"network.topology": "line"},
        {"network.topology": "star"},
        {"network.topology": "complete"},
        {"network.loss": 0.3},
        {"network.activation": 0.6},
        LOSSY,
        LOSSY | {"network.broadcast": True, "network.duplicate": 0.2, "event.missing": 0.3},
        {"network.radio": "802.15.4"},
        {"network.radio": "802.15.4", "network.delivery": "best-effort"},
        RING | {"faults": [{"kind": "crash", "head": "H2", "at": 0.025}]},
        RING | {"faults": [{"kind": "crash", "head": "H2", "at": 0.025, "until": 0.25}]},
        RING | {"faults": [{"kind": "cut", "link": ["H1", "H2"], "at": 0.025, "until": 0.25}]},
        RING | {"faults": [{"kind": "partition", "groups": [["H1", "H2", "H3"]], "at": 0.025, "until": 0.25}]},
    ],
    ids=str,
)
def test_heads_stop_by_themselves_at_the_best_fit(name, changes):
    trial, distance = run_trial(name, changes)
    assert (trial.status, trial.warnings) == ("finished", [])
    assert distance <= 0.5
    assert trial.rounds < 400


@both_admms
@pytest.mark.parametrize("fraction", [0.2, 0.4, 0.6, 0.8, 0.95])
def test_a_crash_in_any_round_leaves_the_best_fit_with_or_without_that_head(name, fraction):
    time = fraction * run_trial(name, RING)[0].latency
    scenario = FIELD.replace(RING | {"protocol.name": name, "faults": [{"kind": "crash", "head": "H4", "at": time}]})
    trial = locmesh.run(scenario).trials[0]
    fits = [STUDY["fit_with_scipy"](scenario, run) for run in (trial, run_trial(name, RING)[0])]
    for head, estimate in trial.estimates.items():
        assert head == "H4" or min(np.linalg.norm(estimate - fit) for fit in fits) <= 0.5 * trial.crlb


def test_gauss_seidel_heads_keep_in_step_under_loss():
    class Unpaced(locmesh.protocols.GaussSeidel, name="unpaced"):
        waits_per_round = 1

    def measure_drift(name):
        changes = LOSSY | {"field.clusters": 12, "protocol.tolerance": 1e-12, "protocol.rounds": 80}
        times = [history[-1].time for history in run_trial(name, changes)[0].history.values()]
        return 1 - min(times) / max(times)

    assert measure_drift("gs-admm") < measure_drift("unpaced") / 2


@pytest.mark.parametrize("topology", ["line", "ring", "star", "disk"])
def test_the_averaging_schedule_approaches_the_mean(topology):
    class Probe(locmesh.Protocol, name="schedule-probe"):
        async def run(self, head):
            deployments.append(head.deployment)

    deployments = []
    locmesh.run(FIELD.replace({"protocol.name": "schedule-probe", "network.topology": topology}))
    site = deployments[0]
    graph = nx.Graph({i: {j: {"weight": w} for j, w in links.items()} for i, links in site.link_weights.items()})
    laplacian = nx.laplacian_matrix(graph, site.names).toarray()
    previous = mixing = np.eye(8)
    for step, momentum in site.averaging_schedule:
        previous, mixing = mixing, mixing - step * laplacian @ mixing + momentum * (mixing - previous)
    assert np.linalg.norm(mixing - 1 / 8) <= 0.3
    assert len(site.averaging_schedule) < 8  # a polynomial of degree n − 1 is exact


@both_admms
def test_the_uniform_link_weights_of_a_large_graph_lead_to_the_same_point(name, monkeypatch):
    weighted, _ = run_trial(name, {})
    monkeypatch.setattr(deployment, "EXACT_UP_TO", 4)
    trial, distance = run_trial(name, {})
    assert trial.history["H1"][2] != weighted.history["H1"][2]
    assert trial.warnings == []
    assert distance <= 0.5


@all_admms
def test_ranges_that_are_all_too_long_leave_no_slack(name):
    square = [{"sensors": [[0, 0], [7, 0], [0, 2]]}, {"sensors": [[7, 6], [0, 6], [7, 4]]}]
    room = locmesh.Scenario(event={"position": [2, 3], "bias": 0.4, "noise": 0.2}, clusters=square)
    assert run_trial(name, {"protocol.solver": "newton", "protocol.tolerance": 1e-7}, room)[1] < 1e-3


@both_admms
def test_a_known_height_gives_fusions_position(name):
    scenario = FIELD.replace({"field.size": [500, 500, 60], "event.height": 1.5})
    admm, fusion = (locmesh.run(scenario.replace({"protocol.name": n})).trials[0] for n in (name, "fusion"))
    assert np.abs(np.array(list(admm.estimates.values())) - fusion.position).max() < 0.3 * admm.crlb


@both_admms
@pytest.mark.parametrize(("start", "height"), [(None, 1), ([4, 3, 9], 5)])
def test_sensors_in_a_plane_give_the_side_of_the_start_or_else_the_lower(name, start, height):
    ceiling = [{"sensors": [[0, 0, 3], [8, 0, 3], [4, 1, 3]]}, {"sensors": [[8, 6, 3], [0, 6, 3], [4, 5, 3]]}]
    room = locmesh.Scenario(event={"position": [2, 3, 1], "noise": 0.01}, clusters=ceiling)
    trial, _ = run_trial(name, {"protocol.solver": "newton", "protocol.start": start}, room)
    assert trial.position == pytest.approx([2, 3, height], abs=0.05)
    assert {warning.partition(":")[0] for warning in trial.warnings} == {"mirror"}


@both_admms
def test_the_papers_layout_reaches_fusions_error(name, paper):
    changes = {"protocol.rho": "auto", "trials": 20}
    admm, fusion = (locmesh.run(paper(changes | {"protocol.name": n})).summary for n in (name, "fusion"))
    assert admm.err_rmse == pytest.approx(fusion.err_rmse, rel=0.05)
    assert admm.warned == 0
    assert admm.messages == pytest.approx(4 * admm.rounds)


@both_admms
def test_the_auto_names_ignore_rho(name):
    assert run_trial(f"auto-{name}", {"protocol.rho": 0.001})[0].history == run_trial(name, {})[0].history


@pytest.mark.parametrize("rho", [0, -1, "fast", True, float("nan")])
def test_an_invalid_rho_is_refused(rho):
    with pytest.raises(locmesh.InputError, match=r'protocol\.rho: should be "auto" or a number above 0'):
        FIELD.replace({"protocol.rho": rho})


@both_admms
def test_picos_and_newton_give_the_same_iterates(name):
    changes = {"field.clusters": 4, "clusters.H2.missing": 1, "protocol.tolerance": 1e-9, "protocol.rounds": 10}
    sdp, newton = (run_trial(name, changes | {"protocol.solver": solver})[0] for solver in ("picos", "newton"))
    for head, history in sdp.history.items():
        expected = np.array([step.estimate for step in newton.history[head]])
        assert np.array([step.estimate for step in history]) == pytest.approx(expected, abs=0.02 * sdp.crlb)


@both_admms
def test_a_users_solver_gets_a_scalar_penalty(name):
    class GaussNewtonStep(locmesh.Solver, name="gauss-newton-step"):
        def solve(self, readings, strength, centre):
            x = centre
            for _ in range(5):
                jacobian = readings.jacobian(x)
                gradient = 2 * jacobian.T @ readings.residuals(x) + strength * (centre - x)
                x = x + np.linalg.solve(2 * jacobian.T @ jacobian + strength * np.eye(2), gradient)
            return x

    trial, distance = run_trial(name, {"protocol.solver": "gauss-newton-step"})
    assert trial.warnings == []
    assert distance <= 0.5


@both_admms
def test_too_few_rounds_are_named(name):
    trial, _ = run_trial(name, {"protocol.rounds": 3})
    assert "unsettled: the heads did not converge within protocol.rounds = 3; raise it" in trial.warnings


@both_admms
def test_a_precision_that_cannot_hold_the_answer_is_named(name):
    changes = {"protocol.precision": "float16", "event.position": [600, 250]}  # 11 bits, from 256 to 512 m
    expected = "precision: protocol.precision = 'float16' rounds positions to 0.25 m, which adds to the error"
    assert expected in run_trial(name, changes)[0].warnings


@both_admms
def test_a_tolerance_adds_a_condition_for_stopping(name):
    loose, tight = (run_trial(name, {"protocol.tolerance": tolerance}) for tolerance in (10, 1e-8))
    assert loose[1] <= 0.5
    assert tight[1] <= 1e-3
    assert loose[0].rounds < tight[0].rounds


@both_admms
def test_an_event_is_followed_from_where_no_sensor_hears_it(name):
    event = {"position": [-200, 250], "velocity": [40, 0], "reach": 200, "interval": 0.05, "duration": 12}
    changes = {"protocol.name": name, "event": event, "network.delay": 0.02 if name == "j-admm" else 0.005}
    assert locmesh.run(FIELD.replace(changes)).summary.tracking_rmse < 10  # a quarter of a second behind


@both_admms
def test_a_subclass_may_set_the_documented_attributes(name):
    class Damped(locmesh.Protocol.registry[f"auto-{name}"], name=f"damped-{name}"):
        proximal = 1.0
        stride = 0.9

    trial, distance = run_trial(Damped.name, {})
    assert trial.history != run_trial(name, {})[0].history
    assert distance <= 0.5


@both_admms
def test_a_recorded_room_gives_fusions_median_error(name, recordings, tmp_path):
    lab = recordings / "uwb-lab"
    header, *rows = (lab / "ranges.csv").read_text().splitlines()
    (tmp_path / "ranges.csv").write_text("\n".join([header, *(row for row in rows if row.split(",")[0].endswith("0"))]))
    common = {"event.noise": 0.15, "protocol.robust": False, "protocol.solver": "newton"}
    admm, fusion = (
        locmesh.locate(lab / "sensors.csv", tmp_path / "ranges.csv", lab / "truth.csv", settings=settings)
        for settings in (common | {"protocol.name": n} for n in (name, "fusion"))
    )
    assert admm.summary.trials == 30
    assert admm.summary.err_median < 0.15
    assert admm.summary.err_median == pytest.approx(fusion.summary.err_median, abs=0.005)


@all_admms
@pytest.mark.parametrize(
    "measure",
    [{"model": "strength", "noise": 3, "exponent": 2.5}, {"model": "bearing"}, {"model": "arrival", "noise": 0.5}],
    ids=lambda measure: measure["model"],
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_models_end_at_the_central_fit(name, measure, seed):
    scenario = FIELD.replace({"seed": seed, "event.measure": measure})
    admm, central = (locmesh.run(scenario.replace({"protocol.name": n})).trials[0] for n in (name, "central"))
    assert max(np.linalg.norm(np.subtract(x, central.position)) for x in admm.estimates.values()) < central.crlb


def test_the_history_limit_counts_the_rounds_that_the_heads_take(monkeypatch):
    trial, _ = run_trial("gs-admm", {})
    monkeypatch.setattr("locmesh.scenarios.keys.limits.HISTORY", 8 * 2 * trial.rounds)
    assert locmesh.run(FIELD).trials[0].history == trial.history
    with pytest.raises(locmesh.InputError, match="entries of history are over the limit"):
        locmesh.run(FIELD.replace({"protocol.tolerance": 1e-300}))


def test_the_curvature_of_a_start_beside_a_sensor_is_forgotten():
    study = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "models.py"))
    distance, is_warned, _ = study["judge"](study["field"](1009, [{"model": "bearing"}], "j-admm", 2, False))
    assert distance < 0.5
    assert not is_warned
