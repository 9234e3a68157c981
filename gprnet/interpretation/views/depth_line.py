"""A radargram with the conversion to depth that all sections, slices and 3-D files use."""

from dataclasses import dataclass, replace

import numpy as np

from gprnet.depths.time_depth import TimeDepth, uniform_time_depth, with_interfaces
from gprnet.discovery.site import DiscoveredSite
from gprnet.errors import GprnetError
from gprnet.interpretation.layers import Layers
from gprnet.processing.conditioning import align
from gprnet.processing.migration import migrate, pulse_centre_ns
from gprnet.processing.spectrum import period_ns
from gprnet.processing.topography import height_error_m, relief_warning
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import fill_gaps

_AXIS_POINTS = 128


@dataclass(frozen=True)
class DepthLine:
    """A line, its time zero in record time, and the relation between its times and depths.

    `profile` is the interpretation that the relation comes from, or None if the user gave one
    velocity. `has_poor_heights` says that the line's elevations are too uncertain to draw.
    """

    line: Radargram
    time_zero_ns: float
    period_ns: float
    conversion: TimeDepth
    has_poor_heights: bool
    profile: Layers | None = None

    @property
    def velocity_m_ns(self) -> float:
        """The average velocity down to the deepest horizon."""
        return LIGHT_M_NS / self.conversion.average_index()

    @property
    def velocity_note(self) -> str:
        """A phrase that states the velocity that the depths assume."""
        speed = f"{self.velocity_m_ns:.3g} m/ns"
        is_layered = self.conversion.depth_m.shape[1] > 1
        return f"layer velocities, {speed} on average" if is_layered else speed

    @property
    def wavelength_m(self) -> float:
        """The wavelength in the ground."""
        return self.velocity_m_ns * self.period_ns

    @property
    def deepest_m(self) -> float:
        """The depth at which the record ends."""
        return self.conversion.deepest_m(self.line.window_ns - self.time_zero_ns)

    @property
    def ground_m(self) -> Array | None:
        """The elevations with their gaps filled, or None if there are none that can be drawn."""
        heights_m = self.line.elevation_m
        if heights_m is None or self.has_poor_heights:
            return None
        return fill_gaps(heights_m, np.isfinite(heights_m))

    def height_note(self, rows: slice | Array) -> str:
        """Return what a reader must know of the heights of these traces, or ""."""
        if self.has_poor_heights:
            return "Level surface: the heights are too poor to draw relief from"
        heights_m = self.line.elevation_m
        if heights_m is None or not (missing := np.isnan(heights_m[rows]).mean()):
            return ""
        return f"Heights are missing, and assumed, along {max(missing, 0.01):.0%} of the line"

    def required_ground_m(self) -> Array:
        """Return `ground_m`, or raise an error that says how to supply it."""
        if (ground_m := self.ground_m) is None:
            fault = "its heights are too poor" if self.has_poor_heights else "it has no heights"
            raise GprnetError(
                f"{self.line.name}: cannot be shown in elevation, as {fault}; give "
                f"{'predict ' * bool(self.profile)}a --track with surveyed heights, or a --dem"
            )
        return ground_m

    def sample_positions(self, rows: slice | Array, depth_m: Array) -> Array:
        """Return the fractional samples at which some traces record the echoes from `depth_m`."""
        time_ns = self.conversion.select(rows).times_ns(depth_m) + self.time_zero_ns
        return time_ns / self.line.sample_interval_ns

    def depth_axis(self) -> tuple[Array, Array]:
        """Return times after time zero, and the depths that they typically come from."""
        depth_m = np.linspace(0, self.deepest_m, _AXIS_POINTS)
        return self.conversion.typical_times_ns(depth_m), depth_m

    def migrated(self) -> "DepthLine":
        """Return the line migrated at its average velocity, with its topography."""
        line = self.line
        if line.migrated:
            return self
        if np.median(self.conversion.vertical_ns[:, 0]) > self.period_ns:
            raise GprnetError(f"{line.name}: cannot be migrated, as its antennas are raised")
        level = replace(line, elevation_m=None) if self.has_poor_heights else line
        moved = migrate(level, self.conversion.average_index() ** 2, self.time_zero_ns)
        moved, zeros = replace(moved, elevation_m=line.elevation_m), np.zeros(line.traces)
        conversion = uniform_time_depth(float(self.conversion.index_below[0]), zeros, 0.0)
        if (profile := self.profile) and self.conversion.depth_m.shape[1] > 1:
            # Migration has moved each echo to its vertical time.
            top_m = np.fmax.accumulate(np.c_[zeros, profile.depth_m[:, :-1]], 1)
            layer_ns = 2 * (profile.depth_m - top_m) * profile.permittivity**0.5 / LIGHT_M_NS
            conversion = with_interfaces(conversion, profile.depth_m, np.nancumsum(layer_ns, 1))
        return replace(self, line=moved, time_zero_ns=0.0, conversion=conversion)


