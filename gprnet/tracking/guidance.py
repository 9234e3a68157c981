"""The user's constraints and options for the tracker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gprnet.observations import Hole, Picks
from gprnet.support.units import Array


@dataclass(frozen=True)
class Guidance:
    """The user's constraints and options. Traces count from the start of the evidence's block.

    Attributes:
        picks: Times, and marks of absence, that the tracks must honour.
        patterns: Each trace's known pattern, or -1.
        holes: Boreholes with known interface depths.
        tracker: Whether neighbouring columns help to choose each echo.
        feedback: Whether neighbouring columns and the tracks help to choose each pattern.
    """

    picks: Picks | None = None
    patterns: Array | None = None
    holes: Sequence[Hole] = ()
    tracker: bool = True
    feedback: bool = True

    def within(self, traces: slice) -> "Guidance":
        """Return the guidance for a range of traces, renumbered from the start of that range."""
        inside = [hole for hole in self.holes if traces.start <= hole.trace < traces.stop]
        has_patterns = self.patterns is not None and (self.patterns[traces] >= 0).any()
        return replace(
            self,
            picks=self.picks and self.picks.within(traces),
            patterns=self.patterns[traces] if has_patterns and self.patterns is not None else None,
            holes=[replace(hole, trace=hole.trace - traces.start) for hole in inside],
        )

    def column_patterns(self, stack: int) -> Array | None:
        """Return the known pattern of each column of `stack` traces, from its first trace."""
        return None if self.patterns is None else self.patterns[::stack]
