"""Run a one-trace network's NN1 and NN2 on each scan, and convert their output to evidence."""

import numpy as np
import torch
from scipy.ndimage import median_filter, uniform_filter1d
from torch import Tensor

from gprnet.depths.velocity_model import Z_90
from gprnet.models.skill import shared_error_of_guesses
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.preparation import scan_weight
from gprnet.nn.hierarchy import Encoding, Estimate, TraceNetwork
from gprnet.nn.limits import MIN_LOG_PROBABILITY
from gprnet.nn.trace_unet import BIN_SAMPLES, TraceUNet
from gprnet.processing.calibration import Block, LineCalibration
from gprnet.processing.conditioning import acquisition_context
from gprnet.processing.grid import SCAN_SAMPLES_PER_PERIOD
from gprnet.settings import Settings
from gprnet.simulation.ground import pattern_ranges
from gprnet.support.units import Array
from gprnet.tracking.evidence import (
    NOISE_THRESHOLD,
    Continuity,
    Echoes,
    Evidence,
    LazyEchoes,
    TimeErrorModel,
    fill_gaps,
)
from gprnet.tracking.waveforms import Waveforms

# The thresholds are lower than the section network's, as the interval allows for a wrong echo.
TRACE_ERRORS = TimeErrorModel(min_seen=0.5, min_found=0.1, min_absent=0.5)
BATCH = 256
# The odds of a track where the scans only repeat each other. It about offsets its steps' cost.
TRACK_ODDS = 4.0
# The standard deviation of a track's step between independent scans, in bins.
WANDER = 1.0
# A velocity is smoothed over this many independent scans to either side.
VELOCITY_REACH = 6
# The fraction of a real interface's length over which single scans may not show it.
FADING = 0.3
SHARED_ERROR = 0.04
# These networks' echo probabilities are not calibrated, and a guess is as sharp as a finding. This
# lowers those of a network that only guesses from about 90 % to 30 %.
GUESS_LOG_ODDS = -3.0
_PLAUSIBLE_OVER_LIKELIEST = 0.1


def _encode_block(
    network: TraceNetwork, card: TraceCard, block: Block, allowed: Tensor | None
) -> Encoding:
    """Run the encoder and NN1 on a block's scans, in batches that fit the processor's cache."""
    array = acquisition_context(block.offset_m, block.direct_wave, card.survey)
    waves, extras = (torch.from_numpy(a).to(network.transform.pulse) for a in (block.waves, array))
    parts = [
        network.encode(waves[rows], extras[rows], None if allowed is None else allowed[rows])
        for rows in (slice(start, start + BATCH) for start in range(0, len(waves), BATCH))
    ]
    return Encoding(*(torch.cat(column) for column in zip(*parts, strict=True)))


