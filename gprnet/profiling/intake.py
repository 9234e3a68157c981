"""Bringing recorded lines to a checkpoint's grid, or saying why it cannot serve them."""

import shlex
from dataclasses import dataclass

import numpy as np

from gprnet.errors import GprnetError
from gprnet.processing import conditioning
from gprnet.processing.conditioning import ONSET_PERIODS, Scans
from gprnet.processing.consistency import inconsistent_scans
from gprnet.processing.direct_wave import DirectWave, find_direct_wave
from gprnet.processing.grid import SHORTEST_WINDOW_SHARE, Band, Survey
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.radargram import Radargram
from gprnet.support.files import shipped
from gprnet.support.units import Array

STATED_BAND, MEASURED_BAND = (0.7, 1.45), (0.5, 1.9)


def header_zero_ns(line: Radargram, band: Band) -> float:
    """A stated time zero marks the pulse's start or its centre; this lies between."""
    return (line.time_zero_ns or 0) + ONSET_PERIODS / 2 * band.period_ns


@dataclass(frozen=True)
class Block:
    """Conditioned scans, the record time at each one's lead sample, and what is wrong with them."""

    scans: Scans
    zero_ns: Array
    dead: Array
    inconsistent: Array
    clipped: Array


@dataclass(frozen=True)
class Channel:
    """How one band's traces are brought to the grid."""

    band: Band
    interval_ns: float
    offset_m: float
    direct: DirectWave | None
    zero_ns: float


class Intake:
    """Facts that hold for a whole line, found once; then any block of it can be conditioned."""

    def __init__(
        self, lines: list[Radargram], survey: Survey, site_name: str, time_zero_ns: float | None
    ) -> None:
        self.survey, self.time_zero_ns = survey, time_zero_ns
        self.warnings: list[str] = []
        like = " ".join(f"--like {shlex.quote(line.name)}" for line in lines)
        is_shipped = (shipped("datasets/sites") / f"{site_name[:100]}.toml").is_file()
        site = site_name if is_shipped else "SITE.toml"
        self._advice = f"Train one for it: gprnet train {site} {like} --out DIR"
        self.channels = [self._meet(*pair) for pair in zip(lines, survey.bands, strict=True)]
        self.stated_offset_m = lines[-1].antenna_offset_m or np.nan

    def _meet(self, line: Radargram, band: Band) -> Channel:
        self._check_band(line, band)
        direct = find_direct_wave(line, band.period_ns)
        offset_m = line.antenna_offset_m or band.usual_offset_m
        low_m, high_m = band.offset_m
        slack_m = 0.05 * band.wavelength_m
        if not 0.8 * low_m - slack_m <= offset_m <= 1.2 * high_m + slack_m:
            self.warnings.append(
                f"the antenna offset, {offset_m:.3g} m, is outside the checkpoint's {low_m:.3g} to "
                f"{high_m:.3g} m, so shallow depths are less sure than their intervals say"
            )
        if band.direct_wave not in (None, direct is not None):
            self.warnings.append(
                f"the checkpoint was trained {'with' if band.direct_wave else 'without'} a direct "
                f"wave, unlike this line, so the depths may be wrong. {self._advice}"
            )
        if self.time_zero_ns is not None:
            if not -line.window_ns < self.time_zero_ns < line.window_ns:
                raise GprnetError(
                    f"{line.name}: time zero {self.time_zero_ns:g} ns is outside the record"
                )
            zero_ns = self.time_zero_ns
        elif direct:
            onset_ns = np.array(direct.onset * line.sample_interval_ns)
            zero_ns = float(conditioning.emission_ns(onset_ns, offset_m, band.period_ns))
        else:
            zero_ns = header_zero_ns(line, band)
            self.warnings.append(
                f"found no direct wave, so time zero is taken near {zero_ns:.4g} ns from the "
                "header; if that is wrong, give --time-zero-ns"
            )
        recorded_ns = line.window_ns - zero_ns
        if recorded_ns < SHORTEST_WINDOW_SHARE * self.survey.window_ns:
            raise GprnetError(
                f"{line.name}: it records {recorded_ns:.4g} ns after time zero, but the checkpoint "
                f"expects {self.survey.window_ns:.4g} ns and needs at least "
                f"{SHORTEST_WINDOW_SHARE * self.survey.window_ns:.4g}. {self._advice}"
            )
        if recorded_ns > 1.15 * self.survey.window_ns:
            self.warnings.append(
                f"only the first {self.survey.window_ns:.4g} of {recorded_ns:.4g} ns are used"
            )
        return Channel(band, line.sample_interval_ns, offset_m, direct, zero_ns)

    def _check_band(self, line: Radargram, band: Band) -> None:
        def within(mhz: float | None, limits: tuple[float, float]) -> bool:
            return mhz is None or limits[0] <= mhz / band.frequency_mhz <= limits[1]

        stated, measured = line.frequency_mhz, centre_frequency_mhz(line)
        # Ground shifts the band down, so the data may overrule an antenna's name.
        served = within(measured, MEASURED_BAND)
        if stated:
            served = within(stated, STATED_BAND) or (
                bool(measured) and within(measured, (0.85, 1.2))
            )
        if served and not within(measured, MEASURED_BAND):
            self.warnings.append(
                f"the data's band is near {measured:.4g} MHz, far from the checkpoint's "
                f"{band.frequency_mhz:.4g} MHz, so the depths may be wrong. {self._advice}"
            )
        sampled = 2.5 * line.sample_interval_ns <= band.period_ns <= 2000 * line.sample_interval_ns
        if not (served and sampled):
            facts = [f"{stated:.4g} MHz by its header"] if stated else []
            facts += [f"{measured:.4g} MHz by its data"] if measured else []
            facts += [f"sampled every {line.sample_interval_ns:.4g} ns"]
            low, high = (share * band.frequency_mhz for share in STATED_BAND)
            raise GprnetError(
                f"{line.name}: its band is {', '.join(facts)}, but the checkpoint serves "
                f"{low:.4g} to {high:.4g} MHz. {self._advice}"
            )

    def condition(self, recorded: list[Array]) -> Block:
        """`recorded` holds the same positions from each band."""
        waves, count = [], len(recorded[0])
        dead, clipped = np.zeros(count, bool), np.zeros(count, bool)
        for traces, channel in zip(recorded, self.channels, strict=True):
            finite = np.isfinite(traces)
            traces = traces if finite.all() else np.where(finite, traces, 0)
            dead |= (traces.max(1) == traces.min(1)) | (finite.mean(1) < 0.9)
            period = channel.band.period_ns / channel.interval_ns
            cleaned, chopped = conditioning.clean(traces, period)
            clipped |= chopped
            zero_ns, sign = np.full(count, channel.zero_ns), np.ones(count)
            if channel.direct:
                onset, sign = channel.direct.follow(cleaned, period)
                onset_ns = onset * channel.interval_ns
                zero_ns = conditioning.emission_ns(
                    onset_ns, channel.offset_m, channel.band.period_ns
                )
            waves.append(
                conditioning.to_grid(cleaned, channel.interval_ns, zero_ns, sign, self.survey)
            )
        offset_m, has_direct = (
            np.full(count, self.stated_offset_m),
            np.full(count, bool(channel.direct)),
        )
        scans = Scans(np.stack(waves, 1), conditioning.context(offset_m, has_direct, self.survey))
        # The direct wave would outweigh every echo, and it is the same on any ground.
        ramp = np.sqrt(np.arange(self.survey.samples, dtype=np.float32))
        return Block(scans, zero_ns, dead, inconsistent_scans(waves[-1] * ramp) & ~dead, clipped)
