"""The site description: the materials and layer patterns that a user expects, and the radar."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gprnet.errors import GprnetError, prefix_errors, suggestion
from gprnet.support.config import (
    AsList,
    ConfigModel,
    FormatVersion,
    locate_toml,
    read_toml,
    valid_range,
    validate,
)
from gprnet.support.units import LIGHT_M_NS, MAX_PERMITTIVITY, Array

THICKNESSES_M = 0.001, 5000.0
MAX_LAYERS = 16
MAX_PATTERNS = 64
MAX_WINDOW_PERIODS = 1000

Span = tuple[float, float]
Source = Literal["plane", "line", "point"]
PulseName = Literal["ricker", "monocycle", "sullivan"]
Frequency = Annotated[float, Field(ge=1, le=20_000)]
# In a shorter window, no echo is separate from the direct wave.
_MIN_WINDOW_PERIODS = 2


class Material(ConfigModel):
    """A material's (low, high) ranges of relative permittivity, conductivity and loss tangent."""

    permittivity: Annotated[Span, valid_range(1, MAX_PERMITTIVITY)]
    conductivity_ms_m: Annotated[Span, valid_range(0, 10_000)] = (0.0, 0.0)
    loss_tangent: Annotated[Span, valid_range(0, 0.3)] = (0.0, 0.0)


class Layer(ConfigModel):
    """One layer of a pattern. `top` names the horizon above it, by default after the material."""

    material: str
    thickness_m: Annotated[Span, valid_range(0, THICKNESSES_M[1])] | None = None
    top: str | None = Field(default=None, min_length=1)

    @field_validator("thickness_m")
    @classmethod
    def _clamp_min_thickness(cls, thickness_m: Span | None) -> Span | None:
        """Raise the thickness range's low end to the minimum; reject a range wholly below it."""
        if thickness_m and thickness_m[1] < THICKNESSES_M[0]:
            raise ValueError(
                f"it is outside the limits {THICKNESSES_M[0]:g} to {THICKNESSES_M[1]:g}"
            )
        return thickness_m and (max(thickness_m[0], THICKNESSES_M[0]), thickness_m[1])


def horizon_names(names: Sequence[str]) -> list[str]:
    """Return one pattern's horizon names, from the top down, with repeated `names` numbered.

    >>> horizon_names(["clay", "sand", "Clay"])
    ['clay', 'sand', 'Clay 2']
    """
    folded = [name.casefold() for name in names]
    counts = (folded[: k + 1].count(name) for k, name in enumerate(folded))
    return [name if n == 1 else f"{name} {n}" for name, n in zip(names, counts, strict=True)]


class Pattern(ConfigModel):
    """A stack of layers that can occur at a site, from the top down."""

    name: str = Field(min_length=1)
    season: str | None = None
    layers: tuple[Layer, ...] = Field(min_length=1, max_length=MAX_LAYERS)

    @property
    def interfaces(self) -> int:
        """The number of interfaces between the pattern's layers."""
        return len(self.layers) - 1


class Waveform(ConfigModel):
    """A pulse given by its samples."""

    samples: tuple[float, ...] = Field(min_length=4, max_length=10_000)
    sample_interval_ns: float = Field(gt=0)

    @model_validator(mode="after")
    def _check_not_constant(self) -> Self:
        """Raise an error if the pulse's samples are all equal."""
        if min(self.samples) == max(self.samples):
            raise ValueError("the samples are all equal; give the pulse's shape")
        return self


class Radar(ConfigModel):
    """The radar that surveys a site. `docs/sites.md` explains each key."""

    frequency_mhz: Annotated[tuple[Frequency, ...], AsList] = Field(min_length=1, max_length=8)
    window_ns: float = Field(gt=0)
    offset_m: Annotated[Span, valid_range(0, 500)] | None = None
    height_m: Annotated[Span, valid_range(0, 500)] | None = None
    pulse: PulseName | None = None
    waveform: Waveform | None = None
    source: Source | None = None
    field_share: float | None = Field(default=None, ge=0, le=1)
    ideal: bool | None = None

    @model_validator(mode="after")
    def _check_frequencies_and_window(self) -> Self:
        """Raise an error if a frequency repeats, or the time window does not suit the radar.

        The window must hold a reasonable number of periods, and outlast the two-way travel time in
        air over the antenna offset and height.
        """
        if len(set(self.frequency_mhz)) < len(self.frequency_mhz):
            raise ValueError("frequency_mhz lists a frequency twice")
        periods = self.window_ns * max(self.frequency_mhz) / 1000
        min_periods = self.window_ns * min(self.frequency_mhz) / 1000
        if periods > MAX_WINDOW_PERIODS or min_periods < _MIN_WINDOW_PERIODS:
            raise ValueError(
                f"window_ns holds {periods:.3g} periods; the limits are {_MIN_WINDOW_PERIODS} "
                f"of the lowest frequency_mhz and {MAX_WINDOW_PERIODS} of the highest. "
                "Check the units of both"
            )
        for key in ("offset_m", "height_m"):
            if 2 * (getattr(self, key) or (0, 0))[1] / LIGHT_M_NS >= self.window_ns:
                raise ValueError(f"{key} is too large for window_ns; check its unit")
        return self


