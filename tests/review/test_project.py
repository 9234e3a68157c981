"""A folder of radar files, from Python and through the page's routes."""

import base64
import json
import time
import zipfile
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.basin import Basin
from helpers.drawn import BASE_NS, ZERO_NS, drawn
from helpers.two_echoes import LOWER_NS, predict_two_echoes, stored_ns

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
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, line in BASIN.lines(2):
        gprnet.write(line, f"pit/{name}.nc")
    Path("pit/torn.DZT").write_bytes(b"radar")
    Path("pit/lone.HD").write_text("1234")
    Path("pit/notes.txt").write_text("It rained.")
    return Path("pit")


class Page:
    """The requests that the page makes."""

    def __init__(self, source):
        self.session = ReviewSession(SurveyEditor(source.out), source)
        self.app = make_app(self.session, "secret")
        self.client = self.app.test_client()

    def ask(self, path, body=None, **query):
        method = "GET" if body is None else "POST"
        return self.client.open(
            path, method=method, json=body, query_string={"token": "secret", **query}
        )

    def settle(self):
        while (own := self.ask("/status").json)["mapping"] or (own["task"] or {}).get("running"):
            time.sleep(0.05)
        return own["task"] and own["task"]["error"]


@pytest.fixture
def open_page():
    pages = []
    yield lambda source: pages.append(Page(source)) or pages[-1]
    for page in pages:
        page.session.close()


def test_a_project_lists_its_lines_and_leaves_its_files_alone(raw):
    before = {path: path.read_bytes() for path in raw.iterdir()}
    project = Project(raw)
    assert project.stems == ["east0", "east1", "north0", "north1"] and not project.results()
    assert (
        project.unread.keys() == {"torn.DZT", "lone.HD"} and "no .dt1" in project.unread["lone.HD"]
    )
    with pytest.raises(gprnet.GprnetError, match="describe the ground"):
        project.predict()
    project.set_site("dune")
    project.set_site(site := project.stacked_site(STACK))
    assert gprnet.load_site("out/pit/site.toml") == site
    assert gprnet.load_site("out/pit/site.earlier.toml").name == "dune"

    def stop_early(stage, *_):
        if stage == "tracking":
            raise CancelledError

    with pytest.raises(CancelledError):
        project.predict(progress=stop_early)
    assert not Project(raw).results()
    assert project.predict().stems == project.stems and Project(raw).results()
    assert {path: path.read_bytes() for path in raw.iterdir()} == before


def test_the_command_goes_from_raw_files_to_a_report(raw, run):
    assert "describe the ground" in run("review", raw, "--report", "r.html").err
    result = run("review", raw, "--site", "water_table", "--report", "r.html", "--feet")
    assert result.status == 0 and "torn.DZT" in result.err and "ft³" in Path("r.html").read_text()
    assert "choose another --out" in run("review", raw, "--out", raw).err


def test_a_hole_narrows_every_line_and_the_volume_and_can_be_taken_back(raw, open_page):
    page = open_page(Project(raw))
    assert page.ask("/state", line="east0").json["raw"] and page.ask("/tile", line="east0").data
    (_, _, earliest_ns, latest_ns), *_ = page.ask("/do/preview", {"layers": STACK}).json["bands"]
    assert (earliest_ns, latest_ns) == pytest.approx((2 / 0.2998, 8 * 8**0.5 / 0.2998), rel=1e-3)
    assert page.ask("/do/predict", {"layers": STACK}).status_code == 200 and not page.settle()

    def width_m3():
        assert not page.settle()
        ends = page.ask("/map").json["volumes"][0]["volume"].split("(")[1].strip(")").split(" to ")
        return np.ptp([float(own.replace(",", "")) for own in ends])

    def width_m():
        (interface,) = page.ask("/state", line="north1").json["interfaces"]
        return interface["depth_high_m"][100] - interface["depth_low_m"][100]

    untied_m3, untied_m = width_m3(), width_m()
    table = f"Bohrung;x_m;y_m;depth_m\r\nB1;0.1;12;{BASIN.depth_m(0, 12):.2f}\r\nB2;900;0;2\r\n"
    upload = {"name": "log.csv", "content": base64.b64encode(table.encode("utf-16")).decode()}
    assert page.ask("/do/load_holes", upload).json["warnings"] == [
        "log.csv, line 3: left out, as it is far from every line"
    ]
    assert width_m3() < 0.6 * untied_m3 and width_m() < 0.9 * untied_m
    state = page.ask("/state", line="north0").json
    assert [own[1] for own in state["holes"]] == [80] and not page.ask("/state", line="east0").json[
        "holes"
    ]
    page.ask("/edit/undo", {}, line="north0", revision=state["revision"])
    assert width_m3() == untied_m3

    page.ask("/do/deliver", {})
    assert page.ask("/do/deliver", {}).status_code == 409 and not page.settle()
    with page.ask("/delivered/delivery.zip") as answer:
        Path("got.zip").write_bytes(answer.data)
    assert {"report.html", "map/survey.dxf", "delivery.json"} < {
        *zipfile.ZipFile("got.zip").namelist()
    }


def test_a_typed_hole_is_kept_by_a_later_predict(run):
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
    assert [own["name"] for own in json.loads(Path("out/a.json").read_text())["holes"]] == ["B1"]
    (line := Review("out").line("a")).remove_hole("B1")
    assert not line.profile.holes


