"""The content of a profile's figure, as plain data that can be sent to another process."""

from dataclasses import dataclass
from typing import NamedTuple

from gprnet.site import Site
from gprnet.support.units import Array


class RadargramImage(NamedTuple):
    """A line's `samples`, (columns, times), in which -`limit` is black and `limit` is white.

    `extent` is (left, right, bottom, top), with the last two in ns.
    """

    samples: Array
    limit: float
    extent: tuple[float, float, float, float]


class HoleMarker(NamedTuple):
    """A borehole in a figure. `elevation_m` is its collar's, if relief is drawn."""

    name: str
    x: float
    elevation_m: float | None
    depths_m: list[float]


@dataclass(frozen=True)
class DecimatedProfile:
    """A profile, reduced to the traces that a figure can show. Arrays are named as in `Profile`.

    `x` is the traces' position along the line.
    `picks` is (x, time) of all the user's picks. `elevation_m` is None unless relief is drawn; if
    the line has heights that are not drawn, `no_relief_reason` says why.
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
