"""Calibrates a network that was trained on picks, and scores it for its card."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.io.csv_writer import write_csv
from gprnet.models.section.card import SectionCalibration
from gprnet.models.section.model import SectionModel
from gprnet.models.storage import round_as_stored
from gprnet.plotting.picks import ComparedLine
from gprnet.profiling.profiler import Profiler
from gprnet.training.picked.data import PickedLinesDataModule
from gprnet.training.picked.line import PickedLine
from gprnet.training.picked.metrics import (
    CLOSE_PERIODS,
    plain_scores,
)
from gprnet.training.picked.scoring import compared_lines, score_lines
from gprnet.training.section.calibration import fit_stated

SPLITS_FILE = "splits.csv"
# Errors along a line are correlated, so its picks count as at most this many independent ones.
MAX_PICKS_PER_LINE = 10

# Takes a stage's name, the lines to draw, and the values of `PickScores.reliability`.
FigureLog = Callable[[str, Iterable[ComparedLine], tuple], None]


def finished_model(
    trained: SectionModel, start: SectionModel, data: PickedLinesDataModule, log: FigureLog
) -> SectionModel:
    """Return a calibrated copy of a model, whose card compares it with its `start` and chance.

    `log` gets the figures of the test.
    """
    model, period_ns = (
        replace(trained, network=copy.deepcopy(trained.network)),
        data.lines.period_ns,
    )
    model.network.cpu().eval().requires_grad_(False)
    round_as_stored(model.network)
    data.progress("calibrating", 0, 2)
    calibration = _calibrate(model, [*data.validation_lines], period_ns)
    model.card = model.card.model_copy(update={"calibration": calibration})
    data.progress("calibrating", 1, 2)
    counts = len(data.train_lines), len(data.validation_lines), len(data.test_lines)
    scores: dict[str, Any] = {
        "data": "picked lines: {} to train, {} to validate, {} to test".format(*counts)
    }
    if lines := [*data.test_lines]:
        scores["period_ns"] = round(period_ns, 4)
        tested = score_lines(profiler := Profiler(model), lines, period_ns)
        log("test", compared_lines(profiler, lines), tested.reliability())
        scores |= plain_scores(tested.compute())
        del scores["shift_ns"]
        # The start does not know the picked lobe, so it is forgiven a shift, as in `evaluate`.
        start.network.eval()
        before = score_lines(Profiler(start), lines, period_ns, exact=bool(start.card.lobes))
        at_start = plain_scores(before.compute())
        scores |= {f"{k}_at_start": at_start[k] for k in ("close", "wrong") if k in at_start}
        window_ns = float(np.mean([line.window_ns for line in lines]))
        scores["chance_close"] = round(min(2 * CLOSE_PERIODS * period_ns / window_ns, 1), 4)
    model.card = model.card.model_copy(update={"scores": scores})
    return model


def _calibrate(
    model: SectionModel, lines: Sequence[PickedLine], period_ns: float
) -> SectionCalibration:
    """Return the model's calibration, with its probabilities fitted to the picks of `lines`."""
    answers = [score_lines(Profiler(model), [line], period_ns).answers() for line in lines]
    update = {"stated": fit_stated(answers, MAX_PICKS_PER_LINE)} if answers else {}
    return model.card.calibration.model_copy(update=update)


def write_manifest(folder: Path, data: PickedLinesDataModule) -> None:
    """Write each line's split as a table, which can serve as the manifest of another run."""
    names, splits = np.array([(line.name, line.split) for line in data.records], object).T
    write_csv(folder / SPLITS_FILE, [{"line": names, "split": splits}])
