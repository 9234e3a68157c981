"""Exchange of evidence between neighbouring lines, through nodes placed along each line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gprnet.interpretation.inputs import LineInputs
from gprnet.io.path_geometry import earth_points_m
from gprnet.joining.beliefs import SurveyAxis, horizon_beliefs
from gprnet.joining.links import link_nodes
from gprnet.joining.messages import Messages, propagate
from gprnet.joining.variation import confident_peaks, time_zero_errors
from gprnet.processing.scaled_site import scale_site
from gprnet.radargram import Radargram
from gprnet.support.threads import StageProgress, map_rows, torch_threads
from gprnet.support.units import Array
from gprnet.tracking.solver import line_posterior
from gprnet.tracking.terms import rebin

# The spacing of nodes and the range of links between them, in wavelengths in the ground.
NODE_WAVELENGTHS, REACH_WAVELENGTHS = 1.0, 40.0
# A large survey's nodes are thinned, so that all beliefs hold at most this many numbers.
MAX_BELIEF_VALUES = 12_000_000
_MIN_NODES = 4


def plane_positions_m(lines: Mapping[int, Radargram]) -> dict[int, Array]:
    """Return trace (x, y) positions on a common plane by line index, with NaN where unknown."""
    on_globe = {
        n: earth_points_m(line.latitude, line.longitude)
        for n, line in lines.items()
        if line.latitude is not None and line.longitude is not None
    }
    local = {
        n: np.c_[line.x_m, line.y_m]
        for n, line in lines.items()
        if line.x_m is not None and line.y_m is not None
    }
    if len(on_globe) <= len(local):
        return local
    centre = np.nanmean(next(iter(on_globe.values())), 0)
    tangent_axes = np.linalg.svd(centre[None])[2][1:]
    return {n: (xyz - centre) @ tangent_axes.T for n, xyz in on_globe.items()}


def with_neighbours(inputs: Sequence[LineInputs], progress: StageProgress) -> list[LineInputs]:
    """Exchange horizon probabilities between nearby lines, by belief propagation.

    Return the inputs, with `messages` set to what each line receives from its neighbours.
    """
    related = {n: entry.line for n, entry in enumerate(inputs) if entry.calibration.related}
    places_m, site = plane_positions_m(related), inputs[0].calibration.site
    names = list(dict.fromkeys(name for stack in site.horizons for name in stack))
    if len(places_m) < 2 or not names:
        return list(inputs)
    calibrations = [inputs[number].calibration for number in places_m]
    middle = sorted(calibrations, key=lambda c: c.top_band.period_ns)[len(calibrations) // 2]
    wavelength_m = middle.wavelength_m / scale_site(site, middle.top_band.period_ns).mean_index
    axis = SurveyAxis.covering(middle.top_band.period_ns, max(c.window_ns for c in calibrations))
    traces = _node_traces(inputs, places_m, wavelength_m, len(names) * axis.bins)
    numbers, done = list(traces), list[int]()
    line = np.repeat(np.arange(len(numbers)), [len(nodes) for nodes in traces.values()])
    if len(line) < _MIN_NODES:
        return list(inputs)
    reach_m = REACH_WAVELENGTHS * wavelength_m
    links = link_nodes(np.concatenate([places_m[n][traces[n]] for n in numbers]), line, reach_m)
    if not len(links.node):
        return list(inputs)

    def line_beliefs(batch: slice) -> Array:
        entry, nodes = inputs[numbers[batch.start]], traces[numbers[batch.start]]
        guidance, parts = entry.guidance, []
        for piece in entry.pieces:
            evidence = entry.evidence_with_terms(piece)
            solved = line_posterior(evidence, guidance.within(piece.padded))
            inside = nodes[(nodes >= piece.rows.start) & (nodes < piece.rows.stop)]
            parts.append(horizon_beliefs(solved, inside - piece.padded.start, names, axis))
        done.append(batch.start)
        progress("joining", len(done), len(numbers))
        return np.concatenate(parts, 1)

    with torch_threads(1):
        beliefs = np.concatenate(map_rows(line_beliefs, len(numbers), 1), 1)
    lag = time_zero_errors(np.array([*map(confident_peaks, beliefs)]), line, links)
    variation = {}
    for name, belief in zip(names, beliefs, strict=True):
        belief[:, :-1] = rebin(belief[:, :-1], np.arange(axis.bins + 1) + lag[line, None])
        belief[:], spread = propagate(belief, links, reach_m)
        pairs = np.c_[spread.distance_m, spread.bins * axis.bin_ns][:-1]
        variation[name] = pairs.round(3).tolist()
    joined, starts = list(inputs), np.searchsorted(line, np.arange(len(numbers) + 1))
    for k in np.unique(line[links.node]):
        number, received = numbers[k], beliefs[:, starts[k] : starts[k + 1]]
        summary = {"late_ns": round(float(lag[k]) * axis.bin_ns, 3), "spread_m_ns": variation}
        record = {**inputs[number].record, "neighbours": summary}
        messages = Messages(names, traces[number], received, axis, float(lag[k]))
        joined[number] = replace(inputs[number], messages=messages, record=record)
    return joined


def _node_traces(
    inputs: Sequence[LineInputs], places_m: dict[int, Array], wavelength_m: float, node_size: int
) -> dict[int, Array]:
    """Return, by line index, the evenly spaced traces at which lines exchange evidence.

    Each such node holds `node_size` numbers, so a large survey's nodes are thinned to save memory.
    """
    steps = {
        n: max(
            NODE_WAVELENGTHS * wavelength_m / (inputs[n].calibration.spacing_m or np.inf),
            inputs[n].calibration.stack,
        )
        for n in places_m
    }
    nodes = sum(len(xy) / steps[n] for n, xy in places_m.items())
    thinning, traces = max(nodes * node_size / MAX_BELIEF_VALUES, 1), {}
    for number, xy in places_m.items():
        count = max(round(len(xy) / steps[number] / thinning), 2)
        chosen = np.unique(np.linspace(0, len(xy) - 1, count).round().astype(int))
        traces[number] = chosen[np.isfinite(xy[chosen]).all(1)]
    return {number: kept for number, kept in traces.items() if len(kept)}
