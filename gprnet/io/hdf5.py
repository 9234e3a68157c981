"""Checked access to HDF5 files, which include gprMax's output and gprnet's NetCDF files."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gprnet import __version__
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.netcdf3 import as_hdf5
from gprnet.support.units import Array, length_unit_m
from gprnet.support.writing import FailOnceFile, atomic_path

FORMAT_VERSION = 1
# Deflate cannot compress by more than this ratio.
_MAX_DEFLATE = 1100
_BARE_DIMENSION = "This is a netCDF dimension but not"
# CF units, by the end of a variable's name.
_UNITS = {
    "_m": "m",
    "_ns": "ns",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "_deg": "degree",
}
_NS_PER_UNIT = {
    spelling: unit_ns
    for unit_ns, prefix, symbols in (
        (1e-3, "pico", "p"),
        (1.0, "nano", "n"),
        (1e3, "micro", "uµμ"),
        (1e6, "milli", "m"),
        (1e9, "", [""]),
    )
    for spelling in (f"{prefix}second", f"{prefix}seconds", *(f"{s}s" for s in symbols))
}
# The NetCDF library fills masked values with this, and declares no `_FillValue` for it.
_DEFAULT_FILL = 9.969209968386869e36
# Relative tolerances for rounding in the steps of a regular axis, and in their mean.
_STEP_TOLERANCE, _MEAN_STEP_TOLERANCE = 0.01, 1e-5


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 or NetCDF file to read. Errors in the `with` block are reported as damage."""
    with prefix_errors(path):
        if not path.is_file():
            raise GprnetError("no such file")
        try:
            with h5py.File(as_hdf5(path), "r", locking=False) as file, np.errstate(all="ignore"):
                yield file
        except GprnetError:
            raise
        # HDF5 reports damage through many kinds of exception.
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise GprnetError(
                f"is damaged, or is not the HDF5 or NetCDF file expected ({error})"
            ) from error


def dataset(
    file: h5py.Group, name: str, ndims: tuple[int, ...], allow_complex: bool = False
) -> h5py.Dataset:
    """Return a numeric dataset, checking that its rank is in `ndims` and its size fits the file."""
    variable = file.get(name)
    if (
        not isinstance(variable, h5py.Dataset)
        or variable.ndim not in ndims
        or variable.dtype.kind not in "fiubc"
    ):
        raise GprnetError(
            f"has no numeric variable '{name}' of {' or '.join(map(str, ndims))} dimensions"
        )
    if variable.dtype.kind == "c" and not allow_complex:
        raise GprnetError(f"'{name}' is complex; real numbers are needed")
    if variable.nbytes > file.file.id.get_filesize() * (
        _MAX_DEFLATE if variable.compression else 1
    ):
        raise GprnetError(f"claims more values for '{name}' than it can hold; it may be damaged")
    return variable


