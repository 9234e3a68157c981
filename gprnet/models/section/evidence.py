"""Convert the section network's output to evidence: patterns, echoes, velocities and surface."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from gprnet.depths.velocity_model import Z_90
from gprnet.models.section.card import SectionCalibration
from gprnet.models.section.inference import SectionProbabilities, predict_scans
from gprnet.models.section.tiles import predict_tiles
from gprnet.nn.section.inputs import bin_periods
from gprnet.nn.section.network import SectionNetwork
from gprnet.processing.calibration import Block, LineCalibration
from gprnet.processing.columns import Acquisition, stack_columns
from gprnet.processing.scaled_site import ScaledLayer, ScaledSite, scale_site
from gprnet.support.units import Array
from gprnet.tracking.evidence import (
    Continuity,
    Echoes,
    Evidence,
    LazyEchoes,
    TimeErrorModel,
    bin_centroids,
    good_columns,
)
from gprnet.tracking.order import MIN_DELAY_FACTOR
from gprnet.tracking.waveforms import Waveforms

# A wrong depth costs about three times as much as a missing one. The card supplies `min_found`.
SECTION_ERRORS = TimeErrorModel(
    min_seen=0.65,
    min_found=np.nan,
    min_absent=0.6,
    blurs_overlaps=True,
    whole_stretches=True,
    untracked_scaling=(0.9, -0.35),
    keeps_thickness=True,
)
# Chosen on the sets of benchmarks/rules.py. The network already uses continuity, so a track mostly
# chooses among echoes and adds little confidence.
SECTION_CONTINUITY = Continuity(
    weight=0.2, wander=np.nan, odds=5.0, fading=0.2, shared_error=np.nan, follows_dips=True
)
DEFAULT_SPACING = 0.4
# As an interval grows between the first two fractions of the site's range, the estimate moves to
# its middle, and the interval widens to the third fraction.
VAGUE_FRACTIONS, PRIOR_FRACTION = (0.7, 0.85), 0.9
# Maps the spacing of columns, in wavelengths, to how many bins an interface moves between them.
WANDER_BY_SPACING = (0, 2), (0.6, 3.8)
# Antennas nearer the ground than this, in periods of two-way time, count as lying on it.
MIN_AIR_PERIODS = 0.3
# A header's time zero may mark the pulse's start or its centre.
HEADER_SPREAD_PERIODS = 0.45
# The surface's time is smoothed over this many columns.
SURFACE_COLUMNS = 129
SURFACE_QUANTILES = (0.05, 0.5, 0.95)
SHARP_SURFACE_PERIODS = 0.4
MIN_SURFACE_SPREAD_PERIODS = 0.1
# Of the probability of an echo above the ground, this share goes to "not seen". Otherwise a faint
# guess below it would become certain.
EARLY_TO_UNSEEN = 0.05


def section_input(calibration: LineCalibration, block: Block) -> tuple[Array, Acquisition, Array]:
    """Return a block's stacked columns, their acquisition geometry, and a mask of bad columns.

    The columns are (columns, 1, samples). For several bands they are (columns, 2, samples), with
    the trace branch's composite first and the section branch's second.
    """
    index = scale_site(calibration.site, calibration.top_band.period_ns).mean_index
    spacing = (
        (calibration.spacing_m or np.nan) * calibration.stack / calibration.wavelength_m * index
    )
    live = ~(block.dead | block.inconsistent)
    waves = stack_columns(block.waves, calibration.stack, live)
    bad = stack_columns(live.astype(float), calibration.stack) == 0
    if calibration.in_phase:
        # A blank column would break every echo that crosses it.
        waves = waves[good_columns(bad)]
    offset = block.offset_m[0] / calibration.wavelength_m
    return waves, Acquisition(spacing, offset, bool(block.direct_wave[0])), bad


def section_evidence(
    network: SectionNetwork, calibration: LineCalibration, block: Block, season: str | None
) -> Callable[[SectionCalibration], Evidence]:
    """Run the network on a block once, and return a function from a calibration to `Evidence`.

    If a `season` is given, only that season's patterns are predicted.
    """
    period_ns, site = (
        calibration.top_band.period_ns,
        scale_site(calibration.site, calibration.top_band.period_ns),
    )
    in_season = np.flatnonzero(calibration.site.in_season(season)).tolist()
    waves, acquisition, bad = section_input(calibration, block)
    season_site = replace(site, patterns=tuple(site.patterns[number] for number in in_season))
    if calibration.in_phase:
        output = predict_tiles(network, waves, season_site, acquisition)
    else:
        offsets = block.offset_m / calibration.wavelength_m
        per_scan = [
            Acquisition(np.nan, *pair) for pair in zip(offsets, block.direct_wave, strict=True)
        ]
        output = predict_scans(network, waves, season_site, per_scan)
    pattern = np.zeros((len(waves), len(site.patterns) + 1))
    pattern[:, [*in_season, -1]] = output.pattern
    time = bin_periods(output.surface.shape[1])

    def echoes(card_fit: SectionCalibration, number: int) -> Echoes:
        """Return the echo probabilities and refractive indices under pattern `number`."""
        layers, row = site.patterns[number][:-1], in_season.index(number)
        probability, fraction = (
            part[:, row, : len(layers)] for part in (output.echo, output.permittivity)
        )
        if site.height and layers:
            least = MIN_DELAY_FACTOR * layers[0].delay[0]
            probability = _below_surface(probability, time - (emission + air)[:, None] < least)
        index, spread = _refractive_indices(layers, fraction, card_fit)
        return Echoes(probability, None, index, spread, np.full(index.shape, np.inf))

    emission, air, spread = _surface_times(output, time, site, calibration)
    spacing = DEFAULT_SPACING if np.isnan(acquisition.spacing) else acquisition.spacing
    wander = float(np.interp(spacing, *WANDER_BY_SPACING))

    def to_evidence(card_fit: SectionCalibration) -> Evidence:
        """Assemble the evidence from the network's output, with the given calibration."""
        continuity = SECTION_CONTINUITY._replace(wander=wander, shared_error=card_fit.shared_error)
        return Evidence(
            calibration.site,
            calibration.sampling,
            block,
            Waveforms(waves[:, -1], len(time)),
            pattern,
            LazyEchoes(in_season, partial(echoes, card_fit)),
            bin_ns=time * period_ns,
            emission_ns=emission * period_ns,
            air_ns=air * period_ns,
            surface_spread_ns=spread * period_ns,
            bad=bad,
            continuity=continuity if calibration.in_phase else None,
            errors=SECTION_ERRORS._replace(
                found_scaling=card_fit.found,
                absent_scaling=card_fit.absent,
                stated_scaling=card_fit.stated,
                tail=card_fit.time_tail,
                min_found=card_fit.least_found,
            ),
        )

    return to_evidence


