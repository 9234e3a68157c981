"""Reduction of a profile to the data that its figure needs."""

import numpy as np

from gprnet.interpretation.layers import Layers
from gprnet.plotting.decimated import DecimatedProfile, HoleMarker
from gprnet.plotting.image import MAX_COLUMNS, grey_image, origin_label, x_axis
from gprnet.tracking.evidence import fill_gaps
from gprnet.tracking.horizons import CORRECTED, INTERPOLATED

# A hole counts as on the line within this fraction of its depth, which the radar's beam covers.
ON_LINE_FRACTION = 0.5


def decimate_profile(profile: Layers) -> DecimatedProfile:
    """Return the plain arrays that a profile's figure is drawn from, with long lines decimated."""
    line, elevation_m, no_relief_reason = profile.line, profile.line.elevation_m, ""
    if elevation_m is not None and not profile.record.get("draws_relief", True):
        elevation_m, no_relief_reason = None, "the heights are too poor to draw relief from"
    elif elevation_m is not None:
        elevation_m = fill_gaps(elevation_m, np.isfinite(elevation_m))
    rows, (x, x_label) = line.spread_indices(MAX_COLUMNS), x_axis(line)
    name = line.path.name if line.path else "Line"
    trace, interface = np.nonzero(profile.picked & np.isfinite(profile.time_ns))
    holes = [
        HoleMarker(
            hole.name,
            x[hole.trace],
            None if elevation_m is None else elevation_m[hole.trace],
            list(hole.depths_m.values()),
            hole.away_m * (hole.away_m > ON_LINE_FRACTION * max(hole.depths_m.values(), default=0)),
        )
        for hole in profile.holes
    ]
    record, ground, ranked = profile.record, f"site {profile.site.name}", None
    if "discovered" in record:
        ranked = [entry["name"] for entry in record["discovered"]]
        speed = record.get("assumed_velocity_m_ns")
        ground = "no site" + (f", depths at {speed:.3g} m/ns" if speed else "")
    return DecimatedProfile(
        title=f"{name} ({origin_label(line)}), {ground}",
        site=profile.site,
        picture=grey_image(line, profile.time_zero_ns),
        window_ns=profile.record["window_ns"],
        times_only=bool(np.isfinite(profile.time_ns).any() and np.isnan(profile.depth_m).all()),
        x=x[rows],
        x_label=x_label,
        elevation_m=None if elevation_m is None else elevation_m[rows],
        pattern=profile.pattern[rows],
        pattern_probability=profile.pattern_probability[rows],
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
        no_relief_reason=no_relief_reason,
        ranked=ranked,
        chainage_style=line.chainage_style,
        unexplained=[
            (x[entry["trace"]], np.array(entry["time_ns"]))
            for entry in record.get("unexplained", ())
        ],
    )
