"""The work of `predict`: add radar files to a folder's survey, solve it and export it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.compositing.files import group_files_by_line
from gprnet.errors import Conflict, GprnetError
from gprnet.interpretation.checkpoints import Checkpoint, shared_checkpoint
from gprnet.interpretation.interpret import MIN_LINES_FOR_PROGRESS, Interpretation, interpret
from gprnet.io import data_file, read, read_bands
from gprnet.io.tables.checks import check_shared_table
from gprnet.io.taped_grid import Placement
from gprnet.plotting.renderer import FigureRenderer, render_locally
from gprnet.results.folder import MAX_ATTEMPTS, ResultFolder
from gprnet.results.grid_lines import place_run_lines, with_moved_lines
from gprnet.results.named_horizons import import_and_keep
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.store.database import FileRecord
from gprnet.store.edits import without_imported_results
from gprnet.store.horizons import with_group
from gprnet.store.lines import (
    find_line,
    recording_fields,
    unused_name,
    with_earlier_chainage,
    with_earlier_positions,
    with_recorded_line,
    with_restored_line,
)
from gprnet.store.survey import GROUP_OPTIONS, Group, Survey, SurveyLine
from gprnet.support.cluster import Mapper
from gprnet.support.files import as_paths, paths_for_record
from gprnet.support.threads import StageProgress, no_progress
from gprnet.teaching.lesson_file import lesson_path

# New lines join an earlier group that differs from theirs only in these fields.
_VERSION_FIELDS = "id", "checkpoint_digest", "weights_sha256"


@dataclass(frozen=True)
class PredictionRun:
    """The inputs and options of one `predict` run.

    Attributes:
        paths: The radar files, with the bands of each line next to each other.
        reading: The options of `gprnet.read`.
        bands: The number of files or channels per line, by default the checkpoint's or site's.
        figure: Whether to draw a figure of each line.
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
    """The outcome of one `predict` run. Lines are keyed by the path of their first file.

    Attributes:
        interpretation: The solution of the whole survey, or None if every line failed.
        names: Each solved line's name in the survey.
        errors: The reason why each of the other lines failed.
        written: The names of the files that had to be written.
        warnings: The warnings about the run as a whole.
    """

    interpretation: Interpretation | None
    names: dict[Path, str]
    errors: dict[Path, str]
    written: set[str]
    warnings: list[str]


def predict_files(
    folder: ResultFolder,
    run: PredictionRun,
    progress: StageProgress = no_progress,
    renderer: FigureRenderer = render_locally,
    mapper: Mapper | None = None,
) -> PredictionReport:
    """Add radar files to a folder's survey as lines, solve it, and write its exports.

    The survey is stored after it is solved, so a run that fails or is stopped does not change it.
    A line that cannot be read or solved does not stop the others.
    """
    checkpoint, settings = shared_checkpoint(run.checkpoint), run.settings
    group = checkpoint.make_group(
        checkpoint.resolve_ground(run.site, run.permittivity), settings, run.reading
    )
    new_lines, places, errors, warnings = _read_lines(
        run, folder.survey, checkpoint, group, progress
    )
    if run.redo:
        matches = (
            find_line(folder.survey, fields["recordings"], ()) for fields in new_lines.values()
        )
        ids = {
            str(member.id) for line in matches if line for member in folder.survey.solved_with(line)
        }
        folder.cache.discard(lambda line_id: line_id not in ids)
    conflicts = 0
    while new_lines := {path: fields for path, fields in new_lines.items() if path not in errors}:
        on_disk = dict[str, FileRecord | None]()
        survey, names, notes = _add_run_lines(folder, new_lines, group, settings, on_disk)
        survey = with_moved_lines(survey, places, settings.grid or (), folder.path)
        result = interpret(survey, folder.cache, progress, mapper=mapper)
        errors |= {
            path: result.left_out[name] for path, name in names.items() if name in result.left_out
        }
        if errors.keys() & names:
            continue
        if group.checkpoint_path == lesson_path(folder.path) and any(
            result.lines[name].lesson_file and group.together for name in names.values()
        ):
            raise GprnetError(
                f"{group.checkpoint_path}: is the checkpoint, and would be replaced; "
                "choose another --out"
            )
        try:
            folder.commit(
                survey, survey.lines.keys() == folder.survey.lines.keys(), on_disk=on_disk
            )
            folder.interpretation = result = replace(result, survey=folder.survey)
            written = folder.export(result, progress, renderer)
        except Conflict:
            if (conflicts := conflicts + 1) == MAX_ATTEMPTS:
                raise
            folder.refresh()
        else:
            return PredictionReport(
                result, names, errors, written, [*warnings, *notes, *result.warnings]
            )
    return PredictionReport(None, {}, errors, set(), warnings)


