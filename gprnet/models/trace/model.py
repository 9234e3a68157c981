"""The one-trace networks behind the model interface."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from gprnet.depths.geometry import DepthErrors
from gprnet.depths.traveltime import depths_m
from gprnet.models.interface import BlockLayout, GroundPrior, Model
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.evidence import trace_evidence
from gprnet.models.trace.feedback import predict_disagreeing_scans
from gprnet.models.trace.preparation import calibrate_for_scans, scan_weight
from gprnet.nn.classic import ClassicNetwork
from gprnet.nn.hierarchy import TraceNetwork
from gprnet.nn.trace_unet import TraceUNet
from gprnet.processing.calibration import Block, LineCalibration, with_fallback_time_zero
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.simulation import pulses
from gprnet.simulation.ground import pattern_ranges
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import Evidence

# The margin on each side of a block, in independent scans.
MARGIN_SCANS = 48


@dataclass
class TraceModel(Model):
    """A model that runs on each scan separately, for the site and radar of its training."""

    card: TraceCard
    network: TraceNetwork
    depth_errors = DepthErrors(
        tie_periods=0.03, relief_periods=0, states_depth_spread=True, flat_ground=True
    )
    takes_any_site = False

    @staticmethod
    def untrained(card: TraceCard) -> "TraceModel":
        """Return the model that the card describes, with random weights."""
        site, band = card.site, card.survey.top_band
        shape = pulses.named_pulse(site.radar.pulse or "ricker", band.frequency_mhz, band.waveform)
        half = 3 * SCAN_SAMPLES_PER_PERIOD // 2
        pulse = shape(np.arange(-half, half + 1) * card.survey.sample_interval_ns)
        index_range = np.sqrt([pattern_ranges(site, pattern)[1, :-1] for pattern in site.patterns])
        tensors = torch.tensor(pulse).float(), torch.tensor(index_range).float()
        if card.architecture.preset == "classic":
            return ClassicModel(card, ClassicNetwork(card.architecture, card.survey, *tensors))
        return TraceModel(card, TraceUNet(card.architecture, card.survey, *tensors))

    @property
    def bands_mhz(self) -> tuple[float, ...]:
        """The frequencies that the network was trained for. It needs one line of each."""
        return tuple(band.frequency_mhz for band in self.card.survey.bands)

    def prepare(
        self, lines: list[Radargram], ground: GroundPrior, settings: Settings
    ) -> LineCalibration:
        """Find each band's time zero, or raise an error if the lines do not suit the checkpoint."""
        calibration = calibrate_for_scans(self.card, lines, settings)
        return with_fallback_time_zero(calibration, lines[-1], settings.usual_timing)

    def block_layout(self, calibration: LineCalibration) -> BlockLayout:
        """Return the margin and minimum size for cutting a long line into blocks."""
        margin = round(MARGIN_SCANS / scan_weight(calibration))
        return BlockLayout(margin, unit=1, min_traces=4 * margin, samples=calibration.grid.samples)

    def evidence(self, calibration: LineCalibration, block: Block, settings: Settings) -> Evidence:
        """Run the network on each scan of a block, and return the evidence for the tracker."""
        return trace_evidence(self.network, self.card, calibration, block, settings)

    def freeze(self) -> None:
        """Turn off gradients and fuse layers, so that the network is fast but can only predict."""
        super().freeze()
        self.network.freeze()

    def depths_m(self, times: Array, index: Array, air_time: Array, offset_m: Array) -> Array:
        """Convert NN2's times and refractive indices to depths, (scans, interfaces).

        `times` are the interfaces' times after emission, and `air_time` is the two-way time down to
        the surface, both in samples. `index` is the refractive index above each interface.
        """
        interval_ns = self.card.survey.sample_interval_ns
        offset_m = offset_m * self.depth_errors.has_moveout
        return depths_m(
            times * interval_ns, index, offset_m, air_time * interval_ns * LIGHT_M_NS / 2
        )


class ClassicModel(TraceModel):
    """Sullivan's network. Its only input is a scan's atoms, so a new decomposition can help."""

    # Its NN2 is trained on depths directly, without a moveout correction.
    depth_errors = TraceModel.depth_errors._replace(has_moveout=False)

    def evidence(self, calibration: LineCalibration, block: Block, settings: Settings) -> Evidence:
        """Return a block's evidence. With feedback on, outlying scans are predicted again."""
        evidence = super().evidence(calibration, block, settings)
        if not settings.feedback:
            return evidence
        second = predict_disagreeing_scans(self.network, self.card, calibration, evidence, settings)
        return replace(evidence, second_prediction=second)
