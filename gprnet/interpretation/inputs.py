"""The inputs for solving one line: its model, calibration and the user's corrections."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gprnet.compositing.positions import common_positions
from gprnet.depths.gather_offsets import gather_warnings
from gprnet.depths.geometry import LineGeometry
from gprnet.depths.plate import Plate, measure_plate
from gprnet.discovery.events import EventMap
from gprnet.discovery.evidence import evidence_for_picks
from gprnet.discovery.reflectors import TracedReflector, nearest_reflector, trace_reflectors
from gprnet.errors import GprnetError
from gprnet.interpretation.blocks import plan_blocks
from gprnet.interpretation.cache import Codec, StageCache
from gprnet.interpretation.checkpoints import Checkpoint
from gprnet.interpretation.evidence import evidence_codec, round_evidence
from gprnet.interpretation.numbering import number_holes, number_picks, pattern_fit
from gprnet.joining.messages import Messages
from gprnet.models.interface import GroundPrior, Model
from gprnet.observations import Hole, Picks
from gprnet.processing.calibration import Block, LineCalibration, condition_block
from gprnet.processing.timing import LineTiming, line_timing
from gprnet.radargram import DeferredTraces, Radargram
from gprnet.settings import Settings
from gprnet.site import Site
from gprnet.store.holes import holes_near
from gprnet.store.horizons import InterfaceNumbers
from gprnet.store.recordings import unpack_plate
from gprnet.store.survey import Survey, SurveyLine, with_added_interfaces
from gprnet.support.packing import digest
from gprnet.support.pieces import Piece
from gprnet.support.units import Array
from gprnet.teaching.pick_model import PickModel
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.guidance import Guidance, deepest_interfaces

# A column of the compact map takes an eighth of the memory of a column of evidence, or less.
_MAPS_PER_EVIDENCE = 8
_MAP_CODEC = Codec(lambda events: events, lambda stored: stored and EventMap(*stored))


@dataclass(frozen=True)
class LineInputs:
    """Everything that the solving stages need for one line.

    Attributes:
        bands: One radargram per band at common positions, with the highest frequency last.
        patterns: The index of each trace's known pattern, or -1.
        pick_model: The model trained on the picks of this line or of others.
        messages: The evidence from neighbouring lines.
        record: Entries for STEM.json that the stages have added.
        cache: The cache that holds the evidence, under `line_id`.
        source_digest: A digest of the samples and the model's weights.
        picks_site: If the line's horizons are discovered, the site that numbers the user's own.
        anchors: The (interface from 0, trace, record time) of points on the kept ones.
        plate: The echoes of a metal plate, if one serves this line.
    """

    model: Model
    settings: Settings
    bands: list[Radargram]
    calibration: LineCalibration
    picks: Picks | None = None
    holes: tuple[Hole, ...] = ()
    patterns: Array | None = None
    pick_model: PickModel | None = None
    messages: Messages | None = None
    warnings: tuple[str, ...] = ()
    record: Mapping[str, Any] = field(default_factory=dict)
    cache: StageCache = field(default_factory=StageCache)
    line_id: int = 0
    source_digest: str = ""
    picks_site: Site | None = None
    anchors: tuple[tuple[int, int, float], ...] = ()
    plate: Plate | None = None

    @classmethod
    def prepare(
        cls, model: Model, ground: GroundPrior, bands: list[Radargram], settings: Settings
    ) -> "LineInputs":
        """Return a line's inputs, after calibrating its period, time zero and stacking.

        `bands` holds one radargram per frequency, with the highest last.
        """
        bands = [replace(band, migrated=True) for band in bands] if settings.migrated else bands
        calib, bands = model.prepare(bands, ground, settings), common_positions(bands)
        warnings = [text for band in bands for text in band.warnings] + gather_warnings(bands[-1])
        return cls(model, settings, bands, calib, warnings=tuple(warnings))

    @property
    def line(self) -> Radargram:
        """The highest band, whose traces and times are the ones reported."""
        return self.bands[-1]

    @property
    def evidence_key(self) -> str:
        """A digest of everything that affects `evidence`."""
        if self.picks_site:
            return digest(self._output_key, self.picks_site.max_interfaces, self.anchors)
        return self._output_key

    @property
    def _output_key(self) -> str:
        """The cache key of the networks' output: a digest of everything that affects it."""
        stages = [
            getattr(self.settings, name)
            for name in ("season", "feedback", "consistency", "tracker")
        ]
        return self._network_key(stages)

    def _network_key(self, options: object, **ignored: None) -> str:
        """Return a digest of the line, `options`, and the calibration less its `ignored` fields."""
        calib = vars(self.calibration) | ignored | {"warnings": (), "time_zero_ns": None}
        return digest(self.source_digest, self.line.data.shape, options, repr(calib))

    @property
    def timing(self) -> LineTiming | None:
        """The timing to check against other lines, or None if the user set time zero."""
        return (
            line_timing(self.line, self.calibration.top_band)
            if self.settings.time_zero_ns is None
            else None
        )

    @property
    def pieces(self) -> list[Piece]:
        """The ranges of traces, with overlapping margins, in which the line is processed."""
        return plan_blocks(self.model.block_layout(self.calibration), self.line)

    @property
    def guidance(self) -> Guidance:
        """The picks, known patterns, holes and options that constrain the tracker."""
        stages = self.settings.tracker, self.settings.feedback
        return Guidance(
            self.picks, self.patterns, self.holes, *stages, self.plate and self.plate.pulse
        )

    @property
    def geometry(self) -> LineGeometry:
        """The line's properties that depth conversion needs."""
        line, top, stated_ns = self.line, self.calibration.top_band, self.settings.time_zero_ns
        usual = self.settings.usual_timing
        has_distances = line.distance_m is not None and np.isfinite(line.distance_m).all()
        return LineGeometry(
            top.period_ns,
            top.offset_m,
            self.model.depth_errors,
            self.calibration.related,
            line.distance_m if has_distances else None,
            line.elevation_m,
            line.migrated,
            None if stated_ns is None else stated_ns - top.zero_ns,
            bool(top.direct or stated_ns is not None or (usual and usual.direct_wave)),
        )

    def block(self, piece: Piece) -> Block:
        """Return the conditioned traces of one block, with its margins."""
        traces = [band.data[piece.padded] for band in self.bands]
        return condition_block(self.calibration, traces, self.settings.consistency)

    def evidence(self, piece: Piece) -> Evidence:
        """Return one block's evidence for the site's horizons, or else for the user's own."""
        output = self.network_output(piece)
        if not self.picks_site:
            return output
        events, kept_ns = self.reflector_map(piece, output), dict[int, Array]()
        traces, period_ns = np.r_[piece.padded], self.calibration.top_band.period_ns
        reflectors = self.reflectors(piece, output) if self.anchors else []
        for k, trace, time_ns in self.anchors:
            if (n := nearest_reflector(reflectors, trace, time_ns, period_ns)) is not None:
                kept_ns[k] = np.fmin(kept_ns.get(k, np.nan), reflectors[n].time_at(traces))
        return evidence_for_picks(output, events and events.reflector, self.picks_site, kept_ns)

    def reflectors(self, piece: Piece, evidence: Evidence) -> list[TracedReflector]:
        """Return the reflectors of one block and its margins, at the line's trace numbers."""

        def compute() -> list[TracedReflector]:
            scaling = self.model.reflector_scaling
            if not (scaling and (events := self.reflector_map(piece, evidence))):
                return []
            # Conditioning has multiplied the traces by the sign of the direct wave's first break.
            sign = direct.sign if (direct := self.calibration.top_band.direct) else 1
            return [
                own._replace(first=own.first + piece.padded.start, amplitude=sign * own.amplitude)
                for own in trace_reflectors(events.reflector, evidence, scaling)
            ]

        # Only the anchors of kept horizons need the reflectors again, at each click.
        if not self.anchors:
            return compute()
        key = digest(self._output_key, piece)
        return self.cache.get(self.line_id, f"reflectors-{piece.rows.start}", key, compute)

    def network_output(self, piece: Piece) -> Evidence:
        """Return the model's evidence for one block, from the cache if possible."""
        return self.cache.get(
            self.line_id,
            f"evidence-{piece.rows.start}",
            digest(self._output_key, piece),
            lambda: round_evidence(
                self.model.evidence(self.calibration, self.block(piece), self.settings)
            ),
            evidence_codec(self.calibration, lambda: self.block(piece)),
            self._column_count(piece),
        )

    def reflector_map(self, piece: Piece, evidence: Evidence) -> EventMap | None:
        """Return `Model.reflector_map` for the block of some `evidence`, in a compact form.

        It is cached apart from the evidence, so that it outlasts a change of site.
        """

        def compute() -> EventMap | None:
            events = self.model.reflector_map(self.calibration, evidence.block)
            return None if events is None else EventMap.from_probabilities(events)

        stage, columns = f"map-{piece.rows.start}", self._column_count(piece) // _MAPS_PER_EVIDENCE
        key = self._network_key((self.settings.consistency, piece), site=None)
        return self.cache.get(self.line_id, stage, key, compute, _MAP_CODEC, columns + 1)

    def terms_key(self, piece: Piece) -> str:
        """Return a digest of everything that affects `evidence_with_terms` for one block."""
        messages = self.messages and vars(self.messages)
        return digest(
            self.evidence_key, piece, self.pick_model and self.pick_model.source, messages
        )

    def evidence_with_terms(self, piece: Piece) -> Evidence:
        """Return a block's network output, combined with any pick model and neighbouring lines."""

        def compute() -> Evidence:
            evidence = self.evidence(piece)
            if self.pick_model:
                evidence = self.pick_model.add_terms(
                    evidence, self.line, piece.padded, self.calibration
                )
            return self.messages.add_terms(evidence, piece.padded) if self.messages else evidence

        if not (self.pick_model or self.messages):
            return compute()
        key, columns = self.terms_key(piece), self._column_count(piece)
        return self.cache.get(self.line_id, "terms", key, compute, columns=columns)

    def _column_count(self, piece: Piece) -> int:
        """Return the number of evidence columns in a block, as its size in the cache."""
        return (piece.padded.stop - piece.padded.start) // self.calibration.stack + 1


