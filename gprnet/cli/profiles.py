"""Commands that run a checkpoint: demo, predict, evaluate."""

import json
import sys
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from gprnet.cli.options import (
    Checkpoint,
    ReadOptions,
    Scheduler,
    Seed,
    parse_numbers,
    read_lines,
    with_read_options,
)
from gprnet.cli.report import print_error, print_note, progress, report_tables, show, warn
from gprnet.errors import GprnetError
from gprnet.settings import Settings
from gprnet.support.threads import thread_count

if TYPE_CHECKING:
    from gprnet.plotting.easel import Easel
    from gprnet.results.predicting import Prediction

Season = Annotated[
    str | None, Option(help="A season of the site file; rules out the others' patterns.")
]
SiteName = Annotated[
    str | None, Option("--site", help="A site file or shipped name: the ground that you expect.")
]
HOLES_HELP = "A table of known depths: place, interface, depth."
BoreholeUnit = Annotated[
    str | None, Option(help="Unit of its lengths where it names none: m or ft.")
]
Together = Annotated[
    bool,
    Option("--together", help="The lines are one survey: picks teach all, and neighbours agree."),
]
DEMO_SITE, DEMO_TRACES = "water_table", 420
# On a larger line, drawing in a second process would cost 0.1 GB to save 1 % of the time.
HUGE_LINE_BYTES = 500_000_000


def demo(
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("out"), seed: Seed = 0
) -> None:
    """Profile a rough simulated line with the general checkpoint, and show the errors."""
    from gprnet.profiling.evaluation import score_profile
    from gprnet.profiling.profiler import load
    from gprnet.simulation.sections.example import rough_line
    from gprnet.site import load_site

    line, truth = rough_line(load_site(DEMO_SITE), DEMO_TRACES, seed)
    profile = load(site=DEMO_SITE).predict(line)
    profile.save(out, "demo")
    scores = score_profile(profile, truth)
    show({"data": f"own simulator, site {DEMO_SITE}", **scores, "figure": out / "demo.png"})


