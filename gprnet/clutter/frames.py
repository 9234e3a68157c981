"""Frames of a multistatic array, and their NetCDF layout. A single line is an array of one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gprnet.clutter.statistics import nan_mean
from gprnet.clutter.volume import median_step_m
from gprnet.clutter.volume_files import nonlinear_scale
from gprnet.errors import GprnetError
from gprnet.io import hdf5
from gprnet.io.positions import Course
from gprnet.radargram import LazyTraces, Radargram
from gprnet.support.limits import check_limits
from gprnet.support.units import Array, length_unit_m

MAX_ELEMENTS, BLOCK_FRAMES = 256, 128
_AXES = ("frame", "transmitter", "receiver", "time_ns")
_ATTRIBUTES = ("sample_interval_ns", "time_zero_ns", "frame_spacing_m", "row_offset_m", "height_m")
# A shorter scan has no useful spectrum.
MIN_SAMPLES = 8
# Frame labels are metres if their step is this close to a multiple of the stated spacing.
_SPACING_TOLERANCE = 0.05


class AntennaPairs(NamedTuple):
    """Some of an array's channels, with their antennas' positions. All fields are (pairs,)."""

    channel: Array
    transmitter_x_m: Array
    receiver_x_m: Array
    row_offset_m: Array

    @property
    def offset_m(self) -> Array:
        """The distance between each pair's antennas."""
        return np.hypot(self.transmitter_x_m - self.receiver_x_m, self.row_offset_m)

    def traces(self, block: Array) -> Array:
        """Return these pairs' traces from a block of frames, as (frames, pairs, samples)."""
        return block.reshape(len(block), -1, block.shape[-1])[:, self.channel]


@dataclass(frozen=True)
class ArrayGeometry:
    """An array of transmitters and receivers in two rows across the track, `row_offset_m` apart.

    The pulse's centre leaves at `time_zero_ns`, and `height_m` is the typical height above ground.
    Every receiver records every transmitter, unless they are `paired`: the positions and
    `row_offset_m` then have one value for each channel.
    """

    transmitter_x_m: Array
    receiver_x_m: Array
    sample_interval_ns: float
    time_zero_ns: float
    frame_spacing_m: float
    row_offset_m: float | Array
    height_m: float
    paired: bool = False

    def pairs(self, degree: int) -> AntennaPairs:
        """Return the antenna pairs to image with.

        These are at most `degree` pitches apart, where the pitch is the median antenna spacing
        in the denser row. The order of channels does not matter.
        """
        transmitter_m = self.transmitter_x_m if self.paired else self.transmitter_x_m[:, None]
        places_m = np.broadcast_arrays(transmitter_m, self.receiver_x_m, self.row_offset_m)
        offset_m = np.abs(places_m[0] - places_m[1])
        steps_m = [np.diff(np.unique(x_m)) for x_m in (self.transmitter_x_m, self.receiver_x_m)]
        pitch_m = min((np.median(row_m) for row_m in steps_m if len(row_m)), default=0)
        reach_m = max((degree + 0.5) * pitch_m, offset_m.min())
        channel = np.flatnonzero(offset_m <= reach_m + 1e-6)
        return AntennaPairs(channel, *(values.ravel()[channel] for values in places_m))


