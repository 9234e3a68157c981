"""The section network's loss. Its terms are log losses, so the outputs are probabilities."""

import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.limits import LAST_BIN_MARGIN, MIN_LOG_PROBABILITY
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.inputs import Queries, bin_periods
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.training.masks import masked_mean
from gprnet.training.section.examples import SectionTargets

# Finding the echo matters most, and the other terms must not crowd it out of the small encoder.
LOSS_WEIGHTS = {"echo": 1.0, "pattern": 1.0, "any_echo": 0.25, "velocity": 0.3, "surface": 0.3}
# Single scans train the trace branch, whose main job is velocities.
LONE_SCAN_WEIGHTS = LOSS_WEIGHTS | {"velocity": 1.0, "pattern": 1.5, "surface": 0.6}
HIDDEN_WEIGHT = 0.5
# This makes the velocity's loss about zero for a prediction from the range alone.
_GUESSING_LOSS = 1.25
# The logit of a pattern that a site lacks, and a cap on the loss of a surface outside its range.
_ABSENT_LOGIT, _MIN_SURFACE_LOG_P = -1e4, -12


def bins_around(time: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """Return the two bins around every time in periods, and their interpolation weights."""
    position = (time.nan_to_num() - bin_periods(1)[0]) * BINS_PER_PERIOD
    position = position.clamp(0, bins - LAST_BIN_MARGIN)
    index = position.long()[..., None] + torch.arange(2, device=time.device)
    return index, 1 - (position[..., None] - index).abs()


def pattern_logits(output: SectionOutput, queries: Queries) -> tuple[Tensor, Tensor]:
    """Regroup NN1's logits by section, as (sections, columns, 1 + max patterns).

    "Unknown" comes first. Also return the index of each pattern in `queries` within its site.
    """
    first = torch.searchsorted(queries.section, queries.section)
    number = torch.arange(len(first), device=first.device) - first
    logits = output.unknown.new_full((len(output.unknown), int(number.max()) + 2, 1), _ABSENT_LOGIT)
    logits = logits.repeat(1, 1, output.unknown.shape[1])
    logits[:, 0], logits[queries.section, number + 1] = output.unknown, output.pattern
    return logits.mT, number


def section_losses(
    reading: SectionOutput, queries: Queries, targets: SectionTargets
) -> dict[str, Tensor]:
    """Return the weighted terms of the section network's loss. Training minimizes their sum.

    NN1 is scored on identifying the true pattern, and NN2 only under that pattern.

    Args:
        reading: The network's output for a batch.
        queries: The batch's `queries`.
        targets: The batch's `targets`.

    Examples:
        >>> from gprnet.nn import SectionNetwork
        >>> from gprnet.training import SectionDataset
        >>> waves, queries, targets = SectionDataset("dune", batches=1, sections=1)[0]
        >>> list(section_losses(SectionNetwork(width=8)(waves, queries), queries, targets))
        ['echo', 'pattern', 'any_echo', 'velocity', 'surface']
    """
    bins, known = reading.any_echo.shape[2], targets.pattern >= 0
    logits, number = pattern_logits(reading, queries)
    pattern = functional.cross_entropy(logits.mT, targets.pattern + 1, ignore_index=-1)

    time, fraction = (part[queries.section].mT for part in (targets.time, targets.share))
    interface = torch.arange(time.shape[1], device=time.device)
    labelled = (targets.pattern[queries.section] == number[:, None])[:, None]
    labelled = labelled & (interface < queries.interface_count[:, None])[..., None]
    index, weight = bins_around(time, bins)
    at_echo = (weight * reading.echo.gather(3, index)).sum(3)
    at_truth = at_echo.where(time.isfinite(), reading.echo[..., -1])
    echo = masked_mean(-at_truth.clamp(min=MIN_LOG_PROBABILITY), labelled)

    # An invisible interface still sets the velocities down to the next visible one.
    hidden = targets.hidden_time[queries.section].mT
    index, weight = bins_around(hidden, bins)
    log_p = reading.echo.gather(3, index) - reading.echo[..., :-1].logsumexp(3, keepdim=True)
    above_another = labelled & hidden.isfinite() & time.isfinite().any(1, keepdim=True)
    at_hidden = (weight * log_p.clamp(min=MIN_LOG_PROBABILITY)).sum(3).where(above_another, 0)
    echo = echo - at_hidden.sum() * (HIDDEN_WEIGHT / labelled.sum().clamp(min=1))

    mean, std = reading.permittivity.unbind(3)
    nll = ((fraction.nan_to_num() - mean) / std).square() / 2 + std.log() + _GUESSING_LOSS
    velocity = masked_mean(nll, labelled & fraction.isfinite())

    index, weight = bins_around(targets.time, bins)
    weight = weight * targets.time.isfinite()[..., None]
    target = torch.zeros_like(reading.any_echo).scatter_add(2, index.flatten(2), weight.flatten(2))
    bin_losses = functional.binary_cross_entropy_with_logits(
        reading.any_echo, target.clamp(max=1), reduction="none"
    )
    index, weight = bins_around(targets.surface, bins)
    surface = -(weight * reading.surface.gather(2, index)).sum(2).clamp(min=_MIN_SURFACE_LOG_P)
    parts = {
        "echo": echo,
        "pattern": pattern,
        "any_echo": masked_mean(bin_losses.sum(2), known),
        "velocity": velocity,
        "surface": masked_mean(surface + 2 * (reading.emission - targets.emission).abs(), known),
    }
    weights = LONE_SCAN_WEIGHTS if known.shape[1] == 1 else LOSS_WEIGHTS
    return {name: weights[name] * part for name, part in parts.items()}
