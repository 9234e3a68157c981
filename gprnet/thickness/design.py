"""Design thicknesses, and the stretches of a line that fall below them."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr

from gprnet.depths.velocity_model import Z_90
from gprnet.errors import GprnetError, suggestion
from gprnet.support.text import fold_name, parse_number
from gprnet.support.units import length_unit_m
from gprnet.thickness.series import LineSeries

# Thickness is judged by its median over this length, and no stretch is shorter, since less than
# this is within the antenna's footprint.
MIN_STRETCH_M = 0.5
# Stretches less than this far apart would be repaired as one.
JOINING_GAP_M = 1.0
_ENTRY = re.compile(r"\s*([^=]+?)\s*=\s*([\d.,]*\d)\s*([A-Za-z]*|\")\s*(?:[;,]|$)")


class ThinStretch(NamedTuple):
    """A stretch in which a layer is thinner than its design.

    `probability` is that of its picks being right, and of its mean being truly below the design.
    """

    layer: str
    from_m: float
    to_m: float
    design_m: float
    mean_thickness_m: float
    least_thickness_m: float
    probability: float


def parse_design(text: str) -> dict[str, float]:
    """Return the design thickness in metres by the name that the user gave each layer.

    >>> parse_design("asphalt=150mm; sub base = 0,2 m")
    {'asphalt': 0.15, 'sub base': 0.2}
    """
    design, rest = dict[str, float](), text.strip()
    while rest:
        match = _ENTRY.match(rest)
        unit_m = match and length_unit_m(match[3].replace('"', "in"))
        if not (match and unit_m and (number := parse_number(match[2]))):
            raise GprnetError(
                f"--design needs a layer, a thickness and a unit, as in asphalt=150mm, not '{rest}'"
            )
        if fold_name(match[1]) in map(fold_name, design):
            raise GprnetError(f"--design gives the layer '{match[1]}' twice")
        design[match[1]], rest = round(number * unit_m, 9), rest[match.end() :].strip()
    return design


def match_design(text: str, layers: Collection[str]) -> dict[str, float]:
    """Return `parse_design` by the names in `layers`, or raise an error if one is not there."""
    spellings = {fold_name(name.removeprefix("surface to ")): name for name in layers}
    spellings |= {fold_name(name): name for name in layers}
    design = parse_design(text)
    for name in design:
        if fold_name(name) not in spellings:
            advice = suggestion(name, layers) if layers else "no line has thicknesses and distances"
            raise GprnetError(f"--design: there is no layer '{name}' to check; {advice}")
    return {spellings[fold_name(name)]: design_m for name, design_m in design.items()}


def thin_stretches(series: LineSeries, name: str, design_m: float) -> Iterator[ThinStretch]:
    """Yield the stretches of a line in which a layer is below its design, by rising chainage."""
    along_m, layer = series.line.distance_m, series.thicknesses[name]
    assert along_m is not None
    rows = np.flatnonzero(np.isfinite(layer.value_m + along_m) & (series.length_m > 0))
    rows, step_m = rows[np.argsort(along_m[rows], kind="stable")], np.median(series.length_m[rows])
    width = min(round(MIN_STRETCH_M / step_m), len(rows)) | 1
    thin = np.flatnonzero(median_filter(layer.value_m[rows], width, mode="mirror") < design_m)
    starts_m, ends_m = (along_m[rows] + way * series.length_m[rows] / 2 for way in (-1, 1))
    breaks = np.flatnonzero(starts_m[thin[1:]] - ends_m[thin[:-1]] >= JOINING_GAP_M) + 1
    for part in np.split(thin, breaks) if len(thin) else ():
        from_m = max(starts_m[part[0]], np.nanmin(along_m))
        to_m, inside = min(ends_m[part[-1]], np.nanmax(along_m)), rows[part[0] : part[-1] + 1]
        mean_m, _, high_m, right = (series.mean(values, inside) for values in layer[:4])
        if to_m - from_m >= MIN_STRETCH_M and mean_m < design_m:
            # The errors of neighbouring traces are mostly shared, so averaging removes none.
            below = ndtr(Z_90 * (design_m - mean_m) / (high_m - mean_m + 1e-9))
            least_m = layer.value_m[inside].min()
            yield ThinStretch(name, from_m, to_m, design_m, mean_m, least_m, float(below * right))
