"""The section network behind the model interface."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gprnet.depths.geometry import DepthErrors
from gprnet.models.interface import BlockLayout, GroundPrior, Model
from gprnet.models.section.card import SectionArchitecture, SectionCalibration, SectionCard
from gprnet.models.section.evidence import section_evidence, section_input
from gprnet.models.section.preparation import calibrate_for_sections
from gprnet.models.section.tiles import predict_map, tiling_of
from gprnet.models.skill import shared_error_of_guesses
from gprnet.nn.section.inputs import Queries, make_queries
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.calibration import Block, LineCalibration, with_fallback_time_zero
from gprnet.processing.scaled_site import scale_site
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence

# In a narrower block, the margins would be most of the work.
MIN_BLOCK_COLUMNS = 2400


@dataclass
class SectionModel(Model):
    """A model that runs on many traces at once, at any frequency, with the site as an input."""

    card: SectionCard
    network: SectionNetwork
    takes_any_site = True

    @property
    def depth_errors(self) -> DepthErrors:  # type: ignore[override]
        """The error model of depths, from the card's calibration."""
        return self.card.calibration.depth_errors

    @property
    def calibration(self) -> SectionCalibration:
        """The card's calibration, with a larger shared error if the network is weak."""
        shared_error = max(self.card.calibration.shared_error, shared_error_of_guesses(self.card))
        return self.card.calibration.model_copy(update={"shared_error": shared_error})

    @property
    def reflector_scaling(self) -> tuple[float, float] | None:
        """The card's scaling of discovered horizons, or None without a reflector map."""
        return (self.card.calibration.reflector or (1, 0)) if self.network.reflector_map else None

    @classmethod
    def untrained(cls, card: SectionCard) -> "SectionModel":
        """Return a model with the card's architecture and random weights."""
        return cls(card, SectionNetwork(**card.architecture.model_dump(exclude={"preset"})))

    def prepare(
        self, lines: list[Radargram], ground: GroundPrior, settings: Settings
    ) -> LineCalibration:
        """Find the period, time zero and stacking of the last of `lines`, for any frequency."""
        ground, discovers = ground or self.card.site, bool(self.network.reflector_map)
        calibration = calibrate_for_sections(lines[-1], ground, settings, discovers)
        # Two lines are two composites of the same bands, so they have the same timing.
        calibration = replace(calibration, alignments=calibration.alignments * len(lines))
        return with_fallback_time_zero(calibration, lines[-1], settings.usual_timing)

    def block_layout(self, calibration: LineCalibration) -> BlockLayout:
        """Return the margins and sizes for cutting a long line into blocks of whole tiles."""
        stack, site = calibration.stack, calibration.site
        maps = len(site.patterns) * site.max_interfaces
        tiling = tiling_of(self.network)
        return BlockLayout(
            # The margins keep the outermost tiles' edges out of the result.
            margin=tiling.margin * stack,
            # Blocks start on a cycle of tiles, so that a column is in the same tiles in any block.
            unit=tiling.cycle * stack,
            min_traces=MIN_BLOCK_COLUMNS * stack,
            samples=max(calibration.grid.samples, calibration.grid.samples * maps // (4 * stack)),
        )

    def evidence(self, calibration: LineCalibration, block: Block, settings: Settings) -> Evidence:
        """Run the network on a block of traces, and return calibrated evidence for the tracker."""
        calibrated = section_evidence(self.network, calibration, block, settings.season)
        lobes_ns = {lobe.horizon: lobe.lobe_ns for lobe in self.card.lobes or ()}
        return replace(calibrated(self.calibration), lobes_ns=lobes_ns)

    def reflector_map(self, calibration: LineCalibration, block: Block) -> Array | None:
        """Run the network of the reflector map on a block, if there is one."""
        if not (self.network.reflector_map and calibration.in_phase):
            return None
        waves, acquisition, _ = section_input(calibration, block)
        site = scale_site(calibration.site, calibration.top_band.period_ns)
        return predict_map(self.network.reflector_map, waves[:, -1], site, acquisition)

    def network_input(self, calibration: LineCalibration, block: Block) -> tuple[Tensor, Queries]:
        """Return a block's waves, (1, columns, samples), and site queries for `network`."""
        waves, acquisition, _ = section_input(calibration, block)
        waves = np.pad(waves[:, -1], ((0, len(waves) % 2), (0, 0)), mode="edge")
        site = scale_site(calibration.site, calibration.top_band.period_ns)
        return torch.from_numpy(waves)[None], make_queries([site], [acquisition], waves.shape[1])

    def with_reset_card(self, site: Site | None) -> "SectionModel":
        """Return the model with a card for `site`, without the old recipe and scores."""
        changes: dict[str, object] = {"site": site, "recipe": {}, "scores": {}}
        changes["format_version"] = SectionCard().format_version
        changes["architecture"] = SectionArchitecture(**self.network.architecture)
        return replace(self, card=self.card.model_copy(update=changes))
