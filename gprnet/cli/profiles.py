"""Commands that run a checkpoint: demo, predict."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import (
    Checkpoint,
    Grid,
    ReadOptions,
    Scheduler,
    Seed,
    parse_numbers,
    with_read_options,
)
from gprnet.cli.report import (
    print_error,
    print_fields,
    print_note,
    progress_display,
    report_tables,
    warn,
)
from gprnet.errors import GprnetError
from gprnet.settings import Settings
from gprnet.support.threads import thread_count

if TYPE_CHECKING:
    from gprnet.plotting.renderer import FigureRenderer
    from gprnet.results.predicting import PredictionRun

Season = Annotated[
    str | None, option(OptionGroup.COMMON, "Allow only the site's patterns of this season.")
]
SiteName = Annotated[
    str | None,
    option(
        OptionGroup.COMMON,
        "Expect the ground that this site describes: a site file or a shipped name.",
        "--site",
    ),
]
BoreholeUnit = Annotated[
    str | None,
    option(
        OptionGroup.TABLES,
        "Assume this unit where the borehole table names none: m, cm, mm, ft or in.",
    ),
]
Together = Annotated[
    bool,
    option(
        OptionGroup.COMMON,
        "Solve the lines as one survey, so that picks teach all lines and neighbouring "
        "lines agree.",
        "--together",
    ),
]
Device = Annotated[
    str, option(OptionGroup.RUNNING, "Run the networks on this torch device, such as cpu or cuda.")
]
DEMO_SITE, DEMO_TRACES = "water_table", 420
# On a larger line, drawing in a second process would cost 0.2 GB to save 2 % of the time.
HUGE_LINE_BYTES = 50_000_000

_LISTED_HORIZONS = 6


def demo(
    out: Annotated[Path, option(OptionGroup.COMMON, "Write the results to this folder.")] = Path(
        "out"
    ),
    seed: Seed = 0,
) -> None:
    """Predict the layers of a simulated line, and compare them with the truth."""
    from gprnet.profiling.evaluation import score_profile
    from gprnet.profiling.profiler import load
    from gprnet.simulation.sections.example import simulate_rough_line
    from gprnet.site import load_site

    line, truth = simulate_rough_line(load_site(DEMO_SITE), DEMO_TRACES, seed)
    profile = load(site=DEMO_SITE).predict(line)
    profile.save(out, "demo")
    scores = score_profile(profile, truth)
    print_fields({"data": f"own simulator, site {DEMO_SITE}", **scores, "figure": out / "demo.png"})


@with_read_options
def predict(
    lines: Annotated[
        list[Path],
        Argument(help="The radar files. For several frequencies, give each line's files in turn."),
    ],
    read_options: ReadOptions,
    site: SiteName = None,
    checkpoint: Checkpoint = "general",
    permittivity: Annotated[
        str | None,
        option(
            OptionGroup.COMMON,
            "Without a site, convert times to depths with this range of relative permittivity.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    picks: Annotated[
        list[Path] | None,
        option(
            OptionGroup.CONSTRAINTS,
            "Pin and teach the tracks with this table of trace, interface and record_time_ns. "
            "It can be repeated.",
            metavar="FILE",
        ),
    ] = None,
    out: Annotated[
        Path,
        option(OptionGroup.COMMON, "Write each line's table, record and figure to this folder."),
    ] = Path("out"),
    season: Season = None,
    boreholes: Annotated[
        list[Path] | None,
        option(
            OptionGroup.CONSTRAINTS,
            "Tie the depths to this table of place, interface and known depth. It can be repeated.",
            metavar="FILE",
        ),
    ] = None,
    borehole_unit: BoreholeUnit = None,
    time_zero_ns: Annotated[
        float | None,
        option(
            OptionGroup.READING,
            "Give the record time at which the pulse's centre left, in ns. By default the "
            "direct wave gives it.",
        ),
    ] = None,
    migrated: Annotated[
        bool,
        option(
            OptionGroup.READING,
            "Treat the lines as migrated, and do not correct depths for dip.",
            "--migrated",
        ),
    ] = False,
    diffractions: Annotated[
        bool,
        option(
            OptionGroup.CONSTRAINTS,
            "Measure the top layer's velocity from diffractions.",
            "--diffractions",
        ),
    ] = False,
    velocity: Annotated[
        list[Path] | None,
        option(
            OptionGroup.CONSTRAINTS,
            "Tie the velocities to this STEM.velocity.json from the velocity command. It can be "
            "repeated.",
            metavar="FILE",
        ),
    ] = None,
    bands: Annotated[
        int | None,
        option(
            OptionGroup.READING,
            "Merge this many files or channels into each line. By default it is the site's "
            "number of frequencies.",
        ),
    ] = None,
    tracker: Annotated[
        bool, option(OptionGroup.TRACKING, "Use neighbouring traces to choose each echo.")
    ] = True,
    feedback: Annotated[
        bool,
        option(OptionGroup.TRACKING, "Use neighbouring traces and tracks to choose each pattern."),
    ] = True,
    consistency: Annotated[
        bool,
        option(
            OptionGroup.TRACKING, "Interpolate scans whose spectra differ from their neighbours'."
        ),
    ] = True,
    thorough: Annotated[
        bool,
        option(
            OptionGroup.RUNNING, "This has no effect, and is kept for older scripts.", "--thorough"
        ),
    ] = False,
    together: Together = False,
    grid: Grid = None,
    teach: Annotated[
        bool,
        option(
            OptionGroup.CONSTRAINTS, "Learn from the picks, as well as pinning the tracks to them."
        ),
    ] = True,
    figure: Annotated[bool, option(OptionGroup.RUNNING, "Draw each line's STEM.png.")] = True,
    redo: Annotated[
        bool,
        option(
            OptionGroup.RUNNING, "Recompute lines even if their results are up to date.", "--redo"
        ),
    ] = False,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    plate: Annotated[
        Path | None,
        option(
            OptionGroup.CONSTRAINTS,
            "Measure the top layer's permittivity against this recording of a metal plate, made "
            "with the same raised antenna.",
            metavar="FILE",
        ),
    ] = None,
) -> None:
    """Find the layers and their depths under each trace."""
    from gprnet.plotting.renderer import render_locally, subprocess_renderer

    if scheduler and device != "cpu":
        raise GprnetError(
            "a cluster's workers run on their CPUs; leave out --device or --scheduler"
        )
    if grid:
        from gprnet.io.taped_grid import parse_grid

        # A faulty grid is refused before torch loads.
        for description in grid:
            parse_grid(description)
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
        plate=plate,
    )
    span = parse_numbers(permittivity, "--permittivity", 2)
    in_second_process = figure and not scheduler and _should_draw_in_second_process(lines)
    with subprocess_renderer() if in_second_process else nullcontext(render_locally) as renderer:
        # Torch loads here, once the second process has started.
        from gprnet.interpretation.checkpoints import shared_device
        from gprnet.results.predicting import PredictionRun

        permittivity_range = (span[0], span[1]) if span else None
        run = PredictionRun(
            lines, checkpoint, site, permittivity_range, read_options, settings, bands, figure, redo
        )
        with shared_device(device):
            _run_prediction(run, out, scheduler, renderer)


def _should_draw_in_second_process(lines: list[Path]) -> bool:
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


def _findings(record: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence each on a line's discovered horizons, its plate and its artifacts."""
    if entries := record.get("discovered"):
        shares = [f"{own['name']} ({own['traces'] / record['traces']:.0%})" for own in entries]
        more = f", and {len(shares) - _LISTED_HORIZONS} more" * (len(shares) > _LISTED_HORIZONS)
        speed = record.get("assumed_velocity_m_ns")
        depths = f"; its depths assume {speed:.3g} m/ns" if speed else ""
        yield f"shows {', '.join(shares[:_LISTED_HORIZONS])}{more}{depths}"
    if plate := record.get("plate"):
        yield f"the plate gives its top layer a median permittivity of {plate['permittivity']:.3g}"
    if kinds := [artifact["kind"] for artifact in record.get("artifacts", ())]:
        yield f"has these artifacts: {', '.join(kinds)}"