def calibrate_line(
    line: SurveyLine, checkpoint: Checkpoint, cache: StageCache, usual: LineTiming | None = None
) -> LineInputs:
    """Return a survey line's calibrated inputs, with the user's time zero and added interfaces.

    `usual` is the timing of similarly recorded lines, if this line disagrees with them.
    """
    group, corrections = line.group, line.corrections
    if corrections.added_interfaces and not checkpoint.model.takes_any_site:
        raise GprnetError("interfaces cannot be added to the site of a one-trace checkpoint")
    settings = replace(group.settings, usual_timing=usual)
    if corrections.time_zero_ns is not None:
        settings = replace(settings, time_zero_ns=corrections.time_zero_ns)

    def compute() -> LineInputs:
        ground = group.site or group.permittivity
        inputs = LineInputs.prepare(checkpoint.model, ground, line.bands(), settings)
        calib, bands = inputs.calibration, inputs.bands
        site = with_added_interfaces(calib.site, corrections.added_interfaces, calib.window_ns)
        notes = (
            text for band in line.recordings for text in band.header.content["facts"]["warnings"]
        )
        plate, plate_notes = (
            measure_plate(unpack_plate(group.plate), bands[-1], calib)
            if group.plate
            else (None, [])
        )
        return replace(
            inputs,
            plate=plate,
            bands=bands
            if line.in_memory
            else [_deferred_band(line, bands, n) for n in range(len(bands))],
            calibration=replace(calib, site=site),
            pick_model=checkpoint.pick_model,
            warnings=tuple(
                dict.fromkeys([*checkpoint.warnings, *notes, *inputs.warnings, *plate_notes])
            ),
            cache=cache,
            line_id=line.id,
            source_digest=digest(
                line.content_hash, line.reading.get("transpose"), checkpoint.digest
            ),
        )

    line_json = line.model_dump_json(include={"recordings", "header", "group"})
    key = digest(line_json, repr(settings), corrections.added_interfaces, checkpoint.digest)
    return cache.get(line.id, "calibration" + "-checked" * bool(usual), key, compute)