class Variable:
    """A NetCDF variable, decoded as xarray would, even if it was transposed, sliced or packed.

    `axes` names the dimensions in the order wanted. A dimension that slicing dropped is restored
    with length one. Dimensions with other names fill the remaining axes, in order, and
    `unnamed_axes` counts them.
    """

    def __init__(
        self, file: h5py.File, name: str, axes: tuple[str, ...], allow_complex: bool = False
    ) -> None:
        """Prepare to read the variable `name`, with its dimensions in the order of `axes`."""
        stored = dataset(file, name, tuple(range(len(axes) + 1)), allow_complex)
        axes = tuple(stored_name(file, axis) for axis in axes)
        self.path, self.name = Path(file.filename).absolute(), name
        dims = _dimension_names(file, stored)
        free = [axis for axis in axes if axis not in dims]
        unnamed = [i for i, dim in enumerate(dims) if dim not in axes]
        self.unnamed_axes = len(unnamed)
        indices = {dim: i for i, dim in enumerate(dims)}
        indices |= dict(zip(free[::-1], unnamed[::-1], strict=False))
        self._stored_axes = [indices.get(axis) for axis in axes]
        if sum(at is not None for at in self._stored_axes) != stored.ndim:
            raise GprnetError(f"'{name}' has the dimensions {dims}; {list(axes)} are needed")
        self.shape = tuple(1 if at is None else stored.shape[at] for at in self._stored_axes)
        self._scale, self._offset = (
            attribute(stored, key) for key in ("scale_factor", "add_offset")
        )
        markers = (attribute(stored, key) for key in ("_FillValue", "missing_value"))
        self._missing = [marker for marker in markers if marker is not None]
        if stored.dtype.kind == "f" and float(stored.fillvalue) == _DEFAULT_FILL:
            self._missing.append(_DEFAULT_FILL)

    def read(self, *rows: slice) -> Array:
        """Return the values in the given slices of the leading axes, with NaN where missing.

        The file is reopened for each call.
        """
        kept = [at for at in self._stored_axes if at is not None]
        slices = dict(zip(self._stored_axes, rows, strict=False))
        with open_file(self.path) as file:
            stored = file[self.name][tuple(slices.get(at, slice(None)) for at in sorted(kept))]
        dropped = tuple(i for i, at in enumerate(self._stored_axes) if at is None)
        values = np.expand_dims(np.transpose(stored, kept), dropped)
        if self._missing:
            values = np.where(np.isin(values, self._missing), np.nan, values)
        if self._scale is not None or self._offset is not None:
            values = values * (self._scale or 1.0) + (self._offset or 0.0)
        return values


def _dimension_names(file: h5py.File, stored: h5py.Dataset) -> list[str]:
    """Return a dataset's dimension names, which are empty strings in a plain HDF5 file."""
    if "_Netcdf4Coordinates" in stored.attrs:
        # These numbers lie outside HDF5's global heap, where damage can hang a reader.
        names = {
            attribute(file[name], "_Netcdf4Dimid"): name
            for name in file
            if file[name].attrs.get("CLASS") == b"DIMENSION_SCALE"
        }
        return [names.get(number, "") for number in stored.attrs["_Netcdf4Coordinates"].tolist()][
            : stored.ndim
        ]
    if stored.ndim == 1:
        return [""]
    return [axis[0].name.split("/")[-1] if len(axis) else "" for axis in stored.dims]


def _unit_factor(unit: str, name: str) -> float | None:
    """Return the factor from `unit` to the m or ns that ends `name`, or None if there is none."""
    if name.endswith("_ns"):
        return _NS_PER_UNIT.get(unit.strip().lower())
    # A length may go on, as in "m above sea level".
    return length_unit_m(unit) or length_unit_m(unit.partition(" ")[0])


def stated_unit(file: h5py.File, name: str) -> str:
    """Return a variable's `units` attribute, or "" if it has none or is a plain number."""
    unit = text_attribute(file[name], "units").strip()
    return "" if unit == "1" else unit


def stored_name(file: h5py.File, name: str) -> str:
    """Return the file's name for a length or time, such as `depth_ft` or `depth` for `depth_m`.

    Such a variable must state its unit. If the file has none, return `name`.
    """
    if name in file or not name.endswith(("_m", "_ns")):
        return name
    quantity = name.rpartition("_")[0]
    for other in file:
        if quantity in (other, other.rpartition("_")[0]) and getattr(file[other], "ndim", 2) < 2:
            unit = stated_unit(file, other) if other == quantity else other.rpartition("_")[2]
            if _unit_factor(unit, name):
                return str(other)
    return name


def coordinate(file: h5py.File, name: str) -> Array | None:
    """Return a scalar or 1-D variable as a 1-D array, or None if the file has no values for it.

    If `name` ends in `_m` or `_ns`, the values are converted to that unit from the file's.
    """
    stored = stored_name(file, name)
    if stored not in file or text_attribute(file[stored], "NAME").startswith(_BARE_DIMENSION):
        return None
    values = Variable(file, stored, (stored,)).read().astype(float)
    if not name.endswith(("_m", "_ns")):
        return values
    unit = stated_unit(file, stored) or stored.rpartition("_")[2]
    if not (factor := _unit_factor(unit, name)):
        raise GprnetError(f"its {stored} has the units '{unit}'; give {name.rpartition('_')[2]}")
    return values * factor


