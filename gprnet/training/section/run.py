"""Trains the section network, for one site or for any ground."""

import copy
import multiprocessing
from pathlib import Path

import numpy as np
import torch

from gprnet.models.section.card import SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.support.threads import StageProgress, no_progress, thread_count, torch_threads
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.section import data
from gprnet.training.section.calibration import calibrate
from gprnet.training.section.lines import LineSource
from gprnet.training.section.module import SectionLearner, held_out_loss
from gprnet.training.section.outcomes import evaluate_lines, held_out_lines, summarize_scores

LIBRARY_FOLDER = "fdtd"
# Calibration and scoring both use one line per this many steps, within these limits.
STEPS_PER_HELD_OUT_LINE, MIN_HELD_OUT_LINES, MAX_HELD_OUT_LINES = 5, 4, 400
# A long run gains less than the noise of a few batches, so its test set grows with its steps.
STEPS_PER_TEST_BATCH, MAX_TEST_BATCHES = 8, 200
MIN_EPOCH_STEPS_FOR_WORKER = 5


def train_sections(
    card: SectionCard,
    recipe: Recipe,
    folder: Path,
    start: SectionModel | None = None,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: StageProgress = no_progress,
) -> SectionModel | None:
    """Train, calibrate, score and save a model. Only the first process returns it.

    The card's site and survey define what is simulated; without them, sites are random. The `start`
    weights are kept if training does not improve on them. `folder` also gets the logs and the FDTD
    lines. The other arguments are as in `gprnet.train`.
    """
    plan = recipe.model_dump() | {"start": start.card.weights_sha256 if start else "scratch"}
    inherited = {}
    if start:
        inherited = {"architecture": start.card.architecture, "calibration": start.calibration}
    card = card.model_copy(update={"recipe": plan, **inherited})
    run = TrainingRun(card, recipe, folder, accelerator, overwrite, progress)
    if isinstance(run.finished, SectionModel):
        return run.finished
    torch.manual_seed(recipe.seed)
    model = SectionModel.untrained(card)
    if start:
        model.network = copy.deepcopy(start.network)
    before = copy.deepcopy(model)
    source, workers = data.site_line_source(card.site, card.survey), _spare_workers(recipe)
    # A folder per run keeps FDTD lines of another site or seed from being reused.
    library = folder / LIBRARY_FOLDER / (run.identity if card.site else "")
    sections = data.SimulatedSections(source, source, recipe, workers, library)
    sections.progress = progress
    with torch_threads(max(torch.get_num_threads() - workers, 1)):
        if not run.fit(SectionLearner(model.network, recipe), sections):
            return None

    batches = sections.held_out(min(recipe.steps // STEPS_PER_TEST_BATCH + 1, MAX_TEST_BATCHES))
    losses = {"held_out_loss": held_out_loss(model.network, batches)}
    if start:
        losses["held_out_loss_at_start"] = held_out_loss(start.network, batches)
        if losses["held_out_loss_at_start"] < losses["held_out_loss"]:
            model.network, losses["held_out_loss"] = start.network, losses["held_out_loss_at_start"]
    limits = MIN_HELD_OUT_LINES, MAX_HELD_OUT_LINES
    count = int(np.clip(recipe.steps // STEPS_PER_HELD_OUT_LINE, *limits))
    before.network.eval()
    lines = held_out_lines(before, sections.unseen, count, (recipe.seed, data.TEST))
    at_start = summarize_scores(*evaluate_lines(lines, before.card.calibration))
    others = {"found_at_start": at_start["found"]} if "found" in at_start else {}
    calibrate_and_score(model, sections.unseen, count, recipe.seed, others | losses, progress)
    run.save(model)
    return model


def _spare_workers(recipe: Recipe) -> int:
    """Return 1 if a process can simulate on a free core while the network trains, and else 0."""
    # Unless it is forked, a new process imports everything again, at every epoch.
    methods = multiprocessing.get_start_method(True), *multiprocessing.get_all_start_methods()
    is_forked = next(filter(None, methods)) == "fork"
    # Starting a process for each epoch would cost more than it saves in a short one.
    is_worthwhile = recipe.epoch_steps >= MIN_EPOCH_STEPS_FOR_WORKER
    return int(is_forked and is_worthwhile and thread_count() > recipe.processes == 1)


def calibrate_and_score(
    model: SectionModel,
    held_out: LineSource,
    count: int,
    seed: int,
    others: dict[str, float],
    progress: StageProgress = no_progress,
) -> None:
    """Calibrate the model on `count` lines, score it on as many others, and update its card.

    `others` are further scores for the card.
    """
    progress("calibrating", 0, 2)
    lines = [*held_out_lines(model, held_out, count, (seed, data.CALIBRATION))]
    # `stated` corrects for the difference of real ground, so it is not applied to simulated lines.
    stated = model.card.calibration.stated
    calibration = calibrate(lines, model.card.calibration.model_copy(update={"stated": None}))
    progress("calibrating", 1, 2)
    test_lines = held_out_lines(model, held_out, count, (seed, data.TEST))
    measured = summarize_scores(*evaluate_lines(test_lines, calibration))
    figures = {"data": f"own simulator, {count} held-out lines", "held_out_lines": count}
    figures |= measured
    figures |= {name: round(value, 4) for name, value in others.items()}
    calibration = calibration.model_copy(update={"stated": stated})
    model.card = model.card.model_copy(update={"calibration": calibration, "scores": figures})
