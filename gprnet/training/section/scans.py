"""Batches of single scans for the trace branch, from the flat-ground simulator."""

import numpy as np
import torch

from gprnet.compositing.alignment import GROUND_INDEX
from gprnet.nn.compositor import EMCompositor
from gprnet.nn.section.inputs import make_queries
from gprnet.processing.columns import Acquisition, section_grid
from gprnet.processing.grid import Band, SamplingGrid
from gprnet.processing.scaled_site import ScaledSite, unscale_site
from gprnet.processing.traces import resample
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.instrument import ScanDraws
from gprnet.simulation.responses import solve_responses
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.sites import flat_site
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.training.section.composites import draw_band_factors
from gprnet.training.section.examples import SectionBatch, SectionTargets, permittivity_fractions
from gprnet.training.section.lines import PERIOD_NS, WAVELENGTH_M, limit_patterns, visible_pattern
from gprnet.training.trace.examples import ScanBatch, make_scan_batch

# (fraction of batches, window in periods)
WINDOWS = (
    (0.07, 10),
    (0.11, 18),
    (0.1, 30),
    (0.07, 46),
    (0.2, 58),
    (0.25, 66),
    (0.17, 78),
    (0.03, 118),
)
# This many scans share a site and an offset, as a solver call costs as much as a dozen scans.
SCANS_PER_SITE = 32
# The fractions of scans with a real instrument's faults, and of ground that the site does not list.
FIELD_FRACTION, FOREIGN_FRACTION = 0.3, 0.03


