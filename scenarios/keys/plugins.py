"""Users' Python files that define protocols, delays, losses, radios or MACs."""

import hashlib
import sys
import traceback
import types
from pathlib import Path

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import read_bytes

LOADED: dict[str, tuple[str, bytes]] = {}
"""Each plug-in's file name and source by its module's name, so that a sweep can send it along."""
PLUGIN_PATHS: set[Path] = set()
"""The absolute path of each plug-in file, so that no output replaces one."""


def load_plugin(path: Path) -> None:
    install(str(path), read_bytes(path))
    PLUGIN_PATHS.add(path.absolute())


def install(name: str, source: bytes) -> None:
    module = types.ModuleType("locmesh_plugin_" + hashlib.sha256(source).hexdigest()[:16])
    module.__file__ = name
    sys.modules[module.__name__] = module  # dataclasses and pydantic look up annotations there
    try:
        exec(compile(source, name, "exec", dont_inherit=True), module.__dict__)
    except SyntaxError as error:
        raise InputError(f"{name}, line {error.lineno}: {error.msg}") from None
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    LOADED[module.__name__] = (name, source)
