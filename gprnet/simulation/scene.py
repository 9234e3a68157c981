"""Scene files: layers, boxes and cylinders under a moving radar, for the 2-D solver."""

import math
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gprnet.errors import GprnetError, suggestion
from gprnet.processing.traces import resample
from gprnet.radargram import MAX_SAMPLES, Radargram
from gprnet.simulation import pulses
from gprnet.simulation.fdtd2d import PML_CELLS, SolverGrid, Taps, run_shot
from gprnet.site import Frequency, PulseName, Span, Waveform
from gprnet.support.cluster import Mapper
from gprnet.support.config import AsList, ConfigModel, FormatVersion, valid_range
from gprnet.support.limits import check_memory
from gprnet.support.threads import map_rows, thread_count
from gprnet.support.units import (
    LIGHT_M_NS,
    LOSS_RATE_PER_MS_M,
    MAX_PERMITTIVITY,
    RADIANS_PER_NS_PER_MHZ,
    Array,
)

CONDUCTOR = "conductor"
MAX_CELLS, MAX_CELL_UPDATES, MAX_OUTPUT_SAMPLES = 5e7, 2e14, 2**29
# The time steps of one shot. The longest record needs under half of these at the default cell size.
MAX_STEPS = 1e7
# The solver's peak memory, for each cell and for each receiver's time step.
_BYTES_PER_CELL, _BYTES_PER_STEP = 100, 32
_SAMPLES_PER_PERIOD, _AIR_CELLS = 12, 12
# A conductor of zero thickness still stops the wave, so it gets this thickness.
_SHEET_CELLS = 0.01
# Extra steps past the window, for the resampling filter.
_SPARE_STEPS = 16


class Extent(ConfigModel):
    width_m: float = Field(gt=0)
    depth_m: float = Field(gt=0)
    window_ns: float = Field(gt=0)
    cells_per_wavelength: float = Field(default=30, ge=8)
    largest_cell_m: float | None = Field(default=None, ge=1e-6)
    moving_window_wavelengths: float | None = Field(default=None, ge=2)


class Medium(ConfigModel):
    permittivity: float = Field(ge=1, le=MAX_PERMITTIVITY)
    conductivity_ms_m: float = Field(default=0, ge=0)
    loss_tangent: float = Field(default=0, ge=0, le=0.3)

    def conductivity_at(self, frequency_mhz: float) -> float:
        """Return the conductivity in mS/m, including the relaxation loss at that frequency."""
        per_ns = RADIANS_PER_NS_PER_MHZ * frequency_mhz * self.loss_tangent * self.permittivity
        return self.conductivity_ms_m + per_ns / LOSS_RATE_PER_MS_M


class Bed(ConfigModel):
    """A layer. Its top is interpolated linearly between depths spread evenly across the scene."""

    material: str
    top_m: Annotated[tuple[Annotated[float, Field(ge=0)], ...], AsList] = Field(
        default=(0,), min_length=1
    )

    def top_at(self, x_m: Array, width_m: float) -> Array:
        """Return the depth of the layer's top at `x_m`, in a scene of width `width_m`."""
        return np.interp(x_m, np.linspace(0, width_m, len(self.top_m)), self.top_m)


class Box(ConfigModel):
    material: str
    x_m: Annotated[Span, valid_range(-1e5, 1e5)]
    depth_m: Annotated[Span, valid_range(-1e5, 1e5)]


class Cylinder(ConfigModel):
    material: str
    x_m: float
    depth_m: float
    radius_m: float = Field(gt=0)


class Antennas(ConfigModel):
    """The radar. Its source starts at `start_m`, with a receiver at each `offset_m` from it."""

    frequency_mhz: Annotated[tuple[Frequency, ...], AsList] = Field(min_length=1, max_length=16)
    pulse: PulseName = "ricker"
    waveform: Waveform | None = None
    height_m: float = Field(default=0, ge=0)
    aperture_m: float = Field(default=0, ge=0)
    offset_m: Annotated[tuple[float, ...], AsList] = Field(min_length=1, max_length=4096)
    start_m: float
    step_m: float = Field(default=0, ge=0)
    traces: int = Field(default=1, ge=1, le=100_000)

    @property
    def sources_m(self) -> Array:
        """The source's position for each trace."""
        return self.start_m + self.step_m * np.arange(self.traces)


