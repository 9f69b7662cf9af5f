"""The error that bad input raises, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the cause."""


class Disconnected(InputError):
    """The heads' graph is in pieces. Under `field.redraw` that costs one trial, and not the run."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A hint to end a message with: the known word closest to `word`, or else the known words."""
    words = list(known)
    folded = {candidate.casefold(): candidate for candidate in words}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return f"expected one of {listed(words, most=16)}"


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names joined by commas, cut short where there are many."""
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest
