"""Fitting of a survey's velocities to the networks, the user's ranges and measurements."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from gprnet.depths.geometry import DepthErrors, LineGeometry
from gprnet.depths.intervals import RAISED_TIMING_PERIODS, thicknesses_m, true_depths_m
from gprnet.depths.plate import SurfaceVelocity
from gprnet.depths.soundings import Sounding, sounding_measurements
from gprnet.depths.velocity_model import (
    Z_90,
    LayerColumns,
    Measurements,
    VelocityModel,
    depth_variance,
    join_measurements,
)
from gprnet.observations import Hole
from gprnet.site import Site, Span
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.horizons import Horizons

# A typical interface slope, which sets the error of a hole beside the line or past its end.
TYPICAL_SLOPE = 0.1
# Warn if a hole implies a permittivity more than this factor outside the site's range.
RANGE_TOLERANCE = 1.25
DEFAULT_SPACING_M = 0.1
# A line without coordinates is put this far from every other, beyond any local change of velocity.
_UNRELATED_M = 1e8
# This avoids a division by zero where a site states a permittivity exactly.
_MIN_SPREAD = 1e-4

# Layers share a velocity if they are of one material under the same materials, with equal ranges.
LayerKey = tuple[tuple[str, Span], ...]


@dataclass(frozen=True)
class VelocityConstraints:
    """A line's known depths and velocities. `permittivity` narrows ranges by material name.

    `surface` is what a metal plate has given.
    """

    holes: Sequence[Hole] = ()
    soundings: Sequence[Sounding] = ()
    permittivity: Mapping[str, Span] = field(default_factory=dict)
    surface: SurfaceVelocity | None = None


class LineTimes(NamedTuple):
    """One line, ready to be converted to depth. `place_m` is (traces, 3), if it has coordinates."""

    site: Site
    horizons: Horizons
    geometry: LineGeometry
    constraints: VelocityConstraints = VelocityConstraints()
    place_m: Array | None = None


class Tie(NamedTuple):
    """One depth of a borehole, tied to an interface on the line with index `line`.

    `left_out_error_m` is the depth's error when only the other holes are used, if there are any.
    """

    line: int
    hole: Hole
    interface: int
    untied_depth_m: float
    left_out_error_m: float | None = None


class Velocities(NamedTuple):
    """One line's part of the survey's velocities. Arrays are (traces, interfaces).

    Attributes:
        spread_left: The fraction of each depth's velocity uncertainty that remains after the fit.
        depth_error_m: The standard deviation of each depth, from the velocities alone.
        layer_spread: That of each layer's log velocity.
        columns: The layers before any measurement is applied.
        model: The fit to the survey's measurements, if any. The holes' depths come first in it.
        ties: The borehole depths that are tied to this line, in the model's order.
        record: Entries for the line's STEM.json.
    """

    refractive_index: Array
    spread_left: Array
    depth_error_m: Array
    layer_spread: Array
    columns: LayerColumns
    model: VelocityModel | None
    ties: list[Tie]
    record: dict[str, Any]
    warnings: list[str]


class _Prior(NamedTuple):
    """Velocities before measurements, as (traces, interfaces). `layer` is a layer id, or -1."""

    layer: Array
    refractive_index: Array
    spread: Array


def fit_velocities(lines: Sequence[LineTimes], wanted: Sequence[int]) -> list[Velocities]:
    """Fit one velocity model to all lines, and return the velocities of the `wanted` indices."""
    keys = dict[LayerKey, int]()
    initial = [_line_prior(line, keys) for line in lines]
    priors = [*map(_with_surface, lines, _pool_priors(lines, initial))]
    priors = _apply_user_ranges(lines, priors, [*keys])
    measured = [
        n for n, line in enumerate(lines) if line.constraints.holes or line.constraints.soundings
    ]
    width = max(line.site.max_interfaces for line in lines)
    columns = {
        n: _layer_columns(lines[n], priors[n], n).widened(width) for n in {*wanted, *measured}
    }
    model, ties = _fit_model(lines, priors, {n: columns[n] for n in measured})
    results = []
    for n in wanted:
        line, count = lines[n], lines[n].site.max_interfaces
        index, variance, spread = _posterior(priors[n], columns[n], model)
        thickness_m = thicknesses_m(line.horizons, initial[n].refractive_index, line.geometry)
        # The fit has changed the depths, so compare the uncertainties as fractions of depth.
        before = np.sqrt(depth_variance(thickness_m, initial[n].spread, initial[n].layer) + 1e-12)
        moved_m = np.nancumsum(thicknesses_m(line.horizons, index, line.geometry), 1)
        left = np.sqrt(variance[:, :count] + 1e-12) / before
        left *= (np.nancumsum(thickness_m, 1) + 1e-6) / (moved_m + 1e-6)
        line_ties = [tie for tie in ties if tie.line == n]
        record = _velocity_record(line, priors[n], [*keys], line_ties)
        warnings = _tie_warnings(line, ties) + _range_warnings(
            line.site, line.horizons, index, line_ties
        )
        if line.constraints.soundings and not ties:
            warnings += _sounding_warnings(line.site, line.horizons, index)
        if line.constraints.soundings and not model:
            warnings.append("the measured velocities are not used: no interface lies as deep")
        errors = np.sqrt(variance[:, :count]), spread[:, :count]
        results.append(
            Velocities(index, left, *errors, columns[n], model, line_ties, record, warnings)
        )
    return results


def _line_prior(line: LineTimes, keys: dict[LayerKey, int]) -> _Prior:
    """Return a line's layer velocities as the network predicts them, before any measurement.

    `keys` maps layers to their ids across the survey. The line's new layers are added to it.
    """
    site = line.site
    numbers = np.full((len(site.patterns) + 1, site.max_interfaces), -1)
    for row, pattern in zip(numbers, site.patterns, strict=False):
        stack = [
            (part.material.casefold(), site.material(part).permittivity) for part in pattern.layers
        ]
        for k in range(pattern.interfaces):
            above = stack[: 1 if line.geometry.errors.one_velocity else k + 1]
            row[k] = keys.setdefault(tuple(above), len(keys))
    layer = numbers[line.horizons.pattern]
    return _Prior(layer, *_layer_prior(line.horizons, layer, line.geometry))


def _pool_priors(lines: Sequence[LineTimes], priors: list[_Prior]) -> list[_Prior]:
    """Return the velocity priors with each layer's value averaged across the survey's lines.

    The mean is weighted by precision. Only lines with one velocity per layer take part.
    """
    is_uniform = [
        line.geometry.continuous and not line.geometry.errors.states_depth_spread for line in lines
    ]
    if sum(is_uniform) < 2:
        return priors
    estimates = defaultdict[int, list[tuple[float, float, bool]]](list)
    for line, (layer, index, spread) in compress(zip(lines, priors, strict=True), is_uniform):
        for number, first in zip(*np.unique(layer, return_index=True), strict=True):
            is_shown = line.horizons.shown[layer == number].any()
            estimates[number].append((np.log(index.flat[first]), spread.flat[first], is_shown))
    common = np.full((2, max(estimates) + 2), np.nan)
    for number in estimates.keys() - {-1}:
        log_index, spread, is_shown = np.transpose(estimates[number])
        # The lines share their errors, so the spread is averaged and does not shrink with count.
        weight = (is_shown == is_shown.max()) / (spread + _MIN_SPREAD) ** 2
        log_mean, mean_spread = np.average([log_index, spread], 1, weight)
        common[:, number] = np.exp(log_mean), mean_spread
    return [
        _Prior(prior.layer, *common[:, prior.layer]) if uniform else prior
        for prior, uniform in zip(priors, is_uniform, strict=True)
    ]


def _with_surface(line: LineTimes, prior: _Prior) -> _Prior:
    """Return the prior with the top layer's velocity from a plate, if there is one.

    It replaces the site's, since a range favours none of its values.
    """
    if not line.constraints.surface:
        return prior
    is_top = (np.arange(prior.layer.shape[1]) == 0) & (prior.layer >= 0)
    pairs = zip(line.constraints.surface, prior[1:], strict=True)
    return _Prior(prior.layer, *(np.where(is_top, new[:, None], old) for new, old in pairs))


def _apply_user_ranges(
    lines: Sequence[LineTimes], priors: list[_Prior], keys: list[LayerKey]
) -> list[_Prior]:
    """Return the velocity priors, narrowed to the user's permittivity range for each material.

    A line without a range of its own takes the span of those given for other lines.
    """
    user_ranges = [
        {name.casefold(): ends for name, ends in line.constraints.permittivity.items()}
        for line in lines
    ]
    narrowed = list(priors)
    for number, key in enumerate(keys):
        material = key[-1][0]
        if not any(material in ranges for ranges in user_ranges):
            continue
        with_layer = [n for n, prior in enumerate(priors) if (prior.layer == number).any()]
        ends = [end for n in with_layer for end in user_ranges[n].get(material, ())]
        for n in with_layer if ends else ():
            layer, index, spread = narrowed[n]
            span = user_ranges[n].get(material, (min(ends), max(ends)))
            narrowed[n] = _Prior(layer, *_narrow_prior(index, spread, layer == number, span))
    return narrowed


def _layer_columns(line: LineTimes, prior: _Prior, number: int) -> LayerColumns:
    """Return each trace's position, with its layers' prior thicknesses and velocity spreads.

    A line without coordinates is placed far from all others, at a distance set by its `number`.
    """
    place_m, along_m = line.place_m, line.geometry.distance_m
    if place_m is None:
        along_m = np.arange(len(prior.layer)) * DEFAULT_SPACING_M if along_m is None else along_m
        place_m = np.c_[along_m, 0 * along_m, 0 * along_m + _UNRELATED_M * (number + 1)]
    thickness_m = thicknesses_m(line.horizons, prior.refractive_index, line.geometry)
    return LayerColumns(
        place_m, prior.layer, np.nan_to_num(thickness_m), np.nan_to_num(prior.spread)
    )


def _posterior(
    prior: _Prior, columns: LayerColumns, model: VelocityModel | None
) -> tuple[Array, Array, Array]:
    """Return each layer's fitted refractive index, and the errors of `VelocityModel.predict`."""
    if model is None:
        variance = depth_variance(columns.thickness_m, columns.spread, columns.layer)
        return prior.refractive_index, variance, columns.spread
    change, variance, spread = model.predict(columns)
    index = prior.refractive_index * np.exp(-change[:, : prior.layer.shape[1]])
    return np.maximum(index, 1), variance, spread


