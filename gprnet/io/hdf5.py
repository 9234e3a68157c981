"""Guarded access to HDF5 files, which gprMax's output and our NetCDF files both are."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gprnet import __version__
from gprnet.errors import GprnetError, naming
from gprnet.support.files import atomic
from gprnet.support.units import Array

FORMAT_VERSION = 1
# Deflate's best ratio.
_MOST_COMPRESSION = 1100


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Any failure inside is the file's: HDF5 reports damage through many kinds of exception."""
    with naming(path):
        if not path.is_file():
            raise GprnetError("no such file")
        try:
            with h5py.File(path, "r", locking=False) as file, np.errstate(all="ignore"):
                yield file
        except GprnetError:
            raise
        except (
            OSError,
            KeyError,
            ValueError,
            TypeError,
            RuntimeError,
            IndexError,
            OverflowError,
        ) as error:
            raise GprnetError(
                f"is damaged, or is not the HDF5 or NetCDF-4 file expected ({error})"
            ) from error


def dataset(file: h5py.Group, name: str, dimensions: tuple[int, ...]) -> h5py.Dataset:
    """A numeric variable that the file is large enough to hold."""
    found = file.get(name)
    if (
        not isinstance(found, h5py.Dataset)
        or found.ndim not in dimensions
        or found.dtype.kind not in "fiub"
    ):
        raise GprnetError(
            f"has no numeric variable '{name}' of {' or '.join(map(str, dimensions))} dimensions"
        )
    if found.nbytes > file.file.id.get_filesize() * (_MOST_COMPRESSION if found.compression else 1):
        raise GprnetError(f"claims more values for '{name}' than it can hold; it may be damaged")
    return found


def attribute(holder: Any, name: str) -> float | None:
    """A finite number, or None."""
    value = float(np.ravel(holder.attrs.get(name, np.nan))[0])
    return value if np.isfinite(value) else None


def text_attribute(holder: Any, name: str) -> str:
    value = holder.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_content(file: h5py.File, *wanted: str) -> str:
    """What one of our files holds. Files that users make may leave both attributes out."""
    if (attribute(file, "format_version") or 1) > FORMAT_VERSION:
        raise GprnetError("was written in a newer format; upgrade gprnet")
    content = text_attribute(file, "gprnet_content") or wanted[0]
    if content not in wanted:
        raise GprnetError(f"holds gprnet's '{content}', but '{wanted[0]}' is needed here")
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
            file.create_variable(name, dimensions, data=values)
        yield file


def fill(file: Any, name: str, dimensions: tuple[str, ...], blocks: Iterable[Array]) -> None:
    """Write a large variable, block after block along its first dimension."""
    variable, start = file.create_variable(name, dimensions, np.float32), 0
    for block in blocks:
        variable[start : start + len(block)] = block
        start += len(block)
