"""The effects of a radar and real ground on an impulse response: the fast part of a scan.

Every effect is drawn anew for each scan, from ranges wide enough to cover real instruments.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from gprnet.processing.grid import Band, SamplingGrid
from gprnet.simulation import flat_ranges as ranges
from gprnet.simulation import pulses
from gprnet.simulation.responses import Responses, ScanDraws, record_time_ns
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, Array

MIN_VISIBLE_SNR = 1.5
# Along a line, a random effect is smoothed over this many scans.
_SMOOTHING_SCANS = 1.5
# Full scale over the peak, so that an unclipped scan does not look clipped.
_HEADROOM = 1.001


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
        pulse = _draw_pulse_spectra(
            site, band, responses.field, size, grid.sample_interval_ns, draws
        )
        clutter = _draw_clutter(responses, band, time_ns, draws) * mirror
        rotation = np.exp(1j * draws.uniform(0, 2 * np.pi))[:, None]
        spectrum = fft.rfft(responses.impulse[:, number], size) + rotation * fft.rfft(clutter, size)
        clean = fft.irfft(spectrum * pulse, size)[:, : len(time_ns)] * ~noise_only[:, None]
        clean *= _draw_focusing(responses.field, time_ns / band.period_ns, draws)

        level = _draw_noise_level(clean, spreading, responses.field, band, draws) * noise_scale
        noise = draws.rng.standard_normal((len(clean), size), np.float32)
        coloured = draws.happens(
            np.where(responses.field | noise_only, *ranges.IN_BAND_NOISE_PROB_BY_KIND)
        )
        colour = np.abs(pulse[coloured])
        colour /= np.sqrt((colour**2).mean(1, keepdims=True))
        noise[coloured] = fft.irfft(fft.rfft(noise[coloured]) * colour, size)
        scan = clean + level[:, None] * noise[:, : len(time_ns)]

        arrival = (responses.echo_times_ns(number) - time_ns[0]) / grid.sample_interval_ns
        period = round(band.period_ns / grid.sample_interval_ns)
        power = uniform_filter1d(clean**2, period)
        sample = np.nan_to_num(arrival).astype(int).clip(0, len(time_ns) - 1)
        strong = 2 * np.take_along_axis(power, sample, 1) > (MIN_VISIBLE_SNR * level[:, None]) ** 2
        visible |= strong & (arrival < len(time_ns))
        scans.append(_amplify(scan, mirror, responses.field, time_ns / band.period_ns, draws))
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


def _draw_pulse_spectra(
    site: Site, band: Band, field: Array, size: int, interval_ns: float, draws: ScanDraws
) -> Array:
    """Draw each scan's pulse spectrum, with random band, phase, polarity and ringing.

    `field` marks the scans that imitate field data, and `size` is the FFT's length.
    """
    ratio = (fft.rfftfreq(size, interval_ns) * band.period_ns).astype(np.float32) + 1e-6
    # Fractional derivatives of a Gaussian: order 1 is the monocycle and order 2 the Ricker pulse.
    order = draws.uniform(1, np.where(field, *ranges.MAX_PULSE_ORDER_BY_KIND))[:, None]
    min_cycles = np.where(field, *ranges.MIN_CYCLES_BY_KIND)
    relative = ratio / draws.log_uniform(min_cycles, ranges.MAX_CYCLES)[:, None]
    spectrum = np.exp(order * (np.log(relative) + (1 - relative**2) / 2)).astype(np.complex64)
    free_phase = draws.uniform(0, 2 * np.pi)
    free_phase *= draws.happens(np.where(field, *ranges.FREE_PHASE_PROB_BY_KIND))
    spectrum *= np.exp(1j * (np.pi / 2 * order + free_phase[:, None]))

    if band.waveform:
        shape, probability = pulses.waveform_pulse(band.waveform), ranges.MEASURED_PULSE_PROB
    else:
        shape = pulses.named_pulse(site.radar.pulse or "sullivan", band.frequency_mhz)
        probability = ranges.NAMED_PULSE_PROB if site.radar.pulse else ranges.SULLIVAN_PULSE_PROB
    uses_shape = draws.happens(probability)
    time_ns = fft.fftfreq(size, 1 / (size * interval_ns))
    stretched = shape(time_ns * draws.uniform(*ranges.PULSE_STRETCH)[uses_shape, None])
    spectrum[uses_shape] = fft.rfft(stretched) * np.exp(1j * free_phase[uses_shape, None])

    may_ring = field & draws.happens(ranges.RINGING_PULSE_PROB)
    ringing = may_ring * draws.uniform(*ranges.PULSE_RING_STRENGTH)
    rings = ringing > 0
    lag = draws.uniform(*ranges.PULSE_RING_DELAY_PERIODS)[rings, None]
    spectrum[rings] /= 1 + ringing[rings, None] * np.exp(-2j * np.pi * lag * ratio)
    polarity = np.where(draws.happens(0.5), -1, 1).astype(np.float32)
    return spectrum * (polarity * size / 2 / np.abs(spectrum).sum(1))[:, None]


def _draw_clutter(responses: Responses, band: Band, time_ns: Array, draws: ScanDraws) -> Array:
    """Draw the reflectivity, (scans, samples), of fine bedding and stones inside the layers."""
    field, rng, shape = responses.field, draws.rng, (len(responses), len(time_ns))
    period = band.period_ns / (time_ns[1] - time_ns[0])
    bedding = draws.log_uniform(
        np.where(field, *ranges.MIN_BEDDING_BY_KIND), np.where(field, *ranges.MAX_BEDDING_BY_KIND)
    )
    texture = rng.standard_normal(shape, np.float32) * (bedding * 2 / np.sqrt(period))[:, None]
    texture *= np.exp(0.5 * _draw_curves(shape, 3 * period, rng))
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
    change = _draw_curves((len(field), len(periods)), 3 / (periods[1] - periods[0]), draws.rng)
    if draws.shared:
        change = _smooth_along_line(change)
    return np.exp(size[:, None] * change * (periods / 2 - 1).clip(0, 1))


def _smooth_along_line(noise: Array) -> Array:
    """Correlate white noise between neighbouring scans, keeping its variance."""
    gain = float(np.sqrt(2 * np.sqrt(np.pi) * _SMOOTHING_SCANS))
    return gaussian_filter1d(noise, _SMOOTHING_SCANS, axis=0) * gain


def _draw_curves(shape: tuple[int, int], samples: float, rng: np.random.Generator) -> Array:
    """Draw one random curve per row, of about unit amplitude, with knots `samples` apart."""
    position = np.arange(shape[1], dtype=np.float32) / np.float32(samples)
    knots = rng.standard_normal((shape[0], int(position[-1]) + 2), np.float32)
    left = position.astype(int)
    return knots[:, left] + (position % 1) * (knots[:, left + 1] - knots[:, left])


def _draw_noise_level(
    clean: Array, spreading: Array, field: Array, band: Band, draws: ScanDraws
) -> Array:
    """Draw the standard deviation of the noise to add to each `clean` scan.

    It is relative to the `spreading` factor in mid-record, or follows the user's measured noise.
    `field` marks the scans that imitate field data, which may be noisier.
    """
    max_noise = np.where(field, *ranges.MAX_NOISE_BY_KIND)
    level = draws.log_uniform(ranges.MIN_NOISE, max_noise) * spreading[:, clean.shape[1] // 2]
    if band.noise_ratio:
        measured = band.noise_ratio * np.median(np.abs(clean), 1)
        measured = measured * draws.log_uniform(*ranges.NOISE_OVER_MEASURED)
        uses_measured = draws.happens(ranges.MEASURED_NOISE_PROB) & (measured > 0)
        level = np.where(uses_measured, measured, level)
    return level


def _amplify(scan: Array, mirror: Array, field: Array, periods: Array, draws: ScanDraws) -> Array:
    """Return the scans with wow, a random gain and clipping, scaled to a peak of at most one.

    `mirror` is a perfect reflector's amplitude, whose decay the gain may undo. `field` marks the
    scans that imitate field data, and `periods` is each sample's time in periods.
    """
    elapsed = np.maximum(periods, 0)
    has_wow = field & draws.happens(ranges.WOW_PROB)
    wow = has_wow * draws.uniform(*ranges.WOW_OVER_PEAK) * np.abs(scan).max(1)
    ramp = elapsed / draws.uniform(*ranges.WOW_PERIODS)[:, None]
    scan = scan + wow[:, None] * ramp * np.exp(1 - ramp)

    nepers = draws.happens(ranges.GAINED_PROB) * draws.uniform(*ranges.GAIN_NEPERS)
    log_gain = nepers[:, None] * elapsed / elapsed[-1]
    # An operator's gain roughly compensates for the decay, between a few control points.
    manual = (field & draws.happens(ranges.DECAY_GAIN_PROB))[:, None]
    first = slice(0, 1) if draws.shared else slice(None)
    decay = np.log(mirror[first, :1] / mirror[first]).clip(0, ranges.MAX_DECAY_GAIN_NEPERS)
    steps = _draw_curves(
        (len(decay), len(periods)), len(periods) / ranges.GAIN_STEPS, draws.instrument
    )
    decay_gain = (
        draws.uniform(*ranges.GAIN_OVER_DECAY)[:, None] * decay
        + draws.uniform(*ranges.GAIN_LOG_RIPPLE)[:, None] * steps
    )
    scan = scan * np.exp(np.where(manual, decay_gain + 0.5 * log_gain, log_gain))
    automatic = field & draws.happens(ranges.AGC_PROB)
    width = round(draws.instrument.uniform(*ranges.AGC_PERIODS) / (periods[1] - periods[0]))
    scan[automatic] /= uniform_filter1d(np.abs(scan[automatic]), width) + 1e-12

    peak = np.abs(scan).max(1)
    clipped = draws.happens(np.where(field, *ranges.CLIPPED_PROB_BY_KIND))
    full_scale = np.where(clipped, draws.uniform(*ranges.FULL_SCALE_OVER_PEAK), _HEADROOM)
    full_scale *= (peak.max() if draws.shared else peak) + 1e-30
    return (scan / full_scale[:, None]).clip(-1, 1).astype(np.float32)
