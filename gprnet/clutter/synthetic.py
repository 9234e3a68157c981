"""Simulated frames: single scattering along refracted rays, under a rough surface."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft, special
from scipy.interpolate import CubicSpline

from gprnet.clutter.frames import ArrayGeometry, write_frames
from gprnet.errors import GprnetError
from gprnet.site import Frequency, Span
from gprnet.support.cluster import Mapper
from gprnet.support.config import ConfigModel, FormatVersion, valid_range
from gprnet.support.limits import LIMITS, check_memory
from gprnet.support.units import LIGHT_M_NS, Array

MAX_BYTES = 200 * 2**30
_REACH_M, _OVERSAMPLING, _BLOCK_FRAMES, _TIME_ZERO_PERIODS = 0.3, 4, 50, 1.0
# Stones beside the array echo too.
_SIDE_MARGIN_M = 0.3
_STONE_LOG_SPREAD = 0.8
_BUMP_MARGIN_M = 0.1
_BUMP_LENGTH_M = 0.3
_PULSE_ORDER = 1.5
# The recorder's filter cuts the pulse's tail here.
_EDGE_OVER_NYQUIST = 0.8
# The surface's bumps are drawn at this many places across the track.
_BUMP_KNOTS = 9
# Samples past the record, so that late echoes do not wrap round; and the band edge's steepness.
_SPARE_SAMPLES, _EDGE_STEEPNESS = 32, 8
# In oversampled samples. A later echo's pulse would wrap round to the start.
_END_MARGIN = 64
# Few are needed, because the small-angle ray is a close first guess.
_NEWTON_STEPS = 4
# This keeps the array above the ground.
_MAX_HEIGHT_SIGMAS = 3
# Seeds cannot be negative, and stones lie before the first frame too.
_SEED_SHIFT = 10
# A frame's peak memory, for each echo in each trace.
_BYTES_PER_ECHO = 100


class ArrayLayout(ConfigModel):
    """The simulated array and its recording settings. The defaults are the paper's."""

    elements: int = Field(default=16, ge=1, le=64)
    pitch_m: float = Field(default=0.15, gt=0, le=5)
    row_offset_m: float = Field(default=0.265, ge=0.01, le=5)
    height_m: float = Field(default=0.3, ge=0.05, le=5)
    height_change_m: float = Field(default=0.015, ge=0)
    frequency_mhz: Frequency = 500
    sample_interval_ns: float = Field(default=0.125, gt=0)
    samples: int = Field(default=176, ge=16, le=8192)
    frames: int = Field(default=500, ge=1, le=LIMITS["frames"][1])
    frame_spacing_m: float = Field(default=0.02, gt=0, le=5)
    noise: float = Field(default=0.0006, ge=0)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Raise an error if the array could touch the ground, or its samples miss the pulse."""
        if 4 * self.height_change_m > self.height_m:
            raise ValueError("height_change_m must be at most a quarter of height_m")
        if self.frequency_mhz * self.sample_interval_ns > 500:
            raise ValueError("sample_interval_ns must be at most half a period of frequency_mhz")
        return self


class Soil(ConfigModel):
    """The soil and its stones. Strength is amplitude at the surface; attenuation is per depth."""

    index: float = Field(default=2, ge=1, le=10)
    attenuation_db_m: float = Field(default=24, ge=0)
    roughness_m: float = Field(default=0.003, ge=0, le=0.05)
    scatterers_per_m3: float = Field(default=60, ge=0, le=5000)
    scatterer_strength: float = Field(default=0.004, ge=0)
    scatterer_depth_m: Annotated[Span, valid_range(0, 10)] = (0, 1)


class Target(ConfigModel):
    """A point scatterer. x is measured from the array's middle, and y along the track."""

    x_m: float
    y_m: float
    depth_m: float = Field(ge=0)
    strength: float = 0.05


class ArrayScene(ConfigModel):
    """The contents of an array file: the array, the soil and the buried targets."""

    format_version: FormatVersion = 1
    array: ArrayLayout
    soil: Soil = Soil()
    targets: tuple[Target, ...] = ()

    @property
    def geometry(self) -> ArrayGeometry:
        """The simulated array's antenna positions and sampling."""
        array = self.array
        x_m = (np.arange(array.elements) - (array.elements - 1) / 2) * array.pitch_m
        zero_ns = 1000 * _TIME_ZERO_PERIODS / array.frequency_mhz
        return ArrayGeometry(
            x_m,
            x_m,
            array.sample_interval_ns,
            zero_ns,
            array.frame_spacing_m,
            array.row_offset_m,
            array.height_m,
        )


