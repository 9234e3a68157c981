"""Figures of clutter statistics and of standardized images."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from gprnet.clutter.detection import Projections
from gprnet.clutter.interpretation import PENETRATION_SHAPE, beam_pattern_db
from gprnet.clutter.intervals import DepthAnalysis, IntervalEstimate
from gprnet.clutter.statistics import HISTOGRAM_EDGES, QQ_Z_SCORES, ClutterFits, nan_mean
from gprnet.clutter.volume import Volume
from gprnet.plotting.style import (
    BLUE,
    SMALL_FONT,
    THIN_LINE,
    TITLE_WIDTH,
    VERMILION,
    as_label,
    new_figure,
)
from gprnet.support.units import Array

# More marks would hide the picture.
_MAX_MARKS = 200
# Frames that stray from even spacing by this fraction of the track would be visibly misplaced.
_MAX_UNEVENNESS = 0.005
_PARAMETER_BINS = 50


def _edges(centres: Array, step: float) -> tuple[float, float]:
    """Return the outer edges of the first and the last of evenly spaced cells."""
    half = (centres[-1] - centres[0]) / (len(centres) - 1) / 2 if len(centres) > 1 else step / 2
    return centres[0] - half, centres[-1] + half


def _cross_section_edges(volume: Volume) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the volume's edges in metres: (left, right) and (bottom, top)."""
    return _edges(volume.x_m, volume.voxels.dx_m), _edges(volume.depth_m, volume.voxels.dz_m)[::-1]


def _along_track_axis(volume: Volume) -> tuple[Array, str]:
    """Return where each frame is drawn, and the axis's label. Uneven frames are drawn by number."""
    y_m = volume.y_m
    even_m = np.linspace(y_m[0], y_m[-1], len(y_m))
    if np.abs(y_m - even_m).max() < _MAX_UNEVENNESS * np.ptp(even_m):
        return even_m, "Along-track (m)"
    return np.arange(len(y_m)), "Frame (unevenly spaced)"


def _title(volume: Volume, subject: str) -> str:
    """Return a figure's title, with the volume's file name and origin."""
    return as_label(
        f"{subject}: {volume.name.rsplit('/', 1)[-1]} ({volume.origin or 'origin not stated'})",
        TITLE_WIDTH,
    )


def _estimate_title(subject: str, estimate: IntervalEstimate, unit: str) -> str:
    """Return a panel's title, with a figure and its interval if the data support them."""
    if estimate.value is None:
        return f"{subject}: unknown"
    span = " ({:.3g} to {:.3g})".format(*estimate.interval) if estimate.interval else ""
    return f"{subject}: {estimate.value:.3g}{span} {unit}"


def statistics_figure(volume: Volume, fits: ClutterFits, analysis: DepthAnalysis) -> Figure:
    """Draw the fitted parameters, Q-Q plots, level decay, beam pattern and penetration depth."""
    figure = new_figure(13, 9)
    grid = figure.subplots(3, 3).ravel()
    across, down = _cross_section_edges(volume)
    maps = {
        "Lognormal μ": fits.mu,
        "Lognormal σ": fits.sigma,
        "Weibull ln λ": np.log(fits.scale),
        "Weibull κ": fits.shape.clip(0, 3),
    }
    for axes, (name, values) in zip(grid[[0, 1, 3, 4]], maps.items(), strict=True):
        figure.colorbar(axes.imshow(values.T, extent=(*across, *down), aspect="auto"))
        axes.axhline(0, color="black", lw=THIN_LINE)
        axes.set(title=name, xlabel="Cross-track (m)", ylabel="Depth (m)")
    _draw_qq(
        grid[2],
        fits.qq_lognormal,
        f"Lognormal, KS {nan_mean(fits.ks_lognormal):.4f}",
        fits.frames,
    )
    _draw_qq(grid[5], fits.qq_weibull, f"Weibull, KS {nan_mean(fits.ks_weibull):.4f}", fits.frames)

    curves, fit, (level, beam, shape) = analysis.curves, analysis.fit, grid[6:]
    level.plot(curves.depth_m, curves.raw_level_db, color="0.7", label="All voxels")
    level.plot(curves.depth_m, curves.level_db, color="black", label="Without outliers")
    if fit:
        level.plot(fit.depth_m, fit.fitted_db, "--", color=VERMILION, label="Fit")
    level.legend(frameon=False, fontsize=SMALL_FONT)
    title = _estimate_title("Decay", analysis.decay_db_m, "dB/m")
    level.set(xlabel="Depth (m)", ylabel="Mean level (dB)", title=title)
    beam.plot(volume.x_m, beam_pattern_db(fits), ".-", ms=2, color="black")
    beam.set(xlabel="Cross-track (m)", ylabel="Mean level (dB)", title="Beam pattern")
    shape.plot(curves.depth_m, curves.shape.clip(0, 3), color="black")
    shape.axhline(PENETRATION_SHAPE, color="0.6", lw=THIN_LINE)
    penetration = analysis.penetration_m
    title = _estimate_title("Penetration", penetration, "m")
    shape.set(xlabel="Depth (m)", ylabel="Weibull κ", title=title)
    if penetration.value is not None and penetration.interval:
        shape.axvline(penetration.value, ls="--", color=VERMILION)
        shape.axvspan(*penetration.interval, color=VERMILION, alpha=0.15, lw=0)
    figure.suptitle(_title(volume, f"Clutter in {fits.frames} frames"))
    return figure


