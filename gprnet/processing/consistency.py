"""Sullivan's spectral consistency check (4.1), which finds scans that break a line's trend."""

import numpy as np
from scipy import fft

from gprnet.support.units import Array

MAX_BAD_RUN_SCANS = 3
_MIN_JUMP = 0.12
# On rough ground every scan differs from the next, so a jump must also far exceed the median step.
_JUMP_OVER_MEDIAN = 5


def inconsistent_scans(traces: Array) -> Array:
    """Return a mask of glitches: short runs of scans unlike the similar scans on both sides.

    Scans are compared by spectral magnitude, which ignores the time shift that a bump causes. A
    lasting change of ground has a jump on one side only, and is not marked.
    """
    count = len(traces)
    bad = np.zeros(count, bool)
    if count < 4:
        return bad
    spectra = np.abs(fft.rfft(traces))
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30

    def cosine_distance(lag: int) -> Array:
        return 1 - np.einsum("ij,ij->i", spectra[:-lag], spectra[lag:])

    steps = cosine_distance(1)
    jump = steps > max(_MIN_JUMP, _JUMP_OVER_MEDIAN * float(np.median(steps)))
    for run in range(1, min(MAX_BAD_RUN_SCANS, count - 2) + 1):
        sides_agree = cosine_distance(run + 1) < np.minimum(steps[:-run], steps[run:]) / 2
        for start in np.flatnonzero(jump[:-run] & jump[run:] & sides_agree) + 1:
            # One good scan between two bad ones looks the same; earlier, shorter runs decide.
            if not bad[start - 1] and not bad[start + run]:
                bad[start : start + run] = True
    bad[0], bad[-1] = jump[0] and not jump[1], jump[-1] and not jump[-2]
    return bad
