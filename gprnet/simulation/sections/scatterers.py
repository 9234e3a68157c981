"""What lies inside the layers: stones, speckled zones, cross-bedding and beds that come and go."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.geology import Geology, is_clear_water
from gprnet.site import Span
from gprnet.support.units import Array

MOST_SCATTERERS = 1400


@dataclass(frozen=True)
class Scatterers:
    """Points of the ground. `strength` is a reflection coefficient times the width that it has.

    Where `lasting`, the ground stays changed below the point, as at an interface. All other points
    are small or thin, and so return less of a pulse's long waves.
    """

    x: Array
    depth: Array
    strength: Array
    lasting: Array

    @property
    def points(self) -> Array:
        return np.array([self.x, self.depth, self.strength])


def draw_scatterers(
    geology: Geology, window: float, chance: Chance, rivalled: float = 0.0
) -> Scatterers:
    """Each layer gets a character of its own, so that texture changes at an interface.

    With `rivalled`, the top layer holds an interface whose reflection is a share of that.
    """
    parts, unlisted = [np.zeros((3, 0))], list[Array]()
    top, elapsed = np.zeros((2, len(geology.x)))
    for number in range(geology.interfaces.max() + 1):
        index = float(geology.index[:, number].mean())
        reach = top + np.maximum(window - elapsed, 0) / (2 * index)
        base = np.minimum(geology.base_depth[:, number], reach)
        if (base > top).any():
            # The last layer's beds are measured against its top, if it has one.
            nearest = min(number, geology.interfaces.max() - 1)
            contrast = (
                np.abs(geology.reflection[:, nearest]).mean()
                if nearest >= 0
                else ranges.USUAL_REFLECTION
            )
            layer = _Layer(geology, top, base, index, chance)
            parts += layer.contents(float(contrast), buried=number > 0)
            if not number and geology.thinnest and chance.happens(ranges.COVER_SHARE):
                unlisted.append(layer.cover(float(contrast)))
            if not number and rivalled:
                unlisted.append(layer.rival(rivalled))
            # Users list the interfaces that they want, and not all that lie below them.
            if number == geology.index.shape[1] - 1 and chance.happens(ranges.UNLISTED_SHARE):
                unlisted += layer.unlisted_interfaces(float(contrast))
        elapsed, top = elapsed + 2 * (base - top) * index, base
    x, depth, strength = np.concatenate(parts + unlisted, 1)
    return Scatterers(x, depth, strength, np.arange(len(x)) >= sum(p.shape[1] for p in parts))


class _Layer:
    """Each kind of content is an array of (x, depth or strength; points)."""

    def __init__(
        self, geology: Geology, top: Array, base: Array, index: float, chance: Chance
    ) -> None:
        self.geology, self.top, self.base, self.chance = geology, top, base, chance
        self.wavelength = 1 / index
        self.area = float((base - top).sum() * geology.step * index**2)

    def contents(self, contrast: float, buried: bool) -> list[Array]:
        chance, parts = self.chance, []
        if chance.happens(ranges.DRAPE_SHARE):
            parts += self._drapes(contrast)
        if is_clear_water(1 / self.wavelength, chance):
            return parts
        if chance.happens(ranges.STONES_SHARE):
            parts.append(self._stones())
        if chance.happens(ranges.VEIL_SHARE):
            parts.append(self._speckle(contrast * chance.log_uniform(*ranges.VEIL_STRENGTH)))
        elif chance.happens(ranges.SPECKLE_SHARE):
            parts.append(self._speckle(chance.log_uniform(*ranges.SPECKLE_STRENGTH)))
        if buried and chance.happens(ranges.TOP_RUBBLE_SHARE):
            parts.append(self._rubble(self.top, 1))
        if chance.happens(ranges.BASE_RUBBLE_SHARE):
            parts.append(self._rubble(self.base, -1))
        if chance.happens(ranges.BEDS_SHARE):
            parts += self._beds()
        if chance.happens(ranges.LONE_BEDS_SHARE):
            parts += self._beds(lone=True)
        if chance.happens(ranges.LONG_BEDS_SHARE):
            parts += self._long_beds(contrast)
        return parts

    def _inside(self, x: Array, depth: Array, strength: Array) -> Array:
        point = self.geology.point_at(x)
        inside = (depth > self.top[point]) & (depth < self.base[point])
        return np.array([x, depth, strength])[:, inside]

    def _places(self, count: float) -> tuple[Array, Array]:
        count, x = min(self.chance.poisson(count), MOST_SCATTERERS), self.geology.x
        depth = self.chance.uniform(self.top.min(), self.base.max(), count)
        return self.chance.uniform(x[0], x[-1], count), depth

    def _stones(self) -> Array:
        density = self.chance.log_uniform(*ranges.STONES_PER_SQUARE_WAVELENGTH)
        x, depth = self._places(density * self.area + 1)
        size = self.chance.log_uniform(*ranges.STONE_STRENGTH) * self.chance.lognormal(
            *ranges.STONE_LOG_SIZE_NORMAL, len(x)
        )
        sign = np.where(self.chance.random(len(x)) < self.chance.random(), 1, -1)
        return self._inside(
            x, depth, sign * np.minimum(size, ranges.STRONGEST_STONE) * self.wavelength
        )

    def _speckle(self, usual_strength: float) -> Array:
        """Till or temperate ice: all of the layer, or a zone of it whose edge is no interface."""
        chance, geology = self.chance, self.geology
        x, depth = self._places(
            chance.log_uniform(*ranges.SPECKLES_PER_SQUARE_WAVELENGTH) * self.area
        )
        strength = chance.normal(0, usual_strength, len(x))
        if chance.happens(ranges.SPECKLE_ZONE_SHARE):
            swell = (
                chance.log_uniform(*ranges.ZONE_SWELL_WAVELENGTHS) * self.wavelength / geology.step
            )
            share = chance.uniform(
                *ranges.ZONE_EDGE_WITHIN_LAYER
            ) + ranges.ZONE_EDGE_WANDER * chance.curve(len(geology.x), swell)
            edge = (self.top + share * (self.base - self.top))[geology.point_at(x)]
            inside = (
                (depth - edge)
                / self.wavelength
                * (1 if chance.happens(ranges.LOWER_ZONE_SHARE) else -1)
            )
            strength *= (0.5 + inside / chance.uniform(*ranges.ZONE_EDGE_WAVELENGTHS)).clip(0, 1)
        return self._inside(x, depth, strength * self.wavelength)

    def _rubble(self, interface: Array, side: int) -> Array:
        """Blocks just under (1) or over (-1) an interface: its echo is a band of diffractions."""
        chance, along = self.chance, self.geology.x
        x, _ = self._places(
            chance.uniform(*ranges.BLOCKS_PER_WAVELENGTH) * np.ptp(along) / self.wavelength
        )
        away = chance.exponential(
            chance.log_uniform(*ranges.RUBBLE_WAVELENGTHS) * self.wavelength, len(x)
        )
        strength = (
            chance.normal(0, chance.log_uniform(*ranges.RUBBLE_STRENGTH), len(x)) * self.wavelength
        )
        return self._inside(x, interface[self.geology.point_at(x)] + side * away, strength)

    def _drapes(self, contrast: float) -> list[Array]:
        """Weed, soft mud or depth hoar: fainter beds that smooth the base's hollows over."""
        chance, geology, beds = self.chance, self.geology, []
        count, wavelength = len(geology.x), self.wavelength / geology.step
        usual = chance.log_uniform(*ranges.DRAPE_HEIGHT) * self.wavelength
        height = usual * np.exp(
            0.5
            * chance.curve(count, chance.log_uniform(*ranges.DRAPE_SWELL_WAVELENGTHS) * wavelength)
        )
        smooth = gaussian_filter1d(
            self.base, chance.log_uniform(*ranges.DRAPE_SMOOTHING_WAVELENGTHS) * wavelength
        )
        reflection = contrast * chance.log_uniform(*ranges.DRAPE_REFLECTION)
        for share in (1, *chance.random(chance.integers(*ranges.INNER_DRAPES))):
            depth = self.base + share * (smooth - height - self.base)
            change = chance.curve(count, ranges.DRAPE_FADING_WAVELENGTHS * wavelength)
            fade = np.exp(ranges.DRAPE_LOG_CHANGE * change)
            strength = chance.sign() * reflection * fade * geology.step
            beds.append(self._inside(geology.x, depth, strength))
        return beds

    def _beds(self, lone: bool = False) -> list[Array]:
        """Lenses and foresets. Those of a layer share a dip, or follow its top or base.

        `lone` beds are few, long and as bright as an interface: only their ends give them away.
        """
        chance, geology, wavelength = self.chance, self.geology, self.wavelength
        dip = (
            chance.sign()
            * chance.uniform(*ranges.FORESET_SLOPE)
            * chance.happens(ranges.FORESET_SHARE)
        )
        scatter = chance.log_uniform(*ranges.BED_SLOPE_SCATTER)
        usual_length = chance.log_uniform(*ranges.BED_LENGTH)
        reflection = chance.log_uniform(*ranges.BED_REFLECTION)
        guide = (self.top, self.base, 0 * self.top)[chance.integers(3)]
        swell = ranges.BED_WANDER_WAVELENGTHS * wavelength / geology.step
        wander = chance.curve(len(guide), swell) * wavelength
        most = MOST_SCATTERERS * geology.step / (usual_length * wavelength) + 1
        count = min(
            chance.log_uniform(*ranges.BED_LENGTH_PER_SQUARE_WAVELENGTH) * self.area / usual_length
            + 1,
            most,
        )
        if lone:
            usual_length = chance.uniform(*ranges.LONE_BED_OVER_LONGEST) * ranges.BED_LENGTH[1]
            count = chance.uniform(*ranges.LONE_BED_COUNT)
            reflection = chance.log_uniform(*ranges.LONE_BED_REFLECTION)
        middle_x, middle_depth = (values[:, None] for values in self._places(count))
        shape = middle_x.shape
        half = usual_length * wavelength / 2 * chance.uniform(*ranges.BED_LENGTH_FACTOR, shape)
        reach = int(ranges.BED_REACH_OVER_LENGTH * usual_length * wavelength / geology.step) + 1
        apart = np.arange(-reach, reach + 1) * geology.step
        x = middle_x + apart
        point, middle = geology.point_at(x), geology.point_at(middle_x)
        depth = middle_depth + chance.normal(dip, scatter, shape) * apart
        depth += (
            guide[point]
            - guide[middle]
            + chance.normal(*ranges.BED_WANDER_WAVELENGTHS_NORMAL, shape) * wander[point]
        )
        depth += chance.normal(0, scatter / 2, shape) * apart**2 / half
        taper = ((1 - np.abs(apart) / half) * chance.uniform(*ranges.BED_END_SHARPNESS)).clip(0, 1)
        strength = chance.normal(0, reflection, shape) * taper * geology.step
        return [self._inside(x[taper > 0], depth[taper > 0], strength[taper > 0])]

    def unlisted_interfaces(self, contrast: float) -> list[Array]:
        chance, x, step, found = self.chance, self.geology.x, self.geology.step, []
        for _ in range(chance.integers(*ranges.UNLISTED_COUNT)):
            swell = chance.log_uniform(*ranges.UNLISTED_SWELL_WAVELENGTHS) * self.wavelength
            slope = chance.log_uniform(*ranges.UNLISTED_SLOPE)
            guide = (
                self.top if chance.happens(ranges.UNLISTED_CONFORMING_SHARE) else self.top.mean()
            )
            below = chance.log_uniform(*ranges.UNLISTED_DEPTH_WAVELENGTHS) * self.wavelength
            depth = guide + below + slope * swell * chance.curve(len(x), swell / step, 2)
            fade = np.exp(0.5 * chance.curve(len(x), swell / step))
            reflection = min(contrast * chance.log_uniform(*ranges.UNLISTED_REFLECTION), 0.5)
            found.append(self._inside(x, depth, chance.sign() * reflection * fade * step))
        return found

    def cover(self, contrast: float) -> Array:
        """An interface that lies too shallow to be the one that the user means."""
        top = self.geology.thinnest
        return self._above_base(top, ranges.COVER_OVER_THINNEST, contrast, ranges.COVER_REFLECTION)

    def rival(self, contrast: float) -> Array:
        """An interface that only its faintness tells from the one that the user means."""
        base = self.base.mean() if self.chance.happens(ranges.LEVEL_RIVAL_SHARE) else self.base
        return self._above_base(
            base, ranges.RIVAL_OVER_THICKNESS, contrast, ranges.RIVAL_REFLECTION
        )

    def _above_base(
        self, guide: Array | float, depths: Span, contrast: float, reflections: Span
    ) -> Array:
        """Its depth is drawn as a share of `guide`, and its reflection as one of `contrast`."""
        chance, geology = self.chance, self.geology
        swell = chance.log_uniform(*ranges.UNLISTED_SWELL_WAVELENGTHS) * self.wavelength
        relief, fade = (chance.curve(len(geology.x), swell / geology.step, 2) for _ in range(2))
        depth = guide * chance.uniform(*depths) * np.exp(relief / 10)
        reflection = min(contrast * chance.log_uniform(*reflections), 0.5)
        strength = chance.sign() * reflection * np.exp(fade / 2) * geology.step
        return self._inside(geology.x, depth, strength)

    def _long_beds(self, contrast: float) -> list[Array]:
        """Annual layers of snow, or lake mud draped over the base."""
        chance, geology, beds = self.chance, self.geology, []
        reflection = contrast * chance.log_uniform(*ranges.LONG_BED_SHARE_OF_BASE)
        reflection = min(reflection, ranges.LONG_BED_MOST_REFLECTION)
        count, wavelength = len(geology.x), self.wavelength
        swell = ranges.LONG_BED_SWELL_WAVELENGTHS * wavelength / geology.step
        fading = ranges.LONG_BED_FADING_WAVELENGTHS * wavelength / geology.step
        wander = chance.curve(count, swell) * wavelength
        for share in chance.random(chance.integers(*ranges.LONG_BED_COUNT)):
            depth = (
                self.top
                + share * (self.base - self.top)
                + chance.normal(*ranges.LONG_BED_WANDER_WAVELENGTHS_NORMAL) * wander
            )
            change = ranges.LONG_BED_FADING * chance.curve(count, fading)
            fade = (ranges.LONG_BED_MEAN + change).clip(0)
            strength = (
                chance.sign()
                * chance.uniform(*ranges.LONG_BED_STRENGTH_FACTOR)
                * reflection
                * fade
                * geology.step
            )
            beds.append(self._inside(geology.x, depth, strength))
        return beds
