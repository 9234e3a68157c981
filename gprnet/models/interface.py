"""The interface that all models share, so that callers work with any kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from gprnet.depths.geometry import DepthErrors
from gprnet.errors import GprnetError
from gprnet.models.storage import write_checkpoint
from gprnet.nn.section.inputs import Queries
from gprnet.processing.calibration import Block, LineCalibration
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.support.units import Array
from gprnet.tracking.evidence import Evidence

# What the user knows about the ground: a site, a range of permittivity, or nothing.
GroundPrior = Site | Span | None


class BlockLayout(NamedTuple):
    """A model's requirements for cutting a long line into blocks.

    Attributes:
        margin: The number of extra traces that a block needs on each side.
        unit: A block with its margin must begin at a multiple of this many traces.
        min_traces: The shortest block. In a shorter one, the margins would be most of the work.
        samples: The memory that one trace takes, as a number of samples.
    """

    margin: int
    unit: int
    min_traces: int
    samples: int


@dataclass
class Model(ABC):
    """A network with its card, which turns radar lines into evidence for the tracker.

    Attributes:
        card: The metadata stored with the weights. It has at least `site`, `recipe` and `scores`.
        network: The torch module.
        depth_errors: The error model of its times and velocities.
        takes_any_site: Whether the site is an input. If not, only the card's site is supported.
    """

    card: Any
    network: nn.Module
    depth_errors: ClassVar[DepthErrors]
    takes_any_site: ClassVar[bool]

    @property
    def bands_mhz(self) -> tuple[float, ...]:
        """The frequencies at which the model needs one line each; empty if any one line will do."""
        return ()

    @property
    def reflector_scaling(self) -> tuple[float, float] | None:
        """The Platt scaling of discovered horizons, or None if the model has no reflector map."""
        return None

    @abstractmethod
    def prepare(
        self, lines: list[Radargram], ground: GroundPrior, settings: Settings
    ) -> LineCalibration:
        """Find a line's period, time zero and stacking, or raise an error if it is unsupported.

        `lines` has one line for each band, the highest last. `settings` may give the user's time
        zero, or the usual timing of lines recorded alike.
        """

    @abstractmethod
    def block_layout(self, calibration: LineCalibration) -> BlockLayout:
        """Return the margin, alignment and size with which the line can be cut into blocks."""

    @abstractmethod
    def evidence(self, calibration: LineCalibration, block: Block, settings: Settings) -> Evidence:
        """Run the network on a block of traces, and return the evidence for the tracker.

        `settings` gives the season, and which stages are on.
        """

    def reflector_map(self, calibration: LineCalibration, block: Block) -> Array | None:
        """Return the probability of each `Event` on the evidence's grid, (columns, events, bins).

        It needs no site. It is None for unrelated scans, and if the model has no such map.
        """
        return None

    def freeze(self) -> None:
        """Prepare the network for prediction only, by turning off its gradients."""
        self.network.requires_grad_(False)

    def network_input(self, calibration: LineCalibration, block: Block) -> tuple[Tensor, Queries]:
        """Return a block's waves and site queries, for users who call `network` directly."""
        raise GprnetError("only a section network takes whole lines")

    def with_reset_card(self, site: Site | None) -> "Model":
        """Return the model with a card for `site`, without the old recipe and scores.

        Use this before saving a network that a user has trained further.
        """
        raise GprnetError("a one-trace network is fused for speed, and cannot be stored again")

    def save(self, folder: Path) -> None:
        """Write the checkpoint to a folder, and record the weights' hash in the card."""
        self.card = write_checkpoint(folder, self.card, self.network)
