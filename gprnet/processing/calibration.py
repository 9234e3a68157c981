"""A line's calibration, which is found once, and the conditioning of blocks of its traces."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gprnet.processing.conditioning import ONSET_PERIODS, Alignment, condition
from gprnet.processing.direct_wave import LATEST_ONSET_PERIODS
from gprnet.processing.grid import TimeGrid
from gprnet.processing.neighbours import inconsistent_scans
from gprnet.processing.timing import LineTiming
from gprnet.radargram import Radargram
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, Array


class Sampling(NamedTuple):
    """How a line's traces were resampled and stacked.

    `grid` is their time axis, and `stack` traces make a column. The antenna offset `offset_m`
    is stated or estimated. `in_phase` says whether neighbouring traces were aligned.
    """

    grid: TimeGrid
    period_ns: float
    offset_m: float
    stack: int = 1
    in_phase: bool = False

    @property
    def wavelength_m(self) -> float:
        """The wavelength in air."""
        return LIGHT_M_NS * self.period_ns


@dataclass(frozen=True)
class LineCalibration:
    """The properties of a whole line that a model measures before it runs on any block.

    Attributes:
        alignments: Each band's time base, with the highest band last.
        grid: The time axis of conditioned traces.
        window_ns: The length of record after time zero that is used.
        spacing_m: The distance between traces, if known.
        stated_offset_m: The antenna offset, if the header or the site gives it.
        time_zero_ns: The record time of emission, if the user or the header fixes it.
        stack: The number of traces in a column.
        in_phase: Whether neighbouring traces are aligned with each other.
        related: Whether neighbouring traces lie over the same ground.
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
    def top_band(self) -> Alignment:
        """The alignment of the highest band, whose times are the ones reported."""
        return self.alignments[-1]

    @property
    def sampling(self) -> Sampling:
        """The part of the calibration that the stages after the networks need."""
        return Sampling(
            self.grid, self.top_band.period_ns, self.top_band.offset_m, self.stack, self.in_phase
        )

    @property
    def wavelength_m(self) -> float:
        """The highest band's wavelength in air."""
        return self.sampling.wavelength_m


class Block(NamedTuple):
    """Consecutive conditioned traces. Arrays are (traces,) unless a shape is given.

    Attributes:
        waves: The samples, (traces, bands, samples).
        zero_ns: The record time at the grid's zero.
        dead: A mask of traces that hold no signal.
        inconsistent: A mask of traces whose spectra break the line's trend.
        clipped: A mask of traces that had clipped peaks.
        offset_m: The antenna offset, or NaN if nothing states it.
        direct_wave: Whether the trace has a direct wave.
        gaps: A mask of missing samples, (traces, samples), or None if there are none.
        bounce_ns: The part of `zero_ns` that levels the surface under raised antennas, or None.
    """

    waves: Array
    zero_ns: Array
    dead: Array
    inconsistent: Array
    clipped: Array
    offset_m: Array
    direct_wave: Array
    gaps: Array | None = None
    bounce_ns: Array | None = None

    def select(self, rows: Array) -> "Block":
        """Return a block of the traces in `rows`."""
        return Block._make(None if part is None else part[rows] for part in self)


def with_fallback_time_zero(
    calibration: LineCalibration, line: Radargram, majority: LineTiming | None
) -> LineCalibration:
    """Return the calibration with a fallback time zero, if no direct wave or user gives one.

    The fallback comes from `majority`, the timing of lines with the same recording settings, else
    the header, else the record's start. It adds a warning, as does a direct wave that overrules the
    header. `line` is the highest band.
    """
    stated_ns, alignment = line.time_zero_ns, calibration.top_band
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


def condition_block(
    calibration: LineCalibration, recorded: list[Array], consistency: bool = True
) -> Block:
    """Preprocess recorded traces into a block of network input.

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
        np.full(count, bool(calibration.top_band.direct)),
        bands[-1].gaps,
        bands[-1].bounce_ns,
    )
