"""The entry point that turns a survey into its interpretation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from gprnet.depths.conversion import find_depths
from gprnet.depths.velocities import LineTimes, Velocities, VelocityConstraints
from gprnet.discovery.site import GROUND, DiscoveredSite
from gprnet.errors import GprnetError
from gprnet.interpretation.assembly import line_record, make_profile
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.checkpoints import Checkpoint, shared_checkpoint
from gprnet.interpretation.discovered.interfaces import holes_by_name
from gprnet.interpretation.discovered.records import SurveyHorizon
from gprnet.interpretation.discovered.survey import NamedLines, name_horizons
from gprnet.interpretation.groups import GroupSolver, LineFailure, imported_group
from gprnet.interpretation.inputs import calibrate_line
from gprnet.interpretation.numbering import numbered_holes_on
from gprnet.interpretation.profile import Profile
from gprnet.interpretation.tracked import TrackedGroup, TrackedLine
from gprnet.processing.timing import majority_timings, timing_warning
from gprnet.store.survey import Survey, SurveyLine
from gprnet.support.cluster import Mapper
from gprnet.support.threads import StageProgress, no_progress

# Progress by line is reported only for at least this many lines.
MIN_LINES_FOR_PROGRESS = 10


class SolvedLine(NamedTuple):
    """One line of an interpretation. `lesson_file` holds its group's encoded pick model.

    `unnamed` is the line as it was tracked, before any discovered horizons were added and named.
    """

    profile: Profile
    tracked: TrackedLine
    velocities: Velocities
    lesson_file: bytes
    unnamed: TrackedLine


@dataclass(frozen=True)
class Interpretation:
    """The solution of a survey. Every output is formatted from it.

    Attributes:
        survey: The revision of the survey that was solved.
        lines: The solved lines by name, in the survey's order.
        left_out: The reason that each remaining line has no solution, by name.
        horizons: The horizons that were discovered on the lines without a site, best first.
    """

    survey: Survey
    lines: Mapping[str, SolvedLine]
    left_out: Mapping[str, str]
    horizons: Sequence[SurveyHorizon] = ()

    @property
    def warnings(self) -> list[str]:
        """Warnings about lines that are left out or whose files have changed, and lost horizons."""
        notes = [f"{name} is left out: {reason}" for name, reason in self.left_out.items()]
        for line in map(self.survey.line, self.lines):
            if (path := line.recordings[-1].path) and not path.is_file():
                notes.append(
                    f"{line.name} keeps its last result, as its radar file {path.name} is missing"
                )
            if any(earlier.picks for earlier in line.set_aside.values()):
                notes.append(f"{line.name} was recorded again, so its earlier picks are not used")
        lost = (horizon.name for horizon in self.horizons if horizon.kept and not horizon.on_lines)
        return notes + [f"the horizon '{name}' is kept, but no line shows it now" for name in lost]


def interpret(
    survey: Survey,
    cache: StageCache | None = None,
    progress: StageProgress = no_progress,
    checkpoint: Checkpoint | None = None,
    mapper: Mapper | None = None,
) -> Interpretation:
    """Find the layers and depths of every line in a survey.

    The same survey gives the same numbers, whatever the cache holds.

    Args:
        progress: Called as each stage advances. It may raise an exception to stop the work.
        checkpoint: If given, it replaces the checkpoints that the survey names.
        mapper: Runs the networks on a cluster's workers, which fill the cache.
    """
    solver = GroupSolver(survey, cache or StageCache(), progress, checkpoint)
    left_out = {
        line.id: f"its radar file {Path(line.recordings[-1].path or '').name} is missing or "
        "cannot be read"
        for line in survey.lines.values()
        if line.missing
    }
    groups, tracks = [*_groups(survey)], dict[int, TrackedGroup]()
    if mapper:
        _fill_cache_on_cluster(survey, solver, mapper)
    for done, lines in enumerate(groups, 1):
        tracks |= _track_group(lines, solver, left_out)
        if len(groups) >= MIN_LINES_FOR_PROGRESS:
            progress("lines", done, len(groups))
    tracks, solved = _with_timing_warnings(tracks), dict[str, SolvedLine]()
    named = _name_horizons(survey, tracks)
    for lines in _velocity_sets(survey, tracks):
        solved |= _to_depth(survey, lines, tracks, named.lines, range(len(lines)))
    ordered = {line.name: solved[line.name] for line in survey.ordered_lines if line.id in tracks}
    reasons = {line.name: left_out[line.id] for line in survey.ordered_lines if line.id in left_out}
    return Interpretation(
        survey, MappingProxyType(ordered), MappingProxyType(reasons), named.horizons
    )


def provisional_line(
    survey: Survey, line: SurveyLine, earlier: Interpretation, shown: TrackedLine, cache: StageCache
) -> tuple[SolvedLine, Sequence[SurveyHorizon]]:
    """Solve one corrected line quickly, reusing the rest of an earlier interpretation.

    `shown` is the line's latest tracking result. The solution is for display, and never exported.
    The survey's discovered horizons are returned with it.
    """
    tracks = {}
    for name, solved in earlier.lines.items():
        old = earlier.survey.line(name)
        if old.id in survey.lines and survey.lines[old.id].header == old.header:
            tracks[old.id] = TrackedGroup({old.id: solved.unnamed}, solved.lesson_file)
    lesson_file = tracks[line.id].lesson_file
    base = replace(
        tracks[line.id].lines[line.id], horizons=shown.horizons, block_keys=shown.block_keys
    )
    solver = GroupSolver(survey, cache)
    tracked = base if line.imported_result else solver.track_provisionally(line, base, lesson_file)
    tracks[line.id] = TrackedGroup({line.id: tracked}, lesson_file)
    lines = next(
        lines for lines in _velocity_sets(survey, tracks) if line.id in [ln.id for ln in lines]
    )
    named, wanted = _name_horizons(survey, tracks), [[ln.id for ln in lines].index(line.id)]
    return _to_depth(survey, lines, tracks, named.lines, wanted)[line.name], named.horizons


def _name_horizons(survey: Survey, tracks: Mapping[int, TrackedGroup]) -> NamedLines:
    """Match and name the discovered horizons, within each set of lines that share velocities."""
    lines = {line_id: group.lines[line_id] for line_id, group in tracks.items()}
    return name_horizons(survey, lines, [*_velocity_sets(survey, tracks)])


def _groups(survey: Survey) -> Iterator[list[SurveyLine]]:
    """Yield each group of lines that are solved together. An imported result is a group of one."""
    done_ids = {line.id for line in survey.lines.values() if line.missing}
    for line in survey.ordered_lines:
        if line.id not in done_ids:
            members = (
                peer
                for peer in survey.solved_with(line)
                if not (peer.missing or peer.imported_result)
            )
            yield (lines := [line] if line.imported_result else [*members])
            done_ids |= {member.id for member in lines}


def _track_group(
    lines: list[SurveyLine], solver: GroupSolver, left_out: dict[int, str]
) -> dict[int, TrackedGroup]:
    """Track a group of lines, and return the group's result under each line's id.

    A line that fails is added to `left_out` with its reason, and the rest are tracked again.
    """
    while lines := [line for line in lines if line.id not in left_out]:
        try:
            imported = lines[0].imported_result
            group = imported_group(lines[0], solver.cache) if imported else solver.solve(lines)
            return dict.fromkeys(group.lines, group)
        except LineFailure as failure:
            left_out |= failure.reasons
        except GprnetError as error:
            left_out |= dict.fromkeys([line.id for line in lines], str(error))
    return {}


def _with_timing_warnings(tracks: dict[int, TrackedGroup]) -> dict[int, TrackedGroup]:
    """Add a warning to each line whose time zero differs from similarly recorded lines'."""
    lines = {line_id: group.lines[line_id] for line_id, group in tracks.items()}
    flagged = dict(tracks)
    for (line_id, line), usual in zip(
        lines.items(), majority_timings([track.timing for track in lines.values()]), strict=True
    ):
        if line.timing and usual:
            warned = replace(line, warnings=(timing_warning(line.timing, usual), *line.warnings))
            flagged[line_id] = tracks[line_id]._replace(lines={line_id: warned})
    return flagged


