"""Batches of layered ground, drawn from a site's ranges."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gprnet.simulation import flat_ranges as ranges
from gprnet.site import Pattern, Site
from gprnet.support.units import LIGHT_M_NS, Array

# A site may be so broad that no ground is foreign to it, so the last of this many draws is kept.
_MAX_DRAWS = 20


@dataclass(frozen=True)
class Ground:
    """Flat layers, (scans, layers). Below its `interfaces`, a row repeats its last material."""

    interfaces: Array
    thickness_m: Array
    permittivity: Array
    conductivity_ms_m: Array
    loss_tangent: Array

    @classmethod
    def from_layers(
        cls, thickness_m: Any, permittivity: Any, conductivity_ms_m: Any = 0, loss_tangent: Any = 0
    ) -> "Ground":
        """Build ground with equally many layers in every row. The last layer has no thickness."""
        permittivity = np.atleast_2d(np.asarray(permittivity, float))
        rows, layers = permittivity.shape
        thickness = np.zeros((rows, layers))
        thickness[:, :-1] = thickness_m
        losses = (np.zeros((rows, layers)) + loss for loss in (conductivity_ms_m, loss_tangent))
        return cls(np.full(rows, layers - 1), thickness, permittivity, *losses)

    def __len__(self) -> int:
        """Return the number of scans."""
        return len(self.interfaces)

    def __getitem__(self, rows: Any) -> "Ground":
        """Return the ground under the selected scans."""
        return Ground(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def index(self) -> Array:
        """The refractive index of each layer."""
        return np.sqrt(self.permittivity)

    @property
    def has_base(self) -> Array:
        """Whether each interface exists, (scans, layers - 1)."""
        return np.arange(self.thickness_m.shape[1] - 1) < self.interfaces[:, None]


def pattern_ranges(site: Site, pattern: Pattern) -> Array:
    """Return the (minimum, maximum) properties of a pattern's layers, as (4, layers, 2).

    The four properties are thickness, permittivity, conductivity and loss tangent.
    """
    rows = []
    for number in range(site.max_interfaces + 1):
        layer = pattern.layers[min(number, pattern.interfaces)]
        mat = site.material(layer)
        rows.append(
            [layer.thickness_m or (0, 0), mat.permittivity, mat.conductivity_ms_m, mat.loss_tangent]
        )
    return np.array(rows, float).transpose(1, 0, 2)


def _pack_ground(interfaces: Array, values: Array) -> Ground:
    """Build ground from each scan's interface count and (scans, 4, layers) layer properties.

    These are thickness, permittivity, conductivity and loss tangent. Unused layers repeat the
    scan's last material.
    """
    layer = np.minimum(np.arange(values.shape[2]), interfaces[:, None])
    quantities = np.take_along_axis(values, layer[:, None], 2).transpose(1, 0, 2).copy()
    quantities[0][layer == interfaces[:, None]] = 0
    return Ground(interfaces, *quantities)


def ground_at_fractions(site: Site, patterns: Array, fractions: Array) -> Ground:
    """Return ground whose layer properties lie at `fractions` (0 to 1) of the site's ranges.

    `patterns` is each scan's pattern index. `fractions` is (scans, 4, layers), for thickness,
    permittivity, conductivity and loss tangent.
    """
    spans = np.array([pattern_ranges(site, pattern) for pattern in site.patterns])[patterns]
    interfaces = np.array([pattern.interfaces for pattern in site.patterns])[patterns]
    return _pack_ground(interfaces, spans[..., 0] + fractions * (spans[..., 1] - spans[..., 0]))


def draw_ground(site: Site, patterns: Array, window_ns: float, rng: np.random.Generator) -> Ground:
    """Draw random layers for each scan, within the ranges of the pattern that `patterns` indexes.

    The index `len(site.patterns)` asks for ground that fits none of the site's patterns.
    """
    foreign = patterns == len(site.patterns)
    fractions = rng.random((len(patterns), 4, site.max_interfaces + 1))
    ground = ground_at_fractions(site, np.where(foreign, 0, patterns), fractions)
    rows = np.flatnonzero(foreign)
    for _ in range(_MAX_DRAWS):
        if not len(rows):
            break
        candidates = _foreign_ground(len(rows), fractions.shape[2], window_ns, rng)
        for field in fields(Ground):
            getattr(ground, field.name)[rows] = getattr(candidates, field.name)
        rows = rows[_resembles_site(site, candidates)]
    return ground


def _foreign_ground(count: int, layers: int, window_ns: float, rng: np.random.Generator) -> Ground:
    """Draw `count` random stacks of layers that ignore the site, to train the class "unknown"."""

    def log_uniform(low: float, high: float) -> Array:
        return np.exp(rng.uniform(np.log(low), np.log(high), (count, layers)))

    permittivity = log_uniform(*ranges.FOREIGN_PERMITTIVITY)
    thickness_m = (
        log_uniform(*ranges.FOREIGN_DELAY_OVER_WINDOW)
        * window_ns
        * LIGHT_M_NS
        / (2 * np.sqrt(permittivity))
    )
    conductivity = log_uniform(*ranges.FOREIGN_LOSS) * permittivity / window_ns
    values = np.stack([thickness_m, permittivity, conductivity, np.zeros((count, layers))], 1)
    return _pack_ground(rng.integers(0, layers, count), values)


def _resembles_site(site: Site, ground: Ground) -> Array:
    """Return whether each scan's upper layers are indistinguishable from a site pattern's."""
    similar = np.zeros(len(ground), bool)
    for pattern in site.patterns:
        low, high = pattern_ranges(site, pattern)[1].T
        near = (ground.permittivity > low / ranges.SIMILAR_PERMITTIVITY_RATIO) & (
            ground.permittivity < high * ranges.SIMILAR_PERMITTIVITY_RATIO
        )
        same_count = np.minimum(ground.interfaces, 3) == min(pattern.interfaces, 3)
        similar |= same_count & near[:, :4].all(1)
    return similar
