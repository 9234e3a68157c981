"""The page's controls and messages, used with the mouse on a laptop's screen.

The tests share one browser, and each serves its own copy of one solved project in this process.
"""

import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers.drawn import BASE_NS, TRACE_INDEX, ZERO_NS, make_line
from helpers.page import CHROMIUM, LAPTOP, do_and_wait, drag, needs_chromium, pixel
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import make_server

import gprnet
from gprnet.review import Project
from gprnet.review.editor import SurveyEditor
from gprnet.review.serving.server import make_app
from gprnet.review.serving.session import ReviewSession

pytestmark = needs_chromium
SITE = """
[radar]
frequency_mhz = 400
window_ns = 47
[materials]
sand = { permittivity = [4, 6] }
clay = { permittivity = [15, 25] }
frost = { permittivity = [3, 4] }
[[patterns]]
name = "sand over clay"
layers = [{ material = "sand", thickness_m = [0.5, 3] }, { material = "clay" }]
[[patterns]]
name = "sand only"
season = "autumn"
layers = [{ material = "sand" }]
[[patterns]]
name = "frozen"
season = "spring"
layers = [{ material = "frost", thickness_m = [0.5, 3] }, { material = "sand" }]
"""
# A weak dipping echo passes just below a strong flat one.
FLAT_NS, DIPPING_NS = 20.0, 21.5 + 0.1 * (TRACE_INDEX - 80)
# This keeps the texts that each canvas has drawn since it was last cleared, with their places.
RECORD_TEXTS = """
const { fillText, reset, scale } = CanvasRenderingContext2D.prototype;
Object.assign(CanvasRenderingContext2D.prototype, {
  fillText(text, x, y) { this.canvas.texts[text] = [x, y]; fillText.call(this, text, x, y); },
  reset() { this.canvas.texts = {}; reset.call(this); },
  scale(x, y) { this.canvas.texts = {}; scale.call(this, x, y); },
});
"""