@dataclass(frozen=True)
class Frames:
    """A run of array frames. `read(start, stop)` gives (frames, transmitters, receivers, samples).

    `coupling` is one frame recorded with no ground in range, if there is one. `positions_m` places
    the frames along the track; by default they are evenly spaced from 0. `course` places x = 0 of
    each frame on a map. With a paired geometry, `read` gives (frames, channels, samples).
    """

    geometry: ArrayGeometry
    count: int
    samples: int
    read: Callable[[int, int], Array]
    coupling: Array | None = None
    origin: str = ""
    positions_m: Array | None = None
    warnings: tuple[str, ...] = ()
    course: Course | None = None

    def line(self, channel: int | None = None) -> Radargram:
        """Return one channel as a line; by default, the middle one of the narrowest pairs."""
        geometry, channels = self.geometry, self.read(0, 1).size // self.samples
        if channel is None:
            narrowest = geometry.pairs(0).channel
            channel = int(narrowest[len(narrowest) // 2])
        if channel >= channels:
            raise GprnetError(f"has no channel {channel}; it has {channels}, counted from 0")

        def read_rows(start: int, stop: int) -> Array:
            rows = np.empty((stop - start, self.samples), np.float32)
            for first in range(start, stop, BLOCK_FRAMES):
                block = self.read(first, min(first + BLOCK_FRAMES, stop))
                block = block.reshape(len(block), channels, -1)
                rows[first - start :][: len(block)] = block[:, channel]
            return rows

        return Radargram(
            LazyTraces((self.count, self.samples), read_rows),
            geometry.sample_interval_ns,
            geometry.frame_spacing_m,
            time_zero_ns=geometry.time_zero_ns,
            distance_m=self.positions_m,
            format=f"{self.origin or 'frames'}, channel {channel}",
            channel=channel,
            channels=channels,
        )


def centred_traces(block: ArrayLike) -> Array:
    """Return (frames, pairs, samples) as float32 without each trace's mean, and dead traces as 0.

    A trace is dead if it is constant or has NaN. Times that a whole frame lacks are only margins.
    """
    traces = np.array(block, np.float32)
    finite = np.isfinite(traces)
    if not finite.all():
        traces[~finite] = np.nan
        traces[(~finite & finite.any(1, keepdims=True)).any(2)] = 0
        traces = np.where(np.isnan(traces), np.nan_to_num(nan_mean(traces, 2))[..., None], traces)
    traces[np.ptp(traces, axis=2) == 0] = 0
    return (traces - traces.mean(2, keepdims=True)).astype(np.float32, copy=False)


def holds_frames(path: Path) -> bool:
    """Return whether the file is a NetCDF file of array frames."""
    if path.suffix.lower() != ".nc":
        return False
    with hdf5.open_file(path) as file:
        return getattr(file.get("amplitude"), "ndim", 0) == 4 or (
            hdf5.stored_name(file, "receiver_x_m") in file
        )


def open_frames(path: Path) -> Frames:
    """Open and validate a NetCDF file of array frames. Samples are read on demand."""
    with hdf5.open_file(path) as file:
        hdf5.check_content(file, "frames")
        # xarray's swap_dims names a row's dimension after its positions.
        axes = tuple(f"{a}_x_m" if a not in file and f"{a}_x_m" in file else a for a in _AXES)
        amplitude = hdf5.Variable(file, "amplitude", axes)
        if scale := nonlinear_scale(hdf5.stated_unit(file, "amplitude")):
            raise GprnetError(f"its amplitude is in {scale}; focusing needs the signed waveforms")
        count, _, _, samples = shape = amplitude.shape
        rows_fit = 1 <= min(shape[1:3]) <= max(shape[1:3]) <= MAX_ELEMENTS
        if not (count and samples >= MIN_SAMPLES and rows_fit):
            raise GprnetError(
                f"has frames of shape {shape}; up to {MAX_ELEMENTS} antennas a row and at "
                f"least {MIN_SAMPLES} samples are needed"
            )
        positions_m = [hdf5.coordinate(file, f"{row}_x_m") for row in _AXES[1:3]]
        if [x_m is not None and np.isfinite(x_m).sum() for x_m in positions_m] != [*shape[1:3]]:
            raise GprnetError("transmitter_x_m and receiver_x_m need one number for each antenna")
        y_m, warnings = _read_positions(file, count)
        attributes, coupling = _read_attributes(file, y_m), None
        if "coupling" in file:
            coupling = hdf5.Variable(file, "coupling", axes[1:]).read()
            if coupling.shape != shape[1:]:
                raise GprnetError(f"coupling has shape {coupling.shape}; a frame's is {shape[1:]}")
        origin = hdf5.text_attribute(file, "origin")

    def read(start: int, stop: int) -> Array:
        return amplitude.read(slice(start, stop))

    geometry = ArrayGeometry(*positions_m, **attributes)  # type: ignore[arg-type]
    return Frames(geometry, count, samples, read, coupling, origin, y_m, warnings)


def _read_positions(file: Any, count: int) -> tuple[Array | None, tuple[str, ...]]:
    """Return the along-track positions of the `count` frames, if the file has any; and warnings.

    They are its `y_m` or `distance_m`, or its `frame` labels, which are lengths or frame numbers.
    """
    for name in ("y_m", "distance_m"):
        if (y_m := hdf5.coordinate(file, name)) is not None and len(y_m) == count:
            return y_m, ()
    labels, spacing_m = hdf5.coordinate(file, "frame"), hdf5.attribute(file, "frame_spacing_m")
    if labels is None or len(labels) != count:
        return None, ()
    if unit_m := length_unit_m(unit := hdf5.stated_unit(file, "frame")):
        return labels * unit_m, ()
    if spacing_m and not unit:
        steps = np.diff(labels)
        # Labels that repeat come from runs that were joined, and so say nothing about position.
        if np.allclose(steps, steps.round()) and len(np.unique(labels)) == count:
            return labels * spacing_m, ()
        stride = (median_step_m(labels) or 0) / spacing_m
        if (labels % 1).any() and np.isclose(
            stride, max(round(stride), 1), rtol=0, atol=_SPACING_TOLERANCE
        ):
            return labels, ()
    return None, (
        "its frame labels are neither distinct frame numbers nor lengths, so y counts "
        "frame_spacing_m from the first frame; add y_m(frame) to place the frames",
    )


def _read_attributes(file: Any, y_m: Array | None) -> dict[str, Any]:
    """Return the file's geometry attributes, corrected for slicing in time or along the track."""
    attributes: dict[str, Any] = {name: hdf5.attribute(file, name) for name in _ATTRIBUTES}
    start_ns, step_ns = hdf5.even_axis(file, "time_ns")
    attributes["sample_interval_ns"] = hdf5.stated_step(file, "sample_interval_ns", step_ns)
    attributes["frame_spacing_m"] = hdf5.stated_step(file, "frame_spacing_m", median_step_m(y_m))
    for name, value in attributes.items():
        if value is None or (not value and name in ("sample_interval_ns", "frame_spacing_m")):
            raise GprnetError(f"needs the attribute {name}, not {value}; see docs/clutter.md")
    check_limits(**attributes)
    attributes["time_zero_ns"] -= start_ns
    return attributes


def write_frames(
    path: Path,
    geometry: ArrayGeometry,
    count: int,
    samples: int,
    blocks: Iterable[Array],
    origin: str,
) -> None:
    """Write `count` frames to a NetCDF file, one block at a time.

    A block is (frames, transmitters, receivers, samples). `origin` names the data's source.
    """
    variables = {
        "frame": (("frame",), np.arange(count)),
        "transmitter_x_m": (("transmitter",), geometry.transmitter_x_m),
        "receiver_x_m": (("receiver",), geometry.receiver_x_m),
        "time_ns": (("time_ns",), np.arange(samples) * geometry.sample_interval_ns),
    }
    attributes = {name: getattr(geometry, name) for name in _ATTRIBUTES} | {"origin": origin}
    with hdf5.create_file(path, "frames", attributes, variables) as file:
        hdf5.write_blocks(file, path, "amplitude", _AXES, blocks)
