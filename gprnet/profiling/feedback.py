"""Pattern feedback and depth feedback (Sullivan 5.3.7 and 5.4).

A scan that disagrees with its neighbours is decomposed again with its runner-up correlations.
The second reading is kept only where it agrees with them better.
"""

import numpy as np
import torch
from torch import Tensor

from gprnet.nn.hierarchy import Encoding, Hierarchy
from gprnet.processing.conditioning import Scans
from gprnet.processing.grid import SAMPLES_PER_PERIOD
from gprnet.support.units import Array

BATCH = 256


def encode(network: Hierarchy, scans: Scans, allowed: Tensor | None = None) -> Encoding:
    """NN1 on any number of scans, in batches that fit the processor's cache."""
    device = network.transform.pulse.device
    waves, context = (torch.from_numpy(a).to(device) for a in (scans.waves, scans.context))
    parts = []
    for start in range(0, len(scans), BATCH):
        rows = slice(start, start + BATCH)
        parts.append(
            network.encode(waves[rows], context[rows], None if allowed is None else allowed[rows])
        )
    return Encoding(*(torch.cat(column) for column in zip(*parts, strict=True)))


def second_reading(network: Hierarchy, scans: Scans, around: Array | None = None) -> Encoding:
    """Encode again with the weaker atoms' lobes barred, or those of the atoms `around` some times.

    `around` is (scans, any), in samples after the lead; NaN entries bar nothing.
    """
    waves = torch.from_numpy(scans.waves).to(network.transform.pulse.device)
    atoms = network.decompose(waves)
    if around is None:
        size = atoms.weights.abs()
        doubtful = size < size.median(1, keepdim=True).values
    else:
        suspects = torch.from_numpy(np.asarray(around + network.lead)).to(waves)
        apart = (atoms.shifts[:, :, None] - suspects[:, None]).abs()
        doubtful = (apart < SAMPLES_PER_PERIOD).any(2)
    return encode(network, scans, network.transform.runner_up_mask(atoms, waves.shape[2], doubtful))
