"""gprnet's NetCDF format for lines, which keeps a `Radargram`'s samples, positions and timing."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.io import hdf5
from gprnet.io.binary import Options
from gprnet.radargram import CHAINAGE_FIELDS, PER_TRACE_FIELDS, LazyTraces, Radargram
from gprnet.support.units import Array

_CHANNEL_FIELDS = ("frequency_mhz", "time_zero_ns", "antenna_offset_m")
# If the mean step differs from the stated spacing by this fraction, traces have been removed.
_SPACING_TOLERANCE = 0.05


def read(path: Path, options: Options) -> Radargram:
    """Read a NetCDF line. Coordinates override attributes, since a user may have sliced it."""
    with hdf5.open_file(path) as file:
        hdf5.check_content(file, "line", "scans")
        amplitude = hdf5.Variable(file, "amplitude", ("channel", "trace", "time_ns"))
        channels, traces, samples = amplitude.shape
        options.check_channel(channels)
        channel = slice(options.channel, options.channel + 1)

        fields: dict[str, Any] = {name: hdf5.coordinate(file, name) for name in PER_TRACE_FIELDS}
        numbers = hdf5.coordinate(file, "channel")
        number = options.channel if numbers is None else int(numbers[options.channel])
        for name in _CHANNEL_FIELDS:
            values = np.ravel(file.attrs.get(name, np.nan)).astype(float)
            value = values[number % len(values)]
            fields[name] = float(value) if np.isfinite(value) else None
        start_ns, step_ns = hdf5.even_axis(file, "time_ns")
        if start_ns:
            fields["time_zero_ns"] = (fields["time_zero_ns"] or 0) - start_ns
        numbers, marks = hdf5.coordinate(file, "trace"), hdf5.coordinate(file, "mark")
        uncut = numbers is None or (np.diff(numbers) == 1).all()
        spacing_m = hdf5.attribute(file, "trace_spacing_m")
        if fields["distance_m"] is not None and traces > 1:
            step_m = float(np.abs(np.diff(fields["distance_m"])).mean())
            uncut = uncut and bool(spacing_m and abs(step_m / spacing_m - 1) < _SPACING_TOLERANCE)
        elif spacing_m and numbers is not None:
            fields["distance_m"] = numbers * spacing_m
        return Radargram(
            LazyTraces((traces, samples), lambda a, b: amplitude.read(channel, slice(a, b))[0]),
            options.interval_ns(hdf5.stated_step(file, "sample_interval_ns", step_ns), "it"),
            trace_spacing_m=spacing_m if uncut else None,
            marks=() if marks is None else tuple(np.flatnonzero(marks[:traces] > 0).tolist()),
            format="simulated"
            if hdf5.text_attribute(file, "source_format") == "simulated"
            else "netcdf",
            channels=channels,
            migrated=bool(hdf5.attribute(file, "migrated")),
            duration_s=hdf5.attribute(file, "duration_s"),
            elevation_error_m=hdf5.attribute(file, "elevation_error_m") or 0.0,
            history=hdf5.text_attribute(file, "history"),
            **fields | {name: hdf5.text_attribute(file, name) for name in CHAINAGE_FIELDS},
        )


def write(line: Radargram, path: Path) -> list[str]:
    """Write a line as a NetCDF file with one channel, and return what it drops: nothing."""
    write_channels([line], path)
    return []


def write_channels(
    lines: Sequence[Radargram],
    path: Path,
    content: str = "line",
    attributes: Mapping[str, Any] | None = None,
    variables: Mapping[str, tuple[tuple[str, ...], Array]] | None = None,
) -> None:
    """Write lines with the same traces and sampling as the channels of one NetCDF file.

    `content` is the kind of data that the file declares. `attributes` and `variables`, the latter
    as (dimension names, values), are extras to store.
    """
    line = lines[-1]
    axes = {"trace": (("trace",), np.arange(line.traces)), "time_ns": (("time_ns",), line.time_ns)}
    axes |= {name: (("trace",), values) for name, values in line.positions().items()}
    if line.marks:
        axes["mark"] = ("trace",), np.isin(np.arange(line.traces), line.marks).astype(np.int8)
    if len(lines) > 1:
        axes["channel"] = ("channel",), np.arange(len(lines))
    attrs: dict[str, Any] = {
        "sample_interval_ns": line.sample_interval_ns,
        "trace_spacing_m": line.trace_spacing_m,
    }
    attrs |= {
        n: np.array([getattr(band, n) for band in lines], float).squeeze() for n in _CHANNEL_FIELDS
    }
    attrs |= {
        "source_format": line.format,
        "migrated": int(line.migrated) or None,
        "duration_s": line.duration_s,
        "elevation_error_m": line.elevation_error_m or None,
        "history": line.history or None,
        **{name: getattr(line, name) or None for name in CHAINAGE_FIELDS},
        **(attributes or {}),
    }
    with hdf5.create_file(path, content, attrs, {**axes, **(variables or {})}) as file:
        dimensions = ("channel", "trace", "time_ns")[len(lines) == 1 :]
        amplitude = file.create_variable("amplitude", dimensions, np.float32)
        for channel, band in enumerate(lines):
            for rows in band.blocks():
                amplitude[(channel, rows)[len(lines) == 1 :]] = band.data[rows]