def _run_prediction(
    run: "PredictionRun", out: Path, scheduler: str | None, renderer: "FigureRenderer"
) -> None:
    """Run a prediction, print each line's summary, and exit with status 1 if any line failed."""
    from gprnet.results.exports import PROPOSED_SITE_FILE, line_name_of
    from gprnet.results.folder import ResultFolder
    from gprnet.results.predicting import any_lines_cross, predict_files
    from gprnet.support.cluster import open_mapper

    with open_mapper(scheduler, print_note) as mapper, progress_display() as update:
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
        is_new = run.redo or name in map(line_name_of, report.written - {f"{name}.json"})
        print(f"{out / name}.layers.csv: {counts if is_new else 'up to date'}", flush=True)
        for note in _findings(record):
            print_note(f"{name}: {note}")
    if PROPOSED_SITE_FILE in report.written:
        print_note(f"{out / PROPOSED_SITE_FILE} describes the main horizons; edit it for --site")
    warn(out, [text for text in report.warnings if text not in shown_warnings])
    picks = sum(len(line.corrections.picks) for line in lines)
    holes = len(solved.survey.holes) if solved else 0
    if (picks and not run.settings.picks) or (holes and not run.settings.boreholes):
        print_note(f"the survey's earlier corrections are used (picks: {picks}, holes: {holes})")
    if not run.settings.together and any_lines_cross(lines):
        print_note("these lines cross; with --together they would support each other")
    is_unmatched = solved and solved.horizons and sum(line.places_m is None for line in lines) > 1
    if is_unmatched and not run.settings.together:
        print_note("if these lines run side by side, --together matches their horizons")
    for error in report.errors.values():
        print_error(error)
    if failed := len(report.errors):
        if report.names or failed > 1:
            print_error(f"{failed} of {failed + len(report.names)} lines failed")
        raise Exit(1)
