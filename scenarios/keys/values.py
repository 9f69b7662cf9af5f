"""The kinds of value that several tables share."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator

Name = Annotated[str, Field(min_length=1), BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]
Length = Annotated[float, Field(ge=0, le=1e12)]

ANY_CASE = BeforeValidator(lambda value: value.casefold() if isinstance(value, str) else value)
ONE_OR_EACH = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


def _instant(value: object) -> float | str:
    if isinstance(value, str) and re.fullmatch(r"[-+]?[0-9]{1,12}(\.[0-9]*)?", value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e12:
        return float(value)
    raise ValueError(f"should be a time in seconds, as a number or as digits in quotes, not {value!r}")


Instant = Annotated[float | str, PlainValidator(_instant)]
"""A time on the sensors' clock. As text it keeps the digits that a float would lose."""
