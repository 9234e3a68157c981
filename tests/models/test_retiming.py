"""Running the section network on a line that is resampled to other periods."""

import numpy as np
import pytest
from helpers.picked import score_reference_picks
from helpers.project import FOUR_PASS_CHECKPOINT

import gprnet
from gprnet.models.section import tiles
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.section.inputs import bin_periods
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.pulses import ricker

FACTORS = pytest.mark.parametrize("factor", [0.8, 1.2])


@FACTORS
def test_retiming_preserves_echo_times_and_gaps(factor):
    time = np.arange(88) / 4 - 2
    waves = (ricker(time - 9, 700) + 0.01).astype("f4")[None, None].repeat(2, 0)
    waves[1, :, time > 15] = 0
    retimed = retime_waves(waves, factor)
    times = factor * (np.arange(retimed.shape[2]) / 4 - 2)
    inner = (times > 0) & (times < 14)
    np.testing.assert_allclose(
        retimed[0, 0, inner], ricker(times[inner] - 9, 700) + 0.01, atol=0.03
    )
    assert times[-1] > 19.5 and retimed[0, 0, (times > 16) & (times < 19)].all()
    assert not retimed[1, 0, times > 15.2].any()


@FACTORS
def test_undoing_the_retiming_preserves_probability_mass_and_time(factor):
    periods = bin_periods(round(40 / factor) + 4)
    echo = np.r_[0.7 * np.eye(len(periods))[20], 0.3][None].astype("f4")
    restored = undo_retiming(echo, factor, 44)[0]
    assert (restored[:-1].sum(), restored[-1]) == pytest.approx((0.7, 0.3))
    assert restored[:-1] @ bin_periods(44) / 0.7 == pytest.approx(factor * periods[20])


@FACTORS
def test_site_and_acquisition_are_rescaled_to_the_new_period(factor):
    site = gprnet.load_site("dune")
    scaled, acquisition = retime_metadata(
        scale_site(site, 2.5), Acquisition(0.3, 0.6, True), factor
    )
    expected = scale_site(site, 2.5 * factor).patterns[0][0]
    np.testing.assert_allclose(scaled.patterns[0][0].delay, expected.delay)
    assert acquisition == pytest.approx((0.3 / factor, 0.6 / factor, True))


def test_retiming_improves_the_score_on_a_tunnel_lining(reference, tmp_path, monkeypatch):
    scores = []
    for factors in (tiles.FOUR_PASSES.period_factors, (1, 1, 1, 1)):
        monkeypatch.setattr(
            tiles, "FOUR_PASSES", tiles.FOUR_PASSES._replace(period_factors=factors)
        )
        fractions = score_reference_picks(reference, "lining", 2.5, tmp_path, FOUR_PASS_CHECKPOINT)
        scores.append(fractions["close"] - fractions["wrong"])
    assert scores[0] > max(scores[1] + 0.01, 0.72 - 0.09)
