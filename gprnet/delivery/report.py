"""The client's report: one HTML file with no scripts and no external links."""

import base64
from collections import Counter
from datetime import date
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader

from gprnet import __version__
from gprnet.delivery.line_pages import LinePage, line_page
from gprnet.delivery.mapping import MappedSurvey
from gprnet.delivery.thickness import ThicknessReport
from gprnet.delivery.wording import ClientWording
from gprnet.depths.velocity_model import Z_90
from gprnet.plotting.colours import horizon_label, material_colours
from gprnet.plotting.image import x_axis
from gprnet.plotting.style import png_bytes
from gprnet.store.survey import Survey
from gprnet.support.formatting import Units, format_brief
from gprnet.support.threads import StageProgress
from gprnet.support.units import LIGHT_M_NS
from gprnet.support.writing import atomic_path

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# The report lists at most this many of the crossings that disagree.
MAX_WORST_ROWS = 10


def report_html(mapped: MappedSurvey, thickness: ThicknessReport, progress: StageProgress) -> str:
    """Render the whole report as HTML."""
    interpretation = mapped.interpretation
    survey = mapped.map
    units = Units(mapped.options.feet)
    wording, lines = ClientWording.for_survey(interpretation.survey, units), []
    draws_relief = not survey or bool(survey.summary["draws_relief"] or survey.summary["dem"])
    for number, name in enumerate(interpretation.lines, 1):
        lines.append(line_page(interpretation, name, wording, draws_relief))
        progress("drawing sections", number, len(interpretation.lines))
    environment = Environment(loader=PackageLoader(__package__, "templates"), autoescape=True)
    environment.filters |= {
        "data_uri": _data_uri,
        "span": lambda ends_m: " to ".join(
            dict.fromkeys(format_brief(end_m / units.unit_m) for end_m in ends_m)
        ),
        "stated": lambda ends: " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends)),
    }
    # A warning that applies to most lines is printed once.
    line_counts = Counter(text for line in lines for text in line.warnings)
    common = [text for text, count in line_counts.items() if count > max(len(lines) / 2, 1)]
    frequencies_mhz = [line.frequency_mhz for line in lines]
    return environment.get_template("report.html").render(
        title=mapped.title,
        version=__version__,
        today=date.today().isoformat(),
        units=units,
        lines=lines,
        common={text: line_counts[text] for text in common},
        frequencies_mhz=(min(frequencies_mhz), max(frequencies_mhz)),
        sites=_site_tables(interpretation.survey, lines),
        no_map=wording.sentences(filter(None, [mapped.no_map_reason, *interpretation.warnings])),
        thickness=thickness.context(),
        thickness_warnings=wording.sentences(thickness.thickness.warnings),
        revision=interpretation.survey.revision,
        survey=survey and _map_context(survey, wording),
    )


def next_holes(survey_map: "SurveyMap", units: Units) -> dict[str, tuple[str, str]]:
    """Return, by material, the best place for one more borehole and what it would gain.

    The gain is the share by which the volume's interval would narrow, to the nearest 5 %.
    """
    lines = {line.stem: line.solved.profile.line for line in survey_map.drawing.lines}
    holes = {}
    for volume in survey_map.summary["materials"]:
        if hole := volume["next_hole"]:
            place = f"{hole['line']} at trace {hole['trace']}"
            distance_m, axis_label = x_axis(lines[hole["line"]])
            if axis_label != "Trace":
                place += f" (distance {units.amount(distance_m[hole['trace']])})"
            gain = 1 - np.ptp(hole["volume_interval_m3"]) / np.ptp(volume["volume_interval_m3"])
            holes[volume["material"]] = place, f"{5 * round(20 * gain)} %"
    return holes


def write_report(text: str, path: str | Path) -> None:
    """Write the report's HTML to a file, atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _data_uri(image: bytes) -> str:
    """Return a PNG or JPEG image as a `data:` URI, to embed in HTML."""
    kind = "png" if image.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _site_tables(survey: Survey, lines: list[LinePage]) -> list[dict[str, Any]]:
    """Return each site's name, layer sequences and materials, in each season that was surveyed."""
    tables = {}
    for group in (survey.line(line.stem).group for line in lines):
        if not (site := group.site):
            continue
        patterns = [*compress(site.patterns, site.in_season(group.settings.season))]
        layers = [layer for pattern in patterns for layer in pattern.layers]
        colours, materials = material_colours(site.materials), []
        for name, material in site.materials.items():
            if used := [layer for layer in layers if layer.material.casefold() == name.casefold()]:
                ranges_m = [layer.thickness_m for layer in used if layer.thickness_m]
                speeds = LIGHT_M_NS / np.sqrt(material.permittivity[::-1])
                thickness_m = (np.min(ranges_m), np.max(ranges_m)) if ranges_m else None
                colour = colours[name.casefold()]
                materials.append((name, colour, material.permittivity, speeds, thickness_m))
        sequences = (" over ".join(layer.material for layer in p.layers) for p in patterns)
        table = {
            "name": site.name,
            "season": group.settings.season and next((p.season for p in patterns if p.season), ""),
            "materials": materials,
            "sequences": [*dict.fromkeys(sequences)],
        }
        tables[repr(table)] = table
    return [*tables.values()]


def _map_context(survey_map: "SurveyMap", wording: ClientWording) -> dict[str, Any]:
    """Return the map's summary, extended with the figure and tables that the template needs."""
    from gprnet.survey.exports.figures import map_figure

    drawing, table, summary = survey_map.drawing, survey_map.crossovers, survey_map.summary
    mistie_m, separate = np.abs(table["depth_difference_m"]), table["solved_together"] == 0
    worst = [row for row in np.argsort(-np.nan_to_num(mistie_m)) if table["flagged"][row]]
    steps_m = (
        np.linalg.norm(np.diff(drawing.picks.place_m[drawing.line_rows(n)], axis=0), axis=1)
        for n in range(len(drawing.lines))
    )

    materials = [name for line in drawing.lines for name in line.solved.profile.site.materials]

    def label(name: str) -> str:
        return horizon_label(name, materials)

    return summary | {
        "figure_png": png_bytes(map_figure(drawing, wording.units)) if drawing.horizons else b"",
        "length_m": sum(steps.sum() for steps in steps_m),
        "colours": material_colours(dict.fromkeys(materials)),
        "label": label,
        "warnings": wording.sentences(summary["warnings"]),
        "next_holes": next_holes(survey_map, wording.units),
        "horizons": [
            (
                label(horizon.name),
                np.nanquantile(horizon.depth_m, [0, 0.5, 1]),
                np.nanmedian(horizon.standard_error_m),
                Z_90 * np.nanmedian(horizon.standard_error_m),
            )
            for horizon in drawing.horizons
        ],
        "checks": [
            (
                name,
                int(compared.sum()),
                int(table["flagged"][compared].sum()),
                np.median(mistie_m[compared]),
                mistie_m[compared].max(),
                np.median(table["allowed_m"][compared]),
            )
            for name, rows in (("Solved separately", separate), ("Solved together", ~separate))
            if (compared := rows & np.isfinite(mistie_m)).any()
        ],
        "worst": [
            {name: column[row] for name, column in table.items()} for row in worst[:MAX_WORST_ROWS]
        ],
    }
