"""The `slices` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from gprnet.cli.figures import (
    ColourScale,
    Migrate,
    Permittivity,
    Velocity,
    given_permittivity,
    refuse_for_results,
)
from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import Grid, ReadOptions, parse_numbers, with_read_options
from gprnet.cli.report import plural, print_fields, progress_display, warn
from gprnet.cli.velocities import TimeZero
from gprnet.errors import GprnetError


@with_read_options
def slices(
    lines: Annotated[
        list[Path],
        Argument(help="Radar files or their folder, an array's recording, or a folder of results."),
    ],
    out: Annotated[
        Path,
        option(OptionGroup.COMMON, "Write the GeoTIFFs, slices.png and slices.nc to this folder."),
    ],
    read_options: ReadOptions,
    permittivity: Permittivity = None,
    velocity_m_ns: Velocity = None,
    grid: Grid = None,
    antennas: Annotated[
        Path | None,
        option(OptionGroup.POSITIONS, "Take the offsets of an array's channels from this table."),
    ] = None,
    follow: Annotated[
        str,
        option(
            OptionGroup.SLICES,
            "Make the slices follow the surface, a level elevation, or a horizon.",
            metavar="surface|elevation|HORIZON",
        ),
    ] = "surface",
    thickness_m: Annotated[
        float | None,
        option(OptionGroup.SLICES, "Set the slices' thickness. By default it suits the pulse."),
    ] = None,
    vertical_m: Annotated[
        str | None,
        option(
            OptionGroup.SLICES,
            "Slice this range of depth, of elevation, or of distance below the horizon.",
            metavar="FROM,TO",
        ),
    ] = None,
    cell_m: Annotated[
        float | None,
        option(OptionGroup.SLICES, "Set the cell size. By default it suits the lines."),
    ] = None,
    reach_m: Annotated[
        float | None,
        option(OptionGroup.SLICES, "Leave cells empty beyond this distance from a line."),
    ] = None,
    lag_m: Annotated[
        float | None,
        option(
            OptionGroup.SLICES,
            "Move the echoes back along each line by this much. By default the lag of zigzag lines "
            "is measured.",
        ),
    ] = None,
    balance: Annotated[
        bool, option(OptionGroup.FILTERS, "Even out the lines' strengths, against stripes.")
    ] = True,
    gain: Annotated[
        bool, option(OptionGroup.FILTERS, "Compensate for the decay of amplitude with depth.")
    ] = True,
    remove_background: Annotated[
        bool,
        option(
            OptionGroup.FILTERS,
            "Subtract each line's median trace. This erases what runs along a line.",
            "--remove-background",
        ),
    ] = False,
    migrate: Migrate = False,
    time_zero_ns: TimeZero = None,
    colour_scale: ColourScale = None,
) -> None:
    """Map reflection strength in slices of depth, from a grid of lines."""
    from gprnet.plotting.style import colour_map
    from gprnet.results.folder import ResultFolder, holds_results
    from gprnet.slices import cube, files, sources

    colours = colour_map(colour_scale or files.DEFAULT_COLOURS).name
    permittivity, crs = given_permittivity(permittivity, velocity_m_ns), read_options.get("crs")
    follow = follow.lower() if follow.lower() in (cube.SURFACE, cube.ELEVATION) else follow
    span_m, warnings = parse_numbers(vertical_m, "--vertical-m", 2), dict[str, list[str]]()
    with progress_display() as update:
        if len(lines) == 1 and lines[0].is_dir() and holds_results(lines[0]):
            given = read_options | {"crs": False, "grid": grid or False, "table": antennas or False}
            refuse_for_results(lines[0], given, time_zero_ns)
            solved = ResultFolder.open(lines[0]).update(update)
            placed, notes = sources.survey_lines(solved, permittivity)
            warn(lines[0], notes)
            if follow not in (cube.SURFACE, cube.ELEVATION) and not permittivity:
                follow = sources.find_horizon(placed, follow)
            found, crs = iter(placed), crs or solved.survey.map_settings.crs
        elif permittivity:
            arguments = read_options, grid or (), antennas, permittivity, time_zero_ns
            found = sources.file_lines(lines, *arguments, warnings, update)
        else:
            raise GprnetError(
                "depths need --permittivity or --velocity-m-ns, or a folder of results"
            )
        lengths_m = thickness_m, span_m, cell_m, reach_m, lag_m
        steps = balance, gain, migrate, remove_background
        result = cube.make_slices(found, cube.SliceOptions(follow, *lengths_m, crs, *steps))
    for text, (first, *others) in warnings.items():
        warn(first + f" and {plural(len(others), 'other line')}" * bool(others), [text])
    warn(out, result.warnings)
    files.write_slices(out, result, colours)
    first_m, last_m = result.edges_m[[0, -1]]
    print_fields(
        {
            "slices": f"{len(result.strength)} in {out}, from {first_m:g} to {last_m:g} m",
            "lines": result.lines,
            "velocity": f"{result.velocity_m_ns:.3g} m/ns",
            "cells": f"{result.grid.cell_m:g} m",
            "lag removed": ", ".join(f"{lag:g} m" for lag in result.lags_m) or "none",
            "figure": out / files.SHEET_FILE,
        }
    )
