"""The stages of a survey, in order."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gprnet import __version__
from gprnet.errors import GprnetError
from gprnet.interpretation.interpret import Interpretation
from gprnet.results.folder import ResultFolder
from gprnet.support.limits import check_limits
from gprnet.support.threads import StageProgress, no_progress
from gprnet.support.units import Array
from gprnet.survey import quantities
from gprnet.survey.crossovers import Misties, crossover_table
from gprnet.survey.grid import MapGrid, file_grid, lay_grid
from gprnet.survey.heights import on_terrain, survey_heights_fault, terrain_grid_m
from gprnet.survey.kriging import quiet_fitting
from gprnet.survey.lines import PlacedLine, place_lines
from gprnet.survey.next_hole import next_hole
from gprnet.survey.outline import read_outline
from gprnet.survey.picked import Picked, gather_picks
from gprnet.survey.plots import split_plots
from gprnet.survey.result import SurveyMap
from gprnet.survey.surfaces import Plot, Surface
from gprnet.survey.volumes import measure_volume, volume_summary

SURVEY_FORMAT_VERSION = 1
# Below this share of the survey's area, a volume comes with a warning.
WHOLE_ENOUGH = 0.9
# So does a difference of elevation at a crossing above this.
HEIGHT_STEP_M = 2.0


@dataclass(frozen=True)
class _Mapper:
    """Maps a quantity on each plot. `rows` are each plot's among the survey's traces."""

    picked: Picked
    plots: list[Plot]
    rows: list[Array]
    grid: MapGrid
    crossovers: dict[str, Array]
    unit_m: float
    survey_m2: float

    def surfaces(
        self, own: quantities.Quantity, above: list[Surface | None] | None = None
    ) -> list[Surface | None]:
        names = set(self.picked.horizon[(own.sign != 0) & np.isfinite(self.picked.depth_m)])
        bearing = np.array([name in names for name in self.crossovers["horizon"]], bool)
        misties = Misties.among(self.crossovers, bearing, self.unit_m)
        tops = above or [None] * len(self.plots)
        return [
            plot.surface(own.rows(rows), misties, top.depth_m if top else None)
            for plot, rows, top in zip(self.plots, self.rows, tops, strict=True)
        ]

    def gathered(self, parts: list[Surface | None]) -> list[Surface]:
        """The plots' surfaces as one on the files' grid, or none."""
        found = [(plot.grid, own) for plot, own in zip(self.plots, parts, strict=True) if own]
        if not found:
            return []
        depth_m = self.grid.gathered([(grid, own.depth_m) for grid, own in found])
        error_m = self.grid.gathered([(grid, own.standard_error_m) for grid, own in found])
        return [found[0][1]._replace(depth_m=depth_m, standard_error_m=error_m)]

    def volume(
        self,
        bases: list[Surface | None],
        tops: list[Surface | None] | None,
        layers: Array,
        **supposed: Any,
    ) -> list[dict[str, Any]]:
        """Its summary, or none. Without `tops`, the `bases` are thicknesses.

        `supposed` replaces what the picks hold of holes.
        """
        found = []
        for number, (plot, base) in enumerate(zip(self.plots, bases, strict=True)):
            top = tops[number] if tops else None
            if base and (top or not tops):
                thickness_m = base.depth_m - (top.depth_m if top else 0)
                error_m = float(np.hypot(base.mean_error_m, top.mean_error_m if top else 0))
                own = layers[self.rows[number]]
                found.append(
                    measure_volume(
                        replace(plot.picked, **supposed), plot.grid, thickness_m, error_m, own
                    )
                )
        return [volume_summary([*filter(None, found)], self.survey_m2)] if any(found) else []

    def material(
        self, name: str, thicknesses: list[Surface | None], inside: Array, lines: list[PlacedLine]
    ) -> list[dict[str, Any]]:
        """Its volume's summary, with the best place for one more hole; or none."""

        def interval_m3(supposed: dict[str, Any]) -> list[float]:
            return self.volume(thicknesses, None, inside, **supposed)[0]["volume_interval_m3"]

        found = self.volume(thicknesses, None, inside)
        best = next_hole(self.picked, lines, inside, interval_m3) if found else None
        return [{"material": name, **own, "next_hole": best} for own in found]


