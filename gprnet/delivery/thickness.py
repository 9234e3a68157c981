"""A delivery's thicknesses: their figures, their part of the report, and their files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from gprnet.delivery.mapping import MappedSurvey
from gprnet.io.csv_writer import write_csv
from gprnet.plotting.style import png_bytes
from gprnet.support.chainage import format_chainage
from gprnet.support.formatting import Units
from gprnet.support.threads import StageProgress
from gprnet.support.units import with_feet
from gprnet.support.writing import write_bytes
from gprnet.thickness.cores import CoreCheck
from gprnet.thickness.figures import core_figure, strip_charts
from gprnet.thickness.series import LineSeries
from gprnet.thickness.summary import SurveyThickness, survey_thickness

THICKNESS_FOLDER = "thickness"
# Thicknesses are given in millimetres or inches if no layer's mean is above this.
MAX_SMALL_THICKNESS_M = 1.0
MAX_LISTED_STRETCHES = 50


@dataclass(frozen=True)
class ThicknessReport:
    """A survey's thicknesses, with the `units` to show them in and PNG `figures` by file name."""

    thickness: SurveyThickness
    units: Units
    figures: dict[str, bytes]

    @classmethod
    def for_survey(cls, mapped: MappedSurvey, progress: StageProgress) -> Self:
        """Summarize the thicknesses of a solved survey, and draw their figures."""
        options, figures = mapped.options, {}
        thickness = survey_thickness(mapped.interpretation, options.every_m, options.design)
        means_m = [row.mean_m for row in thickness.summaries]
        units = Units(options.feet, small=max(means_m, default=0) <= MAX_SMALL_THICKNESS_M)
        charts = strip_charts(thickness, units, Units(options.feet)) if thickness.every_m else ()
        for number, chart in enumerate(charts, 1):
            progress("drawing strip charts", number, number)
            figures[f"strip-chart-{number}.png"] = png_bytes(chart)
        if thickness.cores:
            figures["cores.png"] = png_bytes(core_figure(thickness.cores, units))
        return cls(thickness, units, figures)

    def writers(self) -> dict[str, Callable[[Path], None]]:
        """Return the function that writes each file, by its path in the delivery."""
        writers: dict[str, Callable[[Path], None]] = {
            name: partial(write_csv, chunks=[with_feet(table) if self.units.feet else table])
            for name, table in self.thickness.tables().items()
        }
        writers |= {name: partial(write_bytes, content=png) for name, png in self.figures.items()}
        return {f"{THICKNESS_FOLDER}/{name}": write for name, write in writers.items()}

    def context(self) -> dict[str, Any]:
        """Return what the report's template shows."""
        thickness = self.thickness
        stretches = [(s, own) for s in thickness.placed for own in thickness.stretches[s.name]]
        # The stretches with the most missing material are listed, in their order along the lines.
        lack = [
            own.probability * (own.to_m - own.from_m) * (own.design_m - own.mean_thickness_m)
            for _, own in stretches
        ]
        listed = sorted(np.argsort(lack)[::-1][:MAX_LISTED_STRETCHES])
        return {
            "units": self.units,
            "summaries": thickness.summaries,
            "every_m": thickness.every_m,
            "design_m": thickness.design_m,
            "stretches": [stretches[n] for n in listed],
            "stretch_count": len(stretches),
            "charts": [png for name, png in self.figures.items() if name.startswith("strip")],
            "cores": thickness.cores,
            "core_figure": self.figures.get("cores.png"),
            "unused_holes": thickness.unused_holes,
            "place": self._place,
            "core_place": self._core_place,
        }

    def _core_place(self, core: CoreCheck) -> str:
        """Return a core's lane and chainage, to follow its line's name, if it has them."""
        series = next(own for own in self.thickness.lines if own.name == core.line)
        parts = core.lane, series.line.chainage_style and self._place(series, core.distance_m)
        return "".join(f", {part}" for part in parts if part)

    def _place(self, series: LineSeries, along_m: float) -> str:
        """Return a distance along a line as the client reads it."""
        if style := series.line.chainage_style:
            return format_chainage(along_m, style, 1)
        units = Units(self.units.feet)
        return f"{along_m / units.unit_m:,.1f} {units.name}"
