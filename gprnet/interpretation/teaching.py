"""Training of a pick model from the picks on a survey's lines."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gprnet.interpretation.cache import Codec
from gprnet.interpretation.inputs import LineInputs
from gprnet.support.packing import digest
from gprnet.support.pieces import Piece
from gprnet.support.threads import StageProgress
from gprnet.support.units import Array
from gprnet.teaching.labels import HorizonPicks, LabelledView, label_view
from gprnet.teaching.lesson_file import LessonContext, decode_lesson, encode_lesson
from gprnet.teaching.pick_model import PickModel
from gprnet.teaching.training import PickTrainingSet, StepCallback, train_pick_model
from gprnet.teaching.view import LineView, common_scale, make_view
from gprnet.tracking.evidence import Evidence
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.solver import solve

# Unpicked lines give the training examples of the survey's other ground.
MAX_UNPICKED_LINES = 8
# Blocks with picks are subsampled to this number, so that memory stays bounded.
MAX_BLOCKS = 64
# A pick model's size in the cache, in columns of evidence. Several are kept, for undo and redo.
_MODEL_COLUMNS = 500
_MODEL_CODEC = Codec(
    lambda model: (
        model and [np.frombuffer(encode_lesson(model, LessonContext(checkpoint="")), np.uint8)]
    ),
    lambda stored: stored and decode_lesson(stored[0].tobytes())[0],
)


def training_digest(lines: Sequence[LineInputs]) -> str:
    """Return a digest of everything that a pick model for these lines is trained from."""
    keys = [(line.evidence_key, line.picks and line.picks.signature) for line in lines]
    return digest(keys, lines[0].pick_model and lines[0].pick_model.source)


def cached_pick_model(lines: Sequence[LineInputs], progress: StageProgress) -> PickModel | None:
    """Return the model trained on the lines' picks, from the cache or by training it now.

    Return None if teaching is switched off or there are no usable picks.
    """
    if not (lines[0].settings.teach and any(line.picks for line in lines)):
        return None

    def on_step(network: int, step: int, steps: int, loss: float) -> None:
        if not network:
            progress("learning", step, steps)

    first, key = lines[0], training_digest(lines)
    compute = partial(teach_from_picks, lines, watcher=on_step)
    return first.cache.get(first.line_id, "lesson", key, compute, _MODEL_CODEC, _MODEL_COLUMNS)


def with_pick_model(inputs: LineInputs, pick_model: PickModel | None) -> LineInputs:
    """Add a pick model to a line's inputs, with a warning for each of the line's outlier picks."""
    if pick_model is None:
        return inputs
    picks = inputs.picks
    picked = {*zip(picks.trace, picks.horizons, strict=True)} if picks else ()
    notes = (
        f"the pick of interface {pick.horizon} at trace {pick.trace} is unlike your others; "
        "check it. It still pins that trace, but is not used for teaching"
        for pick in pick_model.odd
        if pick.line == _line_digest(inputs) and (pick.trace, pick.horizon) in picked
    )
    return replace(inputs, pick_model=pick_model, warnings=(*inputs.warnings, *notes))


def teach_from_picks(
    lines: Sequence[LineInputs], effort: float = 1.0, watcher: StepCallback | None = None
) -> PickModel | None:
    """Train a pick model on the lines' picks. Return None if no pick gives a usable time.

    Args:
        lines: The lines of one survey, with or without picks.
        effort: A factor on the number of training steps.
        watcher: Called after each step. It may raise an exception to stop the training.
    """
    related = [line for line in lines if line.calibration.related]
    picked = [(line, line.picks) for line in related if line.picks]
    named = [horizon for _, picks in picked for horizon in picks.horizons]
    # Marks of absence alone do not show what the horizon looks like.
    timed = {
        name for _, picks in picked for name in picks.horizons[np.isfinite(picks.record_time_ns)]
    }
    counts = {horizon: named.count(horizon) for horizon in sorted(timed, key=str)}
    if not counts:
        return None
    scale = common_scale([line.calibration for line in related])
    blocks = [
        (line, piece)
        for line, picks in picked
        for piece in line.pieces
        if timed & set(picks.within(piece.rows).horizons)
    ]
    examples, baselines = [], []
    for line, piece in subsample(blocks, MAX_BLOCKS):
        view = make_view(line.line, piece.padded, line.calibration, scale)
        examples.append(_label_block(view, line, piece, list(counts)))
        baselines.append(baseline_samples(view, line.evidence(piece), list(counts)))
    if not any(np.isfinite(example.sample).any() for example in examples):
        return None
    others = [
        make_view(line.line, line.pieces[0].padded, line.calibration, scale)
        for line in subsample([line for line in related if not line.picks], MAX_UNPICKED_LINES)
    ]
    pick_model = train_pick_model(
        PickTrainingSet(scale, counts, examples, baselines, others), effort, watcher
    )
    return replace(pick_model, source=training_digest(lines), earlier=lines[0].pick_model)


def _line_digest(inputs: LineInputs) -> str:
    """Return the id of a line in a pick model: a digest of its evidence and picks, not its name."""
    return digest(inputs.evidence_key, inputs.picks and inputs.picks.signature)


def subsample(items: list, limit: int) -> list:
    """Return at most `limit` items, evenly spaced through the list."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(limit, len(items))).astype(int)]


def _label_block(
    view: LineView, inputs: LineInputs, piece: Piece, horizons: list[int | str]
) -> LabelledView:
    """Return a training example: a block's image `view`, with its picks of `horizons` as labels."""
    assert inputs.picks
    picks = inputs.picks.within(piece.padded)
    masks = (picks.horizons == horizon for horizon in horizons)
    marks = [HorizonPicks(picks.trace[mask], picks.record_time_ns[mask]) for mask in masks]
    return label_view(view, marks, (_line_digest(inputs), piece.padded.start))


def baseline_samples(view: LineView, evidence: Evidence, horizons: list[int | str]) -> Array:
    """Return where the tracker puts each horizon's echo centre in `view`, without any picks.

    The result is (horizons, columns), in the view's samples.
    """
    solved, trace = solve(evidence, Guidance()), np.arange(0, len(view.zero_ns), view.stack)
    trace = (trace + view.stack // 2).clip(max=len(view.zero_ns) - 1)
    centre_ns = np.where(solved.shown, solved.time_ns - np.nan_to_num(solved.lobe_ns), np.nan)
    time_ns = np.pad(centre_ns, ((0, 0), (0, 1)), constant_values=np.nan)
    interfaces = (
        np.array([*evidence.site.interface_indices(name), -1])[solved.pattern[trace]]
        for name in horizons
    )
    return np.array([view.sample(trace, time_ns[trace, k]) for k in interfaces])
