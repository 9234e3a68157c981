"""Sets of independent random scans. Each chunk has its own seed, so any process can make it."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gprnet.processing.grid import SamplingGrid
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.instrument import ScanDraws
from gprnet.simulation.responses import Responses, solve_responses
from gprnet.site import Site

CHUNK_SCANS = 1024


def random_responses(
    site: Site, grid: SamplingGrid, count: int, seed: Sequence[int], foreign_prob: float = 0.0
) -> Responses:
    """Return the impulse responses of `count` scans over random ground of the site.

    `foreign_prob` is the probability that a scan's ground fits none of the site's patterns.
    """
    rng = np.random.default_rng(seed)
    patterns = len(site.patterns)
    pattern = np.where(rng.random(count) < foreign_prob, patterns, rng.integers(0, patterns, count))
    ground = draw_ground(site, pattern, grid.window_ns, rng)
    return solve_responses(site, grid, pattern, ground, ScanDraws(rng, count))


def concatenate(parts: Sequence[Any]) -> Any:
    """Join arrays, or dataclasses of arrays, along their first axis."""
    if not is_dataclass(parts[0]):
        return np.concatenate(parts)
    joined = (concatenate([getattr(part, f.name) for part in parts]) for f in fields(parts[0]))
    return parts[0].__class__(*joined)
