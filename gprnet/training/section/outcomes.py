"""Runs the section network and the tracker on held-out lines, and scores the results."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gprnet.depths.conversion import find_depths
from gprnet.depths.geometry import DepthErrors
from gprnet.depths.velocities import LineTimes
from gprnet.interpretation.inputs import LineInputs
from gprnet.models.section.card import SectionCalibration
from gprnet.models.section.evidence import section_evidence
from gprnet.models.section.model import SectionModel
from gprnet.nn.limits import MAX_SPOT_TRACES
from gprnet.processing.calibration import condition_block
from gprnet.processing.scaled_site import unscale_site
from gprnet.settings import Settings
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import UNKNOWN, Horizons
from gprnet.tracking.solver import solve
from gprnet.training.measures import COVERAGE, PROBABILITY_BINS
from gprnet.training.section.examples import draw_shape
from gprnet.training.section.lines import (
    PERIOD_NS,
    WAVELENGTH_M,
    LabelledLine,
    LineSource,
)

# A depth that is wrong by a factor of two is useless, so larger errors count the same.
_MAX_LOG_MISS = 0.7
# Added to each depth, or the relative width of one at the very surface would outweigh all others.
_DEPTH_OFFSET_M = 0.05 * WAVELENGTH_M


class EchoResults(NamedTuple):
    """Results with one entry per trace and interface. `weight` sums to one over a line's traces.

    `seen` is truly visible, and `shown` is reported. `found` is within a period of the truth, and
    `misleading` is further off and outside its interval. `covered` means that the interval has the
    true depth. `interval_score` adds the interval's relative width and a penalty for missing it.
    `chance` is how often a time drawn at random from the record would be found.
    """

    weight: Array
    seen: Array
    shown: Array
    probability: Array
    found: Array
    misleading: Array
    covered: Array
    interval_score: Array
    chance: Array


class TraceResults(NamedTuple):
    """Per-trace results: `empty` is truly without visible interfaces, and `claimed` reported so."""

    weight: Array
    empty: Array
    claimed: Array
    probability: Array
    any_shown: Array


class HeldOutLine(NamedTuple):
    """A labelled line, with a function that gives the network's evidence under a calibration."""

    labelled: LabelledLine
    inputs: LineInputs
    evidence: Callable[[SectionCalibration], Evidence]


HeldOutTracks = tuple[HeldOutLine, Horizons]


def held_out_lines(
    model: SectionModel, source: LineSource, count: int, seed: tuple[int, ...]
) -> Iterator[HeldOutLine]:
    """Yield `count` newly simulated lines, each with its labels and the network's output."""
    for number in range(count):
        rng = RandomDraws(*seed, number)
        while (shape := draw_shape(source, rng))[1] <= MAX_SPOT_TRACES:
            pass
        labelled = source.draw(shape[1], shape[0], rng)
        inputs = LineInputs.prepare(
            model, unscale_site(labelled.site, PERIOD_NS), [labelled.line], Settings()
        )
        block = condition_block(inputs.calibration, [labelled.line.finite_traces()])
        yield HeldOutLine(
            labelled, inputs, section_evidence(model.network, inputs.calibration, block, None)
        )


def evaluate_lines(
    lines: Iterable[HeldOutLine], calibration: SectionCalibration
) -> tuple[EchoResults, TraceResults]:
    """Track the lines under a calibration as `predict` would, and compare with the truth."""
    return compare_lines(
        (track_line(line, calibration) for line in lines), calibration.depth_errors
    )


def track_line(line: HeldOutLine, calibration: SectionCalibration) -> HeldOutTracks:
    """Track a held-out line under a calibration, and return the line with its horizons."""
    return line, solve(line.evidence(calibration), line.inputs.guidance)


def compare_lines(
    lines: Iterable[HeldOutTracks], errors: DepthErrors
) -> tuple[EchoResults, TraceResults]:
    """Convert tracked lines to depths with the given `errors`, and compare with the truth."""
    rows, traces = zip(*(_compare_line(*line, errors) for line in lines), strict=True)
    return EchoResults(*map(np.concatenate, zip(*rows, strict=True))), TraceResults(
        *map(np.concatenate, zip(*traces, strict=True))
    )


