"""An extended Kalman filter (EKF) at the root of a tree. Each head gets its state, so any can become the root."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from locmesh import Deployment, Head, Profile, Tree
from locmesh.actors.protocols.fusion import Fusion

MISFIT = 9.0
"""Residuals of three times the noise may mean that the filter follows a false minimum."""
ITERATIONS = 6
SLOWEST = 0.25
"""In the signal's times to cross the site. A preview that takes longer costs more in delay than it gains."""


@dataclass
class State:
    motion: object
    is_settled: bool
    """If not, the readings are to be linearised again, at this state."""


@dataclass
class Lost:
    """The event has to be searched for."""


@dataclass
class Lead:
    """The state after a preview."""

    motion: object
    is_last: bool
    """Whether the next measurement will be whole before another preview could end."""
    is_quick: bool
    """If not, there are no more previews until the next search."""


class Kalman(Fusion, name="kalman"):
    """An extended Kalman filter (EKF) at the root of a tree. For an event that stands still it is `fusion`."""

    wander: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """The velocity is taken to change by `wander` × √t m/s in t seconds. By default it is `event.wander`, if set."""
    previews: Annotated[int, Field(ge=0, le=100)] = 4
    """The most extra passes for each measurement, to use a slow signal's arrivals before all heads have them."""

    async def run(self, head: Head) -> None:
        if not head.tracking:
            return await super().run(head)
        ekf = head.kalman_filter(wander=self.wander, robust=self.robust, shared_errors=True)
        motion: Any = None
        lead: Any = None
        last_tree: Tree | None = None

        def decide(prior: Any, about: Any, may_restart: bool, is_last: bool, total: np.ndarray) -> State | Lost:
            update = ekf.update(prior, total, about)
            is_settled = update.is_settled or is_last
            is_lost = update.is_new or (is_settled and update.misfit > MISFIT)
            return Lost() if is_lost and not may_restart else State(update.motion, is_settled)

        async def follow(tree: Tree, prior: Any, about: Any, may_restart: bool = False) -> Any:
            for left in reversed(range(ITERATIONS)):
                terms = ekf.terms(head.readings, about)
                state = await _ask(head, tree, terms, partial(decide, prior, about, may_restart, not left), ekf.add)
                if isinstance(state, Lost):
                    return None
                if state.is_settled:
                    return state.motion
                about = state.motion

        async def find(tree: Tree, prior: Any) -> Any:
            search, verdict = head.search(robust=self.robust, passes=self.passes, tolerance=self.tolerance), None
            while verdict is None or not verdict.done:
                verdict = await _ask(head, tree, search.terms(head.readings, verdict), search.decide, search.add)
            estimate, covariance = verdict.answer()
            if estimate is not None:
                return await follow(tree, prior, ekf.at_rest(head.measured_at, estimate, covariance), may_restart=True)

        async def work(tree: Tree) -> None:
            nonlocal motion, lead, last_tree
            prior = motion and ekf.predict(motion, head.measured_at)
            # The heads of a new tree may hold different states, or none, so they begin with a search.
            followed = tree is last_tree and await follow(tree, prior, prior)
            found = followed or await find(tree, prior)
            motion, lead, last_tree = found or prior, followed and lead, tree if found else None
            if motion and not (lead and ekf.is_ahead(lead.motion, motion)):
                _report(head, motion)
            if followed and self.previews and head.deployment.early() and (not lead or lead.is_quick):
                lead = await self._look_ahead(head, tree, ekf.preview(motion, head.early_readings()), motion)

        await head.over_tree(work)

    async def _look_ahead(self, head: Head, tree: Tree, preview: Any, motion: Any) -> Lead:
        """Previews at even pauses, from when the next measurement is on its way until it is whole."""
        now, crossing, interval = (
            asyncio.get_running_loop().time,
            head.deployment.crossing,
            head.deployment.interval or 0,
        )
        pause = min(crossing, interval) / self.previews
        await asyncio.sleep(max(head.measured_at + interval + pause - now(), 0))
        last = now() + (self.previews - 1.5) * pause

        def decide(asked: float, total: np.ndarray) -> Lead:
            trip = now() - asked
            return Lead(preview.update(motion, total), now() + 2 * trip > last, trip < SLOWEST * crossing)

        while True:
            lead: Lead = await _ask(
                head, tree, preview.terms(head.early_readings()), partial(decide, now()), preview.add
            )
            _report(head, lead.motion)
            if lead.is_last:
                return lead
            await asyncio.sleep(pause)

    def __profile__(self, deployment: Deployment) -> Profile:
        profile, side, measure = super().__profile__(deployment), 2 * deployment.dimension, deployment.measure
        if not deployment.early():
            profile = replace(profile, ignores=(*profile.ignores, "previews"))
        if deployment.interval is None:
            return replace(profile, ignores=(*profile.ignores, "wander"))
        early = bool(self.previews) * len(deployment.early()) * (math.comb(measure.size + 2, 2) + 1)
        size = max(profile.size, 40 + 8 * (measure.size + side) + 4 * side * (side + 1), 15 + 8 * early)
        wander = {} if deployment.wander is None else {"wander": deployment.wander}
        return replace(profile, size=size, defaults={**profile.defaults, **wander}, advice="raise protocol.wander")


async def _ask(head: Head, tree: Tree, terms: np.ndarray, decide: Callable[[np.ndarray], Any], add: Any) -> Any:
    async def in_time(total: np.ndarray) -> Any:
        if head.compute_time:
            await asyncio.sleep(head.compute_time)
        return decide(total)

    return await tree.sum(terms, in_time, add=add)


def _report(head: Head, motion: Any) -> None:
    head.report(motion.estimate, motion.covariance, velocity=motion.velocity, time=motion.time)