def histograms_figure(volume: Volume, fits: ClutterFits, runs: Sequence[ClutterFits]) -> Figure:
    """Draw the histogram of all magnitudes, and those of the `runs`' fitted parameters.

    These are figures 4 and 5 of the clutter paper.
    """
    figure = new_figure(13, 6)
    grid = figure.subplot_mosaic("AABC;AADE")
    first, last = np.flatnonzero(fits.histogram)[[0, -1]]
    counts, edges = fits.histogram[first : last + 1], np.exp(HISTOGRAM_EDGES[first : last + 2])
    grid["A"].stairs(counts, edges, color=BLUE, fill=True)
    grid["A"].set(xscale="log", yscale="log", xlabel="Magnitude", ylabel="Voxels")
    grid["A"].set_ylim(bottom=0.5)
    parameters = {
        "Lognormal μ": [run.mu for run in runs],
        "Lognormal σ": [run.sigma for run in runs],
        "Weibull ln λ": [np.log(run.scale) for run in runs],
        "Weibull κ": [run.shape for run in runs],
    }
    for panel, (name, maps) in zip("BCDE", parameters.items(), strict=True):
        values = np.ravel(maps).round(6)
        grid[panel].hist(values[np.isfinite(values)], _PARAMETER_BINS, color=BLUE)
        grid[panel].set(xlabel=name, ylabel="Fits, one for each run and (x, z)" * (panel in "BD"))
    figure.suptitle(_title(volume, f"Histograms of {fits.frames} frames"))
    return figure


def _draw_qq(axes: Axes, qq: Array, title: str, frames: int) -> None:
    """Draw a Q-Q plot of a clutter fit: the mean over all (x, z), its spread and its extremes.

    `qq` holds the observed Z-scores at `QQ_Z_SCORES`. Those too rare for `frames` are left out.
    """
    sampled = ndtr(-np.abs(QQ_Z_SCORES)) * frames >= 1
    z, observed = QQ_Z_SCORES[sampled], qq[np.isfinite(qq).all(-1)][:, sampled]
    mean, spread = observed.mean(0), observed.std(0)
    axes.fill_between(z, observed.min(0), observed.max(0), color=BLUE, alpha=0.15, lw=0)
    axes.fill_between(z, mean - spread, mean + spread, color=BLUE, alpha=0.35, lw=0)
    axes.plot(z, z, color="black", lw=THIN_LINE)
    axes.plot(z, mean, color=BLUE)
    axes.set(title=title, xlabel="Fitted Z-score", ylabel="Observed Z-score")


def volume_figure(volume: Volume, is_standardized: bool) -> Figure:
    """Draw the maximum projections of a volume of magnitudes, or of standardized intensities."""
    maxima = Projections(volume.shape)
    for block in volume.blocks():
        maxima.add(block)
    return projections_figure(volume, *((None, maxima) if is_standardized else (maxima, None)))


def projections_figure(
    volume: Volume,
    raw: Projections | None,
    sli: Projections | None,
    detections: dict[str, Array] | None = None,
) -> Figure:
    """Draw the raw and the standardized (`sli`) maximum projections, and circle the detections."""
    figure = new_figure(13, 8)
    places, along_label = _along_track_axis(volume)
    along, (across, down) = _edges(places, 1), _cross_section_edges(volume)
    views = [
        ("plan", (*along, *across[::-1]), along_label, "Cross-track (m)"),
        ("side", (*along, *down), along_label, "Depth (m)"),
        ("front", (*across, *down), "Cross-track (m)", "Depth (m)"),
    ]
    # A single line has no cross-track view.
    views = views if volume.shape[1] > 1 else views[1:2]
    scales: list[tuple[Projections, Callable, str, tuple[float, float]]] = []
    if raw:
        top = float(np.log(np.nanmax(raw.front, where=np.isfinite(raw.front), initial=1e-30)))
        scales.append((raw, np.log, "Raw, ln magnitude", (top - 3, top)))
    if sli:
        scales.append((sli, np.asarray, "Standardized (SLI)", (0.5, 4)))
    grid = figure.subplots(len(views), len(scales), squeeze=False)
    for column, (source, transform, name, (low, high)) in zip(grid.T, scales, strict=True):
        for axes, (view, extent, x_label, y_label) in zip(column, views, strict=True):
            with np.errstate(all="ignore"):
                image = axes.imshow(
                    transform(getattr(source, view)).T,
                    extent=extent,
                    aspect="auto",
                    vmin=low,
                    vmax=high,
                )
            axes.set(xlabel=x_label, ylabel=y_label)
        column[0].set_title(name)
        figure.colorbar(image, ax=column.tolist(), shrink=0.6)
    if detections:
        vertical_m = detections["x_m" if len(views) > 1 else "depth_m"]
        grid[0, -1].plot(
            places[detections["frame"][:_MAX_MARKS].astype(int)],
            vertical_m[:_MAX_MARKS],
            "o",
            mfc="none",
            mec="white",
            ms=12,
            scalex=False,
            scaley=False,
        )
    figure.suptitle(_title(volume, "Maximum projections"))
    return figure
