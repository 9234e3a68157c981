"""The site that is proposed from discovered horizons."""

from collections.abc import Mapping

import numpy as np

from gprnet.io.site_file import common_materials
from gprnet.site import MAX_PATTERNS, THICKNESSES_M, Radar, Site, Span
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS, Array

# A layer's range covers these quantiles of its delays, and is then widened by these factors, as the
# next survey will not lie on quite the same ground.
DELAY_QUANTILES, THICKNESS_FACTORS = (0.02, 0.98), (0.7, 1.3)
# A sequence of horizons becomes a pattern if it lies under this fraction of the traces, or if no
# commoner one has all of its horizons.
MIN_PATTERN_SHARE = 0.05


def propose_site(times_ns: Mapping[str, Array], radar: Radar, permittivity: Span | None) -> Site:
    """Return a site with a pattern for each usual sequence of horizons, as the lines show it.

    `times_ns` holds each horizon's times after time zero under all traces, from the top down.
    """
    permittivity = permittivity or tuple(common_materials()["any ground"]["permittivity"])
    names, times = [*times_ns], np.transpose([*times_ns.values()])
    materials = [*(f"above {name}" for name in names), f"below {names[-1]}"]
    speeds_m_ns, is_shown = LIGHT_M_NS / np.sqrt(permittivity[::-1]), np.isfinite(times)
    sequences, counts = np.unique(is_shown, axis=0, return_counts=True)
    patterns, covered = [], np.zeros(len(names), bool)
    for number in np.argsort(-counts, kind="stable")[:MAX_PATTERNS]:
        has, k = sequences[number], np.flatnonzero(sequences[number])
        if counts[number] < MIN_PATTERN_SHARE * len(times) and covered[k].all():
            continue
        covered |= has
        delays_ns = np.diff(times[(is_shown == has).all(1)][:, k], prepend=0).clip(0)
        ends_m = np.quantile(delays_ns, DELAY_QUANTILES, 0).T * speeds_m_ns / 2 * THICKNESS_FACTORS
        spans_m = [[*map(_rounded, ends)] for ends in ends_m.clip(*THICKNESSES_M)]
        tops = [names[n] for n in k]
        rows = zip([*k, k.max(initial=-1) + 1], [*spans_m, None], [None, *tops], strict=True)
        layers = [{"material": materials[n], "thickness_m": m, "top": top} for n, m, top in rows]
        patterns.append({"name": " over ".join(tops) or "no interface", "layers": layers})
    window_ns = _rounded(radar.window_ns, 3)
    content = {
        "name": "proposed",
        "radar": {"frequency_mhz": round(max(radar.frequency_mhz)), "window_ns": window_ns},
        "materials": {name: {"permittivity": [*permittivity]} for name in materials},
        "patterns": patterns,
    }
    return validate(Site, content)


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
