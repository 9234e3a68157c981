"""The figure of a velocity analysis."""

import numpy as np
from matplotlib.figure import Figure

from gprnet.depths.diffractions import Diffractions
from gprnet.depths.gathers import GatherAnalysis
from gprnet.plotting.image import grey_image
from gprnet.plotting.style import (
    SMALL_FONT,
    TITLE_WIDTH,
    as_label,
    draw_image,
    new_figure,
    palette_colour,
)
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS

# The time axis extends to this multiple of the last echo's time.
_HEADROOM = 1.3
# It starts at most this fraction of that time before time zero, since a long lead-in is empty.
_LEAD_FRACTION = 0.15
# A hyperbola is drawn at these tangents of the ray's angle.
_TANGENTS = np.linspace(-0.8, 0.8, 33)


def velocity_figure(analysis: GatherAnalysis, title: str) -> Figure:
    """Plot a gather with its fitted arrivals, its semblance, and time² against offset²."""
    figure = new_figure(13, 6)
    gather, panel, squares = figure.subplots(1, 3)
    offsets_m, first = np.unique(analysis.offsets_m, return_index=True)
    waves = {"air wave": analysis.air, "ground wave": analysis.ground}
    ends_ns = [e.picks_ns.max() for e in analysis.reflectors]
    ends_ns += [offsets_m[-1] / wave.velocity_m_ns for wave in waves.values() if wave]
    last_ns = min(_HEADROOM * max(ends_ns, default=np.inf), analysis.time_ns[-1])
    first_ns = max(analysis.time_ns[0], -_LEAD_FRACTION * last_ns)
    shown = analysis.time_ns <= last_ns
    gather.pcolormesh(
        offsets_m,
        analysis.time_ns[shown],
        analysis.traces[first][:, shown].T,
        cmap="gray",
        vmin=-2,
        vmax=2,
    )
    for (name, wave), style in zip(waves.items(), ("--", ":"), strict=True):
        if wave:
            times_ns = wave.intercept_ns - analysis.time_zero_ns + offsets_m / wave.velocity_m_ns
            gather.plot(
                offsets_m,
                times_ns,
                style,
                color="red",
                label=f"{name}, {wave.velocity_m_ns:.4f} m/ns",
            )
    panel_ns = (analysis.time_ns - analysis.time_ns[0])[: analysis.semblance.shape[1]]
    mesh = panel.pcolormesh(
        analysis.velocities_m_ns, panel_ns, analysis.semblance.T, vmin=0, vmax=1, cmap="magma"
    )
    figure.colorbar(mesh, label="Semblance")
    for number, echo in enumerate(analysis.reflectors):
        colour = palette_colour(number)
        velocity, primary = echo.rms_velocity_m_ns, echo.depth_m is not None
        fitted_ns = np.hypot(echo.time_ns, echo.offsets_m / velocity)
        gather.plot(echo.offsets_m, fitted_ns, color=colour)
        panel.plot(velocity, echo.time_ns, "o" if primary else "x", color="cyan", mfc="none", ms=9)
        label = f"{echo.time_ns:.4g} ns, {velocity:.4f} m/ns" + ("" if primary else ", not used")
        squares.plot(echo.offsets_m**2, echo.picks_ns**2, ".", color=colour, ms=3)
        squares.plot(echo.offsets_m**2, fitted_ns**2, color=colour, lw=1, label=label)
    gather.set(xlabel="Offset (m)", ylabel="Time after time zero (ns)", ylim=(last_ns, first_ns))
    panel.set(xlabel="RMS velocity (m/ns)", ylabel="Zero-offset time (ns)", ylim=gather.get_ylim())
    squares.set(xlabel="Offset² (m²)", ylabel="Time² (ns²)")
    for axes in (gather, squares):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=SMALL_FONT)
    figure.suptitle(as_label(title, TITLE_WIDTH))
    return figure


def diffractions_figure(line: Radargram, fits: Diffractions, title: str) -> Figure:
    """Plot a line with its fitted diffraction hyperbolas, and their permittivities."""
    figure = new_figure(12, 6)
    section, panel = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    draw_image(section, grey_image(line, fits.time_zero_ns))
    limits, colours = (section.axis(), np.where(fits.used, palette_colour(0), palette_colour(1)))
    hyperbolas = zip(fits.distance_m, fits.time_ns, fits.refractive_index, colours, strict=True)
    for apex_m, time_ns, index, colour in hyperbolas:
        depth_m = time_ns * LIGHT_M_NS / (2 * index)
        section.plot(
            apex_m + depth_m * _TANGENTS, time_ns * np.hypot(1, _TANGENTS), color=colour, lw=1
        )
    section.axis(limits)
    section.set(xlabel="Distance (m)")
    section.set_title(as_label(title), loc="left")
    panel.scatter(fits.refractive_index**2, fits.time_ns, 60 * fits.coherence**2, colours)
    panel.set(xscale="log", xlim=(1, 100), xlabel="Permittivity", title="No estimate")
    panel.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    if fits.permittivity:
        panel.axvspan(*fits.permittivity, color=palette_colour(0), alpha=0.25)
        panel.set_title("Top layer: {:.3g} to {:.3g}".format(*fits.permittivity))
    return figure
