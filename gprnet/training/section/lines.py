"""Draws the labelled lines that the section network trains on, with their site descriptions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gprnet.nn.limits import MAX_SPOT_TRACES
from gprnet.processing.scaled_site import (
    UNCONSTRAINED_INTERFACES,
    ScaledLayer,
    ScaledSite,
    scale_site,
    unconstrained_site,
)
from gprnet.radargram import Radargram
from gprnet.simulation.sections import ranges
from gprnet.simulation.sections.augmentation import augment_line
from gprnet.simulation.sections.events import EventLabels
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument, Recording, record_line
from gprnet.simulation.sections.response import (
    RESPONSE_SAMPLES_PER_PERIOD,
    LineResponse,
    SectionTruth,
)
from gprnet.simulation.sections.sites import flat_site, random_site
from gprnet.simulation.sections.solvers.kinematic import solve_kinematic
from gprnet.simulation.sections.solvers.layered import solve_flat
from gprnet.support.events import Event
from gprnet.support.units import LIGHT_M_NS, MAX_PERMITTIVITY, Array
from gprnet.training.section.composites import record_composite

# Lines get a period of 1 ns, so that their times need no conversion.
PERIOD_NS, WAVELENGTH_M = 1.0, LIGHT_M_NS
# The fraction of lines drawn from the FDTD library, when it has one of suitable width and window.
FULL_WAVE_FRACTION = 0.35
# More patterns cost time and improve training little.
MAX_PATTERNS = 4
_MIN_NOISE_TRACES = 8


class LabelledLine(NamedTuple):
    """A line and its `site` as a user would supply them, with the ground truth for every trace.

    `truth.pattern` is -1 where no pattern fits. `emission` is in periods from the record's start.
    If `line` is a composite of several bands, `trace_composite` is the one for the trace branch.
    """

    line: Radargram
    site: ScaledSite
    truth: SectionTruth
    seen: Array
    emission: Array
    full_wave: bool
    events: EventLabels | None = None
    trace_composite: Radargram | None = None


@dataclass(frozen=True)
class LineSource:
    """Draws labelled lines of one `site` and `window` (in periods), or else of random sites.

    `scan_fraction` of the batches are single scans of random sites, for the trace branch, and
    `composite_fraction` of those sites have several bands. `decoy_fraction` of the kinematic lines
    with one interface get a fainter one above it, which the site does not list. With
    `labels_events`, lines have `events`, some lie over stratified ground, and some of random sites
    are composites. `layered_fraction` of the simulated lines of random sites have flat layers with
    all their multiples. `street_fraction` of the kinematic lines have many pipes.
    """

    library: Sequence[LineResponse] = ()
    site: ScaledSite | None = None
    window: float | None = None
    radar: Instrument = field(default_factory=Instrument)
    full_wave_fraction: float = FULL_WAVE_FRACTION
    scan_fraction: float = 0.0
    composite_fraction: float = 0.0
    decoy_fraction: float = 0.0
    labels_events: bool = False
    layered_fraction: float = ranges.LAYERED_PROB
    street_fraction: float = 0.0

    def draw(self, columns: int, window: float, rng: RandomDraws) -> LabelledLine:
        """Draw a labelled training line of about `columns` columns and `window` periods.

        It is newly simulated, or taken from the FDTD library.
        """
        solved = self._draw_from_library(columns, window, rng)
        full_wave = solved is not None
        stratified = self.labels_events and not full_wave and rng.happens(ranges.STRATIFIED_PROB)
        response, crowding = (
            (solved, 1) if solved else self._simulate_response(columns, window, stratified, rng)
        )
        flat = not full_wave and not response.direct.size
        textbook = not self.site and crowding == 1
        textbook &= rng.happens(ranges.FLAT_TEXTBOOK_PROB if flat else ranges.TEXTBOOK_PROB)
        radar = Instrument(textbook=True) if textbook else self.radar
        may_merge = self.labels_events and not (self.site or textbook or flat or full_wave)
        for_scans = None
        if may_merge and crowding == 1 and rng.happens(ranges.COMPOSITE_PROB):
            recording, for_scans = record_composite(response, rng)
        else:
            recording = record_line(response, rng, radar, crowding, self.labels_events)
        site, truth, seen = response.site, recording.truth, recording.seen
        if not self.site:
            site, truth, seen = _vary_site_description(site, recording, window, full_wave, rng)
        truth = truth._replace(pattern=visible_pattern(site, truth.pattern, seen))
        if stratified and not flat and not _stands_out(response):
            # Among so many interfaces, nothing tells which of them the site means.
            truth.pattern[:] = -2
        data, events = recording.data, recording.events
        if for_scans is None and rng.happens(ranges.NOISE_ONLY_PROB):
            start = 0 if rng.happens(0.5) else rng.integers(len(data))
            count = _MIN_NOISE_TRACES + rng.integers(2 * len(data) + 1)
            rows = slice(start, start + count)
            size = data.std() * rng.log_uniform(*ranges.NOISE_ONLY_OVER_SIGNAL)
            data[rows] = rng.normal(0, size, data[rows].shape)
            truth.pattern[rows], seen[rows] = -1, False
            if events:
                events.kind[rows], events.reflector_time[rows] = Event.NOTHING, np.nan
        line = replace(
            _to_radargram(recording, response.offset, textbook, rng), migrated=response.migrated
        )
        other = None if for_scans is None else replace(line, data=for_scans)
        return LabelledLine(line, site, truth, seen, recording.emission, full_wave, events, other)

    def _draw_from_library(
        self, columns: int, window: float, rng: RandomDraws
    ) -> LineResponse | None:
        """Return a random FDTD response of suitable size, or None if one should be simulated."""
        if columns <= MAX_SPOT_TRACES or not rng.happens(self.full_wave_fraction):
            return None
        candidates = [
            line
            for line in self.library
            if self.site or (len(line.echoes) >= columns and _fits_window(line, window))
        ]
        if not candidates:
            return None
        line = candidates[rng.integers(len(candidates))]
        # One site's lines must keep its ranges and its window.
        return line if self.site else augment_line(line, self.library, rng)

    def _simulate_response(
        self, columns: int, window: float, stratified: bool, rng: RandomDraws
    ) -> tuple[LineResponse, int]:
        """Simulate the response of random ground with the layered or the kinematic solver.

        Also return the number of traces to record for each simulated one.
        """
        window *= rng.uniform(*ranges.WINDOW_FACTOR)
        flat = columns <= MAX_SPOT_TRACES or (not self.site and rng.happens(self.layered_fraction))
        site = self.site or limit_patterns((flat_site if flat else random_site)(window, rng), rng)
        if flat:
            line = solve_flat(site, columns, window, rng)
            if columns > 2 and rng.happens(ranges.STATED_SPACING_PROB):
                spacing = rng.log_uniform(*ranges.LAYERED_SPACING) / site.mean_index
                line = replace(line, spacing=spacing)
            return augment_line(line, self.library, rng) if columns > MAX_SPOT_TRACES else line, 1
        odds, lowest, highest = zip(*ranges.SPACINGS, strict=True)
        choice = rng.choice(len(odds), p=odds)
        spacing, crowding = rng.log_uniform(lowest[choice], highest[choice]), 1
        if rng.happens(ranges.OVERSAMPLED_PROB):
            spacing = rng.uniform(*ranges.OVERSAMPLED_COLUMN_WAVELENGTHS)
            crowding = round(rng.log_uniform(2, spacing / ranges.MIN_SPACING))
        rival = bool(self.decoy_fraction) and rng.happens(self.decoy_fraction)
        spacing /= site.mean_index
        street = bool(self.street_fraction) and rng.happens(self.street_fraction)
        options = rival, stratified, self.labels_events, street
        return solve_kinematic(site, columns, spacing, window, rng, *options), crowding


def _stands_out(response: LineResponse) -> bool:
    """Return whether the site's interfaces are brighter than every unlisted one in their range."""

    def brightness(time: Array, strength: Array) -> Array:
        """Return each reflector's mean reflection coefficient along the line."""
        mirror = np.interp(np.nan_to_num(time), response.time, response.mirror)
        return np.where(time < response.time[-1], strength / mirror, 0).mean(0)

    listed = brightness(response.truth.time, response.truth.strength)
    if not (listed.any() and response.unlisted):
        return False
    time, strength = response.unlisted
    latest = max(sum(layer.delay[1] for layer in layers[:-1]) for layers in response.site.patterns)
    rivals = brightness(np.where(time < latest, time, np.nan), strength)
    return bool(
        rivals.max(initial=0) < ranges.MAX_STRATUM_OVER_INTERFACE * listed[listed > 0].min()
    )


