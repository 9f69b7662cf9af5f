"""Whether a design meets `[require]`, and that in words."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from locmesh.scenarios.keys.require import Require
from locmesh.scenarios.results.assumptions import describe_site_errors
from locmesh.scenarios.results.records import Summary
from locmesh.scenarios.results.shares import percent
from locmesh.scenarios.wording import count, figure

MISSES = {
    "reach": "too few sensors in reach",
    "battery": "a battery ran out",
    "unanswered": "no answer",
    "error": "too large an error",
    "late": "too late",
}
"""An event that fails in several ways counts under the first."""
VERDICTS = ("missed", "undecided", "met")


def required(scenario: Mapping[str, Any]) -> Require | None:
    table = scenario.get("require")
    return None if table is None else Require(**table)


def judge(low: float | None, high: float | None, least: float) -> str:
    """By an interval, in which None is no limit."""
    if high is not None and high < least:
        return "missed"
    return "met" if low is not None and low >= least else "undecided"


def trials_to_settle(met: float, share: float) -> int | None:
    """For Wilson's interval to leave out the `share`, if as many events are `met` as so far."""
    if met == share or share == 1:
        return None
    return math.ceil(NormalDist().inv_cdf(0.975) ** 2 * share * (1 - share) / (met - share) ** 2)


def misses_allowed(trials: int, share: float) -> int:
    """The most with which Wilson's interval still lies above the `share`. It is below 0 for too few trials."""
    return math.floor(trials * (1 - share) - NormalDist().inv_cdf(0.975) * math.sqrt(trials * share * (1 - share)))


def goal(require: Require) -> str:
    limits = [figure(value, unit) for value, unit in ((require.error, "m"), (require.latency, "s")) if value]
    return "located" + f" within {' and '.join(limits)}" * bool(limits)


def share_words(share: float) -> str:
    """With all the digits that the user gave."""
    return f"{100 * share:.10g}%"


def verdict_rows(scenario: Mapping[str, Any], s: Summary) -> list[tuple[str, str]]:
    require = required(scenario)
    if require is None or s.met is None or s.verdict is None:
        return []
    interval = f"95% interval {percent(s.met_low or 0)} to {percent(s.met_high or 0)}"
    share = f"{percent(s.met)} of {count(s.trials, 'event')} {goal(require)} ({interval})"
    rows = [("verdict", s.verdict), ("share", f"{share}; {share_words(require.share)} required")]
    if require.days is not None:
        lasting = "one runs out within an event" if s.days is None else count(s.days, "day")
        rows.append(("batteries", f"{lasting}; {count(require.days, 'day')} required"))
    if s.misses:
        ranked = sorted(s.misses.items(), key=lambda entry: -entry[1])
        rows.append(("misses", "; ".join(f"{MISSES[cause]}: {number:,}" for cause, number in ranked)))
    rows.append(("site", describe_site_errors(scenario.get("site", {}))))

    of_share, causes = judge(s.met_low, s.met_high, require.share), []
    if of_share == "missed":
        causes.append(f"what fails most is {MISSES[max(s.misses, key=s.misses.__getitem__)]}")
    if s.verdict == "missed" and require.days is not None and (s.days or 0) < require.days:
        causes.append("a battery is spent too soon")
    if s.verdict == "undecided":
        causes.append(_what_settles(s, require, of_share))
    rows[0] = ("verdict", f"{s.verdict}: {', and '.join(causes)}" if causes else s.verdict)
    return rows


def _what_settles(s: Summary, require: Require, of_share: str) -> str:
    if of_share == "met":
        return "the days are too near the requirement for so few trials to tell"
    if require.share == 1:
        return "no number of trials shows that every event is met; require a share under 1"
    needed = trials_to_settle(s.met or 0, require.share)
    if needed is None:
        return f"the share is just the one required; try {4 * s.trials:,} trials"
    return f"at this share, about {max(needed, s.trials + 1):,} trials would settle it"
