"""Records flat ground's impulse responses, with clutter and a random instrument for each scan."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from gprnet.processing.grid import Band, SamplingGrid
from gprnet.simulation import flat_ranges as ranges
from gprnet.simulation import pulses
from gprnet.simulation.instrument import (
    ScanDraws,
    amplify,
    draw_curves,
    draw_noise,
    draw_noise_ratio,
    draw_pulse_spectra,
)
from gprnet.simulation.instrument_ranges import MIN_SCAN_SNR
from gprnet.simulation.responses import Responses, record_time_ns
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, Array

# Along a line, a random effect is smoothed over this many scans.
_SMOOTHING_SCANS = 1.5


def record_scans(
    site: Site, grid: SamplingGrid, responses: Responses, draws: ScanDraws, noise_scale: float = 1.0
) -> tuple[Array, Array]:
    """Turn impulse responses into realistic scans, with a random pulse, clutter, noise and gain.

    Return the scans, (scans, bands, samples), and whether each interface's echo is in the record
    and above the noise, (scans, interfaces). `noise_scale` multiplies the noise.
    """
    time_ns = record_time_ns(grid).astype(np.float32)
    if site.radar.ideal:
        return _record_ideally(site, grid, responses, time_ns)
    noise_only = (responses.pattern == len(site.patterns)) & draws.happens(ranges.NOISE_ONLY_PROB)
    scans, visible = [], np.zeros(responses.ground.has_base.shape, bool)
    for number, band in enumerate(grid.bands):
        spreading, absorption = responses.mirror_factors(band, time_ns)
        mirror = spreading * absorption
        size = fft.next_fast_len(len(time_ns) + 2 * grid.lead_samples, real=True)
        step, periods = grid.sample_interval_ns / band.period_ns, time_ns / band.period_ns
        pulse = draw_pulse_spectra(size, step, band, site.radar.pulse, responses.field, draws)
        clutter = _draw_clutter(responses, band, time_ns, draws) * mirror
        rotation = np.exp(1j * draws.uniform(0, 2 * np.pi))[:, None]
        spectrum = fft.rfft(responses.impulse[:, number], size) + rotation * fft.rfft(clutter, size)
        clean = fft.irfft(spectrum * pulse, size)[:, : len(time_ns)] * ~noise_only[:, None]
        clean *= _draw_focusing(responses.field, periods, draws)

        level = _draw_noise_level(clean, spreading, responses.field, band, draws) * noise_scale
        noise = draw_noise((len(clean), size), step, pulse, responses.field | noise_only, draws)
        scan = clean + level[:, None] * noise[:, : len(time_ns)]

        arrival = (responses.echo_times_ns(number) - time_ns[0]) / grid.sample_interval_ns
        period = round(band.period_ns / grid.sample_interval_ns)
        power = uniform_filter1d(clean**2, period)
        sample = np.nan_to_num(arrival).astype(int).clip(0, len(time_ns) - 1)
        strong = 2 * np.take_along_axis(power, sample, 1) > (MIN_SCAN_SNR * level[:, None]) ** 2
        visible |= strong & (arrival < len(time_ns))
        scans.append(amplify(scan, periods, mirror, level, responses.field, draws))
    return np.stack(scans, 1), visible


def _record_ideally(
    site: Site, grid: SamplingGrid, responses: Responses, time_ns: Array
) -> tuple[Array, Array]:
    """Record scans as Sullivan (2.3) does: one known pulse, and no clutter, noise or gain.

    Return the scans, (scans, bands, samples), and whether each interface's echo is in the record.
    """
    size, scans = 2 * len(time_ns), []
    for number, band in enumerate(grid.bands):
        shape = pulses.named_pulse(
            site.radar.pulse or "sullivan", band.frequency_mhz, band.waveform
        )
        pulse = fft.rfft(shape(fft.fftfreq(size, 1 / (size * grid.sample_interval_ns))))
        scan = fft.irfft(fft.rfft(responses.impulse[:, number], size) * pulse)[:, : len(time_ns)]
        scans.append(scan / (np.abs(scan).max(1, keepdims=True) + 1e-30))
    return np.stack(scans, 1, dtype=np.float32), responses.echo_times_ns() < time_ns[-1]


def _draw_clutter(responses: Responses, band: Band, time_ns: Array, draws: ScanDraws) -> Array:
    """Draw the reflectivity, (scans, samples), of fine bedding and stones inside the layers."""
    field, rng, shape = responses.field, draws.rng, (len(responses), len(time_ns))
    period = band.period_ns / (time_ns[1] - time_ns[0])
    bedding = draws.log_uniform(
        np.where(field, *ranges.MIN_BEDDING_BY_KIND), np.where(field, *ranges.MAX_BEDDING_BY_KIND)
    )
    texture = rng.standard_normal(shape, np.float32) * (bedding * 2 / np.sqrt(period))[:, None]
    texture *= np.exp(0.5 * draw_curves(shape, 3 * period, rng))
    stones = draws.uniform(0, np.where(field, *ranges.MAX_STONES_BY_KIND))
    stones *= draws.happens(np.where(field, *ranges.STONES_PROB_BY_KIND))
    rows, samples = np.nonzero(rng.random(shape, np.float32) < stones[:, None] / shape[1])
    size = draws.log_uniform(ranges.MIN_STONE, np.where(field, *ranges.MAX_STONE_BY_KIND))
    texture[rows, samples] += size[rows] * rng.standard_normal(len(rows))
    if draws.shared:
        texture = _smooth_along_line(texture)
    surface_ns = 2 * responses.height_m / LIGHT_M_NS + 0.5 * band.period_ns
    return texture * (time_ns > surface_ns[:, None])


def _draw_focusing(field: Array, periods: Array, draws: ScanDraws) -> Array:
    """Draw the gain, (scans, samples), by which curved and rough interfaces focus echoes.

    `field` marks the scans that imitate field data, and `periods` is each sample's time in periods.
    """
    size = draws.uniform(0, np.where(field, *ranges.FOCUSING_LOG_CHANGE_BY_KIND))
    size *= draws.happens(np.where(field, *ranges.FOCUSING_PROB_BY_KIND))
    change = draw_curves((len(field), len(periods)), 3 / (periods[1] - periods[0]), draws.rng)
    if draws.shared:
        change = _smooth_along_line(change)
    return np.exp(size[:, None] * change * (periods / 2 - 1).clip(0, 1))


def _smooth_along_line(noise: Array) -> Array:
    """Correlate white noise between neighbouring scans, keeping its variance."""
    gain = float(np.sqrt(2 * np.sqrt(np.pi) * _SMOOTHING_SCANS))
    return gaussian_filter1d(noise, _SMOOTHING_SCANS, axis=0) * gain


def _draw_noise_level(
    clean: Array, spreading: Array, field: Array, band: Band, draws: ScanDraws
) -> Array:
    """Draw the standard deviation of the noise to add to each `clean` scan.

    It is relative to the `spreading` factor in mid-record, or follows the user's measured noise.
    `field` marks the scans that imitate field data, which may be noisier.
    """
    level = draw_noise_ratio(field, draws) * spreading[:, clean.shape[1] // 2]
    if band.noise_ratio:
        measured = band.noise_ratio * np.median(np.abs(clean), 1)
        measured = measured * draws.log_uniform(*ranges.NOISE_OVER_MEASURED)
        uses_measured = draws.happens(ranges.MEASURED_NOISE_PROB) & (measured > 0)
        level = np.where(uses_measured, measured, level)
    return level
