"""Our own NetCDF lines, which keep everything a `Radargram` holds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.io import hdf5
from gprnet.io.binary import Options
from gprnet.radargram import PER_TRACE_FIELDS, LazyTraces, Radargram
from gprnet.support.units import Array

_CHANNEL_FACTS = ("frequency_mhz", "time_zero_ns", "antenna_offset_m")
# Traces farther apart than this from the stated spacing have been thinned out.
_SPACING_TOLERANCE = 0.05


def read(path: Path, options: Options) -> Radargram:
    """Also after a user has sliced, transposed or packed it: coordinates outrank attributes."""
    with hdf5.opened(path) as file:
        hdf5.check_content(file, "line", "scans")
        amplitude = hdf5.Variable(file, "amplitude", ("channel", "trace", "time_ns"))
        channels, traces, samples = amplitude.shape
        options.check_channel(channels)
        own = slice(options.channel, options.channel + 1)

        facts: dict[str, Any] = {name: hdf5.coordinate(file, name) for name in PER_TRACE_FIELDS}
        numbers = hdf5.coordinate(file, "channel")
        number = options.channel if numbers is None else int(numbers[options.channel])
        for name in _CHANNEL_FACTS:
            values = np.ravel(file.attrs.get(name, np.nan)).astype(float)
            value = values[number % len(values)]
            facts[name] = float(value) if np.isfinite(value) else None
        start_ns, step_ns = hdf5.even_axis(file, "time_ns")
        if start_ns:
            facts["time_zero_ns"] = (facts["time_zero_ns"] or 0) - start_ns
        numbers, marked = hdf5.coordinate(file, "trace"), hdf5.coordinate(file, "mark")
        whole = numbers is None or (np.diff(numbers) == 1).all()
        spacing_m = hdf5.attribute(file, "trace_spacing_m")
        if facts["distance_m"] is not None and traces > 1:
            step_m = float(np.abs(np.diff(facts["distance_m"])).mean())
            whole = whole and bool(spacing_m and abs(step_m / spacing_m - 1) < _SPACING_TOLERANCE)
        elif spacing_m and numbers is not None:
            facts["distance_m"] = numbers * spacing_m
        return Radargram(
            LazyTraces((traces, samples), lambda a, b: amplitude.read(own, slice(a, b))[0]),
            options.interval_ns(hdf5.stated_step(file, "sample_interval_ns", step_ns), "it"),
            trace_spacing_m=spacing_m if whole else None,
            marks=() if marked is None else tuple(np.flatnonzero(marked[:traces] > 0).tolist()),
            format="simulated"
            if hdf5.text_attribute(file, "source_format") == "simulated"
            else "netcdf",
            channels=channels,
            migrated=bool(hdf5.attribute(file, "migrated")),
            **facts,
        )


def write(line: Radargram, path: Path) -> None:
    write_channels([line], path)


def write_channels(
    lines: Sequence[Radargram],
    path: Path,
    content: str = "line",
    attributes: Mapping[str, Any] | None = None,
    variables: Mapping[str, tuple[tuple[str, ...], Array]] | None = None,
) -> None:
    """Lines on one grid, as the channels of one file, with any further facts and variables."""
    line = lines[-1]
    own = {"trace": (("trace",), np.arange(line.traces)), "time_ns": (("time_ns",), line.time_ns)}
    own |= {name: (("trace",), values) for name, values in line.positions().items()}
    if line.marks:
        own["mark"] = ("trace",), np.isin(np.arange(line.traces), line.marks).astype(np.int8)
    if len(lines) > 1:
        own["channel"] = ("channel",), np.arange(len(lines))
    facts: dict[str, Any] = {
        "sample_interval_ns": line.sample_interval_ns,
        "trace_spacing_m": line.trace_spacing_m,
    }
    facts |= {
        n: np.array([getattr(each, n) for each in lines], float).squeeze() for n in _CHANNEL_FACTS
    }
    facts |= {
        "source_format": line.format,
        "migrated": int(line.migrated) or None,
        **(attributes or {}),
    }
    with hdf5.created(path, content, facts, {**own, **(variables or {})}) as file:
        dimensions = ("channel", "trace", "time_ns")[len(lines) == 1 :]
        amplitude = file.create_variable("amplitude", dimensions, np.float32)
        for channel, each in enumerate(lines):
            for rows in each.blocks():
                amplitude[(channel, rows)[len(lines) == 1 :]] = each.data[rows]
