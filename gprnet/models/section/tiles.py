"""Run the section network over a block in overlapping tiles, and blend their predictions."""

from collections.abc import Iterator

import numpy as np

from gprnet.models.section.inference import SectionProbabilities, predict_sections
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD, Acquisition
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# A tile is about as wide as the widest training sections.
TILE_COLUMNS = 192
# A real pulse differs from a simulated one, and the predicted echo moves with the assumed period.
# So successive tiles assume these multiples of the measured period.
PERIOD_FACTORS = (1.0, 0.87, 1.0, 1.15)
# Each column is covered by one tile for each factor.
_STEP_COLUMNS = TILE_COLUMNS // len(PERIOD_FACTORS)
# Every second tile of a factor is mirrored, so the sequence repeats after this many columns.
CYCLE_COLUMNS = 2 * TILE_COLUMNS
# These extra columns at each end of a block keep its outermost tiles' edges out of its result.
MARGIN_COLUMNS = 2 * TILE_COLUMNS
# A tile's weight grows by one with each column from its edge, between these limits.
_MIN_WEIGHT, _MAX_WEIGHT = 4, 48
# Added to a pattern's probability, where that weights a tile's echoes.
_PATTERN_FLOOR = 0.01


def predict_tiles(
    network: SectionNetwork, waves: Array, site: ScaledSite, acquisition: Acquisition
) -> SectionProbabilities:
    """Predict a block of any width as the weighted mean of overlapping tiles."""
    count = len(waves)
    waves = np.pad(waves, ((0, count % 2), (0, 0), (0, 0)), mode="edge")
    from_start = np.arange(min(TILE_COLUMNS, len(waves)), dtype=np.float32)
    weight = (np.minimum(from_start, from_start[::-1]) + _MIN_WEIGHT).clip(max=_MAX_WEIGHT)
    pattern, echo, permittivity, surface, emission = (_WeightedMean(len(waves)) for _ in range(5))
    for rows, factor, output in _tile_predictions(network, waves, site, acquisition):
        pattern_weight = output.pattern[:, :-1] + np.float32(_PATTERN_FLOOR)
        echo.add(rows, output.echo, weight[:, None] * pattern_weight)
        # At another period, a faint bed is missed and amplitudes are wrong.
        if factor == 1:
            pattern.add(rows, output.pattern, weight)
            permittivity.add(rows, output.permittivity, weight)
            surface.add(rows, output.surface, weight)
            emission.add(rows, output.emission, weight)
    means = pattern, echo, permittivity, surface, emission
    return SectionProbabilities(*(mean.value[:count] for mean in means))


class _WeightedMean:
    """A running weighted mean for each column. Weights match the leading axes of the values."""

    def __init__(self, columns: int) -> None:
        """Start an empty weighted mean for each of `columns` columns."""
        self.columns, self.sums = columns, list[Array]()

    def add(self, rows: Array, values: Array, weight: Array) -> None:
        """Add weighted values to the means of the columns whose indices are `rows`."""
        parts = (values.T * weight.T).T, weight
        self.sums = self.sums or [np.zeros((self.columns, *a.shape[1:]), np.float32) for a in parts]
        for total, part in zip(self.sums, parts, strict=True):
            total[rows] += part

    @property
    def value(self) -> Array:
        """Each column's weighted mean of the values added so far."""
        return (self.sums[0].T / self.sums[1].T).T


def _tile_starts(columns: int) -> Array:
    """Return each tile's first column. Overhanging tiles are moved in, to cover the ends fully."""
    if columns <= TILE_COLUMNS:
        return np.zeros(len(PERIOD_FACTORS), int)
    starts = np.arange(_STEP_COLUMNS - TILE_COLUMNS, columns, _STEP_COLUMNS)
    return starts.clip(0, columns - TILE_COLUMNS)


def _tile_predictions(
    network: SectionNetwork, waves: Array, site: ScaledSite, acquisition: Acquisition
) -> Iterator[tuple[Array, float, SectionProbabilities]]:
    """Run the network on overlapping tiles, whose assumed periods differ slightly.

    Each item is a tile's column indices, its assumed period over the measured one, and its
    prediction.
    """
    starts, across = _tile_starts(len(waves)), np.arange(min(TILE_COLUMNS, len(waves)))
    factors = np.resize(PERIOD_FACTORS, len(starts))
    bins = waves.shape[2] * BINS_PER_PERIOD // SECTION_SAMPLES_PER_PERIOD
    for factor in dict.fromkeys(PERIOD_FACTORS):
        rows = [start + across[:: (-1) ** i] for i, start in enumerate(starts[factors == factor])]
        # Without a direct wave the polarity is unknown, so every second tile is also negated.
        retimed, signs = retime_waves(waves, factor), (1 if acquisition.direct_wave else -1, 1)
        sections = [retimed[tile] * signs[i % 2] for i, tile in enumerate(rows)]
        tile_site, geometry = retime_metadata(site, acquisition, factor)
        outputs = predict_sections(network, sections, tile_site, [geometry] * len(rows))
        for tile, output in zip(rows, outputs, strict=True):
            yield tile, factor, output._replace(echo=undo_retiming(output.echo, factor, bins))
