"""Commands that start from a description of the ground: simulate, train."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import (
    ReadOptions,
    Scheduler,
    Seed,
    parse_numbers,
    read_lines,
    with_read_options,
)
from gprnet.cli.report import print_fields, print_note, progress_display, warn
from gprnet.support.text import shell_quote

# The shell's exit status for Ctrl+C.
_INTERRUPTED = 130


def simulate(
    description: Annotated[
        str,
        Argument(metavar="SITE", help="A site, scene or array file, or the name of a shipped one."),
    ],
    out: Annotated[
        Path,
        option(OptionGroup.COMMON, "Write to this file: .nc, or for a line also .sgy or .DT1."),
    ],
    scans: Annotated[
        int | None,
        option(
            OptionGroup.SITE_FILE, "Simulate this many independent scans (default 2000).", min=1
        ),
    ] = None,
    line_m: Annotated[
        float | None,
        option(
            OptionGroup.SITE_FILE,
            "Simulate a line of this length, in metres, instead of independent scans.",
        ),
    ] = None,
    trace_spacing_m: Annotated[
        float | None, option(OptionGroup.SITE_FILE, "Set the line's trace spacing, in metres.")
    ] = None,
    season: Annotated[
        str | None,
        option(OptionGroup.SITE_FILE, "Make the line cross only this season's patterns."),
    ] = None,
    frames: Annotated[
        int | None,
        option(
            OptionGroup.ARRAY_FILE, "Simulate this many frames, instead of the file's count.", min=1
        ),
    ] = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a set of scans, a line with its true layers, a 2-D scene, or array frames."""
    from gprnet.simulation.scenarios import SiteRequest, simulate_file
    from gprnet.support.cluster import open_mapper

    request = SiteRequest(scans, line_m, trace_spacing_m, season)
    with open_mapper(scheduler, print_note) as mapper, progress_display() as update:
        written, warnings = simulate_file(
            description, out, request, frames, seed, mapper, update, warn
        )
    warn(out, warnings)
    print(*written, sep="\n")


