"""What a user's picks have taught, and the evidence that it gives on any line."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, PositiveInt
from scipy.special import expit, logsumexp, softmax

from gprnet.nn.pupil import Pupil
from gprnet.processing.columns import stack_columns
from gprnet.processing.intake import Intake
from gprnet.radargram import Radargram
from gprnet.support.config import Section
from gprnet.support.units import Array
from gprnet.teaching.lobes import MIN_AGREEMENT
from gprnet.teaching.practice import predict_log_odds
from gprnet.teaching.view import Scale, View, view_traces
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.pins import within_a_period
from gprnet.tracking.terms import Term, rebinned, with_term

# A horizon that the user has picked is far likelier to go on, however faintly, than to end.
# Any higher, it is drawn on bare ground. Marks of absence show that it does end.
PRESENT_LOG_ODDS, PRESENT_LOG_ODDS_IF_MARKED = 2.5, 1.0
# The share of its probability that a lesson spreads over the whole column.
UNIFORM_PROBABILITY = 0.02
# What the networks count for, if they never find the picked echo and the lesson always does.
MIN_CHECKPOINT_WEIGHT = 0.25


class TaughtHorizon(Section):
    """What is known of one horizon of a lesson.

    Attributes:
        horizon: Its name, or an interface's number from 1.
        picks: How many times and marks of absence it was learned from.
        lobe_ns: How long after the echo's centre the user picks.
        agreement: The share of the labels that the checkpoint found by itself.
        temperature: Divides the pupils' log odds, so that they hold on picks left out.
        trust: The power to which the pupils' probability counts.
        left_out_found: The share of those that were found within a period, if there were any.
        ends: Whether it has learned from marks of absence.
    """

    horizon: PositiveInt | str
    picks: int = Field(ge=1)
    lobe_ns: float
    agreement: float = Field(ge=0, le=1)
    temperature: float = Field(gt=0)
    trust: float = Field(gt=0, le=1)
    left_out_found: float | None = None
    ends: bool = False


class OutlierPick(Section):
    """A pick that the others speak against. `line` is the name that its example gave."""

    line: str
    trace: int
    horizon: int | str


@dataclass(frozen=True, eq=False)
class Lesson:
    """What the picked horizons look like in one survey.

    Attributes:
        scale: How it looks at lines.
        horizons: For each, its `horizon`, `picks`, `lobe_ns` and `left_out_found`.
        pupils: The small networks, whose answers are averaged.
        odd: The clicks that were left out of it.
        source: A digest of the lines and picks that it was learned from.
        earlier: The lesson of the checkpoint that this one was taught on top of.
    """

    scale: Scale
    horizons: tuple[TaughtHorizon, ...]
    networks: tuple[Pupil, ...]
    odd: tuple[OutlierPick, ...] = ()
    source: str = ""
    earlier: "Lesson | None" = None

    def applied(
        self, evidence: Evidence, line: Radargram, rows: slice, calibration: Intake
    ) -> Evidence:
        """The evidence, with one more term for each horizon.

        Args:
            evidence: What a model says of some traces.
            line: Their line.
            rows: Their place on it.
            intake: What the model found out about the line.
        """
        if self.earlier:
            evidence = self.earlier.applied(evidence, line, rows, calibration)
        view = view_traces(line, rows, calibration, self.scale)
        log_odds = np.mean([predict_log_odds(network, view) for network in self.networks], 0)
        for horizon, odds in zip(self.horizons, log_odds, strict=True):
            weight = max(MIN_CHECKPOINT_WEIGHT, horizon.agreement, 1 - horizon.trust)
            likelihood = _horizon_likelihood(horizon, odds, view, evidence)
            # Where the networks miss the picks, even a weak lesson may doubt them for a clear echo.
            clear = within_a_period(likelihood[:, :-1]).max(1) > 0.5
            clear &= horizon.agreement < MIN_AGREEMENT
            # An echo that is unlike the picked ones is absent only if marks of absence say so.
            likelihood **= horizon.trust
            term = Term(
                horizon.horizon,
                likelihood,
                weight,
                can_blur=False,
                can_end=horizon.ends,
                clear=clear,
            )
            lobes_ns = {**evidence.lobes_ns, horizon.horizon: horizon.lobe_ns}
            evidence = replace(with_term(evidence, term), lobes_ns=lobes_ns)
        return evidence


def _horizon_likelihood(
    horizon: TaughtHorizon, log_odds: Array, view: View, evidence: Evidence
) -> Array:
    """From the view's columns and samples to the evidence's columns and bins."""
    stack, bins = evidence.sampling.stack, len(evidence.bin_ns)
    trace = (np.arange(len(evidence.pattern)) * stack + stack // 2).clip(max=len(view.zero_ns) - 1)
    log_odds = log_odds[trace // view.stack]
    edges_ns = evidence.bin_ns[0] + (np.arange(bins + 1) - 0.5) * evidence.bin_width_ns
    shift_ns = stack_columns(evidence.block.zero_ns - view.zero_ns, stack) + horizon.lobe_ns
    place = (edges_ns + shift_ns[:, None]) / view.grid.interval_ns + view.grid.lead + 0.5
    in_bins = rebinned(softmax(log_odds / horizon.temperature, 1), place)
    prior = PRESENT_LOG_ODDS_IF_MARKED if horizon.ends else PRESENT_LOG_ODDS
    seen = expit(logsumexp(log_odds, 1, keepdims=True) + prior)
    return np.c_[seen * in_bins, 1 - seen] + UNIFORM_PROBABILITY / bins
