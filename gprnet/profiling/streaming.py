"""Prediction of scans as they are recorded, within a fixed lag."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet.depths.conversion import find_depths
from gprnet.depths.velocities import LineTimes
from gprnet.errors import GprnetError
from gprnet.interpretation.assembly import make_profile
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.tracked import find_horizons, tracked_line
from gprnet.models.interface import Model
from gprnet.processing.calibration import LineCalibration
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.support.units import Array
from gprnet.teaching.pick_model import PickModel

if TYPE_CHECKING:
    import pandas as pd


class Stream:
    """A predictor that returns each scan's result once, at most `lag` scans after it arrives.

    Each result uses at least half the lag of later scans and twice the lag of earlier ones. Older
    scans are dropped, so memory stays fixed. Create a stream with `Profiler.stream`.

    Args:
        model: The checkpoint's network and card.
        ground: A site, or a (low, high) range of permittivity. With None, only times are given.
        settings: The prediction's options, such as the season.
        lag: The maximum delay, in scans.
        facts: The fields of a `Radargram` other than its data, such as `sample_interval_ns`.
        lesson: A pick model to apply, if any.

    Examples:
        >>> import gprnet
        >>> from gprnet.profiling.example import example_line
        >>> stream = gprnet.load(site="peat").stream(sample_interval_ns=1.0, lag=8)
        >>> scans = example_line().data
        >>> len(stream.push(scans[:8])), len(stream.push(scans[8:])), len(stream.finish())
        (0, 12, 4)
    """

    def __init__(
        self,
        model: Model,
        ground: Site | Span | None,
        settings: Settings,
        lag: int,
        facts: dict[str, Any],
        lesson: PickModel | None = None,
    ) -> None:
        if lag < 0:
            raise GprnetError(f"the lag is {lag}; it cannot be negative")
        self.lag = lag
        self._model, self._settings, self._metadata = model, settings, facts
        self._ground, self._pick_model = ground, lesson
        self._calibration: LineCalibration | None = None
        self._buffer: Array | None = None
        self._received = self._returned = 0

    def push(self, scans: Array) -> "pd.DataFrame":
        """Add one or more scans, and return the table rows that are now final.

        Args:
            scans: The samples, shaped (samples,) or (scans, samples).

        Returns:
            Rows as in `Profile.to_dataframe`, often none. `trace` counts from the first scan.

        Raises:
            GprnetError: If the number of samples differs from that of the first scan.
        """
        scans = np.atleast_2d(np.asarray(scans, np.float32))
        if self._buffer is not None and scans.shape[1:] != self._buffer.shape[1:]:
            raise GprnetError(
                f"a scan has {scans.shape[1]} samples, but the first had {self._buffer.shape[1]}"
            )
        self._buffer = scans.copy() if self._buffer is None else np.vstack([self._buffer, scans])
        self._received += len(scans)
        due = self._received - self._returned > self.lag
        return self._predict(self._received - self.lag // 2) if due else _empty_table()

    def finish(self) -> "pd.DataFrame":
        """Return the table rows of all the scans that `push` has not returned yet."""
        return self._predict(self._received) if self._received > self._returned else _empty_table()

    def _predict(self, until: int) -> "pd.DataFrame":
        """Predict the buffered scans, and return the new rows for scans before number `until`."""
        assert self._buffer is not None
        line, first = Radargram(self._buffer, **self._metadata), self._received - len(self._buffer)
        # The first scans may be dead, so calibrate again until a direct wave is found.
        model, settings = self._model, self._settings
        if not (self._calibration and self._calibration.top_band.direct):
            self._calibration = model.prepare([line], self._ground, settings)
        if line.trace_spacing_m:
            line = replace(line, distance_m=np.arange(first, self._received) * line.trace_spacing_m)
        inputs = LineInputs(model, settings, [line], self._calibration, pick_model=self._pick_model)
        tracked = tracked_line(inputs, find_horizons(inputs))
        rows = slice(self._returned - first, until - first)
        (depths,) = find_depths([LineTimes(tracked.site, tracked.horizons, tracked.geometry)])
        profile = make_profile(line, tracked, depths if self._ground else None)
        table = profile.to_dataframe()
        table = table[table["trace"].between(rows.start, rows.stop - 1)].reset_index(drop=True)
        table["trace"] += first
        self._returned = until
        self._buffer = self._buffer[max(0, until - first - 2 * self.lag - 1) :]
        return table


def _empty_table() -> "pd.DataFrame":
    """Return a data frame with no rows, for when no scan's result is due."""
    # Imported here because pandas is slow to import, and the command line never needs it.
    import pandas as pd

    return pd.DataFrame()
