"""Helpers for the experiments: a short training loop, and stored scores by design and seed."""

import json
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import torch

ROOT = Path(__file__).resolve().parents[2]
sys.path += [str(ROOT / "train"), str(ROOT / "benchmarks")]

import general  # noqa: E402, F401
import real_sets  # noqa: E402
from common import print_table  # noqa: E402

from gprnet.models.loading import load_model  # noqa: E402
from gprnet.support.writing import write_json  # noqa: E402
from gprnet.training.section.module import MAX_GRADIENT_NORM, SectionLearner  # noqa: E402

RUNS = ROOT / "runs/experiments"
SEEDS = 11, 12, 13


def train_network(network, recipe, loss_of_step):
    """Train a network in place, with the optimizer and the schedule of train/general.py."""
    (optimizer,), (schedule,) = SectionLearner(network, recipe).configure_optimizers()
    for number in range(recipe.steps):
        loss_of_step(number).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT_NORM)
        optimizer.step()
        optimizer.zero_grad()
        schedule["scheduler"].step()
    network.eval()


@contextmanager
def as_checkpoint(network):
    """Yield a path from which `gprnet.load` returns `network`, with the shipped calibration."""
    model = load_model(shipped := ROOT / "checkpoints/general")
    model.network = network
    real_sets.picked_profiles.cache_clear()
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("gprnet.interpretation.checkpoints.load_model", return_value=model),
        mock.patch.object(real_sets, "RUNS", Path(scratch)),
    ):
        yield shipped


def _scores_path(name, seed):
    return RUNS / f"{name}, seed {seed}.json"


def compare_designs(trial, names):
    """Call `trial(name, seed)` where no scores are stored yet, then print the table.

    The seeds come from the command line, or else from `SEEDS`.
    """
    for seed in map(int, sys.argv[1:] or SEEDS):
        for name in names:
            if not (path := _scores_path(name, seed)).exists():
                write_json(path, trial(name, seed))
    _print_scores(names)


def _print_scores(names):
    """Print each score's mean and range over the finished seeds, in per cent."""
    rows, headings = [], []
    for name in names:
        paths = (_scores_path(name, seed) for seed in SEEDS)
        if runs := [json.loads(path.read_text()) for path in paths if path.exists()]:
            headings, values = list(runs[0]), 100 * np.array([list(run.values()) for run in runs])
            cells = (f"{row.mean():.1f} ({row.min():.1f}–{row.max():.1f})" for row in values.T)
            rows.append([name, len(runs), *cells])
    print_table(["Design", "Seeds", *headings], rows)
