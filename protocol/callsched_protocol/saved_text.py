"""Files as people save them, turned into text: compressed or not, in the usual encodings, with any line ending."""

import codecs
import io
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from callsched_protocol.errors import InputError, quoted

LINE_LENGTH = 4 * 2**20
NESTING = 64
GZIP_FREE_BYTES = 32 * 2**20  # beyond this, a gzip may expand by at most GZIP_RATIO
GZIP_RATIO = 200

_BLOCK = 2**17
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    rb"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack the archive",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\xa1\xb2(\xc3\xd4|\x3c\x4d)|(\xd4\xc3|\x4d\x3c)\xb2\xa1|\n\r\r\n.{4}(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)": (
        "a packet capture; `zeek -r FILE` turns it into a conn.log"
    ),
    rb"\x0c\xa5.\x00|\xa5\x0c\x00": "a binary nfcapd file; export it with `nfdump -r FILE -o csv`",
    rb"PAR1[\x00-\x1f]": "a Parquet file; export it as CSV",
    rb"SQLite format 3\x00": "a SQLite database; export a table with `sqlite3 -header -csv`",
    rb"%PDF-": "a PDF document; export the data as CSV",
    rb"BZh\d1AY&SY": "compressed with bzip2; unpack it with `bzip2 -dc FILE`",
    rb"\xfd7zXZ": "compressed with xz; unpack it with `xz -dc FILE`",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it with `zstd -dc FILE`",
    rb".{257}ustar[\x00 ]": "a tar archive; unpack it with `tar -xf FILE`",
    rb"\x1f\x8b": "gzipped twice; unpack it once with `gzip -dc FILE`",
}
_DECLARED = re.compile(rb"""<\?xml\s[^>]*?encoding\s*=\s*["']([\w.-]{1,40})""")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a]")
_STRAY = re.compile("[\udc80-\udcff]+")
_WESTERN_LETTERS = frozenset("àáâãäåæçèéêëìíîïðñòóôõöøùúûüýþßœšž")
_WESTERN_SIGNS = frozenset("\xa0\u2018\u2019\u201c\u201d\u201e\u2013\u2014…€°«»µºª²®©™·")
_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2007": " ", "\ufeff": None, "\u200b": None})


class CutShort(InputError):
    """The file ends before its content does. What came before the cut is good."""


