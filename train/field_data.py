"""The recipe's uses of field data, neither of which changes a weight: logging and calibration."""

import sys
from pathlib import Path

import lightning
import numpy as np
import torch

from gprnet.tracking.readout import platt_scale
from gprnet.training.section.calibration import fit_stated

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))

from common import REFERENCE
from grounds import GROUNDS, field_scores, score_ground

# The picks of one ground share their errors, so a large set counts as only this many.
MAX_PICKS_PER_GROUND = 50


def fit_to_grounds(model):
    """Fit the two numbers of `calibration.stated` to the grounds, and note that in the card.

    The card also gets each ground's `overstated` under a fit to the other grounds alone.
    """
    if not REFERENCE.is_dir():
        sys.exit("calibration needs the reference lines, whose folder GPRNET_REFERENCE names")
    answers = {name: score_ground(model, name).answers() for name in GROUNDS}
    answers = {name: pair for name, pair in answers.items() if len(pair[0])}

    def fit(names):
        return fit_stated([answers[name] for name in names], MAX_PICKS_PER_GROUND)

    scores = {"stated_is_fitted_to": f"field data: {', '.join(answers)}"}
    scores["least_found_is_chosen_on"] = "field data: all of those grounds together"
    for name, (stated, right) in answers.items():
        stated = platt_scale(stated, fit([other for other in answers if other != name]))
        scores[f"overstated_on_{name}_when_left_out"] = round(float(np.mean(stated - right)), 4)
    calibration = model.card.calibration.model_copy(update={"stated": fit([*answers])})
    changes = {"calibration": calibration, "scores": model.card.scores | scores}
    model.card = model.card.model_copy(update=changes)


class FieldScores(lightning.Callback):
    """Logs every ground's scores as `field/NAME/SCORE`. They have no effect on the weights."""

    def __init__(self, model, every_steps):
        self.model, self.every_steps = model, every_steps

    def on_validation_epoch_start(self, trainer, pl_module):
        if pl_module.steps_done % self.every_steps or not REFERENCE.is_dir():
            return
        with torch.autocast("cpu", enabled=False):
            scores = field_scores(self.model)
        keys = "close", "wrong", "silent"
        flat = {f"field/{name}/{key}": scores[name][key] for name in scores for key in keys}
        trainer.logger.log_metrics(flat, pl_module.steps_done)
