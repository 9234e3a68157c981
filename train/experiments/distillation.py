"""Does the trace branch learn more from a one-trace network's answers than from the truth?

    python train/experiments/distillation.py [SEED ...]

The shipped weights train on, with as many scans of the teacher's site as of random ones.
"""

from dataclasses import replace

import numpy as np
import torch
from designs import supervised
from trials import ROOT, compare, fit, real_sets, saved_as_shipped

from gprnet.models.loading import load_model
from gprnet.processing.grid import Band, SamplingGrid
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.recipe import Recipe
from gprnet.training.section import scans
from gprnet.training.section.lines import PERIOD_NS

# The share of that site's loss that comes from the teacher's answers.
DESIGNS = {"True labels": 0.0, "Half from the teacher": 0.5}
STEPS, LEARNING_RATE, GROUPS = 250, 3e-4, 2
TEACHER = load_model(ROOT / "checkpoints/fairbanks")


def taught_batches(chance):
    """Scans of one season of the teacher's site: with true labels, and with the teacher's."""
    site, own = TEACHER.card.site, TEACHER.card.survey
    faster = own.top_band.period_ns / PERIOD_NS
    listed = np.flatnonzero(site.in_season(chance.choice(["spring", "autumn"]))).tolist()
    scaled = scale_site(site, own.top_band.period_ns)
    scaled = replace(scaled, patterns=tuple(scaled.patterns[number] for number in listed))
    true, taught = [], []
    for _ in range(GROUPS):
        offset_m = chance.uniform(*own.top_band.offset_m) / faster
        band = Band(frequency_mhz=1000 / PERIOD_NS, offset_m=(offset_m, offset_m))
        survey = SamplingGrid(bands=(band,), window_ns=own.window_ns / faster)
        examples = scans.draw_scan_batch(scaled, survey, chance)
        for group, labelled in ((true, examples), (taught, answered(examples, listed))):
            group.append(scans.labelled_scans(scaled, survey, labelled, scaled.max_interfaces))
    return [scans.to_section_batch([scaled] * GROUPS, group) for group in (true, taught)]


@torch.no_grad()
def answered(examples, listed):
    """The pattern is drawn from the teacher's probabilities, so that its doubts carry over."""
    encoding = TEACHER.network.encode(examples.waves, examples.context)
    pattern = torch.multinomial(encoding.logits[:, [*listed, -1]].softmax(1), 1)[:, 0]
    number = torch.tensor([*listed, listed[0]])[pattern]
    estimate, most = TEACHER.network.estimate(encoding, number), examples.targets.times.shape[1]
    counts = torch.tensor([own.interfaces for own in TEACHER.card.site.patterns])
    exists = torch.arange(most) < counts[number, None]
    targets = examples.targets._replace(
        pattern=pattern,
        times=estimate.times[:, :most, 0].where(exists, torch.nan),
        visible=exists & (estimate.visible[:, :most] > 0.5),
        refractive_index=estimate.refractive_index[:, :most],
        emission=estimate.emission,
        air_time=estimate.air_time,
    )
    return examples._replace(targets=targets)


def trial(name, seed):
    network, share = load_model(ROOT / "checkpoints/general").network, DESIGNS[name]
    torch.manual_seed(seed)

    def loss(number):
        chance = RandomDraws(seed, number)
        other = scans.draw_scans(GROUPS * scans.SCANS_PER_SITE, chance)
        (waves, queries, truth), taught = taught_batches(chance)
        reading = network(waves, queries)
        return (
            supervised(network(other.waves, other.queries), other.queries, other.targets)
            + (1 - share) * supervised(reading, queries, truth)
            + share * supervised(reading, queries, taught.targets)
        )

    fit(network, Recipe(seed=seed, steps=STEPS, learning_rate=LEARNING_RATE), loss)
    with saved_as_shipped(network) as checkpoint:
        sets = [real_sets.gprmax(own, checkpoint) for own in ("autumn", "spring", "line")]
        box = real_sets.soil_box(checkpoint)
    means = {key: np.mean([own[key] for own in sets]) for key in sets[0]}
    return {
        "gprMax: patterns": means["pattern_accuracy"],
        "gprMax: median error": means["median_depth_error"],
        "gprMax: coverage": means["interval_coverage"],
        "`soil-box`: mean error": box["mean_depth_error"],
    }


if __name__ == "__main__":
    compare(trial, DESIGNS)
