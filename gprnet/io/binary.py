"""Helpers shared by the readers: options, side files, and files of fixed-size trace records."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.io.positions import DistanceSource
from gprnet.radargram import MAX_EAGER_BYTES, MAX_SAMPLES, LazyTraces
from gprnet.support.files import fold_file_name
from gprnet.support.units import Array

# A header value outside these limits is unset, damaged, or holds something else.
SPACINGS_M, OFFSETS_M, FREQUENCIES_MHZ = (1e-5, 1e5), (1e-4, 1e4), (0.1, 1e5)
INTERVALS_NS = 1e-5, 1e4
_CHUNK_BYTES = 16 * 2**20
# With `quick`, only this many of a large file's trace headers are read.
_QUICK_RECORDS = 256


@dataclass(frozen=True)
class Options:
    """The options of `gprnet.read` that a reader needs to resolve an ambiguous file."""

    channel: int = 0
    sample_interval_ns: float | None = None
    frequency_mhz: float | None = None
    trace_spacing_m: float | None = None
    transpose: bool = False
    quick: bool = False
    crs: str | None = None

    def distance_source(self, by_wheel: bool) -> DistanceSource:
        """Return the source of the line's distances: "user", "wheel" or a "nominal" step.

        `by_wheel` is whether a survey wheel triggered the traces.
        """
        return "user" if self.trace_spacing_m else "wheel" if by_wheel else "nominal"

    def check_channel(self, channels: int) -> None:
        """Raise an error if the requested channel is not in a file with this many `channels`."""
        if not 0 <= self.channel < channels:
            raise GprnetError(
                f"has no channel {self.channel}; --channel runs from 0 to {channels - 1}"
            )

    def interval_ns(self, header_ns: float | None, source: str) -> float:
        """Return the user's sample interval, or else the header's, `header_ns`.

        If neither is usable, raise an error that begins with `source`, such as "its header".
        """
        if self.sample_interval_ns:
            return self.sample_interval_ns
        if header_ns is None or not within(header_ns, *INTERVALS_NS):
            raise GprnetError(
                f"{source} gives no usable sample interval; give --sample-interval-ns"
            )
        return float(header_ns)


def sibling(path: Path, *suffixes: str, stem: str | None = None) -> Path | None:
    """Find the file beside `path` with the same stem, or `stem`, and one of the suffixes.

    Letter case is ignored. The result is None if there is no such file.
    """
    stem = stem or path.stem
    names = [fold_file_name(stem + suffix) for suffix in suffixes]
    paths = [p for p in path.parent.iterdir() if fold_file_name(p.name) in names and p.is_file()]
    return min(
        paths, key=lambda p: (p.stem != stem, names.index(fold_file_name(p.name))), default=None
    )


def shared_sibling(path: Path, suffix: str) -> Path | None:
    """Find the side file for this channel's file, or else the one that all channels share."""
    return sibling(path, suffix) or sibling(path, suffix, stem=re.sub(r"_[Aa]?\d+$", "", path.stem))


def read_head(path: Path, min_bytes: int, max_bytes: int | None = None) -> bytes:
    """Return a file's first `max_bytes`, or raise an error if it is shorter than `min_bytes`."""
    with path.open("rb") as file:
        head = file.read(max_bytes or min_bytes)
    if len(head) < min_bytes:
        raise GprnetError(f"ends inside its header, after {len(head)} bytes; copy it again")
    return head


def check_samples(samples: float | None, source: str) -> int:
    """Return a header's count of samples per trace as an int, if it is plausible.

    Otherwise raise an error that begins with `source`, such as "its header".
    """
    if samples is None or samples % 1 or not 4 <= samples <= MAX_SAMPLES:
        raise GprnetError(
            f"{source} gives {samples} samples a trace; a whole number from 4 to {MAX_SAMPLES} "
            "is needed. The header may be damaged"
        )
    return int(samples)


