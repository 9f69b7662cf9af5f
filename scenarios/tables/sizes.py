"""How large a table may be."""

from locmesh.scenarios.errors import InputError

FILE_BYTES = 100_000_000
UNPACKED_BYTES = 250_000_000
ROWS = 2_000_000
CELLS = 20_000_000


def check(name: str, amount: int, limit: int, of: str) -> None:
    if amount > limit:
        raise InputError(f"{name}: past the limit of {limit:,} {of}; split it into smaller files")
