"""Compute horizons from evidence and guidance. No network runs here, and no input is changed."""

from dataclasses import replace

from gprnet.tracking.atoms import fit_echoes
from gprnet.tracking.constraints.holes import hole_pins
from gprnet.tracking.constraints.picks import apply_picks, pins_from_picks, tie_to_picks
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.feedback import merge_second_prediction
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.horizons import Horizons
from gprnet.tracking.patterns import choose_patterns, plausible_patterns, with_known_patterns
from gprnet.tracking.pins import Pins, merge_pins
from gprnet.tracking.readout import read_horizons
from gprnet.tracking.tracks import LinePosterior, pattern_support, pinned_columns, track_interfaces


def solve(evidence: Evidence, guidance: Guidance) -> Horizons:
    """Track the interfaces in a block, from a model's evidence and the user's guidance.

    Returns:
        Each trace's pattern, and its interfaces' times, intervals and probabilities.
    """
    picks, solution = guidance.picks, line_posterior(evidence, guidance)
    binding = guidance.binding_patterns(evidence.sampling.stack, evidence.interfaces)
    horizons = read_horizons(solution, binding)
    if picks:
        horizons = (
            tie_to_picks(picks, horizons, evidence.sampling)
            if solution.evidence.continuity
            else horizons
        )
        horizons = apply_picks(picks, horizons)
    if evidence.errors.blurs_overlaps:
        horizons = fit_echoes(horizons, evidence, guidance)
    return horizons.shift_times(horizons.lobe_ns)


def line_posterior(evidence: Evidence, guidance: Guidance) -> LinePosterior:
    """Return the posterior of a block's patterns and tracks, honouring picks and boreholes."""
    known = guidance.column_patterns(evidence.sampling.stack, evidence.interfaces)
    evidence = with_known_patterns(evidence, known)
    pins = pins_from_picks(guidance.picks, evidence) if guidance.picks else {}
    solution = _two_passes(evidence, pins, guidance)
    if extra_pins := hole_pins(guidance.holes, evidence, solution.tracks):
        solution = _two_passes(evidence, merge_pins(pins, extra_pins), guidance)
    return solution


def first_pass(evidence: Evidence, pins: dict[int, Pins], guidance: Guidance) -> LinePosterior:
    """Track every interface once, and update the patterns' probabilities from the tracks.

    `pins` is keyed by interface, from 0. Of `guidance`, only `tracker` and `feedback` are used.
    """
    if continuity := evidence.continuity:
        # However short a line is, its columns together weigh as much as one independent scan.
        weight = max(continuity.weight, 1 / len(evidence.pattern))
        evidence = replace(evidence, continuity=continuity._replace(weight=weight))
    plausible, pattern = plausible_patterns(evidence, bool(pins)), evidence.pattern
    tracked = evidence if guidance.tracker else replace(evidence, continuity=None)
    tracks = track_interfaces(tracked, pattern, plausible, pins)
    if guidance.feedback or pins:
        support = pattern_support(evidence, plausible, tracks)
        pattern = choose_patterns(evidence, support, pinned_columns(tracks, len(pattern)))
    return LinePosterior(tracked, pattern, tracks)


def _two_passes(evidence: Evidence, pins: dict[int, Pins], guidance: Guidance) -> LinePosterior:
    """Track all interfaces, then again using the first pass's slopes and deeper interfaces."""
    first = first_pass(evidence, pins, guidance)
    plausible = plausible_patterns(evidence, bool(pins))
    tracked = (
        merge_second_prediction(first) if guidance.feedback and first.tracks else first.evidence
    )
    tracks = track_interfaces(tracked, first.pattern, plausible, pins, first.tracks)
    return LinePosterior(tracked, first.pattern, tracks)