@with_read_options
def predict(
    lines: Annotated[
        list[Path],
        Argument(help="Radar files. For several frequencies, each line's files in turn."),
    ],
    read_options: ReadOptions,
    site: SiteName = None,
    checkpoint: Checkpoint = "general",
    permittivity: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Without a site: turns times into depths.")
    ] = None,
    picks: Annotated[
        list[Path] | None,
        Option(help="A table that pins and teaches: trace, interface, record_time_ns. Repeatable."),
    ] = None,
    out: Annotated[Path, Option(help="Folder for each line's table, record and figure.")] = Path(
        "out"
    ),
    season: Season = None,
    boreholes: Annotated[list[Path] | None, Option(help=f"{HOLES_HELP} Repeatable.")] = None,
    borehole_unit: BoreholeUnit = None,
    time_zero_ns: Annotated[
        float | None, Option(help="Record time at which the pulse's centre left.")
    ] = None,
    migrated: Annotated[
        bool, Option("--migrated", help="The lines are migrated: do not correct depths for dip.")
    ] = False,
    diffractions: Annotated[
        bool, Option("--diffractions", help="Measure the top layer's velocity from diffractions.")
    ] = False,
    velocity: Annotated[
        list[Path] | None, Option(help="A STEM.velocity.json to tie the velocities to. Repeatable.")
    ] = None,
    bands: Annotated[
        int | None, Option(help="Composite each so many files or channels; by default the site's.")
    ] = None,
    tracker: Annotated[
        bool, Option(help="Let neighbouring traces help to choose each echo.")
    ] = True,
    feedback: Annotated[
        bool, Option(help="Let neighbours and tracks help to choose each pattern.")
    ] = True,
    consistency: Annotated[
        bool, Option(help="Interpolate scans that break the spectral trend.")
    ] = True,
    thorough: Annotated[
        bool, Option("--thorough", help="Has no effect: every line is read closely.")
    ] = False,
    together: Together = False,
    grid: Annotated[
        list[str] | None,
        Option(metavar="WORDS", help='Lines laid out with tapes: "north, 0.5 m apart, zigzag".'),
    ] = None,
    teach: Annotated[bool, Option(help="Learn from the picks, beyond pinning the tracks.")] = True,
    figure: Annotated[bool, Option(help="Draw STEM.png.")] = True,
    redo: Annotated[
        bool, Option("--redo", help="Also redo lines whose results are up to date.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Find the layers and their depths under each trace."""
    from gprnet.plotting.easel import second_process, this_process

    settings = Settings(
        season=season,
        time_zero_ns=time_zero_ns,
        tracker=tracker,
        feedback=feedback,
        consistency=consistency,
        thorough=thorough,
        boreholes=boreholes,
        borehole_unit=borehole_unit,
        crs=read_options.get("crs"),
        encoding=read_options.get("encoding"),
        migrated=migrated,
        diffractions=diffractions,
        velocity=velocity,
        picks=picks,
        teach=teach,
        together=together,
        columns=read_options.get("columns"),
        grid=grid,
    )
    span = parse_numbers(permittivity, "--permittivity", 2)
    in_second_process = figure and not scheduler and _gains_by_second_process(lines)
    with second_process() if in_second_process else nullcontext(this_process) as renderer:
        # Torch loads here, once the second process has started.
        from gprnet.results.predicting import Prediction

        permittivity_range = (span[0], span[1]) if span else None
        run = Prediction(
            lines, checkpoint, site, permittivity_range, read_options, settings, bands, figure, redo
        )
        _run_prediction(run, out, scheduler, renderer)


def _gains_by_second_process(lines: list[Path]) -> bool:
    """Return whether drawing the figures in a second process would be worth its cost."""
    from gprnet.io import data_file

    if thread_count() < 2 or "matplotlib" in sys.modules:
        return False
    for path in lines:
        # A bad file is reported by its own job.
        with suppress(GprnetError, OSError):
            if data_file(path).stat().st_size > HUGE_LINE_BYTES:
                return False
    return True


def _run_prediction(run: "Prediction", out: Path, scheduler: str | None, renderer: "Easel") -> None:
    """Run a prediction, print each line's summary, and exit with status 1 if any line failed."""
    from gprnet.results.exports import line_of
    from gprnet.results.folder import ResultFolder
    from gprnet.results.predicting import any_cross, predict_files
    from gprnet.support.cluster import workers

    with workers(scheduler, print_note) as mapper, progress() as update:
        report = predict_files(
            ResultFolder(out), run, update, renderer, mapper if scheduler else None
        )
    solved, shown_tables, lines = report.interpretation, set[str](), []
    shown_warnings = set[str]()
    for path, name in report.names.items():
        assert solved
        record = solved.lines[name].profile.record
        report_tables(path, record["tables"], shown_tables)
        warn(path, record["warnings"])
        shown_warnings.update(record["warnings"])
        lines.append(solved.survey.line(name))
        counts = ", ".join(f"{n} {status}" for status, n in record["status_counts"].items() if n)
        # The record alone is also written again when another line has changed the revision.
        is_new = run.redo or name in map(line_of, report.written - {f"{name}.json"})
        print(f"{out / name}.layers.csv: {counts if is_new else 'up to date'}", flush=True)
    warn(out, [text for text in report.warnings if text not in shown_warnings])
    picks = sum(len(line.corrections.picks) for line in lines)
    holes = len(solved.survey.holes) if solved else 0
    if (picks and not run.settings.picks) or (holes and not run.settings.boreholes):
        print_note(f"the survey's earlier corrections are used (picks: {picks}, holes: {holes})")
    if not run.settings.together and any_cross(lines):
        print_note("these lines cross; with --together they would support each other")
    for error in report.errors.values():
        print_error(error)
    if failed := len(report.errors):
        if report.names or failed > 1:
            print_error(f"{failed} of {failed + len(report.names)} lines failed")
        raise Exit(1)


@with_read_options
def evaluate(
    files: Annotated[
        list[Path], Argument(help="A file from simulate; or with --boreholes, a line.")
    ],
    read_options: ReadOptions,
    site: SiteName = None,
    checkpoint: Checkpoint = "general",
    boreholes: Annotated[Path | None, Option(help=HOLES_HELP)] = None,
    borehole_unit: BoreholeUnit = None,
    season: Annotated[
        str | None, Option(help="For a line. Each scan of a set is given its own.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score a checkpoint against boreholes, or against a simulated set or line."""
    from gprnet.profiling import evaluation
    from gprnet.profiling.profiler import load

    profiler = load(checkpoint, site=site)
    if not profiler.ground:
        raise GprnetError("give --site, or a --checkpoint that was trained for one")
    if boreholes:
        lines = read_lines(files, read_options, profiler.bands > 1)
        profile = profiler.predict(lines, season)
        scores, notes = evaluation.score_holes(
            profile,
            boreholes,
            borehole_unit,
            read_options.get("crs"),
            read_options.get("encoding"),
            read_options.get("columns"),
        )
        warn(profile.line.name, notes)
    elif len(files) == 1:
        scores = evaluation.score_simulated(profiler, files[0], season)
    else:
        raise GprnetError("give one simulated file, or a line with --boreholes")
    print(json.dumps(scores)) if as_json else show(scores)
