"""Finding picked lines: in a folder of radar files, in a reviewed survey, or as named files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.profile import PICKS_ENDING
from gprnet.io import data_file, is_radar_file, read
from gprnet.io.tables.picks import read_picks
from gprnet.radargram import Radargram
from gprnet.results.folder import ResultFolder, holds_results
from gprnet.settings import Settings
from gprnet.site import Site
from gprnet.store.recordings import read_bands
from gprnet.store.survey import Corrections, Survey, SurveyLine
from gprnet.support.config import validate
from gprnet.support.files import fold_file_name, natural_sort_key, read_json
from gprnet.training.picked.line import Horizon, PickedLine

TABLE_SUFFIX = "-picks.csv"
# An error lists at most this many faulty files.
_MAX_LISTED = 20

# Loads one line and returns its warnings too. The line is None if it has no picks.
LineLoader = Callable[[], tuple[PickedLine | None, list[str]]]


def load_lines(loaders: Sequence[LineLoader]) -> tuple[list[PickedLine], list[str]]:
    """Load every line, and return them with their warnings. One error names all faulty files."""
    lines, warnings, faults = [], [], []
    for load in loaders:
        try:
            line, notes = load()
        except (GprnetError, OSError) as error:
            faults.append(str(error))
        else:
            lines += [line] if line else []
            warnings += notes
    if len(faults) > 1:
        listed = " ".join(f"({n}) {fault}." for n, fault in enumerate(faults[:_MAX_LISTED], 1))
        raise GprnetError(f"{len(faults)} lines cannot be used. {listed}")
    if faults:
        raise GprnetError(faults[0])
    return lines, warnings


def is_survey(folder: Path) -> bool:
    """Return whether a folder holds results of `predict`, and no picked radar files of its own."""
    return holds_results(folder) and not any(map(_is_picks_table, folder.iterdir()))


def folder_loaders(folder: Path, site: Site, reading: dict[str, Any]) -> Iterator[LineLoader]:
    """Yield a loader for each LINE-picks.csv in a folder and its subfolders.

    The last loader gives only warnings, about the radar files that have no such table.
    """

    def load(name: str, table: Path, paths: list[Path]) -> tuple[PickedLine | None, list[str]]:
        """Load the line that belongs to a table, given the files that have its stem."""
        radar = [path for path in paths if is_radar_file(path) and data_file(path) == path]
        radar = radar or [path for path in paths if path.suffix.lower() == ".npy"]
        if not radar:
            raise GprnetError(f"{table}: its radar file, {Path(name).name}, is missing")
        if radar[1:]:
            names = " and ".join(path.name for path in radar)
            raise GprnetError(f"{table}: could belong to {names}; keep one of them in the folder")
        line = read(radar[0], **reading)
        reread = partial(_read_unchanged, radar[0], radar[0].stat().st_mtime_ns, reading)
        picked, warnings = _with_table(name, line, reread, table, site, reading)
        return picked, [*(f"{radar[0].name}: {text}" for text in line.warnings), *warnings]

    unpicked = dict[Path, list[str]]()
    for parent in _visible_folders(folder):
        entries = sorted(parent.iterdir(), key=lambda path: natural_sort_key(path.name))
        by_stem = defaultdict(list)
        for path in entries:
            by_stem[fold_file_name(path.stem)].append(path)
        for table in filter(_is_picks_table, entries):
            stem = table.name[: -len(TABLE_SUFFIX)]
            name = (parent.relative_to(folder) / stem).as_posix()
            yield partial(load, name, table, by_stem.pop(fold_file_name(stem), []))
        for path in (path for paths in by_stem.values() for path in paths if is_radar_file(path)):
            unpicked[path] = [other.name for other in entries if _may_hold_picks(other, path)]
    yield lambda: (None, _unpicked_warnings(unpicked))


def _may_hold_picks(path: Path, line: Path) -> bool:
    """Return whether a file's name suggests that it is a misnamed table of a line's picks."""
    pattern = rf"{re.escape(line.stem)}([-_. ]*picks?\.(csv|txt|xlsx?)|\.csv)"
    return bool(re.fullmatch(pattern, path.name, re.IGNORECASE))


def _unpicked_warnings(unpicked: dict[Path, list[str]]) -> list[str]:
    """Return warnings about radar files without picks, given the likely tables of each."""
    return [
        f"radar files without a LINE{TABLE_SUFFIX} are left out: {len(unpicked)}, "
        f"such as {path.name}"
        for path in [*unpicked][:1]
    ] + [
        f"{tables[0]} is not used; if it holds picks, rename it to {path.stem}{TABLE_SUFFIX}"
        for path, tables in unpicked.items()
        if tables
    ]


def file_loaders(
    lines: Sequence[Radargram], tables: Sequence[Path], site: Site, reading: dict[str, Any]
) -> Iterator[LineLoader]:
    """Yield a loader for each of `lines`, with its own table or else with the only one."""
    if not lines or len(tables) not in (1, len(lines)):
        raise GprnetError("give --picks once for each --like line, or one table with a line column")
    digests = set[str]()

    def load(number: int, name: str) -> tuple[PickedLine | None, list[str]]:
        """Load line `number`, which must have picks that are its own."""
        line, table = lines[number], tables[number % len(tables)]
        picked, warnings = _with_table(name, line, partial(list, [line]), table, site, reading)
        if not picked:
            raise GprnetError(f"{table}: has no pick on {line.name}")
        if len(tables) == 1 and picked.labels_digest in digests:
            raise GprnetError(f"{table}: needs a line column, to say which line each pick is on")
        digests.add(picked.labels_digest)
        return picked, warnings

    stems = [line.path.stem if line.path else "line" for line in lines]
    for number, stem in enumerate(stems):
        yield partial(load, number, f"{stem}-{number + 1}" if stems.count(stem) > 1 else stem)


def open_survey(folder: Path) -> tuple[Survey, Site | None]:
    """Return a folder's survey, and the site of its picked lines if they all have the same."""
    survey = ResultFolder.open(folder).survey
    sites = [line.group.site for line in survey.ordered_lines if line.corrections.picks]
    return survey, sites[0] if sites and all(site == sites[0] for site in sites) else None