def _deferred_band(line: SurveyLine, bands: list[Radargram], number: int) -> Radargram:
    """Return frequency band `number` with its samples loaded on demand, to save memory."""
    data = DeferredTraces(
        bands[number].data.shape, lambda: common_positions(line.bands())[number].data
    )
    return replace(bands[number], data=data)


def with_corrections(inputs: LineInputs, survey: Survey, line: SurveyLine) -> LineInputs:
    """Add a line's picks, holes and known patterns to its inputs, with interfaces numbered."""
    numbers, calib, pieces = InterfaceNumbers(survey, line), inputs.calibration, inputs.pieces

    def fit(trace: int, times_ns: dict[str, float]) -> Array:
        piece = pieces[sum(piece.rows.stop <= trace for piece in pieces)]
        return pattern_fit(inputs.evidence(piece), trace - piece.padded.start, times_ns)

    zero_ns = calib.top_band.zero_ns if calib.time_zero_ns is None else calib.time_zero_ns
    holes, at_holes = number_holes(holes_near(survey, line), numbers, fit)
    picks, at_picks, warnings = number_picks(line.corrections.picks, numbers, fit, zero_ns)
    names, patterns = [p.name for p in calib.site.patterns], np.full(line.traces, -1)
    for trace, number in (at_holes | at_picks).items():
        patterns[max(trace - calib.stack + 1, 0) : trace + 1] = number
    deepest = deepest_interfaces(picks, holes)
    for stretch in line.corrections.patterns:
        if stretch.pattern in names and numbers.in_season[names.index(stretch.pattern)]:
            # A column takes its first trace's pattern, and a short stretch may begin after that.
            number, first = names.index(stretch.pattern), max(stretch.first - calib.stack + 1, 0)
            patterns[first : stretch.last + 1] = number
            count = calib.site.patterns[number].interfaces
            warnings += [
                f"a pick or hole at trace {trace} overrules the pattern '{stretch.pattern}' there"
                for trace in range(stretch.first, stretch.last + 1)
                if deepest.get(trace, 0) > count
            ][:1]
        else:
            warnings.append(
                f"the pattern '{stretch.pattern}' is set aside, as the site now lacks it"
            )
    return replace(
        inputs,
        picks=picks,
        holes=holes,
        patterns=patterns if (patterns >= 0).any() else None,
        warnings=(*inputs.warnings, *dict.fromkeys(warnings)),
    )
