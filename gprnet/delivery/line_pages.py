"""The report's content for one line: its section figure and its table of depths."""

from dataclasses import replace
from typing import Any, NamedTuple

from gprnet.delivery.wording import ClientWording
from gprnet.interpretation.decimation import decimate_profile
from gprnet.interpretation.interpret import Interpretation
from gprnet.plotting.colours import horizon_label
from gprnet.plotting.profile import profile_figure
from gprnet.plotting.section import section_figure
from gprnet.plotting.style import jpeg_bytes
from gprnet.store.recordings import from_header, pack_header
from gprnet.store.survey import Corrections


class HorizonRow(NamedTuple):
    """Statistics of one horizon on a line. `depths_m` is (minimum, median, maximum).

    `interval_m` holds the median offsets from the depth to the ends of its 90 % interval.
    """

    name: str
    trace_fraction: float
    depths_m: list[float]
    interval_m: list[float]

    @property
    def error_m(self) -> float:
        """The offset to the interval's nearer end, which sets the depths' last digit."""
        return min(filter(None, map(abs, self.interval_m)), default=0.0)


class HoleRow(NamedTuple):
    """A logged depth, and the radar's errors there without any hole and with all the others."""

    name: str
    horizon: str
    depth_m: float
    untied_error_m: float
    leave_one_out_error_m: float | None


class LinePage(NamedTuple):
    """One line's part of the report: its figure, depth statistics, holes and warnings."""

    stem: str
    record: dict[str, Any]
    frequency_mhz: float
    corrections: Corrections
    jpeg: bytes
    rows: list[HorizonRow]
    holes: list[HoleRow]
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
    if not all(band.is_unchanged for band in line.recordings):
        profile = replace(profile, line=from_header(pack_header(profile.line), profile.line.path))
        warnings.append("its section shows no radargram, as there is no radar file")
    view = decimate_profile(
        profile if draws_relief else replace(profile, record=record | {"draws_relief": False})
    )
    # The report has its own heading for the line.
    view = replace(view, title="")
    jpeg = jpeg_bytes((profile_figure if view.times_only else section_figure)(view, wording.units))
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
    holes = []
    for _, hole, interface, untied_m, left_out_m in interpretation.lines[name].velocities.ties:
        horizon = profile.site.horizons[profile.pattern[hole.trace]][interface - 1]
        label, depth_m = horizon_label(horizon, profile.site.materials), hole.depths_m[interface]
        holes.append(HoleRow(hole.name, label, depth_m, untied_m - depth_m, left_out_m))
    # A client knows the antenna by its nominal frequency, not by the measured one.
    frequency_mhz = profile.line.frequency_mhz or record["frequency_mhz"]
    sentences = wording.sentences(warnings)
    return LinePage(name, record, frequency_mhz, line.corrections, jpeg, rows, holes, sentences)
