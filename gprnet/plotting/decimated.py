"""The content of a profile's figure, as plain data that can be sent to another process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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


@dataclass(frozen=True)
class DecimatedProfile:
    """A profile, reduced to the traces that a figure can show. Arrays are named as in `Profile`.

    `x` is the traces' position along the line.
    `picks` is (x, time) of all the user's picks. `elevation_m` is None unless relief is drawn; if
    the line has heights that are not drawn, `no_relief_reason` says why. `ranked` names any
    discovered horizons, best first. `unexplained` is the (x, time) of each reflector that the site
    lacks.
    """

    title: str
    site: Site
    picture: RadargramImage
    window_ns: float
    times_only: bool
    x: Array
    x_label: str
    elevation_m: Array | None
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
    permittivity: Array
    no_relief_reason: str = ""
    ranked: Sequence[str] | None = None
    unexplained: Sequence[tuple[Array, Array]] = ()
    chainage_style: str = ""

    def with_distances_in(self, units: Units) -> "DecimatedProfile":
        """Return the profile with its distances along the line, if it has any, in `units`."""
        if self.chainage_style or not self.x_label.endswith("(m)"):
            return self
        left, right, bottom_ns, top_ns = self.picture.extent
        extent = left / units.unit_m, right / units.unit_m, bottom_ns, top_ns
        return replace(
            self,
            picture=self.picture._replace(extent=extent),
            x=self.x / units.unit_m,
            x_label=self.x_label.replace("(m)", f"({units.name})"),
            picks=(self.picks[0] / units.unit_m, self.picks[1]),
            unexplained=[(x / units.unit_m, time_ns) for x, time_ns in self.unexplained],
            holes=[hole._replace(x=hole.x / units.unit_m) for hole in self.holes],
        )