def _fit_model(
    lines: Sequence[LineTimes], priors: list[_Prior], columns: dict[int, LayerColumns]
) -> tuple[VelocityModel | None, list[Tie]]:
    """Fit a velocity model to all holes and soundings, and return it, or None, with the ties.

    `columns` holds the layers of the lines that have holes or soundings, by line index.
    """
    ties, soundings, used, model = _find_ties(lines), [], set[Sounding](), None
    for n, layers in columns.items():
        fresh = [sounding for sounding in lines[n].constraints.soundings if sounding not in used]
        index = np.ones(layers.layer.shape)
        index[:, : priors[n].layer.shape[1]] = priors[n].refractive_index
        parts = sounding_measurements(fresh, layers, index)
        soundings += parts
        used.update(fresh if parts else ())
    wavelength_m = LIGHT_M_NS * float(np.median([line.geometry.period_ns for line in lines]))
    # With holes, fit twice: the dip correction at a hole depends on the fitted velocities.
    for _ in range(2 if ties else bool(soundings)):
        ratios = {
            n: _geometry_ratio(
                lines[n], priors[n].refractive_index, _posterior(priors[n], columns[n], model)[0]
            )
            for n in {tie.line for tie in ties}
        }
        holes = [
            _hole_measurement(tie, lines[tie.line], columns[tie.line], ratios[tie.line])
            for tie in ties
        ]
        if model is None:
            untied_m = (
                tie.hole.depths_m[tie.interface] / float(np.exp(hole.log_ratio[0]))
                for tie, hole in zip(ties, holes, strict=True)
            )
            ties = [tie._replace(untied_depth_m=m) for tie, m in zip(ties, untied_m, strict=True)]
        model = VelocityModel(join_measurements(holes + soundings), wavelength_m)
    names = [tie.hole.name for tie in ties]
    if model and len(set(names)) > 1:
        errors = model.leave_out_residuals(np.r_[[*map(names.index, names)], [-1] * len(soundings)])
        ties = [
            tie._replace(
                left_out_error_m=tie.hole.depths_m[tie.interface] * float(np.expm1(-error))
            )
            for tie, error in zip(ties, errors, strict=False)
        ]
    return model, ties


