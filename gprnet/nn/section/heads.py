"""The NN1 and NN2 heads (Sullivan 5.3 and 5.4), which take encoder features and the site."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.section.features import INTERFACE_FEATURES, PATTERN_FEATURES, WHOLE_PATTERN_FEATURES
from gprnet.nn.section.inputs import Guide, Queries, bin_periods
from gprnet.processing.columns import LEAD_PERIODS
from gprnet.processing.grid import BINS_PER_PERIOD

# The bins that hold the direct waves.
EARLY_BINS = 4 * BINS_PER_PERIOD
_QUERY_WIDTH, _ORDER_CHANNELS, _PRIOR_CHANNELS = 16, 4, 4
# Subtracted from echo logits. Most bins have no interface, so this saves the first training steps.
_RARITY = 4.0
_OFF_RECORD = -30.0
# Limits of a permittivity fraction's standard deviation. A uniform one's, 0.29, is in the middle.
_MIN_STD = 0.02
_STD_RANGE = 0.54
# Later interfaces may fall further outside the site's ranges.
_SLACK_PER_PERIOD = 0.1
# Penalties in log odds: for a surface outside the site's heights, and at most for an echo's bin.
_SURFACE_PENALTY, _MAX_RANGE_PENALTY = 8, 12
# The surface's prior falls with every period, up to this many.
_LATEST_SURFACE_PERIODS = 12
# The width of NN1's features, which are summed over a pattern's interfaces.
_NN1_WIDTH = 32
# A scale that brings an interface's log odds to about unit size, and an echo's minimum log odds.
_SUPPORT_SCALE, _MIN_ECHO_LOGIT = 5, -20


class SectionOutput(NamedTuple):
    """The section network's output. Patterns are in the order of the `Queries`.

    Times are in periods after the grid's time zero, and bins are half a period wide.

    Attributes:
        pattern: NN1's logit for every pattern, (patterns, columns).
        unknown: NN1's logit that none of the patterns fits, (sections, columns).
        echo: NN2's log probability that an interface is in a bin, (patterns, interfaces, columns,
            bins + 1). The last entry means "not seen".
        permittivity: The mean and standard deviation of a layer's permittivity, as a fraction of
            its range from 0 to 1, (patterns, interfaces, columns, 2).
        any_echo: The logit that a bin has any interface, (sections, columns, bins).
        surface: The log probability of the surface's vertical time, (sections, columns, bins).
        emission: Time zero, (sections, columns).

    Examples:
        >>> from gprnet.nn import SectionNetwork
        >>> from gprnet.training import SectionDataset
        >>> waves, queries, _ = SectionDataset("dune", batches=1, sections=1)[0]
        >>> output = SectionNetwork(width=8)(waves, queries)
        >>> bool(output.echo.exp().sum(-1).allclose(torch.tensor(1.0)))
        True
    """

    pattern: Tensor
    unknown: Tensor
    echo: Tensor
    permittivity: Tensor
    any_echo: Tensor
    surface: Tensor
    emission: Tensor


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Build a perceptron with one hidden layer and SiLU activation."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, outputs))


class _NarrowLinear(nn.Linear):
    """A linear layer that multiplies transposed, two or three times as fast for few outputs."""

    def forward(self, features: Tensor) -> Tensor:
        """Apply the linear layer to the last axis, as `nn.Linear` does but faster."""
        outputs = torch.addmm(self.bias[:, None], self.weight, features.flatten(0, -2).T)
        return outputs.T.unflatten(0, features.shape[:-1])


def _places_to_columns(values: Tensor) -> Tensor:
    """Reshape (rows, places, bins, columns per place) to (rows, columns, bins)."""
    return values.transpose(2, 3).flatten(1, 2)


def _gather_bins(values: Tensor, bins: Tensor) -> Tensor:
    """Index (rows, places, bins) at `bins`, (rows or 1, bins), rounded and clamped to the axis."""
    index = bins.round().long().clamp(0, values.shape[2] - 1)
    return values.gather(2, index[:, None].expand_as(values))


def _select_sections(values: Tensor, section: Tensor) -> Tensor:
    """Return `values[section]`, without a copy if there is only one section."""
    if len(values) == 1:
        return values.expand(len(section), *values.shape[1:])
    return values.index_select(0, section)


def _weigh_bins(weights: Tensor, detail: Tensor, section: Tensor) -> Tensor:
    """Sum each row's section of `detail` over its bins, with `weights` of (rows, places, bins)."""
    # A section's rows are multiplied together, since a copy of `detail` for each would cost more.
    rank = functional.one_hot(section, len(detail)).cumsum(0).gather(1, section[:, None])[:, 0] - 1
    stacked = weights.new_zeros(
        len(detail), weights.shape[1], int(rank.max()) + 1, weights.shape[2]
    )
    stacked[section, :, rank] = weights
    return (stacked @ detail)[section, :, rank]


