"""A note for when the heads end far from what their ranges allow."""

import math
from statistics import median

from locmesh.scenarios.errors import listed
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.wording import figure

FAR = 5.0
"""In units of the best fit's uncertainty."""


def shortfall_note(plan: Plan, trials: list[Trial]) -> list[str]:
    protocol = plan.keys.protocol
    far = [trial for trial in trials if (trial.shortfall or 0) > FAR]
    if not far:
        return []
    times, allowed = median(trial.shortfall or 0 for trial in far), median(map(_best_uncertainty, far))
    when = f"in {len(far):,} of {len(trials):,} {'events' if plan.origin.locating else 'trials'}, " * (len(trials) > 1)
    return [
        f"{when}{protocol.name} ended {'typically ' * (len(far) > 1)}{figure(times)} times further from the best fit "
        f"than the {figure(allowed, 'm')} that these ranges allow; {get_advice(plan, far)}"
    ]


def is_unconverged(trial: Trial) -> bool:
    """Return whether the heads are `unsettled`, or end over `FAR` from the best fit although none of them lied."""
    if any(warning.kind == "unsettled" for warning in trial.warnings):
        return True
    return (trial.shortfall or 0) > FAR and not trial.liars


def get_advice(plan: Plan, far: list[Trial]) -> str:
    """Return the cause of, or the remedy for, the trials `far` that did not reach the best fit."""
    if liars := dict.fromkeys(name for trial in far for name in trial.liars or ()):
        return f"{listed(liars)} lied, and the best fit is that to the true readings"
    if plan.keys.protocol.iterative:
        return "that includes their lag behind the event; " * (far[0].track is not None) + plan.profile.advice
    if all(trial.faults or trial.traffic.lost for trial in far):
        return f"a fault or a loss may have kept readings from it; if not, {plan.profile.advice}"
    return plan.profile.advice


def _best_uncertainty(trial: Trial) -> float:
    """The squares of `uncertainty` and `spread` add up to those of this and of the heads' distance from the fit."""
    if trial.uncertainty is None:  # a moving event
        return trial.crlb or 0.0
    return math.hypot(trial.uncertainty, trial.spread or 0) / math.hypot(1, trial.shortfall or 0)
