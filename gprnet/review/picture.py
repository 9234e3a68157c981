"""The radargram in tiles for the page, so that panning is equally fast on any length of line."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from gprnet.errors import GprnetError
from gprnet.plotting.image import dewow_for_display, equalizing_gain
from gprnet.processing.migration import migrate
from gprnet.processing.traces import analytic_signal, band_limit, moving_rms, resample
from gprnet.radargram import Radargram
from gprnet.support.units import Array

TILE_WIDTH, MAX_ROWS = 256, 2048
# The value of a typical amplitude in a tile's 16-bit integers, which leaves 64 times the headroom.
TYPICAL_COUNTS = 512
# The number of traces that the gain curve is measured on.
_GAIN_TRACES = 300
# A pin snaps by at most this many periods, on the envelope averaged over this many traces per side.
SNAP_PERIODS, SNAP_TRACES = 0.75, 1
# Each level halves the number of traces, so no line needs this many.
_MAX_ZOOM_LEVELS = 32
# The same window as `processing.agc` uses.
AGC_PERIODS = 5
_FULL_SCALE = 32767


class DisplayFilters(NamedTuple):
    """The display filters: a pass band, AGC, a permittivity to migrate with, background removal."""

    band_mhz: tuple[float, float] | None = None
    agc: bool = False
    permittivity: float | None = None
    remove_background: bool = False


_NO_FILTER = DisplayFilters()


class TiledPicture:
    """A radargram as tiles with one gain curve."""

    def __init__(
        self, line: Radargram, period_ns: float, filters: DisplayFilters = _NO_FILTER
    ) -> None:
        self.line, self.period = line, period_ns / line.sample_interval_ns
        self.row_step, self.filters = math.ceil(line.samples / MAX_ROWS), filters
        self._last_variant: TiledPicture | None = None
        sampled = self._band_passed(line.spread_indices(_GAIN_TRACES))
        self._background = sampled.mean(0) * filters.remove_background
        with np.errstate(all="ignore"):
            self.gain = np.nan_to_num(equalizing_gain(self._agc(sampled), self.period), posinf=0)

    def with_filters(self, filters: DisplayFilters, time_zero_ns: float) -> "TiledPicture":
        """Return the picture of the same line with other display filters, caching the last one."""
        if filters == self.filters:
            return self
        if not self._last_variant or self._last_variant.filters != filters:
            line, (low_mhz, high_mhz) = self.line, filters.band_mhz or (0, 1)
            if not 0 <= low_mhz < high_mhz or (
                filters.band_mhz and low_mhz >= 500 / line.sample_interval_ns
            ):
                raise GprnetError(
                    "the band must run from a low frequency to a higher, within the recorded range"
                )
            if filters.permittivity is not None:
                # Resample back to record time, the axis on which everything else is drawn.
                moved = migrate(line, filters.permittivity, time_zero_ns).finite_traces()
                line = replace(
                    line,
                    data=resample(moved, -time_zero_ns / line.sample_interval_ns, 1, line.samples),
                )
            self._last_variant = TiledPicture(line, self.period * line.sample_interval_ns, filters)
        return self._last_variant

    def tile(self, zoom: int, number: int) -> bytes:
        """Return one strip of the radargram's image, as (traces, samples) little-endian int16.

        The image shows every 2**`zoom`-th trace, and `number` counts its strips from 0.
        """
        first = number * TILE_WIDTH
        if not (0 <= zoom < _MAX_ZOOM_LEVELS and 0 <= first << zoom < self.line.traces):
            raise GprnetError("there is no such tile")
        start = first << zoom
        rows = slice(start, start + (TILE_WIDTH << zoom), 1 << zoom)
        traces = self._gained(self._band_passed(rows) - self._background)
        counts = (TYPICAL_COUNTS * traces[:, :: self.row_step]).clip(-_FULL_SCALE, _FULL_SCALE)
        return counts.astype("<i2").tobytes()

    def nearest_echo_ns(self, trace: int, time_ns: float) -> float:
        """Snap a clicked record time to a nearby echo that is strong in this picture, if any."""
        around = slice(max(trace - SNAP_TRACES, 0), trace + SNAP_TRACES + 1)
        traces = self._band_passed(around) - self._background
        envelope, shown = (
            np.abs(analytic_signal(values)).mean(0) for values in (traces, self._gained(traces))
        )
        # Gain would shift a peak, so it only decides which echo looks strongest.
        peaks = find_peaks(envelope)[0]
        periods_off = np.abs(peaks - time_ns / self.line.sample_interval_ns) / self.period
        # Weight by strength too, so that a ripple beside the click does not beat the echo.
        score = shown[peaks] * (1 - (periods_off / SNAP_PERIODS) ** 2)
        if score.max(initial=0) <= 0:
            return time_ns
        return float(peaks[score.argmax()] * self.line.sample_interval_ns)

    def _band_passed(self, rows: slice | Array) -> Array:
        """Return the selected traces dewowed, and limited to the pass band if one is chosen."""
        traces = dewow_for_display(self.line.finite_traces(rows), self.period)
        band = [mhz * self.line.sample_interval_ns / 1000 for mhz in self.filters.band_mhz or ()]
        return band_limit(traces, *band) if band else traces

    def _gained(self, traces: Array) -> Array:
        """Return the traces with the gain curve applied, after any AGC."""
        return np.nan_to_num(self._agc(traces) * self.gain)

    def _agc(self, traces: Array) -> Array:
        """Return the traces after AGC, or unchanged if that is not chosen."""
        return (
            traces / moving_rms(traces, AGC_PERIODS * self.period) if self.filters.agc else traces
        )
