"""Trains the section network on picked lines, from a dataset to a checkpoint folder."""

from collections.abc import Callable
from pathlib import Path

from gprnet.models.interface import Model
from gprnet.models.section.card import GENERAL
from gprnet.support.threads import StageProgress, no_progress
from gprnet.training.picked.data import PickedLinesDataModule
from gprnet.training.picked.finishing import write_manifest
from gprnet.training.picked.module import PickedLinesLearner
from gprnet.training.run import TrainingRun
from gprnet.training.section.run import LIBRARY_FOLDER


def train_picked(
    data: PickedLinesDataModule,
    from_scratch: bool,
    folder: Path,
    accelerator: str = "cpu",
    overwrite: bool = False,
    progress: StageProgress = no_progress,
    warn: Callable[[list[str]], None] = lambda _: None,
) -> Model | None:
    """Train, calibrate, score and save a model. Only the first process returns it.

    `warn` gets the warnings about the lines before training starts. The other arguments are as in
    `gprnet.train`.
    """
    learner = PickedLinesLearner(data.recipe, None if from_scratch else GENERAL)
    run = TrainingRun(learner.card_for(data), data.recipe, folder, accelerator, overwrite, progress)
    if run.finished:
        return run.finished
    data.fdtd_folder, data.progress = folder / LIBRARY_FOLDER / run.identity, progress
    warn(data.check_lines())
    if not run.fit(learner, data):
        return None
    model = learner.finish(data)
    write_manifest(folder, data)
    run.save(model)
    return model
