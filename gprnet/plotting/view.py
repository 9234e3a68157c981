"""The user's choices for a section's figure. Nothing here imports matplotlib."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gprnet.support.config import ConfigModel

Overlay = Literal["horizons", "intervals", "units", "holes"]
OVERLAYS: tuple[Overlay, ...] = "horizons", "intervals", "units", "holes"
_Inches = Annotated[float, Field(ge=3, le=40)]


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] == ends[1]:
        raise ValueError("its two ends must differ")
    return min(ends), max(ends)


_Range = Annotated[tuple[float, float], AfterValidator(_ascending)]


class SectionView(ConfigModel):
    """How a section is drawn. A choice that is None is made to suit the line.

    Attributes:
        axis: The vertical axis. By default it is elevation wherever the heights allow.
        distance_m: The range along the line to show.
        vertical_m: The range of depth or elevation to show.
        exaggeration: The vertical scale divided by the horizontal one.
        size_in: The figure's width and height, in inches.
        colour_scale: The name of a matplotlib colour map for the echoes.
    """

    axis: Literal["depth", "elevation"] | None = None
    migrate: bool = False
    distance_m: _Range | None = None
    vertical_m: _Range | None = None
    exaggeration: float | None = Field(default=None, ge=0.01, le=1000)
    size_in: tuple[_Inches, Annotated[float, Field(ge=1.5, le=40)]] | None = None
    colour_scale: str | None = None
    overlay: tuple[Overlay, ...] = OVERLAYS

    @property
    def for_any_line(self) -> "SectionView":
        """The view without the ranges and the size, which suit one line only."""
        return self.model_copy(update=dict.fromkeys(("distance_m", "vertical_m", "size_in")))


DEFAULT_VIEW = SectionView()
