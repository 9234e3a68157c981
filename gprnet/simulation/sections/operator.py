"""What was done to a line before it reached us: gain, clipping, filters and cuts."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from gprnet.processing.traces import band_limit
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.response import SAMPLES_PER_PERIOD
from gprnet.support.units import Array

DIRECT_WAVE_REMOVED_SHARE = 0.2
# Full scale over the peak: after a gain; and in the receiver, which may clip for several periods.
CLIPPING, SATURATION = (0.05, 0.9), (0.008, 0.6)


class Processing(NamedTuple):
    removes_direct_wave: bool
    removes_background: bool


def draw_processing(direct_wave: bool | None, chance: Chance) -> Processing:
    """`direct_wave` says whether the lines to imitate have one, if that is known."""
    share = {None: DIRECT_WAVE_REMOVED_SHARE, True: 0.03, False: 0.9}[direct_wave]
    removed = chance.happens(share)
    return Processing(removed, removed and chance.happens(0.55))


def process(
    data: Array, time: Array, mirror: Array, noise: float, processing: Processing, chance: Chance
) -> tuple[Array, int]:
    """The section as its file holds it, and the first sample that the file keeps."""
    clips, gained = chance.happens(0.3), chance.happens(0.55)
    if clips and chance.happens(0.6):
        data, clips = _clip(data, chance.log_uniform(*SATURATION)), False
    if processing.removes_background and len(data) > 16:
        width = int(len(data) * chance.uniform(0.3, 3))
        data = data - (uniform_filter1d(data, width, 0) if width < len(data) else data.mean(0))
    elif processing.removes_direct_wave:
        data = data * (time - chance.uniform(1, 3.5)).clip(0, 1)
    if chance.happens(0.25):
        corners = chance.uniform(0.2, 0.55), chance.uniform(1.4, 2.4)
        data = band_limit(data, *(corner / SAMPLES_PER_PERIOD for corner in corners))
    if gained:
        after = np.maximum(time, 0) / time[-1]
        decay = np.log(mirror[0] / (mirror + chance.log_uniform(1, 20) * noise)).clip(0)
        log_gain = chance.uniform(0.3, 1.2) * decay if chance.happens(0.7) else 4 * after
        log_gain += chance.uniform(0, 0.5) * chance.curve(len(time), len(time) / 8) * (time > 0)
        data = data * np.exp(log_gain).astype(np.float32)
    if chance.happens(0.1):
        width = int(chance.uniform(3, 14) * SAMPLES_PER_PERIOD)
        level = uniform_filter1d(np.abs(data), width)
        data = data / (level + chance.log_uniform(1e-4, 0.03) * level.max() + 1e-30)
    if clips:
        data = _clip(data, chance.log_uniform(*CLIPPING))
    # Many files begin at the first break, or at the direct wave's peak.
    cut = chance.happens(0.7 if processing.removes_direct_wave else 0.15)
    first = int(np.searchsorted(time, chance.uniform(-0.7, 0.3) if cut else chance.uniform(-3, -1)))
    return data.astype(np.float32), first


def _clip(data: Array, share: float) -> Array:
    full_scale = share * np.abs(data).max()
    return data.clip(-full_scale, full_scale)
