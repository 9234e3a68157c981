"""Distorts simulated sections beyond what the simulator makes, for a teacher to read.

A student that follows its teacher on such sections also follows it more closely on field lines.
Each distortion takes (sections, columns, samples) waves and keeps their unrecorded samples at zero.
"""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from gprnet.nn.section.inputs import GAIN_PERIODS, MIN_AMPLITUDE, envelope
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD

# The size of an added section, relative to the one below it.
OVERLAY_SIZE = 0.2, 0.9
# A filter's log gain and phase are sums of this many cosines, with these standard deviations.
FILTER_TERMS, FILTER_NEPERS, FILTER_RADIANS = 4, 0.3, 0.4
# Patches of gain are this many columns and samples wide, with up to this standard deviation.
PATCH_COLUMNS, PATCH_SAMPLES, MAX_PATCH_NEPERS = (1, 12), (3, 12), 0.6


def filter_at_random(waves, rng):
    """Change the pulse of each section with a smooth filter."""
    samples, shape = waves.shape[2], (len(waves), 1, FILTER_TERMS)
    cosines = np.cos(np.outer(np.arange(1, FILTER_TERMS + 1), np.linspace(0, np.pi, samples + 1)))
    weights = rng.normal(0, FILTER_NEPERS, shape) + 1j * rng.normal(0, FILTER_RADIANS, shape)
    filtered = np.fft.irfft(np.fft.rfft(waves, 2 * samples) * np.exp(weights @ cosines))
    return filtered[..., :samples] * (waves != 0)


def fade_in_patches(waves, rng):
    """Multiply the sections by a smooth random gain."""
    widths = 0, rng.log_uniform(*PATCH_COLUMNS), rng.log_uniform(*PATCH_SAMPLES)
    field = gaussian_filter(rng.normal(size=waves.shape), widths)
    return waves * np.exp(field / field.std() * rng.uniform(0, MAX_PATCH_NEPERS))


def overlay(waves, rng):
    """Add to each section the mirror image of another, with the same decay over time."""
    size = envelope(torch.from_numpy(waves)).mean(1, keepdim=True).numpy() + 1e-20
    size += MIN_AMPLITUDE * size.max(2, keepdims=True)
    level = np.exp(gaussian_filter(np.log(size), (0, 0, GAIN_PERIODS * SECTION_SAMPLES_PER_PERIOD)))
    factor = level / np.roll(level, 1, 0) * rng.uniform(*OVERLAY_SIZE, (len(waves), 1, 1))
    return waves + (waves != 0) * np.roll(waves, 1, 0)[:, ::-1] * factor


DISTORTIONS = filter_at_random, fade_in_patches, overlay
