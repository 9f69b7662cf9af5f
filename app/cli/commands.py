"""The commands, and how their errors are shown. Each command imports what it needs, so that `--help` is quick."""

from __future__ import annotations

import codecs
import io
import os
import sys
import unicodedata
from typing import Annotated

import typer

from locmesh.cli import interrupts
from locmesh.cli.locating import locate
from locmesh.cli.node import node
from locmesh.cli.planning import plan
from locmesh.cli.running import check, examples, run
from locmesh.cli.shared import Command
from locmesh.cli.sweeping import report, sweep
from locmesh.compiled import hindrance
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.wording import printable
from locmesh.version import VERSION

app = typer.Typer(
    help="Simulate distributed event localization over a lossy radio network.",
    epilog="Start with: locmesh run paper",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print("locmesh", VERSION)
        if cause := hindrance():
            print(f"note: the simulator runs interpreted, which is slower, because {cause}", file=sys.stderr)
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


for command in (run, plan, locate, node, sweep, report, examples, check):
    app.command(cls=Command)(command)


_PLAIN = {
    "–": "-", "—": "-", "−": "-", "…": "...", "“": '"', "”": '"', "‘": "'", "’": "'", "×": "x", "±": "+/-", "°": " deg",
    "µ": "u", "ρ": "rho", "σ": "sigma", "χ": "chi", "²": "^2", "ß": "ss",
}  # fmt: skip


def _transliterate(error: UnicodeError) -> tuple[str, int]:
    """Plain letters for what the terminal cannot show. What has none is escaped, so that names stay distinct."""
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    bare = "".join(part for part in unicodedata.normalize("NFKD", char) if not unicodedata.combining(part))
    plain = _PLAIN.get(char, bare if bare.isascii() else char)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def dispatch() -> None:
    codecs.register_error("transliterate", _transliterate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="transliterate")
    try:
        app(prog_name="locmesh")
    except BrokenPipeError:
        _empty_output()
        sys.exit(1)
    except (InputError, OSError) as error:
        if interrupts.came():  # then this is its aftermath
            raise
        _empty_output()
        message = f"{error.filename}: {error.strerror}" if getattr(error, "filename", None) else str(error)  # type: ignore[union-attr]
        for line in message.split("\n"):
            prefix = "" if line.startswith(" ") else "error: "  # an indented line continues the one before
            print(prefix + printable(line), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        if interrupts.came():
            _empty_output()


def _empty_output() -> None:
    """Write what is left, or drop it if that fails. Python would try again at exit, and change the exit status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
