"""Plane-to-plane backpropagation of multistatic frames, through air and then soil."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from gprnet.clutter.frames import BLOCK_FRAMES, MIN_SAMPLES, Frames, centred_traces
from gprnet.clutter.height import with_measured_geometry
from gprnet.clutter.statistics import MAX_COLUMNS
from gprnet.clutter.surface import SurfaceModel
from gprnet.clutter.volume import Volume, Voxels, median_step_m
from gprnet.errors import GprnetError
from gprnet.support.units import LIGHT_M_NS, RADIANS_PER_NS_PER_MHZ, Array

MAX_OPERATOR_BYTES = 4 * 2**30
# Summing this many plane waves for the antenna fields takes a few minutes.
_MAX_PLANE_WAVE_TERMS = 1e10
# Planes this much finer than the record's samples only repeat one another.
_MAX_PLANES_PER_SAMPLE = 32
_SAMPLE_FRAMES = 192
# The path goes down and up at 45 degrees.
_PATH_OVER_DEPTH = 2.8
# Waves that lose this many nepers in the air gap are left out. The gap is never taken as zero.
_EVANESCENT_NEPERS, _MIN_GAP_M = 6, 1e-3
# Plane-wave angles added to the one that each radian of phase needs.
_SPARE_ANGLES = 64
# Below this many wavelengths, and this many times its width, an antenna's field is a spherical
# wave. Summing plane waves there would cost the cube of the record's length.
_NEAR_WAVELENGTHS, _NEAR_WIDTHS = 24, 4
# Transforms are padded by an eighth, against wrap-around.
_PADDING_DIVISOR = 8
# A little above that of water, the slowest ground.
_MAX_SOIL_INDEX = 10


@dataclass(frozen=True)
class ImagingPlan:
    """The band, antenna pairs, soil and voxel grid of an image. The defaults are the paper's."""

    band_mhz: tuple[float, float] = (100, 3500)
    degree: int = 4
    soil_index: float = 2.0
    air_gap_m: float = 0.1
    nx: int = 128
    nz: int = 46
    dx_m: float = 0.01875
    dz_m: float = 0.02

    def __post_init__(self) -> None:
        """Raise an error if the band, soil index, voxel counts or degree is out of range."""
        low_mhz, high_mhz = self.band_mhz
        if not (0 <= low_mhz < high_mhz and 1 <= self.soil_index <= _MAX_SOIL_INDEX):
            raise GprnetError(
                "imaging needs a band of LOW,HIGH in MHz "
                f"and a soil index from 1 to {_MAX_SOIL_INDEX}"
            )
        if min(self.nx, self.nz, self.degree + 1) < 1:
            raise GprnetError("imaging needs at least one voxel each way, and a degree from 0")


def _plane_waves(
    omega: float, reach_m: float, gap_m: float, soil_index: float
) -> tuple[float, int]:
    """Return the largest horizontal wavenumber, and the number of plane waves, of an antenna field.

    The field extends over `reach_m`, and its first plane lies `gap_m` below the antenna.
    """
    k_air = omega / LIGHT_M_NS
    # Waves that are evanescent in air matter only for an antenna close to the ground.
    k_max = min(k_air * soil_index, math.hypot(k_air, _EVANESCENT_NEPERS / max(gap_m, _MIN_GAP_M)))
    return k_max, int(k_max * reach_m) + _SPARE_ANGLES


def _near_depth_m(omega: float, radius_m: float, soil_index: float) -> float:
    """Return the depth below which an antenna's field is a spherical wave out to `radius_m`."""
    wavelength_m = 2 * np.pi * LIGHT_M_NS / (omega * soil_index)
    return max(_NEAR_WAVELENGTHS * wavelength_m, _NEAR_WIDTHS * radius_m)


def antenna_field(
    omega: float, radius_m: Array, depth_m: Array, height_m: float, soil_index: float
) -> Array:
    """Return an antenna's complex field in air and soil, (horizontal distances, depths).

    It is a sum of plane waves propagated downward, and a spherical wave far below. `omega` is in
    radians per ns, and `soil_index` is a refractive index. Each depth is scaled to magnitude one
    under the antenna.
    """
    near = 1 + int((depth_m < _near_depth_m(omega, radius_m.max(), soil_index)).sum())
    depth_m, far_m = depth_m[:near], depth_m[near - 1 :]
    k_air, k_soil = omega / LIGHT_M_NS, omega * soil_index / LIGHT_M_NS
    k_max, count = _plane_waves(
        omega, radius_m.max() + depth_m[-1] + height_m, height_m + min(depth_m[0], 0), soil_index
    )
    angle = (np.arange(count) + 0.5) * np.pi / 2 / count
    k = k_max * np.sin(angle)
    kz_air, kz_soil = (np.sqrt(k_medium**2 - k**2 + 0j).conj() for k_medium in (k_air, k_soil))
    air_steps_m = np.diff(np.maximum(height_m + np.minimum(depth_m, 0), 0), prepend=0)
    soil_steps_m = np.diff(np.maximum(depth_m, 0), prepend=0)
    steps, step_index = np.unique(
        np.c_[air_steps_m, soil_steps_m].round(9), axis=0, return_inverse=True
    )
    propagators = np.exp(-1j * (steps[:, :1] * kz_air + steps[:, 1:] * kz_soil)).astype(
        np.complex64
    )
    planes = propagators[step_index.ravel()].cumprod(0)
    weights = (
        special.j0(np.r_[0, radius_m][:, None] * k) * k * np.cos(angle) * (1 - (k / k_soil) ** 2)
    )
    field = weights.astype(np.float32) @ planes.T
    field = field[1:] / (np.abs(field[0]) + np.float32(1e-30))
    # Seen from the soil, the antenna lies `soil_index` times as high as it does.
    path_m = np.hypot(radius_m[:, None], far_m + soil_index * height_m)
    far = field[:, -1:] * np.exp(-1j * k_soil * (path_m[:, 1:] - path_m[:, :1]))
    return np.hstack([field, far], dtype=np.complex64)


