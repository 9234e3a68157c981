"""Conversion to NetCDF-4 of NetCDF-3 files, which xarray writes if it has no other engine."""

import io
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.files import sha256
from gprnet.support.writing import atomic_path

_SIGNATURES = b"CDF\x01", b"CDF\x02"


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory:
    """Return a folder for converted files. It lasts until exit, because lines are read lazily."""
    return tempfile.TemporaryDirectory(prefix="gprnet-")


def as_hdf5(path: Path) -> Path:
    """Return `path`, or the path of a temporary NetCDF-4 copy if the file is NetCDF-3."""
    with path.open("rb") as file:
        signature = file.read(len(_SIGNATURES[0]))
    if signature == b"CDF\x05":
        raise GprnetError("is in NetCDF's CDF-5 format; convert it with `nccopy -k nc4`")
    if signature not in _SIGNATURES:
        return path
    copy = Path(_temporary_folder().name, f"{sha256(path)}.nc")
    if not copy.exists():
        _convert_to_netcdf4(path, copy)
    return copy


def _convert_to_netcdf4(path: Path, copy: Path) -> None:
    """Write the NetCDF-3 file at `path` as a NetCDF-4 file at `copy`."""
    import h5netcdf
    from scipy.io import netcdf_file

    with (
        # Reading from memory keeps a damaged size field from causing a huge allocation.
        netcdf_file(io.BytesIO(path.read_bytes()), mmap=False) as source,
        atomic_path(copy) as scratch,
        h5netcdf.File(scratch, "w") as target,
    ):
        target.attrs.update(_netcdf3_attributes(source))
        for name, variable in source.variables.items():
            values, attrs = variable.data, _netcdf3_attributes(variable)
            for dimension, size in zip(variable.dimensions, values.shape, strict=True):
                if dimension not in target.dimensions:
                    target.dimensions[dimension] = size
            values = values.astype(values.dtype.newbyteorder("="))
            fill = attrs.pop("_FillValue", None)
            output = target.create_variable(name, variable.dimensions, data=values, fillvalue=fill)
            output.attrs.update(attrs)


def _netcdf3_attributes(node: Any) -> dict[str, Any]:
    """Return the attributes of a NetCDF-3 file or variable, in a form that h5netcdf can write."""
    attrs = node._attributes.items()
    return {name: np.bytes_(value) if isinstance(value, bytes) else value for name, value in attrs}
