"""Tracing of every continuous echo in a block's reflector map.

The best path through the map is found by dynamic programming, in which a path may start and end
anywhere. Its pulse is then blanked, and the search is repeated.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from gprnet.nn.section.inputs import envelope
from gprnet.processing.columns import SECTION_SAMPLES_PER_BIN, SECTION_SAMPLES_PER_PERIOD
from gprnet.support.compiled import kernel
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.readout import platt_scale
from gprnet.tracking.waveforms import CLEAR_BRIGHTNESS

# These were chosen together on the whole sets of benchmarks/horizons.py. A column scores the log of
# a path's probability over the first. The second limits what one column can cost.
NEUTRAL_PROBABILITY, PROBABILITY_FLOOR = 0.25, 0.03
# Each unit of brightness beyond a clear echo's adds this much, since the map doubts steep echoes.
BRIGHTNESS_SCORE = 0.6
# A ridge scores at most this in a column, so that a path gains nothing by hopping to a surer one.
MAX_COLUMN_SCORE = 0.7
# A step costs this much for each sample by which it leaves the dip of coherent waveforms, and where
# they are incoherent, for each sample by which it leaves the level.
COHERENT_STEP_COST, INCOHERENT_STEP_COST = 4.0, 1.0
# A path is cut where it loses this much of its score, or it would chain unrelated echoes.
MAX_SCORE_LOSS = 8.0
# The search ends when no path reaches this score.
MIN_SCORE = 7.0
# A path is a reflector if, along some stretch, its probabilities exceed the first by the second in
# all. Its mean would not do, as a faint continuation would then hide a clear echo.
SURE_PROBABILITY, MIN_SURE_EXCESS = 0.53, 5.5
# A reflector goes on beyond a gap of up to this many columns, if its time differs under a period.
MAX_GAP_COLUMNS = 32
# Probabilities are averaged over this many columns, and times over the second number.
PROBABILITY_COLUMNS, TIME_COLUMNS = 17, 3
# In samples. A steeper echo is aliased.
_MAX_STEP = SECTION_SAMPLES_PER_PERIOD + 1
_BLANK = -1e6


class TracedReflector(NamedTuple):
    """An echo that is followed along a line. Arrays are by trace from `first`, with NaN in gaps.

    Attributes:
        time_ns: The record time of the echo's centre.
        probability: The probability that a reflector lies within a period of that time.
        amplitude: The echo's envelope over its trace's peak, with the sign of its largest lobe.
    """

    first: int
    time_ns: Array
    probability: Array
    amplitude: Array

    @property
    def rows(self) -> slice:
        """The traces from its first to its last."""
        return slice(self.first, self.first + len(self.time_ns))

    @property
    def weight(self) -> float:
        """The expected number of traces at which it is right."""
        return float(np.nansum(self.probability))

    def where(self, kept: Array) -> "TracedReflector | None":
        """Return the reflector at the `kept` mask of its traces only, or None if none is left."""
        kept = kept & np.isfinite(self.time_ns)
        if not len(index := np.flatnonzero(kept)):
            return None
        rows = slice(index[0], index[-1] + 1)
        parts = (np.where(kept, part, np.nan)[rows] for part in self[1:])
        return TracedReflector(self.first + int(index[0]), *parts)

    def time_at(self, traces: Array) -> Array:
        """Return its record time at some traces of the line, with NaN where it does not show."""
        inside = (traces >= self.first) & (traces < self.rows.stop)
        return np.where(inside, self.time_ns.take(traces - self.first, mode="clip"), np.nan)


def nearest_reflector(
    reflectors: Sequence[TracedReflector], trace: int, time_ns: float, period_ns: float
) -> int | None:
    """Return the index of the reflector nearest to a record time, if it is within a period."""
    times_ns = [reflector.time_at(np.array(trace)) for reflector in reflectors]
    apart_ns = np.nan_to_num(np.abs(np.array([*times_ns, np.nan]) - time_ns), nan=np.inf)
    return int(apart_ns.argmin()) if apart_ns.min() <= period_ns else None


def trace_reflectors(
    probability: Array, evidence: Evidence, scaling: tuple[float, float]
) -> list[TracedReflector]:
    """Return the reflectors of a block, from the map's (columns, bins) `probability` of one.

    `scaling` calibrates the probabilities that are stated, and changes no reflector.
    """
    probability = probability.astype(np.float32)
    # A reflector's label is shared between the two bins beside its time.
    mass = _to_samples(convolve1d(probability, [0.5, 1, 0.5], 1, mode="constant"))
    mass = mass.clip(max=1)
    waves, reflectors = torch.tensor(evidence.waveforms.waves, dtype=torch.float32), []
    waves /= waves.abs().amax(1, keepdim=True) + 1e-30
    level = envelope(waves).numpy()
    level /= level.max(1, keepdims=True) + 1e-30
    for column, centre, on_path in _best_paths(mass, evidence):
        excess = np.r_[0, (on_path - SURE_PROBABILITY).cumsum()]
        if (excess - np.minimum.accumulate(excess)).max() < MIN_SURE_EXCESS:
            continue
        time_ns = evidence.bin_ns[0] + centre * evidence.bin_width_ns / SECTION_SAMPLES_PER_BIN
        grid = evidence.sampling.grid
        place = time_ns / grid.interval_ns + grid.lead
        size = level[column, np.rint(place).astype(int).clip(0, grid.samples - 1)]
        mean = uniform_filter1d(on_path, PROBABILITY_COLUMNS)
        values = time_ns, platt_scale(mean, scaling), size * _polarity(waves.numpy()[column], place)
        reflectors.append(_to_traces(column, values, evidence))
    return [*filter(None, reflectors)]


def _to_samples(values: Array) -> Array:
    """Interpolate (columns, bins) values to two samples a bin, starting at the first bin."""
    fine = np.repeat(values, SECTION_SAMPLES_PER_BIN, 1)
    fine[:, 1:-1:2] = (values[:, :-1] + values[:, 1:]) / 2
    return fine


def _best_paths(mass: Array, evidence: Evidence) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each path's columns, samples and probabilities, best first. No two share a pulse."""
    score = np.log((mass + PROBABILITY_FLOOR) / (NEUTRAL_PROBABILITY + PROBABILITY_FLOOR))
    brightness = _to_samples(evidence.waveforms.brightness)
    score += BRIGHTNESS_SCORE * (brightness - CLEAR_BRIGHTNESS).clip(0)
    crest = maximum_filter1d(score, SECTION_SAMPLES_PER_PERIOD + 1, 1)
    score -= (crest - MAX_COLUMN_SCORE).clip(0)
    # A ridge that reaches an end of the line goes on beyond it, which is worth one more step.
    score[[0, -1]] += COHERENT_STEP_COST * (score[[0, -1]] > 0)
    score[evidence.bad] = 0
    cost, total = _step_costs(evidence), np.empty_like(score)
    pulse = np.arange(-SECTION_SAMPLES_PER_PERIOD, SECTION_SAMPLES_PER_PERIOD + 1)
    while True:
        _accumulate(score, cost, total)
        last, sample = np.unravel_index(total.argmax(), total.shape)
        if total[last, sample] < MIN_SCORE:
            return
        path = np.empty(last + 1, int)
        first = _backtrack(total, cost, sample, path)
        column, path = np.arange(first, last + 1), path[first:]
        for part in _without_losses(np.r_[0, total[column, path]], 0):
            along, centre = column[part], _ridge_centres(mass, column[part], path[part])
            # A path along the flank of an earlier one has its centre in that one's pulse.
            is_free = score[along, np.rint(centre).astype(int)] > _BLANK
            nearest = np.rint(centre := np.where(is_free, centre, path[part])).astype(int)
            yield along, centre, mass[along, nearest] * is_free
            score[along[:, None], (nearest[:, None] + pulse).clip(0, mass.shape[1] - 1)] = _BLANK
        score[column, path] = _BLANK


