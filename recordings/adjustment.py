"""The joint fit of many events and of what they share, which surveyors call an adjustment.

Each event has a state: its position, any unknown offsets and, on a track, its velocity. What the events share are
*traits*, such as a sensor's bias. A trait is an unknown with a prior, so one that the readings cannot show stays near
zero, and adds to the uncertainty of the positions. The noise, the priors' widths and a track's wander are those of
the greatest marginal likelihood, found by MacKay's fixed-point rule.
"""

import math
from collections.abc import Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locmesh.recordings.motion_model import MotionModel
from locmesh.solvers.bound import effects_of, owners_of
from locmesh.solvers.chain import solve_chain
from locmesh.solvers.losses import BOTH, PLAIN, Robust, losses
from locmesh.solvers.measure import Measure
from locmesh.solvers.measurement import Measurement
from locmesh.solvers.readings import SILENT_NOISE, Array, Readings

Indices = NDArray[np.intp]

FEWEST_SPARE = 3
"""With fewer readings to spare in all, the residuals cannot show the noise."""
CORRECTIONS = {"offset": 1, "scale": 8, "bias": 1}
"""The traits that a site may well not have at all. With each, how many traits the given width of its prior is worth.

A scale shows only faintly in the residuals, where other flaws of a site can pass for it. So its prior is slow to widen.
"""
SITE = "error of the site"
"""The name of the traits that `[site]` states. They are in their own standard deviations."""
WORTH = 0.1
"""In events, what `event.prior` still counts for once it is fitted to them."""
WIDEST = 1e3
"""In radii of the site, the prior that keeps a state finite where its readings leave it open."""


class Trait(NamedTuple):
    kind: int
    name: str
    """"offset", "scale", "bias", a setting of the model, or `SITE`."""
    spread: float
    """Of its prior. The traits of one kind and name share it, and it widens or narrows to suit them."""
    sensor: int = -1
    """For an error of the site, the sensor or the cluster that has it."""
    effect: tuple[int, int] = (0, 0)
    """For an error of the site, its level and column in `effects_of`."""


