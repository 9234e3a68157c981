"""The section network, which blends a section branch and a trace branch with a learned gate."""

from contextlib import nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from gprnet.errors import GprnetError
from gprnet.nn.limits import MAX_SPOT_TRACES, MIN_LOG_PROBABILITY
from gprnet.nn.section import trace_branch
from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.heads import (
    BranchOutput,
    PredictionHeads,
    SectionOutput,
    mlp,
    with_line_mean,
)
from gprnet.nn.section.inputs import Queries, normalize_gain
from gprnet.nn.section.reflector_map import ReflectorMap
from gprnet.nn.section.registry import encoder_class, encoder_name
from gprnet.nn.section.resnet import ResNetEncoder

# The trace branch gets one scan per so many columns, as the mean of so many in their middle. A
# wider mean blurs the multiples of dipping layers.
_ONE_PASS_SCAN_SAMPLING, _FOUR_PASS_SCAN_SAMPLING = (16, 2), (8, 4)
_SUMMARY = 48
# Subtracted from the gate's log odds, so that the trace branch starts with a low weight.
_GATE_BIAS = 2
# A single scan can mistake the pulse's ringing for a shallow echo, so in a prediction the trace
# branch never outweighs the section branch on times. Four-pass checkpoints keep their old blend.
_MAX_TRACE_TIME_WEIGHT = 0.5


class SectionEncoding(NamedTuple):
    """The encoder's features, a mask of the recorded bins, and any output of the trace branch."""

    detail: Tensor
    recorded: Tensor
    trace: BranchOutput | None


