"""Scores of predicted profiles against reference picks."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from gprnet.errors import GprnetError
from gprnet.interpretation.profile import Profile
from gprnet.support.packing import digest
from gprnet.support.units import Array
from gprnet.training.measures import PROBABILITY_BINS
from gprnet.training.picked.line import PickedLine

# A time is close within the first of these many periods, and wrong beyond the second.
CLOSE_PERIODS, WRONG_PERIODS = 0.5, 1.0
_KEY_DIGITS = 15


class PickOutcomes(NamedTuple):
    """What a profile says at each reference pick. All but the first are NaN where it is silent.

    Attributes:
        reference_ns: The pick's record time, or NaN if it marks the horizon as absent.
        predicted_ns: The horizon's record time in the profile.
        width: The width of the depth's interval, over the depth.
    """

    reference_ns: Array
    predicted_ns: Array
    probability: Array
    width: Array

    @property
    def miss_ns(self) -> Array:
        """How much later than its pick each answer is."""
        return self.predicted_ns - self.reference_ns


def pick_outcomes(profile: Profile, line: PickedLine) -> PickOutcomes:
    """Look up a profile's answer at each of a line's picks."""
    with np.errstate(invalid="ignore", divide="ignore"):
        width = (profile.depth_high_m - np.nan_to_num(profile.depth_low_m)) / profile.depth_m
    values = np.array(
        [profile.time_ns + profile.time_zero_ns, profile.interface_probability, width]
    )
    # The index -1, of a horizon that the trace's pattern lacks, selects this padding.
    values = np.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
    parts = []
    for horizon, (trace, reference_ns) in line.picks.items():
        interface = np.array([*profile.site.interface_indices(horizon), -1])[profile.pattern[trace]]
        parts.append([reference_ns, *values[:, trace, interface]])
    return PickOutcomes(*np.concatenate(parts, 1))


class PickScores(Metric):
    """Scores the horizons of predicted profiles against reference picks.

    `compute` returns a dict. `close` is the fraction of the picks that are answered within half a
    period, `wrong` of those answered more than a period off, and `silent` of those not answered.
    `overstated` is the answers' mean probability, less the fraction of them within a period.
    `calibration_error` is the mean size of that gap in ten bins of probability. `width` is the
    median interval over its depth. `shown_where_absent` is the fraction of the marks of absence at
    which the horizon is shown. A score that has nothing to count is left out.

    Args:
        period_ns: The period of the radar's pulse.
        exact: If false, one shift of up to a period is forgiven, the same for all lines. That suits
            a checkpoint that was never shown which lobe of the pulse is picked.
        **kwargs: The options of any torchmetrics `Metric`.

    Examples:
        >>> from gprnet import load
        >>> from gprnet.profiling.example import example_picked_folder
        >>> from gprnet.training import PickedLines
        >>> scores = PickScores(period_ns=10)
        >>> with example_picked_folder() as folder:
        ...     for line in PickedLines(folder, "peat"):
        ...         scores.update(line.predict(load()), line)
        >>> float(scores.compute()["close"])
        1.0
    """

    full_state_update = False
    places: list[Tensor]
    outcomes: list[Tensor]

    def __init__(self, period_ns: float, exact: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if not 0 < period_ns < np.inf:
            raise GprnetError(f"the period must be a positive number of ns, not {period_ns:g}")
        self.period_ns, self.exact = period_ns, exact
        self.add_state("places", [], dist_reduce_fx="cat")
        self.add_state("outcomes", [], dist_reduce_fx="cat")

    def update(self, profile: Profile, line: PickedLine) -> None:
        """Add a line. One that is added twice, as distributed samplers may do, counts once.

        Args:
            profile: The line's prediction.
            line: An item of `PickedLines`.
        """
        outcomes = np.transpose(pick_outcomes(profile, line))
        places = np.c_[np.full(len(outcomes), _line_key(line)), np.arange(len(outcomes))]
        self.places.append(torch.tensor(places, device=self.device))
        self.outcomes.append(torch.tensor(outcomes, dtype=torch.float32, device=self.device))

    def compute(self) -> dict[str, Tensor]:
        """Return the scores of all lines together, with `picks` and `shift_ns`."""
        outcomes = self._gathered()[1]
        scores = self._summarize(outcomes, shift_ns := self._shift_ns(outcomes))
        return {
            name: torch.tensor(value) for name, value in (scores | {"shift_ns": shift_ns}).items()
        }

    def by_line(self, lines: "list[PickedLine]") -> dict[str, dict[str, float]]:
        """Return the scores of single lines by name, with the shift that all lines share.

        Args:
            lines: Lines that were added in this process.
        """
        keys, outcomes = self._gathered()
        shift_ns, starts = self._shift_ns(outcomes), [*map(_line_key, lines)]
        spans = map(slice, np.searchsorted(keys, starts), np.searchsorted(keys, starts, "right"))
        return {
            line.name: self._summarize(PickOutcomes(*(part[span] for part in outcomes)), shift_ns)
            for line, span in zip(lines, spans, strict=True)
        }

    def reliability(self) -> tuple[Array, Array, Array]:
        """Return each probability bin's count of answers, mean probability and fraction right."""
        outcomes = self._gathered()[1]
        return self._reliability(outcomes, self._shift_ns(outcomes))

    def answers(self) -> tuple[Array, Array]:
        """Return the stated probability of every answer, and whether it is within a period."""
        outcomes = self._gathered()[1]
        return self._answers(outcomes, self._shift_ns(outcomes))

    def _gathered(self) -> tuple[Array, PickOutcomes]:
        """Return every distinct pick's line key and outcome, sorted by that key."""
        if not len(self.places):
            return np.zeros(0, int), PickOutcomes(*np.zeros((4, 0)))
        places, first = np.unique(dim_zero_cat(self.places).cpu().numpy(), True, axis=0)
        return places[:, 0], PickOutcomes(
            *dim_zero_cat(self.outcomes).cpu().double().numpy()[first].T
        )

    def _shift_ns(self, outcomes: PickOutcomes) -> float:
        """Return the shift that is forgiven."""
        miss_ns = outcomes.miss_ns[np.isfinite(outcomes.miss_ns)]
        if self.exact or not len(miss_ns):
            return 0.0
        return float(np.clip(np.median(miss_ns), -self.period_ns, self.period_ns))

    def _answers(self, outcomes: PickOutcomes, shift_ns: float) -> tuple[Array, Array]:
        """Return the values of `answers` for some picks."""
        answered = np.isfinite(outcomes.miss_ns)
        right = np.abs(outcomes.miss_ns[answered] - shift_ns) <= WRONG_PERIODS * self.period_ns
        return outcomes.probability[answered], right

    def _reliability(self, outcomes: PickOutcomes, shift_ns: float) -> tuple[Array, Array, Array]:
        """Return the values of `reliability` for the bins that have answers."""
        stated, right = self._answers(outcomes, shift_ns)
        bins = (stated * PROBABILITY_BINS).astype(int).clip(max=PROBABILITY_BINS - 1)
        _, bins, count = np.unique(bins, return_inverse=True, return_counts=True)
        return count, np.bincount(bins, stated) / count, np.bincount(bins, right) / count

    def _summarize(self, outcomes: PickOutcomes, shift_ns: float) -> dict[str, float]:
        """Return the scores of some picks."""
        timed = np.isfinite(outcomes.reference_ns)
        off = np.abs(outcomes.miss_ns[timed] - shift_ns) / self.period_ns
        count, stated, right = self._reliability(outcomes, shift_ns)
        widths = outcomes.width[timed & np.isfinite(outcomes.width)]
        scores: dict[str, Any] = {"picks": int(timed.sum())}
        if timed.any():
            scores["close"], scores["wrong"] = (
                (off <= CLOSE_PERIODS).mean(),
                (off > WRONG_PERIODS).mean(),
            )
            scores["silent"] = np.isnan(off).mean()
        if count.any():
            scores["overstated"] = np.average(stated - right, weights=count)
            scores["calibration_error"] = np.average(np.abs(stated - right), weights=count)
        if len(widths):
            scores["width"] = np.median(widths)
        if not timed.all():
            scores["shown_where_absent"] = np.isfinite(outcomes.predicted_ns[~timed]).mean()
        return scores


def _line_key(line: PickedLine) -> int:
    """Return a number that identifies a line in every process."""
    return int(digest(line.name, line.samples_sha256)[:_KEY_DIGITS], 16)


def plain_scores(scores: dict[str, Any]) -> dict[str, float]:
    """Return scores as rounded Python numbers, for a card or for JSON."""
    return {name: int(v) if name == "picks" else round(float(v), 4) for name, v in scores.items()}
