"""Image magnitudes over (along-track, cross-track, depth), read a block of frames at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io import hdf5
from gprnet.io.radar.arrays import map_npy
from gprnet.support.units import Array

_ATTRIBUTES = ("dx_m", "dy_m", "dz_m", "air_gap_m")
_BLOCK_VOXELS = 1 << 23
# A longer step or air gap must have been given in another unit.
_MAX_STEP_M = 1e4


@dataclass(frozen=True)
class Voxels:
    """Voxel sizes, with x across the track and y along it. Plane 0 is `air_gap_m` above ground."""

    dx_m: float
    dy_m: float
    dz_m: float
    air_gap_m: float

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
        """Return the cross-track positions of `count` voxels, from the array's middle."""
        return (np.arange(count) - (count - 1) / 2) * self.dx_m

    def depth_m(self, count: int) -> Array:
        """Return the depths of the first `count` planes, which are negative above the ground."""
        return np.round(np.arange(count) * self.dz_m - self.air_gap_m, 9)


@dataclass(frozen=True)
class Volume:
    """An image of shape (frames, x, z), whose frames `read(start, stop)` gives on demand."""

    name: str
    shape: tuple[int, int, int]
    voxels: Voxels
    read: Callable[[int, int], Array]
    origin: str = ""

    @classmethod
    def from_array(cls, magnitudes: Array, voxels: Voxels) -> "Volume":
        """Wrap an image in memory, (frames, x, z), as a volume."""
        return cls("volume", magnitudes.shape, voxels, lambda start, stop: magnitudes[start:stop])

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


def open_npy(path: Path, voxels: Voxels) -> Volume:
    """Open a .npy array of (along-track, cross-track, depth) as a volume."""
    with prefix_errors(path):
        shape = map_npy(path).shape
        if len(shape) != 3 or not all(shape):
            raise GprnetError(f"has shape {shape}; (along-track, cross-track, depth) is needed")
    return Volume(str(path), shape, voxels, lambda start, stop: np.array(map_npy(path)[start:stop]))


def holds_volume(path: Path) -> bool:
    """Return whether the file is taken for an image volume: NetCDF without `amplitude`."""
    if path.suffix.lower() != ".nc":
        return False
    with hdf5.open_file(path) as file:
        return "amplitude" not in file


def open_volume(path: Path) -> Volume:
    """Open a NetCDF volume, as `gprnet image` writes it."""
    with hdf5.open_file(path) as file:
        hdf5.check_content(file, "volume")
        magnitude = hdf5.Variable(file, "magnitude", ("y_m", "x_m", "depth_m"))
        origin, top_m = hdf5.text_attribute(file, "origin"), hdf5.coordinate(file, "depth_m")
        steps_m = [
            hdf5.stated_step(file, name, hdf5.even_axis(file, axis)[1]) or 0.0
            for name, axis in zip(_ATTRIBUTES, ("x_m", "y_m", "depth_m"), strict=False)
        ]
        air_gap_m = hdf5.attribute(file, "air_gap_m") or 0.0 if top_m is None else -float(top_m[0])
        voxels = Voxels(steps_m[0], steps_m[1], steps_m[2], air_gap_m)
    frames, across, down = magnitude.shape

    def read(start: int, stop: int) -> Array:
        return magnitude.read(slice(start, stop))

    return Volume(str(path), (frames, across, down), voxels, read, origin)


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
    (frames, across, _), voxels = volume.shape, volume.voxels
    axes = {
        "y_m": np.arange(frames) * voxels.dy_m,
        "x_m": voxels.x_m(across),
        "depth_m": volume.depth_m,
    }
    attributes = {name: getattr(voxels, name) for name in _ATTRIBUTES} | {"origin": volume.origin}
    with hdf5.create_file(
        path, content, attributes, {name: ((name,), values) for name, values in axes.items()}
    ) as file:
        hdf5.write_blocks(file, variable, tuple(axes), blocks)
