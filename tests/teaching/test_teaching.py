"""Picks teach: within a line, across a survey, and next week."""

import json

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch
from helpers.drawn import ALONG, BASE_NS, PERIOD_NS, ZERO_NS, drawn, record_ns
from helpers.project import ROOT
from helpers.rivals import rival_line, share_close, write_clicks, write_rival_lines

import gprnet
from gprnet.nn.pick_unet import PickUNet
from gprnet.review import Review
from gprnet.teaching.network import pick_loss


def stored_ns(folder, stem):
    zero_ns = json.loads((folder / f"{stem}.json").read_text())["time_zero_ns"]
    return pd.read_csv(folder / f"{stem}.layers.csv").time_ns.to_numpy() + zero_ns


@pytest.fixture(scope="module")
def taught(dune, tmp_path_factory):
    line, true_ns = rival_line(0)
    return dune.teach([line], write_clicks(tmp_path_factory.mktemp("c") / "c.csv", true_ns))


def test_three_clicks_on_one_line_teach_another(dune, taught):
    line, true_ns = rival_line(1)
    assert share_close(record_ns(dune.predict(line)), true_ns) < 0.1
    assert share_close(record_ns(profile := taught.predict(line)), true_ns) > 0.95
    assert np.nanmean(profile.interface_probability) > 0.8
    assert dune.lesson is None


def test_a_lesson_serves_a_stream_and_a_line_of_another_length(taught):
    line, true_ns = rival_line(2)
    stream = taught.stream(0.125, lag=64, trace_spacing_m=0.08, frequency_mhz=400)
    rows = pd.concat([stream.push(line.data[:, :400]), stream.finish()])
    assert share_close(rows.time_ns.to_numpy() + ZERO_NS, true_ns) > 0.9


def test_a_lesson_draws_nothing_on_bare_ground(taught):
    assert np.isfinite(taught.predict(drawn()).time_ns).mean() < 0.05


def test_within_a_line_the_lesson_reaches_across_a_gap(dune, tmp_path):
    line, true_ns = rival_line(0, lasting=np.abs(ALONG - 100) > 12)
    clicks = write_clicks(tmp_path / "c.csv", true_ns, (10, 40, 70))
    taught, pinned = (record_ns(dune.predict(line, picks=clicks, teach=on)) for on in (True, False))
    assert share_close(taught[120:], true_ns[120:]) > 0.9
    assert share_close(pinned[120:], true_ns[120:]) < 0.5


def test_times_follow_the_users_lobe_and_depths_do_not(dune, base, tmp_path):
    early_ns, other = ZERO_NS + BASE_NS - 0.4 * PERIOD_NS, drawn((BASE_NS[::-1], -0.15))
    lesson = dune.teach([base], write_clicks(tmp_path / "c.csv", early_ns))
    profile, plain = lesson.predict(other), dune.predict(other)
    assert np.nanmedian(record_ns(profile) - early_ns[::-1]) == pytest.approx(0, abs=0.25)
    assert profile.record["lesson"]["horizons"][0]["lobe_ns"] == pytest.approx(-1, abs=0.25)
    assert np.nanmedian(profile.depth_m / plain.depth_m) == pytest.approx(1, abs=0.012)


def test_a_careless_click_is_named_and_spoils_nothing(dune, tmp_path):
    lines, true_ns = zip(*map(rival_line, range(4)), strict=True)
    given_ns = [own.copy() for own in true_ns]
    given_ns[1][80] = ZERO_NS + 16 + 1.5 * np.sin(80 / 33 + 3)
    tables = [
        write_clicks(tmp_path / f"{n}.csv", given_ns[n], range(16, 160, 32)) for n in range(3)
    ]
    profiles = dune.predict_together(lines, [*tables, None])
    named = [[text for text in own.warnings if "unlike your others" in text] for own in profiles]
    assert [len(own) for own in named] == [0, 1, 0, 0] and "trace 80" in named[1][0]
    assert record_ns(profiles[1])[80] == pytest.approx(given_ns[1][80], abs=2e-3)
    assert share_close(record_ns(profiles[3]), true_ns[3]) > 0.95


def test_marks_of_absence_teach(dune, tmp_path):
    """Where the base turns over, the user calls it something else."""
    first, second = (drawn((BASE_NS, np.where(at > ALONG, -0.15, 0.15))) for at in (80, 40))
    true_ns = np.where(ALONG < 80, ZERO_NS + BASE_NS, np.nan)
    clicks = write_clicks(tmp_path / "c.csv", true_ns, [10, 40, 70, *range(84, 160)])
    shown = np.isfinite(dune.teach([first], clicks).predict(second).time_ns[:, 0])
    assert shown[:32].mean() > 0.9 and shown[50:].mean() < 0.2


