"""A U-Net over (column, time), with attention across the whole section at its coarsest level."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn.section.inputs import GUIDE_CHANNELS, IMAGE_CHANNELS, LEVEL_CHANNELS

# Residual branches start small, so that the first steps train a shallow network.
_BRANCH_SCALE = 0.5
_HEADS = 4
# In logits: for each patch of time apart, and for looking to the wrong side.
_OFF_LEVEL_PENALTY = 0.7
_WRONG_SIDE_PENALTY = 4.0
_STEM_VARIANCE = 1.5
# The first layer sees two periods, and so a whole pulse.
_STEM_SAMPLES = 8


def _conv(inputs: int, outputs: int, across: int, scale: float = 1.0) -> nn.Conv2d:
    conv = nn.Conv2d(inputs, outputs, (across, 3), padding=(across // 2, 1))
    nn.init.normal_(conv.weight, std=scale * (2 / conv.weight[0].numel()) ** 0.5)
    return conv


class _PixelNorm(nn.LayerNorm):
    """Over the channels alone: statistics of a batch would differ between lone scans and lines."""

    def forward(self, image: Tensor) -> Tensor:
        # Images are stored channels last, so this copies nothing.
        return super().forward(image.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class _Residual(nn.Module):
    def __init__(
        self, channels: int, convolutions: int, across: int, normalized: bool = True
    ) -> None:
        super().__init__()
        layers: list[nn.Module] = [_PixelNorm(channels)] if normalized else []
        for number in range(1, convolutions + 1):
            scale = _BRANCH_SCALE if number == convolutions else 1
            layers += [nn.ReLU(inplace=number > 1), _conv(channels, channels, across, scale)]
        self.branch = nn.Sequential(*layers)

    def forward(self, image: Tensor) -> Tensor:
        return image + self.branch(image)


def _head_bias(image: Tensor) -> Tensor:
    """(1, heads, patches, patches). One each: along the line, above, below, and everywhere."""
    column, time = (torch.arange(count).to(image) for count in image.shape[2:])
    across, later = (column[:, None] - column).abs(), time[:, None] - time
    by_time = [
        -_OFF_LEVEL_PENALTY * later.abs(),
        -_WRONG_SIDE_PENALTY * (later <= 0),
        -_WRONG_SIDE_PENALTY * (later >= 0),
        0 * later,
    ]
    by_column = torch.stack([0 * across, across, across, 0 * across])
    bias = torch.stack(by_time)[:, None, :, None] - by_column[:, :, None, :, None]
    return bias.flatten(3).flatten(1, 2)[None]


class _Attention(nn.Module):
    """Every patch sees every other, so that an echo is weighed against all its rivals."""

    def __init__(self, channels: int, across: int) -> None:
        super().__init__()
        self.local = _Residual(channels, 1, across)
        self.project = nn.Sequential(nn.LayerNorm(channels), nn.Linear(channels, 3 * channels))
        self.merge = nn.Linear(channels, channels)
        self.mix = nn.Sequential(
            nn.LayerNorm(channels),
            nn.Linear(channels, 2 * channels),
            nn.SiLU(),
            nn.Linear(2 * channels, channels),
        )

    def forward(self, image: Tensor) -> Tensor:
        patches = self.local(image).permute(0, 2, 3, 1)
        tokens = patches.flatten(1, 2)
        query, key, value = (
            self.project(tokens).unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        )
        seen = functional.scaled_dot_product_attention(query, key, value, _head_bias(image))
        tokens = tokens + self.merge(seen.transpose(1, 2).flatten(2))
        return (tokens + self.mix(tokens)).view(patches.shape).permute(0, 3, 1, 2)


def _widen_stem(stem: nn.Module, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    """A checkpoint without the lower octave's channels gives them no weight."""
    if (weight := state.get(f"{prefix}weight")) is not None and weight.ndim == 4:
        missing = max(stem.get_parameter("weight").shape[1] - weight.shape[1], 0)
        state[f"{prefix}weight"] = functional.pad(weight, (0, 0, 0, 0, 0, missing))


class SectionEncoder(nn.Module):
    """(sections, channels, columns, samples) to (sections, column pairs, bins, `width`).

    Each of its four levels halves both axes, so the coarsest patch is 16 columns by 4 periods.

    Args:
        width: Its channels at the finest level.
        channels: Those of the image.
        guided: Those of the guide.
        paired: Whether columns come in pairs. If not, each section is one scan.
        attention_blocks: How many the coarsest level has.
        attention_width: Its channels; by default three times `width`.
    """

    def __init__(
        self,
        width: int,
        channels: int = IMAGE_CHANNELS,
        guided: int = GUIDE_CHANNELS + LEVEL_CHANNELS,
        paired: bool = True,
        attention_blocks: int = 2,
        attention_width: int | None = None,
    ) -> None:
        super().__init__()
        widths = width, 3 * width // 2, 2 * width, attention_width or 3 * width
        self.step, across = (2, 3) if paired else (1, 1)
        stride, padding = (self.step, 2), across // 2
        self.stem = nn.Conv2d(
            channels, width, (across + padding, _STEM_SAMPLES), stride, (padding, 3)
        )
        nn.init.normal_(self.stem.weight, std=(_STEM_VARIANCE / self.stem.weight[0].numel()) ** 0.5)
        self.stem.register_load_state_dict_pre_hook(_widen_stem)
        self.guide = nn.Sequential(nn.Linear(guided, 2 * width), nn.SiLU())
        self.guides = nn.ModuleList(nn.Linear(2 * width, w) for w in widths)
        pairs = list(pairwise(widths))
        self.shrink = nn.ModuleList(
            nn.Conv2d(a, b, (across, 3), stride, (padding, 1)) for a, b in pairs
        )
        self.down = nn.ModuleList(
            [
                _Residual(widths[0], 1, across, normalized=False),
                _Residual(widths[1], 2, across),
                _Residual(widths[2], 2, across),
                nn.Sequential(*(_Attention(widths[3], across) for _ in range(attention_blocks))),
            ]
        )
        self.grow = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(b), nn.Linear(b, 2 * self.step * a)) for a, b in pairs
        )
        self.up = nn.ModuleList(
            [
                _Residual(widths[0], 1, across, normalized=False),
                _Residual(widths[1], 2, across),
                _Residual(widths[2], 2, across),
            ]
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, image: Tensor, guide: Tensor) -> Tensor:
        """`guide` is (sections, bins, channels): what holds for every column at each time."""
        guide, skips = self.guide(guide), []
        x = self.stem(image.contiguous(memory_format=torch.channels_last))
        for level, down in enumerate(self.down):
            if level:
                x = self.shrink[level - 1](x)
            x = down(x + self.guides[level](guide[:, :: 2**level]).mT[:, :, None])
            skips.append(x)
        return self.decode(x, skips)

    def decode(self, x: Tensor, skips: list[Tensor]) -> Tensor:
        """From the coarsest level up, through each finer level's features."""
        for level in reversed(range(len(self.up))):
            coarse = self.grow[level](x.permute(0, 2, 3, 1)).unflatten(3, (self.step, 2, -1))
            fine = coarse.transpose(2, 3).flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)
            skip = skips[level]
            x = self.up[level](skip + fine[:, :, : skip.shape[2], : skip.shape[3]])
        return x.permute(0, 2, 3, 1)
