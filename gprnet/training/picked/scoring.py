"""Scores checkpoints on picked lines, for `gprnet evaluate --data`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.profile import Profile
from gprnet.plotting.picks import ComparedLine, picks_figure
from gprnet.plotting.style import save_figure
from gprnet.profiling.profiler import Profiler, load
from gprnet.support.threads import StageProgress, map_in_threads, no_progress
from gprnet.training.picked.dataset import PickedLines
from gprnet.training.picked.line import PickedLine
from gprnet.training.picked.metrics import PickScores, plain_scores
from gprnet.training.picked.splits import TEST

WORST_LINES, LOGGED_LINES = 4, 3


def score_lines(
    profiler: Profiler,
    lines: Sequence[PickedLine],
    period_ns: float,
    exact: bool = True,
    progress: StageProgress = no_progress,
) -> PickScores:
    """Predict each line by itself, and return the metric of them all."""
    # Every process scores all the lines that it is given, so none waits for another.
    scores = PickScores(period_ns, exact, sync_on_compute=False)
    profiles = map_in_threads(lambda line: line.predict(profiler), lines)
    for done, (profile, line) in enumerate(zip(profiles, lines, strict=True), 1):
        scores.update(profile, line)
        progress("scoring", done, len(lines))
    return scores


def evaluate(
    checkpoint: str | Path | Profiler,
    lines: PickedLines,
    period_ns: float | None = None,
    exact: bool | None = None,
    figure: str | Path | None = None,
    progress: StageProgress = no_progress,
) -> dict[str, Any]:
    """Score a checkpoint against picks, as `gprnet evaluate --data` does.

    Args:
        checkpoint: A shipped checkpoint's name, a checkpoint's folder, or a loaded one.
        lines: The picked lines. Each is predicted by itself for their site, without its picks.
        period_ns: The period by which errors are measured. The default is that of the lines.
        exact: Whether to forgive no shift. By default, one is forgiven only to a checkpoint that
            has learned from no picks.
        figure: A file in which to draw the worst lines.
        progress: Called with a stage's name, the amount done and the total.

    Returns:
        The scores of `PickScores`. `lines` has them for each line by name, `trained_on` names the
        lines that the checkpoint was trained or chosen on, and `warnings` is a list of sentences.

    Examples:
        >>> from gprnet.profiling.example import example_picked_folder
        >>> with example_picked_folder() as folder:
        ...     scores = evaluate("general", PickedLines(folder, "peat"))
        >>> scores["close"], scores["lines"]["bog95"]["wrong"]
        (1.0, 0.0)
    """
    is_loaded = isinstance(checkpoint, Profiler)
    profiler = checkpoint if isinstance(checkpoint, Profiler) else load(checkpoint, site=lines.site)
    card, period_ns = profiler.model.card, lines.period_ns if period_ns is None else period_ns
    exact = bool(getattr(card, "lobes", None) or profiler.lesson) if exact is None else exact
    scores = score_lines(profiler, [*lines], period_ns, exact, progress)
    overall = plain_scores(scores.compute())
    if not overall["picks"]:
        raise GprnetError("the lines have only marks of absence, and no pick with a time")
    by_line = {name: plain_scores(part) for name, part in scores.by_line([*lines]).items()}
    trained_on = trained_lines(profiler, lines)
    warnings = profiler.warnings + [
        f"it was trained or chosen on {len(trained_on)} of these {len(lines)} lines, such as "
        f"{name}, so its scores are too good; add --unseen to leave those out"
        for name in trained_on[:1]
    ]
    if profiler.lesson:
        warnings.append("its lesson does not record its lines; check that these are other lines")
    if figure:
        save_figure(picks_figure([*_worst_lines(profiler, lines, by_line)]), figure)
    name = profiler.checkpoint if is_loaded else str(checkpoint)
    details = {"trained_on": trained_on, "warnings": warnings, "lines": by_line}
    return {
        "checkpoint": name,
        "site": lines.site.name,
        **overall,
        "period_ns": period_ns,
        "exact": exact,
        **details,
    }


def trained_lines(profiler: Profiler, lines: PickedLines) -> list[str]:
    """Return the names of the lines that a checkpoint was trained or validated on."""
    records = getattr(profiler.model.card, "data", None) or ()
    known = {record.samples_sha256 for record in records if record.split != TEST}
    return [line.name for line in lines if line.samples_sha256 in known]


def _worst_lines(
    profiler: Profiler, lines: PickedLines, by_line: dict[str, dict[str, float]]
) -> Iterable[ComparedLine]:
    """Yield the lines with the lowest `close` less `wrong`, with their scores in their titles."""
    timed = [line for line in lines if by_line[line.name]["picks"]]
    timed.sort(key=lambda line: by_line[line.name]["close"] - by_line[line.name]["wrong"])
    for line in timed[:WORST_LINES]:
        scores = ", ".join(f"{by_line[line.name][k]:.0%} {k}" for k in ("close", "wrong", "silent"))
        yield compared_line(line, line.predict(profiler))._replace(title=f"{line.name}: {scores}")


def compared_lines(profiler: Profiler, lines: Sequence[PickedLine]) -> Iterable[ComparedLine]:
    """Return the first few lines for a figure. Each is predicted only if it is used."""
    return (compared_line(line, line.predict(profiler)) for line in lines[:LOGGED_LINES])


def compared_line(line: PickedLine, profile: Profile) -> ComparedLine:
    """Return what `picks_figure` draws of a line and its prediction."""
    trace, time_ns = map(np.concatenate, zip(*line.picks.values(), strict=True))
    predicted_ns = profile.time_ns + profile.time_zero_ns
    return ComparedLine(line.name, profile.line, trace, time_ns, predicted_ns)
