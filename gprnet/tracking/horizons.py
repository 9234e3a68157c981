"""The tracker's result: each interface's time on each trace, from which depths are computed."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gprnet.support.units import Array

STATUSES = ("ok", "corrected", "interpolated", "unknown", "picked")
OK, CORRECTED, INTERPOLATED, UNKNOWN, PICKED = range(len(STATUSES))


@dataclass(frozen=True)
class Horizons:
    """Tracked interfaces. Arrays are (traces,) or (traces, interfaces), and in record time.

    `pattern` is -1 where unknown. `probability` is that of the interface lying within a period of
    `time_ns`, and `none_probability` that of no interface showing at all. `doubt` is 1 less
    `probability` before any `stated_scaling`; depth intervals are calibrated with it. An interface
    that is not `shown` keeps its likeliest time, which the depths below it need. `amplitude` is the
    echo's, relative to the trace's peak. `lobe_ns` is how long after the echo's centre the times
    lie, or NaN without a pick model. `index` is the refractive index above the interface.
    `surface_amplitude` is that of the surface's echo where it was fitted under raised antennas, and
    NaN elsewhere. The other fields are as in `Evidence`, `Echoes` and `Block`.
    """

    pattern: Array
    pattern_probability: Array
    none_probability: Array
    status: Array
    zero_ns: Array
    emission_ns: Array
    air_ns: Array
    surface_spread_ns: Array
    clipped: Array
    time_ns: Array
    earliest_ns: Array
    latest_ns: Array
    probability: Array
    doubt: Array
    shown: Array
    picked: Array
    index: Array
    index_spread: Array
    depth_spread: Array
    amplitude: Array
    lobe_ns: Array
    surface_amplitude: Array
    bounce_ns: Array

    def __getitem__(self, rows: slice | Array) -> "Horizons":
        """Return the horizons of the traces `rows`."""
        return Horizons(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: slice, other: "Horizons") -> None:
        """Overwrite every field at the traces `rows` with the values of `other`."""
        for name, values in vars(other).items():
            getattr(self, name)[rows] = values

    def shift_times(self, by_ns: Array) -> "Horizons":
        """Return a copy with times and intervals delayed by `by_ns`, in which NaN counts as 0."""
        by_ns = np.nan_to_num(by_ns)
        return replace(
            self,
            time_ns=self.time_ns + by_ns,
            earliest_ns=self.earliest_ns + by_ns,
            latest_ns=self.latest_ns + by_ns,
        )

    def allocate(self, traces: int) -> "Horizons":
        """Return zero-filled horizons like these for `traces` traces, in double precision."""
        return Horizons(
            *(
                np.zeros((traces, *a.shape[1:]), float if a.dtype.kind == "f" else a.dtype)
                for a in vars(self).values()
            )
        )
