"""The radar that a checkpoint was trained for: its bands, and its networks' time grid."""

import math
from typing import NamedTuple

from pydantic import Field

from gprnet.site import Frequency, Site, Span, Waveform
from gprnet.support.config import ConfigModel
from gprnet.support.units import LIGHT_M_NS

SCAN_SAMPLES_PER_PERIOD = 8
# Every network predicts times in bins of half a period.
BINS_PER_PERIOD = 2
# The networks halve the time axis five times.
SAMPLE_MULTIPLE = 32
USUAL_OFFSET_WAVELENGTHS = (0.12, 0.45)
# A checkpoint accepts lines whose window is at least this fraction of the one it was trained on.
MIN_WINDOW_FRACTION = 0.7
# Room before time zero for the lowest band's whole pulse.
LOWEST_BAND_LEAD_PERIODS = 1.5


class TimeGrid(NamedTuple):
    """The time axis of a network's input. Sample `lead` is near time zero."""

    interval_ns: float
    lead: int
    samples: int


class Band(ConfigModel):
    """One antenna pair. The optional properties come from the site file or from a user's line."""

    frequency_mhz: Frequency
    offset_m: Span
    waveform: Waveform | None = None
    noise_ratio: float | None = None
    direct_wave: bool | None = None

    @property
    def period_ns(self) -> float:
        """The period of the centre frequency."""
        return 1000 / self.frequency_mhz

    @property
    def wavelength_m(self) -> float:
        """The wavelength in air."""
        return LIGHT_M_NS * self.period_ns

    @property
    def usual_offset_m(self) -> float:
        """The middle of the range of antenna offsets."""
        return sum(self.offset_m) / 2


class SamplingGrid(ConfigModel):
    """A radar's bands, from low to high, and the time grid to which its scans are resampled.

    `field_share` is the fraction of simulated scans that get field effects.
    """

    bands: tuple[Band, ...] = Field(min_length=1)
    window_ns: float = Field(gt=0)
    field_share: float = 0.2

    @property
    def top_band(self) -> Band:
        """The highest band, whose arrival times are the ones reported."""
        return self.bands[-1]

    @property
    def sample_interval_ns(self) -> float:
        """The sample interval of a resampled scan: an eighth of the highest band's period."""
        return self.top_band.period_ns / SCAN_SAMPLES_PER_PERIOD

    @property
    def lead_samples(self) -> int:
        """The number of samples before time zero."""
        return round(LOWEST_BAND_LEAD_PERIODS * self.bands[0].period_ns / self.sample_interval_ns)

    @property
    def samples(self) -> int:
        """The length of a resampled scan, padded so that the networks can halve it."""
        needed = self.lead_samples + self.window_ns / self.sample_interval_ns
        return SAMPLE_MULTIPLE * max(2, math.ceil(needed / SAMPLE_MULTIPLE))

    @property
    def grid(self) -> TimeGrid:
        """The time axis to which scans are resampled for the networks."""
        return TimeGrid(self.sample_interval_ns, self.lead_samples, self.samples)


def usual_offset_m(frequency_mhz: float) -> Span:
    """Return the typical range of antenna offsets for a frequency."""
    low, high = (1000 * LIGHT_M_NS / frequency_mhz * ratio for ratio in USUAL_OFFSET_WAVELENGTHS)
    return low, high


def site_sampling_grid(site: Site) -> SamplingGrid:
    """Return the bands and time grid of the radar that a site describes."""
    radar = site.radar
    bands = tuple(
        Band(frequency_mhz=f, offset_m=radar.offset_m or usual_offset_m(f), waveform=radar.waveform)
        for f in sorted(radar.frequency_mhz)
    )
    sampling = SamplingGrid(bands=bands, window_ns=radar.window_ns)
    if radar.field_share is None:
        return sampling
    return sampling.model_copy(update={"field_share": radar.field_share})
