"""Batches of lone scans for the trace branch, from the simulator of flat ground."""

import numpy as np
import torch

from gprnet.compositing.alignment import GROUND_INDEX
from gprnet.nn.compositor import EMCompositor
from gprnet.nn.section.inputs import describe
from gprnet.processing.columns import Acquisition, section_grid
from gprnet.processing.grid import Band, SamplingGrid
from gprnet.processing.scaled_site import ScaledSite, unscale_site
from gprnet.processing.traces import resample
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.responses import ScanDraws, respond
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.chance import Chance
from gprnet.simulation.sections.sites import flat_site
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.training.section.examples import Sections, Targets, range_shares
from gprnet.training.section.lines import PERIOD_NS, WAVELENGTH_M, few_patterns, visible_pattern
from gprnet.training.trace.examples import Examples, make_examples

# Share of batches, and window in periods.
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
# So many share a site and an offset, as each call of the solver costs as much as a dozen scans.
SCANS_PER_SITE = 32
# Of the scans, those with a real instrument's faults; and those of ground that the site lacks.
FIELD_SHARE, FOREIGN_SHARE = 0.3, 0.03
# Several bands lie about the one that their merger is read at.
BAND_COUNT, TOP_BAND_OVER_MIDDLE = (2, 4), (1.3, 2.4)


def draw_scans(count: int, chance: Chance, composite_share: float = 0.0) -> Sections:
    """About `count` sections of one column each. A share of the sites has several bands."""
    shares, windows = zip(*WINDOWS, strict=True)
    window = int(chance.choice(windows, p=shares))
    sites = [
        few_patterns(flat_site(window, chance), chance) for _ in range(-(-count // SCANS_PER_SITE))
    ]
    most = max(site.most_interfaces for site in sites)
    groups = []
    for site in sites:
        survey = _survey(window, composite_share, chance)
        groups.append(labelled_scans(site, survey, draw_examples(site, survey, chance), most))
    return as_sections(sites, groups)


def as_sections(sites: list[ScaledSite], groups: list[tuple]) -> Sections:
    """One batch from each site's `labelled_scans`."""
    waves, settings, *targets = zip(*groups, strict=True)
    stacked = torch.from_numpy(np.concatenate(waves))[:, None]
    pattern, *rest = (torch.from_numpy(np.concatenate(part))[:, None] for part in targets)
    each = [site for site in sites for _ in range(SCANS_PER_SITE)]
    queries = describe(each, [own for group in settings for own in group], stacked.shape[2])
    return Sections(stacked, queries, Targets(pattern, *(part.float() for part in rest)))


def _survey(window: int, composite_share: float, chance: Chance) -> SamplingGrid:
    offset_m, factors = chance.log_uniform(*ranges.OFFSET) * WAVELENGTH_M, np.ones(1)
    if composite_share and chance.happens(composite_share):
        spread = np.linspace(-1, 1, chance.integers(*BAND_COUNT))
        factors = chance.uniform(*TOP_BAND_OVER_MIDDLE) ** spread
    bands = (Band(frequency_mhz=1000 / PERIOD_NS * f, offset_m=(offset_m,) * 2) for f in factors)
    return SamplingGrid(bands=tuple(bands), window_ns=window * PERIOD_NS, field_share=FIELD_SHARE)


def draw_examples(scaled: ScaledSite, survey: SamplingGrid, chance: Chance) -> Examples:
    """`SCANS_PER_SITE` scans, as a one-trace network takes them."""
    site = unscale_site(scaled, PERIOD_NS)
    weights = np.array([1 if own[1:] else ranges.EMPTY_GROUND_WEIGHT for own in scaled.patterns])
    pattern = chance.choice(len(weights), SCANS_PER_SITE, p=weights / weights.sum())
    foreign = chance.random(SCANS_PER_SITE) < FOREIGN_SHARE
    pattern[foreign] = len(weights)
    ground = draw_ground(site, pattern, survey.window_ns, chance)
    responses = respond(site, survey, pattern, ground, ScanDraws(chance, SCANS_PER_SITE))
    return make_examples(site, survey, responses, chance)


def _composite(examples: Examples, survey: SamplingGrid) -> Array:
    """As `predict` merges the bands of level ground: their echoes, under the top direct waves."""
    waves, interval_ns = examples.waves, survey.sample_interval_ns
    periods = [band.period_ns / interval_ns for band in survey.bands]
    crossing = GROUND_INDEX * survey.top.usual_offset_m / LIGHT_M_NS / interval_ns
    since = torch.arange(survey.samples) - survey.lead_samples - crossing
    after_direct = (2 * since / torch.tensor(periods)[:, None] - 1).clamp(0, 1)
    waves = waves / ((waves * after_direct).abs().amax(2, keepdim=True) + 1e-9)
    with torch.no_grad():
        merged = EMCompositor(periods)(waves * after_direct)
    return np.asarray(merged + waves[:, -1] * (1 - after_direct[-1]))


def labelled_scans(
    scaled: ScaledSite, survey: SamplingGrid, examples: Examples, most: int
) -> tuple:
    """Waves, settings and `Targets`, from a one-trace network's examples at `PERIOD_NS`."""
    bands, context, truth = examples
    recorded = _composite(examples, survey) if survey.bands[1:] else bands[:, 0].numpy()
    grid = section_grid(PERIOD_NS, survey.window_ns)
    step = grid.interval_ns / survey.sample_interval_ns
    waves = resample(recorded, survey.lead_samples - grid.lead * step, step, grid.samples)
    offset = survey.top.usual_offset_m / WAVELENGTH_M
    foreign = truth.pattern.numpy() == len(scaled.patterns)
    unstated, removed = context[:, 1:].numpy().T > 0
    settings = [
        Acquisition(np.nan, np.nan if own else offset, not without)
        for own, without in zip(unstated, removed, strict=True)
    ]
    time, emission, air = (
        part.numpy() * survey.sample_interval_ns / PERIOD_NS
        for part in (truth.times, truth.emission, truth.air_time)
    )
    due = time + emission[:, None]
    due[(due > survey.window_ns / PERIOD_NS - 0.5) | foreign[:, None]] = np.nan
    seen, pattern = truth.visible.numpy() & np.isfinite(due), np.where(foreign, -1, truth.pattern)

    def widened(values: Array) -> Array:
        return np.pad(values, ((0, 0), (0, most - values.shape[1])), constant_values=np.nan)

    return (
        waves,
        settings,
        visible_pattern(scaled, pattern, seen),
        widened(np.where(seen, due, np.nan)),
        widened(np.where(seen, np.nan, due)),
        widened(range_shares(scaled, pattern, truth.refractive_index.numpy())),
        emission + air,
        emission,
    )
