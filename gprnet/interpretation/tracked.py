"""Tracking of a line's horizons in time, before any velocity is applied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gprnet.clutter.line import penetration_time_ns
from gprnet.depths.geometry import DepthErrors, LineGeometry
from gprnet.depths.plate import SurfaceVelocity, site_range_warnings, surface_velocity
from gprnet.depths.soundings import Sounding
from gprnet.discovery.reflectors import TracedReflector
from gprnet.interpretation.blocks import BlockProgress, join_blocks
from gprnet.interpretation.cache import Codec
from gprnet.interpretation.inputs import LineInputs
from gprnet.joining.beliefs import SurveyAxis
from gprnet.joining.messages import Messages
from gprnet.processing.timing import LineTiming
from gprnet.site import Site
from gprnet.support.packing import digest
from gprnet.support.pieces import Piece
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.horizons import UNKNOWN, Horizons
from gprnet.tracking.solver import solve


@dataclass(frozen=True, eq=False)
class TrackedLine:
    """The result of the slow stages for one line: its horizons in time.

    Attributes:
        record: The entries of STEM.json that are known so far.
        soundings: The velocities measured from the line's diffractions.
        penetration_ns: The two-way time at which clutter gives way to noise, if it does.
        messages: The evidence received from neighbouring lines.
        block_keys: A digest of each block's inputs.
        timing: How the line was recorded and timed, for the check against other lines.
        usual_timing: The timing of its group, if the line was recalibrated to match it.
        reported_ns: The times to report, if they differ from those of `horizons`.
        reflectors: All continuous echoes that the reflector map shows, best first.
        user_horizons: If the line's horizons are discovered, the ids of the user's own, which
            are the interfaces of `horizons`.
        surface: The top layer's velocity, if a metal plate has given it.
    """

    site: Site
    horizons: Horizons
    geometry: LineGeometry
    record: dict[str, Any]
    warnings: Sequence[str] = ()
    soundings: Sequence[Sounding] = ()
    penetration_ns: float | None = None
    messages: Messages | None = None
    block_keys: Sequence[str] = field(default=(), repr=False)
    timing: LineTiming | None = None
    usual_timing: LineTiming | None = None
    reported_ns: Array | None = None
    reflectors: Sequence[TracedReflector] = field(default=(), repr=False)
    user_horizons: Sequence[int] = ()
    surface: SurfaceVelocity | None = field(default=None, repr=False)


class TrackedGroup(NamedTuple):
    """Lines that were solved together, by id, with their encoded pick model if any."""

    lines: dict[int, TrackedLine]
    lesson_file: bytes = b""


def find_horizons(
    inputs: LineInputs,
    progress: BlockProgress | None = None,
    earlier: TrackedLine | None = None,
    on_block: Callable[[Piece, Evidence, Horizons], None] = lambda *_: None,
) -> Horizons:
    """Track a line block by block, reusing from `earlier` any block with unchanged inputs.

    `on_block` is called with each block that is tracked.
    """
    guidance = inputs.guidance

    def solve_block(piece: Piece) -> Horizons:
        if earlier and _block_key(inputs, piece) in earlier.block_keys:
            return earlier.horizons[piece.padded]
        horizons = solve(
            evidence := inputs.evidence_with_terms(piece), guidance.within(piece.padded)
        )
        on_block(piece, evidence, horizons)
        return horizons

    return join_blocks(solve_block, inputs.pieces, progress)


def _block_key(inputs: LineInputs, piece: Piece) -> str:
    """Return a digest of a block's evidence and guidance."""
    guidance = inputs.guidance.within(piece.padded)
    return digest(
        inputs.terms_key(piece),
        vars(guidance) | {"picks": guidance.picks and guidance.picks.signature},
    )


def tracked_line(inputs: LineInputs, horizons: Horizons) -> TrackedLine:
    """Bundle a line's horizons with its geometry, timing, warnings and record entries."""
    calib, known = inputs.calibration, horizons.status != UNKNOWN
    # Without a site, time zero must not depend on where the user's own horizons show.
    known |= bool(inputs.picks_site)
    zero_ns = calib.time_zero_ns
    if zero_ns is None:
        zero_ns = (
            float(np.median(horizons.emission_ns[known])) if known.any() else calib.top_band.zero_ns
        )
    record = {
        "checkpoint_sha256": inputs.model.card.weights_sha256,
        "time_zero_ns": round(zero_ns, 4),
        "window_ns": round(calib.window_ns, 4),
        "frequency_mhz": round(1000 / calib.top_band.period_ns, 3),
        "antenna_offset_m": round(calib.top_band.offset_m, 4),
        "direct_wave": calib.top_band.direct is not None,
        "corrected_for_dip": inputs.geometry.corrects_dip,
        **inputs.record,
    }
    if inputs.pick_model:
        taught = [horizon.model_dump() for horizon in inputs.pick_model.horizons]
        record["lesson"] = {"source": inputs.pick_model.source, "horizons": taught}
    surface, notes = (
        surface_velocity(inputs.plate, inputs.line, horizons, calib) if inputs.plate else (None, [])
    )
    if surface:
        record["plate"] = {
            "permittivity": round(float(np.median(surface.refractive_index)) ** 2, 3),
            "velocity_spread": round(float(np.median(surface.spread)), 4),
        }
        notes += site_range_warnings(calib.site, record["plate"]["permittivity"])
    return TrackedLine(
        inputs.picks_site or calib.site,
        horizons,
        inputs.geometry,
        record,
        (*inputs.warnings, *calib.warnings, *notes),
        surface=surface,
        messages=inputs.messages,
        timing=inputs.timing,
        usual_timing=inputs.settings.usual_timing,
        block_keys=[_block_key(inputs, piece) for piece in inputs.pieces],
    )


def with_penetration(tracked: TrackedLine, inputs: LineInputs) -> TrackedLine:
    """Return the line with its penetration limit: the two-way time at which only noise is left."""
    zero_ns = round(tracked.record["time_zero_ns"], 1)
    return replace(tracked, penetration_ns=penetration_time_ns(inputs.line, zero_ns))


def _encode_group(group: TrackedGroup) -> Any:
    """Convert a tracked group to the plain values and arrays that the cache stores."""
    lines = [
        vars(line)
        | {
            "site": line.site.model_dump(mode="json"),
            "horizons": vars(line.horizons),
            "messages": line.messages and vars(line.messages),
        }
        for line in group.lines.values()
    ]
    return [*group.lines], lines, np.frombuffer(group.lesson_file, np.uint8)


def _decode_group(stored: Any) -> TrackedGroup:
    """Rebuild a tracked group from what `_encode_group` stored in the cache."""
    lines = []
    for line in stored[1]:
        geometry, sent = LineGeometry(*line["geometry"]), line["messages"]
        typed = {
            "site": Site.model_validate(line["site"]),
            "horizons": Horizons(**line["horizons"]),
            "geometry": geometry._replace(errors=DepthErrors(*geometry.errors)),
            "soundings": [Sounding(*sounding) for sounding in line["soundings"]],
            "reflectors": [TracedReflector(*reflector) for reflector in line["reflectors"]],
            "surface": line["surface"] and SurfaceVelocity(*line["surface"]),
            "messages": sent and Messages(**sent | {"axis": SurveyAxis(*sent["axis"])}),
        }
        typed |= {
            name: line[name] and LineTiming(*line[name]) for name in ("timing", "usual_timing")
        }
        lines.append(TrackedLine(**line | typed))
    return TrackedGroup(dict(zip(stored[0], lines, strict=True)), stored[2].tobytes())


TRACKED_CODEC = Codec(_encode_group, _decode_group)
