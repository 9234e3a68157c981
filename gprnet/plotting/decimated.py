"""The content of a profile's figure, as plain data that can be sent to another process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from gprnet.depths.time_depth import TimeDepth
from gprnet.site import Site
from gprnet.support.formatting import Units
from gprnet.support.units import Array


class RadargramImage(NamedTuple):
    """A line's `samples`, (columns, times), in which -`limit` is black and `limit` is white.

    `extent` is (left, right, bottom, top), with the last two in ns.
    """

    samples: Array
    limit: float
    extent: tuple[float, float, float, float]


class HoleMarker(NamedTuple):
    """A borehole in a figure. `elevation_m` is its collar's, if relief is drawn.

    `away_m` is its distance from the line, or 0 if it counts as lying on it.
    """

    name: str
    x: float
    elevation_m: float | None
    depths_m: list[float]
    away_m: float = 0.0


@dataclass(frozen=True, kw_only=True)
class DecimatedLine:
    """A line, reduced to the traces that a figure can show.

    `x` is the traces' position along the line, and `conversion` gives their depths, down to
    `deepest_m`. `elevation_m` is None unless relief is drawn. `height_note` says if the heights
    are poor or incomplete.
    """

    title: str
    picture: RadargramImage
    x: Array
    x_label: str
    elevation_m: Array | None
    conversion: TimeDepth
    deepest_m: float
    height_note: str = ""
    chainage_style: str = ""

    def with_distances_in(self, units: Units) -> Self:
        """Return the line with its distances along the line, if it has any, in `units`."""
        if self.chainage_style or not self.x_label.endswith("(m)"):
            return self
        label = self.x_label.replace("(m)", f"({units.name})")
        return replace(self._divided(units.unit_m), x_label=label)

    def _divided(self, unit_m: float) -> Self:
        left, right, bottom_ns, top_ns = self.picture.extent
        extent = left / unit_m, right / unit_m, bottom_ns, top_ns
        return replace(self, picture=self.picture._replace(extent=extent), x=self.x / unit_m)


@dataclass(frozen=True, kw_only=True)
class DecimatedProfile(DecimatedLine):
    """A decimated line with its layers. Arrays are named as in `Profile`.

    `picks` is (x, time) of all the user's picks. `ranked` names any discovered horizons, best
    first. `unexplained` is the (x, time) of each reflector that the site lacks.
    """

    site: Site
    window_ns: float
    times_only: bool
    pattern: Array
    pattern_probability: Array
    corrected: Array
    interpolated: Array
    time_ns: Array
    interface_probability: Array
    depth_m: Array
    depth_low_m: Array
    depth_high_m: Array
    picks: tuple[Array, Array]
    holes: list[HoleMarker]
    penetration_time_ns: float | None
    penetration_depth_m: float | None
    ranked: Sequence[str] | None = None
    unexplained: Sequence[tuple[Array, Array]] = ()

    def _divided(self, unit_m: float) -> Self:
        return replace(
            super()._divided(unit_m),
            picks=(self.picks[0] / unit_m, self.picks[1]),
            unexplained=[(x / unit_m, time_ns) for x, time_ns in self.unexplained],
            holes=[hole._replace(x=hole.x / unit_m) for hole in self.holes],
        )
