"""Random streams. Each has a seed of its own, so that changing one setting leaves the other draws alone."""

import hashlib
from random import Random


def stream(*key: int | str) -> Random:
    return Random(int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=8).digest()))
