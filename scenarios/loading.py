"""Scenario files, the user's and the bundled ones."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from locmesh.scenarios.errors import InputError, nearest
from locmesh.scenarios.examples import bundled
from locmesh.scenarios.keys.origin import Origin, find_named_files
from locmesh.scenarios.scenario import Scenario, make_scenario
from locmesh.scenarios.tables import decode, read_bytes


def load(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario in a TOML file or, if there is no such file, the bundled one of that name.

    `changes` are as for `Scenario.replace`, and apply before anything is checked.
    """
    return make_scenario(*read_scenario(source), changes)


def read_scenario(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Origin]:
    name, path = os.fspath(source), Path(source)
    if name in bundled() and not path.is_file():
        text, origin = bundled()[name], Origin(name)
    elif not os.path.exists(path) and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{name}: no such file or bundled scenario; {nearest(name, bundled())}")
    else:
        text, origin = decode(read_bytes(path), name)[0], Origin(name, path.parent, paths=[path.absolute()])
    try:
        tables = tomllib.loads(text)
        origin.paths.extend(find_named_files(tables, origin.folder))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name}: broken TOML: {error}") from None
    return tables, origin
