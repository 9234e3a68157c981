"""Layered ground under a line: rough and dipping interfaces, pinch-outs, changes of pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.support.fresnel import reflection
from gprnet.support.units import Array

# Points along the ground in a wavelength: enough that an interface sums to a smooth mirror.
POINTS_PER_WAVELENGTH = 5
MOST_POINTS = 2400
# Nobody calls a weaker contrast an interface.
WEAKEST_REFLECTION = 0.05
_FEWEST_POINTS = 8
# A permittivity is drawn so often at most, until its interface reflects enough.
_MOST_DRAWS = 6
# A layer fades in as a normal distribution's area does, from these Z-scores at distance 0 and 1.
_FADE_FROM, _FADE_TO = -2, 3


@dataclass(frozen=True)
class Geology:
    """Ground at evenly spaced points `x`. Arrays are (points,) or (points, layers).

    Below a point's `interfaces`, its row repeats the last material with no thickness. `thinnest` is
    the least depth at which the site allows an interface.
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
        return float(self.x[1] - self.x[0])

    @cached_property
    def has_base(self) -> Array:
        """(points, layers - 1): whether each interface exists."""
        return np.arange(self.index.shape[1] - 1) < self.interfaces[:, None]

    @cached_property
    def base_depth(self) -> Array:
        """(points, layers), infinite for the last layer."""
        has_base = np.pad(self.has_base, ((0, 0), (0, 1)))
        return np.where(has_base, self.thickness.cumsum(1), np.inf)

    @cached_property
    def reflection(self) -> Array:
        """(points, layers - 1): each interface's coefficient at normal incidence."""
        return reflection(self.index[:, :-1], self.index[:, 1:])

    def point_at(self, x: Array) -> Array:
        return np.rint((x - self.x[0]) / self.step).astype(int).clip(0, len(self.x) - 1)

    def crossed(self, point: Array, depth: Array) -> Array:
        """(places, layers): how much of each layer lies above a depth at a point."""
        base = self.base_depth[point]
        return np.diff(np.minimum(base, depth[:, None]), axis=1, prepend=0)


def is_clear_water(index: float, chance: Chance) -> bool:
    """Whether a layer of that refractive index is to be left without one kind of clutter."""
    return index > ranges.LEAST_WATER_INDEX and chance.happens(ranges.CLEAR_WATER_SHARE)


def draw_geology(
    site: ScaledSite, length: float, window: float, chance: Chance, flat: bool = False
) -> Geology:
    """Ground under a line from 0 to `length`, and as far beyond as echoes come from."""
    weights = np.array(
        [1 if layers[1:] else ranges.EMPTY_GROUND_WEIGHT for layers in site.patterns]
    )
    first, second = chance.choice(len(weights), 2, p=weights / weights.sum())
    if flat or not chance.happens(ranges.PATTERN_CHANGE_SHARE):
        second = first
    stacks = site.patterns[first], site.patterns[second]
    slowest = max(layer.index[1] for stack in stacks for layer in stack[:-1] or stack)
    margin = (
        min(ranges.MARGIN_OVER_WINDOW * window, ranges.WIDEST_MARGIN_WAVELENGTHS) / site.usual_index
    )
    count = min(
        int((length + 2 * margin) * slowest * POINTS_PER_WAVELENGTH) + _FEWEST_POINTS, MOST_POINTS
    )
    x = np.linspace(-margin, length + margin, _FEWEST_POINTS if flat else count)

    layer_count, drawn = site.most_interfaces + 1, dict[tuple[str, ...], Array]()
    sides = [_draw_stack(stack, layer_count, x, window, drawn, chance, flat) for stack in stacks]
    boundary = chance.uniform(*ranges.PATTERN_BOUNDARY_ALONG_LINE) * length
    if first != second and not chance.happens(ranges.ABRUPT_CHANGE_SHARE):
        reach = chance.uniform(*ranges.PINCH_OUT_OVER_LINE) * length
        _pinch_out(sides[0], *stacks, (boundary - x) / reach, chance)
        _pinch_out(sides[1], *stacks[::-1], (x - boundary) / reach, chance)
    beyond = x > boundary
    thickness, index, loss = np.where(beyond[:, None], sides[1], sides[0])
    interfaces = np.where(beyond, len(stacks[1]), len(stacks[0])) - 1
    thinnest = min((own[0].thickness[0] for own in site.patterns if own[1:]), default=0)
    pattern = np.where(beyond, second, first)
    return Geology(x, pattern, interfaces, thickness, index, loss, thinnest)


