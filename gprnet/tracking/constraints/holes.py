"""Pin a track to an echo that fits a borehole, where the track misses that hole."""

from collections.abc import Sequence

import numpy as np

from gprnet.observations import Hole
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.pins import Pins, mass_within_period
from gprnet.tracking.tracks import Track
from gprnet.tracking.waveforms import CLEAR_BRIGHTNESS

# The network, not the envelope, chooses the echo if it has this probability in a hole's time range.
MIN_NETWORK_MASS = 0.03
# A track already fits a hole if it has this probability within those times.
MIN_FIT_MASS = 0.8


def hole_pins(holes: Sequence[Hole], evidence: Evidence, tracks: list[Track]) -> dict[int, Pins]:
    """Return points (pins) that force a track onto an echo that fits a borehole's depth.

    They are keyed by interface from 0, and made only where the current track misses the borehole.
    """
    pins: dict[int, dict[int, float]] = {}
    for hole in holes:
        column = hole.trace // evidence.sampling.stack
        for number, depth_m in hole.depths_m.items():
            if number > len(tracks) or tracks[number - 1].is_pinned[column]:
                continue
            track = tracks[number - 1]
            allowed = _allowed_bins(hole, number, depth_m, evidence)
            mass = min(part[column, :-1] @ allowed for part in (track.posterior, track.network))
            if mass > MIN_FIT_MASS or evidence.block.dead[hole.trace]:
                continue
            network = track.network[column, None, :-1]
            support = (network * mass_within_period(network))[0]
            brightness = evidence.waveforms.brightness[column]
            if network[0] @ allowed > MIN_NETWORK_MASS:
                best = np.where(allowed, support, -1).argmax()
            elif (brightness * allowed).max() > CLEAR_BRIGHTNESS:
                best = (brightness * allowed).argmax()
            else:
                continue
            pins.setdefault(number - 1, {})[column] = float(best)
    return {
        k: Pins(np.array(sorted(bins)), np.array([bins[c] for c in sorted(bins)]), from_holes=True)
        for k, bins in pins.items()
    }


def _allowed_bins(hole: Hole, number: int, depth_m: float, evidence: Evidence) -> Array:
    """Return a mask of the bins in which interface `number` (from 1) at `depth_m` can echo.

    The range covers the site's velocities, with one period of slack on each side.
    """
    site, column = evidence.site, hole.trace // evidence.sampling.stack
    above = [layer for p in site.patterns if p.interfaces >= number for layer in p.layers[:number]]
    permittivity = np.array([site.material(layer).permittivity for layer in above])
    index = np.sqrt([permittivity.min(), permittivity.max()])
    # Between the hole and the line, the interface may have a slope of up to 0.5.
    depths_m = np.maximum(depth_m + np.array([-0.5, 0.5]) * hole.away_m, 0)
    earliest_ns, latest_ns = (
        np.hypot(2 * depths_m, [0, evidence.sampling.offset_m]) * index / LIGHT_M_NS
    )
    time_ns = evidence.bin_ns - evidence.emission_ns[column] - evidence.air_ns[column]
    slack_ns = evidence.sampling.period_ns
    return (time_ns > earliest_ns - slack_ns) & (time_ns < latest_ns + slack_ns)
