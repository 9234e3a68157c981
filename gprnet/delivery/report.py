"""One HTML file for a client, with no script and no link to anything outside it."""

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
from gprnet.delivery.mapped import MappedSurvey
from gprnet.plotting.colours import horizon_label, material_colours
from gprnet.plotting.style import png
from gprnet.support.amounts import Units, brief_number
from gprnet.support.files import atomic
from gprnet.support.threads import StageProgress
from gprnet.support.units import LIGHT_M_NS

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap

# The worst so many of the crossings that disagree are listed.
LISTED_CROSSINGS = 10
# Advice on flags, and grids by number, are for the surveyor. The client gets what is before them.
_FOR_THE_SURVEYOR = re.compile(
    r"; (give|check|if they do not|if that is|for depths|predict it|use those|--)\b.*|; --.*"
    r"| \(--.*?\)"
)
_BY_NUMBER = re.compile(
    r"(layer|interface) \d+ (is mapped|mixes)|no line has elevations|\d+ of \d+ crossings"
)


def report_html(mapped: MappedSurvey, progress: StageProgress) -> str:
    """Return the whole report."""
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
        "embedded": _embedded,
        "brief": brief_number,
        "for_client": _for_client,
        "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
        "span": lambda ends, unit=1: " to ".join(
            dict.fromkeys(brief_number(own / unit) for own in ends)
        ),
        "usual": lambda values: brief_number(float(np.median(values or [0]))),
    }
    # What holds for most lines is said once.
    said = Counter(own for line in lines for own in {*map(_for_client, line.warnings)})
    common = [own for own, count in said.items() if count > max(len(lines) / 2, 1)]
    return environment.get_template("report.html").render(
        title=mapped.title,
        version=__version__,
        today=date.today().isoformat(),
        units=units,
        lines=lines,
        common={own: said[own] for own in common},
        sites=_sites(lines),
        no_map=_for_client(mapped.no_map),
        revision=interpretation.survey.revision,
        left_out=[*map(_for_client, interpretation.warnings)],
        survey=survey and _survey_facts(survey, units),
    )


def write_report(text: str, path: str | Path) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _embedded(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def _for_client(warning: str) -> str:
    return _FOR_THE_SURVEYOR.sub("", warning)


def _sites(lines: list[LinePage]) -> list[dict[str, Any]]:
    """Each site that was used, with its materials' colours and ranges."""
    sites = []
    for site in {
        repr(own): own for line in lines if (own := line.record.get("site_file"))
    }.values():
        inks = material_colours(site["materials"])
        layers = [own for p in site["patterns"] for own in p["layers"]]
        materials = []
        for name, material in site["materials"].items():
            own = [
                o["thickness_m"]
                for o in layers
                if o["material"].casefold() == name.casefold() and o.get("thickness_m")
            ]
            speeds = LIGHT_M_NS / np.sqrt(material["permittivity"][::-1])
            thickness_m = (np.min(own), np.max(own)) if own else None
            materials.append(
                (name, inks[name.casefold()], material["permittivity"], speeds, thickness_m)
            )
        sites.append({"name": site["name"], "materials": materials, "patterns": site["patterns"]})
    return sites


def _survey_facts(mapped: "SurveyMap", units: Units) -> dict[str, Any]:
    from gprnet.survey.exports.figures import map_figure

    drawing, table, summary = mapped.drawing, mapped.crossovers, mapped.summary
    apart_m, alone = np.abs(table["depth_difference_m"]), table["solved_together"] == 0
    worst = [row for row in np.argsort(-np.nan_to_num(apart_m)) if table["flagged"][row]]
    steps_m = (
        np.linalg.norm(np.diff(drawing.picked.place_m[drawing.line_rows(n)], axis=0), axis=1)
        for n in range(len(drawing.lines))
    )

    def label(name: str) -> str:
        return horizon_label(name, drawing.material_names)

    return summary | {
        "picture": png(map_figure(drawing, units)) if drawing.horizons else b"",
        "length_m": sum(own.sum() for own in steps_m),
        "inks": material_colours(drawing.material_names),
        "label": label,
        "warnings": [_for_client(own) for own in summary["warnings"] if not _BY_NUMBER.match(own)],
        "horizons": [
            (
                label(own.name),
                np.nanquantile(own.depth_m, [0, 0.5, 1]),
                np.nanmedian(own.standard_error_m),
            )
            for own in drawing.horizons
        ],
        "checks": [
            (
                name,
                int(own.sum()),
                int(table["flagged"][own].sum()),
                np.median(apart_m[own]),
                apart_m[own].max(),
            )
            for name, rows in (("Solved apart", alone), ("Solved together", ~alone))
            if (own := rows & np.isfinite(apart_m)).any()
        ],
        "worst": [
            {name: own[row] for name, own in table.items()} for row in worst[:LISTED_CROSSINGS]
        ],
    }
