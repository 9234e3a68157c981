"""Read each trace's times, intervals, probabilities and status from the tracker's posterior."""

import numpy as np
from scipy.special import expit, logit

from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.processing.neighbours import MAX_BAD_RUN_SCANS
from gprnet.support.units import Array
from gprnet.tracking.evidence import MIN_SUPPORT, Evidence, fill_gaps, good_columns, runs
from gprnet.tracking.horizons import CORRECTED, INTERPOLATED, OK, UNKNOWN, Horizons
from gprnet.tracking.order import min_delays_ns, order_mask, separate_thin_beds
from gprnet.tracking.pins import likeliest_bins, mass_within_period
from gprnet.tracking.stretches import whole_stretches
from gprnet.tracking.tracks import LinePosterior, Track, pinned_columns

# A pick model uses neighbouring columns with any checkpoint, so it takes the general checkpoint's
# calibration. A larger shared error would undo the tracking on every taught line.
LESSON_SHARED_ERROR, LESSON_FOUND_SCALING = 0.15, (0.85, -1.8)
# Probabilities stay this far from 0 and 1, so that their log odds are finite.
_MIN_PROBABILITY = 1e-4


def log_odds(probability: Array) -> Array:
    """Return the logit of a probability, clipped so that it is finite."""
    return logit(probability.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY))


def platt_scale(probability: Array, scaling: tuple[float, float]) -> Array:
    """Return a probability after Platt scaling, given a slope and an intercept in log odds."""
    return expit(scaling[0] * log_odds(probability) + scaling[1])


def read_horizons(solution: LinePosterior, binding: Array | None = None) -> Horizons:
    """Convert the tracker's posterior into each trace's pattern, interface times and status.

    An interface is shown only where its probabilities reach the thresholds in `Evidence.errors`.
    `binding` holds the pattern that the user set in each column, or -1.
    """
    evidence, pattern, tracks = solution
    count, width, errors = len(pattern), evidence.site.max_interfaces, evidence.errors
    guided = pinned_columns(tracks, count) | (evidence.known is not None and evidence.known)
    lost = _long_runs(evidence.is_noise) & ~guided
    posteriors = [blend_shared_error(evidence, track, k) for k, track in enumerate(tracks)]
    seen, found = np.zeros((2, count, width))
    best, shown = np.zeros((count, width), int), np.zeros((count, width), bool)
    for k, (track, posterior) in enumerate(zip(tracks, posteriors, strict=True)):
        # The track chooses the echo, even where it adds no confidence to the network's output.
        best[:, k] = likeliest_bins(posterior + track.posterior)
        peak_mass = mass_within_period(posterior[:, :-1])[np.arange(count), best[:, k]]
        scaling = errors.found_scaling if evidence.continuity else errors.untracked_scaling
        scaling = LESSON_FOUND_SCALING if evidence.is_taught(k) else scaling
        seen[:, k], found[:, k] = 1 - posterior[:, -1], platt_scale(peak_mass, scaling)
        margin = np.minimum(
            log_odds(seen[:, k]) - logit(errors.min_seen),
            log_odds(found[:, k]) - logit(errors.min_found),
        )
        by_stretch = errors.whole_stretches and evidence.continuity
        passes = whole_stretches(margin) if by_stretch else margin > 0
        shown[:, k] = np.where(track.is_pinned, seen[:, k] > 0.5, passes & ~lost)

    if binding is not None:
        # Tracks bridge gaps, so they can run on through a stretch whose pattern lacks them.
        shown &= np.arange(width) < np.array([*evidence.interfaces, width])[binding, None]
    # The pattern must have every interface that is shown.
    deepest = (shown * np.arange(1, width + 1)).max(1)
    eligible = np.array([*evidence.interfaces, 0]) >= deepest[:, None]
    chosen = np.where(eligible & pattern.any(0), pattern, -1).argmax(1)
    chosen = chosen if binding is None else np.where(binding < 0, chosen, binding)
    no_echo = platt_scale(1 - seen.max(1), errors.absent_scaling)
    undecided = ~shown.any(1) & (no_echo < errors.min_absent) & ~guided
    unknown = lost | undecided | (chosen == len(evidence.interfaces))
    values = _estimate_times(evidence, np.where(unknown, -1, chosen), posteriors, best, width)
    min_ns = min_delays_ns(evidence.site)[chosen] * (errors.keeps_thickness & ~guided[:, None])
    if errors.blurs_overlaps:
        values |= separate_thin_beds(values, shown, min_ns, evidence.sampling.period_ns)
    shown &= ~unknown[:, None] & order_mask(values["time_ns"], np.where(shown, found, -1), min_ns)

    doubt = 1 - found
    for k in range(width):
        if errors.stated_scaling and not evidence.is_taught(k):
            found[:, k] = platt_scale(found[:, k], errors.stated_scaling)
    cases = (
        unknown,
        evidence.is_noise & ~guided,
        _corrected_columns(evidence, pattern, tracks, best, shown),
    )
    columns = Horizons(
        np.where(unknown, -1, chosen),
        pattern[np.arange(count), chosen],
        no_echo,
        np.select(cases, [UNKNOWN, INTERPOLATED, CORRECTED], OK),
        np.zeros(count),
        evidence.emission_ns,
        evidence.air_ns,
        evidence.surface_spread_ns,
        np.zeros(count, bool),
        probability=found,
        doubt=doubt,
        shown=shown,
        picked=np.zeros(shown.shape, bool),
        amplitude=np.full(shown.shape, np.nan),
        lobe_ns=evidence.lobe_table_ns[np.where(unknown, -1, chosen)],
        surface_amplitude=np.full(count, np.nan),
        bounce_ns=np.zeros(count),
        **values,
    )
    return _columns_to_traces(columns, evidence)


