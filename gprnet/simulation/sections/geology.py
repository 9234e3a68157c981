"""Layered ground under a line: rough and dipping interfaces, pinch-outs, changes of pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.support.fresnel import reflection_coefficient
from gprnet.support.units import Array

# Dense enough that the points of an interface sum to a smooth reflection.
POINTS_PER_WAVELENGTH = 5
MAX_POINTS = 2400
# A weaker contrast does not count as an interface.
MIN_REFLECTION = 0.05
_MIN_POINTS = 8
# A permittivity is drawn up to this many times, until its interface reflects enough.
_MAX_DRAWS = 6
# A layer fades in along a normal CDF, between these Z-scores at distances 0 and 1.
_FADE_FROM, _FADE_TO = -2, 3


@dataclass(frozen=True)
class Geology:
    """Layered ground at evenly spaced points `x`. Arrays are (points,) or (points, layers).

    `interfaces` counts a point's interfaces; below them, its row repeats the last material with no
    thickness. `thinnest` is the minimum depth at which the site allows an interface.
    """

    x: Array
    pattern: Array
    interfaces: Array
    thickness: Array
    index: Array
    loss: Array
    thinnest: float = 0.0

    @property
    def step(self) -> float:
        """The distance between neighbouring points, in wavelengths in air."""
        return float(self.x[1] - self.x[0])

    @cached_property
    def has_base(self) -> Array:
        """Whether each interface exists, (points, layers - 1)."""
        return np.arange(self.index.shape[1] - 1) < self.interfaces[:, None]

    @cached_property
    def base_depth(self) -> Array:
        """The depth of each layer's base, (points, layers); infinite for the last layer."""
        has_base = np.pad(self.has_base, ((0, 0), (0, 1)))
        return np.where(has_base, self.thickness.cumsum(1), np.inf)

    @cached_property
    def reflection(self) -> Array:
        """The reflection coefficients at normal incidence, (points, layers - 1)."""
        return reflection_coefficient(self.index[:, :-1], self.index[:, 1:])

    def point_at(self, x: Array) -> Array:
        """Return the index of the ground's sample point nearest to each position along the line."""
        return np.rint((x - self.x[0]) / self.step).astype(int).clip(0, len(self.x) - 1)

    def overburden(self, point: Array, depth: Array) -> Array:
        """Return each layer's thickness above `depth` at each `point`, (points, layers)."""
        base = self.base_depth[point]
        return np.diff(np.minimum(base, depth[:, None]), axis=1, prepend=0)


def is_clear_water(index: float, rng: RandomDraws) -> bool:
    """Decide at random whether a layer of this refractive index is water free of clutter."""
    return index > ranges.MIN_WATER_INDEX and rng.happens(ranges.CLEAR_WATER_PROB)


def draw_geology(
    site: ScaledSite, length: float, window: float, rng: RandomDraws, flat: bool = False
) -> Geology:
    """Draw the ground under a line from 0 to `length`, with a margin at both ends.

    `length` is in wavelengths in air, and `window` is the record's length in periods. `flat` ground
    has one pattern of level, uniform layers.
    """
    weights = np.array(
        [1 if layers[1:] else ranges.EMPTY_GROUND_WEIGHT for layers in site.patterns]
    )
    first, second = rng.choice(len(weights), 2, p=weights / weights.sum())
    if flat or not rng.happens(ranges.PATTERN_CHANGE_PROB):
        second = first
    stacks = site.patterns[first], site.patterns[second]
    max_index = max(layer.index[1] for stack in stacks for layer in stack[:-1] or stack)
    margin = (
        min(ranges.MARGIN_OVER_WINDOW * window, ranges.MAX_MARGIN_WAVELENGTHS) / site.mean_index
    )
    count = min(
        int((length + 2 * margin) * max_index * POINTS_PER_WAVELENGTH) + _MIN_POINTS, MAX_POINTS
    )
    x = np.linspace(-margin, length + margin, _MIN_POINTS if flat else count)

    layer_count, cache = site.max_interfaces + 1, dict[tuple[str, ...], Array]()
    sides = [_draw_stack(stack, layer_count, x, window, cache, rng, flat) for stack in stacks]
    boundary = rng.uniform(*ranges.PATTERN_BOUNDARY_ALONG_LINE) * length
    if first != second and not rng.happens(ranges.ABRUPT_CHANGE_PROB):
        width = rng.uniform(*ranges.PINCH_OUT_OVER_LINE) * length
        _pinch_out(sides[0], *stacks, (boundary - x) / width, rng)
        _pinch_out(sides[1], *stacks[::-1], (x - boundary) / width, rng)
    in_second = x > boundary
    thickness, index, loss = np.where(in_second[:, None], sides[1], sides[0])
    interfaces = np.where(in_second, len(stacks[1]), len(stacks[0])) - 1
    thinnest = min((layers[0].thickness[0] for layers in site.patterns if layers[1:]), default=0)
    pattern = np.where(in_second, second, first)
    return Geology(x, pattern, interfaces, thickness, index, loss, thinnest)


