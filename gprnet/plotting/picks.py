"""Figures that compare predictions with reference picks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gprnet.plotting.image import MAX_COLUMNS, grey_image, origin_label, x_axis
from gprnet.plotting.style import (
    BLUE,
    SMALL_FONT,
    TITLE_WIDTH,
    VERMILION,
    as_label,
    draw_image,
    new_figure,
    palette_colour,
)
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# Up to this many picks on a line are drawn as large markers.
_FEW_PICKS = 60


class ComparedLine(NamedTuple):
    """A line with its reference picks, which are NaN where absent, and its predicted times.

    `predicted_ns` is (traces, interfaces). All times are record times.
    """

    title: str
    line: Radargram
    trace: Array
    reference_ns: Array
    predicted_ns: Array


def picks_figure(lines: Sequence[ComparedLine]) -> Figure:
    """Plot each line's radargram with its reference picks and its predicted horizons."""
    figure = new_figure(11, 0.6 + 2.4 * len(lines))
    for axes, compared in zip(figure.subplots(len(lines), squeeze=False)[:, 0], lines, strict=True):
        title, line, trace, reference_ns, predicted_ns = compared
        (x, label), rows = x_axis(line), line.spread_indices(MAX_COLUMNS)
        draw_image(axes, grey_image(line))
        timed, colour = np.isfinite(reference_ns), palette_colour(1)
        size = 7 if timed.sum() <= _FEW_PICKS else 3
        along_foot = axes.get_xaxis_transform()
        handles = {
            "reference picks": axes.plot(x[trace], reference_ns, ".", color=colour, ms=size),
            "predicted": axes.plot(x[rows], predicted_ns[rows], ".", color=VERMILION, ms=1.5),
            "marked absent": axes.plot(
                x[trace[~timed]],
                np.full((~timed).sum(), 0.02),
                "|",
                color=colour,
                transform=along_foot,
            ),
        }
        axes.set(xlabel=label, ylabel="Record time (ns)")
        axes.set_title(
            as_label(f"{title} ({origin_label(line)})", TITLE_WIDTH), loc="left", size=10
        )
    if all(np.isfinite(compared.reference_ns).all() for compared in lines):
        del handles["marked absent"]
    first = [drawn[0] for drawn in handles.values()]
    figure.legend(first, handles, loc="outside upper center", ncols=3, markerscale=3, frameon=False)
    return figure


def reliability_figure(count: Array, stated: Array, right: Array) -> Figure:
    """Plot how often answers are right against their stated probability, for bins of answers."""
    figure = new_figure(4.8, 4.8)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color="0.6", label="calibrated")
    axes.plot(stated, right, "o-", color=BLUE, clip_on=False, label="answers, with their number")
    for number, *point in zip(count, stated, right, strict=True):
        offset = {"xytext": (4, -12), "textcoords": "offset points"}
        axes.annotate(str(number), (point[0], point[1]), size=SMALL_FONT, **offset)  # type: ignore[arg-type]
    axes.set(xlim=(0, 1), ylim=(0, 1), title="Reliability on held-out picks")
    axes.set(xlabel="Stated probability", ylabel="Fraction within a period of the pick")
    axes.legend(loc="lower right")
    return figure
