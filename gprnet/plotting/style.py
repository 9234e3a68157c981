"""Styles, labels and file output that all figures share."""

import io
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gprnet.errors import GprnetError
from gprnet.plotting.colours import COLOURS
from gprnet.plotting.decimated import RadargramImage
from gprnet.support.chainage import format_chainage, style_unit_m
from gprnet.support.writing import atomic_path

BLUE, VERMILION = COLOURS[5:7]
# Both are in points.
THIN_LINE, SMALL_FONT = 0.8, 8
# These options put a legend to the right of its axes.
LEGEND_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1.005, 1),
    "frameon": False,
    "fontsize": SMALL_FONT,
}
# A title across a whole figure wraps at this many characters.
TITLE_WIDTH = 110
_DPI = 120
# Agg fails on a longer path unless it is drawn in parts.
_PATH_CHUNK = 10_000
# A radargram hardly compresses, so a higher PNG level only costs time.
_PIL: dict[str, Any] = {"png": {"compress_level": 2}, "jpeg": {"quality": 85, "subsampling": 0}}


def palette_colour(number: int) -> str:
    """Return the palette's colour with this index, wrapping around at its end."""
    return COLOURS[number % len(COLOURS)]


def colour_map(name: str) -> Colormap:
    """Return matplotlib's colour map of this name, in any letter case."""
    names = {known.casefold(): known for known in matplotlib.colormaps}
    if name.casefold() not in names:
        raise GprnetError(
            f"there is no colour scale '{name}'; use one of matplotlib's, such as gray, seismic, "
            "RdBu or viridis"
        )
    return matplotlib.colormaps[names[name.casefold()]]


def new_figure(width_in: float, height_in: float) -> Figure:
    """Return an empty figure that needs no display."""
    return Figure(figsize=(width_in, height_in), dpi=_DPI, layout="constrained")


def as_label(text: str, width: int = 70) -> str:
    """Make user text safe as a label: escape math signs, and wrap it to at most two lines."""
    text = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", text)
    return textwrap.fill(text, width, max_lines=2).replace("$", r"\$")


def label_distance_axis(axes: Axes, label: str, chainage_style: str) -> None:
    """Give the x axis a `label`, or else write its metres as chainages. Set its limits first."""
    if not chainage_style or label == "Trace":
        axes.set_xlabel(label)
        return
    unit_m, limits = style_unit_m(chainage_style), sorted(axes.get_xlim())
    ticks_m = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(*(m / unit_m for m in limits))
    inside = [m for tick in ticks_m if limits[0] <= (m := tick * unit_m) <= limits[1]]
    axes.set_xticks(inside, [format_chainage(m, chainage_style) for m in inside])
    axes.set_xlabel("Chainage" if unit_m == 1 else "Station (ft)")


def draw_image(axes: Axes, picture: RadargramImage) -> None:
    """Draw a radargram in grey, with two-way time on the vertical axis."""
    axes.imshow(
        picture.samples.T,
        cmap="gray",
        vmin=-picture.limit,
        vmax=picture.limit,
        aspect="auto",
        extent=picture.extent,
        interpolation_stage="data",
    )
    axes.set(xlim=picture.extent[:2], ylabel="Two-way time (ns)")


def _write_figure(figure: Figure, target: Path | io.BytesIO, suffix: str) -> None:
    """Save a figure to a file or buffer, in the format that `suffix` names, such as "png"."""
    with warnings.catch_warnings(), matplotlib.rc_context({"agg.path.chunksize": _PATH_CHUNK}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        options: dict[str, Any] = {"pil_kwargs": dict(_PIL[suffix])} if suffix in _PIL else {}
        figure.savefig(target, format=suffix, dpi=figure.dpi, **options)


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Render a figure in the format that `suffix` names, such as "pdf"."""
    content = io.BytesIO()
    _write_figure(figure, content, suffix)
    return content.getvalue()


def png_bytes(figure: Figure) -> bytes:
    return figure_bytes(figure, "png")


def jpeg_bytes(figure: Figure) -> bytes:
    """Render a figure as a JPEG, which is much smaller than a PNG for radargrams."""
    return figure_bytes(figure, "jpeg")


def check_figure_format(path: str | Path) -> str:
    """Return the figure format that a path's suffix names, or raise an error if there is none."""
    suffix = Path(path).suffix[1:].lower()
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise GprnetError(f"{path}: is not a figure format; end the name in .png, .pdf or .svg")
    return suffix


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    suffix = check_figure_format(path)
    with atomic_path(path) as scratch:
        _write_figure(figure, scratch, suffix)
