"""Known depths: reading them, and tying the layers' velocities to them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError, naming
from gprnet.io.paths import earth_points_m
from gprnet.io.tables import Table, read_table
from gprnet.io.track import table_fixes
from gprnet.profiling.stage1_intake import Intake
from gprnet.profiling.stage5_horizons import Horizons
from gprnet.profiling.stage6_depths import all_depths_m
from gprnet.radargram import Radargram
from gprnet.site import MAX_LAYERS
from gprnet.support.units import Array

# In wavelengths in air: how far off the line a hole may be, and how far its velocities hold.
_OFF_LINE, _REACH = 10, 100
# Velocity varies within a layer, so even beside a hole some of the interval stays.
_LEAST_DOUBT = 0.3
DEEPEST_M = 5000.0


@dataclass(frozen=True)
class Hole:
    """Depths by interface number, counted from 1, under a trace."""

    name: str
    trace: int
    depths_m: dict[int, float]


def read_holes(
    path: Path,
    line: Radargram,
    wavelength_m: float,
    unit: str | None = None,
    crs: str | None = None,
    encoding: str | None = None,
) -> tuple[list[Hole], list[str]]:
    """The holes that lie on this line, and warnings about the others."""
    with naming(path):
        table = read_table(path, expected=("depth",), unit=unit, encoding=encoding).of_line(
            line.path
        )
        depths_m, interfaces = table.lengths_m("depth"), table.numbers("interface")
        if depths_m is None or interfaces is None:
            raise GprnetError("needs the columns interface and depth_m (or depth_ft)")
        traces, away_m = _nearest_traces(table, line, crs)
        names = table.texts("name") or [""] * len(traces)
        holes: dict[int, Hole] = {}
        warnings = [f"{path}: {text}" for text in table.warnings]
        for row, (trace, depth_m, interface) in enumerate(
            zip(traces, depths_m, interfaces, strict=True)
        ):
            where = f"line {table.line_numbers[row]}"
            if np.isnan(depth_m):
                continue
            if (
                not 0 < depth_m <= DEEPEST_M
                or not (1 <= interface < MAX_LAYERS and interface % 1 == 0)
                or np.isnan(away_m[row])
            ):
                raise GprnetError(
                    f"{where}: needs a place, an interface from 1, and a depth above 0 "
                    f"and within the limit of {DEEPEST_M:g} m"
                )
            if away_m[row] > _OFF_LINE * wavelength_m:
                warnings.append(
                    f"{path}, {where}: left out, as it is {away_m[row]:.0f} m off the line"
                )
                continue
            hole = holes.setdefault(trace, Hole(names[row] or f"hole {len(holes) + 1}", trace, {}))
            if hole.depths_m.setdefault(int(interface), float(depth_m)) != depth_m:
                raise GprnetError(
                    f"{where}: interface {interface:g} has another depth at this place"
                )
        for hole in holes.values():
            if (np.diff([hole.depths_m[k] for k in sorted(hole.depths_m)]) <= 0).any():
                raise GprnetError(f"in {hole.name}, depths must grow with the interface's number")
    if not holes:
        warnings.append(f"{path}: no hole lies on this line")
    return list(holes.values()), warnings


def _nearest_traces(table: Table, line: Radargram, crs: str | None) -> tuple[list[int], Array]:
    """Each row's trace, and how far from it the row lies."""
    if (trace := table.numbers("trace")) is not None:
        nearest = np.nan_to_num(trace).clip(0, line.traces - 1).astype(int)
        return nearest.tolist(), np.where(trace == nearest, 0, trace + np.inf)
    if (distance_m := table.lengths_m("distance")) is not None:
        if line.distance_m is None:
            raise GprnetError(f"gives distances, but {line.name} has none; give --trace-spacing-m")
        gaps = (np.abs(line.distance_m - at_m) for at_m in distance_m)
    elif (fixes := table_fixes(table, crs)).placed.any() or not table.rows:
        places = (line.latitude, line.longitude) if fixes.geographic else (line.x_m, line.y_m)
        if table.rows and (places[0] is None or places[1] is None):
            mend = "give --track" if fixes.geographic else "give --crs or --track"
            raise GprnetError(f"gives coordinates, but {line.name} has none like them; {mend}")
        points_m: Any = earth_points_m if fixes.geographic else lambda x, y: np.c_[x, y]
        own = (fixes.north, fixes.east) if fixes.geographic else (fixes.east, fixes.north)
        gaps = (np.linalg.norm(points_m(*places) - at_m, axis=1) for at_m in points_m(*own))
    else:
        raise GprnetError("needs distance_m, trace, latitude and longitude, or x and y")
    found = [(int(np.nan_to_num(gap, nan=np.inf).argmin()), gap) for gap in gaps]
    return [trace for trace, _ in found], np.array([gap[trace] for trace, gap in found])


