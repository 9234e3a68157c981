"""The solvers, compared with analytic solutions."""

import numpy as np
import pytest
from scipy import special
from scipy.signal import fftconvolve, hilbert

from gprnet.depths.traveltime import depths_m, echo_times_ns
from gprnet.simulation import pulses
from gprnet.simulation.fdtd1d import plane_wave_scans
from gprnet.simulation.ground import Ground
from gprnet.simulation.scene import Scene, pulse_delay_ns, simulate_scene
from gprnet.simulation.wavenumber import green_function, impulse_response
from gprnet.site import Waveform
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

EPSILON_0, MU_0 = 8.8541878e-12, 4e-7 * np.pi
PULSES = {name: pulses.named_pulse(name, 100) for name in ("ricker", "monocycle", "sullivan")}
PULSES["sampled"] = pulses.waveform_pulse(
    Waveform(samples=tuple(pulses.ricker(np.arange(-20, 21.0), 80)), sample_interval_ns=1)
)


def layered_response(pulse, time_ns, thickness_m, permittivity, conductivity_ms_m):
    """Return the exact reflection of a plane wave from layers at normal incidence."""
    size = 16 * len(time_ns)
    omega = 2e9 * np.pi * np.fft.rfftfreq(size, time_ns[1] - time_ns[0]) + 1e-3
    index = [1] + [
        np.sqrt(e - 1e-3j * s / (omega * EPSILON_0))
        for e, s in zip(permittivity, conductivity_ms_m, strict=True)
    ]
    total = 0
    for k in reversed(range(len(permittivity))):
        total = total * np.exp(-2e-9j * omega * index[k + 1] * [*thickness_m, 0][k] / LIGHT_M_NS)
        r = (index[k] - index[k + 1]) / (index[k] + index[k + 1])
        total = (r + total) / (1 + r * total)
    return np.fft.irfft(np.fft.rfft(pulse(time_ns), size) * total)[: len(time_ns)]


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("conductivity", [(0, 0, 0), (2, 1, 10)])
def test_plane_wave_matches_the_layered_response_within_one_percent(name, conductivity):
    time_ns, layers = np.arange(-30, 250, 0.15625), ([1.37, 2.61], [16, 5, 30], conductivity)
    (scan,) = plane_wave_scans(Ground.from_layers(*layers), PULSES[name], 100, time_ns)
    exact = layered_response(PULSES[name], time_ns, *layers)
    assert np.abs(scan - exact).max() < 0.01 * np.abs(exact).max()
    for arrival_ns in np.cumsum([1.37 * 4, 2.61 * 5**0.5]) * 2 / LIGHT_M_NS:
        near = np.abs(time_ns - arrival_ns) < 6
        envelope, exact_envelope = (np.abs(hilbert(trace))[near] for trace in (scan, exact))
        assert envelope.max() == pytest.approx(exact_envelope.max(), rel=0.01)
        assert time_ns[near][envelope.argmax()] == pytest.approx(arrival_ns, rel=0.01)


def test_both_boundaries_of_the_1d_grid_absorb():
    time_ns = np.arange(-30, 300, 0.5)
    (scan,) = plane_wave_scans(Ground.from_layers([], [9]), PULSES["ricker"], 100, time_ns)
    assert scan.min() == pytest.approx(-0.5, rel=0.005)
    assert np.abs(scan[time_ns > 25]).max() < 1e-3


@pytest.mark.parametrize("offset_m", [0.1, 1.0, 5.0])
def test_wavenumber_integrals_match_closed_forms(offset_m):
    s = 0.005 + 2j * np.pi * np.linspace(0.02, 0.4, 9)
    air, ground, x = s / LIGHT_M_NS, 20**0.5 * s / LIGHT_M_NS, offset_m

    def green(permittivity, point):
        antennas = np.array([x]), np.zeros(1), np.array([point])
        return green_function(Ground.from_layers([1], [permittivity] * 2), *antennas, s, 100)[0]

    dipole = np.exp(-air * x) / (4 * np.pi * x) * (1 + 1 / (air * x) + 1 / (air * x) ** 2)
    surface = air * special.kv(1, air * x) - ground * special.kv(1, ground * x)
    np.testing.assert_allclose(green(1, False), special.kv(0, air * x) / (2 * np.pi), rtol=2e-3)
    np.testing.assert_allclose(green(1, True), dipole, rtol=2e-3)
    np.testing.assert_allclose(
        green(20, False), surface / (np.pi * x * (ground**2 - air**2)), rtol=5e-3
    )


def deep_echo(point, loss_tangent=0, height_m=0.0):
    """Return the time axis and the echo of an interface 10 m deep, without the direct wave."""
    time_ns = np.arange(-60, 400) * 0.625
    ground = Ground.from_layers([10], [4, 16], loss_tangent=loss_tangent)
    antennas = np.array([0.3]), np.array([height_m]), np.array([point])
    models = (ground, Ground.from_layers([10], [4, 4], loss_tangent=loss_tangent))
    impulse = np.subtract(
        *(impulse_response(model, *antennas, 100, time_ns)[0] for model in models)
    )
    return time_ns, fftconvolve(impulse, pulses.ricker(np.arange(-40, 41) * 0.625, 100), "same")


@pytest.mark.parametrize(("point", "power"), [(False, 0.5), (True, 1)])
@pytest.mark.parametrize("height_m", [0.0, 1.5])
def test_geometric_spreading_of_a_deep_echo_matches_ray_theory(point, power, height_m):
    time_ns, trace = deep_echo(point, height_m=height_m)
    spreading = (10 * LIGHT_M_NS / (2 * height_m + 20 / 2)) ** power
    assert np.abs(hilbert(trace)).max() == pytest.approx(8 / 9 / 3 * spreading, rel=0.02)
    assert time_ns[trace.argmin()] == pytest.approx((40 + 2 * height_m) / LIGHT_M_NS, abs=0.7)


def test_relaxation_loss_grows_with_frequency():
    spectra = [np.abs(np.fft.rfft(deep_echo(False, tangent)[1], 1600)) for tangent in (0, 0.02)]
    for mhz in (100, 200):
        expected = np.exp(-np.pi * mhz / 1000 * 0.02 * 40 / LIGHT_M_NS)
        assert spectra[1][mhz] / spectra[0][mhz] == pytest.approx(expected, rel=0.04)


def test_depths_invert_echo_times():
    thickness_m, index = np.array([[0.8, 2.0, 1.0]] * 2), np.array([[4.5, 2.2, 6.0]] * 2)
    antennas = np.array([1.2, 0.5]), np.array([0.0, 0.7])
    times_ns = echo_times_ns(thickness_m, index, *antennas)
    assert times_ns[0, 0] == pytest.approx(np.hypot(1.6, 1.2) * 4.5 / LIGHT_M_NS)
    np.testing.assert_allclose(
        depths_m(times_ns, index, *antennas), thickness_m.cumsum(1), rtol=1e-4
    )


def simulate_gather(**changes):
    content = {
        "scene": {"width_m": 3, "depth_m": 1.6, "window_ns": 50, "cells_per_wavelength": 50},
        "radar": {"frequency_mhz": 200, "start_m": 1, "offset_m": [0.5, 1.0], "height_m": 0.1},
        "materials": {"a": {"permittivity": 4, "conductivity_ms_m": 3}, "b": {"permittivity": 9}},
        "layers": [{"material": "a"}, {"material": "b", "top_m": 1}],
    }
    content["radar"] |= changes.pop("radar", {})
    return simulate_scene(validate(Scene, content | changes))[0]


def test_the_two_dimensional_solver_matches_the_wavenumber_integral_in_volts():
    gather = simulate_gather()
    size, damping = 4 * gather.samples, 0.03
    time_ns = np.arange(size) * gather.sample_interval_ns
    s = damping + 2j * np.pi * np.fft.rfftfreq(size, gather.sample_interval_ns)
    current = np.fft.rfft(
        pulses.ricker(time_ns - pulse_delay_ns(200), 200) * np.exp(-damping * time_ns)
    )
    ground = Ground.from_layers([1], [[4, 9]] * 2, [3, 0])
    green = green_function(ground, gather.distance_m, np.full(2, 0.1), np.zeros(2, bool), s, 200)
    exact = (np.fft.irfft(-1e9 * MU_0 * s * current * green) * np.exp(damping * time_ns))[
        :, : gather.samples
    ]
    assert np.linalg.norm(gather.data - exact) < 0.02 * np.linalg.norm(exact)


def test_swapping_source_and_receiver_gives_the_same_trace():
    bodies = {
        "cylinders": [{"material": "conductor", "x_m": 1.2, "depth_m": 0.5, "radius_m": 0.1}],
        "boxes": [{"material": "b", "x_m": [1.6, 2], "depth_m": [0.2, 0.6]}],
    }
    forward = simulate_gather(radar={"offset_m": 0.8}, **bodies).data
    reverse = simulate_gather(radar={"start_m": 1.8, "offset_m": -0.8}, **bodies).data
    no_bodies = simulate_gather(radar={"offset_m": 0.8}).data
    assert (
        np.abs(forward - reverse).max()
        < 1e-3 * np.abs(forward).max()
        < 0.01 * np.abs(forward - no_bodies).max()
    )


def test_wide_aperture_radiates_less_sideways():
    thin, wide = (
        simulate_gather(radar={"aperture_m": width_m, "offset_m": 1.3}).data for width_m in (0, 1.2)
    )
    assert np.abs(wide).max() < 0.5 * np.abs(thin).max()
