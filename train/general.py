"""Train a general checkpoint, starting only from ResNet-18. Run it again to resume.

    python train/general.py [STAGE ...]

`library` solves the FDTD lines. `sections` trains the section branch, and `scans` and then `bands`
train the trace branch. `both` joins the branches and trains the gate. `ship` calibrates the new
weights, and replaces the shipped ones only if the new ones pass train/acceptance.py.
"""

import argparse
import subprocess
import sys
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import torch
from acceptance import field_failures, simulated_failures
from pretrained import SOURCE, from_imagenet

from gprnet.cli.report import print_fields, progress_display
from gprnet.models.loading import load_model
from gprnet.models.section.card import SectionArchitecture, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.simulation.sections.library import load_or_solve_lines
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.section import data
from gprnet.training.section.lines import LineSource
from gprnet.training.section.module import SectionLearner
from gprnet.training.section.outcomes import evaluate_lines, held_out_lines, summarize_scores
from gprnet.training.section.run import MAX_HELD_OUT_LINES, calibrate_and_score

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs/general"
SECTION_SIZES, TRACE_SIZES = {"resnet": True}, {"trace_width": 32}
SHOT_LINES, EXPLODED_LINES, HELD_OUT_EVERY = 220, 1200, 20
# The fraction of the sites of single scans that have several bands.
COMPOSITE_FRACTION = 0.1
# After `sections`, the network mistakes faint echoes above the bright one for the interface.
DECOY_FRACTION = 0.4


class Stage(NamedTuple):
    """The settings of one training stage.

    `sizes` holds `SectionArchitecture` fields, and the fractions are those of `LineSource`.
    `starts` lists the earlier stages to copy weights from, each with the prefix of those weights.
    """

    recipe: Recipe
    sizes: dict
    scan_fraction: float = 0.0
    composite_fraction: float = 0.0
    decoy_fraction: float = 0.0
    starts: tuple[tuple[str, str], ...] = ()


# Each stage has a different seed, so that no batch is repeated.
STAGES = {
    "sections": Stage(Recipe(seed=1, steps=16_000, learning_rate=1.5e-3, devices=2), SECTION_SIZES),
    "scans": Stage(Recipe(seed=2, steps=7_000, learning_rate=3e-3), TRACE_SIZES, scan_fraction=1),
    "bands": Stage(
        Recipe(seed=4, steps=3_000, learning_rate=1.5e-3, devices=2),
        TRACE_SIZES,
        scan_fraction=1,
        composite_fraction=COMPOSITE_FRACTION,
        starts=(("scans", "trace."),),
    ),
    "both": Stage(
        Recipe(seed=3, steps=1_500, learning_rate=4e-4, devices=2),
        SECTION_SIZES | TRACE_SIZES,
        scan_fraction=0.3,
        composite_fraction=COMPOSITE_FRACTION,
        decoy_fraction=DECOY_FRACTION,
        starts=(("sections", ""), ("bands", "trace.")),
    ),
}


@cache
def library():
    """Return the FDTD lines for training and those held out, after solving any that are missing."""
    lines = load_or_solve_lines(RUNS / "fdtd", SHOT_LINES, (0, data.LIBRARY))
    lines += load_or_solve_lines(RUNS / "fdtd", EXPLODED_LINES, (0, data.EXPLODED), exploded=True)
    return [line for n, line in enumerate(lines) if n % HELD_OUT_EVERY], lines[::HELD_OUT_EVERY]


def train(name):
    """Run or resume one of the `STAGES`, and save its checkpoint under runs/general."""
    recipe, sizes, scan_fraction, composite_fraction, decoy_fraction, starts = STAGES[name]
    starts = [(load_model(RUNS / stage), prefix) for stage, prefix in starts]
    plan = recipe.model_dump(exclude={"scans", "fdtd_lines", "num_nodes"})
    plan["start"] = [old.card.recipe | {"weights": old.card.weights_sha256} for old, _ in starts]
    if pretrained := "resnet" in sizes and not starts:
        plan["start"] = SOURCE
    card = SectionCard(architecture=SectionArchitecture(shares=True, **sizes), recipe=plan)
    sources = [
        LineSource(
            lines,
            scan_fraction=scan_fraction,
            composite_fraction=composite_fraction,
            decoy_fraction=decoy_fraction,
        )
        for lines in (library() if scan_fraction < 1 else ((), ()))
    ]
    with progress_display() as update:
        run = TrainingRun(card, recipe, RUNS / name, "cpu", False, update)
        if run.finished:
            return
        torch.manual_seed(recipe.seed)
        model = SectionModel.untrained(card)
        for start, prefix in starts:
            weights = {k: v for k, v in start.network.state_dict().items() if k.startswith(prefix)}
            model.network.load_state_dict(weights, strict=False)
        # Batches differ in cost, so a process that waits for the other leaves its core to a worker.
        batches = data.SimulatedSections(*sources, recipe, workers=int(recipe.devices > 1))
        with from_imagenet(model.network.encoder) if pretrained else nullcontext():
            is_first = run.fit(SectionLearner(model.network, recipe), batches)
        if is_first:
            run.save(model)


def ship():
    """Calibrate the new weights, and replace the shipped ones if the new ones pass every check.

    Both checkpoints are scored on the same held-out lines.
    """
    new, held_out = load_model(RUNS / "both"), LineSource(library()[1])
    count, seed = MAX_HELD_OUT_LINES, STAGES["both"].recipe.seed
    with progress_display() as update:
        calibrate_and_score(new, held_out, count, seed, {}, update)
    new.save(RUNS / "calibrated")
    print_fields(new_scores := new.card.scores)
    shipped = load_model(ROOT / "checkpoints/general")
    lines = held_out_lines(shipped, held_out, count, (seed, data.TEST))
    old_scores = summarize_scores(*evaluate_lines(lines, shipped.card.calibration))
    print_fields({f"shipped: {name}": value for name, value in old_scores.items()})
    if failures := simulated_failures(new_scores, old_scores) + field_failures(RUNS / "calibrated"):
        sys.exit(f"the shipped weights are kept, because the new ones {' and '.join(failures)}")
    new.save(ROOT / "checkpoints/general")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    steps = {"library": library, **{name: partial(train, name) for name in STAGES}, "ship": ship}
    parser.add_argument("stages", nargs="*", default=list(steps), help=", ".join(steps))
    stages = parser.parse_args().stages
    if unknown := set(stages) - set(steps):
        parser.error(f"there is no stage {', '.join(sorted(unknown))}")
    if len(stages) == 1:
        steps[stages[0]]()
    else:
        # Lightning starts a second device by running the same command, which must name one stage.
        for stage in stages:
            if status := subprocess.call([sys.executable, __file__, stage]):
                sys.exit(status)
