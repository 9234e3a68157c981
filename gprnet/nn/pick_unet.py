"""The small network that learns a user's horizons from their picks."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional


def _conv_block(
    inputs: int, outputs: int, size: tuple[int, int] = (3, 3), stride: tuple[int, int] = (1, 1)
) -> nn.Sequential:
    """Build a 2-D convolution followed by batch normalization and ReLU."""
    padding = size[0] // 2, size[1] // 2
    convolution = nn.Conv2d(inputs, outputs, size, stride, padding, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class PickUNet(nn.Module):
    """A U-Net (Ronneberger et al. 2015, doi:10.1007/978-3-319-24574-4_28) that trains in seconds.

    It maps images (batch, channels, columns, samples) to (batch, horizons, columns, samples): the
    log odds that a horizon is at a sample rather than invisible in that column. `widths` are the
    channels of the levels. Every further level halves both axes.
    """

    def __init__(self, channels: int, horizons: int, widths: tuple[int, ...]) -> None:
        """Build a U-Net with one output per horizon, and `widths` channels at its levels."""
        super().__init__()
        self.widths = widths
        self.stem = nn.Sequential(
            _conv_block(channels, widths[0], (3, 7), (2, 1)), _conv_block(widths[0], widths[0])
        )
        steps = list(pairwise(widths))
        self.down = nn.ModuleList(
            nn.Sequential(_conv_block(a, b, stride=(2, 2)), _conv_block(b, b)) for a, b in steps
        )
        self.narrow = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in steps)
        self.up = nn.ModuleList(_conv_block(a, a) for a, _ in steps)
        self.head = nn.Conv2d(widths[0], horizons, 1)

    def init_weights(self, generator: torch.Generator) -> "PickUNet":
        """Reinitialize the weights from `generator`, as threads share torch's global one."""
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_uniform_(layer.weight, math.sqrt(5), generator=generator)
                if layer.bias is not None:
                    # At most one of a column's many samples is the horizon, so start low.
                    nn.init.constant_(layer.bias, -3.0 * (layer is self.head))
        return self

    def forward(self, image: Tensor) -> Tensor:
        """Return each horizon's log odds at every pixel, (batch, horizons, columns, samples)."""
        levels = [self.stem(image.contiguous(memory_format=torch.channels_last))]
        for down in self.down:
            levels.append(down(levels[-1]))
        x = levels.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            skip = levels.pop()
            x = up(skip + functional.interpolate(narrow(x), skip.shape[2:]))
        # The stem keeps only the even columns, so interpolate the odd ones.
        even = self.head(x)
        odd = (even + torch.cat([even[:, :, 1:], even[:, :, -1:]], 2)) / 2
        return torch.stack([even, odd], 3).flatten(2, 3)[:, :, : image.shape[2]]