def _draw_stack(
    stack: tuple[ScaledLayer, ...],
    layer_count: int,
    x: Array,
    window: float,
    drawn: dict[tuple[str, ...], Array],
    chance: Chance,
    flat: bool,
) -> Array:
    """(thickness, index or loss; points; layers). Layers already `drawn` go on unchanged."""
    values, step = np.zeros((3, len(x), layer_count)), x[1] - x[0]
    for number, layer in enumerate(stack):
        name = tuple(upper.material for upper in stack[: number + 1])
        if name not in drawn:
            above = values[1, :, number - 1].mean() if number else None
            drawn[name] = np.zeros((3, len(x)))
            drawn[name][1:] = _draw_material(layer, above, len(x), step, chance, flat)
        thickness, index, _ = drawn[name]
        if layer.thickness[1] and not thickness.any():
            thickness[:] = _draw_thickness(layer, index.mean(), x, window, chance, flat)
            if number and not flat and chance.happens(ranges.UNCONFORMITY_SHARE):
                # An older surface does not follow the ones above it.
                top = values[0].sum(1)
                thickness[:] = np.maximum(
                    thickness + top.mean() - top, ranges.ERODED_OVER_THINNEST * layer.thickness[0]
                )
        values[:, :, number:] = drawn[name][..., None]
        values[0, :, number + bool(layer.thickness[1]) :] = 0
    return values


def _draw_material(
    layer: ScaledLayer, above: float | None, count: int, step: float, chance: Chance, flat: bool
) -> tuple[Array, Array]:
    for _ in range(_MOST_DRAWS):
        index = chance.uniform(*layer.permittivity) ** 0.5
        if above is None or abs(above - index) / (above + index) > WEAKEST_REFLECTION:
            break
    # Moisture changes along a line, within what the user thinks possible.
    change = min(
        chance.log_uniform(*ranges.MOISTURE_LOG_CHANGE),
        ranges.MOISTURE_CHANGE_OVER_RANGE * np.ptp(np.log(layer.index)),
    ) * (not flat)
    along = np.exp(
        change
        * chance.curve(count, chance.log_uniform(*ranges.MOISTURE_WAVELENGTHS) / index / step)
    )
    return np.maximum(index * along, ranges.LEAST_INDEX), np.full(
        count, chance.uniform(*layer.loss)
    )


