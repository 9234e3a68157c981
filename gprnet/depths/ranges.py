"""Warnings about picks that contradict the site, so that either they or the site are wrong."""

from collections import Counter
from itertools import pairwise

import numpy as np

from gprnet.site import Site
from gprnet.support.fresnel import reflection_range
from gprnet.support.units import Array

# This lets a thickness at the very end of its range pass, however it is rounded.
_SLACK = 0.01
# Water or metal reflects this much. Little passes through, so a deeper echo cannot show alone.
STRONG_REFLECTION = 0.5


def thickness_warnings(site: Site, pattern: Array, depth_m: Array) -> list[str]:
    """Return a warning for each layer that is thinner or thicker than the site allows.

    `pattern` is each trace's index, or -1. `depth_m` is (traces, interfaces), NaN where not shown.
    """
    counts = Counter[str]()
    for number in np.unique(pattern[pattern >= 0]):
        layers, bases_m = site.patterns[number].layers[:-1], depth_m[pattern == number]
        # Across a hidden interface, two layers can only be judged together.
        top_m, first = np.zeros(len(bases_m)), np.zeros(len(bases_m), int)
        for k, base_m in enumerate(bases_m.T[: len(layers)]):
            for start in np.unique(first):
                thickness_m, stack = (base_m - top_m)[first == start], layers[start : k + 1]
                low, high = np.sum([layer.thickness_m or (0, 0) for layer in stack], 0)
                name = " with ".join(layer.material for layer in stack)
                thin, thick = thickness_m < (1 - _SLACK) * low, thickness_m > (1 + _SLACK) * high
                counts[f"{name} is thinner than the site's {low:.3g} m"] += int(thin.sum())
                counts[f"{name} is thicker than the site's {high:.3g} m"] += int(thick.sum())
            shown = np.isfinite(base_m)
            top_m, first = np.where(shown, base_m, top_m), np.where(shown, k + 1, first)
    return _format_warnings(counts, len(pattern), "check the picks there, or the range")


def missing_echo_warnings(site: Site, pattern: Array, depth_m: Array) -> list[str]:
    """Return a warning for each strong reflector that is missing above a shown interface.

    `pattern` is each trace's index, or -1. `depth_m` is (traces, interfaces), NaN where not shown.
    """
    counts = Counter[str]()
    for number in np.unique(pattern[pattern >= 0]):
        shown = np.isfinite(depth_m[pattern == number])
        for k, (upper, lower) in enumerate(pairwise(site.patterns[number].layers)):
            above, below = (np.sqrt(site.material(side).permittivity) for side in (upper, lower))
            lowest, highest = reflection_range(above, below)
            if max(lowest, -highest) >= STRONG_REFLECTION:
                fault = f"{upper.material} on {lower.material} should echo strongly, but only a"
                skipped = ~shown[:, k] & shown[:, k + 1 :].any(1)
                counts[f"{fault} deeper echo shows"] += int(skipped.sum())
    return _format_warnings(counts, len(pattern), "the pattern may be wrong there")


def _format_warnings(counts: Counter[str], traces: int, advice: str) -> list[str]:
    """Return a warning for each fault in `counts`, saying how many of the `traces` have it."""
    return [f"{fault} under {n} of {traces} traces; {advice}" for fault, n in counts.items() if n]
