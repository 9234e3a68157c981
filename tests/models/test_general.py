"""The shipped general checkpoint, used with a line and a site and without training."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.drawn import BASE_NS, INTERVAL_NS, TRACE_INDEX, TRACES, ZERO_NS, make_line, record_ns
from helpers.picked import score_reference_picks, without_field_calibration
from helpers.project import ROOT, SMALL_SITE

import gprnet
from gprnet import GprnetError, Radargram
from gprnet.models.section import evidence
from gprnet.models.section.card import SectionCalibration
from gprnet.models.skill import weakness_warnings
from gprnet.processing.grid import site_sampling_grid
from gprnet.processing.scaled_site import ScaledLayer
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.processing.traces import resample
from gprnet.simulation.lines import simulate_line
from gprnet.simulation.pulses import ricker
from gprnet.simulation.sections.example import simulate_rough_line
from gprnet.site import load_site


def test_predict_needs_only_a_site_and_a_line(run, base):
    gprnet.write(base, "a.DT1")
    assert run("predict", "a.DT1", "--site", "dune", "--out", "o").status == 0
    table, record = pd.read_csv("o/a.layers.csv"), json.loads(Path("o/a.json").read_text())
    np.testing.assert_allclose(table.time_ns + record["time_zero_ns"], ZERO_NS + BASE_NS, atol=1)
    assert set(table.pattern) == {"sand over base"}
    true_m = BASE_NS * 0.2998 / (2 * 4.6**0.5)
    assert ((table.depth_low_m < true_m) & (true_m < table.depth_high_m)).all()
    assert ((table.depth_high_m - table.depth_low_m) / true_m).median() < 0.25
    assert table.interface_probability.min() > 0.8


@pytest.mark.parametrize("factor", [1 / 80, 7.5])
def test_same_weights_work_from_5_mhz_to_3_ghz(dune, base, tmp_path, factor):
    """The site file has a wrong frequency and window, which those of the line must override."""
    text = SMALL_SITE.replace("[0.4, 1.4]", f"[{0.4 / factor}, {3.2 / factor}]")
    text = text.replace("= 400", "= 100").replace("= 25", "= 2000").replace("[0, 2]", "0")
    (tmp_path / "s.toml").write_text(text)
    line = Radargram(base.data, INTERVAL_NS / factor, 0.08 / factor, 400 * factor)
    found_ns = record_ns(gprnet.load(site=tmp_path / "s.toml").predict(line)) * factor
    np.testing.assert_allclose(found_ns, ZERO_NS + BASE_NS, atol=1)


def test_site_thickness_range_selects_the_echo(tmp_path):
    line = make_line((10 + np.sin(TRACE_INDEX / 20), -0.2), (BASE_NS + 10, -0.1))
    for thickness, expected_ns in (("[0.5, 0.9]", 10), ("[1.7, 2.8]", 32)):
        (tmp_path / "s.toml").write_text(SMALL_SITE.replace("[0.4, 1.4]", thickness))
        profile = gprnet.load(site=tmp_path / "s.toml").predict(line)
        assert (np.abs(profile.time_ns[:, 0] - expected_ns) < 6).mean() > 0.7


def test_without_a_site_predict_gives_times_and_a_permittivity_adds_depths(run, base):
    gprnet.write(base, "a.nc")
    assert "--permittivity" in run("predict", "a.nc").err
    table = pd.read_csv("out/a.layers.csv")
    np.testing.assert_allclose(table.time_ns, BASE_NS, atol=1.5)
    assert table.depth_m.isna().all()
    assert run("predict", "a.nc", "--permittivity", "8.5,9.5").status == 0
    np.testing.assert_allclose(pd.read_csv("out/a.layers.csv").depth_m, BASE_NS / 20, rtol=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--permittivity 9,4", "reversed"),
        ("--permittivity 4", "2 numbers"),
        ("--permittivity 4,9 --site dune", "leave out --permittivity"),
        ("--site dune --checkpoint fairbanks", "leave out --site or --checkpoint"),
        ("--site doon", "no such file or shipped name"),
        ("--site dune --frequency-mhz 9000", "cannot hold"),
    ],
)
def test_invalid_or_conflicting_options_are_refused(run, options, message):
    gprnet.write(replace(make_line(traces=4), data=np.ones((4, 99))), "a.nc")
    result = run("predict", "a.nc", *options.split())
    assert (result.status, message in result.err) == (1, True), result.err


def test_ground_without_an_interface_gets_the_single_layer_pattern(dune):
    table = dune.predict(make_line()).to_dataframe()
    assert set(table.pattern) == {"sand only"}
    assert table.interface_probability.min() > 0.7


@pytest.mark.parametrize("traces", [1, 3, 200])
@pytest.mark.parametrize("scale", [0, 1])
def test_noise_or_zeros_give_no_layers(dune, tmp_path, traces, scale):
    data = np.random.default_rng(0).normal(0, scale, (traces, 400))
    profile = dune.predict(Radargram(data, INTERVAL_NS))
    assert np.isnan(profile.time_ns).all()
    profile.save(tmp_path, "a")
    assert len(pd.read_csv(tmp_path / "a.layers.csv")) == traces


def test_unrelated_scans_are_predicted_independently(dune):
    time_ns = np.random.default_rng(0).uniform(10, 40, 40)
    profile = dune.predict(make_line((time_ns, -0.2), traces=40))
    assert "each is read by itself" in profile.warnings[0]
    assert (np.abs(record_ns(profile) - ZERO_NS - time_ns) < 1).mean() > 0.9


@pytest.mark.parametrize("spacing_m", [0.008, None])
def test_oversampled_traces_are_stacked_and_every_trace_gets_a_time(dune, spacing_m):
    time_ns = np.interp(np.arange(1600) / 10, TRACE_INDEX, BASE_NS)
    profile = dune.predict(make_line((time_ns, -0.15), traces=1600, trace_spacing_m=spacing_m))
    np.testing.assert_allclose(record_ns(profile), ZERO_NS + time_ns, atol=1)


def test_stacking_uses_the_wavelength_in_air_if_the_permittivity_is_unknown():
    time_ns = np.interp(np.arange(1600) / 10, TRACE_INDEX, BASE_NS)
    line = make_line((time_ns, -0.15), traces=1600, trace_spacing_m=0.03)
    # A third of a wavelength at 400 MHz is 0.25 m in air, and 0.1 m at a permittivity of 6.
    for permittivity, (low, high) in ((None, (6, 8)), ((6, 6), (3, 3))):
        # With a reflector map, a range of permittivity changes only the depths.
        profiler = gprnet.load(ROOT / "train/released", permittivity=permittivity)
        waves, _ = profiler.network_input(line)
        assert low <= round(1600 / waves.shape[1]) <= high


@pytest.mark.parametrize("stated_ns", [None, ZERO_NS])
def test_time_zero_comes_from_the_header_if_there_is_no_direct_wave(dune, stated_ns):
    profile = dune.predict(make_line((BASE_NS - 8, -0.15), direct=0, time_zero_ns=stated_ns))
    assert profile.time_zero_ns == (stated_ns or 0)
    assert "no direct wave" in profile.warnings[0]
    np.testing.assert_allclose(record_ns(profile), ZERO_NS + BASE_NS - 8, atol=1)


@pytest.mark.parametrize("time_zero_ns", [None, ZERO_NS])
def test_time_zero_drift_shifts_the_record_time_but_not_the_depth(dune, base, time_zero_ns):
    drift_ns = np.linspace(-2, 2, TRACES)
    drifted = replace(base, data=resample(base.data, -drift_ns / INTERVAL_NS, 1, base.samples))
    steady, moved = (dune.predict(line, time_zero_ns=time_zero_ns) for line in (base, drifted))
    np.testing.assert_allclose(moved.depth_m, steady.depth_m, rtol=0.02)
    np.testing.assert_allclose(record_ns(moved) - record_ns(steady), drift_ns, atol=0.3)


def test_clipped_direct_wave_does_not_bias_the_centre_frequency():
    line = make_line((BASE_NS, 0.3), direct=0)
    saturated = line.data + 60 * ricker(line.time_ns - 7, 130)
    clipped = replace(line, data=saturated.clip(-1, 1))
    assert centre_frequency_mhz(clipped) == pytest.approx(centre_frequency_mhz(line), rel=0.15)


@pytest.mark.parametrize("height", ["height_m = [0.4, 1]", ""])
def test_depth_intervals_cover_the_truth_under_a_raised_antenna(tmp_path, height):
    (tmp_path / "s.toml").write_text(SMALL_SITE.replace("= 25", f"= 45\n{height}"))
    air_ns, ground_ns = 5 + 0.15 * np.sin(TRACE_INDEX / 9), BASE_NS / 2
    line = make_line((air_ns, -0.6), (air_ns + ground_ns, -0.2))
    profile = gprnet.load(site=tmp_path / "s.toml").predict(line)
    true_m = ground_ns * 0.2998 / (2 * 4.5**0.5)
    outside = (true_m < profile.depth_low_m[:, 0]) | (true_m > profile.depth_high_m[:, 0])
    assert outside.mean() < 0.1
    assert not height or np.median(np.abs(profile.depth_m[:, 0] / true_m - 1)) < 0.06


@pytest.mark.full_teaching
def test_picks_pin_the_track_and_are_marked(run):
    faint_ns = BASE_NS + 12
    gprnet.write(make_line((BASE_NS - 8, -0.3), (faint_ns, -0.03)), "a.nc")
    rows = [f"a,{trace},1,{ZERO_NS + faint_ns[trace]:.3f}" for trace in (20, 110)]
    header = "line,trace,interface,record_time_ns"
    Path("p.csv").write_text("\n".join([header, *rows, "a,150,1,", "a,159,1,", "b,999,1,5"]))
    options = "predict", "a.nc", "--site", "dune", "--picks", "p.csv"
    assert run(*options).status == 0
    table = pd.read_csv("out/a.layers.csv").set_index("trace")
    found_ns = table.time_ns + json.loads(Path("out/a.json").read_text())["time_zero_ns"]
    assert table.index[table.status == "picked"].tolist() == [20, 110, 150, 159]
    assert found_ns[20] == pytest.approx(ZERO_NS + faint_ns[20], abs=0.002)
    np.testing.assert_allclose(found_ns[:140], ZERO_NS + faint_ns[:140], atol=1.5)
    assert found_ns[150:].isna().all()
    assert "up to date" in run(*options).out
    Path("p.csv").write_text("\n".join([header, *rows]))
    assert "up to date" not in run(*options).out


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("160,1,20", "line 3: trace 160"),
        ("2.5,1,20", "line 3: trace 2.5"),
        ("3,3,20", "line 3: interface 3"),
        ("3,1,2000", "line 3: 2000 ns is outside"),
        ("3,1,soon", "line 3: .*not a number"),
        ("5,1,31", "line 3: .*another time"),
        ("5,2,20", "at trace 5, times must grow"),
    ],
)
def test_bad_pick_is_refused_with_its_file_and_line_number(base, tmp_path, row, message):
    (tmp_path / "p.csv").write_text(f"trace,interface,record_time_ns\n5,1,30\n{row}")
    with pytest.raises(GprnetError, match=f"p.csv: {message}"):
        gprnet.load(site="water_table").predict(base, picks=tmp_path / "p.csv")


def test_changed_site_file_recomputes_the_line(run, base, site_file):
    gprnet.write(base, "a.nc")
    options = "predict", "a.nc", "--site", site_file, "--no-figure"
    assert ["up to date" in run(*options).out for _ in range(2)] == [False, True]
    site_file.write_text(SMALL_SITE.replace("[4, 5]", "[6, 7]"))
    assert "up to date" not in run(*options).out


def test_changed_shared_cor_file_recomputes_the_line_and_removes_stale_exports(run, base):
    (1e4 * base.data).astype("<i2").tofile("p_A01.iprb")
    Path("p_A01.iprh").write_text("DATA VERSION: 16\nSAMPLES: 420\nFREQUENCY: 8000\nANTENNA: 400")
    fix = "{}\t2020-01-01\t10:00:00\t47.{:04}\tN\t8.0\tE\t500\tM\n".format
    Path("p.cor").write_text(fix(1, 0) + fix(160, 1))
    options = "predict", "p_A01.iprb", "--site", "dune"
    assert ["up to date" in run(*options).out for _ in range(2)] == [False, True]
    Path("out/p_A01.geojson").unlink()
    assert "up to date" not in run(*options).out
    Path("p.cor").write_text(fix(1, 0) + fix(160, 2))
    assert "up to date" not in run(*options).out
    Path("p.cor").unlink()
    assert run(*options, "--no-figure").status == 0
    assert sorted(path.name for path in Path("out").glob("p*")) == [
        "p_A01.json",
        "p_A01.layers.csv",
    ]


@pytest.mark.parametrize("offset", [0, 500])
@pytest.mark.parametrize("echo", [0, -0.15])
def test_gaps_in_the_data_are_not_reported_as_layers(dune, offset, echo):
    line = make_line((BASE_NS + 10, echo))
    data, first = line.data + offset, 120 + TRACE_INDEX // 4
    data[(np.arange(420) - first[:, None]) // 20 == 0] = np.nan
    found_ns = record_ns(dune.predict(replace(line, data=data)))
    np.testing.assert_allclose(found_ns, ZERO_NS + BASE_NS + 10 if echo else np.nan, atol=1)


def test_interface_is_not_reported_inside_a_gap(dune, base):
    data = base.data.copy()
    data[40:44, 240:270] = np.nan
    found = np.isfinite(dune.predict(replace(base, data=data)).time_ns[:, 0])
    assert np.flatnonzero(~found).tolist() == [40, 41, 42, 43]


@pytest.mark.parametrize(("is_field_calibrated", "confident"), [(False, 0.9), (True, 0.98)])
def test_interfaces_of_rough_simulated_lines_are_mostly_found_and_seldom_wrong(
    is_field_calibrated, confident
):
    """These lines have more rival echoes than field lines, so that calibration overstates here."""
    found, wrong = [], []
    for name in ("active_layer", "glacier", "pavement", "peat", "snow", "water_table"):
        site, profiler = load_site(name), gprnet.load(site=name)
        profiler = profiler if is_field_calibrated else without_field_calibration(profiler)
        for seed in range(5):
            line, truth = simulate_rough_line(site, 128, seed)
            profile, seen = profiler.predict(line), np.isfinite(truth.time_ns)
            error_ns = np.abs(profile.time_ns + profile.time_zero_ns - truth.time_ns)[seen]
            found += (error_ns < 1000 / line.frequency_mhz).tolist()
            is_confident = profile.interface_probability[seen] > confident
            wrong += (is_confident & (error_ns > 1000 / line.frequency_mhz)).tolist()
    assert np.mean(found) > 0.7
    assert np.mean(wrong) < 0.03


@pytest.mark.parametrize(
    ("line", "site", "min_found"),
    [("field/gprpy/dune.DZT", "dune", 13 / 14), ("rough/peat.DT1", "peat", 0.9)],
)
def test_echoes_of_the_reference_lines_are_found(reference, tmp_path, line, site, min_found):
    path, score = reference / line, runpy.run_path(str(reference.parent / "tools/score.py"))
    radargram = gprnet.read(path)
    gprnet.load(site=site).predict(radargram).save(tmp_path, "a", figure=False)
    picks = next(path.parent.glob(f"{path.stem}-[pt]*[sh].csv"))
    scores = score["score_echoes"](picks, tmp_path / "a.layers.csv", 1000 / radargram.frequency_mhz)
    assert scores["found"] >= min_found


def test_the_field_calibration_raises_probabilities_and_changes_no_depth_or_interval(dune, base):
    field = dune.predict(base)
    simulated = without_field_calibration(gprnet.load(site="dune")).predict(base)
    assert np.nanmin(field.interface_probability - simulated.interface_probability) > 0
    for name in ("depth_m", "depth_low_m", "depth_high_m"):
        np.testing.assert_array_equal(getattr(field, name), getattr(simulated, name))


@pytest.mark.parametrize(
    ("start", "lines", "is_weak"),
    [("scratch", 4, True), ("a hash", 4, False), ("a hash", 200, True)],
)
def test_a_poor_score_on_few_lines_does_not_make_a_tuned_network_weak(start, lines, is_weak):
    model = gprnet.load().model
    scores = {"found": 0.1, "chance_found": 0.1, "held_out_lines": lines}
    model.card = model.card.model_copy(update={"scores": scores, "recipe": {"start": start}})
    assert model.calibration.shared_error == (1 if is_weak else 0.15)
    assert bool(weakness_warnings(model.card)) == is_weak


def test_slab_base_is_tracked_instead_of_the_reinforcing_mesh(reference, tmp_path):
    fractions = score_reference_picks(reference, "splash-pad", 2, tmp_path)
    assert fractions["close"] > 0.85 and fractions["wrong"] < 0.08


def test_trace_branch_reduces_the_depth_error():
    site, profiler = load_site("fairbanks"), gprnet.load(site="fairbanks")
    cases = [
        simulate_line(site, site_sampling_grid(site), 8, season="autumn", seed=n) for n in range(12)
    ]

    def error():
        found_m = [profiler.predict(line, "autumn").depth_m[:, 0] for (line,), _ in cases]
        true_m = [truth.depth_m[:, 0] for _, truth in cases]
        return np.nanmedian(np.abs(np.divide(found_m, true_m) - 1))

    with_branch, profiler.model.network.trace = error(), None
    assert with_branch < 0.85 * error()


@pytest.mark.parametrize(("fraction", "spread", "expected"), [(0.9, 0.15, 8.5), (0.5, 0.4, 6.0)])
def test_permittivity_is_the_prediction_or_the_range_middle_if_uncertain(
    fraction, spread, expected
):
    layers = (ScaledLayer("sand", (1, 2), (4, 9), (0, 0)),)
    calibration = SectionCalibration(least_range_share=0)
    index, _ = evidence._refractive_indices(layers, np.array([[[fraction, spread]]]), calibration)
    assert index.item() ** 2 == pytest.approx(expected)
