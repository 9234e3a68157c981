"""Bare NumPy and CSV arrays, with one trace per row. The user gives the sample interval."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.binary import Options
from gprnet.io.radar.array_tables import read_array_table
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.units import Array


def map_npy(path: Path) -> Array:
    """Memory-map a numeric `.npy` file. Map it again for each block to keep memory use low."""
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError) as error:
        raise GprnetError(f"is damaged, or is not a NumPy array of numbers ({error})") from error
    if array.dtype.kind not in "fiuc":
        raise GprnetError(f"holds {array.dtype}, not numbers")
    return array


def read(path: Path, options: Options) -> Radargram:
    """Read a line from a .npy, .csv or .txt array of samples."""
    if path.suffix.lower() != ".npy":
        return _read_table(path, options)
    interval_ns, source = options.interval_ns(None, "a bare array"), path.absolute()

    def map_traces() -> Array:
        """Memory-map the file as (traces, samples); it must be a real array of at most two axes."""
        array = np.atleast_2d(map_npy(source))
        if array.ndim != 2 or array.dtype.kind == "c":
            raise GprnetError(
                f"holds {array.dtype} of shape {array.shape}; real (traces, samples) is needed"
            )
        return array.T if options.transpose else array

    traces, samples = map_traces().shape
    data = LazyTraces((traces, samples), lambda start, stop: np.array(map_traces()[start:stop]))
    return Radargram(data, interval_ns, format="npy")


def _read_table(path: Path, options: Options) -> Radargram:
    """Read a line from a text table. With a time column, the other columns are the traces."""
    table = read_array_table(path)
    values, time_ns = table.values, table.time_ns
    stated_ns = None if time_ns is None else float(np.diff(time_ns).mean())
    transposed = options.transpose or table.traces_are_columns
    return Radargram(
        values.T if transposed else values,
        options.interval_ns(stated_ns, "a bare array"),
        time_zero_ns=float(-time_ns[0]) if time_ns is not None and time_ns[0] else None,
        distance_m=table.column_distance_m if transposed else table.distance_m,
        format=path.suffix[1:].lower(),
        warnings=table.warnings,
    )