def with_line_mean(columns: Tensor) -> Tensor:
    """Append the mean along the section to every column's features."""
    return torch.cat([columns, columns.mean(1, keepdim=True).expand_as(columns)], 2)


def _group_interfaces(
    parent: Tensor, features: Tensor, span: Tensor, rows: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Group the patterns whose next interface is the same, so that NN2 runs once per group.

    They must have equal `features`, time ranges (`span`) and `parent` group of the interface above.
    Return each pattern's group, one of `rows` per group, and the groups' mean features.
    """
    key = torch.cat([parent[:, None].to(features), features[:, :-WHOLE_PATTERN_FEATURES], span], 1)
    _, group, count = key.unique(dim=0, return_inverse=True, return_counts=True)
    total = features.new_zeros(len(count), features.shape[1]).index_add(0, group, features)
    return group, torch.zeros_like(count).scatter(0, group, rows), total / count[:, None]


class _NN2(nn.Module):
    """Locates one interface of every pattern, given the interface above it."""

    def __init__(self, width: int, summary: int, columns: int) -> None:
        """Build NN2 for `width` feature channels, `summary` channels and `columns` per place."""
        super().__init__()
        self.columns = columns
        self.ask = mlp(INTERFACE_FEATURES, 64, 2 * _QUERY_WIDTH + summary)
        self.prior = nn.Linear(_PRIOR_CHANNELS, _QUERY_WIDTH)
        self.logits = _NarrowLinear(_QUERY_WIDTH, columns)
        self.unseen = mlp(summary, 32, 1)
        self.sum_up = nn.Sequential(nn.Linear(summary + width + 3, summary), nn.SiLU())
        self.velocity = mlp(2 * summary, summary, 2)

    def forward(
        self,
        detail: Tensor,
        keys: Tensor,
        summary: Tensor,
        section: Tensor,
        features: Tensor,
        prior: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Predict the echo time of one interface per row, and the permittivity above it.

        Return the log probabilities of the bins and "not seen" per column, the bins' probabilities
        per place, features for NN1, and the mean and deviation of the permittivity's fraction of
        its range. `section` indexes each row's `detail`, `keys` and `summary`. `prior` is (rows,
        channels, places, bins), and its last channel is added directly to the logits.
        """
        keys, summary = _select_sections(keys, section), _select_sections(summary, section)
        gain, bias, query = self.ask(features)[:, None].split(
            [_QUERY_WIDTH, _QUERY_WIDTH, summary.shape[2]], 2
        )
        # This is the largest array for a site with many patterns, so it is allocated only once.
        weight = self.prior.weight.T.expand(len(keys), -1, -1)
        hidden = torch.baddbmm(bias + self.prior.bias, prior[:, :-1].flatten(2).mT, weight)
        hidden = hidden.addcmul_(keys.flatten(1, 2), 1 + gain).relu_().view(keys.shape)
        logits = _places_to_columns(self.logits(hidden) * 2 + prior[:, -1, ..., None])
        summary = summary + query
        unseen = self.unseen(summary).repeat_interleave(self.columns, 1)
        log_p = torch.cat([logits, unseen], 2).log_softmax(2)
        p = log_p.clamp(min=MIN_LOG_PROBABILITY).exp().unflatten(1, (-1, self.columns)).mean(2)
        at_echo = _weigh_bins(p[..., :-1].detach(), detail, section)
        odds = (logits.logsumexp(2, True) - unseen)[:, :: self.columns]
        support = functional.softplus(odds, 0.5) / _SUPPORT_SCALE
        confidence = [p[..., -1:], p[..., :-1].square().sum(2, keepdim=True), support]
        summary = self.sum_up(torch.cat([summary, at_echo, *confidence], 2))
        mean, std = self.velocity(with_line_mean(summary)).unbind(2)
        fraction = torch.stack([mean.sigmoid(), _MIN_STD + _STD_RANGE * std.sigmoid()], 2)
        return log_p, p[..., :-1], summary, fraction


class BranchOutput(NamedTuple):
    """A branch's output, and its summary features, (sections, places, channels)."""

    output: SectionOutput
    summary: Tensor


class PredictionHeads(nn.Module):
    """Predicts patterns and interfaces from encoder features, (sections, places, bins, `width`).

    A place is a group of `columns` columns, and is summarized in `summary` channels. With `shares`,
    patterns with the same upper interfaces share the predictions for those.
    """

    def __init__(self, width: int, summary: int, columns: int, shares: bool) -> None:
        """Build NN1 and NN2 for `width` feature channels and places of `columns` columns.

        With `shares`, patterns with the same upper interfaces share the predictions for those.
        """
        super().__init__()
        self.columns, self.shares = columns, shares
        self.norm = nn.LayerNorm(width)
        self.maps = _NarrowLinear(width, columns + 1)
        self.order = nn.Linear(_ORDER_CHANNELS, _QUERY_WIDTH)
        self.keys = nn.Linear(width, _QUERY_WIDTH)
        self.early = nn.Sequential(nn.Linear(EARLY_BINS * width, summary), nn.SiLU())
        self.sum_up = mlp(summary + 2 * width + 1, summary + 16, summary)
        self.emission = mlp(2 * summary, 32, 1)
        self.nn2 = _NN2(width, summary, columns)
        self.nn1_interface = mlp(summary, 48, _NN1_WIDTH)
        self.nn1_pattern = mlp(summary + PATTERN_FEATURES + 2, 48, _NN1_WIDTH)
        self.nn1 = mlp(2 * _NN1_WIDTH, 48, 1)
        self.nn1_unknown = mlp(2 * summary, 32, 1)

    def second_pass(self, detail: Tensor, echoes: Tensor, emission: Tensor, extra: Any) -> Tensor:
        """Return the encoder's features, `detail`, unchanged.

        A subclass may refine them, given the first pass's echo probabilities and time zero.
        """
        return detail

    def run_heads(
        self, detail: Tensor, recorded: Tensor, queries: Queries, extra: Any = None
    ) -> BranchOutput:
        """Predict patterns, echoes, surface and time zero from the encoder's features, `detail`.

        `recorded`, (sections, bins), masks the recorded times. `extra` is passed to `second_pass`.
        """
        detail = self.norm(detail)
        off_record = _OFF_RECORD * ~recorded[:, None]
        maps = 2 * self.maps(detail)
        any_echo = maps[..., :-1] - _RARITY + off_record[..., None]
        echoes = any_echo.detach().clamp(min=_MIN_ECHO_LOGIT).sigmoid().mean(3)
        time = detail.new_tensor(bin_periods(echoes.shape[2]).tolist())
        early = self.early(detail[:, :, :EARLY_BINS].flatten(2))
        emission = self.emission(with_line_mean(early))[..., 0]
        detail = self.second_pass(detail, echoes, emission.detach(), extra)

        keys = self.keys(detail) + self.order(self._order_features(echoes, time))
        total = echoes.sum(2, keepdim=True)
        strongest = (echoes[:, :, None] @ detail)[:, :, 0] / (total + 0.5)
        summary = self.sum_up(torch.cat([early, detail.mean(2), strongest, total / 2], 2))
        per_pattern = self._run_patterns(queries, detail, keys, summary, echoes, off_record, time)
        outside = _SURFACE_PENALTY * (1 - queries.guide[:, None, :, Guide.SURFACE])
        surface = maps[..., -1] - outside - time.clamp(0, _LATEST_SURFACE_PERIODS) / 2
        by_place = (
            self.nn1_unknown(with_line_mean(summary))[..., 0] - 2,
            surface.log_softmax(2),
            emission,
        )
        unknown, surface, emission = (part.repeat_interleave(self.columns, 1) for part in by_place)
        pattern, echo, permittivity = per_pattern
        output = SectionOutput(
            pattern, unknown, echo, permittivity, _places_to_columns(any_echo), surface, emission
        )
        return BranchOutput(output, summary)

    def _order_features(self, echoes: Tensor, time: Tensor) -> Tensor:
        """Return features per bin: the echoes above it, below it, and at half its time.

        An echo at half the time suggests that the bin holds a multiple.
        """
        bins, cdf = torch.arange(len(time)).to(time)[None], echoes.cumsum(2)
        above, below = _gather_bins(cdf, bins - 2), cdf[..., -1:] - _gather_bins(cdf, bins + 1)
        halfway = _gather_bins(echoes, (time[None] / 2 + LEAD_PERIODS) * BINS_PER_PERIOD)
        return torch.stack([above.clamp(max=1), above / 2, below.clamp(max=2), 2 * halfway], 3)

    def _run_patterns(
        self,
        queries: Queries,
        detail: Tensor,
        keys: Tensor,
        summary: Tensor,
        echoes: Tensor,
        off_record: Tensor,
        time: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `pattern`, `echo` and `permittivity` fields of `SectionOutput`.

        NN2 locates each pattern's interfaces from the top down. NN1 then scores the pattern, from
        those and from the echoes that they leave unexplained.
        """
        patterns, slots, _ = queries.interfaces.shape
        _, places, bins = echoes.shape
        echo = echoes.new_full((patterns, slots, self.columns * places, bins + 1), _OFF_RECORD)
        echo[..., -1] = 0
        permittivity = echoes.new_full((patterns, slots, places, 2), 0.5)
        explained, above = echoes.new_zeros(2, patterns, places, bins)
        nn1_input = echoes.new_zeros(patterns, places, _NN1_WIDTH)
        parent = queries.section
        for k in range(int(queries.interface_count.max())):
            rows = torch.nonzero(queries.interface_count > k)[:, 0]
            specs, span = queries.interfaces[rows, k], queries.span[rows, k]
            group, first = torch.arange(len(rows), device=rows.device), rows
            if self.shares:
                group, first, specs = _group_interfaces(parent[rows], specs, span, rows)
                parent = parent.index_copy(0, rows, group)
            section = queries.section[first]
            prior = self._time_prior(
                queries.span[first, k], above[first], time, off_record[section]
            )
            log_p, p, state, fraction = self.nn2(detail, keys, summary, section, specs, prior)
            echo[rows, k] = log_p[group]
            permittivity[rows, k] = fraction[group]
            p = p.detach()[group]
            nn1_input = nn1_input.index_add(0, rows, self.nn1_interface(state)[group])
            above, explained = above.index_copy(0, rows, p), explained.index_add(0, rows, p)
        padded = functional.pad(explained, (1, 1))
        near = padded[..., :-2] + explained + padded[..., 2:]
        unexplained = echoes[queries.section] * (1 - near).clamp(min=0)
        pattern_input = [
            summary[queries.section],
            queries.facts[:, None].expand(-1, places, -1),
            torch.stack([2 * unexplained.sum(2), 3 * unexplained.amax(2)], 2),
        ]
        nn1_input = nn1_input + self.nn1_pattern(torch.cat(pattern_input, 2))
        pattern = 2 * self.nn1(with_line_mean(nn1_input))[..., 0]
        width = self.columns
        return pattern.repeat_interleave(width, 1), echo, permittivity.repeat_interleave(width, 2)

    def _time_prior(self, span: Tensor, above: Tensor, time: Tensor, off_record: Tensor) -> Tensor:
        """Return NN2's input on when an interface can echo, (rows, channels, places, bins).

        `span` holds the site's limits on its time and delay, `above` the echo probabilities of the
        interface above it, and `off_record` a penalty for unrecorded bins.
        """
        earliest, latest, min_delay, max_delay = span[..., None].unbind(1)
        outside = torch.maximum(earliest - time, time - latest).clamp(min=0) / (
            1 + _SLACK_PER_PERIOD * time.abs()
        )
        outside = outside[:, None].expand_as(above)
        bins, cdf = torch.arange(len(time)).to(time), above.cumsum(2)
        follows = _gather_bins(cdf, bins - min_delay * BINS_PER_PERIOD)
        follows = follows - _gather_bins(cdf, bins - max_delay * BINS_PER_PERIOD - 2)
        channels = [
            (-outside).exp(),
            follows,
            _gather_bins(cdf, bins[None] - 2),
            cdf[..., -1:] - cdf,
        ]
        return torch.stack(
            [*channels, off_record - _RARITY - (2 * outside).clamp(max=_MAX_RANGE_PENALTY)], 1
        )
