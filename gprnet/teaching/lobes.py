"""Find which lobe of an echo the user picks, and whether the checkpoint finds that echo."""

from collections.abc import Sequence

import numpy as np

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import analytic_signal, resample
from gprnet.support.units import Array
from gprnet.teaching.labels import LabelledView

# The checkpoint follows the picked echo if it is within a period of this fraction of the labels.
MIN_AGREEMENT = 0.3
# It agrees with a label within this many periods.
TOLERANCE_PERIODS = 0.3
# An envelope peak counts as an echo's centre only if it is this much higher than a period away.
MIN_PEAK_RATIO = 1.15
# The envelope is searched a period to either side, in this many steps a period.
_STEPS = 16
_MAX_WINDOWS = 500


def find_lobe(
    examples: Sequence[LabelledView], baselines: Sequence[Array], k: int, traced: bool = False
) -> tuple[float, float]:
    """Measure where on its echo the user picks horizon `k`, and how well the checkpoint agrees.

    Return the picks' delay after the echo's centre in periods, and the fraction of labels that the
    checkpoint finds. `baselines` holds its times in samples, shaped like each example's labels.

    The envelope's peak misplaces the centre in a thin bed. The checkpoint misplaces it where it has
    slipped to the next lobe, which is just where people click. So the smaller offset is used,
    unless the horizon is `traced` along whole lines, where such slips are the minority.
    """
    pairs = zip(examples, baselines, strict=True)
    delay = np.concatenate(
        [(e.sample[k] - times[k])[np.isfinite(e.sample[k])] for e, times in pairs]
    )
    delay /= SECTION_SAMPLES_PER_PERIOD
    if not len(delay):
        return 0.0, 1.0
    lobe, near = _delay_after_peak(examples, k), np.abs(delay) <= 1
    if near.mean() >= MIN_AGREEMENT:
        offset = float(np.median(delay[near]))
        lobe = offset if traced else float(np.median([0, lobe, offset]))
    return lobe, float((np.abs(delay - lobe) < TOLERANCE_PERIODS).mean())


def _delay_after_peak(examples: Sequence[LabelledView], k: int) -> float:
    """Return how many periods horizon `k`'s labels lie after the peak of their mean envelope.

    The result is 0 if there is no clear peak. The envelope of the mean waveform is not used, since
    it would be biased towards the labels.
    """
    step, windows = SECTION_SAMPLES_PER_PERIOD / _STEPS, []
    for e in examples:
        columns = np.flatnonzero(np.isfinite(e.sample[k]))
        columns = columns[:: len(columns) // _MAX_WINDOWS + 1]
        if not len(columns):
            continue
        waves = np.abs(analytic_signal(e.view.waves[columns])).astype(np.float32)
        around = resample(waves, e.sample[k, columns] - 3 * _STEPS * step, step, 6 * _STEPS + 1)
        size = np.abs(around[:, 2 * _STEPS : 4 * _STEPS]).mean(1, keepdims=True)
        windows.append(around / (size + 1e-30))
    envelope = np.concatenate(windows).mean(0)
    # Climb uphill from the pick, so that a brighter neighbouring echo does not count.
    peak = 3 * _STEPS
    direction = 1 if envelope[peak + 1] > envelope[peak - 1] else -1
    while abs(peak - 3 * _STEPS) < _STEPS and envelope[peak + direction] > envelope[peak]:
        peak += direction
    flanks = envelope[[peak - _STEPS, peak + _STEPS]]
    return 3 - peak / _STEPS if envelope[peak] > MIN_PEAK_RATIO * flanks.mean() else 0.0
