"""Make the general checkpoint. Run it again to resume.

    python train/general.py [STAGE ...]

Without arguments, these stages run. `library` solves the FDTD lines. `scans` trains the trace
branch from random weights, and `map` the reflector map from the encoder of release 1ec8d3f.
`distilled` trains the two branches together, with a section branch that starts from that release
and learns its reading. `calibrate` adds the map and completes the card. `ship` replaces the shipped
checkpoint, but only if the new one passes train/acceptance.py.

To train both branches from random weights, run `library scans map sections both calibrate-both`.
"""

import argparse
import hashlib
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import distillation
import torch
from acceptance import failures
from field_data import FieldScores, fit_to_grounds
from horizon_data import fit_reflector_scaling
from lightning.pytorch.callbacks import EMAWeightAveraging

from gprnet.cli.report import print_fields, progress_display
from gprnet.models.loading import load_model
from gprnet.models.section.card import SectionArchitecture, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.simulation.sections.library import load_or_solve_lines
from gprnet.support.threads import thread_count, torch_threads
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.section import data
from gprnet.training.section.calibration import FIRST_GUESS
from gprnet.training.section.lines import LineSource
from gprnet.training.section.module import SectionLearner
from gprnet.training.section.reflector_map import ReflectorMapLearner
from gprnet.training.section.run import MAX_HELD_OUT_LINES, calibrate_and_score

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "runs/general"
# The folders whose code decides what is simulated and how it is learned.
CODE_FOLDERS = "compositing", "nn", "processing", "simulation", "training"
SHOT_LINES, EXPLODED_LINES, HELD_OUT_EVERY = 220, 1200, 20
# Without decoys, the network mistakes faint echoes above the bright one for the interface.
LINES = {"decoy_fraction": 0.3, "labels_events": True}
SCANS = {"composite_fraction": 0.1}
BOTH_BRANCHES, RELEASED = {"trace_width": 32}, "released"
# The weights are averaged over about a thousand steps, which removes the noise of small batches.
AVERAGING_DECAY = 0.999
FIELD_SCORE_STEPS = 1500
# This decides what is shown, and was chosen on the field grounds. Their scores hardly change from
# 0.23 to 0.35, and above that a steep reflector is lost.
LEAST_FOUND = 0.3


class LongRecipe(Recipe):
    """A recipe that validates and saves less often, since each pause stops the simulator."""

    @property
    def epoch_steps(self):
        return min(500, self.steps)


class Stage(NamedTuple):
    """The settings of one training stage.

    `mix` holds fields of `LineSource`, and `sizes` those of `SectionArchitecture`. `starts` lists
    the checkpoints to copy weights from, each with a pattern for the names of those weights. The
    `learner` decides what is trained, and `batches` makes its data. `note` goes into the card.
    """

    recipe: Recipe
    mix: dict
    sizes: dict
    starts: tuple[tuple[str, str], ...] = ()
    learner: Callable = SectionLearner
    batches: type = data.SimulatedSections
    note: str = ""


# Each stage has a different seed, so that no batch is repeated.
STAGES = {
    "scans": Stage(
        LongRecipe(seed=2, steps=12_000, learning_rate=3e-3),
        SCANS | {"scan_fraction": 1},
        BOTH_BRANCHES,
    ),
    "sections": Stage(LongRecipe(seed=1, steps=60_000, learning_rate=1.5e-3), LINES, {}),
    "both": Stage(
        LongRecipe(seed=3, steps=8_000, learning_rate=5e-4),
        # From layered lines, the gate learns when to trust the trace branch with a faint deep echo.
        LINES | SCANS | {"scan_fraction": 0.2, "layered_fraction": 0.2},
        BOTH_BRANCHES,
        starts=(("sections", ""), ("scans", "trace")),
    ),
    "map": Stage(
        LongRecipe(seed=5, steps=8_000, learning_rate=7e-4),
        # With few pipes, the map takes the flanks of their hyperbolas for dipping beds.
        LINES | {"street_fraction": 0.2},
        {"reflector_map": True},
        starts=((RELEASED, "encoder"),),
        learner=lambda network, recipe: ReflectorMapLearner(network.reflector_map, recipe),
    ),
    # Muon also moves weights that the simulated lines do not constrain, which harms field lines.
    "distilled": Stage(
        LongRecipe(seed=4, steps=4_500, optimizer="adam", learning_rate=1e-4),
        LINES | SCANS | {"scan_fraction": 0.2, "layered_fraction": 0},
        BOTH_BRANCHES,
        starts=((RELEASED, "(?!trace|gate)"), ("scans", "trace")),
        learner=distillation.Student,
        batches=distillation.TaughtSections,
        note="The section branch starts from release 1ec8d3f, and is distilled from it.",
    ),
}
DEFAULT_STAGES = "library", "scans", "map", "distilled", "calibrate", "ship"


@cache
def library():
    """Return the FDTD lines for training and those held out, after solving any that are missing."""
    lines = load_or_solve_lines(RUNS / "fdtd", SHOT_LINES, (0, data.LIBRARY))
    lines += load_or_solve_lines(RUNS / "fdtd", EXPLODED_LINES, (0, data.EXPLODED), exploded=True)
    return [line for n, line in enumerate(lines) if n % HELD_OUT_EVERY], lines[::HELD_OUT_EVERY]


