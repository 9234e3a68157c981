"""The `gprnet simulate` command: from a site, scene or array file to recordings on disk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from gprnet.clutter.synthetic import ArrayScene, target_warnings, write_synthetic_frames
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io import write
from gprnet.io.radar.netcdf import write_channels
from gprnet.processing.grid import site_sampling_grid
from gprnet.radargram import Radargram
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.simulation.scene import Scene, simulate_scene
from gprnet.simulation.scene_checks import scene_warnings
from gprnet.simulation.truth_file import write_truth_table, write_with_truth
from gprnet.site import Site, load_site
from gprnet.support.cluster import Mapper
from gprnet.support.config import locate_toml, read_toml, validate

DEFAULT_SCANS = 2000


@dataclass(frozen=True)
class SiteRequest:
    """The options for simulating a site: a set of `scans`, or a line if `line_m` is given."""

    scans: int | None = None
    line_m: float | None = None
    trace_spacing_m: float | None = None
    season: str | None = None


def simulate_file(
    description: str,
    out: Path,
    request: SiteRequest,
    frames: int | None,
    seed: int,
    mapper: Mapper,
    progress: Callable[[str, int, int], None],
    warn: Callable[[Path, list[str]], None],
) -> tuple[list[Path], list[str]]:
    """Simulate the site, scene or array file `description`; return the new files and warnings.

    `request` applies only to a site, and `frames` (the number to simulate) only to an array.
    `progress` is called with a label, the number of finished tasks and their total. `warn` is
    called with the file and the warnings about its contents, before anything is solved.
    """

    def map_with_progress(work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        task_list = list(tasks)
        for done, result in enumerate(mapper(work, task_list), 1):
            progress("simulating", done, len(task_list))
            yield result

    path = locate_toml(description, "sites", "scenes")
    content = read_toml(path)
    kind = next((key.lower() for key in content if key.lower() in ("scene", "array")), "site")
    if (kind != "site" and any(option is not None for option in astuple(request))) or (
        frames and kind != "array"
    ):
        raise GprnetError(
            f"{path}: holds one {kind}; leave out the options for another kind of file"
        )
    if kind == "site":
        return _simulate_site(load_site(path), out, request, seed, map_with_progress)
    with prefix_errors(path):
        scene = validate(Scene, content) if kind == "scene" else validate(ArrayScene, content)
    if isinstance(scene, Scene):
        _check_format(out, needs_netcdf=scene.channels > 1)
        with prefix_errors(path):
            warn(path, scene_warnings(scene))
            lines = simulate_scene(scene, map_with_progress)
        return [out], _write_lines(lines, out)
    _check_format(out, needs_netcdf=True)
    warn(path, target_warnings(scene, frames))
    write_synthetic_frames(scene, out, frames, seed, map_with_progress)
    return [out], []


def _check_format(out: Path, needs_netcdf: bool) -> None:
    """Raise an error if the suffix of `out` is not a format that can hold the simulation."""
    allowed = (".nc",) if needs_netcdf else (".nc", ".sgy", ".segy", ".dt1")
    if out.suffix.lower() not in allowed:
        raise GprnetError(f"{out}: this simulation must be written as {' or '.join(allowed)}")


def _write_lines(lines: list[Radargram], out: Path) -> list[str]:
    """Write one line in the format of `out`, or several as NetCDF channels; return warnings."""
    if len(lines) == 1:
        return write(lines[0], out)
    write_channels(lines, out)
    return []


def _simulate_site(
    site: Site, out: Path, request: SiteRequest, seed: int, mapper: Mapper
) -> tuple[list[Path], list[str]]:
    """Simulate a set of scans or a line, and write it with its truth; return files and warnings."""
    grid = site_sampling_grid(site)
    _check_format(out, needs_netcdf=request.line_m is None or len(grid.bands) > 1)
    if request.line_m is None:
        if request.season or request.trace_spacing_m:
            raise GprnetError("--season and --trace-spacing-m describe a line; add --line-m")
        lines, truth = simulate_set(site, grid, request.scans or DEFAULT_SCANS, seed, mapper)
    elif request.scans:
        raise GprnetError("give --scans for a set or --line-m for a line, not both")
    else:
        lines, truth = simulate_line(
            site, grid, request.line_m, request.trace_spacing_m, request.season, seed, mapper=mapper
        )
    warnings = []
    if out.suffix.lower() == ".nc":
        write_with_truth(lines, truth, out, independent=request.line_m is None)
    else:
        warnings = _write_lines(lines, out)
    table = out.with_suffix(".truth.csv")
    write_truth_table(truth, table, out.stem)
    return [out, table], warnings
