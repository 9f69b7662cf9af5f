import os
import subprocess
import sys

import cvxopt.solvers
import numpy as np
import picos
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from locmesh.solvers.local import Solver, SolverError
from locmesh.solvers.readings import Readings, weighing_noise


def solver(name, sensors, ranges, weights=None, lifts=None):
    ones = np.ones(len(ranges))
    readings = Readings(np.array(sensors, float), np.array(ranges, float), ones, 0 * ones if lifts is None else lifts)
    return Solver.registry[name]().__local__(readings, ones if weights is None else np.array(weights, float))


def scene(seed):
    random = np.random.default_rng(seed)
    dimension, count, size = random.integers(1, 4), random.integers(1, 7), 10 ** random.uniform(-1, 3)
    sensors, event = random.normal(0, size, (count, dimension)), random.normal(0, 3 * size, dimension)
    lifts = random.normal(0, size, count) * (seed % 3 == 0)
    ranges = np.hypot(np.linalg.norm(sensors - event, axis=1), lifts) + random.normal(0, 0.01 * size, count)
    centre = event + random.normal(0, size * 10 ** random.uniform(-3, 0.5), dimension)
    return (sensors, ranges, random.uniform(0.1, 1, count), lifts), 10 ** random.uniform(-2.5, 1), centre


@pytest.mark.parametrize(("name", "tolerance"), [("picos", 2e-4), ("newton", 1e-6)])
def test_reference_cases(reference, name, tolerance):
    for case in reference("local-step.json"):
        step = solver(name, case["sensors"], case["ranges"], case["weights"])
        x = step.solve(case["c"], np.array(case["v"], float))
        assert np.linalg.norm(x - case["x"]) <= tolerance * np.mean(case["ranges"]), case["name"]


PRICES = st.sampled_from([0, 0, 0.01, 0.3, 0.49])  # as shares of the strength


@given(st.integers(0, 10**6), PRICES)
def test_the_twins_agree(seed, share):
    cluster, strength, centre = scene(seed)
    sdp, newton = (solver(name, *cluster).solve(strength, centre, share * strength) for name in ("picos", "newton"))
    assert np.linalg.norm(sdp - newton) <= 1e-3 * max(cluster[1].mean(), np.linalg.norm(newton - centre))


@settings(max_examples=25)
@given(st.integers(0, 10**6), PRICES)
def test_scipy_finds_no_lower_cost_than_newton(seed, share):
    (sensors, ranges, weights, lifts), strength, centre = cluster, *_ = scene(seed)
    price = share * strength
    x = solver("newton", *cluster).solve(strength, centre, price)

    def cost(x, height):
        distances = np.sqrt(((x - sensors) ** 2).sum(axis=1) + lifts**2 + height**2)
        misfit = weights @ (distances - np.maximum(ranges, 0)) ** 2
        return misfit + strength / 2 * ((x - centre) ** 2).sum() + price * height**2

    size = abs(ranges).mean()
    ours = minimize(lambda h: cost(x, h[0]), [size], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 0}).fun
    theirs = minimize(lambda p: cost(p[:-1], p[-1]), [*centre, size]).fun
    assert ours <= theirs + 1e-9 * size**2


@pytest.mark.parametrize("name", ["picos", "newton"])
@pytest.mark.parametrize("seed", range(8))
def test_a_matrix_penalty_gives_scipys_minimum(name, seed):
    (sensors, ranges, weights, lifts), strength, origin = cluster, *_ = scene(seed)
    random = np.random.default_rng(seed)
    size = abs(ranges).mean()
    scales = np.append(np.ones(len(origin)), 1 / size)
    root = random.normal(size=(len(scales), len(scales))) * scales
    matrix = strength * (root.T @ root + np.diag(scales**2))
    vector = 0.1 * size * random.normal(size=len(scales)) * scales

    def compute_cost(x, slack):
        distances = np.sqrt(((x - sensors) ** 2).sum(axis=1) + lifts**2 + slack)
        lifted = np.append(x - origin, ((x - origin) ** 2).sum() + slack)
        return weights @ (distances - np.maximum(ranges, 0)) ** 2 + lifted @ matrix @ lifted / 2 - vector @ lifted

    expected = minimize(lambda p: compute_cost(size * p[:-1], (size * p[-1]) ** 2) / size**2, [*origin / size, 0.1])
    x, slack = solver(name, *cluster).minimize(origin, matrix, vector)
    assert compute_cost(x, slack) / size**2 == pytest.approx(expected.fun, abs=1e-7)
    assert x / size == pytest.approx(expected.x[:-1], abs=2e-3)


