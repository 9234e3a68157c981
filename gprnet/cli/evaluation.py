"""The command that scores checkpoints: evaluate."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import ReadOptions, read_lines, with_read_options
from gprnet.cli.profiles import BoreholeUnit, Device, SiteName
from gprnet.cli.report import print_fields, print_note, print_rows, progress_display, warn
from gprnet.errors import GprnetError

if TYPE_CHECKING:
    from gprnet.profiling.profiler import Profiler

_SCORES = "close", "wrong", "silent", "overstated", "calibration_error", "width"
_FOLDER_SITE = "site.toml"


@with_read_options
def evaluate(
    read_options: ReadOptions,
    files: Annotated[
        list[Path] | None, Argument(help="A file from simulate, or with --boreholes a radar line.")
    ] = None,
    data: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Score against the picks of this folder's radar files, each in its LINE-picks.csv, or "
            "of a reviewed survey.",
            metavar="FOLDER",
        ),
    ] = None,
    site: SiteName = None,
    checkpoint: Annotated[
        list[str] | None,
        option(
            OptionGroup.COMMON,
            "Score this checkpoint (default general). With --data, repeat it to compare several.",
            metavar="NAME_OR_DIR",
        ),
    ] = None,
    boreholes: Annotated[
        Path | None,
        option(OptionGroup.COMMON, "Score against this table of place, interface and known depth."),
    ] = None,
    borehole_unit: BoreholeUnit = None,
    season: Annotated[
        str | None,
        option(
            OptionGroup.COMMON,
            "For lines, allow only this season's patterns. Each scan of a simulated set uses "
            "its own season.",
        ),
    ] = None,
    period_ns: Annotated[
        float | None,
        option(
            OptionGroup.FIELD_LINES,
            "Measure the errors of picks by this period. The default is that of the lines.",
        ),
    ] = None,
    exact: Annotated[
        bool,
        option(
            OptionGroup.FIELD_LINES,
            "Forgive no shift, even to a checkpoint that has learned from no picks.",
            "--exact",
        ),
    ] = False,
    unseen: Annotated[
        bool,
        option(
            OptionGroup.FIELD_LINES,
            "Leave out the lines that any of the checkpoints was trained or validated on.",
            "--unseen",
        ),
    ] = False,
    figure: Annotated[
        Path | None,
        option(
            OptionGroup.FIELD_LINES,
            "Draw the first checkpoint's worst lines with their picks in this file.",
            metavar="FILE",
        ),
    ] = None,
    as_json: Annotated[
        bool, option(OptionGroup.COMMON, "Print the result as JSON.", "--json")
    ] = False,
    device: Device = "cpu",
) -> None:
    """Score a checkpoint against picks, boreholes, or a simulated set or line."""
    from gprnet.profiling import evaluation
    from gprnet.profiling.profiler import load

    for folder in filter(Path.is_dir, files or ()):
        raise GprnetError(f"{folder}: is a folder; for picked lines, give it as --data")
    if data and (files or boreholes):
        raise GprnetError("--data names all the lines; leave out the files and --boreholes")
    if not data and (period_ns is not None or exact or unseen or figure):
        raise GprnetError("--period-ns, --exact, --unseen and --figure need --data")
    # As with any repeated option, the last one counts where there is nothing to compare.
    names = (
        [*dict.fromkeys(checkpoint or ["general"])] if data else (checkpoint or ["general"])[-1:]
    )
    profilers = {name: load(name, device, site=site) for name in names}
    if data:
        options = {"period_ns": period_ns, "exact": exact or None, "figure": figure}
        results = _score_picks(profilers, data, unseen, read_options | {"season": season}, options)
        compared = {"compared": results} if results[1:] else {}
        print(json.dumps(results[0] | compared)) if as_json else _print_comparison(results)
        if not (figure or as_json):
            print_note("to see the worst lines, add --figure worst.png")
        return
    profiler = profilers[names[0]]
    if not profiler.ground:
        raise GprnetError("give --site, or a --checkpoint that was trained for one")
    warn(names[0], profiler.warnings)
    if boreholes and files:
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
    elif files and len(files) == 1:
        scores = evaluation.score_simulated(profiler, files[0], season)
    else:
        raise GprnetError("give --data, one simulated file, or a line with --boreholes")
    print(json.dumps(scores)) if as_json else print_fields(scores)


def _score_picks(
    profilers: dict[str, "Profiler"],
    folder: Path,
    unseen: bool,
    read_options: ReadOptions,
    options: dict[str, Any],
) -> list[dict[str, Any]]:
    """Score each checkpoint on a folder's picks, all for one site, and print the warnings."""
    from gprnet.plotting.style import check_figure_format
    from gprnet.site import Site, load_site
    from gprnet.training import PickedLines, evaluate
    from gprnet.training.picked.scoring import trained_lines

    if options["figure"]:
        check_figure_format(options["figure"])
    sites = {name: p.ground for name, p in profilers.items() if isinstance(p.ground, Site)}
    site: Site | Path | None = next(iter(sites.values()), None)
    for name in (name for name, other in sites.items() if other != site):
        raise GprnetError(f"{name}: has another site than {next(iter(sites))}; give --site")
    if (own := folder / _FOLDER_SITE).is_file() and site is None:
        print_note(f"the site is {(site := own)}")
    elif own.is_file() and isinstance(site, Site):
        with suppress(GprnetError):
            if load_site(own) != site:
                warn(own, [f"differs from the site '{site.name}' that is used; see --site"])
    lines, results = PickedLines(folder, site, **read_options), []
    warn(folder, lines.warnings)
    if unseen:
        seen = {name for profiler in profilers.values() for name in trained_lines(profiler, lines)}
        if not (lines := lines.select({line.name for line in lines} - seen)):
            raise GprnetError(f"{folder}: every line was trained or validated on")
    for name, profiler in profilers.items():
        with progress_display() as update:
            results.append(
                evaluate(profiler, lines, progress=update, **options) | {"checkpoint": name}
            )
        warn(name, results[-1]["warnings"])
        options = options | {"figure": None}
    return results


def _print_comparison(results: list[dict[str, Any]]) -> None:
    """Print each line's scores, the worst last, and then each checkpoint's overall scores."""

    def percent(scores: dict[str, Any], name: str) -> str:
        return f"{100 * scores[name]:.1f}" if name in scores else "-"

    first = results[0]["lines"]
    names = sorted(
        first, key=lambda name: first[name].get("wrong", 0) - first[name].get("close", 0)
    )
    headings = [f"{result['checkpoint']}: close/wrong/silent" for result in results]
    cells = (
        ["/".join(percent(result["lines"][name], key) for key in _SCORES[:3]) for result in results]
        for name in names
    )
    rows = ([name, str(first[name]["picks"]), *row] for name, row in zip(names, cells, strict=True))
    print_rows([["line", "picks", *headings], *rows])
    picks, period_ns = results[0]["picks"], results[0]["period_ns"]
    print(f"\n{picks} picks, site {results[0]['site']!r}, period {period_ns:.4g} ns.")
    print("Scores are in per cent, and the intervals' width is in per cent of the depth.")
    keys = [key for key in (*_SCORES, "shown_where_absent") if key in results[0]]
    overall = (
        [result["checkpoint"], *(percent(result, key) for key in keys), f"{result['shift_ns']:.3g}"]
        for result in results
    )
    print_rows([["checkpoint", *keys, "shift_ns"], *overall])
