"""A result in a few lines: how it prints itself."""

from collections.abc import Sequence
from typing import Any

from locmesh.scenarios.results.casualties import casualties
from locmesh.scenarios.results.noise import describe_noise
from locmesh.scenarios.results.records import Summary, Trial
from locmesh.scenarios.results.shares import located, over, percent
from locmesh.scenarios.results.verdict import verdict_rows
from locmesh.scenarios.wording import count, figure, joules, printable


def headline_rows(
    scenario: dict[str, Any], summary: Summary, trials: Sequence[Trial], central: str | None = None
) -> list[tuple[str, str]]:
    """`central` names what found the positions, if no heads were simulated."""
    s, network = summary, scenario["network"]
    if field := scenario.get("field"):
        site = [count(field["clusters"], "head"), "a new field for each trial"]
    else:
        site = [count(len(scenario["clusters"]), "head"), count(len(network["links"]), "link")]
    facts = [
        printable(scenario["protocol"]["name"]),
        *site,
        *_access(network.get("mac")),
        f"{network['delivery']} delivery",
        count(s.trials, "trial"),
    ]
    if central is not None:
        facts = [central, "with no network", count(s.trials, "event")]
    rows = verdict_rows(scenario, s) + [("located", located(s))] * bool(located(s)) + [("scenario", ", ".join(facts))]
    if trials[0].event is None:  # a located event has an id, and its noise may come from the file
        clusters = (trials[0].deployment or scenario)["clusters"]
        rows.append(("noise", describe_noise(scenario["event"], clusters)))
    if struck := casualties(scenario, trials):
        rows.append(("heads", struck))

    def add(label: str, text: str, field: str) -> None:
        rows.append((label, text + f",{over(s, field)}" * (field in s.covered)))

    if s.tracking_rmse is not None:
        bound = f" (posterior bound {figure(s.tracking_bound, 'm')}{over(s, 'tracking_bound')})" * bool(
            s.tracking_bound
        )
        add(
            "tracking",
            f"RMSE {figure(s.tracking_rmse, 'm')}{bound} over the second half of the event's way",
            "tracking_rmse",
        )
    if s.err_rmse is not None:
        spread = f", median {figure(s.err_median, 'm')}, 95% within {figure(s.err_p95, 'm')}" * (s.trials > 1)
        bound = f" (Cramér–Rao bound {bound_words(s)})" * (s.crlb is not None)
        when = ", at the end" * (s.tracking_rmse is not None)
        add("error", f"RMSE {figure(s.err_rmse, 'm')}{bound}{spread}{when}", "err_rmse")
    if s.spread is not None:
        add("agreement", f"heads {figure(s.spread, 'm')} from their mean (RMS)", "spread")
    if s.latency is not None:
        waited = f" ({figure(s.timeout_latency, 's')} of it in timeouts)" * bool(s.timeout_latency)
        tail = f", 95% within {figure(s.latency_p95, 's')}" * (figure(s.latency_p95) not in (figure(s.latency), "–"))
        rounds = f", {count(s.rounds, 'round')}" if s.rounds else ""  # a protocol need not number any
        add("latency", f"{figure(s.latency, 's')}{waited}{tail}{rounds}", "latency")
    if s.alarm is not None:
        tail = f", 95% within {figure(s.alarm_p95, 's')}" * (figure(s.alarm_p95) != figure(s.alarm))
        add("alarm", f"{figure(s.alarm, 's')} until {printable(network['gateway'])} knows{tail}", "alarm")
    elif network.get("gateway") and s.tracking_rmse is None and central is None:
        rows.append(("alarm", f"none, since {printable(network['gateway'])} has no answer"))
    lost = f" ({figure(s.lost)} lost)" * bool(s.lost)
    retries = f" ({count(s.retries, 'retry', 'retries')})" * bool(s.retries)
    traffic = [
        count(s.messages, "message") + lost,
        count(s.frames, "frame") + retries,
        count(s.bytes, "byte"),
    ]
    if s.disconnected < s.trials and central is None:
        listening = f" and {joules(s.listening)} listening" * bool(s.listening)
        add("traffic", ", ".join(traffic + [joules(s.energy) + listening] * (s.energy is not None)), "messages")
    air = {"collision": s.collisions, "access failure": s.access_failures, "sensor report": s.reports}
    if any(air.values()):
        add("air", ", ".join(count(number, thing) for thing, number in air.items() if number), "collisions")
    if s.days is not None:
        events, idle = count(scenario["event"]["per_day"], "event"), percent(s.radio_on or 0)
        until = f"until {_battery(s.days_node)} is spent; idle, its radio is on for {idle} of the time"
        add("days", f"{figure(s.days)} at {events} a day, {until}", "days")
    elif s.lifetime is not None:
        until = f"until {_battery(s.lifetime_head)} is spent"
        caveat = "this leaves out the time between events (set event.per_day)"
        add("lifetime", f"{count(s.lifetime, 'event')}, {until}; {caveat}", "lifetime")
    if s.target_share is not None:
        rows.append(("target", _target(scenario["event"]["target"], s)))
    missed = {"stalled": s.stalled, "diverged": s.diverged, "gave no answer": s.no_answer - s.diverged}
    missed["left some head without one"] = s.partial
    missed["had a field in pieces, and did not run"] = s.disconnected
    if any(missed.values()):
        rows.append(("unanswered", ", ".join(f"{count(n, 'trial')} {how}" for how, n in missed.items() if n)))
    return rows


def bound_words(s: Summary) -> str:
    """The bound, with its trials if it is not taken over as many as the error."""
    trials = over(s, "crlb") or f" over all {s.trials:,} trials"
    return figure(s.crlb, "m") + trials * (s.covered.get("crlb") != s.covered.get("err_rmse"))


def _battery(node: str | None) -> str:
    return "the first battery" if node is None else f"the battery of {printable(node)}"


def _access(mac: str | dict[str, Any] | None) -> list[str]:
    name = mac["model"] if isinstance(mac, dict) else mac
    return [] if name in (None, "none") else [printable(name or "")]


def _target(target: float, s: Summary) -> str:
    within = f"within {figure(target, 'm')}"
    if not s.target_share:
        return f"the heads did not all end {within}"
    share = f" in {percent(s.covered.get('target_time', s.trials) / s.trials)} of trials," * (s.trials > 1)
    cost = f"{figure(s.target_time, 's')}, {count(s.target_messages or 0, 'message')}"
    return f"all {within}{share} " + (
        f"from round {figure(s.target_round)} ({cost})" if s.target_round else f"after {cost}"
    )