def even_step(values: Array | None, name: str) -> float | None:
    """Return the step of the coordinate `name`, which must rise evenly; None if undefined."""
    if values is None or len(values) < 2:
        return None
    step = float(values[-1] - values[0]) / (len(values) - 1)
    if not (step > 0 and np.allclose(np.diff(values), step, rtol=_STEP_TOLERANCE, atol=0)):
        raise GprnetError(f"its {name} must rise in even steps; sort or interpolate it")
    return step


def even_axis(file: h5py.File, name: str) -> tuple[float, float | None]:
    """Return the start and step of an evenly spaced coordinate; the step is None if undefined."""
    values = coordinate(file, name)
    return float(values[0]) if values is not None and len(values) else 0.0, even_step(values, name)


def stated_step(file: h5py.File, name: str, step: float | None) -> float | None:
    """Return an axis's step from the attribute `name`, which is free of rounding errors.

    If the `step` measured from the axis's values disagrees, return that instead.
    """
    stated = attribute(file, name)
    fits = step is None or (stated and abs(step / stated - 1) < _MEAN_STEP_TOLERANCE)
    return stated if fits else step


def attribute(node: Any, name: str) -> float | None:
    """Return a numeric attribute of a file or dataset, or None if it is missing or not finite."""
    value = float(np.ravel(node.attrs.get(name, np.nan))[0])
    return value if np.isfinite(value) else None


def text_attribute(node: Any, name: str) -> str:
    """Return a text attribute of a file or dataset, or "" if it is missing."""
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_content(file: h5py.File, *accepted: str) -> str:
    """Return the kind of data in a gprnet file, such as "line"; it must be an `accepted` kind.

    A file that states no kind counts as the first one. A newer file format is an error too.
    """
    if (attribute(file, "format_version") or 1) > FORMAT_VERSION:
        raise GprnetError("was written in a newer format; upgrade gprnet")
    content = text_attribute(file, "gprnet_content") or accepted[0]
    if content not in accepted:
        raise GprnetError(f"holds gprnet's '{content}', but '{accepted[0]}' is needed here")
    return content


@contextmanager
def create_file(
    path: Path,
    content: str,
    attributes: Mapping[str, Any],
    variables: Mapping[str, tuple[tuple[str, ...], Array]],
) -> Iterator[Any]:
    """Create a NetCDF file atomically, and yield it so that large variables can be added.

    `content` is the kind of data, such as "line". `variables` maps the name of each small variable
    to its (dimension names, values).
    """
    import h5netcdf

    with (
        atomic_path(path) as scratch,
        FailOnceFile(scratch, "w+") as raw,
        h5netcdf.File(raw, "w") as file,
    ):
        stamp = {
            "Conventions": "CF-1.8",
            "gprnet_content": content,
            "format_version": FORMAT_VERSION,
            "gprnet_version": __version__,
        }
        for name, value in {**stamp, **attributes}.items():
            # Fixed-length text stays out of HDF5's global heap, where damage can hang a reader.
            if value is not None:
                file.attrs[name] = (
                    np.bytes_(value.encode(errors="replace")) if isinstance(value, str) else value
                )
        for name, (dimensions, values) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            variable = file.create_variable(name, dimensions, data=values)
            unit = next((unit for end, unit in _UNITS.items() if name.endswith(end)), "1")
            variable.attrs["units"] = np.bytes_(unit)
        yield file


def write_blocks(
    file: Any, path: Path, name: str, dimensions: tuple[str, ...], blocks: Iterable[Array]
) -> None:
    """Write a large float32 variable, in blocks along its first axis, to the `file` for `path`."""
    variable, start = file.create_variable(name, dimensions, np.float32), 0
    needed_gb = np.prod(variable.shape, dtype=float) * variable.dtype.itemsize / 2**30
    if needed_gb > (free_gb := shutil.disk_usage(Path(path).parent).free / 2**30):
        raise OSError(f"it needs {needed_gb:.3g} GB, and the disk is full after {free_gb:.3g} GB")
    for block in blocks:
        variable[start : start + len(block)] = block
        start += len(block)