class Scene(ConfigModel):
    format_version: FormatVersion = 1
    scene: Extent
    radar: Antennas
    materials: dict[str, Medium]
    layers: tuple[Bed, ...] = Field(min_length=1, max_length=1000)
    boxes: tuple[Box, ...] = ()
    cylinders: tuple[Cylinder, ...] = ()

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Raise an error for unknown materials, unordered layers or an impossible radar."""
        radar, known = self.radar, [*self.materials, CONDUCTOR]
        for key in ("layers", "boxes", "cylinders"):
            for number, body in enumerate(getattr(self, key), 1):
                if body.material not in known:
                    advice = suggestion(body.material, known)
                    raise ValueError(
                        f"{key}[{number}].material: '{body.material}' is not in [materials]; "
                        f"{advice}"
                    )
        if (np.diff([np.mean(layer.top_m) for layer in self.layers]) <= 0).any():
            raise ValueError("layers: each top_m must lie below the one before")
        first_m = radar.start_m + min(0, *radar.offset_m) - radar.aperture_m / 2
        last_m = (
            radar.start_m
            + (radar.traces - 1) * radar.step_m
            + max(0, *radar.offset_m)
            + radar.aperture_m / 2
        )
        if first_m < 0 or last_m > self.scene.width_m + 1e-9:
            raise ValueError(
                f"radar: the antennas run from {first_m:g} to {last_m:g} m, outside scene.width_m"
            )
        if radar.traces > 1 and len(radar.offset_m) > 1 and len(radar.frequency_mhz) > 1:
            raise ValueError(
                "radar: a moving line takes several frequency_mhz or several offset_m, not both"
            )
        return self

    @property
    def channels(self) -> int:
        """The number of radargrams: one per frequency and, if the radar moves, per receiver."""
        return len(self.radar.frequency_mhz) * (
            len(self.radar.offset_m) if self.radar.traces > 1 else 1
        )

    def layer_tops_m(self, x_m: Array) -> Array:
        """Return each layer's top at `x_m`. A layer pinches out where a later one rises into it."""
        tops_m = [layer.top_at(x_m, self.scene.width_m) for layer in self.layers]
        return np.minimum.accumulate(np.array(tops_m)[::-1])[::-1]

    def moving_reach_m(self, frequency_mhz: float) -> float:
        """Return how far to each side of the antennas the scene is solved; it may be infinite."""
        wavelengths = self.scene.moving_window_wavelengths or math.inf
        return wavelengths * 1000 * LIGHT_M_NS / frequency_mhz / 2 + self.radar.aperture_m

    @property
    def sample_interval_ns(self) -> float:
        """The output's sample interval, which is set by the highest frequency."""
        return 1000 / max(self.radar.frequency_mhz) / _SAMPLES_PER_PERIOD

    def cell_m(self, frequency_mhz: float) -> float:
        """Return the grid's cell size, set by the centre wavelength in the slowest material."""
        index = math.sqrt(
            max((medium.permittivity for medium in self.materials.values()), default=1)
        )
        by_wavelength_m = (
            1000 * LIGHT_M_NS / frequency_mhz / index / self.scene.cells_per_wavelength
        )
        return min(by_wavelength_m, self.scene.largest_cell_m or math.inf)


def pulse_delay_ns(frequency_mhz: float) -> float:
    """Return the time at which the pulse's centre leaves the source."""
    return 1000 * math.sqrt(2) / frequency_mhz


def _node_ranges(scene: Scene, frequency_mhz: float, source_m: float) -> tuple[range, range]:
    """Return the (rows, columns) of grid nodes that a shot with its source at `source_m` needs.

    Rows are counted from the surface, and columns from x = 0.
    """
    cell_m = scene.cell_m(frequency_mhz)
    radar = scene.radar
    reach_m = scene.moving_reach_m(frequency_mhz)
    left_m = max(0.0, source_m + min(0, *radar.offset_m) - reach_m)
    right_m = min(scene.scene.width_m, source_m + max(0, *radar.offset_m) + reach_m)
    # The air wave to a far receiver needs its Fresnel zone clear of the absorbing layer.
    fresnel_m = math.sqrt(1000 * LIGHT_M_NS / frequency_mhz * max(map(abs, radar.offset_m))) / 2
    top = math.ceil(radar.height_m / cell_m) + max(
        _AIR_CELLS, math.ceil(fresnel_m / cell_m) * (len(radar.offset_m) > 1)
    )
    rows = range(-top - PML_CELLS, math.ceil(scene.scene.depth_m / cell_m) + PML_CELLS + 1)
    return rows, range(
        math.floor(left_m / cell_m) - PML_CELLS - 1, math.ceil(right_m / cell_m) + PML_CELLS + 2
    )


def rasterize(scene: Scene, frequency_mhz: float, rows: range, columns: range) -> SolverGrid:
    """Put the scene on a grid, averaging materials over cells. Conductors take whole nodes."""
    cell_m = scene.cell_m(frequency_mhz)
    z_m, x_m = np.array(rows)[:, None] * cell_m, np.array(columns)[None] * cell_m
    properties = np.zeros((2, len(rows), len(columns)))
    properties[0], conductor = 1, np.zeros(properties.shape[1:], bool)

    def overlap(at_m: Array, low_m: Array | float, high_m: Array | float) -> Array:
        """Return the fraction of each cell, centred on `at_m`, that lies between the bounds."""
        return ((high_m - at_m) / cell_m + 0.5).clip(0, 1) - ((low_m - at_m) / cell_m + 0.5).clip(
            0, 1
        )

    def paint(material: str, fraction: Array) -> None:
        """Blend a material into the grid, over the given `fraction` of each cell."""
        if material not in scene.materials:
            conductor[:] |= fraction > 1e-6
            return
        medium = scene.materials[material]
        properties[:] += fraction * (
            np.array([medium.permittivity, medium.conductivity_at(frequency_mhz)])[:, None, None]
            - properties
        )
        conductor[:] &= fraction < 1 - 1e-6

    tops_m = scene.layer_tops_m(x_m)
    for layer, top_m, base_m in zip(scene.layers, tops_m, [*tops_m[1:], np.inf], strict=True):
        # A layer is blended with what lies above its base, so a thin one gets its true fraction.
        filled = np.maximum(overlap(z_m, -np.inf, base_m), 1e-12)
        paint(layer.material, overlap(z_m, top_m, base_m) / filled)
    for box in scene.boxes:
        sheet_m = _SHEET_CELLS * cell_m * (box.material not in scene.materials)
        down = overlap(z_m, box.depth_m[0], box.depth_m[1] + sheet_m)
        paint(box.material, down * overlap(x_m, box.x_m[0], box.x_m[1] + sheet_m))
    for cylinder in scene.cylinders:
        distance_m = np.hypot(x_m - cylinder.x_m, z_m - cylinder.depth_m)
        fraction = overlap(distance_m, -np.inf, cylinder.radius_m)
        if 2 * cylinder.radius_m < cell_m and distance_m.min() < cell_m:
            # A thin cylinder could fall between the nodes, so the nearest node takes its area.
            fraction[:] = 0
            area = math.pi * (cylinder.radius_m / cell_m) ** 2
            fraction.flat[distance_m.argmin()] = max(area, _SHEET_CELLS**2)
        paint(cylinder.material, fraction)
    return SolverGrid(cell_m, properties[0], properties[1], conductor)


