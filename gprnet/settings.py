"""What a user may choose for one prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from gprnet.support.files import Files, absolute_names

if TYPE_CHECKING:
    from gprnet.processing.timing import LineTiming


@dataclass(frozen=True)
class Settings:
    """The options of `Profiler.predict`, which describes each.

    `together` says whether the line is solved with others, and `grid` holds the words that laid it
    out. `thorough` has no effect, since lines of any length are read alike. `usual_timing` is that
    of the lines recorded like this one, if it disagrees with them; it is derived, and never stored.
    """

    season: str | None = None
    time_zero_ns: float | None = None
    tracker: bool = True
    feedback: bool = True
    consistency: bool = True
    thorough: bool = False
    boreholes: Files = None
    borehole_unit: str | None = None
    crs: str | None = None
    encoding: str | None = None
    migrated: bool = False
    diffractions: bool = False
    velocity: Files = None
    picks: Files = None
    teach: bool = True
    together: bool = False
    columns: str | Mapping[str, str] | None = None
    grid: Sequence[str] | None = None
    usual_timing: "LineTiming | None" = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_record`. `stored` may hold more keys, or in an early record fewer."""
        return cls(**{f.name: record[f.name] for f in fields(cls) if f.name in record})

    def to_record(self) -> dict[str, Any]:
        """As plain values, for a line's STEM.json."""
        record = {name: value for name, value in vars(self).items() if name != "usual_timing"}
        return record | {
            name: absolute_names(record[name]) for name in ("boreholes", "velocity", "picks")
        }
