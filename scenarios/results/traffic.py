"""The ledger's accounts as a result states them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from locmesh.network.ledger import ACK, KINDS, PROBE, RETRY, Account


@dataclass(frozen=True, slots=True)
class Traffic:
    messages: int
    """What protocols hand to the network: one for each link crossed, broadcast or not. Always `delivered + lost`."""
    delivered: int
    """Messages that reached a head that was up, finished or not. Each counts once, even if never acknowledged."""
    lost: int
    """Messages that did not."""
    frames: int
    """Transmissions of every kind: first tries, `retries`, `acks` and `probes`. A broadcast is one."""
    retries: int
    """Frames that were sent again."""
    acks: int
    """Acknowledgements."""
    probes: int
    """Frames that ask whether a silent neighbour is there, and their answers."""
    dropped: int
    """Receptions that failed: one for each intended receiver that missed a frame."""
    bytes: int
    """Of all frames, headers included."""
    energy: float | None
    """Joules spent on sending and receiving. Null for a radio with no currents."""
    # What follows has a default, because results of format 1 lack it.
    collisions: int = 0
    """Those of `dropped` that met another frame, or a receiver that was sending."""
    access_failures: int = 0
    """Frames that a MAC gave up because the channel stayed busy, or its queue was full."""
    reports: int = 0
    """Readings that sensors sent to their heads. They count in `frames` and `energy`, and not in `messages`."""
    listening: float | None = None
    """Joules spent with the receiver on and nothing to receive, until the trial's latency. With no answer it counts
    until the last head has finished, and for a moving event until `duration`. It is not part of `energy`.
    """
    payload: int | None = None
    """The bytes of the messages' fields alone, with no header, length, shape or retry."""


@dataclass(frozen=True, slots=True)
class Share(Traffic):
    """The counters of a trial, of one head, or of one direction of a link.

    A message is what a protocol sends, and a frame is what a radio sends. The network drains before they are counted. A
    head is credited with what it sent, and with the energy that it spent either way. A direction of a link is credited
    with every frame meant for it and the energy of both ends, so with `broadcast` the links add up to more than the
    total. What sensors spend on reports is in the total alone.
    """

    energy_by_kind: dict[str, float] | None = None
    """For a head or a link, `energy` by the kind of frame."""


def counters(account: Account, metered: bool) -> tuple[Any, ...]:
    """An account as the fields of `Traffic`. `metered` is whether the radio states its currents."""
    frames = account.frames
    return (
        account.messages, account.delivered, account.messages - account.delivered,
        sum(frames), frames[RETRY], frames[ACK], frames[PROBE],
        account.dropped, account.bytes, sum(account.energy) if metered else None,
        account.collisions, account.access_failures, account.reports, account.listening if metered else None,
        account.payload,
    )  # fmt: skip


def share(account: Account, metered: bool) -> Share:
    if not metered:
        return _unmetered(counters(account, False))
    values: tuple[Any, ...] = (*counters(account, True), dict(zip(KINDS, account.energy, strict=True)))
    return Share(*values)


@lru_cache(maxsize=256)
def _unmetered(values: tuple[Any, ...]) -> Share:
    """Most links have the same counts as many others, and a `Share` is slow to make."""
    return Share(*values)
