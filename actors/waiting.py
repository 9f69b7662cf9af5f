"""The ways to wait on a mailbox."""

import asyncio
from typing import Any

from locmesh.actors.mailbox import Mailbox


async def next_letter(mailbox: Mailbox, watched: tuple[str, ...], timeout: float | None) -> tuple[str, Any] | None:
    if not mailbox.letters:
        mailbox.watched, mailbox.wants_letter = watched, True
        try:
            await (mailbox.wait(asyncio.Future()) if timeout is None else wake_within(mailbox, timeout))
        finally:
            mailbox.watched, mailbox.wants_letter = (), False
    return mailbox.letters.popleft() if mailbox.letters else None


async def wake_within(mailbox: Mailbox, seconds: float) -> None:
    """Wait for the next wake-up, but no longer than this."""
    waiter = mailbox.wait(asyncio.Future())
    alarm = waiter.get_loop().call_later(seconds, mailbox.wake)
    try:
        await waiter
    finally:
        alarm.cancel()


async def rejoin(mailbox: Mailbox, neighbours: tuple[str, ...], rounds: int) -> None:
    """After a restart: find the neighbours, and take up their round."""
    for name in neighbours:
        mailbox.probe(name)
    while not mailbox.found_its_round():
        await mailbox.wait(asyncio.Future())
    mailbox.join(rounds)
