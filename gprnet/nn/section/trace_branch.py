"""The trace branch, which uses one scan's true amplitudes and atoms, and removes multiples."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from gprnet.nn import multiples
from gprnet.nn.adaptive import AdaptiveTransform
from gprnet.nn.hierarchy import local_level
from gprnet.nn.pursuit import PULSE_REACH
from gprnet.nn.section.encoder import SectionEncoder
from gprnet.nn.section.heads import BranchOutput, PredictionHeads
from gprnet.nn.section.inputs import GUIDE_CHANNELS, Guide, Queries, bin_periods, envelope, moveout
from gprnet.processing.columns import LEAD_PERIODS, SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.grid import BINS_PER_PERIOD, SCAN_SAMPLES_PER_PERIOD

SUMMARY_WIDTH = 80
# The direct waves end within this many samples. They show the pulse and the top layer's velocity.
_DIRECT_SAMPLES = 7 * SECTION_SAMPLES_PER_PERIOD
# The number of upper interfaces whose multiples are subtracted, and their minimum probability.
_UPPER, _MIN_UPPER_PROBABILITY = 3, 0.35
_SAMPLES_PER_BIN = SCAN_SAMPLES_PER_PERIOD // BINS_PER_PERIOD
# These bring the inputs to about unit size. Trained weights depend on them.
_MIN_AMPLITUDE, _LOG_SCALE, _LOG_SHIFT, _SOFT_SIGN_POWER, _USUAL_PERIODS = 1e-4, 2, 2, 0.01, 30


class TraceBranch(PredictionHeads):
    """Runs NN1 and NN2 separately on every scan of (sections, places, samples).

    The section encoder gets no amplitudes, as most field lines have lost them. Where they are
    true, they and the multiples constrain the layers' velocities (Sullivan 4.8, 5.4). `width` is
    the number of channels at the encoder's finest level.
    """

    def __init__(self, width: int) -> None:
        """Build the single-scan encoder, `width` channels at its finest, and its heads."""
        super().__init__(width, SUMMARY_WIDTH, columns=1, shares=True)
        lag = torch.pi * torch.linspace(-1, 1, 2 * SECTION_SAMPLES_PER_PERIOD + 1)
        self.transform = AdaptiveTransform((1 - 2 * lag**2) * torch.exp(-(lag**2)))
        self.direct = nn.Sequential(
            nn.Linear(_DIRECT_SAMPLES + GUIDE_CHANNELS + 1, 128),
            nn.SiLU(),
            nn.Linear(128, 128),
            nn.SiLU(),
            nn.Linear(128, width),
        )
        self.encoder = SectionEncoder(width, 5, GUIDE_CHANNELS + 1 + width, paired=False)
        self.copies = nn.Linear(2**_UPPER - 1 + _UPPER, width)
        self.under = nn.Conv2d(multiples.CHANNELS + width, width, (1, 3), padding=(0, 1))
        self.again = nn.Conv2d(width, width, (1, 5), padding=(0, 4), dilation=(1, 2))

    def forward(self, scans: Tensor, queries: Queries) -> BranchOutput:
        """Predict patterns and echoes for each scan of (sections, places, samples) by itself."""
        sections, places, _ = scans.shape
        guide = queries.guide.clone()
        # The prediction for a scan must not depend on the trace spacing.
        guide[..., [Guide.SPACING, Guide.NO_SPACING]] = 0
        guide, scans = guide.repeat_interleave(places, 0), scans.flatten(0, 1)
        scans = scans / (scans.abs().amax(1, keepdim=True) + 1e-30)
        crossing = moveout(guide[:, 0])[:, None]

        early = functional.pad(scans, (0, _DIRECT_SAMPLES))[:, :_DIRECT_SAMPLES]
        early = early / (early.abs().amax(1, keepdim=True) + _MIN_AMPLITUDE)
        direct = self.direct(torch.cat([3 * early, guide[:, 0], crossing], 1))
        time = scans.new_tensor(bin_periods(guide.shape[1]).tolist()) / _USUAL_PERIODS - 1
        extra = time[:, None].expand(len(scans), -1, -1), direct[:, None].expand(-1, len(time), -1)
        detail = self.encoder(
            self._input_channels(scans)[:, :, None], torch.cat([guide, *extra], 2)
        )
        recorded = (scans != 0).view(sections, places, len(time), -1).any(3).any(1)
        detail = detail.reshape(sections, places, len(time), -1)
        return self.run_heads(detail, recorded, queries, (scans, crossing))

    def _input_channels(self, scans: Tensor) -> Tensor:
        """Return the encoder's input, (scans, 5, samples): waveforms, envelopes and atoms."""
        level = local_level(scans, SECTION_SAMPLES_PER_PERIOD)
        scaled, size = scans / level, envelope(scans)
        atoms = self.transform(scaled)
        spikes = self.transform.spikes(atoms, scans.shape[1])[:, 0, PULSE_REACH:-PULSE_REACH]
        strength = (size + _MIN_AMPLITUDE).log() / _LOG_SCALE + _LOG_SHIFT
        soft = scans * (scans.square() + _SOFT_SIGN_POWER).rsqrt()
        return torch.stack([scaled, (size / level).clamp(max=4) - 1, strength, 2 * soft, spikes], 1)

    def second_pass(
        self, detail: Tensor, echoes: Tensor, emission: Tensor, extra: tuple[Tensor, Tensor]
    ) -> Tensor:
        """Refine the features after subtracting upper multiples, which hide deep echoes."""
        with torch.no_grad():
            residual, copies = _remove_multiples(
                *extra, echoes.flatten(0, 1), emission.flatten()[:, None]
            )
        image = torch.cat([residual, detail.flatten(0, 1)], 2)[:, None].permute(0, 3, 1, 2)
        hidden = (self.under(image) + self.copies(copies)[..., None, None]).relu()
        return detail + (hidden + self.again(hidden)).permute(0, 2, 3, 1).reshape(detail.shape)


