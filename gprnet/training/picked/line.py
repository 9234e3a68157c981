"""One picked line: its reference picks, and a way to read its samples when they are needed."""

import hashlib
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.profile import Profile
from gprnet.processing.spectrum import period_ns
from gprnet.profiling.profiler import Profiler
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site
from gprnet.store.survey import PatternStretch
from gprnet.support.files import sha256
from gprnet.support.packing import digest
from gprnet.teaching.labels import GROUP_COLUMNS, HorizonPicks
from gprnet.tracking.pins import Pins, pick_presence

# A horizon's name, or an interface's number from 1.
Horizon = int | str


class PickedLine:
    """A radar line with reference picks. `PickedLines` makes them.

    Args:
        name: The line's name in its dataset.
        read: A function that returns the line's radargrams, one for each frequency band.
        site: The site whose horizons are picked.
        rows: Each pick's trace, horizon and record time in ns, which is None where it is absent.
        settings: The season, time zero and other options with which the line is predicted.
        patterns: The stretches whose pattern is known.

    Attributes:
        picks: For each horizon, arrays `trace` and `record_time_ns`, with NaN where it is absent.
        period_ns: The period of the frequency that the line states.
        window_ns: The length of its record.
        file_sha256: The hash of its radar file, or "" if it has none.
        samples_sha256: The hash of its samples, which a renamed or converted copy shares.

    Examples:
        >>> from gprnet.profiling.example import example_line
        >>> from gprnet.site import load_site
        >>> line = PickedLine("bog", lambda: [example_line()], load_site("peat"), [(8, 1, 95.0)])
        >>> line.radargram.traces, line.picks[1].record_time_ns.tolist()
        (16, [95.0])
    """

    def __init__(
        self,
        name: str,
        read: Callable[[], Sequence[Radargram]],
        site: Site,
        rows: Sequence[tuple[int, Horizon, float | None]],
        settings: Settings = Settings(),  # noqa: B008
        patterns: Sequence[PatternStretch] = (),
    ) -> None:
        self.name, self._read, self.site = name, read, site
        self.settings, self.patterns = settings, tuple(patterns)
        self.picks = _picks_by_horizon(site, rows)
        line, samples = self.radargram, hashlib.sha256()
        for block in line.blocks():
            samples.update(np.asarray(line.data[block], np.float32).tobytes())
        self.period_ns, self.samples_sha256 = period_ns(line), samples.hexdigest()
        self.window_ns = line.window_ns
        self.file_sha256 = sha256(line.path) if line.path and line.path.is_file() else ""

    def __repr__(self) -> str:
        return f"PickedLine({self.name!r})"

    @property
    def radargram(self) -> Radargram:
        """The line's highest band, read from its file."""
        return self._read()[-1]

    @property
    def timed_picks(self) -> int:
        """The number of picks that have a time."""
        return sum(int(np.isfinite(time_ns).sum()) for _, time_ns in self.picks.values())

    @property
    def picked_stretches(self) -> int:
        """The number of stretches of 32 traces that have a pick. Nearer picks say much the same."""
        return len({int(t) // GROUP_COLUMNS for trace, _ in self.picks.values() for t in trace})

    @property
    def labels_digest(self) -> str:
        """A hash of the picks, and of the other things that the user stated about the line."""
        return digest([*self.picks.items()], self.patterns, self.settings)

    def predict(self, profiler: Profiler) -> Profile:
        """Return the line's profile, as `predict` gives it when it is shown no picks.

        Args:
            profiler: Supplies the checkpoint. The site is the line's.
        """
        options = self.settings
        with prefix_errors(self.name):
            return self._with_site(profiler).predict(
                self._read(),
                options.season,
                time_zero_ns=options.time_zero_ns,
                migrated=options.migrated,
            )

    def load_inputs(self, profiler: Profiler) -> LineInputs:
        """Return the line calibrated for a checkpoint's networks, without its picks.

        Args:
            profiler: Supplies the checkpoint. The site is the line's.
        """
        with prefix_errors(self.name):
            return self._with_site(profiler).load_inputs(self._read(), self.settings)

    def _with_site(self, profiler: Profiler) -> Profiler:
        """Return a copy of a profiler that expects this line's site."""
        profiler = copy(profiler)
        profiler.ground = self.site
        return profiler


def _picks_by_horizon(
    site: Site, rows: Sequence[tuple[int, Horizon, float | None]]
) -> dict[Horizon, HorizonPicks]:
    """Sort picks by horizon and trace, and fill the stretches between two marks of absence."""
    keys = {horizon: _horizon_key(site, horizon) for horizon in {row[1] for row in rows}}
    times_ns: dict[Horizon, dict[int, float]] = {key: {} for key in sorted(keys.values(), key=str)}
    for trace, horizon, time_ns in rows:
        times_ns[keys[horizon]][trace] = np.nan if time_ns is None else time_ns
    picks = {}
    for horizon, by_trace in times_ns.items():
        traces, record_ns = map(np.array, zip(*sorted(by_trace.items()), strict=True))
        absent = np.flatnonzero(pick_presence(Pins(traces, record_ns), traces[-1] + 1) == 0)
        filled = np.union1d(traces, absent)
        picks[horizon] = HorizonPicks(filled, np.array([by_trace.get(t, np.nan) for t in filled]))
    return picks


def _horizon_key(site: Site, horizon: Horizon) -> Horizon:
    """Return a horizon's number if that identifies it in all patterns, and else its name."""
    indices = site.interface_indices(horizon)
    if max(indices) < 0:
        raise GprnetError(f"the site '{site.name}' has no place for its picks of '{horizon}'")
    number = max(indices) + 1
    return number if site.interface_indices(number) == indices else horizon
