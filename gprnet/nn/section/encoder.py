"""The plain section encoder, which is small enough to train from random weights."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn.section.inputs import GUIDE_CHANNELS, IMAGE_CHANNELS, LEVEL_CHANNELS
from gprnet.nn.section.unet import Attention, Residual, UNet

_STEM_VARIANCE = 1.5
# The first layer spans two periods, and so a whole pulse.
_STEM_SAMPLES = 8


def _widen_stem(stem: nn.Module, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    """Pad an older checkpoint's first-layer weights with zeros for the input channels it lacks."""
    if (weight := state.get(f"{prefix}weight")) is not None and weight.ndim == 4:
        missing = max(stem.get_parameter("weight").shape[1] - weight.shape[1], 0)
        state[f"{prefix}weight"] = functional.pad(weight, (0, 0, 0, 0, 0, missing))


class SectionEncoder(UNet):
    """Maps (sections, channels, columns, samples) to (sections, column pairs, bins, `width`).

    `width` is the finest level's channel count. Unless `paired`, every section is a single scan.
    """

    # The coarsest level's number of blocks, and its channels as a multiple of `width`.
    attention_blocks, widening = 2, 3

    def __init__(
        self,
        width: int,
        channels: int = IMAGE_CHANNELS,
        guide_channels: int = GUIDE_CHANNELS + LEVEL_CHANNELS,
        paired: bool = True,
    ) -> None:
        """Build the U-Net with `width` channels at its finest level.

        If `paired`, neighbouring columns are merged in pairs. Otherwise a section is a single scan.
        """
        widths = width, 3 * width // 2, 2 * width, self.widening * width
        super().__init__(widths, guide_channels, paired)
        kernel = self.kernel
        stride, padding = (self.stride, 2), kernel // 2
        self.stem = nn.Conv2d(
            channels, width, (kernel + padding, _STEM_SAMPLES), stride, (padding, 3)
        )
        nn.init.normal_(self.stem.weight, std=(_STEM_VARIANCE / self.stem.weight[0].numel()) ** 0.5)
        self.stem.register_load_state_dict_pre_hook(_widen_stem)
        self.shrink = nn.ModuleList(
            nn.Conv2d(a, b, (kernel, 3), stride, (padding, 1)) for a, b in pairwise(widths)
        )
        self.down = nn.ModuleList(
            [
                Residual(widths[0], 1, kernel, normalized=False),
                Residual(widths[1], 2, kernel),
                Residual(widths[2], 2, kernel),
                nn.Sequential(
                    *(Attention(widths[3], kernel) for _ in range(self.attention_blocks))
                ),
            ]
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: Tensor, guide: Tensor, quick: bool = False) -> Tensor:
        """Return the image's features, (sections, places, bins, width). `quick` is ignored.

        `guide` encodes the site along the time axis, and is the same for every column.
        """
        x, levels = image.contiguous(memory_format=torch.channels_last), []
        steps = zip([self.stem, *self.shrink], self.down, self.guide_biases(guide), strict=True)
        for shrink, down, bias in steps:
            levels.append(x := down(shrink(x) + bias))
        return self.decode(levels)
