"""Adding lines to a survey, and updating them when their files move or change."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from gprnet.compositing.methods import composite_in_record_time
from gprnet.compositing.positions import common_positions
from gprnet.errors import GprnetError
from gprnet.io import read
from gprnet.processing.spectrum import period_ns
from gprnet.radargram import CHAINAGE_FIELDS, PER_TRACE_FIELDS, Radargram
from gprnet.store.horizons import with_horizons
from gprnet.store.recordings import CHAINAGE_OPTIONS, POSITION_OPTIONS, RadarFile, pack_header
from gprnet.store.survey import Corrections, Survey, SurveyLine
from gprnet.support.files import as_paths, find_by_any_spelling, fold_file_name, sha256
from gprnet.support.units import LIGHT_M_NS

# The options of `read` that only affect how a table of positions is parsed.
_TABLE_OPTIONS = "crs", "encoding", "columns"


def recording_fields(
    bands: Sequence[Radargram], read_options: dict[str, Any], merged: bool, in_memory: bool = False
) -> dict[str, Any]:
    """Return the fields of a `SurveyLine` that describe its radar data.

    `bands` has one radargram per frequency, the highest last. `merged` says that they are
    composited into one for the model. With `in_memory`, the samples are kept, not read again later.
    """
    recordings = tuple(RadarFile.from_radargram(band) for band in bands)
    model_inputs = composite_in_record_time(bands) if merged else list(bands)
    output_line = common_positions(model_inputs)[-1]
    return {
        "recordings": recordings,
        "merged": merged,
        "in_memory": tuple(model_inputs) if in_memory else (),
        "reading": read_options,
        "header": pack_header(output_line),
        "wavelength_m": LIGHT_M_NS * period_ns(bands[-1]),
    }


def with_recorded_line(survey: Survey, line: SurveyLine | None, **fields: Any) -> Survey:
    """Return the survey with `line` updated from `fields`, or with a new line if it is None.

    If the recording has changed, corrections are set aside, except those that describe the ground.
    """
    if line is None:
        new_line = SurveyLine(id=max([0, *survey.lines, *survey.removed]) + 1, **fields)
        return with_horizons(survey.with_line(new_line), survey.site_of(new_line))
    updated_line = line.model_copy(update={"missing": False, "imported_result": None} | fields)
    if updated_line.content_hash == line.content_hash:
        return survey.with_line(updated_line)
    ground_corrections = {
        name: getattr(line.corrections, name) for name in ("permittivity", "added_interfaces")
    }
    set_aside, blank = dict(line.set_aside), Corrections(**ground_corrections)
    if line.corrections != blank:
        set_aside[line.content_hash] = line.corrections
    corrections = set_aside.pop(updated_line.content_hash, blank)
    return survey.with_line(updated_line, corrections=corrections, set_aside=set_aside)


def find_line(
    survey: Survey, recordings: Sequence[RadarFile], run_paths: Collection[Path]
) -> SurveyLine | None:
    """Return the survey's line for these files, even if they were moved, copied or renamed.

    A line whose file is in `run_paths`, the files of the current run, is matched only by path.
    """
    lines = [line for line in survey.ordered_lines if line.recordings[-1].path]
    sources = {(band.path, band.channel) for band in recordings}
    for line in lines:
        if sources & {(band.path, band.channel) for band in line.recordings}:
            return line
    new = recordings[-1]
    for line in lines:
        old = line.recordings[-1]
        assert old.path and new.path
        same = (old.sha256, old.channel) == (new.sha256, new.channel) and old.path not in run_paths
        if same and (
            fold_file_name(old.path.name) == fold_file_name(new.path.name) or not old.path.exists()
        ):
            return line
    return None


def with_restored_line(survey: Survey, recordings: Sequence[RadarFile]) -> Survey:
    """Return the survey with any removed line of these files restored, with its holes."""
    archive = Survey.model_construct(lines={n: entry.line for n, entry in survey.removed.items()})
    if find_line(survey, recordings, ()) or not (line := find_line(archive, recordings, ())):
        return survey
    removed, names = dict(survey.removed), [other.name for other in survey.lines.values()]
    holes = removed.pop(line.id).holes | survey.holes
    survey = survey.model_copy(update={"removed": removed, "holes": holes})
    is_taken = fold_file_name(line.name) in map(fold_file_name, names)
    name = unused_name(names, recordings[0].path or Path(), 0) if is_taken else line.name
    return survey.with_line(line, name=name)


def with_earlier_positions(line: SurveyLine, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the `SurveyLine` fields of a line that was read again, with its old positions.

    The positions from the earlier track or grid are kept only if the new `fields` have none, and
    the files and the other read options are the same. Otherwise `fields` itself is returned.
    """
    new_line = line.model_copy(update=fields)
    options = [
        {
            k: v
            for k, v in side.reading.items()
            if k not in (*POSITION_OPTIONS, *CHAINAGE_OPTIONS, *_TABLE_OPTIONS)
        }
        for side in (line, new_line)
    ]
    is_alike = new_line.content_hash == line.content_hash and options[0] == options[1]
    had_track, has_track = (
        any(map(side.reading.get, POSITION_OPTIONS)) for side in (line, new_line)
    )
    if (
        not (is_alike and had_track)
        or has_track
        or any(map(new_line.reading.get, CHAINAGE_OPTIONS))
        or new_line.places_m is not None
        or line.places_m is None
    ):
        return fields
    recordings = tuple(
        new.model_copy(update={"header": old.header})
        for new, old in zip(new_line.recordings, line.recordings, strict=True)
    )
    kept = {"recordings": recordings, "header": line.header, "reading": line.reading}
    return fields | kept | {"given": new_line.given | {"grid": line.given.get("grid")}}


