"""Training batches of labelled crops, with augmentations that preserve a horizon's identity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gprnet.processing.columns import LEAD_PERIODS, SECTION_SAMPLES_PER_PERIOD
from gprnet.support.units import Array
from gprnet.teaching.labels import ABSENT, LabelledView, label_groups
from gprnet.teaching.view import VIEW_CHANNELS, LineView

INPUT_CHANNELS = VIEW_CHANNELS + 1
CROP_COLUMNS, CROP_SAMPLES, CROPS = 32, 64, 16
# This fraction of the crops lie at a random time, to show what else a long record holds.
RANDOM_TIME_FRACTION = 0.3
# A crop is bent by random shifts of this standard deviation, at knots this many columns apart.
BEND_SAMPLES, KNOT_COLUMNS = 2.0, 8
MAX_STRETCH = 0.05
# Maps the number of pick groups per horizon to the random error of the log-time channel.
TIME_JITTER_BY_GROUPS = (1, 2, 4, 10), (0.35, 0.2, 0.1, 0.05)
# Everything this many samples above a label is shifted, by this many samples per unit of jitter.
# Otherwise one flat line would teach the horizon's distance from a mesh above it.
COVER_SAMPLES, THICKENING = (4, 7), 20.0
# The fraction of crops whose echo is erased, and the distances over which the erasure fades.
ERASED_FRACTION, ERASED_SAMPLES = 0.04, (4, 7)
# Another piece of the survey is added at up to this gain. No other augmentation helps as much.
MAX_MIX_GAIN = 0.8
NOISE_STD, PULSE_DISTORTION = 0.2, 0.4


class CropBatch(NamedTuple):
    """`image` is (crops, INPUT_CHANNELS, columns, samples); `sample` holds the crops' labels."""

    image: Tensor
    sample: Tensor


def time_ramp(sample: Tensor) -> Tensor:
    """Return log(1 + time in periods) at the given samples, as an input channel.

    The logarithm is used because a horizon's depth varies in proportion to itself.
    """
    periods = (sample / SECTION_SAMPLES_PER_PERIOD - LEAD_PERIODS).clamp(min=0)
    return (periods + 1).log()


