"""Run the section network on sections of one size, and convert its output to probabilities."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from gprnet.errors import GprnetError
from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.heads import SectionOutput
from gprnet.nn.section.inputs import Queries, make_queries
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# The number of columns times samples in one batch. Smaller batches are slower, and so are larger
# ones, which overflow the processor's cache.
PASS_SAMPLES = 180_000


class SectionProbabilities(NamedTuple):
    """One section's `SectionOutput` as probabilities, with the columns on the first axis."""

    pattern: Array
    echo: Array
    permittivity: Array
    surface: Array
    emission: Array


@torch.inference_mode()
def predict_sections(
    network: SectionNetwork,
    sections: list[Array],
    site: ScaledSite,
    acquisitions: list[Acquisition],
) -> Iterator[SectionProbabilities]:
    """Run the network in batches, and yield each section's probabilities in order.

    The sections must have equal shapes, with the axes that `section_input` returns.
    """
    device = next(network.parameters()).device
    count = max(1, PASS_SAMPLES // sections[0][:, 0].size)

    @lru_cache(maxsize=1)
    def queries(*batch: Acquisition) -> Queries:
        """Encode the site and a batch's acquisitions as network input on the device."""
        on_cpu = make_queries([site] * len(batch), batch, sections[0].shape[2])
        return Queries(*(part.to(device) for part in on_cpu))

    for start in range(0, len(sections), count):
        waves = torch.from_numpy(np.array(sections[start : start + count])).to(device)
        batch_queries = queries(*acquisitions[start : start + count])
        output = network(waves[:, :, -1], batch_queries, composite=waves[:, :, 0])
        if output.pattern.isnan().any():
            raise GprnetError(
                "the network's output is not a number, as after a training that diverged; "
                "lower --learning-rate"
            )
        parts = _to_probabilities(output)
        yield from map(SectionProbabilities._make, zip(*parts, strict=True))


def _to_probabilities(output: SectionOutput) -> SectionProbabilities:
    """Return a batch's probabilities, with the sections first. This overwrites `output`."""
    sections = len(output.unknown)
    pattern, echo, permittivity = (
        part.unflatten(0, (sections, -1))
        for part in (output.pattern, output.echo, output.permittivity)
    )
    parts = (
        torch.cat([pattern, output.unknown[:, None]], 1).softmax(1).mT,
        echo.clamp_(min=MIN_LOG_PROBABILITY).movedim(3, 1),
        permittivity.movedim(3, 1),
        output.surface.clamp(min=MIN_LOG_PROBABILITY),
        output.emission,
    )
    arrays = SectionProbabilities(*(part.cpu().numpy() for part in parts))
    # On some processors, NumPy's exponential is three times as fast as torch's.
    for log_p in (arrays.echo, arrays.surface):
        np.exp(log_p, out=log_p)
    return arrays


def predict_scans(
    network: SectionNetwork, waves: Array, site: ScaledSite, acquisitions: list[Acquisition]
) -> SectionProbabilities:
    """Predict each scan separately, by the trace branch or else as a flat two-column section."""
    sections = np.repeat(waves[:, None], 1 if network.trace else 2, 1)
    outputs = predict_sections(network, list(sections), site, acquisitions)
    return SectionProbabilities(*(np.mean(part, 1) for part in zip(*outputs, strict=True)))
