"""Scatterers inside the layers: stones, speckled zones, cross-bedding and discontinuous beds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.geology import Geology, is_clear_water
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.site import Span
from gprnet.support.units import Array

MAX_SCATTERERS = 1400


@dataclass(frozen=True)
class Scatterers:
    """Point scatterers. `strength` is a reflection coefficient times the point's width.

    Where `is_step`, the material stays changed below the point, as at an interface. The other
    points are small or thin bodies, which reflect less of the pulse's low frequencies. `bed`
    numbers the bed or interface that a point is part of, and is -1 for a point by itself.
    """

    x: Array
    depth: Array
    strength: Array
    is_step: Array
    bed: Array

    @property
    def points(self) -> Array:
        """The scatterers as one (3, points) array of x, depth and strength."""
        return np.array([self.x, self.depth, self.strength])


class _Body(NamedTuple):
    """A (3, points) array of x, depth and strength, and whether the points join up into a bed."""

    points: Array
    is_bed: bool = False


def draw_scatterers(
    geology: Geology,
    window: float,
    rng: RandomDraws,
    rival_contrast: float = 0.0,
    stratified: bool = False,
) -> Scatterers:
    """Draw each layer's scatterers separately, so that the texture changes at an interface.

    A nonzero `rival_contrast` adds an unlisted interface in the top layer, whose reflection
    coefficient is a random fraction of that value. In `stratified` ground, any layer but water
    may hold many unlisted interfaces.
    """
    parts, unlisted = [_Body(np.zeros((3, 0)))], list[Array]()
    top, top_time = np.zeros((2, len(geology.x)))
    for number in range(geology.interfaces.max() + 1):
        index = float(geology.index[:, number].mean())
        max_depth = top + np.maximum(window - top_time, 0) / (2 * index)
        base = np.minimum(geology.base_depth[:, number], max_depth)
        if (base > top).any():
            # The last layer's beds are measured against its top, if it has one.
            nearest = min(number, geology.interfaces.max() - 1)
            contrast = (
                np.abs(geology.reflection[:, nearest]).mean()
                if nearest >= 0
                else ranges.DEFAULT_REFLECTION
            )
            layer = _Layer(geology, top, base, index, rng)
            parts += layer.draw_contents(float(contrast), buried=number > 0)
            if not number and geology.thinnest and rng.happens(ranges.COVER_PROB):
                unlisted.append(layer.draw_cover(float(contrast)))
            if not number and rival_contrast:
                unlisted.append(layer.draw_rival(rival_contrast))
            # Users list the interfaces that they want, and not all that lie below them.
            if number == geology.index.shape[1] - 1 and rng.happens(ranges.UNLISTED_PROB):
                unlisted += layer.draw_unlisted(float(contrast))
            is_ground = index <= ranges.MIN_WATER_INDEX
            if stratified and is_ground and rng.happens(ranges.STRATIFIED_LAYER_PROB):
                unlisted += layer.draw_strata()
        top_time, top = top_time + 2 * (base - top) * index, base
    bodies = [*parts, *(_Body(points, True) for points in unlisted)]
    x, depth, strength = np.concatenate([body.points for body in bodies], 1)
    owner = np.repeat(np.arange(len(bodies)), [body.points.shape[1] for body in bodies])
    is_bed = np.array([body.is_bed for body in bodies])
    return Scatterers(x, depth, strength, owner >= len(parts), np.where(is_bed[owner], owner, -1))


class _Layer:
    """Generator of one layer's scatterers, as (3, points) arrays of x, depth and strength."""

    def __init__(
        self, geology: Geology, top: Array, base: Array, index: float, rng: RandomDraws
    ) -> None:
        """Describe a layer by its `top` and `base` depths at each point, and refractive index."""
        self.geology, self.top, self.base, self.rng = geology, top, base, rng
        self.wavelength = 1 / index
        self.area = float((base - top).sum() * geology.step * index**2)

    def draw_contents(self, contrast: float, buried: bool) -> list[_Body]:
        """Draw stones, speckle, rubble and beds.

        Some are scaled by `contrast`, the nearest interface's reflection coefficient. Only a
        `buried` layer, one below the first, may have rubble at its top.
        """
        rng, parts, beds = self.rng, [], []
        if rng.happens(ranges.DRAPE_PROB):
            beds += self._draw_drapes(contrast)
        if is_clear_water(1 / self.wavelength, rng):
            return [_Body(bed, True) for bed in beds]
        if rng.happens(ranges.STONES_PROB):
            parts.append(self._draw_stones())
        if rng.happens(ranges.DENSE_SPECKLE_PROB):
            parts.append(self._draw_speckle(contrast * rng.log_uniform(*ranges.DENSE_SPECKLE_GAIN)))
        elif rng.happens(ranges.SPECKLE_PROB):
            parts.append(self._draw_speckle(rng.log_uniform(*ranges.SPECKLE_STRENGTH)))
        if buried and rng.happens(ranges.TOP_RUBBLE_PROB):
            parts.append(self._draw_rubble(self.top, 1))
        if rng.happens(ranges.BASE_RUBBLE_PROB):
            parts.append(self._draw_rubble(self.base, -1))
        if rng.happens(ranges.BEDS_PROB):
            beds += self._draw_beds()
        if rng.happens(ranges.LONE_BEDS_PROB):
            beds += self._draw_beds(lone=True)
        if rng.happens(ranges.LONG_BEDS_PROB):
            beds += self._draw_long_beds(contrast)
        return [*map(_Body, parts), *(_Body(bed, True) for bed in beds)]

    def _keep_inside(self, x: Array, depth: Array, strength: Array) -> Array:
        """Return the points inside the layer, as a (3, points) array of x, depth and strength."""
        point = self.geology.point_at(x)
        inside = (depth > self.top[point]) & (depth < self.base[point])
        return np.array([x, depth, strength])[:, inside]

    def _draw_positions(self, count: float) -> tuple[Array, Array]:
        """Draw the x and depth of about `count` points in the layer's bounding box."""
        count, x = min(self.rng.poisson(count), MAX_SCATTERERS), self.geology.x
        depth = self.rng.uniform(self.top.min(), self.base.max(), count)
        return self.rng.uniform(x[0], x[-1], count), depth

    def _draw_stones(self) -> Array:
        """Draw isolated stones, as a (3, points) array of x, depth and strength."""
        density = self.rng.log_uniform(*ranges.STONES_PER_SQUARE_WAVELENGTH)
        x, depth = self._draw_positions(density * self.area + 1)
        size = self.rng.log_uniform(*ranges.STONE_STRENGTH) * self.rng.lognormal(
            *ranges.STONE_LOG_SIZE_NORMAL, len(x)
        )
        sign = np.where(self.rng.random(len(x)) < self.rng.random(), 1, -1)
        return self._keep_inside(
            x, depth, sign * np.minimum(size, ranges.MAX_STONE_STRENGTH) * self.wavelength
        )

    def _draw_speckle(self, rms_strength: float) -> Array:
        """Draw dense, weak scatterers, as in till or temperate ice, in all or part of the layer.

        Return a (3, points) array of x, depth and strength.
        """
        rng, geology = self.rng, self.geology
        x, depth = self._draw_positions(
            rng.log_uniform(*ranges.SPECKLES_PER_SQUARE_WAVELENGTH) * self.area
        )
        strength = rng.normal(0, rms_strength, len(x))
        if rng.happens(ranges.SPECKLE_ZONE_PROB):
            swell = rng.log_uniform(*ranges.ZONE_SWELL_WAVELENGTHS) * self.wavelength / geology.step
            fraction = rng.uniform(
                *ranges.ZONE_EDGE_WITHIN_LAYER
            ) + ranges.ZONE_EDGE_WANDER * rng.curve(len(geology.x), swell)
            edge = (self.top + fraction * (self.base - self.top))[geology.point_at(x)]
            distance = (
                (depth - edge)
                / self.wavelength
                * (1 if rng.happens(ranges.LOWER_ZONE_PROB) else -1)
            )
            strength *= (0.5 + distance / rng.uniform(*ranges.ZONE_EDGE_WAVELENGTHS)).clip(0, 1)
        return self._keep_inside(x, depth, strength * self.wavelength)

    def _draw_rubble(self, interface: Array, side: int) -> Array:
        """Draw loose blocks just below (`side` 1) or above (-1) the depths in `interface`.

        Return a (3, points) array of x, depth and strength.
        """
        rng, along = self.rng, self.geology.x
        x, _ = self._draw_positions(
            rng.uniform(*ranges.BLOCKS_PER_WAVELENGTH) * np.ptp(along) / self.wavelength
        )
        distance = rng.exponential(
            rng.log_uniform(*ranges.RUBBLE_WAVELENGTHS) * self.wavelength, len(x)
        )
        strength = rng.normal(0, rng.log_uniform(*ranges.RUBBLE_STRENGTH), len(x)) * self.wavelength
        return self._keep_inside(x, interface[self.geology.point_at(x)] + side * distance, strength)

    def _draw_drapes(self, contrast: float) -> list[Array]:
        """Draw faint beds that fill the base's hollows, such as weed, soft mud or depth hoar.

        Each is a (3, points) array of x, depth and strength, scaled by the base's `contrast`.
        """
        rng, geology, beds = self.rng, self.geology, []
        count, wavelength = len(geology.x), self.wavelength / geology.step
        mean_height = rng.log_uniform(*ranges.DRAPE_HEIGHT) * self.wavelength
        height = mean_height * np.exp(
            0.5 * rng.curve(count, rng.log_uniform(*ranges.DRAPE_SWELL_WAVELENGTHS) * wavelength)
        )
        smooth_base = gaussian_filter1d(
            self.base, rng.log_uniform(*ranges.DRAPE_SMOOTHING_WAVELENGTHS) * wavelength
        )
        reflection = contrast * rng.log_uniform(*ranges.DRAPE_REFLECTION)
        for fraction in (1, *rng.random(rng.integers(*ranges.INNER_DRAPES))):
            depth = self.base + fraction * (smooth_base - height - self.base)
            change = rng.curve(count, ranges.DRAPE_FADING_WAVELENGTHS * wavelength)
            fade = np.exp(ranges.DRAPE_LOG_CHANGE * change)
            strength = rng.sign() * reflection * fade * geology.step
            beds.append(self._keep_inside(geology.x, depth, strength))
        return beds

    def _draw_beds(self, lone: bool = False) -> list[Array]:
        """Draw lenses and foresets, which share a dip or follow the layer's top or base.

        Each is a (3, points) array of x, depth and strength. `lone` beds are few, long and
        as strong as an interface, but end within the line.
        """
        rng, geology, wavelength = self.rng, self.geology, self.wavelength
        dip = rng.sign() * rng.uniform(*ranges.FORESET_SLOPE) * rng.happens(ranges.FORESET_PROB)
        scatter = rng.log_uniform(*ranges.BED_SLOPE_SCATTER)
        length = rng.log_uniform(*ranges.BED_LENGTH)
        reflection = rng.log_uniform(*ranges.BED_REFLECTION)
        guide = (self.top, self.base, 0 * self.top)[rng.integers(3)]
        swell = ranges.BED_WANDER_WAVELENGTHS * wavelength / geology.step
        wander = rng.curve(len(guide), swell) * wavelength
        max_count = MAX_SCATTERERS * geology.step / (length * wavelength) + 1
        count = min(
            rng.log_uniform(*ranges.BED_LENGTH_PER_SQUARE_WAVELENGTH) * self.area / length + 1,
            max_count,
        )
        if lone:
            length = rng.uniform(*ranges.LONE_BED_OVER_LONGEST) * ranges.BED_LENGTH[1]
            count = rng.uniform(*ranges.LONE_BED_COUNT)
            reflection = rng.log_uniform(*ranges.LONE_BED_REFLECTION)
        middle_x, middle_depth = (coordinate[:, None] for coordinate in self._draw_positions(count))
        shape = middle_x.shape
        radius = length * wavelength / 2 * rng.uniform(*ranges.BED_LENGTH_FACTOR, shape)
        half_points = int(ranges.BED_REACH_OVER_LENGTH * length * wavelength / geology.step) + 1
        dx = np.arange(-half_points, half_points + 1) * geology.step
        x = middle_x + dx
        point, middle = geology.point_at(x), geology.point_at(middle_x)
        depth = middle_depth + rng.normal(dip, scatter, shape) * dx
        depth += (
            guide[point]
            - guide[middle]
            + rng.normal(*ranges.BED_WANDER_WAVELENGTHS_NORMAL, shape) * wander[point]
        )
        depth += rng.normal(0, scatter / 2, shape) * dx**2 / radius
        taper = ((1 - np.abs(dx) / radius) * rng.uniform(*ranges.BED_END_SHARPNESS)).clip(0, 1)
        strength = rng.normal(0, reflection, shape) * taper * geology.step
        beds = zip(np.stack([x, depth, strength], 1), taper > 0, strict=True)
        return [self._keep_inside(*points[:, exists]) for points, exists in beds]

    def draw_unlisted(self, contrast: float) -> list[Array]:
        """Draw a few interfaces in the bottom layer that the site does not list.

        Each is a (3, points) array of x, depth and strength, scaled by the last listed `contrast`.
        """
        rng, x, step, interfaces = self.rng, self.geology.x, self.geology.step, []
        for _ in range(rng.integers(*ranges.UNLISTED_COUNT)):
            swell = rng.log_uniform(*ranges.UNLISTED_SWELL_WAVELENGTHS) * self.wavelength
            slope = rng.log_uniform(*ranges.UNLISTED_SLOPE)
            guide = self.top if rng.happens(ranges.UNLISTED_CONFORMING_PROB) else self.top.mean()
            gap = rng.log_uniform(*ranges.UNLISTED_DEPTH_WAVELENGTHS) * self.wavelength
            depth = guide + gap + slope * swell * rng.curve(len(x), swell / step, 2)
            fade = np.exp(0.5 * rng.curve(len(x), swell / step))
            reflection = min(contrast * rng.log_uniform(*ranges.UNLISTED_REFLECTION), 0.5)
            interfaces.append(self._keep_inside(x, depth, rng.sign() * reflection * fade * step))
        return interfaces

    def draw_strata(self) -> list[Array]:
        """Draw a stack of interfaces, in sets that each dip alike and cut off the set below.

        Each is a (3, points) array of x, depth and strength.
        """
        rng, x, step, wavelength = self.rng, self.geology.x, self.geology.step, self.wavelength

        def undulation(slope: float) -> Array:
            """Draw smooth relief that has about the given slope."""
            swell = rng.log_uniform(*ranges.UNLISTED_SWELL_WAVELENGTHS) * wavelength
            return (
                slope
                * swell
                * rng.curve(len(x), swell / step, rng.uniform(*ranges.STRATA_SMOOTHNESS))
            )

        top, base = self.top.mean(), self.base.mean()
        count = min(rng.integers(*ranges.STRATA_COUNT), (base - top) / wavelength + 1)
        reflection, erosion = rng.log_uniform(*ranges.STRATA_REFLECTION), self.top
        strata: list[tuple[Array, ...]] = []
        for level in np.sort(rng.uniform(top, base, int(count))):
            if not strata or rng.happens(ranges.NEW_STRATA_SET_PROB):
                erosion = np.maximum(erosion, strata[-1][1]) if strata else erosion
                slope = rng.log_uniform(*ranges.UNLISTED_SLOPE)
                dip = rng.sign() * rng.log_uniform(*ranges.STRATA_DIP) * (x - x.mean())
                shape = undulation(slope) + dip * rng.happens(ranges.DIPPING_STRATA_PROB)
            depth = level + shape + undulation(slope * rng.uniform(*ranges.STRATA_DIVERGENCE))
            fading = rng.log_uniform(*ranges.FADING_WAVELENGTHS) * wavelength / step
            fade = np.exp(rng.uniform(*ranges.FADING_LOG_CHANGE) * rng.curve(len(x), fading, 2))
            size = (reflection * rng.log_uniform(*ranges.STRATA_FACTOR) * fade).clip(max=0.5)
            exists = depth > erosion
            if rng.happens(ranges.ENDING_STRATUM_PROB):
                exists &= rng.sign() * (x - rng.uniform(x[0], x[-1])) > 0
            strata.append((x, depth, rng.sign() * size * step, exists))
        return [self._keep_inside(*np.array(points)[:, exists]) for *points, exists in strata]

    def draw_cover(self, contrast: float) -> Array:
        """Draw an extra interface, shallower than any that the site allows.

        Return a (3, points) array of x, depth and strength, scaled by the base's `contrast`.
        """
        top = self.geology.thinnest
        return self._draw_interface(
            top, ranges.COVER_OVER_THINNEST, contrast, ranges.COVER_REFLECTION
        )

    def draw_rival(self, contrast: float) -> Array:
        """Draw an extra, weaker interface above the layer's base, which could be mistaken for it.

        Return a (3, points) array of x, depth and strength, scaled by `contrast`.
        """
        base = self.base.mean() if self.rng.happens(ranges.LEVEL_RIVAL_PROB) else self.base
        return self._draw_interface(
            base, ranges.RIVAL_OVER_THICKNESS, contrast, ranges.RIVAL_REFLECTION
        )

    def _draw_interface(
        self,
        reference_depth: Array | float,
        depth_factors: Span,
        contrast: float,
        contrast_factors: Span,
    ) -> Array:
        """Draw an undulating interface, as a (3, points) array of x, depth and strength.

        `reference_depth` and `contrast` are each multiplied by a factor drawn from its range.
        """
        rng, geology = self.rng, self.geology
        swell = rng.log_uniform(*ranges.UNLISTED_SWELL_WAVELENGTHS) * self.wavelength
        relief, fade = (rng.curve(len(geology.x), swell / geology.step, 2) for _ in range(2))
        depth = reference_depth * rng.uniform(*depth_factors) * np.exp(relief / 10)
        reflection = min(contrast * rng.log_uniform(*contrast_factors), 0.5)
        strength = rng.sign() * reflection * np.exp(fade / 2) * geology.step
        return self._keep_inside(geology.x, depth, strength)

    def _draw_long_beds(self, contrast: float) -> list[Array]:
        """Draw weak beds along the whole line, such as annual layers of snow or lake mud.

        Each is a (3, points) array of x, depth and strength, scaled by the base's `contrast`.
        """
        rng, geology, beds = self.rng, self.geology, []
        reflection = contrast * rng.log_uniform(*ranges.LONG_BED_OVER_BASE)
        reflection = min(reflection, ranges.MAX_LONG_BED_REFLECTION)
        count, wavelength = len(geology.x), self.wavelength
        swell = ranges.LONG_BED_SWELL_WAVELENGTHS * wavelength / geology.step
        fading = ranges.LONG_BED_FADING_WAVELENGTHS * wavelength / geology.step
        wander = rng.curve(count, swell) * wavelength
        for fraction in rng.random(rng.integers(*ranges.LONG_BED_COUNT)):
            depth = (
                self.top
                + fraction * (self.base - self.top)
                + rng.normal(*ranges.LONG_BED_WANDER_WAVELENGTHS_NORMAL) * wander
            )
            change = ranges.LONG_BED_FADING * rng.curve(count, fading)
            fade = (ranges.LONG_BED_MEAN + change).clip(0)
            strength = (
                rng.sign()
                * rng.uniform(*ranges.LONG_BED_STRENGTH_FACTOR)
                * reflection
                * fade
                * geology.step
            )
            beds.append(self._keep_inside(geology.x, depth, strength))
        return beds
