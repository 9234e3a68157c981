"""The mapping pipeline, from an interpretation to surfaces, volumes and a summary."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gprnet import __version__
from gprnet.errors import GprnetError
from gprnet.interpretation.discovered.selection import main_horizons
from gprnet.interpretation.interpret import Interpretation
from gprnet.io.dem import dem_warnings
from gprnet.results.folder import ResultFolder
from gprnet.support.files import natural_sort_key
from gprnet.support.limits import check_limits
from gprnet.support.threads import StageProgress, no_progress
from gprnet.support.units import Array
from gprnet.survey import quantities
from gprnet.survey.crossovers import Misties, crossover_table
from gprnet.survey.dips import horizon_dips
from gprnet.survey.grid import MapGrid, export_grid, plot_grid
from gprnet.survey.heights import (
    missing_height_warnings,
    no_relief_reason,
    terrain_grid_m,
    with_dem_heights,
)
from gprnet.survey.holes import place_holes
from gprnet.survey.kriging import ignore_convergence_warnings
from gprnet.survey.lines import PlacedLine, place_lines
from gprnet.survey.next_hole import best_next_hole
from gprnet.survey.outline import read_outline
from gprnet.survey.picks import SurveyPicks, gather_picks
from gprnet.survey.plots import split_plots
from gprnet.survey.result import SurveyMap
from gprnet.survey.surfaces import Plot, Surface
from gprnet.survey.volumes import measure_volume, volume_summary

SURVEY_FORMAT_VERSION = 1
# A volume gets a warning if it is mapped under less than this fraction of the survey's area.
MIN_MAPPED_FRACTION = 0.9
# Elevations get a warning if they differ by more than this at a crossing.
MAX_HEIGHT_MISTIE_M = 2.0
# The next hole's position is rounded to this, which must not move it out of the outline.
_PLACE_ROUNDING_M = 0.01
MAX_LISTED_HORIZONS = 6


@dataclass(frozen=True)
class _Mapper:
    """Maps quantities and volumes on all plots.

    `rows` holds each plot's rows of `picks`, and `in_outline` masks the traces within the outline.
    """

    picks: SurveyPicks
    plots: list[Plot]
    rows: list[Array]
    grid: MapGrid
    crossovers: dict[str, Array]
    unit_m: float
    survey_m2: float
    in_outline: Array

    def surfaces(
        self, quantity: quantities.Quantity, above: list[Surface | None] | None = None
    ) -> list[Surface | None]:
        """Krige a depth or thickness, and return one surface (or None) per plot of land.

        Each is kept no shallower than that plot's surface in `above`.
        """
        names = set(self.picks.horizon[(quantity.sign != 0) & np.isfinite(self.picks.depth_m)])
        relevant = np.array([name in names for name in self.crossovers["horizon"]], bool)
        misties = Misties.from_table(self.crossovers, relevant, self.unit_m)
        tops = above or [None] * len(self.plots)
        return [
            plot.krige_surface(quantity.rows(rows), misties, top.depth_m if top else None)
            for plot, rows, top in zip(self.plots, self.rows, tops, strict=True)
        ]

    def mosaic(self, parts: list[Surface | None]) -> list[Surface]:
        """Merge one surface per plot into one on the export grid. Return [it], or [] if none."""
        present = [(plot.grid, part) for plot, part in zip(self.plots, parts, strict=True) if part]
        if not present:
            return []
        depth_m = self.grid.mosaic([(grid, part.depth_m) for grid, part in present])
        error_m = self.grid.mosaic([(grid, part.standard_error_m) for grid, part in present])
        return [present[0][1]._replace(depth_m=depth_m, standard_error_m=error_m)]

    def summarize(
        self,
        bases: list[Surface | None],
        tops: list[Surface | None] | None,
        layers: Array,
        **overrides: Any,
    ) -> list[dict[str, Any]]:
        """Return [summary] of the volume between two surfaces over all plots, or [] if empty.

        `tops` and `bases` have a surface per plot. Without `tops`, the `bases` are thicknesses.
        `layers` masks the layers in the volume, (traces, interfaces). `overrides` replaces fields
        of the picks, to try the effect of another borehole.
        """
        volumes = []
        for number, (plot, base) in enumerate(zip(self.plots, bases, strict=True)):
            top = tops[number] if tops else None
            if base and (top or not tops):
                thickness_m = base.depth_m - (top.depth_m if top else 0)
                error_m = float(np.hypot(base.mean_error_m, top.mean_error_m if top else 0))
                mask = layers[self.rows[number]]
                volumes.append(
                    measure_volume(
                        replace(plot.picks, **overrides), plot.grid, thickness_m, error_m, mask
                    )
                )
        return [volume_summary([*filter(None, volumes)], self.survey_m2)] if any(volumes) else []

    def material_summaries(
        self, name: str, thicknesses: list[Surface | None], inside: Array, lines: list[PlacedLine]
    ) -> list[dict[str, Any]]:
        """Return [summary] of a material's volume and best next borehole, or [] if it is empty.

        `thicknesses` has a surface per plot. `inside` masks its layers, (traces, interfaces).
        """

        def interval_m3(overrides: dict[str, Any]) -> list[float]:
            """Return the volume's 90 % interval with some fields of the picks replaced."""
            return self.summarize(thicknesses, None, inside, **overrides)[0]["volume_interval_m3"]

        summaries = self.summarize(thicknesses, None, inside)
        drillable = inside & self.in_outline[:, None]
        best = best_next_hole(self.picks, lines, drillable, interval_m3) if summaries else None
        return [{"material": name, **summary, "next_hole": best} for summary in summaries]