def _draw_thickness(
    layer: ScaledLayer, index: float, x: Array, window: float, chance: Chance, flat: bool
) -> Array:
    low, high = layer.thickness
    if chance.happens(ranges.OUT_OF_RANGE_SHARE):
        low, high = ranges.OUT_OF_RANGE_THINNER * low, ranges.OUT_OF_RANGE_THICKER * high
    middle = (
        chance.uniform(low, high)
        if chance.happens(ranges.EVENLY_DRAWN_THICKNESS_SHARE)
        else chance.log_uniform(low, high)
    )
    if flat:
        return np.full(len(x), middle)
    step, level = x[1] - x[0], chance.happens(ranges.LEVEL_SHARE)
    polished = chance.happens(ranges.POLISHED_SHARE)
    slope = chance.log_uniform(*ranges.LEVEL_SLOPE) if level else chance.log_uniform(*ranges.SLOPE)
    swell = chance.log_uniform(*ranges.SWELL_WAVELENGTHS) / index
    smoothness = ranges.POLISHED_SMOOTHNESS if polished else ranges.SWELL_SMOOTHNESS
    relief = slope * swell * chance.curve(len(x), swell / step, chance.uniform(*smoothness))
    relief += slope * chance.normal(*ranges.TILT_OVER_SLOPE_NORMAL) * (x - x.mean())
    basin, knees = chance.happens(ranges.BASIN_SHARE), chance.uniform(x[0], x[-1], 2)
    for side, knee in zip((-1, 1), np.sort(knees) if basin else knees, strict=True):
        if basin or chance.happens(ranges.FLANK_SHARE):
            # A flank may dive out of the window, or climb to the shore.
            flank = (-1 if basin else chance.sign()) * chance.uniform(*ranges.FLANK_SLOPE)
            relief += flank * np.logaddexp(0, side * (x - knee) * index) / index
    if chance.happens(ranges.FAULT_SHARE):
        relief += (
            chance.normal(*ranges.FAULT_THROW_WAVELENGTHS_NORMAL)
            / index
            * (x > chance.uniform(x[0], x[-1]))
        )
    relief *= ranges.GENTLE_FACTOR if chance.happens_in(window, ranges.GENTLE_SHARES) else 1
    if 2 * high * index > ranges.NEAR_WINDOW_END * window:
        high = max(high, ranges.DIVING_DEPTH_OVER_WINDOW * window / index)
    # Relief flattens out towards the range's ends.
    room = np.where(relief > 0, high - middle, middle - low) + ranges.RELIEF_BEYOND_RANGE * middle
    thickness = middle + room * np.tanh(relief / room)
    if not polished and chance.happens_in(window, ranges.BLASTED_SHARES):
        thickness += _arches(len(x), step * index, middle * index, chance) / index
    if chance.happens_in(window, ranges.DOMES_SHARES):
        thickness -= _domes(x * index, thickness * index, chance) / index
    roughness = chance.log_uniform(
        *ranges.BEDROCK if chance.happens(ranges.BEDROCK_SHARE) else ranges.ROUGHNESS
    )
    roughness *= (0 if polished else ranges.LEVEL_ROUGHNESS_FACTOR if level else 1) / index
    bumps = chance.curve(
        len(x),
        chance.log_uniform(*ranges.BUMP_WAVELENGTHS) / index / step,
        chance.uniform(*ranges.BUMP_SMOOTHNESS),
    )
    return np.maximum(
        thickness + min(roughness, ranges.MOST_ROUGHNESS_OVER_THICKNESS * middle) * bumps,
        ranges.THINNEST_WAVELENGTHS / index,
    )


def _arches(count: int, step: float, thickness: float, chance: Chance) -> Array:
    """Relief with narrow peaks. All lengths are in the layer's wavelengths."""
    height = min(
        thickness * chance.uniform(*ranges.ARCH_HEIGHT_OVER_THICKNESS), ranges.HIGHEST_ARCH
    )
    arches = np.abs(chance.curve(count, chance.log_uniform(*ranges.ARCH_WAVELENGTHS) / step, 2.5))
    return 2 * height * np.tanh(arches) - height


def _domes(x: Array, thickness: Array, chance: Chance) -> Array:
    """How far a few hollows reach up. All lengths are in the layer's wavelengths."""
    rise = np.zeros(len(x))
    for _ in range(chance.integers(*ranges.DOME_COUNT)):
        apart = x - chance.uniform(x[0], x[-1])
        left, right = (chance.log_uniform(*ranges.DOME_WAVELENGTHS) for _ in range(2))
        height = thickness * chance.uniform(*ranges.DOME_HEIGHT_OVER_THICKNESS)
        shape = np.exp(-((apart / np.where(apart < 0, left, right)) ** 2))
        rise = np.maximum(rise, height.clip(max=ranges.HIGHEST_DOME) * shape)
    return rise


def _pinch_out(
    values: Array,
    own: tuple[ScaledLayer, ...],
    other: tuple[ScaledLayer, ...],
    distance: Array,
    chance: Chance,
) -> None:
    """Lead `own` pattern into the other: layers that it lacks pinch out or fade at distance 0."""
    presence = ndtr((_FADE_TO - _FADE_FROM) * distance + _FADE_FROM)
    others = {layer.material for layer in other}
    for number, layer in enumerate(own):
        if layer.material in others:
            continue
        if layer.thickness[1] and own[-1].material in others:
            values[0, :, number] *= np.maximum(presence, ranges.PINCHED_OVER_FULL)
        elif number and chance.happens(ranges.FADING_OUT_SHARE):
            above, index = values[1, :, number - 1], values[1, :, number]
            last = None if number == len(own) - 1 else number + 1
            values[1, :, number:last] = (above + (index - above) * presence**0.5)[:, None]
