"""The model that is trained on a user's picks, and the evidence that it gives on any line."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, PositiveInt
from scipy.special import expit, logsumexp, softmax

from gprnet.nn.pick_unet import PickUNet
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.columns import stack_columns
from gprnet.radargram import Radargram
from gprnet.support.config import ConfigModel
from gprnet.support.units import Array
from gprnet.teaching.lobes import MIN_AGREEMENT
from gprnet.teaching.network import predict_view
from gprnet.teaching.view import LineView, ViewScale, make_view
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.pins import mass_within_period
from gprnet.tracking.terms import Term, rebin, with_term

# A picked horizon is far likelier to continue, however faintly, than to end. With higher log odds
# it would be drawn where there is no echo. Marks of absence show that it does end.
PRESENT_LOG_ODDS, PRESENT_LOG_ODDS_IF_MARKED = 2.5, 1.0
# The probability that a pick model spreads evenly over the whole column.
UNIFORM_PROBABILITY = 0.02
# The checkpoint's weight if it never finds the picked echo and the pick model always does.
MIN_CHECKPOINT_WEIGHT = 0.25


class TaughtHorizon(ConfigModel):
    """The calibration and statistics of one horizon of a pick model.

    Attributes:
        horizon: The horizon's name, or an interface's number from 1.
        picks: The number of times and marks of absence that it was trained on.
        lobe_ns: How long after the echo's centre the user picks.
        agreement: The fraction of the labels that the checkpoint found by itself.
        temperature: Divides the networks' log odds, to calibrate them on held-out picks.
        trust: The exponent on the networks' probability, which is their weight as evidence.
        left_out_found: The fraction of held-out picks found within a period, if there were any.
        ends: Whether it was trained on marks of absence too.
    """

    horizon: PositiveInt | str
    picks: int = Field(ge=1)
    lobe_ns: float
    agreement: float = Field(ge=0, le=1)
    temperature: float = Field(gt=0)
    trust: float = Field(gt=0, le=1)
    left_out_found: float | None = None
    ends: bool = False


class OutlierPick(ConfigModel):
    """A pick that is inconsistent with the others. `line` comes from `LabelledView.origin`."""

    line: str
    trace: int
    horizon: int | str


@dataclass(frozen=True, eq=False)
class PickModel:
    """A model of what the picked horizons look like in one survey. Users call it a lesson.

    Attributes:
        scale: How lines are resampled for the networks.
        horizons: For each horizon, its `horizon`, `picks`, `lobe_ns` and `left_out_found`.
        networks: The small U-Nets, whose log odds are averaged.
        odd: The outlier picks that were left out of the training.
        source: A digest of the lines and picks that it was trained on.
        earlier: The pick model that came with the checkpoint, which is applied before this one.
    """

    scale: ViewScale
    horizons: tuple[TaughtHorizon, ...]
    networks: tuple[PickUNet, ...]
    odd: tuple[OutlierPick, ...] = ()
    source: str = ""
    earlier: "PickModel | None" = None

    def add_terms(
        self, evidence: Evidence, line: Radargram, rows: slice, calibration: LineCalibration
    ) -> Evidence:
        """Run the pick model on traces `rows` of `line`, and return `evidence` with its terms
        added.

        There is one term for each taught horizon.
        """
        if self.earlier:
            evidence = self.earlier.add_terms(evidence, line, rows, calibration)
        view = make_view(line, rows, calibration, self.scale)
        log_odds = np.mean([predict_view(network, view) for network in self.networks], 0)
        for taught, odds in zip(self.horizons, log_odds, strict=True):
            weight = max(MIN_CHECKPOINT_WEIGHT, taught.agreement, 1 - taught.trust)
            likelihood = _to_likelihood(taught, odds, view, evidence)
            # Where the checkpoint misses the picks, a clear echo overrules it even at a low weight.
            clear = mass_within_period(likelihood[:, :-1]).max(1) > 0.5
            clear &= taught.agreement < MIN_AGREEMENT
            # An echo that is unlike the picked ones is absent only if marks of absence show it.
            likelihood **= taught.trust
            term = Term(
                taught.horizon, likelihood, weight, can_blur=False, can_end=taught.ends, clear=clear
            )
            lobes_ns = {**evidence.lobes_ns, taught.horizon: taught.lobe_ns}
            horizons = (*evidence.taught, taught.horizon)
            evidence = replace(with_term(evidence, term), lobes_ns=lobes_ns, taught=horizons)
        return evidence


def _to_likelihood(
    taught: TaughtHorizon, log_odds: Array, view: LineView, evidence: Evidence
) -> Array:
    """Convert a horizon's log odds on a view to a likelihood on the evidence's grid.

    The result is (columns, bins + 1), with "not seen" last.
    """
    stack, bins = evidence.sampling.stack, len(evidence.bin_ns)
    trace = (np.arange(len(evidence.pattern)) * stack + stack // 2).clip(max=len(view.zero_ns) - 1)
    log_odds = log_odds[trace // view.stack]
    edges_ns = evidence.bin_ns[0] + (np.arange(bins + 1) - 0.5) * evidence.bin_width_ns
    shift_ns = stack_columns(evidence.block.zero_ns - view.zero_ns, stack) + taught.lobe_ns
    place = (edges_ns + shift_ns[:, None]) / view.grid.interval_ns + view.grid.lead + 0.5
    in_bins = rebin(softmax(log_odds / taught.temperature, 1), place)
    prior = PRESENT_LOG_ODDS_IF_MARKED if taught.ends else PRESENT_LOG_ODDS
    seen = expit(logsumexp(log_odds, 1, keepdims=True) + prior)
    return np.c_[seen * in_bins, 1 - seen] + UNIFORM_PROBABILITY / bins