def _scatterers(scene: ArrayScene, seed: int, start_m: float, stop_m: float) -> Array:
    """Return rows of x, y, depth and strength for the targets and a stretch of random stones.

    Each metre has a separate seed, so that blocks join up.
    """
    soil, half_m = scene.soil, scene.array.elements * scene.array.pitch_m / 2 + _SIDE_MARGIN_M
    rows = [
        np.array(
            [[target.x_m, target.y_m, target.depth_m, target.strength] for target in scene.targets]
        ).reshape(-1, 4)
    ]
    for metre in range(math.floor(start_m), math.floor(stop_m) + 1):
        rng = np.random.default_rng([seed, 1, metre + _SEED_SHIFT])
        top_m, bottom_m = soil.scatterer_depth_m
        count = rng.poisson(soil.scatterers_per_m3 * 2 * half_m * (bottom_m - top_m))
        positions = rng.uniform([-half_m, metre, top_m], [half_m, metre + 1, bottom_m], (count, 3))
        rows.append(
            np.c_[
                positions,
                soil.scatterer_strength
                * rng.standard_normal(count)
                * rng.lognormal(0, _STONE_LOG_SPREAD, count),
            ]
        )
    return np.vstack(rows)


def _refracted_rays(
    radius_m: Array, depth_m: Array, height_m: float, index: float
) -> tuple[Array, Array]:
    """Trace rays from an antenna in the air to buried points, by solving Snell's law.

    Return the one-way times in ns, and the cosines of the rays' angles from the vertical in air.
    `radius_m` is the horizontal distance, and `index` the soil's refractive index.
    """
    tangent = radius_m / (height_m + depth_m / index)
    for _ in range(_NEWTON_STEPS):
        snell_term = index**2 + (index**2 - 1) * tangent**2
        miss_m = height_m * tangent + depth_m * tangent / np.sqrt(snell_term) - radius_m
        tangent = tangent - miss_m / (height_m + depth_m * index**2 / snell_term**1.5)
    crossing_m = height_m * tangent
    path_m = np.hypot(height_m, crossing_m) + index * np.hypot(depth_m, radius_m - crossing_m)
    return path_m / LIGHT_M_NS, 1 / np.hypot(1, tangent)


def _smooth_noise(
    seed: list[int], at_m: Array, scale_m: float, shape: tuple[int, ...] = ()
) -> Array:
    """Return smooth random values of about unit size at positions `at_m`, (positions, *shape).

    They change over `scale_m`. A position's value depends only on `seed`, so blocks join up.
    """
    knots = np.arange(int(at_m[0] / scale_m), int(at_m[-1] / scale_m) + 2)
    values = np.array(
        [np.random.default_rng([*seed, int(knot)]).standard_normal(shape) for knot in knots]
    )
    left = (at_m / scale_m).astype(int) - knots[0]
    blend = (np.sin(np.pi / 2 * (at_m / scale_m % 1)) ** 2).reshape(-1, *[1] * len(shape))
    return values[left] + blend * (values[left + 1] - values[left])