@pytest.fixture(scope="module")
def solved_project(tmp_path_factory):
    """A folder with the radar files of two eastward lines in `pit`, and their results in `out`."""
    root = tmp_path_factory.mktemp("project")
    for name, y_m in (("south", 0), ("north", 2)):
        places = {"x_m": 0.08 * TRACE_INDEX, "y_m": 0 * TRACE_INDEX + y_m}
        line = make_line((FLAT_NS, -0.3), (DIPPING_NS, 0.05), **places)
        gprnet.write(line, root / f"pit/{name}.nc")
    (root / "pit/site.toml").write_text(SITE)
    project = Project(root / "pit", root / "out")
    project.set_site(root / "pit/site.toml")
    project.predict(season="autumn")
    return root


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def open_page(solved_project, browser, tmp_path, monkeypatch):
    """Return a function that opens the project's page, and returns it with the survey's editor."""
    shutil.copytree(solved_project, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    page, errors, served = browser.new_page(viewport=LAPTOP), [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.add_init_script(RECORD_TEXTS)

    def open_page(out="out"):
        session = ReviewSession(SurveyEditor(out), Project("pit", out))
        server = make_server("127.0.0.1", 0, make_app(session, "secret"), threaded=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        served.append((server, session))
        page.goto(f"http://127.0.0.1:{server.port}/?token=secret#south")
        expect(page.locator("#message")).to_contain_text("traces, ")
        return page, session.editor

    yield open_page
    page.close()
    for server, session in served:
        server.shutdown()
        session.solver.stop(wait=True)
    assert not errors


def drawn_texts(page, canvas, awaited=""):
    """Return the places of a canvas's texts, by text, once it has drawn the `awaited` one."""
    for _ in range(3000):
        page.evaluate("new Promise(requestAnimationFrame)")
        texts = page.evaluate(f"{canvas}.texts ?? {{}}")
        if not awaited or awaited in texts:
            break
    return texts


def type_into(field, text):
    field.fill(text)
    field.press("Enter")


def test_mouse_alone_picks_filters_and_zooms_and_the_section_stays_still(open_page):
    page, editor = open_page()
    section = page.locator("#section").bounding_box()

    def pin(time_ns):
        do_and_wait(page, lambda: page.mouse.click(*pixel(page, 80, time_ns)))
        pinned_ns = editor.survey.line("south").corrections.picks[0].time_ns - ZERO_NS
        assert page.locator("#section").bounding_box() == section
        do_and_wait(page, page.locator("#undo").click)
        return pinned_ns

    assert pin(ZERO_NS + 21) == pytest.approx(FLAT_NS, abs=0.3)
    page.locator("#background").check()
    assert pin(ZERO_NS + 21) == pytest.approx(DIPPING_NS[80], abs=0.3)
    page.locator("#snap").uncheck()
    assert pin(ZERO_NS + 21) == pytest.approx(21, abs=0.13)
    page.mouse.click(*pixel(page, 80, 1))
    expect(page.locator("#message.error")).to_contain_text("above time zero")
    assert page.locator("#section").bounding_box() == section

    page.locator("#tool-zero").click()
    do_and_wait(page, lambda: page.mouse.click(*pixel(page, 80, 4)))
    assert editor.survey.line("south").corrections.time_zero_ns == pytest.approx(4, abs=0.13)
    with page.expect_request(re.compile(r"tile.*low=\d")):
        page.get_by_label("Low cut").click()
    assert float(page.locator("#band-low").input_value()) == pytest.approx(400, rel=0.15)

    def times_in_view_ns():
        texts = drawn_texts(page, "section")
        ticks = sorted((y, float(text)) for text, (x, y) in texts.items() if x == 52 and y < 430)
        (upper, early_ns), (lower, late_ns) = ticks[-2:]
        return (
            (late_ns - early_ns)
            / (lower - upper)
            * (pixel(page, 0, 52.5)[1] - pixel(page, 0, 0)[1])
        )

    for _ in range(2):
        page.locator("#time-in").click()
    assert times_in_view_ns() == pytest.approx(52.5 / 1.4**2, abs=0.1)
    page.locator("#show-all").click()
    assert times_in_view_ns() == pytest.approx(52.5, abs=0.1)
    assert page.locator("button:not([title])").all_text_contents() == []


def test_pattern_applies_and_only_the_seasons_patterns_are_offered(open_page):
    page, editor = open_page()
    offered = ["sand over clay", "sand only", "(automatic)"]
    expect(page.locator("#pattern option")).to_have_text(offered)
    expect(page.locator("#patterns")).to_contain_text("Patterns: sand over clay; sand only.")
    page.select_option("#pattern", "sand only")
    page.mouse.click(*pixel(page, 30, 40))
    expect(page.locator("#message")).to_contain_text("Nothing was changed")
    do_and_wait(page, lambda: drag(page, pixel(page, 30, 40), pixel(page, 34, 40)))
    page.mouse.move(*pixel(page, 32, 40))
    expect(page.locator("#readout")).to_contain_text("sand only")
    page.locator("#tool-pin").click()
    page.mouse.click(*pixel(page, 32, ZERO_NS + FLAT_NS))
    expect(page.locator("#message")).to_contain_text("at trace 32 overrules the pattern")
    depth_m = editor.update().lines["south"].profile.depth_m[29:36, 0]
    assert np.isfinite(depth_m).tolist() == [True, False, False, True, False, False, True]


def test_new_folder_lists_other_files_and_takes_feet_options_and_an_edited_site(open_page):
    for name in ("photo.jpg", "._south.nc", "day2/x.nc"):
        Path("pit", name).parent.mkdir(exist_ok=True)
        Path("pit", name).write_bytes(b"\x00\x05\x16\x07")
    Path("pit/north.nc").unlink()
    gprnet.write(make_line((FLAT_NS, -0.3), trace_spacing_m=None), "pit/south.nc")
    page, editor = open_page("fresh")
    expect(page.locator("#lines button")).to_have_text(["south"])
    expect(page.locator("#unread li")).to_have_text(
        "Not read as lines: photo.jpg, site.toml, day2/"
    )

    page.locator("#feet").check()
    expect(page.locator("#interfaces")).to_contain_text("H1")
    page.select_option("#site", "water_table")
    thickness = page.get_by_label("Greatest thickness of layer 1")
    expect(thickness).to_have_value("19.69")
    type_into(thickness, "10")
    page.locator("#grid").fill("north, 2 apart")
    page.locator("#predict").click()
    expect(page.locator("#message")).to_contain_text("its unit, as in 2 ft apart")
    page.locator("#grid").fill("north, 2 ft apart")
    page.locator("#predict").click()
    expect(page.locator("#message")).to_contain_text("set “Trace spacing”")
    page.locator("#message a").click()
    page.keyboard.type("0.25\n")
    expect(page.locator("#message")).to_contain_text("to read the lines again")
    page.locator("#predict").click()
    expect(page.locator("#message")).to_contain_text("site water")
    assert "Distance (ft)" in drawn_texts(page, "section", "Distance (ft)")

    line, shipped = editor.survey.line("south"), gprnet.load_site("water_table")
    assert line.radargram.distance_m[100] == pytest.approx(7.62) and editor.survey.map_settings.feet
    assert [p.name for p in line.site.patterns] == [p.name for p in shipped.patterns]
    thicknesses_m = [p.layers[0].thickness_m for p in line.site.patterns]
    assert thicknesses_m == [(1, pytest.approx(3.048))] * 2 + [None]
    assert Project("pit", "fresh").reading == {"trace_spacing_m": pytest.approx(0.0762)}


def test_map_and_holes_follow_the_unit_and_the_report_link_goes_out_of_date(open_page):
    page, editor = open_page()
    Path("log.csv").write_text("hole,x_m,y_m,depth\nB1,3.048,0,1.4\n")
    page.set_input_files("#holes-file", "log.csv")
    expect(page.locator("#message")).to_contain_text("else set “Borehole unit” ft")
    texts = drawn_texts(page, "plan", "B1")
    assert texts.keys() == {"B1", "south", "north", "Grid N", "5 m"}
    # The lines are 12.72 m long, and span 76 % of the map's 640 pixels.
    assert texts["north"][1] - texts["south"][1] == pytest.approx(-2 * 486 / 12.72, abs=1)

    page.locator("#feet").check()
    expect(page.locator("#volumes")).to_contain_text("ft³")
    page.get_by_label("Edit hole B1").click()
    expect(page.get_by_label("x, ft")).to_have_value("10")
    type_into(page.get_by_label("y, ft", exact=True), "0.5")
    expect(page.locator("#ask")).to_be_hidden()
    Path("log2.csv").write_text("hole,x_m,y_m,depth\nB2,9,2,4.5\n")
    page.set_input_files("#holes-file", "log2.csv")
    expect(page.locator("#holes")).to_contain_text("B2: 4.5 ft")
    holes = editor.survey.holes
    assert holes["B1"].place == pytest.approx((3.048, 0.1524)) and holes["B1"].depths_m[0][1] == 1.4
    assert holes["B2"].depths_m[0][1] == pytest.approx(1.3716)
    page.get_by_label("Edit hole B2").click()
    type_into(page.get_by_label("Top of clay, ft"), "0")
    expect(page.locator("#message")).to_contain_text(re.compile(r"at most [\d,]+ ft"))
    page.locator("#ground summary").click()
    page.mouse.move(*pixel(page, 80, 30))
    texts = [*drawn_texts(page, "plan", "10 ft"), *drawn_texts(page, "section")]
    shown = " | ".join([page.locator("body").text_content().split("// ")[0], *texts])
    assert "10 ft" in texts and not re.findall(
        r".{20}\b(?:m|m²|m³|metres)\b(?!cm).{0,20}|--\w+", shown
    )

    expect(page.locator("#delivered")).to_be_hidden()
    with page.expect_download():
        page.locator("#deliver").click()
    expect(page.locator("#get-report")).to_have_text("Report")
    expect(page.locator("#get-report")).to_be_in_viewport()
    page.get_by_label("Remove hole B2").click()
    expect(page.locator("#get-report")).to_have_text("Report (out of date)")
    page.reload()
    expect(page.locator("#get-report")).to_have_text("Report (out of date)")


def test_a_raw_folder_opens_with_horizons_to_name_hide_and_add(open_page):
    for name, y_m in (("south", 0), ("north", 2)):
        echoes = (BASE_NS - 8, -0.3), (BASE_NS + 10, 0.2)
        line = make_line(*echoes, x_m=0.08 * TRACE_INDEX, y_m=0 * TRACE_INDEX + y_m)
        gprnet.write(line, f"pit/{name}.nc")
    page, editor = open_page("fresh")
    listed = page.locator("#interfaces button")
    expect(listed).to_have_count(2)
    page.click("#rename-horizon")
    type_into(page.locator("#ask input"), "<b>clay")
    expect(listed.first).to_contain_text("<b>clay ✓")
    listed.last.click()
    page.click("#hide-horizon")
    expect(listed).to_have_count(1)
    page.click("#undo")
    expect(listed).to_have_count(2)
    page.click("#add-interface")
    page.mouse.click(*pixel(page, 80, ZERO_NS + BASE_NS[80] + 10, has_depths=False))
    type_into(page.locator("#ask input"), "floor")
    expect(listed.last).to_contain_text("floor ✓")
    page.locator("#lines button").first.click()
    expect(page.locator("#section")).to_have_attribute("data-drawn", re.compile("^north"))
    expect(listed).to_have_text([re.compile("100 % · <b>clay"), re.compile("100 % · floor")])
    assert len(editor.survey.kept) == 2


def test_chainage_and_design_reach_the_delivery(open_page):
    page, editor = open_page()
    for name, text in {"chainage": "K2+100 decreasing", "lane": "crown"}.items():
        page.fill(f"#{name}", text)
        do_and_wait(page, lambda name=name: page.press(f"#{name}", "Tab"))
    expect(page.locator("#chainage")).to_have_value("K2+100 decreasing")
    for text, message in {"sand=2": "a thickness and a unit", "sand=2m": "Saved."}.items():
        page.fill("#design", text)
        page.press("#design", "Tab")
        expect(page.locator("#message")).to_contain_text(message)
    page.fill("#every", "2")
    with page.expect_download():
        page.locator("#deliver").click()
    table = (editor.path / "delivery/thickness/intervals.csv").read_text()
    assert "south,crown,2096,2098,K2+096,K2+098" in table
    assert "south,crown" in (editor.path / "delivery/thickness/thin-stretches.csv").read_text()


def test_a_figure_is_drawn_saved_and_kept_for_the_report(open_page):
    page, editor = open_page()
    page.locator("#show-figure").click()
    expect(page.locator("#figure-image")).to_be_visible(timeout=30_000)
    page.select_option("#figure-axis", "elevation")
    expect(page.locator("#figure-note")).to_contain_text("has no heights")
    page.select_option("#figure-axis", "depth")
    page.select_option("#figure-colours", "seismic")
    with page.expect_download() as download:
        page.get_by_role("link", name="PDF").click()
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF")
    expect(page.locator("#figure-note")).to_contain_text("to crop", timeout=30_000)
    page.locator("#figure-report").click()
    expect(page.locator("#figure-note")).to_contain_text("The report will draw")
    view = editor.survey.map_settings.section
    assert (view.axis, view.colour_scale, view.distance_m) == ("depth", "seismic", None)


def test_the_maps_slider_goes_through_depth_slices(open_page):
    page, _ = open_page()
    page.select_option("#mapped", "Depth slices")
    expect(page.locator("#map-key")).to_contain_text("strength from 0 to 0.2 m", timeout=30_000)
    page.press("#slice", "ArrowRight")
    expect(page.locator("#map-key")).to_contain_text("strength from 0.2 to 0.4 m")
