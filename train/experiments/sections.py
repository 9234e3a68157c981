"""Train designs of the section branch on equal budgets, and score them on field lines.

    python train/experiments/sections.py [SEED ...]

Finished runs are kept, so seeds can run in parallel.
"""

from functools import partial

import designs
import numpy as np
import torch
from trials import RUNS, as_checkpoint, compare_designs, general, real_sets, train_network

from gprnet.support.writing import atomic_path
from gprnet.training.recipe import Recipe
from gprnet.training.section import data
from gprnet.training.section.lines import LineSource
from gprnet.training.section.module import is_quick_step

# Each design's network, and the steps that fit into eight minutes of one core, with simulation.
DESIGNS = {
    "32 channels": (designs.Baseline, 1140),
    "48 channels": (partial(designs.Baseline, 48), 720),
    "More attention": (designs.MoreAttention, 980),
    "Bins of a quarter period": (designs.FinerBins, 960),
    "ResNet-18, random weights": (partial(designs.Baseline, resnet=True), 900),
    "Agreement under changes": (designs.ConsistencyLoss, 790),
}
LEARNING_RATE = 2e-3


def load_batch(recipe, number):
    """Return a step's batch. It is simulated once and kept, so all designs get the same ones."""
    path = RUNS / f"batches/{recipe.seed}-{number}.pt"
    if not path.exists():
        source, seed = LineSource(general.library()[0]), (recipe.seed, data.BATCHES)
        batches = data.SectionDataset(source, number + 1, recipe.batch_sections, seed)
        with atomic_path(path) as scratch:
            torch.save(batches[number], scratch)
    return torch.load(path, weights_only=False)


def run_trial(name, seed):
    """Train one of the `DESIGNS` with one seed, and return its scores on the field lines."""
    build, steps = DESIGNS[name]
    recipe = Recipe(seed=seed, steps=steps, learning_rate=LEARNING_RATE)
    torch.manual_seed(seed)
    network = build()
    train_network(
        network,
        recipe,
        lambda number: network.loss(load_batch(recipe, number), is_quick_step(number)),
    )
    with as_checkpoint(network) as checkpoint:
        sets = {
            key: real_sets.score_picked_set(key, checkpoint) for key in ("lining", "splash-pad")
        }
        results = {
            f"`{key}`: {verdict}": scores[verdict]
            for key, scores in sets.items()
            for verdict in ("close", "wrong")
        }
        fractions = list(real_sets.same_ground_fractions(checkpoint).values())
        return results | {"Same ground": float(np.nanmean(fractions))}


if __name__ == "__main__":
    compare_designs(run_trial, DESIGNS)