def _step_costs(evidence: Evidence) -> Array:
    """Return the cost of reaching each sample of the next column, (columns, sources, samples).

    A sample's sources run from `_MAX_STEP` above it to as far below.
    """
    padding = (0, 0), (_MAX_STEP, _MAX_STEP)
    shift, coherence = (np.pad(_to_samples(part), padding) for part in evidence.waveforms.dips)
    samples = shift.shape[1] - 2 * _MAX_STEP
    cost = np.empty((len(shift), 2 * _MAX_STEP + 1, samples), np.float32)
    for source, move in enumerate(range(_MAX_STEP, -_MAX_STEP - 1, -1)):
        off_dip = (np.abs(move - SECTION_SAMPLES_PER_BIN * shift) - 0.5).clip(0)
        own = COHERENT_STEP_COST * coherence * off_dip
        own += INCOHERENT_STEP_COST * (1 - coherence) * abs(move)
        cost[:, source] = own[:, source : source + samples]
    return cost


def _ridge_centres(mass: Array, column: Array, sample: Array) -> Array:
    """Return the centre, in samples, of the ridge of `mass` that a path follows."""
    for _ in range(2):
        near = (np.rint(sample).astype(int)[:, None] + np.arange(-2, 3)).clip(0, mass.shape[1] - 1)
        weight = mass[column[:, None], near] ** 2 + 1e-12
        sample = (weight * near).sum(1) / weight.sum(1)
    return uniform_filter1d(sample, TIME_COLUMNS)


