"""A site in dimensionless units, so that one network serves every frequency.

Times are in periods and lengths in wavelengths in air, so light moves at a speed of one.
"""

from dataclasses import dataclass

import numpy as np

from gprnet.site import THICKNESSES_M, Layer, Material, Pattern, Radar, Site, Span
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

# Thinner than this, a layer's echo merges with the one above.
MIN_LAYER_PERIODS = 1.0
UNCONSTRAINED_INTERFACES = 3
UNCONSTRAINED_PERMITTIVITY = (1.0, 81.0)
# An unconstrained site's range of thickness spans at least this ratio.
_MIN_THICKNESS_RATIO = 8
# In periods. It keeps the weighted mean defined when no layer has a thickness.
_MIN_WEIGHT = 1e-3


@dataclass(frozen=True)
class ScaledLayer:
    """A layer's ranges in scaled units. A pattern's last layer has a `thickness` of (0, 0).

    `loss` is the amplitude that an echo loses in each period of travel, in nepers.
    """

    material: str
    thickness: Span
    permittivity: Span
    loss: Span

    @property
    def index(self) -> Array:
        """The lowest and highest refractive index."""
        return np.sqrt(self.permittivity)

    @property
    def delay(self) -> Array:
        """The shortest and longest vertical two-way time, in periods."""
        return 2 * np.array(self.thickness) * self.index


@dataclass(frozen=True)
class ScaledSite:
    """Each pattern's layers from the top down, and the antennas' height where it is known."""

    patterns: tuple[tuple[ScaledLayer, ...], ...]
    height: Span | None = None

    @property
    def max_interfaces(self) -> int:
        """The largest number of interfaces in any pattern, and at least one."""
        return max(1, *(len(layers) - 1 for layers in self.patterns))

    @property
    def mean_index(self) -> float:
        """The mean refractive index of the layers that echoes cross, weighted by travel time.

        It defines the wavelength in the ground, which is the unit of trace spacing.
        """
        crossed = [layer for layers in self.patterns for layer in layers[:-1] or layers]
        weights = [layer.delay.mean() + _MIN_WEIGHT for layer in crossed]
        return float(np.average([layer.index.mean() for layer in crossed], weights=weights))


def scale_site(site: Site, period_ns: float) -> ScaledSite:
    """Convert a site from metres to wavelengths and periods, for a radar of that period."""
    wavelength_m = LIGHT_M_NS * period_ns

    def in_wavelengths(span_m: Span) -> Span:
        return span_m[0] / wavelength_m, span_m[1] / wavelength_m

    patterns = []
    for pattern in site.patterns:
        layers = []
        for layer in pattern.layers:
            material = site.material(layer)
            conduction = np.array(material.conductivity_ms_m) * LOSS_RATE_PER_MS_M * period_ns
            low, high = conduction / sum(material.permittivity) + np.pi * np.array(
                material.loss_tangent
            )
            thickness = in_wavelengths(layer.thickness_m or (0, 0))
            layers.append(
                ScaledLayer(
                    layer.material.casefold(), thickness, material.permittivity, (low, high)
                )
            )
        patterns.append(tuple(layers))
    height_m = site.radar.height_m
    return ScaledSite(tuple(patterns), height_m and in_wavelengths(height_m))


def unconstrained_site(
    window_ns: float, period_ns: float, permittivity: Span | None = None
) -> Site:
    """Return the site used when none is given: up to three interfaces anywhere in the window."""
    low, high = map(float, permittivity or UNCONSTRAINED_PERMITTIVITY)
    thinnest_m = MIN_LAYER_PERIODS * period_ns * LIGHT_M_NS / (2 * high**0.5)
    thickest_m = window_ns * LIGHT_M_NS / (2 * low**0.5)
    thickness_m = np.clip(
        [min(thinnest_m, thickest_m / _MIN_THICKNESS_RATIO), thickest_m], *THICKNESSES_M
    ).tolist()
    names = [f"layer {number + 1}" for number in range(UNCONSTRAINED_INTERFACES + 1)]
    patterns = [
        {
            "name": {0: "no interface", 1: "1 interface"}.get(count, f"{count} interfaces"),
            "layers": [
                *({"material": name, "thickness_m": thickness_m} for name in names[:count]),
                {"material": names[count]},
            ],
        }
        for count in range(UNCONSTRAINED_INTERFACES + 1)
    ]
    return Site.model_validate(
        {
            "name": "none",
            "radar": {"frequency_mhz": 1000 / period_ns, "window_ns": window_ns},
            "materials": {name: {"permittivity": [low, high]} for name in names},
            "patterns": patterns,
        }
    )


def unscale_site(site: ScaledSite, period_ns: float) -> Site:
    """Convert a site from wavelengths and periods back to metres, inverting `scale_site`.

    All loss is treated as conduction, and no limits are checked.
    """
    wavelength_m, materials, patterns = LIGHT_M_NS * period_ns, {}, []

    def in_metres(span: Span) -> Span:
        return span[0] * wavelength_m, span[1] * wavelength_m

    for number, pattern in enumerate(site.patterns, 1):
        layers = []
        for layer in pattern:
            per_neper = sum(layer.permittivity) / (LOSS_RATE_PER_MS_M * period_ns)
            materials[layer.material] = Material.model_construct(
                permittivity=layer.permittivity,
                conductivity_ms_m=(layer.loss[0] * per_neper, layer.loss[1] * per_neper),
            )
            thickness_m = in_metres(layer.thickness) if layer.thickness[1] else None
            layers.append(Layer.model_construct(material=layer.material, thickness_m=thickness_m))
        patterns.append(Pattern.model_construct(name=f"pattern {number}", layers=tuple(layers)))
    latest = max(sum(layer.delay[1] for layer in pattern) for pattern in site.patterns)
    radar = Radar.model_construct(
        frequency_mhz=(1000 / period_ns,),
        window_ns=latest * period_ns,
        height_m=site.height and in_metres(site.height),
    )
    return Site.model_construct(radar=radar, materials=materials, patterns=tuple(patterns))
