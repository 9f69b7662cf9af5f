"""The flags and steps that several commands have in common."""

from __future__ import annotations

import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

if TYPE_CHECKING:
    from locmesh.api.outputs import Outputs
    from locmesh.scenarios.results.result import Result

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `locmesh examples`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in event.noise=0.1. Repeatable."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run this file first, for its protocols and models. Repeatable."),
]
Headings = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=HEADING", help="Name a column, as in range=Raw_cm or ranges.range=3. Repeatable."),
]
Codes = Annotated[
    list[str] | None, typer.Option(metavar="VALUE", help="A code that means no range, such as 65535. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the result and report.html in this folder.")]
Figure = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the main figure in this .pdf, .svg or .png.")]
Table = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the summary in this .tex, .md or .csv.")]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite",
        help="Also replace files that were edited, that locmesh did not write, or that another command wrote. "
        "An input is never replaced.",
    ),
]


class Command(TyperCommand):
    """Of several values for a flag that takes one, the last holds. Scripts rely on that, so this only says so."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [part for arg in args for part in (arg.split("=", 1) if arg.startswith("--") else [arg])]
        for option in self.params:
            if option.param_type_name == "option" and not (option.multiple or getattr(option, "is_flag", False)):
                *earlier, last = [None, *(value for flag, value in pairwise(words) if flag in option.opts)]
                for lost in dict.fromkeys(value for value in earlier if value not in (None, last)):
                    _note(f"{option.opts[0]} takes one value, so {last!r} replaces {lost!r}")
        return super().parse_args(ctx, args)


def _note(text: str) -> None:
    from locmesh import terminal

    terminal.note(text)


def changes_of(settings: list[str] | None, plugins: list[Path] | None) -> dict[str, Any]:
    """Load the plug-ins, and return the keys that --set changes."""
    from locmesh.scenarios.keys.dotted import flattened, parse_setting, parse_value
    from locmesh.scenarios.keys.plugins import load_plugin

    for path in plugins or ():
        load_plugin(path)
    changes: dict[str, Any] = {}
    for key, text in (parse_setting(setting, "--set") for setting in settings or ()):
        value = parse_value(key, text)
        kept = flattened({key: value})
        for earlier, lost in flattened(changes).items():
            if f"{earlier}.".startswith(f"{key}.") and kept.get(earlier) != lost:
                _note(f"--set {key}={text} replaces the {lost!r} that is given for {earlier}")
        changes[key] = value
    return changes


def print_json(result: Result) -> None:
    from locmesh.scenarios.results.storage import write_json

    write_json(sys.stdout, result)


def conclude(result: Result, show: Callable[[Result], None], outputs: Outputs) -> None:
    """Show the result, and then save it. Each happens even if the other fails, on a full disk or a closed pipe."""
    from locmesh import terminal

    with outputs.log_changes():
        try:
            show(result)
            sys.stdout.flush()
            terminal.show_remarks(result)
        except (OSError, SystemExit):  # rich exits on a closed pipe
            outputs.save_result(result)
            raise
        outputs.save_result(result)
    if all(trial.status == "failed" for trial in result.trials):
        raise typer.Exit(1)