def map_survey(
    folder: str | Path,
    crs: str | None = None,
    cell_m: float | None = None,
    progress: StageProgress = no_progress,
    outline: str | Path | None = None,
    dem: str | Path | None = None,
) -> SurveyMap:
    """Map each horizon and material from the lines that `predict` wrote into a folder.

    Args:
        folder: That folder. Its results are brought up to date first. Lines without positions
            are named in the summary, and left out.
        crs: The map's projected coordinate system. By default it is the UTM zone.
        cell_m: The step of the grids' files. Areas and volumes do not depend on it.
        progress: Is given each stage's name, how much of it is done, and its size.
        outline: A GeoJSON or GeoPackage file. Only the ground within its polygons counts.
        dem: A GeoTIFF of the terrain, whose heights replace the lines' own. This and the outline
            are by default the ones chosen on the page.
    """
    check_limits(cell_m=cell_m)
    interpretation = ResultFolder.open(folder).update(progress)
    chosen = interpretation.survey.map_settings
    options = crs or chosen.crs, cell_m, progress, outline or chosen.outline, dem or chosen.dem
    return map_interpretation(interpretation, *options)


def map_interpretation(
    interpretation: Interpretation,
    crs: str | None,
    cell_m: float | None,
    progress: StageProgress,
    outline: str | Path | None,
    dem: str | Path | None,
) -> SurveyMap:
    """Grid an interpretation's depths. The options are those of `map_survey`."""
    lines, plane, left_out = place_lines(interpretation, crs)
    lines = on_terrain(lines, Path(dem), plane) if dem else lines
    boundary = read_outline(Path(outline), plane, lines[0].geographic) if outline else None
    picked = gather_picks(interpretation.survey, lines, plane)
    crossovers = crossover_table(picked, lines, plane.unit_m)
    plots, rows = _plots(picked, lines, boundary)
    if not plots:
        raise GprnetError(f"{outline}: lies away from all lines; check its coordinate system")
    grid = file_grid([plot.grid for plot in plots], cell_m)
    mapped_m2 = sum(float(own.grid.mapped.sum()) * own.grid.cell_m2 for own in plots)
    mapper = _Mapper(
        picked,
        plots,
        rows,
        grid,
        crossovers,
        plane.unit_m,
        boundary.area if boundary else mapped_m2,
    )

    progress("mapping", 0, 3)
    with ThreadPoolExecutor(1) as beside, quiet_fitting():
        heights = beside.map(Plot.ground_m, [] if dem else plots)
        surfaces, layers, doubts = _by_number(mapper)
        grounds = [
            (p.grid, own_m) for p, own_m in zip(plots, heights, strict=False) if own_m is not None
        ]
    progress("mapping", 1, 3)
    horizons = [
        surface
        for own in quantities.horizon_depths(picked, lines)
        for surface in mapper.gathered(mapper.surfaces(own))
    ]
    progress("mapping", 2, 3)
    thicknesses, materials = list[Surface](), []
    for own in quantities.material_thicknesses(picked, lines):
        thicknesses += mapper.gathered(parts := mapper.surfaces(own))
        inside = own.sign[:, ::-1].cumsum(1)[:, ::-1] > 0
        materials += mapper.material(own.name, parts, inside, lines)
    progress("mapping", 3, 3)

    checked = _crossing_facts(crossovers)
    warnings = [
        *_crossing_warnings(checked),
        *interpretation.warnings,
        *(f"{s} is left out: {why}" for s, why in left_out.items() if s in interpretation.lines),
    ]
    warnings += doubts + [
        f"{own['material']} is mapped under only {own['share_of_survey']:.0%} of the "
        + ("outline" if outline else "survey")
        for own in materials
        if own["share_of_survey"] < WHOLE_ENOUGH
    ]
    fault = survey_heights_fault(lines, picked, crossovers["elevation_difference_m"])
    warnings += [fault] * bool(fault)
    if dem and (missing := int(np.isnan(picked.elevation_m).sum())):
        warnings.append(f"{Path(dem).name} has no height under {missing} traces")
    if (
        step_m := np.nanmax(np.abs(crossovers["elevation_difference_m"]), initial=0)
    ) > HEIGHT_STEP_M:
        warnings.append(
            f"the ground's elevations differ by up to {step_m:.3g} m where lines cross, so the "
            "grids of elevation are unsound; some may be above the ellipsoid, or from a poor GPS"
        )
    surveys = dict.fromkeys(line.survey for line in lines if line.survey)
    summary = {
        "warnings": warnings,
        "format_version": SURVEY_FORMAT_VERSION,
        "version": __version__,
        "revision": interpretation.survey.revision,
        "crs": plane.crs and plane.crs.to_string(),
        "cell_m": grid.cell_m,
        "reach_m": round(grid.reach_m, 3),
        "outline": outline and str(outline),
        "dem": dem and str(dem),
        "draws_relief": not fault,
        "plots": len(plots),
        "crossovers": checked,
        "materials": materials,
        "layers": layers,
        "lines": [line.stem for line in lines],
        "solved_together": [[own.stem for own in lines if own.survey == name] for name in surveys],
        "left_out": left_out,
        "holes": picked.holes,
    }
    ground_m = grid.gathered(grounds) if grounds else None
    ground_m = terrain_grid_m(Path(dem), grid, plane, lines[0].geographic) if dem else ground_m
    return SurveyMap(
        summary, crossovers, grid, surfaces, ground_m, lines, picked, plane, horizons, thicknesses
    )


