"""Velocities that the radar itself measured, from a gather or from diffractions."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.depths.velocity_model import Z_90, LayerColumns, Measurements
from gprnet.errors import GprnetError, prefix_errors
from gprnet.site import Span
from gprnet.support.text import read_text
from gprnet.support.units import LIGHT_M_NS, Array

# Standard deviations of log velocity. The ground wave samples only the top of the top layer.
REFLECTOR_ERROR, GROUND_WAVE_ERROR = 0.03, 0.07
# A velocity slower than in water or faster than light must be in another unit.
_MIN_M_NS = 0.02
_MAX_OVER_LIGHT = 1.05
# A reflector up to this factor later than the deepest interface may still be that interface.
_MAX_TIME_RATIO = 1.2
_MIN_ERROR = 1e-3
# An air wave further than this fraction from light's speed shows an error beyond a sounding's.
_MAX_AIR_ERROR = 2 * REFLECTOR_ERROR


class Sounding(NamedTuple):
    """A measured mean velocity down to a two-way time, or the top layer's if that time is zero.

    `error` is the standard deviation of the velocity's logarithm.
    """

    velocity_m_ns: float
    error: float
    time_ns: float = 0.0


def top_layer_sounding(permittivity: Span) -> Sounding:
    """Convert a 90 % interval of the top layer's permittivity to a velocity with its error."""
    low, high = permittivity
    error = np.log(high / low) / 4 / Z_90
    return Sounding(LIGHT_M_NS / (low * high) ** 0.25, float(max(error, _MIN_ERROR)))


def read_soundings(path: Path) -> tuple[list[Sounding], list[str]]:
    """Return the velocities in a STEM.velocity.json that `gprnet velocity` wrote, and warnings."""
    text = read_text(path)
    with prefix_errors(path):
        try:
            record = json.loads(text)
            if record["format_version"] != 1:
                raise ValueError("it is of a newer format")
            soundings = [
                Sounding(2 * echo["depth_m"] / echo["time_ns"], REFLECTOR_ERROR, echo["time_ns"])
                for echo in record.get("reflectors", [])
            ]
            if ground := record.get("ground_velocity_m_ns"):
                soundings.append(Sounding(ground, GROUND_WAVE_ERROR))
            if permittivity := record.get("permittivity"):
                soundings.append(top_layer_sounding(permittivity))
            # Results without a list of warnings are from releases that trusted the positions.
            air_m_ns = record.get("air_velocity_m_ns", LIGHT_M_NS) or 0
            is_checked = "warnings" in record or abs(air_m_ns / LIGHT_M_NS - 1) < _MAX_AIR_ERROR
            if not all(
                _MIN_M_NS < s.velocity_m_ns <= _MAX_OVER_LIGHT * LIGHT_M_NS for s in soundings
            ):
                raise ValueError("a velocity is outside the limits of 0.02 to 0.3 m/ns")
        except (ValueError, KeyError, TypeError, ArithmeticError) as error:
            raise GprnetError(f"is not a valid result of `gprnet velocity` ({error})") from error
    if not soundings:
        return [], [f"{path}: holds no velocity, so it is not used"]
    unchecked = (
        f"{path}: its gather showed no air wave at the speed of light, so its velocities may be "
        "wrong; run `gprnet velocity` again, which checks the positions"
    )
    return soundings, [unchecked] * (not is_checked)


def sounding_measurements(
    soundings: Sequence[Sounding], columns: LayerColumns, index: Array
) -> list[Measurements]:
    """Convert measured mean velocities to the depth measurements that `VelocityModel` fits.

    Each is taken through the median layers of the commonest layer sequence in `columns`, whose
    refractive indices are `index`. Soundings well below those layers are skipped.
    """
    stacks, counts = np.unique(columns.layer[columns.layer[:, 0] >= 0], return_counts=True, axis=0)
    if not (soundings and len(stacks)):
        return []
    layer = stacks[counts.argmax()]
    rows = (columns.layer == layer).all(1)
    thickness_m, spread, n = (
        np.median(np.nan_to_num(part[rows]), 0)
        for part in (columns.thickness_m, columns.spread, index)
    )
    base_ns, parts = (2 * thickness_m * n / LIGHT_M_NS).cumsum(), []
    for sounding in soundings:
        if sounding.time_ns <= _MAX_TIME_RATIO * base_ns[-1]:
            crossed_ns = np.diff(np.minimum(base_ns, max(sounding.time_ns, 1e-6)), prepend=0)
            crossed_m = crossed_ns * LIGHT_M_NS / (2 * np.maximum(n, 1)) + 1e-18
            log_ratio = np.log(
                sounding.velocity_m_ns * (crossed_ns.sum() + 1e-18) / 2 / crossed_m.sum()
            )
            everywhere = np.full((1, columns.place_m.shape[1]), np.nan)
            column = LayerColumns(everywhere, layer[None], crossed_m[None], spread[None])
            parts.append(Measurements(column, np.array([log_ratio]), np.array([sounding.error])))
    return parts
