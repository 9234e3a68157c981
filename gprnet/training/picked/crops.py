"""Batches of crops from labelled sections, varied in ways that keep each horizon's identity."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gprnet.models.section.retiming import retime_metadata
from gprnet.nn.section.inputs import Queries, make_queries
from gprnet.processing.columns import LEAD_PERIODS, SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import resample
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.units import Array
from gprnet.training.picked.labels import LabelledSection
from gprnet.training.section.examples import MAX_COUNT_FACTOR, USUAL_AREA

CROP_COLUMNS = 128
# A crop's columns lie this many of the line's apart.
COLUMN_STEP_RANGE = 0.7, 1.5
# Prediction assumes periods of 0.87 to 1.15 times the measured one, so training covers those.
PERIOD_FACTOR_RANGE = 0.84, 1.19
# Echoes are bent by random shifts of this standard deviation in periods, over this many columns.
BEND_PERIODS, BEND_COLUMNS = 0.6, 10
# The bend grows from nothing to its full size between these times, which spares the direct wave.
BEND_ONSET_PERIODS = 1.0, 3.5
# A long absence is marked with one drag, so crops centre on its columns less often than on picks.
ABSENT_WEIGHT = 0.25
_UPSAMPLE = 4
_LEAD = LEAD_PERIODS * SECTION_SAMPLES_PER_PERIOD


class PickedBatch(NamedTuple):
    """Sections with picks, as input for the section network and `pick_losses`.

    Attributes:
        waves: (sections, columns, samples).
        queries: The sections' site, which is the same for all but for its scale.
        time: Each horizon's echo centre in periods, (sections, columns, horizons). It is infinite
            where the horizon is absent, and NaN where it is unknown.
        interface: Each horizon's index in each of the site's patterns or -1, (patterns, horizons).
        allowed: Whether a pattern may lie under a column, (sections, columns, patterns).
    """

    waves: Tensor
    queries: Queries
    time: Tensor
    interface: Tensor
    allowed: Tensor


class CropSource:
    """Draws batches from labelled `sections`. `interface` is as in `PickedBatch`."""

    def __init__(self, sections: Sequence[LabelledSection], interface: Array) -> None:
        self.sections, self.interface = sections, torch.from_numpy(interface)
        self._weights: list[Any] = [
            np.isfinite(section.sample).any(1) + ABSENT_WEIGHT * np.isinf(section.sample).any(1)
            for section in sections
        ]
        totals = np.array([weight.sum() for weight in self._weights])
        self._odds = totals / totals.sum()
        samples = np.median([section.waves.shape[1] for section in sections])
        self._crop_area = CROP_COLUMNS * samples / SECTION_SAMPLES_PER_PERIOD

    def draw(self, size: int, rng: RandomDraws) -> PickedBatch:
        """Draw a batch with about the area of `size` typical simulated sections."""
        count = max(round(size * min(USUAL_AREA / self._crop_area, MAX_COUNT_FACTOR)), 2)
        factor = rng.log_uniform(*PERIOD_FACTOR_RANGE)
        return self._to_batch([self._draw_crop(factor, rng) for _ in range(count)])

    def tiles(self, size: int, limit: int) -> list[PickedBatch]:
        """Return the labelled columns unchanged, in batches of `size` tiles.

        If they have more than `limit` samples, evenly spaced tiles are taken.
        """
        starts = [
            (section, start)
            for section, weight in zip(self.sections, self._weights, strict=True)
            for start in range(0, len(weight), CROP_COLUMNS)
            if weight[start : start + CROP_COLUMNS].any()
        ]
        samples = CROP_COLUMNS * sum(section.waves.shape[1] for section, _ in starts)
        crops = [
            _cut(section, start + np.arange(CROP_COLUMNS))
            for section, start in starts[:: samples // limit + 1]
        ]
        return [self._to_batch(crops[n : n + size]) for n in range(0, len(crops), size)]

    def _draw_crop(self, factor: float, rng: RandomDraws) -> LabelledSection:
        """Draw a bent crop around a label, resampled for a period `factor` times as long."""
        number = rng.choice(len(self.sections), p=self._odds)
        section, weight = self.sections[number], self._weights[number]
        centre, step = (
            rng.choice(len(weight), p=weight / weight.sum()),
            rng.log_uniform(*COLUMN_STEP_RANGE),
        )
        start = centre - step * rng.uniform(0, CROP_COLUMNS - 1)
        start = np.clip(start, 0, max(len(weight) - step * CROP_COLUMNS, 0))
        crop = _cut(
            section, np.rint(start + step * np.arange(CROP_COLUMNS)).astype(int)[:: rng.sign()]
        )
        bend = BEND_PERIODS * rng.curve(CROP_COLUMNS, BEND_COLUMNS)
        waves, sample = _warp(crop.waves, crop.sample, factor, bend)
        # Without a direct wave, prediction reads a line in both polarities.
        waves *= 1 if crop.acquisition.direct_wave else rng.sign()
        site, acquisition = retime_metadata(crop.site, crop.acquisition, factor)
        return LabelledSection(waves, sample, crop.allowed, site, acquisition)

    def _to_batch(self, crops: Sequence[LabelledSection]) -> PickedBatch:
        """Stack crops into a batch. Zeros, which mark a record's end, pad the shorter ones."""
        waves, sample, allowed, sites, acquisitions = zip(*crops, strict=True)
        samples = max(part.shape[1] for part in waves)
        padded = np.array([np.pad(part, ((0, 0), (0, samples - part.shape[1]))) for part in waves])
        time = (np.array(sample) - _LEAD) / SECTION_SAMPLES_PER_PERIOD
        return PickedBatch(
            torch.from_numpy(padded).float(),
            make_queries(sites, acquisitions, samples),
            torch.from_numpy(time).float(),
            self.interface,
            torch.from_numpy(np.array(allowed)),
        )


def _cut(section: LabelledSection, columns: Array) -> LabelledSection:
    """Return some columns of a section. Beyond its end, the section is mirrored."""
    last = max(len(section.waves) - 1, 1)
    rows = (last - np.abs(columns % (2 * last) - last)).clip(max=len(section.waves) - 1)
    waves, sample, allowed = (np.asarray(part[rows]) for part in section[:3])
    return section._replace(waves=waves, sample=sample, allowed=allowed)


def _warp(waves: Array, sample: Array, factor: float, bend: Array) -> tuple[Array, Array]:
    """Resample waves for a period `factor` times as long, and shift each column by its `bend`.

    Return them with their labels, `sample`, moved alike. Labels that leave the record are unknown.
    """
    columns, samples = waves.shape
    periods = int(np.ceil((samples - _LEAD) / SECTION_SAMPLES_PER_PERIOD / factor))
    time = np.arange(-_LEAD, periods * SECTION_SAMPLES_PER_PERIOD) / SECTION_SAMPLES_PER_PERIOD
    shift = bend[:, None] * np.interp(time, BEND_ONSET_PERIODS, (0, 1))
    source = _LEAD + SECTION_SAMPLES_PER_PERIOD * (factor * time + shift)
    fine = resample(waves, 0, 1 / _UPSAMPLE, samples * _UPSAMPLE)
    along, warped, moved = np.arange(samples * _UPSAMPLE) / _UPSAMPLE, [], []
    for column in range(columns):
        warped.append(np.interp(source[column], along, fine[column], 0, 0))
        moved.append(
            np.interp(sample[column], source[column], np.arange(len(time)), np.nan, np.nan)
        )
    # The network recognizes the record's ends by their exact zeros.
    recorded = np.interp(
        _LEAD + SECTION_SAMPLES_PER_PERIOD * factor * time, np.arange(samples), waves.any(0), 0, 0
    )
    return np.array(warped) * (recorded > 0.5), np.where(np.isinf(sample), sample, moved)