@with_read_options
def train(
    site: Annotated[
        str, Argument(help="A site file, or the name of a shipped site such as fairbanks.")
    ],
    out: Annotated[
        Path,
        option(
            OptionGroup.COMMON,
            "Write the checkpoint to this folder. Run the same command again to resume.",
        ),
    ],
    read_options: ReadOptions,
    data: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Learn from this folder's radar files that have a LINE-picks.csv, or from a reviewed "
            "survey.",
            metavar="FOLDER",
        ),
    ] = None,
    manifest: Annotated[
        Path | None,
        option(
            OptionGroup.FIELD_LINES,
            "Split the picked lines by this table of line, and split or group. The default is the "
            "folder's manifest.csv.",
            metavar="FILE",
        ),
    ] = None,
    validation_fraction: Annotated[
        float | None,
        option(
            OptionGroup.FIELD_LINES,
            "Choose the best weights on this fraction of the picked lines (default 0.15).",
        ),
    ] = None,
    test_fraction: Annotated[
        float | None,
        option(
            OptionGroup.FIELD_LINES,
            "Keep this fraction of the picked lines for the test (default 0.15).",
        ),
    ] = None,
    simulated_fraction: Annotated[
        float | None,
        option(
            OptionGroup.FIELD_LINES,
            "Simulate this fraction of the batches when training on picks (default 0.25).",
        ),
    ] = None,
    like: Annotated[
        list[Path] | None,
        option(
            OptionGroup.FIELD_LINES,
            "Imitate this line's radar. Repeat it for each frequency, or for each --picks table.",
            metavar="FILE",
        ),
    ] = None,
    picks: Annotated[
        list[Path] | None,
        option(
            OptionGroup.FIELD_LINES,
            "Learn from this table of picks. Repeat it for each --like line, in the same order.",
            metavar="FILE",
        ),
    ] = None,
    preset: Annotated[
        str,
        option(
            OptionGroup.COMMON,
            "Choose the network: default for sections, trace for one scan at a time, or classic "
            "for those of Sullivan (1997).",
        ),
    ] = "default",
    from_scratch: Annotated[
        bool,
        option(
            OptionGroup.TRAINING,
            "Start from random weights, instead of the general checkpoint.",
            "--from-scratch",
        ),
    ] = False,
    optimizer: Annotated[
        str | None,
        option(
            OptionGroup.TRAINING,
            "Use this optimizer: muon (the default), adam, momentum (the classic preset's "
            "default) or scg.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        option(
            OptionGroup.COMMON,
            "Train on this many batches (default 100, up to 400 on picks, or 1600 from scratch).",
        ),
    ] = None,
    batch_size: Annotated[
        int | None,
        option(
            OptionGroup.TRAINING,
            "Put this many scans in a batch on each device. A section counts as 16.",
        ),
    ] = None,
    scans: Annotated[
        int | None,
        option(OptionGroup.ONE_TRACE, "Simulate this many ground models on each device."),
    ] = None,
    fdtd_lines: Annotated[
        int | None,
        option(
            OptionGroup.TRAINING,
            "Simulate this many lines with the 2-D FDTD solver (default one for every 25 steps, "
            "and none on picks).",
        ),
    ] = None,
    learning_rate: Annotated[
        float | None,
        option(
            OptionGroup.TRAINING, "Set the peak learning rate. By default it suits the optimizer."
        ),
    ] = None,
    seed: Seed = 0,
    atoms: Annotated[
        int | None,
        option(
            OptionGroup.ONE_TRACE, "Use this many atoms in the adaptive transform (default 12)."
        ),
    ] = None,
    dilations: Annotated[
        str | None,
        option(OptionGroup.ONE_TRACE, "Stretch the pulse by these factors, such as 1,1.1,1.2."),
    ] = None,
    joint_steps: Annotated[
        int | None,
        option(
            OptionGroup.ONE_TRACE,
            "Run this many steps of the adaptive transform's algorithm 2 (default 0).",
        ),
    ] = None,
    features: Annotated[
        str | None,
        option(
            OptionGroup.ONE_TRACE,
            "Choose the classic preset's input: atoms (the default), fourier or wavelet.",
        ),
    ] = None,
    regressor: Annotated[
        str | None,
        option(OptionGroup.ONE_TRACE, "Choose the classic preset's NN2: mlp (the default) or rbf."),
    ] = None,
    hidden: Annotated[
        int | None,
        option(
            OptionGroup.ONE_TRACE, "Give the classic preset this many hidden units (default 10)."
        ),
    ] = None,
    devices: Annotated[
        int, option(OptionGroup.RUNNING, "Run this many processes on each node.")
    ] = 1,
    num_nodes: Annotated[
        int, option(OptionGroup.RUNNING, "Train on this many nodes of a cluster.")
    ] = 1,
    accelerator: Annotated[
        str, option(OptionGroup.RUNNING, "Use this Lightning accelerator. Only cpu is tested.")
    ] = "cpu",
    overwrite: Annotated[
        bool,
        option(
            OptionGroup.COMMON,
            "Replace a checkpoint or lesson that is already in the folder.",
            "--overwrite",
        ),
    ] = False,
) -> None:
    """Train a checkpoint for a site, on simulated lines or on your picked ones."""
    from gprnet.errors import GprnetError
    from gprnet.site import load_site

    ground = load_site(site)
    multiband = len(ground.radar.frequency_mhz) > 1
    fractions = {
        "validation": validation_fraction,
        "test": test_fraction,
        "simulated": simulated_fraction,
    }
    if data and (like or picks):
        raise GprnetError("give either --data, or --like and --picks")
    if not (data or picks) and (manifest or {*fractions.values()} != {None}):
        raise GprnetError("--manifest and the fractions apply to picked lines; give --data")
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

    from gprnet.models.skill import weakness_warnings
    from gprnet.training import PickedLines
    from gprnet.training.presets import plan_training, plan_training_on_picks
    from gprnet.training.run import FINISHED

    if not (data or picks):
        run = plan_training(ground, lines, preset, from_scratch, recipe, architecture)
    elif any(value is not None for value in architecture.values()):
        raise GprnetError("the options of one-trace networks do not apply to picked lines")
    else:
        picked = (
            PickedLines(data, ground, manifest, **read_options)
            if data
            else PickedLines.from_files(lines, picks or (), ground, manifest, **read_options)
        )
        report = partial(warn, data or "--picks")
        run = plan_training_on_picks(picked, preset, from_scratch, recipe, fractions, report)
    print_note(f"watch with: tensorboard --logdir {shell_quote(out)}")
    try:
        with progress_display() as update:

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
        print_fields({"checkpoint": out, **scores})
        is_start = scores.get("held_out_loss_at_start", -1) == scores.get("held_out_loss")
        if is_start or scores.get("saved_step") == 0:
            print_note("training gained nothing on held-out data, so the starting weights are kept")
        warn(out, weakness_warnings(model.card))
