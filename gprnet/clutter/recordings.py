"""Imaging of recordings: a file of frames, an array's channels, parallel lines or one line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.clutter.frames import ArrayGeometry, Frames, holds_frames, open_frames
from gprnet.clutter.imaging import Imager, ImagingPlan
from gprnet.clutter.volume import Volume, median_step_m
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io import channel_offset_m, read_bands
from gprnet.io.array_layout import (
    ChannelLayout,
    are_separate_passes,
    midpoint_antennas_m,
    parallel_layout,
    passes_layout,
    rigid_layout,
)
from gprnet.io.positions import CHANNEL_OFFSET_NOTE
from gprnet.io.tables.antennas import read_antennas
from gprnet.plotting.image import origin_label
from gprnet.processing.conditioning import align
from gprnet.processing.spectrum import period_ns
from gprnet.processing.traces import remove_wow, resample
from gprnet.radargram import Radargram
from gprnet.support.limits import check_limits
from gprnet.support.units import LIGHT_M_NS, Array

# The default band of lines. Dividing by the period in ns gives megahertz.
_LINE_BAND = 250, 2500
# The default voxel of lines, in wavelengths in the soil. An envelope needs none finer.
_VOXEL_WAVELENGTHS = 1 / 8
# Stated or measured periods of one antenna differ by less than this factor.
_MAX_PERIOD_RATIO = 1.5
# A line that strays sideways by this many wavelengths no longer adds up in phase with the others.
_MAX_STRAY_WAVELENGTHS = 0.25


def image(
    source: str | Path | Radargram | Sequence[Radargram],
    *,
    antennas: str | Path | Array | None = None,
    height_m: float | None = None,
    time_zero_ns: float | None = None,
    soil_index: float | None = None,
    band_mhz: tuple[float, ...] | None = None,
    degree: int | None = None,
    air_gap_m: float | None = None,
    nx: int | None = None,
    nz: int | None = None,
    dx_m: float | None = None,
    dz_m: float | None = None,
    encoding: str | None = None,
    columns: str | Mapping[str, str] | None = None,
) -> Volume:
    """Focus an array's recording, parallel lines or one line into a volume of magnitudes.

    The coupling pulse and the surface echo are removed. Each frame is then backpropagated across
    the track, I(x, z) = |Σ S(ω) T*(x, z, ω) R*(x, z, ω)|, where the sum runs over frequencies and
    antenna pairs, S is a pair's spectrum, and T and R are the fields of its two antennas. For
    frames, the defaults are those of Worthmann et al. (2021). For lines, the band and the grid
    follow the frequency, the array's width and the record's length.

    Args:
        source: A NetCDF file of frames, a radar file, a line, or a line for each channel.
        antennas: A table of each channel's antenna positions, or an array of (channels, 4) in
            metres: the transmitter's x and y, and then the receiver's. x points to the right, and
            y ahead. By default the headers' offsets are used, or else the lines' coordinates.
        height_m: The antennas' height above the ground, in metres. For lines the default is 0.
        time_zero_ns: The record time at which the pulse's centre leaves, in ns. For lines the
            default is measured from each one's direct wave.
        soil_index: The soil's refractive index; by default 2.
        band_mhz: The lowest and the highest frequency to image, in MHz.
        degree: How many elements apart a pair's antennas may lie; by default 4.
        air_gap_m: The height of the first plane above the ground, in metres.
        nx: The number of voxels across the track.
        nz: The number of planes.
        dx_m: The voxels' width, in metres.
        dz_m: The voxels' height, in metres.
        encoding: The table's code page, if it is not Unicode.
        columns: The table's headings by role, if they are not recognized: `{"receiver_x": "R"}`.

    Returns:
        A volume whose frames are imaged when they are read. Its warnings say what is in doubt.

    Raises:
        GprnetError: If the channels cannot be placed, do not belong together, or hold no signal,
            or if a value is out of range.

    Examples:
        >>> from gprnet.simulation.pulses import ricker
        >>> time_ns, x_m = np.arange(200) / 5 - 5, np.arange(8) / 10
        >>> def channel(x):  # a direct wave, and in trace 20 an echo from x = 0.3 m, 1 m deep
        ...     data = np.tile(ricker(time_ns, 500), (40, 1))
        ...     data[20] += 0.1 * ricker(time_ns - 4 * np.hypot(x - 0.3, 1) / 0.3, 500)
        ...     return Radargram(data, 0.2, trace_spacing_m=0.05, frequency_mhz=500)
        >>> volume = image([*map(channel, x_m)], antennas=np.c_[x_m, 0 * x_m, x_m, 0 * x_m])
        >>> y, x, z = np.unravel_index(volume.magnitudes(0, 40).argmax(), volume.shape)
        >>> np.round([volume.y_m[y], volume.x_m[x], volume.depth_m[z]], 1).tolist()
        [1.0, 0.3, 1.0]
    """
    grid = {"air_gap_m": air_gap_m, "nx": nx, "nz": nz, "dx_m": dx_m, "dz_m": dz_m}
    numbers = _given(**grid, soil_index=soil_index, degree=degree)
    timing = _given(height_m=height_m, time_zero_ns=time_zero_ns)
    check_limits(**numbers, **timing)
    overrides = numbers | _given(band_mhz=band_mhz)
    if isinstance(source, str | Path):
        if holds_frames(path := Path(source)):
            with prefix_errors(path):
                if antennas is not None:
                    raise GprnetError("holds its antennas' positions already; leave out --antennas")
                frames = open_frames(path)
                frames = replace(frames, geometry=replace(frames.geometry, **timing))
                plan = ImagingPlan(**overrides)
                return _with_history(Imager(frames, plan).volume(str(path)), plan)
        lines = read_bands([path])
        read_warnings = reading_warnings(lines[0], len(lines))
    else:
        lines, read_warnings = [source] if isinstance(source, Radargram) else list(source), []
    if not all(isinstance(line, Radargram) for line in lines):
        raise GprnetError("several files must be given as lines; read each with gprnet.read")
    if not lines:
        raise GprnetError("imaging needs at least one line")
    lines, layout = _arrange(lines, antennas, encoding, columns)
    with prefix_errors(lines[0].name):
        frames, has_direct_waves = _line_frames(lines, layout, height_m or 0.0, time_zero_ns)
        plan, warnings = _line_plan(lines, layout, frames.geometry, overrides)
        frames = replace(frames, warnings=(*read_warnings, *frames.warnings, *warnings))
        return _with_history(Imager(frames, plan, has_direct_waves).volume(lines[0].name), plan)


def _with_history(volume: Volume, plan: ImagingPlan) -> Volume:
    """Return the volume with a record of what its depths rest on, and of its warnings."""
    low_mhz, high_mhz = plan.band_mhz
    start = (
        f"Imaged with a soil index of {plan.soil_index:g}, from {low_mhz:.4g} to {high_mhz:.4g} MHz"
    )
    return replace(
        volume, history="; ".join([start, *(f"warning: {text}" for text in volume.warnings)])
    )


def reading_warnings(line: Radargram, channels: int) -> list[str]:
    """Return the warnings from reading one of the `channels`, in which offsets are no surprise."""
    return [text for text in line.warnings if channels == 1 or CHANNEL_OFFSET_NOTE not in text]


def _given(**values: Any) -> dict[str, Any]:
    """Return the keyword arguments that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def _arrange(
    lines: list[Radargram],
    antennas: str | Path | Array | None,
    encoding: str | None,
    columns: str | Mapping[str, str] | None,
) -> tuple[list[Radargram], ChannelLayout]:
    """Return the lines to image and their layout: by `antennas`, headers or coordinates."""
    warnings, offsets_m = list[str](), np.array([*map(channel_offset_m, lines)])
    is_one_file = len({line.path for line in lines}) == 1 and any(line.channel for line in lines)
    places = len(np.unique(offsets_m, axis=0))
    if isinstance(antennas, str | Path):
        listed, antennas_m, warnings = read_antennas(Path(antennas), lines, encoding, columns)
        lines = [lines[index] for index in listed]
    elif antennas is not None:
        antennas_m = np.asarray(antennas, float)
        if antennas_m.shape != (len(lines), 4) or not np.isfinite(antennas_m).all():
            raise GprnetError(f"antennas needs four numbers for each of the {len(lines)} lines")
    elif places > 1 and (is_one_file or places == len(lines)):
        # Files that repeat an offset are separate passes, which only their coordinates place.
        antennas_m = midpoint_antennas_m(lines, offsets_m)
    elif len(lines) == 1 or is_one_file:
        if len(lines) > 1:
            warnings.append(
                f"has {len(lines)} channels; channel {lines[0].channel} is read (see --channel "
                "and --antennas)"
            )
        lines, antennas_m = lines[:1], midpoint_antennas_m(lines[:1], np.zeros((1, 2)))
    else:
        return lines, parallel_layout(lines)
    with prefix_errors(lines[0].name):
        if antennas is not None and are_separate_passes(lines, antennas_m):
            layout = passes_layout(lines, antennas_m)
        else:
            layout = rigid_layout(lines, antennas_m)
    if len(lines) > 1 and not np.ptp(antennas_m[:, ::2]):
        warnings.append("all its antennas have the same x; check that x is across the track")
    return lines, replace(layout, warnings=warnings + layout.warnings)


def _common_period_ns(lines: list[Radargram]) -> float:
    """Return the lines' period, or raise an error if they are not of one antenna type."""
    periods_ns = [period_ns(line) for line in lines]
    stated_ns = [1000 / line.frequency_mhz for line in lines if line.frequency_mhz]
    if stated_ns and max(stated_ns) > _MAX_PERIOD_RATIO * min(stated_ns):
        raise GprnetError(
            f"its channels have frequencies from {1000 / max(stated_ns):.4g} to "
            f"{1000 / min(stated_ns):.4g} MHz; image one frequency at a time"
        )
    return float(np.median(periods_ns))


def _line_frames(
    lines: list[Radargram], layout: ChannelLayout, height_m: float, time_zero_ns: float | None
) -> tuple[Frames, bool]:
    """Return the lines as frames on one time axis, and whether they have direct waves."""
    period, warnings = _common_period_ns(lines), list(layout.warnings)
    transmitter_x_m, transmitter_y_m, receiver_x_m, receiver_y_m = layout.antennas_m.T
    row_offset_m = np.abs(transmitter_y_m - receiver_y_m)
    offsets_m = np.hypot(transmitter_x_m - receiver_x_m, row_offset_m)
    # Each channel's electronics and cables have a delay of their own.
    alignments = [
        align(replace(line, antenna_offset_m=offset_m), period, offset_m)
        for line, offset_m in zip(lines, offsets_m.tolist(), strict=True)
    ]
    zeros_ns = np.array([alignment.zero_ns for alignment in alignments])
    direct = np.array([bool(alignment.direct) for alignment in alignments])
    if time_zero_ns is not None:
        zeros_ns[:] = time_zero_ns
    elif direct.any() and not direct.all():
        zeros_ns[~direct] = np.median(zeros_ns[direct])
        warnings.append(
            f"has no direct wave in {(~direct).sum()} of {len(lines)} channels, which get the "
            "others' time zero"
        )
    elif not direct.any() and any(line.time_zero_ns is None for line in lines):
        warnings.append(
            "has no direct wave and no time zero, so depths count from its first sample"
        )
    interval_ns, zero_ns = min(line.sample_interval_ns for line in lines), float(zeros_ns.max())
    ends_ns = np.array([line.window_ns for line in lines]) + zero_ns - zeros_ns
    samples = round(ends_ns.min() / interval_ns)

    def read(start: int, stop: int) -> Array:
        block = np.zeros((stop - start, len(lines), samples), np.float32)
        for channel, (line, rows) in enumerate(
            zip(lines, layout.traces[:, start:stop], strict=True)
        ):
            if not len(wanted := rows[rows >= 0]):
                continue
            traces = line.finite_traces(slice(wanted.min(), wanted.max() + 1))[
                wanted - wanted.min()
            ]
            live = np.ptp(traces, axis=1, keepdims=True) > 0
            traces = remove_wow(traces, period / line.sample_interval_ns) * live
            first = (zeros_ns[channel] - zero_ns) / line.sample_interval_ns
            step = interval_ns / line.sample_interval_ns
            if first or step != 1:
                traces = resample(traces, first, step, samples)
            block[rows >= 0, channel] = traces[:, :samples]
        return block

    if layout.y_m is None:
        warnings.append("has no trace spacing, so y counts traces; give --trace-spacing-m")
    spacing_m = (layout.y_m is not None and lines[0].trace_spacing_m) or 1.0
    geometry = ArrayGeometry(
        transmitter_x_m, receiver_x_m, interval_ns, zero_ns, spacing_m, row_offset_m, height_m, True
    )
    frames = Frames(
        geometry,
        layout.traces.shape[1],
        samples,
        read,
        origin=origin_label(lines[0]),
        positions_m=layout.y_m,
        warnings=tuple(warnings),
        course=layout.course,
    )
    return frames, bool(direct.any())


def _line_plan(
    lines: list[Radargram], layout: ChannelLayout, geometry: ArrayGeometry, given: dict[str, Any]
) -> tuple[ImagingPlan, list[str]]:
    """Return the plan that suits the lines, with the `given` fields; and warnings of its limits."""
    period, plan = _common_period_ns(lines), ImagingPlan(**given)
    wavelength_m = LIGHT_M_NS * period / plan.soil_index
    antennas_m = np.unique(layout.antennas_m[:, ::2])
    width_m, dx_m = float(np.ptp(antennas_m)), _VOXEL_WAVELENGTHS * wavelength_m
    if width_m and "dx_m" not in given:
        # A voxel lies under each of the outer antennas.
        dx_m = width_m / max(given.get("nx", round(width_m / dx_m) + 1) - 1, 1)
    dx_m = given.get("dx_m", dx_m if width_m else plan.dx_m)
    dz_m = given.get("dz_m", _VOXEL_WAVELENGTHS * wavelength_m)
    air_gap_m = given.get("air_gap_m", min(plan.air_gap_m, geometry.height_m))
    # The record's last period has lost part of each echo.
    last_ns = min(line.window_ns for line in lines) - geometry.time_zero_ns - period
    deepest_m = (LIGHT_M_NS * last_ns / 2 - geometry.height_m) / plan.soil_index
    if (nz := given.get("nz", int((deepest_m + air_gap_m) / dz_m))) < 1:
        raise GprnetError(
            f"the record ends less than one plane of {dz_m:.3g} m below time zero; check --dz-m"
        )
    band_mhz = given.get("band_mhz", (_LINE_BAND[0] / period, _LINE_BAND[1] / period))
    nx = given.get("nx", round(width_m / dx_m) + 1)
    plan = ImagingPlan(band_mhz, plan.degree, plan.soil_index, air_gap_m, nx, nz, dx_m, dz_m)

    warnings = []
    if wide := len(lines) - len(geometry.pairs(plan.degree).channel):
        warnings.append(
            f"left out {wide} of {len(lines)} channels, whose antennas lie more than {plan.degree} "
            "elements apart; see --degree"
        )
    midpoints_m = np.unique(layout.antennas_m[:, ::2].mean(1).round(3))
    if (pitch_m := median_step_m(midpoints_m) or 0) > wavelength_m:
        warnings.append(
            f"its channels lie {pitch_m:.3g} m apart, more than the soil's wavelength of "
            f"{wavelength_m:.2g} m, so echoes will not focus across the track"
        )
    if layout.stray_m.max() > _MAX_STRAY_WAVELENGTHS * wavelength_m:
        warnings.append(
            f"{lines[layout.stray_m.argmax()].name} strays {layout.stray_m.max():.2g} m sideways, "
            f"which blurs the image at a wavelength of {wavelength_m:.2g} m"
        )
    return plan, warnings