def with_earlier_chainage(line: SurveyLine, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a line that was read again, with any chainage or lane that they lack."""
    new_line, old, facts, reading = (
        line.model_copy(update=fields),
        line.radargram,
        dict[str, Any](),
        {},
    )
    if new_line.content_hash != line.content_hash:
        return fields
    if old.lane and not new_line.radargram.lane:
        facts["lane"], reading["lane"] = old.lane, old.lane
    is_alike = line.reading.get("trace_spacing_m") == new_line.reading.get("trace_spacing_m")
    if old.chainage_style and is_alike and not new_line.radargram.chainage_style:
        facts |= {k: getattr(old, k) for k in ("chainage_style", "distance_m", "trace_spacing_m")}
        reading = {k: v for k, v in line.reading.items() if k in CHAINAGE_OPTIONS} | reading
    if not facts:
        return fields
    header = pack_header(replace(new_line.radargram, **facts))
    top = new_line.recordings[-1]
    top = top.model_copy(update={"header": header}) if top.header == new_line.header else top
    recordings = *new_line.recordings[:-1], top
    return fields | {
        "header": header,
        "recordings": recordings,
        "reading": reading | new_line.reading,
    }


def unused_name(others: Iterable[str], path: Path, channel: int) -> str:
    """Return a line name, based on a file's name, that is not in `others` in any letter case."""
    taken = {*map(fold_file_name, others)}

    def candidates() -> Iterator[str]:
        """Yield possible line names, the plainest first."""
        yield path.stem
        yield f"{path.stem}-channel{channel}" if channel else f"{path.parent.name}-{path.stem}"
        yield from (f"{path.stem}-{number}" for number in count(2))

    return next(name for name in candidates() if fold_file_name(name) not in taken)


def find_file_with_hash(path: Path, expected_sha256: str | None, folder: Path) -> Path | None:
    """Return `path`, or the file of that name in `folder` or its parent, whichever has the hash.

    The result is None if none has it, or if no hash is given.
    """
    paths = map(find_by_any_spelling, (path, folder / path.name, folder.parent / path.name))
    return next((p for p in paths if p.is_file() and sha256(p) == expected_sha256), None)


def with_current_files(survey: Survey, folder: Path) -> Survey:
    """Return the survey with moved or changed radar files read again, and missing ones marked."""
    lost_lines = []
    for line in survey.lines.values():
        if not line.recordings[-1].path or line.files_are_unchanged:
            survey = survey.with_line(line, missing=False) if line.missing else survey
            continue
        try:
            fields = recording_fields(_reread_bands(line, folder), line.reading, line.merged)
        except GprnetError:
            lost_lines.append(line)
            continue
        hashes = [
            [band.sha256 for band in bands] for bands in (line.recordings, fields["recordings"])
        ]
        result = line.imported_result if hashes[0] == hashes[1] else None
        survey = with_recorded_line(survey, line, **fields, imported_result=result)
    # If every file is gone, the results were moved without them, and no line counts as missing.
    for line in lost_lines if len(lost_lines) < len(survey.lines) else ():
        survey = survey.with_line(line, missing=not line.imported_result)
    return survey


def with_line_reread(
    survey: Survey, line: SurveyLine, changed_options: dict[str, Any], folder: Path
) -> Survey:
    """Return the survey with a line read again, with some options of `read` changed."""
    changed = line.model_copy(update={"reading": line.reading | changed_options})
    fields = recording_fields(_reread_bands(changed, folder), changed.reading, line.merged)
    return with_recorded_line(survey, line, **fields)


def usable_read_options(read_options: dict[str, Any]) -> dict[str, Any]:
    """Return the options for `read`, minus those for positions if one of their files is missing."""
    files = [path for k in ("track", "dem", "chainage") for path in as_paths(read_options.get(k))]
    return {
        k: v
        for k, v in read_options.items()
        if k not in (*POSITION_OPTIONS, "chainage") or all(map(Path.is_file, files))
    }


def _reread_bands(line: SurveyLine, folder: Path) -> list[Radargram]:
    """Read a line's radar files again, and look for moved ones in `folder` and its parent.

    If its track or DEM file is gone, a band with as many traces as before keeps its old positions.
    """
    read_options = usable_read_options(line.reading)
    bands = []
    for band in line.recordings:
        assert band.path
        path = find_file_with_hash(band.path, band.sha256, folder) or band.path
        bands.append(read(path, **read_options | {"channel": band.channel}))
        old_header = band.header.content
        if read_options != line.reading and old_header["shape"][0] == bands[-1].traces:
            kept = old_header["facts"].keys() & {*PER_TRACE_FIELDS, *CHAINAGE_FIELDS}
            bands[-1] = replace(bands[-1], **{k: old_header["facts"][k] for k in kept})
    return bands
