"""Simulated lines in several bands, merged by the compositor that `predict` uses."""

from dataclasses import replace

import numpy as np

from gprnet.compositing.methods import composite_in_record_time
from gprnet.processing.traces import resample
from gprnet.radargram import Radargram
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument, Recording, record_line
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD, LineResponse
from gprnet.support.events import Event
from gprnet.support.units import LIGHT_M_NS, Array


def draw_band_factors(top_over_middle: tuple[float, float], rng: RandomDraws) -> Array:
    """Draw the frequencies of two or three bands, as factors that are evenly spread about 1."""
    spread = np.linspace(-1, 1, rng.integers(*ranges.BAND_COUNT))
    return rng.uniform(*top_over_middle) ** spread


def record_composite(response: LineResponse, rng: RandomDraws) -> tuple[Recording, Array]:
    """Record a line in two or three bands around its own frequency, and merge them.

    Return the section branch's composite with its labels, and the trace branch's samples.
    """
    factors = draw_band_factors(ranges.TOP_BAND_OVER_MIDDLE, rng)
    seed, interval = int(rng.integers(2**32)), 1 / RESPONSE_SAMPLES_PER_PERIOD
    radars = (Instrument(direct_wave=True, cycles=factor) for factor in factors)
    bands = [record_line(response, RandomDraws(seed), radar, 1, True) for radar in radars]
    # The period is 1 ns.
    lines = [
        Radargram(
            band.data,
            interval,
            frequency_mhz=1000 * factor,
            time_zero_ns=max(float(np.median(band.emission)), 0),
            antenna_offset_m=response.offset * LIGHT_M_NS,
        )
        for band, factor in zip(bands, factors, strict=True)
    ]
    top, merged = bands[-1], composite_in_record_time(lines)
    step, samples = interval / merged[0].sample_interval_ns, top.data.shape[1]
    for_scans, for_sections = (resample(line.finite_traces(), 0, step, samples) for line in merged)
    # The compositor removes some artifacts, and a lower band may show other reflectors.
    labels = [band.events for band in bands if band.events]
    is_empty = np.all([label.kind == Event.NOTHING for label in labels], 0)
    events = labels[-1]._replace(
        kind=np.where(is_empty, Event.NOTHING, Event.UNLABELLED).astype(np.int8),
        reflector_time=np.fmin.reduce([label.reflector_time for label in labels]),
    )
    # The compositor also removes the drift of time zero.
    emission = np.full(len(top.emission), np.median(top.emission))
    seen = np.any([band.seen for band in bands], 0)
    return replace(top, data=for_sections, emission=emission, seen=seen, events=events), for_scans
