"""Where to look for an event, from one sum over its arrivals and with no starting point. After Bancroft (1985).

With u_k = (a_k, p_k) and J = diag(1, …, 1, −1), sensor k has d_k² − (p_k − b)² = B_k · (y, yᵀJy, 1) for
B_k = (−2 J u_k, 1, u_kᵀ J u_k + h_k²), so the moments S = Σ w B Bᵀ hold all that the squared equations say.
They are cubic in u and would drown in a distant origin, so each sum counts from its own earliest arrival.
"""

import math
from functools import cache

import numpy as np

from locmesh.solvers.compiling import compiled
from locmesh.solvers.descents import FAR
from locmesh.solvers.moments import FLAT
from locmesh.solvers.readings import LIFT, NOISE, RANGE, Array, Readings
from locmesh.solvers.scan import Starts
from locmesh.solvers.symmetric import eigen, pack, unpack


class Bancroft:
    """Implements `Opening`."""

    most = 3
    is_blind = False

    def __init__(self, dimension: int, drifts: int) -> None:
        self._dimension, self._drifts = dimension, drifts
        self.size = dimension + 2 + math.comb(dimension + 4, 2)

    def terms(self, readings: Readings) -> Array:
        """The number of arrivals, their origin, and the upper triangle of S."""
        return _terms(readings.table(), _signs(self._dimension + 1)) if len(readings) else np.zeros(self.size)

    def add(self, first: Array, second: Array) -> Array:
        if not (first[0] and second[0]):
            return first if first[0] else second
        size = self._dimension + 1
        early, late = sorted((first, second), key=lambda terms: terms[size])
        shift, signs = late[1 : size + 1] - early[1 : size + 1], _signs(size)
        move = np.eye(size + 2)  # takes each B to the earlier origin
        move[:size, size], move[-1, :size], move[-1, size] = -2 * signs * shift, -shift, shift**2 @ signs
        moved = pack(move @ unpack(late[size + 1 :]) @ move.T)
        return np.concatenate([[first[0] + second[0]], early[1 : size + 1], early[size + 1 :] + moved])

    def starts(self, terms: Array) -> Starts | None:
        """None for too few arrivals, or sensors that leave a whole circle open.

        About the mean of the u_k and in units of the radius, the cost is (uᵀJu − β)² + uᵀCu − 2gᵀu. The quadratic
        part settles u but for C's weakest axis, along which uᵀJu = β has two roots: Bancroft's pair or, for flat
        arrays, the mirror pair. The last start is the sensors' weighted centroid.
        """
        dimension, size, count = self._dimension, self._dimension + 1, int(terms[0])
        if count < size:
            return None
        mean, c, g, beta, radius = _centred(unpack(terms[size + 1 :]), _signs(size))
        if not radius:
            return None
        found = _solutions(c, *np.linalg.eigh(c), g, beta, _signs(size))
        estimates = np.zeros((len(found), size + self._drifts))
        estimates[:, :size] = terms[1 : size + 1] + mean + radius * found
        return Starts(estimates, estimates[-1, :dimension], radius, count)


@cache
def _signs(size: int) -> Array:
    return np.array([1.0] * (size - 1) + [-1.0])


@compiled
def _terms(table: Array, signs: Array) -> Array:
    size, first = len(signs), 0
    terms, b = np.zeros(1 + size + (size + 2) * (size + 3) // 2), np.ones(size + 2)
    for k in range(len(table)):
        first = k if table[k, RANGE] < table[first, RANGE] else first
    terms[0] = len(table)
    for row in table:
        b[-1], place = row[LIFT] ** 2, 1 + size
        for i in range(size):
            terms[1 + i] = table[first, i]
            b[i] = -2 * signs[i] * (row[i] - table[first, i])
            b[-1] += signs[i] * (row[i] - table[first, i]) ** 2
        for i in range(size + 2):
            for j in range(i, size + 2):
                terms[place] += b[i] / row[NOISE] ** 2 * b[j]
                place += 1
    return terms


@compiled
def _centred(s: Array, signs: Array) -> tuple[Array, Array, Array, float, float]:
    """The mean of the u_k; C, g and β; and the radius, which is 0 if the sensors leave a whole circle open."""
    size, axes, total = len(signs), len(signs) - 1, s[-2, -2]
    mean, c, g, spread = np.zeros(size), np.zeros((size, size)), np.zeros(size), np.zeros((axes, axes))
    beta, trace, square = -s[size, -1] / total, 0.0, 0.0
    for i in range(size):
        mean[i] = -signs[i] * s[i, size] / total / 2
        beta += signs[i] * mean[i] ** 2
        for j in range(size):
            c[i, j] = s[i, j] / total - (s[i, size] / total) * (s[j, size] / total)
    for i in range(axes):
        trace, square = trace + s[i, i] / total, square + c[i, i]
        for j in range(axes):
            spread[i, j] = c[i, j]
    if eigen(spread)[0][min(1, axes - 1)] <= FLAT * trace:
        return mean, c, g, beta, 0.0
    radius = math.sqrt(square) / 2
    for i in range(size):
        g[i] = ((s[i, size] / total) * (s[size, -1] / total) - s[i, -1] / total) / radius**3
        for j in range(size):
            g[i] -= c[i, j] * mean[j] / radius**3
            c[i, j] /= radius**2
    return mean, c, g, beta / radius**2, radius


@compiled
def _solutions(c: Array, values: Array, axes: Array, g: Array, beta: float, signs: Array) -> Array:
    """A row for each start's u, the best first. `values` and `axes` are the eigenvalues and eigenvectors of C."""
    size = len(signs)
    base, a, half_b, constant = np.zeros(size), 0.0, 0.0, -beta
    for k in range(1, size):
        for i in range(size):
            for j in range(size):
                base[i] += axes[i, k] * axes[j, k] * g[j] / max(values[k], 1e-12)
    for i in range(size):
        a += signs[i] * axes[i, 0] ** 2
        half_b += signs[i] * axes[i, 0] * base[i]
        constant += signs[i] * base[i] ** 2
    roots = _roots(a, half_b, constant)
    found, costs = np.zeros((len(roots) + 1, size)), np.zeros(2)
    for k, t in enumerate(roots):
        u, length, excess = found[k], 0.0, -beta
        for i in range(size):
            u[i] = base[i] + t * axes[i, 0]
            length = math.hypot(length, u[i] * (i < size - 1))
        scale = (1.0 if u[-1] < 0 else -1.0) * FAR / max(length, FAR)  # squaring lost the arrow of time
        for i in range(size):
            u[i] *= scale
            excess += signs[i] * u[i] ** 2
        costs[k] = excess**2
        for i in range(size):
            costs[k] -= 2 * g[i] * u[i]
            for j in range(size):
                costs[k] += u[i] * c[i, j] * u[j]
    for i in range(size if len(roots) == 2 and costs[1] < costs[0] else 0):
        found[0, i], found[1, i] = found[1, i], found[0, i]
    found[-1, -1] = -1.0
    return found


@compiled
def _roots(a: float, half_b: float, c: float) -> list[float]:
    """Of a t² + 2 half_b t + c, where a may vanish. With no real root, the vertex."""
    square = half_b**2 - a * c
    if square <= 0:
        return [-half_b / a if a else 0.0]
    q = -half_b - math.copysign(math.sqrt(square), half_b)
    return [c / q, q / a] if abs(a) > 1e-30 else [c / q]