@torch.inference_mode()
def trace_evidence(
    network: TraceNetwork,
    card: TraceCard,
    calibration: LineCalibration,
    block: Block,
    settings: Settings,
    allowed: Tensor | None = None,
) -> Evidence:
    """Run a one-trace network on each scan of a block, and return the evidence for the tracker.

    `allowed` is a (scans, samples) mask of the shifts that each scan's atoms may take.
    """
    encoding, interval_ns = (
        _encode_block(network, card, block, allowed),
        calibration.grid.interval_ns,
    )
    in_season = torch.tensor([*card.site.in_season(settings.season), True])
    logits = encoding.logits.cpu().double() / card.calibration.temperature
    pattern = logits.masked_fill(~in_season, -torch.inf).softmax(1).numpy()
    bad = block.dead | block.inconsistent
    good = ~bad & (pattern[:, -1] < NOISE_THRESHOLD)
    weight, likeliest = scan_weight(calibration), pattern[:, :-1].argmax(1)
    width = min(2 * round(VELOCITY_REACH / weight) + 1, len(bad) | 1) if settings.tracker else 1
    centres = (np.arange(calibration.grid.samples // BIN_SAMPLES) + 0.5) * BIN_SAMPLES - 0.5
    centres -= calibration.grid.lead
    surfaces = {}

    @torch.inference_mode()
    def echoes(number: int) -> Echoes:
        """Run NN2 under pattern `number`, and return its echoes with smoothed velocities."""
        count = card.site.patterns[number].interfaces
        probability, times, estimate = _run_nn2(network, encoding, number, centres)
        surfaces[number] = estimate.emission.numpy(), estimate.air_time.numpy()
        # NN2's output is meaningful only where its pattern is plausible.
        trusted = good & (pattern[:, number] > _PLAUSIBLE_OVER_LIKELIEST * pattern.max(1))
        index, depth_spread = np.empty((2, len(bad), count))
        for k in range(count):
            raw = estimate.refractive_index[:, k].double().numpy()
            index[:, k] = _smooth_trusted(raw, trusted, width)
            log_width = _smooth_trusted(estimate.log_width[:, k].double().numpy(), trusted, width)
            # Where neighbours disagree on velocity, the ground is rougher than NN2 can detect.
            variance = uniform_filter1d(fill_gaps(np.log(raw / index[:, k]) ** 2, trusted), width)
            scatter = Z_90 * np.sqrt(np.maximum(variance, 0))
            depth_spread[:, k] = np.maximum(log_width * card.calibration.width_factor(k), scatter)
        low, high = np.sqrt(pattern_ranges(card.site, card.site.patterns[number])[1, :count]).T
        # NN2's width also covers a wrong echo. Tracking rules that out, leaving the site's range.
        index_spread = np.log(np.maximum(high / index, index / low))
        if not (settings.tracker and isinstance(network, TraceUNet)):
            index_spread = np.full(index.shape, np.nan)
        time_ns = times[:, :count] * np.float32(interval_ns)
        return Echoes(probability[:, :count], time_ns, index, index_spread, depth_spread)

    by_pattern, surface = (
        LazyEchoes(range(len(card.site.patterns)), echoes),
        np.zeros((2, len(bad))),
    )
    for number in np.unique(likeliest[good] if good.any() else likeliest).tolist():
        # Computing a pattern's echoes also fills in `surfaces`.
        by_pattern.get(number)
        surface = np.where(likeliest == number, surfaces[number], surface)
    emission, air = (fill_gaps(part, good) * interval_ns for part in surface)
    # In one scan an interface looks like clutter, so NN1 penalizes each echo for lying at just
    # that time. Along a track the penalty applies only once, unless the clutter repeats too.
    decorrelation = calibration.decorrelation
    odds = TRACK_ODDS * (len(centres) / 2 / TRACK_ODDS) ** decorrelation
    guessing = shared_error_of_guesses(card)
    shared_error = max(SHARED_ERROR, guessing)
    stated_scaling = (1.0, GUESS_LOG_ODDS * guessing) if guessing else None
    return Evidence(
        card.site,
        calibration.sampling,
        block,
        Waveforms(block.waves[:, -1, ::2], len(centres)),
        pattern,
        by_pattern,
        bin_ns=centres * interval_ns,
        emission_ns=emission,
        air_ns=air,
        surface_spread_ns=np.zeros(len(bad)),
        bad=bad,
        continuity=Continuity(
            weight, WANDER * weight**0.5, odds, FADING * decorrelation, shared_error
        ),
        errors=TRACE_ERRORS._replace(stated_scaling=stated_scaling),
    )


def _smooth_trusted(values: Array, trusted: Array, width: int) -> Array:
    """Return a moving median of `values`, after filling in those where `trusted` is false.

    With a `width` of 1, the values are returned unchanged.
    """
    return median_filter(fill_gaps(values, trusted), width, mode="reflect") if width > 1 else values


def _run_nn2(
    network: TraceNetwork, encoding: Encoding, number: int, centres: Array
) -> tuple[Array, Array, Estimate]:
    """Run NN2 for pattern `number`, and return echo probabilities, echo times and its estimate.

    The probabilities are (scans, interfaces, bins + 1), with "not seen" last. The times, one per
    bin, and the bins' `centres` are in samples.
    """
    pattern = torch.full((len(encoding.logits),), number, device=encoding.logits.device)
    if isinstance(network, TraceUNet):
        heads = network.heads(encoding, pattern)
        estimate, times = network.decode_heads(heads), heads.bin_times.cpu()
        p = heads.bin_logits.log_softmax(2).clamp(min=MIN_LOG_PROBABILITY).exp().cpu()
    else:
        # The classic NN2 gives one time, which is accurate to about a period.
        estimate = network.estimate(encoding, pattern)
        times = estimate.times.cpu()[..., :1].expand(-1, -1, len(centres))
        offset = (times - torch.from_numpy(centres).float()) / SCAN_SAMPLES_PER_PERIOD
        p = (-2 * offset.square()).log_softmax(2).clamp(min=MIN_LOG_PROBABILITY).exp()
    estimate = Estimate(*(part.cpu() for part in estimate))
    seen = estimate.visible[..., None]
    return torch.cat([p * seen, 1 - seen], 2).numpy(), times.numpy(), estimate
