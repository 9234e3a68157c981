"""The slow stages, from calibration to tracking, for a group of one or more lines."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.checkpoints import Checkpoint, checkpoint_digest, shared_checkpoint
from gprnet.interpretation.diffractions import with_diffractions
from gprnet.interpretation.discovered.line import (
    track_with_findings,
    with_discovery,
    with_findings_of,
)
from gprnet.interpretation.imported import imported_line
from gprnet.interpretation.inputs import LineInputs, calibrate_line, with_corrections
from gprnet.interpretation.neighbours import with_neighbours
from gprnet.interpretation.teaching import cached_pick_model, with_pick_model
from gprnet.interpretation.tracked import (
    TRACKED_CODEC,
    TrackedGroup,
    TrackedLine,
    find_horizons,
    tracked_line,
    with_penetration,
)
from gprnet.processing.timing import majority_timings
from gprnet.store.holes import holes_near
from gprnet.store.horizons import horizon_id
from gprnet.store.survey import Corrections, Group, Survey, SurveyLine
from gprnet.support.packing import digest
from gprnet.support.threads import StageProgress, map_in_threads, no_progress
from gprnet.teaching.lesson_file import LessonContext, decode_lesson, encode_lesson

# A shorter line is tracked within seconds, so its progress is not reported.
LONG_LINE_TRACES = 10_000


class LineFailure(GprnetError):
    """An error for lines of a group that cannot be solved. `reasons` maps line ids to causes."""

    def __init__(self, reasons: dict[int, str]) -> None:
        """Store the cause for each failed line's id. The first cause is the error's message."""
        super().__init__(next(iter(reasons.values())))
        self.reasons = reasons


class GroupSolver:
    """Runs the slow stages on a survey's groups. `checkpoint`, if given, replaces their own."""

    def __init__(
        self,
        survey: Survey,
        cache: StageCache,
        progress: StageProgress = no_progress,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        """Set up the solver. `checkpoint`, if given, replaces those that the survey names."""
        self.survey = survey
        self.cache = cache
        self.progress = progress
        self._checkpoint = checkpoint

    def solve(self, lines: Sequence[SurveyLine]) -> TrackedGroup:
        """Return the tracked lines of one group, from the cache if possible."""
        picked = self._other_picked_lines(lines)
        key = digest([self._line_key(line) for line in (*lines, *picked)], len(lines))
        compute = partial(self._solve, lines, picked)
        return self.cache.get(lines[0].id, "tracks", key, compute, TRACKED_CODEC)

    def _solve(self, lines: Sequence[SurveyLine], picked: Sequence[SurveyLine]) -> TrackedGroup:
        """Track `lines`, with a pick model trained on their picks and on the `picked` lines."""
        inputs = [*map(self._with_discovery, self.load_inputs(lines))]
        others = list[LineInputs]()
        for other in picked:
            with suppress(LineFailure):
                others += map(self._with_discovery, self.load_inputs([other]))
        pick_model = cached_pick_model([*inputs, *others], self.progress)
        inputs = [with_pick_model(line, pick_model) for line in inputs]
        group = lines[0].group
        if group.together:
            info = {"id": digest([line.content_hash for line in lines])[:12], "lines": len(lines)}
            inputs = [replace(line, record={"together": info}) for line in inputs]
            # Discovered horizons are matched between lines once they are traced.
            if not any(line.picks_site for line in inputs):
                inputs = with_neighbours(inputs, self.progress)
        tracked = self._map_lines("tracking", lambda n: self._track(lines[n], inputs[n]), lines)
        context = LessonContext(
            checkpoint=self.checkpoint(group).base_name,
            site=group.site,
            permittivity=group.permittivity,
        )
        lesson_file = encode_lesson(pick_model, context) if pick_model else b""
        return TrackedGroup(
            {line.id: track for line, track in zip(lines, tracked, strict=True)}, lesson_file
        )

    def load_inputs(self, lines: Sequence[SurveyLine]) -> list[LineInputs]:
        """Calibrate the lines of one group against each other, and add the user's corrections."""
        checkpoint = self.checkpoint(lines[0].group)
        inputs = self._map_lines(
            "calibrating", lambda n: calibrate_line(lines[n], checkpoint, self.cache), lines
        )
        majority = majority_timings([line.timing for line in inputs])

        def with_evidence(n: int) -> LineInputs:
            if majority[n]:
                inputs[n] = calibrate_line(lines[n], checkpoint, self.cache, majority[n])
            # For a single line, the evidence is computed later, block by block during tracking.
            for piece in inputs[n].pieces if len(lines) > 1 else ():
                inputs[n].evidence(piece)
            return with_corrections(inputs[n], self.survey, lines[n])

        return self._map_lines("predicting", with_evidence, lines)

    def track_provisionally(
        self, line: SurveyLine, earlier: TrackedLine, lesson_file: bytes
    ) -> TrackedLine:
        """Track one line again after an edit, quickly, for display.

        It reuses the pick model encoded in `lesson_file`, and the evidence from neighbouring lines
        in the `earlier` result.
        """
        inputs = calibrate_line(line, self.checkpoint(line.group), self.cache, earlier.usual_timing)
        inputs = self._with_discovery(with_corrections(inputs, self.survey, line))
        own_ids = self._user_horizons(inputs)
        # The pick model knows horizons by their numbers, which change when one is kept.
        lesson_file = lesson_file if own_ids == [*earlier.user_horizons] else b""
        if lesson_file and any(other.corrections.picks for other in self.survey.solved_with(line)):
            key = digest(np.frombuffer(lesson_file, np.uint8))
            pick_model = self.cache.get(
                line.id, "shown-lesson", key, lambda: decode_lesson(lesson_file)[0]
            )
            inputs = with_pick_model(inputs, pick_model)
        inputs = replace(inputs, messages=earlier.messages)
        tracked = tracked_line(inputs, find_horizons(inputs, earlier=earlier))
        return replace(
            with_findings_of(tracked, earlier),
            soundings=earlier.soundings,
            penetration_ns=earlier.penetration_ns,
            user_horizons=own_ids,
        )

    def _with_discovery(self, inputs: LineInputs) -> LineInputs:
        """Return a line's inputs, set to discover its horizons if it has no site."""
        return with_discovery(inputs, self.survey, self.survey.lines[inputs.line_id])

    def _user_horizons(self, inputs: LineInputs) -> list[int]:
        """Return the ids of the horizons that picks refer to, if a line's others are discovered."""
        names = max(inputs.picks_site.horizons, key=len) if inputs.picks_site else []
        return [horizon_id(self.survey, name) or 0 for name in names]

    def checkpoint(self, group: Group) -> Checkpoint:
        """Return the loaded checkpoint that a group is solved with."""
        return self._checkpoint or shared_checkpoint(group.checkpoint_name)

    def _track(self, line: SurveyLine, inputs: LineInputs) -> TrackedLine:
        """Track one line's horizons, then measure its penetration and any diffractions."""

        def progress(done: int, total: int) -> None:
            if line.traces > LONG_LINE_TRACES:
                self.progress(line.name, done, total)

        tracked = with_penetration(track_with_findings(inputs, progress), inputs)
        tracked = replace(tracked, user_horizons=self._user_horizons(inputs))
        checkpoint, group = self.checkpoint(line.group), line.group
        if group.settings.diffractions:
            # Use the line without corrections, so that new picks do not change this velocity.
            unedited = line.model_copy(update={"corrections": Corrections()})
            uncorrected = calibrate_line(unedited, checkpoint, self.cache, tracked.usual_timing)
            tracked = with_diffractions(tracked, uncorrected, find_horizons(uncorrected))
        recorded = group.weights_sha256, group.checkpoint_digest or checkpoint.digest
        if recorded != (checkpoint.model.card.weights_sha256, checkpoint.digest):
            note = (
                f"the checkpoint {group.checkpoint} has changed since this line was predicted, "
                "and its new weights are used; check the horizons"
            )
            tracked = replace(tracked, warnings=(note, *tracked.warnings))
        return tracked

    def _map_lines(self, stage: str, work: Callable, lines: Sequence[SurveyLine]) -> list:
        """Return `work(n)` for each line's index `n`, run in threads and reported as `stage`.

        The errors of all lines are raised together as one `LineFailure`.
        """
        results, reasons = [], {}

        def attempt(n: int) -> object:
            try:
                return work(n)
            except (GprnetError, OSError) as error:
                reasons[lines[n].id] = str(error)
            except MemoryError:
                reasons[lines[n].id] = f"{lines[n].name}: out of memory; split the line"
            return None

        for result in map_in_threads(attempt, range(len(lines))):
            results.append(result)
            if len(lines) > 1:
                self.progress(stage, len(results), len(lines))
        if reasons:
            raise LineFailure(reasons)
        return results

    def _other_picked_lines(self, lines: Sequence[SurveyLine]) -> list[SurveyLine]:
        """Return the lines outside a group whose picks also train the group's pick model.

        They have the same site or permittivity. There are none unless `lines` are solved together.
        """
        group, ids = lines[0].group, {line.id for line in lines}
        return [
            line
            for line in (self.survey.ordered_lines if group.together else ())
            if line.corrections.picks and line.id not in ids and not line.missing
            if (line.group.site, line.group.permittivity) == (group.site, group.permittivity)
        ]

    def _line_key(self, line: SurveyLine) -> str:
        """Return a digest of all that affects a line's times. File locations are excluded."""
        group, checkpoint = line.group, self._checkpoint and self._checkpoint.digest
        with suppress(GprnetError):
            checkpoint = (
                checkpoint_digest(group.checkpoint_name) if checkpoint is None else checkpoint
            )
        return digest(
            [line.id, line.content_hash, line.header.sha256, line.merged, self.survey.horizons],
            [band.header.sha256 for band in line.recordings],
            [
                (
                    own.id,
                    own.hidden,
                    bool(own.anchors),
                    [a for a in own.anchors if a.line == line.id],
                )
                for own in self.survey.kept
            ],
            group.model_dump_json(exclude={"checkpoint_path", "soundings"}),
            checkpoint or group.checkpoint_digest,
            line.corrections.model_dump_json(exclude={"permittivity"}),
            [
                (placed.name, placed.hole.depths_m, *placed[2:])
                for placed in holes_near(self.survey, line)
            ],
        )


def imported_group(line: SurveyLine, cache: StageCache) -> TrackedGroup:
    """Wrap a line's imported layer table as a `TrackedGroup`, without running any network."""
    assert line.imported_result
    key = digest(line.imported_result.sha256, line.header.sha256)
    return cache.get(line.id, "imported", key, lambda: TrackedGroup({line.id: imported_line(line)}))
