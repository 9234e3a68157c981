"""Score elevation sections, dips and depth slices, time the slices, and draw the manual's gallery.

python benchmarks/figures.py [section ...]
"""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import xarray
from common import REFERENCE, ROOT, RUNS, print_table, run_cli, run_sections
from PIL import Image
from scipy.signal import hilbert

import gprnet

sys.path.append(str(ROOT / "tests"))

from helpers import beds

FOLDER, DUNE = RUNS / "figures", REFERENCE / "field/gprpy"
GRID = "--grid", "north, 0.5 m apart, zigzag", "--permittivity", beds.PERMITTIVITY
# The dune's base is sought this far from its picks, which is over a wavelength.
DUNE_WINDOW_M = 0.4


def fresh(name):
    shutil.rmtree(FOLDER / name, ignore_errors=True)
    (FOLDER / name).mkdir(parents=True)
    return FOLDER / name


def envelope(path):
    """Return the envelope of a section's NetCDF file."""
    amplitude = xarray.load_dataset(path, engine="h5netcdf").amplitude
    return amplitude.copy(data=np.abs(hilbert(amplitude.fillna(0).values)))


def flat_bed():
    folder, rows = fresh("flat"), []
    for slope in 0.1, 0.3:
        gprnet.write(beds.hilly_line(97, slope), folder / "hills.nc")
        for name, options in {
            "in depth": ["--axis", "depth"],
            "in elevation": [],
            "in elevation, migrated": ["--migrate"],
        }.items():
            options = *options, "--permittivity", 9, "--no-gain", "--out", folder / "section.nc"
            run_cli("plot", folder / "hills.nc", *options)
            size = envelope(folder / "section.nc")
            below = size.sel(depth_m=slice(1, 5)) if "depth" in name else size.loc[:, 98.5:95]
            bed_m = below.idxmax(below.dims[1])
            spread = np.abs(bed_m - bed_m.median()).max() / beds.WAVELENGTH_M
            rows.append([f"{np.degrees(np.arctan(slope)):.0f}°", name, f"{spread:.2f}"])
    print_table(["Steepest slope", "Section", "Largest departure, wavelengths"], rows)


def dune():
    folder, rows = fresh("dune"), []
    along_m, picked_m = np.loadtxt(DUNE / "dune-picks-original.txt").T
    line = DUNE / "dune.DZT", "--track", DUNE / "dune-topography.txt", "--time-zero-ns", 5
    for name, options in {"section": [], "migrated section": ["--migrate"]}.items():
        run_cli("plot", *line, "--velocity-m-ns", 0.14, *options, "--out", folder / "section.nc")
        size = envelope(folder / "section.nc")
        distance_m = xarray.load_dataset(folder / "section.nc", engine="h5netcdf").distance_m
        found_m = [
            size.isel(trace=np.abs(distance_m.values - x_m) < 0.2)
            .mean("trace")
            .sel(elevation_m=slice(z_m + DUNE_WINDOW_M, z_m - DUNE_WINDOW_M))
            .idxmax()
            for x_m, z_m in zip(along_m, picked_m, strict=True)
        ]
        rows.append([f"strongest echo of the {name}", np.array(found_m) - picked_m])
    permittivity = (0.299792458 / 0.14) ** 2
    site = (ROOT / "datasets/sites/dune.toml").read_text()
    fixed = f"permittivity = [{permittivity - 0.01}, {permittivity + 0.01}]"
    (folder / "site.toml").write_text(re.sub(r"permittivity = \[.*?\]", fixed, site, count=1))
    run_cli("predict", *line, "--site", folder / "site.toml", "--out", folder / "out")
    table = pd.read_csv(folder / "out/dune.layers.csv")
    horizon_m = np.interp(along_m, table.distance_m, table.interface_elevation_m)
    rows.append(["tracked horizon", horizon_m - picked_m])
    print_table(
        ["The dune's base as the", "Mean absolute difference", "Largest"],
        [[name, f"{np.abs(m).mean():.3f} m", f"{np.abs(m).max():.2f} m"] for name, m in rows],
    )


