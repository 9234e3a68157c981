"""Limits of numeric arguments and flags, by name. They all lie well beyond real use."""

from gprnet.errors import GprnetError

_VOXEL_LIMITS_M = (1e-5, 1000)
LIMITS: dict[str, tuple[float, float]] = {
    "air_gap_m": (0, 100),
    "antenna_offset_m": (0, 10_000),
    "atoms": (1, 256),
    "attenuation_range_m": (-100, 10_000),
    "band_mhz": (0, 100_000),
    "bands": (1, 8),
    "cell_m": (1e-3, 100_000),
    "port": (0, 65_535),
    "batch_size": (2, 16_384),
    "channel": (0, 65_535),
    "degree": (0, 256),
    "devices": (1, 1024),
    "dilations": (0.1, 10),
    "direct_ns": (0, 1e6),
    "distance_m": (-1e8, 1e8),
    "dx_m": _VOXEL_LIMITS_M,
    "dy_m": _VOXEL_LIMITS_M,
    "dz_m": _VOXEL_LIMITS_M,
    "every_ft": (1e-2, 1e6),
    "every_m": (1e-3, 1e6),
    "exaggeration": (0.01, 1000),
    "false_alarms_per_m2": (1e-9, 1000),
    "fdtd_lines": (0, 100_000),
    "first_offset_m": (-10_000, 10_000),
    "frame_spacing_m": (0, 1000),
    "frames": (1, 1e7),
    "frequency_mhz": (0.01, 100_000),
    "height_m": (0, 500),
    "hidden": (1, 4096),
    "joint_steps": (0, 1000),
    "lag_m": (-1000, 1000),
    "learning_rate": (1e-12, 1000),
    "line_m": (1e-3, 1e7),
    "num_nodes": (1, 1024),
    "nx": (1, 16_384),
    "nz": (1, 131_072),
    "permittivity": (1, 100),
    "reach_m": (1e-3, 100_000),
    "reset_at": (0, 1e9),
    "row_offset_m": (0, 1000),
    "period_ns": (1e-3, 1e5),
    "validation_fraction": (0, 1),
    "test_fraction": (0, 1),
    "simulated_fraction": (0, 1),
    "sample_interval_ns": (1e-6, 100_000),
    "scans": (1, 1e8),
    "seed": (0, 2**64),
    "size_in": (1.5, 40),
    "soil_index": (1, 10),
    "spacing_m": (1e-6, 10_000),
    "start_m": (-1e8, 1e8),
    "steps": (1, 1e7),
    "thickness": (0, 5000),
    "thickness_m": (1e-3, 1000),
    "threshold": (-1e6, 1e6),
    "time_zero_ns": (-1e8, 1e8),
    "trace_spacing_m": (1e-6, 10_000),
    "velocity_m_ns": (0.03, 0.3),
    "vertical_m": (-100_000, 100_000),
}


def check_limits(**values: float | None) -> None:
    """Raise an error if a value is outside the `LIMITS` for its keyword. None is allowed."""
    for name, value in values.items():
        low, high = LIMITS[name.removeprefix("--").replace("-", "_")]
        if value is not None and not low <= value <= high:
            raise GprnetError(f"{name} cannot be {value}; the limits are {low:g} to {high:g}")


def check_memory(needed_bytes: float, advice: str) -> None:
    """Raise an error that ends with `advice` if this machine has less memory than a task needs."""
    import psutil

    if needed_bytes > (total_bytes := psutil.virtual_memory().total):
        raise GprnetError(
            f"this needs {needed_bytes / 2**30:.3g} GB of memory, above the machine's limit of "
            f"{total_bytes / 2**30:.3g} GB; {advice}"
        )
