"""Descriptions of a line's discovered horizons and unexplained reflectors, for STEM.json."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gprnet.discovery.reflectors import TracedReflector
from gprnet.discovery.stacking import StackedHorizons
from gprnet.tracking.horizons import Horizons

# An unexplained reflector is strong if it has this mean probability, under this much of the line.
STRONG_PROBABILITY, STRONG_SHARE = 0.75, 0.3
# Its curve is recorded at this many traces, which is enough to draw it.
_CURVE_POINTS = 100


class HorizonSummary(NamedTuple):
    """A horizon on one line.

    Attributes:
        traces: The number of traces that show it.
        time_ns: Its median time after time zero.
        probability: Its mean probability.
        polarity: 1 if the largest lobe of its echo is positive in the record, or else -1.
        strength_db: Its median amplitude relative to the peak of its trace. Like the polarity, it
            is None for a picked echo that the reflector map does not show.
    """

    traces: int
    time_ns: float
    probability: float
    polarity: int | None
    strength_db: float | None


def summarize_horizons(stacked: StackedHorizons, zero_ns: float) -> dict[str, HorizonSummary]:
    """Return a summary of each horizon that a line shows, by name."""
    horizons = stacked.horizons
    label = stacked.label[horizons.shown]
    fields = horizons.time_ns - zero_ns, horizons.probability, horizons.amplitude
    values = np.array([field[horizons.shown] for field in fields])[
        :, np.argsort(label, kind="stable")
    ]
    numbers, counts = np.unique(label, return_counts=True)
    summaries, parts = {}, np.split(values, counts.cumsum(), 1)
    for number, (time_ns, probability, amplitude) in zip(numbers, parts, strict=False):
        amplitude = amplitude[np.abs(amplitude) > 0]
        summaries[stacked.names[number]] = HorizonSummary(
            len(time_ns),
            round(float(np.median(time_ns)), 3),
            round(float(probability.mean()), 3),
            int(np.sign(amplitude.sum())) or None,
            round(20 * float(np.log10(np.median(np.abs(amplitude)))), 1)
            if len(amplitude)
            else None,
        )
    return summaries


def unexplained_record(
    reflectors: Sequence[TracedReflector], horizons: Horizons, zero_ns: float, period_ns: float
) -> list[dict[str, Any]]:
    """Return the curve of each strong reflector, where no interface lies within a period of it.

    The surface under raised antennas counts as an interface.
    """
    surface_ns = np.where(
        horizons.air_ns > period_ns, horizons.emission_ns + horizons.air_ns, np.nan
    )
    shown_ns, entries = np.c_[surface_ns, np.where(horizons.shown, horizons.time_ns, np.nan)], []
    for reflector in reflectors:
        is_near = np.abs(shown_ns[reflector.rows] - reflector.time_ns[:, None]) <= period_ns
        if not (rest := reflector.where(~is_near.any(1))):
            continue
        index = np.flatnonzero(np.isfinite(rest.time_ns))
        probability = float(rest.probability[index].mean())
        if probability >= STRONG_PROBABILITY and len(index) >= STRONG_SHARE * len(shown_ns):
            index = np.unique(index[np.linspace(0, len(index) - 1, _CURVE_POINTS).astype(int)])
            entries.append(
                {
                    "probability": round(probability, 3),
                    "trace": (rest.first + index).tolist(),
                    "time_ns": (rest.time_ns[index] - zero_ns).round(3).tolist(),
                }
            )
    return entries
