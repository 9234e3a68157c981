"""The user's constraints and options for the tracker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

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
        pulse: The radar's pulse for an `EchoFitter`, if a metal plate has shown it.
    """

    picks: Picks | None = None
    patterns: Array | None = None
    holes: Sequence[Hole] = ()
    tracker: bool = True
    feedback: bool = True
    pulse: Array | None = None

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

    def column_patterns(self, stack: int, interfaces: Sequence[int]) -> Array | None:
        """Return the known pattern of each column of `stack` traces, from its first trace.

        It is -1 where a pick or a hole needs more than that pattern's number of `interfaces`.
        """
        if self.patterns is None:
            return None
        known = self.patterns[::stack].copy()
        for trace, number in deepest_interfaces(self.picks, self.holes).items():
            if number > interfaces[known[trace // stack]]:
                known[trace // stack] = -1
        return known

    def binding_patterns(self, stack: int, interfaces: Sequence[int]) -> Array | None:
        """Return the `column_patterns` that tracks may not overrule, with -1 in other columns.

        A pattern at a single pick or hole does not bind, as it was only assumed to number that.
        """
        if (known := self.column_patterns(stack, interfaces)) is None:
            return None
        padded, traces = (
            np.pad(known, 1, constant_values=-1),
            deepest_interfaces(self.picks, self.holes),
        )
        is_picked = np.isin(np.arange(len(known)), [trace // stack for trace in traces])
        return np.where(is_picked & (known != padded[:-2]) & (known != padded[2:]), -1, known)


def deepest_interfaces(picks: Picks | None, holes: Sequence[Hole]) -> dict[int, int]:
    """Return the number, from 1, of the deepest interface that picks or holes show, by trace."""
    times_ns = picks.to_dict() if picks else {}
    pairs = [(trace, number * int(np.isfinite(ns))) for (trace, number), ns in times_ns.items()]
    return dict(sorted(pairs + [(hole.trace, max(hole.depths_m, default=0)) for hole in holes]))
