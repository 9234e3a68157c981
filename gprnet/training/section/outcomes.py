"""What the section network and the tracker make of held-out lines, and its scores."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gprnet.depths.conversion import find_depths
from gprnet.depths.geometry import DepthErrors
from gprnet.depths.velocities import LineTimes
from gprnet.interpretation.inputs import LineInputs
from gprnet.models.section.card import SectionCalibration
from gprnet.models.section.evidence import read_sections
from gprnet.models.section.model import SectionModel
from gprnet.processing.intake import condition_block
from gprnet.processing.scaled_site import unscale_site
from gprnet.settings import Settings
from gprnet.simulation.sections.chance import Chance
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import UNKNOWN, Horizons
from gprnet.tracking.solver import solve
from gprnet.training.measures import COVERAGE, PROBABILITY_BINS
from gprnet.training.section.examples import draw_shape
from gprnet.training.section.lines import (
    LONE_TRACES,
    PERIOD_NS,
    WAVELENGTH_M,
    LabelledLine,
    LineSource,
)

# A depth that is wrong by a factor of two is no use, however much worse it gets.
_WORST_LOG_MISS = 0.7
# Added to each depth, or the width of one at the very surface would outweigh all others.
_SHALLOWEST_M = 0.05 * WAVELENGTH_M


class Rows(NamedTuple):
    """One for each trace and interface. `weight` sums to one over a line's traces.

    `found` is within a period of the truth, and `misleading` further off, outside the interval.
    `interval_score` weighs the width of the depth's interval and its miss, both over the depth.
    """

    weight: Array
    seen: Array
    shown: Array
    probability: Array
    found: Array
    misleading: Array
    covered: Array
    interval_score: Array


class Traces(NamedTuple):
    """`empty` is the truth that no interface shows, and `claimed` the profile saying so."""

    weight: Array
    empty: Array
    claimed: Array
    probability: Array
    any_shown: Array


class HeldOut(NamedTuple):
    """A line with its truth, and the network's evidence on it, which no calibration changes."""

    labelled: LabelledLine
    case: LineInputs
    evidence: Callable[[SectionCalibration], Evidence]


Tracked = tuple[HeldOut, Horizons]


def held_out_lines(
    model: SectionModel, source: LineSource, count: int, seed: tuple[int, ...]
) -> Iterator[HeldOut]:
    """`count` fresh lines, each read once."""
    for number in range(count):
        chance = Chance(*seed, number)
        while (shape := draw_shape(source, chance))[1] <= LONE_TRACES:
            pass
        labelled = source.draw(shape[1], shape[0], chance)
        case = LineInputs.prepare(
            model, unscale_site(labelled.site, PERIOD_NS), [labelled.line], Settings()
        )
        block = condition_block(case.intake, [labelled.line.finite()])
        yield HeldOut(labelled, case, read_sections(model.network, case.intake, block, None))


def outcomes(lines: Iterable[HeldOut], calibration: SectionCalibration) -> tuple[Rows, Traces]:
    """What `predict` would say of the lines under a calibration."""
    return judge((track(own, calibration) for own in lines), calibration.depth_errors)


def track(line: HeldOut, calibration: SectionCalibration) -> Tracked:
    """The line with its tracks, which no `DepthErrors` change."""
    return line, solve(line.evidence(calibration), line.case.guidance)


def judge(lines: Iterable[Tracked], errors: DepthErrors) -> tuple[Rows, Traces]:
    """The outcomes of tracked lines, whose depths' intervals allow for `errors`."""
    rows, traces = zip(*(_outcome(*own, errors) for own in lines), strict=True)
    return Rows(*map(np.concatenate, zip(*rows, strict=True))), Traces(
        *map(np.concatenate, zip(*traces, strict=True))
    )


def _outcome(held_out: HeldOut, read: Horizons, errors: DepthErrors) -> tuple[Rows, Traces]:
    (line, _, truth, seen, emission, _), case, _ = held_out
    geometry = case.geometry._replace(errors=errors)
    ((depths, _),) = find_depths([LineTimes(case.intake.site, read, geometry)])

    def widened(values: Array) -> Array:
        most = read.shown.shape[1]
        return np.pad(values, ((0, 0), (0, most)))[:, :most]

    seen, true_ns = widened(seen), widened(truth.time + emission[:, None]) * PERIOD_NS
    found = seen & (np.abs(read.time_ns - true_ns) <= PERIOD_NS)
    since_ns = (time_ns - read.emission_ns[:, None] for time_ns in (true_ns, read.time_ns))
    implied_m = depths.depth_m * next(since_ns) / np.maximum(next(since_ns), 1e-6)
    hedged = seen & (depths.low_m <= implied_m) & (implied_m <= depths.high_m)
    true_m = widened(truth.depth) * WAVELENGTH_M
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = (np.log(own / true_m) for own in depths[1:])
        width = (depths.high_m - depths.low_m) / (depths.depth_m + _SHALLOWEST_M)
    miss = np.maximum(low, -high).clip(0, _WORST_LOG_MISS)
    score = width + 2 / (1 - COVERAGE) * miss
    weight = np.full(line.traces, 1 / line.traces)
    rows = Rows(
        np.repeat(weight, seen.shape[1]),
        seen,
        read.shown,
        read.probability,
        found & read.shown,
        read.shown & ~found & ~hedged,
        (depths.low_m <= true_m) & (true_m <= depths.high_m),
        score,
    )
    any_shown, empty = read.shown.sum(1) > 0, seen.sum(1) == 0
    claimed = ~any_shown & (read.status != UNKNOWN)
    traces = Traces(weight, empty, claimed, read.none_probability, any_shown)
    return Rows(*(part.ravel() for part in rows)), traces


def scores(rows: Rows, traces: Traces) -> dict[str, float]:
    """For the card. Shares are of the interfaces that show, unless the name says otherwise."""

    def share(values: Array, among: Array, weight: Array = rows.weight) -> float:
        return float(np.average(values[among], weights=weight[among])) if among.any() else np.nan

    said = np.r_[rows.probability[rows.shown], traces.probability[traces.claimed]]
    right = np.r_[rows.found[rows.shown], traces.empty[traces.claimed]]
    weight = np.r_[rows.weight[rows.shown], traces.weight[traces.claimed]]
    bins = (said * PROBABILITY_BINS).astype(int).clip(max=PROBABILITY_BINS - 1)
    gaps = np.bincount(bins, weight * (said - right))
    figures = {
        "found": share(rows.found, rows.seen),
        "misleading": share(rows.misleading, rows.seen),
        "silent": share(~rows.shown, rows.seen),
        "interval_coverage_where_given": share(rows.covered, rows.seen & rows.shown),
        "interval_coverage_where_found": share(rows.covered, rows.found & rows.shown),
        "interface_where_none_shows": share(traces.any_shown, traces.empty, traces.weight),
        "calibration_error": np.abs(gaps).sum() / weight.sum() if len(weight) else np.nan,
    }
    return {name: round(float(value), 4) for name, value in figures.items() if np.isfinite(value)}
