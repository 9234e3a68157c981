"""The layers that let one encoder serve both a site's interfaces and a map that needs no site."""

import torch
from torch import Tensor, nn

from gprnet.nn.section.inputs import GUIDE_CHANNELS, Guide
from gprnet.support.events import EVENT_COUNT, Event

# Subtracted from every logit but that of NOTHING, which most bins show.
_RARITY = 3.0


def guide_without_site(guide: Tensor) -> Tensor:
    """Return the guide with only the channels that describe time and the acquisition.

    The trace spacing is converted to wavelengths in air, since those in the ground need a site.
    """
    kept = torch.zeros(GUIDE_CHANNELS).to(guide)
    kept[[Guide.TIME, Guide.NEAR_ZERO, Guide.NO_SPACING, Guide.OFFSET, Guide.NO_DIRECT_WAVE]] = 1
    free = guide * kept
    in_air = guide[..., Guide.SPACING] - guide[..., Guide.INDEX]
    free[..., Guide.SPACING] = in_air * (1 - guide[..., Guide.NO_SPACING])
    return free


class EventHead(nn.Module):
    """Classifies every bin of the encoder's features, which are (sections, places, bins, width)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.logits = nn.LayerNorm(width), nn.Linear(width, 2 * EVENT_COUNT)
        with torch.no_grad():
            self.logits.bias.view(2, -1)[:, Event.NOTHING + 1 :] = -_RARITY / 2

    def forward(self, detail: Tensor) -> Tensor:
        """Return the log probability of each `Event`, (sections, events, columns, bins)."""
        logits = (2 * self.logits(self.norm(detail))).unflatten(3, (2, -1))
        return logits.permute(0, 4, 1, 3, 2).flatten(2, 3).log_softmax(1)


class SiteConditioning(nn.Module):
    """Adds the site to the features of an encoder that has not seen it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.guide = nn.Sequential(
            nn.Linear(GUIDE_CHANNELS, 2 * width), nn.SiLU(), nn.Linear(2 * width, width)
        )
        self.norm = nn.LayerNorm(width)
        self.hidden, self.output = nn.Linear(width, width), nn.Linear(width, width)

    def forward(self, detail: Tensor, guide: Tensor) -> Tensor:
        """Return the features plus a perceptron's output on them and on each bin's `guide`."""
        hidden = self.hidden(detail := self.norm(detail)) + self.guide(guide)[:, None]
        return detail + self.output(hidden.relu_())
