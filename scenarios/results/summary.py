"""Figures over trials, taken a trial at a time so that the trials need not stay in memory."""

import math
from array import array
from collections import Counter, defaultdict
from dataclasses import fields
from statistics import NormalDist
from typing import Any

import numpy as np

from locmesh.scenarios.keys.require import Require
from locmesh.scenarios.results.quantiles import QUANTILES, quantile_interval
from locmesh.scenarios.results.records import Cost, Summary, Trial
from locmesh.scenarios.results.traffic import Traffic
from locmesh.scenarios.results.verdict import VERDICTS, judge

TRAFFIC = tuple(entry.name for entry in fields(Traffic))
TARGET = tuple(entry.name for entry in fields(Cost))
TOTALS = ("total_energy", "target_total_energy")
MEANS = ("latency", "alarm", "timeout_latency", "rounds", *TRAFFIC, *[f"target_{key}" for key in TARGET], *TOTALS)
ROOTS = {
    "inc_rmse": "disagreement",
    "crlb": "crlb",
    **{key: key for key in ("spread", "tracking_rmse", "tracking_bound")},
}
"""The summary's root mean squares, each with the field of a trial that it is taken of."""
SINGLES = (
    "error", "residual", "uncertainty", "disagreement", "crlb", "rounds", "latency", "spread", "timeout_latency",
    "tracking_rmse", "alarm", "tracking_bound",
)  # fmt: skip
TAILS = {"latency_p95": "latency", "alarm_p95": "alarm"}
"""The summary's 95th percentiles of a time, each with the field of a trial that it is taken of."""
COUNTS = ("trials", "stalled", "no_answer", "partial", "warned", "disconnected", "diverged")
DERIVED = ("spread", "answered", "latency_p95", "diverged", "covered")
"""The fields that an earlier format's summary may lack, and that follow from its trials."""
BUSIEST = ""
"""In place of a head's name, where the heads of one trial are not those of the next."""

Interval = tuple[float | None, float | None] | None


def digest(trial: Trial, redrawn: bool = False) -> dict[str, Any]:
    """The figures of a trial that a summary and a sweep's table need. `redrawn` is whether it has its own field."""
    row = {
        "status": trial.status,
        **{key: getattr(trial, key) for key in SINGLES},
        **{key: getattr(trial.traffic, key) for key in TRAFFIC},
        **{f"target_{key}": trial.target and getattr(trial.target, key) for key in TARGET},
        "total_energy": _total(trial.traffic),
        "target_total_energy": trial.target and _total(trial.target),
        "battery_used": trial.battery_used,
        "battery_per_day": trial.battery_per_day,
        "radio_on": trial.radio_on and {node: trial.radio_on[node] for node in trial.battery_per_day or ()},
        "answers": sum(estimate is not None for estimate in trial.estimates.values()),
        "heads_up": len(trial.estimates) - len(trial.down),
        "warnings": list(dict.fromkeys([warning.kind for warning in trial.warnings])),
        "has_truth": trial.truth is not None,
        "errors": trial.errors,
        **({} if trial.met is None else {"met": trial.met, "miss": trial.miss}),
    }
    return busiest_alone([row])[0] if redrawn else row


