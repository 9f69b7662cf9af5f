"""Compiling with numba, and a cache on disk that never holds the code of another source.

numba's own cache looks only at a function's file, and not at those of its callees and constants. It also lies in the
package, where it outlives `pip uninstall`. So each state of the source gets a folder in the user's cache directory.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np


@contextmanager
def _without_own_folders() -> Iterator[None]:
    """numba imports `coverage`, `cffi` and others if it finds them, and takes a user's folder or script for one."""
    usual = sys.path
    with suppress(OSError):  # the working directory may be gone
        own = {Path.cwd().resolve(), *(Path(script).resolve().parent for script in sys.argv[:1] if script)}
        hidden = {folder for folder in own if not (folder / "numba" / "__init__.py").is_file()}
        sys.path = [entry for entry in usual if Path(entry).resolve() not in hidden]
    try:
        yield
    finally:
        sys.path = usual


with _without_own_folders():
    import numba
    import numba.core.typing.cffi_utils  # or it would be imported at the first compiling
    from numba.core.caching import FunctionCache
    from numba.core.runtime.nrt import rtsys
    from numba.misc.appdirs import AppDirs

F = TypeVar("F", bound=Callable[..., object])

SOLVERS = Path(__file__).parent
"""Compiled code calls nothing of ours outside this folder, since the solvers import no other part."""
KEPT = 8
"""The folders that were used last. There are several, since installs of different versions share the directory."""
NEWEST_KNOWN = (0, 68)
"""The newest numba that `_Cache.load_overload` has been tried with."""


def inlined(function: F) -> F:
    """For the body of a compiled loop. A call with rows of arrays costs about as much as the work on one reading."""
    return cast(F, numba.njit(error_model="numpy", inline="always")(function))


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk if there is a place for it. 1 / 0 is inf, as in numpy."""
    dispatcher: Any = numba.njit(error_model="numpy")(function)
    # After an edit, this process may hold modules from both before and after it.
    if _fingerprint() == _FIRST_FINGERPRINT and (folder := _folder()):
        with suppress(RuntimeError):  # the function has no source file
            dispatcher._cache = _Cache(function, folder)  # noqa: SLF001
    return cast(F, dispatcher)


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., object], folder: Path) -> None:
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)  # type: ignore[no-untyped-call]
        finally:
            config.CACHE_DIR = usual

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, which takes a quarter of a short command's time.

        Code from the cache needs only the runtime. That rests on numba's internals, so it is for known versions alone.
        """
        if numba.version_info.short > NEWEST_KNOWN:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def _fingerprint() -> str:
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for source in sorted(SOLVERS.rglob("[!.]*.py")):
        digest.update(b"\0".join([b"", source.name.encode(), source.read_bytes()]))
    return digest.hexdigest()[:16]


_FIRST_FINGERPRINT = _fingerprint()


@cache
def _folder() -> Path | None:
    """None if it cannot be written to. Folders that have fallen out of use are removed."""
    directory = os.environ.get("NUMBA_CACHE_DIR") or cast(Any, AppDirs)("numba", appauthor=False).user_cache_dir
    folder = Path(directory, f"locmesh-{_FIRST_FINGERPRINT}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        os.utime(folder)
    except OSError:
        return None
    with suppress(OSError):  # another process may be at the same work
        for stale in sorted(folder.parent.glob("locmesh-" + "[0-9a-f]" * 16), key=os.path.getmtime)[:-KEPT]:
            shutil.rmtree(stale, ignore_errors=True)
        for stale in SOLVERS.glob("__pycache__/*.nb[ic]"):  # where version 0.1 kept its cache
            stale.unlink()
    return folder
