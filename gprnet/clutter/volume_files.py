"""Reading of volumes from NetCDF and .npy files, in their stated units and directions."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.clutter.checks import axis_order_warnings
from gprnet.clutter.volume import Volume, Voxels, median_step_m
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io import hdf5
from gprnet.io.positions import MAP_NAMES, Course
from gprnet.io.radar.arrays import map_npy
from gprnet.support.units import Array

_DECIBELS = re.compile(r"(?<![a-z])(db[a-zµμ]{0,3}|decibels?)(?![a-z])", re.IGNORECASE)
# Watts with any prefix, or a squared unit such as V^2, V**2, V2 m-2 or (V/m)².
_POWER = re.compile(
    r"(?<![a-z])(power|intensity|energy|squared|[mµμunp]?w|watts?)(?![a-z])|[a-z)](\^|\*\*)?[2²]",
    re.IGNORECASE,
)
# No recording spans this many decibels, so larger values are linear ones with an outdated label.
_MAX_DB = 400


def open_npy(path: Path, voxels: Voxels) -> Volume:
    """Open a .npy array of (along-track, cross-track, depth) as a volume."""
    with prefix_errors(path):
        shape = map_npy(path).shape
        if len(shape) != 3 or not all(shape):
            raise GprnetError(f"has shape {shape}; (along-track, cross-track, depth) is needed")
    volume = Volume(str(path), shape, voxels, lambda a, b: np.array(map_npy(path)[a:b]))
    return replace(volume, warnings=axis_order_warnings(volume))


def holds_volume(path: Path) -> bool:
    """Return whether the file is taken for an image volume: NetCDF without `amplitude`."""
    if path.suffix.lower() != ".nc":
        return False
    with hdf5.open_file(path) as file:
        return "amplitude" not in file


def open_for_display(path: Path) -> tuple[Volume, bool] | None:
    """Open a file's magnitudes or standardized intensities, and say whether they are the latter.

    Return None for any other kind of file.
    """
    if path.suffix.lower() != ".nc":
        return None
    with hdf5.open_file(path) as file:
        names = {*file}
    if "magnitude" in names:
        return open_volume(path), False
    return (_open_gridded(path, "standardized", "sli", {}), True) if "sli" in names else None


def open_volume(path: str | Path, defaults: Mapping[str, float | None] | None = None) -> Volume:
    """Open a NetCDF volume, as `gprnet image` writes it or as xarray leaves it after editing.

    Args:
        path: The file.
        defaults: Those fields of `Voxels`, in metres, that the file does not state.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Volume.from_array(np.ones((3, 4, 5)), Voxels(1, 1, 1, 0)).save(f"{folder}/v.nc")
        ...     open_volume(f"{folder}/v.nc").shape
        (3, 4, 5)
    """
    return _open_gridded(Path(path), "volume", "magnitude", defaults or {})


def _open_gridded(
    path: Path, content: str, name: str, defaults: Mapping[str, float | None]
) -> Volume:
    """Open the variable `name` of a NetCDF file of this `content`, as `open_volume` describes."""
    with hdf5.open_file(path) as file:
        hdf5.check_content(file, content)
        vertical = "depth_m" if hdf5.stored_name(file, "depth_m") in file else "z_m"
        axes = ("y_m", "x_m", vertical)
        magnitude = hdf5.Variable(file, name, axes, allow_complex=True)
        y_m, x_m, depth_m = coordinates = [hdf5.coordinate(file, axis) for axis in axes]
        for axis, values, size in zip(axes, coordinates, magnitude.shape, strict=True):
            if not size or (values is not None and len(values) != size):
                raise GprnetError(f"'{name}' has {size} values along {axis}; check its slicing")
        depth_m, depth_warnings = _downward(file, hdf5.stored_name(file, vertical), depth_m)
        (x_m, across), (depth_m, down) = _rising(x_m), _rising(depth_m)
        voxels = _read_voxels(file, y_m, x_m, depth_m, defaults)
        to_magnitude, unit_warnings = _magnitude_conversion(file, name)
        origin, course = hdf5.text_attribute(file, "origin"), _read_course(file, magnitude.shape[0])
        history = hdf5.text_attribute(file, "history")

    def read(start: int, stop: int) -> Array:
        with prefix_errors(path), np.errstate(all="ignore"):
            return to_magnitude(magnitude.read(slice(start, stop))[:, across, down])

    frames, columns, planes = magnitude.shape
    volume = Volume(str(path), (frames, columns, planes), voxels, read, origin, y_m, (), course)
    # Unlike a depth, a z may point either way.
    in_doubt = magnitude.unnamed_axes > 1 or (vertical == "z_m" and depth_m is not None)
    order_warnings = axis_order_warnings(volume) if in_doubt else ()
    return replace(
        volume, warnings=(*depth_warnings, *unit_warnings, *order_warnings), history=history
    )


def _read_course(file: Any, frames: int) -> Course | None:
    """Return the map positions and headings of the frames, if the file has them."""
    geographic = "latitude" in file
    values: list[Any] = [
        hdf5.coordinate(file, name) for name in (*MAP_NAMES[geographic], "heading_deg")
    ]
    if any(column is None or len(column) != frames for column in values):
        return None
    return Course(values[0], values[1], values[2], geographic)


def _rising(values: Array | None) -> tuple[Array | None, slice]:
    """Return a coordinate in rising order, and the slice that puts its axis in that order."""
    if values is None or values[0] <= values[-1]:
        return values, slice(None)
    return values[::-1], slice(None, None, -1)


def _downward(file: Any, name: str, values_m: Array | None) -> tuple[Array | None, list[str]]:
    """Return the vertical coordinate `name` as depths, positive downward; and warnings."""
    if values_m is None:
        return None, []
    if positive := hdf5.text_attribute(file[name], "positive").lower():
        return -values_m if positive == "up" else values_m, []
    if values_m.mean() >= 0:
        return values_m, []
    advice = "set its attribute 'positive' to 'up' or 'down'"
    if values_m[0] > values_m[-1] or values_m.max() <= 0:
        return -values_m, [f"its {name} is mostly negative, so it is read as height; {advice}"]
    return values_m, [f"its {name} puts most planes above the ground; if it is height, {advice}"]


def _read_voxels(
    file: Any,
    y_m: Array | None,
    x_m: Array | None,
    depth_m: Array | None,
    defaults: Mapping[str, float | None],
) -> Voxels:
    """Return the voxel grid from the coordinates, or else from the attributes or `defaults`."""
    measured = {
        "dx_m": hdf5.even_step(x_m, "x_m"),
        "dy_m": median_step_m(y_m),
        "dz_m": hdf5.even_step(depth_m, "depth_m"),
    }
    steps_m: dict[str, Any] = {
        name: hdf5.stated_step(file, name, step_m) or defaults.get(name)
        for name, step_m in measured.items()
    }
    if x_m is not None and len(x_m) == 1:
        # The width of a single column affects no result.
        steps_m["dx_m"] = steps_m["dx_m"] or steps_m["dy_m"]
    if missing := [f"--{name.replace('_', '-')}" for name, step in steps_m.items() if not step]:
        raise GprnetError(
            f"needs the coordinates y_m, x_m and depth_m, or else {' and '.join(missing)}"
        )
    air_gap_m = hdf5.attribute(file, "air_gap_m") or defaults.get("air_gap_m") or 0.0
    return Voxels(
        **steps_m,
        air_gap_m=air_gap_m if depth_m is None else 0.0 - float(depth_m[0]),
        middle_x_m=0.0 if x_m is None else round(float(x_m[0] + x_m[-1]) / 2, 9),
    )


def _from_decibels(values_db: Array) -> Array:
    """Return the magnitudes of levels in dB, which are the same for amplitude and for power."""
    if (np.isfinite(values_db) & (values_db > _MAX_DB)).any():
        raise GprnetError(f"is labelled as decibels, but has values above {_MAX_DB}; check 'units'")
    return 10 ** (values_db / 20)


def _from_power(power: Array) -> Array:
    """Return the magnitudes of powers. Negative values stay negative, to be refused later."""
    return np.sign(power) * np.sqrt(np.abs(power))


def nonlinear_scale(label: str) -> str | None:
    """Return "decibels" or "power" if a unit or a description names one of them."""
    return "decibels" if _DECIBELS.search(label) else "power" if _POWER.search(label) else None


def _magnitude_conversion(file: Any, name: str) -> tuple[Callable[[Array], Array], list[str]]:
    """Return the function from the stored values to magnitudes, by their label; and warnings."""
    variable = file[name]
    unit = hdf5.stated_unit(file, name) or hdf5.text_attribute(file, "units")
    scale = nonlinear_scale(unit or hdf5.text_attribute(variable, "long_name"))
    if not scale or variable.dtype.kind == "c":
        return np.asarray, []
    warnings = [] if unit else [f"has no 'units', and is read as {scale} because of its long_name"]
    return _from_decibels if scale == "decibels" else _from_power, warnings
