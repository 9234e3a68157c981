"""Impulse responses of flat ground to a pair of antennas: the slow, reusable part of a scan."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gprnet.depths.traveltime import echo_times_ns
from gprnet.processing.grid import Band, SamplingGrid
from gprnet.simulation import flat_ranges as ranges
from gprnet.simulation import instrument_ranges
from gprnet.simulation.fdtd1d import plane_wave_scans
from gprnet.simulation.ground import Ground
from gprnet.simulation.instrument import ScanDraws
from gprnet.simulation.wavenumber import impulse_response
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS, LOSS_RATE_PER_MS_M, Array

PLANE, LINE, POINT = range(3)
# Keeps the ringing of a band-limited impulse within a period.
_SPIKE_TAPER_PER_PERIOD = 1.6
# An impulse is modelled as a sinc with this many zeros per period, and solved in this many steps.
_SPIKE_ZEROS, _FINE_STEPS = 7, 32
# An echo that is attenuated by more is negligible, and would underflow.
_MAX_NEPERS = 25


@dataclass(frozen=True)
class Responses:
    """The impulse responses of a batch of scans, with their ground and antennas.

    `impulse` is (scans, bands, samples) on `record_time_ns`, and `offset_m` is (scans, bands).
    `field` marks the scans that get the strong effects of a real instrument and real ground.
    """

    pattern: Array
    ground: Ground
    offset_m: Array
    height_m: Array
    source: Array
    field: Array
    direct_wave: Array
    impulse: Array

    def __len__(self) -> int:
        """Return the number of scans."""
        return len(self.pattern)

    def __getitem__(self, rows: Any) -> "Responses":
        """Return the responses of the selected scans."""
        return Responses(*(getattr(self, field.name)[rows] for field in fields(self)))

    def echo_times_ns(self, band: int = -1) -> Array:
        """Return the echo times after emission, (scans, interfaces), NaN for missing ones."""
        ground = self.ground
        times_ns = echo_times_ns(
            ground.thickness_m[:, :-1], ground.index[:, :-1], self.offset_m[:, band], self.height_m
        )
        return np.where(ground.has_base, times_ns, np.nan)

    def mirror_factors(self, band: Band, time_ns: Array) -> tuple[Array, Array]:
        """Return the amplitude factors (spreading, absorption), both (scans, samples).

        Their product is the echo that a perfect reflector would give at each time.
        """
        ground, air_ns = self.ground, 2 * self.height_m[:, None] / LIGHT_M_NS
        bases_ns = air_ns + (2 * ground.thickness_m * ground.index / LIGHT_M_NS).cumsum(1)
        layer = sum(time_ns > base[:, None] for base in bases_ns.T[:-1])
        step_ns = (time_ns > air_ns) * np.float32(time_ns[1] - time_ns[0])

        def integrate(rate: Array) -> Array:
            """Integrate a per-layer `rate` over the time spent in the ground, up to each sample."""
            return (np.take_along_axis(rate.astype(np.float32), layer, 1) * step_ns).cumsum(1)

        rate = ground.conductivity_ms_m * LOSS_RATE_PER_MS_M / ground.permittivity
        rate = rate + ground.loss_tangent * 2 * np.pi / band.period_ns
        n = ground.index[:, :1]
        path_m = LIGHT_M_NS * (air_ns + integrate(1 / ground.permittivity))
        falloff = band.wavelength_m / (path_m + band.wavelength_m / n**2)
        falloff = np.where(self.source[:, None] == LINE, np.sqrt(falloff), falloff)
        spreading = (4 * n / (1 + n) ** 2 * falloff).astype(np.float32)
        return spreading, np.exp(-np.minimum(integrate(rate / 2), _MAX_NEPERS))


def record_time_ns(grid: SamplingGrid) -> Array:
    """Return each simulated sample's time after emission, with a margin for shifts either way."""
    lead = grid.lead_samples
    return (np.arange(grid.samples + 2 * lead) - 2 * lead) * grid.sample_interval_ns


def solve_responses(
    site: Site, grid: SamplingGrid, pattern: Array, ground: Ground, draws: ScanDraws
) -> Responses:
    """Draw antennas for each scan, and solve for the impulse response of its ground.

    `pattern` is each scan's pattern index.
    """
    field = draws.happens(grid.field_share)
    source = np.searchsorted(np.cumsum(list(ranges.SOURCE_PROBS.values()))[:-1], draws.uniform())
    if site.radar.source:
        source[:] = list(ranges.SOURCE_PROBS).index(site.radar.source)
    if site.radar.height_m:
        height_m = draws.uniform(*site.radar.height_m)
    else:
        max_height = np.where(
            draws.happens(ranges.AIR_LAUNCHED_PROB),
            ranges.MAX_AIR_LAUNCHED_HEIGHT,
            ranges.MAX_SLEDGE_HEIGHT * draws.happens(ranges.SLEDGE_PROB),
        )
        height_m = draws.uniform() * max_height * grid.top_band.wavelength_m
    removed_prob = {None: instrument_ranges.DIRECT_WAVE_REMOVED_PROB, True: 0.0, False: 1.0}[
        grid.top_band.direct_wave
    ]
    direct_wave = ~(draws.happens(removed_prob) & (field | (removed_prob == 1)))
    offset_m = np.stack([draws.uniform(*band.offset_m) for band in grid.bands], 1)
    unlisted_loss = (
        field
        * draws.uniform(*ranges.UNLISTED_LOSS_TANGENT)
        * draws.happens(ranges.UNLISTED_LOSS_PROB)
    )
    ground = replace(ground, loss_tangent=ground.loss_tangent + unlisted_loss[:, None])
    time_ns = record_time_ns(grid)
    impulse = np.zeros((len(ground), len(grid.bands), len(time_ns)), np.float32)
    responses = Responses(pattern, ground, offset_m, height_m, source, field, direct_wave, impulse)
    for number, band in enumerate(grid.bands):
        impulse[:, number] = _solve_band(responses, number, band, time_ns, draws)
    return responses