def _compare_line(
    held_out: HeldOutLine, horizons: Horizons, errors: DepthErrors
) -> tuple[EchoResults, TraceResults]:
    """Compare tracked horizons and their depths with the truth, by echo and by trace."""
    (line, _, truth, seen, emission, *_), inputs, _ = held_out
    geometry = inputs.geometry._replace(errors=errors)
    depths = find_depths([LineTimes(inputs.calibration.site, horizons, geometry)])[0].intervals

    def pad_interfaces(values: Array) -> Array:
        """Pad or cut (traces, interfaces) values to the number of tracked interfaces."""
        count = horizons.shown.shape[1]
        return np.pad(values, ((0, 0), (0, count)))[:, :count]

    seen, true_ns = pad_interfaces(seen), pad_interfaces(truth.time + emission[:, None]) * PERIOD_NS
    found = seen & (np.abs(horizons.time_ns - true_ns) <= PERIOD_NS)
    since_ns = (time_ns - horizons.emission_ns[:, None] for time_ns in (true_ns, horizons.time_ns))
    implied_m = depths.depth_m * next(since_ns) / np.maximum(next(since_ns), 1e-6)
    in_interval = seen & (depths.low_m <= implied_m) & (implied_m <= depths.high_m)
    true_m = pad_interfaces(truth.depth) * WAVELENGTH_M
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = (np.log(bound_m / true_m) for bound_m in depths[1:])
        width = (depths.high_m - depths.low_m) / (depths.depth_m + _DEPTH_OFFSET_M)
    miss = np.maximum(low, -high).clip(0, _MAX_LOG_MISS)
    score = width + 2 / (1 - COVERAGE) * miss
    weight = np.full(line.traces, 1 / line.traces)
    rows = EchoResults(
        np.repeat(weight, seen.shape[1]),
        seen,
        horizons.shown,
        horizons.probability,
        found & horizons.shown,
        horizons.shown & ~found & ~in_interval,
        (depths.low_m <= true_m) & (true_m <= depths.high_m),
        score,
        np.full(seen.shape, min(2 * PERIOD_NS / inputs.calibration.window_ns, 1)),
    )
    any_shown, empty = horizons.shown.sum(1) > 0, seen.sum(1) == 0
    claimed = ~any_shown & (horizons.status != UNKNOWN)
    traces = TraceResults(weight, empty, claimed, horizons.none_probability, any_shown)
    return EchoResults(*(part.ravel() for part in rows)), traces


def summarize_scores(rows: EchoResults, traces: TraceResults) -> dict[str, float]:
    """Return the scores for a checkpoint's card, such as the fraction of echoes found.

    They are fractions of the visible interfaces, unless their names say otherwise.
    """

    def fraction(values: Array, among: Array, weight: Array = rows.weight) -> float:
        """Return the weighted mean of `values` where `among` is true, or NaN if it never is."""
        return float(np.average(values[among], weights=weight[among])) if among.any() else np.nan

    stated = np.r_[rows.probability[rows.shown], traces.probability[traces.claimed]]
    correct = np.r_[rows.found[rows.shown], traces.empty[traces.claimed]]
    weight = np.r_[rows.weight[rows.shown], traces.weight[traces.claimed]]
    bins = (stated * PROBABILITY_BINS).astype(int).clip(max=PROBABILITY_BINS - 1)
    gaps = np.bincount(bins, weight * (stated - correct))
    figures = {
        "found": fraction(rows.found, rows.seen),
        "chance_found": fraction(rows.chance, rows.seen),
        "misleading": fraction(rows.misleading, rows.seen),
        "silent": fraction(~rows.shown, rows.seen),
        "interval_coverage_where_given": fraction(rows.covered, rows.seen & rows.shown),
        "interval_coverage_where_found": fraction(rows.covered, rows.found & rows.shown),
        "interface_where_none_shows": fraction(traces.any_shown, traces.empty, traces.weight),
        "calibration_error": np.abs(gaps).sum() / weight.sum() if len(weight) else np.nan,
    }
    return {name: round(float(value), 4) for name, value in figures.items() if np.isfinite(value)}
