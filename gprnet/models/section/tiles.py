"""Running the section network over a block: overlapping tiles, with their answers blended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gprnet.models.section.passes import Probabilities, passes
from gprnet.models.section.retiming import retimed_facts, retimed_waves, timed_back
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD, Acquisition
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.intake import Intake
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# About as wide as training's widest sections.
TILE_COLUMNS = 192
# Between a long line's tiles. On simulated lines, twice as many columns find half a per cent more.
LONG_LINE_OVERLAP = 16
# A real pulse is never quite a simulated one, and where the network puts an echo changes with the
# period that it is told. So tiles take it to be so many times the measured one, in turn.
PERIOD_FACTORS = (1.0, 0.87, 1.0, 1.15)
# A tile's say grows by one with each column from its edge, between these.
_LEAST_WEIGHT, _MOST_WEIGHT = 4, 48
# Added to a pattern's probability, where that weighs a tile's say on its echoes.
_LEAST_BELIEF = 0.01


class Tiling(NamedTuple):
    """In columns. Tiles lie `step` apart, from `overhang` before a line's start.

    They take turns among the `period_factors`, and each factor's are mirrored in turn. A block sees
    `margin` more at each end, which keeps its outermost tiles' edges from its answer.
    """

    step: int
    overhang: int
    margin: int
    period_factors: tuple[float, ...] = (1.0,)

    @property
    def cycle(self) -> int:
        """After so many tiles, the turns begin again."""
        return 2 * len(self.period_factors)


def tiling(intake: Intake) -> Tiling:
    """Each column is read in four tiles; on a long line, tiles only just overlap."""
    if intake.long_line:
        return Tiling(step=TILE_COLUMNS - LONG_LINE_OVERLAP, overhang=0, margin=TILE_COLUMNS // 2)
    step = TILE_COLUMNS // len(PERIOD_FACTORS)
    return Tiling(step, TILE_COLUMNS - step, 2 * TILE_COLUMNS, PERIOD_FACTORS)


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
    from_start = np.arange(min(TILE_COLUMNS, len(waves)), dtype=np.float32)
    weight = (np.minimum(from_start, from_start[::-1]) + _LEAST_WEIGHT).clip(max=_MOST_WEIGHT)
    pattern, echo, permittivity, surface, emission = (_Mean(len(waves)) for _ in range(5))
    for rows, factor, answers in _each_tile(network, waves, site, setting, tiles, quick):
        belief = answers.pattern[:, :-1] + np.float32(_LEAST_BELIEF)
        echo.add(rows, answers.echo, weight[:, None] * belief)
        # At another period, a faint bed is overlooked and amplitudes are misread.
        if factor == 1:
            pattern.add(rows, answers.pattern, weight)
            permittivity.add(rows, answers.permittivity, weight)
            surface.add(rows, answers.surface, weight)
            emission.add(rows, answers.emission, weight)
    means = pattern, echo, permittivity, surface, emission
    return Probabilities(*(own.value[:count] for own in means))


class _Mean:
    """A weighted mean for each column. Weights have the first axes of the values."""

    def __init__(self, columns: int) -> None:
        self.columns, self.sums = columns, list[Array]()

    def add(self, rows: Array, values: Array, weight: Array) -> None:
        parts = (values.T * weight.T).T, weight
        self.sums = self.sums or [np.zeros((self.columns, *a.shape[1:]), np.float32) for a in parts]
        for total, part in zip(self.sums, parts, strict=True):
            total[rows] += part

    @property
    def value(self) -> Array:
        return (self.sums[0].T / self.sums[1].T).T


def _starts(columns: int, tiles: Tiling) -> Array:
    """Tiles that would overhang are pulled in, so that the ends too are read in every way."""
    if columns <= TILE_COLUMNS:
        return np.zeros(max(len(tiles.period_factors), 2), int)
    last = columns - TILE_COLUMNS
    return np.arange(-tiles.overhang, last + tiles.step + tiles.overhang, tiles.step).clip(0, last)


def _each_tile(
    network: SectionNetwork,
    waves: Array,
    site: ScaledSite,
    setting: Acquisition,
    tiles: Tiling,
    quick: bool,
) -> Iterator[tuple[Array, float, Probabilities]]:
    """Each tile's columns, its factor on the period, and its answers."""
    starts, across = _starts(len(waves), tiles), np.arange(min(TILE_COLUMNS, len(waves)))
    factors = np.resize(tiles.period_factors, len(starts))
    bins = waves.shape[2] * BINS_PER_PERIOD // SECTION_SAMPLES_PER_PERIOD
    for factor in dict.fromkeys(tiles.period_factors):
        rows = [start + across[:: (-1) ** i] for i, start in enumerate(starts[factors == factor])]
        # Without a direct wave the polarity means nothing, so every second tile is turned over too.
        retimed, signs = retimed_waves(waves, factor), (1 if setting.direct_wave else -1, 1)
        sections = [retimed[own] * signs[i % 2] for i, own in enumerate(rows)]
        asked, told = retimed_facts(site, setting, factor)
        each = passes(network, sections, asked, [told] * len(rows), quick)
        for own, answers in zip(rows, each, strict=True):
            yield own, factor, answers._replace(echo=timed_back(answers.echo, factor, bins))