def _corrected_columns(
    evidence: Evidence, pattern: Array, tracks: list[Track], best: Array, shown: Array
) -> Array:
    """Return a mask of the columns in which tracking changed the network's pattern or echo."""
    corrected = pattern.argmax(1) != evidence.pattern.argmax(1)
    for k, track in enumerate(tracks if evidence.continuity else []):
        moved = np.abs(likeliest_bins(track.network) - best[:, k]) > BINS_PER_PERIOD / 2
        corrected |= shown[:, k] & moved
    return corrected


def _long_runs(flags: Array) -> Array:
    """Return a mask of the runs of true flags that are too long to interpolate across."""
    mask = np.zeros(len(flags), bool)
    for run in runs(flags):
        mask[run] = flags[run.start] and run.stop - run.start > min(
            MAX_BAD_RUN_SCANS, len(flags) - 1
        )
    return mask


def blend_shared_error(evidence: Evidence, track: Track, k: int) -> Array:
    """Return the posterior of interface `k` (from 0), blended with the network's probabilities.

    Neighbouring columns can share an error, and tracking resolves only independent errors. The
    network's weight is the probability of a shared error, or zero in pinned columns.
    """
    if evidence.continuity is None:
        return track.posterior
    error = LESSON_SHARED_ERROR if evidence.is_taught(k) else evidence.continuity.shared_error
    weight = np.float32(error) * ~track.is_pinned[:, None]
    return track.posterior + weight * (track.network[good_columns(evidence.bad)] - track.posterior)


