"""What turning a line's times into depths needs to know, of the line and of the model."""

from typing import NamedTuple

import numpy as np

from gprnet.support.units import Array


class DepthErrors(NamedTuple):
    """How a model's times and velocities err, as far as depths go.

    Attributes:
        tie_periods: How well an echo's time stands for the depth in a hole.
        relief_periods: How much later the ground straight below may echo than the nearest bump.
        states_depth_spread: Whether the model gives each depth's whole interval, timing included.
            If not, it gives each layer's velocity, which is then pooled along the line.
        flat_ground: Whether it was calibrated as if all ground were flat.
        has_moveout: Whether its times include the way across from one antenna to the other.
        doubt_periods: Times a pick's chance of being wrong: how far its time may be off either way.
    """

    tie_periods: float
    relief_periods: float
    states_depth_spread: bool = False
    flat_ground: bool = False
    has_moveout: bool = True
    doubt_periods: float = 0.0


# An echo comes from the nearest bump, so the ground straight below may be deeper.
ROUGH_GROUND = DepthErrors(tie_periods=0.12, relief_periods=0.4)


class LineGeometry(NamedTuple):
    """How a line's times become depths.

    Attributes:
        period_ns: That of its echoes.
        offset_m: Between the antennas, for the line or for each trace.
        errors: Those of the model that read it.
        continuous: Whether neighbouring traces lie over the same ground.
        distance_m: Each trace's place along the line, if all are known.
        elevation_m: And its height.
        migrated: Whether echoes have been moved to where they came from already.
        zero_shift_ns: The user's time zero after the line's usual grid zero, if they gave one.
        zero_is_centre: Whether time zero is known to mark the pulse's centre.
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

    @property
    def corrects_dip(self) -> bool:
        """Whether depths are moved to the vertical."""
        return self.continuous and self.distance_m is not None and not self.migrated

    def within(self, rows: slice) -> "LineGeometry":
        return LineGeometry._make(
            field[rows] if isinstance(field, np.ndarray) else field for field in self
        )
