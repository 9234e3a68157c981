"""Fits one or two atoms near given times, with a pulse learned from the same windows."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from gprnet.nn.adaptive import AdaptiveTransform
from gprnet.processing.traces import resample
from gprnet.support.units import Array

WINDOW_PER_PERIOD, WINDOW_SAMPLES = 8, 41
_TIME = (np.arange(WINDOW_SAMPLES) - WINDOW_SAMPLES // 2) / WINDOW_PER_PERIOD
# The taper is one within 1.3 periods of the middle, so that echoes further out have little effect.
WINDOW_TAPER = np.sin(np.pi / 2 * ((_TIME[-1] + 0.1 - np.abs(_TIME)) / 1.3).clip(0, 1)).astype(
    np.float32
)
_SHIFTS = np.arange(-10, 11) / WINDOW_PER_PERIOD
# The starting pulses are Gaussian derivatives of these orders, relative frequencies and phases.
_ORDERS, _BANDS = (1, 1.5, 2, 3, 5), np.geomspace(0.7, 1.45, 7)
_PHASES = np.arange(6) * np.pi / 6
# The networks' typical errors in periods: of a time, and of the gap between overlapping echoes.
START_ERROR, GAP_ERROR = 0.3, 0.8
# The number of independent values in a window.
INDEPENDENT_VALUES = 8
# The penalty, in log odds, for a pair whose signs differ from those that the site expects.
WRONG_SIGN_PENALTY = 4.0
# The windows and rounds that select the pulse, those that refine it, and the steps of each fit.
_FEW_WINDOWS, _SELECT_ROUNDS, _MANY_WINDOWS, _ROUNDS, _JOINT_STEPS = 16, 3, 64, 4, 2
# The initial pulse's weight relative to the windows' energy. It keeps refinement from drifting.
_PULSE_PRIOR = 0.02
_MIN_RESIDUAL = 0.003
# Fits with a residual below this multiple of the minimum gain little more weight in the pulse.
_WEIGHT_FLOOR_FACTOR = 10


class EchoWindows(NamedTuple):
    """Waveforms around echoes, (windows, samples), with two arrays of (windows, echoes).

    `shifts` are in periods from the window's middle. `signs` are the expected ones, or 0.
    """

    samples: Array
    shifts: Array
    signs: Array

    def subsample(self, count: int) -> "EchoWindows":
        """Return at most `count` of the windows, evenly spaced."""
        rows = np.linspace(0, len(self.samples) - 1, min(count, len(self.samples))).astype(int)
        return EchoWindows(*(part[rows] for part in self))


class EchoFit(NamedTuple):
    """Fitted `weights` and `shifts`, (windows, echoes), and the energy fraction `explained`."""

    weights: Array
    shifts: Array
    explained: Array


@cache
def _start_pulses() -> Array:
    """Return candidate pulses, (pulses, samples): Gaussian derivatives of various shapes.

    There is one for each combination of order, frequency and phase.
    """
    cycles, pulses = np.fft.rfftfreq(4 * WINDOW_SAMPLES, 1 / WINDOW_PER_PERIOD) + 1e-9, []
    for order, band, phase in product(_ORDERS, _BANDS, _PHASES):
        ratio = cycles / band
        spectrum = np.exp(order * (np.log(ratio) + (1 - ratio**2) / 2) + 1j * phase)
        pulses.append(np.roll(np.fft.irfft(spectrum), WINDOW_SAMPLES // 2)[:WINDOW_SAMPLES])
    return np.array(pulses) / np.abs(pulses).max(1, keepdims=True)


def _normalize(samples: Array) -> tuple[Array, Array]:
    """Return the windows tapered and scaled to unit energy, and their original norms."""
    norm = np.linalg.norm(samples * WINDOW_TAPER, axis=-1, keepdims=True) + np.float32(1e-30)
    return samples * WINDOW_TAPER / norm, norm


def _search_shifts(pulses: Array, windows: EchoWindows) -> tuple[Array, Array]:
    """Find the echo positions that fit best on a grid of whole samples, for each pulse and window.

    Return the shifts in periods, (pulses, windows, echoes), and their log posterior.
    """
    lag = np.rint(_SHIFTS * WINDOW_PER_PERIOD).astype(int)[:, None]
    atoms = (
        np.pad(pulses, ((0, 0), (WINDOW_SAMPLES, WINDOW_SAMPLES)))[
            :, WINDOW_SAMPLES + np.arange(WINDOW_SAMPLES) - lag
        ]
        * WINDOW_TAPER
    )
    atoms = (atoms / np.linalg.norm(atoms, axis=2, keepdims=True)).astype(np.float32)
    match = _normalize(windows.samples)[0] @ atoms.mT
    if windows.shifts.shape[1] == 1:
        trials, explained, penalty = _SHIFTS[:, None], match**2, np.float32(0)
    else:
        first, second = np.triu_indices(len(_SHIFTS), 1)
        trials = np.c_[_SHIFTS[first], _SHIFTS[second]]
        overlap = (atoms @ atoms.mT)[:, None, first, second]
        a, b = match[..., first], match[..., second]
        explained = (a**2 + b**2 - 2 * overlap * a * b) / (1 - overlap**2)
        agree = (a - overlap * b) * (b - overlap * a) * windows.signs.prod(1)[:, None]
        penalty = np.float32(WRONG_SIGN_PENALTY) * (agree < 0)
    # This is how far the echoes would move. A single echo is both the upper and the lower.
    upper, lower = ((trials[:, k] - windows.shifts[:, k, None]).astype(np.float32) for k in (0, -1))
    distance2 = ((upper + lower) / 2 / START_ERROR) ** 2 + ((lower - upper) / GAP_ERROR) ** 2
    residual = np.maximum(1 - explained, 0) + np.float32(_MIN_RESIDUAL)
    score = -INDEPENDENT_VALUES / 2 * np.log(residual) - distance2 / 2 - penalty
    return trials[score.argmax(2)], score.max(2)


class _PulseBank(AdaptiveTransform):
    """Fits all windows with several pulses at once, as small fits are mostly overhead."""

    def __init__(self, pulses: Tensor) -> None:
        """Set up a transform that fits with each of `pulses`, (pulses, samples), separately."""
        super().__init__(pulses[0], joint_steps=_JOINT_STEPS)
        self.pulses = pulses

    def dictionary(self) -> Tensor:
        """Return the pulses, with axes added to broadcast over windows and dilations."""
        return self.pulses[:, None, None]


@torch.inference_mode()
def _refine(pulses: Array, samples: Array, shifts: Array) -> EchoFit:
    """Fit the weights and shifts of each window's echoes jointly, once with each pulse.

    `samples` holds the windows. The starting `shifts`, in periods, are (pulses, windows, echoes).
    """
    if not len(samples):
        return EchoFit(shifts, shifts, np.zeros(shifts.shape[:2]))
    norm, taper = _normalize(samples)[1], torch.from_numpy(WINDOW_TAPER)
    scans, transform = torch.from_numpy(samples / norm), _PulseBank(torch.from_numpy(pulses))
    start = torch.from_numpy(shifts * WINDOW_PER_PERIOD + WINDOW_SAMPLES // 2).float()
    atoms = transform.refine(scans, start, taper)
    residual = ((scans - transform.reconstruct(atoms, WINDOW_SAMPLES)) * taper).square().sum(2)
    fitted = (atoms.shifts.numpy().astype(float) - WINDOW_SAMPLES // 2) / WINDOW_PER_PERIOD
    # Atoms that have swapped order cannot be the top and base of a bed.
    explained = (1 - residual.numpy()) * (np.diff(fitted) > 0).all(2)
    return EchoFit(atoms.weights.numpy() * norm, fitted, explained)


def _fit_atoms(pulses: Array, windows: EchoWindows) -> EchoFit:
    """Fit the echoes of every window with each pulse. The result's first axis is the pulse."""
    shifts = _search_shifts(pulses, windows)[0]
    if shifts.shape[2] > 1:
        return _refine(pulses, windows.samples, shifts)
    atoms = resample(
        pulses.repeat(shifts.shape[1], 0), -shifts.ravel() * WINDOW_PER_PERIOD, 1, WINDOW_SAMPLES
    )
    unit, norm = _normalize(windows.samples)
    shapes, norms = _normalize(atoms.reshape(len(pulses), *unit.shape))
    match = (unit * shapes).sum(2, keepdims=True)
    return EchoFit(match * norm / norms, shifts, match[..., 0] ** 2)


