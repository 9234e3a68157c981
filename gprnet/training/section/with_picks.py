"""Implements `train --picks`: fits a pick model, then fine-tunes the section network."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from gprnet.errors import GprnetError
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.teaching import teach_from_picks, training_digest, with_pick_model
from gprnet.models.section.model import SectionModel
from gprnet.support.threads import StageProgress, no_progress
from gprnet.teaching.lesson_file import LessonContext, lesson_path, read_lesson, write_lesson
from gprnet.training.section.corrected import make_corrected_line

# Multiplies the pick model's usual number of steps, as no user is waiting at the review page.
EFFORT = 2.0


def train_with_picks(
    train: Callable[..., SectionModel | None],
    picked: Sequence[LineInputs],
    folder: Path,
    progress: StageProgress = no_progress,
    **options: Any,
) -> SectionModel | None:
    """Fit a pick model to the `picked` lines, train the section network on them, and save both.

    `train` is `train_sections` with its card and recipe bound, and takes the other `options`.
    """
    losses = []

    def record_loss(member: int, step: int, steps: int, loss: float) -> None:
        """Keep a step's loss of pick network `member` for TensorBoard, and report progress."""
        losses.append((f"lesson/loss_{member + 1}", loss, step))
        if not member:
            progress("learning", step, steps)

    path, pick_model = lesson_path(folder), None
    with suppress(GprnetError):
        stored = read_lesson(path)[0]
        pick_model = stored if stored.source == training_digest(picked) else None
    pick_model = pick_model or teach_from_picks(picked, effort=EFFORT, watcher=record_loss)
    corrected = [make_corrected_line(with_pick_model(inputs, pick_model)) for inputs in picked]
    model = train(folder=folder, progress=progress, corrected=corrected, **options)
    if model and pick_model:
        write_lesson(pick_model, LessonContext(checkpoint=str(folder.absolute())), path)
    if model and pick_model and losses:
        with SummaryWriter(str(folder / "logs")) as log:
            for entry in losses:
                log.add_scalar(*entry)
            for fit in pick_model.horizons:
                if fit.left_out_found is not None:
                    log.add_scalar(f"lesson/left_out_found_{fit.horizon}", fit.left_out_found)
    return model
