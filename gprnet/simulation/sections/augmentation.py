"""Augmentation of solved lines, so that a network cannot memorize the FDTD library."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import expit

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import (
    RESPONSE_LEAD_PERIODS,
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    interpolate_traces,
    time_axis,
)
from gprnet.support.units import Array

# Traces are upsampled first, so that linear interpolation does not smooth the pulse.
_UPSAMPLE = 4
# The direct waves have ended this long after the ground wave.
_DIRECT_PERIODS = 1.5


def augment_line(
    line: LineResponse, library: Sequence[LineResponse], rng: RandomDraws
) -> LineResponse:
    """Return the line randomly scaled, bent, cropped and given another library line's clutter."""
    line = _deform(line, rng)
    if rng.happens(ranges.BORROWED_CLUTTER_PROB) and (donors := [*filter(_is_unlayered, library)]):
        donor = _deform(donors[rng.integers(len(donors))], rng)
        weight = rng.uniform(*ranges.BORROWED_CLUTTER_FACTOR)
        line = _add_clutter(line, donor, weight * rng.sign(), rng.sign())
    return line


def _is_unlayered(line: LineResponse) -> bool:
    """Return whether the line's ground has no interfaces, so that its echoes are all clutter."""
    return not line.site.patterns[line.truth.pattern[0]][1:] and bool(
        np.isnan(line.truth.time).all()
    )


def _deform(line: LineResponse, rng: RandomDraws) -> LineResponse:
    """Return the line randomly cropped, scaled and bent."""
    traces = len(line.echoes)
    if rng.happens(ranges.CUT_LINE_PROB):
        fraction = rng.uniform(*ranges.CUT_OVER_WHOLE_LINE)
        position = np.arange(traces) * fraction + rng.uniform(0, (1 - fraction) * (traces - 1))
        line = replace(
            line,
            spacing=line.spacing * fraction,
            echoes=interpolate_traces(line.echoes, position),
            truth=line.truth.rows(np.rint(position).astype(int)),
        )
    bend = rng.curve(traces, rng.log_uniform(*ranges.BEND_TRACES))
    bend *= rng.uniform(*ranges.BEND_LOG_CHANGE) * rng.happens(ranges.BEND_PROB)
    return stretch_line(line, rng.log_uniform(*ranges.SCALE_FACTOR), np.exp(bend - bend.min()))


def stretch_line(line: LineResponse, scale: float, bend: Array) -> LineResponse:
    """Return the line with all lengths and times scaled, which is exactly a change of frequency.

    Times after the direct waves are then stretched by each trace's `bend`, which is at least 1.
    That only approximates a solution of the wave equation, but closely for a gentle bend.
    """
    truth, start = line.truth, _direct_waves_end(line)
    time = time_axis(float(line.time[-1]) * scale)
    old_time = time / scale
    old_time = np.minimum(old_time, start + (old_time - start) / bend[:, None])
    size = fft.next_fast_len(line.echoes.shape[1] + RESPONSE_SAMPLES_PER_PERIOD, real=True)
    upsampled = _UPSAMPLE * fft.irfft(fft.rfft(line.echoes, size), _UPSAMPLE * size)
    sample = ((old_time + RESPONSE_LEAD_PERIODS) * _UPSAMPLE * RESPONSE_SAMPLES_PER_PERIOD).clip(0)
    before, after = (np.take_along_axis(upsampled, sample.astype(int) + n, 1) for n in (0, 1))
    echoes = (before + (after - before) * (sample % 1)).astype(np.float32)

    bent_time = np.maximum(truth.time, start + (truth.time - start) * bend[:, None])
    air_time = 2 * truth.height[:, None]
    depth = scale * truth.depth * (bent_time - air_time) / (truth.time - air_time)
    return LineResponse(
        _stretch_site(line.site, scale, float(bend.max())),
        line.spacing * scale,
        line.offset * scale,
        echoes,
        echoes[:, :0],
        np.interp(time / scale, line.time, line.mirror).astype(np.float32),
        truth._replace(height=scale * truth.height, time=scale * bent_time, depth=depth),
    )


def _add_clutter(
    line: LineResponse, donor: LineResponse, weight: float, direction: int
) -> LineResponse:
    """Return the line plus `weight` times the donor's echoes, matched to the line's decay.

    A `direction` of -1 reverses the order of the donor's traces, and 1 keeps it.
    """
    samples = min(len(line.mirror), len(donor.mirror))
    time = line.time[:samples]
    start = max(_direct_waves_end(line), _direct_waves_end(donor))
    # Where the borrowed echoes begin or end abruptly, they would pass for an interface.
    taper = expit(time[-1] - time - ranges.BORROWED_TAPER_PERIODS)
    gain = weight * expit(2 * (time - start - 1)) * taper
    gain *= line.mirror[:samples] / donor.mirror[:samples]
    echoes = line.echoes.copy()
    rows = np.arange(len(echoes)) % (2 * len(donor.echoes))
    # A shorter donor is repeated back and forth.
    rows = np.minimum(rows, 2 * len(donor.echoes) - 1 - rows)[::direction]
    echoes[:, :samples] += gain * donor.echoes[rows, :samples]
    return replace(line, echoes=echoes)


def _direct_waves_end(line: LineResponse) -> float:
    """Return the time at which the direct waves have ended, in periods after emission."""
    index = line.site.patterns[line.truth.pattern[0]][0].index[1]
    return float(2 * line.truth.height.max() + line.offset * index + _DIRECT_PERIODS)


def _stretch_site(site: ScaledSite, scale: float, max_bend: float) -> ScaledSite:
    """Return the site with its ranges adjusted to cover a line from `stretch_line`.

    Lengths are multiplied by `scale`, and maximum thicknesses also by `max_bend`.
    """

    def stretch_layer(layer: ScaledLayer) -> ScaledLayer:
        (thinnest, thickest), (min_loss, max_loss) = layer.thickness, layer.loss
        return replace(
            layer,
            thickness=(scale * thinnest, scale * max_bend * thickest),
            loss=(min_loss / scale, max_loss / scale),
        )

    height = site.height and (scale * site.height[0], scale * site.height[1])
    return ScaledSite(tuple(tuple(map(stretch_layer, layers)) for layers in site.patterns), height)
