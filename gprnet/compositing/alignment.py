"""Alignment of lines of several frequencies on one grid, in time zero, phase and polarity."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from gprnet.compositing.agreement import misalignment_warnings
from gprnet.compositing.positions import band_name, common_positions
from gprnet.errors import GprnetError
from gprnet.processing.conditioning import ONSET_PERIODS, declip_and_dewow
from gprnet.processing.direct_wave import DirectWave, find_direct_wave
from gprnet.processing.grid import LOWEST_BAND_LEAD_PERIODS
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import analytic_signal, moving_rms, resample
from gprnet.radargram import MAX_SAMPLES, Radargram
from gprnet.support.units import LIGHT_M_NS, Array

MAX_VALUES = 2**28
# The ground wave is taken to be at least this much slower than light; its end is then measured.
GROUND_INDEX = 3
_MIN_COHERENCE = 0.35
# No echo arrives this soon after the first break.
_FIRST_LOBES_PERIODS = 0.75
_QUIET_OVER_PEAK = 0.3
# A smaller drift is within the scatter of the first-break picks.
_MIN_DRIFT_PERIODS = 0.05
# The direct wave's peak is sought up to this many times its usual delay after the onset.
_PEAK_OVER_ONSET = 1.5
# Two bands can overlap between these frequencies, relative to the higher and to the lower band.
_MIN_SHARED_CYCLES = 0.12
_MAX_SHARED_CYCLES = 2.6
# The highest band is sampled this finely, so that fractional shifts lose nothing.
_SAMPLES_PER_PERIOD = 6
# Drift is slow, so changes within this many traces are picking errors.
_DRIFT_TRACES = 9
# Phases are matched on a sample of the traces. Estimating the background needs a minimum number.
_SAMPLED_TRACES, _MIN_BACKGROUND_TRACES = 256, 8
# Shifts are tried in hundredths of a period.
_TRIAL_SHIFTS = np.linspace(-0.5, 0.5, 101)
# Spectra are smoothed over the lowest band's frequency divided by this number.
_SMOOTHING_PARTS = 4
# No change of coupling weakens a direct wave to this fraction of the line's stronger ones.
_DEAD_OVER_LIVE, _LIVE_QUANTILE = 0.05, 0.95
# With fewer live traces than this, the composite's resolution visibly changes along the line.
_MIN_LIVE_FRACTION = 0.75
# Periods within this ratio are those of one antenna.
_SAME_PERIOD_RATIO = 1.05


@dataclass(frozen=True)
class Bands:
    """Dewowed bands on one grid, (bands, traces, samples), lowest first, with pulses aligned.

    `zero` is the sample of emission. `periods`, `onsets`, `direct_end` (where the direct waves and
    ground bounce end) and the records' `ends` are in samples, one per band. `template` has the
    common positions, and `record_zero_ns` is the time of emission in the highest band's record.
    `live` is a mask, (bands, traces), of the traces that were recorded.
    """

    data: Array
    interval_ns: float
    zero: int
    periods: Array
    onsets: Array
    direct_end: Array
    ends: Array
    template: Radargram
    live: Array
    record_zero_ns: float = 0.0

    @property
    def sample(self) -> Array:
        """The index of each sample."""
        return np.arange(self.data.shape[2])

    def direct_wave_mute(self) -> Array:
        """Return weights, (bands, 1, samples), that are 0 during the direct waves and 1 after."""
        ramp = (self.sample - self.direct_end[:, None]) / (0.5 * self.periods[:, None]) + 0.5
        return (np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2).astype(np.float32)[:, None]

    def echoes(self) -> Array:
        """Return the data, (bands, traces, samples), minus the direct waves and ground bounce.

        The line's median trace is subtracted only while those waves last, so later flat layers
        stay. It is fitted to each trace's first cycle, which follows changes of coupling.
        """
        out = self.data.copy()
        for band, live, early_weight, onset, period in zip(
            out, self.live, 1 - self.direct_wave_mute(), self.onsets, self.periods, strict=True
        ):
            median = np.median(band[live], axis=0)
            shapes = np.array([median, np.gradient(median)])
            early = self.sample < onset + _FIRST_LOBES_PERIODS * period
            if early_weight.any():
                band -= (band[:, early] @ np.linalg.pinv(shapes[:, early]) @ shapes) * early_weight
        return out

    def shift_earlier(self, shifts: Array) -> "Bands":
        """Return the bands, each shifted earlier by its entry in `shifts`, in samples."""
        data = np.array(
            [
                resample(band, shift, 1, band.shape[1])
                for band, shift in zip(self.data, shifts, strict=True)
            ]
        )
        return replace(
            self, data=data, onsets=self.onsets - shifts, direct_end=self.direct_end - shifts
        )


def _find_direct_end(envelope: Array, earliest: float) -> float:
    """Return the sample at which the direct waves end.

    It is the envelope's first low minimum after sample `earliest`.
    """
    start = min(max(int(earliest), 0), len(envelope) - 1)
    tail = envelope[start:]
    quiet = tail < _QUIET_OVER_PEAK * envelope[: start + 1].max()
    minima = np.flatnonzero(quiet[:-1] & (tail[1:] > tail[:-1]))
    return start + float(minima[0] if len(minima) else len(tail))


def _rotate_phase(traces: Array, phase: float) -> Array:
    """Return the traces with the phase of every frequency advanced by `phase` radians."""
    return (analytic_signal(traces) * np.complex64(np.exp(1j * phase))).real


def _find_live_traces(
    line: Radargram, traces: Array, period_ns: float
) -> tuple[Array, DirectWave | None]:
    """Return a mask of the live ones among a line's dewowed `traces`, and their direct wave.

    A dead trace is constant or, where the others have a direct wave, holds only faint noise.
    """
    size, recorded = np.ptp(traces, axis=1), np.ptp(line.finite_traces(), axis=1) > 0
    if not recorded.any():
        raise GprnetError(f"{line.name}: every trace is dead; leave the line out")
    strong = recorded & (size >= _DEAD_OVER_LIVE * np.quantile(size, _LIVE_QUANTILE))
    direct = find_direct_wave(line if strong.all() else line.select(strong), period_ns)
    return strong if direct else recorded, direct


def _band_warnings(lines: list[Radargram], periods_ns: Array, live: Array) -> list[str]:
    """Return warnings about bands that are largely dead, or that share a frequency."""
    warnings = [
        f"{(~mask).sum()} of {mask.size} traces of {band_name(line)} are dead; only the other "
        "bands count there"
        for line, mask in zip(lines, live, strict=True)
        if mask.mean() < _MIN_LIVE_FRACTION
    ]
    return warnings + [
        f"{band_name(lines[n])} and {band_name(lines[n + 1])} both have about "
        f"{1000 / periods_ns[n]:.3g} MHz; check that they are bands of one line, and their order"
        for n in np.flatnonzero(periods_ns[:-1] < _SAME_PERIOD_RATIO * periods_ns[1:])
    ]


def common_grid(
    lines: list[Radargram],
    spacing_m: float | None = None,
    height_m: float = 0.0,
    direct_ns: float | None = None,
    use_coordinates: bool = True,
) -> Bands:
    """Resample lines of different frequencies onto one grid, aligned on their direct waves.

    `spacing_m` is the new trace spacing, and `height_m` the antennas' height. `direct_ns` is when
    the direct waves end, after time zero; by default it is measured. See `common_positions` for
    `use_coordinates`.
    """
    lines = [replace(line, warnings=()) for line in sorted(lines, key=period_ns, reverse=True)]
    lines = common_positions(lines, spacing_m, use_coordinates)
    periods_ns = np.array([period_ns(line) for line in lines])
    max_interval_ns = periods_ns[-1] / _SAMPLES_PER_PERIOD
    interval_ns = min(*(line.sample_interval_ns for line in lines), max_interval_ns)
    zero = math.ceil(LOWEST_BAND_LEAD_PERIODS * periods_ns[0] / interval_ns)
    periods = periods_ns / interval_ns
    samples = zero + max(line.window_ns for line in lines) / interval_ns
    if samples > MAX_SAMPLES or samples * lines[0].traces * len(lines) > MAX_VALUES:
        raise GprnetError(
            f"{lines[0].traces} traces of {samples:.0f} samples are too many to composite at once; "
            "check the sample intervals, or give a wider --spacing-m"
        )
    data, times, masks, warnings = [], [], [], list(lines[-1].warnings)
    for line, period in zip(lines, periods_ns, strict=True):
        cycle = period / line.sample_interval_ns
        traces = declip_and_dewow(line.finite_traces(), cycle)[0]
        live, direct = _find_live_traces(line, traces, period)
        masks.append(live)
        crossing_ns, drift = (line.antenna_offset_m or 0) / LIGHT_M_NS, np.zeros(line.traces)
        onset_ns = zero_ns = line.time_zero_ns or 0.0
        if direct:
            breaks = direct.pick_first_breaks(traces[live], cycle)[0]
            drift[live] = median_filter(breaks, _DRIFT_TRACES, mode="mirror") - direct.onset
            drift *= np.abs(drift) > _MIN_DRIFT_PERIODS * cycle
            steady = resample(traces[live], drift[live], 1, line.samples)
            envelope = np.abs(analytic_signal(np.median(steady, axis=0)))
            first = int(direct.onset)
            peak = first + int(
                envelope[
                    first : first + round(_PEAK_OVER_ONSET * ONSET_PERIODS * cycle) + 1
                ].argmax()
            )
            onset_ns = direct.onset * line.sample_interval_ns
            zero_ns = peak * line.sample_interval_ns - crossing_ns
        else:
            warnings.append(
                f"{line.name} has no direct wave; its time zero is taken as {zero_ns:.4g} ns"
            )
        start = drift + (zero_ns - zero * interval_ns) / line.sample_interval_ns
        data.append(
            resample(traces, start, interval_ns / line.sample_interval_ns, math.ceil(samples))
        )
        earliest_ns = 2 * height_m / LIGHT_M_NS + GROUND_INDEX * crossing_ns + 0.5 * period
        end = _find_direct_end(
            np.abs(analytic_signal(np.median(data[-1][live], axis=0))),
            zero + earliest_ns / interval_ns,
        )
        end = (
            (end if direct else -math.inf) if direct_ns is None else zero + direct_ns / interval_ns
        )
        times.append(
            [
                zero + (onset_ns - zero_ns) / interval_ns,
                end,
                zero + (line.window_ns - zero_ns) / interval_ns,
            ]
        )
    onsets, direct_end, ends = np.array(times).T
    bands = Bands(
        np.array(data)[..., : int(ends.max())],
        interval_ns,
        zero,
        periods,
        onsets,
        direct_end,
        ends,
        lines[-1],
        np.array(masks),
        zero_ns,
    )
    warnings += _band_warnings(lines, periods_ns, bands.live)
    warnings += misalignment_warnings(bands, [*map(band_name, lines)])
    return replace(bands, template=replace(lines[-1], warnings=tuple(warnings)))


def match_phases(bands: Bands) -> Bands:
    """Rotate and shift each band until its echoes agree with those of the next higher band.

    The match uses only the frequencies that both bands contain. If their echoes are too incoherent,
    the band's direct wave is rotated to the phase of the highest band's.
    """
    rows = bands.template.spread_indices(_SAMPLED_TRACES)
    echoes = (bands.data[:, rows] * bands.direct_wave_mute()).astype(float)
    if len(rows) >= _MIN_BACKGROUND_TRACES:
        echoes += (bands.echoes()[:, rows] - echoes) * (
            bands.sample > bands.onsets[:, None, None] + bands.periods[:, None, None]
        )
    size = fft.next_fast_len(2 * echoes.shape[2])
    spectra = fft.rfft(echoes * np.sqrt(np.maximum(bands.sample - bands.zero, 0)), size)
    width = size / bands.periods[0] / _SMOOTHING_PARTS
    amplitude = moving_rms(np.sqrt((np.abs(spectra) ** 2).mean(1)), width)
    cycles = fft.rfftfreq(size)
    medians = [
        np.median(band[rows[live[rows]] if live[rows].any() else live], axis=0)
        for band, live in zip(bands.data, bands.live, strict=True)
    ]
    direct = analytic_signal(np.array(medians))
    early = (
        bands.sample < (bands.onsets + _PEAK_OVER_ONSET * ONSET_PERIODS * bands.periods)[:, None]
    )
    centres = (np.abs(direct) * early).argmax(1)
    direct_phase = np.angle(direct[np.arange(len(centres)), centres])
    phases, lags = direct_phase[-1] - direct_phase, np.zeros(len(centres))
    for low in reversed(range(len(centres) - 1)):
        high, period = low + 1, bands.periods[low]
        overlap = (amplitude[[low, high]] / amplitude[[low, high]].max(1, keepdims=True)).min(0)
        overlap *= (cycles * bands.periods[high] > _MIN_SHARED_CYCLES) & (
            cycles * period < _MAX_SHARED_CYCLES
        )
        pair = spectra[[low, high]] * (overlap / amplitude[[low, high]])[:, None]
        shifts = _TRIAL_SHIFTS * period
        cross = (pair[0] * pair[1].conj()).sum(0)
        match = np.exp(2j * np.pi * shifts[:, None] * cycles[overlap > 0]) @ cross[overlap > 0]
        best = int(np.abs(match).argmax())
        if np.abs(match[best]) > _MIN_COHERENCE * np.linalg.norm(pair[0]) * np.linalg.norm(pair[1]):
            phases[low], lags[low] = phases[high] - np.angle(match[best]), lags[high] + shifts[best]
    rotated = np.array(
        [_rotate_phase(band, phase) for band, phase in zip(bands.data, phases, strict=True)]
    )
    return replace(bands, data=rotated).shift_earlier(lags)
