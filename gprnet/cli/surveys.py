"""Commands that work on a folder of results: review, survey, deliver."""

import signal
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import DEM_HELP, Checkpoint, ReadOptions, with_read_options
from gprnet.cli.profiles import SiteName, Together, predict
from gprnet.cli.report import plural, print_fields, print_note, progress_display, warn
from gprnet.errors import GprnetError

Results = Annotated[
    Path, Argument(metavar="DIR", help="A folder of results from predict or review.")
]
Feet = Annotated[
    bool,
    option(
        OptionGroup.COMMON,
        "Use feet in reports and figures. Tables and grids get both units.",
        "--feet",
    ),
]
Dem = Annotated[Path | None, option(OptionGroup.MAP, DEM_HELP)]
MapSystem = Annotated[
    str | None,
    option(
        OptionGroup.MAP,
        "Use this projected coordinate system for the map. By default it is the UTM zone.",
    ),
]
Outline = Annotated[
    Path | None,
    option(OptionGroup.MAP, "Count only the ground inside this GeoJSON or GeoPackage boundary."),
]


@with_read_options
def review(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="DIR",
            help="A folder of radar files, a folder of results, or radar files to predict first.",
        ),
    ],
    read_options: ReadOptions,
    site: SiteName = None,
    checkpoint: Checkpoint = "general",
    out: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Write the results to this folder (default out, or out/NAME for a folder of radar "
            "files).",
        ),
    ] = None,
    port: Annotated[
        int, option(OptionGroup.PAGE, "Serve the page on this port. 0 chooses any free port.")
    ] = 0,
    browser: Annotated[
        bool, option(OptionGroup.PAGE, "Open the page in the default browser.")
    ] = True,
    report: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Write a self-contained HTML report to this file, instead of serving the page.",
        ),
    ] = None,
    together: Together = False,
    feet: Feet = False,
) -> None:
    """View and correct the layers on a local web page, and write the report."""
    from gprnet.delivery import MapOptions
    from gprnet.results.folder import holds_results
    from gprnet.review import Project, Review
    from gprnet.review.editor import SurveyEditor
    from gprnet.review.serving.server import serve
    from gprnet.review.serving.session import ReviewSession

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise GprnetError(f"{report}: end the report's name in .html")
    target: Review | Project
    options = MapOptions(feet)
    if len(paths) > 1 or not paths[0].is_dir():
        out = out or Path("out")
        predict.__wrapped__(paths, read_options, site, checkpoint, out=out, together=together)  # type: ignore[attr-defined]
        target = Review(out, together)
    elif holds_results(paths[0]):
        options = MapOptions(feet, read_options.pop("dem", None))
        if site or checkpoint != "general" or any(read_options.values()):
            raise GprnetError(f"{paths[0]}: its lines keep the options that predict was given")
        target = Review(paths[0], together)
    else:
        target = Project(paths[0], out, checkpoint, read_options)
        options = MapOptions(feet, title=target.folder.resolve().name if report else None)
        for name, error in target.unread.items():
            warn(paths[0] / name, [error])
        print_note(f"found {plural(len(target.stems), 'line')}; the results go to {target.out}")
        if site:
            target.set_site(site)
        if site or report:
            with progress_display() as update:
                solved = target.predict(**target.choices, progress=update)
            target = solved if report else target
    if report and isinstance(target, Review):
        with progress_display() as update:
            target.report(report, options, update)
        print(report)
        return

    def on_ready(address: str) -> None:
        print(address, flush=True)
        print_note("every edit is saved at once; stop with Ctrl+C")
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with suppress(KeyboardInterrupt):
        project = target if isinstance(target, Project) else None
        editor = target.editor if isinstance(target, Review) else SurveyEditor(target.out)
        serve(ReviewSession(editor, project, options), port, on_ready)


