"""Learning: two pupils each take half of the picks, judge the other half, and then take all."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from gprnet.nn.pupil import Pupil
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.support.threads import in_threads, torch_threads
from gprnet.support.units import Array
from gprnet.teaching.crops import INPUT_CHANNELS, Crops
from gprnet.teaching.judging import LeftOut, odd_groups, temperature, trust
from gprnet.teaching.labels import Example
from gprnet.teaching.lesson import Lesson, OddClick, TaughtHorizon
from gprnet.teaching.lobes import find_lobe
from gprnet.teaching.practice import ask, practise
from gprnet.teaching.view import Scale, View

WIDTHS, PUPILS = (16, 24, 32), 2
# So many groups of picks, and the steps that they are worth. A third go before the judging.
STEPS_BY_GROUPS = (1, 15, 50), (90, 210, 270)
# A stretch with more picks than this was traced, not clicked, and is never doubted.
MOST_CLICKS_IN_GROUP = 2
# The checkpoint follows the picked echo if it agrees with this share of the labels.
FOLLOWS_THE_PICKS = 0.6
# A stretch that is marked absent looks like the horizon if the pupils are at least this sure of an
# echo there, as a share of how sure they are at the picks.
LOOKS_ALIKE = 0.95

# Is told the pupil's number, its step, how many steps there are, and the loss.
Watcher = Callable[[int, int, int, float], None]


class Coursework(NamedTuple):
    """What a lesson is learned from.

    Attributes:
        scale: That of the views.
        picks: How many there are of each horizon, in the order of the examples' labels.
        examples: The labelled views.
        untaught: For each, the checkpoint's own answer in samples, shaped like its labels.
        others: Unlabelled views of the same survey.
    """

    scale: Scale
    picks: dict[int | str, int]
    examples: Sequence[Example]
    untaught: Sequence[Array]
    others: Sequence[View]


def untrained_pupil(horizons: int, widths: tuple[int, ...]) -> Pupil:
    """Made without touching the caller's random state."""
    with torch.random.fork_rng([]):
        return Pupil(INPUT_CHANNELS, horizons, widths)


