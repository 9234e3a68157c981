"""Small surveys on disk, and a check that all their outputs hold the same numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw

import gprnet
from gprnet.delivery import deliver
from gprnet.interpretation.interpret import interpret
from gprnet.io.site_file import stacked_site, write_site
from gprnet.results.folder import ResultFolder
from gprnet.results.predicting import PredictionRun, predict_files
from gprnet.settings import Settings
from helpers.drawn import ZERO_NS, make_line

TRACES, UPPER_NS, LOWER_NS = 48, 12.0, 30.0
LAYERS = {
    "turf": {"material": "turf", "permittivity": [8, 10], "thickness_m": [0.3, 0.9]},
    "sand": {"material": "sand", "permittivity": [4, 6], "thickness_m": [0.5, 3]},
    "clay": {"material": "clay", "permittivity": [15, 25]},
    "loam": {"material": "loam", "permittivity": [15, 25]},
}
ECHO_NS = {"sand": ZERO_NS + UPPER_NS, "clay": ZERO_NS + LOWER_NS}


def site(*materials):
    """Return a site made of the named `LAYERS`, listed from the top."""
    return stacked_site([LAYERS[name] for name in materials], 400, 47)


def write_line(path, y_m, lower_ns=LOWER_NS):
    """Write an eastward line with two flat echoes, and return its path."""
    x_m = 0.08 * np.arange(TRACES)
    echoes = (UPPER_NS, 0.2), (lower_ns + 0.1 * y_m, -0.2)
    gprnet.write(make_line(*echoes, traces=TRACES, x_m=x_m, y_m=0 * x_m + y_m), path)
    return Path(path)


def predict(folder, paths, ground=None, **settings):
    """Predict the files into a result folder, assert that none failed, and return the report."""
    run = PredictionRun(
        paths, site=ground or site("sand", "clay"), settings=Settings(**settings), figure=False
    )
    report = predict_files(ResultFolder(folder), run)
    assert not report.errors
    return report


def site_file(path, *materials):
    """Write a site made of the named `LAYERS`, and return its path."""
    write_site(site(*materials), path)
    return path


def read_layers(folder, name):
    """Read the layer table of the named line."""
    return pd.read_csv(Path(folder, f"{name}.layers.csv"))


def assert_one_solution(folder, client):
    """Assert that the tables, a delivery and its map all match an uncached solution.

    The delivery is written to the folder `client`. The uncached solution is returned.
    """
    deliver(folder, client)
    survey = ResultFolder.open(folder).survey
    fresh = interpret(survey)
    for root in (folder, client / "lines"):
        assert {path.name for path in root.glob("*.layers.csv")} == {
            f"{n}.layers.csv" for n in fresh.lines
        }
    metadata, _, _, columns = pyogrio.raw.read(client / "map/survey.gpkg", layer="picks")
    mapped = pd.DataFrame(dict(zip(metadata["fields"], columns, strict=True)))
    assert set(mapped.line) <= set(fresh.lines)
    for name, solved in fresh.lines.items():
        exported = read_layers(folder, name)
        pd.testing.assert_frame_equal(read_layers(client / "lines", name), exported)
        for column in ("time_ns", "depth_m", "depth_low_m", "depth_high_m"):
            np.testing.assert_array_equal(exported[column], solved.profile.to_dataframe()[column])
        np.testing.assert_array_equal(
            mapped.depth_m[mapped.line == name], exported.depth_m.dropna()
        )
    records = [root / f"{name}.json" for root in (folder, client / "lines") for name in fresh.lines]
    records += [client / "delivery.json", client / "map/summary.json"]
    assert {json.loads(path.read_text())["revision"] for path in records} == {survey.revision}
    assert f"revision {survey.revision}<" in (client / "report.html").read_text()
    return fresh
