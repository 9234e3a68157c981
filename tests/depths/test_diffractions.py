"""The top layer's velocity, from diffractions."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import solved
from helpers.points import X_M, diffraction_line
from scipy.signal import fftconvolve

import gprnet
from gprnet import Radargram
from gprnet.depths import apexes, point_echo
from gprnet.depths.apexes import ApexCandidates, find_candidates
from gprnet.depths.diffractions import analyse_diffractions, consensus_permittivity
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS


@pytest.mark.parametrize("index", [1.3, 3])
def test_antenna_pattern_approaches_the_far_field_at_depth(index):
    critical = np.arcsin(1 / index)
    angle = np.array([0, 0.4 * critical, critical + 0.35])
    in_air = -1j * np.sqrt((index * np.sin(angle)) ** 2 - 1 + 0j)
    far = np.cos(angle) / (index * np.cos(angle) + np.where(angle < critical, abs(in_air), in_air))
    near = point_echo.antenna_pattern(60 * np.tan(angle), 60, index)[:, -4]
    np.testing.assert_allclose(near / near[0], far / far[0], rtol=0.1)


def test_antenna_pattern_improves_the_fit_to_a_simulated_stone(monkeypatch):
    lambda_m = solved.WAVELENGTH_M / 5
    wire = {
        "material": "m1",
        "x_m": 7.5 * lambda_m,
        "depth_m": 3 * lambda_m,
        "radius_m": lambda_m / 20,
    }
    materials = {"m0": {"permittivity": 25}, "m1": {"permittivity": 12}}
    options = {"cylinders": [wire], "materials": materials, "depth_m": 4 * lambda_m, "cells": 20}
    line = solved.simulate_layers([25], [0], 16 * lambda_m, 50, lambda_m / 4, **options)

    def error_and_incoherence():
        fits = find_candidates(line, line.time_zero_ns, None, solved.PERIOD_NS)
        return abs(fits.log_index[fits.coherence.argmax()] - np.log(5)), 1 - fits.coherence.max()

    error, incoherence = error_and_incoherence()
    assert error < 0.015 and incoherence < 0.01
    monkeypatch.setattr(point_echo, "antenna_pattern", lambda aside, *_: np.ones((len(aside), 1)))
    assert error_and_incoherence()[1] > 5 * incoherence


@pytest.mark.parametrize("seed", [3, 11])
def test_simulated_round_stones_give_the_ground_permittivity(seed):
    line, permittivity = solved.stone_line(seed)
    low, high = analyse_diffractions(solved.add_pulse_and_noise(line, seed)).permittivity
    assert low < permittivity < high < 1.3 * low


def test_stones_just_under_the_direct_wave_give_the_velocity():
    depth_m = 2.4 * 5 * LIGHT_M_NS / 2 / 6**0.5
    result = analyse_diffractions(
        diffraction_line([(x_m, -depth_m) for x_m in range(3, 28, 4)]), 10
    )
    assert result.used.sum() == 7 and result.time_ns == pytest.approx(12, abs=1)
    assert result.permittivity[0] < 6 < result.permittivity[1] < 12


def test_diffractions_give_the_velocity_and_narrow_the_depths(run):
    stones = [(x_m, -2 - number % 3) for number, x_m in enumerate(np.arange(4, 28, 3.5))]
    gprnet.write(diffraction_line(stones, 7.5, base_ns=110), "a.nc")
    gprnet.write(diffraction_line([], base_ns=110), "b.nc")
    for name in "ab":
        assert (
            run(
                "velocity", f"{name}.nc", "--diffractions", "--site", "water_table", "--out", "v"
            ).status
            == 0
        )
    low, high = json.loads(Path("v/a.velocity.json").read_text())["permittivity"]
    assert 6.5 < low < 7.5 < high < 8.5
    assert json.loads(Path("v/b.velocity.json").read_text())["permittivity"] is None
    assert Path("v/a.velocity.png").stat().st_size > 20_000
    widths = []
    for options in ([], ["--diffractions"], ["--velocity", "v/a.velocity.json"]):
        assert run("predict", "a.nc", "--site", "water_table", "--no-figure", *options).status == 0
        table = pd.read_csv("out/a.layers.csv").query("interface == 1")
        widths.append((table.depth_high_m - table.depth_low_m).median())
        assert not options or table.permittivity.median() == pytest.approx(7.5, rel=0.06)
    assert max(widths[1:]) < 0.65 * widths[0]


def test_diffractions_at_a_wrong_spacing_give_a_warning_and_are_not_used(run):
    stones = [(x_m, -2 - number % 3) for number, x_m in enumerate(np.arange(4, 28, 3.5))]
    line = diffraction_line(stones, 7.5, base_ns=110)
    gprnet.write(Radargram(line.data, 0.25, 0.05, 200, antenna_offset_m=0.01), "a.nc")
    options = "a.nc", "--diffractions", "--site", "water_table"
    assert "check the site and the trace spacing" in run("velocity", *options).err
    assert "They are not used" in run("predict", *options, "--no-figure").err
    assert pd.read_csv("out/a.layers.csv").query("interface == 1").permittivity.max() < 9


def consensus(log_index, periods, probability, coherence=0.8, scatter=0.003, zero_error=0):
    """Return the consensus permittivity interval of synthetic apexes, and which were used."""
    ones = np.ones(len(periods))
    fits = 1 / (2 * periods), coherence * ones, scatter * ones
    candidates = ApexCandidates(ones, periods, log_index, *fits, None, 1, 0)
    return consensus_permittivity(candidates, probability * ones, zero_error)


def test_deep_diffractions_outweigh_a_time_error_that_shallow_ones_share():
    periods = np.array([4, 4.5, 5, 20, 24, 30.0])
    (low, high), used = consensus(np.log(2) + 0.5 / (2 * periods), periods, 0.95)
    assert used.all() and 3.8 < low < 4 < high < 4.3
    # An equal number of conflicting apexes gives no estimate.
    assert consensus(np.log([2, 3]).repeat(6), np.tile(periods, 2), 0.95)[0] is None
    # Nor do two clear apexes that disagree widely.
    assert consensus(np.log([2, 2.6]), np.array([30.0, 5]), 0.999)[0] is None


def test_distorted_echoes_and_an_uncertain_time_zero_widen_the_interval():
    def width(**errors):
        return np.ptp(consensus(np.log([2, 2]), np.array([6, 8.0]), 0.999, **errors)[0])

    assert min(width(scatter=0.012), width(zero_error=0.35)) > 1.25 * width()
    # Coherence adds little to the fit's scatter, but it must still have an effect.
    assert width(coherence=0.55) > 1.03 * width()


def test_standard_error_matches_the_scatter_of_repeated_fits():
    point, positions = point_echo.PointScatterer(0.0, 6.0, np.log(2)), np.arange(-20, 21) * 0.1
    rng, errors, standard_errors = np.random.default_rng(0), [], []
    for _ in range(100):
        noise = rng.normal(0, 0.5, (len(positions), len(point_echo.CYCLES), 2)) @ [1, 1j]
        fitted, spectra = point_echo._focus(1 + noise, positions, 0, point)
        # The error that comes from the apex time is accounted for separately.
        sensitivity = point_echo.apex_sensitivity(6, np.ptp(point.arrival(positions, 0)))
        errors.append(fitted.log_index - sensitivity * (fitted.periods - 6))
        standard_errors.append(point_echo._index_error(spectra, positions, 0, fitted))
    assert np.mean(standard_errors) == pytest.approx(np.std(errors), rel=0.25)


def test_flat_band_at_the_end_of_the_record_is_not_a_diffraction():
    def coherence(periods):
        time = np.arange(20 * point_echo.PER_PERIOD) / point_echo.PER_PERIOD - periods
        band = np.tile(np.exp(2j * np.pi * time - time**2), (200, 1))
        return point_echo.fit_point(
            band, 0.03, 0, point_echo.PointScatterer(3, periods, 1.0)
        ).coherence

    assert coherence(18.7) == 0 < coherence(10) < 0.5


def test_single_diffraction_is_used_with_a_warning_only_if_it_is_clear(run):
    gprnet.write(diffraction_line([(15, -3)], 7.5, base_ns=110), "a.nc")
    for command in ("velocity", "predict"):
        stderr = run(command, "a.nc", "--diffractions", "--site", "water_table", "--out", "v").err
        assert "rests on one diffraction" in stderr
    low, high = json.loads(Path("v/a.velocity.json").read_text())["permittivity"]
    assert 6 < low < 7.5 < high < 9
    assert consensus(np.log([2]), np.array([10.0]), 0.8)[0] is None


@pytest.mark.parametrize("spacing_m", [0.05, 0.1, 0.2])
def test_pure_noise_gives_no_velocity_estimate(spacing_m):
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(size=(200, 500))
        data = fftconvolve(noise, ricker(np.arange(-20, 21) * 0.5, 200)[None], "same")
        assert analyse_diffractions(Radargram(data, 0.5, spacing_m, 200), 0.0).permittivity is None


def test_crossing_stripes_of_ringing_are_not_taken_for_diffractions(monkeypatch):
    time_ns, slope_ns = np.arange(600) * 0.25 - 10, 30 * X_M[:, None]
    stripes = sum(
        np.cos(0.4 * np.pi * (time_ns + direction * slope_ns / 2)) for direction in (-1, 1)
    )
    line = diffraction_line([])
    line = replace(line, data=line.data + 0.1 * stripes)
    kept = len(find_candidates(line, 10, None, 5).periods)
    monkeypatch.setattr(apexes, "_is_ringing", lambda trace, *_: trace < 0)
    monkeypatch.setattr(apexes, "_is_first_arrival", lambda *_: True)
    unfiltered = len(find_candidates(line, 10, None, 5).periods)
    assert unfiltered > 20 and kept < min(5, 0.1 * unfiltered)