def _check_reach(frames: Frames, plan: ImagingPlan) -> None:
    """Raise an error if the voxel grid or the antennas lie far beyond the record's range.

    A grid with far too many voxels is an error too.
    """
    geometry = frames.geometry
    reach_m = LIGHT_M_NS * frames.samples * geometry.sample_interval_ns
    antennas_m = np.unique(np.r_[geometry.transmitter_x_m, geometry.receiver_x_m])
    width_m, pitch_m = float(np.ptp(antennas_m)), median_step_m(antennas_m) or 0.0
    sizes_m = {
        "--nx times --dx-m": ((plan.nx - 1) * plan.dx_m, 2 * (width_m + reach_m)),
        "--nz times --dz-m": ((plan.nz - 1) * plan.dz_m, 2 * reach_m + plan.air_gap_m),
        "--air-gap-m": (plan.air_gap_m, reach_m),
        "the antennas' height, offset or spacing": (
            max(geometry.height_m, float(np.max(geometry.row_offset_m)), pitch_m),
            reach_m,
        ),
    }
    for name, (size_m, limit_m) in sizes_m.items():
        if size_m > limit_m:
            raise GprnetError(
                f"{name} is {size_m:.4g} m, beyond the limit of {limit_m:.4g} m that the record's "
                "length sets"
            )
    if plan.nz > (limit := _MAX_PLANES_PER_SAMPLE * frames.samples):
        raise GprnetError(
            f"{plan.nz} planes are beyond the limit of {limit} that the record's samples set; "
            "raise --dz-m or lower --nz"
        )
    if plan.nx * plan.nz > MAX_COLUMNS:
        raise GprnetError(
            f"{plan.nx} by {plan.nz} voxels a frame are beyond the limit of {MAX_COLUMNS}; "
            "lower --nx or --nz, or raise --dz-m"
        )


