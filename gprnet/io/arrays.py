"""Bare NumPy and CSV arrays, one trace a row. The user gives the sampling."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.binary import Options
from gprnet.io.tables import split_rows
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.text import number, read_text
from gprnet.support.units import Array


def map_npy(path: Path) -> Array:
    """A `.npy` file of numbers, mapped and not loaded. Map it anew for each block to stay small."""
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError) as error:
        raise GprnetError(f"is damaged, or is no NumPy array of numbers ({error})") from error
    if array.dtype.kind not in "fiuc":
        raise GprnetError(f"holds {array.dtype}, not numbers")
    return array


def _read_csv(path: Path) -> Array:
    rows, traces = split_rows(read_text(path)), list[list[float]]()
    for line, cells in rows:
        while not cells[-1]:
            cells.pop()
        values = [np.nan if cell.lower() in ("nan", "") else number(cell) for cell in cells]
        numbers = [value for value in values if value is not None]
        if not traces and 2 * np.isfinite(numbers).sum() <= len(cells):
            continue  # A title or a header.
        if None in values:
            raise GprnetError(f"line {line}: '{cells[values.index(None)][:40]}' is not a number")
        if traces and len(numbers) != len(traces[0]):
            raise GprnetError(
                f"line {line} has {len(numbers)} values, but the first row has {len(traces[0])}"
            )
        traces.append(numbers)
    return np.array(traces)


def read(path: Path, options: Options) -> Radargram:
    interval_ns, is_npy, source = (
        options.interval_ns(None, "a bare array"),
        path.suffix.lower() == ".npy",
        path.absolute(),
    )

    def load() -> Array:
        array = np.atleast_2d(map_npy(source) if is_npy else _read_csv(source))
        if array.ndim != 2 or array.dtype.kind == "c":
            raise GprnetError(
                f"holds {array.dtype} of shape {array.shape}; real (traces, samples) is needed"
            )
        return array.T if options.transpose else array

    array = load()
    data = (
        LazyTraces((len(array), array.shape[1]), lambda start, stop: np.array(load()[start:stop]))
        if is_npy
        else array
    )
    return Radargram(data, interval_ns, format=path.suffix[1:].lower())
