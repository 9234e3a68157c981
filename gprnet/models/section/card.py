"""The section network's card: checkpoint formats 2 and 3."""

from typing import Any, Literal

from pydantic import Field

from gprnet import __version__
from gprnet.depths.geometry import ROUGH_GROUND, DepthErrors
from gprnet.processing.grid import SamplingGrid
from gprnet.site import Site
from gprnet.support.config import Section

GENERAL = "general"


class SectionArchitecture(Section):
    """The arguments of `SectionNetwork`. A card of format 2 has only `width`."""

    preset: Literal["section"] = "section"
    width: int = Field(default=32, ge=8, le=256, multiple_of=8)
    trace_width: int = Field(default=0, ge=0, le=256, multiple_of=8)
    shares: bool = False
    resnet: bool = False


class SectionCalibration(Section):
    """Fitted on held-out sections, through the tracker.

    The defaults after the first three are what cards of format 2 were made for.

    Attributes:
        found: Slope and intercept, in log odds, from the posterior to the probability that an
            interface is where it is said to be.
        absent: Likewise to the probability that there is none.
        velocity_factor: Scales the spread of the layers' velocities.
        least_found: The calibrated probability from which an interface is given.
        shared_error: The chance that neighbouring columns err alike.
        time_tail: What a time's interval leaves out at each end.
        least_range_share: A permittivity's interval holds at least so much of the site's range.
        relief_periods: How much later the ground straight below may echo than a level track says.
        doubt_periods: Times a pick's chance of being wrong: how far its time may be off either way.
    """

    found: tuple[float, float] = (1.0, 0.0)
    absent: tuple[float, float] = (1.0, 0.0)
    velocity_factor: float = Field(default=1.0, gt=0)
    least_found: float = Field(default=0.4, gt=0, lt=1)
    shared_error: float = Field(default=0.85, ge=0, le=1)
    time_tail: float = Field(default=0.025, gt=0, lt=0.5)
    least_range_share: float = Field(default=0.9, ge=0, le=1)
    relief_periods: float = Field(default=0.4, ge=0)
    doubt_periods: float = Field(default=0.0, ge=0)

    @property
    def depth_errors(self) -> DepthErrors:
        """What turns the intervals of times into those of depths."""
        return ROUGH_GROUND._replace(
            relief_periods=self.relief_periods, doubt_periods=self.doubt_periods
        )


class SectionCard(Section):
    """`site` and `survey` are those that it was tuned for; a general checkpoint has neither."""

    format_version: Literal[2, 3] = 3
    gprnet_version: str = __version__
    site: Site | None = None
    survey: SamplingGrid | None = None
    architecture: SectionArchitecture = SectionArchitecture()
    calibration: SectionCalibration = SectionCalibration()
    recipe: dict[str, Any] = Field(default_factory=dict)
    scores: dict[str, Any] = Field(default_factory=dict)
    weights_sha256: str = ""
