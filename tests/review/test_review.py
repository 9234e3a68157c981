"""Correcting a line: from Python, through the server, and by training on the corrections."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.drawn import BASE_NS, TRACE_INDEX, ZERO_NS, make_line, record_ns
from helpers.two_echoes import LOWER_NS, NAME, UPPER_NS, predict_two_echoes

import gprnet
from gprnet import GprnetError
from gprnet.errors import Conflict
from gprnet.review import LineReview, Review
from gprnet.review.serving.server import make_app
from gprnet.review.serving.session import ReviewSession
from gprnet.support.formatting import Units

ADDRESS = "http://127.0.0.1:8123"


@pytest.fixture
def line(run):
    predict_two_echoes(run)
    review = LineReview("out", "a")
    yield review
    review.flush()


def test_pin_snaps_to_the_echo_moves_the_track_and_can_be_undone(line):
    np.testing.assert_allclose(record_ns(line.profile), UPPER_NS, atol=1)
    line.pin(80, 1, LOWER_NS[80] + 1.2)
    assert pd.read_csv("out/a.picks.csv").record_time_ns[0] == pytest.approx(LOWER_NS[80], abs=0.2)
    np.testing.assert_allclose(record_ns(line.profile), LOWER_NS, atol=1.3)
    line.undo()
    np.testing.assert_allclose(record_ns(line.profile), UPPER_NS, atol=1)
    line.redo()
    line.pin(60, 1, 33.3, snap=False, moved_from=80)
    assert pd.read_csv("out/a.picks.csv").to_numpy().tolist() == [[60, 1, 33.3]]
    with pytest.raises(GprnetError, match="nothing to redo"):
        line.redo()


@pytest.mark.full_teaching
def test_edits_update_the_exports_and_survive_a_new_prediction(line, run):
    before = {name: Path(f"out/a.{name}").read_bytes() for name in ("png", "geojson")}
    line.pin(80, 1, LOWER_NS[80])
    line.set_time_zero(ZERO_NS - 1)
    line.set_permittivity(next(iter(line.profile.site.materials)), (5.1, 5.2))
    line.flush()
    assert all(Path(f"out/a.{name}").read_bytes() != old for name, old in before.items())
    table = Path("out/a.layers.csv").read_text()
    assert pd.read_csv("out/a.layers.csv").permittivity.between(5.1, 5.2).all()
    assert json.loads(Path("out/a.json").read_text())["time_zero_ns"] == ZERO_NS - 1
    assert run("predict", "a.nc", "--site", "dune", "--redo").status == 0
    assert Path("out/a.layers.csv").read_text() == table
    assert LineReview("out", "a").stored.corrections == line.stored.corrections


def test_interface_is_kept_between_two_absent_stretches(line):
    line.mark_absent(10, 30, 1)
    line.mark_absent(120, 140, 1)
    missing = np.isnan(record_ns(line.profile))
    assert missing[np.r_[10:31, 120:141]].all() and not missing[40:110].any()
    line.remove_pins(0, 60, 1)
    assert np.isfinite(record_ns(line.profile)[:100]).all()


def test_added_interface_follows_its_pin(line):
    line.add_interface()
    line.pin(80, 2, LOWER_NS[80])
    np.testing.assert_allclose(record_ns(line.profile, 1), LOWER_NS, atol=1.3)
    np.testing.assert_allclose(record_ns(line.profile, 0), UPPER_NS, atol=1.3)
    with pytest.raises(GprnetError, match="must grow"):
        line.pin(80, 1, LOWER_NS[80] + 6, snap=False)
    assert len(pd.read_csv("out/a.picks.csv")) == 1


def test_set_pattern_applies_to_its_stretch_only(run, site_file):
    gprnet.write(make_line((BASE_NS - 8, -0.3)), "a.nc")
    run("predict", "a.nc", "--site", site_file, "--no-figure")
    line = LineReview("out", "a")
    line.set_pattern(20, 90, "sand only")
    line.set_pattern(50, 120, None)
    line.flush()
    table = pd.read_csv("out/a.layers.csv")
    assert table.query("pattern == 'sand only'").trace.tolist() == [*range(20, 50)]
    assert table.depth_m[20:50].isna().all()


def test_most_uncertain_stretch_is_where_the_echo_splits(run):
    split = np.where((TRACE_INDEX > 90), 1.0, 0.0)
    gprnet.write(
        make_line(
            (BASE_NS, -0.2 * (1 - split)), (BASE_NS - 7, -0.1 * split), (BASE_NS + 7, -0.1 * split)
        ),
        "a.nc",
    )
    gprnet.write(make_line((BASE_NS, -0.2)), "A0.nc")
    run("predict", "A0.nc", "a.nc", "--site", "dune", "--no-figure")
    line = LineReview("out", "a")
    worst = line.uncertain_stretches()[0]
    assert Review("out").uncertain_stretches()[0] == ("a", worst)
    assert worst.trace > 90
    line.pin(worst.trace, 1, ZERO_NS + BASE_NS[worst.trace] + 7)
    assert sum(span.wrong_traces for span in line.uncertain_stretches()) < worst.wrong_traces
    line.flush()


def test_concurrent_edit_is_not_overwritten(line):
    other = LineReview("out", "a")
    other.pin(80, 1, LOWER_NS[80])
    with pytest.raises(Conflict):
        line.mark_absent(0, 5, 1)
    line.mark_absent(0, 5, 1)
    other.flush()
    assert len(pd.read_csv("out/a.picks.csv")) == 7


def test_moved_project_opens_and_a_replaced_recording_sets_its_picks_aside(run):
    predict_two_echoes(run)
    LineReview("out", "a").pin(80, 1, LOWER_NS[80])
    Path("moved").mkdir()
    for name in ("out", "a.nc"):
        shutil.move(name, "moved")
    assert LineReview("moved/out", "a").profile.picked[80, 0]
    original = Path("moved/a.nc").read_bytes()
    gprnet.write(make_line((BASE_NS, -0.2)), "moved/a.nc")
    (line := LineReview("moved/out", "a")).flush()
    assert not line.profile.picked.any() and "set aside" in line.profile.warnings[-1]
    np.testing.assert_allclose(record_ns(line.profile), ZERO_NS + BASE_NS, atol=1)
    assert pd.read_csv("moved/out/a.earlier-picks.csv").trace.tolist() == [80]
    Path("moved/a.nc").write_bytes(original)
    assert LineReview("moved/out", "a").profile.picked[80, 0]


def test_report_is_self_contained_and_escapes_names(run, site_file):
    site_file.write_text(site_file.read_text().replace('"small"', f'"{NAME}"'))
    gprnet.write(make_line((BASE_NS - 8, -0.3)), "a&b.nc")
    run("predict", "a&b.nc", "--site", site_file, "--no-figure")
    assert run("review", "out", "--report", "r.html").status == 0
    text = Path("r.html").read_text()
    table = pd.read_csv("out/a&b.layers.csv")
    # The median by distance is one of the two middle depths.
    medians_m = np.sort(table.depth_m)[len(table) // 2 - 1 :][:2]
    error_m = (table.depth_m - table.depth_low_m).median()
    assert "&lt;img src=x" in text and NAME not in text and "<h2>a&amp;b</h2>" in text
    assert 'src="data:image/jpeg;base64,/9j/' in text and "http" not in text.split("base64")[0]
    assert any(f"<td>{Units().measured(m, error_m)}</td>" in text for m in medians_m)


def test_server_refuses_foreign_and_malformed_requests(line):
    client = make_app(ReviewSession(Review("out").editor), "secret").test_client()

    def status(path, address=ADDRESS, **options):
        return client.open(path, base_url=address, **options).status_code

    state = "/state?line=a&token=secret"
    assert status(state) == status("/?token=secret") == 200
    assert {status(path) for path in ("/", "/state?line=a", "/?token=sécret", "/map")} == {403}
    assert status(state, headers={"Host": "radar.example:8123"}) == 403
    assert status(state, headers={"Host": "localhost.radar.example"}) == 403
    assert {status(state, headers={"Host": host}) for host in ("localhost:9000", "localhost")} == {
        200
    }
    assert status(state, headers={"Origin": "http://127.0.0.1:9"}) == 403
    assert status("/state?line=../a&token=secret") == 400
    assert status("/a.nc?token=secret") == 404
    assert status("/tile?line=a&level=0&number=1&token=secret") == 400
    edit = f"/edit/pin?line=a&revision={line.revision}&token=secret"
    assert status(edit, method="POST", json={"trace": "x" * 20_000}) == 413
    assert status(edit, method="POST", data="trace=1") == 415
    for body in ({}, [], {"trace": 1e30, "interface": 1, "time_ns": 9}, {"trace": 1, "more": 2}):
        assert status(edit, method="POST", json=body) == 400
    pin = {"trace": 5, "interface": 1, "time_ns": 20}
    assert status(edit.replace(line.revision, "old"), method="POST", json=pin) == 409
    assert not Path("out/a.picks.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["."], "holds no STEM.layers.csv"), (["gone"], "gone"), ([".", "--port", 70000], "--port")],
)
def test_review_command_refuses_bad_arguments_with_the_cause(run, arguments, message):
    result = run("review", *arguments, "--no-browser")
    assert result.status == 1 and message in result.err


def test_training_on_one_corrected_line_improves_another(line):
    line.pin(80, 1, LOWER_NS[80])
    other_ns = 21 + 4 * np.cos(TRACE_INDEX / 22)
    other = make_line((other_ns - 7, -0.3), (other_ns + 11, -0.1))

    def hit_rate(profiler):
        return (np.abs(record_ns(profiler.predict(other)) - ZERO_NS - other_ns - 11) < 2.5).mean()

    options = {"like": [gprnet.read("a.nc")], "picks": ["out/a.picks.csv"], "fdtd_lines": 0}
    tuned = gprnet.train("dune", "c", steps=40, batch_size=48, learning_rate=1e-3, **options)
    assert hit_rate(gprnet.load(site="dune")) < 0.1 and hit_rate(tuned) > 0.8


def test_pin_needs_a_time_and_an_undone_pin_is_not_reported_as_a_correction(run):
    predict_two_echoes(run)
    review = Review("out")
    with pytest.raises(GprnetError, match="needs a time"):
        review.line("a").pin(50, 1, float("nan"))
    review.line("a").pin(50, 1, LOWER_NS[50])
    assert "corrected in review" in review.report()
    review.line("a").undo()
    assert "corrected in review" not in review.report()
