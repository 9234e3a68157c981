"""Running the section network over a block: overlapping tiles, with their answers blended."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from gprnet.nn.floors import LEAST_LOG_PROBABILITY
from gprnet.nn.section.heads import Reading
from gprnet.nn.section.inputs import Queries, describe
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.columns import Acquisition
from gprnet.processing.intake import Intake
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# About as wide as training's widest sections.
TILE_COLUMNS = 192
# Between a long line's tiles. On simulated lines, twice as many columns find half a per cent more.
LONG_LINE_OVERLAP = 16
# Columns times samples in one pass of the network. Fewer are slower, and so are more, which
# overflow the processor's cache.
PASS_SAMPLES = 100_000
# A tile's say grows by one with each column from its edge, and begins at this.
_EDGE_WEIGHT = 4


class Probabilities(NamedTuple):
    """A `Reading` as probabilities, with the columns first."""

    pattern: Array
    echo: Array
    permittivity: Array
    surface: Array
    emission: Array


class Tiling(NamedTuple):
    """In columns. Tiles lie `step` apart, mirrored in turn, from `overhang` before a line's start.

    A block sees `margin` more at each end, which keeps its outermost tiles' edges from its answer.
    """

    step: int
    overhang: int
    margin: int


def tiling(intake: Intake) -> Tiling:
    """Each column is read in three tiles; on a long line, tiles only just overlap."""
    if intake.long_line:
        return Tiling(step=TILE_COLUMNS - LONG_LINE_OVERLAP, overhang=0, margin=TILE_COLUMNS // 2)
    return Tiling(step=TILE_COLUMNS // 3, overhang=TILE_COLUMNS // 3, margin=2 * TILE_COLUMNS)


def has_bfloat16(network: SectionNetwork) -> bool:
    """Whether its CPU multiplies in bfloat16. Any other would be many times slower at it."""
    # Older releases of torch do not say.
    features: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    usable = features.get("avx512_bf16") and torch.backends.cpu.get_cpu_capability() == "AVX512"
    return bool(usable) and next(network.parameters()).is_cpu


@torch.inference_mode()
def _passes(
    network: SectionNetwork,
    sections: list[Array],
    site: ScaledSite,
    settings: list[Acquisition],
    quick: bool = False,
) -> Iterator[Probabilities]:
    """The answers for each section in turn, which is shaped as `section_input` gives it."""
    device, count = (
        next(network.parameters()).device,
        max(1, PASS_SAMPLES // sections[0][:, 0].size),
    )
    bfloat16 = quick and has_bfloat16(network)

    @lru_cache(maxsize=1)
    def queries(*own: Acquisition) -> Queries:
        described = describe([site] * len(own), own, sections[0].shape[2])
        return Queries(*(part.to(device) for part in described))

    for start in range(0, len(sections), count):
        waves = torch.from_numpy(np.array(sections[start : start + count])).to(device)
        asked = queries(*settings[start : start + count])
        reading = network(waves[:, :, -1], asked, bfloat16, quick, waves[:, :, 0])
        yield from map(Probabilities._make, zip(*_probabilities(reading), strict=True))


def _probabilities(reading: Reading) -> list[Array]:
    sections = len(reading.unknown)
    pattern, echo, permittivity = (
        part.unflatten(0, (sections, -1))
        for part in (reading.pattern, reading.echo, reading.permittivity)
    )
    parts = (
        torch.cat([pattern, reading.unknown[:, None]], 1).softmax(1).mT,
        echo.clamp(min=LEAST_LOG_PROBABILITY).exp().movedim(3, 1),
        permittivity.movedim(3, 1),
        reading.surface.clamp(min=LEAST_LOG_PROBABILITY).exp(),
        reading.emission,
    )
    return [part.cpu().numpy() for part in parts]


def read_tiles(
    network: SectionNetwork,
    waves: Array,
    site: ScaledSite,
    setting: Acquisition,
    tiles: Tiling,
    quick: bool,
) -> Probabilities:
    count = len(waves)
    waves = np.pad(waves, ((0, count % 2), (0, 0), (0, 0)), mode="edge")
    width = min(TILE_COLUMNS, len(waves))
    # Tiles that would overhang are pulled in, so that the ends too are read both ways.
    step, overhang, _ = tiles
    starts = np.arange(-overhang, len(waves) - width + step + overhang, step)
    starts = starts.clip(0, len(waves) - width)[: None if len(waves) > width else 2]
    rows = [np.arange(start, start + width)[:: (-1) ** i] for i, start in enumerate(starts)]
    from_start = np.arange(width, dtype=np.float32)
    weight = np.minimum(from_start, from_start[::-1]) + _EDGE_WEIGHT
    totals, weights = list[Array](), np.zeros(len(waves), np.float32)
    # Without a direct wave the polarity means nothing, so every second tile is turned over too.
    sections = [
        waves[own] * (1 if setting.direct_wave or i % 2 else -1) for i, own in enumerate(rows)
    ]
    each = _passes(network, sections, site, [setting] * len(rows), quick)
    for own, answers in zip(rows, each, strict=True):
        totals = totals or [np.zeros((len(waves), *a.shape[1:]), np.float32) for a in answers]
        weights[own] += weight
        for total, part in zip(totals, answers, strict=True):
            total[own] += (part.T * weight).T
    return Probabilities(*((total.T / weights).T[:count] for total in totals))


def read_alone(
    network: SectionNetwork, waves: Array, site: ScaledSite, settings: list[Acquisition]
) -> Probabilities:
    """Each scan by the trace branch; without one, as a flat section of two columns."""
    sections = np.repeat(waves[:, None], 1 if network.trace else 2, 1)
    each = _passes(network, list(sections), site, settings)
    return Probabilities(*(np.mean(part, 1) for part in zip(*each, strict=True)))
