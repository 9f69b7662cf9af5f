"""Whether a Dask scheduler and its workers run the same software as this process."""

import asyncio
import inspect
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from distributed.core import rpc
from distributed.security import Security
from distributed.versions import get_versions

from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.sweeps import fingerprint
from locmesh.scenarios.trials.pool import WorkerError

CONNECT_SECONDS = 10


def vet_scheduler(address: str) -> None:
    """Asked without a client, which may not even get through the handshake with another version."""

    async def ask() -> Any:
        security = Security().get_connection_args("client")
        async with rpc(address, timeout=CONNECT_SECONDS, connection_args=security) as scheduler:
            return await asyncio.wait_for(scheduler.versions(), 2 * CONNECT_SECONDS)

    try:
        with ThreadPoolExecutor(1) as thread:  # in a notebook this thread has a running loop
            versions = thread.submit(asyncio.run, ask()).result()
    except (OSError, ValueError, TypeError) as error:
        said = f": {error}" if str(error) else ""
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}{said}") from None
    if cause := _other_versions(versions):
        raise WorkerError(f"the scheduler at {address} {cause}")


def vet_workers(client: Any, addresses: Iterable[str]) -> set[str]:
    """Those that may have work. One that does not answer is left out, and one that differs is an error."""
    versions = client.sync(
        client.scheduler.broadcast, msg={"op": "versions"}, workers=list(addresses), on_error="ignore"
    )
    causes = {address: _other_versions(found) for address, found in versions.items()}
    if alike := [address for address, cause in causes.items() if not cause]:
        for address, answer in client.run(fingerprint.digests, workers=alike, on_error="return").items():
            if isinstance(answer, OSError):  # it has left
                del causes[address]
            else:
                causes[address] = _other_code(answer)
    if refused := sorted(address for address, cause in causes.items() if cause):
        first, *others = refused
        more = f" (also refused: {listed(others, 3)})" * bool(others)
        raise WorkerError(f"{_named(client, first)} {causes[first]}{more}; install the same there and restart it")
    return set(causes)


def _named(client: Any, address: str) -> str:
    """By its address, and by its name if it was given one."""
    every = {"n_workers": -1} if "n_workers" in inspect.signature(client.scheduler_info).parameters else {}
    name = client.scheduler_info(**every)["workers"].get(address, {}).get("name", address)
    return f"the worker at {address}" if name == address else f"the worker {name!r} at {address}"


def _other_versions(versions: dict[str, Any]) -> str | None:
    def stated(packages: dict[str, str]) -> list[str]:
        return ["Python " + ".".join(packages["python"].split(".")[:2]), f"Dask {packages['distributed']}"]

    pairs = zip(stated(versions["packages"]), stated(get_versions()["packages"]), strict=True)
    return next((f"runs {theirs}, and this is {ours}" for theirs, ours in pairs if theirs != ours), None)


def _other_code(answer: dict[str, str] | Exception) -> str | None:
    if isinstance(answer, Exception):  # Dask may keep only its text
        if "No module named 'locmesh'" in str(answer):
            return "has no locmesh"
        if "No module named 'locmesh." in str(answer):
            return "runs another release of locmesh"
        return f"cannot load locmesh: {' '.join(str(answer).split())}"
    ours = fingerprint.digests()
    changed = [name for name in ours | answer if ours.get(name) != answer.get(name)]
    return f"runs other locmesh code: it differs in {listed(changed, 3)}" if changed else None
