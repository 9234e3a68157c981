"""Removal of the coupling pulse and the surface reflection, and correction for changes of height.

Each pair's spectrum is modelled as a fixed coupling plus a surface echo that moves with height.
Arrays are spectra of (frames, pairs, frequencies), with time zero at zero.
"""

import numpy as np

from gprnet.clutter.frames import ArrayGeometry
from gprnet.support.units import LIGHT_M_NS, Array

# With fewer frames a target would enter its pair's template, so equal offsets are pooled.
_MIN_UNPOOLED_FRAMES = 32
_LAGS = 49
# At a larger lag, the match would lock onto the next lobe of the surface echo.
_LAG_PERIODS = 0.6
_HEIGHTS_OVER_STATED = 0.3, 3
# The weight of the guessed coupling, which decides where the height hardly changes.
_GUESS_WEIGHT = 1e-3
_FIT_ROUNDS, _TRIED_HEIGHTS = 8, 271
# A gate's edge rises over a quarter of a period; a sharper one would ring.
_GATE_STEEPNESS = 4


def _complex_median(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the median along `axis`, taken separately for the real and imaginary parts."""
    return np.median(values.real, axis) + 1j * np.median(values.imag, axis)


def _phase_shift(delay_ns: Array, omega: Array) -> Array:
    """Return `exp(-i omega delay)`, which delays a spectrum. `omega` is in radians per ns."""
    phase = (delay_ns[..., None] * omega).astype(np.float32)
    return np.cos(phase) - np.complex64(1j) * np.sin(phase)


class SurfaceModel:
    """Each pair's coupling pulse and surface echo, fitted once to a sample of frames.

    `height_m` is the height to which frames are aligned, and `live` marks pairs that have signal.
    """

    def __init__(
        self,
        sample: Array,
        omega: Array,
        geometry: ArrayGeometry,
        degree: int,
        coupling: Array | None,
        follow_height: bool = True,
    ) -> None:
        """Fit the model to `sample`, spectra (frames, pairs, frequencies) at `omega` rad/ns.

        `degree` selects the pairs, as in `ArrayGeometry.pairs`. `coupling` is the coupling pulse's
        spectra, if measured. With `follow_height`, the surface echo may move from frame to frame.
        """
        pairs = geometry.pairs(degree)
        self.omega = omega
        self.height_m = geometry.height_m
        self.midpoint_m = (pairs.transmitter_x_m + pairs.receiver_x_m) / 2
        self.pair_offset_m = pairs.offset_m
        self.live = np.abs(sample).max((0, 2)) > 0
        self.pooled = len(sample) < _MIN_UNPOOLED_FRAMES and len(pairs.channel) > 1
        power = (np.abs(sample) ** 2).mean((0, 1)) + 1e-60
        self.period_ns = 2 * np.pi / np.average(omega, weights=power)
        self.lags_ns = (
            np.linspace(-_LAG_PERIODS, _LAG_PERIODS, _LAGS) * self.period_ns * follow_height
        )

        template = self._median_spectra(sample)
        between_ns = (self.pair_offset_m + self._path_m(self.height_m)) / (2 * LIGHT_M_NS)
        guess = self._gated(template, -np.inf, between_ns) if self.height_m else 0 * template
        self.coupling = guess if coupling is None else coupling
        self._set_surface(template - self.coupling)
        for _ in range(_FIT_ROUNDS * (follow_height and not self.pooled)):
            delay_ns = self._delays(sample - self.coupling)
            shift = _phase_shift(delay_ns - np.median(delay_ns), omega)
            if coupling is None and self.height_m:
                # Changes of height separate coupling from surface; without any, the guess stays.
                mean, ridge = shift.mean(0), _GUESS_WEIGHT
                explained = sample.mean(0) - mean * (shift.conj() * sample).mean(0)
                self.coupling = (explained + ridge * guess) / (1 - np.abs(mean) ** 2 + ridge)
            self._set_surface(self._median_spectra(shift.conj() * (sample - self.coupling)))
        if coupling is not None and self.height_m:
            self.height_m = self._measured_height_m()

    def _path_m(self, height_m: Array | float) -> Array:
        """Return the length of each pair's path by way of the surface, at an array height."""
        return np.hypot(self.pair_offset_m, 2 * height_m)

    def _median_spectra(self, spectra: Array) -> Array:
        """Return each antenna pair's median spectrum over the frames, (pairs, frequencies).

        If there are few frames, pairs with the same antenna offset are pooled.
        """
        if not self.pooled:
            return _complex_median(spectra, 0).astype(np.complex64)
        template, offsets_m = np.zeros(spectra.shape[1:], np.complex64), self.pair_offset_m.round(3)
        for offset_m in np.unique(offsets_m[self.live]):
            same_offset = (offsets_m == offset_m) & self.live
            template[same_offset] = _complex_median(spectra[:, same_offset], (0, 1))
        return template

    def _gated(self, spectra: Array, start_ns: Array | float, stop_ns: Array) -> Array:
        """Return the spectra of each pair's waveform, windowed between two times."""
        step = self.omega[1] - self.omega[0]
        bins, size = np.round(self.omega / step).astype(int), 2 * round(self.omega[-1] / step) + 2
        full_spectra = np.zeros((len(spectra), size), complex)
        full_spectra[:, bins] = spectra
        time_ns = np.fft.fftfreq(size, step / (2 * np.pi))
        inside = np.minimum(time_ns - np.reshape(start_ns, (-1, 1)), stop_ns[:, None] - time_ns)
        gate = (0.5 + _GATE_STEEPNESS * inside / self.period_ns).clip(0, 1)
        return np.fft.fft(np.fft.ifft(full_spectra) * gate)[:, bins].astype(np.complex64)

    def _set_surface(self, surface: Array) -> None:
        """Store the surface echo's spectra as a template, with a filter matched to its onset."""
        arrival_ns = self._path_m(self.height_m) / LIGHT_M_NS
        # Only the first cycles are matched, so that deeper echoes cannot bias the delay.
        self.surface = surface
        self.front = self._gated(surface, -np.inf, arrival_ns + self.period_ns).conj()

    def _delays(self, spectra: Array) -> Array:
        """Return each surface echo's delay against the template, in ns, as (frames, pairs)."""
        match = ((spectra * self.front) @ _phase_shift(-self.lags_ns, self.omega).T).real
        best = match.argmax(2).clip(1, _LAGS - 2)
        before, peak, after = (
            np.take_along_axis(match, best[..., None] + i, 2)[..., 0] for i in (-1, 0, 1)
        )
        with np.errstate(over="ignore"):
            fraction = (before - after) / np.minimum(2 * (before - 2 * peak + after), -1e-30)
        fraction = fraction.clip(-1, 1)
        return (self.lags_ns[best] + fraction * (self.lags_ns[1] - self.lags_ns[0])) * (peak > 0)

    def _measured_height_m(self) -> float:
        """Return the array height that best explains the surface template's arrival times."""
        heights_m = self.height_m * np.linspace(*_HEIGHTS_OVER_STATED, _TRIED_HEIGHTS)
        arrivals = _phase_shift(-self._path_m(heights_m[:, None]) / LIGHT_M_NS, self.omega)
        return float(heights_m[np.abs((arrivals * self.surface).sum(2)).sum(1).argmax()])

    def subsurface(self, spectra: Array) -> Array:
        """Return the frames' spectra without the coupling pulse and the surface echo.

        They are also shifted in time, as if the array had stayed at `height_m`.
        """
        live = np.abs(spectra).max(2) > 0
        residual = spectra - self.coupling
        delay_ns = self._delays(residual)
        shift = _phase_shift(delay_ns, self.omega)
        energy = (self.surface * self.front).sum(1).real + 1e-30
        strength = ((residual * shift.conj() * self.front).sum(2).real / energy).clip(0.5, 2)
        residual -= strength[..., None] * shift * self.surface
        # Roughness moves each pair's echo; the array's height and roll move all of them smoothly.
        slant = (
            2 * self.height_m / self._path_m(self.height_m)
            if self.height_m
            else np.ones(len(self.live))
        )
        basis = np.vander(self.midpoint_m, 2 if np.ptp(self.midpoint_m) else 1) * slant[:, None]
        shift_ns = (delay_ns * live) @ np.linalg.pinv(basis * self.live[:, None]).T @ basis.T
        return residual * _phase_shift(-shift_ns, self.omega) * live[..., None]
