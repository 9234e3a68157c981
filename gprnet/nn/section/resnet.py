"""An encoder with the first layers of ResNet-18, so that it can start from an image model."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn.section.inputs import GUIDE_CHANNELS, IMAGE_CHANNELS, LEVEL_CHANNELS
from gprnet.nn.section.unet import Attention, UNet


class _Block(nn.Module):
    """A ResNet block under its published names, with batch normalization folded in."""

    def __init__(self, inputs: int, outputs: int) -> None:
        """Build a residual block, which halves the resolution if it doubles the channels."""
        super().__init__()
        stride = outputs // inputs
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1)
        self.downsample = nn.Conv2d(inputs, outputs, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, image: Tensor) -> Tensor:
        """Apply two convolutions, and add the (downsampled) input."""
        return self.conv2(self.conv1(image).relu_()).add_(self.downsample(image)).relu_()


class ResNetEncoder(UNet):
    """Maps (sections, channels, columns, samples) to (sections, column pairs, bins, `width`).

    Its three finest levels are those of He et al. (2016, arXiv:1512.03385).
    """

    def __init__(self, width: int) -> None:
        """Build ResNet-18's first layers, attention, and a decoder with `width` output channels."""
        widths = width, 3 * width // 2, 2 * width, 4 * width
        super().__init__(widths, GUIDE_CHANNELS + LEVEL_CHANNELS)
        self.conv1 = nn.Conv2d(IMAGE_CHANNELS, 64, 7, 2, 3)
        self.layer1 = nn.Sequential(_Block(64, 64), _Block(64, 64))
        self.layer2 = nn.Sequential(_Block(64, 128), _Block(128, 128))
        self.sides = nn.ModuleList(
            nn.Conv2d(a, b, 1) for a, b in zip((64, 64, 128), widths, strict=False)
        )
        self.shrink = nn.Conv2d(128, widths[3], 3, 2, 1)
        self.attention = nn.Sequential(*(Attention(widths[3], 3) for _ in range(3)))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: Tensor, guide: Tensor, quick: bool = False) -> Tensor:
        """Return the image's features, (sections, column pairs, bins, width).

        `guide` encodes the site along the time axis. `quick` skips the last block of each level.
        """
        blocks, biases = slice(-1 if quick else None), self.guide_biases(guide)
        finest = self.conv1(image.contiguous(memory_format=torch.channels_last)).relu_()
        middle = self.layer1[blocks](functional.max_pool2d(finest, 3, 2, 1))
        coarse = self.layer2[blocks](middle)
        steps = zip(self.sides, (finest, middle, coarse), biases, strict=False)
        levels = [side(features).add_(bias) for side, features, bias in steps]
        levels.append(self.attention[blocks](self.shrink(coarse) + biases[-1]))
        return self.decode(levels, quick)
