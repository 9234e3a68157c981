"""Designs that were tried against the section network, each as one change to it."""

import torch
from torch import nn
from torch.nn import functional

from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.inputs import IMAGE_CHANNELS, Guide, normalize_gain
from gprnet.nn.section.network import SectionNetwork
from gprnet.training.masks import masked_mean
from gprnet.training.section.examples import SectionTargets
from gprnet.training.section.lines import MAX_SPOT_TRACES
from gprnet.training.section.losses import section_losses

# A time t lies in the fine bins where 2 t + this lies in the usual ones.
FINE_SHIFT = 2.125
# As large as the supervised losses together, at first.
AGREEMENT_WEIGHT = 1.0


class Plain(SectionNetwork):
    def __init__(self, width=32, resnet=False):
        super().__init__(width, shares=True, resnet=resnet)

    def loss(self, batch, quick):
        reading = self(batch.waves, batch.queries, quick=quick)
        return supervised(reading, batch.queries, batch.targets)


def supervised(reading, queries, targets):
    return sum(section_losses(reading, queries, targets).values())


class DeeperEncoder(SectionEncoder):
    attention_blocks, widening = 4, 4


class MoreAttention(Plain):
    def __init__(self, width=32):
        super().__init__(width)
        self.encoder = DeeperEncoder(width)


class FinerBins(Plain):
    """The heads work in quarter periods. For the tracker, bins are merged about their centroids."""

    def __init__(self, width=32):
        super().__init__(width)
        self.finer = nn.Linear(width, 2 * width)
        self.samples = nn.Conv2d(IMAGE_CHANNELS, width, (4, 5), (2, 1), (1, 2))

    def fine(self, waves, queries):
        image, levels = normalize_gain(waves)
        detail = self.encoder(image, torch.cat([queries.guide, levels], 2))
        own = self.samples(image).permute(0, 2, 3, 1)
        detail = self.finer(detail).reshape(own.shape) + own
        span = 2 * queries.span + queries.span.new_tensor([FINE_SHIFT, FINE_SHIFT, 0, 0])
        asked = queries._replace(span=span, guide=queries.guide.repeat_interleave(2, 1))
        return self.run_heads(detail, levels[..., -1].repeat_interleave(2, 1) > 0, asked).output

    def _order_features(self, echoes, time):
        # A multiple is due at twice the true time, not twice the shifted one.
        return super()._order_features(echoes, time + 4 - FINE_SHIFT)

    def loss(self, batch, quick):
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


class SameGround(Plain):
    """Each section is read again, recorded otherwise, and both readings must agree."""

    def loss(self, batch, quick):
        waves, queries, truth = batch
        first = self(waves, queries)
        loss = supervised(first, queries, truth)
        if waves.shape[1] <= MAX_SPOT_TRACES:
            return loss
        rows = torch.arange(waves.shape[1] - 1, 0, -2)
        other, guide = waves[:, rows], queries.guide.clone()
        guide[..., Guide.SPACING] += (1 - guide[..., Guide.NO_SPACING]) * torch.tensor(2).log()
        late = other[..., waves.shape[2] // 2 :].abs().flatten(1).median(1).values[:, None, None]
        other = other + 0.3 * late * torch.randn_like(other) * (other != 0)
        other = other * 4 ** torch.linspace(0, float(torch.rand(())), waves.shape[2])
        second = self(other, queries._replace(guide=guide))
        truth = SectionTargets(*(part[:, rows] for part in truth))
        one, two = (
            own.clamp(min=MIN_LOG_PROBABILITY) for own in (first.echo[:, :, rows], second.echo)
        )
        # The mean of both Kullback-Leibler divergences.
        apart = ((one.exp() - two.exp()) * (one - two)).sum(3).mean(2) / 2
        listed = torch.arange(apart.shape[1]) < queries.interface_count[:, None]
        both = (loss + supervised(second, queries, truth)) / 2
        return both + AGREEMENT_WEIGHT * masked_mean(apart, listed)
