"""Calibrates and scores a one-trace network on held-out scans, without the tracker."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor
from torch.nn import functional
from torchmetrics.functional.classification import multiclass_calibration_error

from gprnet.models.skill import chance_pattern_accuracy
from gprnet.models.trace.card import TraceCalibration
from gprnet.models.trace.model import TraceModel
from gprnet.training.measures import COVERAGE, PROBABILITY_BINS
from gprnet.training.trace.data import HELD_OUT_BATCH
from gprnet.training.trace.examples import ScanBatch
from gprnet.training.trace.losses import likeliest_depths_m

# A few held-out scans must not make NN1 extremely overconfident or underconfident.
_TEMPERATURE_BOUNDS = (0.2, 5)


class ScanPredictions(NamedTuple):
    """NN1's logits, and NN2's depths under the true pattern (NaN for invisible interfaces)."""

    logits: Tensor
    depth_m: Tensor
    log_width: Tensor


@torch.no_grad()
def predict_scans(model: TraceModel, examples: ScanBatch) -> ScanPredictions:
    """Return the scans' pattern logits, and the true pattern's depths and interval widths."""
    parts, last = [], len(model.card.site.patterns) - 1
    for waves, context, targets in examples.split(HELD_OUT_BATCH):
        encoding = model.network.encode(waves, context)
        estimate = model.network.estimate(encoding, targets.pattern.clamp(max=last))
        visible = targets.visible & (targets.pattern <= last)[:, None]
        depth_m = likeliest_depths_m(model, estimate, targets).where(visible, torch.nan)
        parts.append((encoding.logits, depth_m, estimate.log_width))
    return ScanPredictions(*(torch.cat(column) for column in zip(*parts, strict=True)))


def calibrate(model: TraceModel, examples: ScanBatch) -> TraceCalibration:
    """Fit a temperature for NN1, and split-conformal factors for the depth intervals."""
    logits, depth_m, log_width = predict_scans(model, examples)
    fit = minimize_scalar(
        lambda t: float(functional.cross_entropy(logits / t, examples.targets.pattern)),
        bounds=_TEMPERATURE_BOUNDS,
    )
    ratios = (depth_m / examples.targets.depth_m).log().abs() / log_width
    factors = ratios.nanquantile(COVERAGE, dim=0).nan_to_num(1.0)
    return TraceCalibration(temperature=float(fit.x), width_factors=tuple(factors.tolist()))


def scores(model: TraceModel, examples: ScanBatch) -> dict[str, float | str]:
    """Return pattern accuracy, calibration and depth scores on the scans, for the model's card.

    The model is given each scan's true season.
    """
    site, calibration, targets = model.card.site, model.card.calibration, examples.targets
    logits, depth_m, log_width = predict_scans(model, examples)
    known = targets.pattern < len(site.patterns)
    allowed = torch.tensor([[*site.in_season(p.season), True] for p in site.patterns])
    truth = targets.pattern[known]
    logits = logits[known].masked_fill(~allowed[truth], -torch.inf)
    p = (logits / calibration.temperature).softmax(1)
    ratio = depth_m / targets.depth_m
    inside = ratio.log().abs() <= log_width * torch.tensor(calibration.width_factors)
    visible = ratio.isfinite()
    # Without looking at a scan, the best guess is its pattern's median depth.
    guess_m = torch.full_like(depth_m, torch.nan)
    for rows in (targets.pattern == number for number in truth.unique()):
        guess_m[rows] = targets.depth_m[rows].nanmedian(0).values
    guess_m = guess_m.where(visible, torch.nan)
    figures: dict[str, Tensor | float] = {
        "pattern_accuracy": (p.argmax(1) == truth).float().mean(),
        "chance_pattern_accuracy": chance_pattern_accuracy(site),
        "calibration_error": multiclass_calibration_error(
            p, truth, p.shape[1], n_bins=PROBABILITY_BINS
        ),
        "median_depth_error": (ratio - 1).abs().nanmedian(),
        "chance_median_depth_error": (guess_m / targets.depth_m - 1).abs().nanmedian(),
        "mean_depth_error": (ratio - 1).abs().nanmean(),
        "interval_coverage": inside[visible].float().mean(),
    }
    measured = {name: round(float(v), 4) for name, v in figures.items() if np.isfinite(float(v))}
    return {"data": f"own simulator, {len(truth)} single scans, season given", **measured}
