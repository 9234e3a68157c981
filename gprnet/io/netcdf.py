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


def read(path: Path, options: Options) -> Radargram:
    with hdf5.opened(path) as file:
        hdf5.check_content(file, "line", "scans")
        shape = hdf5.dataset(file, "amplitude", (2, 3)).shape
        channels = shape[0] if len(shape) == 3 else 1
        options.check_channel(channels)
        lead, source = (options.channel,) * (len(shape) - 2), path.absolute()

        def read_rows(start: int, stop: int) -> Array:
            with hdf5.opened(source) as again:
                return again["amplitude"][(*lead, slice(start, stop))]

        facts: dict[str, Any] = {
            n: hdf5.dataset(file, n, (1,))[:] for n in PER_TRACE_FIELDS if n in file
        }
        for name in _CHANNEL_FACTS:
            values = np.ravel(file.attrs.get(name, np.nan)).astype(float)
            value = values[options.channel % len(values)]
            facts[name] = float(value) if np.isfinite(value) else None
        marked = hdf5.dataset(file, "mark", (1,))[: shape[-2]] if "mark" in file else []
        return Radargram(
            LazyTraces(shape[-2:], read_rows),
            options.interval_ns(hdf5.attribute(file, "sample_interval_ns"), "it"),
            trace_spacing_m=hdf5.attribute(file, "trace_spacing_m"),
            marks=tuple(np.flatnonzero(marked).tolist()),
            format="simulated"
            if hdf5.text_attribute(file, "source_format") == "simulated"
            else "netcdf",
            channels=channels,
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
    own |= {n: (("trace",), v) for n in PER_TRACE_FIELDS if (v := getattr(line, n)) is not None}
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
    facts |= {"source_format": line.format, **(attributes or {})}
    with hdf5.created(path, content, facts, {**own, **(variables or {})}) as file:
        dimensions = ("channel", "trace", "time_ns")[len(lines) == 1 :]
        amplitude = file.create_variable("amplitude", dimensions, np.float32)
        for channel, each in enumerate(lines):
            for rows in each.blocks():
                amplitude[(channel, rows)[len(lines) == 1 :]] = each.data[rows]
