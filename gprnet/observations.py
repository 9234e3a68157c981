"""The user's observations of the ground under a line: picks and boreholes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gprnet.support.units import Array


@dataclass(frozen=True)
class Hole:
    """A borehole, `away_m` from its nearest trace. `depths_m` is by interface number from 1."""

    name: str
    trace: int
    depths_m: dict[int, float]
    away_m: float = 0.0


@dataclass(frozen=True)
class Picks:
    """A line's picks, as arrays sorted by trace. A `record_time_ns` of NaN means absent.

    `interface` counts from 0. `names` maps (trace, interface from 1) to the user's horizon name.
    """

    trace: Array
    interface: Array
    record_time_ns: Array
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.trace)

    @classmethod
    def from_times(
        cls,
        times_ns: Mapping[tuple[int, int], float],
        names: Mapping[tuple[int, int], str] | None = None,
    ) -> "Picks":
        """Build picks from record times keyed by (trace, interface from 1)."""
        keys = sorted(times_ns)
        traces, numbers = np.array(keys, int).reshape(-1, 2).T
        kept = {key: name for key, name in (names or {}).items() if key in times_ns}
        return cls(traces, numbers - 1, np.array([times_ns[key] for key in keys], float), kept)

    def to_dict(self) -> dict[tuple[int, int], float]:
        """Return the record times in ns, keyed by (trace, interface from 1)."""
        keys = zip(self.trace.tolist(), (self.interface + 1).tolist(), strict=True)
        return dict(zip(keys, self.record_time_ns.tolist(), strict=True))

    @property
    def horizons(self) -> Array:
        """An array of each pick's horizon name, or its interface number from 1 if unnamed."""
        return np.array([self.names.get(key, key[1]) for key in self.to_dict()], object)

    @property
    def signature(self) -> tuple:
        """The picks' (traces, interfaces, record times, horizons), to hash into a cache key."""
        return self.trace, self.interface, self.record_time_ns, self.horizons.tolist()

    def within(self, traces: slice) -> "Picks":
        """Return the picks on a slice of the line, with traces counted from the slice's start."""
        kept = (self.trace >= traces.start) & (self.trace < traces.stop)
        names = {(trace - traces.start, k): name for (trace, k), name in self.names.items()}
        return Picks(
            self.trace[kept] - traces.start, self.interface[kept], self.record_time_ns[kept], names
        )
