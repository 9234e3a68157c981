"""A folder of radar files, used from Python and through the page's routes."""

import base64
import json
import time
import zipfile
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
from helpers.basin import Basin
from helpers.drawn import ZERO_NS, make_line
from helpers.two_echoes import predict_two_echoes

import gprnet
from gprnet.interpretation import teaching
from gprnet.models.section.model import SectionModel
from gprnet.review import Project, Review
from gprnet.review.editor import SurveyEditor
from gprnet.review.picture import DisplayFilters, TiledPicture
from gprnet.review.serving.server import make_app
from gprnet.review.serving.session import ReviewSession

BASIN = Basin(3)
STACK = [
    {"material": "fill", "permittivity": [4, 8], "thickness_m": [0.5, 4]},
    {"material": "wet soil"},
]


@pytest.fixture
def radar_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, line in BASIN.lines(2):
        gprnet.write(line, f"pit/{name}.nc")
    Path("pit/torn.DZT").write_bytes(b"radar")
    Path("pit/lone.HD").write_text("1234")
    Path("pit/notes.txt").write_text("It rained.")
    return Path("pit")


class Page:
    """A test client that makes the same requests as the page."""

    def __init__(self, source):
        self.session = ReviewSession(SurveyEditor(source.out), source)
        self.app = make_app(self.session, "secret")
        self.client = self.app.test_client()

    def send(self, path, body=None, **query):
        """Send a GET request, or a POST request if there is a body."""
        method = "GET" if body is None else "POST"
        return self.client.open(
            path, method=method, json=body, query_string={"token": "secret", **query}
        )

    def wait(self):
        """Wait until the background work has ended, and return the task's error, if any."""
        while (status := self.send("/status").json)["mapping"] or (status["task"] or {}).get(
            "running"
        ):
            time.sleep(0.05)
        return status["task"] and status["task"]["error"]


@pytest.fixture
def open_page():
    pages = []
    yield lambda source: pages.append(Page(source)) or pages[-1]
    for page in pages:
        page.session.close()


def test_project_lists_its_lines_and_does_not_modify_its_files(radar_dir):
    before = {path: path.read_bytes() for path in radar_dir.iterdir()}
    project = Project(radar_dir)
    assert project.stems == ["east0", "east1", "north0", "north1"] and not project.results()
    assert (
        project.unread.keys() == {"torn.DZT", "lone.HD"}
        and ".dt1 file is missing" in project.unread["lone.HD"]
    )
    project.set_site("dune")
    project.set_site(site := project.stacked_site(STACK))
    assert gprnet.load_site("out/pit/site.toml") == site
    assert gprnet.load_site("out/pit/site.earlier.toml").name == "dune"

    def stop_early(stage, *_):
        if stage == "tracking":
            raise CancelledError

    with pytest.raises(CancelledError):
        project.predict(progress=stop_early)
    assert not Project(radar_dir).results()
    assert project.predict().stems == project.stems and Project(radar_dir).results()
    assert {path: path.read_bytes() for path in radar_dir.iterdir()} == before


def test_review_command_makes_a_report_from_radar_files(radar_dir, run):
    assert run("review", radar_dir, "--report", "r.html").status == 0
    assert "gives times only" in Path("r.html").read_text().lower()
    result = run("review", radar_dir, "--site", "water_table", "--report", "r.html", "--feet")
    assert result.status == 0 and "torn.DZT" in result.err and "ft³" in Path("r.html").read_text()
    assert "choose another --out" in run("review", radar_dir, "--out", radar_dir).err


def test_hole_narrows_depth_and_volume_intervals_and_can_be_undone(radar_dir, open_page):
    page = open_page(Project(radar_dir))
    assert page.send("/state", line="east0").json["raw"] and page.send("/tile", line="east0").data
    (_, _, earliest_ns, latest_ns), *_ = page.send("/do/preview", {"layers": STACK}).json["bands"]
    assert (earliest_ns, latest_ns) == pytest.approx((2 / 0.2998, 8 * 8**0.5 / 0.2998), rel=1e-3)
    assert page.send("/do/predict", {"layers": STACK}).status_code == 200 and not page.wait()

    def width_m3():
        assert not page.wait()
        ends = page.send("/map").json["volumes"][0]["volume"].split("(")[1].strip(")").split(" to ")
        return np.ptp([float(end.replace(",", "")) for end in ends])

    def width_m():
        (interface,) = page.send("/state", line="north1").json["interfaces"]
        return interface["depth_high_m"][100] - interface["depth_low_m"][100]

    untied_m3, untied_m = width_m3(), width_m()
    table = f"Bohrung;x_m;y_m;depth_m\r\nB1;0.1;12;{BASIN.depth_m(0, 12):.2f}\r\nB2;900;0;2\r\n"
    upload = {"name": "log.csv", "content": base64.b64encode(table.encode("utf-16")).decode()}
    assert page.send("/do/load_holes", upload).json["warnings"] == [
        "log.csv, line 3: left out, as it is far from every line"
    ]
    assert width_m3() < 0.6 * untied_m3 and width_m() < 0.9 * untied_m
    state = page.send("/state", line="north0").json
    assert [hole[1] for hole in state["holes"]] == [80] and not page.send(
        "/state", line="east0"
    ).json["holes"]
    page.send("/edit/undo", {}, line="north0", revision=state["revision"])
    assert width_m3() == untied_m3

    page.send("/do/deliver", {})
    assert page.send("/do/deliver", {}).status_code == 409 and not page.wait()
    with page.send("/delivered/delivery.zip") as response:
        Path("got.zip").write_bytes(response.data)
    assert {"report.html", "map/survey.dxf", "delivery.json"} < {
        *zipfile.ZipFile("got.zip").namelist()
    }


