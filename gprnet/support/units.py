"""Physical constants in the package's units: metres, nanoseconds and megahertz."""

import math
import re
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

LIGHT_M_NS = 0.299792458
FOOT_M = 0.3048
# No ground-penetrating radar works outside this band.
MIN_RADAR_MHZ, MAX_RADAR_MHZ = 1, 20_000
# Relative to free space. Cold water, at 88, is the slowest ground.
MAX_PERMITTIVITY = 100
# The median absolute value of Gaussian noise, divided by its standard deviation.
MEDIAN_OVER_SIGMA = 0.6745
# Conductivity over the permittivity of free space, per nanosecond, for 1 mS/m.
LOSS_RATE_PER_MS_M = 0.11294091
NS_PER_S = 1e9
# Converts a frequency in MHz to an angular frequency in rad/ns.
RADIANS_PER_NS_PER_MHZ = 2e-3 * math.pi


def length_unit_m(name: str) -> float | None:
    """Return the length in metres of a unit such as `ft` or `Meters`, or None if unknown."""
    spellings = {
        1.0: ("m", "meter", "meters", "metre", "metres"),
        1000.0: ("km", "kilometers", "kilometres"),
        0.01: ("cm", "centimeters", "centimetres"),
        0.001: ("mm", "millimeters", "millimetres"),
        FOOT_M: ("ft", "feet", "foot"),
        1200 / 3937: ("usft", "ftus"),
        0.0254: ("in", "inch", "inches"),
    }
    name = name.strip(" .").lower()
    # Coordinate systems spell rare units as a factor, such as "0.201166195164*m" for a link.
    if re.fullmatch(r"\d+\.\d+\*m", name):
        return float(name[:-2])
    return next((unit_m for unit_m, names in spellings.items() if name in names), None)