def at_permittivity(
    line: Radargram, permittivity: float, time_zero_ns: float | None = None, height_m: float = 0.0
) -> DepthLine:
    """Return a line in ground of one permittivity. By default the direct wave gives time zero."""
    period, offset_m, index = period_ns(line), line.antenna_offset_m or 0.0, permittivity**0.5
    if line.migrated and time_zero_ns is None:
        time_zero_ns = line.time_zero_ns or 0.0
    alignment = align(line, period, offset_m, time_zero_ns)
    if time_zero_ns is None and not alignment.direct and line.time_zero_ns is None:
        line = line.warn(
            "has no direct wave, so depths count from its first sample; give --time-zero-ns"
        )
    zero_ns = pulse_centre_ns(line, alignment) if time_zero_ns is None else time_zero_ns
    surface_ns = np.full(line.traces, 2 * height_m / LIGHT_M_NS)
    conversion = _uniform(index, index, surface_ns, offset_m, period)
    deepest_m = conversion.deepest_m(line.window_ns - zero_ns)
    if not deepest_m:
        raise GprnetError(f"{line.name}: its record ends before any echo; check its time zero")
    is_poor = line.elevation_m is not None and bool(
        relief_warning(height_error_m(line), line.elevation_m, deepest_m)
    )
    return DepthLine(line, zero_ns, period, conversion, is_poor)


def has_times_only(profile: Layers) -> bool:
    """Return whether a profile has horizons, but no velocity to give them depths."""
    return bool(np.isfinite(profile.time_ns).any() and np.isnan(profile.depth_m).all())


def has_poor_heights(profile: Layers) -> bool:
    """Return whether a profile's line has elevations that are too uncertain to draw."""
    return profile.line.elevation_m is not None and not profile.record.get("draws_relief", True)


def as_interpreted(profile: Layers) -> DepthLine:
    """Return a profile's line with the velocities of its interpretation."""
    line, record, period = profile.line, profile.record, 1000 / profile.record["frequency_mhz"]
    shown = np.isfinite(profile.depth_m + profile.time_ns)
    top_index = _typical_index(profile, 0)
    if (first := shown[:, 0]).any():
        top_index = float(np.median(profile.permittivity[first, 0])) ** 0.5
    # Discovered horizons share one velocity, and their ends would tear the picture as knots.
    is_uniform = isinstance(profile.site, DiscoveredSite)
    last = np.flatnonzero(shown.any(0)).max(initial=-1)
    index = top_index if is_uniform else _typical_index(profile, last + 1)
    surface_ns = np.zeros(line.traces) + profile._surface_ns
    offset_m = 0.0 if line.migrated else record.get("antenna_offset_m", 0.0)
    conversion = _uniform(index, top_index, surface_ns, offset_m, period)
    if not is_uniform:
        conversion = with_interfaces(conversion, profile.depth_m, profile.time_ns)
    is_poor = has_poor_heights(profile)
    return DepthLine(line, profile.time_zero_ns, period, conversion, is_poor, profile)


def _uniform(
    index: float, top_index: float, surface_ns: Array, offset_m: float, period: float
) -> TimeDepth:
    """Return a uniform relation. The wave crosses the offset in the top layer, or in the air."""
    is_raised = np.median(surface_ns) > period
    moveout_ns = offset_m * (1 if is_raised else top_index) / LIGHT_M_NS
    return uniform_time_depth(index, surface_ns, moveout_ns)


def _typical_index(profile: Layers, layer: int) -> float:
    """Return a layer's mid-range refractive index in the profile's commonest pattern.

    If that pattern has fewer layers, its last one is used.
    """
    number = np.bincount(profile.pattern[profile.pattern >= 0], minlength=1).argmax()
    layers = profile.site.patterns[number].layers
    return float(
        np.sqrt(profile.site.material(layers[min(layer, len(layers) - 1)]).permittivity).mean()
    )
