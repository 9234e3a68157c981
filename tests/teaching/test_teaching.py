"""Teaching from picks: within a line, across a survey, and from a saved lesson."""

import json

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch
from helpers.drawn import BASE_NS, PERIOD_NS, TRACE_INDEX, ZERO_NS, make_line, record_ns
from helpers.project import ROOT
from helpers.rivals import fraction_close, rival_line, write_clicks, write_rival_lines

import gprnet
from gprnet.nn.pick_unet import PickUNet
from gprnet.review import Review
from gprnet.teaching.network import pick_loss

pytestmark = pytest.mark.full_teaching


def stored_ns(folder, stem):
    zero_ns = json.loads((folder / f"{stem}.json").read_text())["time_zero_ns"]
    return pd.read_csv(folder / f"{stem}.layers.csv").time_ns.to_numpy() + zero_ns


@pytest.fixture(scope="module")
def taught_dune(dune, tmp_path_factory):
    line, true_ns = rival_line(0)
    return dune.teach([line], write_clicks(tmp_path_factory.mktemp("c") / "c.csv", true_ns))


def test_three_clicks_on_one_line_teach_another(dune, taught_dune):
    line, true_ns = rival_line(1)
    assert fraction_close(record_ns(dune.predict(line)), true_ns) < 0.1
    assert fraction_close(record_ns(profile := taught_dune.predict(line)), true_ns) > 0.95
    assert np.nanmean(profile.interface_probability) > 0.8
    assert dune.lesson is None


def test_pick_model_works_on_a_stream_with_shorter_traces(taught_dune):
    line, true_ns = rival_line(2)
    stream = taught_dune.stream(0.125, lag=64, trace_spacing_m=0.08, frequency_mhz=400)
    rows = pd.concat([stream.push(line.data[:, :400]), stream.finish()])
    assert fraction_close(rows.time_ns.to_numpy() + ZERO_NS, true_ns) > 0.9


def test_pick_model_finds_no_interface_in_uniform_ground(taught_dune):
    assert np.isfinite(taught_dune.predict(make_line()).time_ns).mean() < 0.05


def test_pick_model_continues_a_horizon_across_a_gap(dune, tmp_path):
    line, true_ns = rival_line(0, lasting=np.abs(TRACE_INDEX - 100) > 12)
    clicks = write_clicks(tmp_path / "c.csv", true_ns, (10, 40, 70))
    taught, pinned = (record_ns(dune.predict(line, picks=clicks, teach=on)) for on in (True, False))
    assert fraction_close(taught[120:], true_ns[120:]) > 0.9
    assert fraction_close(pinned[120:], true_ns[120:]) < 0.5


def test_picked_lobe_shifts_the_times_but_not_the_depths(dune, base, tmp_path):
    early_ns, other = ZERO_NS + BASE_NS - 0.4 * PERIOD_NS, make_line((BASE_NS[::-1], -0.15))
    profiler = dune.teach([base], write_clicks(tmp_path / "c.csv", early_ns))
    profile, plain = profiler.predict(other), dune.predict(other)
    assert np.nanmedian(record_ns(profile) - early_ns[::-1]) == pytest.approx(0, abs=0.25)
    assert profile.record["lesson"]["horizons"][0]["lobe_ns"] == pytest.approx(-1, abs=0.25)
    assert np.nanmedian(profile.depth_m / plain.depth_m) == pytest.approx(1, abs=0.012)


def test_outlier_pick_is_reported_and_does_not_degrade_other_lines(dune, tmp_path):
    lines, true_ns = zip(*map(rival_line, range(4)), strict=True)
    picks_ns = [times.copy() for times in true_ns]
    picks_ns[1][80] = ZERO_NS + 16 + 1.5 * np.sin(80 / 33 + 3)
    tables = [
        write_clicks(tmp_path / f"{n}.csv", picks_ns[n], range(16, 160, 32)) for n in range(3)
    ]
    profiles = dune.predict_together(lines, [*tables, None])
    alerts = [[text for text in p.warnings if "unlike your others" in text] for p in profiles]
    assert [len(texts) for texts in alerts] == [0, 1, 0, 0] and "trace 80" in alerts[1][0]
    assert record_ns(profiles[1])[80] == pytest.approx(picks_ns[1][80], abs=2e-3)
    assert fraction_close(record_ns(profiles[3]), true_ns[3]) > 0.95


def test_absent_stretches_teach_another_line(dune, tmp_path):
    """The user marks the base as absent where its polarity reverses."""
    first, second = (
        make_line((BASE_NS, np.where(at > TRACE_INDEX, -0.15, 0.15))) for at in (80, 40)
    )
    true_ns = np.where(TRACE_INDEX < 80, ZERO_NS + BASE_NS, np.nan)
    clicks = write_clicks(tmp_path / "c.csv", true_ns, [10, 40, 70, *range(84, 160)])
    shown = np.isfinite(dune.teach([first], clicks).predict(second).time_ns[:, 0])
    assert shown[:32].mean() > 0.9 and shown[50:].mean() < 0.2


