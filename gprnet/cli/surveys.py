"""Commands on a folder of results: review, survey, deliver."""

import signal
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gprnet.cli.options import Checkpoint, ReadOptions, reads_lines
from gprnet.cli.profiles import SiteName, Together, predict
from gprnet.cli.report import progress, say, show, warn
from gprnet.errors import GprnetError

Results = Annotated[Path, Argument(metavar="DIR", help="A folder from predict.")]
Feet = Annotated[bool, Option("--feet", help="Report, figures and drawings in feet.")]
Dem = Annotated[
    Path | None, Option(help="A GeoTIFF of the terrain; its heights replace the lines' own.")
]
MapSystem = Annotated[
    str | None, Option(help="The map's projected system; by default the UTM zone.")
]
Outline = Annotated[
    Path | None, Option(help="A GeoJSON or GeoPackage boundary: only its ground counts.")
]


@reads_lines
def review(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="DIR",
            help="A folder of radar files, or from predict; or lines to predict first.",
        ),
    ],
    reading: ReadOptions,
    site: SiteName = None,
    checkpoint: Checkpoint = "general",
    out: Annotated[
        Path | None,
        Option(help="For the results: by default out, or for a folder of radar files out/NAME."),
    ] = None,
    port: Annotated[int, Option(help="By default any free one.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in the usual browser.")] = True,
    report: Annotated[
        Path | None, Option(help="Write this self-contained HTML report, and serve nothing.")
    ] = None,
    together: Together = False,
    feet: Feet = False,
) -> None:
    """From radar files to the report, on a local page."""
    from gprnet.delivery import MapOptions
    from gprnet.results.folder import holds_results
    from gprnet.review import Project, Review
    from gprnet.review.editor import SurveyEditor
    from gprnet.review.serving.server import serve
    from gprnet.review.serving.session import ReviewSession

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise GprnetError(f"{report}: end the report's name in .html")
    lines: Review | Project
    options = MapOptions(feet)
    if len(paths) > 1 or not paths[0].is_dir():
        out = out or Path("out")
        predict.__wrapped__(paths, reading, site, checkpoint, out=out, together=together)  # type: ignore[attr-defined]
        lines = Review(out, together)
    elif holds_results(paths[0]):
        options = MapOptions(feet, reading.pop("dem", None))
        if site or checkpoint != "general" or any(reading.values()):
            raise GprnetError(f"{paths[0]}: its lines keep the options that predict was given")
        lines = Review(paths[0], together)
    else:
        lines = Project(paths[0], out, checkpoint, reading)
        options = MapOptions(feet, title=lines.folder.resolve().name if report else None)
        for name, fault in lines.unread.items():
            warn(paths[0] / name, [fault])
        say(f"{len(lines.stems)} lines; their results go to {lines.out}")
        if site:
            lines.set_site(site)
        if site or report:
            with progress() as update:
                solved = lines.predict(**lines.choices, progress=update)
            lines = solved if report else lines
    if report and isinstance(lines, Review):
        with progress() as update:
            lines.report(report, options, update)
        print(report)
        return

    def ready(address: str) -> None:
        print(address, flush=True)
        say("every edit is saved at once; stop with Ctrl+C")
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with suppress(KeyboardInterrupt):
        radar = lines if isinstance(lines, Project) else None
        editor = lines.editor if isinstance(lines, Review) else SurveyEditor(lines.out)
        serve(ReviewSession(editor, radar, options), port, ready)


def survey(
    folder: Results,
    out: Annotated[Path, Option(help="Folder for the grids, tables and figures.")],
    crs: MapSystem = None,
    cell_m: Annotated[
        float | None, Option(help="The grids' step; by default it suits the lines.")
    ] = None,
    figure: Annotated[bool, Option(help="Draw map.png and surfaces.png.")] = True,
    outline: Outline = None,
    dem: Dem = None,
    feet: Feet = False,
) -> None:
    """Map each horizon from many lines, check their crossings, and give volumes."""
    from gprnet.support.amounts import Units
    from gprnet.survey import map_survey

    with progress() as update:
        mapped = map_survey(folder, crs, cell_m, update, outline, dem)
    warn(folder, mapped.summary["warnings"])
    mapped.save(out, figure, feet)
    summary, units = mapped.summary, Units(feet)
    checked = "{independent} compared, {independent_flagged} flagged".format(
        **summary["crossovers"]
    )
    facts = {"map": out, "lines": len(summary["lines"]), "crossovers": checked}
    if summary["solved_together"]:
        facts["crossovers"] = f"{checked}, between lines that were not solved together"
        groups = (f"{own[0]} to {own[-1]} ({len(own)} lines)" for own in summary["solved_together"])
        facts["solved together"] = "; ".join(groups)
    # Results of the first release name no materials.
    for own in summary["materials"] or summary["layers"]:
        name, volume_m3 = own.get("material") or f"layer {own['layer']}", own["volume_m3"]
        facts[f"volume of {name}"] = (
            f"{units.interval(volume_m3, own['volume_interval_m3'], power=3)}, "
            f"{units.amount(own['mean_thickness_m'])} thick over {units.amount(own['area_m2'], 2)}"
        )
        if hole := own.get("next_hole"):
            left = units.interval(volume_m3, hole["volume_interval_m3"], power=3)
            facts[f"next hole for {name}"] = (
                f"{hole['line']}, trace {hole['trace']}: would give about {left}"
            )
    show(facts)


def deliver(
    folder: Results,
    out: Annotated[Path, Option(help="Folder for the report, the map's files and the tables.")],
    feet: Feet = False,
    dem: Dem = None,
    outline: Outline = None,
    crs: MapSystem = None,
    title: Annotated[str | None, Option(help="The report's; by default the folder's name.")] = None,
) -> None:
    """Write the client's report, and all files that go with it."""
    from gprnet import delivery
    from gprnet.support.files import read_json

    with progress() as update:
        files = delivery.deliver(
            folder, out, delivery.MapOptions(feet, dem, outline, crs, title), update
        )
    warn(folder, read_json(files[-1])["warnings"])
    show({"report": out / files[0].name, "files": len(files)})
