"""The `trace` preset's network: NN1 and NN2 on a shared 1-D U-Net over waveform and atoms."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import fuse_conv_bn_eval

from gprnet.nn import multiples
from gprnet.nn.hierarchy import (
    CANDIDATES,
    Encoding,
    Estimate,
    TraceArchitecture,
    TraceNetwork,
    local_level,
)
from gprnet.nn.pursuit import PULSE_REACH
from gprnet.processing.conditioning import offset_wavelengths
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD, SamplingGrid

BIN_SAMPLES = 4
_DETAIL, _SUMMARY, _MAX_POSITIONS, _MAX_UPPER = 32, 256, 24, 3
# Heads start near zero, and intervals at 8 % of the depth.
_HEAD_INIT_STD = 0.01
_WIDTH_SHIFT = 2.5
# These bring the channels to about unit size. Trained weights depend on them.
_LEVEL_SHIFT = 1.5
_SOFT_SIGN_POWER = 0.01
_RAMP = 1.5
# Extends the sigmoid slightly past the range, so that it can reach both ends.
_OVERSHOOT = 0.05
# Channels at the U-Net's bottom, in its decoder, and added by the summary at the bottom.
_BOTTOM, _DECODER, _SCATTERED = 48, (48, 32), 24
# The width of the context embedding, and the hidden widths of NN1 and NN2.
_CONTEXT, _NN1, _NN2 = 32, 128, (192, 128)
# The second pass (multiple removal): its channels, those taken from the first pass, its kernels.
_SECOND, _FROM_FIRST, _SECOND_KERNELS = 32, 11, (6, 5)
# In samples: the first kernel, a position at the bottom, the direct waves, and a typical layer.
_FIRST_KERNEL, _BOTTOM_SAMPLES, _DIRECT_SAMPLES, _USUAL_DELAY = 12, 32, 28, 40
# Smaller values would lead to slow denormal numbers.
_MIN_LOGIT = -30


class HeadOutputs(NamedTuple):
    """NN2's raw output. The first two are (scans, interfaces, bins); times follow the lead."""

    bin_logits: Tensor
    bin_times: Tensor
    refractive_index: Tensor
    log_log_width: Tensor
    visible_logit: Tensor
    surface: Tensor
    air_time: Tensor