def _score_pulses(pulses: Array, groups: list[EchoWindows]) -> Array:
    """Return how well each pulse explains all the windows, as a log posterior."""
    total = np.zeros(len(pulses))
    for windows in groups:
        fit = _fit_atoms(pulses, windows)
        wrong = fit.weights.prod(2) * windows.signs.prod(1) < 0
        total -= INDEPENDENT_VALUES / 2 * np.log(1 - fit.explained + _MIN_RESIDUAL).sum(1)
        total -= WRONG_SIGN_PENALTY * wrong.sum(1) * (windows.shifts.shape[1] > 1)
    return total


def _refit_pulses(pulses: Array, groups: list[EchoWindows], initial: Array) -> Array:
    """Refit the pulses by least squares with the atoms fixed, downweighting poor fits."""
    normal, products = np.zeros((*pulses.shape, WINDOW_SAMPLES)), np.zeros(pulses.shape)
    # A pulse sample's contribution to a window sample depends only on the lag between them.
    lags = np.arange(WINDOW_SAMPLES - 1, -WINDOW_SAMPLES, -1)
    for windows in groups:
        fit, (unit, norm) = _fit_atoms(pulses, windows), _normalize(windows.samples)
        kernels = np.sinc(lags - fit.shifts[..., None] * WINDOW_PER_PERIOD)
        by_lag = np.einsum("pij,pijk->pik", fit.weights / norm, kernels)
        design = sliding_window_view(by_lag, WINDOW_SAMPLES, 2)[:, :, ::-1] * WINDOW_TAPER[:, None]
        weight = 1 / (1 - fit.explained + _WEIGHT_FLOOR_FACTOR * _MIN_RESIDUAL)
        weighted = (design * weight[..., None, None]).reshape(len(pulses), -1, WINDOW_SAMPLES)
        normal += weighted.mT @ design.reshape(weighted.shape)
        products += weighted.mT @ unit.ravel()
    ridge = _PULSE_PRIOR * normal.max((1, 2))[:, None] + 1e-30
    normal += ridge[..., None] * np.eye(WINDOW_SAMPLES)
    solved = np.linalg.solve(normal, (products + ridge * initial)[..., None])[..., 0]
    return (solved / np.abs(solved).max(1, keepdims=True)).astype(np.float32)


