"""Decoding and parsing of the text that instruments, editors and spreadsheets write."""

import codecs
import math
import re
import shlex
import sys
import unicodedata
from pathlib import Path

from gprnet.errors import GprnetError, prefix_errors

MAX_TEXT_BYTES = 512 * 2**20
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[À-ÿ]{3}|\ufffd|[A-Za-zÀ-ÿ][£¤¥¦¨¬¯±³\xb8¹¼-¿ƒ\u02c6‡][A-Za-zÀ-ÿ]"
    r"|[£¥¼¯ƒ\u201a‰\u02c6][À-ÿa-z]"
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_UTF16_NUL_FRACTION = 0.4
# This many bytes are enough to recognize UTF-16.
_SAMPLED_BYTES = 400
# NUL, DOS's end of file, a stray byte-order mark, and the zero-width and no-break spaces.
_INVISIBLE = {0: None, 0x1A: None, 0xFEFF: None, 0x200B: None, 0xA0: " "}


def _decode(raw: bytes, reject_garbled: bool, code_page: str | None) -> str:
    """Decode bytes as Unicode, or else in `code_page`, or else as Windows-1252.

    With `reject_garbled`, raise an error if Windows-1252 would garble the text.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    # Unmarked UTF-16 has a NUL in every other byte; NUL padding has them in both.
    start = raw.strip(b"\0")[:_SAMPLED_BYTES]
    if start.count(0) > _UTF16_NUL_FRACTION * len(start) and b"\0\0" not in start:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    text = raw.decode("utf-8", errors="surrogateescape")
    if code_page and re.search("[\udc80-\udcff]", text):
        try:
            return raw.decode(code_page)
        except (LookupError, UnicodeError) as error:
            raise GprnetError(f"cannot be read with --encoding {code_page}: {error}") from error
    if reject_garbled and (offset := _find_non_western_word(text)) is not None:
        line = text.count("\n", 0, offset) + 1
        raise GprnetError(
            f"line {line} is in an unknown code page; save it as UTF-8, or for a table "
            "name the code page, as in --encoding cp1251"
        )
    return text.translate(_WINDOWS_1252)


def _find_non_western_word(text: str) -> int | None:
    """Return the offset of the first non-UTF-8 word that does not look Western, or None.

    Western text has lone accented letters. Other scripts fill whole words, or put signs into them.
    """
    for match in re.finditer("[A-Za-z]?[^\x00-\x7f]*[\udc80-\udcff][^\x00-\x7f]*[A-Za-z]?", text):
        if _NOT_WESTERN.search(match.group().translate(_WINDOWS_1252)):
            return match.start()
    return None


def is_encoding_guessed(path: Path) -> bool:
    """Return whether a file is not Unicode, so that its code page has to be assumed."""
    raw = path.read_bytes()
    has_bom = raw.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS))
    return not has_bom and raw.decode("utf-8", "ignore").encode() != raw


def read_text(path: Path, reject_garbled: bool = False, encoding: str | None = None) -> str:
    """Read a text file in any encoding, with line ends and minus signs normalized.

    With `reject_garbled`, raise an error if the text would be garbled. `encoding` applies only to a
    file that has no byte-order mark and is not UTF-8.
    """
    with prefix_errors(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise GprnetError(f"is larger than the {MAX_TEXT_BYTES >> 20} MB limit for text files")
        text = _decode(path.read_bytes(), reject_garbled, encoding)
    text = text.translate(_INVISIBLE)
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u2212", "-")


def parse_number(text: str, *, allow_unit: bool = False) -> float | None:
    """Parse a finite number with a decimal point or comma, or return None.

    >>> parse_number(" 0,25 "), parse_number("800 MHz", allow_unit=True), parse_number("1.2.3")
    (0.25, 800.0, None)
    """
    text = text.strip().replace("\uff0e", ".")
    match = _NUMBER.match(text)
    if not match:
        return None
    rest = text[match.end() :].strip()
    if rest and not (allow_unit and (rest[0].isalpha() or rest[0] in "([")):
        return None
    value = float(match.group().replace(",", "."))
    return value if math.isfinite(value) else None


def shell_quote(argument: object, windows: bool = sys.platform == "win32") -> str:
    """Quote an argument of a command if needed, for a Windows or a POSIX shell.

    Double quotes suit both, so single ones are used only where a POSIX shell needs them.
    """
    text = str(argument)
    if not windows and re.search(r'["$`\\!]', text):
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:-]+", text):
        return text
    # Windows reads a doubled quote as one, and halves the backslashes before any quote.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""') + '"'


def fold_name(name: str) -> str:
    """Return a key that is equal for names that differ only in case, spacing or Unicode form.

    >>> fold_name("Mineral  soil") == fold_name("mineral_soil")
    True
    """
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def word_set(text: str) -> frozenset[str]:
    """Return the words of a text that lists them between spaces."""
    return frozenset(text.split())


def without_accents(text: str) -> str:
    """Return text with its accented Latin, Greek and Cyrillic letters reduced to plain ones."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