def map_survey(
    folder: str | Path,
    crs: str | None = None,
    cell_m: float | None = None,
    progress: StageProgress = no_progress,
    outline: str | Path | None = None,
    dem: str | Path | None = None,
    between: Sequence[tuple[str, str]] = (),
) -> SurveyMap:
    """Map the depth of each horizon, and the thickness and volume of each material.

    Args:
        folder: The results folder that `predict` wrote. It is brought up to date first. Lines
            without positions are left out, and named in the summary.
        crs: The map's projected coordinate system. The default is the lines' UTM zone.
        cell_m: The cell size of the exported grids, in metres. Volumes do not depend on it.
        progress: A callback that receives (stage name, units done, total units).
        outline: A GeoJSON or GeoPackage file. Only the ground within its polygons is mapped.
        dem: A GeoTIFF terrain model, whose heights replace those of the lines. If `crs`, `outline`
            or `dem` is not set, the one chosen on the review page is used.
        between: Pairs of horizon names, top first, between which to map the thickness and volume
            as well. The top may be "surface".

    Raises:
        GprnetError: If no line has positions and depths, or if an option is invalid.

    Examples:
        A map needs a prediction first; see "From Python" in `docs/maps.md`.
    """
    check_limits(cell_m=cell_m)
    interpretation = ResultFolder.open(folder).update(progress)
    saved = interpretation.survey.map_settings
    options = crs or saved.crs, cell_m, progress, outline or saved.outline, dem or saved.dem
    return map_interpretation(interpretation, *options, between)


