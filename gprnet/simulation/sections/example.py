"""An example line over rough ground of a user's site, in metres and nanoseconds."""

import numpy as np

from gprnet.processing.scaled_site import scale_site
from gprnet.radargram import Radargram
from gprnet.simulation.lines import Truth
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.simulation.sections.recording import Instrument, record_line
from gprnet.simulation.sections.response import RESPONSE_SAMPLES_PER_PERIOD
from gprnet.simulation.sections.solvers.kinematic import solve_kinematic
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS

# In wavelengths in the ground: the trace spacing of a careful survey.
EXAMPLE_SPACING = 0.25
_SEED_STREAM = 200


def simulate_rough_line(site: Site, traces: int, seed: int = 0) -> tuple[Radargram, Truth]:
    """Simulate a line over rough layers at the site's highest frequency; return it and its truth.

    The true times are measured from the start of the record.
    """
    period_ns, rng = 1000 / max(site.radar.frequency_mhz), RandomDraws(seed, _SEED_STREAM)
    scaled, wavelength_m = scale_site(site, period_ns), LIGHT_M_NS * period_ns
    window = site.radar.window_ns / period_ns
    response = solve_kinematic(scaled, traces, EXAMPLE_SPACING / scaled.mean_index, window, rng)
    recording = record_line(response, rng, Instrument(direct_wave=True))
    line = Radargram(
        recording.data,
        period_ns / RESPONSE_SAMPLES_PER_PERIOD,
        trace_spacing_m=recording.spacing * wavelength_m,
        frequency_mhz=1000 / period_ns,
        time_zero_ns=float(np.median(recording.emission)) * period_ns,
        antenna_offset_m=response.offset * wavelength_m,
        format="simulated",
        migrated=response.migrated,
    )
    truth, seen = recording.truth, recording.seen
    return line, Truth(
        np.array([pattern.name for pattern in site.patterns], object)[truth.pattern],
        np.where(seen, truth.depth * wavelength_m, np.nan),
        np.where(seen, (truth.time + recording.emission[:, None]) * period_ns, np.nan),
        np.full((traces, 1), response.offset * wavelength_m),
        np.ones(traces, bool),
    )
