"""Reduction of a profile to the data that its figure needs."""

import numpy as np

from gprnet.interpretation.layers import Layers
from gprnet.plotting.picture import MOST_COLUMNS, along, grey_picture, origin_label
from gprnet.plotting.sketch import HoleSketch, Sketch
from gprnet.tracking.evidence import fill_gaps, runs
from gprnet.tracking.horizons import CORRECTED, INTERPOLATED


def sketch(profile: Layers) -> Sketch:
    """Return the plain arrays that a profile's figure is drawn from, with long lines decimated."""
    line, elevation_m, level_because = profile.line, profile.line.elevation_m, ""
    if elevation_m is not None and not profile.record.get("draws_relief", True):
        elevation_m, level_because = None, "the heights are too poor to draw relief from"
    elif elevation_m is not None:
        elevation_m = fill_gaps(elevation_m, np.isfinite(elevation_m))
    rows, (x, x_label) = line.spread(MOST_COLUMNS), along(line)
    name = line.path.name if line.path else "Line"
    trace, interface = np.nonzero(profile.picked & np.isfinite(profile.time_ns))
    holes = [
        HoleSketch(
            hole.name,
            x[hole.trace],
            None if elevation_m is None else elevation_m[hole.trace],
            list(hole.depths_m.values()),
        )
        for hole in profile.holes
    ]
    return Sketch(
        title=f"{name} ({origin_label(line)}), site {profile.site.name}",
        site=profile.site,
        picture=grey_picture(line, profile.time_zero_ns),
        window_ns=profile.record["window_ns"],
        times_only=bool(np.isfinite(profile.time_ns).any() and np.isnan(profile.depth_m).all()),
        x=x[rows],
        x_label=x_label,
        elevation_m=None if elevation_m is None else elevation_m[rows],
        pattern=profile.pattern[rows],
        pattern_probability=profile.pattern_probability[rows],
        stretches=runs(profile.pattern[rows]),
        corrected=profile.status[rows] == CORRECTED,
        interpolated=profile.status[rows] == INTERPOLATED,
        time_ns=profile.time_ns[rows],
        interface_probability=profile.interface_probability[rows],
        depth_m=profile.depth_m[rows],
        depth_low_m=profile.depth_low_m[rows],
        depth_high_m=profile.depth_high_m[rows],
        picks=(x[trace], profile.time_ns[trace, interface]),
        holes=holes,
        penetration_time_ns=profile.record["penetration_time_ns"],
        penetration_depth_m=profile.record["penetration_depth_m"],
        permittivity=profile.permittivity[rows],
        level_because=level_because,
    )
