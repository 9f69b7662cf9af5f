"""What the terminal shows. Results go to standard output, and all else to standard error."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from locmesh.remarks import gathered_warnings, head_error
from locmesh.scenarios.results.headline import headline_rows
from locmesh.scenarios.results.positions import axes, row_status
from locmesh.scenarios.results.records import Summary
from locmesh.scenarios.results.result import Result, first_run, scenario_of
from locmesh.scenarios.results.shares import located, over
from locmesh.scenarios.results.verdict import verdict_rows
from locmesh.scenarios.wording import count, figure, position, printable

HEADS_SHOWN = 12
QUIET_SECONDS = 0.5
"""Work that is done sooner shows no progress bar."""
LOG_SECONDS = 10
"""Between lines of progress, where standard error is not a terminal."""


def note(text: str) -> None:
    _remark("note", "cyan", text)


def warn(text: str) -> None:
    _remark("warning", "yellow", text)


def _remark(label: str, style: str, text: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{label}: ", style), printable(text)))


@contextmanager
def progress_bar(things: str, shown: bool) -> Iterator[Callable[[float, float], None]]:
    console, began = Console(stderr=True), time.monotonic()
    left = TimeRemainingColumn(), TextColumn("left")
    bar = Progress(
        TextColumn(things), BarColumn(), TextColumn("{task.fields[count]}"), *left, console=console, transient=True
    )
    task, logged = bar.add_task(things, count=""), began
    first: tuple[float, float] | None = None  # the rate counts from here, since starting up takes a time of its own

    def advance(done: float, total: float) -> None:
        nonlocal logged, first
        now = time.monotonic()
        if shown and (console.is_terminal or console.is_jupyter):
            bar.update(task, completed=done, total=total, count=_share(done, total))
            if now - began > QUIET_SECONDS:
                bar.start()
        elif first is None:
            first, logged = (now, done) if done else None, now
        elif shown and done > first[1] and now - logged > LOG_SECONDS:
            logged = now
            rest = (now - first[0]) * (total - done) / (done - first[1])
            if rest >= 1:
                print(f"{things}: {_share(done, total)}, about {rest:,.0f} s left", file=sys.stderr)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def _share(done: float, total: float) -> str:
    return f"{int(done):,} of {int(total):,}" if total > 1 else f"{done / (total or 1):.0%}"


def show_table(rows: list[list[str]], header: bool = True) -> None:
    """Never wrapped or cut short, so that every figure stays whole in a narrow window or a pipe."""
    console = Console(soft_wrap=True)
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        line = "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        console.print(Text(line.rstrip(), "bold" if header and not number else ""))


def show_run(result: Result) -> None:
    if verdict := verdict_rows(result.scenario, result.summary):
        show_table(list(map(list, verdict)), header=False)
        print()
    if share := located(result.summary):
        print(f"Located {share}.\n")
    first = result.trials[shown := first_run(result)]
    many, names = len(result.trials) > 1, axes(scenario_of(result))
    rows = [["head", f"estimate in trial {shown}, m" if many else "estimate, m", "RMSE, m" if many else "error, m"]]
    if "lat" in names:
        rows[0][1] = rows[0][1].removesuffix("m") + "lat and lon"
    for head, estimate in list(first.estimates.items())[:HEADS_SHOWN]:
        absent = "down" if head in first.down else "no answer"
        rows.append(
            [
                printable(head),
                absent if estimate is None else position(estimate, names),
                "lies" if head in (first.liars or ()) else head_error(result, head),
            ]
        )
    if len(first.estimates) > HEADS_SHOWN:
        rows.append(["…", f"and {count(len(first.estimates) - HEADS_SHOWN, 'more head')}", ""])
    show_table(rows)
    print()
    facts = [list(row) for row in headline_rows(result.scenario, result.summary, result.trials) if row[0] != "located"]
    del facts[: len(verdict)]
    if first.emitted is not None:
        facts.insert(1, ["emitted", f"at {first.emitted_exact} s" + f", in trial {shown}" * many])
    show_table(facts, header=False)


def show_remarks(result: Result) -> None:
    for text in result.notes:
        note(text)
    for text in gathered_warnings(result.trials, len(result.trials)):
        warn(text)
    if result.kind == "locate":
        show_closing(Counter(map(row_status, result.trials)), result.summary)


def show_closing(statuses: Counter[str], s: Summary) -> None:
    """The last line of `locate`. `statuses` counts its rows."""
    rows = ", ".join(f"{n:,} {status}" for status, n in statuses.most_common())
    errors = f"; median error {figure(s.err_median, 'm')}, RMSE {figure(s.err_rmse, 'm')}"
    errors += over(s, "err_rmse", "events")
    note(f"{count(s.trials, 'event')}: {rows}{errors * (s.err_rmse is not None)}")
