"""Sensors & Software DT1 files, with their HD header and GPS or GP2 positions."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.antennas import with_frequency
from gprnet.io.binary import OFFSETS_M, SPACINGS_M, Options, Records, check_samples, sibling, within
from gprnet.io.gps import Fix, gga_sentence, nmea_fixes, with_gps_file
from gprnet.io.header import Header, escape
from gprnet.io.positions import Fixes, from_plane, with_positions
from gprnet.radargram import Radargram, bridge_gaps
from gprnet.support.units import Array, length_unit_m
from gprnet.support.writing import atomic_path, check_replaceable

_HEADER_WORDS = 32
_POSITION, _SAMPLES, _ELEVATION, _SAMPLE_BYTES, _WINDOW, _STACKS, _COMMENT = 1, 2, 3, 5, 6, 7, 24
_GPS_BYTE = 32
_REVERSED, _MERGED = "PROFILE REVERSED", "THIS FILE IS A MERGING OF"
_MIGRATED_KEY, _HISTORY_KEY = "GPRNET MIGRATED", "GPRNET HISTORY"
_DURATION_KEY, _ELEVATION_ERROR_KEY = "GPRNET DURATION", "GPRNET HEIGHT ERROR"
_SCALE_KEY = "GPRNET AMPLITUDE SCALE"
# Other programs need a time zero, so this key records whether the one written is a placeholder.
_ZERO_KEY = "GPRNET ZERO KNOWN"
# Smaller coordinates are unset, and larger ones are not on Earth.
_COORDINATES = 1, 1e8
# Samples are floats if this fraction of them have magnitudes within these limits.
_FLOAT_FRACTION, _FLOAT_SIZES = 0.9, (1e-20, 1e20)
# Values outside these limits come from a damaged file.
_SAMPLE_COUNTS, _SCALES = (4, 1e6), (1e-38, 1e38)
# Positions within this fraction of a step from a regular grid count as evenly spaced.
_EVEN_TOLERANCE = 1e-3
_INT16 = np.iinfo(np.int16)
# Where typical samples vary by fewer counts than this, rounding adds over 5 % of noise.
_MIN_COUNTS = 6
# This many traces are enough to distinguish integers from floats.
_SAMPLED_TRACES = 16


def read(path: Path, options: Options) -> Radargram:
    """Read a DT1 file, with its HD header and any GPS or GP2 positions."""
    header = Header(path, ".HD")
    samples = check_samples(header.number("NUMBER OF PTS/TRC"), header.source("NUMBER OF PTS/TRC"))
    head = np.resize(np.fromfile(path, "<f4", _HEADER_WORDS), _HEADER_WORDS).tolist()
    sample_bytes = 4 if head[_SAMPLE_BYTES] == 4 else 2
    records = Records(path, 0, 4 * _HEADER_WORDS + samples * sample_bytes, options.quick)
    words = {
        "position": _POSITION,
        "samples": _SAMPLES,
        "elevation": _ELEVATION,
        "comment": _COMMENT,
    }
    columns = records.columns(**{name: (4 * word, "<f4") for name, word in words.items()})
    if within(head[_SAMPLES], *_SAMPLE_COUNTS) and (columns["samples"] == samples).mean() < 0.5:
        raise GprnetError(
            f"its traces have {head[_SAMPLES]:g} samples, but {header.name} says {samples}; "
            "the header may belong to another line"
        )
    records.check_count(header.number("NUMBER OF TRACES"))
    unit_m = length_unit_m(header.text("POSITION UNITS") or "m")
    if unit_m is None and not options.trace_spacing_m:
        raise GprnetError(
            f"{header.source('POSITION UNITS')} has no known unit; give --trace-spacing-m"
        )
    unit_m = unit_m or np.nan
    distance_m, spacing_m = _distances(header, columns["position"], unit_m)
    window_ns, zero_point = header.number("TOTAL TIME WINDOW"), header.number("TIMEZERO AT POINT")
    interval_ns = options.interval_ns(
        window_ns and window_ns / samples, header.source("TOTAL TIME WINDOW")
    )
    dtype = "<i2" if sample_bytes == 2 else _four_byte_dtype(records, samples)
    scale = np.float32(within(header.number(_SCALE_KEY), *_SCALES) or 1)
    line = Radargram(
        records.traces(4 * _HEADER_WORDS, dtype, samples, lambda raw: raw * scale),
        interval_ns,
        trace_spacing_m=spacing_m,
        distance_m=distance_m,
        time_zero_ns=within(
            None
            if zero_point is None or header.number(_ZERO_KEY) == 0
            else (zero_point - 1) * interval_ns,
            -samples * interval_ns,
            samples * interval_ns,
        ),
        antenna_offset_m=within((header.number("ANTENNA SEPARATION") or 0) * unit_m, *OFFSETS_M),
        elevation_m=columns["elevation"] * unit_m
        if np.nan_to_num(columns["elevation"]).any()
        else None,
        marks=tuple(np.flatnonzero(columns["comment"] == 1).tolist()),
        duration_s=(header.number("TRACE INTERVAL (S)") or 0) * records.count
        or header.number(_DURATION_KEY),
        format="dt1",
        migrated=header.number(_MIGRATED_KEY) == 1,
        history=unquote(header.text(_HISTORY_KEY)),
        warnings=tuple(records.warnings),
    )
    frequency_mhz = header.number("NOMINAL FREQUENCY")
    line = with_frequency(line, f"{frequency_mhz:f} MHz" if frequency_mhz else "none", options)
    # Without a wheel, the radar still advances its positions by the nominal step.
    has_odometer = header.text("ODOMETER CAL (T/M)") and not header.text("TRACE INTERVAL (S)")
    by_wheel = bool(has_odometer or header.text(_SCALE_KEY) or not spacing_m)
    if options.crs:
        line = _with_header_xy(line, records, options, by_wheel)
    edits = [name for text in header.lines for name in (_REVERSED, _MERGED) if name in text.upper()]
    fixes = partial(_edited_fixes, edits=edits, traces=line.traces)
    line = with_gps_file(line, sibling(path, ".gp2", ".gps"), fixes, options, by_wheel)
    if error_m := header.number(_ELEVATION_ERROR_KEY):
        line = replace(line, elevation_error_m=error_m)
    if line.latitude is not None and _MERGED in edits and edits[0] == _REVERSED:
        return line.warn("it was reversed and merged; check that its positions run the right way")
    return line


def _edited_fixes(text: str, edits: list[str], traces: int) -> Iterator[Fix | None]:
    """Yield the fixes in a GPS file's text, with trace numbers that match an edited line.

    `edits` lists the merges and reversals that the HD header records. `traces` is the line's trace
    count. An invalid record gives None.
    """
    # That editor reorders the traces, but leaves the GPS file as it was recorded.
    records = list(nmea_fixes(text))
    yield from (fix for fix in records if fix is None)
    fixes = np.array([fix for fix in records if fix], float).reshape(-1, 4)
    starts = np.flatnonzero(np.diff(fixes[:, 0]) < 0) + 1
    if _MERGED in edits and len(starts):
        # Each part counts from its own start, and may go on a little after its last fix.
        lengths = fixes[np.r_[starts - 1, -1], 0] + 1
        lengths += max(traces - lengths.sum(), 0) / len(lengths)
        fixes[:, 0] += np.repeat(
            np.r_[0, lengths.cumsum()[:-1]].round(), np.diff([0, *starts, len(fixes)])
        )
    if edits.count(_REVERSED) % 2:
        fixes[:, 0] = traces - 1 - fixes[:, 0]
    yield from map(tuple, fixes)


def _with_header_xy(
    line: Radargram, records: Records, options: Options, by_wheel: bool
) -> Radargram:
    """Return the line with the projected x and y in its trace headers as positions, if any.

    `by_wheel` is whether a survey wheel measured the line's distances.
    """
    x, y = records.columns(x=(_GPS_BYTE, "<f8"), y=(_GPS_BYTE + 8, "<f8")).values()
    if not within(np.median(np.hypot(x, y)), *_COORDINATES):
        return line
    fixes = from_plane(Fixes(np.arange(line.traces), x, y, np.nan * x), options.crs)
    return with_positions(line, fixes, "the GPS in the traces", options.distance_source(by_wheel))


def _distances(
    header: Header, positions: Array, unit_m: float
) -> tuple[Array | None, float | None]:
    """Return each trace's distance along the line and the constant trace spacing, in metres.

    The trace headers' `positions`, in units of `unit_m`, are used if they run one way; otherwise
    the HD header's step is. Either result is None if there is none.
    """
    step = header.number("STEP SIZE USED") or 0.0
    spacing_m, steps = within(abs(step) * unit_m, *SPACINGS_M), np.diff(positions)
    even_grid = step * np.arange(len(positions))
    if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
        # Positions are stored in single precision; where they are even, the header's step is exact.
        if spacing_m and np.allclose(
            positions, positions[0] + even_grid, rtol=1e-6, atol=_EVEN_TOLERANCE * abs(step)
        ):
            return (round(positions[0], 5) + even_grid) * unit_m, spacing_m
        return positions * unit_m, None
    return (
        (header.number("STARTING POSITION") or 0) + even_grid
    ) * unit_m if spacing_m else None, spacing_m


def _four_byte_dtype(records: Records, samples: int) -> str:
    """Return "<f4" if the file's four-byte samples look like floats, or else "<i4".

    Integers that are read as floats come out tiny or NaN.
    """
    size = np.abs(records.traces(4 * _HEADER_WORDS, "<f4", samples)[:_SAMPLED_TRACES])
    plausible = (size == 0) | ((size > _FLOAT_SIZES[0]) & (size < _FLOAT_SIZES[1]))
    return "<f4" if plausible.mean() > _FLOAT_FRACTION else "<i4"


def write(line: Radargram, path: Path) -> list[str]:
    """Write a line as a DT1 file of int16 samples, with its HD header and any GPS file.

    Return what the format drops. The header records the factor by which the samples were scaled.
    """
    _check_side_files(path)
    peak, is_int16, has_gaps, levels = 0.0, True, False, []
    for rows in line.blocks():
        block = bridge_gaps(stored := line.data[rows])
        has_gaps |= block is not stored
        levels.append(np.median(block.std(0)))
        peak = max(peak, float(np.abs(block).max()))
        is_int16 &= bool((block == block.round().clip(_INT16.min, _INT16.max)).all())
    scale = 1.0 if is_int16 else peak / _INT16.max
    match_case = str.lower if path.suffix.islower() else str.upper
    distance_m = np.zeros(line.traces) if line.distance_m is None else line.distance_m
    header = {
        "NUMBER OF TRACES": line.traces,
        "NUMBER OF PTS/TRC": line.samples,
        "TIMEZERO AT POINT": 1 + (line.time_zero_ns or 0) / line.sample_interval_ns,
        "TOTAL TIME WINDOW": line.window_ns,
        "STARTING POSITION": distance_m[0],
        "FINAL POSITION": distance_m[-1],
        "STEP SIZE USED": line.trace_spacing_m or 0,
        "POSITION UNITS": "m",
        "NOMINAL FREQUENCY": line.frequency_mhz or 0,
        "ANTENNA SEPARATION": line.antenna_offset_m or 0,
        "PULSER VOLTAGE (V)": 0,
        "NUMBER OF STACKS": 1,
        "SURVEY MODE": "Reflection",
        _SCALE_KEY: scale,
        _MIGRATED_KEY: int(line.migrated),
        _ZERO_KEY: int(line.time_zero_ns is not None),
        _ELEVATION_ERROR_KEY: line.elevation_error_m,
    }
    header |= {_DURATION_KEY: line.duration_s} if line.duration_s else {}
    header |= {_HISTORY_KEY: escape(line.history)} if line.history else {}
    # ImpDAR looks for a date in both lines, and needs the vendor's line ends.
    text = ["1234", "01/01/1970 stands for no date. Written by gprnet, version 1", "1970-01-01"]
    text += [
        f"{key:<18} = {v if isinstance(v, str) else format(v, '.12g')}" for key, v in header.items()
    ]
    with ExitStack() as files:

        def write_side_file(suffix: str, lines: list[str], end: str = "\r\n") -> None:
            """Write text beside the DT1 file. It appears only once all the files are complete."""
            target = sibling(path, suffix) if path.parent.is_dir() else None
            scratch = files.enter_context(
                atomic_path(target or path.with_suffix(match_case(suffix)))
            )
            scratch.write_bytes("".join(entry + end for entry in lines).encode("ascii"))

        write_side_file(".hd", text, "\r\r\n")
        if fixes := _gps_entries(line, distance_m):
            write_side_file(".gps", fixes)
        with files.enter_context(atomic_path(path)).open("wb") as file:
            for rows in line.blocks():
                file.write(_trace_records(line, rows, distance_m, scale).tobytes())
    # An older line's positions must not be read back with this one.
    while stale := sibling(path, ".gp2", *[".gps"] * (not fixes)):
        stale.unlink()
    is_dropped = {
        "the chainage_style of its distances": bool(line.chainage_style),
        "the name of its lane": bool(line.lane),
        "the local positions x_m and y_m": line.x_m is not None,
        "the gaps in the samples, which are filled in": has_gaps,
        "weak echoes, because it rounds the samples to 16 bits": not is_int16
        and 0 < np.median(levels) < _MIN_COUNTS * scale,
    }
    return [what for what, applies in is_dropped.items() if applies]


def _check_side_files(path: Path) -> None:
    """Raise an error if a new DT1 file would take over another line's header or positions."""
    if not path.parent.is_dir():
        return
    check_replaceable(
        path, *filter(None, (sibling(path, suffix) for suffix in (".hd", ".gps", ".gp2")))
    )
    if (twin := sibling(path, ".dt1")) and not path.exists():
        raise GprnetError(f"would share its header with {twin.name}; choose another name")