def _draw_stack(
    stack: tuple[ScaledLayer, ...],
    layer_count: int,
    x: Array,
    window: float,
    cache: dict[tuple[str, ...], Array],
    rng: RandomDraws,
    flat: bool,
) -> Array:
    """Draw the thickness, refractive index and loss of a pattern's layers, (3, points, layers).

    `cache` holds the layers drawn so far, so that two patterns agree in their common upper layers.
    With `flat`, nothing varies along the positions `x`.
    """
    values, step = np.zeros((3, len(x), layer_count)), x[1] - x[0]
    for number, layer in enumerate(stack):
        key = tuple(upper.material for upper in stack[: number + 1])
        if key not in cache:
            index_above = values[1, :, number - 1].mean() if number else None
            cache[key] = np.zeros((3, len(x)))
            cache[key][1:] = _draw_material(layer, index_above, len(x), step, rng, flat)
        thickness, index, _ = cache[key]
        if layer.thickness[1] and not thickness.any():
            thickness[:] = _draw_thickness(layer, index.mean(), x, window, rng, flat)
            if number and not flat and rng.happens(ranges.UNCONFORMITY_PROB):
                # An older surface does not follow the ones above it.
                top = values[0].sum(1)
                thickness[:] = np.maximum(
                    thickness + top.mean() - top, ranges.ERODED_OVER_THINNEST * layer.thickness[0]
                )
        values[:, :, number:] = cache[key][..., None]
        values[0, :, number + bool(layer.thickness[1]) :] = 0
    return values


def _draw_material(
    layer: ScaledLayer,
    index_above: float | None,
    count: int,
    step: float,
    rng: RandomDraws,
    flat: bool,
) -> tuple[Array, Array]:
    """Draw a layer's refractive index and loss at `count` points that lie `step` apart.

    The index is drawn to contrast with `index_above` if it can, and is constant if `flat`.
    """
    for _ in range(_MAX_DRAWS):
        index = rng.uniform(*layer.permittivity) ** 0.5
        if index_above is None or abs(index_above - index) / (index_above + index) > MIN_REFLECTION:
            break
    # Moisture varies along a line, by a fraction of the site's range at most.
    change = min(
        rng.log_uniform(*ranges.MOISTURE_LOG_CHANGE),
        ranges.MOISTURE_CHANGE_OVER_RANGE * np.ptp(np.log(layer.index)),
    ) * (not flat)
    variation = np.exp(
        change * rng.curve(count, rng.log_uniform(*ranges.MOISTURE_WAVELENGTHS) / index / step)
    )
    return np.maximum(index * variation, ranges.MIN_INDEX), np.full(count, rng.uniform(*layer.loss))


