"""MALÅ RD3 and RD7 files, with their RAD and COR files. ImpulseRadar's format derives from them."""

from dataclasses import replace
from pathlib import Path

from gprnet.errors import GprnetError
from gprnet.io.antennas import with_frequency
from gprnet.io.binary import OFFSETS_M, SPACINGS_M, Options, Records, check_samples, sibling, within
from gprnet.io.gps import cor_fixes, with_gps_file
from gprnet.io.header import Header
from gprnet.radargram import Radargram
from gprnet.support.text import parse_number

# Rounding changes a header's time window by less than this fraction.
_INTERVAL_TOLERANCE = 0.02


def _channel_count(header: Header) -> int:
    """Return the number of channels in the data file, which only MALÅ's arrays state."""
    channels = header.number("NUMBER_OF_CH") or 1
    if channels % 1 or channels < 1:
        raise GprnetError(f"{header.source('NUMBER_OF_CH')} needs a whole number from 1")
    return int(channels)


def channel_offset_m(path: Path, channel: int) -> tuple[float, float]:
    """Return how far a channel of an array lies to the right of its positions, and ahead."""
    header, offsets_m = Header(path, ".rad"), []
    for key in ("CH_X_OFFSETS", "CH_Y_OFFSETS"):
        words = header.text(key).split() or ["0"] * _channel_count(header)
        if (offset_m := parse_number("".join(words[channel:][:1]))) is None:
            raise GprnetError(f"{header.source(key)} needs a number for each channel")
        offsets_m.append(offset_m)
    return offsets_m[0], offsets_m[1]


def read_bare_traces(
    path: Path, header: Header, sample_bytes: int, by_wheel: bool, options: Options
) -> Radargram:
    """Read a MALÅ or ImpulseRadar data file, which holds only signed integer samples.

    `by_wheel` is whether a survey wheel triggered the traces; if not, the line has no distances.
    """
    samples = check_samples(header.number("SAMPLES"), header.source("SAMPLES"))
    channels, trace_bytes = _channel_count(header), samples * sample_bytes
    options.check_channel(channels)
    # An array stores one trace of every channel in turn, and its header counts them all.
    records = Records(path, 0, channels * trace_bytes)
    if (count := header.number("LAST TRACE")) != records.count:
        records.check_count(count and count / channels)
    rate_mhz, window_ns = header.number("FREQUENCY"), header.number("TIMEWINDOW")
    by_window_ns = window_ns / samples if window_ns else None
    interval_ns = options.interval_ns(
        1000 / rate_mhz if rate_mhz else by_window_ns, header.source("FREQUENCY")
    )
    if (
        by_window_ns
        and not options.sample_interval_ns
        and abs(by_window_ns / interval_ns - 1) > _INTERVAL_TOLERANCE
    ):
        records.warnings.append(
            f"in {header.name}, FREQUENCY gives {interval_ns:.4g} ns a sample but TIMEWINDOW "
            f"{by_window_ns:.4g} ns; the first is used (--sample-interval-ns replaces it)"
        )
    step_m = within(header.number("DISTANCE INTERVAL"), *SPACINGS_M)
    return Radargram(
        records.traces(options.channel * trace_bytes, f"<i{sample_bytes}", samples),
        interval_ns,
        trace_spacing_m=step_m if by_wheel else None,
        antenna_offset_m=within(header.number("ANTENNA SEPARATION"), *OFFSETS_M),
        duration_s=None
        if by_wheel
        else (header.number("TIME INTERVAL") or 0) * records.count or None,
        format=path.suffix[1:].lower(),
        channels=channels,
        warnings=tuple(records.warnings),
    )


def read(path: Path, options: Options) -> Radargram:
    """Read a MALÅ RD3 or RD7 file, with its RAD header and any COR positions."""
    header = Header(path, ".rad")
    by_wheel = header.number("TIME FLAG") != 1 or header.number("DISTANCE FLAG") == 1
    line = read_bare_traces(
        path, header, 4 if path.suffix.lower() == ".rd7" else 2, by_wheel, options
    )
    if line.distance_m is not None:
        line = replace(line, distance_m=line.distance_m + (header.number("START POSITION") or 0))
    return with_gps_file(
        with_frequency(line, header.text("ANTENNAS"), options),
        sibling(path, ".cor"),
        cor_fixes,
        options,
    )
