"""The parts of a U-Net over (column, time), with attention across the section at its base."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

# Residual branches start small, so that the first steps train a shallow network.
_BRANCH_SCALE = 0.5
_HEADS = 4
# Logit penalties: per patch of time difference, and for attending to the wrong side.
_OFF_LEVEL_PENALTY = 0.7
_WRONG_SIDE_PENALTY = 4.0


def _conv(inputs: int, outputs: int, kernel: int, scale: float = 1.0) -> nn.Conv2d:
    """Build a `kernel` by 3 convolution, with He-initialized weights times `scale`."""
    conv = nn.Conv2d(inputs, outputs, (kernel, 3), padding=(kernel // 2, 1))
    nn.init.normal_(conv.weight, std=scale * (2 / conv.weight[0].numel()) ** 0.5)
    return conv


class _PixelNorm(nn.LayerNorm):
    """Normalizes over channels only, as batch statistics differ between scans and lines."""

    def forward(self, image: Tensor) -> Tensor:
        """Normalize each pixel of (batch, channels, columns, time) over its channels."""
        # Images are stored channels last, so this copies nothing.
        return super().forward(image.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class Residual(nn.Module):
    def __init__(
        self, channels: int, convolutions: int, kernel: int, normalized: bool = True
    ) -> None:
        """Build a residual block of convolutions. If `normalized`, it starts with a layer norm."""
        super().__init__()
        layers: list[nn.Module] = [_PixelNorm(channels)] if normalized else []
        for number in range(1, convolutions + 1):
            scale = _BRANCH_SCALE if number == convolutions else 1
            layers += [nn.ReLU(inplace=number > 1), _conv(channels, channels, kernel, scale)]
        self.branch = nn.Sequential(*layers)

    def forward(self, image: Tensor) -> Tensor:
        """Return the image plus the output of the block's convolutions."""
        return image + self.branch(image)


def _attention_bias(image: Tensor) -> Tensor:
    """Return the attention heads' logit biases, (1, heads, patches, patches).

    The four heads favour patches at the same time, above, below and anywhere, respectively.
    """
    column, time = (torch.arange(count).to(image) for count in image.shape[2:])
    distance, lag = (column[:, None] - column).abs(), time[:, None] - time
    by_time = [
        -_OFF_LEVEL_PENALTY * lag.abs(),
        -_WRONG_SIDE_PENALTY * (lag <= 0),
        -_WRONG_SIDE_PENALTY * (lag >= 0),
        0 * lag,
    ]
    by_column = torch.stack([0 * distance, distance, distance, 0 * distance])
    bias = torch.stack(by_time)[:, None, :, None] - by_column[:, :, None, :, None]
    return bias.flatten(3).flatten(1, 2)[None]


class Attention(nn.Module):
    """Self-attention between all patches, so that an echo is compared with all the others."""

    def __init__(self, channels: int, kernel: int) -> None:
        """Build a convolution that is `kernel` columns wide, self-attention and a perceptron."""
        super().__init__()
        self.local = Residual(channels, 1, kernel)
        self.project = nn.Sequential(nn.LayerNorm(channels), nn.Linear(channels, 3 * channels))
        self.merge = nn.Linear(channels, channels)
        self.mix = nn.Sequential(
            nn.LayerNorm(channels),
            nn.Linear(channels, 2 * channels),
            nn.SiLU(),
            nn.Linear(2 * channels, channels),
        )

    def forward(self, image: Tensor) -> Tensor:
        """Apply self-attention between all patches of the image, keeping its shape."""
        patches = self.local(image).permute(0, 2, 3, 1)
        tokens = patches.flatten(1, 2)
        query, key, value = (
            self.project(tokens).unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        )
        attended = functional.scaled_dot_product_attention(
            query, key, value, _attention_bias(image)
        )
        tokens = tokens + self.merge(attended.transpose(1, 2).flatten(2))
        return (tokens + self.mix(tokens)).view(patches.shape).permute(0, 3, 1, 2)


class UNet(nn.Module):
    """The encoders' base class, with the guide's projection into every level and the decoder.

    All four levels halve both axes, so the coarsest patch is 16 columns by 4 periods. `widths` are
    their channels, finest first. Unless the columns are `paired`, every section is a single scan.
    """

    def __init__(self, widths: tuple[int, ...], guide_channels: int, paired: bool = True) -> None:
        """Build the decoder and the guide's projections, for levels with `widths` channels.

        If `paired`, each level halves the columns. Otherwise a section is a single scan.
        """
        super().__init__()
        self.stride, self.kernel = (2, 3) if paired else (1, 1)
        self.guide = nn.Sequential(nn.Linear(guide_channels, 2 * widths[0]), nn.SiLU())
        self.guides = nn.ModuleList(nn.Linear(2 * widths[0], width) for width in widths)
        self.grow = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(b), nn.Linear(b, 2 * self.stride * a))
            for a, b in pairwise(widths)
        )
        self.up = nn.ModuleList(
            [
                Residual(widths[0], 1, self.kernel, normalized=False),
                Residual(widths[1], 2, self.kernel),
                Residual(widths[2], 2, self.kernel),
            ]
        )

    def guide_biases(self, guide: Tensor) -> list[Tensor]:
        """Project the site's guide, (sections, bins, channels), to a bias for each U-Net level."""
        guide = self.guide(guide)
        return [fc(guide[:, :: 2**level]).mT[:, :, None] for level, fc in enumerate(self.guides)]

    def decode(self, levels: list[Tensor], quick: bool = False) -> Tensor:
        """Merge the encoder's `levels`, finest first, into (sections, places, bins, channels).

        `quick` skips the costly finest block.
        """
        x = levels[-1]
        for level in reversed(range(len(self.up))):
            coarse = self.grow[level](x.permute(0, 2, 3, 1)).unflatten(3, (self.stride, 2, -1))
            fine = coarse.transpose(2, 3).flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)
            skip = levels[level]
            x = skip + fine[:, :, : skip.shape[2], : skip.shape[3]]
            x = x if quick and not level else self.up[level](x)
        return x.permute(0, 2, 3, 1)
