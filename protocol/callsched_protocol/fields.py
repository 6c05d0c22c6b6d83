"""Fields that several kinds of message have. Apart from `requests`, whose checks an agent need not build."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import Annotated

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from callsched_protocol import limits
from callsched_protocol.amounts import UNIT, Amount, exact_text

Name = Annotated[str, Field(strict=True, min_length=1, max_length=limits.NAME_LENGTH)]
CallId = Annotated[str, Field(strict=True, min_length=1, max_length=limits.ID_LENGTH)]
Priority = Annotated[int, Field(strict=True, ge=-limits.PRIORITY, le=limits.PRIORITY)]
Serial = Annotated[int, Field(strict=True, ge=0, lt=2**60)]

_EXACT = re.compile(r"[0-9]{1,200}(\.[0-9]{1,100}|/[1-9][0-9]{0,99})?")


@lru_cache(maxsize=4096)
def _amount_of(text: str) -> Amount:
    return int(Fraction(text) * UNIT)


def _read_exact(text: object) -> Amount:
    if not isinstance(text, str) or not _EXACT.fullmatch(text):
        raise ValueError("an amount here is text: a whole number, a decimal or a fraction")
    return _amount_of(text)


Exact = Annotated[
    Amount,
    PlainValidator(_read_exact),
    PlainSerializer(exact_text, return_type=str),
    WithJsonSchema({"type": "string", "examples": ["0", "200000000", "0.25", "1/3"]}),
]
