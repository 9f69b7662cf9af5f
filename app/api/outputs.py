"""The outputs of one command: the files of its result in `out`, and its exports."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from locmesh import terminal
from locmesh.api.exporting import FIGURE_METADATA, TABLE_SUFFIXES, check_suffix, render_figure
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.plugins import PLUGIN_PATHS
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.provenance import SIGNATURES
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.writer import OutputWriter

if TYPE_CHECKING:
    from locmesh.scenarios.site.plan import Plan
    from locmesh.scenarios.sweeps.table import SweepResult

File = str | os.PathLike[str]

RESULT_FILES = sorted({name for signatures in SIGNATURES.values() for name in signatures})
"""The names that a result of any command may have in its directory."""


class Outputs:
    """What `out`, `figure`, `table` and `overwrite` ask for. Call `reserve_files` before the work."""

    def __init__(
        self, out: File | None, figure: File | None = None, table: File | None = None, overwrite: bool = False
    ) -> None:
        self.directory = None if out is None else Path(out)
        self.writer = OutputWriter(overwrite)
        self._names: Sequence[str] = ()
        self._exports: dict[str, Path] = {}
        """The path as given, by flag."""
        if table is not None:
            self._exports["--table"] = check_suffix("--table", Path(table), TABLE_SUFFIXES)
        if figure is not None:
            self._exports["--figure"] = check_suffix("--figure", Path(figure), list(FIGURE_METADATA))

    def reserve_files(
        self, command: str, names: Sequence[str], inputs: Iterable[File | int], *, replaces_result: bool = True
    ) -> None:
        """Raise `InputError` unless all outputs can be written.

        Args:
            command: The command whose result they show.
            names: The files to write in the directory.
            inputs: The paths and file descriptors that the command reads. Plug-ins are added to them.
            replaces_result: Whether the other files of an earlier result in the directory become obsolete.
        """
        self.writer.protect_inputs([*inputs, *PLUGIN_PATHS])
        self._names = names
        commands: dict[Path, str] = {}
        obsolete: dict[Path, str] = {}
        if self.directory is not None:
            commands = {self.directory / name: command for name in names}
            if replaces_result:
                obsolete = {self.directory / name: command for name in RESULT_FILES if name not in names}
                self._check_no_running_sweep(self.directory)
            self._check_exports(self.directory)
        commands |= {_follow_link(path): f"{command} {flag}" for flag, path in self._exports.items()}
        self.writer.reserve_paths(commands, obsolete)

    def save_result(self, result: Result) -> None:
        if self.directory is not None:
            self._save_data(result, self.directory)
        self.save_views(result)

    def save_views(self, result: Result | SweepResult, axis: str | None = None) -> None:
        """Write the report and the exports. The figure is last, since a sweep may have too many panels for one."""
        if self.directory is not None:
            write_report(self.writer, result, self.directory, axis)
        table_path = self._exports.get("--table")
        if table_path is not None:
            from locmesh.api.tabulating import tabulated

            with self.writer.open_text(_follow_link(table_path)) as text_file:
                text_file.write(tabulated(result, table_path.suffix.lower()))
        figure_path = self._exports.get("--figure")
        if figure_path is not None:
            with self.writer.open_binary(_follow_link(figure_path)) as binary_file:
                binary_file.write(render_figure(result, figure_path.suffix.lower(), axis))

    @contextmanager
    def log_changes(self, enabled: bool = True) -> Iterator[None]:
        """Name every file that the block wrote or removed on standard error, also if the block fails."""
        try:
            yield
        finally:
            if enabled:
                self._print_changes()

    def _save_data(self, result: Result, directory: Path) -> None:
        with self.writer.open_text(directory / storage.RESULT) as file:
            storage.write_json(file, result)
        # If the command is interrupted from here on, no file of an earlier result stays beside the new one.
        self.writer.remove_obsolete_files()
        self.writer.remove_files(
            directory / name for name in self._names if name in RESULT_FILES and name != storage.RESULT
        )
        for name, generate_rows in storage.TABLE_ROWS.items():
            if name in self._names:
                with self.writer.open_text(directory / name) as file:
                    storage.write_csv(file, generate_rows(result))
        for name in (storage.MAP, storage.DESIGN):
            if name in self._names:
                from locmesh.api.geojson import write_geojson

                with self.writer.open_text(directory / name) as file:
                    write_geojson(file, result, events=name == storage.MAP)

    def _check_exports(self, directory: Path) -> None:
        real_directory = Path(os.path.realpath(directory))
        for flag, path in self._exports.items():
            real_path = Path(os.path.realpath(path))
            if real_directory.is_relative_to(real_path):
                raise InputError(f"{flag}: {path} is a directory that --out needs; choose another name")
            if real_path.parent == real_directory and real_path.name.lower() in RESULT_FILES:
                raise InputError(f"{flag}: {path} is one of the directory's own files; choose another name")

    def _check_no_running_sweep(self, directory: Path) -> None:
        if all(os.path.isfile(directory / name) for name in (storage.DATABASE, storage.LOCK)):
            from locmesh.scenarios.sweeps.folder import lock_directory

            with lock_directory(directory):
                pass

    def _print_changes(self) -> None:
        for path in self.writer.retained:
            terminal.warn(f"{path} belongs to an earlier result, and stays because it was edited")
        for path, backup_path in self.writer.backups.items():
            terminal.note(f"copied the earlier {path} to {backup_path.name}, since it may have been edited")
        for verb, paths in (("removed", self.writer.removed), ("wrote", self.writer.written)):
            if paths:
                terminal.note(f"{verb} {self._format_paths(paths)}")

    def _format_paths(self, paths: list[Path]) -> str:
        names = [path.name for path in paths if path.parent == self.directory]
        other_paths = [str(path) for path in paths if path.parent != self.directory]
        parts = []
        if names:
            parts.append(f"{_join_names(names)} in {self.directory}")
        if other_paths:
            parts.append(_join_names(other_paths))
        return ", and ".join(parts)


def list_result_files(plan: Plan) -> list[str]:
    """Return the names of the files that the trials of `plan` are saved in."""
    names = [storage.RESULT, storage.REPORT]
    if plan.keys.record == "frames":
        names.append(storage.FRAMES)
    if plan.layout.coordinates == "wgs84":
        names.append(storage.MAP)
    return names


def write_report(writer: OutputWriter, result: Result | SweepResult, directory: Path, axis: str | None) -> None:
    from locmesh.pages.render import render

    page = render(result, axis)
    with writer.open_text(directory / storage.REPORT) as file:
        file.write(page)


def _follow_link(path: Path) -> Path:
    """An export that is named through a symbolic link is written to the link's target."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def _join_names(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