class CropSampler:
    """Draws training batches from labelled `examples`, and mixes in the survey's `others` too."""

    def __init__(self, examples: Sequence[LabelledView], others: Sequence[LineView]) -> None:
        """Join labelled `examples` and unlabelled `others` into one image to draw crops from."""
        images = [view.image for view in (*(e.view for e in examples), *others)]
        self.samples = max(a.shape[2] for a in images)
        padded = [np.pad(a, ((0, 0), (0, 0), (0, self.samples - a.shape[2]))) for a in images]
        self.image = torch.from_numpy(np.concatenate(padded, 1)).permute(1, 2, 0).contiguous()
        self.starts = np.cumsum([0, *(a.shape[1] for a in images)])
        self.sample = np.concatenate([example.sample for example in examples], 1)
        horizon = np.arange(len(self.sample))[:, None]
        ids = [
            np.where((g := label_groups(example)) < 0, -1, horizon * self.starts[-1] + start + g)
            for example, start in zip(examples, self.starts, strict=False)
        ]
        joined = np.concatenate(ids, 1)
        # Groups are numbered by horizon, and then along the lines.
        self.group = np.searchsorted(np.unique(joined[joined >= 0]), joined) - (joined < 0)

    def draw(self, used: Array, rng: np.random.Generator) -> CropBatch:
        """Draw a batch of augmented crops around the labels in the (horizons, columns) mask `used`.

        Each group of a horizon's picks is drawn equally often, however many labels it has.
        """
        horizon, column = np.nonzero(used)
        group = self.group[horizon, column]
        weight = 1 / np.bincount(group)[group]
        # A long absence is marked with one drag, so it must not outweigh the picks beside it.
        kind = 2 * horizon + np.isinf(self.sample[horizon, column])
        weight /= np.bincount(kind, weight)[kind] ** np.where(kind % 2, 1, 0.5)
        drawn = rng.choice(len(column), CROPS, p=weight / weight.sum())
        columns, inside = self._draw_columns(column[drawn], rng)
        jitter = np.interp((self.group.max() + 1) / len(self.group), *TIME_JITTER_BY_GROUPS)
        height = min(CROP_SAMPLES, self.samples)
        target = self.sample[horizon[drawn], column[drawn]]
        top = target - rng.uniform(0.15, 0.85, CROPS) * height
        anywhere = np.isinf(target) | (rng.random(CROPS) < RANDOM_TIME_FRACTION)
        top = np.where(anywhere, rng.uniform(-height / 2, self.samples, CROPS), top)
        top = top.clip(0, self.samples - height)[:, None] + self._draw_bends(rng)
        step = 1 + rng.uniform(-MAX_STRETCH, MAX_STRETCH, (CROPS, 1))
        source = top[..., None] + step[..., None] * np.arange(height)
        labels = np.where(used[:, columns] & inside, self.sample[:, columns], np.nan)
        labels = (labels - top) / step
        # Above the drawn label, the ground is made thicker or thinner.
        above = np.where(anywhere, 0, target - top.mean(1)) - rng.uniform(*COVER_SAMPLES, CROPS)
        cover = ((above[:, None] - np.arange(height)) / COVER_SAMPLES[0]).clip(0, 1)
        source += (rng.normal(0, jitter * THICKENING, (CROPS, 1)) * cover)[:, None]
        labels[labels < above[:, None]] = np.nan
        image = self._interpolate(columns, source)
        # In some crops the echo is replaced by what lies above or below it, and labelled absent.
        label = labels[horizon[drawn], np.arange(CROPS)]
        erased = np.isfinite(label) & (rng.random((CROPS, 1)) < ERASED_FRACTION)
        distance = np.abs(np.arange(height) - np.where(erased, label, np.inf)[..., None])
        cut = _float_tensor(np.interp(distance, ERASED_SAMPLES, (1, 0)))[..., None]
        away = rng.choice([-1, 1], (CROPS, 1, 1)) * rng.uniform(2, 3) * ERASED_SAMPLES[1]
        image = torch.lerp(image, self._interpolate(columns, source + away), cut)
        labels[:, erased] = np.nan
        labels[horizon[drawn], np.arange(CROPS)] = np.where(erased, ABSENT, label)

        mix_columns = self._draw_columns(rng.integers(self.starts[-1], size=CROPS), rng)[0]
        mix_source = rng.uniform(-1, 1, (CROPS, 1, 1)) * height / 4 + source
        gain = rng.uniform(-MAX_MIX_GAIN, MAX_MIX_GAIN, (CROPS, 1, 1, 1))
        image += _float_tensor(gain) * self._interpolate(mix_columns, mix_source)
        taps = _float_tensor(
            rng.uniform(-PULSE_DISTORTION, PULSE_DISTORTION, (2, CROPS, 1, 1, 1)) / 2
        )
        image += taps[0] * image.roll(1, 2) + taps[1] * image.roll(-1, 2)
        image += NOISE_STD * _float_tensor(rng.standard_normal((*image.shape[:3], 1), np.float32))
        ramp = time_ramp(_float_tensor(source)) + _float_tensor(
            rng.normal(0, jitter, (CROPS, 1, 1))
        )
        image = torch.cat([image, ramp[..., None]], 3).permute(0, 3, 1, 2)
        return CropBatch(image, _float_tensor(labels).transpose(0, 1))

    def _draw_columns(self, column: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the column indices of a crop around each `column`, in a random direction.

        Also return a mask that is false where an index had to be clipped to its view.
        """
        view = np.searchsorted(self.starts, column, "right")[:, None]
        offsets = np.arange(CROP_COLUMNS) - rng.integers(CROP_COLUMNS, size=(CROPS, 1))
        unclipped = column[:, None] + rng.choice([-1, 1], (CROPS, 1)) * offsets
        columns = unclipped.clip(self.starts[view - 1], self.starts[view] - 1)
        return columns, columns == unclipped

    def _draw_bends(self, rng: np.random.Generator) -> Array:
        """Return smooth random time shifts in samples, (crops, columns)."""
        knots = rng.normal(0, BEND_SAMPLES, (CROPS, 1, CROP_COLUMNS // KNOT_COLUMNS + 1))
        bent = functional.interpolate(_float_tensor(knots), CROP_COLUMNS, mode="linear")
        return bent[:, 0].numpy() + rng.uniform(-2, 2, (CROPS, 1))

    def _interpolate(self, columns: Array, sample: Array) -> Tensor:
        """Return the image at fractional samples, as (crops, columns, samples, channels)."""
        place = _float_tensor(sample).clamp(0, self.samples - 1.001)
        below = place.long()
        flat = (torch.from_numpy(columns)[..., None] * self.samples + below).flatten()
        pixels = self.image.flatten(0, 1)
        lower, upper = (pixels.index_select(0, i).view(*place.shape, -1) for i in (flat, flat + 1))
        return torch.lerp(lower, upper, (place - below)[..., None])


def _float_tensor(values: Array) -> Tensor:
    return torch.from_numpy(np.asarray(values, np.float32))