def _find_ties(lines: Sequence[LineTimes]) -> list[Tie]:
    """Match each borehole depth to an interface on the nearest line that shows that interface."""
    nearest = dict[tuple[str, float], Tie]()
    placed = [(n, hole) for n, line in enumerate(lines) for hole in line.constraints.holes]
    for n, hole in sorted(placed, key=lambda pair: pair[1].away_m):
        for interface, depth_m in sorted(hole.depths_m.items()):
            if lines[n].horizons.shown[hole.trace, interface - 1]:
                nearest.setdefault((hole.name, depth_m), Tie(n, hole, interface, np.nan))
    return sorted(nearest.values(), key=lambda tie: tie.line)


def _tie_warnings(line: LineTimes, ties: list[Tie]) -> list[str]:
    """Return a warning for each of the line's borehole depths that matches no shown interface."""
    tied = {(tie.hole.name, tie.hole.depths_m[tie.interface]) for tie in ties}
    return [
        f"{hole.name}: no interface {interface} was found there to tie"
        for hole in line.constraints.holes
        for interface, depth_m in sorted(hole.depths_m.items())
        if (hole.name, depth_m) not in tied
    ]


def _velocity_record(
    line: LineTimes, prior: _Prior, keys: list[LayerKey], ties: list[Tie]
) -> dict[str, Any]:
    """Return the STEM.json entries for a line's prior layers, soundings and borehole errors."""
    layers = [
        {
            "materials": tuple(material for material, _ in keys[number]),
            "permittivity": round(float(np.median(prior.refractive_index[rows]) ** 2), 4),
            "velocity_spread": round(float(np.median(prior.spread[rows])), 5),
        }
        for number in np.unique(prior.layer[prior.layer >= 0])
        for rows in [prior.layer == number]
    ]
    left_out = [
        {
            "hole": tie.hole.name,
            "interface": tie.interface,
            "depth_m": tie.hole.depths_m[tie.interface],
            "error_m": round(tie.left_out_error_m, 4),
        }
        for tie in ties
        if tie.left_out_error_m is not None
    ]
    soundings = [sounding._asdict() for sounding in line.constraints.soundings]
    return {"layers": layers, "soundings": soundings} | (
        {"leave_one_out": left_out} if left_out else {}
    )


