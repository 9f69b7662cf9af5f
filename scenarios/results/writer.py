"""The one writer of output files: it decides what may be replaced, and replaces it atomically."""

import glob
import io
import json
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.provenance import compute_digest, find_provenance, get_record_path, read_record

OVERWRITE_HINT = "choose another path, or pass --overwrite (in Python, overwrite=True)"


class OutputWriter:
    """Call `protect_inputs` and `reserve_paths` before the work, and write or remove reserved paths after it.

    Content is discarded only if `reserve_paths` found it to be the same command's unedited output, or `overwrite` is
    set. Any other content, such as an edit made during the work, is first copied to a backup.
    """

    def __init__(self, overwrite: bool = False) -> None:
        self.overwrite = overwrite
        self.written: list[Path] = []
        self.removed: list[Path] = []
        self.backups: dict[Path, Path] = {}
        """The backup of each file whose content could not be verified."""
        self.retained: list[Path] = []
        """Files of an earlier result that were not removed, because they were edited."""
        self._inputs: list[os.stat_result] = []
        self._commands: dict[Path, str] = {}
        self._obsolete: list[Path] = []
        self._discardable_digests: dict[Path, str] = {}
        self._modes: dict[Path, int] = {}
        self._abandoned_files: dict[Path, list[Path]] = {}
        """For each output, the temporary files that a killed process left."""

    def protect_inputs(self, inputs: Iterable[str | os.PathLike[str] | int]) -> None:
        """Register paths or file descriptors. Files are compared by device and inode, so links and aliases match."""
        for source in inputs:
            with suppress(OSError, ValueError):  # the reader reports a missing input
                self._inputs.append(os.stat(source))

    def reserve_paths(self, commands: Mapping[Path, str], obsolete: Mapping[Path, str] | None = None) -> None:
        """Check all outputs and create their directories, or raise `InputError` with every conflict.

        Args:
            commands: Each path to write, with the command to record for it.
            obsolete: Paths where an earlier result may have left a file, with the command that supersedes it.
        """
        self._commands = dict(commands)
        self._obsolete = []
        self.retained = []
        conflicts = {path: self._find_conflict(path, command) for path, command in commands.items()}
        for path, command in (obsolete or {}).items():
            if self._is_obsolete(path):
                self._obsolete.append(path)
                conflicts[path] = self._find_conflict(path, command)
        lines = [f"{path}: {conflict}" for path, conflict in conflicts.items() if conflict is not None]
        if lines:
            raise InputError("\n".join(lines))
        for path in commands:
            _prepare_directory(path)
            self._abandoned_files[path] = list(path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.part"))

    @contextmanager
    def open_binary(self, path: Path) -> Iterator[BinaryIO]:
        """Yield a temporary file, which replaces the reserved `path` if the block ends without an exception."""
        with _stage_file(path) as temporary_path:
            with temporary_path.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            self._commit_file(temporary_path, path)

    @contextmanager
    def open_text(self, path: Path) -> Iterator[TextIO]:
        """Like `open_binary`, for UTF-8 without newline translation."""
        with self.open_binary(path) as binary_file:
            file = io.TextIOWrapper(binary_file, encoding="utf-8", newline="")
            yield file
            file.detach()

    def mark_written(self, path: Path) -> None:
        """List `path` as written. A database, which is updated in place, needs only this."""
        if path not in self.written:
            self.written.append(path)
        if path in self.removed:
            self.removed.remove(path)

    def remove_files(self, paths: Iterable[Path]) -> None:
        """Remove those of `paths` that exist and are reserved."""
        for path in paths:
            if os.path.lexists(path) and (path in self._commands or path in self._obsolete):
                self._back_up_unverified(path)
                path.unlink()
                get_record_path(path).unlink(missing_ok=True)
                self.removed.append(path)

    def remove_obsolete_files(self) -> None:
        self.remove_files(self._obsolete)

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(os.path.samestat(path.stat(), source) for source in self._inputs)

    def _is_obsolete(self, path: Path) -> bool:
        """Return whether a file that the command does not write has to be removed."""
        real_path = _resolve_parent(path)
        if path.name in (storage.RESULT, storage.SWEEP):  # it determines what `read` finds in the directory
            return os.path.lexists(real_path)
        if not os.path.isfile(real_path) or real_path.is_symlink() or self._is_input(real_path):
            return False
        provenance = find_provenance(real_path, compute_digest(real_path))
        if provenance.is_edited:
            self.retained.append(path)
        return provenance.command is not None and not provenance.is_edited

    def _find_conflict(self, path: Path, command: str) -> str | None:
        """Return why `command` must not replace or remove `path`, or None if it may."""
        real_path = _resolve_parent(path)
        if not os.path.lexists(real_path):
            return None
        if self._is_input(real_path):
            return "is an input of this command, and an input is never replaced; choose another path"
        if real_path.is_symlink():
            return None if self.overwrite else f"is a symbolic link, which locmesh did not create; {OVERWRITE_HINT}"
        if not real_path.is_file():
            return f"is {'a directory' if real_path.is_dir() else 'not a regular file'}; choose another path"
        self._modes[path] = stat.S_IMODE(real_path.stat().st_mode)
        digest = compute_digest(real_path)
        if self.overwrite:
            self._discardable_digests[path] = digest
            return None
        provenance = find_provenance(real_path, digest)
        if provenance.command is None:
            return f"exists, and locmesh has no record of writing it; {OVERWRITE_HINT}"
        if provenance.is_edited:
            return f"was edited after locmesh {provenance.command} wrote it; {OVERWRITE_HINT}"
        if provenance.command != command:
            return f"is a result of locmesh {provenance.command}; {OVERWRITE_HINT}"
        if provenance.is_recorded:
            self._discardable_digests[path] = digest
        return None

    def _commit_file(self, temporary_path: Path, path: Path) -> None:
        """Rename `temporary_path` to `path`. At every step the record matches the content that `path` has."""
        digest = compute_digest(temporary_path)
        record = {digest: self._commands[path]}
        self._back_up_unverified(path, digest)
        if path in self._modes:
            temporary_path.chmod(self._modes[path])
        _write_record(path, read_record(path) | record)
        temporary_path.replace(path)
        self._discardable_digests[path] = digest
        self.mark_written(path)
        _write_record(path, record)
        for abandoned_path in self._abandoned_files.pop(path, []):
            abandoned_path.unlink(missing_ok=True)

    def _back_up_unverified(self, path: Path, new_digest: str | None = None) -> None:
        if path.is_symlink() or not path.is_file():
            return
        digest = compute_digest(path)
        if digest in (self._discardable_digests.get(path), new_digest):
            return
        backup_path = path.with_name(f"{path.name}.{digest[:8]}.bak")
        while os.path.lexists(backup_path):
            backup_path = backup_path.with_name(f"{backup_path.name}.bak")
        with _stage_file(backup_path) as temporary_path:
            shutil.copy2(path, temporary_path)
            temporary_path.replace(backup_path)
        self.backups[path] = backup_path


def _resolve_parent(path: Path) -> Path:
    """Return what `path` refers to once its directories exist, as for `new/../file`."""
    return Path(os.path.realpath(path.parent), path.name)


@contextmanager
def _stage_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and report any `OSError` as one of `path`."""
    temporary_path = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary_path
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary_path.unlink()


def _write_record(path: Path, record: dict[str, str]) -> None:
    record_path = get_record_path(path)
    with _stage_file(record_path) as temporary_path:
        temporary_path.write_text(json.dumps(record) + "\n", encoding="utf-8")
        temporary_path.replace(record_path)


def _prepare_directory(path: Path) -> None:
    """Create the directory of `path`, and check that it accepts the longest name that writing `path` needs."""
    for parent in path.parents:
        if os.path.isfile(parent):
            raise InputError(f"{parent}: is a file, so it cannot be the directory for {path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _stage_file(get_record_path(path)) as temporary_path:
            temporary_path.touch()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
