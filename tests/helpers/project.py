"""The project's root folder, a small site, and a launcher of the command."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOUR_PASS_CHECKPOINT = ROOT / "train/released"
SMALL_SITE = """
name = "small"

[radar]
frequency_mhz = 400
window_ns = 25

[materials]
sand = { permittivity = [4, 5], conductivity_ms_m = [0, 2] }
clay = { permittivity = [15, 25] }

[[patterns]]
name = "sand over clay"
layers = [{ material = "sand", thickness_m = [0.4, 1.4] }, { material = "clay" }]

[[patterns]]
name = "sand only"
layers = [{ material = "sand" }]
"""


def spawn(*arguments, **options):
    """Start the `gprnet` command in a subprocess whose output is piped."""
    command = [sys.executable, "-m", "gprnet", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )
