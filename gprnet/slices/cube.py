"""Slices of reflection strength, gridded between lines."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from gprnet.errors import GprnetError
from gprnet.interpretation.views.depth_line import DepthLine
from gprnet.processing.traces import interpolate_samples
from gprnet.slices.envelopes import STEP_WAVELENGTHS, Envelope, equalize, line_envelope
from gprnet.slices.layout import line_spacing_m, seems_mirrored, without_lag, zigzag_lags_m
from gprnet.support.formatting import format_brief
from gprnet.support.limits import check_memory
from gprnet.support.units import Array
from gprnet.survey.grid import MapGrid, empty_grid, round_step
from gprnet.survey.lines import Projection, project_lines

# A cell is filled within this many line spacings of a line. An even grid then has no gap, and a
# missing line leaves one.
REACH_SPACINGS = 0.75
# A default cell is this fraction of the spacing, unless the map would have more cells than this.
_CELL_SPACINGS, _DEFAULT_CELLS = 0.2, 250_000
# A default slice is about as thick as a pulse, unless the record would need more slices than this.
_THICKNESS_WAVELENGTHS, _DEFAULT_SLICES, _MAX_SLICES = 0.42, 30, 500
# The colour scale leaves out this fraction of the weakest cells, and of the strongest.
_CLIPPED_FRACTION = 0.005
# What slices follow, besides a horizon.
SURFACE, ELEVATION = "surface", "elevation"


@dataclass(frozen=True)
class SliceOptions:
    """How slices are made. A length that is None is chosen to suit the lines.

    Attributes:
        follow: What the slices are parallel to: the surface, a level elevation, or a horizon.
        vertical_m: The range to slice: depths, elevations, or distances below the horizon.
        reach_m: Cells that are further than this from every line stay empty.
        lag_m: How far the positions run ahead of the echoes.
    """

    follow: str = SURFACE
    thickness_m: float | None = None
    vertical_m: tuple[float, ...] | None = None
    cell_m: float | None = None
    reach_m: float | None = None
    lag_m: float | None = None
    crs: str | None = None
    balance: bool = True
    gain: bool = True
    migrate: bool = False
    remove_background: bool = False


class SliceCube(NamedTuple):
    """The `strength` of each slice, (slices, rows, columns), which is NaN far from the lines.

    `edges_m` bounds the slices from the top down, on the vertical `axis`. `scale` is the range of
    their common colour scale.
    """

    strength: Array
    edges_m: Array
    axis: str
    scale: tuple[float, float]
    grid: MapGrid
    plane: Projection
    options: SliceOptions
    velocity_m_ns: float
    lags_m: list[float]
    lines: int
    warnings: list[str]

    def label(self, number: int, unit_m: float = 1.0) -> str:
        """Return a slice's range in words, without its unit."""
        ends = self.edges_m[number : number + 2] / unit_m
        return " to ".join(f"{round(end, 3 if unit_m == 1 else 2) + 0:g}" for end in ends)


def make_slices(sources: Iterable[DepthLine], options: SliceOptions) -> SliceCube:
    """Return the slices of lines, which are read one at a time and may be many."""
    envelopes, warnings = list[Envelope](), list[str]()
    for source in sources:
        step_m = envelopes[0].step_m if envelopes else STEP_WAVELENGTHS * source.wavelength_m
        datum_m = _datum_m(source, options.follow)
        source = source.migrated() if options.migrate else source
        envelopes.append(line_envelope(source, datum_m, step_m, options.remove_background))
    envelopes, plane = _on_one_map(envelopes, options.crs)
    equalize(envelopes, options.balance, options.gain)
    given = options.lag_m
    if given and abs(given) > max(np.ptp(e.place, axis=0).max() for e in envelopes) / 2:
        raise GprnetError(f"--lag-m {given:g}: is over half the lines' length; give it in metres")
    if seems_mirrored(envelopes):
        warnings.append(
            "neighbouring lines match better with every other one reversed; check their "
            "directions, and `zigzag` in --grid"
        )
    lags_m = zigzag_lags_m(envelopes) if given is None else [given] * len(envelopes)
    if not (spacing_m := line_spacing_m(envelopes)):
        spacing_m = step_m / STEP_WAVELENGTHS
        warnings += ["no two lines lie side by side, so the slices are only a strip; see --reach-m"]
    envelopes = [*map(without_lag, envelopes, lags_m)]
    place_m = np.concatenate([envelope.place for envelope in envelopes])
    # The radar resolves nothing finer than half a wavelength, however close the lines are.
    reach_m = options.reach_m or REACH_SPACINGS * max(spacing_m, step_m / STEP_WAVELENGTHS / 2)
    low_m, high_m = place_m.min(0) - reach_m, place_m.max(0) + reach_m
    coarse_m = np.sqrt(np.prod(high_m - low_m) / _DEFAULT_CELLS)
    cell_m = options.cell_m or round_step(max(round(_CELL_SPACINGS * spacing_m, 4), coarse_m))
    grid, edges_m = empty_grid(low_m, high_m, cell_m), _edges_m(envelopes, options)
    check_memory(12 * grid.mapped.size * len(edges_m), "raise --cell-m or --thickness-m")
    values = np.concatenate([_range_means(envelope, edges_m) for envelope in envelopes])
    if not len(filled := np.flatnonzero(np.isfinite(values).any(0))):
        raise GprnetError("the lines have no echoes within the range of the slices")
    kept = slice(filled[0], filled[-1] + 1)
    strength = _gridded(place_m, values[:, kept], grid, reach_m)
    scale = np.nanquantile(strength, (_CLIPPED_FRACTION, 1 - _CLIPPED_FRACTION))
    edges_m = edges_m[kept.start : kept.stop + 1] * (-1 if options.follow == ELEVATION else 1)
    axis = {SURFACE: "depth", ELEVATION: "elevation"}.get(options.follow, "below_horizon")
    velocity_m_ns = float(np.median([envelope.velocity_m_ns for envelope in envelopes]))
    lags_m = [*dict.fromkeys(round(lag_m, 3) for lag_m in lags_m if lag_m)]
    fields = grid, plane, options, velocity_m_ns, lags_m, len(envelopes), warnings
    return SliceCube(strength, edges_m.round(6) + 0, axis, (scale[0], scale[1]), *fields)


def _datum_m(source: DepthLine, follow: str) -> Array:
    """Return the depth under each trace from which the slices are measured downwards."""
    if follow == SURFACE:
        return np.zeros(source.line.traces)
    if follow == ELEVATION:
        # A trace without a height of its own belongs to no slice.
        return source.required_ground_m() + 0 * np.asarray(source.line.elevation_m)
    if not (profile := source.profile):
        raise GprnetError(
            f"--follow {follow}: a horizon needs a folder of results, at its own velocities; "
            "otherwise follow surface or elevation"
        )
    return profile.site.horizon_values(follow, profile.pattern, profile.depth_m)


def _on_one_map(envelopes: list[Envelope], crs: str | None) -> tuple[list[Envelope], Projection]:
    """Return the lines with their places in the map's metres, and the map's projection."""
    first = envelopes[0]
    if other := next((e for e in envelopes if e.geographic != first.geographic), None):
        raise GprnetError(
            f"only one of {first.name} and {other.name} has GPS positions; give --grid, or a "
            "--track for all lines"
        )
    parts, plane = project_lines([e.place for e in envelopes], first.geographic, crs)
    return [e._replace(place=part) for e, part in zip(envelopes, parts, strict=True)], plane


def _edges_m(envelopes: Sequence[Envelope], options: SliceOptions) -> Array:
    """Return the slices' bounds, measured downwards from their datum."""
    datum_m = np.concatenate([envelope.datum_m for envelope in envelopes])
    if np.isnan(datum_m).all():
        raise GprnetError(f"--follow {options.follow}: no trace has a value for it")
    step_m = envelopes[0].step_m
    record_m = step_m * np.median([envelope.strength.shape[1] for envelope in envelopes])
    top_m, bottom_m = -np.nanmax(datum_m), record_m - np.nanmin(datum_m)
    if options.vertical_m:
        down = -1 if options.follow == ELEVATION else 1
        top_m, bottom_m = sorted(down * end_m for end_m in options.vertical_m)
    pulse_m = _THICKNESS_WAVELENGTHS * step_m / STEP_WAVELENGTHS
    thickness_m = round_step(max(pulse_m, (bottom_m - top_m) / _DEFAULT_SLICES))
    if options.vertical_m and bottom_m > top_m:
        thickness_m = (bottom_m - top_m) / max(round((bottom_m - top_m) / thickness_m), 1)
    thickness_m = options.thickness_m or thickness_m
    if not options.vertical_m:
        # A horizon lies in the middle of a slice, so that one slice holds its whole echo.
        origin_m = 0 if options.follow in (SURFACE, ELEVATION) else thickness_m / 2
        top_m = origin_m + np.floor((top_m - origin_m) / thickness_m) * thickness_m
    if (count := max(int(np.ceil((bottom_m - top_m) / thickness_m - 1e-6)), 1)) > _MAX_SLICES:
        raise GprnetError(
            f"{count} slices of {format_brief(thickness_m)} m are above the limit of "
            f"{_MAX_SLICES}; raise --thickness-m, or give --vertical-m"
        )
    return top_m + thickness_m * np.arange(count + 1)


def _range_means(envelope: Envelope, edges_m: Array) -> Array:
    """Return the mean strength in each slice, (points, slices), or NaN if half is unrecorded."""
    rows = (np.nan_to_num(envelope.datum_m)[:, None] + edges_m) / envelope.step_m
    inside = rows.clip(0, envelope.strength.shape[1])
    total, count = (
        np.diff(interpolate_samples(np.pad(part, ((0, 0), (1, 0))).cumsum(1, float), inside))
        for part in (np.nan_to_num(envelope.strength), np.isfinite(envelope.strength))
    )
    is_known = (count >= np.diff(rows) / 2) & np.isfinite(envelope.datum_m)[:, None]
    return np.where(is_known, total / count.clip(1e-9), np.nan).astype(np.float32)


def _gridded(place_m: Array, values: Array, grid: MapGrid, reach_m: float) -> Array:
    """Return each slice on the grid, as the Gaussian-weighted mean of its points within reach."""
    column, row = ((place_m - [grid.x_m[0], grid.y_m[0]]) / grid.cell_m * [1, -1]).round().T
    shape, reach = grid.mapped.shape, reach_m / grid.cell_m
    cell = np.ravel_multi_index((row.astype(int), column.astype(int)), shape)
    strength, known = np.full((values.shape[1], *shape), np.nan, np.float32), None

    def smoothed(weights: Array) -> Array:
        # At half the reach, a neighbouring line adds 3 % to a line's own cells.
        return gaussian_filter(
            np.bincount(cell, weights, grid.mapped.size).reshape(shape), max(reach, 1) / 2
        )

    for image, points in zip(strength, values.T, strict=True):
        if known is None or (known != np.isfinite(points)).any():
            known = np.isfinite(points)
            has_point = np.bincount(cell, known, grid.mapped.size).reshape(shape) > 0
            # Half a cell allows for the points' move to their cells' centres.
            near = (distance_transform_edt(~has_point) <= reach + 0.5) & known.any()
            weight = smoothed(known)[near]
        image[near] = smoothed(np.nan_to_num(points))[near] / weight
    return strength
