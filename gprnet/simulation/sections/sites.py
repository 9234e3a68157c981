"""Random sites, so that a network learns to use a site's ranges instead of memorizing them."""

from dataclasses import replace
from functools import cache
from itertools import compress, zip_longest

import numpy as np

from gprnet.processing.scaled_site import ScaledLayer, ScaledSite, scale_site
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.site import Site, load_site
from gprnet.support.files import shipped_path

# Rows: snow, ice, dry, moist and wet ground, peat, water. Columns: minimum and maximum
# permittivity, and the probability of the material in the top layer and in a lower one.
MATERIALS = np.array(
    [
        (1.3, 2.2, 0.09, 0.00),
        (3.0, 3.5, 0.20, 0.04),
        (3.0, 9.0, 0.30, 0.30),
        (8.0, 22.0, 0.20, 0.32),
        (20.0, 42.0, 0.08, 0.21),
        (48.0, 72.0, 0.06, 0.03),
        (78.0, 86.0, 0.07, 0.10),
    ]
)
# The rows of `MATERIALS` for ice on water.
FROZEN_LAKE = (1, 6)
# The rows of `MATERIALS` that stand for concrete, asphalt, fill and mulch.
BUILDING_MATERIALS = (1, 2, 2, 2, 3, 3)
# A material is drawn up to this many times, until it differs enough from the one above.
_MAX_DRAWS = 5


@cache
def _shipped_sites() -> list[Site]:
    """Return the sites that come with the package, except those with an ideal radar."""
    sites = map(load_site, sorted(shipped_path("datasets/sites").glob("*.toml")))
    return [site for site in sites if not site.radar.ideal]


def flat_site(window: float, rng: RandomDraws) -> ScaledSite:
    """Draw a site for simulating flat layers, for a record of `window` periods.

    It is random, or one season of the many-layered shipped site `ranges.DEEP_SITE`.
    """
    shortest, longest = ranges.DEEP_SITE_WINDOWS
    if not (shortest <= window <= longest and rng.happens(ranges.DEEP_SITE_PROB)):
        return random_site(window, rng)
    site = next(site for site in _shipped_sites() if site.name == ranges.DEEP_SITE)
    period_ns = site.radar.window_ns / window * rng.uniform(*ranges.DEEP_SITE_WINDOW_FACTOR)
    season = site.patterns[rng.integers(len(site.patterns))].season
    scaled = scale_site(site, period_ns)
    return replace(scaled, patterns=tuple(compress(scaled.patterns, site.in_season(season))))


def random_site(window: float, rng: RandomDraws) -> ScaledSite:
    """Draw a site that a user might describe for a record of `window` periods."""
    if rng.happens(ranges.SHIPPED_PROB):
        site = _shipped_sites()[rng.integers(len(_shipped_sites()))]
        period_ns = site.radar.window_ns / window * rng.uniform(*ranges.SHIPPED_WINDOW_FACTOR)
        if (
            ranges.MIN_SHIPPED_PERIOD_FACTOR
            < period_ns * max(site.radar.frequency_mhz) / 1000
            < ranges.MAX_SHIPPED_PERIOD_FACTOR
        ):
            return scale_site(site, period_ns)
    if rng.happens_by_window(window, ranges.STRUCTURE_PROBS):
        return _random_structure(window, rng)
    count = 1 + rng.choice(len(ranges.INTERFACE_COUNT_PROBS), p=ranges.INTERFACE_COUNT_PROBS)
    count = min(count, max(1, int(window / ranges.MIN_PERIODS_PER_INTERFACE)))
    height = None
    if rng.happens(ranges.STATED_HEIGHT_PROB):
        max_height = rng.log_uniform(*ranges.STATED_HEIGHT)
        max_height = min(max_height, window * ranges.MAX_HEIGHT_OVER_WINDOW)
        max_height *= rng.happens(ranges.STATED_RAISED_PROB)
        height = max_height * rng.uniform(*ranges.LOWEST_OVER_HIGHEST_HEIGHT), max_height
    delays = rng.dirichlet(np.full(count, 2.0)) * window * rng.uniform(*ranges.DEEPEST_WINDOWS)
    has_cover = count > 1 and rng.happens(ranges.THIN_COVER_PROB)
    if has_cover:
        # A thin cover, whose base may hide in the direct waves.
        cover = min(rng.uniform(*ranges.THIN_COVER_PERIODS), delays[0])
        delays[:2] = cover, delays[1] + delays[0] - cover
    layers: list[ScaledLayer] = []
    kinds = FROZEN_LAKE if has_cover and rng.happens(ranges.FROZEN_LAKE_PROB) else ()
    for delay, kind in zip_longest([*np.maximum(delays, ranges.MIN_LAYER_PERIODS), 0], kinds):
        layers.append(_random_layer(layers, delay, window, rng, kind))
    patterns = _draw_patterns(layers, window, rng)
    shore = (layers[0], *layers[2:])
    if kinds and shore not in patterns and rng.happens(ranges.LAKE_WITH_SHORE_PROB):
        patterns = (*patterns, shore)
    return ScaledSite(patterns, height)


