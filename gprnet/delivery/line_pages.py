"""The report's content for one line: its section figure and its table of depths."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gprnet.delivery.wording import ClientWording
from gprnet.errors import GprnetError
from gprnet.interpretation.interpret import Interpretation
from gprnet.interpretation.views.decimation import decimate_profile
from gprnet.interpretation.views.depth_line import as_interpreted, has_times_only
from gprnet.plotting.profile import profile_figure
from gprnet.plotting.style import jpeg_bytes
from gprnet.plotting.view import DEFAULT_VIEW
from gprnet.sections.figures import report_section
from gprnet.store.recordings import from_header, pack_header
from gprnet.store.survey import Corrections
from gprnet.thickness.series import line_series


class HorizonRow(NamedTuple):
    """Statistics of one horizon on a line, by distance. `depths_m` is (minimum, median, maximum).

    `interval_m` holds the median offsets from the depth to the ends of its 90 % interval.
    """

    name: str
    share: float
    depths_m: list[float]
    interval_m: list[float]

    @property
    def error_m(self) -> float:
        """The offset to the interval's nearer end, which sets the depths' last digit."""
        return min(filter(None, map(abs, self.interval_m)), default=0.0)


class LinePage(NamedTuple):
    """One line's part of the report: its figure, depth statistics and warnings."""

    stem: str
    record: dict[str, Any]
    frequency_mhz: float
    corrections: Corrections
    jpeg: bytes
    rows: list[HorizonRow]
    warnings: list[str]

    @property
    def corrected(self) -> bool:
        """Whether the user has corrected the line."""
        return self.corrections != Corrections()


def line_page(
    interpretation: Interpretation, name: str, wording: ClientWording, draws_relief: bool
) -> LinePage:
    """Return a line's section figure, depth statistics and warnings, for the report.

    Without `draws_relief`, the section ignores the topography. It shows no radargram if the radar
    file is gone or has changed.
    """
    profile, line = interpretation.lines[name].profile, interpretation.survey.line(name)
    warnings, record = [*profile.warnings], profile.record
    if not line.files_are_unchanged:
        profile = replace(profile, line=from_header(pack_header(profile.line), profile.line.path))
        warnings.append("its section shows no radargram, as there is no radar file")
    drawn = profile if draws_relief else replace(profile, record=record | {"draws_relief": False})
    # The report has its own heading for the line.
    if has_times_only(profile):
        figure = profile_figure(replace(decimate_profile(drawn), title=""), wording.units)
    else:
        view, source = interpretation.survey.map_settings.section, as_interpreted(drawn)
        try:
            figure = report_section(source, view, wording.units)
        except GprnetError:
            figure = report_section(source, DEFAULT_VIEW, wording.units)
            warnings.append("its section has the standard view, as the chosen one does not suit it")
    jpeg = jpeg_bytes(figure)
    series = line_series(name, profile)
    rows = [
        HorizonRow(
            label,
            series.mean(1.0 * np.isfinite(depth.value_m)),
            series.quantiles(depth.value_m, (0, 0.5, 1)),
            [series.quantiles(end_m - depth.value_m, [0.5])[0] for end_m in depth[1:3]],
        )
        for label, depth in series.depths.items()
    ]
    # A client knows the antenna by its nominal frequency, not by the measured one.
    frequency_mhz = profile.line.frequency_mhz or record["frequency_mhz"]
    sentences = wording.sentences(warnings)
    return LinePage(name, record, frequency_mhz, line.corrections, jpeg, rows, sentences)
