"""Designs that were tried against the section network, each as one change to it."""

import torch
from safetensors.torch import load_file
from torch import nn
from torch.nn import functional

from gprnet.nn.floors import LEAST_LOG_PROBABILITY
from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.inputs import IMAGE_CHANNELS, Guide, even_out
from gprnet.nn.section.network import SectionNetwork
from gprnet.training.masks import masked_mean
from gprnet.training.section.examples import Targets
from gprnet.training.section.lines import LONE_TRACES
from gprnet.training.section.losses import section_losses

# A time t lies in the fine bins where 2 t + this lies in the usual ones.
FINE_SHIFT = 2.125
# As large as the supervised losses together, at first.
AGREEMENT_WEIGHT = 1.0


class Plain(SectionNetwork):
    def __init__(self, width=32, **sizes):
        super().__init__(width, shares=True, **sizes)

    def loss(self, batch):
        return supervised(self(batch.waves, batch.queries), batch.queries, batch.targets)


def supervised(reading, queries, targets):
    return sum(section_losses(reading, queries, targets).values())


class FinerBins(Plain):
    """The heads work in quarter periods. For the tracker, bins are merged about their centroids."""

    def __init__(self, width=32):
        super().__init__(width)
        self.finer = nn.Linear(width, 2 * width)
        self.samples = nn.Conv2d(IMAGE_CHANNELS, width, (4, 5), (2, 1), (1, 2))

    def fine(self, waves, queries):
        image, levels = even_out(waves)
        detail = self.encoder(image, torch.cat([queries.guide, levels], 2))
        own = self.samples(image).permute(0, 2, 3, 1)
        detail = self.finer(detail).reshape(own.shape) + own
        span = 2 * queries.span + queries.span.new_tensor([FINE_SHIFT, FINE_SHIFT, 0, 0])
        asked = queries._replace(span=span, guide=queries.guide.repeat_interleave(2, 1))
        return self.read(detail, levels[..., -1].repeat_interleave(2, 1) > 0, asked).reading

    def _order(self, echoes, time):
        # A multiple is due at twice the true time, not twice the shifted one.
        return super()._order(echoes, time + 4 - FINE_SHIFT)

    def loss(self, batch):
        names, truth = ("time", "hidden_time", "surface"), batch.targets
        truth = truth._replace(**{name: 2 * getattr(truth, name) + FINE_SHIFT for name in names})
        return supervised(self.fine(batch.waves, batch.queries), batch.queries, truth)

    def forward(self, waves, queries, *_):
        reading = self.fine(waves, queries)
        echo = torch.cat([merged(reading.echo[..., :-1]), reading.echo[..., -1:]], 3)
        return reading._replace(echo=echo, surface=merged(reading.surface))


def merged(log_p):
    windows = functional.pad(log_p.exp(), (1, 1)).unfold(-1, 4, 2)
    return (windows @ log_p.new_tensor([0.25, 0.75, 0.75, 0.25]) + 1e-20).log()


class ResNetBlock(nn.Module):
    """Its parts have the names that the published weights use."""

    def __init__(self, inputs, outputs):
        super().__init__()
        stride = outputs // inputs
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn1, self.bn2 = nn.BatchNorm2d(outputs), nn.BatchNorm2d(outputs)
        shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential(*shortcut[: 2 * (stride > 1)])

    def forward(self, x):
        return (self.bn2(self.conv2(self.bn1(self.conv1(x)).relu())) + self.downsample(x)).relu()


def resnet_stages():
    """The first three of ResNet-18, as trained on ImageNet (Apache 2.0)."""
    from huggingface_hub import hf_hub_download

    parts = nn.ModuleDict(
        {
            "conv1": nn.Conv2d(IMAGE_CHANNELS, 64, 7, 2, 3, bias=False),
            "bn1": nn.BatchNorm2d(64),
            "layer1": nn.Sequential(ResNetBlock(64, 64), ResNetBlock(64, 64)),
            "layer2": nn.Sequential(ResNetBlock(64, 128), ResNetBlock(128, 128)),
        }
    )
    weights = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    # Each colour's filters serve two of the image's channels.
    weights["conv1.weight"] = weights["conv1.weight"].repeat(1, 2, 1, 1) / 2
    parts.load_state_dict({name: weights[name] for name in parts.state_dict()})
    stem = nn.Sequential(parts.conv1, parts.bn1, nn.ReLU())
    return nn.ModuleList([stem, nn.Sequential(nn.MaxPool2d(3, 2, 1), parts.layer1), parts.layer2])


class ResNetEncoder(SectionEncoder):
    """The three finest levels come from an image model. The attention and the decoder stay."""

    def __init__(self, width):
        super().__init__(width)
        self.stages = resnet_stages()
        self.sides = nn.ModuleList(
            nn.Conv2d(channels, guide.out_features, 1)
            for channels, guide in zip((64, 64, 128), self.guides, strict=False)
        )
        self.to(memory_format=torch.channels_last)

    def forward(self, image, guide):
        # A batch is too small and too mixed to give statistics of its own.
        self.stages.eval()
        guide, skips = self.guide(guide), []
        x = image.contiguous(memory_format=torch.channels_last)
        for level, (stage, side) in enumerate(zip(self.stages, self.sides, strict=True)):
            x = stage(x)
            skips.append(side(x) + self.guides[level](guide[:, :: 2**level]).mT[:, :, None])
        coarsest = self.shrink[-1](skips[-1]) + self.guides[-1](guide[:, ::8]).mT[:, :, None]
        return self.decode(self.down[-1](coarsest), skips)


class Pretrained(Plain):
    def __init__(self, width=32):
        super().__init__(width)
        self.encoder = ResNetEncoder(width)


class SameGround(Plain):
    """Each section is read again, recorded otherwise, and both readings must agree."""

    def loss(self, batch):
        waves, queries, truth = batch
        first = self(waves, queries)
        loss = supervised(first, queries, truth)
        if waves.shape[1] <= LONE_TRACES:
            return loss
        rows = torch.arange(waves.shape[1] - 1, 0, -2)
        other, guide = waves[:, rows], queries.guide.clone()
        guide[..., Guide.SPACING] += (1 - guide[..., Guide.NO_SPACING]) * torch.tensor(2).log()
        late = other[..., waves.shape[2] // 2 :].abs().flatten(1).median(1).values[:, None, None]
        other = other + 0.3 * late * torch.randn_like(other) * (other != 0)
        other = other * 4 ** torch.linspace(0, float(torch.rand(())), waves.shape[2])
        second = self(other, queries._replace(guide=guide))
        truth = Targets(*(part[:, rows] for part in truth))
        one, two = (
            own.clamp(min=LEAST_LOG_PROBABILITY) for own in (first.echo[:, :, rows], second.echo)
        )
        # The mean of both Kullback-Leibler divergences.
        apart = ((one.exp() - two.exp()) * (one - two)).sum(3).mean(2) / 2
        listed = torch.arange(apart.shape[1]) < queries.interface_count[:, None]
        both = (loss + supervised(second, queries, truth)) / 2
        return both + AGREEMENT_WEIGHT * masked_mean(apart, listed)
