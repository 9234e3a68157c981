"""Evidence for the user's own horizons on a line without a site."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.evidence import Echoes, Evidence, LazyEchoes

# The factor on the map's probabilities. It is low enough that no track starts without a pick, a
# borehole or a pick model, since the map does not say which reflector the user means.
MAP_WEIGHT = 0.1
# The probability of the echo that the user has kept as a horizon. The rest lets a pick overrule it.
KEPT_PROBABILITY = 0.95


def evidence_for_picks(
    evidence: Evidence, reflector: Array | None, site: Site, kept_ns: Mapping[int, Array]
) -> Evidence:
    """Return a block's evidence in which each interface of `site` may be any reflector.

    `reflector` is the map's (columns, bins) probability of one, if there is a map. `kept_ns` holds
    the record times by trace of the reflectors that are kept, by interface from 0.
    """
    shape, stack = (len(evidence.pattern), len(evidence.bin_ns)), evidence.sampling.stack
    any_echo = MAP_WEIGHT * (np.zeros(shape) if reflector is None else reflector).astype(np.float32)
    any_echo /= np.maximum(2 * any_echo.sum(1, keepdims=True), 1)
    any_echo = np.c_[any_echo, 1 - any_echo.sum(1)]
    echo = np.repeat(any_echo[:, None], site.max_interfaces, 1)
    for k, time_ns in kept_ns.items():
        apart_ns = evidence.bin_ns - (time_ns - evidence.block.zero_ns)[::stack, None]
        ridge = KEPT_PROBABILITY * np.fmax(1 - np.abs(apart_ns) / evidence.bin_width_ns, 0)
        echo[:, k] *= 1 - ridge.sum(1, keepdims=True)
        echo[:, k, :-1] += ridge
    pattern = np.zeros((len(echo), len(site.patterns) + 1))
    # The other patterns stay possible, since a user may have set one along a stretch.
    pattern[:, :-2], pattern[:, -1] = 1e-9, evidence.pattern[:, -1]
    pattern[:, -2] = (1 - pattern[:, -1]).clip(1e-9)

    def echoes(number: int) -> Echoes:
        """Return a pattern's echoes. Their velocities are set later."""
        ones = np.ones((len(echo), count := site.patterns[number].interfaces))
        return Echoes(echo[:, :count], None, ones, 0 * ones, np.inf * ones)

    numbers = range(len(site.patterns))
    return replace(evidence, site=site, pattern=pattern, echoes=LazyEchoes(numbers, echoes))
