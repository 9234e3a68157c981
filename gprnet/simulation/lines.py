"""Simulated recordings with their truth: continuous lines, and sets of independent scans."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from gprnet.errors import GprnetError
from gprnet.processing.grid import SamplingGrid
from gprnet.radargram import Radargram
from gprnet.simulation.acquisition import record_scans
from gprnet.simulation.ground import Ground, ground_at_fractions
from gprnet.simulation.instrument import ScanDraws
from gprnet.simulation.responses import Responses, record_time_ns, solve_responses
from gprnet.simulation.sets import CHUNK_SCANS, concatenate, random_responses
from gprnet.site import Site
from gprnet.support.cluster import Mapper
from gprnet.support.limits import check_memory
from gprnet.support.units import Array

MAX_SIMULATED_SAMPLES = 2**30
_FILE_STREAM = 100
# Headers put time zero at the first break, before the pulse's centre.
_HEADER_LEAD_PERIODS = 0.3
# Variation along a line over that between lines: thickness, permittivity, conductivity, loss.
_CHANGE_ALONG_LINE = [0.7, 0.15, 0.15, 0.15]
# The length over which the ground varies, in wavelengths in air.
_SWELL_WAVELENGTHS = 20
_TRACES_PER_WAVELENGTH = 6


@dataclass(frozen=True)
class Truth:
    """Each trace's true pattern name, depths, times, band offsets, and direct wave's presence.

    `depth_m` and `time_ns` are (traces, interfaces), with NaN where an interface is absent.
    """

    pattern: Array
    depth_m: Array
    time_ns: Array
    offset_m: Array
    direct_wave: Array


@dataclass(frozen=True)
class _Chunk:
    scans: Array
    truth: Truth


def _record(
    site: Site, grid: SamplingGrid, responses: Responses, draws: ScanDraws, noise_scale: float
) -> _Chunk:
    """Record a batch of impulse responses, and return the scans with their truth."""
    ground, names = responses.ground, np.array([pattern.name for pattern in site.patterns], object)
    depth_m = np.where(ground.has_base, ground.thickness_m[:, :-1].cumsum(1), np.nan)
    truth = Truth(
        names[responses.pattern],
        depth_m,
        responses.echo_times_ns(),
        responses.offset_m,
        responses.direct_wave,
    )
    return _Chunk(record_scans(site, grid, responses, draws, noise_scale)[0], truth)


def _simulate_scans(site: Site, grid: SamplingGrid, seed: int, rows: range) -> _Chunk:
    """Simulate one chunk of a set of independent scans: those with the indices in `rows`."""
    responses = random_responses(site, grid, len(rows), [seed, _FILE_STREAM, rows.start])
    draws = ScanDraws(np.random.default_rng([seed, _FILE_STREAM + 1, rows.start]), len(rows))
    return _record(site, grid, responses, draws, 1.0)


def _simulate_stretch(
    site: Site, grid: SamplingGrid, seed: int, noise_scale: float, part: tuple[int, Array, Ground]
) -> _Chunk:
    """Simulate one stretch of a line, with the same instrument as every other stretch.

    `part` is the index of its first trace, each trace's pattern index, and the ground.
    """
    start, pattern, ground = part
    instrument = np.random.default_rng([seed, _FILE_STREAM + 2])
    draws = ScanDraws(
        np.random.default_rng([seed, _FILE_STREAM + 3, start]), len(ground), instrument
    )
    return _record(
        site, grid, solve_responses(site, grid, pattern, ground, draws), draws, noise_scale
    )


def _check_size(grid: SamplingGrid, traces: float) -> None:
    """Raise an error if the number of traces is below one or too large to simulate."""
    limit = MAX_SIMULATED_SAMPLES // (grid.samples * len(grid.bands))
    if not 1 <= traces <= limit:
        raise GprnetError(
            f"{traces:.0f} traces are outside the limits of 1 to {limit} for this site"
        )
    # The float32 scans are held twice: in chunks, and joined.
    check_memory(8 * traces * grid.samples * len(grid.bands), "ask for fewer traces")


def _assemble(
    grid: SamplingGrid, chunks: Sequence[_Chunk], spacing_m: float | None
) -> tuple[list[Radargram], Truth]:
    """Join the chunks into one line per band, and return the lines with their truth."""
    joined = concatenate(chunks)
    lines = [
        Radargram(
            joined.scans[:, number],
            grid.sample_interval_ns,
            trace_spacing_m=spacing_m,
            frequency_mhz=band.frequency_mhz,
            time_zero_ns=float(-record_time_ns(grid)[0] - _HEADER_LEAD_PERIODS * band.period_ns),
            antenna_offset_m=float(joined.truth.offset_m[0, number]) if spacing_m else None,
            format="simulated",
        )
        for number, band in enumerate(grid.bands)
    ]
    return lines, joined.truth


def simulate_set(
    site: Site, grid: SamplingGrid, scans: int, seed: int = 0, mapper: Mapper = map
) -> tuple[list[Radargram], Truth]:
    """Simulate independent scans, as in training: each has its own ground and instrument.

    Return them as one radargram per frequency band, and their truth.
    """
    _check_size(grid, scans)
    spans = [range(scans)[start : start + CHUNK_SCANS] for start in range(0, scans, CHUNK_SCANS)]
    return _assemble(grid, list(mapper(partial(_simulate_scans, site, grid, seed), spans)), None)


def simulate_line(
    site: Site,
    grid: SamplingGrid,
    length_m: float,
    spacing_m: float | None = None,
    season: str | None = None,
    seed: int = 0,
    noise_scale: float = 1.0,
    reshape: Callable[[Ground], Ground] | None = None,
    mapper: Mapper = map,
) -> tuple[list[Radargram], Truth]:
    """Simulate one instrument over undulating layers; return a line per band, and the truth.

    The line crosses the season's patterns in turn. `reshape` may alter the ground that was drawn.
    """
    wavelength_m = grid.top_band.wavelength_m
    if spacing_m is None:
        spacing_m = float(f"{wavelength_m / _TRACES_PER_WAVELENGTH:.1g}")
    if not (length_m > 0 and spacing_m > 0):
        raise GprnetError("a line's length and trace spacing must be above zero")
    _check_size(grid, length_m / spacing_m)
    along_m = np.arange(round(length_m / spacing_m)) * spacing_m
    in_season = np.flatnonzero(site.in_season(season))
    pattern = in_season[(along_m / length_m * len(in_season)).astype(int)]
    rng, shape = np.random.default_rng([seed, _FILE_STREAM + 4]), (4, site.max_interfaces + 1)
    knots_m = np.linspace(
        0, length_m, min(int(length_m / (_SWELL_WAVELENGTHS * wavelength_m)), len(along_m)) + 3
    )
    wander = CubicSpline(knots_m, rng.standard_normal((len(knots_m), *shape)))(along_m)
    variation = np.array(_CHANGE_ALONG_LINE)[:, None]
    fractions = ndtr(variation * wander + np.sqrt(1 - variation**2) * rng.standard_normal(shape))
    ground = ground_at_fractions(site, pattern, fractions)
    ground = reshape(ground) if reshape else ground
    step = 2 * CHUNK_SCANS
    parts = [(i, pattern[i : i + step], ground[i : i + step]) for i in range(0, len(pattern), step)]
    chunks = mapper(partial(_simulate_stretch, site, grid, seed, noise_scale), parts)
    return _assemble(grid, list(chunks), spacing_m)
