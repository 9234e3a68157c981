"""The general network: a section branch and a trace branch, each trusted where it reads best."""

from contextlib import nullcontext
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from gprnet.nn.floors import LEAST_LOG_PROBABILITY
from gprnet.nn.section import trace_branch
from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.heads import BranchOutput, Reading, ReadingHeads, mlp, with_section_mean
from gprnet.nn.section.inputs import Queries, even_out
from gprnet.nn.section.resnet import ResNetEncoder

# The trace branch reads one scan for so many columns: the mean of the middle half of them.
COLUMNS_PER_SCAN = 8
_SUMMARY = 48
# In log odds: the trace branch starts with little say.
_GATE_BIAS = 2


class SectionNetwork(ReadingHeads):
    """Sections (sections, columns, samples) and their sites' `Queries` to a `Reading`.

    Time is counted in periods, so one set of weights serves any frequency. The section branch sees
    continuity, but no amplitudes. The trace branch sees single scans as they were recorded, and
    their atoms. A gate weighs the two for patterns, times, velocities and time zero.

    Args:
        width: The encoder's channels at its finest level.
        trace_width: Those of the trace branch. With 0 there is none.
        shares: Whether patterns that begin alike share the reading of those interfaces.
        resnet: Whether the section branch has a `ResNetEncoder`, and not the plain one.
    """

    def __init__(
        self, width: int = 32, trace_width: int = 0, shares: bool = False, resnet: bool = False
    ) -> None:
        super().__init__(width, _SUMMARY, columns=2, shares=shares)
        self.encoder = ResNetEncoder(width) if resnet else SectionEncoder(width)
        self.trace = trace_branch.TraceBranch(trace_width) if trace_width else None
        if self.trace:
            self.gate = mlp(2 * (_SUMMARY + trace_branch.SUMMARY_WIDTH + 2), 64, 4)

    def forward(
        self,
        waves: Tensor,
        queries: Queries,
        bfloat16: bool = False,
        quick: bool = False,
        composite: Tensor | None = None,
    ) -> Reading:
        """The evidence on patterns and interfaces, before any tracking.

        Args:
            waves: (sections, columns, samples), at four samples a period. Columns come in pairs,
                unless there is a trace branch and each section is one lone scan.
            queries: Each section's site, as `Profiler.network_input` or a dataset gives it.
            bfloat16: Whether the encoder works in that precision, which some processors do faster.
            quick: Whether to leave out the trace branch, and some of a `ResNetEncoder`.
            composite: An `EMCompositor`'s merger of several bands, which the trace branch then
                reads. `waves`, of the same shape, is their mean.
        """
        scans = waves if composite is None else composite
        if self.trace and waves.shape[1] == 1:
            return self.trace(scans, queries).reading
        image, levels = even_out(waves)
        with torch.autocast(waves.device.type, torch.bfloat16) if bfloat16 else nullcontext():
            detail = self.encoder(image, torch.cat([queries.guide, levels], 2), quick)
        section = self.read(detail.to(waves.dtype), levels[..., -1] > 0, queries)
        if quick or not self.trace:
            return section.reading
        trace = self.trace(_columns_to_scans(scans), queries)
        return _blend_branches(section.reading, trace.reading, self.trust(section, trace), queries)

    def trust(self, section: BranchOutput, trace: BranchOutput) -> Tensor:
        """(sections, columns, 4): the trace branch's say in pattern, time, velocity and zero."""
        columns = section.reading.unknown.shape[1]
        place = torch.arange(0, columns, 2, device=trace.summary.device) // COLUMNS_PER_SCAN
        # How far the branches disagree on where echoes lie, and how many the trace branch sees.
        by_trace = trace.reading.any_echo.detach().sigmoid()[:, place]
        by_section = section.reading.any_echo.detach().sigmoid()[:, ::2]
        agreement = torch.stack([(by_trace - by_section).abs().sum(2), by_trace.sum(2)], 2) / 2
        features = torch.cat([section.summary, trace.summary[:, place], agreement], 2)
        return (
            (self.gate(with_section_mean(features)) - _GATE_BIAS).sigmoid().repeat_interleave(2, 1)
        )


def _columns_to_scans(waves: Tensor) -> Tensor:
    if waves.shape[1] <= COLUMNS_PER_SCAN:
        return waves.mean(1, keepdim=True)
    padding = -waves.shape[1] % COLUMNS_PER_SCAN
    groups = functional.pad(waves.mT, (0, padding), "replicate").mT.unflatten(
        1, (-1, COLUMNS_PER_SCAN)
    )
    return groups[:, :, COLUMNS_PER_SCAN // 4 : -COLUMNS_PER_SCAN // 4].mean(2)


def _interpolate_scans(values: Tensor, axis: int, columns: int) -> Tensor:
    """Each column's value, on straight lines between scans, or a slope would be a staircase."""
    last = values.shape[axis] - 1
    position = ((torch.arange(columns).to(values) + 0.5) / COLUMNS_PER_SCAN - 0.5).clamp(0, last)
    before, after = (
        values.index_select(axis, index.long()) for index in (position, position.ceil())
    )
    return before.lerp(after, position.frac().view(-1, *[1] * (-1 - axis)))


def _blend_branches(section: Reading, trace: Reading, weights: Tensor, queries: Queries) -> Reading:
    """The weighted mean of the two branches' logits and estimates."""
    at_columns = partial(_interpolate_scans, columns=weights.shape[1])
    pattern, time, velocity, zero = weights.unbind(2)
    time, velocity = (part[queries.section, None, :, None] for part in (time, velocity))

    def blend_log_p(by_section: Tensor, by_trace: Tensor, weight: Tensor) -> Tensor:
        by_section, by_trace = (
            part.clamp(min=LEAST_LOG_PROBABILITY) for part in (by_section, by_trace)
        )
        return by_section.lerp(at_columns(by_trace, -2), weight).log_softmax(-1)

    return Reading(
        section.pattern.lerp(at_columns(trace.pattern, -1), pattern[queries.section]),
        section.unknown.lerp(at_columns(trace.unknown, -1), pattern),
        blend_log_p(section.echo, trace.echo, time),
        section.permittivity.lerp(at_columns(trace.permittivity, -2), velocity),
        section.any_echo,
        blend_log_p(section.surface, trace.surface, zero[..., None]),
        section.emission.lerp(at_columns(trace.emission, -1), zero),
    )
