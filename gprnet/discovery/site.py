"""The site that describes discovered horizons, so that every output treats them as any others."""

from collections.abc import Sequence

from gprnet.processing.scaled_site import UNCONSTRAINED_PERMITTIVITY
from gprnet.site import THICKNESSES_M, Layer, Material, Pattern, Radar, Site, Span

GROUND = "ground"


class _LongPattern(Pattern):
    layers: tuple[Layer, ...]


class DiscoveredSite(Site):
    """A site with one pattern for each sequence of horizons on a line, all in one material.

    Unlike a user's site, it may have any number of patterns and layers.
    """

    patterns: tuple[_LongPattern, ...]

    @property
    def horizons(self) -> list[list[str]]:
        """The horizon names of each pattern. They are already distinct, so this is quick."""
        return [[layer.top or "" for layer in pattern.layers[1:]] for pattern in self.patterns]


def discovered_site(
    stacks: Sequence[Sequence[str]], radar: Radar, permittivity: Span | None
) -> DiscoveredSite:
    """Return the site whose patterns have these horizon names, each from the top down."""

    def pattern(names: Sequence[str]) -> _LongPattern:
        thickness = [*[THICKNESSES_M] * len(names), None]
        layers = (
            Layer.model_construct(material=GROUND, thickness_m=span, top=top)
            for span, top in zip(thickness, [None, *names], strict=True)
        )
        title = " over ".join(names) or "no interface"
        return _LongPattern.model_construct(name=title, layers=tuple(layers))

    material = Material(permittivity=permittivity or UNCONSTRAINED_PERMITTIVITY)
    return DiscoveredSite.model_construct(
        name="none", radar=radar, materials={GROUND: material}, patterns=tuple(map(pattern, stacks))
    )
