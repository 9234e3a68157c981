"""The section network's card: checkpoint formats 2 to 4."""

from typing import Any, Literal

from pydantic import Field, PositiveInt

from gprnet import __version__
from gprnet.depths.geometry import ROUGH_GROUND, DepthErrors
from gprnet.processing.grid import SamplingGrid
from gprnet.site import Site
from gprnet.support.config import ConfigModel

GENERAL = "general"


class SectionArchitecture(ConfigModel):
    """The arguments of `SectionNetwork`. A card of format 2 has only `width`."""

    preset: Literal["section"] = "section"
    width: int = Field(default=32, ge=8, le=256, multiple_of=8)
    trace_width: int = Field(default=0, ge=0, le=256, multiple_of=8)
    shares: bool = False
    resnet: bool = False
    encoder: str | None = None
    one_pass: bool = False
    reflector_map: bool = False


class SectionCalibration(ConfigModel):
    """The calibration of a section network, fitted through the tracker on held-out sections.

    The defaults after the first three are the values that cards of format 2 assume.

    Attributes:
        found: Slope and intercept, in log odds, from the posterior to the probability that an
            interface lies at its stated time.
        absent: The same for the probability that there is no interface.
        velocity_factor: Scales the spread of the layers' velocities.
        least_found: The minimum calibrated probability at which an interface is shown.
        shared_error: The probability that neighbouring columns make the same error.
        time_tail: The probability that a time's interval leaves out at each end.
        least_range_share: The minimum permittivity interval, as a fraction of the site's range.
        relief_periods: How much later the ground straight below may echo than a level track.
        doubt_periods: The extra timing error of a pick, per unit probability that it is wrong.
        stated: Slope and intercept, in log odds, from the `found` probability to the one that is
            reported. They are fitted to picks on field lines, and change no pick or interval.
        reflector: Slope and intercept, in log odds, from the reflector map's mean along a
            discovered horizon to the probability that a reflector lies there.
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
    stated: tuple[float, float] | None = None
    reflector: tuple[float, float] | None = None

    @property
    def depth_errors(self) -> DepthErrors:
        """The error model that converts intervals of time into intervals of depth."""
        return ROUGH_GROUND._replace(
            relief_periods=self.relief_periods, doubt_periods=self.doubt_periods
        )


class PickedLobe(ConfigModel):
    """How long after its echo's centre a horizon was picked. It has a name, or a number from 1."""

    horizon: PositiveInt | str
    lobe_ns: float = Field(allow_inf_nan=False)


class DataLine(ConfigModel):
    """A picked line of a checkpoint's training run, with the hashes that identify it."""

    name: str
    split: Literal["train", "validation", "test"]
    file_sha256: str
    samples_sha256: str
    labels_digest: str


class SectionCard(ConfigModel):
    """A section checkpoint's metadata. Only a tuned checkpoint has a `site` and a `survey`.

    Format 4 adds the architecture's `encoder`, `one_pass` and `reflector_map`, and
    `calibration.stated`. It also adds the `lobes` and `data` of training on picked lines.
    """

    format_version: Literal[2, 3, 4] = 4
    gprnet_version: str = __version__
    site: Site | None = None
    survey: SamplingGrid | None = None
    architecture: SectionArchitecture = SectionArchitecture()
    calibration: SectionCalibration = SectionCalibration()
    recipe: dict[str, Any] = Field(default_factory=dict)
    scores: dict[str, Any] = Field(default_factory=dict)
    weights_sha256: str = ""
    lobes: tuple[PickedLobe, ...] | None = None
    data: tuple[DataLine, ...] | None = None
