"""`predict`: radar files become lines of a folder's survey, which is then solved and exported."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.errors import Conflict, GprnetError
from gprnet.interpretation.checkpoints import Checkpoint, shared_checkpoint
from gprnet.interpretation.interpret import MANY_LINES, Interpretation, interpret
from gprnet.io import data_file, read, read_bands
from gprnet.io.tables.shared import check_shared
from gprnet.io.taped_grid import Placement, lay_out, parse_grid, walked_m
from gprnet.plotting.easel import Easel, this_process
from gprnet.processing.spectrum import period_ns
from gprnet.results.folder import ATTEMPTS, ResultFolder
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.store.database import Export
from gprnet.store.edits import without_imported_results
from gprnet.store.horizons import with_group
from gprnet.store.lines import (
    free_name,
    recorded_fields,
    same_line,
    with_earlier_positions,
    with_recorded_line,
    with_restored_line,
)
from gprnet.store.survey import GROUP_OPTIONS, Group, Survey, SurveyLine
from gprnet.store.tables import import_tables
from gprnet.support.cluster import Mapper
from gprnet.support.files import absolute_names, listed_paths
from gprnet.support.threads import StageProgress, no_progress
from gprnet.teaching.lesson_file import lesson_path

# Antennas of one survey differ by at least this factor.
ANOTHER_BAND = 1.25
# Lines join an earlier group that differs from theirs only in these.
_VERSION_FIELDS = "id", "checkpoint_digest", "weights_sha256"


@dataclass(frozen=True)
class Prediction:
    """What one `predict` is given.

    Attributes:
        paths: The radar files, each line's in turn.
        reading: The options of `gprnet.read`.
        bands: How many files or channels make a line. By default the site says.
        figure: Whether to draw each line.
        redo: Whether to run the networks again on lines whose results are up to date.
    """

    paths: Sequence[Path]
    checkpoint: str = "general"
    site: str | Path | Site | None = None
    permittivity: Span | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    bands: int | None = None
    figure: bool = True
    redo: bool = False


class PredictionReport(NamedTuple):
    """What came of a `Prediction`. Lines are listed by their first file, as it was given.

    Attributes:
        interpretation: Of the whole survey, unless every line failed.
        names: Each solved line's name in the survey.
        errors: Why each other line failed.
        written: The files that had to be written.
        warnings: About the whole run.
    """

    interpretation: Interpretation | None
    names: dict[Path, str]
    errors: dict[Path, str]
    written: set[str]
    warnings: list[str]


def predict_files(
    folder: ResultFolder,
    run: Prediction,
    progress: StageProgress = no_progress,
    easel: Easel = this_process,
    mapper: Mapper | None = None,
) -> PredictionReport:
    """Solve first and store afterwards, so that a run which fails or is stopped changes nothing.

    A line that cannot be read or solved does not stop the others.
    """
    checkpoint, settings = shared_checkpoint(run.checkpoint), run.settings
    group = checkpoint.group(checkpoint.ground(run.site, run.permittivity), settings)
    recorded, errors, warnings = _read_lines(run, checkpoint, group, progress)
    if run.redo:
        redone = (
            same_line(folder.survey, fields["recordings"], ()) for fields in recorded.values()
        )
        ids = {
            str(member.id) for line in redone if line for member in folder.survey.solved_with(line)
        }
        folder.cache.discard(lambda line_id: line_id not in ids)
    conflicts = 0
    while recorded := {path: fields for path, fields in recorded.items() if path not in errors}:
        noted = dict[str, Export | None]()
        survey, names, notes = _with_lines(folder, recorded, group, settings, noted)
        solved = interpret(survey, folder.cache, progress, mapper=mapper)
        errors |= {
            path: solved.left_out[name] for path, name in names.items() if name in solved.left_out
        }
        if errors.keys() & names:
            continue
        if group.checkpoint_path == lesson_path(folder.path) and any(
            solved.lines[name].lesson_file and group.together for name in names.values()
        ):
            raise GprnetError(
                f"{group.checkpoint_path}: is the checkpoint, and would be replaced; "
                "choose another --out"
            )
        try:
            folder.commit(survey, survey.lines.keys() == folder.survey.lines.keys(), noted=noted)
            folder.interpretation = solved = replace(solved, survey=folder.survey)
            written = folder.export(solved, progress, easel)
        except Conflict:
            if (conflicts := conflicts + 1) == ATTEMPTS:
                raise
            folder.refresh()
        else:
            return PredictionReport(
                solved, names, errors, written, [*warnings, *notes, *solved.warnings]
            )
    return PredictionReport(None, {}, errors, set(), warnings)


def _read_lines(
    run: Prediction, checkpoint: Checkpoint, group: Group, progress: StageProgress
) -> tuple[dict[Path, dict[str, Any]], dict[Path, str], list[str]]:
    """Return the fields of each line that can be read, the others' errors, and warnings."""
    settings, given = run.settings, {_data_path(path): path for path in run.paths}
    reading = run.reading | {
        k: absolute_names(run.reading[k]) for k in ("track", "dem") if k in run.reading
    }
    bands = run.bands or len(
        checkpoint.model.bands_mhz or (group.site.radar.frequency_mhz if group.site else [0])
    )
    files = _files_by_line(
        [*given], reading, bands, run.bands is None and not checkpoint.model.bands_mhz
    )
    warnings, placed, recorded, errors = list[str](), dict[Path, Placement](), {}, {}
    tables = {
        "track": reading.get("track"),
        "boreholes": settings.boreholes,
        "picks": settings.picks,
    }
    for kind, table in ((k, path) for k, paths in tables.items() for path in listed_paths(paths)):
        strict = kind == "picks" and settings.together
        said = check_shared(table, kind, [line[-1] for line in files], reading, strict)
        warnings += [f"{table}: {text}" for text in said]
    if settings.grid:
        grids, firsts = [*map(parse_grid, settings.grid)], [line[0] for line in files]
        placed, said = lay_out(
            grids, firsts, lambda path: float(walked_m(read(path, **reading))[-1])
        )
        warnings += [f"--grid: {text}" for text in said]
    other_options = {k: v for k, v in settings.to_record().items() if k not in GROUP_OPTIONS}
    for done, paths in enumerate(files, 1):
        options = reading | ({"placement": [*placed[paths[0]]]} if placed else {})
        try:
            radargrams = read_bands(paths, **options) if bands > 1 else [read(paths[0], **options)]
            ordered, merged = checkpoint.by_band(radargrams)
            fields = recorded_fields(ordered, options, merged)
            recorded[given[paths[0]]] = fields | {"given": other_options, "figure": run.figure}
        except (GprnetError, OSError) as error:
            errors[given[paths[0]]] = str(error)
        if len(files) >= MANY_LINES:
            progress("opening", done, len(files))
    return recorded, errors, warnings


