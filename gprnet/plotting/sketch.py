"""What a figure shows, as plain data that another process can draw."""

from dataclasses import dataclass
from typing import NamedTuple

from gprnet.site import Site
from gprnet.support.units import Array


class RadargramImage(NamedTuple):
    """A line's `samples`, (columns, times), of which -`limit` is black and `limit` white.

    `extent` holds its left and right ends, then its bottom and top in ns.
    """

    samples: Array
    limit: float
    extent: tuple[float, float, float, float]


class HoleSketch(NamedTuple):
    """A borehole, with the elevation of its collar where the line has elevations."""

    name: str
    x: float
    elevation_m: float | None
    depths_m: list[float]


@dataclass(frozen=True)
class Sketch:
    """A profile, at no more traces than a figure can show. Arrays are named as a `Profile`'s.

    `x` places those traces along the line, and `stretches` are their runs of one pattern. `picks`
    holds the places and the times of all the user's picks. `elevation_m` is None unless relief is
    to be drawn, and `level_because` says why where the line has heights.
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
    stretches: list[slice]
    corrected: Array
    interpolated: Array
    time_ns: Array
    interface_probability: Array
    depth_m: Array
    depth_low_m: Array
    depth_high_m: Array
    picks: tuple[Array, Array]
    holes: list[HoleSketch]
    penetration_time_ns: float | None
    penetration_depth_m: float | None
    permittivity: Array
    level_because: str = ""
