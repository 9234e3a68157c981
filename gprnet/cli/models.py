"""Commands that start from a description of the ground: simulate, train."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gprnet.cli.options import (
    ReadOptions,
    Scheduler,
    Seed,
    parse_numbers,
    read_lines,
    with_read_options,
)
from gprnet.cli.report import print_note, progress, show
from gprnet.support.text import quoted

# The shell's exit status for Ctrl+C.
_INTERRUPTED = 130


def simulate(
    description: Annotated[
        str, Argument(metavar="SITE", help="A site, scene or array file, or a shipped name.")
    ],
    out: Annotated[Path, Option(help="The file to write: .nc, or for a line also .sgy or .DT1.")],
    scans: Annotated[
        int | None, Option(min=1, help="Site: a set of independent scans (2000).")
    ] = None,
    line_m: Annotated[float | None, Option(help="Site: a line of this length instead.")] = None,
    trace_spacing_m: Annotated[float | None, Option(help="Site: the line's step.")] = None,
    season: Annotated[
        str | None, Option(help="Site: the line crosses this season's patterns.")
    ] = None,
    frames: Annotated[int | None, Option(min=1, help="Array: replaces the file's count.")] = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a training set, a line with its truth, a 2-D scene, or an array's frames."""
    from gprnet.simulation.scenarios import SiteRequest, simulate_file
    from gprnet.support.cluster import workers

    request = SiteRequest(scans, line_m, trace_spacing_m, season)
    with workers(scheduler, print_note) as mapper, progress() as update:
        written = simulate_file(description, out, request, frames, seed, mapper, update)
    print(*written, sep="\n")


@with_read_options
def train(
    site: Annotated[str, Argument(help="A site file, or a shipped name such as fairbanks.")],
    out: Annotated[Path, Option(help="The checkpoint folder. Run again to resume.")],
    read_options: ReadOptions,
    like: Annotated[
        list[Path] | None, Option(help="A line to imitate; one for each frequency or --picks.")
    ] = None,
    picks: Annotated[
        list[Path] | None, Option(help="Picks to learn from, for each --like line in turn.")
    ] = None,
    preset: Annotated[
        str,
        Option(help="default; trace for one scan at a time; classic for the report's networks."),
    ] = "default",
    from_scratch: Annotated[
        bool, Option("--from-scratch", help="Do not start from the general checkpoint.")
    ] = False,
    optimizer: Annotated[
        str | None, Option(help="muon (default), adam, momentum (classic) or scg.")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Batches to train on (100; from scratch, 1600).")
    ] = None,
    batch_size: Annotated[
        int | None, Option(help="Scans in a batch, on each device. A section counts as 16.")
    ] = None,
    scans: Annotated[
        int | None, Option(help="Trace and classic: grounds to simulate, on each device.")
    ] = None,
    fdtd_lines: Annotated[
        int | None, Option(help="Lines to solve with the 2-D FDTD (one for 25 steps).")
    ] = None,
    learning_rate: Annotated[
        float | None, Option(help="By default it suits the optimizer.")
    ] = None,
    seed: Seed = 0,
    atoms: Annotated[int | None, Option(help="Atoms of the adaptive transform (12).")] = None,
    dilations: Annotated[str | None, Option(help="Pulse dilations, such as 1,1.1,1.2.")] = None,
    joint_steps: Annotated[
        int | None, Option(help="Steps of the transform's algorithm 2 (0).")
    ] = None,
    features: Annotated[str | None, Option(help="Classic: atoms, fourier or wavelet.")] = None,
    regressor: Annotated[str | None, Option(help="Classic NN2: mlp or rbf.")] = None,
    hidden: Annotated[int | None, Option(help="Classic: hidden units (10).")] = None,
    devices: Annotated[int, Option(help="Processes on each node.")] = 1,
    num_nodes: Annotated[int, Option(help="Nodes of a cluster.")] = 1,
    accelerator: Annotated[str, Option(help="Lightning's name; only cpu is tested.")] = "cpu",
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace another checkpoint in the folder.")
    ] = False,
) -> None:
    """Train a checkpoint for a site on simulated lines."""
    from gprnet.errors import GprnetError
    from gprnet.site import load_site

    ground = load_site(site)
    multiband = len(ground.radar.frequency_mhz) > 1
    lines = read_lines(like, read_options, multiband) if like else []
    if preset != "classic" and (features or regressor or hidden):
        raise GprnetError("--features, --regressor and --hidden need --preset classic")
    recipe = {
        "optimizer": optimizer,
        "steps": steps,
        "batch_size": batch_size,
        "scans": scans,
        "fdtd_lines": fdtd_lines,
        "learning_rate": learning_rate,
        "seed": seed,
        "devices": devices,
        "num_nodes": num_nodes,
    }
    architecture = {
        "atoms": atoms,
        "dilations": parse_numbers(dilations, "--dilations"),
        "joint_steps": joint_steps,
        "features": features,
        "regressor": regressor,
        "hidden": hidden,
    }

    from gprnet.training.presets import plan_training
    from gprnet.training.run import FINISHED

    run = plan_training(
        ground,
        lines,
        preset,
        from_scratch,
        recipe,
        architecture,
        picks or (),
        read_options.get("encoding"),
        read_options.get("columns"),
    )
    print_note(f"watch with: tensorboard --logdir {quoted(out)}")
    try:
        with progress() as update:

            def report_progress(stage: str, done: int, total: int) -> None:
                if stage == FINISHED:
                    print_note(f"{out}: this training is done already; --overwrite repeats it")
                else:
                    update(stage, done, total)

            model = run(
                folder=out, accelerator=accelerator, overwrite=overwrite, progress=report_progress
            )
    except (KeyboardInterrupt, SystemExit):
        print_note("stopped; run the same command to resume")
        raise Exit(_INTERRUPTED) from None
    if model:
        scores = model.card.scores
        show({"checkpoint": out, **scores})
        if scores.get("held_out_loss_at_start", -1) == scores.get("held_out_loss"):
            print_note(
                "training gained nothing on held-out sections, so the starting weights are kept"
            )