class Imager:
    """Focuses one run's frames, with a fitted surface model and a matrix from spectra to voxels."""

    def __init__(self, frames: Frames, plan: ImagingPlan, follow_surface: bool = True) -> None:
        """Fit the model of the surface echo, and build the matrix that focuses frames.

        With `follow_surface`, each frame is corrected for changes in the array's height.
        """
        frames = with_measured_geometry(frames, plan.soil_index)
        geometry = frames.geometry
        _check_reach(frames, plan)
        self.frames, self.plan, self.pairs = frames, plan, geometry.pairs(plan.degree)
        antennas_m = np.r_[geometry.transmitter_x_m, geometry.receiver_x_m]
        middle_m = round(float(antennas_m.min() + antennas_m.max()) / 2, 9)
        self.voxels = Voxels(
            plan.dx_m, geometry.frame_spacing_m, plan.dz_m, plan.air_gap_m, middle_m
        )
        # Later samples cannot come from the imaged ground.
        deepest_m = geometry.height_m + plan.soil_index * (plan.nz * plan.dz_m - plan.air_gap_m)
        last_ns = (
            geometry.time_zero_ns
            + _PATH_OVER_DEPTH * math.hypot(deepest_m, self.pairs.row_offset_m.max()) / LIGHT_M_NS
        )
        self.samples = int(
            np.clip(last_ns / geometry.sample_interval_ns, MIN_SAMPLES, frames.samples)
        )
        self.size = fft.next_fast_len(self.samples + self.samples // _PADDING_DIVISOR, real=True)
        mhz = 1000 * fft.rfftfreq(self.size, geometry.sample_interval_ns)
        self.bins = np.flatnonzero((mhz >= max(plan.band_mhz[0], 1e-9)) & (mhz <= plan.band_mhz[1]))
        if len(self.bins) < 2:
            raise GprnetError(
                f"the band misses the record's {mhz[1]:.4g} to {mhz[-1]:.4g} MHz; change --band-mhz"
            )
        self.omega = RADIANS_PER_NS_PER_MHZ * mhz[self.bins]
        self._check_size(np.unique(antennas_m))
        indices = (
            np.linspace(0, frames.count - 1, min(frames.count, _SAMPLE_FRAMES)).astype(int).tolist()
        )
        sample = np.concatenate([self._spectra(frames.read(i, i + 1)) for i in indices])
        sample = sample[np.abs(sample).max((1, 2)) > 0]
        if not len(sample):
            raise GprnetError("holds no signal: every channel is dead")
        if len(sample) * len(self.pairs.channel) < 3:
            raise GprnetError(
                "has too few traces to tell the surface from what lies below; 3 are needed"
            )
        coupling = None if frames.coupling is None else self._spectra(frames.coupling[None])[0]
        self.surface = SurfaceModel(
            sample, self.omega, geometry, plan.degree, coupling, follow_surface
        )
        self.operator = self._build_operator()
        self.warnings = frames.warnings
        if dead := int((~self.surface.live).sum()):
            self.warnings += (f"left out {dead} dead channel{'s' * (dead > 1)}",)

    def _check_size(self, antennas_m: Array) -> None:
        """Raise an error if the backpropagation matrix needs too much memory or time."""
        plan, height_m = self.plan, self.frames.geometry.height_m
        radius_m = float(np.ptp(antennas_m) + plan.nx * plan.dx_m) / 2
        near_m = _near_depth_m(self.omega[-1], radius_m, plan.soil_index)
        planes = min(plan.nz, near_m / plan.dz_m)
        reach_m = radius_m + planes * plan.dz_m + height_m
        _, waves = _plane_waves(self.omega[-1], reach_m, height_m - plan.air_gap_m, plan.soil_index)
        # Each plane wave is evaluated at every depth, and at every distance from an antenna.
        terms = float(waves) * (planes + plan.nx * len(antennas_m))
        voxel_terms = float(len(self.omega)) * len(self.pairs.channel) * plan.nx * plan.nz
        needed_bytes = np.dtype(np.complex64).itemsize * (voxel_terms + 2 * terms)
        if needed_bytes > MAX_OPERATOR_BYTES or terms * len(self.omega) > _MAX_PLANE_WAVE_TERMS:
            raise GprnetError(
                f"imaging needs {needed_bytes / 2**30:.2g} GB and {terms * len(self.omega):.1g} "
                f"terms, and the limits are {MAX_OPERATOR_BYTES >> 30} GB and "
                f"{_MAX_PLANE_WAVE_TERMS:.0g}; lower --nx, --nz or --degree, or narrow --band-mhz"
            )

    def _spectra(self, block: Array) -> Array:
        """Return a block of frames' in-band spectra, (frames, pairs, frequencies)."""
        traces = centred_traces(self.pairs.traces(block)[..., : self.samples])
        to_zero = np.exp(1j * self.omega * self.frames.geometry.time_zero_ns).astype(np.complex64)
        return fft.rfft(traces, self.size)[..., self.bins] * to_zero

    def _build_operator(self) -> Array:
        """Return the backpropagation matrix, (pairs * frequencies, nx * nz)."""
        plan, pairs = self.plan, self.pairs
        antennas_m = np.array([pairs.transmitter_x_m, pairs.receiver_x_m])
        across_m = self.voxels.x_m(plan.nx) - antennas_m[..., None]
        radius_m, radius_index = np.unique(
            np.hypot(across_m, pairs.row_offset_m[:, None] / 2).round(4), return_inverse=True
        )
        from_transmitter, from_receiver = radius_index.reshape(across_m.shape)
        depth_m = self.voxels.depth_m(plan.nz)
        operator = np.empty((len(pairs.channel), len(self.omega), plan.nx, plan.nz), np.complex64)
        for number, omega in enumerate(self.omega):
            field = antenna_field(
                omega, radius_m, depth_m, self.surface.height_m, plan.soil_index
            ).conj()
            operator[:, number] = field[from_transmitter] * field[from_receiver]
        # Noise gets one level in every plane under the array, so imaging adds no gain with depth.
        centre_norm = np.sqrt((np.abs(operator[:, :, plan.nx // 2]) ** 2).sum((0, 1)))
        operator /= centre_norm + np.float32(1e-30)
        return operator.reshape(-1, plan.nx * plan.nz)

    def image(self, start: int, stop: int) -> Array:
        """Return the image magnitudes of frames `start` to `stop`, as (frames, nx, nz)."""
        images = np.empty((stop - start, self.plan.nx, self.plan.nz), np.float32)
        for first in range(start, stop, BLOCK_FRAMES):
            spectra = self.surface.subsurface(
                self._spectra(self.frames.read(first, min(first + BLOCK_FRAMES, stop)))
            )
            focused = spectra.reshape(len(spectra), -1).astype(np.complex64) @ self.operator
            images[first - start :][: len(spectra)] = np.abs(focused).reshape(-1, *images.shape[1:])
        return images / np.float32(np.sqrt(self.samples))

    def volume(self, name: str) -> Volume:
        """Return a volume whose frames are imaged when they are read."""
        return Volume(
            name,
            (self.frames.count, self.plan.nx, self.plan.nz),
            self.voxels,
            self.image,
            self.frames.origin,
            self.frames.positions_m,
            self.warnings,
            self.frames.course,
        )