def _read_lines(
    run: PredictionRun,
    survey: Survey,
    checkpoint: Checkpoint,
    group: Group,
    progress: StageProgress,
) -> tuple[dict[Path, dict[str, Any]], dict[Path, Placement], dict[Path, str], list[str]]:
    """Read a run's files, which are to join `survey`.

    Return each line's `SurveyLine` fields, the placements on any grid, errors, and warnings.
    """
    settings, as_typed = run.settings, {_data_path(path): path for path in run.paths}
    # A pattern such as *.DT1 also matches the plate's file.
    if len(as_typed) > 1:
        as_typed.pop(next(map(_data_path, as_paths(settings.plate)), Path()), None)
    reading = run.reading | {
        k: paths_for_record(run.reading[k])
        for k in ("track", "dem", "chainage")
        if k in run.reading
    }
    bands = run.bands or len(
        checkpoint.model.bands_mhz or (group.site.radar.frequency_mhz if group.site else [0])
    )
    files = group_files_by_line(
        [*as_typed], reading, bands, run.bands is None and not checkpoint.model.bands_mhz
    )
    warnings, placements, new_lines, errors = list[str](), dict[Path, Placement](), {}, {}
    tables = {
        "track": reading.get("track"),
        "chainage": reading.get("chainage"),
        "boreholes": settings.boreholes,
        "picks": settings.picks,
    }
    for kind, table in ((k, path) for k, paths in tables.items() for path in as_paths(paths)):
        strict = kind == "picks" and settings.together
        notes = check_shared_table(table, kind, [line[-1] for line in files], reading, strict)
        warnings += [f"{table}: {text}" for text in notes]
    if settings.grid:
        placements, notes = place_run_lines(survey, files, settings.grid, reading)
        warnings += [f"--grid: {text}" for text in notes]
    other_options = {k: v for k, v in settings.to_record().items() if k not in GROUP_OPTIONS}
    for done, paths in enumerate(files, 1):
        # A line without a place has no distances or cannot be read, and `read` says which.
        place = placements.get(paths[0], (0, 0, 0))
        options = reading | ({"placement": [*place]} if settings.grid else {})
        try:
            radargrams = read_bands(paths, **options) if bands > 1 else [read(paths[0], **options)]
            ordered, merged = checkpoint.sort_bands(radargrams)
            fields = recording_fields(ordered, options, merged)
            new_lines[as_typed[paths[0]]] = fields | {"given": other_options, "figure": run.figure}
        except (GprnetError, OSError) as error:
            errors[as_typed[paths[0]]] = str(error)
        if len(files) >= MIN_LINES_FOR_PROGRESS:
            progress("opening", done, len(files))
    return new_lines, placements, errors, warnings


