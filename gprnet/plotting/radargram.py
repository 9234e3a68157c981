"""The figure of a line."""

import numpy as np
from matplotlib.figure import Figure

from gprnet.plotting.picture import MOST_COLUMNS, along, grey_picture, origin_label
from gprnet.plotting.style import TITLE_WIDTH, VERMILION, draw_picture, new_figure, plain, png
from gprnet.radargram import Radargram

_MOST_MARKS = 500


def line_png(line: Radargram) -> bytes:
    return png(line_figure(line))


def line_figure(line: Radargram, evened: bool = True, dewow: bool = True) -> Figure:
    """A quick look, with the marks, and the elevations where they are known."""
    figure = new_figure(11, 6)
    x, label = along(line)
    if line.elevation_m is None:
        first = axes = figure.subplots()
    else:
        first, axes = figure.subplots(2, sharex=True, height_ratios=[1, 5])
        rows = line.spread(MOST_COLUMNS)
        first.plot(x[rows], line.elevation_m[rows], color="black")
        first.set_ylabel("Elevation (m)")
        first.ticklabel_format(axis="y", useOffset=False)
    draw_picture(axes, grey_picture(line, evened=evened, dewow=dewow))
    marks = x[list(line.marks[:_MOST_MARKS])]
    axes.plot(
        marks,
        np.ones(len(marks)),
        "v",
        color=VERMILION,
        transform=axes.get_xaxis_transform(),
        clip_on=False,
    )
    axes.set(xlabel=label, ylabel="Record time (ns)")
    facts = [origin_label(line), f"{line.traces} traces"]
    facts += [f"{line.frequency_mhz:.4g} MHz"] if line.frequency_mhz else []
    first.set_title(
        plain(f"{line.path.name if line.path else 'Line'}: {', '.join(facts)}", TITLE_WIDTH),
        loc="left",
    )
    return figure