@kernel(fastmath=True)
def _accumulate(score: Array, cost: Array, total: Array) -> None:
    """Fill `total` with the score of the best path that ends at each sample."""
    columns, samples = score.shape
    before = np.zeros(samples + 2 * _MAX_STEP, total.dtype)
    total[0] = score[0]
    for column in range(1, columns):
        for sample in range(samples):
            before[sample + _MAX_STEP] = total[column - 1, sample]
        for sample in range(samples):
            best = np.float32(0)
            for source in range(2 * _MAX_STEP + 1):
                best = max(best, before[sample + source] - cost[column - 1, source, sample])
            total[column, sample] = best + score[column, sample]


@kernel()
def _backtrack(total: Array, cost: Array, sample: int, path: Array) -> int:
    """Fill `path` backwards from `sample` in its last column, and return its first column."""
    path[-1] = sample
    for column in range(len(path) - 2, -1, -1):
        best, after = 0.0, path[column + 1]
        for source in range(max(after - _MAX_STEP, 0), min(after + _MAX_STEP + 1, total.shape[1])):
            gain = total[column, source] - cost[column, source - after + _MAX_STEP, after]
            if gain > best:
                best, path[column] = gain, source
        if not best:
            return column + 1
    return 0


def _without_losses(total: Array, start: int) -> list[slice]:
    """Return the parts of a path that lose little of their score and gain enough.

    `total` is the score before each of the path's columns from `start`, and after the last.
    """
    loss = np.maximum.accumulate(total) - total
    if loss[trough := int(loss.argmax())] <= MAX_SCORE_LOSS:
        return [slice(start, start + len(total) - 1)] * bool(total[-1] - total[0] >= MIN_SCORE)
    peak = int(total[:trough].argmax())
    return _without_losses(total[: peak + 1], start) + _without_losses(
        total[trough:], start + trough
    )


def _polarity(waves: Array, place: Array) -> float:
    """Return the sign of the largest lobe of the mean echo, which lies at each row's `place`."""
    half = SECTION_SAMPLES_PER_PERIOD // 2
    near = (place[:, None] + np.arange(-half, half + 0.5, 0.5)).clip(0, waves.shape[1] - 1.001)
    early, late = (np.take_along_axis(waves, near.astype(int) + n, 1) for n in (0, 1))
    mean = (early + near % 1 * (late - early)).mean(0)
    return 1.0 if mean.max() >= -mean.min() else -1.0


def _to_traces(
    column: Array, values: Sequence[Array], evidence: Evidence
) -> TracedReflector | None:
    """Expand a reflector's grid times and other `values` from columns to the traces with data."""
    block, stack, grid = evidence.block, evidence.sampling.stack, evidence.sampling.grid
    trace = np.arange(column[0] * stack, min((column[-1] + 1) * stack, len(block.dead)))
    time_ns, *rest = (np.interp(trace, (column + 0.5) * stack - 0.5, part) for part in values)
    has_data = ~block.dead[trace] & (time_ns > evidence.emission_ns[trace // stack])
    if block.gaps is not None:
        sample = np.rint(time_ns / grid.interval_ns + grid.lead).astype(int)
        has_data &= ~block.gaps[trace, sample.clip(0, grid.samples - 1)]
    return TracedReflector(int(trace[0]), time_ns + block.zero_ns[trace], *rest).where(has_data)


def join_along_line(
    reflectors: Sequence[TracedReflector], stack: int, period_ns: float
) -> list[TracedReflector]:
    """Join the reflectors that continue each other across a gap or a block's end, best first.

    `stack` is the number of traces in a column.
    """
    starts, stops = np.reshape([(r.first, r.rows.stop) for r in reflectors], (-1, 2)).T
    first_ns, last_ns = np.reshape([r.time_ns[[0, -1]] for r in reflectors], (-1, 2)).T
    links = []
    for n in range(len(reflectors)):
        gap = (starts - stops[n]) / (MAX_GAP_COLUMNS * stack)
        step = np.abs(first_ns - last_ns[n]) / period_ns
        near = np.flatnonzero((gap >= 0) & (gap <= 1) & (step <= 1)).tolist()
        links += [(gap[m] + step[m], n, m) for m in near]
    following, followed = dict[int, int](), set[int]()
    for _, n, m in sorted(links):
        if n not in following and m not in followed:
            following[n] = m
            followed.add(m)
    joined = []
    for n in sorted(set(range(len(reflectors))) - followed):
        chain = [n]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        values = np.full((3, stops[chain[-1]] - starts[n]), np.nan)
        for m in chain:
            values[:, starts[m] - starts[n] : stops[m] - starts[n]] = reflectors[m][1:]
        joined.append(TracedReflector(int(starts[n]), *values))
    return sorted(joined, key=lambda reflector: -reflector.weight)
