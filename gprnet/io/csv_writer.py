"""Writing CSV files that are safe to open in a spreadsheet."""

import codecs
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gprnet.support.units import Array
from gprnet.support.writing import atomic_path


def _escape_text(text: str | None) -> str:
    """Quote text for CSV, adding an apostrophe if a spreadsheet would run it as a formula."""
    if text and text[0] in "=+-@\t\r":
        text = "'" + text
    if text and re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text or ""


def _format_column(values: Array) -> list[str]:
    """Return a column's numbers or texts as CSV cells, with NaN and None left empty."""
    # Columns repeat their values, so each is formatted once.
    if values.dtype == object:
        texts = values.tolist()
        return list(map({text: _escape_text(text) for text in set(texts)}.__getitem__, texts))
    unique, inverse = np.unique(values, return_inverse=True)
    return np.array([f"{v:.12g}" if v == v else "" for v in unique.tolist()], object)[
        inverse
    ].tolist()


def write_csv(path: Path, chunks: Iterable[dict[str, Array]]) -> None:
    """Write a CSV file from chunks of rows, each a dict of the same columns by heading.

    NaN and None are left empty. Non-ASCII output gets a byte-order mark, which Excel needs.
    """
    with atomic_path(path) as scratch:
        is_ascii = True
        with scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
            for count, columns in enumerate(chunks):
                rows = map(",".join, zip(*map(_format_column, columns.values()), strict=True))
                text = "\n".join([*[",".join(columns)] * (not count), *rows, ""])
                is_ascii &= text.isascii()
                file.write(text)
        if not is_ascii:
            with atomic_path(scratch) as copy, copy.open("wb") as out, scratch.open("rb") as table:
                out.write(codecs.BOM_UTF8)
                shutil.copyfileobj(table, out)
