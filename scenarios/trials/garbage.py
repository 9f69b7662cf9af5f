"""Keeps Python's garbage collector from searching, again and again, through objects that are about to be freed."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

COLLECT_AFTER = 200_000
"""New objects between collections. Frames, futures and a table's rows form no cycles, so Python's 700 is time lost.

A trial of a thousand heads stays under it, so that its objects are searched only once, when they are garbage.
"""
AGE_AFTER = 100
"""Collections before their survivors count as old. With Python's 10, a trial of ten thousand heads would age."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """What is made and dropped within never counts as old. Old objects set off searches of the whole heap."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < COLLECT_AFTER:  # the user's choice, or that of a run in another thread
        yield
        return
    gc.set_threshold(COLLECT_AFTER, max(AGE_AFTER, usual[1]), *usual[2:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