def _layer_prior(horizons: Horizons, layer: Array, geometry: LineGeometry) -> tuple[Array, Array]:
    """Return each layer's predicted refractive index, and the standard deviation of its log."""
    index, spread = horizons.index.copy(), horizons.index_spread / Z_90
    if geometry.errors.states_depth_spread:
        # The spreads of the layers follow from those of the depths.
        thickness_m = thicknesses_m(horizons, index, geometry) + 1e-9
        depth_spread = horizons.depth_spread / Z_90
        added = np.diff((depth_spread * thickness_m.cumsum(1)) ** 2, prepend=0).clip(0)
        return index, np.sqrt(added) / thickness_m
    for number in np.unique(layer[layer >= 0]) if geometry.continuous else ():
        # Average along the line, since a network's estimates scatter more than real ground does.
        rows = layer == number
        used = rows & horizons.shown if (rows & horizons.shown).any() else rows
        index[rows], spread[rows] = np.exp(np.log(index[used]).mean()), spread[used].mean()
    return index, spread


def _narrow_prior(
    index: Array, spread: Array, rows: Array, permittivity: Span
) -> tuple[Array, Array]:
    """Return refractive `index` and its log `spread`, narrowed at `rows` to a permittivity range.

    Where the prior's 90 % interval does not overlap the range, the range replaces it.
    """
    low, high = np.log(permittivity) / 2
    lower = np.maximum(np.log(index) - Z_90 * spread, low)
    upper = np.minimum(np.log(index) + Z_90 * spread, high)
    lower, upper = np.where(lower < upper, lower, low), np.where(lower < upper, upper, high)
    middle, half = np.exp((lower + upper) / 2), (upper - lower) / 2
    return np.where(rows, middle, index), np.where(rows, half / Z_90, spread)


