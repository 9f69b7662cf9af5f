"""The warnings of a sweep's trials, grouped by kind."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.shares import some
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.sweeps.grid import point_name
from locmesh.scenarios.sweeps.store import Row, Store
from locmesh.scenarios.trials.shortfall import get_advice, is_unconverged
from locmesh.scenarios.wording import figure

UNCONVERGED = "unconverged"
MESSAGES = "warning_messages"
"""The field of a stored trial that has the first message of each kind, and under `UNCONVERGED` the advice."""


def record_diagnostics(plan: Plan, trial: Trial) -> Row:
    """Return the fields that a sweep stores for `trial` besides its digest."""
    messages = {warning.kind: str(warning) for warning in reversed(trial.warnings)}
    if is_unconverged(trial):
        messages[UNCONVERGED] = get_advice(plan, [trial])
    return {"shortfall": trial.shortfall, UNCONVERGED: is_unconverged(trial), MESSAGES: messages}


@dataclass
class _Group:
    """The trials that share a kind of warning, or the advice for not converging."""

    example: str = ""
    trial_count: int = 0
    point_indices: set[int] = field(default_factory=set)
    shortfalls: list[float] = field(default_factory=list)

    def add_trial(self, point_index: int, row: Row) -> None:
        self.trial_count += 1
        self.point_indices.add(point_index)
        if row.get("shortfall") is not None:
            self.shortfalls.append(row["shortfall"])


def summarize_warnings(vary: dict[str, list[Any]], summaries: list[Row], store: Store) -> list[str]:
    """Return a message for each advice to unconverged trials, then one for each kind of warning.

    `summaries` has a row for each point of the grid. Trials of formats 1 to 3 have only the kinds of their warnings.
    """
    points = [{key: summary[key] for key in vary} for summary in summaries]
    by_advice: defaultdict[str, _Group] = defaultdict(_Group)
    by_kind: dict[str, _Group] = {}
    for point_index, trial_index, row in _iterate_trials(summaries, store):
        messages = row.get(MESSAGES, {})
        if row.get(UNCONVERGED):
            by_advice[messages[UNCONVERGED]].add_trial(point_index, row)
        for kind in row["warnings"]:
            if kind not in by_kind:
                message = messages.get(kind, f"{kind}: the message was not stored")
                by_kind[kind] = _Group(f"{message} (trial {trial_index} of {point_name(points[point_index])})")
            by_kind[kind].add_trial(point_index, row)

    total_count = sum(summary["trials"] for summary in summaries)
    warnings = []
    for advice, group in by_advice.items():
        text = f"{UNCONVERGED}: {_describe_scope(group, points, total_count)} have not converged to the best fit"
        if group.shortfalls:
            text += f", and typically end {figure(median(group.shortfalls))} times its uncertainty from it"
        warnings.append(f"{text}; {advice}")
    for group in by_kind.values():
        warnings.append(f"{group.example}; {_describe_scope(group, points, total_count)} have this kind")
    return warnings


def _iterate_trials(summaries: list[Row], store: Store) -> Iterator[tuple[int, int, Row]]:
    for point_index, summary in enumerate(summaries):
        for trial_index, row in enumerate(store.rows(point_index, summary["trials"])):
            yield point_index, trial_index, row


def _describe_scope(group: _Group, points: list[dict[str, Any]], total_count: int) -> str:
    """Return the trial count of `group`, and the settings that its points share and other points do not."""
    affected = [points[index] for index in sorted(group.point_indices)]
    shared = {}
    for key, value in affected[0].items():
        if all(point[key] == value for point in affected) and any(point[key] != value for point in points):
            shared[key] = value
    scope = some(group.trial_count, total_count)
    if shared:
        return f"{scope}, all with {point_name(shared)},"
    if len(affected) < len(points):
        return f"{scope}, in {some(len(affected), len(points), 'combinations')},"
    return scope
