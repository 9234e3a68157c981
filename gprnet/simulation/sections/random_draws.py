"""A random number generator with the distributions that the line simulator needs."""

import numpy as np
from scipy import fft

from gprnet.simulation.sections.ranges import SHORT_WINDOW_PERIODS
from gprnet.support.units import Array


class RandomDraws(np.random.Generator):
    """A NumPy generator that also draws events, signs, log-uniform numbers and smooth curves."""

    def __init__(self, *seed: int) -> None:
        """Seed the generator with one or more integers."""
        super().__init__(np.random.PCG64(seed))

    def happens(self, probability: float) -> bool:
        """Return True with the given probability."""
        return bool(self.random() < probability)

    def happens_by_window(self, window: float, probabilities: tuple[float, float]) -> bool:
        """Return True with the first probability for a short record, else with the second.

        `window` is the record's length in periods, and is short below `SHORT_WINDOW_PERIODS`.
        """
        return self.happens(probabilities[0] if window < SHORT_WINDOW_PERIODS else probabilities[1])

    def log_uniform(self, low: float, high: float) -> float:
        """Return a random number between `low` and `high` whose logarithm is uniform."""
        return float(low * (high / low) ** self.random())

    def sign(self) -> int:
        """Return 1 or -1 with equal probability."""
        return 1 if self.happens(0.5) else -1

    def curve(self, count: int, length: float, smoothness: float = 3.0) -> Array:
        """Return `count` random values of about unit variance, correlated over `length` samples.

        The amplitude spectrum falls with the power `smoothness`: near 1 is as rough as bedrock.
        """
        size = fft.next_fast_len(count + min(int(3 * length), 3 * count) + 2, real=True)
        wavenumber = 2 * np.pi * length * fft.rfftfreq(size)
        spectrum = (1 + wavenumber**2) ** (-smoothness / 2)
        white = self.standard_normal(2 * len(spectrum)).view(complex)
        return fft.irfft(white * spectrum, size)[:count] * size / (2 * np.linalg.norm(spectrum))