def _add_run_lines(
    folder: ResultFolder,
    new_lines: dict[Path, dict[str, Any]],
    group: Group,
    settings: Settings,
    on_disk: dict[str, FileRecord | None],
) -> tuple[Survey, dict[Path, str], list[str]]:
    """Add a run's lines and tables to a copy of the folder's survey, without storing it.

    Return that survey, each line's name by path, and warnings. `new_lines` has each line's
    `SurveyLine` fields. The hashes of any imported STEM.picks.csv are added to `on_disk`.
    """
    survey, ids, warnings = folder.survey, dict[Path, int](), list[str]()
    for fields in new_lines.values():
        survey = with_restored_line(survey, fields["recordings"])
    warnings += [
        f"{line.name} had been removed, and is back with its corrections"
        for line in survey.lines.values()
        if line.id in folder.survey.removed
    ]
    paths = {band.path for fields in new_lines.values() for band in fields["recordings"]}
    joint_lines = [line for line in survey.ordered_lines if _can_join(group, line.group)]
    group = group.model_copy(update={"id": joint_lines[0].group.id}) if joint_lines else group
    for path, fields in new_lines.items():
        line = find_line(survey, fields["recordings"], paths)
        first_file, channel = _data_path(path), fields["reading"].get("channel", 0)
        is_renamed = line and not any(
            band.path and band.path.name == first_file.name for band in line.recordings
        )
        others = [other.name for other in survey.lines.values() if other is not line]
        name = line.name if line and not is_renamed else unused_name(others, first_file, channel)
        kept = with_earlier_positions(line, fields) if line else fields
        warnings += [f"{name} keeps the positions that it was given before"] * (kept is not fields)
        if line and line.group.plate and not group.plate:
            warnings.append(f"{name} no longer uses its metal plate; give --plate again to keep it")
        kept = with_earlier_chainage(line, kept) if line else kept
        survey = with_recorded_line(
            survey, line, **kept, name=name, group=line.group if line else group
        )
        ids[path] = survey.line(name).id
    for line in joint_lines:
        if line.id not in ids.values() and line.group.id == group.id:
            survey = without_imported_results(survey, line)
    members = [line.id for line in joint_lines if line.group.id == group.id]
    survey, notes = with_group(survey, [*dict.fromkeys([*ids.values(), *members])], group)
    added_lines = [
        survey.lines[line_id] for line_id in ids.values() if line_id not in folder.survey.lines
    ]
    survey = folder.import_edited_picks(survey, added_lines, on_disk)
    survey, table_warnings = import_and_keep(folder, survey, [*ids.values()], settings)
    names = {path: survey.lines[line_id].name for path, line_id in ids.items()}
    return survey, names, warnings + notes + table_warnings


def _can_join(group: Group, earlier: Group) -> bool:
    """Return whether new lines of `group` are solved jointly with those of an `earlier` group."""
    same_version = {name: getattr(group, name) for name in _VERSION_FIELDS}
    return group.together and earlier.model_copy(update=same_version) == group


def _data_path(path: Path) -> Path:
    """Return the absolute path of a line's data file, given it or a header or GPS file."""
    try:
        return Path(os.path.normpath(data_file(path).absolute()))
    except GprnetError:
        return path.absolute()  # Reading it fails later, for that line alone.


def any_lines_cross(lines: Sequence[SurveyLine]) -> bool:
    """Return whether any two lines cross, taking each as straight between its ends."""
    ends_m = np.array(
        [xyz[[0, -1]] for line in lines if (xyz := line.places_m) is not None]
    ).reshape(-1, 2, 3)
    if len(ends_m) < 2:
        return False
    ends_m = ends_m - ends_m.mean((0, 1))
    ends = ends_m @ np.linalg.svd(ends_m.reshape(-1, 3), full_matrices=False)[2][:2].T @ [1, 1j]
    # For each pair, the sign says on which side of the first line each end of the second lies.
    sides = ((ends[None] - ends[:, None, :1]) * np.diff(ends).conj()[:, None]).imag.round(6)
    straddles = (sides.prod(2) <= 0) & sides.any(2)
    return bool((straddles & straddles.T).any())
