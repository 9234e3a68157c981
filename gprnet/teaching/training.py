"""Train a pick model: two networks are cross-validated on halves of the picks, then see all."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from gprnet.nn.pick_unet import PickUNet
from gprnet.processing.columns import SECTION_SAMPLES_PER_PERIOD
from gprnet.support.threads import map_in_threads, torch_threads
from gprnet.support.units import Array
from gprnet.teaching.crops import INPUT_CHANNELS, CropSampler
from gprnet.teaching.labels import LabelledView
from gprnet.teaching.lobes import find_lobe
from gprnet.teaching.network import predict_view, train_network
from gprnet.teaching.pick_model import OutlierPick, PickModel, TaughtHorizon
from gprnet.teaching.validation import HeldOutLabels, fit_temperature, model_weight, outlier_groups
from gprnet.teaching.view import LineView, ViewScale

WIDTHS, NETWORK_COUNT = (16, 24, 32), 2
# Maps the number of pick groups to the number of steps. A third of them precede the validation.
STEPS_BY_GROUPS = (1, 15, 50), (90, 210, 270)
# A group with more picks than this was traced, not clicked, and is never treated as an outlier.
MAX_OUTLIER_PICKS = 2
# The checkpoint follows the picked echo if it agrees with this fraction of the labels.
FOLLOW_THRESHOLD = 0.6
# A stretch that is marked absent looks like the horizon if the networks' probability of an echo
# there is at least this fraction of that at the picks.
LOOKALIKE_RATIO = 0.95

# Receives the network's number, its step, the total number of steps, and the loss.
StepCallback = Callable[[int, int, int, float], None]


class PickTrainingSet(NamedTuple):
    """The data on which a pick model is trained.

    Attributes:
        scale: The scale of all the views.
        picks: The number of picks of each horizon, in the order of the examples' labels.
        examples: The labelled views.
        baselines: For each example, the checkpoint's times in samples, shaped like its labels.
        others: Unlabelled views of the same survey.
    """

    scale: ViewScale
    picks: dict[int | str, int]
    examples: Sequence[LabelledView]
    baselines: Sequence[Array]
    others: Sequence[LineView]


def untrained_network(horizons: int, widths: tuple[int, ...]) -> PickUNet:
    """Return a new `PickUNet` without changing torch's global random state."""
    with torch.random.fork_rng([]):
        return PickUNet(INPUT_CHANNELS, horizons, widths)