class SectionNetwork(PredictionHeads):
    """Predicts patterns, interface times and permittivities from sections and their sites.

    Time is measured in periods, so one set of weights serves any frequency. The section branch uses
    continuity but not amplitudes. The trace branch uses single scans at their recorded amplitudes,
    and their atoms. A gate weights the two for patterns, times, velocities and time zero.

    Args:
        width: The number of channels at the section encoder's finest level.
        trace_width: The same for the trace branch. With 0 there is no trace branch.
        shares: Whether patterns with the same upper interfaces share the predictions for those.
        resnet: Whether the section branch uses a `ResNetEncoder` instead of the plain encoder.
        encoder: The name of your own encoder for the section branch, from `register_encoder`.
        one_pass: Whether `predict` reads each column once. Otherwise it averages four readings,
            and gives the trace branch twice as many scans.
        reflector_map: Whether to add a second network, as the attribute `reflector_map`, which maps
            all reflectors and artifacts without a site. `forward` does not run it.

    Examples:
        >>> from gprnet.training import SectionDataset
        >>> waves, queries, _ = SectionDataset("dune", batches=1, sections=1)[0]
        >>> SectionNetwork(width=8)(waves, queries).emission.shape == waves.shape[:2]
        True
    """

    def __init__(
        self,
        width: int = 32,
        trace_width: int = 0,
        shares: bool = False,
        resnet: bool = False,
        encoder: str | None = None,
        one_pass: bool = False,
        reflector_map: bool = False,
    ) -> None:
        super().__init__(width, _SUMMARY, columns=2, shares=shares)
        self._sizes = {"width": width, "trace_width": trace_width, "shares": shares}
        built_in = ResNetEncoder if resnet else SectionEncoder
        self.encoder = (encoder_class(encoder) if encoder else built_in)(width)
        self.trace = trace_branch.TraceBranch(trace_width) if trace_width else None
        if self.trace:
            self.gate = mlp(2 * (_SUMMARY + trace_branch.SUMMARY_WIDTH + 2), 64, 4)
        self.one_pass = one_pass
        sampling = _ONE_PASS_SCAN_SAMPLING if one_pass else _FOUR_PASS_SCAN_SAMPLING
        self._scan_step, self._scan_width = sampling
        self.reflector_map = ReflectorMap(width) if reflector_map else None

    @property
    def architecture(self) -> dict[str, Any]:
        """The arguments that build this network again, with the encoder that it has now."""
        kind = type(self.encoder)
        name = None if kind in (ResNetEncoder, SectionEncoder) else encoder_name(kind)
        options = {"resnet": kind is ResNetEncoder, "encoder": name}
        flags = {name: True for name in ("one_pass", "reflector_map") if getattr(self, name)}
        return self._sizes | options | flags

    def forward(
        self,
        waves: Tensor,
        queries: Queries,
        bfloat16: bool = False,
        quick: bool = False,
        composite: Tensor | None = None,
    ) -> SectionOutput:
        """Return the predictions for every column, before any tracking.

        Args:
            waves: (sections, columns, samples), at four samples per period. The number of columns
                must be even, or else one if there is a trace branch.
            queries: The sections' sites, from `Profiler.network_input` or a `SectionDataset`.
            bfloat16: Whether the encoder runs in bfloat16, which is faster on some processors.
            quick: Whether to skip the trace branch and some blocks of a `ResNetEncoder`.
            composite: Several bands merged by an `EMCompositor`, as input for the trace branch.
                `waves`, of the same shape, is then a merge that keeps faint echoes.
        """
        if not waves.is_meta and torch.is_autocast_enabled(waves.device.type):
            # Only the encoder can work in half precision.
            with torch.autocast(waves.device.type, enabled=False):
                return self.forward(waves, queries, True, quick, composite)
        if self.trace and waves.shape[1] == 1:
            return self.trace(waves if composite is None else composite, queries).output
        return self.decode(self.encode(waves, queries, bfloat16, quick, composite), queries)

    def encode(
        self,
        waves: Tensor,
        queries: Queries,
        bfloat16: bool = False,
        quick: bool = False,
        composite: Tensor | None = None,
    ) -> SectionEncoding:
        """Run the encoder and the trace branch on sections. The arguments are as in `forward`."""
        image, levels = normalize_gain(waves)
        with torch.autocast(waves.device.type, torch.bfloat16) if bfloat16 else nullcontext():
            detail = self.encoder(image, torch.cat([queries.guide, levels], 2), quick)
        expected = len(waves), -(-waves.shape[1] // 2), levels.shape[1], self._sizes["width"]
        if not torch.jit.is_tracing() and detail.shape != expected:
            raise GprnetError(
                f"the encoder must return (sections, columns / 2, samples / 2, width), here "
                f"{expected}, but it returns {tuple(detail.shape)}"
            )
        trace = None
        if self.trace and not quick:
            columns = waves if composite is None else composite
            trace = self.trace(
                _columns_to_scans(columns, self._scan_step, self._scan_width), queries
            )
        return SectionEncoding(detail.to(waves.dtype), levels[..., -1] > 0, trace)

    def decode(self, encoding: SectionEncoding, queries: Queries) -> SectionOutput:
        """Run NN1 and NN2 on the encoder's features, and blend in the trace branch's output."""
        detail, recorded, trace = encoding
        section = self.run_heads(detail, recorded, queries)
        if trace is None:
            return section.output
        weights = self.gate_weights(section, trace)
        return _blend_branches(section.output, trace.output, weights, queries, self._scan_step)

    def gate_weights(self, section: BranchOutput, trace: BranchOutput) -> Tensor:
        """Return the trace branch's weight, from 0 to 1, in the blend with the section branch.

        The result is (sections, columns, 4): for pattern, echo time, velocity and time zero.
        """
        columns = section.output.unknown.shape[1]
        place = torch.arange(0, columns, 2, device=trace.summary.device) // self._scan_step
        # The gate also gets the branches' disagreement on echoes, and the trace branch's count.
        by_trace = trace.output.any_echo.detach().sigmoid()[:, place]
        by_section = section.output.any_echo.detach().sigmoid()[:, ::2]
        agreement = torch.stack([(by_trace - by_section).abs().sum(2), by_trace.sum(2)], 2) / 2
        inputs = torch.cat([section.summary, trace.summary[:, place], agreement], 2)
        weights = (self.gate(with_line_mean(inputs)) - _GATE_BIAS).sigmoid()
        if self.one_pass and not self.training:
            weights = weights.minimum(weights.new_tensor([1, _MAX_TRACE_TIME_WEIGHT, 1, 1]))
        return weights.repeat_interleave(2, 1)


def _columns_to_scans(waves: Tensor, step: int, width: int) -> Tensor:
    """Reduce every `step` columns to the mean of the middle `width`, for the trace branch."""
    if waves.shape[1] <= MAX_SPOT_TRACES:
        return waves.mean(1, keepdim=True)
    groups = functional.pad(waves.mT, (0, -waves.shape[1] % step), "replicate").mT
    return groups.unflatten(1, (-1, step)).narrow(2, (step - width) // 2, width).mean(2)


def _blend_branches(
    section: SectionOutput, trace: SectionOutput, weights: Tensor, queries: Queries, step: int
) -> SectionOutput:
    """Average the branches' outputs, with `weights` for pattern, time, velocity and time zero.

    The trace branch has one scan per `step` columns. The echoes of `section` are overwritten.
    """
    scans = torch.arange(trace.unknown.shape[1]).to(weights)
    place = ((torch.arange(weights.shape[1]).to(weights) + 0.5) / step - 0.5).clamp(
        0, len(scans) - 1
    )
    # This matrix interpolates linearly from scans to columns, so that slopes stay smooth.
    to_columns = (1 - (place[:, None] - scans).abs()).clamp(min=0)
    pattern, time, velocity, zero = weights.unbind(2)
    slot = torch.arange(section.echo.shape[1], device=weights.device)
    exists = torch.nonzero(slot < queries.interface_count[:, None], as_tuple=True)

    def blend_log_p(first: Tensor, second: Tensor, weight: Tensor) -> Tensor:
        """Interpolate from the section branch's log probabilities to the trace branch's."""
        first, second = (part.clamp(min=MIN_LOG_PROBABILITY) for part in (first, second))
        return first.lerp(to_columns @ second, weight[..., None]).log_softmax(-1)

    echo = blend_log_p(section.echo[exists], trace.echo[exists], time[queries.section[exists[0]]])
    return SectionOutput(
        section.pattern.lerp(trace.pattern @ to_columns.T, pattern[queries.section]),
        section.unknown.lerp(trace.unknown @ to_columns.T, pattern),
        section.echo.index_put_(exists, echo),
        section.permittivity.lerp(
            to_columns @ trace.permittivity, velocity[queries.section, None, :, None]
        ),
        section.any_echo,
        blend_log_p(section.surface, trace.surface, zero),
        section.emission.lerp(trace.emission @ to_columns.T, zero),
    )
