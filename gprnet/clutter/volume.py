"""Image magnitudes over (along-track, cross-track, depth), read a block of frames at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io import hdf5
from gprnet.io.positions import Course
from gprnet.radargram import import_xarray
from gprnet.support.units import Array

if TYPE_CHECKING:
    import xarray

_ATTRIBUTES = ("dx_m", "dy_m", "dz_m", "air_gap_m")
_AXES = ("y_m", "x_m", "depth_m")
_BLOCK_VOXELS = 1 << 23
# A longer step or air gap must have been given in another unit.
_MAX_STEP_M = 1e4


@dataclass(frozen=True)
class Voxels:
    """The grid of a volume, with x across the track, y along it and z down.

    Attributes:
        dx_m: The step across the track, in metres.
        dy_m: The typical step along the track, in metres.
        dz_m: The step in depth, in metres.
        air_gap_m: The height of the first plane above the ground, in metres.
        middle_x_m: The x of the image's middle, in metres.

    Examples:
        >>> Voxels(0.02, 0.02, 0.05, air_gap_m=0.1).depth_m(4)
        array([-0.1 , -0.05,  0.  ,  0.05])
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
    """Image magnitudes, read on demand. `image`, `open_volume` and `from_array` make one.

    Attributes:
        name: The volume's name in messages and figures.
        shape: The number of frames, of voxels across the track, and of planes.
        voxels: The grid.
        read: A function that returns the frames from `start` to `stop`, as (frames, x, z).
        origin: The source of the data, such as a file format.
        positions_m: Each frame's y in metres, in any order. By default they are even from 0.
        warnings: Messages about what had to be guessed or left out.
        course: The map position of x = 0 and the heading at each frame, if they are known.
        history: The soil's index and the band with which it was imaged, and any warnings.

    Examples:
        >>> volume = Volume.from_array(np.ones((3, 4, 5)), Voxels(0.1, 0.5, 0.02, 0))
        >>> volume.y_m, volume.magnitudes(0, 2).shape
        (array([0. , 0.5, 1. ]), (2, 4, 5))
    """

    name: str
    shape: tuple[int, int, int]
    voxels: Voxels
    read: Callable[[int, int], Array]
    origin: str = ""
    positions_m: Array | None = None
    warnings: tuple[str, ...] = ()
    course: Course | None = None
    history: str = ""

    @classmethod
    def from_array(cls, magnitudes: Array, voxels: Voxels) -> "Volume":
        """Wrap an image in memory as a volume.

        Args:
            magnitudes: Linear magnitudes, as (along-track, cross-track, depth).
            voxels: Their grid.
        """
        if magnitudes.ndim != 3 or not magnitudes.size:
            raise GprnetError(
                f"magnitudes have shape {magnitudes.shape}; (along-track, cross-track, depth) is "
                "needed"
            )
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
        """Return some frames as float32, (frames, x, z), taking the modulus of complex values.

        Args:
            start: The first frame, from 0.
            stop: The frame after the last.
        """
        block = self.read(start, min(stop, self.shape[0]))
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(block) if np.iscomplexobj(block) else block, np.float32)

    def blocks(self) -> Iterator[Array]:
        """Return the magnitudes in consecutive blocks of frames that fit in memory."""
        step = max(1, _BLOCK_VOXELS // (self.shape[1] * self.shape[2]))
        return (self.magnitudes(start, start + step) for start in range(0, self.shape[0], step))

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """Return the dimensions and the values of the three axes, and of any map positions."""
        axes = {name: ((name,), getattr(self, name)) for name in _AXES}
        if not self.course:
            return {**axes}
        places = self.course.coordinates() | {"heading_deg": self.course.heading_deg}
        return {**axes, **{name: (("y_m",), values) for name, values in places.items()}}

    def to_xarray(self) -> "xarray.DataArray":
        """Return all the magnitudes over `y_m`, `x_m` and `depth_m`. This needs xarray."""
        values = self.magnitudes(0, self.shape[0])
        return import_xarray().DataArray(values, self.coordinates(), _AXES, "magnitude")

    def save(self, path: str | Path) -> None:
        """Write the volume as NetCDF, a block at a time.

        Args:
            path: The file, whose name ends in .nc.
        """
        write_volume(Path(path), self, self.blocks())


def upper_planes(volume: Volume, count: int) -> Volume:
    """Return a volume's first `count` planes."""
    shape = *volume.shape[:2], count
    return replace(volume, shape=shape, read=lambda *rows: volume.read(*rows)[..., :count])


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
    if path.suffix.lower() != ".nc":
        raise GprnetError(f"{path}: a volume is NetCDF; end the name in .nc")
    attributes = {name: getattr(volume.voxels, name) for name in _ATTRIBUTES}
    coordinates = volume.coordinates()
    with hdf5.create_file(
        path,
        content,
        attributes | {"origin": volume.origin, "history": volume.history or None},
        coordinates,
    ) as file:
        hdf5.write_blocks(file, path, variable, _AXES, blocks)
        if volume.course:
            # With this attribute, xarray keeps the map positions in every slice of the variable.
            file[variable].attrs["coordinates"] = np.bytes_(" ".join([*coordinates][len(_AXES) :]))
