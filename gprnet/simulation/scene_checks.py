"""Warnings about the parts of a scene file that its recording will not show as they are meant."""

from collections.abc import Iterator

import numpy as np

from gprnet.simulation.scene import Bed, Box, Cylinder, Scene, checked_cell_updates, pulse_delay_ns
from gprnet.support.units import LIGHT_M_NS, Array

Body = Bed | Box | Cylinder
# A body is sampled at this many points each way.
_POINTS = 17
# Sample points lie this far inside a body's edge, so that one which only touches it is not hit.
_INSET_M = 1e-7
# The solver's speed on one core, and the wait that is worth a warning.
_UPDATES_PER_HOUR, _LONG_HOURS = 2e13, 0.25
_AIR = ""


def _sample_points(body: Body, width_m: float) -> Array:
    """Return the (x, depth) of points that cover a box or a cylinder, or the top of a layer."""
    across, down = np.indices((_POINTS, _POINTS)).reshape(2, -1) / (_POINTS - 1)
    if isinstance(body, Bed):
        x_m = np.linspace(0, width_m, _POINTS**2)
        return np.array([x_m, body.top_at(x_m, width_m) + _INSET_M])
    if isinstance(body, Cylinder):
        offsets_m = (body.radius_m - _INSET_M) * down * np.exp(2j * np.pi * across)
        return np.array([body.x_m + offsets_m.real, body.depth_m + offsets_m.imag])
    spans = ((body.x_m, across), (body.depth_m, down))
    return np.array(
        [
            (low + at * (high - low)).clip(low + _INSET_M, high - _INSET_M).clip(low)
            for (low, high), at in spans
        ]
    )


def _contains(body: Body, x_m: Array, depth_m: Array, width_m: float) -> Array:
    """Return which points lie in a body. A layer includes everything below its top."""
    if isinstance(body, Bed):
        return depth_m >= body.top_at(x_m, width_m)
    if isinstance(body, Cylinder):
        return np.hypot(x_m - body.x_m, depth_m - body.depth_m) <= body.radius_m
    (left_m, right_m), (top_m, base_m) = body.x_m, body.depth_m
    return (left_m <= x_m) & (x_m <= right_m) & (top_m <= depth_m) & (depth_m <= base_m)


def _materials_at(bodies: list[Body], points_m: Array, width_m: float) -> tuple[Array, Array]:
    """Return the index of the last body at each point, and of the one before it; -1 is air."""
    last, before = np.full((2, *points_m.shape[1:]), -1)
    for number, body in enumerate(bodies):
        inside = _contains(body, points_m[0], points_m[1], width_m)
        before[inside], last[inside] = last[inside], number
    return last, before


def _earliest_echo_ns(scene: Scene, x_m: Array, depth_m: Array, aside_m: Array) -> float:
    """Return a lower bound for the time of an echo from points `aside_m` beside the radar."""
    indices = [
        scene.materials[layer.material].permittivity ** 0.5
        if layer.material in scene.materials
        else 1
        for layer in scene.layers
    ]
    below_tops_m = (depth_m - scene.layer_tops_m(x_m)).clip(0)
    vertical_m = scene.radar.height_m + depth_m + np.diff(indices, prepend=1) @ below_tops_m
    return float(2 * np.hypot(vertical_m, aside_m).min() / LIGHT_M_NS)