def _solve_band(
    responses: Responses, band_index: int, band: Band, time_ns: Array, draws: ScanDraws
) -> Array:
    """Return one band's impulse responses, (scans, samples), with random antenna effects.

    Shielding may weaken the direct waves, and the housing may add a coupling pulse.
    """
    ground, plane = responses.ground, responses.source == PLANE
    # The field of a thin source is infinite at zero offset, but a real antenna has a width.
    offset_m = np.maximum(responses.offset_m[:, band_index], ranges.MIN_OFFSET * band.wavelength_m)
    # Other solvers' grids delay high frequencies, so half the line-source scans do too.
    gridded = (responses.source == LINE) & draws.happens(ranges.GRID_DISPERSION_PROB)
    cell_m = (
        gridded
        * draws.uniform(*ranges.GRID_CELL_WAVELENGTHS)
        * band.wavelength_m
        / ground.index.max(1)
    )

    def solve(ground: Ground, rows: Array) -> Array:
        """Return the impulse responses of the scans in the mask `rows`, and zeros for the rest."""
        out = np.zeros((len(ground), len(time_ns)), np.float32)
        if rows.any():
            antennas = offset_m[rows], responses.height_m[rows], responses.source[rows] != LINE
            out[rows] = impulse_response(
                ground[rows], *antennas, band.frequency_mhz, time_ns, cell_m[rows]
            )
        return out

    impulse = solve(ground, ~plane)
    altered = responses.field | ~responses.direct_wave
    direct = solve(replace(ground, interfaces=0 * ground.interfaces), plane | altered)
    if plane.any():
        impulse[plane] = direct[plane] + _plane_wave_echoes(
            responses[plane], band_index, band, time_ns
        )
    # Shields and housings weaken the direct waves and add a coupling pulse of their own.
    direct_gain = (
        np.where(
            draws.happens(instrument_ranges.SHIELDED_PROB),
            draws.log_uniform(*instrument_ranges.SHIELDED_DIRECT_FACTOR),
            1,
        )
        * responses.direct_wave
    )
    delay_ns = (
        offset_m / LIGHT_M_NS
        + draws.uniform(*instrument_ranges.COUPLING_PULSE_DELAY_PERIODS) * band.period_ns
    )
    strength = (
        draws.uniform(*ranges.COUPLING_PULSE_OVER_DIRECT)
        * draws.happens(instrument_ranges.COUPLING_PULSE_PROB)
        * direct_gain
        * np.abs(direct).max(1)
    )
    coupling = strength[:, None] * _spike(time_ns - delay_ns[:, None], band)
    return impulse + altered[:, None] * ((direct_gain[:, None] - 1) * direct + coupling)


def _spike(time_ns: Array, band: Band) -> Array:
    """Return a band-limited unit impulse at time zero: a sinc under a Gaussian taper."""
    periods = time_ns / band.period_ns
    return np.sinc(_SPIKE_ZEROS * periods) * np.exp(-((_SPIKE_TAPER_PER_PERIOD * periods) ** 2))


def _plane_wave_echoes(responses: Responses, band_index: int, band: Band, time_ns: Array) -> Array:
    """Return the echoes, (scans, samples), from the 1-D plane-wave solver.

    They are corrected for the antenna offset and the spreading, which that solver lacks.
    """
    ground, step_ns = responses.ground, band.period_ns / _FINE_STEPS
    fine_ns = np.arange(-2 * band.period_ns, time_ns[-1], step_ns)
    scans = plane_wave_scans(
        ground, lambda t: _spike(t, band), band.frequency_mhz, fine_ns, _FINE_STEPS
    )
    n = ground.index[:, :1]
    scans = (scans - (1 - n) / (1 + n) * _spike(fine_ns, band)) * (1 + n) ** 2 / (4 * n)
    vertical_ns = (2 * ground.thickness_m * ground.index / LIGHT_M_NS).cumsum(1)
    echoes = np.zeros((len(ground), len(time_ns)))
    for row, (arrivals_ns, count) in enumerate(
        zip(responses.echo_times_ns(band_index), ground.interfaces, strict=True)
    ):
        if count:
            delays_ns = arrivals_ns[:count] - vertical_ns[row, :count]
            delay_ns = np.interp(time_ns, arrivals_ns[:count], delays_ns)
            echoes[row] = np.interp(time_ns - delay_ns, fine_ns, scans[row], left=0)
    unit_area = _SPIKE_ZEROS * (time_ns[1] - time_ns[0]) / band.period_ns
    return echoes * unit_area * responses.mirror_factors(band, time_ns)[0]