def limit_patterns(site: ScaledSite, rng: RandomDraws) -> ScaledSite:
    """Return the site with a random subset of at most `MAX_PATTERNS` patterns."""
    kept = np.sort(rng.permutation(len(site.patterns))[:MAX_PATTERNS])
    return replace(site, patterns=tuple(site.patterns[number] for number in kept))


def _fits_window(line: LineResponse, window: float) -> bool:
    """Return whether an FDTD line's time window is close enough to `window` to be used for it."""
    factor = line.window / window
    return ranges.MIN_FDTD_WINDOW_FACTOR < factor < ranges.MAX_FDTD_WINDOW_FACTOR


def _to_radargram(
    recording: Recording, offset: float, textbook: bool, rng: RandomDraws
) -> Radargram:
    """Wrap a recording as a line whose header, like real ones, may lack or misstate values.

    `offset` is the antenna offset in wavelengths. A `textbook` (ideal) line always states it, and
    never has a grossly wrong trace spacing.
    """
    # A header's time zero may mark the pulse's start or its centre.
    zero_ns = float(np.median(recording.emission)) + rng.uniform(*ranges.HEADER_ERROR_PERIODS)
    is_wrong = not textbook and rng.happens(ranges.WRONG_SPACING_PROB)
    error_range = ranges.WRONG_SPACING_FACTOR if is_wrong else ranges.STATED_SPACING_FACTOR
    spacing_m = recording.spacing * WAVELENGTH_M * rng.log_uniform(*error_range)
    has_spacing = spacing_m and rng.happens(ranges.STATED_SPACING_PROB)
    has_zero = zero_ns > 0.5 or rng.happens(ranges.STATED_TIME_ZERO_PROB)
    has_offset = textbook or rng.happens(ranges.STATED_OFFSET_PROB)
    return Radargram(
        recording.data,
        PERIOD_NS / RESPONSE_SAMPLES_PER_PERIOD,
        trace_spacing_m=spacing_m if has_spacing else None,
        frequency_mhz=1000 / PERIOD_NS,
        time_zero_ns=zero_ns if has_zero else None,
        antenna_offset_m=offset * WAVELENGTH_M if has_offset else None,
        format="simulated",
    )