def train_pick_model(
    data: PickTrainingSet, effort: float = 1.0, on_step: StepCallback | None = None
) -> PickModel:
    """Train and calibrate a pick model. The same picks always give the same model.

    `effort` scales the number of steps. `on_step` is called after each, and may raise to cancel.
    """
    crops = CropSampler(data.examples, data.others)
    labelled, count = crops.group >= 0, crops.group.max() + 1
    total = max(round(effort * np.interp(count, *STEPS_BY_GROUPS)), 12)
    done = [0] * NETWORK_COUNT
    networks = [
        untrained_network(len(data.picks), WIDTHS).init_weights(
            torch.Generator().manual_seed(number)
        )
        for number in range(NETWORK_COUNT)
    ]

    stopped = Event()

    def after_step(number: int, loss: float) -> None:
        """Count and report a step of network `number`, or raise if training was stopped."""
        if stopped.is_set():
            raise CancelledError
        done[number] += 1
        if on_step:
            on_step(number, done[number], total, loss)

    def train(used: list[Array], steps: int) -> None:
        """Train all networks in parallel, each on the labels in its mask in `used`."""

        def train_member(n: int) -> None:
            """Train network `n` for `steps` more steps."""
            rng = np.random.default_rng([n, done[n]])
            train_network(networks[n], crops, used[n], steps, rng, partial(after_step, n))

        # `map_in_threads` has a separate pool, so a click in review does not wait for training.
        with torch_threads(1):
            for _ in map_in_threads(train_member, range(NETWORK_COUNT), stopped.set):
                pass
        stopped.clear()

    timed = labelled & np.isfinite(crops.sample)
    # A horizon with a single group of picks has none to hold out.
    can_hold_out = timed & np.array(
        [[len(np.unique(g[t])) > 1] for g, t in zip(crops.group, timed, strict=True)]
    )
    fold = np.searchsorted(np.unique(crops.group[timed]), crops.group) % NETWORK_COUNT
    folds = [can_hold_out & (fold == number) for number in range(NETWORK_COUNT)]
    if can_hold_out.any() or (labelled & ~timed).any():
        train([timed & ~mask for mask in folds], total // 3)
    labelled &= ~_false_absences(networks, crops, data.examples)
    held_out = _predict_held_out(networks, folds, crops, data.examples)
    picks_of = _group_picks_lookup(data, crops)
    outliers = [
        np.array([g for g in outlier_groups(labels) if len(picks_of(g)) <= MAX_OUTLIER_PICKS], int)
        for labels in held_out
    ]
    train(
        [labelled & ~np.isin(crops.group, np.concatenate(outliers))] * NETWORK_COUNT,
        total - done[0],
    )

    horizons = []
    for k, (horizon, picks) in enumerate(data.picks.items()):
        lobe, agreement = find_lobe(data.examples, data.baselines, k)
        hit_rate, kept = held_out[k].hit_rate, held_out[k].without(outliers[k])
        match = _baseline_match(networks[0], data, k) if agreement > FOLLOW_THRESHOLD else None
        horizons.append(
            TaughtHorizon(
                horizon=horizon,
                picks=picks,
                lobe_ns=round(lobe * data.scale.period_ns, 4),
                agreement=round(agreement, 3),
                temperature=round(fit_temperature(kept), 3),
                trust=round(model_weight(kept, match), 3),
                left_out_found=round(float(hit_rate.mean()), 3) if len(hit_rate) else None,
                ends=bool((labelled & ~timed)[k].any()),
            )
        )
    outlier_picks = tuple(pick for group in np.concatenate(outliers) for pick in picks_of(group))
    return PickModel(data.scale, tuple(horizons), tuple(networks), outlier_picks)


def _false_absences(
    networks: list[PickUNet], crops: CropSampler, examples: Sequence[LabelledView]
) -> Array:
    """Return a (horizons, columns) mask of "absent" labels where the horizon seems present.

    To fit those, a network would rely on a chance feature, and miss the horizon on other lines.
    """
    is_false, width = np.isinf(crops.sample), 2 * SECTION_SAMPLES_PER_PERIOD + 1
    if not is_false.any():
        return is_false
    parts = []
    for example in examples:
        log_odds = np.mean([predict_view(network, example.view) for network in networks], 0)
        probability = softmax(np.pad(log_odds, ((0, 0), (0, 0), (0, 1))), 2)[..., :-1]
        parts.append(width * uniform_filter1d(probability, width, mode="constant").max(2))
    mass = np.concatenate(parts, 1)
    for group in np.unique(crops.group[is_false]):
        marks = np.isinf(crops.sample) & (crops.group == group)
        picks = np.isfinite(crops.sample) & marks.any(1, keepdims=True)
        is_false[marks] = np.median(mass[marks]) >= LOOKALIKE_RATIO * np.median(mass[picks])
    return is_false


def _predict_held_out(
    networks: list[PickUNet],
    folds: list[Array],
    crops: CropSampler,
    examples: Sequence[LabelledView],
) -> list[HeldOutLabels]:
    """Return each horizon's held-out labels, predicted by the network not trained on them.

    `folds` has one mask per network, of the labels that were held out of its training.
    """
    log_odds = np.full((*crops.group.shape, crops.samples), -1e4, np.float32)
    for network, mask in zip(networks, folds, strict=True):
        for example, start, stop in zip(examples, crops.starts, crops.starts[1:], strict=False):
            if (part := mask[:, start:stop]).any():
                output = predict_view(network, example.view)
                log_odds[:, start:stop, : output.shape[2]][part] = output[part]
    return [
        HeldOutLabels(log_odds[k, mask], crops.sample[k, mask], crops.group[k, mask])
        for k, mask in enumerate(np.any(folds, 0))
    ]


def _baseline_match(network: PickUNet, data: PickTrainingSet, k: int) -> float | None:
    """Return the fraction of the checkpoint's times for horizon `k` that `network` reproduces.

    Only unlabelled columns count. The result is None if the checkpoint has no time in any of them.
    """
    errors = np.concatenate(
        [
            np.abs(predict_view(network, e.view)[k].argmax(1) - times[k])[np.isnan(e.sample[k])]
            for e, times in zip(data.examples, data.baselines, strict=True)
        ]
    )
    errors = errors[np.isfinite(errors)]
    return float((errors <= SECTION_SAMPLES_PER_PERIOD).mean()) if len(errors) else None


def _group_picks_lookup(
    data: PickTrainingSet, crops: CropSampler
) -> Callable[[int], list[OutlierPick]]:
    """Return a function that lists the user's picks in a group, given the group's number."""
    source = np.concatenate([example.source for example in data.examples], 1)

    def picks_in_group(group: int) -> list[OutlierPick]:
        k, column = np.nonzero(crops.group == group)
        line, first = data.examples[np.searchsorted(crops.starts, column[0], "right") - 1].origin
        horizon = list(data.picks)[k[0]]
        return [
            OutlierPick(line=line, trace=first + int(trace), horizon=horizon)
            for trace in np.unique(source[k, column])
        ]

    return picks_in_group
