"""Checks of a line's direct wave and time zero against other lines that were recorded alike."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gprnet.processing.conditioning import Alignment, align
from gprnet.processing.direct_wave import SAMPLED_TRACES
from gprnet.radargram import Radargram

# Drift moves time zero by up to a period in a day's work, and a first break can slip by a lobe.
_SAME_ZERO_PERIODS = 1.5
# Two lines of three, or five of eight, are a majority; a nearly even split decides nothing.
_MAJORITY_FRACTION = 0.6
# The direct waves are over by then. Later echoes, which a gain may make stronger, are left out.
_SEARCH_PERIODS = 3


class LineTiming(NamedTuple):
    """A line's recording settings, and the time zero that was found for it.

    Lines were recorded alike if the first four fields agree. The header's time zero is not among
    them, because a wrong header is one of the faults to be found.

    `frequency_mhz`, `offset_m` and `header_zero_ns` come from the header, or are None. The line is
    aligned on the record time `zero_ns`, and processed with the period `period_ns`.
    """

    sample_interval_ns: float
    samples: int
    frequency_mhz: float | None
    offset_m: float | None
    header_zero_ns: float | None
    direct_wave: bool
    zero_ns: float
    period_ns: float


def line_timing(line: Radargram, alignment: Alignment) -> LineTiming:
    """Return a line's recording settings and time zero, for comparison with other lines.

    For several bands, pass the highest. The values are plain numbers that JSON can hold.
    """
    header = line.frequency_mhz, line.antenna_offset_m, line.time_zero_ns
    frequency_mhz, offset_m, header_ns = (
        None if number is None else float(number) for number in header
    )
    return LineTiming(
        float(line.sample_interval_ns),
        int(line.samples),
        frequency_mhz,
        offset_m,
        header_ns,
        alignment.direct is not None,
        float(alignment.zero_ns),
        float(alignment.period_ns),
    )


def majority_timings(timings: Sequence[LineTiming | None]) -> list[LineTiming | None]:
    """Find the lines whose time zero or direct wave disagrees with most comparable lines.

    Return the majority's timing for each such line, and None for the others. Only lines with the
    same recording settings are compared, and a line whose timing is None is ignored.
    """
    # Headers round differently, so recordings are compared to four digits.
    recordings = [
        timing and tuple(f"{number or 0:.4g}" for number in timing[:4]) for timing in timings
    ]
    groups = defaultdict(list)
    for recording, timing in zip(recordings, timings, strict=True):
        if timing:
            groups[recording].append(timing)
    majorities = {recording: _majority_timing(group) for recording, group in groups.items()}
    return [
        majority if timing and majority and not _agrees(timing, majority) else None
        for timing, majority in zip(timings, map(majorities.get, recordings), strict=True)
    ]


def _majority_timing(timings: list[LineTiming]) -> LineTiming | None:
    """Return the median timing if most lines agree with it, or else None.

    The median is over the lines with a direct wave or over those without, whichever are more.
    """
    direct_wave = 2 * sum(timing.direct_wave for timing in timings) > len(timings)
    candidates = sorted(
        (timing for timing in timings if timing.direct_wave == direct_wave),
        key=lambda timing: (timing.zero_ns, timing.period_ns),
    )
    median = candidates[len(candidates) // 2]
    agreeing = sum(_agrees(timing, median) for timing in timings)
    return median if agreeing / len(timings) >= _MAJORITY_FRACTION else None


def _agrees(timing: LineTiming, majority: LineTiming) -> bool:
    """Return whether a line matches the majority in its time zero and in having a direct wave."""
    if timing.direct_wave != majority.direct_wave:
        return False
    # A direct wave that matches the line's header means that the radar was zeroed again.
    header_ns = timing.header_zero_ns if timing.direct_wave else None
    return _is_near(timing.zero_ns, majority) or (
        header_ns is not None and _is_near(header_ns, timing)
    )


def _is_near(zero_ns: float, timing: LineTiming) -> bool:
    """Return whether `zero_ns` is within 1.5 periods of the timing's time zero."""
    return abs(zero_ns - timing.zero_ns) <= _SAME_ZERO_PERIODS * timing.period_ns


def timing_warning(timing: LineTiming, majority: LineTiming) -> str:
    """Return the warning for a line whose timing differs from most lines recorded alike."""
    actual, expected = (
        f"{'a' if line.direct_wave else 'no'} direct wave and time zero at {line.zero_ns:.4g} ns"
        for line in (timing, majority)
    )
    return (
        f"has {actual}, but most lines recorded alike have {expected}; "
        "check its depths against theirs, and if they differ, correct its time zero"
    )


def align_with_majority(line: Radargram, alignment: Alignment, majority: LineTiming) -> Alignment:
    """Search for the line's direct wave again, near the majority's time zero.

    `alignment` was found from the line alone, and is kept if it has a clear direct wave elsewhere.
    If the search fails, the majority's time zero is used.
    """
    if alignment.direct and alignment.direct.clear and not _is_near(alignment.zero_ns, majority):
        return alignment
    if majority.direct_wave:
        end_ns = majority.zero_ns + _SEARCH_PERIODS * alignment.period_ns
        traces = line.finite_traces(line.spread_indices(SAMPLED_TRACES))[:, line.time_ns < end_ns]
        early_line = Radargram(
            traces,
            line.sample_interval_ns,
            time_zero_ns=majority.zero_ns,
            antenna_offset_m=line.antenna_offset_m,
        )
        if (realigned := align(early_line, alignment.period_ns, alignment.offset_m)).direct:
            return realigned
    return replace(alignment, direct=None, zero_ns=majority.zero_ns)
