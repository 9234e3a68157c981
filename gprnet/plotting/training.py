"""Figures for TensorBoard."""

import numpy as np
from matplotlib.figure import Figure

from gprnet.plotting.style import (
    BLUE,
    SMALL,
    VERMILION,
    colour,
    new_figure,
    plain,
)
from gprnet.processing import columns
from gprnet.processing.grid import SamplingGrid
from gprnet.support.units import Array

# A smaller share would read 0 %.
_LEAST_SHARE = 0.005
# Of a section whose gain is evened.
_BRIGHTEST = 2.5


def confusion_figure(shares: Array, names: list[str]) -> Figure:
    figure = new_figure(7.5, 4.5)
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    numbers = range(len(names))
    axes.set_yticks(numbers, [f"{plain(name, 36)}  {i + 1}" for i, name in enumerate(names)])
    axes.set_xticks(numbers, [str(i + 1) for i in numbers])
    for row, column in np.argwhere(shares >= _LEAST_SHARE):
        ink = "white" if shares[row, column] > 0.5 else "black"
        axes.text(
            column,
            row,
            f"{shares[row, column]:.0%}",
            ha="center",
            va="center",
            color=ink,
            size=SMALL,
        )
    axes.set(xlabel="Answer", ylabel="Truth", title="Patterns, season not given (own simulator)")
    return figure


def decomposition_figure(
    survey: SamplingGrid, scans: Array, rebuilt: Array, shifts: Array, weights: Array
) -> Figure:
    figure = new_figure(8, 5.5)
    time_ns = (np.arange(survey.samples) - survey.lead_samples) * survey.sample_interval_ns
    rows = figure.subplots(len(scans), sharex=True, squeeze=False)[:, 0]
    for number, axes in enumerate(rows):
        axes.plot(time_ns, scans[number], color="0.6", label="scan, gain evened")
        axes.plot(time_ns, rebuilt[number], color=BLUE, lw=1, label="sum of atoms")
        at_ns = time_ns[0] + shifts[number] * survey.sample_interval_ns
        axes.plot(at_ns, weights[number], ".", color=VERMILION, label="atoms")
    rows[0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), title="Own simulator")
    rows[-1].set_xlabel("Time (ns)")
    return figure


def sections_figure(sections: list[tuple[Array, Array, Array]]) -> Figure:
    """Sections with their true and picked times, for TensorBoard.

    Each is an image (columns, samples), then the true and the picked times (columns, interfaces).
    """
    figure, across = new_figure(11, 6.5), min(len(sections), 3)
    grid = figure.subplots(-(-len(sections) // across), across, squeeze=False)
    for axes in grid.flat[len(sections) :]:
        axes.remove()
    for axes, (image, truth, picks) in zip(grid.flat, sections, strict=False):
        top = -columns.LEAD_PERIODS - 0.5 / columns.SECTION_SAMPLES_PER_PERIOD
        extent = (
            -0.5,
            len(image) - 0.5,
            top + image.shape[1] / columns.SECTION_SAMPLES_PER_PERIOD,
            top,
        )
        axes.imshow(
            image.T, cmap="gray", vmin=-_BRIGHTEST, vmax=_BRIGHTEST, aspect="auto", extent=extent
        )
        marks = [
            axes.plot(truth, color=colour(1), lw=1.5)[0],
            axes.plot(picks, ".", color=VERMILION, ms=2.5)[0],
        ]
        axes.set(xlabel="Column", ylabel="Time (periods)")
    labels = ["truth", "networks' picks, before the tracker"]
    figure.legend(marks, labels, loc="outside upper center", ncols=2, title="Own simulator")
    return figure