def _trace_records(line: Radargram, rows: slice, distance_m: Array, scale: float) -> Array:
    """Return the DT1 records, a header and int16 samples each, for a slice of the line."""
    numbers = np.arange(rows.start, rows.stop)
    records = np.zeros(
        len(numbers), [("words", "<f4", _HEADER_WORDS), ("samples", "<i2", line.samples)]
    )
    words = records["words"]
    words[:, 0], words[:, _POSITION] = numbers + 1, distance_m[rows]
    words[:, [_SAMPLES, _SAMPLE_BYTES, _WINDOW, _STACKS]] = line.samples, 2, line.window_ns, 1
    words[:, _ELEVATION] = 0 if line.elevation_m is None else line.elevation_m[rows]
    words[:, _COMMENT] = np.isin(numbers, line.marks)
    records["samples"] = (line.finite_traces(rows).astype(float) / scale).round()
    return records


def _gps_entries(line: Radargram, distance_m: Array) -> list[str]:
    """Return the GPS file's entry, a label and a GGA sentence, for each trace with a position."""
    if line.latitude is None or line.longitude is None:
        return []
    # Other programs need a running clock, so it counts a hundredth of a second a trace.
    elevation_m = np.full(line.traces, np.nan) if line.elevation_m is None else line.elevation_m
    return [
        f"Trace #{i + 1} at position {distance_m[i]:.4f}\r\n"
        + gga_sentence(line.latitude[i], line.longitude[i], elevation_m[i], i / 100)
        for i in np.flatnonzero(np.isfinite(line.latitude + line.longitude))
    ]
