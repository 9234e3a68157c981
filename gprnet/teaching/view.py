"""Prepare lines as input for a pick model, all on one time scale whatever the checkpoint."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from pydantic import Field

from gprnet.nn.section.inputs import normalize_gain
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.columns import (
    MAX_STACKED_TRACES,
    section_grid,
    stack_columns,
    traces_per_column,
)
from gprnet.processing.conditioning import condition
from gprnet.processing.grid import TimeGrid
from gprnet.processing.scaled_site import scale_site
from gprnet.radargram import Radargram
from gprnet.support.config import ConfigModel
from gprnet.support.units import Array
from gprnet.tracking.evidence import good_columns

# Two have the gain removed, with and without the background. The third keeps the recorded gain.
VIEW_CHANNELS = 3


class ViewScale(ConfigModel):
    """The grid that a pick model uses for all lines, as single lines' timings vary too much.

    Attributes:
        period_ns: The period that serves as the unit of time.
        column_m: The width of a column, if the taught lines had distances.
        from_direct_wave: Whether time counts from the direct wave, or from the stated time zero.
    """

    period_ns: float = Field(gt=0)
    column_m: float | None = Field(default=None, gt=0)
    from_direct_wave: bool


class LineView(NamedTuple):
    """A stretch of a line as input for a pick model.

    `image` is (VIEW_CHANNELS, columns, samples), and `waves` is (columns, samples). `zero_ns` is
    each trace's record time at the grid's zero, and `stack` traces make a column.
    """

    image: Array
    waves: Array
    zero_ns: Array
    grid: TimeGrid
    stack: int

    def sample(self, trace: Array, record_time_ns: Array) -> Array:
        """Convert record times on the given traces to fractional samples on the view's grid."""
        return (record_time_ns - self.zero_ns[trace]) / self.grid.interval_ns + self.grid.lead


def common_scale(lines: Sequence[LineCalibration]) -> ViewScale:
    """Return one scale for all the lines: their median period and column width.

    Time counts from the direct wave if most of them have one.
    """
    widths_m = []
    for line in lines:
        if line.spacing_m:
            index = scale_site(line.site, line.top_band.period_ns).mean_index
            stack = traces_per_column(line.spacing_m / line.wavelength_m * index)
            widths_m.append(line.spacing_m * stack)
    return ViewScale(
        period_ns=float(np.median([line.top_band.period_ns for line in lines])),
        column_m=float(np.median(widths_m)) if widths_m else None,
        from_direct_wave=2 * sum(line.top_band.direct is not None for line in lines) > len(lines),
    )


def make_view(
    line: Radargram, rows: slice, calibration: LineCalibration, scale: ViewScale
) -> LineView:
    """Return traces `rows` of a line as a pick model's input, resampled and stacked to `scale`."""
    timing, stack = calibration.top_band, calibration.stack
    if not (scale.from_direct_wave and timing.direct):
        stated_ns = line.time_zero_ns or 0.0
        timing = replace(timing, direct=None, zero_ns=stated_ns, period_ns=scale.period_ns)
    if scale.column_m and calibration.spacing_m:
        stack = int(np.clip(round(scale.column_m / calibration.spacing_m), 1, MAX_STACKED_TRACES))
    grid = section_grid(
        scale.period_ns, calibration.top_band.zero_ns + calibration.window_ns - timing.zero_ns
    )
    traces = condition(line.data[rows], timing, grid, in_phase=True)
    # One radar has one polarity, which a misread first break must not flip.
    waves = stack_columns(traces.waves, stack, ~traces.dead) * (
        timing.direct.sign if timing.direct else 1
    )
    waves = waves[good_columns(np.asarray(~waves.any(1)))]
    return view_of_columns(waves, traces.zero_ns, grid, stack)


def view_of_columns(waves: Array, zero_ns: Array, grid: TimeGrid, stack: int) -> LineView:
    """Return the view of conditioned and stacked `waves`. The arguments are its other fields."""
    waves = waves.astype(np.float32)
    evened = normalize_gain(torch.from_numpy(waves)[None])[0][0, :2].numpy()
    typical = np.median(np.abs(waves[waves != 0])) if waves.any() else 1
    image = np.concatenate([evened, np.arcsinh(waves / (2 * typical))[None]], dtype=np.float32)
    return LineView(image, waves, zero_ns, grid, stack)