def map_interpretation(
    interpretation: Interpretation,
    crs: str | None,
    cell_m: float | None,
    progress: StageProgress,
    outline: str | Path | None,
    dem: str | Path | None,
    between: Sequence[tuple[str, str]] = (),
) -> SurveyMap:
    """Return the maps and volumes of a solved survey. The options are those of `map_survey`."""
    lines, plane, left_out = place_lines(interpretation, crs)
    recorded_m = np.concatenate([line.elevation_m for line in lines])
    lines = with_dem_heights(lines, Path(dem), plane) if dem else lines
    boundary = read_outline(Path(outline), plane, lines[0].geographic) if outline else None
    picks = gather_picks(interpretation.survey, lines, plane)
    crossovers = crossover_table(picks, lines, plane.unit_m)
    plots, rows = _build_plots(picks, lines, boundary)
    if not plots:
        raise GprnetError(f"{outline}: lies away from all lines; check its coordinate system")
    grid = export_grid([plot.grid for plot in plots], cell_m)
    mapped_m2 = sum(float(plot.grid.mapped.sum()) * plot.grid.cell_m2 for plot in plots)
    survey_m2, in_outline = mapped_m2, np.ones(len(picks.line), bool)
    if boundary:
        survey_m2 = boundary.area
        in_outline = shapely.contains_xy(boundary.buffer(-_PLACE_ROUNDING_M), *picks.place_m.T)
    mapper = _Mapper(picks, plots, rows, grid, crossovers, plane.unit_m, survey_m2, in_outline)

    depths, bodies, main, minor = _choose_quantities(picks, lines, between)
    is_discovered = all("discovered" in line.record for line in lines)
    progress("mapping", 0, 3)
    with ThreadPoolExecutor(1) as pool, ignore_convergence_warnings():
        heights = pool.map(Plot.krige_ground_m, [] if dem else plots)
        horizons = _map_horizons(mapper, depths)
        grounds = [(p.grid, z_m) for p, z_m in zip(plots, heights, strict=False) if z_m is not None]
    progress("mapping", 1, 3)
    # A discovered horizon's number changes along a line, so the maps number them by name.
    numbered = [depth for depth in depths if depth.name in main] if is_discovered else None
    surfaces, layers, layer_warnings = _map_numbered_layers(mapper, numbered)
    progress("mapping", 2, 3)
    thicknesses, materials = list[Surface](), []
    for quantity in bodies:
        thicknesses += mapper.mosaic(parts := mapper.surfaces(quantity))
        inside = quantity.sign[:, ::-1].cumsum(1)[:, ::-1] > 0
        materials += mapper.material_summaries(quantity.name, parts, inside, lines)
    progress("mapping", 3, 3)

    counts = _crossing_counts(crossovers)
    warnings = [
        *_crossing_warnings(counts),
        *interpretation.warnings,
        *(f"{s} is left out: {why}" for s, why in left_out.items() if s in interpretation.lines),
    ]
    warnings += layer_warnings + [
        f"{material['material']} is mapped under only {material['share_of_survey']:.0%} of the "
        + ("outline" if outline else "survey")
        for material in materials
        if material["share_of_survey"] < MIN_MAPPED_FRACTION
    ]
    if minor:
        warnings.append(
            f"only the main horizons are mapped, and not {', '.join(minor[:MAX_LISTED_HORIZONS])}"
            f"{' and others' * (len(minor) > MAX_LISTED_HORIZONS)}; keep any that matter in review"
        )
    if not grid.mapped.any():
        warnings.append("the grids are empty, as their cells are too large; --cell-m sets it")
    fault = no_relief_reason(lines, picks, crossovers["elevation_difference_m"])
    warnings += [fault] * bool(fault)
    if dem:
        warnings += dem_warnings(Path(dem), picks.elevation_m, recorded_m)
    elif not fault:
        warnings += missing_height_warnings(lines)
    if (
        step_m := np.nanmax(np.abs(crossovers["elevation_difference_m"]), initial=0)
    ) > MAX_HEIGHT_MISTIE_M:
        warnings.append(
            f"the ground's elevations differ by up to {step_m:.3g} m where lines cross, so the "
            "elevation grids are unreliable; some may be above the ellipsoid, or from a poor GPS"
        )
    joints = dict.fromkeys(line.joint_id for line in lines if line.joint_id)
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
        "crossovers": counts,
        "materials": materials,
        "layers": layers,
        "lines": [line.stem for line in lines],
        "solved_together": [[line.stem for line in lines if line.joint_id == j] for j in joints],
        "left_out": left_out,
        "holes": picks.holes,
    }
    ground_m = grid.mosaic(grounds) if grounds else None
    ground_m = terrain_grid_m(Path(dem), grid, plane, lines[0].geographic) if dem else ground_m
    fields = summary, crossovers, grid, surfaces, ground_m, lines, picks, plane, horizons
    holes = place_holes(interpretation.survey, lines, plane)
    result = SurveyMap(*fields, thicknesses, holes, interpretation.survey.map_settings.feet)
    dips = {own.name: found for own in horizons if (found := horizon_dips(result.drawing, own))}
    summary |= {"horizons": [horizon.name for horizon in horizons]}
    summary |= {"dips": [own.summary for own in dips.values()]}
    return replace(result, _dips=dips)


def _choose_quantities(
    picks: SurveyPicks, lines: list[PlacedLine], between: Sequence[tuple[str, str]]
) -> tuple[list[quantities.Quantity], list[quantities.Quantity], list[str], list[str]]:
    """Return the depths and thicknesses to map, and the main and unmapped discovered horizons."""
    main = main_horizons([line.solved.profile for line in lines])
    found = {entry["name"] for line in lines for entry in line.record.get("discovered", ())}
    wanted = {name.casefold() for pair in between for name in pair}
    minor = {name for name in found if name not in main and name.casefold() not in wanted}
    depths = quantities.horizon_depths(picks, lines, minor)
    depths.sort(key=lambda depth: main.index(depth.name) if depth.name in main else len(main))
    bodies = [
        *quantities.material_thicknesses(picks, lines),
        *quantities.successive_thicknesses(picks, [own for own in depths if own.name in main]),
        *(quantities.named_thickness(picks, depths, *pair) for pair in between),
    ]
    return (
        depths,
        [*{body.name: body for body in bodies}.values()],
        main,
        sorted(minor, key=natural_sort_key),
    )


