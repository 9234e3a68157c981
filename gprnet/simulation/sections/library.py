"""A cache of FDTD lines on disk. A line is solved once, and recorded anew whenever it is drawn."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.processing.scaled_site import ScaledLayer, ScaledSite
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.response import LineResponse, SectionTruth
from gprnet.simulation.sections.sites import random_site
from gprnet.simulation.sections.solvers.exploded import exploded_updates, solve_exploded
from gprnet.simulation.sections.solvers.full_wave import cell_updates, solve_full_wave
from gprnet.support.threads import map_rows
from gprnet.support.writing import atomic_path

LIBRARY_FORMAT_VERSION = 1
TRACES = 96
WINDOW = (10, 46)
# Exploded lines cost a tenth as much, so they are longer and deeper.
EXPLODED_TRACES, EXPLODED_WINDOW, TYPICAL_EXPLODED_UPDATES = 176, (10, 70), 1.5e9
# The trace spacing, in wavelengths in the ground.
SPACING = (0.17, 0.7)
# Wet ground is slow to solve, so a random site that needs more cell updates is usually redrawn.
TYPICAL_UPDATES = 7e9
# A given site's lines are shortened, in traces and then in time, to stay under this many updates.
MAX_UPDATES, MIN_TRACES = 8e9, 32


def load_or_solve_lines(
    folder: Path,
    count: int,
    seed: tuple[int, ...],
    site: tuple[ScaledSite, float] | None = None,
    progress: Callable[[int], None] = lambda done: None,
    exploded: bool = False,
) -> list[LineResponse]:
    """Return `count` lines from the 2-D FDTD, solving and saving those not yet in `folder`.

    The same `seed` gives the same lines. `site` is a site and its window; without it, each line has
    its own random site. An `exploded` line is one exploding-reflector solve, always of a random
    site. `progress` is called with the number of finished lines.
    """
    paths = [folder / f"{'-'.join(map(str, seed))}-{number}.npz" for number in range(count)]

    def solve(rows: slice) -> None:
        """Solve and save the line with index `rows.start`, unless its file exists."""
        if not paths[rows.start].is_file():
            rng = RandomDraws(*seed, rows.start)
            _save(_exploded_line(rng) if exploded else _shot_line(rng, site), paths[rows.start])
            progress(sum(path.is_file() for path in paths))

    map_rows(solve, count, 1)
    return [_load(path) for path in paths]


def _shot_line(rng: RandomDraws, site_window: tuple[ScaledSite, float] | None) -> LineResponse:
    """Simulate a line by FDTD, shot by shot, within the limit on computing cost.

    `site_window` is a site and its record's length in periods; without it, both are random.
    """
    traces = TRACES
    if site_window:
        site, window = site_window
        max_traces = traces * MAX_UPDATES / cell_updates(site, traces, window)
        traces = int(np.clip(max_traces, MIN_TRACES, TRACES))
        window *= min(1, MAX_UPDATES / cell_updates(site, traces, window)) ** 0.5
    while not site_window:
        window = rng.log_uniform(*WINDOW)
        site = random_site(window, rng)
        if rng.happens((TYPICAL_UPDATES / cell_updates(site, traces, window)) ** 3):
            break
    spacing = rng.log_uniform(*SPACING) / site.mean_index
    return solve_full_wave(site, traces, spacing, window, rng)


def _exploded_line(rng: RandomDraws) -> LineResponse:
    """Solve a line by exploding reflectors, for a random site that is cheap enough to solve."""
    window = rng.uniform(*EXPLODED_WINDOW)
    while True:
        site = random_site(window, rng)
        spacing = rng.log_uniform(*SPACING) / site.mean_index
        updates = exploded_updates(site, EXPLODED_TRACES * spacing, window)
        if rng.happens((TYPICAL_EXPLODED_UPDATES / updates) ** 3):
            return solve_exploded(site, EXPLODED_TRACES, spacing, window, rng)
        window = min(window, rng.uniform(*EXPLODED_WINDOW))


def _save(line: LineResponse, path: Path) -> None:
    """Save a solved line, with its site and labels, as an .npz file."""
    header = {
        "format_version": LIBRARY_FORMAT_VERSION,
        "spacing": line.spacing,
        "offset": line.offset,
    }
    arrays = {"echoes": line.echoes, "mirror": line.mirror, **line.truth._asdict()}
    with atomic_path(path) as scratch:
        np.savez(scratch, facts=json.dumps(header | asdict(line.site)), **arrays)


def _load(path: Path) -> LineResponse:
    """Read a solved line from an .npz file that `_save` wrote."""
    try:
        with np.load(path) as archive:
            header = json.loads(str(archive["facts"]))
            echoes, mirror = archive["echoes"], archive["mirror"]
            truth = SectionTruth(*(archive[name] for name in SectionTruth._fields))
        if header["format_version"] != LIBRARY_FORMAT_VERSION:
            raise ValueError("another format")
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise GprnetError(f"{path}: is damaged; delete it so that it is solved again") from error
    patterns = tuple(tuple(ScaledLayer(**layer) for layer in stack) for stack in header["patterns"])
    site = ScaledSite(patterns, header["height"])
    spacing, offset = header["spacing"], header["offset"]
    return LineResponse(site, spacing, offset, echoes, echoes[:, :0], mirror, truth)