def _draw_thickness(
    layer: ScaledLayer, index: float, x: Array, window: float, rng: RandomDraws, flat: bool
) -> Array:
    """Draw a layer's thickness at `x`, with undulation, dip, flanks, faults and roughness.

    `index` is its refractive index. With `flat`, the thickness is constant.
    """
    low, high = layer.thickness
    if rng.happens(ranges.OUT_OF_RANGE_PROB):
        low, high = ranges.OUT_OF_RANGE_THINNER * low, ranges.OUT_OF_RANGE_THICKER * high
    mean = (
        rng.uniform(low, high)
        if rng.happens(ranges.EVENLY_DRAWN_THICKNESS_PROB)
        else rng.log_uniform(low, high)
    )
    if flat:
        return np.full(len(x), mean)
    step, is_level = x[1] - x[0], rng.happens(ranges.LEVEL_PROB)
    is_smooth = rng.happens(ranges.SMOOTH_RELIEF_PROB)
    slope = rng.log_uniform(*ranges.LEVEL_SLOPE) if is_level else rng.log_uniform(*ranges.SLOPE)
    swell = rng.log_uniform(*ranges.SWELL_WAVELENGTHS) / index
    smoothness = ranges.SMOOTH_RELIEF_POWER if is_smooth else ranges.SWELL_SMOOTHNESS
    relief = slope * swell * rng.curve(len(x), swell / step, rng.uniform(*smoothness))
    relief += slope * rng.normal(*ranges.TILT_OVER_SLOPE_NORMAL) * (x - x.mean())
    basin, knees = rng.happens(ranges.BASIN_PROB), rng.uniform(x[0], x[-1], 2)
    for side, knee in zip((-1, 1), np.sort(knees) if basin else knees, strict=True):
        if basin or rng.happens(ranges.FLANK_PROB):
            # A flank may dip out of the window, or climb to the shore.
            flank = (-1 if basin else rng.sign()) * rng.uniform(*ranges.FLANK_SLOPE)
            relief += flank * np.logaddexp(0, side * (x - knee) * index) / index
    if rng.happens(ranges.FAULT_PROB):
        relief += (
            rng.normal(*ranges.FAULT_THROW_WAVELENGTHS_NORMAL)
            / index
            * (x > rng.uniform(x[0], x[-1]))
        )
    relief *= ranges.GENTLE_FACTOR if rng.happens_by_window(window, ranges.GENTLE_PROBS) else 1
    if 2 * high * index > ranges.NEAR_WINDOW_END * window:
        high = max(high, ranges.DIVING_DEPTH_OVER_WINDOW * window / index)
    # Relief flattens out towards the range's ends.
    headroom = np.where(relief > 0, high - mean, mean - low) + ranges.RELIEF_BEYOND_RANGE * mean
    thickness = mean + headroom * np.tanh(relief / headroom)
    if not is_smooth and rng.happens_by_window(window, ranges.BLASTED_PROBS):
        thickness += _draw_arches(len(x), step * index, mean * index, rng) / index
    if rng.happens_by_window(window, ranges.DOMES_PROBS):
        thickness -= _draw_domes(x * index, thickness * index, rng) / index
    roughness = rng.log_uniform(
        *ranges.BEDROCK_ROUGHNESS if rng.happens(ranges.BEDROCK_PROB) else ranges.ROUGHNESS
    )
    roughness *= (0 if is_smooth else ranges.LEVEL_ROUGHNESS_FACTOR if is_level else 1) / index
    bumps = rng.curve(
        len(x),
        rng.log_uniform(*ranges.BUMP_WAVELENGTHS) / index / step,
        rng.uniform(*ranges.BUMP_SMOOTHNESS),
    )
    return np.maximum(
        thickness + min(roughness, ranges.MAX_ROUGHNESS_OVER_THICKNESS * mean) * bumps,
        ranges.MIN_THICKNESS_WAVELENGTHS / index,
    )


def _draw_arches(count: int, step: float, thickness: float, rng: RandomDraws) -> Array:
    """Draw the arched relief of blasted rock, to add to a layer's thickness at `count` points.

    All lengths are in wavelengths in the layer.
    """
    height = min(
        thickness * rng.uniform(*ranges.ARCH_HEIGHT_OVER_THICKNESS), ranges.MAX_ARCH_HEIGHT
    )
    arches = np.abs(rng.curve(count, rng.log_uniform(*ranges.ARCH_WAVELENGTHS) / step, 2.5))
    return 2 * height * np.tanh(arches) - height


def _draw_domes(x: Array, thickness: Array, rng: RandomDraws) -> Array:
    """Draw how far a few domes lift an interface at `x`, in the layer's wavelengths."""
    rise = np.zeros(len(x))
    for _ in range(rng.integers(*ranges.DOME_COUNT)):
        distance = x - rng.uniform(x[0], x[-1])
        left, right = (rng.log_uniform(*ranges.DOME_WAVELENGTHS) for _ in range(2))
        height = thickness * rng.uniform(*ranges.DOME_HEIGHT_OVER_THICKNESS)
        shape = np.exp(-((distance / np.where(distance < 0, left, right)) ** 2))
        rise = np.maximum(rise, height.clip(max=ranges.MAX_DOME_HEIGHT) * shape)
    return rise


def _pinch_out(
    values: Array,
    stack: tuple[ScaledLayer, ...],
    other_stack: tuple[ScaledLayer, ...],
    distance: Array,
    rng: RandomDraws,
) -> None:
    """Thin out or fade the layers of `stack` that `other_stack` lacks, where the two meet.

    `values`, the (3, points, layers) from `_draw_stack`, is changed in place. `distance` is each
    point's distance from the boundary, in widths of the transition.
    """
    presence = ndtr((_FADE_TO - _FADE_FROM) * distance + _FADE_FROM)
    other_materials = {layer.material for layer in other_stack}
    for number, layer in enumerate(stack):
        if layer.material in other_materials:
            continue
        if layer.thickness[1] and stack[-1].material in other_materials:
            values[0, :, number] *= np.maximum(presence, ranges.PINCHED_OVER_FULL)
        elif number and rng.happens(ranges.FADING_OUT_PROB):
            upper, index = values[1, :, number - 1], values[1, :, number]
            last = None if number == len(stack) - 1 else number + 1
            values[1, :, number:last] = (upper + (index - upper) * presence**0.5)[:, None]