def _build_plots(
    picks: SurveyPicks, lines: list[PlacedLine], boundary: shapely.Geometry | None
) -> tuple[list[Plot], list[Array]]:
    """Group nearby lines into plots of land, each with its grid, and drop unmapped plots.

    Return the plots, and the indices of each plot's traces in `picks`.
    """
    plot_of_line, plots, rows = split_plots(lines), list[Plot](), []
    for index in range(plot_of_line.max() + 1):
        grid = plot_grid([lines[n] for n in np.flatnonzero(plot_of_line == index)], boundary)
        if plots:
            # Where plots overlap, the ground is counted once.
            covered = grid.mosaic([(p.grid, np.where(p.grid.mapped, 1, np.nan)) for p in plots])
            grid = replace(grid, mapped=grid.mapped & np.isnan(covered))
        if grid.mapped.any():
            rows.append(np.flatnonzero(plot_of_line[picks.line] == index))
            plots.append(Plot(picks.rows(rows[-1]), grid))
    return plots, rows


def _map_numbered_layers(
    mapper: _Mapper, depths: list[quantities.Quantity] | None
) -> tuple[list[Surface], list[dict[str, Any]], list[str]]:
    """Map the first, second, ... interface from the top: the `depths`, or else whichever they are.

    Return their surfaces, the volume summaries of the layers above them, and warnings.
    """
    picks, surfaces, layers, warnings, above = mapper.picks, [], [], [], None
    if depths is None:
        depths = [quantities.interface_depth(picks, k) for k in range(picks.depth_m.shape[1])]
    for k, quantity in enumerate(depths):
        parts = mapper.surfaces(quantity, above)
        surfaces += [surface._replace(interface=k + 1) for surface in mapper.mosaic(parts)]
        volumes = mapper.summarize(parts, above, quantity.sign > 0)
        layers += [{"layer": k + 1, **summary} for summary in volumes]
        if (fraction := volumes[0]["share_of_survey"] if volumes else 0) < MIN_MAPPED_FRACTION:
            warnings.append(f"layer {k + 1} is mapped under only {fraction:.0%} of the survey")
        if len(set(picks.horizon[(quantity.sign > 0) & np.isfinite(picks.depth_m)])) > 1:
            warnings.append(
                f"interface {k + 1} mixes horizons ({quantity.name}), and so do its grids and "
                f"layer {k + 1}; use those of the horizons and materials"
            )
        above = parts
    return surfaces, layers, warnings


def _map_horizons(mapper: _Mapper, depths: list[quantities.Quantity]) -> list[Surface]:
    """Map each horizon, and keep it below those that lie above it on every trace that has both."""
    mapped = list[tuple[quantities.Quantity, list[Surface | None]]]()
    for quantity in depths:
        above: list[Surface | None] = [None] * len(mapper.plots)
        for upper, parts in mapped:
            gap_m = quantity.value_m - upper.value_m
            if (gap_m > 0).any() and not (gap_m < 0).any():
                above = [
                    b._replace(depth_m=np.fmax(a.depth_m, b.depth_m)) if a and b else a or b
                    for a, b in zip(above, parts, strict=True)
                ]
        mapped.append((quantity, mapper.surfaces(quantity, above)))
    return [surface for _, parts in mapped for surface in mapper.mosaic(parts)]


def _crossing_counts(table: dict[str, Array]) -> dict[str, int]:
    """Count the rows of a `crossover_table` that compare two depths, and those that disagree.

    The `independent` counts cover only lines that were not solved together.
    """
    compared, independent = np.isfinite(table["depth_difference_m"]), table["solved_together"] == 0
    return {
        "compared": int(compared.sum()),
        "flagged": int(table["flagged"].sum()),
        "independent": int((compared & independent).sum()),
        "independent_flagged": int(table["flagged"][independent].sum()),
    }


def _crossing_warnings(counts: dict[str, int]) -> list[str]:
    """Return warnings about crossings that disagree, or whose lines were solved together."""
    warnings = []
    if counts["flagged"]:
        warnings.append(
            f"lines disagree at {counts['flagged']} of {counts['compared']} crossings, so errors "
            "and intervals are wider; check them on the map, and correct them in review"
        )
    if joint := counts["compared"] - counts["independent"]:
        warnings.append(
            f"{joint} of {counts['compared']} crossings are between lines that were solved "
            "together; their agreement is no check of accuracy"
        )
    return warnings