def _plots(
    picked: Picked, lines: list[PlacedLine], boundary: shapely.Geometry | None
) -> tuple[list[Plot], list[Array]]:
    """Those that have any cell, and each one's traces."""
    number, plots, rows = split_plots(lines), list[Plot](), []
    for own in range(number.max() + 1):
        grid = lay_grid([lines[n] for n in np.flatnonzero(number == own)], boundary)
        if plots:
            # Where plots meet, the ground counts once.
            taken = grid.gathered([(p.grid, np.where(p.grid.mapped, 1, np.nan)) for p in plots])
            grid = replace(grid, mapped=grid.mapped & np.isnan(taken))
        if grid.mapped.any():
            rows.append(np.flatnonzero(number[picked.line] == own))
            plots.append(Plot(picked.rows(rows[-1]), grid))
    return plots, rows


def _by_number(mapper: _Mapper) -> tuple[list[Surface], list[dict[str, Any]], list[str]]:
    """Each interface and the layer above it, whichever horizon it is; and warnings."""
    picked, surfaces, layers, warnings, above = mapper.picked, [], [], [], None
    for k in range(picked.depth_m.shape[1]):
        own = quantities.interface_depth(picked, k)
        surfaces += mapper.gathered(parts := mapper.surfaces(own, above))
        found = mapper.volume(parts, above, own.sign > 0)
        layers += [{"layer": k + 1, **each} for each in found]
        if (share := found[0]["share_of_survey"] if found else 0) < WHOLE_ENOUGH:
            warnings.append(f"layer {k + 1} is mapped under only {share:.0%} of the survey")
        if len(set(picked.horizon[np.isfinite(own.value_m), k])) > 1:
            warnings.append(
                f"interface {k + 1} mixes horizons ({own.name}), and so do its grids and "
                f"layer {k + 1}; use those of the horizons and materials"
            )
        above = parts
    return surfaces, layers, warnings


def _crossing_facts(table: dict[str, Array]) -> dict[str, int]:
    compared, alone = np.isfinite(table["depth_difference_m"]), table["solved_together"] == 0
    return {
        "compared": int(compared.sum()),
        "flagged": int(table["flagged"].sum()),
        "independent": int((compared & alone).sum()),
        "independent_flagged": int(table["flagged"][alone].sum()),
    }


def _crossing_warnings(facts: dict[str, int]) -> list[str]:
    warnings = []
    if facts["flagged"]:
        warnings.append(
            f"lines disagree at {facts['flagged']} of {facts['compared']} crossings, so errors and "
            "intervals are wider; check them on the map, and correct them in review"
        )
    if joint := facts["compared"] - facts["independent"]:
        warnings.append(
            f"{joint} of {facts['compared']} crossings are between lines that were solved "
            "together; their agreement is no check"
        )
    return warnings
