"""A survey's sections and horizons in three dimensions: a VTK file, and a picture of it."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from gprnet.errors import GprnetError
from gprnet.interpretation.views.depth_line import as_interpreted
from gprnet.plotting.colours import horizon_label
from gprnet.plotting.section import FLOOR_OVER_DEEPEST
from gprnet.plotting.style import SMALL_FONT, as_label, colour_map, new_figure
from gprnet.sections.files import DisplayedTraces
from gprnet.support.formatting import Units, format_brief
from gprnet.support.units import Array
from gprnet.support.writing import write_bytes
from gprnet.survey.exports.curves import Drawing

VTK_FORMAT_VERSION = 1
# The sections have this many points in all, in the file (about 150 MB) and in the picture.
_FILE_POINTS, _PICTURE_POINTS = 2_000_000, 120_000
# Fewer rows would alias the echoes.
_ROWS_PER_PERIOD = 8
# The picture shows at most this many lines, since more would hide each other.
_PICTURE_LINES, _PICTURE_FACETS = 4, 60
# The box's least side and its height, relative to its longest side.
_MIN_SIDE, _BOX_HEIGHT = 0.2, 0.3
# Gained amplitudes saturate at this size; and horizons are translucent.
_GREY_LIMIT, _HORIZON_OPACITY = 3.0, 0.55


class _Mesh(NamedTuple):
    """A sheet of `points_m`, (rows, columns, 3), with values at each. Its gaps are NaN."""

    points_m: Array
    depth_m: Array
    amplitude: Array
    line: int = 0
    horizon: int = 0

    @property
    def quads(self) -> Array:
        """The flat indices of the corners of each whole cell, (cells, 4)."""
        at = np.arange(self.depth_m.size).reshape(self.depth_m.shape)
        corners = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], -1).reshape(-1, 4)
        return corners[np.isfinite(self.points_m).all(2).ravel()[corners].all(1)]


def _sections(drawing: Drawing, numbers: Array, points: int, is_whole: bool) -> Iterator[_Mesh]:
    """Yield the curtain of each of these lines, down to its record's end if `is_whole`."""
    deepest_m = FLOOR_OVER_DEEPEST * np.nanmax(drawing.picks.depth_m, initial=0) or np.inf
    for number in numbers:
        line = drawing.lines[number]
        source = as_interpreted(line.solved.profile)
        floor_m = source.deepest_m if is_whole else min(source.deepest_m, deepest_m)
        # The rows are even in time, since echoes lie closer together in a slow layer.
        axis_ns, axis_m = source.depth_axis()
        ends_ns = np.interp([0, floor_m], axis_m, axis_ns)
        rows = int(_ROWS_PER_PERIOD * np.ptp(ends_ns) / source.period_ns) + 2
        rows_m = np.interp(np.linspace(ends_ns[0], ends_ns[1], rows), axis_ns, axis_m)
        columns = int(np.clip(points // len(numbers) // rows, 2, len(line.trace)))
        kept = np.linspace(0, len(line.trace) - 1, columns).round().astype(int)
        depth_m, place_m = np.tile(rows_m, (columns, 1)), line.place_m[kept]
        z_m = drawing.surface_m(place_m, drawing.grid.reach_m)[:, None] - depth_m
        amplitude = DisplayedTraces(source).at_depths(line.trace[kept], depth_m)
        points_m = np.dstack([place_m[:, None].repeat(rows, 1), z_m])
        yield _Mesh(points_m, depth_m, np.nan_to_num(amplitude), line=number + 1)


def _horizons(drawing: Drawing, step: int) -> Iterator[_Mesh]:
    """Yield each horizon's mapped surface, with every `step`-th cell."""
    x_m, y_m = np.meshgrid(drawing.grid.x_m, drawing.grid.y_m)
    for number, horizon in enumerate(drawing.horizons, 1):
        z_m = (0 if drawing.ground_m is None else drawing.ground_m) - horizon.depth_m
        points_m, depth_m = (
            a[::step, ::step] for a in (np.dstack([x_m, y_m, z_m]), horizon.depth_m)
        )
        yield _Mesh(points_m, depth_m, np.nan * depth_m, horizon=number)


def write_vtk(path: Path, drawing: Drawing, units: Units) -> None:
    """Write the sections and horizons as one unstructured grid, in the drawing's unit."""
    # An installation from before this export may have the rest of the extra.
    if not find_spec("pyevtk"):
        raise GprnetError('VTK files need pyevtk; run pip install ".[survey]" in gprnet\'s folder')
    from pyevtk.hl import unstructuredGridToVTK
    from pyevtk.vtk import VtkQuad

    meshes = [*_sections(drawing, np.arange(len(drawing.lines)), _FILE_POINTS, True)]
    meshes += _horizons(drawing, 1)
    starts, quads = np.cumsum([0, *(m.depth_m.size for m in meshes)]), [m.quads for m in meshes]
    used, corners = np.unique(np.concatenate([*map(np.add, quads, starts)]), return_inverse=True)
    unit, counts = drawing.axis_unit(units), [*map(len, quads)]
    points = np.concatenate([mesh.points_m.reshape(-1, 3) for mesh in meshes])[used]
    points /= unit.ground_m, unit.ground_m, unit.length_m
    with TemporaryDirectory() as folder:
        draft = unstructuredGridToVTK(
            str(Path(folder, "draft")),
            *np.ascontiguousarray(points.T),
            corners.ravel().astype(np.int32),
            4 * np.arange(1, sum(counts) + 1, dtype=np.int32),
            np.full(sum(counts), VtkQuad.tid, np.uint8),
            cellData={
                name: np.repeat([getattr(mesh, name) for mesh in meshes], counts).astype(np.int32)
                for name in ("line", "horizon")
            },
            pointData={
                name: np.concatenate([getattr(m, name).ravel() for m in meshes], dtype="f4")[used]
                for name in ("amplitude", "depth_m")
            },
        )
        # pyevtk puts field data where VTK does not read it, so the version is a comment.
        stamp = f"<!-- gprnet, format_version {VTK_FORMAT_VERSION} -->\n<VTKFile".encode()
        write_bytes(path, Path(draft).read_bytes().replace(b"<VTKFile", stamp, 1))


def fence_figure(drawing: Drawing, units: Units) -> Figure:
    """Plot some of the sections as a fence diagram, with the horizons between them."""
    count, figure = len(drawing.lines), new_figure(11, 7)
    numbers = np.unique(np.linspace(0, count - 1, _PICTURE_LINES).round().astype(int))
    origin_m = np.r_[drawing.picks.place_m.min(0) * bool(drawing.plane.crs), 0]
    step, colours = max(drawing.grid.mapped.shape) // _PICTURE_FACETS + 1, drawing.colour_by_horizon
    faces, fills, handles = [], [], []
    for mesh in (*_sections(drawing, numbers, _PICTURE_POINTS, False), *_horizons(drawing, step)):
        quads = mesh.quads
        faces.append((mesh.points_m.reshape(-1, 3)[quads] - origin_m) / units.unit_m)
        grey = np.nan_to_num(mesh.amplitude).ravel()[quads[:, 0]] / (2 * _GREY_LIMIT) + 0.5
        fills.append(colour_map("gray")(grey))
        if mesh.horizon:
            name = drawing.horizons[mesh.horizon - 1].name
            fills[-1][:] = *to_rgb(colours[name]), _HORIZON_OPACITY
            label = " " + as_label(horizon_label(name, drawing.material_names), 30)
            handles.append(Patch(fc=colours[name], label=label))
    axes, corners = figure.add_subplot(projection="3d"), np.concatenate(faces)
    # One collection is sorted face by face, so that sections and horizons hide each other rightly.
    axes.add_collection(
        Poly3DCollection(corners, fc=np.concatenate(fills), lw=0, antialiased=False)
    )
    low, high = corners.min((0, 1)), corners.max((0, 1))
    longest = (high - low)[:2].max()
    sides = np.r_[np.maximum((high - low)[:2], _MIN_SIDE * longest), (high - low)[2]]
    limits = np.transpose([low + high - sides, low + high + sides]) / 2
    height = "Height above the surface" if drawing.ground_m is None else "Elevation"
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2], zlabel=f"{height} ({units.name})")
    axes.set(xlabel=f"x ({units.name})", ylabel=f"y ({units.name})")
    axes.set_box_aspect((*sides[:2], box_height := max(_BOX_HEIGHT * longest, sides[2])))
    axes.tick_params(labelsize=SMALL_FONT)
    axes.locator_params(nbins=5)
    title = f"{len(numbers)} of {count} sections, " * (len(numbers) < count)
    title += f"vertical exaggeration {format_brief(box_height / sides[2])}"
    figure.suptitle(title.capitalize(), size=10)
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure
