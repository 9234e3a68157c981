"""Air-launched antennas: the bounce, the metal plate, and their warnings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.road import HEIGHT_M, Antenna

import gprnet
from gprnet.depths.plate import refractive_index
from gprnet.processing.grid import site_sampling_grid
from gprnet.simulation.lines import simulate_line

X = np.arange(96)
ASPHALT_M = 0.15 + 0.02 * np.sin(X / 12)
PERMITTIVITY = np.where(X < 48, 4.3, 6.2)
BOUNCING_M = HEIGHT_M + 0.03 * np.sin(X / 2.3)


@pytest.fixture(scope="module")
def pavement():
    return gprnet.load(site="pavement")


@pytest.fixture(scope="module")
def road():
    return Antenna().road(ASPHALT_M, PERMITTIVITY, BOUNCING_M, 0.25)


@pytest.fixture
def predict(pavement, tmp_path):
    def predict(line, plate, **options):
        gprnet.write(plate, tmp_path / "plate.nc")
        return pavement.predict(line, plate=tmp_path / "plate.nc", **options)

    return predict


def test_fresnels_equation_is_inverted_at_an_angle():
    angle, index = np.radians(25), 2.4
    vertical = np.sqrt(index**2 - np.sin(angle) ** 2)
    reflection = (vertical - np.cos(angle)) / (vertical + np.cos(angle))
    assert refractive_index(reflection, angle) == pytest.approx(index)


@pytest.mark.parametrize("is_point", [True, False])
@pytest.mark.parametrize("heights_m", [np.linspace(0.35, 0.45, 6), [0.36] * 4])
def test_thickness_is_right_at_any_height_and_its_interval_is_narrow(predict, is_point, heights_m):
    antenna = Antenna(is_point=is_point)
    profile = predict(
        antenna.road(ASPHALT_M, PERMITTIVITY, BOUNCING_M, 0.25), antenna.plate(heights_m)
    )
    error_m = profile.thickness_m[:, 0] - ASPHALT_M
    assert np.abs(error_m / ASPHALT_M).mean() < 0.01
    assert abs(np.polyfit(BOUNCING_M, error_m, 1)[0]) < 0.02
    np.testing.assert_allclose(profile.permittivity[:, 0], PERMITTIVITY, rtol=0.03)
    low_m, high_m = profile.thickness_low_m[:, 0], profile.thickness_high_m[:, 0]
    assert ((low_m < ASPHALT_M) & (high_m > ASPHALT_M)).all()
    assert np.mean((high_m - low_m) / ASPHALT_M) < 0.1


def test_without_a_plate_the_bounce_gives_no_false_thickness(pavement):
    profile = pavement.predict(Antenna().road(0.15, 5, BOUNCING_M, 0.25))
    assert np.ptp(profile.thickness_m[:, 0]) < 0.002
    assert not [text for text in profile.warnings if "reflector near 2" in text]


def test_a_ringing_surface_is_not_taken_for_the_base_of_the_asphalt(pavement):
    site = pavement.ground
    (line,), truth = simulate_line(site, site_sampling_grid(site), 200, 0.1, seed=1)
    profile = pavement.predict(line)
    error_ns = np.abs(profile.time_ns[:1000, 0] - truth.time_ns[:1000, 0])
    assert (error_ns < 0.5).mean() > 0.75 and (error_ns > 0.5).mean() < 0.03
    assert (profile.record["penetration_time_ns"] or np.inf) >= np.nanmax(profile.time_ns) - 1e-3


def test_another_gain_is_corrected_with_a_warning_and_wider_intervals(predict, road):
    plate = Antenna().plate()
    same, louder = predict(road, plate), predict(road, replace(plate, data=2 * plate.data))
    assert "its gain differs from the plate's by -6.0 dB" in " ".join(louder.warnings)
    np.testing.assert_allclose(louder.thickness_m, same.thickness_m, rtol=0.01)
    assert (louder.thickness_high_m[:, 0] > same.thickness_high_m[:, 0] + 0.005).all()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("plate", "plate's echo is clipped"),
        ("road", "surface echo is clipped"),
        ("antenna", "its antenna differs"),
    ],
)
def test_a_plate_that_cannot_serve_is_not_used(predict, road, fault, message):
    plate = Antenna(1000 if fault == "antenna" else 2000).plate()
    plate = replace(plate, data=plate.data.clip(-0.7, 0.7)) if fault == "plate" else plate
    road = replace(road, data=road.data.clip(-0.25, 0.25)) if fault == "road" else road
    profile = predict(road, plate)
    assert message in " ".join(profile.warnings) and "plate" not in profile.record


def test_a_recording_without_an_echo_is_refused(predict, road):
    antenna = Antenna()
    with pytest.raises(gprnet.GprnetError, match=r"plate\.nc: shows no clear echo"):
        predict(road, antenna.line(antenna.in_air([0.14] * 8), None, 0))


def test_a_manhole_cover_takes_the_permittivity_beside_it(predict, road):
    covered = replace(road, data=road.data.copy())
    covered.data[20:23] = Antenna().plate(BOUNCING_M[20:23]).data
    profile = predict(covered, Antenna().plate())
    assert np.nanmax(profile.permittivity[:40, 0]) < 4.6


def test_cores_correct_a_plate_that_is_too_weak(predict, road, tmp_path):
    plate = Antenna().plate()
    plate.data[:, 110:] *= 0.95
    rows = "".join(f"{n},{1000 * ASPHALT_M[n]:.1f}\n" for n in (10, 40, 60, 85))
    (cores := tmp_path / "cores.csv").write_text(f"trace,Asphalt thickness (mm)\n{rows}")
    errors = [
        np.abs(predict(road, plate, boreholes=holes).thickness_m[:, 0] / ASPHALT_M - 1).mean()
        for holes in (None, cores)
    ]
    assert errors[0] > 0.03 and errors[1] < 0.012


def test_the_survey_keeps_its_plate_and_a_delivery_keeps_its_numbers(run, road):
    gprnet.write(road, "road.nc")
    gprnet.write(Antenna().plate(), "plate.nc")
    assert "needs a --site" in run("predict", "road.nc", "--plate", "plate.nc").err
    command = "predict", "plate.nc", "road.nc", "--site", "pavement", "--plate", "plate.nc"
    assert "plate.layers" not in run(*command, "--no-figure").out
    Path("plate.nc").unlink()
    run("deliver", "out", "--out", "first")
    run("deliver", "first/lines", "--out", "second")
    first, second = (pd.read_csv(f"{name}/lines/road.layers.csv") for name in ("first", "second"))
    np.testing.assert_allclose(first.thickness_m[::2], ASPHALT_M, rtol=0.02)
    for column in ("thickness_m", "thickness_low_m", "thickness_high_m", "permittivity"):
        np.testing.assert_allclose(second[column], first[column], atol=0.002)
    assert "no longer uses its metal plate" in run("predict", "road.nc", "--site", "pavement").err
