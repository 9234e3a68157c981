"""The report's content for one line: its section figure and its table of depths."""

from dataclasses import replace
from typing import Any, NamedTuple

from gprnet.interpretation.decimation import decimate_profile
from gprnet.interpretation.interpret import Interpretation
from gprnet.plotting.colours import horizon_label
from gprnet.plotting.profile import profile_figure
from gprnet.plotting.section import section_figure
from gprnet.plotting.style import jpeg_bytes
from gprnet.store.recordings import from_header, pack_header
from gprnet.store.survey import Corrections
from gprnet.support.formatting import Units


class HorizonRow(NamedTuple):
    """Statistics of one horizon on a line. `depths_m` is (minimum, median, maximum).

    `interval_m` holds the median offsets from the depth to the ends of its 90 % interval.
    """

    name: str
    trace_fraction: float
    depths_m: list[float]
    interval_m: list[float]


class LinePage(NamedTuple):
    """One line's part of the report: its figure, depth statistics and warnings."""

    stem: str
    record: dict[str, Any]
    corrected: bool
    jpeg: bytes
    rows: list[HorizonRow]
    warnings: list[str]


def line_page(
    interpretation: Interpretation, name: str, units: Units, draws_relief: bool
) -> LinePage:
    """Return a line's section figure, depth statistics and warnings, for the report.

    Without `draws_relief`, the section ignores the topography. It shows no radargram if the radar
    file is gone or has changed.
    """
    profile, line = interpretation.lines[name].profile, interpretation.survey.line(name)
    warnings, record = [*profile.warnings], profile.record
    if not all(band.is_unchanged for band in line.recordings):
        profile = replace(profile, line=from_header(pack_header(profile.line), profile.line.path))
        warnings.append("its section shows no radargram, as there is no radar file")
    view = decimate_profile(
        profile if draws_relief else replace(profile, record=record | {"draws_relief": False})
    )
    jpeg = jpeg_bytes(profile_figure(view) if view.times_only else section_figure(view, units))
    rows = [
        HorizonRow(
            horizon_label(str(horizon), profile.site.materials),
            len(table) / record["traces"],
            table.depth_m.quantile([0, 0.5, 1]).tolist(),
            [(end - table.depth_m).median() for end in (table.depth_low_m, table.depth_high_m)],
        )
        for horizon, table in profile.to_dataframe().dropna(subset="depth_m").groupby("horizon")
    ]
    rows.sort(key=lambda row: row.depths_m[1])
    return LinePage(name, record, line.corrections != Corrections(), jpeg, rows, warnings)
