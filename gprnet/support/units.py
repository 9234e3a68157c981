"""Physical constants in the package's units: metres, nanoseconds and megahertz."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LIGHT_M_NS = 0.299792458
FOOT_M, US_FOOT_M = 0.3048, 1200 / 3937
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
# Names of units in lower case, without spaces or punctuation, by their length in metres.
_LENGTH_UNITS = {
    1.0: r"m|met(er|re)s?",
    1000.0: r"km|kilomet(er|re)s?",
    0.1: r"dm|decimet(er|re)s?",
    0.01: r"cm|centimet(er|re)s?",
    0.001: r"mm|millimet(er|re)s?",
    FOOT_M: r"(intl?|international)?(ft|foot|feet)(intl?|international)?",
    US_FOOT_M: r"(us|survey|ussurvey)(ft|foot|feet)|(ft|foot|feet)(us|survey|ussurvey)",
    0.0254: r"in|inch(es)?",
}


def length_unit_m(name: str) -> float | None:
    """Return the length in metres of a unit such as `ft` or `US survey foot`; None if unknown."""
    # Coordinate systems spell rare units as a factor, such as "0.201166195164*m" for a link.
    if re.fullmatch(r"\d+\.\d+\*m", name):
        return float(name[:-2])
    name = re.sub(r"[\s_.()-]", "", name.lower())
    return next((m for m, names in _LENGTH_UNITS.items() if re.fullmatch(names, name)), None)


def with_feet(content: Any) -> Any:
    """Return a table's columns, or a JSON record, with each metric amount also given in feet.

    Amounts are found at any level by the ending of their names: `_m`, `_m2` or `_m3`.

    >>> with_feet({"hole": "B1", "depth_m": 3.048})
    {'hole': 'B1', 'depth_m': 3.048, 'depth_ft': 10.0}
    """
    if isinstance(content, list | tuple):
        return [*map(with_feet, content)]
    if not isinstance(content, dict):
        return content
    converted = {name: with_feet(value) for name, value in content.items()}
    for name, value in content.items():
        if (match := re.fullmatch(r"(.+)_m([23]?)", name)) and np.asarray(value).dtype.kind in "if":
            feet = np.round(np.divide(value, FOOT_M ** int(match[2] or 1)), 4)
            converted[f"{match[1]}_ft{match[2]}"] = (
                feet if isinstance(value, np.ndarray) else feet.tolist()
            )
    return converted