def test_one_named_click_describes_the_ground(run, open_page):
    gprnet.write(drawn((BASE_NS - 8, -0.3), (BASE_NS + 10, -0.1)), "raw/a.nc")
    page = open_page(Project("raw"))
    click = {
        "line": "a",
        "trace": 80,
        "time_ns": LOWER_NS[80],
        "name": "floor",
        "material": "dry sand",
    }
    assert page.ask("/do/name_horizon", click | {"time_ns": 1}).status_code == 400
    assert page.ask("/do/name_horizon", click).status_code == 200 and not page.settle()
    np.testing.assert_allclose(stored_ns("out/raw"), LOWER_NS, atol=1.3)
    assert set(pd.read_csv("out/raw/a.layers.csv").horizon) == {"floor"}


def test_every_route_is_guarded(raw, open_page):
    page = open_page(Project(raw))
    for rule in page.app.url_map.iter_rules():
        path, method = (
            rule.rule.replace("<action>", "stop").replace("<name>", "report.html"),
            max(rule.methods - {"HEAD", "OPTIONS"}),
        )
        wrong = (
            ({}, {}),
            ({"token": "secret"}, {"Host": "radar.example"}),
            ({"token": "secret"}, {"Origin": "null"}),
        )
        for query, headers in wrong:
            assert (
                page.client.open(
                    path, method=method, query_string=query, headers=headers
                ).status_code
                == 403
            )
    refused = [
        ("/do/close", {}),
        ("/do/preview", {"site": "../pit/east0.nc"}),
        ("/do/predict", {"site": "dune", "track": "../secret.csv"}),
        ("/do/set_options", {"dem": "/etc/hostname"}),
        ("/do/preview", {"layers": [{"material": 3}]}),
        ("/do/deliver", {}),
        ("/edit/pin", {}),
    ]
    assert {page.ask(*own).status_code for own in refused} == {400}
    assert page.ask("/do/preview", {"site": "x" * 20_000}).status_code == 413
    assert page.ask("/do/load_holes", {"name": "a", "content": "x" * 2**21}).status_code == 413
    assert page.ask("/delivered/site.toml").status_code == 404
    for look in (
        {"low": 9, "high": 1},
        {"low": "nan", "high": 1},
        {"migrate": 0},
        {"migrate": "nan"},
    ):
        assert page.ask("/tile", line="east0", **look).status_code == 400
    assert not Path("out").exists()


def test_each_look_does_what_it_says():
    apex_ns = np.hypot(20, 2 * 0.08 * (np.arange(160) - 80) / 0.14)
    picture = TiledPicture(
        drawn((apex_ns, 0.3 * (20 / apex_ns) ** 2), (40, np.geomspace(0.01, 0.3, 160))), 2.5
    )

    def tile(look):
        return (
            np.frombuffer(picture.with_filters(look, ZERO_NS).tile(0, 0), "<i2").reshape(160, -1)
            * 1.0
        )

    def focus(samples):
        echo = np.abs(samples[:, 160:330])
        return echo[78:83].max() / np.r_[echo[55:70], echo[90:105]].max()

    assert focus(tile(DisplayFilters(permittivity=4.6))) > 3 > focus(tile(DisplayFilters()))
    evened, plain = (
        np.abs(tile(own)[:, 360]) for own in (DisplayFilters(agc=True), DisplayFilters())
    )
    assert evened[-1] / evened[40] < 2 < plain[-1] / plain[40]
    power = np.abs(np.fft.rfft(tile(DisplayFilters((100, 250))))) ** 2
    assert np.average(np.fft.rfftfreq(420, 0.125e-3), weights=power.mean(0)) < 270


def test_stop_keeps_the_results_and_a_new_file_is_noticed(raw, open_page, monkeypatch):
    Path("pit/north1.nc").rename("later.nc")
    page = open_page(Project(raw))
    page.ask("/do/predict", {"layers": STACK})
    assert not page.settle()
    before = Path("out/pit/east0.layers.csv").read_bytes()
    Path("later.nc").rename("pit/north1.nc")
    assert "Find the layers adds it" in page.ask("/lines").json["unread"]["north1.nc"]
    with monkeypatch.context() as patch:
        evidence = SectionModel.evidence
        patch.setattr(
            SectionModel, "evidence", lambda *given: page.session.stop() or evidence(*given)
        )
        page.ask("/do/predict", {"site": "dune"})
        assert page.settle() == "Finding the layers was stopped."
    assert page.ask("/state", line="east0").json["site"] == "pit"
    assert Path("out/pit/east0.layers.csv").read_bytes() == before
    page.ask("/do/predict", {"site": "as saved"})
    assert not page.settle() and "north1" in page.ask("/lines").json["stems"]


def test_a_fault_behind_the_page_is_shown_and_does_not_hang_deliver(raw, open_page, monkeypatch):
    page = open_page(Project(raw))
    page.ask("/do/predict", {"layers": STACK})
    assert not page.settle()
    state = page.ask("/state", line="east0").json
    with monkeypatch.context() as patch:
        patch.setattr(teaching, "train_pick_model", lambda *_: 1 / 0)
        pin = {"trace": 50, "interface": 1, "time_ns": state["interfaces"][0]["time_ns"][50]}
        assert page.ask("/edit/pin", pin, line="east0", revision=state["revision"]).json[
            "provisional"
        ]
        page.settle()
        assert "ZeroDivisionError" in page.ask("/status").json["error"]
        page.ask("/do/deliver", {})
        assert "ZeroDivisionError" in page.settle()
