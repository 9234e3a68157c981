"""The baseline for teaching: a small U-Net that is trained from random weights, with no tracker."""

import json
from itertools import pairwise

import numpy as np
import torch
from common import RUNS
from picked_sets import PERIOD_NS, draw_split, fold_split
from torch import nn
from torch.nn import functional

from gprnet.support.writing import write_json

WIDTHS, CROP_TRACES, CROPS = (16, 24, 32, 48), 128, 8
# Keeping every second sample still leaves six per period.
DECIMATION = 2
SHIFT_PERIODS, TARGET_PERIODS = 0.8, 0.2


def _conv_block(inputs, outputs):
    """Return two rounds of convolution, batch normalization and ReLU."""
    return nn.Sequential(
        *(
            part
            for width in (inputs, outputs)
            for part in (nn.Conv2d(width, outputs, 3, 1, 1), nn.BatchNorm2d(outputs), nn.ReLU())
        )
    )


class PlainUNet(nn.Module):
    """Maps (crops, traces, samples) to logits of the pick's sample, in the same shape."""

    def __init__(self):
        super().__init__()
        self.down = nn.ModuleList(map(_conv_block, (2, *WIDTHS[:-1]), WIDTHS))
        self.up = nn.ModuleList(_conv_block(a + b, a) for a, b in pairwise(WIDTHS))
        self.logits = nn.Conv2d(WIDTHS[0], 1, 1)

    def forward(self, signal):
        ramp = torch.linspace(-1, 1, signal.shape[2]).expand_as(signal)
        x, skips = torch.stack([signal, ramp], 1).contiguous(memory_format=torch.channels_last), []
        for level, down in enumerate(self.down):
            x = down(functional.max_pool2d(x, 2) if level else x)
            skips.append(x)
        for up, skip in zip(self.up[::-1], skips[-2::-1], strict=True):
            x = up(torch.cat([skip, functional.interpolate(x, skip.shape[2:])], 1))
        return self.logits(x)[:, 0]


def _network_input(line):
    """Return a line's samples, decimated and standardized."""
    data = torch.tensor(np.asarray(line.data), dtype=torch.float32)
    data = functional.avg_pool1d(data, 3, DECIMATION, 1)
    return (data - data.mean()) / data.std()


def train_picker(lines, picked_ns, period_ns, steps, seed):
    """Train a U-Net, and return a function from a line to its picks' record times in ns.

    `picked_ns` has an array for each line, with NaN on the traces that have no pick.
    """
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), PlainUNet().to(memory_format=torch.channels_last)
    signals, interval_ns = [*map(_network_input, lines)], DECIMATION * lines[0].sample_interval_ns
    period, time = period_ns / interval_ns, torch.arange(signals[0].shape[1])
    picks = [(n, trace) for n, times in enumerate(picked_ns) for trace in np.flatnonzero(times > 0)]
    optimizer = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps)
    for _ in range(steps):
        crops, targets = [], []
        for n, trace in rng.choice(picks, CROPS):
            start = np.clip(trace - rng.integers(CROP_TRACES), 0, len(signals[n]) - CROP_TRACES)
            rows = np.arange(start, start + CROP_TRACES)[:: rng.choice([1, -1])].copy()
            shift = round(rng.uniform(-1, 1) * SHIFT_PERIODS * period)
            crops.append(signals[n][rows].roll(shift, 1) * rng.uniform(0.7, 1.4))
            targets.append(torch.tensor(picked_ns[n][rows] / interval_ns + shift).float())
        target = torch.stack(targets)
        known = target.isfinite()
        target_p = (-(((time - target[known, None]) / (TARGET_PERIODS * period)) ** 2) / 2).softmax(
            1
        )
        optimizer.zero_grad()
        functional.cross_entropy(network(torch.stack(crops))[known], target_p).backward()
        optimizer.step()
        schedule.step()
    network.eval().requires_grad_(False)
    return lambda line: network(_network_input(line)[None])[0].argmax(1).numpy() * interval_ns


def unet_scores(name, seed, line_count, clicks):
    """Train on a `draw_split`, and return the fractions of close and wrong picks on the rest."""
    split = draw_split(name, seed, line_count, clicks)
    steps = 300 if clicks else 400 if line_count < 10 else 500
    return _cached_scores(f"{name}-{seed}-{line_count}-{clicks}", *split, name, steps, seed)


def unet_fold_scores(name, fold):
    """Train on all folds of `fold_split` but one, and return the scores on that one."""
    return _cached_scores(f"{name}-fold-{fold}", *fold_split(name, fold), name, 500, fold)


def _cached_scores(run, taught, others, name, steps, seed):
    """Return a U-Net's scores. Training is slow, so they are kept in runs/."""
    path, period_ns = RUNS / "plain-unet" / f"{run}.json", PERIOD_NS[name]
    if not path.exists():
        picker = train_picker(*zip(*taught, strict=True), period_ns, steps, seed)
        error = (
            np.abs(np.concatenate([picker(line) - true_ns for line, true_ns in others])) / period_ns
        )
        error = error[np.isfinite(error)]
        write_json(path, {"close": (error <= 0.5).mean(), "wrong": (error > 1).mean()})
    return json.loads(path.read_text())
