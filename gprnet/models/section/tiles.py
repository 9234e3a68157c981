"""Run the section network over a block in overlapping tiles, and blend their predictions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from gprnet.models.section.inference import SectionProbabilities, predict_sections
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.section.inputs import make_queries
from gprnet.nn.section.network import SectionNetwork
from gprnet.nn.section.reflector_map import ReflectorMap
from gprnet.processing.columns import SECTION_SAMPLES_PER_BIN, Acquisition
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# A tile is about as wide as the widest training sections.
TILE_COLUMNS = 192


class Tiling(NamedTuple):
    """How tiles cover a line.

    Attributes:
        period_factors: The multiples of the measured period that successive tiles assume.
        step: The number of columns from one tile's start to the next.
        edge_weights: A tile's weight grows by one with each column from its edge, in this range.
        cycle: The number of columns after which the sequence of tiles repeats.
        margin: The number of columns that a block reads beyond each of its ends.
        mirrors: Whether every second tile of a factor is mirrored.
    """

    period_factors: tuple[float, ...]
    step: int
    edge_weights: tuple[float, float]
    cycle: int
    margin: int
    mirrors: bool = False


# Tiles overlap just enough that no column is read only at the edge of one. Blocks share one
# whole tile.
ONE_PASS = Tiling((1.0,), step=176, edge_weights=(0.5, 16), cycle=176, margin=TILE_COLUMNS // 2)
# Older checkpoints were calibrated with four tiles over each column, and their echoes move with the
# assumed period.
FOUR_PASSES = Tiling(
    (1.0, 0.87, 1.0, 1.15),
    step=48,
    edge_weights=(4, 48),
    cycle=2 * TILE_COLUMNS,
    margin=2 * TILE_COLUMNS,
    mirrors=True,
)
# Added to a pattern's probability, where that weights a tile's echoes.
_PATTERN_FLOOR = 0.01


def tiling_of(network: SectionNetwork) -> Tiling:
    """Return the tiling with which a network reads a line."""
    return ONE_PASS if network.one_pass else FOUR_PASSES


def predict_tiles(
    network: SectionNetwork, waves: Array, site: ScaledSite, acquisition: Acquisition
) -> SectionProbabilities:
    """Predict a block of any width as the weighted mean of overlapping tiles."""
    count = len(waves)
    waves = np.pad(waves, ((0, count % 2), (0, 0), (0, 0)), mode="edge")
    weight = _tile_weights(len(waves), tiling_of(network))
    means = {name: _WeightedMean(len(waves)) for name in SectionProbabilities._fields}
    for rows, factor, output in _tile_predictions(network, waves, site, acquisition):
        pattern_weight = output.pattern[:, :-1] + np.float32(_PATTERN_FLOOR)
        means["echo"].add(rows, output.echo, weight[:, None] * pattern_weight)
        # At another period, a faint bed is missed and amplitudes are wrong.
        for name in means.keys() - {"echo"} if factor == 1 else ():
            means[name].add(rows, getattr(output, name), weight)
    return SectionProbabilities(*(mean.finish()[:count] for mean in means.values()))


@torch.inference_mode()
def predict_map(
    network: ReflectorMap, waves: Array, site: ScaledSite, acquisition: Acquisition
) -> Array:
    """Return the probability of each `Event` in (columns, samples) waves, (columns, events, bins).

    The result does not depend on `site`, which only gives the unit of the acquisition's spacing.
    """
    count, device = len(waves), next(network.parameters()).device
    waves = np.pad(waves, ((0, count % 2), (0, 0)), mode="edge")
    guide = make_queries([site], [acquisition], waves.shape[1]).guide.to(device)
    weight, mean = _tile_weights(len(waves), ONE_PASS), _WeightedMean(len(waves))
    for start in _tile_starts(len(waves), ONE_PASS):
        rows = slice(start, start + len(weight))
        log_p = network(torch.from_numpy(waves[None, rows]).to(device), guide)[0]
        mean.add(rows, log_p.exp().transpose(0, 1).cpu().numpy(), weight)
    return mean.finish()[:count]


def _tile_weights(columns: int, tiling: Tiling) -> Array:
    """Return the weight of each column of a tile, in a block of `columns`."""
    from_start = np.arange(min(TILE_COLUMNS, columns), dtype=np.float32)
    lowest, highest = tiling.edge_weights
    return (np.minimum(from_start, from_start[::-1]) + lowest).clip(max=highest)


class _WeightedMean:
    """A running weighted mean for each column. Weights match the leading axes of the values."""

    def __init__(self, columns: int) -> None:
        """Start an empty weighted mean for each of `columns` columns."""
        self.columns, self.sums = columns, list[Array]()

    def add(self, rows: slice, values: Array, weight: Array) -> None:
        """Add weighted values to the means of the columns `rows`."""
        parts = (values.T * weight.T).T, weight
        self.sums = self.sums or [np.zeros((self.columns, *a.shape[1:]), np.float32) for a in parts]
        for total, part in zip(self.sums, parts, strict=True):
            total[rows] += part

    def finish(self) -> Array:
        """Return each column's weighted mean, in the memory of the sums."""
        total, weight = self.sums
        return np.divide(total.T, weight.T, out=total.T).T


def _tile_starts(columns: int, tiling: Tiling) -> Array:
    """Return each tile's first column. Overhanging tiles are moved in, to cover the ends fully."""
    passes = len(tiling.period_factors)
    if columns <= TILE_COLUMNS:
        return np.zeros(passes, int)
    last = columns - TILE_COLUMNS
    starts = np.arange((1 - passes) * tiling.step, last + passes * tiling.step, tiling.step)
    return starts.clip(0, last)


def _tile_predictions(
    network: SectionNetwork, waves: Array, site: ScaledSite, acquisition: Acquisition
) -> Iterator[tuple[slice, float, SectionProbabilities]]:
    """Run the network on overlapping tiles, whose assumed periods differ slightly.

    Each item is a tile's columns, its assumed period over the measured one, and its
    prediction.
    """
    tiling = tiling_of(network)
    starts = _tile_starts(len(waves), tiling)
    factors = np.resize(tiling.period_factors, len(starts))
    bins = waves.shape[2] // SECTION_SAMPLES_PER_BIN
    for factor in dict.fromkeys(tiling.period_factors):
        own_starts = starts[factors == factor]
        directions = np.resize((1, -1) if tiling.mirrors else 1, len(own_starts))
        rows = [slice(start, start + TILE_COLUMNS) for start in own_starts]
        # Without a direct wave the polarity is unknown, so mirroring changes it as well.
        signs = -directions if tiling.mirrors and not acquisition.direct_wave else abs(directions)
        retimed = retime_waves(waves, factor)
        tiles = zip(rows, directions, signs, strict=True)
        sections = [retimed[tile][::way] * int(sign) for tile, way, sign in tiles]
        tile_site, geometry = retime_metadata(site, acquisition, factor)
        outputs = predict_sections(network, sections, tile_site, [geometry] * len(rows))
        for tile, way, read in zip(rows, directions, outputs, strict=True):
            output = SectionProbabilities(*(part[::way] for part in read))
            yield tile, factor, output._replace(echo=undo_retiming(output.echo, factor, bins))
