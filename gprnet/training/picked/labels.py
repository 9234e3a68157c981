"""Turns picked lines into labelled sections on the network's grid, which are kept on disk."""

from collections.abc import Iterator, Mapping, Sequence
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.teaching import baseline_samples, subsample
from gprnet.models.section.evidence import section_input
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import ScaledSite, scale_site
from gprnet.profiling.profiler import Profiler
from gprnet.support.pieces import Piece
from gprnet.support.threads import StageProgress
from gprnet.support.units import Array
from gprnet.teaching.labels import HorizonPicks, LabelledView, label_view
from gprnet.teaching.lobes import find_lobe
from gprnet.teaching.view import view_of_columns
from gprnet.training.picked.line import Horizon, PickedLine

# This many lines show well enough which lobe of a horizon is picked.
MAX_LOBE_LINES = 8
# A horizon is traced, not clicked, if over this fraction of its labels are picks of their own.
TRACED_FRACTION = 0.5
_NO_PICKS = HorizonPicks(np.zeros(0, int), np.zeros(0))


class LabelledSection(NamedTuple):
    """One block of a picked line, as the section network reads it.

    Attributes:
        waves: (columns, samples).
        sample: Each horizon's echo centre in samples, (columns, horizons). It is infinite where the
            horizon is absent, and NaN where it is unknown.
        allowed: Whether the season and the user's corrections allow a pattern, (columns, patterns).
    """

    waves: Array
    sample: Array
    allowed: Array
    site: ScaledSite
    acquisition: Acquisition


def measure_lobes(lines: Sequence[PickedLine], profiler: Profiler) -> dict[Horizon, float]:
    """Return how long after its echo's centre each horizon is picked, in ns."""
    lobes_ns = {}
    for horizon in sorted({horizon for line in lines for horizon in line.picks}, key=str):
        timed = [line for line in lines if np.isfinite(line.picks.get(horizon, _NO_PICKS)[1]).any()]
        examples, baselines, periods_ns = [], [], []
        for line in subsample(timed, MAX_LOBE_LINES):
            inputs = line.load_inputs(profiler)
            for piece, example, _ in _labelled_blocks(line, inputs, [horizon]):
                examples.append(example)
                baselines.append(baseline_samples(example.view, inputs.evidence(piece), [horizon]))
                periods_ns.append(inputs.calibration.top_band.period_ns)
                break
        if examples:
            labelled = sum(np.isfinite(example.sample).sum() for example in examples)
            picked = sum(len(np.unique(e.source[np.isfinite(e.sample)])) for e in examples)
            lobe = find_lobe(examples, baselines, 0, picked > TRACED_FRACTION * labelled)[0]
            lobes_ns[horizon] = round(lobe * float(np.median(periods_ns)), 4)
    return lobes_ns


def label_sections(
    lines: Sequence[PickedLine],
    lobes_ns: Mapping[Horizon, float],
    profiler: Profiler,
    progress: StageProgress,
) -> tuple[list[LabelledSection], list[str]]:
    """Return the lines' blocks that have picks of the horizons in `lobes_ns`, and warnings.

    Their waves are mapped from a temporary file, so that they need not fit in memory.
    """
    sections, shapes, warnings = list[LabelledSection](), [], []
    with TemporaryFile() as file:
        for done, line in enumerate(lines, 1):
            inputs, before = line.load_inputs(profiler), len(sections)
            calibration = inputs.calibration
            site = scale_site(line.site, calibration.top_band.period_ns)
            lobes = np.array([*lobes_ns.values()]) / calibration.grid.interval_ns
            for piece, example, acquisition in _labelled_blocks(line, inputs, [*lobes_ns]):
                waves, sample = example.view.waves, (example.sample.T - lobes).astype(np.float32)
                allowed = _allowed_patterns(line, piece)[:: calibration.stack]
                sections.append(
                    LabelledSection(waves[:0].copy(), sample, allowed, site, acquisition)
                )
                shapes.append(waves.shape)
                file.write(waves.astype(np.float32).tobytes())
            if len(sections) == before:
                reason = "none of its picks can be used"
                reason = reason if calibration.related else "its traces do not resemble each other"
                warnings.append(f"{line.name} is not trained on, as {reason}")
            progress("labelling", done, len(lines))
        file.flush()
        stored = np.memmap(file, np.float32, "r") if sections else np.zeros(0)
    parts = np.split(stored, np.cumsum([np.prod(shape) for shape in shapes], dtype=int))
    mapped = zip(sections, parts, shapes, strict=False)
    return [
        section._replace(waves=part.reshape(shape)) for section, part, shape in mapped
    ], warnings


def _labelled_blocks(
    line: PickedLine, inputs: LineInputs, horizons: Sequence[Horizon]
) -> Iterator[tuple[Piece, LabelledView, Acquisition]]:
    """Yield the line's blocks that have labels. A sparse pick is extended along its echo."""
    calibration = inputs.calibration
    for piece in inputs.pieces if calibration.related else ():
        marks = []
        for trace, time_ns in (line.picks.get(horizon, _NO_PICKS) for horizon in horizons):
            inside = (trace >= piece.rows.start) & (trace < piece.rows.stop)
            marks.append(HorizonPicks(trace[inside] - piece.padded.start, time_ns[inside]))
        if any(len(picks.trace) for picks in marks):
            block = inputs.block(piece)
            waves, acquisition, _ = section_input(calibration, block)
            view = view_of_columns(waves[:, -1], block.zero_ns, calibration.grid, calibration.stack)
            example = label_view(view, marks, (line.name, piece.padded.start))
            if not np.isnan(example.sample).all():
                yield piece, example, acquisition


def _allowed_patterns(line: PickedLine, piece: Piece) -> Array:
    """Return which patterns are possible under each trace of a block, (traces, patterns)."""
    names = np.array([pattern.name for pattern in line.site.patterns])
    trace = np.arange(piece.padded.start, piece.padded.stop)
    allowed = np.tile(line.site.in_season(line.settings.season), (len(trace), 1))
    for stretch in line.patterns:
        if stretch.pattern in names:
            allowed[(trace >= stretch.first) & (trace <= stretch.last)] = names == stretch.pattern
    return allowed
