"""The stages of profiling, in order. Each takes frozen values and returns new ones."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from gprnet.models.loading import Model
from gprnet.models.section import SectionCalibration, SectionModel
from gprnet.profiling.evidence import Evidence
from gprnet.profiling.picks import Picks
from gprnet.profiling.pins import Pins
from gprnet.profiling.settings import Settings
from gprnet.profiling.stage1_intake import Block, Intake, condition_block
from gprnet.profiling.stage2_section_evidence import TILE_COLUMNS, TILE_STEP, read_sections
from gprnet.profiling.stage2_trace_evidence import read_traces, reread_traces, scan_weight
from gprnet.profiling.stage3_patterns import choose_patterns, plausible_patterns
from gprnet.profiling.stage4_tracking import Track, held_columns, pattern_support, track_interfaces
from gprnet.profiling.stage5_horizons import SECTION_CAUTION, TRACE_CAUTION, Horizons, read_horizons
from gprnet.radargram import Radargram
from gprnet.simulation.sets import concatenate
from gprnet.support.threads import map_rows
from gprnet.support.units import Array

BLOCK_SAMPLES = 1 << 21
# In independent scans: what a block sees of its neighbours, for a one-trace network.
MARGIN_SCANS = 16

Reread = Callable[[Evidence, Array, Array], Evidence]


def read_block(
    model: Model, intake: Intake, block: Block, settings: Settings, picks: Picks | None = None
) -> Horizons:
    """Stages 2 to 5. `Profiler.predict` puts stage 1 before them, and 6 and 7 after."""
    if isinstance(model, SectionModel):
        evidence, reread = read_sections(model, intake, block, settings), None
        calibration, caution = model.card.calibration, SECTION_CAUTION
    else:
        evidence = read_traces(model, intake, block, settings)
        calibration, caution = SectionCalibration(), TRACE_CAUTION
        reread = partial(reread_traces, model, intake, block, settings)
    pins = picks.pins(evidence, intake, block) if picks else {}
    evidence, pattern, tracks = interpret(evidence, pins, settings, reread)
    horizons = read_horizons(evidence, pattern, tracks, intake, block, calibration, caution)
    return picks.mark(horizons) if picks else horizons


def interpret(
    evidence: Evidence, pins: dict[int, Pins], settings: Settings, reread: Reread | None = None
) -> tuple[Evidence, Array, list[Track]]:
    """Track, feed the tracks back to the patterns, and track again. No network need run for it."""
    if continuity := evidence.continuity:
        # However short a line is, it counts for one whole scan.
        weight = max(continuity.weight, 1 / len(evidence.pattern))
        evidence = replace(evidence, continuity=continuity._replace(weight=weight))
    plausible = plausible_patterns(evidence, bool(pins))
    tracked = evidence if settings.tracker else replace(evidence, continuity=None)
    pattern = evidence.pattern
    tracks = track_interfaces(tracked, pattern, plausible, pins)
    if settings.feedback or pins:
        support = pattern_support(evidence, plausible, tracks)
        pattern = choose_patterns(evidence, support, held_columns(tracks, len(pattern)))
    if settings.feedback and reread and tracks:
        bins = np.stack([track.likeliest_bin for track in tracks], 1)
        evidence = reread(evidence, pattern.argmax(1), bins)
        tracked = replace(evidence, continuity=tracked.continuity)
    return tracked, pattern, track_interfaces(tracked, pattern, plausible, pins, tracks)


def read_line(
    model: Model, intake: Intake, lines: list[Radargram], settings: Settings, picks: Picks | None
) -> Horizons:
    """A long line goes in overlapping blocks, so that memory stays bounded."""
    traces, unit = lines[-1].traces, 1
    samples = max(lines[-1].samples, intake.grid.samples)
    if isinstance(model, SectionModel):
        # Blocks begin on a pair of tiles, so that each column meets the same tiles in any block.
        unit, margin = 2 * TILE_STEP * intake.stack, 2 * TILE_COLUMNS * intake.stack
        answers = len(intake.site.patterns) * intake.site.most_interfaces
        samples = max(samples, intake.grid.samples * answers // (4 * intake.stack))
    else:
        margin = round(MARGIN_SCANS / scan_weight(intake))
    step = max(BLOCK_SAMPLES // samples, 4 * margin)
    if traces > step:
        # An even number of equal blocks, so that two cores finish together.
        step = unit * math.ceil(traces / (2 * math.ceil(traces / (2 * step))) / unit)

    def read_rows(rows: slice) -> Horizons:
        around = slice(max(0, rows.start - margin), min(rows.stop + margin, traces))
        block = condition_block(intake, [line.data[around] for line in lines], settings)
        horizons = read_block(model, intake, block, settings, picks and picks.within(around))
        return horizons[rows.start - around.start : rows.stop - around.start]

    with _a_core_for_each_block(traces > step):
        return concatenate(map_rows(read_rows, traces, step))


@contextmanager
def _a_core_for_each_block(several: bool) -> Iterator[None]:
    """Whole blocks side by side keep the cores busier than torch does inside each small layer."""
    if not several:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
