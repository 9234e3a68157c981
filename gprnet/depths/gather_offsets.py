"""A gather's antenna offsets, checked against its direct waves.

The air wave travels at the speed of light, which fixes the offsets' direction and scale. It meets
the ground wave at zero offset, which fixes their origin.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.depths.gather_waves import (
    AIR_VELOCITIES_M_NS,
    MAX_OFFSETS,
    MIN_OFFSETS,
    PULSE_PERIODS,
    GatherTraces,
    LinearWave,
    fit_air_wave,
    fit_ground_wave,
)
from gprnet.errors import GprnetError
from gprnet.processing.direct_wave import find_direct_wave
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import required_distances
from gprnet.processing.traces import first_breaks, remove_wow
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS, Array

# First breaks are picked on this many traces. They lie on a line if they scatter less than this.
_PICKED_TRACES, _MAX_SCATTER_PERIODS = 48, 0.15
# A first arrival that moves less than this along the whole line is that of fixed antennas.
_MIN_MOVEOUT_PERIODS = 0.5
_FASTEST_AIR_M_NS = AIR_VELOCITIES_M_NS[-1]
# The first breaks are the air wave's if the two speeds agree within this fraction.
_FIRST_BREAK_TOLERANCE = 0.1
# A smaller error of the air wave's speed is within that of the ground's velocities.
_SPEED_TOLERANCE = 0.03
# A pulse changes shape as it travels. That can move it by the first of these along the gather,
# and hardly by the second.
_DOUBTFUL_DRIFT_PERIODS, _MAX_DRIFT_PERIODS = 0.15, 0.25
# At zero offset, the leading edges of the air and ground waves may lie the first of these apart.
# Beyond the second, the first offset is the cause, and not the ground's dispersion.
_DOUBTFUL_GAP_PERIODS, _MAX_GAP_PERIODS = 0.2, 0.4
# On the nearest trace, the ground wave is sought up to this long after the air wave.
_MAX_GROUND_DELAY_PERIODS = 8
# Only a direct wave this clear and this straight may correct the offsets. An echo is curved.
_MIN_SEMBLANCE, _MAX_BEND_PERIODS = 0.5, 0.04
# The earliest wave with this fraction of the best semblance is the ground wave.
_RIVAL_FRACTION = 0.9


class _FirstArrival(NamedTuple):
    """A line through a gather's first breaks.

    `spread_m` is each trace's distance, by the file's positions, from the one with the earliest
    break, at `start_ns`. The break on the furthest trace is `moveout_periods` later.
    """

    spread_m: Array
    start_ns: float
    moveout_periods: float
    is_straight: bool

    def velocity_m_ns(self, period_ns: float) -> float:
        """Return the arrival's speed by the file's positions."""
        return float(self.spread_m.max() / (self.moveout_periods * period_ns))


class _DirectWaves(NamedTuple):
    """The air wave and the slower waves after it, with offsets counted from the nearest trace.

    Those offsets are the file's distances from that trace, multiplied by `scale`.
    """

    gather: GatherTraces
    scale: float = 1.0
    air: LinearWave | None = None
    slower: Sequence[LinearWave] = ()


def calibrate_offsets(
    line: Radargram, first_offset_m: float | None
) -> tuple[GatherTraces, LinearWave | None, list[str]]:
    """Return a gather's live traces at their true offsets, its air wave, and warnings.

    `first_offset_m` is the user's smallest offset. It is kept even if the waves contradict it.
    """
    live = _live_traces(line)
    if live is None:
        raise GprnetError(
            f"is no gather, which has {MIN_OFFSETS} to {MAX_OFFSETS} live traces at different "
            f"offsets; it has {line.traces} traces. For an ordinary line, give --diffractions"
        )
    arrival, stated_m = _first_arrival(live), np.abs(required_distances(live))
    waves = _find_direct_waves(live, arrival)
    gather, air, warnings = waves.gather, waves.air, []
    if not (air and _is_clear(air)):
        _check_first_arrival(live, arrival)
    # Dead traces before the first live one still count towards its offset.
    positions_m = required_distances(line)
    least_m = float(np.abs(positions_m).min())
    skipped_m = (stated_m.min() - least_m) * waves.scale
    if not np.allclose(gather.offsets_m / waves.scale, stated_m - stated_m.min()):
        nearest_m = required_distances(live)[gather.offsets_m.argmin()]
        end_m = min(positions_m.min(), positions_m.max(), key=lambda at_m: abs(at_m - nearest_m))
        skipped_m = abs(end_m - nearest_m) * waves.scale
        warnings.append(
            f"its first arrival shows that the antennas were nearest at position {end_m:g} m, so "
            "the separations are counted from there, in the reverse direction"
        )
    if waves.scale != 1:
        warnings.append(
            f"by its positions, the air wave travels at {LIGHT_M_NS / waves.scale:.3g} m/ns, not "
            f"at the speed of light, so their steps are multiplied by {waves.scale:.3g}; check "
            "their unit, the wheel, whether both antennas moved, and the sample interval"
        )
    first_m, notes = _first_offset_m(waves, line, least_m, skipped_m, first_offset_m)
    gather = replace(gather, offsets_m=gather.offsets_m + first_m + skipped_m)
    if air:
        zero_ns = air.intercept_ns - (first_m + skipped_m) / air.velocity_m_ns
        refitted = fit_air_wave(gather)
        is_same = refitted and abs(refitted.intercept_ns - zero_ns) < gather.period_ns / 2
        air = refitted if is_same else replace(air, intercept_ns=zero_ns)
    return gather, air, warnings + notes


def air_speed_warnings(gather: GatherTraces, air: LinearWave | None) -> list[str]:
    """Return a warning if the air wave leaves doubt about the scale of the offsets."""
    if not air:
        return [
            "it shows no air wave, so its positions and time zero cannot be checked; if the "
            "positions are one antenna's moves in a CMP, the true velocities are twice these"
        ]
    if _is_at_light_speed(gather, air, _DOUBTFUL_DRIFT_PERIODS):
        return []
    return [
        f"its air wave's speed differs from light's by {air.velocity_m_ns / LIGHT_M_NS - 1:+.0%}; "
        "if the positions are the cause, every velocity and depth has that error too"
    ]


def gather_warnings(line: Radargram) -> list[str]:
    """Return a warning if a line that should have a single antenna offset is a gather."""
    has_distances = line.distance_m is not None and np.isfinite(line.distance_m).all()
    if not has_distances or (live := _live_traces(line)) is None:
        return []
    period = period_ns(live)
    if np.ptp(_first_breaks_ns(live, period)) < period / 2:
        return []
    arrival = _first_arrival(live)
    if arrival.moveout_periods < 1 or not arrival.is_straight:
        return []
    waves = _find_direct_waves(live, arrival)
    # Two dipping layers also move apart, but hardly so that the first keeps pace with light.
    if not ((waves.slower and waves.scale == 1) or _meeting_offset_m(waves)):
        return []
    return [
        "its air and ground waves move apart along the line, so it is a gather and no ordinary "
        "line; give it to `gprnet velocity`, without --diffractions"
    ]


def _live_traces(line: Radargram) -> Radargram | None:
    """Return the line without its dead traces, or None if the rest cannot be a gather."""
    if line.traces > MAX_OFFSETS:
        return None
    live = np.ptp(line.finite_traces(), axis=1) > 0
    distinct = len(np.unique(np.abs(required_distances(line)[live])))
    return line.select(live) if live.sum() >= MIN_OFFSETS and distinct > 1 else None


def _first_breaks_ns(line: Radargram, period: float) -> Array:
    """Return the first breaks of `_PICKED_TRACES` traces, spread over the line."""
    cycle, rows = period / line.sample_interval_ns, line.spread_indices(_PICKED_TRACES)
    breaks = first_breaks(remove_wow(line.finite_traces(rows), cycle), cycle, line.samples)[0]
    return breaks * line.sample_interval_ns


def _first_arrival(line: Radargram) -> _FirstArrival:
    """Fit a line to the first breaks. Positions of both signs may lie on both sides of a source."""
    from scipy.stats import siegelslopes  # It is slow to import, and seldom needed.

    positions_m, rows = required_distances(line), line.spread_indices(_PICKED_TRACES)
    period = period_ns(line)
    breaks_ns, fits = _first_breaks_ns(line, period), []
    for along_m in (np.abs(positions_m), positions_m):
        slope, intercept_ns = siegelslopes(breaks_ns, along_m[rows])
        fitted_ns = intercept_ns + slope * along_m
        spread_m = along_m - along_m.min() if slope >= 0 else along_m.max() - along_m
        misfit = np.abs(fitted_ns[rows] - breaks_ns) / period
        is_straight = bool(np.median(misfit) < _MAX_SCATTER_PERIODS)
        arrival = _FirstArrival(spread_m, fitted_ns.min(), np.ptp(fitted_ns) / period, is_straight)
        fits.append((misfit.clip(max=1).mean(), arrival))
    return min(fits, key=lambda fit: fit[0])[1]


def _check_first_arrival(line: Radargram, arrival: _FirstArrival) -> None:
    """Raise an error if the first arrival is too level or too fast to be an air wave."""
    period = period_ns(line)
    is_level = arrival.moveout_periods < _MIN_MOVEOUT_PERIODS
    # Noise has its first breaks at the record's start, which is level too.
    if is_level and find_direct_wave(line, period):
        raise GprnetError(
            "its first arrival keeps one time along the line, unlike a gather's air wave, so it is "
            "no gather; for an ordinary line, give --diffractions"
        )
    if not is_level and arrival.is_straight and arrival.velocity_m_ns(period) > _FASTEST_AIR_M_NS:
        raise GprnetError(
            f"by its positions, its first arrival travels at {arrival.velocity_m_ns(period):.3g} "
            "m/ns, faster than an air wave. For a gather, give the true step of the separation "
            "with --trace-spacing-m; for an ordinary line, give --diffractions"
        )


def _find_direct_waves(line: Radargram, arrival: _FirstArrival) -> _DirectWaves:
    """Find the direction and scale of the offsets at which an air wave has the speed of light.

    Only an air wave that is also the first arrival may change the scale, and only if a slower wave
    follows it. Otherwise it may be the ground wave, which no echo is slower than.
    """
    stated_m = np.abs(required_distances(line))
    gather = GatherTraces.from_line(line, stated_m - stated_m.min())
    trials = [(gather.offsets_m, 1.0)]
    if arrival.moveout_periods > _MIN_MOVEOUT_PERIODS:
        velocity = arrival.velocity_m_ns(gather.period_ns)
        if not np.allclose(arrival.spread_m, gather.offsets_m):
            trials.insert(0, (arrival.spread_m, 1.0))
        # Positions that are too long can give the ground wave the speed of light.
        order = 0 if velocity > _FASTEST_AIR_M_NS else len(trials)
        trials.insert(order, (arrival.spread_m, LIGHT_M_NS / velocity))
    for spread_m, scale in trials:
        trial = replace(gather, offsets_m=spread_m * scale)
        # Noise can hide the nearest trace's first break, or those of all the traces.
        header_ns = (line.time_zero_ns or 0) + stated_m.min() / LIGHT_M_NS
        fits = (fit_air_wave(trial, at_ns) for at_ns in (None, arrival.start_ns, header_ns))
        if not (air := next(filter(None, fits), None)):
            continue
        moveout_periods = trial.offsets_m.max() / air.velocity_m_ns / gather.period_ns
        is_first = abs(arrival.moveout_periods / moveout_periods - 1) < _FIRST_BREAK_TOLERANCE
        if is_first and arrival.is_straight and _is_clear(air):
            is_true = scale == 1 and _is_at_light_speed(trial, air, _MAX_DRIFT_PERIODS)
            factor = 1.0 if is_true else LIGHT_M_NS / air.velocity_m_ns
            scaled = replace(trial, offsets_m=trial.offsets_m * factor)
            scaled_air = replace(air, velocity_m_ns=air.velocity_m_ns * factor)
            if slower := _slower_waves(scaled, scaled_air):
                return _DirectWaves(scaled, scale * factor, scaled_air, slower)
        if scale == 1 and (air.semblance > _MIN_SEMBLANCE or _is_at_light_speed(trial, air, 0)):
            return _DirectWaves(trial, 1.0, air)
    return _DirectWaves(replace(gather, offsets_m=trials[-1][0]) if arrival.is_straight else gather)


def _is_clear(wave: LinearWave) -> bool:
    """Return whether a wave is coherent and straight enough to correct the offsets."""
    return wave.semblance > _MIN_SEMBLANCE and abs(wave.bend_periods) < _MAX_BEND_PERIODS


def _is_at_light_speed(gather: GatherTraces, air: LinearWave, drift_periods: float) -> bool:
    """Return whether the air wave keeps pace with light, within a drift along the whole gather."""
    error = abs(LIGHT_M_NS / air.velocity_m_ns - 1)
    drift_ns = error * np.ptp(gather.offsets_m) / LIGHT_M_NS
    return bool(error < _SPEED_TOLERANCE or drift_ns < drift_periods * gather.period_ns)


def _slower_waves(gather: GatherTraces, air: LinearWave) -> list[LinearWave]:
    """Return the coherent, slower waves that follow the air wave, the earliest first."""
    waves, period = [], gather.period_ns
    for delay in range(_MAX_GROUND_DELAY_PERIODS):
        sought_ns = air.intercept_ns + delay * period
        wave = fit_ground_wave(gather, sought_ns, is_apart=delay > 0)
        # A later wave is left to the next round, where the nearest traces show any bend.
        if wave and wave.semblance > _MIN_SEMBLANCE and wave.intercept_ns < sought_ns + period / 2:
            waves.append(wave)
    return waves


def _ground_wave(waves: Sequence[LinearWave]) -> LinearWave | None:
    """Return the earliest of the straight waves that is nearly as coherent as any of them."""
    clear = [wave for wave in waves if _is_clear(wave)]
    least = _RIVAL_FRACTION * max((wave.semblance for wave in clear), default=0)
    return next((wave for wave in clear if wave.semblance >= least), None)


def _meeting_offset_m(waves: _DirectWaves) -> tuple[float, float] | None:
    """Return the nearest trace's offset from where the direct waves meet, or None.

    With it comes the offset over which the waves move one period apart. Waves that overlap up to
    the furthest trace bias each other, and give None.
    """
    air, ground = waves.air, _ground_wave(waves.slower)
    if not (air and ground):
        return None
    lag_ns_m = 1 / ground.velocity_m_ns - 1 / air.velocity_m_ns
    offset_m = (ground.onset_ns - air.onset_ns) / lag_ns_m
    period_m = waves.gather.period_ns / lag_ns_m
    are_apart = offset_m + waves.gather.offsets_m.max() > PULSE_PERIODS * period_m
    return (offset_m, period_m) if are_apart and offset_m > -_MAX_GAP_PERIODS * period_m else None


def _first_offset_m(
    waves: _DirectWaves, line: Radargram, least_m: float, skipped_m: float, given_m: float | None
) -> tuple[float, list[str]]:
    """Return the gather's smallest offset, and warnings.

    It is the user's `given_m`, else the file's if the direct waves agree, else theirs. `least_m`
    is the smallest position, and `skipped_m` the distance from there to the first live trace.
    """
    if given_m is not None:
        choices_m = [abs(given_m)]
    elif least_m:
        # The first position may have been typed, or be measured as wrongly as the steps.
        choices_m = [least_m * waves.scale, least_m]
    else:
        choices_m = [line.antenna_offset_m] if line.antenna_offset_m else []
    if meeting := _meeting_offset_m(waves):
        met_m = max(meeting[0] - skipped_m, 0.0)
        choices_m.sort(key=lambda choice_m: abs(choice_m - met_m))
        gap_periods = abs(choices_m[0] - met_m) / meeting[1] if choices_m else np.inf
        finding = f"its air and ground waves put the first separation at {met_m:.2f} m"
        if gap_periods > _MAX_GAP_PERIODS and given_m is None:
            return met_m, [f"{finding}, so that offset replaces the file's (--first-offset-m)"]
        if gap_periods > _DOUBTFUL_GAP_PERIODS:
            return choices_m[0], [f"{finding}, but {choices_m[0]:.3g} m is used (--first-offset-m)"]
    if not choices_m:
        raise GprnetError(
            "its positions start at 0, and neither its header nor an air wave and a ground wave "
            "give the first antenna separation. Give --first-offset-m for a gather, or "
            "--diffractions for an ordinary line"
        )
    assumption = f"the first separation is taken as {choices_m[0]:g} m (--first-offset-m)"
    return choices_m[0], [f"the traces' positions start at 0, so {assumption}"] * (
        given_m is None and not least_m
    )
