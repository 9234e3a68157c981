"""Synthetic lines made by convolution, with echoes at chosen times."""

import numpy as np
from scipy.signal import fftconvolve

from gprnet import Radargram
from gprnet.simulation.pulses import ricker

PERIOD_NS, INTERVAL_NS, ZERO_NS, TRACES = 2.5, 0.125, 5.0, 160
TRACE_INDEX = np.arange(TRACES)
# The dune site's sand has a permittivity of 4 to 5.2, so this base is 1.2 to 1.9 m deep.
BASE_NS = 22 + 5 * np.sin(TRACE_INDEX / 30)


def make_line(*echoes, direct=3.0, traces=TRACES, samples=420, **metadata):
    """Return a 400 MHz line with a direct wave, noise and the given echoes.

    Each echo is a pair (ns after time zero, amplitude), of scalars or of one value per trace.
    `direct` is the direct wave's amplitude. The line is independent of the package's solvers.
    """
    rng, time_ns = np.random.default_rng(0), np.arange(samples) * INTERVAL_NS - ZERO_NS
    data = np.zeros((traces, len(time_ns)))
    for at_ns, amplitude in ((0.0, direct), *echoes):
        data += np.reshape(amplitude, (-1, 1)) * ricker(time_ns - np.reshape(at_ns, (-1, 1)), 400)
    noise = rng.normal(0, 0.004, data.shape)
    data += fftconvolve(noise, ricker(np.arange(-40, 41) * INTERVAL_NS, 400)[None], "same")
    metadata = {"trace_spacing_m": 0.08, "frequency_mhz": 400, "antenna_offset_m": 0.1} | metadata
    return Radargram(data, INTERVAL_NS, **metadata)


def make_strata(count, seed, traces=240):
    """Return a line with `count` reflectors and with artifacts, and the reflectors' record times.

    The reflectors undulate and dip. Some end, and each is cut off where it meets the one above.
    The artifacts are the direct wave's ringing, the first reflector's multiple and diffractions.
    """
    rng, x = np.random.default_rng(seed), np.arange(traces)
    echoes, times_ns, top_ns, level_ns = [], [], np.full(traces, 4.0), 5.0
    for _ in range(count):
        level_ns += rng.uniform(7, 11)
        time_ns = level_ns + rng.uniform(-0.03, 0.03) * (x - traces / 2)
        time_ns += rng.uniform(0.5, 2.5) * np.sin(x / rng.uniform(15, 45) + rng.uniform(0, 7))
        exists = time_ns > top_ns + 1.2 * PERIOD_NS
        if rng.random() < 0.3:
            exists &= rng.choice([-1, 1]) * (x - rng.uniform(0.3, 0.7) * traces) > 0
        size = rng.choice([-1, 1]) * rng.uniform(0.1, 0.3) * np.exp(-time_ns / 60)
        echoes.append((time_ns, size * exists))
        times_ns.append(np.where(exists, time_ns + ZERO_NS, np.nan))
        top_ns = np.fmax(top_ns, times_ns[-1] - ZERO_NS)
    echoes.append((2 * echoes[0][0], -0.1 * np.abs(echoes[0][1])))
    ring_ns = rng.uniform(1, 2) * PERIOD_NS
    echoes += [(n * ring_ns, 0.15 * (-0.75) ** n) for n in range(1, 16)]
    for apex_x, apex_ns in rng.uniform((0, 8), (traces, level_ns + 10), (4, 2)):
        time_ns = np.hypot(apex_ns, 1.3 * (x - apex_x))
        echoes.append((time_ns, 0.15 * np.exp(-time_ns / 60) * (apex_ns / time_ns) ** 4))
    samples = int((level_ns + 25) / INTERVAL_NS)
    return make_line(*echoes, traces=traces, samples=samples), np.transpose(times_ns)


def record_ns(profile, interface=0):
    """Return an interface's echo times, measured from the start of the record."""
    return profile.time_ns[:, interface] + profile.time_zero_ns