def survey_loaders(survey: Survey, site: Site) -> Iterator[LineLoader]:
    """Yield a loader for each line of a survey that has picks."""
    names = {name for stack in site.horizons for name in stack}

    def load(line: SurveyLine) -> tuple[PickedLine | None, list[str]]:
        """Load a line with its stored picks, by horizon name where the site has that name."""
        rows: list[tuple[int, Horizon, float | None]] = []
        for trace, ref, time_ns, _ in line.corrections.picks:
            name = survey.horizons.get(ref.horizon or 0, "")
            rows.append((trace, name if name in names else ref.number or name, time_ns))
        options, edits = line.group.settings, line.corrections
        zero_ns = options.time_zero_ns if edits.time_zero_ns is None else edits.time_zero_ns
        settings = Settings(options.season, zero_ns, migrated=options.migrated)
        reread = partial(read_bands, line.recordings, line.reading, False)
        with prefix_errors(line.name):
            return PickedLine(line.name, reread, site, rows, settings, edits.patterns), []

    return (partial(load, line) for line in survey.ordered_lines if line.corrections.picks)


def _with_table(
    name: str,
    line: Radargram,
    reread: Callable[[], Sequence[Radargram]],
    table: Path,
    site: Site,
    reading: dict[str, Any],
) -> tuple[PickedLine | None, list[str]]:
    """Return a line with the picks of a table, and with the edits that were exported beside it."""
    horizons = [*dict.fromkeys(name for stack in site.horizons for name in stack)]
    options = reading.get("encoding"), reading.get("columns")
    try:
        picks, warnings, _ = read_picks(table, line, site.max_interfaces, horizons, *options)
    except GprnetError as error:
        # A line that was cut short may be the cause.
        notes = (f"its line has a warning: {text}" for text in line.warnings[:1])
        raise GprnetError("; ".join([str(error), *notes])) from error
    if not picks:
        return None, [*warnings, f"{table}: has no pick on its line, which is left out"]
    record = table.with_name(table.name.removesuffix(PICKS_ENDING) + ".json")
    with prefix_errors(table):
        stored = read_json(record).get("edits", {})
        edits = validate(Corrections, {k: v for k, v in stored.items() if k != "format_version"})
        if edits.added_interfaces:
            raise GprnetError("picks an added interface; add its layer to the site file")
        rows = [(pick.trace, pick.name or pick.number or 1, pick.time_ns) for pick in picks]
        settings = Settings(time_zero_ns=edits.time_zero_ns)
        return PickedLine(name, reread, site, rows, settings, edits.patterns), warnings


def _read_unchanged(path: Path, modified_ns: int, reading: dict[str, Any]) -> list[Radargram]:
    """Read a line again, or raise an error if its file has changed since it was first read."""
    line = read(path, **reading)
    if path.stat().st_mtime_ns != modified_ns:
        raise GprnetError(f"{path}: has changed since the picked lines were loaded")
    return [line]


def _is_picks_table(path: Path) -> bool:
    """Return whether a file is a LINE-picks.csv, and not the picks that a survey set aside."""
    name = path.name.lower()
    is_other = name.startswith(".") or name.endswith(f".earlier{TABLE_SUFFIX}")
    return name.endswith(TABLE_SUFFIX) and not is_other


def _visible_folders(folder: Path) -> Iterator[Path]:
    """Yield a folder and all its subfolders, except hidden and linked ones."""
    yield folder
    for path in sorted(folder.iterdir(), key=lambda path: natural_sort_key(path.name)):
        if path.is_dir() and not (path.is_symlink() or path.name.startswith(".")):
            yield from _visible_folders(path)
