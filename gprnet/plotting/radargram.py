"""The figure of a line."""

import numpy as np
from matplotlib.figure import Figure

from gprnet.plotting.image import MAX_COLUMNS, grey_image, origin_label, x_axis
from gprnet.plotting.style import (
    TITLE_WIDTH,
    VERMILION,
    as_label,
    draw_image,
    label_distance_axis,
    new_figure,
    png_bytes,
)
from gprnet.radargram import Radargram

_MAX_MARKS = 500


def line_png(line: Radargram) -> bytes:
    """Render a line's radargram as a PNG."""
    return png_bytes(line_figure(line))


def line_figure(line: Radargram, equalize: bool = True, dewow: bool = True) -> Figure:
    """Plot a line's radargram with its marks, below its elevations if it has any.

    `equalize` applies a gain that evens out amplitudes over time, and `dewow` filters out drift.
    """
    figure = new_figure(11, 6)
    x, label = x_axis(line)
    if line.elevation_m is None:
        top_axes = axes = figure.subplots()
    else:
        top_axes, axes = figure.subplots(2, sharex=True, height_ratios=[1, 5])
        rows = line.spread_indices(MAX_COLUMNS)
        top_axes.plot(x[rows], line.elevation_m[rows], color="black")
        top_axes.set_ylabel("Elevation (m)")
        top_axes.ticklabel_format(axis="y", useOffset=False)
    draw_image(axes, grey_image(line, equalize=equalize, dewow=dewow))
    marks = x[list(line.marks[:_MAX_MARKS])]
    axes.plot(
        marks,
        np.ones(len(marks)),
        "v",
        color=VERMILION,
        transform=axes.get_xaxis_transform(),
        clip_on=False,
    )
    axes.set_ylabel("Record time (ns)")
    label_distance_axis(axes, label, line.chainage_style)
    details = [origin_label(line), f"{line.traces} traces"]
    details += [f"{line.frequency_mhz:.4g} MHz"] if line.frequency_mhz else []
    top_axes.set_title(
        as_label(f"{line.path.name if line.path else 'Line'}: {', '.join(details)}", TITLE_WIDTH),
        loc="left",
    )
    return figure
