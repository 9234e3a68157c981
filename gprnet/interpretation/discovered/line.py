"""Finding a line's reflectors and artifacts, while its horizons are tracked."""

from dataclasses import replace

import numpy as np

from gprnet.discovery.events import (
    ArtifactCounts,
    artifact_record,
    artifact_warnings,
    count_artifacts,
    total_counts,
)
from gprnet.discovery.reflectors import TracedReflector, join_along_line
from gprnet.interpretation.blocks import BlockProgress
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.tracked import TrackedLine, find_horizons, tracked_line
from gprnet.store.survey import Survey, SurveyLine
from gprnet.support.pieces import Piece
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import Horizons

# A shorter line cannot show that an echo is continuous, so the network picks its interfaces.
MIN_COLUMNS = 32


def with_discovery(inputs: LineInputs, survey: Survey, line: SurveyLine) -> LineInputs:
    """Return a line's inputs, set to discover its horizons if it has no site and that is possible.

    A checkpoint with a lesson looks for the taught horizons instead.
    """
    calib = inputs.calibration
    is_possible = inputs.model.reflector_scaling and calib.in_phase and inputs.settings.tracker
    is_possible = is_possible and line.traces >= MIN_COLUMNS * calib.stack
    if line.group.site or not (survey.kept or (is_possible and not inputs.pick_model)):
        return inputs
    # A borehole may choose among echoes, but not for a horizon whose echo the user has chosen.
    shown = [horizon for horizon in survey.kept if not horizon.hidden]
    chosen = {k for k, horizon in enumerate(shown, 1) if horizon.anchors}
    anchors = tuple(
        (k, trace, time_ns)
        for k, horizon in enumerate(shown)
        for line_id, trace, time_ns in horizon.anchors
        if line_id == line.id
    )
    holes = (
        replace(hole, depths_m={k: m for k, m in hole.depths_m.items() if k not in chosen})
        for hole in inputs.holes
    )
    site = survey.site_of(line)
    materials = dict.fromkeys(site.materials, calib.site.materials["layer 1"])
    site = site.model_copy(update={"materials": materials})
    return replace(inputs, picks_site=site, anchors=anchors, holes=tuple(holes))


def track_with_findings(inputs: LineInputs, progress: BlockProgress) -> TrackedLine:
    """Track a line, and add the reflectors and artifacts of its reflector map if it has one."""
    found, counts = dict[int, list[TracedReflector]](), dict[int, ArtifactCounts]()
    bins_ns = list[Array]()

    def examine(piece: Piece, evidence: Evidence, horizons: Horizons) -> None:
        if not (
            inputs.model.reflector_scaling and (events := inputs.reflector_map(piece, evidence))
        ):
            return
        rows, reflectors = piece.rows, inputs.reflectors(piece, evidence)
        inside = (own.where(np.isin(np.r_[own.rows], np.r_[rows])) for own in reflectors)
        found[rows.start] = [*filter(None, inside)]
        counts[rows.start] = count_artifacts(events, evidence, horizons, piece.inner)
        bins_ns.append(evidence.bin_ns)

    tracked = tracked_line(inputs, find_horizons(inputs, progress, on_block=examine))
    if not found:
        return tracked
    reflectors = [reflector for start in sorted(found) for reflector in found[start]]
    total = total_counts([counts[start] for start in sorted(counts)])
    warnings = artifact_warnings(total, tracked.horizons, tracked.site.horizons)
    return replace(
        tracked,
        reflectors=join_along_line(
            reflectors, inputs.calibration.stack, tracked.geometry.period_ns
        ),
        record=tracked.record
        | {"artifacts": artifact_record(total, inputs.line.traces, bins_ns[0])},
        warnings=(*tracked.warnings, *warnings),
    )


def with_findings_of(tracked: TrackedLine, earlier: TrackedLine) -> TrackedLine:
    """Return a corrected line with the reflectors and artifacts that it had before."""
    artifacts = {key: value for key, value in earlier.record.items() if key == "artifacts"}
    return replace(tracked, reflectors=earlier.reflectors, record=tracked.record | artifacts)
