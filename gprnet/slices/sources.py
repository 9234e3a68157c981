"""The placed lines of radar files, of an array's channels or of a survey, read one at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.clutter.frames import holds_frames, open_frames
from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.interpret import MIN_LINES_FOR_PROGRESS, Interpretation
from gprnet.interpretation.views.depth_line import DepthLine, at_permittivity
from gprnet.io import channel_offset_m, data_file, is_radar_file, read, read_bands
from gprnet.io.positions import line_course, with_course
from gprnet.io.tables.antennas import read_antennas
from gprnet.io.taped_grid import Placement, line_extent, parse_grid, place_lines, with_placement
from gprnet.radargram import Radargram
from gprnet.sections.sources import survey_line
from gprnet.support.files import matching_files, natural_sort_key
from gprnet.support.threads import StageProgress
from gprnet.support.units import Array
from gprnet.survey.heights import with_saved_terrain

# A message lists at most this many horizons.
_MAX_CHOICES = 12


def file_lines(
    paths: Sequence[Path],
    reading: dict[str, Any],
    grids: Sequence[str],
    antennas: Path | None,
    permittivity: float,
    time_zero_ns: float | None,
    warnings: dict[str, list[str]],
    progress: StageProgress,
) -> Iterator[DepthLine]:
    """Yield each file's line, or a line for each channel of an array, at one permittivity.

    `reading` holds the options of `gprnet.read`. `warnings` gains each text, with its sources.
    """
    paths, places = _data_files(paths), dict[Path, Placement]()
    if grids:
        parsed, options = [*map(parse_grid, grids)], reading | {"quick": True, "dem": None}
        extents = {path: line_extent(read(path, **options)) for path in paths}
        places, notes = place_lines(parsed, extents)
        warnings |= {note: ["--grid"] for note in notes}
    # With a table, the files are the channels of one pass, unless each holds all channels.
    is_one_pass = antennas and read(paths[0], **reading, quick=True).channels == 1
    passes = [paths] if is_one_pass else [[path] for path in paths]
    for done, files in enumerate(passes, 1):
        height_m, zero_ns = 0.0, time_zero_ns
        if holds_frames(files[0]):
            with prefix_errors(files[0]):
                lines, height_m = _frame_lines(files[0])
            zero_ns = lines[0].time_zero_ns if zero_ns is None else zero_ns
        else:
            placement = {"placement": places.get(files[0], (0, 0, 0))} if grids else {}
            lines = _channel_lines(files, reading | placement, antennas, len(passes) == 1)
        for line in lines:
            source = at_permittivity(line, permittivity, zero_ns, height_m)
            for text in source.line.warnings:
                warnings.setdefault(text, []).append(line.name)
            yield source
        if len(passes) >= MIN_LINES_FOR_PROGRESS:
            progress("lines", done, len(passes))


def _data_files(paths: Sequence[Path]) -> list[Path]:
    """Return the data file of each path, or for a folder those of the radar files in it."""
    files = list[Path]()
    for path in paths:
        inside = filter(is_radar_file, matching_files(path, "*")) if path.is_dir() else [path]
        if not (found := sorted(inside, key=lambda file: natural_sort_key(file.name))):
            raise GprnetError(f"{path}: holds no radar files")
        files += found
    return [*dict.fromkeys(map(data_file, files))]


def _channel_lines(
    files: Sequence[Path], reading: dict[str, Any], antennas: Path | None, is_only_pass: bool
) -> list[Radargram]:
    """Return the lines of one pass: a single one, or an array's channels at their offsets."""
    lines = read_bands([*files], **reading)
    if not antennas and len(lines) == 1:
        return lines
    if not antennas and len({*map(channel_offset_m, lines)}) == 1:
        note = f"has {len(lines)} channels; channel 0 is read (see --channel and --antennas)"
        return [lines[0].warn(note)]
    offsets_m = np.array([*map(channel_offset_m, lines)])
    # The reader moves a channel's GPS positions by its header's offset, and no other positions.
    moved_m = offsets_m * (not reading.keys() & {"track", "placement"})
    if antennas:
        table = read_antennas(antennas, lines, reading.get("encoding"), reading.get("columns"))
        listed, antennas_m, notes = table
        lines, moved_m = [lines[n] for n in listed], moved_m[listed]
        offsets_m = (antennas_m[:, :2] + antennas_m[:, 2:]) / 2
        lines[0] = replace(lines[0], warnings=(*lines[0].warnings, *notes))
    return [
        _beside_path(line, offset_m - done_m * bool(line_course(line)), is_only_pass)
        for line, offset_m, done_m in zip(lines, offsets_m, moved_m, strict=True)
    ]


def _beside_path(line: Radargram, offset_m: Array, is_only_pass: bool) -> Radargram:
    """Return a channel at its offset from the path. A lone pass without positions runs north."""
    right_m, ahead_m = offset_m
    if not (course := line_course(line)):
        return with_placement(line, (right_m, ahead_m, 0)) if is_only_pass else line
    return with_course(line, course.moved(right_m, ahead_m))


def _frame_lines(path: Path) -> tuple[list[Radargram], float]:
    """Return the lines of the narrowest antenna pairs in a file of frames, and their height."""
    frames, lines = open_frames(path), []
    pairs = frames.geometry.pairs(0)
    for channel, offset_m, x_m in zip(
        pairs.channel, pairs.offset_m, (pairs.transmitter_x_m + pairs.receiver_x_m) / 2, strict=True
    ):
        line = replace(frames.line(int(channel)), path=path, antenna_offset_m=float(offset_m))
        lines.append(replace(line, x_m=np.full(line.traces, x_m), y_m=line.distance_m))
    return lines, frames.geometry.height_m


def survey_lines(
    interpretation: Interpretation, permittivity: float | None = None
) -> tuple[list[DepthLine], list[str]]:
    """Return a solved survey's lines that can be sliced, and why each other one is left out."""
    solved, lines, warnings = with_saved_terrain(interpretation), [], interpretation.warnings
    for name, (profile, *_) in solved.lines.items():
        if not line_course(profile.line):
            warnings.append(
                f"{name} is left out: it has no positions; give predict --grid or --track"
            )
        elif not solved.survey.line(name).files_are_unchanged:
            warnings.append(f"{name} is left out: its radar file is missing or has changed")
        else:
            lines.append(survey_line(solved.survey.line(name), profile, permittivity))
    if not lines:
        raise GprnetError(f"no line can be sliced; {warnings[-1]}")
    return lines, warnings


def find_horizon(lines: Sequence[DepthLine], name: str) -> str:
    """Return the horizon that a name means in any letter case, with or without "top of"."""
    patterns = (p for line in lines if line.profile for p in line.profile.site.horizons)
    known = {horizon.casefold(): horizon for pattern in patterns for horizon in pattern}
    wanted = name.casefold().strip()
    if found := known.get(wanted) or known.get(wanted.removeprefix("top of ")):
        return found
    choices = ", ".join(["surface", "elevation", *known.values()][:_MAX_CHOICES])
    raise GprnetError(f"--follow {name}: is not a horizon of these lines; use one of {choices}")
