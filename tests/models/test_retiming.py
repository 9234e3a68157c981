"""Reading a section at other periods."""

import numpy as np
import pytest
from helpers.picked import picked_shares

import gprnet
from gprnet.models.section import tiles
from gprnet.models.section.retiming import retime_metadata, retime_waves, undo_retiming
from gprnet.nn.section.inputs import bin_periods
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.simulation.pulses import ricker

FACTORS = pytest.mark.parametrize("factor", [0.8, 1.2])


@FACTORS
def test_an_echo_keeps_its_true_time_and_the_record_its_gaps(factor):
    time = np.arange(88) / 4 - 2
    waves = (ricker(time - 9, 700) + 0.01).astype("f4")[None, None].repeat(2, 0)
    waves[1, :, time > 15] = 0
    retimed = retime_waves(waves, factor)
    new = factor * (np.arange(retimed.shape[2]) / 4 - 2)
    inner = (new > 0) & (new < 14)
    np.testing.assert_allclose(retimed[0, 0, inner], ricker(new[inner] - 9, 700) + 0.01, atol=0.03)
    assert new[-1] > 19.5 and retimed[0, 0, (new > 16) & (new < 19)].all()
    assert not retimed[1, 0, new > 15.2].any()


@FACTORS
def test_probabilities_come_back_whole_and_at_their_time(factor):
    given = bin_periods(round(40 / factor) + 4)
    echo = np.r_[0.7 * np.eye(len(given))[20], 0.3][None].astype("f4")
    back = undo_retiming(echo, factor, 44)[0]
    assert (back[:-1].sum(), back[-1]) == pytest.approx((0.7, 0.3))
    assert back[:-1] @ bin_periods(44) / 0.7 == pytest.approx(factor * given[20])


@FACTORS
def test_the_site_and_the_antennas_are_told_in_the_other_period(factor):
    site = gprnet.load_site("dune")
    asked, told = retime_metadata(scale_site(site, 2.5), Acquisition(0.3, 0.6, True), factor)
    own = scale_site(site, 2.5 * factor).patterns[0][0]
    np.testing.assert_allclose(asked.patterns[0][0].delay, own.delay)
    assert told == pytest.approx((0.3 / factor, 0.6 / factor, True))


def test_other_periods_help_on_a_tunnels_lining(reference, tmp_path, monkeypatch):
    worth = []
    for factors in (tiles.PERIOD_FACTORS, (1, 1)):
        monkeypatch.setattr(tiles, "PERIOD_FACTORS", factors)
        shares = picked_shares(reference, "lining", 2.5, tmp_path)
        worth.append(shares["close"] - shares["wrong"])
    assert worth[0] > max(worth[1] + 0.01, 0.72 - 0.09)
