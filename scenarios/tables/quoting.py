"""How messages and notes show the user's own text."""

from collections.abc import Iterable, Sequence
from string import ascii_uppercase

from locmesh.scenarios.errors import listed


def quoted(text: str) -> str:
    """Text cut short and escaped, so that it cannot act on a terminal."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def all_quoted(texts: Iterable[str]) -> str:
    return listed(map(quoted, texts))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_named(numbers: Sequence[int]) -> str:
    return f"{'row' if len(numbers) == 1 else 'rows'} {listed(map(str, numbers))}"


def letters(index: int) -> str:
    """A, B, ... Z, AA, as a spreadsheet names its columns."""
    before, last = divmod(index, 26)
    return (letters(before - 1) if before else "") + ascii_uppercase[last]