class Adjustment:
    def __init__(
        self,
        measure: Measure,
        readings: Readings,
        events: Indices,
        points: Array,
        traits: Sequence[Trait] = (),
        motion: MotionModel | None = None,
    ) -> None:
        """`events` rises, and has each reading's row of `points`. A reading whose noise is NaN has its kind's."""
        self.measure, self.readings, self.events, self.traits, self.motion = measure, readings, events, traits, motion
        self.noise = np.array([model.noise or SILENT_NOISE for model in measure.models])
        self.shown = np.zeros(len(measure.models), bool)
        """For each kind, whether its noise comes from the residuals."""
        self.robust: Robust = False
        self.values = np.zeros(len(traits))
        """Of the traits. That of a setting is its change."""
        self.spreads = np.array([trait.spread for trait in traits])
        self.covariance: Array = np.diag(self.spreads**2)
        self.dispersion = 1.0
        """How many times more the evidence on the traits differs from place to place than noise would make it."""
        self.plain = 0.0
        """After `average`, the probability that the site needs no correction at all."""
        self.priors: tuple[Array, Array] | None = None
        """For each event, the centre and the information of a belief about its position."""
        self.crowd: tuple[Array, Array] | None = None
        """Where the events are found to be: their mean's offset from those centres, and the inverse of their spread."""
        self._axes, self._places, self._kinds = measure.dimension, measure.places(readings), readings.kinds
        self._offsets = self._kinds[:, None] == [k for k, nature in enumerate(measure.natures) if nature.has_offset]
        self._is_setting = np.array([trait.name not in (*CORRECTIONS, SITE) for trait in traits], bool)
        self._seen = self._axes + measure.unknowns
        self._periods = np.array([model.period or 0.0 for model in measure.models])[self._kinds]
        self.states = np.zeros((len(points), self._seen + self._axes * (motion is not None)))
        self.states[:, : self._axes] = points
        errors = self._linearise()[0]
        for column, own in enumerate(self._offsets.T, self._axes):
            self.states[:, column] = self._sum(errors * own) / np.maximum(self._sum(own * 1.0), 1)

    @property
    def points(self) -> Array:
        return self.states[:, : self._axes]

    def settings(self, kind: int) -> dict[str, float]:
        """The learnt settings of one model."""
        model, own = self.measure.models[kind], zip(self.traits, self.values.tolist(), strict=True)
        changes = {t.name: value for t, value in own if t.kind == kind and t.name in model.learns}
        return {name: _allowed(model, name, getattr(model, name) + change) for name, change in changes.items()}

    def run(self, steps: int = 30, learning: bool = True) -> None:
        """Gauss-Newton steps, until neither the states nor, if `learning`, the noise change any more."""
        for _ in range(steps):
            before = [*self.noise, self.motion.wander if self.motion else 1.0]
            stride = self._step()
            if learning:
                self._learn()
            after = [*self.noise, self.motion.wander if self.motion else 1.0]
            if stride < 0.03 and np.allclose(before, after, rtol=0.01, atol=0):
                return

    def average(self) -> None:
        """Weigh the fits with and without each kind of correction by their evidence: Bayesian model averaging.

        One that the readings show to be about zero then adds nothing, and nor does it blur the others.
        """
        names, fits = np.array([trait.name for trait in self.traits]), []
        for left_out in product(*([(), (name,)] for name in CORRECTIONS if name in names)):
            kept = ~np.isin(names, list(chain(*left_out)))
            mean, covariance, pairs = np.zeros(len(names)), np.zeros(self.covariance.shape), np.ix_(kept, kept)
            whitened = self._information[pairs] * np.outer(self.spreads, self.spreads)[pairs] + np.eye(int(kept.sum()))
            covariance[pairs] = np.linalg.inv(whitened) * np.outer(self.spreads, self.spreads)[pairs]
            mean = covariance @ self._pull
            fits.append(((mean @ self._pull - np.linalg.slogdet(whitened)[1]) / 2, mean, covariance))
        evidence, means, covariances = map(np.array, zip(*fits, strict=True))
        odds = np.exp(evidence - evidence.max())
        odds[-1] *= max(len(odds) - 1, 1)  # beforehand, a site is as likely to need no correction as some
        odds /= odds.sum()
        self.plain = float(odds[-1])
        self.states -= self._shifts @ (odds @ means - self.values)
        self.values = odds @ means
        self.covariance = np.tensordot(odds, covariances, 1) + ((means - self.values).T * odds) @ (means - self.values)

    def corrections(self) -> Array:
        """For each position, the square of how far the traits have moved it."""
        moves: Array = np.square(self._shifts[:, : self._axes] @ self.values).sum(axis=1)
        return moves

    @property
    def scores(self) -> Array:
        """Each residual over the deviation that the fit leaves it. NaN where the fit has used the reading up."""
        scores: Array = self.errors / self.deviations / np.sqrt(np.where(self.left > 0.05, self.left, np.nan))
        return scores

    def variances(self) -> tuple[Array, Array]:
        """The expected square of each position's error: from the noise, and from what is unsure of the traits."""
        shifts = self._shifts[:, : self._axes]
        own = np.trace(self._covariances[:, : self._axes, : self._axes], axis1=1, axis2=2)
        return own, np.vecdot(shifts @ self.covariance, shifts).sum(axis=1)

    def at(self, states: Indices, lags: Array) -> tuple[Array, Array, Array]:
        """On a track, so many seconds after these states: positions, velocities, and the positions' covariances."""
        axes, seen = self._axes, self._seen
        reach = np.zeros((len(states), axes, self.states.shape[1]))
        reach[:, range(axes), range(axes)], reach[:, range(axes), range(seen, seen + axes)] = 1.0, lags[:, None]
        positions = (reach @ self.states[states, :, None])[..., 0]
        return positions, self.states[states, seen:], reach @ self._covariances[states] @ reach.mT

    def _linearise(self) -> tuple[Array, Array, Array, dict[int, Array]]:
        """The residuals, their gradients by the states and by the traits, and how some traits change the former."""
        arms, kinds, axes = self._places.copy(), self._kinds, self._axes
        arms[:, :axes] -= self.points[self.events]
        if self.motion is not None:
            arms[:, :axes] -= self.motion.lags[:, None] * self.states[self.events, self._seen :]

        def under(changes: dict[str, float], changed: int) -> tuple[Array, Array]:
            _, predicted, gradients = self._measure_with(changes, changed).linearise(arms, kinds, np.zeros((1, axes)))
            return predicted[0], gradients[0]

        (predicted, gradients), effects = under({}, -1), np.zeros((len(kinds), len(self.traits)))
        has_errors = any(trait.name == SITE for trait in self.traits)
        levels = (
            effects_of(self.measure.errors, self.measure, kinds, (arms, predicted, gradients)) if has_errors else []
        )
        gradients, owners = gradients[:, :axes], owners_of(self.readings)
        errors, scales, bends, sensors = self.readings.values - predicted, np.ones(len(kinds)), {}, self.readings.ids
        for column, (trait, value) in enumerate(zip(self.traits, self.values, strict=True)):
            if (setting := self.settings(trait.kind).get(trait.name)) is not None:
                moved, tilted = under({trait.name: setting + (step := 1e-4 * trait.spread)}, trait.kind)
                effects[:, column], bends[column] = (moved - predicted) / step, (tilted[:, :axes] - gradients) / step
                continue
            if trait.name == SITE:
                level, place = trait.effect
                effects[:, column] = (owners[level] == trait.sensor) * levels[level][:, place]
            else:
                own = (kinds == trait.kind) & ((sensors == trait.sensor) | (trait.sensor < 0))
                effects[:, column] = own * (predicted if trait.name == "scale" else 1.0)
            errors -= value * effects[:, column]
            if trait.name == "scale":
                scales += own * value
                if self.motion is not None:  # a larger scale shrinks a track, which then seems to wander less
                    bends[column] = own[:, None] * gradients
        errors -= np.vecdot(self._offsets, self.states[self.events, axes : self._seen])
        errors -= self._periods * np.round(errors / np.where(self._periods, self._periods, 1.0))
        self._arms = arms
        gradients = gradients * scales[:, None]
        by_velocity = [] if self.motion is None else [gradients * self.motion.lags[:, None]]
        return errors, np.hstack([gradients, self._offsets, *by_velocity]), effects, bends

    def _turning(self, moves: Array) -> Array:
        """By how much each reading's gradient changes, to first order, if its event makes this move."""
        axes, measure = self._axes, self._measure_with({}, -1)
        steps = 1e-4 * measure.radius / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-100)
        moved = self._arms.copy()
        moved[:, :axes] -= steps * moves
        here, there = (measure.linearise(arms, self._kinds, np.zeros((1, axes)))[2][0] for arms in (self._arms, moved))
        turning: Array = (there - here)[:, :axes] / steps
        return turning

    def _measure_with(self, changes: dict[str, float], changed: int) -> Measure:
        """With the settings as learnt so far, and these `changes` to one kind."""
        if not self._is_setting.any():
            return self.measure
        each = enumerate(self.measure.models)
        models = (m.model_copy(update=self.settings(k) | (changes if k == changed else {})) for k, m in each)
        return self.measure.replace(models=tuple(models))

    def _step(self) -> float:
        """Returns how far the states moved, typically, in their standard deviations."""
        errors, rows, effects, bends = self._linearise()
        axes, events, size = self._axes, self.events, self.states.shape[1]
        self.deviations = np.where(np.isnan(self.readings.noise), self.noise[self._kinds], self.readings.noise)
        sides = self.measure.column(self._kinds, "blocked")[0] if self.robust is True else BOTH * bool(self.robust)
        costs, self.weights = losses(errors / self.deviations, sides + np.full(len(errors), PLAIN), self.readings.skew)
        self.cost = float(costs.sum() + np.square(self.values / self.spreads).sum() + 2 * np.log(self.deviations).sum())
        weights = self.weights / self.deviations**2
        weighed, targets = rows * weights[:, None], np.column_stack([errors, effects])

        diagonal, pulls = (self._sum(weighed[:, :, None] * right[:, None]) for right in (rows, targets))
        upper = np.zeros((len(self.states) - 1, size, size))
        diagonal += np.eye(size) / (WIDEST * self.measure.radius) ** 2
        if self.priors is not None:
            shift, information = self.crowd or (0.0, self.priors[1])
            centres = self.priors[0] + shift
            diagonal[:, :axes, :axes] += information
            pulls[:, :axes, 0] += (information @ (centres - self.points)[..., None])[..., 0]
        if self.motion is not None:
            self.motion.tie(self.states, diagonal, upper, pulls)
        solved, self._covariances, self._between = solve_chain(diagonal, upper, pulls)

        # The traits, with the states at their best for any value of them: the Schur complement.
        self._shifts, borders = solved[..., 1:], pulls[..., 1:]
        reduced = effects.T @ (targets * weights[:, None]) - np.tensordot(borders, solved, ((0, 1), (0, 1)))
        blurred = (self._covariances[events] @ rows[..., None])[..., 0]
        for column, bend in bends.items():  # a trait that sharpens the fits would otherwise be overrated
            reduced[column, 0] -= weights @ np.vecdot(blurred[:, :axes], bend)
        if self._is_setting.any():  # and so would one that moves the events to where the fits are sharper
            sharpening = self._turning(blurred[:, :axes]) * weights[:, None]
            reduced[:, 0] += np.tensordot(self._sum(sharpening), self._shifts[:, :axes], 2)
        if self.motion is not None and self.motion.learnt:
            reduced[:, 1:] -= self.motion.confounded(self.states, self._shifts)
        reduced /= self.dispersion
        self._information, self._pull = reduced[:, 1:], reduced[:, 0] + reduced[:, 1:] @ self.values
        self.covariance = np.linalg.inv(reduced[:, 1:] + np.diag(self.spreads**-2.0))
        change = self.covariance @ (reduced[:, 0] - self.values / self.spreads**2)
        change /= max([1.0, *(4 * np.abs(change) / self.spreads)[self._is_setting]])  # these are far from linear
        moves = solved[..., 0] - self._shifts @ change

        lengths, reach = (
            np.linalg.norm(moves[:, :axes], axis=1),
            float(np.median(np.linalg.norm(self._arms, axis=1))) / 2,
        )
        moves *= np.minimum(reach / np.maximum(lengths, 1e-300), 1.0)[:, None]
        self.states, self.values = self.states + moves, self.values + change
        self.effects = effects
        """Of each trait on each reading."""
        effects = effects - (rows[:, None] @ self._shifts[events])[:, 0]
        self.errors = errors - np.vecdot(rows, solved[events, :, 0]) - effects @ change
        self._evidence = effects * (weights * self.errors)[:, None]
        self.left = 1 - weights * (
            np.vecdot(rows, blurred) + np.vecdot(effects @ self.covariance, effects) / self.dispersion
        )
        """The share of each reading's variance that stays in its residual."""
        strides = lengths / np.sqrt(self.variances()[0])
        return max([float(np.quantile(strides, 0.9)), *np.abs(change) / np.sqrt(self.covariance.diagonal())])

    def _learn(self) -> None:
        for kind in range(len(self.noise)):
            own = (self._kinds == kind) & np.isnan(self.readings.noise)
            spare, scores = float(self.left[own].sum()), np.abs(self.scores[own])
            self.shown[kind] = spare > FEWEST_SPARE - 0.01 and not np.isnan(scores).all()
            if self.shown[kind]:
                typical = float(np.nanmedian(scores)) / 0.6745
                kept = ~(scores > 5 * typical) if spare > 20 else np.ones(len(scores), bool)
                squares = float(np.square(self.errors[own][kept]).sum())
                plain = math.sqrt(squares / max(float(self.left[own][kept].sum()) - 2, 1.0))
                self.noise[kind] = max(self.noise[kind] * typical if self.robust else plain, SILENT_NOISE)
        if (known := float(np.vdot(self.covariance, self._information)) * self.dispersion) > 0.01:
            # Errors that belong to a place repeat in its events, which then count for less: a cluster-robust variance.
            regions = _regions(self.points)[self.events]
            sums = np.array([self._evidence[regions == k].sum(axis=0) for k in np.unique(regions)])
            sums -= sums.mean(axis=0)
            scatter = float(np.vdot(sums @ self.covariance, sums)) * len(sums) / max(len(sums) - 1, 1)
            self.dispersion = max(scatter / known, 1.0)
        for group in {trait[:3] for trait in self.traits if trait.name in CORRECTIONS}:
            own = np.array([trait[:3] == group for trait in self.traits])
            known = float((1 - self.covariance.diagonal()[own] / self.spreads[own] ** 2).sum())
            worth, square = CORRECTIONS[group[1]], float(self.values[own] @ self.values[own])
            self.spreads[own] = min(math.sqrt((square + worth * group[2] ** 2) / (known + worth)), 10 * group[2])
        if self.priors is not None and self.motion is None and self._is_setting.any() and len(self.points) >= 20:
            self._learn_prior(*self.priors)
        if self.motion is not None and self.motion.learnt:
            self.motion.learn(self.states, self._covariances, self._between)

    def _learn_prior(self, centres: Array, information: Array) -> None:
        """Fit the belief to where the events are, by a step of EM. A setting would otherwise make up for its misfit."""
        offsets, axes, given = self.points - centres, self._axes, information.mean(axis=0)
        shift = offsets.mean(axis=0)
        scatter = (offsets - shift).T @ (offsets - shift) + self._covariances[:, :axes, :axes].sum(axis=0)
        spread = (scatter + WORTH * np.linalg.inv(given)) / (len(offsets) + WORTH)
        # It never widens, or the events would fly apart while the setting shrinks.
        root = np.linalg.cholesky(given)
        shares, turn = np.linalg.eigh(root.T @ spread @ root)
        self.crowd = shift, root @ (turn / np.minimum(shares, 1.0)) @ turn.T @ root.T

    def _sum(self, terms: Array) -> Array:
        """Over each event's readings."""
        totals, firsts = (
            np.zeros((len(self.states), *terms.shape[1:])),
            np.flatnonzero(np.diff(self.events, prepend=-1)),
        )
        totals[self.events[firsts]] = np.add.reduceat(terms, firsts)
        return totals


def _allowed(model: Measurement, name: str, value: float) -> float:
    """Within the limits of that setting."""
    for limit in type(model).model_fields[name].metadata:
        value = min(max(value, getattr(limit, "ge", -math.inf)), getattr(limit, "le", math.inf))
    return value


def _regions(points: Array) -> Indices:
    """Each point's, of eight that hold as many points each."""
    regions = np.zeros(len(points), np.intp)
    for level in range(3):
        for own in [regions == k for k in np.unique(regions)]:
            along = points[own, points[own].var(axis=0).argmax()]
            regions[own] += (along > np.median(along)) << level
    return regions