def _random_structure(window: float, rng: RandomDraws) -> ScaledSite:
    """Draw the site of a built structure: one or two layers, on metal or on any material."""
    count, layers = 1 + rng.happens(ranges.THIN_COVER_PROB), list[ScaledLayer]()
    delay = window * rng.uniform(*ranges.STRUCTURE_DEEPEST_WINDOWS)
    for fraction in rng.dirichlet(np.full(count, 4.0)) * count**0.5:
        layer = _random_layer(layers, fraction * delay, window, rng, rng.choice(BUILDING_MATERIALS))
        thickest = layer.thickness[1]
        thinnest = thickest * rng.log_uniform(*ranges.STRUCTURE_THINNEST_OVER_THICKEST)
        layers.append(replace(layer, thickness=(thinnest, thickest)))
    base = _random_layer(layers, 0, window, rng)
    if rng.happens(ranges.METAL_BASE_PROB * count):
        metal, loss = ranges.METAL_PERMITTIVITY, ranges.METAL_LOSS_NEPERS
        base = replace(base, permittivity=(metal, metal), loss=(loss, loss))
    elif rng.happens(ranges.UNKNOWN_BASE_PROB):
        max_permittivity = layers[-1].permittivity[1] * rng.uniform(*ranges.UNKNOWN_BASE_FACTOR)
        base = replace(base, permittivity=(1.0, min(max_permittivity, ranges.MAX_PERMITTIVITY)))
    return ScaledSite(((*layers, base),))


def _random_layer(
    above: list[ScaledLayer], delay: float, window: float, rng: RandomDraws, kind: int | None = None
) -> ScaledLayer:
    """Draw the ranges of a layer whose permittivity contrasts with the last one `above` it.

    `delay` is its maximum two-way time in periods, or 0 for the bottom layer. `kind` is a row of
    `MATERIALS`, and is random by default.
    """
    for _ in range(_MAX_DRAWS):
        row = rng.choice(len(MATERIALS), p=MATERIALS[:, 3 if above else 2])
        low, high = MATERIALS[row if kind is None else kind, :2]
        centre = rng.log_uniform(low, high)
        if (
            not above
            or abs(np.log(centre / np.mean(above[-1].permittivity))) > ranges.MIN_LOG_CONTRAST
        ):
            break
    # The permittivities of ice and water are well known, and the bottom layer's is not.
    max_ratio = ranges.PERMITTIVITY_RANGE_RATIO[1] * (1 if delay else ranges.BOTTOM_RANGE_FACTOR)
    max_ratio = (
        ranges.WELL_KNOWN_RANGE_RATIO
        if high / low < ranges.WELL_KNOWN_MATERIAL_RATIO
        and rng.happens(ranges.WELL_KNOWN_MATERIAL_PROB)
        else max_ratio
    )
    spread = rng.log_uniform(ranges.PERMITTIVITY_RANGE_RATIO[0], max_ratio) ** 0.5
    permittivity = (
        max(centre / spread, ranges.MIN_PERMITTIVITY),
        min(centre * spread, ranges.MAX_PERMITTIVITY),
    )
    thickest = delay / (2 * permittivity[1] ** 0.5)
    thickness = thickest * rng.log_uniform(*ranges.THINNEST_OVER_THICKEST), thickest
    loss = rng.log_uniform(*ranges.WINDOW_LOSS_NEPERS) / window * (1 if delay else 2)
    return ScaledLayer(f"material {rng.integers(2**30)}", thickness, permittivity, (0, loss))


def _draw_patterns(
    layers: list[ScaledLayer], window: float, rng: RandomDraws
) -> tuple[tuple[ScaledLayer, ...], ...]:
    """Draw a site's patterns: the full stack, and variants with layers missing or replaced."""
    patterns, count = [tuple(layers)], len(layers) - 1
    for number in range(count):
        if rng.happens(
            ranges.PATTERN_WITHOUT_BASE_PROB
            if number == count - 1
            else ranges.SHALLOWER_PATTERN_PROB
        ):
            patterns.append((*layers[:number], replace(layers[number], thickness=(0, 0))))
    if count > 1 and rng.happens(ranges.PATTERN_WITHOUT_A_LAYER_PROB):
        missing = rng.integers(count)
        patterns.append((*layers[:missing], *layers[missing + 1 :]))
    if rng.happens(ranges.PATTERN_WITH_OTHER_BASE_PROB):
        patterns.append((*layers[:-1], _random_layer(layers[:-1], 0, window, rng)))
    return tuple(patterns)