def _fill_cache_on_cluster(survey: Survey, solver: GroupSolver, mapper: Mapper) -> None:
    """Compute every line's evidence on a cluster's workers, into the shared cache folder."""
    lines = [line for line in survey.lines.values() if not (line.missing or line.imported_result)]
    for done, _ in enumerate(mapper(partial(_fill_cache, solver.cache.folder), lines), 1):
        solver.progress("predicting on the cluster", done, len(lines))


def _fill_cache(folder: Path | None, line: SurveyLine) -> None:
    """Compute a line's evidence into the cache. Errors are left for the main process to report."""
    with suppress(GprnetError, OSError):
        inputs = calibrate_line(
            line, shared_checkpoint(line.group.checkpoint_name), StageCache(folder)
        )
        for piece in inputs.pieces:
            inputs.evidence(piece)


def _velocity_sets(
    survey: Survey, tracks: Mapping[int, TrackedGroup]
) -> Iterator[list[SurveyLine]]:
    """Yield each set of lines that share one velocity model.

    All lines with coordinates form one set, and the others with chainages form another. Lines that
    are solved together stay together.
    """
    lines = [line for line in survey.ordered_lines if line.id in tracks]
    # The map's lines come first, so that its holes are the velocity model's first measurements.
    lines.sort(
        key=lambda line: [
            line.header.content["facts"][axis] is None for axis in ("latitude", "x_m")
        ]
    )
    sets, joint = dict[object, list[SurveyLine]](), dict[str, object]()
    for line in lines:
        header = line.header.content["facts"]
        name: object = "route" if header.get("chainage_style") else line.id
        name = "map" if header["latitude"] is not None or header["x_m"] is not None else name
        if line.group.together:
            name = joint.setdefault(line.group.model_dump_json(), name)
        sets.setdefault(name, []).append(line)
    yield from sets.values()


def _to_depth(
    survey: Survey,
    lines: list[SurveyLine],
    tracks: Mapping[int, TrackedGroup],
    named: Mapping[int, TrackedLine],
    wanted: Sequence[int],
) -> dict[str, SolvedLine]:
    """Fit one velocity model to `lines`, and convert those at the `wanted` indices to depth.

    Return the solved lines by name.
    """
    times = [_line_times(survey, line, named[line.id]) for line in lines]
    solved = {}
    for n, depths in zip(wanted, find_depths(times, wanted), strict=True):
        line, group, holes = lines[n], tracks[lines[n].id], times[n].constraints.holes
        tracked, has_depths = named[line.id], bool(line.group.site or line.group.permittivity)
        profile = make_profile(line.radargram, tracked, depths if has_depths else None, holes)
        lesson_file = b"" if line.group.together else group.lesson_file
        profile = replace(
            profile, record=line_record(survey, line, profile), _lesson_file=lesson_file
        )
        solved[line.name] = SolvedLine(
            profile, tracked, depths.velocities, group.lesson_file, group.lines[line.id]
        )
    return solved


def _line_times(survey: Survey, line: SurveyLine, tracked: TrackedLine) -> LineTimes:
    """Gather a tracked line's horizons and velocity constraints for depth conversion."""
    ranges = line.corrections.permittivity
    if isinstance(tracked.site, DiscoveredSite):
        holes = holes_by_name(survey, line, tracked)[0]
        # All layers have one velocity, which must allow for every range that the user gave.
        ends = [end for span in ranges.values() for end in span]
        ranges = {GROUND: ranges.get(GROUND, (min(ends), max(ends)))} if ends else {}
    else:
        holes = numbered_holes_on(survey, line, tracked.horizons.pattern)
    holes = tuple(hole for hole in holes if max(hole.depths_m) <= tracked.site.max_interfaces)
    soundings = [*line.group.soundings, *tracked.soundings]
    constraints = VelocityConstraints(holes, soundings, ranges, tracked.surface)
    return LineTimes(tracked.site, tracked.horizons, tracked.geometry, constraints, line.places_m)