class TextFile:
    """A file that is read once, front to back, so that a pipe serves as well."""

    def __init__(
        self, stream: BinaryIO, name: str, encoding: str | None, note: Callable[[str], None], keeps_strays: bool = False
    ) -> None:
        """With `keeps_strays`, bytes of an unknown code page stay in the text, for `stray_cause` to find."""
        self.name = name
        self.stray_trouble = ""  # the refusal that the first of them would have caused
        self._keeps_strays = keeps_strays
        self._rewrite: Callable[[str], str] | None = None
        self.unended_line = 0  # the number of the last line, once it is known to lack a line end
        self.ends_inside_quotes = False
        self._note = note
        self._lines_before = 0
        self._has_noted_code_page = False
        self._pieces = self._decoded(self._unpacked(self._blocks(stream)), encoding)
        self._first = next(self._pieces, "").removeprefix("\ufeff")
        # The start of the file, to recognise it by.
        self.head = io.StringIO(self._first, newline="").readlines()
        if len(self.head) > 1 and len(self._first) > _BLOCK // 8:
            self.head.pop()  # it may go on in the next piece

    def lines(self) -> Iterator[str]:
        """Every line, with its line end as it stands."""
        lines = chain.from_iterable(self._batches_of_lines())
        return lines if self._rewrite is None else map(self._rewrite, lines)

    def rewrite_lines(self, rewrite: Callable[[str], str]) -> None:
        """From now on `head` and `lines` give each line as rewritten."""
        self.head, self._rewrite = list(map(rewrite, self.head)), rewrite

    def pieces(self) -> Iterator[str]:
        """The text in pieces of bounded size, for formats that lines mean nothing to."""
        return chain([self._first], self._pieces)

    def whole(self, longest: int) -> str:
        pieces, length = [], 0
        for piece in self.pieces():
            pieces.append(piece)
            length += len(piece)
            if length > longest:
                raise InputError(f"{self.name} is too large: the limit is {longest:,} characters")
        return "".join(pieces)

    def _batches_of_lines(self) -> Iterator[list[str]]:
        rest, count = "", 0
        for piece in self.pieces():
            lines = io.StringIO(rest + piece, newline="").readlines()
            if lines and len(lines[0]) > LINE_LENGTH:
                raise InputError(f"{self.name}, line {count + 1} is too long: the limit is {LINE_LENGTH:,} characters")
            rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
            count += len(lines)
            yield lines
        if rest:
            self.unended_line = 0 if rest.endswith("\r") else count + 1
            self.ends_inside_quotes = rest.count('"') % 2 == 1
            yield [rest]

    def _blocks(self, stream: BinaryIO) -> Iterator[bytes]:
        try:
            yield from iter(lambda: stream.read(_BLOCK), b"")
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None

    def _unpacked(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        first = next(blocks, b"")
        return self._gunzipped(chain([first], blocks)) if first.startswith(_GZIP) else chain([first], blocks)

    def _gunzipped(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """The gzip module would lose the good data in its buffer when the stream is cut."""
        member = zlib.decompressobj(wbits=31)
        packed = unpacked = 0
        held = bytearray()  # what expands suspiciously waits here, so that a refusal comes before the work of parsing
        try:
            for block in blocks:
                packed += len(block)
                while block := block.lstrip(b"\0") if member.eof else block:
                    if member.eof:
                        member = zlib.decompressobj(wbits=31)
                    held += member.decompress(block, _BLOCK)
                    block = member.unused_data if member.eof else member.unconsumed_tail
                    if unpacked + len(held) > GZIP_RATIO * (packed - len(block)):
                        self._check_expansion(unpacked + len(held))
                    elif len(held) >= _BLOCK:
                        unpacked += len(held)
                        yield from _drained(held)
            held += member.flush()
            problem = None if member.eof else "its gzip stream is cut short"
        except zlib.error as error:
            if "incorrect header" not in str(error) or not (unpacked or held):
                raise InputError(f"{self.name}: its gzip stream is damaged ({error})") from None
            problem = "something that is not gzip follows its gzip stream"
        yield from _drained(held)
        if problem:
            raise CutShort(f"{self.name}: {problem}")

    def _check_expansion(self, unpacked: int) -> None:
        if unpacked > GZIP_FREE_BYTES:
            raise InputError(
                f"{self.name} expands to more than {GZIP_RATIO} times its size, which is the limit for gzip; "
                "if that is as it should be, unpack it first"
            )

    def _decoded(self, blocks: Iterator[bytes], chosen: str | None) -> Iterator[str]:
        first = next(blocks, b"")
        for magic, what in _NOT_TEXT.items():
            if re.match(magic, first, re.DOTALL):
                raise InputError(f"{self.name} is {what}")
        encoding = _encoding(first, chosen)
        if encoding == "utf-8" and _CONTROL.search(first[:32]) and len(_CONTROL.findall(first[:512])) > 16:
            raise InputError(f"{self.name} is not text; export it as CSV")
        is_open_question = encoding == "utf-8" and not chosen
        decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if is_open_question else "strict")
        try:
            for block in chain([first], blocks, [b""]):
                piece = decoder.decode(block, final=not block)
                if is_open_question and not piece.isascii():
                    piece = self._without_strays(piece)
                self._lines_before += piece.count("\n")
                yield piece
        except UnicodeError:
            if not block:
                raise CutShort(f"{self.name} is cut short in the middle of a character") from None
            raise InputError(f"{self.name} is not valid {encoding}; save it as UTF-8") from None

    def _without_strays(self, piece: str) -> str:
        """They are read as Windows-1252, until some show that the file is in no such code page."""
        strays = [] if self.stray_trouble else list(_STRAY.finditer(piece))
        if foreign := next((stray for stray in strays if not _looks_western(stray)), None):
            line = self._lines_before + piece.count("\n", 0, foreign.start()) + 1
            self.stray_trouble = f"{self.name}, line {line}: {stray_cause(foreign[0])}"
            if not self._keeps_strays:
                raise InputError(self.stray_trouble)
        if self.stray_trouble or not strays:
            return piece
        if not self._has_noted_code_page:
            self._has_noted_code_page = True
            example = f"byte {_raw(strays[0][0][0]).hex()} is {_as_windows_1252(strays[0])[0]!r}"
            self._note(f"{self.name} is not UTF-8, and is read as Windows-1252: {example}")
        return _STRAY.sub(_as_windows_1252, piece)


@contextmanager
def open_text(
    source: str | Path, *, encoding: str | None = None, note: Callable[[str], None], keeps_strays: bool = False
) -> Iterator[TextFile]:
    """`-` is standard input. `note` hears of anything that had to be inferred."""
    if str(source) == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed")
        yield TextFile(sys.stdin.buffer, "standard input", encoding, note, keeps_strays)
        return
    try:
        stream = open(source, "rb")  # noqa: SIM115 - errors of the caller's block are not errors of opening
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {quoted(source, 300)}: {getattr(error, 'strerror', error)}") from None
    with stream:
        yield TextFile(stream, str(source), encoding, note, keeps_strays)


def stray_cause(text: str) -> str | None:
    """Why it cannot be used, if it has bytes that were not decoded."""
    stray = _STRAY.search(text)
    return stray and (
        f"the bytes {_raw(stray[0])[:8].hex(' ')} are not UTF-8, and the file does not look like Windows-1252; "
        "save it as UTF-8, or name a log's code page, as in --encoding cp1251"
    )


def tidy(name: str) -> str:
    """A name without what cannot be seen: padding, special spaces, and accents stored apart from their letters."""
    return name.strip() if name.isascii() else unicodedata.normalize("NFC", name.translate(_SPACES)).strip()


def _drained(buffer: bytearray) -> Iterator[bytes]:
    while buffer:
        yield bytes(buffer[:_BLOCK])
        del buffer[:_BLOCK]


def _raw(strays: str) -> bytes:
    return strays.encode("utf-8", "surrogateescape")


def _as_windows_1252(stray: re.Match[str]) -> str:
    return _raw(stray[0]).decode("cp1252", "replace")


def _looks_western(stray: re.Match[str]) -> bool:
    """Other code pages, read as Windows-1252, give long runs of accents, and signs in the middle of words."""
    text = _as_windows_1252(stray)
    before, after = stray.string[stray.start() - 1 : stray.start()], stray.string[stray.end() : stray.end() + 1]
    rest = [char for char in text if char not in _WESTERN_SIGNS]
    if len(rest) == 1 and rest[0].isprintable() and rest != ["\ufffd"] and not (before.isalpha() or after.isalpha()):
        return True
    return len(rest) <= 2 and _WESTERN_LETTERS.issuperset("".join(rest).lower())


def _encoding(start: bytes, chosen: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if chosen:
        return _known(chosen)
    even, odd = start[0:64:2], start[1:64:2]
    if (0 in even) != (0 in odd) and 2 * start[:64].count(0) > len(even):
        return "utf-16-be" if 0 in even else "utf-16-le"
    declared = _DECLARED.match(start)
    # A declaration that could be read byte by byte is wrong if it says UTF-16.
    return _known(declared[1].decode()) if declared and not declared[1].lower().startswith(b"utf") else "utf-8"


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)  # refuses codecs that are not for text, too
    except (LookupError, ValueError):
        raise InputError(f"{quoted(encoding)} is not a known encoding; examples: utf-8, cp1252, shift_jis") from None
    return codecs.lookup(encoding).name
