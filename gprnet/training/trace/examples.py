"""Makes labelled scans from impulse responses, conditioned exactly as a field line is."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gprnet.nn.hierarchy import ScanTargets
from gprnet.processing import conditioning
from gprnet.processing.clipping import declip_and_dewow
from gprnet.processing.grid import MIN_WINDOW_FRACTION, SamplingGrid
from gprnet.processing.traces import first_breaks
from gprnet.simulation import flat_ranges as ranges
from gprnet.simulation import instrument_ranges
from gprnet.simulation.acquisition import record_scans
from gprnet.simulation.instrument import ScanDraws
from gprnet.simulation.responses import Responses, record_time_ns
from gprnet.site import Site
from gprnet.support.units import LIGHT_M_NS


class ScanBatch(NamedTuple):
    waves: Tensor
    context: Tensor
    targets: ScanTargets

    def split(self, size: int) -> list["ScanBatch"]:
        """Split the batch into batches of at most `size` scans."""
        parts = (tensor.split(size) for tensor in (self.waves, self.context, *self.targets))
        return [ScanBatch(w, c, ScanTargets(*rest)) for w, c, *rest in zip(*parts, strict=True)]


def make_scan_batch(
    site: Site, sampling: SamplingGrid, responses: Responses, rng: np.random.Generator
) -> ScanBatch:
    """Turn simulated ground responses into labelled scans for a one-trace network.

    They get a real recording's noise and timing errors, and are conditioned as field scans are.
    """
    draws, field = ScanDraws(rng, len(responses)), responses.field
    recorded, visible = record_scans(site, sampling, responses, draws)
    time_ns, interval_ns = record_time_ns(sampling), sampling.sample_interval_ns
    offset_unknown = draws.happens(np.where(field, *ranges.UNSTATED_OFFSET_PROB_BY_KIND))
    is_short = draws.happens(ranges.SHORT_WINDOW_PROB)
    end_ns = sampling.window_ns * np.where(
        is_short,
        draws.uniform(MIN_WINDOW_FRACTION - ranges.SHORT_WINDOW_MARGIN, 1),
        draws.uniform(*ranges.WINDOW_FACTOR),
    )
    waves = []
    for number, band in enumerate(sampling.bands):
        period_ns, true_offset_m = band.period_ns, responses.offset_m[:, number]
        offset_m = np.where(offset_unknown, band.usual_offset_m, true_offset_m)
        cleaned, _ = declip_and_dewow(recorded[:, number], period_ns / interval_ns)
        onset, sign = first_breaks(cleaned, period_ns / interval_ns, -time_ns[0] / interval_ns)
        zero_ns = conditioning.emission_ns(time_ns[0] + onset * interval_ns, offset_m, period_ns)
        # On a line, neighbouring traces correct an outlying pick, and time zero drifts.
        too_early = zero_ns < ranges.EARLIEST_ZERO_PERIODS * period_ns
        bad_pick = too_early | (zero_ns > ranges.LATEST_ZERO_PERIODS * period_ns)
        drift_ns = draws.uniform(-1, 1) ** 3 * ranges.DRIFT_PERIODS * period_ns
        zero_ns = np.where(bad_pick, 0, zero_ns) + drift_ns
        # Without a direct wave, time zero comes from the header, accurate to part of a period.
        zero_ns = np.where(
            responses.direct_wave, zero_ns, draws.uniform(*ranges.HEADER_ERROR_PERIODS) * period_ns
        )
        # Some files begin at the first break or after it.
        start_ns = np.where(
            field & draws.happens(instrument_ranges.CUT_START_PROB),
            draws.uniform(*instrument_ranges.CUT_START_PERIODS) * period_ns,
            -np.inf,
        )
        is_cut = responses.direct_wave & np.isfinite(start_ns)
        start_ns = start_ns + true_offset_m / LIGHT_M_NS
        zero_ns = np.where(
            is_cut,
            np.fmax(zero_ns, conditioning.emission_ns(start_ns, offset_m, period_ns)),
            zero_ns,
        )
        cleaned *= (time_ns >= start_ns[:, None]) & (time_ns < end_ns[:, None])
        sign = np.where(draws.happens(ranges.WRONG_SIGN_PROB), -sign, sign)
        waves.append(
            conditioning.resample_to_grid(
                cleaned, interval_ns, zero_ns - time_ns[0], sign, sampling.grid
            )
        )

    ground, echo_ns = responses.ground, responses.echo_times_ns()
    grid_end_ns = zero_ns + (sampling.samples - sampling.lead_samples - 2) * interval_ns
    visible &= echo_ns < np.minimum(end_ns, grid_end_ns)[:, None]
    depth_m = np.where(ground.has_base, ground.thickness_m[:, :-1].cumsum(1), np.nan)
    air_ns = 2 * responses.height_m / LIGHT_M_NS
    targets = ScanTargets(
        torch.from_numpy(responses.pattern),
        _float_tensor(echo_ns / interval_ns),
        torch.from_numpy(visible),
        _float_tensor(ground.index[:, :-1]),
        _float_tensor(depth_m),
        _float_tensor(-zero_ns / interval_ns),
        _float_tensor(air_ns / interval_ns),
        _float_tensor(offset_m),
    )
    stated_m = np.where(
        offset_unknown, np.nan, offset_m * draws.uniform(*ranges.STATED_OFFSET_FACTOR)
    )
    context = conditioning.acquisition_context(stated_m, responses.direct_wave, sampling)
    return ScanBatch(_float_tensor(np.stack(waves, 1)), _float_tensor(context), targets)


def _float_tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).float()
