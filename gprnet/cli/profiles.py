"""Commands that run a checkpoint: demo, predict, evaluate."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from gprnet.cli.options import Checkpoint, Reading, Scheduler, Seed, read_lines, reads_lines
from gprnet.cli.report import complain, show, warn

Season = Annotated[
    str | None, Option(help="A season of the site file; rules out the others' patterns.")
]
Boreholes = Annotated[Path | None, Option(help="A table of known depths: place, interface, depth.")]
BoreholeUnit = Annotated[
    str | None, Option(help="Unit of its lengths where it names none: m or ft.")
]
DEMO_LENGTH_M = 600


def demo(
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("out"), seed: Seed = 0
) -> None:
    """Profile a simulated Fairbanks line with the shipped checkpoint, and show the errors."""
    from gprnet.profiling.evaluation import score_profile
    from gprnet.profiling.profiler import load
    from gprnet.simulation.lines import simulate_line

    profiler = load("fairbanks")
    card = profiler.model.card
    lines, truth = simulate_line(card.site, card.survey, DEMO_LENGTH_M, season="autumn", seed=seed)
    profile = profiler.predict(lines, "autumn")
    profile.save(out, "demo")
    figures = score_profile(profile, truth)
    show(
        {"data": f"own simulator, {DEMO_LENGTH_M} m, autumn", **figures, "figure": out / "demo.png"}
    )


@reads_lines
def predict(
    lines: Annotated[
        list[Path],
        Argument(help="Radar files. For several frequencies, each line's files in turn."),
    ],
    checkpoint: Checkpoint,
    reading: Reading,
    out: Annotated[Path, Option(help="Folder for each line's table, record and figure.")] = Path(
        "out"
    ),
    season: Season = None,
    boreholes: Boreholes = None,
    borehole_unit: BoreholeUnit = None,
    time_zero_ns: Annotated[
        float | None, Option(help="Record time at which the pulse's centre left.")
    ] = None,
    tracker: Annotated[
        bool, Option(help="Let the whole line choose among NN2's candidates.")
    ] = True,
    feedback: Annotated[
        bool, Option(help="Reread scans that disagree with their neighbours.")
    ] = True,
    consistency: Annotated[
        bool, Option(help="Interpolate scans that break the spectral trend.")
    ] = True,
    figure: Annotated[bool, Option(help="Draw STEM.png.")] = True,
    redo: Annotated[
        bool, Option("--redo", help="Also redo lines whose results are up to date.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Find the layers and their depths under each trace."""
    from gprnet.profiling.batch import plan_jobs, run_job
    from gprnet.support.cluster import workers

    settings: dict[str, Any] = {
        "season": season,
        "time_zero_ns": time_zero_ns,
        "tracker": tracker,
        "feedback": feedback,
    }
    settings |= {"consistency": consistency, "boreholes": boreholes, "borehole_unit": borehole_unit}
    jobs = plan_jobs(lines, checkpoint, out, reading, settings, figure, redo)
    failed = 0
    with workers(scheduler) as mapper:
        for job, outcome in zip(jobs, mapper(run_job, jobs), strict=True):
            warn(job.names[0], outcome.warnings)
            if outcome.error:
                complain(outcome.error)
                failed += 1
            else:
                print(f"{out / job.stem}.layers.csv: {outcome.summary}", flush=True)
    if failed:
        if len(jobs) > 1:
            complain(f"{failed} of {len(jobs)} lines failed")
        raise Exit(1)


@reads_lines
def evaluate(
    files: Annotated[
        list[Path], Argument(help="A file from simulate; or with --boreholes, a line.")
    ],
    checkpoint: Checkpoint,
    reading: Reading,
    boreholes: Boreholes = None,
    borehole_unit: BoreholeUnit = None,
    season: Annotated[
        str | None, Option(help="For a line. Each scan of a set is given its own.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score a checkpoint against boreholes, or against a simulated set or line."""
    from gprnet.errors import GprnetError
    from gprnet.profiling import evaluation
    from gprnet.profiling.profiler import load

    profiler = load(checkpoint)
    if boreholes:
        lines = read_lines(files, reading, len(profiler.model.card.survey.bands) > 1)
        profile = profiler.predict(lines, season)
        figures, notes = evaluation.score_holes(
            profiler, profile, boreholes, borehole_unit, reading.get("crs")
        )
        warn(profile.line.name, notes)
    elif len(files) == 1:
        figures = evaluation.score_simulated(profiler, files[0], season)
    else:
        raise GprnetError("give one simulated file, or a line with --boreholes")
    print(json.dumps(figures)) if as_json else show(figures)