def code_digest():
    """Return a hash of the source files in `CODE_FOLDERS`, and of the distillation."""
    paths = (path for name in CODE_FOLDERS for path in (ROOT / "gprnet" / name).rglob("*.py"))
    paths = [*sorted(paths, key=Path.as_posix), *sorted((ROOT / "train").glob("dist*.py"))]
    texts = (path.read_text("utf-8") for path in paths)
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def load_start(name):
    """Return the checkpoint of a finished stage, or the released one."""
    return distillation.released_model() if name == RELEASED else load_model(RUNS / name)


def origin(model):
    """Return a checkpoint's recipe and the hash of its weights."""
    return model.card.recipe | {"weights": model.card.weights_sha256}


def initial_model(stage):
    """Return a stage's first weights, with a card that identifies its seed, data and code."""
    starts = [(load_start(name), pattern) for name, pattern in stage.starts]
    plan = stage.recipe.model_dump(exclude={"scans", "fdtd_lines", "devices", "num_nodes"})
    plan |= {"averaging_decay": AVERAGING_DECAY, "code": code_digest(), "data": stage.mix}
    if stage.mix.get("labels_events"):
        plan["data"] = stage.mix | {"shot_lines": SHOT_LINES, "exploded_lines": EXPLODED_LINES}
    plan["start"] = [origin(start) for start, _ in starts]
    plan |= {"note": stage.note} if stage.note else {}
    sizes = SectionArchitecture(shares=True, one_pass=True, **stage.sizes)
    torch.manual_seed(stage.recipe.seed)
    card = SectionCard(architecture=sizes, calibration=FIRST_GUESS, recipe=plan)
    model = SectionModel.untrained(card)
    for start, pattern in starts:
        weights = {k: v for k, v in start.network.state_dict().items() if re.match(pattern, k)}
        (model.network.reflector_map or model.network).load_state_dict(weights, strict=False)
    return model


def train(name):
    """Run or resume one of the `STAGES`, and save its checkpoint under runs/general."""
    stage = STAGES[name]
    model, has_lines = initial_model(stage), stage.mix.get("labels_events")
    callbacks = [EMAWeightAveraging(decay=AVERAGING_DECAY)]
    if has_lines and not model.network.reflector_map:
        callbacks.append(FieldScores(model, FIELD_SCORE_STEPS))
    precision = "bf16-mixed" if distillation.HAS_BFLOAT16 else "32-true"
    with progress_display() as update:
        run = TrainingRun(
            model.card, stage.recipe, RUNS / name, "cpu", False, update, callbacks, precision
        )
        if run.finished:
            return
        sources = [
            LineSource(lines, **stage.mix) for lines in (library() if has_lines else [()] * 2)
        ]
        workers = thread_count() // 2
        batches = stage.batches(*sources, stage.recipe, workers)
        with torch_threads(thread_count() - workers):
            run.fit(stage.learner(model.network, stage.recipe), batches)
        run.save(model)


def add_map(model, source):
    """Give a model the reflector map of another, and note its origin in the card."""
    model.network.reflector_map = source.network.reflector_map
    changes = {"architecture": SectionArchitecture(**model.network.architecture)}
    changes["recipe"] = model.card.recipe | {"reflector_map": origin(source)}
    model.card = model.card.model_copy(update=changes)


def calibrate(name):
    """Give a stage's weights the map, and calibrate them on simulated lines and field grounds."""
    model, held_out = load_model(RUNS / name), LineSource(library()[1])
    add_map(model, load_model(RUNS / "map"))
    first = model.card.calibration.model_copy(update={"least_found": LEAST_FOUND})
    model.card = model.card.model_copy(update={"calibration": first})
    with progress_display() as update:
        seed = STAGES[name].recipe.seed
        calibrate_and_score(model, held_out, MAX_HELD_OUT_LINES, seed, {}, update)
    fit_to_grounds(model)
    fit_reflector_scaling(model, replace(held_out, library=(), **LINES), (seed, data.CALIBRATION))
    model.save(RUNS / f"{name}-calibrated")
    print_fields(model.card.scores)


def ship():
    """Replace the shipped checkpoint with the calibrated one, if that passes every check."""
    model = load_model(RUNS / "distilled-calibrated")
    if failed := failures(model):
        sys.exit(f"the shipped weights are kept, because the new ones {' and '.join(failed)}")
    model.save(ROOT / "checkpoints/general")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    steps = {"library": library, **{name: partial(train, name) for name in STAGES}}
    steps |= {"calibrate": partial(calibrate, "distilled"), "ship": ship}
    steps |= {"calibrate-both": partial(calibrate, "both")}
    parser.add_argument("stages", nargs="*", default=DEFAULT_STAGES, help=", ".join(steps))
    stages = parser.parse_args().stages
    if unknown := set(stages) - set(steps):
        parser.error(f"there is no stage {', '.join(sorted(unknown))}")
    for stage in stages:
        steps[stage]()
