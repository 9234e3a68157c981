"""Guarded access to HDF5 files, which gprMax's output and our NetCDF files both are."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gprnet import __version__
from gprnet.errors import GprnetError, naming
from gprnet.io.netcdf3 import as_hdf5
from gprnet.support.files import atomic
from gprnet.support.units import Array

FORMAT_VERSION = 1
# Deflate's best ratio.
_MAX_COMPRESSION = 1100
_BARE_DIMENSION = "This is a netCDF dimension but not"
# CF units, by the end of a variable's name.
_UNITS = {"_m": "m", "_ns": "ns", "latitude": "degrees_north", "longitude": "degrees_east"}
# Relative: what rounding leaves of an even axis's steps, and of their mean.
_STEP_TOLERANCE, _MEAN_STEP_TOLERANCE = 0.01, 1e-5


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Any failure inside is the file's: HDF5 reports damage through many kinds of exception."""
    with naming(path):
        if not path.is_file():
            raise GprnetError("no such file")
        try:
            with h5py.File(as_hdf5(path), "r", locking=False) as file, np.errstate(all="ignore"):
                yield file
        except GprnetError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise GprnetError(
                f"is damaged, or is not the HDF5 or NetCDF file expected ({error})"
            ) from error


def dataset(file: h5py.Group, name: str, ndims: tuple[int, ...]) -> h5py.Dataset:
    """A numeric variable that the file is large enough to hold."""
    variable = file.get(name)
    if (
        not isinstance(variable, h5py.Dataset)
        or variable.ndim not in ndims
        or variable.dtype.kind not in "fiub"
    ):
        raise GprnetError(
            f"has no numeric variable '{name}' of {' or '.join(map(str, ndims))} dimensions"
        )
    if variable.nbytes > file.file.id.get_filesize() * (
        _MAX_COMPRESSION if variable.compression else 1
    ):
        raise GprnetError(f"claims more values for '{name}' than it can hold; it may be damaged")
    return variable


class Variable:
    """A variable as xarray shows it, however a user has transposed, sliced or packed it.

    `axes` are the dimensions' names in the order wanted. One that a slice has dropped comes back
    with a length of one. Dimensions of other names take the places that are left, in their order.
    """

    def __init__(self, file: h5py.File, name: str, axes: tuple[str, ...]) -> None:
        stored = dataset(file, name, tuple(range(len(axes) + 1)))
        self.path, self.name = Path(file.filename).absolute(), name
        dims = _dimension_names(file, stored)
        free = [axis for axis in axes if axis not in dims]
        unnamed = [i for i, dim in enumerate(dims) if dim not in axes]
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

    def read(self, *rows: slice) -> Array:
        """Those slices of the first axes. The file is opened anew, so the variable outlives it."""
        kept = [at for at in self._stored_axes if at is not None]
        slices = dict(zip(self._stored_axes, rows, strict=False))
        with opened(self.path) as file:
            stored = file[self.name][tuple(slices.get(at, slice(None)) for at in sorted(kept))]
        dropped = tuple(i for i, at in enumerate(self._stored_axes) if at is None)
        values = np.expand_dims(np.transpose(stored, kept), dropped)
        if self._missing:
            values = np.where(np.isin(values, self._missing), np.nan, values)
        if self._scale is not None or self._offset is not None:
            values = values * (self._scale or 1.0) + (self._offset or 0.0)
        return values


def _dimension_names(file: h5py.File, stored: h5py.Dataset) -> list[str]:
    """Empty names where the file is plain HDF5."""
    if "_Netcdf4Coordinates" in stored.attrs:
        # Unlike HDF5's own list, these numbers lie outside the global heap.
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


def coordinate(file: h5py.File, name: str) -> Array | None:
    """The values of a variable of one dimension or none; None if there are none."""
    if name not in file or text_attribute(file[name], "NAME").startswith(_BARE_DIMENSION):
        return None
    return Variable(file, name, (name,)).read().astype(float)


def even_axis(file: h5py.File, name: str) -> tuple[float, float | None]:
    """A coordinate's first value, and its step where it has one. A slice changes both."""
    values = coordinate(file, name)
    if values is None or len(values) < 2:
        return float(values[0]) if values is not None and len(values) else 0.0, None
    step = float(values[-1] - values[0]) / (len(values) - 1)
    if not (step > 0 and np.allclose(np.diff(values), step, rtol=_STEP_TOLERANCE, atol=0)):
        raise GprnetError(f"its {name} must rise in even steps; sort or interpolate it")
    return float(values[0]), step


def stated_step(file: h5py.File, name: str, step: float | None) -> float | None:
    """The attribute, which is exact, unless the coordinate's `step` shows that it is stale."""
    stated = attribute(file, name)
    fits = step is None or (stated and abs(step / stated - 1) < _MEAN_STEP_TOLERANCE)
    return stated if fits else step


def attribute(node: Any, name: str) -> float | None:
    """A finite number, or None."""
    value = float(np.ravel(node.attrs.get(name, np.nan))[0])
    return value if np.isfinite(value) else None


def text_attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_content(file: h5py.File, *accepted: str) -> str:
    """What one of our files holds. Files that users make may leave both attributes out."""
    if (attribute(file, "format_version") or 1) > FORMAT_VERSION:
        raise GprnetError("was written in a newer format; upgrade gprnet")
    content = text_attribute(file, "gprnet_content") or accepted[0]
    if content not in accepted:
        raise GprnetError(f"holds gprnet's '{content}', but '{accepted[0]}' is needed here")
    return content


@contextmanager
def created(
    path: Path,
    content: str,
    attributes: Mapping[str, Any],
    variables: Mapping[str, tuple[tuple[str, ...], Array]],
) -> Iterator[Any]:
    """A new NetCDF file with its small variables, open for the large ones."""
    import h5netcdf

    with atomic(path) as scratch, h5netcdf.File(scratch, "w") as file:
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


def fill(file: Any, name: str, dimensions: tuple[str, ...], blocks: Iterable[Array]) -> None:
    """Write a large variable, block after block along its first dimension."""
    variable, start = file.create_variable(name, dimensions, np.float32), 0
    for block in blocks:
        variable[start : start + len(block)] = block
        start += len(block)
