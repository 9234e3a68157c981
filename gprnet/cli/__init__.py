"""The `gprnet` command. Commands import the library only when they run, so that help is fast."""

import atexit
import errno
import gc
import os
import sys
import threading
from collections.abc import Callable
from typing import Annotated

import typer

from gprnet import __version__
from gprnet.cli import (
    arrays,
    evaluation,
    figures,
    frequencies,
    lines,
    models,
    profiles,
    sites,
    slices,
    surveys,
    velocities,
)
from gprnet.cli.help import GroupedHelpApp, GroupedHelpCommand
from gprnet.cli.options import with_limit_checks, without_mac_metadata
from gprnet.cli.outputs import with_file_protection
from gprnet.cli.report import print_error
from gprnet.errors import GprnetError

# Importing torch creates a million objects but little garbage, so collections can be rare.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

# The commands under each heading of the help, with the arguments of the example for each.
_COMMANDS: dict[str, dict[Callable[..., None], str]] = {
    "Find layers": {
        profiles.demo: "--out demo",
        sites.site: "peat:0.5,8 silt --like line.DT1 --out bog.toml",
        profiles.predict: "line.DT1 --site dune --out out",
        surveys.review: "my-survey --site dune",
    },
    "Make maps and reports": {
        surveys.survey: "out --out map",
        slices.slices: 'my-grid --grid "north, 1 m apart, zigzag" --permittivity 9 --out slices',
        surveys.deliver: 'out --out client --title "Dune, north face"',
    },
    "Inspect and process lines": {
        lines.info: "line.DT1 --json",
        figures.plot: "line.DT1 --band-mhz 50,400 --out line.png",
        lines.convert: "line.DT1 line.sgy --track topography.csv",
        velocities.velocity: "line.DT1 --diffractions",
        velocities.migrate: "line.DT1 --permittivity 6 --out migrated.nc",
        frequencies.composite: "low.DT1 high.DT1 --out merged.nc",
    },
    "Simulate and train": {
        models.simulate: "dune --line-m 20 --out line.DT1",
        models.train: "dune --like line.DT1 --out tuned",
        evaluation.evaluate: "--data picked --checkpoint tuned --checkpoint general",
    },
    "Process array data": {
        arrays.image: "frames.nc --out volume.nc",
        arrays.clutter: "volume.nc --out clutter",
    },
}

app = typer.Typer(
    cls=GroupedHelpApp,
    epilog="Run 'gprnet COMMAND --help' for a command's options and an example.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for heading, examples in _COMMANDS.items():
    for command, arguments in examples.items():
        example = f"gprnet {command.__name__} {arguments}"
        register = app.command(cls=GroupedHelpCommand, rich_help_panel=heading, epilog=example)
        register(with_limit_checks(without_mac_metadata(with_file_protection(command))))


def _show_version(requested: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if requested:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find layers and their depths in ground-penetrating-radar lines."""


def _report_thread_error(failure: threading.ExceptHookArgs) -> None:
    """Print a thread's traceback, unless the disk is full, which the main thread reports."""
    if getattr(failure.exc_value, "errno", None) != errno.ENOSPC:
        threading.__excepthook__(failure)


def main() -> None:
    """Run the command line. Expected errors print one line and exit with status 1."""
    # Spinning threads take the core from the thread that they wait for. This short a spin keeps
    # most of an idle machine's speed, and costs a busy machine under half of its speed.
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Garbage collection during imports and at exit would take a quarter of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    threading.excepthook = _report_thread_error
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gprnet")
    except (GprnetError, OSError) as error:
        print_error(error)
        sys.exit(1)
    except MemoryError:
        print_error("out of memory; split the line, or ask for fewer scans")
        sys.exit(1)