def _remove_multiples(
    scans: Tensor, crossing: Tensor, echoes: Tensor, emission: Tensor
) -> tuple[Tensor, Tensor]:
    """Subtract the multiples of each scan's upper echoes, and return features of the result.

    They are the residual's features, (scans, bins, channels), and a vector per scan of the fitted
    weights and layer delays. `echoes` holds probabilities per bin. `crossing`, the travel time
    between the antennas, and `emission` are in periods.
    """
    time, found = _upper_echoes(echoes)
    vertical = ((time - emission).clamp(min=0).square() - crossing.square()).clamp(min=0).sqrt()
    delays = vertical.diff(dim=1, prepend=0 * emission)
    # With fewer interfaces, further bounces of the first take the place of the missing ones.
    delays = delays.where(found, delays[:, :1]).clamp(min=1 / BINS_PER_PERIOD)
    samples, rate = scans.shape[1], SCAN_SAMPLES_PER_PERIOD
    factor = rate // SECTION_SAMPLES_PER_PERIOD
    fine = torch.fft.irfft(torch.fft.rfft(scans, 2 * samples), 2 * factor * samples)
    elapsed = torch.arange(factor * samples).to(scans) - LEAD_PERIODS * rate
    gained = fine[:, : len(elapsed)] * elapsed.clamp(min=1).sqrt()
    residual, weights = multiples.multiple_features(
        gained, (time + LEAD_PERIODS) * rate, delays * rate, _SAMPLES_PER_BIN
    )
    return residual.nan_to_num().clamp(-8, 8), torch.cat(
        [weights.nan_to_num(), delays.log() - 1], 1
    )


def _upper_echoes(echoes: Tensor) -> tuple[Tensor, Tensor]:
    """Return the times in periods of each scan's first three likely echoes, and which exist.

    `echoes` holds probabilities per bin. A missing echo repeats the time of the last one.
    """
    padded = functional.pad(echoes, (1, 1))
    before, after = padded[:, :-2], padded[:, 2:]
    mass = before + echoes + after
    threshold = mass.amax(1, keepdim=True).clamp(max=2 * _MIN_UPPER_PROBABILITY) / 2
    count = ((echoes >= before) & (echoes > after) & (mass > threshold)).cumsum(1)
    ranks = torch.arange(1, _UPPER + 1, device=echoes.device)
    bins = (count[:, None] < torch.minimum(ranks, count[:, -1:])[..., None]).sum(2)
    centroid = ((after - before) / (mass + 1e-9)).gather(1, bins)
    return (bins + centroid) / BINS_PER_PERIOD + bin_periods(1)[0], ranks <= count[:, -1:].clamp(
        min=1
    )