def busiest_alone(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The digests of one site's trials with only the battery that is spent first, since another has other nodes."""
    for key, beside in (("battery_used", ()), ("battery_per_day", ("radio_on",))):
        tables = [row[key] for row in rows if row.get(key)]
        if rows and len(tables) == len(rows):
            drains = {node: [table[node] for table in tables] for node in tables[0]}
            ranks = {node: (key == "battery_used" and max(own) >= 1, sum(own)) for node, own in drains.items()}
            first = max(ranks, key=ranks.__getitem__)
            rows = [row | {name: {BUSIEST: row[name][first]} for name in (key, *beside)} for row in rows]
    return rows


def _total(spent: Traffic | Cost) -> float | None:
    return None if spent.energy is None or spent.listening is None else spent.energy + spent.listening


class Ratio:
    """Σ a / Σ n over independent trials, with its 95% interval by the delta method. With n = 1, a mean."""

    def __init__(self) -> None:
        self.count = 0
        self.total = 0.0  # Σ n
        self._a = self._n = self._aa = self._an = self._nn = 0.0  # means, then Welford's co-moments

    def add(self, a: float, n: float = 1.0) -> None:
        self.count += 1
        self.total += n
        da, dn = a - self._a, n - self._n
        self._a += da / self.count
        self._n += dn / self.count
        self._aa += da * (a - self._a)
        self._an += da * (n - self._n)
        self._nn += dn * (n - self._n)

    def value(self) -> float | None:
        # Twelve digits, so that a mean of whole numbers does not end in the running mean's rounding.
        return float(f"{self._a / self._n:.12g}") if self.count else None

    def root(self) -> float | None:
        return math.sqrt(self._a / self._n) if self.count else None

    def interval(self) -> tuple[float, float] | None:
        ratio, half = self.value(), self._half_width()
        return None if ratio is None or half is None else (max(ratio - half, 0.0), ratio + half)

    def root_interval(self) -> Interval:
        """Taken on a log scale, since squared errors are skewed."""
        root, half = self.root(), self._half_width()
        if root is None or half is None:
            return None
        factor = math.exp(half / root**2 / 2) if half else 1.0
        return root / factor, root * factor

    def _half_width(self) -> float | None:
        from scipy.special import stdtrit

        if self.count < 2:
            return None
        ratio = self._a / self._n
        variance = max(self._aa - 2 * ratio * self._an + ratio**2 * self._nn, 0.0) / (self.count - 1)
        return float(stdtrit(self.count - 1, 0.975)) * math.sqrt(variance / self.count) / self._n


class Drains:
    """The mean share of each node's battery that a trial, or a day, takes."""

    def __init__(self) -> None:
        self._ratios: defaultdict[str, Ratio] = defaultdict(Ratio)

    def add(self, tables: list[dict[str, float]]) -> None:
        for node in tables[0] if tables else ():
            shares = [table[node] for table in tables]
            self._ratios[node].add(sum(shares), len(shares))

    def first_spent(self) -> str | None:
        drains = {node: drain for node, ratio in self._ratios.items() if (drain := ratio.value())}
        return max(drains, key=drains.__getitem__, default=None)

    def lasts(self) -> float | None:
        """For how many trials, or days, the first battery to be spent lasts."""
        node = self.first_spent()
        return None if node is None else _inverse(self._ratios[node].value())

    def interval(self) -> Interval:
        node = self.first_spent()
        drain = None if node is None else self._ratios[node].interval()
        return None if drain is None else (_inverse(drain[1]), _inverse(drain[0]))

    def trials(self) -> int:
        node = self.first_spent()
        return 0 if node is None else round(self._ratios[node].total)


class Tally:
    def __init__(self, require: Require | None = None, has_heads: bool = True) -> None:
        """Unless a trial `has_heads` that are simulated, nothing can reach the target."""
        self._require, self._has_heads, self._misses = require, has_heads, Counter[str]()
        self._ratios: defaultdict[str, Ratio] = defaultdict(Ratio)
        self._by_head: defaultdict[str, Ratio] = defaultdict(Ratio)
        self._errors = array("d")  # eight bytes for each estimate, which exact quantiles need
        self._counts = dict.fromkeys(COUNTS, 0)
        self._sizes = array("i")  # how many of them each trial gave
        self._times = {key: (array("d"), array("i")) for key in TAILS}
        self._judged = self._reached = self._scored = 0
        self._drains = {"lifetime": Drains(), "days": Drains()}
        self._radio_on: defaultdict[str, Ratio] = defaultdict(Ratio)
        self._emptied = False

    def add(self, *rows: dict[str, Any]) -> None:
        """Take the `digest` of one trial, or of several that share a site and so are not independent.

        One that an earlier release stored lacks some keys.
        """
        counts = self._counts
        counts["trials"] += len(rows)
        ran = [row for row in rows if row["status"] != "disconnected"]  # the others have no part in any figure
        counts["disconnected"] += len(rows) - len(ran)
        self._misses.update(row["miss"] for row in rows if row.get("miss"))
        errors: list[float] = []
        for row in ran:
            counts["stalled"] += row["status"] == "stalled"
            counts["diverged"] += row["status"] == "diverged"
            counts["no_answer"] += not row["answers"]
            counts["partial"] += 0 < row["answers"] < row["heads_up"]
            counts["warned"] += bool(row["warnings"])
            self._judged += self._has_heads and row["has_truth"]
            self._reached += row["target_time"] is not None
            before = len(errors)
            for head, error in row["errors"].items():
                own = self._by_head[head]
                if error is not None:
                    own.add(error**2)
                    errors.append(error)
            self._scored += len(errors) > before
        for key in MEANS:
            self._pool(key, [row[key] for row in ran if row.get(key) is not None])
        for key, source in ROOTS.items():
            self._pool(key, [row[source] ** 2 for row in ran if row.get(source) is not None])
        self._pool("err_rmse", [error**2 for error in errors])
        batteries = [row["battery_used"] for row in ran if row.get("battery_used")]
        self._emptied |= any(max(used.values()) >= 1 for used in batteries)
        self._drains["lifetime"].add(batteries)
        self._drains["days"].add([row["battery_per_day"] for row in ran if row.get("battery_per_day")])
        for row in ran:
            for node, share in (row.get("radio_on") or {}).items():
                self._radio_on[node].add(share)
        if len(rows) > 1:
            self._pool("target_share", [row["target_time"] is not None for row in ran if row["has_truth"]])
            self._pool("answered", [row["answers"] > 0 for row in rows])
            self._pool("met", [row["met"] for row in rows if "met" in row])
        if errors:
            self._errors.extend(errors)
            self._sizes.append(len(errors))
        for key, source in TAILS.items():
            if times := [row[source] for row in ran if row.get(source) is not None]:
                self._times[key][0].extend(times)
                self._times[key][1].append(len(times))

    def _pool(self, key: str, values: list[float]) -> None:
        if values:
            self._ratios[key].add(sum(values), len(values))

    def _known_drains(self) -> dict[str, Drains]:
        """A battery that did not last one event does not show what an event takes."""
        return {key: Drains() for key in self._drains} if self._emptied else self._drains

    def _answered(self) -> int:
        return self._counts["trials"] - self._counts["disconnected"] - self._counts["no_answer"]

    def _covered(self) -> dict[str, int]:
        """For each figure that is taken over some of the trials and not all, over how many."""
        numbers = dict.fromkeys(("err_rmse", *QUANTILES), self._scored)
        numbers |= {key: round(self._ratios[key].total) for key in (*ROOTS, *MEANS)}
        numbers |= {key: len(times[0]) for key, times in self._times.items()} | {"target_share": self._judged}
        numbers |= {key: drains.trials() for key, drains in self._known_drains().items()}
        return {key: number for key, number in numbers.items() if 0 < number < self._counts["trials"]}

    def _verdict(self) -> dict[str, Any]:
        """The share counts every trial, even one that was not run."""
        require, trials = self._require, self._counts["trials"]
        if require is None or not trials:
            return {}
        met = trials - self._misses.total()
        low, high = _wider(_wilson(met, trials), self._ratios["met"].interval()) or (None, None)
        verdicts = [judge(low, high, require.share)]
        if require.days is not None:
            drains = self._drains["days"]
            days = (0.0, 0.0) if self._emptied else drains.interval() or (drains.lasts(), drains.lasts())
            verdicts.append(judge(*days, require.days))
        verdict = min(verdicts, key=VERDICTS.index)
        return {"met": met / trials, "met_low": low, "met_high": high, "verdict": verdict, "misses": dict(self._misses)}

    def summary(self) -> Summary:
        drains = self._known_drains()
        node = drains["days"].first_spent()
        median, p95 = np.percentile(self._errors, [50, 95]).tolist() if self._errors else (None, None)
        figures: dict[str, Any] = {
            **{key: self._ratios[key].root() for key in ("err_rmse", *ROOTS)},
            **{key: self._ratios[key].value() for key in MEANS},
            **{key: float(np.percentile(times[0], 95)) if times[0] else None for key, times in self._times.items()},
            **self._counts,
            **self._verdict(),
        }
        return Summary(
            err_rmse_by_head={head: ratio.root() for head, ratio in self._by_head.items()},
            err_median=median,
            err_p95=p95,
            target_share=self._reached / self._judged if self._judged else None,
            lifetime=drains["lifetime"].lasts(),
            lifetime_head=drains["lifetime"].first_spent() or None,
            days=drains["days"].lasts(),
            days_node=node or None,
            radio_on=None if node is None else self._radio_on[node].value(),
            answered=self._answered() / self._counts["trials"] if self._counts["trials"] else None,
            covered=self._covered(),
            **figures,
        )

    def intervals(self) -> dict[str, Interval]:
        """95% confidence intervals, by the summary's field."""
        found = {key: self._ratios[key].root_interval() for key in ("err_rmse", "inc_rmse", "spread", "tracking_rmse")}
        found |= {key: self._ratios[key].interval() for key in MEANS}
        found["target_share"] = _wider(_wilson(self._reached, self._judged), self._ratios["target_share"].interval())
        answered = _wilson(self._answered(), self._counts["trials"])
        found["answered"] = _wider(answered, self._ratios["answered"].interval())
        found |= {key: quantile_interval(times[0], times[1], 0.95) for key, times in self._times.items()}
        found |= {key: drains.interval() for key, drains in self._known_drains().items()}
        return found | {key: quantile_interval(self._errors, self._sizes, share) for key, share in QUANTILES.items()}


def _inverse(share: float | None) -> float | None:
    return 1 / share if share else None


def _wider(share: tuple[float, float] | None, by_site: tuple[float, float] | None) -> Interval:
    if share is None or by_site is None:
        return share
    return min(share[0], by_site[0]), min(max(share[1], by_site[1]), 1.0)


def _wilson(successes: int, count: int) -> tuple[float, float] | None:
    if not count:
        return None
    z = NormalDist().inv_cdf(0.975)
    middle = (successes + z**2 / 2) / (count + z**2)
    half = z * math.sqrt(successes * (count - successes) / count + z**2 / 4) / (count + z**2)
    return 0.0 if not successes else middle - half, 1.0 if successes == count else middle + half
