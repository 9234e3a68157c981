"""The user's options for one prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from gprnet.support.files import Files, paths_for_record

if TYPE_CHECKING:
    from gprnet.processing.timing import LineTiming


@dataclass(frozen=True)
class Settings:
    """The options of `Profiler.predict`, which documents them.

    `together` is whether the line is solved jointly with others, and `grid` holds the `--grid`
    texts. `thorough` has no effect. `usual_timing` is the timing of similarly recorded lines, set
    only if this line disagrees with them; it is derived, and never stored.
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
    plate: Files = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Settings":
        """Build settings from a `to_record` dict. Extra keys are ignored; missing ones default."""
        return cls(**{f.name: record[f.name] for f in fields(cls) if f.name in record})

    def to_record(self) -> dict[str, Any]:
        """Return the settings as JSON values with absolute file paths, for a line's STEM.json."""
        record = {name: value for name, value in vars(self).items() if name != "usual_timing"}
        return record | {
            name: paths_for_record(record[name])
            for name in ("boreholes", "velocity", "picks", "plate")
        }