def test_hole_added_in_review_survives_a_new_prediction(run):
    predict_two_echoes(run)
    line = Review("out").line("a")
    wide_m = (line.profile.depth_high_m - line.profile.depth_low_m)[80, 0]
    line.add_hole("B1", 80, {1: float(line.profile.depth_m[80, 0])})
    assert (line.profile.depth_high_m - line.profile.depth_low_m)[80, 0] < wide_m
    for trace, depths_m in ((999, {1: 1}), (5, {2: 1}), (5, {1: -1}), (5, {})):
        with pytest.raises(gprnet.GprnetError):
            line.add_hole("B2", trace, depths_m)
    line.flush()
    run("predict", "a.nc", "--site", "dune", "--redo")
    assert [hole["name"] for hole in json.loads(Path("out/a.json").read_text())["holes"]] == ["B1"]
    (line := Review("out").line("a")).remove_hole("B1")
    assert not line.profile.holes


def test_every_route_checks_the_token_and_origin_and_bad_requests_are_refused(radar_dir, open_page):
    page = open_page(Project(radar_dir))
    for rule in page.app.url_map.iter_rules():
        path, method = (
            rule.rule.replace("<action>", "stop").replace("<name>", "report.html"),
            max(rule.methods - {"HEAD", "OPTIONS"}),
        )
        credentials = (
            ({}, {}),
            ({"token": "secret"}, {"Host": "radar.example"}),
            ({"token": "secret"}, {"Origin": "null"}),
        )
        for query, headers in credentials:
            assert (
                page.client.open(
                    path, method=method, query_string=query, headers=headers
                ).status_code
                == 403
            )
    bad_requests = [
        ("/do/close", {}),
        ("/do/preview", {"site": "../pit/east0.nc"}),
        ("/do/predict", {"site": "dune", "track": "../secret.csv"}),
        ("/do/set_options", {"dem": "/etc/hostname"}),
        ("/do/preview", {"layers": [{"material": 3}]}),
        ("/do/deliver", {}),
        ("/edit/pin", {}),
    ]
    assert {page.send(*request).status_code for request in bad_requests} == {400}
    assert page.send("/do/preview", {"site": "x" * 20_000}).status_code == 413
    assert page.send("/do/load_holes", {"name": "a", "content": "x" * 2**21}).status_code == 413
    assert page.send("/delivered/site.toml").status_code == 404
    for filters in (
        {"low": 9, "high": 1},
        {"low": "nan", "high": 1},
        {"migrate": 0},
        {"migrate": "nan"},
    ):
        assert page.send("/tile", line="east0", **filters).status_code == 400
    assert not Path("out").exists()


def test_migration_gain_and_band_pass_filters_change_the_picture():
    apex_ns = np.hypot(20, 2 * 0.08 * (np.arange(160) - 80) / 0.14)
    picture = TiledPicture(
        make_line((apex_ns, 0.3 * (20 / apex_ns) ** 2), (40, np.geomspace(0.01, 0.3, 160))), 2.5
    )

    def tile(filters):
        return (
            np.frombuffer(picture.with_filters(filters, ZERO_NS).tile(0, 0), "<i2").reshape(160, -1)
            * 1.0
        )

    def focus(samples):
        echo = np.abs(samples[:, 160:330])
        return echo[78:83].max() / np.r_[echo[55:70], echo[90:105]].max()

    assert focus(tile(DisplayFilters(permittivity=4.6))) > 3 > focus(tile(DisplayFilters()))
    gained, plain = (
        np.abs(tile(filters)[:, 360]) for filters in (DisplayFilters(agc=True), DisplayFilters())
    )
    assert gained[-1] / gained[40] < 2 < plain[-1] / plain[40]
    power = np.abs(np.fft.rfft(tile(DisplayFilters((100, 250))))) ** 2
    assert np.average(np.fft.rfftfreq(420, 0.125e-3), weights=power.mean(0)) < 270


def test_stopping_keeps_the_results_and_a_new_file_is_detected(radar_dir, open_page, monkeypatch):
    Path("pit/north1.nc").rename("later.nc")
    page = open_page(Project(radar_dir))
    page.send("/do/predict", {"layers": STACK})
    assert not page.wait()
    before = Path("out/pit/east0.layers.csv").read_bytes()
    Path("later.nc").rename("pit/north1.nc")
    assert "Find the layers adds it" in page.send("/lines").json["unread"]["north1.nc"]
    with monkeypatch.context() as patch:
        evidence = SectionModel.evidence
        patch.setattr(
            SectionModel, "evidence", lambda *args: page.session.stop() or evidence(*args)
        )
        page.send("/do/predict", {"site": "dune"})
        assert page.wait() == "Finding the layers was stopped."
    assert page.send("/state", line="east0").json["site"] == "pit"
    assert Path("out/pit/east0.layers.csv").read_bytes() == before
    page.send("/do/predict", {"site": "as saved"})
    assert not page.wait() and "north1" in page.send("/lines").json["stems"]


def test_background_error_is_shown_and_does_not_hang_the_delivery(
    radar_dir, open_page, monkeypatch
):
    page = open_page(Project(radar_dir))
    page.send("/do/predict", {"layers": STACK})
    assert not page.wait()
    state = page.send("/state", line="east0").json
    with monkeypatch.context() as patch:
        patch.setattr(teaching, "train_pick_model", lambda *_: 1 / 0)
        pin = {"trace": 50, "interface": 1, "time_ns": state["interfaces"][0]["time_ns"][50]}
        assert page.send("/edit/pin", pin, line="east0", revision=state["revision"]).json[
            "provisional"
        ]
        page.wait()
        assert "ZeroDivisionError" in page.send("/status").json["error"]
        page.send("/do/deliver", {})
        assert "ZeroDivisionError" in page.wait()
