"""Batches of labelled sections: simulated lines, conditioned exactly as a field line is."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gprnet.nn.limits import MAX_SPOT_TRACES
from gprnet.nn.section.inputs import USUAL_OFFSET, Queries, bin_periods, make_queries
from gprnet.processing import columns
from gprnet.processing.conditioning import align, condition
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.scaled_site import ScaledSite
from gprnet.simulation.sections.events import EventLabels
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.events import EVENT_COUNT, Event
from gprnet.support.units import Array
from gprnet.training.section.lines import (
    PERIOD_NS,
    WAVELENGTH_M,
    LabelledLine,
    LineSource,
)

# (fraction of batches, window in periods, columns). All sections in a batch have the same shape.
SHAPES = (
    (0.09, 10, 160),
    (0.09, 14, 160),
    (0.07, 18, 128),
    (0.03, 18, 48),
    (0.11, 30, 96),
    (0.1, 46, 96),
    (0.14, 42, 176),
    (0.02, 38, 32),
    (0.07, 70, 96),
    (0.07, 66, 160),
    (0.04, 110, 80),
    (0.06, 110, 144),
    (0.02, 198, 48),
    (0.02, 182, 96),
    (0.02, 58, 2),
    (0.03, 70, MAX_SPOT_TRACES),
    (0.02, 22, MAX_SPOT_TRACES),
)
# In periods times columns. A batch of size n has n times this area, whatever its sections' shape.
USUAL_AREA = 4000
# Caps the sections per unit of batch size: a single scan costs half as much as a whole section.
MAX_COUNT_FACTOR = 2
# A permittivity outside its range is clipped to just outside, so that it cannot swamp the loss.
_FRACTION_LIMITS = -0.1, 1.1
# The columns of one site's sections, which are halved for windows of this many periods or more.
_SITE_COLUMNS, _LONG_WINDOW = 96, 80
# Avoids division by zero where a site states an exact permittivity.
_MIN_RANGE = 1e-3


class SectionTargets(NamedTuple):
    """Labels, (sections, columns) or (sections, columns, interfaces), with times in grid periods.

    `pattern` indexes the site's patterns: -1 is none of them, and -2 is unlabelled or padding.
    `time` is set for visible echoes and `hidden_time` for invisible ones in the window; otherwise
    they are NaN. `share` is the permittivity's position in its range, from 0 to 1.
    """

    pattern: Tensor
    time: Tensor
    hidden_time: Tensor
    share: Tensor
    surface: Tensor
    emission: Tensor


class SectionBatch(NamedTuple):
    waves: Tensor
    queries: Queries
    targets: SectionTargets


class EventBatch(NamedTuple):
    """A batch with a label for everything that its sections show, which needs no site.

    `events`, (sections, events, columns, bins), is each bin's probability of each `Event` from
    `NOTHING` on. It is all zero where the bin is unlabelled. `composite` is the input of the trace
    branch, which differs from the waves in a section of several bands.
    """

    sections: SectionBatch
    events: Tensor
    composite: Tensor
    acquisitions: tuple[columns.Acquisition, ...]


def draw_shape(source: LineSource, rng: RandomDraws) -> tuple[int, int]:
    """Draw the size of a batch's sections: the time window in periods, and the number of columns.

    If the source has a fixed window, that is used.
    """
    odds, windows, widths = zip(*SHAPES, strict=True)
    choice = rng.choice(len(odds), p=odds)
    if source.window is None:
        return windows[choice], widths[choice]
    width = _SITE_COLUMNS if source.window < _LONG_WINDOW else _SITE_COLUMNS // 2
    width = widths[choice] if widths[choice] <= MAX_SPOT_TRACES else width
    return int(np.ceil(source.window)), width


def draw_batch(source: LineSource, size: int, rng: RandomDraws) -> SectionBatch:
    """Draw a batch with about the same total area as `size` typical sections."""
    return draw_event_batch(source, size, rng).sections


def draw_event_batch(source: LineSource, size: int, rng: RandomDraws) -> EventBatch:
    """Draw a batch as `draw_batch` does. Its events have no bins unless the source labels them."""
    return make_sections(*draw_lines(source, size, rng), rng)


def draw_lines(
    source: LineSource, size: int, rng: RandomDraws
) -> tuple[list[LabelledLine], int, int]:
    """Draw the lines of one batch. Also return the columns and the window of its sections."""
    window, width = draw_shape(source, rng)
    count = round(size * min(USUAL_AREA / (window * width), MAX_COUNT_FACTOR))
    return [source.draw(width, window, rng) for _ in range(max(count, 1))], width, window


def make_sections(
    lines: list[LabelledLine], width: int, window: int, rng: RandomDraws
) -> EventBatch:
    """Return a training batch with one random section, `width` columns wide, from each line.

    The lines are conditioned as field lines are, and cut to `window` periods.
    """
    slots = max(labelled.site.max_interfaces for labelled in lines)
    waves, acquisitions, events, *targets = zip(
        *(_label_section(labelled, width, window, slots, rng) for labelled in lines), strict=True
    )
    composite, stacked = torch.from_numpy(np.array(waves)).transpose(0, 1).contiguous()
    pattern, *rest = (torch.from_numpy(np.array(part)) for part in targets)
    time, hidden_time, fraction, surface, emission = (part.float() for part in rest)
    sections = SectionBatch(
        stacked,
        make_queries([labelled.site for labelled in lines], acquisitions, stacked.shape[2]),
        SectionTargets(pattern, time, hidden_time, fraction, surface, emission),
    )
    return EventBatch(
        sections, torch.from_numpy(np.array(events)).movedim(3, 1), composite, acquisitions
    )


def permittivity_fractions(site: ScaledSite, pattern: Array, index: Array) -> Array:
    """Return where each layer's permittivity lies in its site range, as 0 (low) to 1 (high).

    `index` holds refractive indices, (traces, layers), and `pattern` each trace's pattern number.
    """
    fraction = np.full(index.shape, np.nan)
    for number in set(pattern.tolist()) - {-1, -2}:
        rows = pattern == number
        for k, layer in enumerate(site.patterns[number][:-1]):
            low, high = layer.permittivity
            fraction[rows, k] = (index[rows, k] ** 2 - low) / max(high - low, _MIN_RANGE)
    return fraction.clip(*_FRACTION_LIMITS)


def _label_section(
    labelled: LabelledLine, width: int, window: int, slots: int, rng: RandomDraws
) -> tuple:
    """Cut a random section of `width` columns and `window` periods from a labelled line.

    Return its waves for the trace and the section branch, its `Acquisition`, its events, and the
    fields of `SectionTargets` for `slots` interfaces.
    """
    line, site = labelled.line, labelled.site
    offset = (line.antenna_offset_m or np.nan) / WAVELENGTH_M
    alignment = align(line, PERIOD_NS, line.antenna_offset_m or USUAL_OFFSET * WAVELENGTH_M)
    grid = columns.section_grid(PERIOD_NS, window * PERIOD_NS)
    traces = condition(line.finite_traces(), alignment, grid, in_phase=True)
    spacing = (line.trace_spacing_m or np.nan) / WAVELENGTH_M * site.mean_index
    stack = max(1, line.traces // width)
    start = rng.integers(max(line.traces // stack - width, 0) + 1)
    waves = columns.stack_columns(traces.waves, stack, ~traces.dead)[start : start + width]
    for_scans = waves
    if labelled.trace_composite:
        other = condition(labelled.trace_composite.finite_traces(), alignment, grid, in_phase=True)
        for_scans = columns.stack_columns(other.waves, stack, ~traces.dead)[start : start + width]
    middle = (np.arange(start, start + width) * stack + stack // 2).clip(max=line.traces - 1)
    truth, emission = labelled.truth.rows(middle), (labelled.emission - traces.zero_ns)[middle]

    echo = truth.time + emission[:, None]
    echo[echo > window - 0.5] = np.nan
    time, hidden = (np.where(labelled.seen[middle] == seen, echo, np.nan) for seen in (True, False))
    fraction = permittivity_fractions(site, truth.pattern, truth.refractive_index)
    padding = ((0, 0), (0, slots))
    time, hidden, fraction = (
        np.pad(labels, padding, constant_values=np.nan)[:, :slots]
        for labels in (time, hidden, fraction)
    )
    return (
        np.pad([for_scans, waves], ((0, 0), (0, width - len(waves)), (0, 0))),
        columns.Acquisition(spacing * stack, offset, alignment.direct is not None),
        _event_targets(labelled.events, middle, emission, waves, width),
        np.where(np.arange(width) < len(waves), truth.pattern, -2),
        time,
        hidden,
        fraction,
        emission + 2 * truth.height,
        emission,
    )


def _event_targets(
    labels: EventLabels | None, traces: Array, emission: Array, waves: Array, width: int
) -> Array:
    """Return a section's `EventBatch.events`, from the labels of each column's middle trace.

    `emission` is each column's time zero on the grid. Bins outside the record are unlabelled.
    """
    step = columns.SECTION_SAMPLES_PER_BIN
    if labels is None:
        return np.zeros((width, 0, EVENT_COUNT), np.float32)
    recorded = np.pad(waves, ((0, width - len(waves)), (0, 0)))[:, ::step] != 0
    time = bin_periods(bins := recorded.shape[1])
    sample = np.searchsorted(labels.time, time - emission[:, None] - np.diff(labels.time)[0] / 2)
    kind = np.take_along_axis(labels.kind[traces], sample.clip(max=len(labels.time) - 1), 1)
    place = (labels.reflector_time[traces] + emission[:, None] - time[0]) * BINS_PER_PERIOD
    column, number = np.nonzero((place >= 0) & (place < bins - 1))
    before, weight = place[column, number].astype(int), place[column, number] % 1
    reflector = np.zeros((width, bins, 1), np.float32)
    np.add.at(reflector[..., 0], (column, before), 1 - weight)
    np.add.at(reflector[..., 0], (column, before + 1), weight)
    reflector, events = reflector.clip(max=1), np.arange(EVENT_COUNT)
    target = (kind[..., None] == events) * (1 - reflector) + (events == Event.REFLECTOR) * reflector
    return np.asarray(target * recorded[..., None], np.float32)
