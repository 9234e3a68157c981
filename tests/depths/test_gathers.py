"""Gathers whose positions are wrong in ordinary ways, and lines that are no gathers."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.points import diffraction_line

import gprnet
from gprnet import GprnetError, Radargram, processing
from gprnet.depths.gather_offsets import gather_warnings
from gprnet.depths.gathers import analyse_gather
from gprnet.depths.soundings import read_soundings
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS

OFFSETS_M, SPEED_M_NS = 1 + np.arange(25) / 2, LIGHT_M_NS / 2.5
SPLIT_M = np.r_[-OFFSETS_M[11::-1], OFFSETS_M[:13]]


def gather(stated_m=OFFSETS_M, true_m=OFFSETS_M, air=1, ground=1, depth_m=5, dead=0, **header):
    """Return a gather over one layer. `air` and `ground` are the direct waves' amplitudes."""
    x, time_ns = np.abs(true_m)[:, None], np.arange(200) - 30
    data = air * ricker(time_ns - x / LIGHT_M_NS, 100)
    data += ground * ricker(time_ns - x / SPEED_M_NS, 100)
    data += ricker(time_ns - np.hypot(x, 2 * depth_m) / SPEED_M_NS, 100)
    data += np.random.default_rng(0).normal(0, 0.005, data.shape)
    data[:dead] = 0
    header = {"frequency_mhz": 100, "antenna_offset_m": 1, "time_zero_ns": 30} | header
    return Radargram(data, 1, distance_m=stated_m, **header)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, ""),
        ({"dead": 3}, ""),
        ({"stated_m": SPLIT_M, "true_m": SPLIT_M}, ""),
        ({"stated_m": OFFSETS_M[::-1], "true_m": OFFSETS_M[::-1]}, ""),
        ({"stated_m": 1 - OFFSETS_M}, "taken as 1 m"),
        ({"stated_m": OFFSETS_M - 1, "true_m": OFFSETS_M + 1, "antenna_offset_m": None}, "at 1.9"),
        ({"stated_m": OFFSETS_M + 100}, "replaces the file's"),
        ({"true_m": OFFSETS_M[::-1], "dead": 2}, "reverse"),
        ({"stated_m": OFFSETS_M * 1.15}, "multiplied by 0.8"),
        ({"stated_m": OFFSETS_M / 2}, "at 0.15 m/ns"),
        ({"stated_m": OFFSETS_M / 0.3048}, "multiplied by 0.30"),
        ({"air": 0}, "no air wave"),
    ],
)
def test_true_velocity_and_depth_are_found_whatever_the_positions_say(changes, warning):
    analysis = analyse_gather(gather(**changes))
    (echo,) = analysis.reflectors
    assert echo.interval_velocity_m_ns == pytest.approx(SPEED_M_NS, rel=0.01)
    assert echo.depth_m == pytest.approx(5, rel=0.01)
    assert [warning in text for text in analysis.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("line", [gather(ground=0, depth_m=1), gather(*[OFFSETS_M / 4] * 2)])
def test_shallow_echo_or_overlapping_waves_do_not_move_true_offsets(line):
    np.testing.assert_allclose(analyse_gather(line).offsets_m, line.distance_m)


def test_small_errors_and_the_users_values_are_kept_with_a_warning():
    assert "by +5%" in analyse_gather(gather(OFFSETS_M * 1.05)).warnings[0]
    analysis = analyse_gather(gather(), first_offset_m=3, time_zero_ns=5)
    assert (analysis.offsets_m[0], analysis.time_zero_ns) == (3, 5)
    assert "but 3 m is used" in analysis.warnings[0]
    assert "--time-zero-ns" in analysis.warnings[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"true_m": 1 + 0 * OFFSETS_M}, "no gather.*--diffractions"),
        ({"stated_m": OFFSETS_M - 1, "ground": 0, "antenna_offset_m": None}, "--first-offset-m"),
        ({"stated_m": OFFSETS_M * 100, "air": 0}, "faster than an air wave"),
    ],
)
def test_line_whose_offsets_cannot_be_known_is_refused(changes, cause):
    with pytest.raises(GprnetError, match=cause):
        analyse_gather(gather(**changes))


def test_gather_is_not_taken_for_an_ordinary_line(run):
    gprnet.write(gather(), "g.nc")
    assert "is a gather" in run("velocity", "g.nc", "--diffractions").err
    assert "is a gather" in run("migrate", "g.nc", "--permittivity", 6, "--out", "m.nc").err
    assert not Path("m.nc").exists()
    # A dipping layer is a straight first arrival too, but no ground wave follows it.
    assert gather_warnings(gather(ground=0)) == []


def test_result_gets_a_warning_unless_its_gather_was_checked(run):
    gprnet.write(gather(OFFSETS_M / 2), "g.nc")
    assert "speed of light" in run("velocity", "g.nc").err
    path = Path("g.velocity.json")
    np.testing.assert_allclose(np.array(read_soundings(path)[0])[:, 0], SPEED_M_NS, rtol=0.01)
    released = json.loads(path.read_text())
    del released["warnings"]
    path.write_text(json.dumps(released))
    assert [*map(len, read_soundings(path))] == [2, 0]
    for changes, cause in (
        ({"air_velocity_m_ns": None}, "no air wave"),
        ({"air_velocity_m_ns": 0.345}, "no air wave"),
        ({"reflectors": [], "ground_velocity_m_ns": None}, "holds no velocity"),
    ):
        path.write_text(json.dumps(released | changes))
        assert cause in read_soundings(path)[1][0]
    assert run("simulate", "dune", "--line-m", 2, "--out", "a.nc").status == 0
    result = run("predict", "a.nc", "--site", "dune", "--velocity", path, "--no-figure")
    assert result.status == 0 and "holds no velocity" in result.err


def test_real_gather_gives_the_same_velocities_when_its_steps_are_halved(reference):
    line = gprnet.read(reference / "field/gprpy/warr.DT1")
    line = replace(line, data=line.data[:, :600]).select(slice(None, None, 3))
    plain, halved = (analyse_gather(replace(line, distance_m=line.distance_m / n)) for n in (1, 2))
    assert (plain.offsets_m[0], len(plain.warnings)) == (0.75, 1)
    assert gather_warnings(line)
    assert halved.ground.velocity_m_ns == pytest.approx(plain.ground.velocity_m_ns, rel=0.02)


@pytest.mark.parametrize("walk", ["counted down", "rolled back"])
def test_migration_does_not_depend_on_how_the_line_was_walked(walk):
    line = diffraction_line([(12, -3)])
    rows, apex = np.arange(line.traces), int(np.abs(line.distance_m - 12).argmin())
    rolled = np.r_[rows[:apex], rows[apex - 2 : apex - 10 : -1], rows[apex - 8 :]]
    rows = rows[::-1] if walk == "counted down" else rolled
    expected = processing.migrate(line, 6, 10).data[rows]
    found = processing.migrate(line.select(rows), 6, 10).data
    assert np.abs(found - expected).max() < 0.05 * np.abs(expected).max()
