"""`Radargram`, the type of a radar line: samples, time axis, positions and header metadata."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.support.notebook import RENDERERS
from gprnet.support.units import Array

if TYPE_CHECKING:
    import xarray

_METADATA_FIELDS = "sample_interval_ns", "frequency_mhz", "time_zero_ns", "antenna_offset_m"
MAX_SAMPLES = 1 << 17
MAX_EAGER_BYTES = 128 * 2**20
PER_TRACE_FIELDS = ("distance_m", "latitude", "longitude", "elevation_m", "x_m", "y_m")
CHAINAGE_FIELDS = "chainage_style", "lane"
# A sample interval, trace spacing or frequency outside these limits comes from a damaged file.
_MIN_VALUE, _MAX_VALUE = 1e-6, 1e6


def import_xarray() -> Any:
    """Return the optional xarray module, or raise an error that says how to install it."""
    try:
        return import_module("xarray")
    except ImportError as error:
        raise GprnetError("this needs xarray; run pip install xarray") from error


def bridge_gaps(traces: Array) -> Array:
    """Return (traces, samples) with NaN and infinite samples interpolated along each trace.

    Unlike zeros, this makes no step in a trace with a DC offset. Gapless input is not copied.
    """
    finite = np.isfinite(traces)
    if finite.all():
        return traces
    bridged, sample = np.where(finite, traces, 0), np.arange(traces.shape[-1])
    rows, known = np.atleast_2d(bridged, finite)
    for row in np.flatnonzero(known.any(1) & ~known.all(1)):
        rows[row] = np.interp(sample, sample[known[row]], rows[row, known[row]])
    return bridged


class LazyTraces:
    """An array-like view of a file's samples, read when indexed. `np.asarray` loads them all.

    `shape` is (traces, samples), and `read_rows(start, stop)` returns that range of traces.
    """

    ndim = 2
    dtype = np.dtype(np.float32)

    def __init__(self, shape: tuple[int, int], read_rows: Callable[[int, int], Array]) -> None:
        """Wrap `read_rows(start, stop)`, which reads a range of traces, as a lazy 2-D array."""
        self.shape = shape
        self._read_rows = read_rows

    def __len__(self) -> int:
        """Return the number of traces."""
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        """Read the indexed traces from the file, and return them as a float32 array."""
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, slice) and rows.step in (None, 1):
            start, stop, _ = rows.indices(len(self))
            block = self._read(start, max(start, stop))
        else:
            indices = np.arange(len(self))[rows]
            parts = [self._read(row, row + 1) for row in indices.ravel().tolist()]
            block = np.array(parts, np.float32).reshape(*indices.shape, self.shape[1])
        return block[..., columns[0]] if columns else block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Load all the traces, as `np.asarray` requests."""
        return np.asarray(self[:], dtype)

    def _read(self, start: int, stop: int) -> Array:
        """Read traces `start` to `stop` as float32, (traces, samples)."""
        with np.errstate(all="ignore"):
            return np.asarray(self._read_rows(start, stop), np.float32)


class DeferredTraces(LazyTraces):
    """Lazy samples that stay on disk even if few, so that a survey need not fit in memory."""

    def __init__(self, shape: tuple[int, int], load: Callable[[], Array | LazyTraces]) -> None:
        """Wrap `load`, which returns all (traces, samples) and is called at every indexing."""
        self.shape, self.load = shape, load

    def __getitem__(self, key: Any) -> Array:
        """Load the line's samples, and return the indexed part."""
        return self.load()[key]


