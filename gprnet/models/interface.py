"""What every model offers. Nothing that uses one asks which it has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from gprnet.depths.geometry import DepthErrors
from gprnet.errors import GprnetError
from gprnet.models.storage import write_checkpoint
from gprnet.nn.section.inputs import Queries
from gprnet.processing.intake import Block, Intake
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.tracking.evidence import Evidence

# What the user says of the ground: a site, a range of permittivity, or nothing.
Expectation = Site | Span | None


class Footprint(NamedTuple):
    """How a long line may be cut into blocks for a model. All but the last are in traces.

    Attributes:
        margin: What a block must see of its neighbours.
        unit: Each block's view begins on a multiple of this.
        least: In a shorter block, the margins would be most of the work.
        samples: The memory that one trace takes, as a number of samples.
    """

    margin: int
    unit: int
    least: int
    samples: int


@dataclass
class Model(ABC):
    """A network with its card.

    Attributes:
        card: What is stored beside the weights. It has at least `site`, `recipe` and `scores`.
        network: The torch module.
        depth_errors: How its times and velocities err.
        takes_any_site: Whether the site is an input. If not, it serves its card's alone.
    """

    card: Any
    network: nn.Module
    depth_errors: ClassVar[DepthErrors]
    takes_any_site: ClassVar[bool]

    @property
    def bands_mhz(self) -> tuple[float, ...]:
        """The bands that it needs one line of each. Empty if it reads any one line."""
        return ()

    @abstractmethod
    def prepare(self, lines: list[Radargram], ground: Expectation, settings: Settings) -> Intake:
        """Find what holds for a whole line, or refuse a line that it cannot read.

        `lines` has one line for each band, the highest last. `settings` may give the user's time
        zero, or the usual timing of lines recorded alike.
        """

    @abstractmethod
    def footprint(self, calibration: Intake) -> Footprint:
        """How the line may be cut into blocks."""

    @abstractmethod
    def evidence(self, calibration: Intake, block: Block, settings: Settings) -> Evidence:
        """Run the networks on a block. `settings` gives the season, and which stages are on."""

    def freeze(self) -> None:
        """Make the network ready to predict, at the cost of training it."""
        self.network.requires_grad_(False)

    def network_input(self, calibration: Intake, block: Block) -> tuple[Tensor, Queries]:
        """A block as the arguments of `network`, for a user's own code."""
        raise GprnetError("only a section network takes whole lines")

    def retrained(self, site: Site | None) -> "Model":
        """The same network under a card without recipe and scores, after a user's own training.

        `site` is the ground that it is now meant for.
        """
        raise GprnetError("a one-trace network is fused for speed, and cannot be stored again")

    def save(self, folder: Path) -> None:
        """Write the checkpoint. The card then holds the weights' hash."""
        self.card = write_checkpoint(folder, self.card, self.network)