def _estimate_times(
    evidence: Evidence, pattern: Array, posteriors: list[Array], best: Array, width: int
) -> dict[str, Array]:
    """Return the time, interval and velocity fields of `Horizons` by name, for each column.

    `pattern` is each column's chosen pattern, and `best` each interface's chosen bin. The arrays
    are (columns, `width` interfaces).
    """
    names = "time_ns", "earliest_ns", "latest_ns", "index", "index_spread", "depth_spread"
    values = np.full((len(names), len(pattern), width), np.nan)
    last, noise, tail = len(evidence.bin_ns) - 1, evidence.is_noise, evidence.errors.tail
    for number in set(pattern.tolist()) - {-1}:
        rows, echoes = np.flatnonzero(pattern == number), evidence.echoes[number]
        for k in range(evidence.interfaces[number]):
            posterior, peak = posteriors[k][rows, :-1] + np.float32(1e-12), best[rows, k, None]
            cdf = posterior.cumsum(1)
            ends = [(cdf < q * cdf[:, -1:]).sum(1) for q in (tail, 1 - tail)]
            bins = np.c_[peak + np.arange(-1, 2), *ends].clip(0, last)
            prob = echoes.probability[rows[:, None], k, bins]
            # NN2's refined time is valid only in bins to which it gives some probability.
            refined_ns = np.take_along_axis(echoes.refined_ns(evidence.bin_ns, (rows, k)), bins, 1)
            times = np.where(prob > MIN_SUPPORT, refined_ns, evidence.bin_ns[bins])
            mass = np.take_along_axis(posterior, bins[:, :3], 1) * (prob[:, :3] + MIN_SUPPORT)
            time_ns = (mass * times[:, :3]).sum(1) / mass.sum(1)
            time_ns = fill_gaps(time_ns - evidence.emission_ns[rows], ~noise[rows])
            time_ns += evidence.emission_ns[rows]
            bounds = np.minimum(times[:, 3], time_ns), np.maximum(times[:, 4], time_ns)
            velocity = echoes.refractive_index, echoes.index_spread, echoes.depth_spread
            values[:, rows, k] = time_ns, *bounds, *(part[rows, k] for part in velocity)
    return dict(zip(names, values, strict=True))


def _columns_to_traces(columns: Horizons, evidence: Evidence) -> Horizons:
    """Expand horizons from stacked columns to single traces, and convert them to record time.

    Times are interpolated linearly between columns, except across a step of two periods or more.
    """
    block, stack, grid = evidence.block, evidence.sampling.stack, evidence.sampling.grid
    centre = (np.arange(len(block.dead)) - (stack - 1) / 2) / stack
    column = np.arange(len(block.dead)) // stack
    other = np.where(centre < column, column - 1, column + 1).clip(0, len(columns.pattern) - 1)
    traces, step_ns = vars(columns[column]), columns.time_ns[other] - columns.time_ns[column]
    smooth = np.abs(step_ns) < 2 * BINS_PER_PERIOD * evidence.bin_width_ns
    shift_ns = (
        np.where(smooth, step_ns, 0) * np.abs(centre - column)[:, None] + block.zero_ns[:, None]
    )
    status = np.where(
        block.inconsistent & (traces["status"] != UNKNOWN), INTERPOLATED, traces["status"]
    )
    changes = {name: traces[name] + shift_ns for name in ("time_ns", "earliest_ns", "latest_ns")}
    shown, lost = traces["shown"], block.dead
    if block.gaps is not None:
        sample = np.nan_to_num(traces["time_ns"]) / grid.interval_ns + grid.lead
        sample = np.rint(sample).astype(int).clip(0, grid.samples - 1)
        shown = shown & ~np.take_along_axis(block.gaps, sample, 1)
        lost = lost | (traces["shown"].any(1) & ~shown.any(1))
    bounce_ns = traces["bounce_ns"] if block.bounce_ns is None else block.bounce_ns
    changes |= {
        "bounce_ns": bounce_ns,
        "air_ns": traces["air_ns"] + bounce_ns,
        "pattern": np.where(lost, -1, traces["pattern"]),
        "status": np.where(lost, UNKNOWN, status),
        "shown": shown & ~lost[:, None],
        "zero_ns": block.zero_ns,
        "emission_ns": traces["emission_ns"] + block.zero_ns - bounce_ns,
        "clipped": block.clipped,
    }
    return Horizons(**traces | changes)
