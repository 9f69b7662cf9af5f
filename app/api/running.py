"""`locmesh.run`."""

from __future__ import annotations

from locmesh import terminal
from locmesh.api.outputs import File, Outputs, list_result_files
from locmesh.scenarios.loading import load
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.scenario import Scenario, plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.trials import running
from locmesh.scenarios.trials.pool import check_jobs


def run(
    scenario: Scenario | File,
    *,
    out: File | None = None,
    jobs: int = 1,
    figure: File | None = None,
    table: File | None = None,
    progress: bool = False,
    live: bool = False,
    overwrite: bool = False,
) -> Result:
    """Run a scenario's trials. With `out`, keep the result and its report in that folder.

    `jobs` processes share the trials, and the result is the same. `figure` is a file for the main figure, and
    `table` one for the summary.
    With `live`, each head is a process of its own, and they talk over UDP on this machine in real time.
    `overwrite` also replaces files that were edited, that locmesh did not write, or that another command wrote.
    """
    outputs = Outputs(out, figure, table, overwrite)
    with outputs.log_changes(progress):
        result = solve(scenario, outputs, jobs, progress, live)
        outputs.save_result(result)
    return result


def solve(scenario: Scenario | File, outputs: Outputs, jobs: int, progress: bool, live: bool = False) -> Result:
    """All of `run` but the saving. It reserves `outputs` first."""
    check_jobs(jobs)
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    outputs.reserve_files("run", list_result_files(plan_of(scenario)), plan_of(scenario).origin.paths)
    if progress:
        hint_at_speed(plan_of(scenario))
    with terminal.progress_bar("trials", progress) as advance:
        if live:
            from locmesh.scenarios.live.running import run_live

            return run_live(plan_of(scenario), advance if progress else None, jobs)
        return running.run(plan_of(scenario), advance if progress else None, jobs)


def hint_at_speed(plan: Plan) -> None:
    if running.picos_solves(plan) > running.SLOW_SOLVES:
        terminal.note(running.SLOW_HINT)
