"""Laying nodes on a survey's lines, and giving each line what its neighbours say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gprnet.interpretation.inputs import LineInputs
from gprnet.io.paths import earth_points_m
from gprnet.joining.beliefs import SurveyAxis, horizon_beliefs
from gprnet.joining.links import link_nodes
from gprnet.joining.messages import Messages, propagate
from gprnet.joining.variation import sure_peaks, zero_errors
from gprnet.processing.scaled_site import scale_site
from gprnet.support.threads import StageProgress, map_rows, torch_threads
from gprnet.support.units import Array
from gprnet.tracking.solver import line_posterior
from gprnet.tracking.terms import rebinned

# In the ground's wavelengths: the step between nodes, and how far a line's word carries.
NODE_WAVELENGTHS, REACH_WAVELENGTHS = 1.0, 40.0
# A larger survey's nodes lie further apart, so that all beliefs hold at most so many numbers.
MOST_BELIEF_VALUES = 12_000_000
_FEWEST_NODES = 4


def plane_places_m(inputs: Sequence[LineInputs]) -> dict[int, Array]:
    """By the number of each line that has positions: its traces' (x, y), NaN where unknown."""
    lines = {n: current.line for n, current in enumerate(inputs) if current.intake.related}
    on_globe = {
        n: earth_points_m(own.latitude, own.longitude)
        for n, own in lines.items()
        if own.latitude is not None and own.longitude is not None
    }
    local = {
        n: np.c_[own.x_m, own.y_m]
        for n, own in lines.items()
        if own.x_m is not None and own.y_m is not None
    }
    if len(on_globe) <= len(local):
        return local
    centre = np.nanmean(next(iter(on_globe.values())), 0)
    level = np.linalg.svd(centre[None])[2][1:]
    return {n: (own - centre) @ level.T for n, own in on_globe.items()}


def with_neighbours(inputs: Sequence[LineInputs], progress: StageProgress) -> list[LineInputs]:
    """Return the lines with `messages`, where they have neighbours."""
    places_m, site = plane_places_m(inputs), inputs[0].intake.site
    names = list(dict.fromkeys(name for own in site.horizons for name in own))
    if len(places_m) < 2 or not names:
        return list(inputs)
    intakes = [inputs[number].intake for number in places_m]
    middle = sorted(intakes, key=lambda own: own.top.period_ns)[len(intakes) // 2]
    wavelength_m = middle.wavelength_m / scale_site(site, middle.top.period_ns).usual_index
    axis = SurveyAxis.covering(middle.top.period_ns, max(own.window_ns for own in intakes))
    traces = _node_traces(inputs, places_m, wavelength_m, len(names) * axis.bins)
    numbers, done = list(traces), list[int]()
    line = np.repeat(np.arange(len(numbers)), [len(own) for own in traces.values()])
    if len(line) < _FEWEST_NODES:
        return list(inputs)
    reach_m = REACH_WAVELENGTHS * wavelength_m
    links = link_nodes(np.concatenate([places_m[n][traces[n]] for n in numbers]), line, reach_m)
    if not len(links.node):
        return list(inputs)

    def believe(which: slice) -> Array:
        current, own = inputs[numbers[which.start]], traces[numbers[which.start]]
        guidance, parts = current.guidance, []
        for piece in current.pieces:
            evidence = current.evidence_with_terms(piece)
            solved = line_posterior(evidence, guidance.within(piece.around))
            inside = own[(own >= piece.rows.start) & (own < piece.rows.stop)]
            parts.append(horizon_beliefs(solved, inside - piece.around.start, names, axis))
        done.append(which.start)
        progress("joining", len(done), len(numbers))
        return np.concatenate(parts, 1)

    with torch_threads(1):
        beliefs = np.concatenate(map_rows(believe, len(numbers), 1), 1)
    late = zero_errors(np.array([*map(sure_peaks, beliefs)]), line, links)
    variation = {}
    for name, own in zip(names, beliefs, strict=True):
        own[:, :-1] = rebinned(own[:, :-1], np.arange(axis.bins + 1) + late[line, None])
        own[:], spread = propagate(own, links, reach_m)
        pairs = np.c_[spread.distance_m, spread.bins * axis.bin_ns][:-1]
        variation[name] = pairs.round(3).tolist()
    joined, starts = list(inputs), np.searchsorted(line, np.arange(len(numbers) + 1))
    for at in np.unique(line[links.node]):
        number, said = numbers[at], beliefs[:, starts[at] : starts[at + 1]]
        facts = {"late_ns": round(float(late[at]) * axis.bin_ns, 3), "spread_m_ns": variation}
        record = {**inputs[number].record, "neighbours": facts}
        messages = Messages(names, traces[number], said, axis, float(late[at]))
        joined[number] = replace(inputs[number], messages=messages, record=record)
    return joined


def _node_traces(
    inputs: Sequence[LineInputs], places_m: dict[int, Array], wavelength_m: float, values: int
) -> dict[int, Array]:
    """For each line. A node takes so many `values`."""
    steps = {
        n: max(
            NODE_WAVELENGTHS * wavelength_m / (inputs[n].intake.spacing_m or np.inf),
            inputs[n].intake.stack,
        )
        for n in places_m
    }
    nodes = sum(len(own) / steps[n] for n, own in places_m.items())
    sparser, traces = max(nodes * values / MOST_BELIEF_VALUES, 1), {}
    for number, own in places_m.items():
        count = max(round(len(own) / steps[number] / sparser), 2)
        at = np.unique(np.linspace(0, len(own) - 1, count).round().astype(int))
        traces[number] = at[np.isfinite(own[at]).all(1)]
    return {number: own for number, own in traces.items() if len(own)}
