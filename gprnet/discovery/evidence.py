"""Evidence for the user's own horizons on a line without a site."""

from dataclasses import replace

import numpy as np

from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.evidence import Echoes, Evidence, LazyEchoes

# The factor on the map's probabilities. It is low enough that no track starts without a pick, a
# borehole or a pick model, since the map does not say which reflector the user means.
MAP_WEIGHT = 0.1


def evidence_for_picks(evidence: Evidence, reflector: Array | None, site: Site) -> Evidence:
    """Return a block's evidence in which each interface of `site` may be any reflector.

    `reflector` is the map's (columns, bins) probability of one, if there is a map.
    """
    shape = len(evidence.pattern), len(evidence.bin_ns)
    echo = MAP_WEIGHT * (np.zeros(shape) if reflector is None else reflector).astype(np.float32)
    echo /= np.maximum(2 * echo.sum(1, keepdims=True), 1)
    echo = np.c_[echo, 1 - echo.sum(1)]
    pattern = np.zeros((len(echo), len(site.patterns) + 1))
    # The other patterns stay possible, since a user may have set one along a stretch.
    pattern[:, :-2], pattern[:, -1] = 1e-9, evidence.pattern[:, -1]
    pattern[:, -2] = (1 - pattern[:, -1]).clip(1e-9)

    def echoes(number: int) -> Echoes:
        """Return the same echoes for every interface. Their velocities are set later."""
        ones = np.ones((len(echo), site.patterns[number].interfaces))
        return Echoes(
            np.repeat(echo[:, None], ones.shape[1], 1), None, ones, 0 * ones, np.inf * ones
        )

    numbers = range(len(site.patterns))
    return replace(evidence, site=site, pattern=pattern, echoes=LazyEchoes(numbers, echoes))
