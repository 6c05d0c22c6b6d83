"""Numbers as people write them: with either decimal mark, grouped digits and units."""

import re
from collections.abc import Iterable
from fractions import Fraction

from callsched_protocol import limits
from callsched_protocol.amounts import TEXT_LENGTH, UNIT, Amount, Share, parse_bandwidth
from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.reading import Ambiguous

LARGEST_BYTES = 2**63

_SETTLE_IT = "give --decimal point or --decimal comma"
_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | str.maketrans(
    "\xa0\u202f\u2009\u3000\u2212\u2019\xb5\u03bc", "    -'uu"
)
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[1-9]\d{0,2}(?:[ '_]\d{3})+(?!\d)(?:[.,]\d*)?|[.,]?\d[\d.,]*)"
    r"(?P<exponent>[eE][-+]?\d{1,3}(?!\d))? *(?P<rest>.*)",
    re.ASCII | re.DOTALL,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?"),
}
_PREFIX_WORDS = {"kilo": "k", "mega": "M", "giga": "G", "tera": "T", "kibi": "Ki", "mebi": "Mi", "gibi": "Gi"}
_SIZE_UNIT = re.compile(r"(?i:([kmgtp])(i)?)? ?(B|b|(?i:bytes?|octets?|bits?))?")
_PER_SECOND = re.compile(r"(?i)(.*?)[ _]*(ps|(?:/|per)?[ _]*s(?:ec(?:ond)?)?)")


def in_ascii(text: str) -> str:
    return (text if text.isascii() else text.translate(_ASCII)).strip()


class Numbers:
    """Reads the numbers of one file. `1,250` and `1.250` mean what the file's other numbers say they mean."""

    def __init__(self, decimal: str | None = None, *, expects_point: bool = True) -> None:
        self._is_told = decimal is not None
        self._marks = {"." if decimal == "point" else ","} if decimal else set()
        self._expects_point = expects_point

    @property
    def point_is_decimal(self) -> bool:
        return self._marks == {"."} or (self._expects_point and not self._marks)

    def learn(self, cells: Iterable[str]) -> None:
        for cell in () if self._is_told else cells:
            match = _NUMBER.fullmatch(in_ascii(cell)) if len(cell) <= TEXT_LENGTH else None
            if match and not re.search(r"\d", match["rest"]) and len(marks := _possible_marks(match["digits"])) == 1:
                self._marks.update(marks)

    def split(self, text: str) -> tuple[str, str]:
        """The leading number in plain form, and what follows it."""
        match = _NUMBER.fullmatch(text) if len(text) <= TEXT_LENGTH else None
        if match is None:
            raise InputError(f"{quoted(text)} is not a number")
        digits = re.sub("[ '_]", "", match["digits"])
        if not digits.isdigit():
            is_point = self._mark(match["digits"], text) == "."
            digits = digits.replace(",", "") if is_point else digits.replace(".", "").replace(",", ".")
        return match["sign"] + digits + (match["exponent"] or ""), match["rest"]

    def bandwidth(self, text: str, unit: str = "") -> Amount | Share:
        if not unit and text.isdigit() and text.isascii() and len(text) < 30 and text[0] != "0":
            return int(text) * UNIT
        text = in_ascii(text)
        if not _NUMBER.match(text):
            return parse_bandwidth(text)
        number, rest = self.split(text)
        if over := re.match(r"/ *\d+ *", rest):
            number, rest = number + over[0].rstrip(), rest[over.end() :]
        if not rest:
            return parse_bandwidth(number + unit)
        return parse_bandwidth(number + own if (own := rate_unit(rest)) else text)

    def size(self, text: str, unit: Fraction | int = 1) -> int | Fraction:
        """A count of bytes."""
        if text.isdigit() and text.isascii() and len(text) < 19 and unit == 1:
            return int(text)
        number, rest = self.split(in_ascii(text))
        scale = size_unit(rest) if rest else unit
        if scale is None:
            raise InputError(f"{quoted(text)} is not a size; write it like 1200, 1.2 MB or 4 GiB")
        if scale == 1 and "." in number and _EITHER_WAY.fullmatch(text) and not (self._is_told or self._expects_point):
            raise Ambiguous(f"{quoted(text)} bytes may have decimals or thousands; {_SETTLE_IT}")
        count = Fraction(number) * scale
        if not 0 <= count < LARGEST_BYTES:
            raise InputError(f"{quoted(text)} is {'negative' if count < 0 else 'too large to be a count of bytes'}")
        return count.numerator if count.denominator == 1 else count

    def priority(self, text: str) -> int:
        number, rest = self.split(in_ascii(text))
        value = Fraction(number)
        if rest or value.denominator != 1 or abs(value) > limits.PRIORITY:
            raise InputError(f"{quoted(text)} is not a whole number within ±{limits.PRIORITY:,}")
        return int(value)

    def _mark(self, digits: str, text: str) -> str:
        possible = _possible_marks(digits)
        if not possible:
            raise InputError(f"{quoted(text)} is not a number")
        if len(fitting := self._marks.intersection(possible)) == 1:
            return fitting.pop()
        if not self._marks and (possible == ["."] or (self._expects_point and "," not in digits and "." in possible)):
            return "."
        if self._is_told:
            raise InputError(
                f"{quoted(text)} is not a number with a decimal {'point' if '.' in self._marks else 'comma'}"
            )
        doubt = (
            f"in {quoted(text)}, the {'comma' if ',' in digits else 'point'} may mark decimals or thousands"
            if _EITHER_WAY.fullmatch(digits)
            else f"{quoted(text)} has another decimal mark than the start of the file"
        )
        raise Ambiguous(f"{doubt}; {_SETTLE_IT}")


def _possible_marks(digits: str) -> list[str]:
    if re.search("[ '_]", digits):  # already grouped, so a mark can only be the decimal one
        return [mark for mark in ".," if mark in digits]
    return [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]


def rate_unit(text: str) -> str | None:
    """A unit of bandwidth in the spelling that amounts take, or None if it is none."""
    if text.lower() in ("%", "percent", "pct"):
        return "%"
    short = _short_prefix(text)
    per_second = _PER_SECOND.fullmatch(short)
    match = _SIZE_UNIT.fullmatch(short) or (_SIZE_UNIT.fullmatch(per_second[1]) if per_second else None)
    if match is None or not match[0]:
        return None
    prefix, binary, what = (part or "" for part in match.groups())
    is_bytes = (what == "B" and not short.endswith("BPS")) or what.lower().startswith(("byte", "octet"))
    if (match[0] == short and is_bytes) or (match[0] != short and not what):  # MB is a size, and ms a time
        return None
    return prefix + binary.lower() + ("B/s" if is_bytes else "bit/s")


def size_unit(text: str) -> Fraction | int | None:
    """How many bytes a unit is, or None. `Mb` is none: it is written for megabytes as often as for megabits."""
    match = _SIZE_UNIT.fullmatch(_short_prefix(text))
    if match is None or not text or (match[3] == "b" and not text.islower()):
        return None
    scale: int = (1024 if match[2] else 1000) ** (" kmgtp".index((match[1] or " ").lower()))
    return Fraction(scale, 8) if (match[3] or "").lower().startswith("bit") else scale


def _short_prefix(unit: str) -> str:
    word = unit[:4].lower()
    return _PREFIX_WORDS[word] + unit[4:] if word in _PREFIX_WORDS else unit