def _vary_site_description(
    site: ScaledSite, recording: Recording, window: float, reused: bool, rng: RandomDraws
) -> tuple[ScaledSite, SectionTruth, Array]:
    """Return the site as a user might give it (vague, missing or wrong), with matching labels.

    The labels are the truth and a mask of visible interfaces. If the line is `reused` from the FDTD
    library, the site's ranges are widened at random.
    """
    truth, seen = recording.truth, recording.seen
    if rng.happens(ranges.OPEN_SITE_PROB):
        middle = sum(site.patterns[0][0].permittivity) / 2
        factor, guess = ranges.GUESSED_PERMITTIVITY_FACTOR, None
        if rng.happens(ranges.GUESSED_PERMITTIVITY_PROB):
            guess = max(middle / factor, 1), min(middle * factor, MAX_PERMITTIVITY)
        site = scale_site(unconstrained_site(window * PERIOD_NS, PERIOD_NS, guess), PERIOD_NS)
        # Without a site, only the visible interfaces are numbered.
        padding = ((0, 0), (0, UNCONSTRAINED_INTERFACES))
        seen = np.pad(seen, padding)
        order = np.argsort(~seen, 1, kind="stable")[:, :UNCONSTRAINED_INTERFACES]
        seen = np.take_along_axis(seen, order, 1)
        kept = (np.take_along_axis(np.pad(part, padding), order, 1) for part in truth[2:])
        per_interface = (np.where(seen, part, np.nan) for part in kept)
        return site, SectionTruth(seen.sum(1), truth.height, *per_interface), seen
    if rng.happens(ranges.FOREIGN_PROB) and seen.any():
        foreign = random_site(window, rng)
        latest = max(sum(layer.delay[1] for layer in layers) for layers in foreign.patterns)
        earliest = min((layers[0].delay[0] for layers in foreign.patterns if layers[1:]), default=0)
        faintest = np.nanmax(truth.strength[seen]) / ranges.FOREIGN_STRONGEST_OVER_WEAKEST
        clear = seen & (truth.strength > faintest)
        late = truth.time > ranges.FOREIGN_LATE_FACTOR * latest + ranges.FOREIGN_LATE_PERIODS
        misfit = (clear & (late | (truth.time < ranges.FOREIGN_EARLY_FACTOR * earliest))).any(1)
        if misfit.mean() > ranges.FOREIGN_TRACE_FRACTION and len(foreign.patterns) <= MAX_PATTERNS:
            return foreign, truth._replace(pattern=np.full(len(seen), -1)), seen & False
    return _widen_ranges(site, rng) if reused else site, truth, seen


def _widen_ranges(site: ScaledSite, rng: RandomDraws) -> ScaledSite:
    """Widen the site's ranges at random, so that they do not identify a reused line."""
    factors: dict[str, Array] = {}

    def widen_layer(layer: ScaledLayer) -> ScaledLayer:
        widening = np.exp(rng.random((3, 2)) ** 2 * ranges.RANGE_LOG_WIDENING)
        spans = layer.thickness, layer.permittivity, layer.loss
        scaled = spans * factors.setdefault(layer.material, widening)
        return ScaledLayer(layer.material, *((low, high) for low, high in scaled))

    return replace(site, patterns=tuple(tuple(map(widen_layer, p)) for p in site.patterns))


def visible_pattern(site: ScaledSite, pattern: Array, seen: Array) -> Array:
    """Return each trace's pattern number, counting only layers down to its deepest `seen` echo.

    A trace keeps its `pattern` unless the site lists such a shorter one.
    """
    stacks = [[layer.material for layer in layers] for layers in site.patterns]
    deepest = (seen * np.arange(1, seen.shape[1] + 1)).max(1)
    visible = pattern.copy()
    for number in set(pattern.tolist()) - {-1}:
        for count in reversed(range(len(stacks[number]) - 1)):
            if (shorter := stacks[number][: count + 1]) in stacks:
                visible[(pattern == number) & (deepest <= count)] = stacks.index(shorter)
    return visible
