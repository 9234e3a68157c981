"""Image magnitudes over (along-track, cross-track, depth), read a block of frames at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io import hdf5
from gprnet.support.units import Array

_ATTRIBUTES = ("dx_m", "dy_m", "dz_m", "air_gap_m")
_BLOCK_VOXELS = 1 << 23
# A longer step or air gap must have been given in another unit.
_MAX_STEP_M = 1e4


@dataclass(frozen=True)
class Voxels:
    """Voxel sizes, with x across the track and y along it. Plane 0 is `air_gap_m` above ground.

    The middle of the image lies at `middle_x_m`.
    """

    dx_m: float
    dy_m: float
    dz_m: float
    air_gap_m: float
    middle_x_m: float = 0.0

    def __post_init__(self) -> None:
        """Raise an error if a voxel size or the air gap is out of range."""
        if not (
            all(0 < step < _MAX_STEP_M for step in (self.dx_m, self.dy_m, self.dz_m))
            and abs(self.air_gap_m) < _MAX_STEP_M
        ):
            raise GprnetError(
                f"voxel sizes and the air gap are outside the limits 0 to 10000 m: {self}"
            )

    def x_m(self, count: int) -> Array:
        """Return the cross-track positions of `count` voxels."""
        return self.middle_x_m + (np.arange(count) - (count - 1) / 2) * self.dx_m

    def depth_m(self, count: int) -> Array:
        """Return the depths of the first `count` planes, which are negative above the ground."""
        return np.round(np.arange(count) * self.dz_m - self.air_gap_m, 9)


@dataclass(frozen=True)
class Volume:
    """An image of shape (frames, x, z), whose frames `read(start, stop)` gives on demand.

    `positions_m` places the frames along the track, in any order. By default they are even from 0.
    """

    name: str
    shape: tuple[int, int, int]
    voxels: Voxels
    read: Callable[[int, int], Array]
    origin: str = ""
    positions_m: Array | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_array(cls, magnitudes: Array, voxels: Voxels) -> "Volume":
        """Wrap an image in memory, (frames, x, z), as a volume."""
        return cls("volume", magnitudes.shape, voxels, lambda start, stop: magnitudes[start:stop])

    @property
    def y_m(self) -> Array:
        """The along-track position of each frame."""
        if self.positions_m is None:
            return np.arange(self.shape[0]) * self.voxels.dy_m
        return self.positions_m

    @property
    def x_m(self) -> Array:
        """The cross-track position of each column of voxels."""
        return self.voxels.x_m(self.shape[1])

    @property
    def depth_m(self) -> Array:
        """The depth of each plane, which is negative above the ground."""
        return self.voxels.depth_m(self.shape[2])

    def magnitudes(self, start: int, stop: int) -> Array:
        """Return frames `start` to `stop` as float32, taking the modulus of complex values."""
        block = self.read(start, min(stop, self.shape[0]))
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(block) if np.iscomplexobj(block) else block, np.float32)

    def blocks(self) -> Iterator[Array]:
        """Return the magnitudes in consecutive blocks of frames that fit in memory."""
        step = max(1, _BLOCK_VOXELS // (self.shape[1] * self.shape[2]))
        return (self.magnitudes(start, start + step) for start in range(0, self.shape[0], step))


def median_step_m(positions_m: Array | None) -> float | None:
    """Return the median distance between consecutive positions that differ, or None if none do."""
    steps_m = np.abs(np.diff([] if positions_m is None else positions_m))
    return float(f"{np.median(steps_m[steps_m > 0]):.9g}") if (steps_m > 0).any() else None


def write_volume(
    path: Path,
    volume: Volume,
    blocks: Iterable[Array],
    content: str = "volume",
    variable: str = "magnitude",
) -> None:
    """Write `blocks` of frames, (frames, x, z), to a NetCDF file on the volume's grid.

    `content` is the kind of file to declare, and `variable` the name of the stored array.
    """
    voxels, axes = volume.voxels, {"y_m": volume.y_m, "x_m": volume.x_m, "depth_m": volume.depth_m}
    attributes = {name: getattr(voxels, name) for name in _ATTRIBUTES} | {"origin": volume.origin}
    with hdf5.create_file(
        path, content, attributes, {name: ((name,), values) for name, values in axes.items()}
    ) as file:
        hdf5.write_blocks(file, path, variable, tuple(axes), blocks)
