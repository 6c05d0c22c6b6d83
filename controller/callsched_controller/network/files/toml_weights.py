"""The weights of groups, as people write them in TOML."""

import re
from collections.abc import Callable, Collection
from fractions import Fraction

from callsched_protocol.amounts import Amount, exact_text, parse_capacity
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_group
from callsched_protocol.saved_text import tidy

WEIGHTS = 100_000

_HEAVIEST = 10**12
_NUMBER = re.compile(
    r"[+-]?(([0-9]{1,60}(\.[0-9]{1,60})?|\.[0-9]{1,60})([eE][+-]?[0-9]{1,3})?|[0-9]{1,60}/[1-9][0-9]{0,60})"
)


def weights_of(
    value: object, line_of: Callable[[int | None], int], settings: Collection[str], remark: Callable[[str], None]
) -> dict[str, Amount]:
    """`line_of` finds a weight by its position, or else the table. `settings` are the keys at the top of the file."""
    if not isinstance(value, dict):
        raise InputError(f"line {line_of(None)}: weights must be a table, such as {{ research = 3, backups = 1 }}")
    if len(value) > WEIGHTS:
        raise InputError(f"line {line_of(None)}: a network has at most {WEIGHTS:,} weights; leave out those that are 1")
    weights: dict[str, Amount] = {}
    for at, (group, given) in enumerate(value.items()):
        stray = f"; the setting {group} belongs above [weights]" * (group in settings)
        try:
            weights[check_group(group)] = _weight(given, f"the weight of {quoted(group)}")
        except InputError as error:
            raise InputError(f"line {line_of(at)}: {error}{stray}") from None
        if stray:
            remark(f"line {line_of(at)}: {quoted(group)} is read as a group{stray}")
    return weights


def weight_toml(weight: Amount) -> str:
    text = exact_text(weight)
    return f'"{text}"' if "/" in text else text


def _weight(given: object, what: str) -> Amount:
    if isinstance(given, dict):
        raise InputError(f'{what} is a table, not a number; a name with a dot goes in quotes, as in "web.eu" = 3')
    if type(given) is int:
        number = Fraction(given)
    elif isinstance(given, str) and _NUMBER.fullmatch(tidy(given)):
        number = Fraction(tidy(given))
    else:
        raise InputError(f"{what} must be a plain number, such as 3 or 0.5, not {quoted(given)}")
    if number <= 0:
        raise InputError(f"{what} must be above 0, not {quoted(given)}")
    if not Fraction(1, _HEAVIEST) <= number <= _HEAVIEST:
        raise InputError(f"{what} must lie between {1 / _HEAVIEST:g} and {_HEAVIEST:g}")
    return parse_capacity(number)