def _with_lines(
    folder: ResultFolder,
    recorded: dict[Path, dict[str, Any]],
    group: Group,
    settings: Settings,
    noted: dict[str, Export | None],
) -> tuple[Survey, dict[Path, str], list[str]]:
    """Return the folder's survey with a run's lines and tables, the lines' names, and warnings."""
    survey, ids, said = folder.survey, dict[Path, int](), list[str]()
    for fields in recorded.values():
        survey = with_restored_line(survey, fields["recordings"])
    said += [
        f"{line.name} had been removed, and is back with its corrections"
        for line in survey.lines.values()
        if line.id in folder.survey.removed
    ]
    paths = {band.path for fields in recorded.values() for band in fields["recordings"]}
    joining = [line for line in survey.ordered_lines if _can_join(group, line.group)]
    group = group.model_copy(update={"id": joining[0].group.id}) if joining else group
    for path, fields in recorded.items():
        line = same_line(survey, fields["recordings"], paths)
        first, channel = _data_path(path), fields["reading"].get("channel", 0)
        is_renamed = line and not any(
            band.path and band.path.name == first.name for band in line.recordings
        )
        others = [other.name for other in survey.lines.values() if other is not line]
        name = line.name if line and not is_renamed else free_name(others, first, channel)
        kept = with_earlier_positions(line, fields) if line else fields
        said += [f"{name} keeps the positions that it was given before"] * (kept is not fields)
        survey = with_recorded_line(
            survey, line, **kept, name=name, group=line.group if line else group
        )
        ids[path] = survey.line(name).id
    for line in joining:
        if line.id not in ids.values() and line.group.id == group.id:
            survey = without_imported_results(survey, line)
    members = [line.id for line in joining if line.group.id == group.id]
    survey, notes = with_group(survey, [*dict.fromkeys([*ids.values(), *members])], group)
    added = [
        survey.lines[line_id] for line_id in ids.values() if line_id not in folder.survey.lines
    ]
    survey = folder.with_changed_picks(survey, added, noted)
    survey, of_tables = import_tables(survey, [*ids.values()], settings, folder.path)
    names = {path: survey.lines[line_id].name for path, line_id in ids.items()}
    return survey, names, said + notes + of_tables


def _can_join(group: Group, earlier: Group) -> bool:
    same_version = {name: getattr(group, name) for name in _VERSION_FIELDS}
    return group.together and earlier.model_copy(update=same_version) == group


def _files_by_line(
    files: list[Path], reading: dict[str, Any], bands: int, optional: bool
) -> list[list[Path]]:
    """A site lists the frequencies that may be used, so `optional` bands need not all be there."""
    if bands > 1:
        firsts = []
        with suppress(GprnetError):
            firsts = [read(path, **reading, quick=True) for path in files[:bands]]
        periods = sorted(map(period_ns, firsts))
        differ = len(periods) == bands and all(b > ANOTHER_BAND * a for a, b in pairwise(periods))
        bands = (
            1 if (firsts and firsts[0].channels == bands) or (optional and not differ) else bands
        )
    if len(files) % bands:
        raise GprnetError(
            f"there must be {bands} files for each line, one a frequency, not {len(files)} in all"
        )
    return [files[start : start + bands] for start in range(0, len(files), bands)]


def _data_path(path: Path) -> Path:
    """So that `LINE.*` names one line. A file that cannot be read fails later, by itself."""
    try:
        return data_file(path).absolute()
    except GprnetError:
        return path.absolute()


def any_cross(lines: Sequence[SurveyLine]) -> bool:
    """Whether the straight ways between the ends of any two lines cross."""
    ends_m = np.array([at[[0, -1]] for line in lines if (at := line.places_m) is not None]).reshape(
        -1, 2, 3
    )
    if len(ends_m) < 2:
        return False
    ends_m = ends_m - ends_m.mean((0, 1))
    ends = ends_m @ np.linalg.svd(ends_m.reshape(-1, 3), full_matrices=False)[2][:2].T @ [1, 1j]
    # For each pair, on which side of the first line each end of the second lies.
    sides = ((ends[None] - ends[:, None, :1]) * np.diff(ends).conj()[:, None]).imag.round(6)
    straddles = (sides.prod(2) <= 0) & sides.any(2)
    return bool((straddles & straddles.T).any())