def draw_scans(count: int, rng: RandomDraws, composite_fraction: float = 0.0) -> SectionBatch:
    """Simulate a batch of about `count` single scans of random sites, as one-column sections.

    `composite_fraction` of the sites are recorded in several bands, which are then merged.
    """
    odds, windows = zip(*WINDOWS, strict=True)
    window = int(rng.choice(windows, p=odds))
    sites = [
        limit_patterns(flat_site(window, rng), rng) for _ in range(-(-count // SCANS_PER_SITE))
    ]
    slots = max(site.max_interfaces for site in sites)
    groups = []
    for site in sites:
        sampling = _draw_sampling(window, composite_fraction, rng)
        groups.append(labelled_scans(site, sampling, draw_scan_batch(site, sampling, rng), slots))
    return to_section_batch(sites, groups)


def to_section_batch(sites: list[ScaledSite], groups: list[tuple]) -> SectionBatch:
    """Combine the sites' results of `labelled_scans` into one batch."""
    waves, acquisitions, *targets = zip(*groups, strict=True)
    stacked = torch.from_numpy(np.concatenate(waves))[:, None]
    pattern, *rest = (torch.from_numpy(np.concatenate(part))[:, None] for part in targets)
    repeated = [site for site in sites for _ in range(SCANS_PER_SITE)]
    queries = make_queries(
        repeated, [scan for group in acquisitions for scan in group], stacked.shape[2]
    )
    return SectionBatch(stacked, queries, SectionTargets(pattern, *(part.float() for part in rest)))


def _draw_sampling(window: int, composite_fraction: float, rng: RandomDraws) -> SamplingGrid:
    """Draw a radar with a random antenna offset and a window of `window` periods.

    It has several bands with probability `composite_fraction`, and otherwise one.
    """
    offset_m, factors = rng.log_uniform(*ranges.OFFSET) * WAVELENGTH_M, np.ones(1)
    if composite_fraction and rng.happens(composite_fraction):
        factors = draw_band_factors(ranges.SCAN_TOP_BAND_OVER_MIDDLE, rng)
    bands = (Band(frequency_mhz=1000 / PERIOD_NS * f, offset_m=(offset_m,) * 2) for f in factors)
    return SamplingGrid(
        bands=tuple(bands), window_ns=window * PERIOD_NS, field_share=FIELD_FRACTION
    )


def draw_scan_batch(scaled: ScaledSite, sampling: SamplingGrid, rng: RandomDraws) -> ScanBatch:
    """Draw `SCANS_PER_SITE` labelled scans of a site, in a one-trace network's format."""
    site = unscale_site(scaled, PERIOD_NS)
    weights = np.array(
        [1 if layers[1:] else ranges.EMPTY_GROUND_WEIGHT for layers in scaled.patterns]
    )
    pattern = rng.choice(len(weights), SCANS_PER_SITE, p=weights / weights.sum())
    foreign = rng.random(SCANS_PER_SITE) < FOREIGN_FRACTION
    pattern[foreign] = len(weights)
    ground = draw_ground(site, pattern, sampling.window_ns, rng)
    responses = solve_responses(site, sampling, pattern, ground, ScanDraws(rng, SCANS_PER_SITE))
    return make_scan_batch(site, sampling, responses, rng)


def _merge_bands(examples: ScanBatch, sampling: SamplingGrid) -> Array:
    """Merge each scan's bands as `predict` does, and return (scans, samples).

    The direct waves come from the highest band alone.
    """
    waves, interval_ns = examples.waves, sampling.sample_interval_ns
    periods = [band.period_ns / interval_ns for band in sampling.bands]
    crossing = GROUND_INDEX * sampling.top_band.usual_offset_m / LIGHT_M_NS / interval_ns
    elapsed = torch.arange(sampling.samples) - sampling.lead_samples - crossing
    after_direct = (2 * elapsed / torch.tensor(periods)[:, None] - 1).clamp(0, 1)
    waves = waves / ((waves * after_direct).abs().amax(2, keepdim=True) + 1e-9)
    with torch.no_grad():
        merged = EMCompositor(periods)(waves * after_direct)
    return np.asarray(merged + waves[:, -1] * (1 - after_direct[-1]))


def labelled_scans(
    scaled: ScaledSite, sampling: SamplingGrid, examples: ScanBatch, slots: int
) -> tuple:
    """Convert a batch of scans from a one-trace network's format to the section network's.

    Return the waves, one `Acquisition` per scan, and the fields of `SectionTargets` for `slots`
    interfaces. The scans must have been simulated at `PERIOD_NS`.
    """
    bands, context, truth = examples
    recorded = _merge_bands(examples, sampling) if sampling.bands[1:] else bands[:, 0].numpy()
    grid = section_grid(PERIOD_NS, sampling.window_ns)
    step = grid.interval_ns / sampling.sample_interval_ns
    waves = resample(recorded, sampling.lead_samples - grid.lead * step, step, grid.samples)
    offset = sampling.top_band.usual_offset_m / WAVELENGTH_M
    foreign = truth.pattern.numpy() == len(scaled.patterns)
    unstated, removed = context[:, 1:].numpy().T > 0
    acquisitions = [
        Acquisition(np.nan, np.nan if no_offset else offset, not no_direct_wave)
        for no_offset, no_direct_wave in zip(unstated, removed, strict=True)
    ]
    time, emission, air = (
        part.numpy() * sampling.sample_interval_ns / PERIOD_NS
        for part in (truth.times, truth.emission, truth.air_time)
    )
    echo = time + emission[:, None]
    echo[(echo > sampling.window_ns / PERIOD_NS - 0.5) | foreign[:, None]] = np.nan
    seen = truth.visible.numpy() & np.isfinite(echo)
    pattern = np.where(foreign, -1, truth.pattern)

    def pad_interfaces(values: Array) -> Array:
        """Pad (scans, interfaces) values with NaN to `slots` interfaces."""
        return np.pad(values, ((0, 0), (0, slots - values.shape[1])), constant_values=np.nan)

    return (
        waves,
        acquisitions,
        visible_pattern(scaled, pattern, seen),
        pad_interfaces(np.where(seen, echo, np.nan)),
        pad_interfaces(np.where(seen, np.nan, echo)),
        pad_interfaces(permittivity_fractions(scaled, pattern, truth.refractive_index.numpy())),
        emission + air,
        emission,
    )