def dips():
    rows = []
    for name, options in {
        "parallel lines": {},
        "crossing lines": {"crossing": True},
        "parallel lines, on hills": {"hills_m": 0.2},
    }.items():
        errors = []
        for dip, direction in (
            (5, 200),
            (10, 90),
            (15, 320),
            (20, 0),
            (25, 135),
            (30, 270),
            (30, 45),
        ):
            folder = fresh("dips")
            (folder / "site.toml").write_text(beds.SITE)
            lines = beds.write_dipping_grid(folder, dip, direction, **options)
            run_cli(
                "predict", *lines, "--site", folder / "site.toml", "--no-figure", "--out", folder
            )
            survey_map = gprnet.survey.map_survey(folder)
            (found,) = survey_map.summary["dips"]
            table = pd.concat(pd.read_csv(path) for path in folder.glob("line[0-4].layers.csv"))
            apparent = np.arctan(np.tan(np.radians(dip)) * np.cos(np.radians(direction)))
            south, east = np.gradient(survey_map.horizons[0].depth_m - survey_map.ground_m)
            plain = np.arctan(np.nanmedian(np.hypot(south, east)) / survey_map.grid.cell_m)
            errors.append(
                [
                    table.apparent_dip_deg.median() - np.degrees(apparent),
                    found["dip_deg"] - dip,
                    (found["dip_direction_deg"] - direction + 180) % 360 - 180,
                    np.degrees(plain) - dip,
                ]
            )
        rows.append([name, *(f"{worst:.1f}°" for worst in np.abs(errors).max(0))])
    print_table(["Largest error", "Apparent dip", "True dip", "Direction", "Map's own slope"], rows)


def patches():
    rows = []
    for name, options in {"default": [], "no lag removed": ["--lag-m", 0]}.items():
        random, errors = np.random.default_rng(0), []
        for _ in range(8):
            folder, patch_m = fresh("patch"), random.uniform((1, 4, 0.6), (4, 9, 1.7))
            lag_m, gains = random.uniform(-0.6, 0.6), random.lognormal(0, 0.4, 11)
            lines = beds.write_patch_grid(
                folder, patch_m, lag_m, gains, oblique=random.normal(0, 0.2)
            )
            run_cli("slices", *lines, *GRID, *options, "--out", folder / "out")
            cube = xarray.load_dataset(folder / "out/slices.nc", engine="h5netcdf")
            peak = cube.strength.isel(cube.strength.argmax(...))
            lags_m = json.loads((folder / "out/slices.json").read_text())["lags_m"] or [0]
            off_m = np.hypot(peak.x - patch_m[0], peak.y - patch_m[1])
            is_right = abs(peak.depth_m - patch_m[2]) <= cube.thickness_m / 2
            errors.append([off_m, abs(lags_m[0] - lag_m), is_right])
        off_m, lag_m, right = np.array(errors, float).T
        rows.append(
            [name, f"{off_m.max():.2f} m", f"{lag_m.max():.2f} m", f"{right.sum():.0f} of 8"]
        )
    print_table(["Slices", "Largest error of place", "Of the lag", "In the right slice"], rows)


def speed():
    folder, rows = fresh("speed"), []
    lines = beds.write_patch_grid(folder, lag_m=0.3, lines=400, traces=2000)
    for count in 50, 200, 400:
        seconds, gigabytes = run_cli("slices", *lines[:count], *GRID, "--out", folder / "out")
        rows.append([count, f"{seconds:.0f} s", f"{gigabytes:.2f} GB"])
    shutil.rmtree(folder)
    print_table(["Lines of 2,000 traces", "Time", "Memory"], rows)


def gallery():
    """Run the gallery's commands, and copy the figures that it shows into the manual."""
    folder, text = fresh("gallery"), (ROOT / "docs/gallery.md").read_text()
    blocks = re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', text, re.S)
    for language, name, code in sorted(blocks, key=lambda block: block[0] == "console"):
        if name:
            (folder / name).write_text(code)
        elif language == "python":
            subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
        else:
            subprocess.run(["sh", "-ec", code], cwd=folder, check=True)
    for name in re.findall(r"\(gallery/(.*?)\)", text):
        picture = Image.open(next(folder.rglob(name))).convert("RGB")
        picture.thumbnail((1200, 1200))
        picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
            ROOT / "docs/gallery" / name, optimize=True
        )


if __name__ == "__main__":
    import gprnet.survey

    run_sections([flat_bed, dune, dips, patches, speed, gallery])
