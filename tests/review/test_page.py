"""The review page in a real browser, served by a real process."""

import json
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.basin import Basin
from helpers.drawn import ZERO_NS
from helpers.page import CHROMIUM, LAPTOP, do_and_wait, drag, needs_chromium, pixel
from helpers.project import spawn
from helpers.rivals import fraction_close, write_rival_lines
from helpers.surveys import ECHO_NS, predict, read_layers, write_line
from helpers.two_echoes import LOWER_NS, NAME, UPPER_NS, predict_two_echoes, stored_ns
from playwright.sync_api import expect, sync_playwright

import gprnet
from gprnet.review import LineReview

pytestmark = needs_chromium


@pytest.fixture
def serve():
    servers = []

    def serve(*arguments):
        servers.append(spawn("review", *arguments, "--no-browser"))
        address = next(row for row in servers[-1].stdout if row.startswith("http://127.0.0.1:"))
        return servers[-1], address.strip()

    yield serve
    for server in servers:
        server.kill()
        server.communicate()


@pytest.fixture
def open_page():
    with sync_playwright() as driver:
        browser, errors = driver.chromium.launch(executable_path=CHROMIUM), []

        def open_page(address):
            page = browser.new_page(viewport=LAPTOP)
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("dialog", lambda dialog: errors.append(dialog.message))
            page.goto(address)
            expect(page.locator("#message")).to_contain_text("traces, ")
            expect(page.locator("#section")).to_have_attribute("data-loading", "0")
            return page

        yield open_page
        browser.close()
    assert not errors


def track_is_at(page, trace, time_ns):
    """Return whether the first interface, which is orange, is drawn at this trace and time."""
    (x, y), box = pixel(page, trace, time_ns), page.locator("#section").bounding_box()
    values = page.evaluate(
        "([x, y]) => [...section.getContext('2d').getImageData(x, y - 12, 1, 25).data]",
        [x - box["x"], y - box["y"]],
    )
    return (np.abs(np.reshape(values, (-1, 4))[:, :3] - [230, 159, 0]).max(1) < 45).any()


def test_edits_can_be_undone_and_survive_a_killed_server(run, serve, open_page):
    predict_two_echoes(run)
    server, address = serve("out")
    page, second_tab = open_page(address), open_page(address)
    # Block this tab's status requests, so that it stays on the old revision.
    second_tab.route("**/status*", lambda route: route.abort())
    assert track_is_at(page, 20, UPPER_NS[20]) and not track_is_at(page, 20, LOWER_NS[20])
    do_and_wait(page, lambda: page.mouse.click(*pixel(page, 80, LOWER_NS[80] + 1)))
    assert track_is_at(page, 20, LOWER_NS[20]) and not track_is_at(page, 20, UPPER_NS[20])
    do_and_wait(page, lambda: page.keyboard.press("z"))
    assert track_is_at(page, 20, UPPER_NS[20])
    do_and_wait(page, lambda: page.keyboard.press("y"))

    second_tab.mouse.click(*pixel(second_tab, 40, UPPER_NS[40]))
    expect(second_tab.locator("#message")).to_contain_text("changed in another tab")

    do_and_wait(
        page, lambda: drag(page, pixel(page, 80, LOWER_NS[80]), pixel(page, 100, LOWER_NS[100]))
    )
    server.kill()
    server.wait()
    page.mouse.click(*pixel(page, 40, UPPER_NS[40]))
    expect(page.locator("#message")).to_contain_text("not saved")
    picks = pd.read_csv("out/a.picks.csv").to_numpy()
    np.testing.assert_allclose(picks, [[100, 1, LOWER_NS[100]]], atol=0.2)

    server, address = serve("out")
    assert track_is_at(open_page(address), 20, LOWER_NS[20])
    server.terminate()
    assert server.wait() == 0
    np.testing.assert_allclose(stored_ns(), LOWER_NS, atol=1.3)


