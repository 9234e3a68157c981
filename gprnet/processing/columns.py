"""The section network's input grid: time in periods, and close traces stacked into columns."""

import math
from typing import NamedTuple

import numpy as np

from gprnet.processing.grid import BINS_PER_PERIOD, TimeGrid
from gprnet.support.units import Array

SECTION_SAMPLES_PER_PERIOD = 4
SECTION_SAMPLES_PER_BIN = SECTION_SAMPLES_PER_PERIOD // BINS_PER_PERIOD
LEAD_PERIODS = 2
# Traces are stacked until they are nearly this far apart, in wavelengths in the ground. In a wider
# stack, a steep echo would cancel.
COLUMN_WAVELENGTHS = 0.33
MAX_STACKED_TRACES = 64


class Acquisition(NamedTuple):
    """The recording geometry of a section. NaN means unknown.

    `spacing` is between columns, in wavelengths in the ground. `offset` is the antenna offset,
    in wavelengths in air. `direct_wave` says whether the record has one.
    """

    spacing: float
    offset: float
    direct_wave: bool


def section_grid(period_ns: float, window_ns: float) -> TimeGrid:
    """Return the section network's time grid for a record of `window_ns` after time zero."""
    periods = LEAD_PERIODS + max(math.ceil(window_ns / period_ns), 2)
    lead = LEAD_PERIODS * SECTION_SAMPLES_PER_PERIOD
    return TimeGrid(
        period_ns / SECTION_SAMPLES_PER_PERIOD, lead, periods * SECTION_SAMPLES_PER_PERIOD
    )


def traces_per_column(spacing: float) -> int:
    """Return how many traces to stack when they are `spacing` wavelengths in the ground apart."""
    return int(np.clip(COLUMN_WAVELENGTHS / spacing, 1, MAX_STACKED_TRACES))


def stack_columns(values: Array, traces: int, live: Array | None = None) -> Array:
    """Average each group of `traces` rows. The last group may be smaller.

    If the mask `live` is given, only the rows that it marks are averaged.
    """
    if traces == 1 and live is None:
        return values
    weights = np.ones(len(values), np.float32) if live is None else live.astype(np.float32)
    if padding := -len(values) % traces:
        values, weights = (
            np.concatenate([part, np.zeros((padding, *part.shape[1:]), part.dtype)])
            for part in (values, weights)
        )
    weights = weights.reshape(-1, traces)
    weights = weights / np.maximum(weights.sum(1, keepdims=True), 1)
    return np.asarray(
        np.einsum("ij,ij...->i...", weights, values.reshape(*weights.shape, *values.shape[1:]))
    )
