"""What a line says about its pattern that no single scan can.

In clutter, one scan cannot tell an interface from a chance echo. But an interface goes on from
scan to scan, and chance echoes do not. NN1 doubts each scan's echo afresh for being at just that
time; along a track that doubt is owed only once.
"""

import numpy as np

from gprnet.models.trace import Card
from gprnet.processing.grid import SAMPLES_PER_PERIOD
from gprnet.simulation.ground import pattern_ranges
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, Array

# A track may move by a period either way between independent scans.
_FREEDOM_PERIODS = 3
# The share of a real interface's length over which it may fade from view.
_FADED_SHARE = 0.4


def variety(waves: Array, lead: int, apart: int) -> float:
    """From 0, where scans `apart` repeat each other's echoes, to 1, where they share none."""
    echoes = waves[:, -1, lead + 3 * SAMPLES_PER_PERIOD :]
    echoes = echoes / (np.linalg.norm(echoes, axis=1, keepdims=True) + 1e-20)
    alike = np.median(np.einsum("ij,ij->i", echoes[apart:], echoes[:-apart]))
    return float(np.clip(2 * (1 - alike), 0, 1))


def _prefixes(site: Site, number: int) -> list[int]:
    """The patterns that this one looks like where its deepest interfaces fade."""
    own = [layer.material for layer in site.patterns[number].layers]
    stacks = ([layer.material for layer in pattern.layers] for pattern in site.patterns)
    return [
        i for i, stack in enumerate(stacks) if len(stack) < len(own) and stack == own[: len(stack)]
    ]


def line_evidence(card: Card, p: Array, supports: dict[int, Array], variety: float) -> Array:
    """NN1's probabilities, reweighted by how well each pattern's interfaces can be followed.

    `supports` holds, for each plausible pattern, NN2's probability along its best tracks, as
    (scans, interfaces).
    """
    weighted = p.copy()
    for number, support in supports.items():
        thickness_m, permittivity = pattern_ranges(card.site, card.site.patterns[number])[
            :2, : support.shape[1]
        ]
        times_ns = np.minimum(
            2 * thickness_m * np.sqrt(permittivity) / LIGHT_M_NS, card.survey.window_ns
        )
        choices = np.maximum(
            np.diff(times_ns)[:, 0] / card.survey.top.period_ns / _FREEDOM_PERIODS, 1
        )
        weighted[:, number] *= (support * choices + 1 / choices).prod(1) ** variety
        if prefixes := _prefixes(card.site, number):
            weighted[:, number] += (
                variety * _FADED_SHARE * (p[:, prefixes].sum(1) - weighted[:, number])
            )
    return weighted / weighted.sum(1, keepdims=True)
