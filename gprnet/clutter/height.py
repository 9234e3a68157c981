"""The array's height, measured from the ground bounce as a check on the header."""

import numpy as np

from gprnet.clutter.frames import Frames
from gprnet.processing.traces import analytic_signal
from gprnet.support.units import LIGHT_M_NS

_SAMPLE_FRAMES, _TRIED_HEIGHTS = 9, 600
# Heights differ if their bounces lie this far apart, in widths of the pulse.
DISAGREEMENT_WIDTHS = 0.4
# A bounce must exceed the trough between it and the coupling pulse by this factor.
MIN_BOUNCE_CONTRAST = 2.0


def bounce_height_m(frames: Frames, degree: int) -> float | None:
    """Return the array's height measured from the ground bounce, if it contradicts the header.

    Return None if the two agree or no bounce is clear. Only the antenna pairs that are at most
    `degree` antenna spacings apart are used.
    """
    geometry, (transmitters, receivers) = frames.geometry, frames.geometry.pairs(degree)
    indices = np.unique(np.linspace(0, frames.count - 1, _SAMPLE_FRAMES).astype(int)).tolist()
    sample = np.nan_to_num([frames.read(i, i + 1)[0, transmitters, receivers] for i in indices])
    envelopes = np.abs(analytic_signal(sample - sample.mean(2, keepdims=True))).mean(0)
    across_m = geometry.transmitter_x_m[transmitters] - geometry.receiver_x_m[receivers]
    offsets_m = np.hypot(across_m, geometry.row_offset_m)
    time_ns = np.arange(frames.samples) * geometry.sample_interval_ns - geometry.time_zero_ns
    heights_m = np.linspace(0, max(time_ns[-1], 0) * LIGHT_M_NS / 2, _TRIED_HEIGHTS)
    strength = sum(
        np.interp(np.hypot(offset_m, 2 * heights_m) / LIGHT_M_NS, time_ns, envelope, right=0)
        for offset_m, envelope in zip(offsets_m, envelopes, strict=True)
    ) + np.zeros(_TRIED_HEIGHTS)
    trough = np.minimum.accumulate(strength)
    best = int((strength - trough).argmax())
    if not strength[best] > MIN_BOUNCE_CONTRAST * trough[best]:
        return None
    half = np.flatnonzero(strength[best:] < strength[best] / 2)
    width_m = 2 * heights_m[half[0]] if len(half) else np.inf
    differs = abs(heights_m[best] - geometry.height_m) > DISAGREEMENT_WIDTHS * width_m
    return float(heights_m[best]) if differs else None
