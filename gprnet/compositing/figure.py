"""The figure that compares a composite with its bands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from scipy import fft
from scipy.ndimage import gaussian_filter

from gprnet.compositing.matching import noise_power
from gprnet.compositing.methods import Composite
from gprnet.compositing.positions import band_label
from gprnet.plotting.image import x_axis
from gprnet.plotting.style import SMALL_FONT, TITLE_WIDTH, as_label, new_figure, palette_colour
from gprnet.processing.traces import band_limit, moving_rms
from gprnet.support.units import Array

# A band is shown between these frequencies, in cycles per period.
_SHOWN_CYCLES = 0.25, 4
# The gain follows the amplitude over this many periods, and over this fraction of the line.
_GAIN_PERIODS, _GAIN_LINE_FRACTION = 1.5, 0.06
# It leaves a quiet place dimmer than the rest of the line, and a quiet time than the strongest.
_MIN_POWER_OVER_LINE, _MIN_POWER_OVER_PEAK = 0.03, 1e-8
# Noise is shown with about this many times less power than echoes.
_NOISE_DIMMING = 10
# The grey scale ends at this many times the RMS amplitude.
_GREY_LIMIT = 3
_SPECTRUM_RANGE_DB, _SPECTRUM_SMOOTHING_PARTS = 30, 8
# The palette's yellow is too pale for a thin line.
_BAND_COLOURS = [palette_colour(number) for number in (6, 2, 5, 3, 0, 1)]


def _with_gain(traces: Array, period: float) -> Array:
    """Return traces at about unit amplitude everywhere. `period` is in samples."""
    widths = _GAIN_LINE_FRACTION * len(traces), _GAIN_PERIODS * period
    power = gaussian_filter(np.square(traces, dtype=float), widths)
    floor = _MIN_POWER_OVER_LINE * power.mean(0) + _MIN_POWER_OVER_PEAK * power.max() + 1e-60
    return traces / np.sqrt(power + floor + _NOISE_DIMMING * noise_power(traces, period))


def _draw_spectra(axes: Axes, sections: list[Array], composite: Composite) -> None:
    """Plot the mean amplitude spectrum of each band's section, and last the composite's."""
    bands, size = composite.bands, 2 * sections[0].shape[1]
    frequency_mhz = 1000 * fft.rfftfreq(size, bands.interval_ns)
    bands_mhz = bands.frequencies_mhz
    for number, section in enumerate(sections):
        amplitude = np.sqrt(np.square(np.abs(fft.rfft(section, size))).mean(0))
        amplitude = moving_rms(amplitude, size / bands.periods[0] / _SPECTRUM_SMOOTHING_PARTS)
        is_band = number < len(bands_mhz)
        axes.semilogx(
            frequency_mhz[1:],
            20 * np.log10(amplitude[1:] / amplitude.max()),
            color=_BAND_COLOURS[number % len(_BAND_COLOURS)] if is_band else "black",
            linewidth=1 if is_band else 2,
            label=f"{bands_mhz[number]:.0f} MHz" if is_band else "Composite",
        )
    axes.set(xlim=(bands_mhz[0] / 4, 3 * bands_mhz[-1]), ylim=(-_SPECTRUM_RANGE_DB, 1))
    axes.set(xlabel="Frequency (MHz)", ylabel="Amplitude (dB)", title="Spectra, after the gain")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.legend(frameon=False, fontsize=SMALL_FONT, loc="lower center")


def composite_figure(composite: Composite) -> Figure:
    """Plot the bands and the composite, with each band's weight and the spectra below them."""
    bands, line, terms = composite.bands, composite.line, composite.sampled_terms
    count, period = len(terms), float(np.exp(np.log(bands.periods).mean()))
    recorded = (bands.sample < bands.ends[:, None])[:, None, bands.zero :]
    shown = [
        band_limit(traces, *np.divide(_SHOWN_CYCLES, band_period))[:, bands.zero :]
        for traces, band_period in zip(bands.traces(composite.rows), bands.periods, strict=True)
    ]
    sections = [_with_gain(traces, period) for traces in (*(shown * recorded), terms.sum(0))]
    amplitudes = np.sqrt(gaussian_filter(np.square(terms, dtype=float), (0, 1, period / 2)))
    weights = amplitudes / (amplitudes.sum(0) + 1e-60)

    figure = new_figure(4.5 * (count + 1), 10)
    top, bottom = figure.subplots(2, count + 1, height_ratios=[2, 1])
    x, x_label = x_axis(line)
    columns = x[composite.rows]
    # Traces need not be evenly spaced, so each column of the image takes the nearest.
    even_x = np.linspace(columns.min(), columns.max(), len(columns))
    order = np.abs(even_x[:, None] - columns).argmin(1)
    half_step = (np.ptp(even_x) / max(len(even_x) - 1, 1) or 1) / 2
    extent = even_x[0] - half_step, even_x[-1] + half_step, line.window_ns, 0
    titles = [*(as_label(band_label(band), 45) for band in bands.lines), "Composite"]
    for axes, section, title in zip(top, sections, titles, strict=True):
        limits = {"vmin": -_GREY_LIMIT, "vmax": _GREY_LIMIT}
        axes.imshow(section[order].T, "gray", aspect="auto", extent=extent, **limits)
        axes.set(title=title, xlabel=x_label)
    for axes, weight in zip(bottom, weights, strict=False):
        image = axes.imshow(weight[order].T, aspect="auto", extent=extent, vmin=0, vmax=1)
        axes.set(title="Its weight, as a share of the composite", xlabel=x_label)
    figure.colorbar(image, ax=bottom[count - 1], label="Share of the amplitude")
    for axes in top[0], bottom[0]:
        axes.set_ylabel("Two-way time (ns)")
    _draw_spectra(bottom[-1], sections, composite)
    figure.suptitle(
        as_label(f"{line.history.partition('; ')[0]}, with an automatic gain", TITLE_WIDTH)
    )
    return figure
