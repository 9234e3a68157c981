"""The network that maps all reflectors and artifacts of a section, and needs no site."""

import torch
from torch import Tensor, nn

from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.inputs import GUIDE_CHANNELS, Guide, normalize_gain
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


class ReflectorMap(nn.Module):
    """Classifies every bin of a section. `width` is as in `SectionNetwork`.

    It has an encoder of its own, because sharing one made the site's picks worse on field lines.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = SectionEncoder(width)
        self.norm, self.logits = nn.LayerNorm(width), nn.Linear(width, 2 * EVENT_COUNT)
        with torch.no_grad():
            self.logits.bias.view(2, -1)[:, Event.NOTHING + 1 :] = -_RARITY / 2

    def forward(self, waves: Tensor, guide: Tensor) -> Tensor:
        """Return the log probability of each `Event`, (sections, events, columns, bins).

        `waves` is as in `SectionNetwork.forward`, and `guide` is that of any site's `Queries`.
        """
        with torch.autocast(waves.device.type, enabled=False):
            image, levels = normalize_gain(waves)
        detail = self.encoder(image, torch.cat([guide_without_site(guide), levels], 2))
        logits = (2 * self.logits(self.norm(detail))).to(waves.dtype).unflatten(3, (2, -1))
        return logits.permute(0, 4, 1, 3, 2).flatten(2, 3).log_softmax(1)