def test_one_trace_checkpoint_learns_two_interfaces(fairbanks, autumn, tmp_path):
    line, (plain, path) = autumn[0], (fairbanks.predict(autumn[0], "autumn"), tmp_path / "c.csv")
    table = plain.to_dataframe().query("interface <= 2 and trace % 10 == 5")
    table.assign(record_time_ns=table.time_ns + plain.time_zero_ns + 3)[
        ["trace", "interface", "record_time_ns"]
    ].to_csv(path, index=False)
    profile = fairbanks.predict(line, "autumn", picks=path)
    assert [row["horizon"] for row in profile.record["lesson"]["horizons"]] == [1, 2]
    assert np.nanmedian((profile.time_ns - plain.time_ns)[:, :2], 0) == pytest.approx(3, abs=1.2)


def test_command_teaches_all_lines_and_saves_a_reusable_lesson(run, tmp_path):
    (*paths, later), true_ns = write_rival_lines(tmp_path)
    clicks, out = write_clicks(tmp_path / "c.csv", true_ns[0]), tmp_path / "out"
    command = "predict", *paths, "--site", "dune", "--picks", clicks, "--together", "--no-figure"
    assert (result := run(*command)).status == 0 and "no pick" not in result.err
    assert fraction_close(stored_ns(out, "line1"), true_ns[1]) > 0.95
    assert run(*command).out.count("up to date") == 2
    assert run("predict", later, "--checkpoint", out, "--out", "next", "--no-figure").status == 0
    assert fraction_close(stored_ns(tmp_path / "next", "line2"), true_ns[2]) > 0.95
    assert pd.read_csv(tmp_path / "next/line2.layers.csv").depth_m.count() > 150
    refused = run(*command[:3], *command[5:], "--checkpoint", out)
    assert refused.status == 1 and "would be replaced" in refused.err


def test_shared_table_of_picks_must_name_its_lines(run, tmp_path):
    paths, true_ns = write_rival_lines(tmp_path, 2)
    command = "predict", *paths, "--site", "dune", "--together", "--no-figure", "--picks"
    result = run(*command, write_clicks(tmp_path / "c.csv", true_ns[0], line=""))
    assert result.status == 1 and "c.csv: needs a line column" in result.err
    assert (
        "names 'lien0'"
        in run(*command, write_clicks(tmp_path / "c.csv", true_ns[0], line="lien0")).err
    )


def test_pins_in_review_update_other_lines_and_undo_restores_them(run, tmp_path):
    (paths, true_ns), out = write_rival_lines(tmp_path, 2), tmp_path / "out"
    command = "predict", *paths, "--site", "dune", "--together", "--no-figure"
    run(*command)
    before, review = (out / "line1.layers.csv").read_bytes(), Review(out)
    for trace in (20, 80, 140):
        review.line("line0").pin(trace, 1, true_ns[0][trace], snap=False)
    assert review.stale_lines == ["line0", "line1"]
    review.flush()
    assert not review.stale_lines and fraction_close(stored_ns(out, "line1"), true_ns[1]) > 0.95
    reviewed = (out / "line1.layers.csv").read_bytes()
    run(*command)
    assert (out / "line1.layers.csv").read_bytes() == reviewed
    for _ in range(3):
        review.line("line0").undo()
    review.flush()
    assert (out / "line1.layers.csv").read_bytes() == before
    assert not (out / "lesson.safetensors").exists()


def test_damaged_or_newer_lesson_is_refused(taught_dune, tmp_path):
    taught_dune.save_lesson(tmp_path)
    original = (path := tmp_path / "lesson.safetensors").read_bytes()
    line = rival_line(1)[0]
    np.testing.assert_array_equal(
        gprnet.load(path).predict(line).depth_m, taught_dune.predict(line).depth_m
    )
    newer = original.replace(b'format_version\\": 1', b'format_version\\": 9', 1)
    other = safetensors.torch.save({"a": torch.zeros(1)})
    for content, cause in ((original[:5000], "damaged"), (other, "no lesson"), (newer, "upgrade")):
        path.write_bytes(content)
        with pytest.raises(gprnet.GprnetError, match=f"lesson.safetensors.*{cause}"):
            gprnet.load(tmp_path)


def test_version_1_lesson_still_loads_and_applies():
    line, true_ns = rival_line(1)
    profile = gprnet.load(ROOT / "tests/stored/v1/lesson.safetensors").predict(line)
    assert fraction_close(record_ns(profile), true_ns) > 0.95


def test_pick_loss_gradients_are_correct_and_come_only_from_labelled_columns():
    unet = PickUNet(2, 1, (2, 2)).init_weights(torch.Generator().manual_seed(0)).double().eval()
    image = torch.randn(1, 2, 5, 12, dtype=torch.double, generator=torch.Generator().manual_seed(1))
    sample = torch.tensor([[[3.2, np.nan, np.inf, 8.0, np.nan]]], dtype=torch.double)
    assert torch.autograd.gradcheck(lambda x: pick_loss(unet(x), sample), image.requires_grad_())
    log_odds = torch.zeros(1, 1, 5, 12, dtype=torch.double, requires_grad=True)
    pick_loss(log_odds, sample).backward()
    assert log_odds.grad[0, 0].any(1).tolist() == [True, False, True, True, False]