def _placement_fault(scene: Scene, body: Body, x_m: Array, depth_m: Array) -> str | None:
    """Return how the place or size of a body, sampled at these points, spoils its echo."""
    extent, radar = scene.scene, scene.radar
    inside = (x_m >= 0) & (x_m <= extent.width_m) & (depth_m <= extent.depth_m + 2 * _INSET_M)
    bounds = f"outside the scene, which is {extent.width_m:g} m wide and {extent.depth_m:g} m deep"
    if not inside.any():
        return f"lies {bounds}; enlarge scene.width_m or scene.depth_m"
    # A box that crosses an edge is the usual way to draw an endless slab.
    if not inside.all() and not isinstance(body, Box):
        return f"lies partly {bounds}, and is cut off there"
    if depth_m.max() < 0:
        return "lies above the ground, and may be outside the grid; depth_m is positive downward"
    first_m = radar.sources_m[0] + min(0, *radar.offset_m)
    last_m = radar.sources_m[-1] + max(0, *radar.offset_m)
    aside_m = np.abs(x_m - x_m.clip(first_m, last_m))
    if aside_m.min() > scene.moving_reach_m(max(radar.frequency_mhz)):
        return (
            "lies outside the moving window of every trace; raise scene.moving_window_wavelengths"
        )
    lowest_mhz = min(radar.frequency_mhz)
    echo_ns = pulse_delay_ns(lowest_mhz) + _earliest_echo_ns(scene, x_m, depth_m, aside_m)
    if echo_ns > extent.window_ns:
        return (
            f"echoes after {echo_ns:.4g} ns or more, beyond scene.window_ns = {extent.window_ns:g}"
        )
    if isinstance(body, Cylinder) and 2 * body.radius_m < (cell_m := scene.cell_m(lowest_mhz)):
        return (
            f"is thinner than a cell of {cell_m:.2g} m, so the strength of its echo is rough; "
            "set scene.largest_cell_m"
        )
    is_flat = isinstance(body, Box) and not np.ptp([body.x_m, body.depth_m], axis=1).all()
    if is_flat and body.material in scene.materials:
        return "has no thickness, and so no echo; give x_m and depth_m as [low, high]"
    return None


def _body_warnings(scene: Scene) -> Iterator[str]:
    """Yield a warning for each body that is misplaced or hidden, or shields the source."""
    named: dict[str, Body] = {
        f"{key}[{number}]": body
        for key in ("layers", "boxes", "cylinders")
        for number, body in enumerate(getattr(scene, key), 1)
    }
    names, bodies, width_m = list(named), list(named.values()), scene.scene.width_m
    materials = np.array([*(body.material for body in bodies), _AIR])
    points_m = np.stack([_sample_points(body, width_m) for body in bodies], 1)
    last, before = _materials_at(bodies, points_m, width_m)
    for number, (name, body) in enumerate(named.items()):
        shown = last[number] == number
        if fault := _placement_fault(scene, body, *points_m[:, number]):
            yield f"{name} {fault}"
        elif isinstance(body, Bed):
            # Only a layer's top was sampled, and a slab may cover that but not the rest.
            continue
        elif not shown.any():
            cover = names[last[number].max()]
            yield f"{name} is hidden by {cover}; boxes and then cylinders are drawn in order"
        elif (materials[before[number, shown]] == body.material).all():
            yield f"{name} is of the same material as its surroundings, and so has no echo"
    sources_m = np.array(np.broadcast_arrays(scene.radar.sources_m, -scene.radar.height_m))
    around = _materials_at(bodies, sources_m, width_m)[0]
    for number in np.unique(around[~np.isin(materials[around], [*scene.materials, _AIR])]):
        yield f"the source lies in the conductor {names[number]}; raise radar.height_m"


def scene_warnings(scene: Scene) -> list[str]:
    """Return warnings about a scene's radar, bodies and size; raise an error if it is too large."""
    radar, warnings = scene.radar, []
    if (hours := checked_cell_updates(scene) / _UPDATES_PER_HOUR) > _LONG_HOURS:
        warnings.append(f"solving it takes about {hours:.2g} hours of one core")
    if radar.traces > 1 and not radar.step_m:
        warnings.append(f"all {radar.traces} traces lie at one place; set radar.step_m")
    if radar.step_m and "traces" not in radar.model_fields_set:
        warnings.append("radar.step_m has no effect on one trace; set radar.traces")
    direct_ns = (
        pulse_delay_ns(min(radar.frequency_mhz)) + max(map(abs, radar.offset_m)) / LIGHT_M_NS
    )
    if direct_ns > scene.scene.window_ns:
        warnings.append(f"the air wave arrives after {direct_ns:.4g} ns, beyond scene.window_ns")
    return [*warnings, *_body_warnings(scene)]
