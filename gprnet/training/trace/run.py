"""Trains a one-trace network, from a card to a checkpoint folder."""

import copy
from pathlib import Path

import torch

from gprnet.errors import GprnetError
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.model import TraceModel
from gprnet.nn.classic import ClassicNetwork
from gprnet.support.threads import StageProgress, no_progress
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.trace import data
from gprnet.training.trace.calibration import calibrate, scores
from gprnet.training.trace.modules import OnlineLearner, TraceLearner, measure_scaling

# These suffice for the feature scaling, and to measure coverage to half a percentage point.
_SCALING_SCANS, _HELD_OUT_SCANS = 4096, 6000


def train_traces(
    card: TraceCard,
    recipe: Recipe,
    folder: Path,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: StageProgress = no_progress,
) -> TraceModel | None:
    """Train, calibrate, score and save a model. Only the first process returns it."""
    card = card.model_copy(update={"recipe": recipe.model_dump()})
    recipe.check_size(card.survey)
    if recipe.processes > 1 and card.architecture.preset == "classic":
        raise GprnetError("the classic preset runs on one device only")
    run = TrainingRun(card, recipe, folder, accelerator, overwrite, progress)
    if isinstance(run.finished, TraceModel):
        return run.finished
    torch.manual_seed(recipe.seed)
    model, learner_class = TraceModel.untrained(card), TraceLearner
    if isinstance(model.network, ClassicNetwork):
        measure_scaling(model.network, data.held_out_scans(card, recipe, data.POOL, _SCALING_SCANS))
        learner_class = OnlineLearner if recipe.optimizer == "momentum" else TraceLearner
    before = copy.deepcopy(model)
    scans = data.SimulatedScans(card, recipe, progress)
    if not run.fit(learner_class(model, recipe), scans):
        return None
    calibration = calibrate(
        model, data.held_out_scans(card, recipe, data.CALIBRATION, _HELD_OUT_SCANS)
    )
    model.card = card.model_copy(update={"calibration": calibration})
    test_scans = data.held_out_scans(card, recipe, data.TEST, _HELD_OUT_SCANS)
    before.card = model.card
    before.network.eval()
    measured, at_start = scores(model, test_scans), scores(before, test_scans)
    compared = (name for name in at_start if f"chance_{name}" in measured)
    measured |= {f"{name}_at_start": at_start[name] for name in compared}
    model.card = model.card.model_copy(update={"scores": measured})
    run.save(model)
    return model
