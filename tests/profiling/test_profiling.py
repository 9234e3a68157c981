"""The one-trace `fairbanks` checkpoint on simulated lines, and the files that `predict` writes."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gprnet
from gprnet import GprnetError, Radargram
from gprnet.interpretation import blocks
from gprnet.processing.traces import resample
from gprnet.profiling.evaluation import score_profile
from gprnet.simulation.lines import simulate_line
from gprnet.support.files import sha256, shipped_path

COLUMNS = (
    "trace distance_m pattern pattern_probability status interface material_below time_ns "
    "depth_m depth_low_m depth_high_m latitude longitude elevation_m"
)


def simulate(fairbanks, length_m=60, radar=None, patterns=slice(1, 2), **options):
    site, survey = fairbanks.model.card.site, fairbanks.model.card.survey
    site = site.model_copy(
        update={
            "patterns": site.patterns[patterns],
            "radar": site.radar.model_copy(update=radar or {}),
        }
    )
    (line,), truth = simulate_line(
        site, survey.model_copy(update={"field_share": 0}), length_m, seed=1, **options
    )
    return line, truth


def test_line_across_four_patterns_is_recovered(fairbanks, autumn):
    scores = score_profile(fairbanks.predict(autumn[0], "autumn"), autumn[1])
    assert scores["pattern_accuracy"] > 0.95
    assert scores["median_depth_error"] < 0.03
    assert scores["median_interval_width"] < 0.2


@pytest.mark.parametrize("source", ["plane", "line", "point"])
@pytest.mark.parametrize("height_m", [0, 0.8])
def test_ground_coupled_and_air_launched_lines_are_recovered(fairbanks, source, height_m):
    line, truth = simulate(fairbanks, radar={"source": source, "height_m": (height_m,) * 2})
    scores = score_profile(fairbanks.predict(line, "autumn"), truth)
    assert scores["pattern_accuracy"] > 0.9
    assert scores["median_depth_error"] < 0.06


def test_depths_do_not_depend_on_sampling_scale_polarity_or_lead_in(fairbanks):
    line, _ = simulate(fairbanks)
    data = 7 - 1e4 * resample(line.data, -30, 0.4, 1400)
    other = replace(line, data=data, sample_interval_ns=0.5, time_zero_ns=None)
    first, second = fairbanks.predict(line, "autumn"), fairbanks.predict(other, "autumn")
    assert np.nanmedian(np.abs(second.depth_m / first.depth_m - 1)) < 0.01
    assert second.time_zero_ns - first.time_zero_ns == pytest.approx(37.5, abs=0.5)


def test_line_without_a_direct_wave_is_predicted_with_a_warning(fairbanks):
    line, truth = simulate(fairbanks)
    muted = line.data * (line.time_ns > line.time_zero_ns + truth.time_ns[:, :1] - 10)
    profile = fairbanks.predict(replace(line, data=muted), "autumn")
    assert "no direct wave" in profile.warnings[0]
    assert (
        np.median(np.abs(profile.time_ns[:, :3] + profile.time_zero_ns - truth.time_ns[:, :3] - 30))
        < 3
    )
    assert profile.time_zero_ns == pytest.approx(line.time_zero_ns)


def test_noise_and_dead_traces_get_no_layers(fairbanks):
    line, _ = simulate(fairbanks)
    data = line.data.copy()
    data[20:50], data[70], data[80, 100:] = (
        np.random.default_rng(0).normal(0, 0.1, (30, line.samples)),
        0,
        np.nan,
    )
    profile = fairbanks.predict(replace(line, data=data), "autumn")
    table = profile.to_dataframe()
    unknown = table[table.status == "unknown"]
    assert unknown.trace.tolist() == [*range(20, 50), 70, 80]
    assert unknown[["pattern", "interface", "depth_m"]].isna().all(axis=None)


@pytest.mark.parametrize("traces", [1, 3, 200])
@pytest.mark.parametrize("scale", [0, 1])
def test_line_of_noise_or_zeros_has_an_unknown_pattern(fairbanks, tmp_path, traces, scale):
    profile = fairbanks.predict(
        Radargram(np.random.default_rng(0).normal(0, scale, (traces, 512)), 600 / 512)
    )
    assert (profile.pattern == -1).all()
    profile.save(tmp_path, "a")
    assert len(pd.read_csv(tmp_path / "a.layers.csv")) == traces


def test_bad_scan_is_interpolated_and_marked(fairbanks):
    line, truth = simulate(fairbanks)
    data = line.data.copy()
    data[40] = np.random.default_rng(0).normal(0, 0.2, line.samples)
    table = (
        fairbanks.predict(replace(line, data=data), "autumn").to_dataframe().query("trace == 40")
    )
    assert set(table.status) == {"interpolated"}
    np.testing.assert_allclose(table.time_ns, truth.time_ns[40], atol=2)


def test_feedback_and_tracker_improve_pattern_accuracy_on_a_noisy_line(fairbanks, autumn):
    line, truth = autumn
    noise = np.random.default_rng(0).normal(
        0, 0.05 * np.abs(line.data[:, 60:]).max(), line.data.shape
    )
    noisy = replace(line, data=line.data + noise)
    tracked, plain = (
        fairbanks.predict(noisy, "autumn"),
        fairbanks.predict(noisy, "autumn", feedback=False, tracker=False),
    )
    assert (
        score_profile(tracked, truth)["pattern_accuracy"]
        > score_profile(plain, truth)["pattern_accuracy"] + 0.05
    )
    assert (
        tracked.record["status_counts"]["corrected"]
        > plain.record["status_counts"]["corrected"]
        == 0
    )


def test_step_in_an_interface_is_preserved(fairbanks):
    def add_step(ground):
        ground.thickness_m[:, 3] = np.where(np.arange(len(ground)) < 60, 6, 10)
        return ground

    line, truth = simulate(fairbanks, reshape=add_step)
    np.testing.assert_allclose(
        fairbanks.predict(line, "autumn").time_ns[55:65, 3], truth.time_ns[55:65, 3], atol=3
    )


def test_interface_beyond_the_time_window_gets_no_depth(fairbanks):
    def deepen(ground):
        ground.thickness_m[:, 3] = 45
        return ground

    profile = fairbanks.predict(simulate(fairbanks, reshape=deepen)[0], "autumn")
    assert np.isfinite(profile.depth_m[:, :3]).all()
    assert np.isnan(profile.depth_m[:, 3]).all()


def test_unseen_upper_interface_does_not_shift_the_depths_below(fairbanks, monkeypatch):
    line, network = simulate(fairbanks)[0], fairbanks.model.network
    baseline, heads = fairbanks.predict(line, "autumn"), network.heads

    def hide_first(*args):
        outputs = heads(*args)
        outputs.visible_logit[:, 0] = -5
        return outputs

    monkeypatch.setattr(network, "heads", hide_first)
    profile = fairbanks.predict(line, "autumn")
    assert np.isnan(profile.depth_m[:, 0]).all()
    np.testing.assert_allclose(profile.depth_m[:, 1:], baseline.depth_m[:, 1:], rtol=0.01)


def test_block_boundaries_do_not_change_the_depths(fairbanks, autumn, monkeypatch):
    whole = fairbanks.predict(autumn[0], "autumn")
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 1)
    np.testing.assert_allclose(
        fairbanks.predict(autumn[0], "autumn").depth_m, whole.depth_m, rtol=2e-3
    )


def test_stream_returns_every_scan_once_within_its_lag(fairbanks):
    line, _ = simulate(fairbanks)
    metadata = {"trace_spacing_m": 0.5, "antenna_offset_m": line.antenna_offset_m}
    stream, tables, returned = (
        fairbanks.stream(line.sample_interval_ns, "autumn", lag=16, **metadata),
        [],
        0,
    )
    for count, scan in enumerate(line.data, 1):
        tables.append(stream.push(scan))
        returned += tables[-1].trace.nunique() if len(tables[-1]) else 0
        assert returned >= count - 16
    table, batch = (
        pd.concat([*tables, stream.finish()]),
        fairbanks.predict(line, "autumn").to_dataframe(),
    )
    np.testing.assert_array_equal(table[["trace", "distance_m"]], batch[["trace", "distance_m"]])
    np.testing.assert_allclose(table.depth_m, batch.depth_m, rtol=0.02)


def test_borehole_ties_depths_and_narrows_intervals(fairbanks, run):
    line, truth = simulate(fairbanks)
    gprnet.write(line, "a.nc")
    rows = [
        f"B1;15;{k + 1};{1.08 * depth_m / 0.3048:.4f}"
        for k, depth_m in enumerate(truth.depth_m[30])
    ]
    Path("holes.csv").write_text("\n".join(["Hole;Distance (m);Interface;Depth (ft)", *rows]))
    free, tied = (
        fairbanks.predict(line, "autumn"),
        fairbanks.predict(line, "autumn", boreholes="holes.csv"),
    )
    np.testing.assert_allclose(tied.depth_m[30, :4], 1.08 * truth.depth_m[30], rtol=1e-3)
    assert np.median(tied.depth_m[:, 3] / truth.depth_m[:, 3]) == pytest.approx(1.08, abs=0.015)
    assert (
        np.nanmedian(
            (tied.depth_high_m - tied.depth_low_m) / (free.depth_high_m - free.depth_low_m)
        )
        < 0.6
    )
    assert "B1" in [text.get_text() for text in tied.plot().axes[1].texts]
    result = run(
        "evaluate",
        "a.nc",
        "--checkpoint",
        "fairbanks",
        "--season",
        "autumn",
        "--boreholes",
        "holes.csv",
        "--json",
    )
    assert json.loads(result.out)["median_depth_error"] == pytest.approx(0.075, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample_interval_ns": 0.3, "frequency_mhz": 400}, "400 MHz by its header.*70 to 145 MHz"),
        ({"samples": 250}, r"records 2\d\d.* ns.*600 ns"),
    ],
)
def test_incompatible_line_is_refused_with_the_mismatch_and_a_training_command(
    fairbanks, autumn, change, message
):
    line = replace(autumn[0], data=autumn[0].data[:, : change.pop("samples", None)], **change)
    with pytest.raises(GprnetError, match=message + ".*gprnet train fairbanks --like"):
        fairbanks.predict(line)


def test_predict_writes_table_record_figure_and_geojson(fairbanks, run, tmp_path):
    line, _ = simulate(fairbanks)
    along = np.arange(line.traces)
    gprnet.write(
        replace(
            line,
            latitude=64.8 + 5e-6 * along,
            longitude=along * 0 - 147.7,
            elevation_m=130 + along / 50,
        ),
        "a.DT1",
    )
    assert (
        run(
            "predict", "a.DT1", "--checkpoint", "fairbanks", "--season", "autumn", "--out", "o"
        ).status
        == 0
    )
    table, record = pd.read_csv("o/a.layers.csv"), json.loads(Path("o/a.json").read_text())
    assert list(table)[:14] == COLUMNS.split()
    assert table.material_below[:4].tolist() == [
        "dry_soil",
        "saturated_soil",
        "permafrost",
        "weathered_bedrock",
    ]
    assert ((table.depth_low_m < table.depth_m) & (table.depth_m < table.depth_high_m)).all()
    assert (record["input_sha256"], record["checkpoint_sha256"]) == (
        sha256("a.DT1"),
        fairbanks.model.card.weights_sha256,
    )
    assert record["time_zero_ns"] == pytest.approx(30, abs=1.5)
    assert list(table)[15] == "interface_probability"
    features = json.loads(Path("o/a.geojson").read_text())["features"]
    assert (len(features), features[0]["geometry"]["coordinates"]) == (len(table), [-147.7, 64.8])
    assert (tmp_path / "o/a.png").stat().st_size > 50_000


def test_batch_skips_a_bad_line_keeps_names_unique_and_resumes(run, autumn, tmp_path):
    for folder, rows in (
        ("north", slice(0, 10)),
        ("south", slice(10, 30)),
        ("west", slice(30, 60)),
    ):
        gprnet.write(autumn[0].select(rows), f"{folder}/a.nc")
    Path("bad.DZT").write_text("x")
    options = "--checkpoint", "fairbanks", "--no-figure", "--out", "o"
    result = run("predict", "north/a.nc", "bad.DZT", "south/a.nc", *options)
    assert result.status == 1
    assert "bad.DZT: ends inside its header" in result.err
    assert run("predict", "west/a.nc", *options).status == 0
    counts = {
        path.stem: json.loads(path.read_text())["traces"]
        for path in (tmp_path / "o").glob("*.json")
    }
    assert counts == {"a": 10, "south-a": 20, "west-a": 30}
    gprnet.write(autumn[0].select(slice(0, 12)), "north/a.nc")
    assert run("predict", "south/a.nc", "north/a.nc", *options).out.count("up to date") == 1
    assert "up to date" not in run("predict", "south/a.nc", *options, "--season", "autumn").out


def test_names_are_escaped_in_the_figure_and_table(fairbanks, tmp_path):
    profile, name = fairbanks.predict(simulate(fairbanks)[0], "autumn"), r"=$\frac{a$ _x"
    patterns = tuple(pattern.model_copy(update={"name": name}) for pattern in profile.site.patterns)
    replace(
        profile, site=profile.site.model_copy(update={"name": name, "patterns": patterns})
    ).save(tmp_path, "a")
    assert set(pd.read_csv(tmp_path / "a.layers.csv").pattern) == {"'" + name}


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda raw: raw[:-5], "SHA-256"),
        ("card.json", lambda raw: raw[:99], "damaged"),
        (
            "card.json",
            lambda raw: raw.replace(b'"format_version": 1', b'"format_version": 9'),
            "upgrade",
        ),
        ("card.json", lambda raw: raw.replace(b'"width": 32', b'"width": 48'), "does not fit"),
    ],
)
def test_damaged_checkpoint_is_refused_with_its_name(tmp_path, file, damage, message):
    folder = shutil.copytree(shipped_path("checkpoints/fairbanks"), tmp_path / "mine")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(GprnetError, match=f"mine.*{message}"):
        gprnet.load(folder)


def test_simulated_set_is_evaluated_with_the_expected_accuracy(run):
    assert run("simulate", "fairbanks", "--scans", 1000, "--seed", 3, "--out", "set.nc").status == 0
    scores = json.loads(run("evaluate", "set.nc", "--checkpoint", "fairbanks", "--json").out)
    assert scores["pattern_accuracy"] > 0.88
    assert scores["median_depth_error"] < 0.025
    assert 0.85 < scores["interval_coverage"] < 0.95


@pytest.mark.parametrize(
    ("folder", "season", "max_error"),
    [("autumn", "autumn", 0.03), ("spring", "spring", 0.03), ("line", "autumn", 0.04)],
)
def test_gprmax_scans_are_recovered(fairbanks, reference, folder, season, max_error):
    truth, tables = pd.read_csv(reference / "gprmax" / folder / "truth.csv"), []
    for name in truth.line.unique():
        line = gprnet.read(reference / "gprmax" / folder / f"{name}.DT1")
        tables.append(fairbanks.predict(line, season).to_dataframe().assign(line=name))
    pairs = truth.merge(
        pd.concat(tables), "left", ["line", "trace", "interface"], suffixes=("_true", "")
    )
    top = pairs[pairs.interface == 1]
    assert (top.pattern == top.pattern_true).mean() >= 0.95
    assert (pairs.depth_m / pairs.depth_m_true - 1).abs().fillna(1).median() <= max_error