@dataclass(frozen=True, eq=False)
class Radargram:
    """One radar line. Unknown values are None, and arrays other than `data` are (traces,).

    Attributes:
        data: The samples, (traces, samples). For a large file, only what is indexed is loaded.
        sample_interval_ns: Time between samples.
        trace_spacing_m: Mean distance between traces.
        frequency_mhz: The antenna's nominal frequency.
        time_zero_ns: Record time at which the pulse was emitted, according to the header.
        antenna_offset_m: Distance between transmitter and receiver.
        distance_m: Distance of each trace along the line.
        latitude: Degrees north, on WGS 84.
        longitude: Degrees east, on WGS 84.
        elevation_m: Elevation of the ground surface at each trace.
        marks: Indices of the traces that the operator marked.
        format: The format of the source file, such as "dzt".
        channel: The line's channel in the source file, from 0.
        channels: The number of channels in the source file.
        path: The source file.
        warnings: Messages about what the reader had to guess or leave out.
        x_m: The x coordinate on a local grid, for lines without latitude and longitude.
        y_m: The y coordinate on that grid.
        migrated: Whether the line has been migrated.
        duration_s: Time taken to record the line, if a clock triggered its traces.
        tables: The columns and rows that were used from each track table.
        elevation_error_m: Typical elevation error for the GPS fix quality; 0 if unknown.
        history: How gprnet made the line from others, such as a composite's method and inputs.
        chainage_style: If `distance_m` is a chainage, how zero is written: "0+000", "K0+000" or,
            for US stations, "0+00 ft".
        lane: The name of the line's lane, or of its position in a tunnel.

    Examples:
        >>> Radargram(np.zeros((3, 512)), sample_interval_ns=0.5, trace_spacing_m=0.1).distance_m
        array([0. , 0.1, 0.2])
    """

    data: Array | LazyTraces = field(repr=False)
    sample_interval_ns: float
    trace_spacing_m: float | None = None
    frequency_mhz: float | None = None
    time_zero_ns: float | None = None
    antenna_offset_m: float | None = None
    distance_m: Array | None = field(default=None, repr=False)
    latitude: Array | None = field(default=None, repr=False)
    longitude: Array | None = field(default=None, repr=False)
    elevation_m: Array | None = field(default=None, repr=False)
    marks: tuple[int, ...] = ()
    format: str = "array"
    channel: int = 0
    channels: int = 1
    path: Path | None = None
    warnings: tuple[str, ...] = ()
    x_m: Array | None = field(default=None, repr=False)
    y_m: Array | None = field(default=None, repr=False)
    migrated: bool = False
    duration_s: float | None = field(default=None, repr=False)
    tables: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    elevation_error_m: float = field(default=0.0, repr=False)
    history: str = field(default="", repr=False)
    chainage_style: str = field(default="", repr=False)
    lane: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        """Validate the fields, and derive `distance_m` or `trace_spacing_m` from the other."""
        self._check_samples()
        for name in PER_TRACE_FIELDS:
            values = getattr(self, name)
            if values is not None:
                values = np.asarray(values, float)
                if values.shape != (self.traces,):
                    raise GprnetError(f"{name} has {values.size} values for {self.traces} traces")
                object.__setattr__(self, name, values if np.isfinite(values).any() else None)
        for name in ("sample_interval_ns", "trace_spacing_m", "frequency_mhz"):
            value = getattr(self, name)
            if value is not None and not _MIN_VALUE <= value <= _MAX_VALUE:
                raise GprnetError(f"{name} is {value:g}; it must lie between 1e-6 and 1e6")
        for name in ("time_zero_ns", "antenna_offset_m"):
            if not math.isfinite(getattr(self, name) or 0):
                raise GprnetError(f"{name} must be a finite number")
        if not re.fullmatch(r"([A-Z]*0\+000?( \w+)?)?", self.chainage_style):
            raise GprnetError(f"chainage_style is '{self.chainage_style}'; use one such as '0+000'")
        if self.distance_m is None and self.trace_spacing_m:
            object.__setattr__(self, "distance_m", np.arange(self.traces) * self.trace_spacing_m)
        elif self.distance_m is not None and self.trace_spacing_m is None and self.traces > 1:
            step_m = float(np.abs(np.diff(self.distance_m)).mean())
            if _MIN_VALUE <= step_m <= _MAX_VALUE:
                object.__setattr__(self, "trace_spacing_m", step_m)

    def _check_samples(self) -> None:
        """Check the shape of `data`, and load it as float32 unless it should stay on disk.

        It stays there if it is `DeferredTraces`, or large `LazyTraces`.
        """
        data = self.data
        if len(np.shape(data)) != 2 or not np.shape(data)[0]:
            raise GprnetError(f"data must be (traces, samples), not of shape {np.shape(data)}")
        traces, samples = np.shape(data)
        if not 4 <= samples <= MAX_SAMPLES:
            raise GprnetError(f"a trace has {samples} samples; the limits are 4 to {MAX_SAMPLES}")
        if isinstance(data, DeferredTraces):
            return
        if not isinstance(data, LazyTraces) or 4 * traces * samples <= MAX_EAGER_BYTES:
            if np.iscomplexobj(data):
                raise GprnetError("samples must be real numbers, not complex")
            with np.errstate(all="ignore"):
                object.__setattr__(self, "data", np.asarray(data, np.float32))

    @property
    def traces(self) -> int:
        """The number of traces in the line."""
        return self.data.shape[0]

    @property
    def samples(self) -> int:
        """The number of samples in each trace."""
        return self.data.shape[1]

    @property
    def window_ns(self) -> float:
        """The duration of a trace: `samples * sample_interval_ns`."""
        return self.samples * self.sample_interval_ns

    @property
    def time_ns(self) -> Array:
        """The record time of each sample, counted from the first sample."""
        return np.arange(self.samples) * self.sample_interval_ns

    @property
    def name(self) -> str:
        """The line's name in messages: its path, or "line" if it has none."""
        return str(self.path) if self.path else "line"

    def finite_traces(self, rows: Any = slice(None)) -> Array:
        """Return a copy of the chosen traces, with NaN and infinite samples interpolated."""
        return bridge_gaps(np.array(self.data[rows]))

    def spread_indices(self, count: int) -> Array:
        """Return the indices of up to `count` traces, spread evenly over the line."""
        return np.linspace(0, self.traces - 1, min(count, self.traces)).round().astype(int)

    def blocks(self, samples: int = 1 << 22) -> Iterator[slice]:
        """Return slices of traces that cover the line, each holding about `samples` samples."""
        step = max(1, samples // self.samples)
        return (slice(i, min(i + step, self.traces)) for i in range(0, self.traces, step))

    def positions(self) -> dict[str, Array]:
        """Return the per-trace distances, coordinates and elevations that are known, by name."""
        return {n: values for n in PER_TRACE_FIELDS if (values := getattr(self, n)) is not None}

    def select(self, rows: slice | Array) -> "Radargram":
        """Return a new line of the chosen traces, with their positions and marks.

        Args:
            rows: A slice, an array of trace indices, or a boolean mask.

        Examples:
            >>> line = Radargram(np.zeros((4, 64)), 0.5, trace_spacing_m=0.1)
            >>> line.select(slice(1, 3)).distance_m
            array([0.1, 0.2])
        """
        positions: Any = {name: values[rows] for name, values in self.positions().items()}
        marks = np.flatnonzero(np.isin(np.arange(self.traces)[rows], self.marks))
        spacing_m = self.trace_spacing_m if isinstance(rows, slice) and not rows.step else None
        return replace(
            self,
            data=self.data[rows],
            trace_spacing_m=spacing_m,
            marks=tuple(marks.tolist()),
            **positions,
        )

    def to_xarray(self) -> "xarray.DataArray":
        """Return the samples over `trace` and `time_ns`, with positions and header metadata.

        Examples:
            >>> Radargram(np.zeros((3, 64)), 0.5).to_xarray().dims  # needs the xarray package
            ('trace', 'time_ns')
        """
        attrs = {
            name: getattr(self, name)
            for name in _METADATA_FIELDS
            if getattr(self, name) is not None
        }
        return import_xarray().DataArray(
            np.asarray(self.data),
            {"time_ns": self.time_ns, **self.trace_coordinates()},
            ("trace", "time_ns"),
            "amplitude",
            attrs,
        )

    def trace_coordinates(self) -> dict[str, Any]:
        """Return the trace indices and known positions as xarray coordinates."""
        positions = {name: ("trace", values) for name, values in self.positions().items()}
        return {"trace": np.arange(self.traces), **positions}

    def _repr_png_(self) -> bytes:
        """Return a PNG image of the line, which Jupyter displays."""
        return RENDERERS["Radargram"](self)

    def warn(self, message: str) -> "Radargram":
        """Return a copy of the line with `message` added to its warnings."""
        return replace(self, warnings=(*self.warnings, message))
