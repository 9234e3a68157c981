"""The files of a set of slices: GeoTIFFs, a contact sheet, a NetCDF cube and a record."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gprnet import __version__
from gprnet.io import hdf5
from gprnet.plotting.style import SMALL_FONT, as_label, colour_map, new_figure, save_figure
from gprnet.slices.cube import SliceCube
from gprnet.support.files import read_json
from gprnet.support.units import Array
from gprnet.support.writing import move_staged_files, staging_folder, write_json
from gprnet.survey.exports import gis

SLICES_FORMAT_VERSION = 1
RECORD_FILE, SHEET_FILE, CUBE_FILE = "slices.json", "slices.png", "slices.nc"
DEFAULT_COLOURS = "viridis"
# The sheet's width, and the room for each panel's title and for the sheet's labels, in inches.
_WIDTH_IN, _PANEL_TITLE_IN, _LABELS_IN = 12, 0.3, 1.0
# A title takes about this much height for a panel's width.
_TITLE_ASPECT = 0.05
# The limits of a panel's height over its width, and of the number of panels.
_ASPECT_LIMITS, _MAX_PANELS = (0.03, 30), 48


def write_slices(folder: Path, cube: SliceCube, colour_scale: str = DEFAULT_COLOURS) -> None:
    """Write all files of the slices, in place of any earlier ones."""
    names, assumed = (
        [],
        {"velocity_m_ns": round(cube.velocity_m_ns, 4), "follow": cube.options.follow},
    )
    scale = dict(zip(("scale_low", "scale_high"), map(float, cube.scale), strict=True))
    with staging_folder(folder) as scratch:
        for number, image in enumerate(cube.strength):
            top_m, bottom_m = cube.edges_m[number : number + 2]
            label = cube.label(number).replace(" ", "_")
            names.append(f"slice_{number + 1:03}_{cube.axis}_{label}_m.tif")
            tags = {f"top_{cube.axis}_m": top_m, f"bottom_{cube.axis}_m": bottom_m}
            tags |= assumed | scale | {"format_version": SLICES_FORMAT_VERSION}
            gis.write_raster(scratch / names[-1], image, cube.grid, cube.plane, "", tags)
        _write_cube(scratch / CUBE_FILE, cube, assumed | scale)
        save_figure(contact_sheet(cube, colour_scale), scratch / SHEET_FILE)
        names += [CUBE_FILE, SHEET_FILE]
        record = {
            "format_version": SLICES_FORMAT_VERSION,
            "version": __version__,
            **assumed,
            **scale,
            "crs": cube.plane.crs and cube.plane.crs.to_string(),
            "cell_m": cube.grid.cell_m,
            "edges_m": cube.edges_m.tolist(),
            "lags_m": cube.lags_m,
            "lines": cube.lines,
            "options": vars(cube.options),
            "warnings": cube.warnings,
            "files": names,
        }
        write_json(scratch / RECORD_FILE, record)
        earlier = read_json(folder / RECORD_FILE).get("files", [])
        move_staged_files(scratch, folder, gis.obsolete_files(folder, earlier, names))


def _write_cube(path: Path, cube: SliceCube, attributes: dict[str, object]) -> None:
    """Write the slices as one NetCDF variable, over their middles and the map's coordinates."""
    axis, edges_m, unit_m = f"{cube.axis}_m", cube.edges_m, cube.plane.unit_m
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        axis: ((axis,), ((edges_m[:-1] + edges_m[1:]) / 2).round(6)),
        "y": (("y",), cube.grid.y_m / unit_m),
        "x": (("x",), cube.grid.x_m / unit_m),
    }
    attributes = attributes | {"thickness_m": round(abs(edges_m[1] - edges_m[0]), 6)}
    with hdf5.create_file(path, "slices", attributes, variables) as file:
        hdf5.write_blocks(file, path, "strength", (axis, "y", "x"), [cube.strength])
        unit = cube.plane.crs.axis_info[0].unit_name if cube.plane.crs else "m"
        for name in "xy":
            file[name].attrs.update(units=unit, standard_name=f"projection_{name}_coordinate")
        if cube.plane.crs:
            file.create_variable("crs", (), np.int32).attrs["crs_wkt"] = cube.plane.crs.to_wkt()
            file["strength"].attrs["grid_mapping"] = "crs"


def contact_sheet(cube: SliceCube, colour_scale: str) -> Figure:
    """Plot the slices side by side on their common scale, or a selection if there are many."""
    grid, every = cube.grid, -(-len(cube.strength) // _MAX_PANELS)
    numbers, shape = range(0, len(cube.strength), every), grid.mapped.shape
    aspect = np.clip(shape[0] / shape[1], *_ASPECT_LIMITS)
    columns = int(
        np.clip(
            np.ceil(np.sqrt(1.3 * (aspect + _TITLE_ASPECT) * len(numbers))), 1, max(len(numbers), 2)
        )
    )
    rows = -(-len(numbers) // columns)
    columns = -(-len(numbers) // rows)
    panel_in = min((_WIDTH_IN - 2 * _LABELS_IN) / columns * aspect, _WIDTH_IN / 2)
    figure = new_figure(_WIDTH_IN, rows * (panel_in + _PANEL_TITLE_IN) + _LABELS_IN)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    # Long map coordinates do not fit small panels, so they count from the grid's corner.
    corner = np.floor(np.array([grid.x_m[0], grid.y_m[-1]]) / cube.plane.unit_m) * bool(
        cube.plane.crs
    )
    x, y = (m - at * cube.plane.unit_m for m, at in zip((grid.x_m, grid.y_m), corner, strict=True))
    half_m = grid.cell_m / 2
    extent = x[0] - half_m, x[-1] + half_m, y[-1] - half_m, y[0] + half_m
    for axes, number in zip(panels.flat, numbers, strict=False):
        image = axes.imshow(cube.strength[number], colour_map(colour_scale), extent=extent)
        image.set_clim(*cube.scale)
        axes.set_title(f"{cube.label(number)} m", size=SMALL_FONT, pad=3)
        axes.tick_params(labelsize=SMALL_FONT, labelbottom=number + columns * every > numbers[-1])
    for axes in panels.flat[len(numbers) :]:
        axes.set_visible(False)
    label = "Relative strength" if cube.options.gain else "Strength"
    figure.colorbar(image, ax=panels, shrink=0.7, aspect=30, label=label)
    kind = f"Slices below {cube.options.follow}" if "_" in cube.axis else f"Slices by {cube.axis}"
    title = f"{kind}, at {cube.velocity_m_ns:.3g} m/ns" + f", 1 in {every} shown" * (every > 1)
    if cube.plane.crs:
        title += f"; metres from {corner[0]:.0f} E, {corner[1]:.0f} N in {cube.plane.crs.name}"
    figure.suptitle(as_label(title, 140), size=10)
    figure.supxlabel("x (m)", size=SMALL_FONT + 1)
    figure.supylabel("y (m)", size=SMALL_FONT + 1)
    return figure
