"""Profiling scans as they are recorded, within a fixed lag."""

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
from gprnet.processing.intake import Intake
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.support.units import Array
from gprnet.teaching.lesson import Lesson

if TYPE_CHECKING:
    import pandas as pd


class Stream:
    """Each scan is answered once, at the latest when `lag` more have arrived.

    An answer sees at least half the lag ahead and twice the lag behind, so memory stays fixed.
    `Profiler.stream` makes one.

    Args:
        model: Reads the scans.
        ground: A site, or a (low, high) range of permittivity.
        settings: The season.
        lag: In scans.
        facts: The fields of a `Radargram` beside its data.
        lesson: What picks have taught, if anything.
    """

    def __init__(
        self,
        model: Model,
        ground: Site | Span | None,
        settings: Settings,
        lag: int,
        facts: dict[str, Any],
        lesson: Lesson | None = None,
    ) -> None:
        if lag < 0:
            raise GprnetError(f"the lag is {lag}; it cannot be negative")
        self.lag = lag
        self._model, self._settings, self._metadata = model, settings, facts
        self._ground, self._pick_model = ground, lesson
        self._calibration: Intake | None = None
        self._buffer: Array | None = None
        self._received = self._returned = 0

    def push(self, scans: Array) -> "pd.DataFrame":
        """Add one scan or several. Returns the table rows that are now final, often none.

        Args:
            scans: (samples,) or (scans, samples).
        """
        scans = np.atleast_2d(np.asarray(scans, np.float32))
        if self._buffer is not None and scans.shape[1:] != self._buffer.shape[1:]:
            raise GprnetError(
                f"a scan has {scans.shape[1]} samples, but the first had {self._buffer.shape[1]}"
            )
        self._buffer = scans.copy() if self._buffer is None else np.vstack([self._buffer, scans])
        self._received += len(scans)
        due = self._received - self._returned > self.lag
        return self._predict_rows(self._received - self.lag // 2) if due else _empty_table()

    def finish(self) -> "pd.DataFrame":
        """The rows of every scan not yet answered."""
        return (
            self._predict_rows(self._received)
            if self._received > self._returned
            else _empty_table()
        )

    def _predict_rows(self, until: int) -> "pd.DataFrame":
        assert self._buffer is not None
        line, first = Radargram(self._buffer, **self._metadata), self._received - len(self._buffer)
        # The first scans may be dead, so the direct wave is sought until it is found.
        model, settings = self._model, self._settings
        if not (self._calibration and self._calibration.top.direct):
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
    # Not at the top: the command line never needs pandas, which is slow to import.
    import pandas as pd

    return pd.DataFrame()
