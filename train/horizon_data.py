"""Compares discovered horizons with all reflectors of simulated lines, and calibrates them."""

from typing import NamedTuple

import numpy as np

from gprnet.errors import GprnetError
from gprnet.profiling.profiler import Profiler
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.events import Event
from gprnet.training.section.calibration import fit_platt
from gprnet.training.section.examples import draw_shape

CALIBRATION_LINES, TRACES = 200, 160
# Longer windows are rare, and slow to simulate.
MAX_WINDOW_PERIODS = 110


class Comparison(NamedTuple):
    """The picks of a line, (traces, horizons), against its true reflectors.

    A pick is `right` within a period of a reflector. It is not `judged` where it lies on an echo
    that the simulator leaves unlabelled, such as fine bedding. `found` is (traces, reflectors).
    """

    right: np.ndarray
    judged: np.ndarray
    found: np.ndarray


def labelled_lines(source, count, seed):
    """Yield `count` simulated lines that have a label for every reflector."""
    for number in range(count):
        rng = RandomDraws(*seed, number)
        while (window := draw_shape(source, rng)[0]) > MAX_WINDOW_PERIODS:
            pass
        if (labelled := source.draw(TRACES, window, rng)).events:
            yield labelled


def true_times(labelled):
    """Return the record time of each reflector that shows, (traces, reflectors), or NaN."""
    time = labelled.events.reflector_time + labelled.emission[:, None]
    return np.where(time < labelled.line.window_ns - 0.5, time, np.nan)


def compare(labelled, time):
    """Compare the record times of picks with a simulated line's reflectors. Both are in periods."""
    events = labelled.events
    is_near = np.abs(time[:, :, None] - true_times(labelled)[:, None]) <= 1
    sample = np.searchsorted(events.time, np.nan_to_num(time) - labelled.emission[:, None])
    kind = np.take_along_axis(events.kind, sample.clip(max=len(events.time) - 1), 1)
    right = is_near.any(2)
    judged = np.isfinite(time) & (right | (kind != Event.UNLABELLED))
    return Comparison(right, judged, is_near.any(1))


def discovered_profiles(model, lines):
    """Yield each labelled line whose horizons are discovered, with its profile."""
    for labelled in lines:
        try:
            profile = Profiler(model).predict(labelled.line)
        except GprnetError:
            continue
        if "discovered" in profile.record:
            yield labelled, profile


def fit_reflector_scaling(model, source, seed):
    """Fit the probabilities of discovered horizons on simulated lines, for the card."""

    def set_scaling(scaling):
        calibration = model.card.calibration.model_copy(update={"reflector": scaling})
        model.card = model.card.model_copy(update={"calibration": calibration})

    set_scaling(None)
    rows = []
    for labelled, profile in discovered_profiles(
        model, labelled_lines(source, CALIBRATION_LINES, seed)
    ):
        right, judged, _ = compare(labelled, profile.time_ns + profile.time_zero_ns)
        weight = np.full(judged.sum(), 1 / len(judged))
        rows.append((profile.interface_probability[judged], right[judged], weight))
    set_scaling(fit_platt(*map(np.concatenate, zip(*rows, strict=True)), (1.0, 0.0)))
