"""Test whether the trace branch learns more from a one-trace network than from true labels.

    python train/experiments/distillation.py [SEED ...]

The shipped weights are trained further, on as many scans of the teacher's site as of random sites.
"""

from dataclasses import replace

import numpy as np
import torch
from designs import supervised_loss
from trials import ROOT, as_checkpoint, compare_designs, real_sets, train_network

from gprnet.models.loading import load_model
from gprnet.processing.grid import Band, SamplingGrid
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.recipe import Recipe
from gprnet.training.section import scans
from gprnet.training.section.lines import PERIOD_NS

# The fraction of the loss on the teacher's site that comes from the teacher's labels.
DESIGNS = {"True labels": 0.0, "Half from the teacher": 0.5}
STEPS, LEARNING_RATE, GROUPS = 250, 3e-4, 2
TEACHER = load_model(ROOT / "checkpoints/fairbanks")


def draw_batch_pair(rng):
    """Return the same scans of the teacher's site twice: with true labels and with its labels."""
    site, sampling = TEACHER.card.site, TEACHER.card.survey
    time_scale = sampling.top_band.period_ns / PERIOD_NS
    in_season = np.flatnonzero(site.in_season(rng.choice(["spring", "autumn"]))).tolist()
    scaled = scale_site(site, sampling.top_band.period_ns)
    scaled = replace(scaled, patterns=tuple(scaled.patterns[number] for number in in_season))
    true_groups, teacher_groups = [], []
    for _ in range(GROUPS):
        offset_m = rng.uniform(*sampling.top_band.offset_m) / time_scale
        band = Band(frequency_mhz=1000 / PERIOD_NS, offset_m=(offset_m, offset_m))
        scaled_sampling = SamplingGrid(bands=(band,), window_ns=sampling.window_ns / time_scale)
        examples = scans.draw_scan_batch(scaled, scaled_sampling, rng)
        for group, labelled in (
            (true_groups, examples),
            (teacher_groups, with_teacher_labels(examples, in_season)),
        ):
            group.append(
                scans.labelled_scans(scaled, scaled_sampling, labelled, scaled.max_interfaces)
            )
    return [
        scans.to_section_batch([scaled] * GROUPS, group) for group in (true_groups, teacher_groups)
    ]


@torch.no_grad()
def with_teacher_labels(examples, in_season):
    """Replace a batch's labels with the teacher's predictions among the patterns `in_season`.

    The pattern is drawn from the teacher's probabilities, so that the labels keep its uncertainty.
    """
    encoding = TEACHER.network.encode(examples.waves, examples.context)
    pattern = torch.multinomial(encoding.logits[:, [*in_season, -1]].softmax(1), 1)[:, 0]
    number = torch.tensor([*in_season, in_season[0]])[pattern]
    estimate, slots = TEACHER.network.estimate(encoding, number), examples.targets.times.shape[1]
    counts = torch.tensor([stack.interfaces for stack in TEACHER.card.site.patterns])
    exists = torch.arange(slots) < counts[number, None]
    targets = examples.targets._replace(
        pattern=pattern,
        times=estimate.times[:, :slots, 0].where(exists, torch.nan),
        visible=exists & (estimate.visible[:, :slots] > 0.5),
        refractive_index=estimate.refractive_index[:, :slots],
        emission=estimate.emission,
        air_time=estimate.air_time,
    )
    return examples._replace(targets=targets)


def run_trial(name, seed):
    """Train one of the `DESIGNS` with one seed, and return its scores on the reference lines."""
    network, weight = load_model(ROOT / "checkpoints/general").network, DESIGNS[name]
    torch.manual_seed(seed)

    def loss(number):
        rng = RandomDraws(seed, number)
        random_sites = scans.draw_scans(GROUPS * scans.SCANS_PER_SITE, rng)
        (waves, queries, truth), taught = draw_batch_pair(rng)
        output = network(waves, queries)
        return (
            supervised_loss(
                network(random_sites.waves, random_sites.queries),
                random_sites.queries,
                random_sites.targets,
            )
            + (1 - weight) * supervised_loss(output, queries, truth)
            + weight * supervised_loss(output, queries, taught.targets)
        )

    train_network(network, Recipe(seed=seed, steps=STEPS, learning_rate=LEARNING_RATE), loss)
    with as_checkpoint(network) as checkpoint:
        sets = [
            real_sets.score_gprmax(folder, checkpoint) for folder in ("autumn", "spring", "line")
        ]
        box = real_sets.score_soil_box(checkpoint)
    means = {key: np.mean([scores[key] for scores in sets]) for key in sets[0]}
    return {
        "gprMax: patterns": means["pattern_accuracy"],
        "gprMax: median error": means["median_depth_error"],
        "gprMax: coverage": means["interval_coverage"],
        "`soil-box`: mean error": box["mean_depth_error"],
    }


if __name__ == "__main__":
    compare_designs(run_trial, DESIGNS)