def _geometry_ratio(line: LineTimes, prior: Array, index: Array) -> Array:
    """Return the factor by which dip and moveout change each depth beyond a plain rescaling.

    It is the vertical depth at the refractive indices `index`, divided by the apparent depth at the
    indices `prior` with each layer rescaled to its new velocity.
    """
    scaled_m = np.nancumsum(thicknesses_m(line.horizons, prior, line.geometry) * prior / index, 1)
    return true_depths_m(line.horizons, index, line.geometry)[1] / (scaled_m + 1e-9)


def hole_error(depth_m: float, away_m: float, wavelength_m: float, errors: DepthErrors) -> float:
    """Return the standard deviation of a borehole's log depth, as a measurement of velocity.

    `away_m` is the hole's distance from its trace, and `wavelength_m` is that in the layer above.
    """
    timing_m = errors.tie_periods * wavelength_m / 2
    return float(np.hypot(timing_m, TYPICAL_SLOPE * away_m) / depth_m)


def _hole_measurement(
    tie: Tie, line: LineTimes, columns: LayerColumns, ratio: Array
) -> Measurements:
    """Convert one borehole depth to a measurement for the velocity model.

    `ratio` is the line's correction for dip and moveout, from `_geometry_ratio`.
    """
    hole, depth_m = tie.hole, tie.hole.depths_m[tie.interface]
    column, cell = columns.rows(np.array([hole.trace])), (hole.trace, tie.interface - 1)
    thickness_m = column.thickness_m * (np.arange(column.layer.shape[1]) < tie.interface)
    log_ratio = np.log(depth_m / (thickness_m.sum() * ratio[cell] + 1e-9))
    wavelength_m = LIGHT_M_NS * line.geometry.period_ns / line.horizons.index[cell]
    errors = line.geometry.errors
    if np.isfinite(line.horizons.surface_amplitude[hole.trace]) and not line.horizons.doubt[cell]:
        errors = errors._replace(tie_periods=RAISED_TIMING_PERIODS)
    error = hole_error(depth_m, hole.away_m, wavelength_m, errors)
    values = np.array([[log_ratio], [error]])
    return Measurements(column._replace(thickness_m=thickness_m + 1e-12), *values)


def _range_warnings(site: Site, horizons: Horizons, index: Array, ties: list[Tie]) -> list[str]:
    """Return a warning for each borehole that implies a permittivity outside the site's range."""
    warnings = []
    for _, hole, number, *_ in ties:
        layers = site.patterns[horizons.pattern[hole.trace]].layers[:number]
        for layer, eps in zip(layers, index[hole.trace] ** 2, strict=False):
            low, high = site.material(layer).permittivity
            if not low / RANGE_TOLERANCE <= eps <= high * RANGE_TOLERANCE:
                warnings.append(
                    f"{hole.name}: implies permittivity {eps:.3g} for {layer.material}, outside "
                    f"the site's {low:g} to {high:g}; check the depth, its unit and the interface"
                )
    return list(dict.fromkeys(warnings))


def _sounding_warnings(site: Site, horizons: Horizons, index: Array) -> list[str]:
    """Return a warning for each material that measured velocities move out of the site's range."""
    warnings = {}
    for number, pattern in enumerate(site.patterns):
        for k, layer in enumerate(pattern.layers[:-1]):
            if (rows := (horizons.pattern == number) & horizons.shown[:, k]).any():
                eps, (low, high) = np.median(index[rows, k]) ** 2, site.material(layer).permittivity
                if not low / RANGE_TOLERANCE <= eps <= high * RANGE_TOLERANCE:
                    warnings[layer.material] = (
                        f"the measured velocities disagree with the site's permittivity of {low:g} "
                        f"to {high:g} for {layer.material}, and a compromise of {eps:.3g} is used; "
                        "check that they are from this ground, or correct the site"
                    )
    return [*warnings.values()]
