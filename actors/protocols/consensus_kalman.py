"""An extended Kalman filter at every head, with no tree, after Battistelli, Chisci and others (2015).

Neighbours average their priors' information, and apart from it the normal equations of one measurement. Each head
scales the second by the number of heads, since its average tends to the mean over all of them.
"""

import asyncio
import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from locmesh import Deployment, Head, Profile, Robust
from locmesh.actors.protocols.diffusion import Diffusion

MISFIT = 9.0
"""Residuals of three times the noise may mean that the filter follows a false minimum."""
SLOWEST = 0.25
"""In the signal's times to cross the site. Where the rounds of a measurement take longer, previews only delay them."""
NEAR = 0.01
"""In radii of the site. A search that ends so near confirms the track: precise readings misfit by curvature alone."""
NOTHING = np.empty(0)


@dataclass
class Unaware:
    """What a head says that has no track."""

    time: float
    terms: np.ndarray
    scans: np.ndarray
    """Empty unless the event is being searched for."""
    early: np.ndarray
    """The terms of later measurements, whose signal is still crossing the site."""


@dataclass
class Aware(Unaware):
    prior: object


class ConsensusKalman(Diffusion, name="consensus-kalman"):
    """An EKF at every head, with no tree. For an event that stands still it is `diffusion`.

    For a moving one, `rounds` is the number for each measurement, and is 10 by default. Under a MAC the default is as
    many of those as the channel carries in `event.interval`, and at least 2.
    """

    wander: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """The velocity is taken to change by `wander` × √t m/s in t seconds. By default it is `event.wander`, if set."""
    robust: Robust = "auto"
    """`true` discounts readings that err as over a blocked path, `"both"` those that err either way, and `false` none.
    `"auto"` is `"both"` where the residuals show outliers, and `false` elsewhere.
    """
    previews: Annotated[int, Field(ge=0, le=100)] = 1
    """Unless it is 0, messages also carry the arrivals of a slow signal that not all heads have yet."""

    async def run(self, head: Head) -> None:
        if not head.tracking:
            return await super().run(head)
        shares, heads = head.deployment.metropolis[head.name], len(head.deployment.names)
        ekf, equations = head.kalman_filter(wander=self.wander, robust=self.robust), head.equations()
        near = NEAR * head.deployment.measure.radius
        slowest = max(SLOWEST * head.deployment.crossing, 1.5 * (head.deployment.interval or 0))
        previews = self.previews and head.deployment.early()
        motion: Any = None
        lead: Any = None
        time, latest, misfit = -1.0, 0.0, np.inf

        for round in head.rounds():
            # All go on after the same round. One that has taken an earlier measurement than a neighbour catches up.
            if latest > time or (round - 1) % self.rounds == 0:
                await head.next_readings(latest if latest > time else None)
                looks_ahead = previews and head.measured_at - time < slowest and misfit <= MISFIT
                time, readings = head.measured_at, head.readings
                prior = about = motion and ekf.predict(motion, time)
                terms = ekf.terms(readings, about) if about else np.zeros(ekf.size)
                scans = equations.scan(readings) if misfit > MISFIT else NOTHING
                preview = looks_ahead and about and ekf.preview(about, head.early_readings())
                early = own = np.zeros((0, ekf.size))

            if preview:  # what has come since the last round joins the mixture
                before, own = own, preview.terms(head.early_readings())
                early = preview.add(early, preview.add(own, -before))
            sums = time, terms, scans, early
            head.tell_neighbours(Aware(*sums, prior) if prior else Unaware(*sums))
            heard = await head.hear_from(head.neighbours, late=True)
            latest = max([time, *(theirs.time for theirs in heard.values())])
            abreast = {j: theirs for j, theirs in heard.items() if theirs.time == time}
            terms = reduce(ekf.add, [shares[j] * ekf.add(theirs.terms, -terms) for j, theirs in abreast.items()], terms)
            if preview:
                flows = (shares[j] * preview.add(theirs.early, -early) for j, theirs in abreast.items())
                early = reduce(preview.add, flows, early)
            if searching := {j: theirs.scans for j, theirs in abreast.items() if len(theirs.scans)}:
                scans = scans if len(scans) else equations.scan(readings)
                scans = scans + sum(shares[j] * (theirs - scans) for j, theirs in searching.items())
            priors: dict[str, Any] = {j: theirs.prior for j, theirs in heard.items() if isinstance(theirs, Aware)}
            if priors:
                mine = [prior] if prior else []
                weights = [1 - sum(shares[j] for j in priors)] * len(mine) + [shares[j] for j in priors]
                prior = ekf.predict(ekf.mix([*mine, *priors.values()], weights), time)

            if head.compute_time:
                await asyncio.sleep(head.compute_time)
            if prior:
                motion, misfit, *_ = ekf.update(prior, terms, about or prior, scale=heads)
            start = equations.start(heads * scans, misfit / 2) if len(scans) and misfit > MISFIT else None
            if start is not None and not (prior and math.dist(start[: len(motion.position)], motion.position) < near):
                motion, misfit = ekf.at_rest(time, start), np.inf
            if preview and round % self.rounds == 0:
                lead = preview.update(motion, early, scale=heads)
            if state := lead if lead and ekf.is_ahead(lead, motion) else motion:
                head.report(state.estimate, state.covariance, velocity=state.velocity, time=state.time)

    def __profile__(self, deployment: Deployment) -> Profile:
        profile, measure = super().__profile__(deployment), deployment.measure
        if deployment.interval is None:
            return replace(profile, ignores=(*profile.ignores, "wander", "robust", "previews"))
        early = bool(self.previews) * len(deployment.early()) * (math.comb(measure.size + 2, 2) + 1)
        wander = {} if deployment.wander is None else {"wander": deployment.wander}
        return replace(
            profile,
            size=50 + 8 * (max(measure.scan.size, early) + (measure.size + 2 * deployment.dimension) ** 2),
            robust=self.robust,
            paced=True,
            defaults={"rounds": 10, **wander},
            ignores=("precision", "fade", *["previews"] * (not deployment.early())),
            advice="raise protocol.wander, or protocol.rounds if the network has the time, or use kalman",
        )
