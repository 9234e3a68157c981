"""What goes into the pass over a line, and what comes out."""

from dataclasses import dataclass, fields
from typing import NamedTuple

from gprnet.support.units import Array

STATUSES = ("ok", "corrected", "interpolated", "unknown")
OK, CORRECTED, INTERPOLATED, UNKNOWN = range(4)


@dataclass(frozen=True)
class Settings:
    season: str | None = None
    time_zero_ns: float | None = None
    tracker: bool = True
    feedback: bool = True
    consistency: bool = True


class Candidates(NamedTuple):
    """NN2's `Estimate`, as arrays."""

    times: Array
    probabilities: Array
    refractive_index: Array
    log_width: Array
    visible: Array
    emission: Array
    air_time: Array


@dataclass(frozen=True)
class Picks:
    """A reading of each scan, in the units of `Estimate`; `zero_ns` is emission in record time.

    `pattern` is -1 where unknown. `earliest` and `latest` bound each time, by a rival echo that
    the line does not rule out or by a gap that it bridges. An interface that is not `shown` keeps
    its likeliest time, for the sake of the depths below it.
    """

    pattern: Array
    probability: Array
    status: Array
    zero_ns: Array
    air_time: Array
    clipped: Array
    times: Array
    earliest: Array
    latest: Array
    index: Array
    log_width: Array
    shown: Array

    def __getitem__(self, rows: slice) -> "Picks":
        return Picks(*(getattr(self, field.name)[rows] for field in fields(self)))