def learn(work: Coursework, effort: float = 1.0, watcher: Watcher | None = None) -> Lesson:
    """The same picks give the same lesson.

    Args:
        work: The picks, as labels.
        effort: Scales the number of steps.
        watcher: Follows each step. It may raise, to stop the learning.
    """
    crops = Crops(work.examples, work.others)
    labelled, count = crops.group >= 0, crops.group.max() + 1
    total = max(round(effort * np.interp(count, *STEPS_BY_GROUPS)), 12)
    done = [0] * PUPILS
    pupils = [
        untrained_pupil(len(work.picks), WIDTHS).start(torch.Generator().manual_seed(number))
        for number in range(PUPILS)
    ]

    stopped = Event()

    def after_step(number: int, loss: float) -> None:
        if stopped.is_set():
            raise CancelledError
        done[number] += 1
        if watcher:
            watcher(number, done[number], total, loss)

    def train(used: list[Array], steps: int) -> None:
        def one(n: int) -> None:
            rng = np.random.default_rng([n, done[n]])
            practise(pupils[n], crops, used[n], steps, rng, partial(after_step, n))

        # `in_threads` has a pool of its own, so a click in review does not wait behind the pupils.
        with torch_threads(1):
            for _ in in_threads(one, range(PUPILS), stopped.set):
                pass
        stopped.clear()

    timed = labelled & np.isfinite(crops.sample)
    # A horizon with a single group of picks has none to spare.
    spared = timed & np.array(
        [[len(np.unique(g[t])) > 1] for g, t in zip(crops.group, timed, strict=True)]
    )
    fold = np.searchsorted(np.unique(crops.group[timed]), crops.group) % PUPILS
    held = [spared & (fold == number) for number in range(PUPILS)]
    if spared.any() or (labelled & ~timed).any():
        train([timed & ~own for own in held], total // 3)
    labelled &= ~_marks_on_the_echo(pupils, crops, work.examples)
    judged = _left_out(pupils, held, crops, work.examples)
    clicks = _clicks(work, crops)
    odd = [
        np.array([g for g in odd_groups(own) if len(clicks(g)) <= MOST_CLICKS_IN_GROUP], int)
        for own in judged
    ]
    train([labelled & ~np.isin(crops.group, np.concatenate(odd))] * PUPILS, total - done[0])

    horizons = []
    for k, (horizon, picks) in enumerate(work.picks.items()):
        lobe, agreement = find_lobe(work.examples, work.untaught, k)
        found, kept = judged[k].found, judged[k].without(odd[k])
        shared = _with_networks(pupils[0], work, k) if agreement > FOLLOWS_THE_PICKS else None
        horizons.append(
            TaughtHorizon(
                horizon=horizon,
                picks=picks,
                lobe_ns=round(lobe * work.scale.period_ns, 4),
                agreement=round(agreement, 3),
                temperature=round(temperature(kept), 3),
                trust=round(trust(kept, shared), 3),
                left_out_found=round(float(found.mean()), 3) if len(found) else None,
                ends=bool((labelled & ~timed)[k].any()),
            )
        )
    left_out = tuple(click for group in np.concatenate(odd) for click in clicks(group))
    return Lesson(work.scale, tuple(horizons), tuple(pupils), left_out)


def _marks_on_the_echo(pupils: list[Pupil], crops: Crops, examples: Sequence[Example]) -> Array:
    """The labels of absence on stretches that look like the picked horizon.

    To learn those, a pupil would seize on a chance feature, and silence other lines by it.
    """
    alike, width = np.isinf(crops.sample), 2 * SECTION_SAMPLES_PER_PERIOD + 1
    if not alike.any():
        return alike
    parts = []
    for example in examples:
        log_odds = np.mean([ask(pupil, example.view) for pupil in pupils], 0)
        probability = softmax(np.pad(log_odds, ((0, 0), (0, 0), (0, 1))), 2)[..., :-1]
        parts.append(width * uniform_filter1d(probability, width, mode="constant").max(2))
    sure = np.concatenate(parts, 1)
    for group in np.unique(crops.group[alike]):
        marks = np.isinf(crops.sample) & (crops.group == group)
        picks = np.isfinite(crops.sample) & marks.any(1, keepdims=True)
        alike[marks] = np.median(sure[marks]) >= LOOKS_ALIKE * np.median(sure[picks])
    return alike


def _left_out(
    pupils: list[Pupil], held: list[Array], crops: Crops, examples: Sequence[Example]
) -> list[LeftOut]:
    """For each horizon."""
    log_odds = np.full((*crops.group.shape, crops.samples), -1e4, np.float32)
    for pupil, own in zip(pupils, held, strict=True):
        for example, start, stop in zip(examples, crops.starts, crops.starts[1:], strict=False):
            if (mine := own[:, start:stop]).any():
                answer = ask(pupil, example.view)
                log_odds[:, start:stop, : answer.shape[2]][mine] = answer[mine]
    return [
        LeftOut(log_odds[k, own], crops.sample[k, own], crops.group[k, own])
        for k, own in enumerate(np.any(held, 0))
    ]


def _with_networks(pupil: Pupil, work: Coursework, k: int) -> float | None:
    """The share of the checkpoint's answers, away from the labels, that the pupil repeats."""
    apart = np.concatenate(
        [
            np.abs(ask(pupil, own.view)[k].argmax(1) - theirs[k])[np.isnan(own.sample[k])]
            for own, theirs in zip(work.examples, work.untaught, strict=True)
        ]
    )
    apart = apart[np.isfinite(apart)]
    return float((apart <= SECTION_SAMPLES_PER_PERIOD).mean()) if len(apart) else None


def _clicks(work: Coursework, crops: Crops) -> Callable[[int], list[OddClick]]:
    """What gives a group's picks."""
    source = np.concatenate([own.source for own in work.examples], 1)

    def of_group(group: int) -> list[OddClick]:
        k, column = np.nonzero(crops.group == group)
        line, first = work.examples[np.searchsorted(crops.starts, column[0], "right") - 1].origin
        horizon = list(work.picks)[k[0]]
        return [
            OddClick(line=line, trace=first + int(own), horizon=horizon)
            for own in np.unique(source[k, column])
        ]

    return of_group
