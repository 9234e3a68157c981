"""The `gprnet` command. Commands import the library only when they run, so that help is fast."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from gprnet import __version__
from gprnet.cli import arrays, frequencies, lines, models, profiles, sites, surveys, velocities
from gprnet.cli.options import with_limit_checks
from gprnet.cli.report import print_error
from gprnet.errors import GprnetError

# Importing torch creates a million objects but little garbage, so collections can be rare.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    profiles.demo,
    lines.info,
    lines.plot,
    lines.convert,
    sites.site,
    models.simulate,
    models.train,
    profiles.predict,
    surveys.review,
    surveys.survey,
    surveys.deliver,
    profiles.evaluate,
    frequencies.composite,
    velocities.velocity,
    velocities.migrate,
    arrays.image,
    arrays.clutter,
):
    app.command()(with_limit_checks(command))


def _show_version(requested: bool) -> None:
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
    """Layers and depths from ground-penetrating-radar lines."""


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
