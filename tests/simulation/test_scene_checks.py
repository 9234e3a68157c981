"""Every body of a scene is either recorded or named in a warning."""

from pathlib import Path

import numpy as np
import pytest
from helpers.project import ROOT

from gprnet import GprnetError
from gprnet.clutter.synthetic import ArrayScene, target_warnings, write_synthetic_frames
from gprnet.simulation.scene import Scene, rasterize
from gprnet.simulation.scene_checks import scene_warnings
from gprnet.support.config import read_toml, validate

SAND = {"material": "sand"}


def make_scene(scene=None, radar=None, **bodies):
    extent = {"width_m": 3, "depth_m": 1, "window_ns": 35, "largest_cell_m": 0.01}
    antennas = {"frequency_mhz": 300, "offset_m": 0.2, "start_m": 0.2, "step_m": 0.2, "traces": 4}
    content = {
        "scene": extent | (scene or {}),
        "radar": antennas | (radar or {}),
        "materials": {"sand": {"permittivity": 4}, "clay": {"permittivity": 9}},
        "layers": [SAND],
    }
    return validate(Scene, content | bodies)


def pipe(**changes):
    return {"material": "conductor", "x_m": 0.7, "depth_m": 0.4, "radius_m": 0.05} | changes


def box(**changes):
    return {"material": "clay", "x_m": [0.5, 1], "depth_m": [0.3, 0.6]} | changes


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"cylinders": [pipe(depth_m=1.8)]}, "cylinders[1] lies outside"),
        ({"cylinders": [pipe(), pipe(x_m=70)]}, "cylinders[2] lies outside"),
        ({"cylinders": [pipe(depth_m=1)]}, "cylinders[1] lies partly outside"),
        ({"cylinders": [pipe(depth_m=-0.4)]}, "cylinders[1] lies above the ground"),
        ({"cylinders": [pipe(radius_m=0.002)]}, "cylinders[1] is thinner than a cell"),
        ({"cylinders": [pipe(material="clay", radius_m=0.03), pipe()]}, "hidden by cylinders[2]"),
        (
            {"cylinders": [pipe(x_m=2.9)], "scene": {"moving_window_wavelengths": 2}},
            "moving window",
        ),
        # The pulse leaves at 4.71 ns, and takes 2 * 0.35 * 2 / 0.2998 ns to the pipe and back.
        ({"cylinders": [pipe()], "scene": {"window_ns": 9}}, "echoes after 9.38"),
        ({"boxes": [box(depth_m=[1.2, 1.4])]}, "boxes[1] lies outside"),
        ({"boxes": [box(depth_m=0.4)]}, "boxes[1] has no thickness"),
        ({"boxes": [box(material="sand")]}, "boxes[1] is of the same material"),
        ({"boxes": [box(material="conductor", depth_m=[-0.1, 0.1])]}, "in the conductor boxes[1]"),
        ({"layers": [SAND, {"material": "clay", "top_m": 1.2}]}, "layers[2] lies outside"),
        ({"layers": [SAND, {"material": "clay", "top_m": [0.5, 2]}]}, "layers[2] lies partly"),
        ({"radar": {"step_m": 0}}, "all 4 traces lie at one place"),
        ({"radar": {"offset_m": 2}, "scene": {"window_ns": 10}}, "air wave arrives after 11.39"),
        ({"scene": {"largest_cell_m": 6e-4}, "radar": {"traces": 99, "step_m": 0.01}}, "hours"),
    ],
)
def test_what_a_recording_will_not_show_is_named(changes, warning):
    (text,) = scene_warnings(make_scene(**changes))
    assert warning in text


def test_ordinary_scenes_get_no_warning():
    slab, sheet = box(x_m=[-1000, 1000], depth_m=[0.8, 500]), box(material="conductor", depth_m=0.2)
    lined = [pipe(radius_m=0.08), pipe(material="clay")]
    assert not scene_warnings(make_scene(boxes=[slab, sheet, box(x_m=[1, 1.002])], cylinders=lined))
    for path in ROOT.glob("datasets/scenes/*.toml"):
        if "scene" in (content := read_toml(path)):
            assert not scene_warnings(validate(Scene, content))
        else:
            assert not target_warnings(validate(ArrayScene, content), 10)


def excess_area_m2(**bodies):
    """Return the area of clay that the grid holds in 1 m by 1 m, below a first layer of sand."""
    grid = rasterize(make_scene(**bodies), 300, range(1, 100), range(100))
    return (grid.permittivity - 4).sum() / (9 - 4) * 0.01**2


@pytest.mark.parametrize("thickness_m", [1e-5, 0.003, 0.034])
def test_a_thin_layer_keeps_its_thickness_on_the_grid(thickness_m):
    layers = [SAND, {"material": "clay", "top_m": 0.5}, SAND | {"top_m": 0.5 + thickness_m}]
    assert excess_area_m2(layers=layers) == pytest.approx(thickness_m)


def test_a_thin_cylinder_between_nodes_stays_on_the_grid():
    wire = pipe(x_m=0.705, depth_m=0.405, radius_m=0.001)
    assert rasterize(make_scene(cylinders=[wire]), 300, range(99), range(99)).conductor.sum() == 1
    assert excess_area_m2(cylinders=[wire | {"material": "clay"}]) == pytest.approx(np.pi * 1e-6)


@pytest.mark.parametrize(
    "scene",
    [
        {"largest_cell_m": 1e-5},
        {"width_m": 1e6},
        {"width_m": 1e-3, "depth_m": 1e-4, "largest_cell_m": 1e-5, "window_ns": 3000},
    ],
)
def test_a_scene_with_too_many_cells_or_steps_is_refused(scene):
    radar = {"offset_m": 0, "start_m": 0, "step_m": 0, "traces": 1}
    with pytest.raises(GprnetError, match="the limits are"):
        scene_warnings(make_scene(scene, radar))


@pytest.mark.parametrize(
    ("target", "warning"),
    [({"y_m": 40}, "reach of all frames"), ({"depth_m": 2}, "window"), ({"x_m": 2}, "the array")],
)
def test_a_target_that_no_frame_records_is_named(target, warning):
    content = {"array": {}, "targets": [{"x_m": 0, "y_m": 1, "depth_m": 0.2} | target]}
    (text,) = target_warnings(validate(ArrayScene, content), None)
    assert warning in text


def test_an_array_with_too_many_stones_for_memory_is_refused():
    soil = {"scatterers_per_m3": 5000, "scatterer_depth_m": [0, 10]}
    scene = validate(ArrayScene, {"array": {"elements": 64, "pitch_m": 5}, "soil": soil})
    with pytest.raises(GprnetError, match="GB of memory"):
        write_synthetic_frames(scene, Path("unwritten.nc"), 1, 0)


def test_the_command_warns_before_it_solves(run):
    Path("a.toml").write_text(
        'layers = [{ material = "sand" }]\nmaterials = { sand = { permittivity = 4 } }\n'
        "scene = { width_m = 0.5, depth_m = 0.2, window_ns = 8, cells_per_wavelength = 8 }\n"
        "radar = { frequency_mhz = 300, offset_m = 0.1, start_m = 0.1, step_m = 0.1 }"
    )
    result = run("simulate", "a.toml", "--out", "a.nc")
    assert result.err.startswith("warning: a.toml: radar.step_m has no effect on one trace")
