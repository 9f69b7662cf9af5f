"""Where a scenario came from, and the files that it names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import read_bytes


@dataclass(frozen=True)
class Origin:
    name: str = ""
    """What error messages call the scenario."""
    folder: Path = Path()
    files: dict[str, bytes] = field(default_factory=dict)
    """Each file as it was first read. These travel with the scenario to other machines."""
    locating: bool = False
    """Whether the ranges come later, an event at a time."""
    paths: list[Path] = field(default_factory=list)
    """The absolute paths of the scenario's file and of the files that it names, so that no output replaces one."""

    def read(self, path: str) -> bytes:
        if path not in self.files:
            self._load_file(path, self.folder / Path(path).expanduser())
        return self.files[path]

    def adopt(self, path: str) -> None:
        """A path that the scenario's own file did not give may also start from the working directory."""
        if path not in self.files and not (self.folder / path).exists() and Path(path).is_file():
            self._load_file(path, Path(path))

    def _load_file(self, name: str, path: Path) -> None:
        self.files[name] = read_bytes(path)
        self.paths.append(path.absolute())

    def blame(self, error: InputError) -> InputError:
        """The error with this scenario's name ahead of each line. An indented line continues the one before."""
        if not self.name:
            return error
        lines = str(error).split("\n")
        return InputError("\n".join(line if line.startswith(" ") else f"{self.name}: {line}" for line in lines))


def find_named_files(value: object, directory: Path) -> list[Path]:
    """Return the existing files that the strings in the nested `value` name, relative to `directory`.

    This includes files that a command does not read, such as `plan.sites` in a run, or those of a `[sweep]` table.
    """
    if isinstance(value, str | os.PathLike):
        path = directory / os.path.expanduser(value)
        return [path.absolute()] if os.path.isfile(path) else []
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return [path for item in value for path in find_named_files(item, directory)]
    return []