@pytest.mark.parametrize("name", ["picos", "newton"])
@pytest.mark.parametrize(("price", "expected"), [(0, 1), (0.5, 2), (0.8, 5), (1, 5.5)])
def test_a_price_pushes_a_point_out_of_a_circle(name, price, expected):
    # With d² = x² + s, the cost (d − 10)² + μ d² + (x − 1)² − μ x² is least at x = 1 / (1 − μ) while s > 0,
    # and that of (x − 10)² + (x − 1)² at 5.5.
    assert solver(name, [[0]], [10]).solve(2.0, np.array([1.0]), price) == pytest.approx([expected], abs=1e-2)


@pytest.mark.parametrize("name", ["picos", "newton"])
@pytest.mark.parametrize("price", [-0.1, 1.01, float("nan")])
def test_a_price_that_breaks_convexity_is_refused(name, price):
    with pytest.raises(ValueError, match="a price from 0 to half the strength, 1,"):
        solver(name, [[0]], [10]).solve(2.0, np.array([1.0]), price)


@pytest.mark.parametrize("name", ["picos", "newton"])
def test_zero_and_negative_ranges_pull_toward_the_sensor(name):
    # (x − 1)² + (x − 4)² is least at 2.5
    for measured in (0, -3):
        assert solver(name, [[1]], [measured]).solve(2.0, np.array([4.0])) == pytest.approx([2.5], abs=1e-3)


@pytest.mark.parametrize("name", ["picos", "newton"])
def test_no_sensors_give_the_centre(name):
    assert solver(name, np.empty((0, 2)), []).solve(1.0, np.array([3.0, 4.0])).tolist() == [3, 4]


def test_a_kept_model_answers_as_a_fresh_one():
    cluster, strength, centre = scene(5)
    used = solver("picos", *cluster)
    used.solve(10 * strength, centre + 7)
    assert used.solve(strength, centre) == pytest.approx(solver("picos", *cluster).solve(strength, centre), rel=1e-9)


@pytest.mark.parametrize("failures", [1, 3])
def test_a_failed_solve_is_tried_again_and_then_reported(monkeypatch, failures):
    real, left = picos.modeling.Strategy.execute, [failures]

    def flaky(*arguments, **options):
        left[0] -= 1
        if left[0] >= 0:
            raise ZeroDivisionError("float division by zero")
        return real(*arguments, **options)

    monkeypatch.setattr(picos.modeling.Strategy, "execute", flaky)
    step = solver("picos", [[1]], [0])
    if failures == 1:
        assert step.solve(2.0, np.array([4.0])) == pytest.approx([2.5], abs=1e-2)
        assert step.retries == 1
    else:
        with pytest.raises(SolverError, match="ZeroDivisionError"):
            step.solve(2.0, np.array([4.0]))


def test_cvxopt_is_given_a_limit(monkeypatch):
    real, limits = cvxopt.solvers.conelp, []

    def watched(*arguments, **options):
        limits.append(cvxopt.solvers.options["maxiters"])
        return real(*arguments, **options)

    monkeypatch.setattr(cvxopt.solvers, "conelp", watched)
    solver("picos", [[1]], [0]).solve(2.0, np.array([4.0]))
    assert 0 < max(limits) <= 1000


def test_code_compiles_where_no_cache_can_be_written(tmp_path):
    # A file stands where each of numba's folders would go, which stops root too.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "double.py").write_text(
        "from locmesh.solvers.compiling import compiled\n"
        "double = compiled(lambda x: 2 * x)\n"
        "print(double(21), len(double.signatures), double.stats.cache_path)\n"
    )
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    done = subprocess.run([sys.executable, tmp_path / "double.py"], env=os.environ | nowhere, capture_output=True)
    assert done.stdout.split() == [b"42", b"1", b"None"], done.stderr


def test_noise_has_a_floor_for_weights():
    assert weighing_noise(np.array([0, 2.0])).tolist() == [0.02, 2]
    assert weighing_noise(np.zeros(2)).tolist() == [1e-3, 1e-3]
