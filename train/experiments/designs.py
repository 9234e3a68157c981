"""Alternative designs of the section network, each with one change from the baseline."""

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

# On the fine bins, a time t in periods is represented as 2 t + FINE_SHIFT.
FINE_SHIFT = 2.125
# With this weight, the consistency loss starts about as large as all supervised losses together.
CONSISTENCY_WEIGHT = 1.0


class Baseline(SectionNetwork):
    """The section branch alone, with its usual supervised loss."""

    def __init__(self, width=32, resnet=False):
        super().__init__(width, shares=True, resnet=resnet)

    def loss(self, batch, quick):
        output = self(batch.waves, batch.queries, quick=quick)
        return supervised_loss(output, batch.queries, batch.targets)


def supervised_loss(output, queries, targets):
    """Return the sum of the section network's usual losses."""
    return sum(section_losses(output, queries, targets).values())


class DeeperEncoder(SectionEncoder):
    attention_blocks, widening = 4, 4


class MoreAttention(Baseline):
    """A design with twice the attention blocks, and more channels in them."""

    def __init__(self, width=32):
        super().__init__(width)
        self.encoder = DeeperEncoder(width)


class FinerBins(Baseline):
    """A design whose heads use bins of a quarter period, which are merged for the tracker."""

    def __init__(self, width=32):
        super().__init__(width)
        self.finer = nn.Linear(width, 2 * width)
        self.samples = nn.Conv2d(IMAGE_CHANNELS, width, (4, 5), (2, 1), (1, 2))

    def predict_fine(self, waves, queries):
        """Return the network's output on the fine bins."""
        image, levels = normalize_gain(waves)
        detail = self.encoder(image, torch.cat([queries.guide, levels], 2))
        from_samples = self.samples(image).permute(0, 2, 3, 1)
        detail = self.finer(detail).reshape(from_samples.shape) + from_samples
        span = 2 * queries.span + queries.span.new_tensor([FINE_SHIFT, FINE_SHIFT, 0, 0])
        fine_queries = queries._replace(span=span, guide=queries.guide.repeat_interleave(2, 1))
        return self.run_heads(
            detail, levels[..., -1].repeat_interleave(2, 1) > 0, fine_queries
        ).output

    def _order_features(self, echoes, time):
        # A multiple is due at twice the true time, not twice the shifted one.
        return super()._order_features(echoes, time + 4 - FINE_SHIFT)

    def loss(self, batch, quick):
        names, truth = ("time", "hidden_time", "surface"), batch.targets
        truth = truth._replace(**{name: 2 * getattr(truth, name) + FINE_SHIFT for name in names})
        return supervised_loss(self.predict_fine(batch.waves, batch.queries), batch.queries, truth)

    def forward(self, waves, queries, *_, **__):
        output = self.predict_fine(waves, queries)
        echo = torch.cat([merge_bins(output.echo[..., :-1]), output.echo[..., -1:]], 3)
        return output._replace(echo=echo, surface=merge_bins(output.surface))


def merge_bins(log_p):
    """Merge log probabilities into bins twice as wide, in a way that keeps their centroids."""
    windows = functional.pad(log_p.exp(), (1, 1)).unfold(-1, 4, 2)
    return (windows @ log_p.new_tensor([0.25, 0.75, 0.75, 0.25]) + 1e-20).log()


class ConsistencyLoss(Baseline):
    """A design that must predict the same echoes for a section and for a changed recording of it.

    The change reverses the section, drops every second column, and adds noise and gain.
    """

    def loss(self, batch, quick):
        waves, queries, truth = batch
        first = self(waves, queries)
        loss = supervised_loss(first, queries, truth)
        if waves.shape[1] <= MAX_SPOT_TRACES:
            return loss
        rows = torch.arange(waves.shape[1] - 1, 0, -2)
        changed, guide = waves[:, rows], queries.guide.clone()
        guide[..., Guide.SPACING] += (1 - guide[..., Guide.NO_SPACING]) * torch.tensor(2).log()
        late = changed[..., waves.shape[2] // 2 :].abs().flatten(1).median(1).values[:, None, None]
        changed = changed + 0.3 * late * torch.randn_like(changed) * (changed != 0)
        changed = changed * 4 ** torch.linspace(0, float(torch.rand(())), waves.shape[2])
        second = self(changed, queries._replace(guide=guide))
        truth = SectionTargets(*(part[:, rows] for part in truth))
        log_p1, log_p2 = (
            log_p.clamp(min=MIN_LOG_PROBABILITY) for log_p in (first.echo[:, :, rows], second.echo)
        )
        # This is the mean of the Kullback-Leibler divergences in both directions.
        divergence = ((log_p1.exp() - log_p2.exp()) * (log_p1 - log_p2)).sum(3).mean(2) / 2
        listed = torch.arange(divergence.shape[1]) < queries.interface_count[:, None]
        mean_loss = (loss + supervised_loss(second, queries, truth)) / 2
        return mean_loss + CONSISTENCY_WEIGHT * masked_mean(divergence, listed)
