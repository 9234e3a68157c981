"""Feedback to the adaptive transform (Sullivan 5.3.7 and 5.4).

A scan that disagrees with the line is decomposed again, with its runner-up correlations.
"""

from dataclasses import replace

import numpy as np
import torch

from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.evidence import trace_evidence
from gprnet.nn.hierarchy import TraceNetwork
from gprnet.nn.trace_unet import BIN_SAMPLES
from gprnet.processing.calibration import LineCalibration
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD
from gprnet.settings import Settings
from gprnet.tracking.evidence import Evidence, SecondPrediction
from gprnet.tracking.feedback import track_agreement
from gprnet.tracking.guidance import Guidance
from gprnet.tracking.solver import first_pass


@torch.inference_mode()
def predict_disagreeing_scans(
    network: TraceNetwork,
    card: TraceCard,
    calibration: LineCalibration,
    evidence: Evidence,
    settings: Settings,
) -> SecondPrediction | None:
    """Track the line, and predict again the scans whose echoes disagree with the track.

    These scans are decomposed anew, without their suspect atoms. Return None if no scan disagrees.
    """
    solution = first_pass(evidence, {}, Guidance(tracker=settings.tracker))
    if not solution.tracks or not (match := track_agreement(solution)).disagrees.any():
        return None
    rows = np.flatnonzero(match.disagrees)
    block = evidence.block.select(rows)
    atoms = network.decompose(torch.from_numpy(block.waves).to(network.transform.pulse))
    # Bar the atoms on an echo that the track has ruled out or, if there are none, the weaker half.
    size = atoms.weights.abs()
    suspects = torch.from_numpy((match.rival_bins[rows] + 0.5) * BIN_SAMPLES).to(size)
    ruled_out = (
        (atoms.shifts[:, :, None] - suspects[:, None]).abs() < SCAN_SAMPLES_PER_PERIOD
    ).any(2)
    weaker = size < size.median(1, keepdim=True).values
    barred = torch.where(ruled_out.any(1, keepdim=True), ruled_out, weaker)
    allowed = network.transform.runner_up_mask(atoms, block.waves.shape[2], barred)
    second = trace_evidence(
        network, card, calibration, block, replace(settings, tracker=False), allowed
    )
    return SecondPrediction(rows, second.pattern, second.echoes)