def scene_shot(scene: Scene, frequency_mhz: float, source_m: float) -> Array:
    """Solve the shot at one source position, and return its traces, (receivers, samples)."""
    radar, cell_m = scene.radar, scene.cell_m(frequency_mhz)
    rows, columns = _node_ranges(scene, frequency_mhz, source_m)
    grid = rasterize(scene, frequency_mhz, rows, columns)
    row = np.array(-radar.height_m / cell_m - rows[0])
    aperture_m = (
        np.linspace(-0.5, 0.5, math.ceil(radar.aperture_m / cell_m) + 1)[None] * radar.aperture_m
    )
    source = Taps.at(row, (source_m + aperture_m) / cell_m - columns[0])
    receivers = Taps.at(row, (source_m + np.array(radar.offset_m)[:, None]) / cell_m - columns[0])
    pulse = pulses.named_pulse(radar.pulse, frequency_mhz, radar.waveform)
    steps = np.arange(math.ceil(scene.scene.window_ns / grid.step_ns) + _SPARE_STEPS)
    fields = run_shot(
        grid, source, pulse((steps + 0.5) * grid.step_ns - pulse_delay_ns(frequency_mhz)), receivers
    )
    samples = round(scene.scene.window_ns / scene.sample_interval_ns)
    return resample(fields, 0, scene.sample_interval_ns / grid.step_ns, samples)


def _solve_shots(scene: Scene, task: tuple[float, Array]) -> Array:
    """Solve a `task` of (MHz, source positions); return traces, (shots, receivers, samples)."""
    frequency_mhz, sources_m = task
    return np.array(
        map_rows(lambda i: scene_shot(scene, frequency_mhz, sources_m[i.start]), len(sources_m), 1)
    )


def checked_cell_updates(scene: Scene) -> float:
    """Return the cell updates that a scene needs; raise an error if it is too large to solve."""
    radar, window_ns = scene.radar, scene.scene.window_ns
    advice = "shrink the scene, coarsen its cells, or set scene.moving_window_wavelengths"
    samples = window_ns / scene.sample_interval_ns
    outputs = samples * radar.traces * len(radar.offset_m) * len(radar.frequency_mhz)
    if not 4 <= samples <= MAX_SAMPLES or outputs > MAX_OUTPUT_SAMPLES:
        raise GprnetError(
            f"{samples:.3g} samples per trace, {outputs:.3g} in all, are outside the limits; "
            "check window_ns"
        )
    updates = 0.0
    for mhz in radar.frequency_mhz:
        rows, columns = _node_ranges(scene, mhz, scene.scene.width_m / 2)
        cells = float(rows.stop - rows.start) * (columns.stop - columns.start)
        steps = window_ns * LIGHT_M_NS * math.sqrt(2) / scene.cell_m(mhz)
        updates += cells * steps * radar.traces
        if cells > MAX_CELLS or steps > MAX_STEPS or updates > MAX_CELL_UPDATES:
            raise GprnetError(
                f"the scene needs {cells:.2g} cells, {steps:.2g} time steps and {updates:.2g} "
                f"updates; the limits are {MAX_CELLS:.0g}, {MAX_STEPS:.0g} and "
                f"{MAX_CELL_UPDATES:.0g}; {advice}"
            )
        shot_bytes = _BYTES_PER_CELL * cells + _BYTES_PER_STEP * steps * len(radar.offset_m)
        check_memory(shot_bytes * min(thread_count(), radar.traces), advice)
    return updates


def simulate_scene(scene: Scene, mapper: Mapper = map) -> list[Radargram]:
    """Solve a scene; return a line per frequency or receiver, or a fixed source's gather."""
    checked_cell_updates(scene)
    radar, sources_m = scene.radar, scene.radar.sources_m
    groups = np.array_split(sources_m, math.ceil(radar.traces / (2 * thread_count())))
    tasks = [(mhz, group) for mhz in radar.frequency_mhz for group in groups]
    shots = np.concatenate(list(mapper(partial(_solve_shots, scene), tasks)))
    lines = []
    for mhz, data in zip(
        radar.frequency_mhz, np.split(shots, len(radar.frequency_mhz)), strict=True
    ):
        make_line = partial(
            Radargram,
            sample_interval_ns=scene.sample_interval_ns,
            frequency_mhz=mhz,
            time_zero_ns=pulse_delay_ns(mhz),
            format="simulated",
        )
        if radar.traces == 1 and len(radar.offset_m) > 1:
            lines.append(make_line(data[0], distance_m=np.array(radar.offset_m)))
            continue
        for number, offset_m in enumerate(radar.offset_m):
            lines.append(
                make_line(
                    data[:, number],
                    distance_m=sources_m + offset_m / 2,
                    antenna_offset_m=abs(offset_m),
                )
            )
    return lines