class Records:
    """A file of fixed-size records, after `start` bytes and before `trailer` bytes."""

    def __init__(
        self, path: Path, start: int, record_bytes: int, quick: bool = False, trailer: int = 0
    ) -> None:
        """Count the trace records that lie between `start` leading and `trailer` final bytes.

        If `quick`, `columns` reads only some of a large file's records, and interpolates the rest.
        """
        self.path, self.start, self.record_bytes = path.absolute(), start, record_bytes
        size = path.stat().st_size - trailer
        self.count, spare = divmod(size - start, record_bytes)
        if self.count < 1:
            raise GprnetError(
                f"holds no whole trace: one needs {start + record_bytes} bytes, and the file has "
                f"{size}. It may be cut short; copy it again"
            )
        self.warnings = (
            [f"the last trace is cut short; its {spare} bytes are left out"] if spare else []
        )
        self._is_sampled = quick and size > MAX_EAGER_BYTES

    def _read_records(self, layout: np.dtype, start: int, stop: int) -> Array:
        """Read records `start` to `stop` from the file, as an array of the dtype `layout`."""
        rows = np.empty(stop - start, layout)
        with prefix_errors(self.path), self.path.open("rb") as file:
            file.seek(self.start + start * self.record_bytes)
            if file.readinto(rows.view(np.uint8).data) < rows.nbytes:
                raise GprnetError("became shorter while it was being read")
        return rows

    def _record_dtype(self, fields: dict[str, tuple[int, Any]]) -> np.dtype:
        """Return a structured dtype for one record, from each field's (byte offset, dtype)."""
        offsets, formats = zip(*fields.values(), strict=True)
        return np.dtype(
            {
                "names": list(fields),
                "offsets": offsets,
                "formats": formats,
                "itemsize": self.record_bytes,
            }
        )

    def traces(
        self, offset: int, dtype: str, samples: int, decode: Callable[[Array], Array] | None = None
    ) -> LazyTraces:
        """Return the samples as (traces, samples), to be read from disk when indexed.

        They begin `offset` bytes into each record. `decode` converts the stored values.
        """
        layout = self._record_dtype({"samples": (offset, (dtype, samples))})

        def read_rows(start: int, stop: int) -> Array:
            raw = self._read_records(layout, start, stop)["samples"]
            return decode(raw) if decode else raw

        return LazyTraces((self.count, samples), read_rows)

    def columns(self, **fields: tuple[int, str]) -> dict[str, Array]:
        """Return trace header fields by name, each as a float array with one value per record.

        Each keyword gives a field's (byte offset, dtype).
        """
        layout, step = self._record_dtype(fields), max(1, _CHUNK_BYTES // self.record_bytes)
        spans = [(start, min(start + step, self.count)) for start in range(0, self.count, step)]
        if self._is_sampled:
            spans = [
                (row, row + 1)
                for row in np.linspace(0, self.count - 1, _QUICK_RECORDS).astype(int).tolist()
            ]
        with np.errstate(all="ignore"):
            chunks = (self._read_records(layout, *span) for span in spans)
            values = np.hstack(
                [np.array([chunk[name] for name in fields], float) for chunk in chunks]
            )
        values[~np.isfinite(values)] = np.nan
        if self._is_sampled:
            rows = [span[0] for span in spans]
            values = np.array([np.interp(np.arange(self.count), rows, v) for v in values])
        return dict(zip(fields, values, strict=True))

    def check_count(self, header_count: float | None) -> None:
        """Add a warning if the header's trace count differs from the number of records."""
        if header_count and header_count != self.count:
            self.warnings.append(
                f"the header counts {header_count:g} traces, but the file holds {self.count}"
            )


def within(value: float | None, low: float, high: float) -> float | None:
    """Return `value` if it lies between `low` and `high` inclusive, and otherwise None."""
    return float(value) if value is not None and low <= value <= high else None