def test_a_one_trace_checkpoint_learns_two_interfaces(fairbanks, autumn, tmp_path):
    line, (plain, path) = autumn[0], (fairbanks.predict(autumn[0], "autumn"), tmp_path / "c.csv")
    table = plain.to_dataframe().query("interface <= 2 and trace % 10 == 5")
    table.assign(record_time_ns=table.time_ns + plain.time_zero_ns + 3)[
        ["trace", "interface", "record_time_ns"]
    ].to_csv(path, index=False)
    profile = fairbanks.predict(line, "autumn", picks=path)
    assert [own["horizon"] for own in profile.record["lesson"]["horizons"]] == [1, 2]
    assert np.nanmedian((profile.time_ns - plain.time_ns)[:, :2], 0) == pytest.approx(3, abs=1.2)


def test_together_from_the_command_line_and_again_next_week(run, tmp_path):
    (*paths, later), true_ns = write_rival_lines(tmp_path)
    clicks, out = write_clicks(tmp_path / "c.csv", true_ns[0]), tmp_path / "out"
    command = "predict", *paths, "--site", "dune", "--picks", clicks, "--together", "--no-figure"
    assert (done := run(*command)).status == 0 and "no pick" not in done.err
    assert share_close(stored_ns(out, "line1"), true_ns[1]) > 0.95
    assert run(*command).out.count("up to date") == 2
    assert run("predict", later, "--checkpoint", out, "--out", "next", "--no-figure").status == 0
    assert share_close(stored_ns(tmp_path / "next", "line2"), true_ns[2]) > 0.95
    assert pd.read_csv(tmp_path / "next/line2.layers.csv").depth_m.count() > 150
    refused = run(*command[:3], *command[5:], "--checkpoint", out)
    assert refused.status == 1 and "would be replaced" in refused.err


def test_a_shared_table_must_name_its_lines(run, tmp_path):
    paths, true_ns = write_rival_lines(tmp_path, 2)
    command = "predict", *paths, "--site", "dune", "--together", "--no-figure", "--picks"
    done = run(*command, write_clicks(tmp_path / "c.csv", true_ns[0], line=""))
    assert done.status == 1 and "c.csv: needs a line column" in done.err
    assert (
        "names 'lien0'"
        in run(*command, write_clicks(tmp_path / "c.csv", true_ns[0], line="lien0")).err
    )


def test_in_review_the_other_lines_follow_and_undo_takes_it_back(run, tmp_path):
    (paths, true_ns), out = write_rival_lines(tmp_path, 2), tmp_path / "out"
    command = "predict", *paths, "--site", "dune", "--together", "--no-figure"
    run(*command)
    before, review = (out / "line1.layers.csv").read_bytes(), Review(out)
    for trace in (20, 80, 140):
        review.line("line0").pin(trace, 1, true_ns[0][trace], snap=False)
    assert review.stale_lines == ["line0", "line1"]
    review.flush()
    assert not review.stale_lines and share_close(stored_ns(out, "line1"), true_ns[1]) > 0.95
    reviewed = (out / "line1.layers.csv").read_bytes()
    run(*command)
    assert (out / "line1.layers.csv").read_bytes() == reviewed
    for _ in range(3):
        review.line("line0").undo()
    review.flush()
    assert (out / "line1.layers.csv").read_bytes() == before
    assert not (out / "lesson.safetensors").exists()


def test_a_damaged_or_newer_lesson_is_refused(taught, tmp_path):
    taught.save_lesson(tmp_path)
    whole = (path := tmp_path / "lesson.safetensors").read_bytes()
    line = rival_line(1)[0]
    np.testing.assert_array_equal(
        gprnet.load(path).predict(line).depth_m, taught.predict(line).depth_m
    )
    newer = whole.replace(b'format_version\\": 1', b'format_version\\": 9', 1)
    other = safetensors.torch.save({"a": torch.zeros(1)})
    for content, cause in ((whole[:5000], "damaged"), (other, "no lesson"), (newer, "upgrade")):
        path.write_bytes(content)
        with pytest.raises(gprnet.GprnetError, match=f"lesson.safetensors.*{cause}"):
            gprnet.load(tmp_path)


def test_a_version_1_lesson_still_teaches():
    line, true_ns = rival_line(1)
    profile = gprnet.load(ROOT / "tests/stored/v1/lesson.safetensors").predict(line)
    assert share_close(record_ns(profile), true_ns) > 0.95


def test_gradients_reach_the_image_from_labelled_columns_alone():
    pupil = PickUNet(2, 1, (2, 2)).init_weights(torch.Generator().manual_seed(0)).double().eval()
    image = torch.randn(1, 2, 5, 12, dtype=torch.double, generator=torch.Generator().manual_seed(1))
    sample = torch.tensor([[[3.2, np.nan, np.inf, 8.0, np.nan]]], dtype=torch.double)
    assert torch.autograd.gradcheck(lambda x: pick_loss(pupil(x), sample), image.requires_grad_())
    log_odds = torch.zeros(1, 1, 5, 12, dtype=torch.double, requires_grad=True)
    pick_loss(log_odds, sample).backward()
    assert log_odds.grad[0, 0].any(1).tolist() == [True, False, True, True, False]
