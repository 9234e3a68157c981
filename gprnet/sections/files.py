"""A section's samples on a regular axis of depth or elevation, and their NetCDF and SEG-Y files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.views.depth_line import DepthLine
from gprnet.io import hdf5
from gprnet.io.radar import segy_writer
from gprnet.plotting.image import MAX_COLUMNS, dewow_for_display, equalizing_gain
from gprnet.plotting.view import SectionView
from gprnet.processing.traces import interpolate_samples
from gprnet.radargram import MAX_SAMPLES, LazyTraces, Radargram
from gprnet.sections.sources import prepare_view
from gprnet.support.units import Array

DATA_SUFFIXES = ".nc", ".sgy", ".segy"
# SEG-Y holds the vertical step in whole millimetres.
_STEP_UNIT_M = 0.001


@dataclass(frozen=True)
class DisplayedTraces:
    """A line's amplitudes at any depths, filtered and gained as in its figure."""

    source: DepthLine
    equalize: bool = True
    dewow: bool = True

    def at_depths(self, rows: slice | Array, depth_m: Array) -> Array:
        """Return some traces at `depth_m`, with NaN above the ground and below the record."""
        positions = self.source.sample_positions(rows, depth_m)
        values = interpolate_samples(self._filtered(rows) * self._gain, positions)
        return np.where(depth_m < 0, np.nan, values).astype(np.float32)

    @property
    def _period(self) -> float:
        return self.source.period_ns / self.source.line.sample_interval_ns

    @cached_property
    def _gain(self) -> Array | float:
        if not self.equalize:
            return 1.0
        sampled = self._filtered(self.source.line.spread_indices(MAX_COLUMNS))
        return equalizing_gain(sampled, self._period)

    def _filtered(self, rows: slice | Array) -> Array:
        traces = self.source.line.finite_traces(rows)
        return dewow_for_display(traces, self._period) if self.dewow else traces


def write_section(
    path: Path, source: DepthLine, view: SectionView, equalize: bool, dewow: bool
) -> list[str]:
    """Write the samples within a view as NetCDF or SEG-Y, and return what the format drops."""
    source, crop = prepare_view(source, view)
    line, ground_m = source.line, None if view.axis == "depth" else source.ground_m
    axis, down = ("depth", 1) if ground_m is None else ("elevation", -1)
    # Each trace's surface, and then the rows, on an axis that counts downwards.
    surface_m = np.zeros(line.traces) if ground_m is None else -ground_m
    ends_m = [surface_m[crop].min(), surface_m[crop].max() + source.deepest_m]
    ends_m = sorted(down * end_m for end_m in view.vertical_m) if view.vertical_m else ends_m
    step_m = max(source.velocity_m_ns * line.sample_interval_ns / 2 // _STEP_UNIT_M, 1)
    first, last = np.floor(np.divide(ends_m, step_m := step_m * _STEP_UNIT_M))
    if not 4 <= last - first < MAX_SAMPLES:
        raise GprnetError(f"{path}: would have {last - first:.0f} samples; check --vertical-m")
    rows_m, traces = np.arange(first, last + 1) * step_m, DisplayedTraces(source, equalize, dewow)

    def read(start: int, stop: int) -> Array:
        rows = slice(crop.start + start, crop.start + stop)
        return traces.at_depths(rows, rows_m - surface_m[rows, None])

    shape = crop.stop - crop.start, len(rows_m)
    positions: dict[str, Any] = {name: values[crop] for name, values in line.positions().items()}
    notes = [f"Converted to {axis} at {source.velocity_note}"]
    notes += ["Migrated"] * line.migrated + ["Gained"] * equalize
    if ground_m is not None:
        positions["elevation_m"] = ground_m[crop]
        notes += filter(None, [source.height_note(crop)])
    if path.suffix.lower() != ".nc":
        data = LazyTraces(shape, lambda start, stop: np.nan_to_num(read(start, stop)))
        notes.insert(0, f"{axis} in m, with the first sample at {down * rows_m[0] + 0:.3f}")
        with prefix_errors(path):
            return segy_writer.write(Radargram(data, step_m, **positions), path, notes)
    # The vertical axis takes the name `elevation_m`.
    if "elevation_m" in positions:
        positions["ground_elevation_m"] = positions.pop("elevation_m")
    variables = {name: (("trace",), values) for name, values in positions.items()}
    variables["trace"] = ("trace",), np.arange(line.traces)[crop]
    variables[f"{axis}_m"] = (f"{axis}_m",), (down * rows_m + 0).round(6)
    attributes = {"history": "; ".join(notes), "velocity_m_ns": source.velocity_m_ns}
    with hdf5.create_file(path, "section", attributes, variables) as file:
        starts = range(0, shape[0], MAX_COLUMNS)
        blocks = (read(start, min(start + MAX_COLUMNS, shape[0])) for start in starts)
        hdf5.write_blocks(file, path, "amplitude", ("trace", f"{axis}_m"), blocks)
    return []
