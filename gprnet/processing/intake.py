"""What holds for a whole line, found once; and any block of its traces, conditioned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gprnet.processing.conditioning import ONSET_PERIODS, Alignment, condition
from gprnet.processing.consistency import inconsistent_scans
from gprnet.processing.direct_wave import LATEST_ONSET_PERIODS
from gprnet.processing.grid import TimeGrid
from gprnet.processing.timing import LineTiming
from gprnet.radargram import Radargram
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, Array


class Sampling(NamedTuple):
    """How a line was conditioned.

    `grid` is the time axis of its conditioned traces, and `stack` traces make a column. `offset_m`
    may be stated or guessed. `in_phase` says whether neighbouring traces were aligned with each
    other.
    """

    grid: TimeGrid
    period_ns: float
    offset_m: float
    stack: int = 1
    in_phase: bool = False

    @property
    def wavelength_m(self) -> float:
        """In air."""
        return LIGHT_M_NS * self.period_ns


@dataclass(frozen=True)
class Intake:
    """What a model finds out about a line before it reads any block of it.

    Attributes:
        site: The ground to expect.
        alignments: How each band is timed, the highest last.
        grid: The time axis of conditioned traces.
        window_ns: How much of the record after time zero is read.
        spacing_m: Between traces, if known.
        stated_offset_m: Between the antennas, if the header or the site says.
        time_zero_ns: Set where the user or the header fixes it.
        stack: How many traces make a column.
        in_phase: Whether neighbouring traces are aligned with each other.
        related: Whether they lie over the same ground.
        warnings: For the user.
        decorrelation: From 0, where distant scans repeat each other's echoes, to 1.
    """

    site: Site
    alignments: tuple[Alignment, ...]
    grid: TimeGrid
    window_ns: float
    spacing_m: float | None
    stated_offset_m: float | None
    time_zero_ns: float | None
    stack: int = 1
    in_phase: bool = False
    related: bool = True
    warnings: tuple[str, ...] = ()
    decorrelation: float = 0.0

    @property
    def top(self) -> Alignment:
        """The highest band, whose times are the ones reported."""
        return self.alignments[-1]

    @property
    def sampling(self) -> Sampling:
        """The part that the stages after the networks need."""
        return Sampling(self.grid, self.top.period_ns, self.top.offset_m, self.stack, self.in_phase)

    @property
    def wavelength_m(self) -> float:
        """In air."""
        return self.sampling.wavelength_m


class Block(NamedTuple):
    """Conditioned traces. Arrays are (traces,) unless said otherwise.

    Attributes:
        waves: (traces, bands, samples).
        zero_ns: The record time at the grid's zero.
        dead: Traces that hold no signal.
        inconsistent: Those whose spectra break the line's trend.
        clipped: Those whose peaks were restored.
        offset_m: Between the antennas, or NaN if nothing states it.
        direct_wave: Whether there is one.
        gaps: (traces, samples): where the record lacks samples, if anywhere.
    """

    waves: Array
    zero_ns: Array
    dead: Array
    inconsistent: Array
    clipped: Array
    offset_m: Array
    direct_wave: Array
    gaps: Array | None = None

    def select(self, rows: Array) -> "Block":
        """Some of the traces."""
        return Block._make(None if part is None else part[rows] for part in self)


def with_fallback_zero(calibration: Intake, line: Radargram, majority: LineTiming | None) -> Intake:
    """The intake with a fixed time zero and a warning, if neither direct wave nor user gives one.

    A direct wave that overrules the header gets a warning too. `line` is that of the highest band.
    `usual` is the timing of the lines recorded alike, which stands in for the header's.
    """
    stated_ns, alignment = line.time_zero_ns, calibration.top
    if calibration.time_zero_ns is not None:
        return calibration
    if alignment.direct:
        latest_ns = (LATEST_ONSET_PERIODS + ONSET_PERIODS) * alignment.period_ns
        if stated_ns is None or alignment.zero_ns <= stated_ns + latest_ns:
            return calibration
        warning = (
            f"its direct wave puts time zero near {alignment.zero_ns:.4g} ns, so the header's "
            f"{stated_ns:.4g} ns is not used; if that is wrong, give --time-zero-ns"
        )
        return replace(calibration, warnings=(warning, *calibration.warnings))
    source = "the record's start" if stated_ns is None else f"the header's {stated_ns:.4g} ns"
    if majority:
        stated_ns = majority.zero_ns if majority.direct_wave else majority.header_zero_ns or 0.0
        source = f"{stated_ns:.4g} ns, as on the lines recorded alike"
    warning = (
        f"found no direct wave, so time zero is {source}; if that is wrong, give --time-zero-ns"
    )
    return replace(
        calibration, time_zero_ns=stated_ns or 0.0, warnings=(warning, *calibration.warnings)
    )


def condition_block(calibration: Intake, recorded: list[Array], consistency: bool = True) -> Block:
    """Traces as the networks take them.

    `recorded` holds the same positions from each band, as (traces, samples). With `consistency`,
    scans that break the line's spectral trend are marked.
    """
    bands = [
        condition(traces, alignment, calibration.grid, calibration.in_phase)
        for traces, alignment in zip(recorded, calibration.alignments, strict=True)
    ]
    count, dead = len(recorded[0]), np.any([band.dead for band in bands], 0)
    inconsistent = np.zeros(count, bool)
    if consistency:
        # The direct wave would outweigh every echo, and it is the same on any ground.
        ramp = np.sqrt(np.arange(calibration.grid.samples, dtype=np.float32))
        inconsistent = inconsistent_scans(bands[-1].waves * ramp) & ~dead
    return Block(
        np.stack([band.waves for band in bands], 1),
        bands[-1].zero_ns,
        dead,
        inconsistent,
        np.any([band.clipped for band in bands], 0),
        np.full(count, calibration.stated_offset_m or np.nan),
        np.full(count, bool(calibration.top.direct)),
        bands[-1].gaps,
    )
