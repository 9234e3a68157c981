"""Reduction of a profile to the data that its figure needs."""

import numpy as np

from gprnet.interpretation.layers import Layers
from gprnet.interpretation.views.depth_line import DepthLine, as_interpreted, has_times_only
from gprnet.plotting.decimated import DecimatedLine, DecimatedProfile, HoleMarker
from gprnet.plotting.image import MAX_COLUMNS, grey_image, origin_label, x_axis
from gprnet.support.units import Array
from gprnet.tracking.horizons import CORRECTED, INTERPOLATED

# A hole counts as on the line within this fraction of its depth, which the radar's beam covers.
ON_LINE_FRACTION = 0.5


def decimate_profile(profile: Layers) -> DecimatedProfile:
    """Return the plain arrays that a profile's figure is drawn from, with long lines decimated."""
    decimated = decimate_line(as_interpreted(profile))
    assert isinstance(decimated, DecimatedProfile)
    return decimated


def decimate_line(
    source: DepthLine, crop: slice = slice(None), equalize: bool = True, dewow: bool = True
) -> DecimatedLine:
    """Return the arrays of a figure of the traces `crop`, with their layers if they have any."""
    line, ground_m, (x, x_label) = source.line, source.ground_m, x_axis(source.line)
    traces = range(line.traces)[crop]
    rows = np.linspace(traces[0], traces[-1], min(MAX_COLUMNS, len(traces))).round().astype(int)
    decimated = DecimatedLine(
        title=f"{line.path.name if line.path else 'Line'} ({origin_label(line)})",
        picture=grey_image(line, source.time_zero_ns, equalize, dewow, crop),
        x=x[rows],
        x_label=x_label,
        elevation_m=None if ground_m is None else ground_m[rows],
        conversion=source.conversion.select(rows),
        deepest_m=source.deepest_m,
        height_note=source.height_note(rows),
        chainage_style=line.chainage_style,
    )
    return _with_layers(decimated, source.profile, rows, ground_m) if source.profile else decimated


def _with_layers(
    decimated: DecimatedLine, profile: Layers, rows: Array, elevation_m: Array | None
) -> DecimatedProfile:
    """Return a line that was reduced to the traces `rows`, with the layers under them."""
    x = x_axis(profile.line)[0]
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
        if rows[0] <= hole.trace <= rows[-1]
    ]
    record, ground, ranked = profile.record, f"site {profile.site.name}", None
    if "discovered" in record:
        ranked = [entry["name"] for entry in record["discovered"]]
        speed = record.get("assumed_velocity_m_ns")
        ground = "no site" + (f", depths at {speed:.3g} m/ns" if speed else "")
    return DecimatedProfile(
        **vars(decimated) | {"title": f"{decimated.title}, {ground}"},
        site=profile.site,
        window_ns=profile.record["window_ns"],
        times_only=has_times_only(profile),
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
        ranked=ranked,
        unexplained=[
            (x[entry["trace"]], np.array(entry["time_ns"]))
            for entry in record.get("unexplained", ())
        ],
    )