def tie(
    intake: Intake, horizons: Horizons, holes: list[Hole], along_m: Array, offset_m: float
) -> tuple[Array, Array, list[str]]:
    """Refractive indices that honour the holes, the share of doubt left in each, and warnings.

    A hole's velocity for a layer serves the same layer, under the same layers, nearby.
    """
    site, reach_m = intake.site, _REACH * intake.wavelength_m
    stacks = [[layer.material for layer in pattern.layers] for pattern in site.patterns]
    total, weights = np.zeros(horizons.index.shape), np.zeros(horizons.index.shape)
    trust, warnings = np.zeros(horizons.index.shape), []
    for hole in holes:
        index, unmet = _indices_at(horizons[hole.trace : hole.trace + 1], hole, offset_m)
        warnings += [f"{hole.name}: no interface {k} was found there to tie" for k in unmet]
        apart_m = np.abs(along_m - along_m[hole.trace])
        for k, value in index.items():
            stack = stacks[horizons.pattern[hole.trace]]
            low, high = site.material(
                site.patterns[horizons.pattern[hole.trace]].layers[k]
            ).permittivity
            if not low / 1.25 <= value**2 <= high * 1.25:
                warnings.append(
                    f"{hole.name}: implies permittivity {value**2:.3g} for {stack[k]}, outside the "
                    f"site's {low:g} to {high:g}; check the depth, its unit and the interface"
                )
            alike = np.array([*(other[: k + 1] == stack[: k + 1] for other in stacks), False])
            here = alike[horizons.pattern]
            weight = here / (apart_m + 1e-6 * reach_m)
            total[:, k] += weight * value
            weights[:, k] += weight
            trust[:, k] = np.maximum(trust[:, k], here * np.exp(-((apart_m / reach_m) ** 2)))
    tied = trust * total / np.maximum(weights, 1e-300) + (1 - trust) * horizons.index
    return tied, np.sqrt(1 - (1 - _LEAST_DOUBT**2) * trust**2), warnings


def _indices_at(pick: Horizons, hole: Hole, offset_m: float) -> tuple[dict[int, float], list[int]]:
    """Layers between two logged interfaces are scaled together until the lower one is met."""
    from scipy.optimize import brentq

    index, top, unmet = pick.index.copy(), 0, []
    for number, depth_m in sorted(hole.depths_m.items()):
        scaled = (np.arange(index.shape[1]) >= top) & (np.arange(index.shape[1]) < number)

        def miss_m(
            scale: float, scaled: Array = scaled, k: int = number - 1, depth_m: float = depth_m
        ) -> float:
            trial = index * np.where(scaled, scale, 1)
            return all_depths_m(pick, trial, offset_m)[0, k] - depth_m

        if number in np.flatnonzero(pick.shown[0]) + 1 and miss_m(0.25) * miss_m(4) < 0:
            index[:, scaled] *= brentq(miss_m, 0.25, 4)
            top = number
        else:
            unmet.append(number)
    return {k: float(index[0, k]) for k in range(top)}, unmet
