"""The client's report: one HTML file with no scripts and no external links."""

import base64
import re
from collections import Counter
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader

from gprnet import __version__
from gprnet.delivery.line_pages import LinePage, line_page
from gprnet.delivery.mapping import MappedSurvey
from gprnet.plotting.colours import horizon_label, material_colours
from gprnet.plotting.style import png_bytes
from gprnet.support.formatting import Units, format_brief
from gprnet.support.threads import StageProgress
from gprnet.support.units import LIGHT_M_NS
from gprnet.support.writing import atomic_path

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# The report lists at most this many of the crossings that disagree.
MAX_WORST_ROWS = 10
# The client's report omits advice on flags, and warnings that concern only the surveyor.
_SURVEYOR_ADVICE = re.compile(
    r"; (give|check|if they do not|if that is|for depths|predict it|use those|--)\b.*|; --.*"
    r"| \(--.*?\)"
)
_INTERNAL = re.compile(
    r"(layer|interface) \d+ (is mapped|mixes)|no line has elevations|\d+ of \d+ crossings"
)


def report_html(mapped: MappedSurvey, progress: StageProgress) -> str:
    """Render the whole report as HTML."""
    interpretation = mapped.interpretation
    survey = mapped.map
    units = Units(mapped.options.feet)
    lines = []
    draws_relief = not survey or bool(survey.summary["draws_relief"] or survey.summary["dem"])
    for number, name in enumerate(interpretation.lines, 1):
        lines.append(line_page(interpretation, name, units, draws_relief))
        progress("drawing sections", number, len(interpretation.lines))
    environment = Environment(loader=PackageLoader(__package__, "templates"), autoescape=True)
    environment.filters |= {
        "data_uri": _data_uri,
        "brief": format_brief,
        "strip_advice": _strip_advice,
        "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
        "span": lambda ends, unit=1: " to ".join(
            dict.fromkeys(format_brief(end / unit) for end in ends)
        ),
        "median": lambda values: format_brief(float(np.median(values or [0]))),
    }
    # A warning that applies to most lines is printed once.
    line_counts = Counter(text for line in lines for text in {*map(_strip_advice, line.warnings)})
    common = [text for text, count in line_counts.items() if count > max(len(lines) / 2, 1)]
    return environment.get_template("report.html").render(
        title=mapped.title,
        version=__version__,
        today=date.today().isoformat(),
        units=units,
        lines=lines,
        common={text: line_counts[text] for text in common},
        sites=_site_tables(lines),
        no_map=_strip_advice(mapped.no_map_reason),
        revision=interpretation.survey.revision,
        left_out=[*map(_strip_advice, interpretation.warnings)],
        survey=survey and _map_context(survey, units),
    )


def write_report(text: str, path: str | Path) -> None:
    """Write the report's HTML to a file, atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _data_uri(image: bytes) -> str:
    """Return a PNG or JPEG image as a `data:` URI, to embed in HTML."""
    kind = "png" if image.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _strip_advice(warning: str) -> str:
    """Remove the advice for the surveyor, such as which flag to give, from a warning."""
    return _SURVEYOR_ADVICE.sub("", warning)


def _site_tables(lines: list[LinePage]) -> list[dict[str, Any]]:
    """Return each distinct site's name, patterns, and materials with colours and ranges."""
    sites = []
    for site in {
        repr(site_file): site_file for line in lines if (site_file := line.record.get("site_file"))
    }.values():
        colours = material_colours(site["materials"])
        layers = [layer for pattern in site["patterns"] for layer in pattern["layers"]]
        materials = []
        for name, material in site["materials"].items():
            ranges_m = [
                layer["thickness_m"]
                for layer in layers
                if layer["material"].casefold() == name.casefold() and layer.get("thickness_m")
            ]
            speeds = LIGHT_M_NS / np.sqrt(material["permittivity"][::-1])
            thickness_m = (np.min(ranges_m), np.max(ranges_m)) if ranges_m else None
            materials.append(
                (name, colours[name.casefold()], material["permittivity"], speeds, thickness_m)
            )
        sites.append({"name": site["name"], "materials": materials, "patterns": site["patterns"]})
    return sites


def _map_context(survey_map: "SurveyMap", units: Units) -> dict[str, Any]:
    """Return the map's summary, extended with the figure and tables that the template needs."""
    from gprnet.survey.exports.figures import map_figure

    drawing, table, summary = survey_map.drawing, survey_map.crossovers, survey_map.summary
    mistie_m, separate = np.abs(table["depth_difference_m"]), table["solved_together"] == 0
    worst = [row for row in np.argsort(-np.nan_to_num(mistie_m)) if table["flagged"][row]]
    steps_m = (
        np.linalg.norm(np.diff(drawing.picks.place_m[drawing.line_rows(n)], axis=0), axis=1)
        for n in range(len(drawing.lines))
    )

    def label(name: str) -> str:
        return horizon_label(name, drawing.material_names)

    return summary | {
        "figure_png": png_bytes(map_figure(drawing, units)) if drawing.horizons else b"",
        "length_m": sum(steps.sum() for steps in steps_m),
        "colours": material_colours(drawing.material_names),
        "label": label,
        "warnings": [_strip_advice(w) for w in summary["warnings"] if not _INTERNAL.match(w)],
        "horizons": [
            (
                label(horizon.name),
                np.nanquantile(horizon.depth_m, [0, 0.5, 1]),
                np.nanmedian(horizon.standard_error_m),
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
            )
            for name, rows in (("Solved separately", separate), ("Solved together", ~separate))
            if (compared := rows & np.isfinite(mistie_m)).any()
        ],
        "worst": [
            {name: column[row] for name, column in table.items()} for row in worst[:MAX_WORST_ROWS]
        ],
    }
