import math

import numpy as np
import pytest
from scipy.optimize import minimize

import locmesh

BOTH = ["gs-admm", "j-admm"]


def reference_scenario(case, **protocol):
    return locmesh.Scenario(
        event={"position": case["event"]},
        clusters=[
            {"name": n, "sensors": s, "ranges": r}
            for n, (s, r) in enumerate(zip(case["clusters"], case["ranges"], strict=True))
        ],
        network={"links": case["links"]},
        protocol={"rho": case["rho"], "start": case["start"], **protocol},
    )


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(("solver", "tolerance"), [("newton", 1e-4), ("picos", 0.1)])
def test_reference_rounds(reference, name, solver, tolerance):
    for case in reference("admm-rounds.json"):
        history = locmesh.run(reference_scenario(case, name=name, solver=solver)).trials[0].history
        for round, estimates in case[name].items():
            for head, expected in enumerate(estimates):
                assert math.dist(history[str(head)][int(round) - 1].estimate, expected) < tolerance


@pytest.mark.parametrize(("name", "latency"), [("j-admm", 29 * 0.02), ("gs-admm", 2 * 30 * 0.02)])
@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_messages_and_latency(trial, name, latency, delivery):
    result = trial({"protocol.name": name, "protocol.rounds": 30, "network.delay": 0.02, "network.delivery": delivery})
    assert result.traffic.messages == 2 * 2 * 30
    assert result.latency == pytest.approx(latency, abs=1e-12)
    assert result.warnings == []


def test_compute_time_adds_to_each_round(trial):
    assert trial({"protocol.name": "j-admm", "protocol.compute_time": 1}).latency == pytest.approx(50 + 0.49)


def test_a_long_line_under_best_effort_meets_no_timeout(paper):
    line = {"field.clusters": 40, "network.topology": "line", "protocol.rounds": 5}
    reliable, hasty = (
        locmesh.run(paper(line | {"network.delivery": d})).trials[0] for d in ("reliable", "best-effort")
    )
    assert hasty.history == reliable.history


def test_loss_breaks_j_admm_but_not_relaxed_admm(paper):
    lossy = {"network.loss": 0.3, "network.delivery": "best-effort", "protocol.rounds": 300, "trials": 30}
    assert locmesh.run(paper(lossy | {"protocol.name": "j-admm"})).summary.err_rmse > 2
    assert locmesh.run(paper(lossy | {"protocol.name": "relaxed-admm"})).summary.err_rmse < 0.6


def test_relaxed_admm_converges_under_loss_to_the_point_of_gs_admm(trial):
    lossy = {"protocol.name": "relaxed-admm", "network.loss": 0.3, "network.delivery": "best-effort"}
    point = trial({"protocol.rounds": 2000}).position
    for estimate in trial(lossy | {"protocol.rounds": 2000}).estimates.values():
        assert math.dist(estimate, point) < 0.01


def test_too_small_a_gamma_is_warned_of(trial):
    assert trial({"protocol.name": "j-admm", "protocol.gamma": 0.5}).warnings[0].startswith("gamma: ")
    assert trial({"protocol.name": "j-admm", "protocol.gamma": 1}).warnings == []


@pytest.mark.parametrize("name", [*BOTH, "relaxed-admm"])
@pytest.mark.parametrize(("precision", "size", "off"), [("float32", 4, 1e-3), ("float16", 2, 0.5)])
def test_precision_trades_bytes_for_accuracy(trial, name, precision, size, off):
    base = {"protocol.name": name, "protocol.rounds": 500}
    exact, coarse = trial(base), trial(base | {"protocol.precision": precision})
    assert coarse.traffic.bytes == 2000 * (4 + 4 + 2 * size + 4)
    assert 0 < math.dist(exact.position, coarse.position) < off


def test_a_point_too_far_for_the_precision_is_an_error(trial):
    with pytest.raises(locmesh.InputError, match=r"protocol\.precision: float16 cannot hold"):
        trial({"protocol.precision": "float16", "protocol.start": [0, 1e6], "event.position": [0, 1e6]})


@pytest.mark.parametrize("name", BOTH)
def test_the_gap_of_theorems_1_and_3_falls_as_one_over_t(reference, name):
    """The paper averages all of p = (ε, d, y, x); the saddle point comes from scipy."""
    case = reference("admm-rounds.json")[0]
    sensors, ranges, rho = np.array(case["clusters"], float), np.array(case["ranges"]), case["rho"]
    incidence = np.array([[1, -1, 0], [0, 1, -1]])

    def distances(x, slack):
        return np.sqrt(((x[..., None, :] - sensors) ** 2).sum(axis=-1) + slack[..., None])

    def best_slack(x):  # by bisection on the cost's slope
        low, high = np.zeros(x.shape[:-1]), np.full(x.shape[:-1], 1e5)
        for _ in range(70):
            rising = (1 - ranges / distances(x, (low + high) / 2)).sum(axis=-1) > 0
            low, high = np.where(rising, low, (low + high) / 2), np.where(rising, (low + high) / 2, high)
        return low

    def costs(x):
        d = distances(x, best_slack(x))
        return ((d - ranges) ** 2).sum(), (2 * (1 - ranges / d)[..., None] * (x[:, None] - sensors)).sum(axis=1)

    def together(x):
        cost, gradients = costs(np.tile(x, (3, 1)))
        return cost, gradients.sum(axis=0)

    optimum = minimize(together, case["event"], jac=True, options={"gtol": 1e-12})
    star = np.tile(optimum.x, (3, 1))
    multipliers = np.linalg.lstsq(incidence.T, -costs(star)[1])[0]
    away = np.array(case["start"]) - star
    if name == "gs-admm":
        moved = ((np.minimum(incidence, 0) @ away) ** 2).sum() + (away**2).sum()
    else:
        moved = np.linalg.eigvalsh(incidence.T @ incidence)[-1] * (away**2).sum()  # Q̄ᵀQ̄ = α I on this graph
    constant = (multipliers**2).sum() / (2 * rho) + rho / 2 * moved

    history = locmesh.run(reference_scenario(case, name=name, solver="newton", rounds=400)).trials[0].history
    x = np.array([[step.estimate for step in history[head]] for head in "012"]).swapaxes(0, 1)
    t = np.arange(1, 401)
    # f is linear in (ε, d), so at the mean of the iterates it is the mean of its values.
    f = ((distances(x, best_slack(x)) - ranges) ** 2).sum(axis=(1, 2))
    gap = np.cumsum(f + (multipliers * (incidence @ x)).sum(axis=(1, 2))) / t - optimum.fun
    assert (gap >= -1e-9).all()
    assert (gap <= constant / t).all()
    assert gap[399] == pytest.approx(gap[199] / 2, rel=0.01)
