"""Exact amounts of bandwidth.

An amount is an integer count of steps on a fixed grid. The grid holds every decimal of up to 40 places, every
fraction with a denominator of up to 100, and all their sums, so booking is integer arithmetic and never drifts.
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

from callsched_protocol.errors import InputError, quoted

Amount: TypeAlias = int
AmountLike: TypeAlias = str | int | float | Decimal | Fraction

UNIT: Amount = 10**40 * math.lcm(*range(1, 101))
_LARGEST_NUMBER = 10**30
LARGEST: Amount = _LARGEST_NUMBER * UNIT
SURELY_NO_RATE: Amount = 1000 * UNIT
TEXT_LENGTH = 256

_HOW_TO_WRITE = "write it like 0.25, 1/3, 200M or 25MB/s"
_NUMBERS = (float, int, Decimal, Fraction)
_LARGEST_EXPONENT = 400
_DECIMAL_PLACES = 46  # the grid has 2**46 among its factors, so no finite decimal on it is longer
_AMOUNT = re.compile(
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+))(?:[eE](?P<exponent>[-+]?\d+))?"
    r"(?:\s*/\s*(?P<denominator>\d+))?"
    r"\s*(?:(?P<percent>%)|(?:(?P<prefix>[kKmMgGtTpP])(?P<binary>i)?)?"
    r"(?:(?P<bytes>B/s|Bps|B/sec|(?i:bytes?/s(?:ec)?))|b|bps|b/s|b/sec|(?i:bits?(?:/s(?:ec)?)?))?)",
    re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Share:
    """A bandwidth written as a percentage of the smallest capacity on the call's path."""

    fraction: Fraction

    def of(self, capacity: Amount) -> Amount:
        return math.ceil(self.fraction * capacity)


def parse_bandwidth(value: AmountLike) -> Amount | Share:
    """What a call asks for. Anything finer than the grid is rounded up, so that it is never short-changed."""
    return _parse_bandwidth(value if type(value) is str else as_text(value))


def parse_capacity(value: AmountLike, *, may_be_closed: bool = False) -> Amount:
    """What a link carries. Anything finer than the grid is rounded down, so that it is never overbooked."""
    text = as_text(value)
    numerator, denominator, is_share = _parse(text, may_be_zero=may_be_closed)
    if is_share:
        raise InputError(f"{quoted(text)} is a share, which only a call can ask for; give a rate such as 1G")
    if 0 < numerator * UNIT < denominator:
        raise InputError(f"{quoted(text)} is too small to be a capacity")
    return numerator * UNIT // denominator


def may_rise_above(ceiling: Amount | Share, floor: Amount) -> bool:
    """Now, or when a call's links are wider."""
    return isinstance(ceiling, Share) or ceiling > floor


def seems_to_lack_unit(amount: Amount, beside: Amount) -> bool:
    """Nobody means 200 bit/s beside a gigabit."""
    return 0 < amount <= SURELY_NO_RATE and beside >= 1000 * SURELY_NO_RATE


def as_text(value: AmountLike) -> str:
    """The text that a value stands for. A float means its shortest decimal, so 0.1 is one tenth."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        raise InputError(f"a value of type {type(value).__name__} is not an amount; {_HOW_TO_WRITE}")
    try:
        return str(value)
    except ValueError:
        raise InputError(f"an amount has at most {TEXT_LENGTH} digits") from None


@lru_cache(maxsize=4096)
def _parse_bandwidth(text: str) -> Amount | Share:
    numerator, denominator, is_share = _parse(text)
    return Share(Fraction(numerator, denominator)) if is_share else -(-numerator * UNIT // denominator)


def _parse(text: str, *, may_be_zero: bool = False) -> tuple[int, int, bool]:
    """A numerator, a denominator, and whether they are a share."""
    if len(text) > TEXT_LENGTH:
        raise InputError(f"{quoted(text)} is too long: an amount has at most {TEXT_LENGTH} characters")
    match = _AMOUNT.fullmatch(text.strip())
    if match is None:
        raise InputError(f"{quoted(text)} is not an amount; {_HOW_TO_WRITE}")
    whole, _, places = match["number"].partition(".")
    exponent = int(match["exponent"] or 0)
    if abs(exponent) > _LARGEST_EXPONENT:
        raise InputError(f"{quoted(text)} is out of range: an exponent is at most {_LARGEST_EXPONENT} either way")
    exponent -= len(places) + (2 if match["percent"] else 0)
    numerator = int(whole + places) * 10 ** max(exponent, 0) * (8 if match["bytes"] else 1)
    denominator = int(match["denominator"] or 1) * 10 ** max(-exponent, 0)
    if match["prefix"]:
        numerator *= (1024 if match["binary"] else 1000) ** ("kmgtp".index(match["prefix"].lower()) + 1)
    if denominator == 0:
        raise InputError(f"{quoted(text)} divides by zero")
    if numerator < 0 or not (numerator or may_be_zero):
        raise InputError(f"{quoted(text)} is {'below' if may_be_zero else 'not above'} zero")
    if numerator > _LARGEST_NUMBER * denominator:
        raise InputError(f"{quoted(text)} is too large: an amount is at most 1e30")
    return numerator, denominator, bool(match["percent"])


@lru_cache(maxsize=4096)
def exact_text(amount: Amount) -> str:
    """Text that reads back as the same amount: a whole number, a decimal, or else a fraction."""
    whole, rest = divmod(amount, UNIT)
    if not rest:
        return str(whole)
    places, inexact = divmod(rest * 10**_DECIMAL_PLACES, UNIT)
    if inexact:
        return str(Fraction(amount, UNIT))
    return f"{whole}.{places:0{_DECIMAL_PLACES}}".rstrip("0")


def json_text(amount: Amount) -> str:
    """The amount as a JSON number: exact, unless it has no finite decimal."""
    text = exact_text(amount)
    return repr(amount / UNIT) if "/" in text else text


def to_number(amount: Amount) -> int | float:
    """The nearest plain number, for display and for JSON. Never compute a booking from it."""
    whole, rest = divmod(amount, UNIT)
    return amount / UNIT if rest else whole


def readable(amount: Amount) -> str:
    """A short form for people, such as 200M or 0.3333."""
    number = amount / UNIT
    for power, prefix in ((15, "P"), (12, "T"), (9, "G"), (6, "M"), (3, "k")):
        if number >= 10**power:
            return f"{number / 10**power:.4g}{prefix}"
    return f"{number:.4g}"
