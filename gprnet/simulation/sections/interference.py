"""Echoes and faults that come from above the ground. Each function adds to a section in place."""

import numpy as np

from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.response import LEAD_PERIODS, SAMPLES_PER_PERIOD
from gprnet.support.units import Array

# Over the direct wave; and over a mirror's echo at the same time.
RINGING, BANDS = (0.004, 0.2), (0.002, 0.05)
AIR_ECHO = (0.007, 0.2)


def add_ringing(impulse: Array, time: Array, mirror: Array, peak: float, chance: Chance) -> None:
    """Level bands from cables and housings, and the reverberation of metal near the antennas."""
    traces, after = len(impulse), np.maximum(time, 0)
    sizes = []
    if chance.happens(0.65):
        sizes.append(
            peak * chance.log_uniform(*RINGING) * np.exp(-after / chance.log_uniform(1, 8))
        )
    if chance.happens(0.5):
        floor = mirror[int(chance.uniform(0.3, 1) * (len(time) - 1))]
        sizes.append(chance.log_uniform(*BANDS) * (mirror if chance.happens(0.5) else floor))
    for size in sizes:
        bands = chance.standard_normal((2, len(time))) * size / 2 * (time > 0.5)
        if chance.happens(0.3):
            bands += np.cos(2 * np.pi * chance.uniform(0.5, 1.2) * time) * size / 3 * (time > 0.5)
        wander = chance.log_uniform(0.02, 0.6) * chance.curve(traces, chance.log_uniform(3, 60))
        impulse += (np.c_[np.cos(wander), np.sin(wander)] @ bands).astype(np.float32)
    for _ in range(chance.poisson(0.2) if traces > 16 else 0):
        apart = np.arange(traces) - chance.uniform(0, traces)
        start = chance.uniform(1, 6) + np.abs(apart) * chance.uniform(0, 0.6)
        lean = chance.normal(0, 0.5) * chance.happens(0.5)
        since = np.maximum(time - start[:, None], 0)
        near = np.exp(-(((apart[:, None] - lean * since) / chance.log_uniform(1, 9)) ** 2))
        ring = np.sin(2 * np.pi * chance.uniform(0.6, 1.3) * since)
        decay = np.exp(-since / chance.log_uniform(3, 50))
        impulse += chance.log_uniform(0.02, 0.4) * mirror * near * ring * decay


def add_air_echoes(
    impulse: Array, time: Array, mirror: Array, spacing: float, chance: Chance
) -> None:
    """Trees and posts give hyperbolas at the speed of light, and a wall ahead a straight line."""
    if not (spacing and chance.happens(0.25)):
        return
    x = np.arange(len(impulse)) * spacing
    for _ in range(chance.integers(1, 7)):
        aside = chance.uniform(1, time[-1] / 2) * chance.happens(0.75)
        ahead = x - chance.uniform(-0.3, 1.3) * x[-1]
        place = (2 * np.hypot(ahead, aside) + 1 + LEAD_PERIODS) * SAMPLES_PER_PERIOD
        rows = np.flatnonzero(place < len(time) - 1)
        if not len(rows):
            continue
        nearest = place[rows].min()
        size = chance.sign() * chance.log_uniform(*AIR_ECHO) * mirror[int(nearest)]
        size *= (nearest / place[rows]) ** 2 * np.exp(0.3 * chance.curve(len(rows), 5))
        sample, share = place[rows].astype(int), place[rows] % 1
        impulse[rows, sample] += size * (1 - share)
        impulse[rows, sample + 1] += size * share


def spoil_traces(data: Array, time: Array, noise: float, chance: Chance) -> None:
    """Bursts from radios, dead traces, and the slow wow of a saturated receiver."""
    if len(data) > 16 and chance.happens(0.15):
        rows = chance.integers(0, len(data), chance.integers(1, 6))
        burst = chance.standard_normal((len(rows), len(time))) * noise * chance.log_uniform(2, 40)
        data[rows] = (data[rows] + burst) * chance.happens(0.7)
    if chance.happens(0.3):
        slow = np.maximum(time, 0) / chance.uniform(1.5, 6)
        data += chance.uniform(-0.05, 0.05) * np.abs(data).max() * slow * np.exp(1 - slow)