def survey(
    folder: Results,
    out: Annotated[
        Path, option(OptionGroup.COMMON, "Write the grids, tables and figures to this folder.")
    ],
    crs: MapSystem = None,
    cell_m: Annotated[
        float | None,
        option(
            OptionGroup.MAP, "Set the grids' cell size, in metres. By default it suits the lines."
        ),
    ] = None,
    figure: Annotated[bool, option(OptionGroup.MAP, "Draw map.png and surfaces.png.")] = True,
    outline: Outline = None,
    dem: Dem = None,
    feet: Feet = False,
    between: Annotated[
        tuple[str, str] | None,
        option(
            OptionGroup.MAP,
            "Also map the thickness and volume between two horizons. TOP may be 'surface'.",
            metavar="TOP BASE",
        ),
    ] = None,
    vtk: Annotated[
        bool,
        option(
            OptionGroup.MAP, "Also write the sections and horizons in 3-D, for ParaView.", "--vtk"
        ),
    ] = False,
) -> None:
    """Map each horizon from many lines, check their crossings, and compute volumes."""
    from gprnet.delivery.report import next_holes
    from gprnet.support.formatting import Units
    from gprnet.survey import map_survey

    with progress_display() as update:
        survey_map = map_survey(
            folder, crs, cell_m, update, outline, dem, [between] if between else ()
        )
    feet = feet or survey_map.prefers_feet
    summary, units = survey_map.summary, Units(feet)
    warn(folder, map(units.convert_lengths, summary["warnings"]))
    survey_map.save(out, figure, feet, vtk)
    crossovers = "{independent} compared, {independent_flagged} flagged".format(
        **summary["crossovers"]
    )
    fields = {"map": out, "lines": len(summary["lines"]), "crossovers": crossovers}
    if summary["solved_together"]:
        fields["crossovers"] = f"{crossovers}, between lines that were not solved together"
        groups = (
            f"{group[0]} to {group[-1]} ({plural(len(group), 'line')})"
            for group in summary["solved_together"]
        )
        fields["solved together"] = "; ".join(groups)
    holes = next_holes(survey_map, units)
    # Results of the first release name no materials.
    for body in summary["materials"] or summary["layers"]:
        name = body.get("material") or f"layer {body['layer']}"
        fields[f"volume of {name}"] = (
            f"{units.interval(body['volume_m3'], body['volume_interval_m3'], power=3)}, "
            f"{units.interval(body['mean_thickness_m'], body['mean_thickness_interval_m'])} thick "
            f"over {units.amount(body['area_m2'], 2)}"
        )
        if name in holes:
            place, gain = holes[name]
            fields[f"next hole for {name}"] = f"{place}: would narrow the interval by about {gain}"
    unresolved = "not resolved, as its lines are too few or too close, or disagree"
    if len(summary["lines"]) > 1:
        fields |= {f"dip of {name}": unresolved for name in summary["horizons"]}
    for dip in summary["dips"]:
        fields[f"dip of {dip['horizon']}"] = (
            "{dip_deg:g} degrees from the {measured_from}, towards {dip_direction_deg:03}, at "
            "{velocity_m_ns:.3g} m/ns".format(**dip)
        )
    print_fields(fields)


def deliver(
    folder: Results,
    out: Annotated[
        Path,
        option(
            OptionGroup.COMMON, "Write the report, the map's files and the tables to this folder."
        ),
    ],
    feet: Feet = False,
    dem: Dem = None,
    outline: Outline = None,
    crs: MapSystem = None,
    title: Annotated[
        str | None,
        option(OptionGroup.COMMON, "Set the report's title. By default it is the folder's name."),
    ] = None,
    every_m: Annotated[
        float | None,
        option(OptionGroup.THICKNESS, "Tabulate thickness over intervals of this many metres."),
    ] = None,
    every_ft: Annotated[
        float | None, option(OptionGroup.THICKNESS, "Give that interval in feet instead.")
    ] = None,
    design: Annotated[
        list[str] | None,
        option(
            OptionGroup.THICKNESS,
            "List the stretches below this design thickness, as in asphalt=150mm. It can be "
            "repeated.",
            metavar="LAYER=THICKNESS",
        ),
    ] = None,
) -> None:
    """Write the client's report, with its maps and tables."""
    from gprnet import delivery
    from gprnet.support.files import read_json
    from gprnet.support.formatting import Units
    from gprnet.support.units import FOOT_M
    from gprnet.thickness.design import parse_design

    if every_m and every_ft:
        raise GprnetError("give either --every-m or --every-ft")
    every_m, designs = every_ft * FOOT_M if every_ft else every_m, "; ".join(design or ())
    # A faulty design is refused before the survey is solved.
    parse_design(designs)
    options = delivery.MapOptions(feet, dem, outline, crs, title, every_m, designs or None)
    with progress_display() as update:
        files = delivery.deliver(folder, out, options, update)
    record = read_json(files[-1])
    warn(folder, map(Units(record["feet"]).convert_lengths, record["warnings"]))
    fields = {"report": out / files[0].name, "files": len(files)}
    fields |= {f.stem: out / f.parent.name / f.name for f in files if f.match("thickness/*.csv")}
    # The report gives the client this reason without its remedy.
    print_fields(fields | ({"no map": reason} if (reason := record["no_map_reason"]) else {}))
