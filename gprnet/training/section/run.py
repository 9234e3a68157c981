"""Trains the section network, for one site or for any ground."""

import copy
import multiprocessing
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from gprnet.models.section.card import SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.simulation.sections.library import load_or_solve_lines
from gprnet.support.threads import StageProgress, no_progress, thread_count, torch_threads
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.section import data
from gprnet.training.section.calibration import calibrate
from gprnet.training.section.lines import CorrectedLine, LineSource
from gprnet.training.section.module import SectionLearner, held_out_loss
from gprnet.training.section.outcomes import evaluate_lines, held_out_lines, summarize_scores

LIBRARY_FOLDER = "fdtd"
# One FDTD line in this many is held out, up to a limit, so a growing library keeps the same ones.
HELD_OUT_EVERY, MAX_HELD_OUT_FDTD_LINES = 12, 30
# Calibration and scoring both use one line per this many steps, up to a limit.
STEPS_PER_HELD_OUT_LINE, MAX_HELD_OUT_LINES = 5, 400
# A long run gains less than the noise of a few batches, so its test set grows with its steps.
STEPS_PER_TEST_BATCH, MAX_TEST_BATCHES = 25, 200


def train_sections(
    card: SectionCard,
    recipe: Recipe,
    folder: Path,
    start: SectionModel | None = None,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: StageProgress = no_progress,
    workers: int | None = None,
    corrected: Sequence[CorrectedLine] = (),
) -> SectionModel | None:
    """Train, calibrate, score and save a model. Only the first process returns it.

    The card's site and survey define what is simulated; without them, sites are random. A user's
    `corrected` lines are mixed in. The `start` weights are kept if training does not improve on
    them. `folder` also gets the logs and the FDTD lines. `workers` extra processes simulate during
    training: by default one, if a core is free. The other arguments are as in `gprnet.train`.
    """
    plan = recipe.model_dump() | {"start": start.card.weights_sha256 if start else "scratch"}
    plan |= {"picks": " ".join(line.digest for line in corrected)} if corrected else {}
    inherited = (
        {name: getattr(start.card, name) for name in ("architecture", "calibration")}
        if start
        else {}
    )
    card = card.model_copy(update={"recipe": plan, **inherited})
    run = TrainingRun(card, recipe, folder, accelerator, overwrite, progress)
    if isinstance(run.finished, SectionModel):
        return run.finished
    # A folder per run keeps FDTD lines of another site or seed from being reused.
    library = folder / LIBRARY_FOLDER / (run.identity if card.site else "")
    source, held_out = line_sources(card, recipe, library, progress)
    torch.manual_seed(recipe.seed)
    model = SectionModel.untrained(card)
    if start:
        model.network = copy.deepcopy(start.network).train()
    # The held-out loss includes the user's lines. Calibration does not, as it needs exact truth.
    mixed = (replace(simulated, corrected=corrected) for simulated in (source, held_out))
    if workers is None:
        # Unless it is forked, a new process imports everything again, at every epoch.
        methods = multiprocessing.get_start_method(True), *multiprocessing.get_all_start_methods()
        workers = int(
            next(filter(None, methods)) == "fork" and thread_count() > recipe.processes == 1
        )
    sections = data.SimulatedSections(next(mixed), next(mixed), recipe, workers)
    with torch_threads(max(torch.get_num_threads() - workers, 1)):
        if not run.fit(SectionLearner(model.network, recipe), sections):
            return None

    batches = min(recipe.steps // STEPS_PER_TEST_BATCH, MAX_TEST_BATCHES)
    test_set = sections.validation
    test_set = sections.held_out(batches) if batches > len(test_set) else test_set
    losses = {"held_out_loss": held_out_loss(model.network, test_set)}
    if start:
        losses["held_out_loss_at_start"] = held_out_loss(start.network, test_set)
        if losses["held_out_loss_at_start"] < losses["held_out_loss"]:
            model.network, losses["held_out_loss"] = start.network, losses["held_out_loss_at_start"]
    count = int(np.clip(recipe.steps // STEPS_PER_HELD_OUT_LINE, 2, MAX_HELD_OUT_LINES))
    calibrate_and_score(model, held_out, count, recipe.seed, losses, progress)
    model.save(folder)
    run.close()
    return model


def calibrate_and_score(
    model: SectionModel,
    held_out: LineSource,
    count: int,
    seed: int,
    losses: dict[str, float],
    progress: StageProgress = no_progress,
) -> None:
    """Calibrate the model on `count` lines, score it on as many others, and update its card.

    `losses` are stored in the card with the scores.
    """
    progress("calibrating", 0, 2)
    lines = [*held_out_lines(model, held_out, count, (seed, data.CALIBRATION))]
    calibration = calibrate(lines, model.card.calibration)
    model.card = model.card.model_copy(update={"calibration": calibration})
    progress("calibrating", 1, 2)
    test_lines = held_out_lines(model, held_out, count, (seed, data.TEST))
    measured = summarize_scores(*evaluate_lines(test_lines, calibration))
    figures = {"data": f"own simulator, {count} held-out lines", **measured}
    figures |= {name: round(loss, 4) for name, loss in losses.items()}
    model.card = model.card.model_copy(update={"scores": figures})


def line_sources(
    card: SectionCard, recipe: Recipe, library: Path, progress: StageProgress = no_progress
) -> tuple[LineSource, LineSource]:
    """Return the sources of training lines and of held-out lines.

    First solve any of the recipe's FDTD lines that are missing from the folder `library`.
    """
    source = data.site_line_source(card.site, card.survey)
    site_and_window = (source.site, source.window) if source.site and source.window else None
    count = recipe.fdtd_lines
    solved = load_or_solve_lines(
        library,
        count,
        (recipe.seed, data.LIBRARY),
        site_and_window,
        lambda done: progress("solving", done, count),
    )
    split = min(count // HELD_OUT_EVERY, MAX_HELD_OUT_FDTD_LINES)
    return replace(source, library=solved[split:]), replace(source, library=solved[:split])