class Site(ConfigModel):
    """The ground that a user expects, and the radar that surveys it.

    Attributes:
        format_version: The version of the site file format.
        name: The name shown in figures and records.
        radar: The frequencies in MHz and the window in ns, and optionally the antennas and pulse.
        materials: The ranges of permittivity and loss of each material, by name.
        patterns: The stacks of layers that can occur, from the top down, with ranges of thickness.

    Examples:
        >>> layers = [{"material": "sand", "thickness_m": [0.5, 2]}, {"material": "clay"}]
        >>> Site(
        ...     radar={"frequency_mhz": 400, "window_ns": 60},
        ...     materials={"sand": {"permittivity": [4, 6]}, "clay": {"permittivity": [15, 30]}},
        ...     patterns=[{"name": "sand over clay", "layers": layers}],
        ... ).horizons
        [['clay']]
    """

    format_version: FormatVersion = 1
    name: str = "site"
    radar: Radar
    materials: dict[str, Material]
    patterns: tuple[Pattern, ...] = Field(min_length=1, max_length=MAX_PATTERNS)

    @model_validator(mode="after")
    def _check_patterns(self) -> Self:
        """Raise an error if two patterns have the same name, or a pattern's layers are invalid."""
        for number, pattern in enumerate(self.patterns, 1):
            if any(pattern.name == other.name for other in self.patterns[: number - 1]):
                raise ValueError(f"patterns[{number}].name: '{pattern.name}' is taken; rename it")
            self._check_layers(pattern, f"patterns[{number}]")
        return self

    def _check_layers(self, pattern: Pattern, key: str) -> None:
        """Raise an error if a layer is invalid, or its base echoes only after the time window.

        `key` is the pattern's place in the site file, with which the message begins.
        """
        earliest_ns = 0.0
        if pattern.layers[0].top:
            raise ValueError(f"{key}.layers[1].top: this is the surface; move it to the next layer")
        for number, layer in enumerate(pattern.layers, 1):
            where = f"{key}.layers[{number}]"
            try:
                permittivity = self.material(layer).permittivity[0]
            except KeyError:
                advice = suggestion(layer.material, self.materials)
                raise ValueError(
                    f"{where}.material: '{layer.material}' is not in [materials]; {advice}"
                ) from None
            if number == len(pattern.layers):
                if layer.thickness_m:
                    raise ValueError(
                        f"{where}.thickness_m: the last layer has no base; "
                        "remove the key, or add the layer below"
                    )
            elif not layer.thickness_m:
                raise ValueError(f"{where}.thickness_m: add it; only the last layer has none")
            else:
                earliest_ns += 2 * layer.thickness_m[0] * math.sqrt(permittivity) / LIGHT_M_NS
                if earliest_ns > self.radar.window_ns:
                    raise ValueError(
                        f"{where}.thickness_m: the base of '{layer.material}' echoes at "
                        f"{earliest_ns:.4g} ns at the earliest, past radar.window_ns = "
                        f"{self.radar.window_ns:g}; lengthen the window or thin the layers"
                    )

    def material(self, layer: Layer) -> Material:
        """Return the material of a layer, matching its name in any letter case."""
        folded = {name.casefold(): material for name, material in self.materials.items()}
        return self.materials.get(layer.material) or folded[layer.material.casefold()]

    @property
    def max_interfaces(self) -> int:
        """The largest interface count of any pattern, at least 1. It sizes per-interface arrays."""
        return max(1, *(pattern.interfaces for pattern in self.patterns))

    @property
    def horizons(self) -> list[list[str]]:
        """The horizon names of each pattern. A name means the same surface in every pattern."""
        spelling = {name.casefold(): name for name in reversed(self.materials)}
        below = ([layer.top or layer.material for layer in p.layers[1:]] for p in self.patterns)
        return [
            horizon_names([spelling.setdefault(name.casefold(), name) for name in names])
            for names in below
        ]

    def interface_indices(self, horizon: int | str) -> list[int]:
        """Return a horizon's interface index in each pattern, or -1 where the pattern lacks it.

        `horizon` is a name, or an interface number from 1. The indices count from 0.
        """
        if isinstance(horizon, int):
            return [horizon - 1 if horizon <= p.interfaces else -1 for p in self.patterns]
        folded = ([name.casefold() for name in names] for names in self.horizons)
        name = horizon.casefold()
        return [names.index(name) if name in names else -1 for names in folded]

    def horizon_values(self, name: str, pattern: Array, values: Array) -> Array:
        """Return a horizon's value at each trace, or NaN where the trace's pattern lacks it.

        `pattern` is each trace's index or -1, and `values` is (traces, interfaces).
        """
        interface = np.array([*self.interface_indices(name), -1])[pattern]
        return np.where(interface < 0, np.nan, values[np.arange(len(interface)), interface])

    def in_season(self, season: str | None) -> list[bool]:
        """Return whether each pattern can occur in `season`; all can if it is None.

        A pattern that states no season occurs in every season.
        """
        seasons = [(pattern.season or "").casefold() for pattern in self.patterns]
        if not season or not any(seasons):
            return [True] * len(seasons)
        season = season.strip().casefold()
        if season not in seasons:
            advice = suggestion(season, sorted(set(seasons) - {""}))
            raise GprnetError(f"site '{self.name}' has no season '{season}'; {advice}")
        return [name in ("", season) for name in seasons]


def load_site(name_or_path: str | Path) -> Site:
    """Read and validate a site file, or the shipped site of that name.

    Args:
        name_or_path: A TOML file, or a name such as `peat`.

    Examples:
        >>> load_site("dune").patterns[0].name
        'sand over base'
    """
    path = locate_toml(name_or_path, "sites")
    content = read_toml(path)
    if "name" not in map(str.lower, content):
        content["name"] = path.stem
    with prefix_errors(path):
        return validate(Site, content)
