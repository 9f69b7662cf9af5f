"""What faults and loss cost the protocols that work over a tree, and diffusion, which has none."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares

import locmesh

NO_MAC = {"network.mac": "none", "network.delay": 0.01}
ZIGBEE = NO_MAC | {"network.radio": "802.15.4", "protocol.name": "fusion", "record": "final", "trials": 1}
LORA = {"field.clusters": 30, "network.radio": "lora", "network.broadcast": True, "network.delivery": "best-effort"}


def run(changes):
    scenario = locmesh.load("field", ZIGBEE | changes)
    return scenario, locmesh.run(scenario)


def bounds_from_the_best_fit(scenario, trial):
    """The most, over the heads that are up, by scipy's fit to their ranges."""
    clusters = [cluster for cluster in scenario.clusters if cluster.name not in trial.down]
    sensors = np.concatenate([cluster.sensors for cluster in clusters])
    ranges = np.concatenate([trial.ranges[cluster.name] for cluster in clusters])
    best = least_squares(lambda x: np.linalg.norm(sensors - x, axis=1) - ranges, trial.truth).x
    return max(math.dist(trial.estimates[cluster.name], best) for cluster in clusters) / trial.crlb


def parted(heads, at, until):
    return [{"kind": "partition", "groups": [heads], "at": at, "until": until}]


def first(count):
    return [f"H{number + 1}" for number in range(count)]


WEST = [c.name for c in locmesh.load("field", {"field.clusters": 30}).clusters if c.position[0] < 250]


@pytest.mark.parametrize(
    ("changes", "messages_a_link"),
    [
        ({}, 4 * 99 / 361),
        ({"faults": [{"kind": "crash", "head": "H78", "at": 0}]}, 10),
        ({"field.clusters": 30, "faults": parted(WEST, 0.05, 5)}, 25),
        ({"field.clusters": 30, "faults": parted(first(15), 0.1, 5)}, 25),
        ({"network.loss": {"model": "bursty", "rate": 0.3, "burst": 10}}, 10),
        ({"field.clusters": 10, "faults": parted(first(5), 0.05, 2)}, 25),
    ],
)
@pytest.mark.parametrize("name", ["fusion", "central"])
def test_a_fault_has_a_bounded_cost_and_the_heads_end_at_the_best_fit(changes, messages_a_link, name):
    scenario, result = run(changes | {"protocol.name": name, "protocol.solver": "newton"})
    trial, links = result.trials[0], len(result.scenario["network"]["links"])
    assert trial.traffic.messages <= (messages_a_link if name == "fusion" else 25) * links
    if name == "fusion":
        assert bounds_from_the_best_fit(scenario, trial) < 0.1
    else:  # there is no answer without the centre
        assert len({str(trial.estimates[head]) for head in trial.estimates if head not in trial.down}) == 1


def test_no_message_grows_with_the_number_of_faults():
    def largest(faults):
        crashes = [{"kind": "crash", "head": head, "at": 0.01 * n} for n, head in enumerate(first(faults))]
        changes = {"field.clusters": 30, "network.radio": "ideal", "record": "frames", "faults": crashes}
        return max(frame.bytes for frame in run(changes)[1].trials[0].frames)

    assert largest(12) == largest(0)


@pytest.mark.parametrize(("rejoin", "together"), [(100, True), (10, False)])
def test_parted_heads_come_together_within_rejoin_and_warn_after_it(rejoin, together):
    changes = {"field.clusters": 10, "faults": parted(first(5), 0, 60), "network.rejoin": rejoin}
    scenario, result = run(changes)
    assert (bounds_from_the_best_fit(scenario, result.trials[0]) < 0.1) == together
    assert any(text.startswith("split: ") for text in result.trials[0].warnings) != together


def test_timeouts_do_not_swamp_the_latency_on_lora():
    clean = run(LORA)[1].trials[0]
    assert (clean.traffic.messages, clean.timeout_latency) == (4 * 29, 0)
    lossy = run(LORA | {"network.loss": 0.1, "trials": 10})[1].summary
    assert lossy.latency < 600
    assert lossy.latency - lossy.timeout_latency < clean.latency


def test_fusion_repeats_nothing_where_only_the_root_takes_time(trial):
    changes = {"network.delay": 0, "network.delivery": "best-effort", "protocol.compute_time": 0.05}
    result = trial(changes | {"protocol.name": "fusion"})
    assert result.traffic.messages == 2 * 2 * result.rounds  # once up and once down each of two links
    assert (result.latency, result.warnings) == (pytest.approx(0.05 * result.rounds), [])


def test_the_default_timeout_counts_a_broadcast_as_one_frame():
    def timeout(broadcast):
        changes = LORA | {"protocol.name": "j-admm", "network.broadcast": broadcast, "network.topology": "star"}
        changes["protocol.rho"] = 1e-3  # with "auto", a head may send each neighbour a different message
        return locmesh.load("field", changes).to_dict()["protocol"]["timeout"]

    assert timeout(False) / timeout(True) == pytest.approx(29, rel=0.01)


DIFFUSION = {"protocol.name": "diffusion", "field.clusters": 20, "protocol.rounds": 50}


def test_diffusion_ends_at_the_best_fit_with_the_bound_as_its_covariance():
    scenario, result = run(DIFFUSION | {"protocol.rounds": 200})
    trial = result.trials[0]
    assert bounds_from_the_best_fit(scenario, trial) < 0.05
    assert math.sqrt(np.trace(trial.covariances["H7"])) == pytest.approx(trial.crlb, rel=0.01)


def test_diffusion_broadcasts_one_frame_a_round():
    changes = DIFFUSION | {"network.broadcast": True, "network.delivery": "best-effort"}
    assert run(changes)[1].trials[0].traffic.frames == 20 * 50


def test_diffusion_under_loss_is_near_fusion_on_the_same_trials():
    lossy = {"network.loss": 0.3, "network.delivery": "best-effort", "network.radio": "ideal"}
    lossy |= {"field.redraw": True, "trials": 25}
    diffusion, fusion = (run(DIFFUSION | lossy | {"protocol.name": name})[1] for name in ("diffusion", "fusion"))
    assert diffusion.summary.err_rmse < 1.2 * fusion.summary.err_rmse


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_diffusion_rides_out_a_crash_and_a_partition(delivery):
    faults = [{"kind": "crash", "head": "H3", "at": 0}, *parted(WEST, 0, 3)]
    changes = {"field.clusters": 30, "faults": faults, "network.delivery": delivery, "protocol.rounds": 200}
    scenario, result = run(DIFFUSION | changes)
    assert bounds_from_the_best_fit(scenario, result.trials[0]) < 1