def _conv(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    """Build a convolution along time, followed by batch normalization and ReLU."""
    # Two-dimensional with channels last, which CPUs run much faster than Conv1d.
    conv = nn.Conv2d(inputs, outputs, (1, size), (1, stride), (0, (size - stride) // 2), bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _dense(inputs: int, outputs: int) -> nn.Sequential:
    """Build a linear layer followed by layer normalization and SiLU."""
    return nn.Sequential(nn.Linear(inputs, outputs), nn.LayerNorm(outputs), nn.SiLU())


def _add(scratch: Tensor, other: Tensor) -> Tensor:
    """Return the sum of two tensors, overwriting `scratch` if gradients are off, for speed."""
    return scratch + other if torch.is_grad_enabled() else scratch.add_(other)


class _Down(nn.Module):
    def __init__(self, inputs: int, outputs: int, size: int, stride: int) -> None:
        """Build an encoder block: a strided convolution of length `size`, then a residual one."""
        super().__init__()
        self.shrink, self.refine = _conv(inputs, outputs, size, stride), _conv(outputs, outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Downsample the features along time, and refine them with a residual convolution."""
        x = self.shrink(x)
        return _add(self.refine(x), x)


class _Up(nn.Module):
    """A decoder block that doubles the resolution, and adds the skip and the scan's summary."""

    def __init__(self, inputs: int, skipped: int, outputs: int) -> None:
        """Build a decoder block. The arguments count input, skip and output channels."""
        super().__init__()
        self.grow, self.skip = nn.Linear(inputs, 2 * outputs), nn.Linear(skipped, outputs)
        self.steer, self.refine = nn.Linear(_SUMMARY, outputs), _conv(outputs, outputs)

    def forward(self, x: Tensor, skipped: Tensor, summary: Tensor) -> Tensor:
        """Double the resolution of `x`, and add the skip connection and the scan's summary."""
        skip = self.skip(_to_rows(skipped))
        mixed = _add(skip, self.grow(_to_rows(x)).view_as(skip))
        return self.refine(_to_image(mixed.add_(self.steer(summary)[:, None]).relu_()))


def _to_rows(image: Tensor) -> Tensor:
    """View (scans, channels, 1, positions) as (scans, positions, channels), without a copy."""
    return image.permute(0, 2, 3, 1).flatten(1, 2)


def _to_image(rows: Tensor) -> Tensor:
    """View (scans, samples, channels) as (scans, channels, 1, samples)."""
    return rows.unflatten(1, (1, -1)).permute(0, 3, 1, 2)


class _PerPatternLinear(nn.Module):
    """A linear map per pattern: `shared` weights plus a correction (stored as `own`)."""

    def __init__(self, patterns: int, inputs: int, outputs: int) -> None:
        """Build one linear map per pattern, all starting from the same small weights."""
        super().__init__()
        self.shared = nn.Parameter(_HEAD_INIT_STD * torch.randn(outputs, inputs + 1))
        self.own = nn.Parameter(torch.zeros(patterns, outputs, inputs + 1))

    def forward(self, x: Tensor, pattern: Tensor) -> Tensor:
        """Apply each scan's pattern's map: (scans, positions, in) to (scans, out, positions)."""
        weights = (self.shared + self.own).index_select(0, pattern)
        return torch.baddbmm(weights[:, None, :, -1], x, weights[..., :-1].mT).mT.contiguous()


class _MultipleRemoval(nn.Module):
    """Locates the upper interfaces, and refines the features with their multiples removed."""

    def __init__(self, upper: int) -> None:
        """Build the layers that locate the top `upper` interfaces and remove their multiples."""
        super().__init__()
        self.upper_logits, self.surface = nn.Linear(_DETAIL, upper), nn.Linear(_SUMMARY, 1)
        self.see = nn.Sequential(
            _conv(multiples.CHANNELS + _FROM_FIRST, _SECOND, _SECOND_KERNELS[0], 2),
            _conv(_SECOND, _SECOND, _SECOND_KERNELS[1]),
        )
        self.narrow, self.grow = nn.Linear(_DETAIL, _FROM_FIRST), nn.Linear(_SECOND, 2 * _DETAIL)
        self.sum_up = _dense(2 * _SECOND + 2**upper - 1 + upper, _SUMMARY)

    def forward(
        self, scans: Tensor, detail: Tensor, summary: Tensor, lead: int, moveout: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Locate the upper interfaces, and update the features after removing their multiples.

        Return the new `detail` and `summary`, and, for the loss, those interfaces' logits per bin
        with the surface's time appended. `lead` and `moveout` are in samples.
        """
        logits, surface = self.upper_logits(detail).mT, 2 * self.surface(summary)
        with torch.no_grad():
            near = logits.argmax(2, keepdim=True) + torch.arange(-1, 2, device=logits.device)
            near = near.clamp(0, logits.shape[2] - 1)
            echoes = ((logits.gather(2, near).softmax(2) * near).sum(2) + 0.5) * BIN_SAMPLES - 0.5
            slant = (echoes - lead - surface).clamp(min=1)
            vertical = (slant.square() - moveout.square()).clamp(min=1).sqrt()
            delays = vertical.diff(dim=1, prepend=0 * surface).clamp(
                min=SCAN_SAMPLES_PER_PERIOD / 2
            )
            gain = (torch.arange(scans.shape[1], device=scans.device) - lead).clamp(min=1).sqrt()
            channels, weights = multiples.multiple_features(
                scans * gain, echoes, delays, BIN_SAMPLES
            )
        hidden = self.see(_to_image(torch.cat([channels, self.narrow(detail)], 2)))
        rows = _to_rows(hidden)
        parts = [_channel_maxima(hidden), 3 * rows.mean(1), weights, (delays / _USUAL_DELAY).log()]
        detail = _add(self.grow(rows).view_as(detail), detail)
        return (
            detail,
            summary + self.sum_up(torch.cat(parts, 1)),
            torch.cat([logits, surface[:, None].expand(-1, logits.shape[1], 1)], 2),
        )


def _channel_maxima(image: Tensor) -> Tensor:
    """Return each channel's maximum over time, (scans, channels)."""
    return functional.max_pool2d(image, (1, image.shape[-1])).flatten(1)


def _rename_old_layers(_: nn.Module, state: dict[str, Tensor], prefix: str, *__: object) -> None:
    """Rename the first release's `think` weights to `residual` in a state dict."""
    for name in [name for name in state if name.startswith(f"{prefix}think.")]:
        state[name.replace(f"{prefix}think.", f"{prefix}residual.")] = state.pop(name)


class TraceUNet(TraceNetwork):
    """A 1-D U-Net over a scan and its atoms, with heads for NN1 and for every pattern's NN2."""

    index_range: Tensor

    def __init__(
        self,
        architecture: TraceArchitecture,
        sampling: SamplingGrid,
        pulse: Tensor,
        index_range: Tensor,
    ) -> None:
        """Build the U-Net and the heads of NN1 and NN2, with random weights.

        `index_range`, (patterns, interfaces, 2), bounds the refractive index above each interface.
        """
        super().__init__(architecture, sampling, pulse)
        self.register_buffer("index_range", index_range)
        patterns, interfaces, _ = index_range.shape
        bands, w = len(sampling.bands), architecture.width
        channels = 3 * (bands + (bands > 1)) + 2
        a, b, c = w, w * 3 // 2, 2 * w
        self.down = nn.ModuleList(
            [_Down(channels, a, _FIRST_KERNEL, 4), _Down(a, b, 4, 2), _Down(b, c, 4, 2)]
        )
        self.bottom = _conv(c, _BOTTOM, 4, 2)
        self.positions = min(self.samples // _BOTTOM_SAMPLES, _MAX_POSITIONS)
        self.early = min(self.samples // BIN_SAMPLES, (self.lead + _DIRECT_SAMPLES) // BIN_SAMPLES)
        self.context = _dense(3, _CONTEXT)
        self.gather = _dense(_BOTTOM * self.positions + a * self.early + _CONTEXT, _SUMMARY)
        self.register_load_state_dict_pre_hook(_rename_old_layers)
        self.residual = nn.ModuleList([_dense(_SUMMARY, _SUMMARY) for _ in range(2)])
        self.scatter = nn.Linear(_SUMMARY, _SCATTERED * self.positions)
        d, e = _DECODER
        self.up = nn.ModuleList([_Up(_BOTTOM + _SCATTERED, c, d), _Up(d, b, e), _Up(e, a, _DETAIL)])
        self.upper = min(_MAX_UPPER, interfaces - 1)
        self.second_look = _MultipleRemoval(self.upper) if self.upper else None
        self.nn1 = nn.Sequential(
            _dense(_SUMMARY + e + _DETAIL, _NN1), nn.Linear(_NN1, patterns + 1)
        )
        self.nn2_times = _PerPatternLinear(patterns, _DETAIL, 2 * interfaces)
        self.nn2_mix = nn.Sequential(
            _dense(_SUMMARY + interfaces * (_DETAIL + 1), _NN2[0]), _dense(*_NN2)
        )
        self.nn2_values = _PerPatternLinear(patterns, _NN2[1], 3 * interfaces + 2)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def freeze(self) -> None:
        """Prepare for fast prediction, by folding each batch normalization into its convolution."""
        super().freeze()
        for block in self.modules():
            if isinstance(block, nn.Sequential) and isinstance(block[0], nn.Conv2d):
                block[0] = fuse_conv_bn_eval(block[0], block.pop(1))  # type: ignore[arg-type]

    def transform_input(self, waves: Tensor) -> Tensor:
        """Return the scans to decompose into atoms: bands merged, and divided by the local RMS."""
        scan = self.composite(waves)
        return scan / local_level(scan)

    def _input_channels(self, waves: Tensor, scan: Tensor, allowed: Tensor | None) -> Tensor:
        """Return the U-Net's input image: scaled waveforms, their levels, atoms and a time ramp.

        `scan` is the composite of the bands in `waves`, and `allowed` masks the atoms' positions.
        """
        views = list(zip(waves.unbind(1), self.periods, strict=True))
        if len(views) > 1:
            views.append((scan, self.periods[-1]))
        channels = []
        for wave, period in views:
            level = local_level(wave, period)
            scaled = wave / level
            channels += [
                scaled,
                level.log() / 2 + _LEVEL_SHIFT,
                wave * (wave.square() + _SOFT_SIGN_POWER).rsqrt(),
            ]
        atoms = self.transform(scaled, allowed)
        spikes = self.transform.spikes(atoms, self.samples).sum(1)[:, PULSE_REACH:-PULSE_REACH]
        ramp = torch.linspace(-_RAMP, _RAMP, self.samples, device=waves.device).expand_as(scaled)
        return _to_image(torch.stack([*channels, spikes, ramp], 2))

    def encode(self, waves: Tensor, context: Tensor, allowed: Tensor | None = None) -> Encoding:
        """Run the U-Net and NN1, and return the pattern logits and the features that NN2 needs."""
        scan = self.composite(waves)
        x, skips = self._input_channels(waves, scan, allowed), []
        for down in self.down:
            x = down(x)
            skips.append(x)
        x = self.bottom(x)
        length = x.shape[-1]
        coarse = (
            x
            if length == self.positions
            else functional.adaptive_max_pool2d(x, (1, self.positions))
        )
        # The direct waves go in at full detail: they hold the pulse and the top layer's velocity.
        parts = [_to_rows(coarse).flatten(1), _to_rows(skips[0])[:, : self.early].flatten(1)]
        summary = self.gather(torch.cat([*parts, self.context(context)], 1))
        for layer in self.residual:
            summary = summary + layer(summary)
        nearest = torch.arange(length, device=x.device) * self.positions // length
        broadcast = self.scatter(summary).unflatten(1, (self.positions, -1))[:, nearest]
        x, decoded = _to_image(torch.cat([_to_rows(x), broadcast], 2)), []
        for up, skipped in zip(self.up, reversed(skips), strict=True):
            x = up(x, skipped, summary)
            decoded.append(x)
        detail, upper = _to_rows(x), summary[:, :0]
        if self.second_look:
            index = self.index_range[:, : self.upper].mean((0, 2))
            index = (
                index.square()
                .reciprocal()
                .cumsum(0)
                .div(index.new_ones(self.upper).cumsum(0))
                .rsqrt()
            )
            moveout = offset_wavelengths(context[:, :1]) * SCAN_SAMPLES_PER_PERIOD * index
            detail, summary, upper = self.second_look(scan, detail, summary, self.lead, moveout)
        logits = self.nn1(torch.cat([summary, *map(_channel_maxima, decoded[1:])], 1))
        return Encoding(logits, summary, detail, upper)

    def heads(self, encoding: Encoding, pattern: Tensor) -> HeadOutputs:
        """Return NN2's raw interface times and indices, given each scan's sequence of layers."""
        logits, offsets = self.nn2_times(encoding.detail, pattern).chunk(2, 1)
        centres = self.bin_centres(logits)
        attention = logits.detach().softmax(2)
        pooled = [(attention @ encoding.detail).flatten(1), 4 * attention @ centres / self.samples]
        mixed = self.nn2_mix(torch.cat([encoding.summary, *pooled], 1))
        values = self.nn2_values(mixed[:, None], pattern)[..., 0]
        fraction, width, visible = values[:, 2:].chunk(3, 1)
        low, high = self.index_range[pattern].unbind(2)
        index = low + (high - low) * ((1 + 2 * _OVERSHOOT) * fraction.sigmoid() - _OVERSHOOT)
        times = centres + 2 * offsets
        return HeadOutputs(
            logits,
            times,
            index,
            width - _WIDTH_SHIFT,
            visible + 2,
            2 * values[:, 0],
            2 * values[:, 1],
        )

    def bin_centres(self, logits: Tensor) -> Tensor:
        """Return the centres of the time bins of `logits`, in samples after time zero."""
        bins = torch.arange(logits.shape[-1], device=logits.device)
        return (bins + 0.5) * BIN_SAMPLES - 0.5 - self.lead

    def estimate(self, encoding: Encoding, pattern: Tensor) -> Estimate:
        """Run NN2 to predict every scan's interfaces under its given pattern."""
        return self.decode_heads(self.heads(encoding, pattern))

    def decode_heads(self, heads: HeadOutputs, candidates: int = CANDIDATES) -> Estimate:
        """Convert NN2's raw output to an estimate, with the likeliest times of every interface."""
        logits = heads.bin_logits - heads.bin_logits.amax(2, keepdim=True)
        p = logits.clamp(min=_MIN_LOGIT).softmax(2)
        padded = functional.pad(p, (1, 1))
        is_peak = (p >= padded[..., :-2]) & (p > padded[..., 2:])
        height, best = (p * is_peak).topk(candidates, 2)
        around = (best[..., None] + torch.arange(3, device=p.device)).flatten(2)
        mass = padded.gather(2, around).unflatten(2, (-1, 3))
        times = functional.pad(heads.bin_times, (1, 1)).gather(2, around).view_as(mass)
        squared = mass.square()
        air_time = heads.air_time.clamp(min=0)
        emission = heads.surface - air_time
        return Estimate(
            (squared * times).sum(3) / squared.sum(3) - emission[:, None, None],
            mass.sum(3) * (height > 0),
            heads.refractive_index,
            heads.log_log_width.exp(),
            heads.visible_logit.sigmoid(),
            emission,
            air_time,
        )