def _train_pulses(initial: Array, groups: list[EchoWindows], rounds: int) -> Array:
    """Return the `initial` pulses after `rounds` of fitting echoes and refitting the pulses."""
    pulses = initial = initial.astype(np.float32)
    for _ in range(rounds):
        pulses = _refit_pulses(pulses, groups, initial)
    return pulses


class EchoFitter:
    """Fits echoes with copies of one `pulse`, which has `WINDOW_SAMPLES` samples."""

    def __init__(self, pulse: Array) -> None:
        self.pulse = pulse.astype(np.float32)

    @classmethod
    def learn(cls, singles: EchoWindows, pairs: EchoWindows) -> "EchoFitter":
        """Return a fitter with the pulse that best explains windows of one echo and of two.

        Single echoes show the pulse directly. Pairs constrain it only if their separation varies.
        """
        pulses = _start_pulses()
        groups = [group for group in (singles, pairs) if len(group.samples)]
        few, many = (
            [group.subsample(count) for group in groups] for count in (_FEW_WINDOWS, _MANY_WINDOWS)
        )
        scores = sum(_search_shifts(pulses, group)[1].sum(1) for group in few)
        # The nearest standard pulse is enough unless there are overlapping echoes to separate.
        if len(pairs.samples) < _FEW_WINDOWS:
            return cls(pulses[np.argmax(scores)])
        # A 90-degree phase shift resembles two close pulses, so try the best pulse of every phase.
        by_phase = np.reshape(scores, (-1, len(_PHASES))).argmax(0) * len(_PHASES)
        trials = _train_pulses(pulses[by_phase + np.arange(len(_PHASES))], few, _SELECT_ROUNDS)
        return cls(
            _train_pulses(trials[None, _score_pulses(trials, few).argmax()], many, _ROUNDS)[0]
        )

    def fit(self, windows: EchoWindows) -> EchoFit:
        """Fit each window's echoes with copies of the pulse, near their expected shifts.

        Either all windows have one echo, or all have two.
        """
        return EchoFit._make(part[0] for part in _fit_atoms(self.pulse[None], windows))

    def refine(self, samples: Array, shifts: Array) -> EchoFit:
        """Fit the echoes in the windows `samples`, starting from `shifts` in periods.

        Unlike `fit`, it does no grid search, only Sullivan's algorithm 2.
        """
        return EchoFit._make(part[0] for part in _refine(self.pulse[None], samples, shifts[None]))

    @torch.inference_mode()
    def fit_traces(self, traces: Array, places: Array) -> tuple[Array, Array, Array]:
        """Fit any number of echoes in whole traces, from nearby (traces, echoes) `places`.

        Return their weights, their places in samples, and what they leave of the traces.
        """
        scale = np.abs(traces).max(1, keepdims=True) + np.float32(1e-30)
        scans = torch.from_numpy(traces / scale)
        transform = AdaptiveTransform(torch.from_numpy(self.pulse), joint_steps=_JOINT_STEPS + 1)
        atoms = transform.refine(scans, torch.from_numpy(places).float())
        residual = scans - transform.reconstruct(atoms, traces.shape[1])
        return atoms.weights.numpy() * scale, atoms.shifts.numpy(), residual.numpy() * scale
