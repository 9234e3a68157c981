"""Text headers of `KEY = value` or `KEY: value` lines."""

import re
from pathlib import Path
from urllib.parse import quote

from gprnet.errors import MAX_QUOTE_LENGTH, GprnetError
from gprnet.io.binary import sibling
from gprnet.support.text import parse_number, read_text


def escape(text: str) -> str:
    """Percent-encode text for an ASCII header, so that none of it can be read as another field."""
    return quote(text, safe=" ,;()", errors="replace")


class Header:
    """The header beside a data file. Keys match in any order, letter case and spacing."""

    def __init__(self, data_path: Path, suffix: str) -> None:
        """Read the `KEY = value` text header that has the data file's stem and this `suffix`."""
        path = sibling(data_path, suffix)
        if path is None:
            raise GprnetError(
                f"its header {data_path.stem}{suffix} is missing; put it in the same folder"
            )
        self.name = path.name
        self._values: dict[str, str] = {}
        self.lines = re.split("[\r\n]+", read_text(path))
        for line in self.lines:
            key, *value = re.split("[=:]", line, maxsplit=1)
            if value:
                self._values.setdefault(
                    " ".join(key.upper().split()), value[0].strip().strip("\"'")
                )
        if not self._values:
            raise GprnetError(f"its header {self.name} is empty or damaged; copy it again")

    def text(self, key: str) -> str:
        """Return the value of an upper-case key as text, or "" if it is missing."""
        return self._values.get(key, "")

    def number(self, key: str) -> float | None:
        """Return the key's value as a number, or None if it is missing or not numeric."""
        return parse_number(self.text(key), allow_unit=True)

    def source(self, key: str) -> str:
        """Return the start of an error message, such as "its header a.HD, where KEY is 'x',"."""
        value = f"is '{self.text(key)[:MAX_QUOTE_LENGTH]}'" if key in self._values else "is missing"
        return f"its header {self.name}, where {key} {value},"
