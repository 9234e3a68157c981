"""Which part of an echo's pulse the user picks, and whether the checkpoint finds that echo."""

from collections.abc import Sequence

import numpy as np

from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import analytic, resample
from gprnet.support.units import Array
from gprnet.teaching.labels import Example

# The checkpoint follows the picked echo if this share of its times lie within a period of labels.
MIN_AGREEMENT = 0.3
# It agrees with a label within this many periods.
TOLERANCE_PERIODS = 0.3
# An echo's envelope is so many times as high as a period to either side. Less has no centre.
MIN_PEAK_RATIO = 1.15
# The envelope is searched a period to either side, in so many steps a period.
_STEPS = 16
_MAX_WINDOWS = 500


def find_lobe(
    examples: Sequence[Example], baselines: Sequence[Array], k: int
) -> tuple[float, float]:
    """How many periods after its echo's centre a horizon is picked; and the checkpoint's agreement.

    The envelope's peak misplaces the centre in a thin bed. The checkpoint misplaces it where it
    has slipped to the next lobe, which is just where people click. So the smaller offset stands.

    Args:
        examples: The labelled views.
        untaught: For each, the checkpoint's own answer in samples, shaped like its labels.
        k: Which of their horizons.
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
        lobe = float(np.median([0, lobe, np.median(delay[near])]))
    return lobe, float((np.abs(delay - lobe) < TOLERANCE_PERIODS).mean())


def _delay_after_peak(examples: Sequence[Example], k: int) -> float:
    """From the mean envelope. That of the mean waveform would lean towards the labels."""
    step, windows = SECTION_SAMPLES_PER_PERIOD / _STEPS, []
    for e in examples:
        columns = np.flatnonzero(np.isfinite(e.sample[k]))
        columns = columns[:: len(columns) // _MAX_WINDOWS + 1]
        if not len(columns):
            continue
        waves = np.abs(analytic(e.view.waves[columns])).astype(np.float32)
        around = resample(waves, e.sample[k, columns] - 3 * _STEPS * step, step, 6 * _STEPS + 1)
        size = np.abs(around[:, 2 * _STEPS : 4 * _STEPS]).mean(1, keepdims=True)
        windows.append(around / (size + 1e-30))
    envelope = np.concatenate(windows).mean(0)
    # Uphill from the pick, so that a brighter neighbour does not count.
    peak = 3 * _STEPS
    direction = 1 if envelope[peak + 1] > envelope[peak - 1] else -1
    while abs(peak - 3 * _STEPS) < _STEPS and envelope[peak + direction] > envelope[peak]:
        peak += direction
    flanks = envelope[[peak - _STEPS, peak + _STEPS]]
    return 3 - peak / _STEPS if envelope[peak] > MIN_PEAK_RATIO * flanks.mean() else 0.0
