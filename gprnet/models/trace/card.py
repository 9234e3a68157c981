"""A one-trace network's card: checkpoint format 1."""

from typing import Any

from pydantic import Field

from gprnet import __version__
from gprnet.nn.hierarchy import TraceArchitecture
from gprnet.processing.grid import SamplingGrid
from gprnet.site import Site
from gprnet.support.config import ConfigModel, FormatVersion


class TraceCalibration(ConfigModel):
    """NN1's temperature and a factor on each interface's interval, fitted on held-out scans."""

    temperature: float = Field(default=1.0, gt=0)
    width_factors: tuple[float, ...] = ()

    def width_factor(self, interface: int) -> float:
        """Return the factor that widens an interface's depth interval, or 1 if none was fitted.

        Interfaces are counted from 0.
        """
        return self.width_factors[interface] if interface < len(self.width_factors) else 1.0


class TraceCard(ConfigModel):
    format_version: FormatVersion = 1
    gprnet_version: str = __version__
    site: Site
    survey: SamplingGrid
    architecture: TraceArchitecture = TraceArchitecture()
    calibration: TraceCalibration = TraceCalibration()
    recipe: dict[str, Any] = Field(default_factory=dict)
    scores: dict[str, Any] = Field(default_factory=dict)
    weights_sha256: str = ""
