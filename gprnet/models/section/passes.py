"""Running the section network on sections of one size, and its answers as probabilities."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from gprnet.nn.floors import LEAST_LOG_PROBABILITY
from gprnet.nn.section.heads import Reading
from gprnet.nn.section.inputs import Queries, describe
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import ScaledSite
from gprnet.support.units import Array

# Columns times samples in one pass of the network. Fewer are slower, and so are more, which
# overflow the processor's cache.
PASS_SAMPLES = 100_000


class Probabilities(NamedTuple):
    """A `Reading` as probabilities, with the columns first."""

    pattern: Array
    echo: Array
    permittivity: Array
    surface: Array
    emission: Array


@torch.inference_mode()
def passes(
    network: SectionNetwork, sections: list[Array], site: ScaledSite, settings: list[Acquisition]
) -> Iterator[Probabilities]:
    """The answers for each section in turn, which is shaped as `section_input` gives it."""
    device = next(network.parameters()).device
    count = max(1, PASS_SAMPLES // sections[0][:, 0].size)

    @lru_cache(maxsize=1)
    def queries(*own: Acquisition) -> Queries:
        described = describe([site] * len(own), own, sections[0].shape[2])
        return Queries(*(part.to(device) for part in described))

    for start in range(0, len(sections), count):
        waves = torch.from_numpy(np.array(sections[start : start + count])).to(device)
        asked = queries(*settings[start : start + count])
        reading = network(waves[:, :, -1], asked, composite=waves[:, :, 0])
        yield from map(Probabilities._make, zip(*_probabilities(reading), strict=True))


def _probabilities(reading: Reading) -> list[Array]:
    sections = len(reading.unknown)
    pattern, echo, permittivity = (
        part.unflatten(0, (sections, -1))
        for part in (reading.pattern, reading.echo, reading.permittivity)
    )
    parts = (
        torch.cat([pattern, reading.unknown[:, None]], 1).softmax(1).mT,
        echo.clamp(min=LEAST_LOG_PROBABILITY).exp().movedim(3, 1),
        permittivity.movedim(3, 1),
        reading.surface.clamp(min=LEAST_LOG_PROBABILITY).exp(),
        reading.emission,
    )
    return [part.cpu().numpy() for part in parts]


def read_alone(
    network: SectionNetwork, waves: Array, site: ScaledSite, settings: list[Acquisition]
) -> Probabilities:
    """Each scan by the trace branch; without one, as a flat section of two columns."""
    sections = np.repeat(waves[:, None], 1 if network.trace else 2, 1)
    each = passes(network, list(sections), site, settings)
    return Probabilities(*(np.mean(part, 1) for part in zip(*each, strict=True)))
