"""Decoding the text that instruments, editors and spreadsheets write."""

import codecs
import math
import re
from pathlib import Path

from gprnet.errors import GprnetError, naming

MAX_TEXT_BYTES = 512 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def _decode(raw: bytes, names_matter: bool) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    # Unmarked UTF-16 has a NUL in every other byte; NUL padding has them in both.
    start = raw.strip(b"\0")[:400]
    if start.count(0) > 0.4 * len(start) and b"\0\0" not in start:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    text = raw.decode("utf-8", errors="surrogateescape")
    # Western text has a few bytes that are not UTF-8; other scripts have whole words of them.
    if names_matter and (word := re.search("[\udc80-\udcff][^\x00-\x7f]{3}", text)):
        line = text.count("\n", 0, word.start()) + 1
        raise GprnetError(f"line {line} is in a code page that cannot be told; save it as UTF-8")
    return text.translate(_WINDOWS_1252)


def read_text(path: Path, names_matter: bool = False) -> str:
    """A file's text with plain newlines, whatever its encoding and line ends.

    With `names_matter`, text that would come out garbled is refused.
    """
    with naming(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise GprnetError(f"is larger than the {MAX_TEXT_BYTES >> 20} MB limit for text files")
        text = _decode(path.read_bytes(), names_matter)
    text = text.translate({0: None, 0x1A: None, 0xFEFF: None, 0x200B: None, 0xA0: " "})
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u2212", "-")


def number(text: str, *, allow_unit: bool = False) -> float | None:
    """A finite number with a decimal point or comma, or None.

    >>> number(" 0,25 "), number("800 MHz", allow_unit=True), number("1.2.3")
    (0.25, 800.0, None)
    """
    text = text.strip()
    match = _NUMBER.match(text)
    if not match:
        return None
    rest = text[match.end() :].strip()
    if rest and not (allow_unit and (rest[0].isalpha() or rest[0] in "([")):
        return None
    value = float(match.group().replace(",", "."))
    return value if math.isfinite(value) else None