def test_new_line_is_predicted_and_keyboard_shortcuts_work(run, serve, open_page, site_file):
    predict_two_echoes(run)
    text = site_file.read_text().replace("sand only", NAME).replace("[0.4, 1.4]", "[0.4, 3]")
    site_file.write_text(text)
    page = open_page(serve("a.nc", "--site", site_file, "--out", "fresh")[1])
    expect(page.locator("#pattern")).to_contain_text(NAME)
    expect(page.locator("#plan")).to_be_visible()

    def stretch(first, last):
        do_and_wait(page, lambda: drag(page, pixel(page, first, 40), pixel(page, last, 40)))

    page.keyboard.press("a")
    stretch(10, 29)
    page.keyboard.press("e")
    stretch(20, 40)
    page.keyboard.type("ss")
    stretch(130, 150)
    do_and_wait(page, lambda: page.keyboard.press("i"))
    expect(page.locator("#interfaces button")).to_have_count(2)
    page.mouse.move(*pixel(page, 80, 4))
    do_and_wait(page, lambda: page.keyboard.press("t"))
    page.keyboard.press("v")
    page.keyboard.type("4.9")
    do_and_wait(page, lambda: page.keyboard.press("Enter"))
    for key in "n+-gGcCbhuffh]0":
        page.keyboard.press(key)
    with page.expect_download() as download:
        page.keyboard.press("r")
    assert b"corrected in review" in zipfile.ZipFile(download.value.path()).read("report.html")

    assert pd.read_csv("fresh/a.picks.csv").trace.tolist() == [*range(10, 20)]
    edits = json.loads(Path("fresh/a.json").read_text())["edits"]
    assert edits["patterns"] == [{"first": 130, "last": 150, "pattern": NAME}]
    assert (edits["added_interfaces"], edits["permittivity"]) == (1, {"sand": [4.9, 5]})
    assert edits["time_zero_ns"] == pytest.approx(4, abs=0.2)


def test_clicks_teach_the_other_lines_in_the_background(serve, open_page, run, tmp_path):
    paths, true_ns = write_rival_lines(tmp_path, 2)
    run("predict", *paths, "--site", "dune", "--together", "--no-figure")
    page = open_page(serve(tmp_path / "out")[1])
    for trace in (20, 80, 140):
        do_and_wait(page, lambda n=trace: page.mouse.click(*pixel(page, n, true_ns[0][n])))
    expect(page.locator("#learning")).to_be_visible()
    expect(page.locator("#lines .behind")).to_have_count(2)
    expect(page.locator("#learning")).to_be_hidden()
    rows = pd.read_csv(tmp_path / "out/line1.layers.csv")
    assert fraction_close(rows.time_ns + ZERO_NS, true_ns[1]) > 0.9
    # The N key goes to the next uncertain stretch, which here is on the other line.
    reply = {"doubts": [["line1", [0, 9, 5, 1, 3.0]]]}
    page.route("**/doubts*", lambda route: route.fulfill(json=reply))
    page.keyboard.press("n")
    expect(page).to_have_title("line1 · gprnet review")


