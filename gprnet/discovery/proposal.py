"""The site that is proposed from discovered horizons."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gprnet.io.site_file import common_materials, stacked_site
from gprnet.site import THICKNESSES_M, Radar, Site, Span
from gprnet.support.units import LIGHT_M_NS, Array

# A layer's range covers these quantiles of its delays, and is then widened by these factors, as the
# next survey will not lie on quite the same ground.
DELAY_QUANTILES, THICKNESS_FACTORS = (0.02, 0.98), (0.7, 1.3)


def propose_site(times_ns: Mapping[str, Array], radar: Radar, permittivity: Span | None) -> Site:
    """Return a site with one layer above each horizon, as thick as the lines show it to be.

    `times_ns` holds each horizon's times after time zero under all traces, from the top down. There
    is one pattern: given one for each sequence of horizons, the network prefers the shortest.
    """
    permittivity = permittivity or tuple(common_materials()["any ground"]["permittivity"])
    speeds_m_ns = LIGHT_M_NS / np.sqrt(permittivity[::-1])
    layers: list[dict[str, Any]] = [{}]
    top_ns = last_ns = np.zeros(len(next(iter(times_ns.values()))))
    for name, time_ns in times_ns.items():
        # A horizon that never shows with the one above is measured from the last that does.
        delay_ns = time_ns - (top_ns if np.isfinite(time_ns - top_ns).any() else last_ns)
        ends_m = np.nanquantile(delay_ns, DELAY_QUANTILES) * speeds_m_ns / 2 * THICKNESS_FACTORS
        thickness_m = [*map(_rounded, ends_m.clip(*THICKNESSES_M))]
        layers[-1] |= {"material": f"above {name}", "thickness_m": thickness_m}
        layers.append({"material": f"below {name}", "top": name})
        top_ns, last_ns = time_ns, np.fmax(last_ns, time_ns)
    stack = [layer | {"permittivity": [*permittivity]} for layer in layers]
    frequency_mhz, window_ns = round(max(radar.frequency_mhz)), _rounded(radar.window_ns, 3)
    return stacked_site(stack, frequency_mhz, window_ns, "proposed")


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
