"""Figures for TensorBoard."""

import numpy as np
from matplotlib.figure import Figure

from gprnet.plotting.style import BLUE, SMALL_FONT, VERMILION, as_label, new_figure, palette_colour
from gprnet.processing import columns
from gprnet.processing.grid import SamplingGrid
from gprnet.support.units import Array

# A smaller fraction would be labelled 0 %.
_MIN_LABELLED_FRACTION = 0.005
# The amplitude that is drawn as white, in a section with equalized gain.
_GREY_LIMIT = 2.5


def confusion_figure(matrix: Array, names: list[str]) -> Figure:
    """Plot a confusion matrix of fractions, (true patterns, predicted patterns)."""
    figure = new_figure(7.5, 4.5)
    axes = figure.subplots()
    axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1)
    numbers = range(len(names))
    axes.set_yticks(numbers, [f"{as_label(name, 36)}  {i + 1}" for i, name in enumerate(names)])
    axes.set_xticks(numbers, [str(i + 1) for i in numbers])
    for row, column in np.argwhere(matrix >= _MIN_LABELLED_FRACTION):
        colour = "white" if matrix[row, column] > 0.5 else "black"
        axes.text(
            column,
            row,
            f"{matrix[row, column]:.0%}",
            ha="center",
            va="center",
            color=colour,
            size=SMALL_FONT,
        )
    axes.set(xlabel="Predicted", ylabel="True", title="Patterns, season not given (own simulator)")
    return figure


def decomposition_figure(
    grid: SamplingGrid, scans: Array, reconstructed: Array, shifts: Array, weights: Array
) -> Figure:
    """Plot scans, the pulses (atoms) that they were decomposed into, and those atoms' sum.

    `shifts` are the atoms' times in samples, and `weights` their amplitudes.
    """
    figure = new_figure(8, 5.5)
    time_ns = (np.arange(grid.samples) - grid.lead_samples) * grid.sample_interval_ns
    rows = figure.subplots(len(scans), sharex=True, squeeze=False)[:, 0]
    for number, axes in enumerate(rows):
        axes.plot(time_ns, scans[number], color="0.6", label="scan, gain equalized")
        axes.plot(time_ns, reconstructed[number], color=BLUE, lw=1, label="sum of atoms")
        atom_ns = time_ns[0] + shifts[number] * grid.sample_interval_ns
        axes.plot(atom_ns, weights[number], ".", color=VERMILION, label="atoms")
    rows[0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), title="Own simulator")
    rows[-1].set_xlabel("Time (ns)")
    return figure


def sections_figure(sections: list[tuple[Array, Array, Array]]) -> Figure:
    """Plot sections with their true and predicted times.

    Each is a tuple of an image (columns, samples), and true and picked times (columns, interfaces).
    """
    figure, per_row = new_figure(11, 6.5), min(len(sections), 3)
    grid = figure.subplots(-(-len(sections) // per_row), per_row, squeeze=False)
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
            image.T, cmap="gray", vmin=-_GREY_LIMIT, vmax=_GREY_LIMIT, aspect="auto", extent=extent
        )
        handles = [
            axes.plot(truth, color=palette_colour(1), lw=1.5)[0],
            axes.plot(picks, ".", color=VERMILION, ms=2.5)[0],
        ]
        axes.set(xlabel="Column", ylabel="Time (periods)")
    labels = ["truth", "networks' picks, before the tracker"]
    figure.legend(handles, labels, loc="outside upper center", ncols=2, title="Own simulator")
    return figure