def test_page_turns_a_folder_of_radar_files_into_a_volume_report(serve, open_page, tmp_path):
    basin = Basin(3)
    for name, line in list(basin.lines(4))[1::2]:
        gprnet.write(
            replace(line, x_m=None, y_m=None, elevation_m=None), tmp_path / f"pit/{name}.DT1"
        )
    (tmp_path / "pit/torn.DZT").write_bytes(b"radar")
    page = open_page(serve(tmp_path / "pit", "--out", tmp_path / "out")[1])
    expect(page.locator("#lines button")).to_have_count(4)
    expect(page.locator("#unread")).to_contain_text("torn.DZT")
    expect(page.locator("#interfaces")).to_contain_text("· H")
    page.select_option("#site", "")
    fields = {
        "Material of layer 1": "dry soil",
        "Least thickness of layer 1": "0.5",
        "Greatest thickness of layer 1": "4",
        "Material of layer 2": "wet soil",
    }
    for label, text in fields.items():
        page.get_by_label(label).fill(text)
        page.keyboard.press("Enter")
    expect(page.get_by_label("Greatest permittivity of layer 1")).to_have_value("8")
    page.locator("#grid").fill("north, 10 m apart")
    page.locator("#predict").click()
    expect(page.locator("#volumes")).to_contain_text("One more hole")

    def volume_m3(text):
        numbers = re.search(r"([\d,]+) m³ \(([\d,]+) to ([\d,]+)\)", text).groups()
        return [float(number.replace(",", "")) for number in numbers]

    untied = page.locator("#volumes b").inner_text()
    plan = page.locator("#plan").bounding_box()
    page.mouse.click(plan["x"] + 0.37 * plan["width"], plan["y"] + plan["height"] / 2)
    expect(page).to_have_title("north1 · gprnet review")
    page.locator("#tool-hole").click()
    page.mouse.click(*pixel(page, 79.5, 30))
    page.get_by_label("top of wet soil").fill(f"{basin.depth_m(10, 15):.2f}")
    page.keyboard.press("Enter")
    expect(page.locator("#holes")).to_contain_text("B1")
    expect(page.locator("#volumes b")).not_to_have_text(untied)
    with page.expect_download(timeout=120_000) as download:
        page.locator("#deliver").click()
    report = zipfile.ZipFile(download.value.path()).read("report.html").decode()
    volume, low, high = volume_m3(report)
    assert volume == pytest.approx(basin.volume_m3(), rel=0.08) and "B1 (north1)" in report
    assert high - low < 0.7 * np.ptp(volume_m3(untied))
    assert gprnet.load_site(tmp_path / "out/site.toml").patterns[0].name == "dry soil over wet soil"


def test_page_edits_holes_layers_and_lines_and_detects_file_changes(serve, open_page, tmp_path):
    out, paths = (
        tmp_path / "out",
        [write_line(tmp_path / f"{n}.nc", y_m) for y_m, n in enumerate("abc")],
    )
    (holes := tmp_path / "h.csv").write_text("hole,x_m,y_m,depth_m\nB1,2,0,2\nB2,500,0,3\n")
    predict(out, paths[:2], boreholes=holes, teach=False)
    LineReview(out, "b").pin(10, 1, ECHO_NS["clay"])
    page = open_page(serve(out)[1])

    def wait_until_idle():
        expect(page.locator("#learning")).to_be_hidden()
        expect(page.locator("#mapping")).to_be_hidden()

    expect(page.locator("#holes")).to_contain_text("B2: 3 m, near no line")
    page.get_by_label("Remove hole B2").click()
    page.get_by_label("Edit hole B1").click()
    page.get_by_label("Top of clay").fill("2.1")
    page.keyboard.press("Enter")
    expect(page.locator("#holes .group")).to_have_text(["B1: 2.1 m, on a at trace 25Edit×"])
    wait_until_idle()
    assert read_layers(out, "a").depth_m[25] == pytest.approx(2.1, abs=0.002)

    page.locator("#ground summary").click()
    page.get_by_label("Material of layer 2").fill("loam")
    page.keyboard.press("Enter")
    page.locator("#predict").click()
    expect(page.locator("#interfaces")).to_contain_text("top of loam")
    wait_until_idle()
    assert read_layers(out, "b").query("status == 'picked'").horizon.tolist() == ["loam"]

    predict(out, paths[2:])
    expect(page.locator("#lines button")).to_have_text(["a", "b", "c"])
    paths[1].unlink()
    expect(page.locator("#unread")).to_contain_text("b: its radar file b.nc is missing")
    page.locator("#unread button").click()
    page.get_by_role("button", name="OK").click()
    expect(page.locator("#unread")).to_be_hidden()
    (out / "a.picks.csv").write_text("trace,interface,record_time_ns\n999,1,30\n")
    expect(page.locator("#fault")).to_contain_text("a.picks.csv")