def synthetic_block(scene: ArrayScene, seed: int, frames: range) -> Array:
    """Simulate the given frames, as (frames, transmitters, receivers, samples).

    The scene's noise is a fraction of a unit reflector's peak.
    """
    array, soil, geometry = scene.array, scene.soil, scene.geometry
    x_m, y_m = geometry.transmitter_x_m, np.array(frames) * array.frame_spacing_m
    middle_m, offset_m = (x_m[:, None] + x_m) / 2, np.hypot(x_m[:, None] - x_m, array.row_offset_m)
    heights_m = array.height_m + array.height_change_m * _smooth_noise([seed, 2], y_m, 1.0).clip(
        -_MAX_HEIGHT_SIGMAS, _MAX_HEIGHT_SIGMAS
    )
    bumps = CubicSpline(
        np.linspace(x_m[0] - _BUMP_MARGIN_M, x_m[-1] + _BUMP_MARGIN_M, _BUMP_KNOTS),
        _smooth_noise([seed, 3], y_m, _BUMP_LENGTH_M, (_BUMP_KNOTS,)),
        axis=1,
    )
    all_points = _scatterers(scene, seed, y_m[0] - _REACH_M, y_m[-1] + _REACH_M)
    size = _OVERSAMPLING * (array.samples + _SPARE_SAMPLES)
    step_ns = array.sample_interval_ns / _OVERSAMPLING
    trace_starts = np.arange(array.elements**2).reshape(array.elements, array.elements, 1) * size
    # A resistively loaded antenna: a peak at the stated frequency, and a long high tail.
    ratio = (
        1000 * fft.rfftfreq(size, step_ns)[: size // (2 * _OVERSAMPLING) + 1] / array.frequency_mhz
    )
    pulse = (
        ratio**_PULSE_ORDER
        * np.exp(-_PULSE_ORDER * ratio)
        * special.erfc(_EDGE_STEEPNESS * (ratio / ratio[-1] - _EDGE_OVER_NYQUIST))
    )
    pulse /= fft.irfft(pulse).max()
    out = np.empty((len(frames), array.elements, array.elements, array.samples), np.float32)
    for row, (frame, height_m, bump_m) in enumerate(
        zip(frames, heights_m, soil.roughness_m * bumps(middle_m), strict=True)
    ):
        x, y, depth_m, strength = all_points[np.abs(all_points[:, 1] - y_m[row]) < _REACH_M].T
        ahead_m, legs = y - y_m[row], []
        for side in (-0.5, 0.5):
            radius_m = np.hypot(x - x_m[:, None], ahead_m - side * array.row_offset_m)
            time_ns, cosine = _refracted_rays(radius_m, depth_m, height_m, soil.index)
            legs.append(
                (time_ns, cosine**3 * array.height_m / (height_m / cosine + depth_m / soil.index))
            )
        strength = (
            strength
            * 10 ** (-soil.attenuation_db_m * depth_m / 20)
            * np.cos(np.pi / 2 * ahead_m / _REACH_M)
        )
        bounce_m = np.hypot(offset_m, 2 * (height_m - bump_m))
        bounce = (
            (1 - soil.index)
            / (1 + soil.index)
            * (2 * height_m / bounce_m) ** 3
            * 2
            * array.height_m
            / bounce_m
        )
        times_ns = np.dstack(
            [offset_m / LIGHT_M_NS, bounce_m / LIGHT_M_NS, legs[0][0][:, None] + legs[1][0]]
        )
        amplitudes = np.dstack(
            [
                0.5 * (array.row_offset_m / offset_m) ** 2,
                bounce,
                legs[0][1][:, None] * legs[1][1] * strength,
            ]
        )
        position = (times_ns + geometry.time_zero_ns) / step_ns
        amplitudes, position = (
            amplitudes * (position < size - _END_MARGIN),
            np.minimum(position, size - 2),
        )
        cell, fraction = (trace_starts + position.astype(int)).ravel(), (position % 1).ravel()
        spikes = np.bincount(
            np.r_[cell, cell + 1],
            np.r_[amplitudes.ravel() * (1 - fraction), amplitudes.ravel() * fraction],
            trace_starts.size * size,
        )
        spectrum = fft.rfft(spikes.astype(np.float32).reshape(*offset_m.shape, size))[
            ..., : len(pulse)
        ]
        noise = np.random.default_rng([seed, 4, frame]).standard_normal(out.shape[1:], np.float32)
        out[row] = (
            fft.irfft(spectrum * pulse.astype(np.float32))[..., : array.samples]
            + array.noise * noise
        )
    return out


def target_warnings(scene: ArrayScene, frames: int | None) -> list[str]:
    """Return a warning for each target that no frame records.

    A lower count of `frames` shortens the run on purpose, so the targets past it get no warning.
    """
    array, geometry, warnings = scene.array, scene.geometry, []
    end_m = (max(array.frames, frames or 0) - 1) * array.frame_spacing_m
    window_ns = array.samples * array.sample_interval_ns
    for number, target in enumerate(scene.targets, 1):
        aside_m = np.abs(geometry.transmitter_x_m - target.x_m).min()
        ray_ns, _ = _refracted_rays(
            np.hypot(aside_m, array.row_offset_m / 2),
            np.array(target.depth_m),
            array.height_m,
            scene.soil.index,
        )
        nearest_m = np.clip(
            round(target.y_m / array.frame_spacing_m) * array.frame_spacing_m, 0, end_m
        )
        if abs(target.y_m - nearest_m) >= _REACH_M:
            fault = f"lies outside the reach of all frames, which run from y_m = 0 to {end_m:g}"
        elif (echo_ns := geometry.time_zero_ns + 2 * ray_ns) > window_ns:
            fault = f"echoes after {echo_ns:.3g} ns, beyond the window of {window_ns:g} ns"
        elif aside_m > array.pitch_m + array.height_m:
            fault = f"lies {aside_m:.2g} m outside the array; x_m counts from its middle"
        else:
            continue
        warnings.append(f"targets[{number}] {fault}")
    return warnings


def _check_size(scene: ArrayScene, count: int) -> None:
    """Raise an error if `count` frames need too large a file, or too much memory."""
    array, soil = scene.array, scene.soil
    frame_bytes = 4 * array.elements**2 * array.samples
    if count * frame_bytes > MAX_BYTES:
        raise GprnetError(f"{count} frames are above the limit of {MAX_BYTES >> 30} GB")
    width_m = array.elements * array.pitch_m + 2 * _SIDE_MARGIN_M
    stones_per_m = soil.scatterers_per_m3 * width_m * float(np.ptp(soil.scatterer_depth_m))
    block_frames = min(count, _BLOCK_FRAMES)
    echoes = stones_per_m * (
        2 * _REACH_M * array.elements**2 + block_frames * array.frame_spacing_m
    )
    check_memory(
        _BYTES_PER_ECHO * echoes + 2 * block_frames * frame_bytes,
        "lower array.elements, array.samples or soil.scatterers_per_m3",
    )


def write_synthetic_frames(
    scene: ArrayScene, path: Path, frames: int | None, seed: int, mapper: Mapper = map
) -> None:
    """Simulate a scene into a NetCDF file. `frames`, if given, replaces the scene's count."""
    array, count = scene.array, frames or scene.array.frames
    _check_size(scene, count)
    parts = [
        range(count)[start : start + _BLOCK_FRAMES] for start in range(0, count, _BLOCK_FRAMES)
    ]
    blocks = mapper(partial(synthetic_block, scene, seed), parts)
    write_frames(path, scene.geometry, count, array.samples, blocks, "own simulator")