def _below_surface(probability: Array, is_early: Array) -> Array:
    """Return (columns, interfaces, bins + 1) probabilities without the bins that are too early.

    The surface under raised antennas is their strongest echo, and can be taken for an interface.
    """
    kept = probability * ~np.pad(is_early, ((0, 0), (0, 1)))[:, None]
    kept[..., -1] += EARLY_TO_UNSEEN * (1 - kept.sum(2)).clip(0)
    return np.asarray(kept / (kept.sum(2, keepdims=True) + np.float32(1e-12)))


def _refractive_indices(
    layers: tuple[ScaledLayer, ...], fraction: Array, card_fit: SectionCalibration
) -> tuple[Array, Array]:
    """Return each layer's refractive index, and the half-width of its interval in logarithms.

    The last axis of `fraction` holds the predicted mean and standard deviation of the permittivity,
    as a fraction of the layer's range.
    """
    low, high = np.array([layer.permittivity for layer in layers]).reshape(-1, 2).T
    mean, reach = fraction[..., 0], Z_90 * card_fit.velocity_factor * fraction[..., 1]
    first, last = np.clip([mean - reach, mean + reach], 0, 1)
    width = np.maximum(last - first, card_fit.least_range_share)
    # Where the network is uncertain, its mean only reflects the simulator's prior.
    vagueness = np.interp(width, VAGUE_FRACTIONS, (0, 1))
    width = width + vagueness * (PRIOR_FRACTION - width).clip(0)
    first = ((first + last - width) / 2).clip(0, 1 - width)
    fractions = np.array([first, mean.clip(0, 1), first + width])
    lower, likeliest, upper = np.log(low + (high - low) * fractions) / 2
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    return np.exp(likeliest + vagueness * (middle - likeliest)), half


def _moving_median(values: Array) -> Array:
    """Return a moving median along the line, which does not depend on where a block ends."""
    return median_filter(values, min(SURFACE_COLUMNS, len(values) | 1), mode="reflect")


def _surface_times(
    output: SectionProbabilities, time: Array, site: ScaledSite, calibration: LineCalibration
) -> tuple[Array, Array, Array]:
    """Return three times per column, in periods, from the network's prediction of the surface.

    They are the emission time, the two-way time in air, and the uncertainty of the surface's time.
    `time` holds the bins' centres.
    """
    cdf = output.surface.cumsum(1)
    early, middle, late = ((cdf < q).sum(1).clip(max=len(time) - 1) for q in SURFACE_QUANTILES)
    surface = bin_centroids(output.surface, time)[np.arange(len(middle)), middle]
    # Even a sharp prediction spans two bins.
    spread = np.maximum(
        np.maximum(time[late] - surface, surface - time[early]) - SHARP_SURFACE_PERIODS,
        MIN_SURFACE_SPREAD_PERIODS,
    )
    emission = (
        output.emission if calibration.top_band.direct or not calibration.in_phase else 0 * surface
    )
    if calibration.in_phase:
        emission = _moving_median(emission)
    air = surface - emission
    if calibration.in_phase and (surface_ns := calibration.top_band.surface_ns):
        path = surface_ns / calibration.top_band.period_ns - emission
        air = np.sqrt(
            (path**2 - (calibration.top_band.offset_m / calibration.wavelength_m) ** 2).clip(0)
        )
        spread = np.full_like(spread, MIN_SURFACE_SPREAD_PERIODS)
    elif site.height:
        low, high = 2 * np.array(site.height)
        air = air.clip(low, high)
        spread = np.minimum(spread, MIN_SURFACE_SPREAD_PERIODS + high - low)
    else:
        median_air = _moving_median(air) if calibration.in_phase else air
        air = air.clip(0) * (
            median_air > MIN_AIR_PERIODS + HEADER_SPREAD_PERIODS * (not calibration.top_band.direct)
        )
    return (
        emission,
        air,
        spread if calibration.top_band.direct else np.hypot(spread, HEADER_SPREAD_PERIODS),
    )
