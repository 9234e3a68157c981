"""Inputs that contradict each other get a warning, and sound ones do not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers.drawn import TRACE_INDEX, make_line
from helpers.surveys import site

import gprnet
from gprnet import processing
from gprnet.interpretation.views.decimation import decimate_profile
from gprnet.io.tables.checks import check_shared_table
from gprnet.observations import Hole
from gprnet.support.units import LIGHT_M_NS
from gprnet.survey import map_survey


@pytest.mark.parametrize(("permittivity", "warns"), [(4.6, False), (12, True)])
def test_gather_that_contradicts_the_site(dune, base, tmp_path, permittivity, warns):
    reflector = {"depth_m": 10 * LIGHT_M_NS / permittivity**0.5, "time_ns": 20}
    (path := tmp_path / "g.velocity.json").write_text(
        json.dumps({"format_version": 1, "reflectors": [reflector]})
    )
    warnings = dune.predict(base, velocity=path).warnings
    assert any("velocities disagree with the site" in text for text in warnings) == warns


@pytest.mark.parametrize(("error_m", "warns"), [(0.03, False), (3, True)])
def test_migration_from_poor_heights(base, error_m, warns):
    line = replace(base, elevation_m=0.002 * TRACE_INDEX, elevation_error_m=error_m)
    assert bool(processing.migrate(line, 4.6).warnings) == warns


def test_tracks_that_are_named_after_their_lines_need_no_line_column(tmp_path):
    lines, tracks = ([tmp_path / f"{stem}{end}" for stem in "ab"] for end in (".DT1", ".csv"))
    tracks[0].write_text("distance_m,elevation_m\n0,1\n9,2\n")
    assert check_shared_table(tracks[0], "track", lines, {"track": tracks}) == []
    assert "name no line" in check_shared_table(tracks[0], "track", lines, {"track": tracks[:1]})[0]


def test_section_tells_a_distant_hole_from_one_on_the_line(dune, base):
    holes = [Hole(name, 9, {1: 1.5}, away_m=away_m) for name, away_m in (("A", 0.2), ("B", 4))]
    profile = replace(dune.predict(base), holes=holes)
    assert [hole.away_m for hole in decimate_profile(profile).holes] == [0, 4]


def test_mapped_horizons_do_not_cross(tmp_path):
    """The upper horizon dives on a line where the lower one is lost, and so is extrapolated."""
    profiler, x_m = gprnet.load(site=site("turf", "sand", "clay")), 0.08 * np.arange(48)
    for y_m in range(3):
        line = make_line((12, 0.2), (24, -0.2), traces=48, x_m=x_m, y_m=0 * x_m + y_m)
        profile = profiler.predict(line)
        if y_m == 2:
            names = "time_ns", "depth_m", "depth_low_m", "depth_high_m"
            profile = replace(profile, **{n: getattr(profile, n) * [4, np.nan] for n in names})
        profile.save(tmp_path, f"L{y_m}", figure=False)
    upper, lower = map_survey(tmp_path).horizons
    gap_m = lower.depth_m - upper.depth_m
    assert np.nanmin(gap_m) == 0 and np.nanmax(gap_m) > 0.5
