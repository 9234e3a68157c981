"""The properties of a line and of a model that depth conversion needs."""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array


class DepthErrors(NamedTuple):
    """The errors of a model's times and velocities that affect depths.

    Attributes:
        tie_periods: The standard deviation of an echo's time when it is tied to a borehole.
        relief_periods: How much later the ground straight below may echo than the nearest bump.
        states_depth_spread: Whether the model gives each depth's whole interval, timing included.
            If not, it gives each layer's velocity, which is then pooled along the line.
        flat_ground: Whether the model was calibrated on flat ground only.
        has_moveout: Whether its times include the moveout from the antenna offset.
        doubt_periods: The extra time error of a pick, per unit probability that it is wrong.
        one_velocity: Whether all layers are taken to have the same velocity.
    """

    tie_periods: float
    relief_periods: float
    states_depth_spread: bool = False
    flat_ground: bool = False
    has_moveout: bool = True
    doubt_periods: float = 0.0
    one_velocity: bool = False


# An echo comes from the nearest bump, so the ground straight below may be deeper.
ROUGH_GROUND = DepthErrors(tie_periods=0.12, relief_periods=0.4)


class LineGeometry(NamedTuple):
    """The properties of a line that are needed to convert its times to depths.

    Attributes:
        offset_m: The antenna offset, for the whole line or for each trace.
        continuous: Whether neighbouring traces lie over the same ground.
        distance_m: Each trace's distance along the line, if all are known.
        zero_shift_ns: The user's time zero minus the line's usual grid zero, if they set one.
        zero_is_centre: Whether time zero is known to mark the pulse's centre.
        horizon: If all layers have one velocity and their numbers change along the line, an id for
            the horizon at each (trace, interface).
    """

    period_ns: float
    offset_m: Array | float
    errors: DepthErrors
    continuous: bool = False
    distance_m: Array | None = None
    elevation_m: Array | None = None
    migrated: bool = False
    zero_shift_ns: float | None = None
    zero_is_centre: bool = True
    horizon: Array | None = None

    @property
    def corrects_dip(self) -> bool:
        """Whether depths are corrected for dip, and so are vertical."""
        return self.continuous and self.distance_m is not None and not self.migrated

    def within(self, rows: slice) -> "LineGeometry":
        """Return the geometry of a slice of the line's traces."""
        return LineGeometry._make(
            field[rows] if isinstance(field, np.ndarray) else field for field in self
        )
