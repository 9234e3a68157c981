"""Files as each format version wrote them. They are never rewritten, and must always open."""

import numpy as np
from conftest import ROOT

import gprnet
from gprnet.site import load_site

VERSION_1 = ROOT / "tests/stored/v1"


def test_a_version_1_line():
    line = gprnet.read(VERSION_1 / "line.nc")
    np.testing.assert_array_equal(line.data, np.arange(24).reshape(3, 8))
    facts = "sample_interval_ns trace_spacing_m frequency_mhz time_zero_ns antenna_offset_m marks"
    assert [getattr(line, name) for name in facts.split()] == [0.5, 0.25, 250, 1.5, 0.4, (1,)]
    assert np.ravel([line.latitude, line.longitude, line.elevation_m]).tolist() == [*range(1, 10)]


def test_a_version_1_site():
    site = load_site(VERSION_1 / "site.toml")
    assert site.patterns[0].layers[0].thickness_m == (0.4, 1.4)
    assert site.materials["sand"].conductivity_ms_m == (0, 2)
