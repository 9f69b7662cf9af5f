import math

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import chi2

import locmesh

FUSION = {"protocol.name": "fusion", "record": "final"}
LOSSY = {"network.loss": 0.3, "network.delivery": "best-effort"}
FIELD = {"field.clusters": 100, "network.links": None}


def likeliest(result, heads):
    clusters, trial = {c["name"]: c for c in result.scenario["clusters"]}, result.trials[0]
    sensors = np.concatenate([clusters[head]["sensors"] for head in heads])
    ranges = np.concatenate([trial.ranges[head] for head in heads])
    return least_squares(lambda x: np.linalg.norm(x - sensors, axis=1) - ranges, trial.truth, xtol=1e-14, ftol=1e-14).x


def test_it_is_at_the_bound_on_few_messages_and_its_ellipse_is_honest(paper):
    result = locmesh.run(paper(FUSION | {"trials": 2000}))
    assert result.summary.err_rmse <= 1.05 * result.summary.crlb
    assert max(trial.traffic.messages for trial in result.trials) <= 12
    offsets = [(np.subtract(t.estimates["C"], t.truth), t.covariances["C"]) for t in result.trials]
    inside = [offset @ np.linalg.solve(covariance, offset) <= chi2.ppf(0.95, 2) for offset, covariance in offsets]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    "changes", [LOSSY, FIELD, FIELD | LOSSY, {"field": {"clusters": 9, "sensors": 1}, "network.links": None}]
)
def test_every_head_gets_the_maximum_likelihood_point(paper, changes):
    for seed in range(4):
        result = locmesh.run(paper(FUSION | changes | {"seed": seed}))
        point = likeliest(result, result.trials[0].estimates)
        assert max(math.dist(estimate, point) for estimate in result.trials[0].estimates.values()) < 1e-3


def test_a_pass_takes_two_messages_for_each_head_but_one(trial):
    result = trial(FUSION | FIELD)
    assert result.traffic.messages == 2 * 99 * result.rounds
    assert result.traffic.probes == 0


@pytest.mark.parametrize("network", [{}, LOSSY])
@pytest.mark.parametrize("at", [0, 0.035])
def test_after_any_crash_the_connected_survivors_reach_their_answer(paper, network, at):
    scenario = paper(FUSION | network | {"field.clusters": 12, "network.links": None, "event.position": [200, 300]})
    graph = nx.Graph(map(tuple, scenario.to_dict()["network"]["links"]))
    for head in graph:
        result = locmesh.run(scenario.replace({"faults": [{"kind": "crash", "head": head, "at": at}]}))
        for part in nx.connected_components(nx.restricted_view(graph, [head], [])):
            point = likeliest(result, sorted(part))
            for name in part if len(part) > 1 else ():
                assert math.dist(result.trials[0].estimates[name], point) < 2e-3, (head, name)


def test_a_restarted_head_brings_its_ranges_back(trial):
    back = trial(FUSION | {"faults": [{"kind": "crash", "head": "B", "at": 0.005, "until": 4}]})
    assert back.estimates == trial(FUSION).estimates


def test_it_ends_on_links_that_carry_probes_but_no_whole_sum(trial):
    tiny_frames = {"model": "custom", "bit_rate": 1e5, "largest_frame": 12}
    result = trial(FUSION | LOSSY | {"network.loss": 0.6, "network.radio": tiny_frames})
    assert result.status == "finished"
    assert None not in result.estimates.values()


def test_robust_fusion_resists_blocked_paths(paper):
    blocked = FUSION | {
        "field.clusters": 6,
        "network.links": None,
        "event.position": [250, 250],
        "event.outliers": 0.15,
        "trials": 40,
    }
    plain, robust = (locmesh.run(paper(blocked | {"protocol.robust": r})).summary for r in (False, True))
    assert robust.err_median < 0.1 < 0.3 < plain.err_median


@pytest.mark.parametrize(
    ("name", "settings", "median"),
    [
        ("uwb-lab", {"protocol.name": "j-admm", "protocol.rho": 0.1}, 0.16),
        ("uwb-lab", {}, 0.145),
        ("uwb-outdoor", {}, 0.85),
        ("wifi-office", {"event.noise": 1, "protocol.robust": True}, 2.5),
    ],
)
def test_recordings(recordings, name, settings, median):
    result = locmesh.locate(
        *(recordings / name / f"{table}.csv" for table in ("sensors", "ranges", "truth")), settings=settings
    )
    assert (result.summary.trials, result.summary.no_answer) == (300, 0)
    assert result.summary.err_median < median
