"""Measure how fast the review page responds to a click, and how many clicks a line needs.

python benchmarks/review.py [section ...]
"""

import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import REFERENCE, RUNS, long_line_file, print_table, run_cli, run_sections
from field import FIELD, SIMULATED, run_envelope_tracker
from playwright.sync_api import expect, sync_playwright

import gprnet
from gprnet.interpretation.teaching import teach_from_picks, with_pick_model
from gprnet.interpretation.tracked import find_horizons
from gprnet.observations import Picks
from gprnet.settings import Settings

MIN_FOUND_FRACTION, MAX_CLICKS = 0.95, 40


@contextmanager
def open_review_page(traces):
    """Predict and serve a simulated line, and yield the browser's page and the server process."""
    folder = RUNS / f"review-{traces}"
    shutil.rmtree(folder, ignore_errors=True)
    run_cli("predict", long_line_file(traces), "--site", "peat", "--out", folder)
    command = [sys.executable, "-m", "gprnet", "review", folder, "--no-browser"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as driver,
    ):
        try:
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(server.stdout.readline())
            expect(page.locator("#message")).to_contain_text("traces, site", timeout=300_000)
            yield page, server
        finally:
            server.kill()


# This times each click, from the button's release to the first frame that shows the new revision.
_STOPWATCH = """() => {
  window.taken = [];
  section.addEventListener("pointerup", () => {
    const start = performance.now(), before = section.dataset.drawn;
    const look = () => section.dataset.drawn === before
      ? requestAnimationFrame(look) : taken.push(performance.now() - start);
    look();
  }, true);
}"""


def latency():
    """Time ten clicks, and then a pan across a hundred views, in headless Chromium."""
    rows = []
    for traces in (2000, 5000, 20_000):
        with open_review_page(traces) as (page, server):
            page.evaluate(_STOPWATCH)
            for number in range(10):
                page.mouse.click(330 + 50 * number, 230)
                expect(page.locator("#message")).to_contain_text("Saved", timeout=60_000)
                time.sleep(0.3)
            latency_ms = page.evaluate("taken")
            assert len(latency_ms) == 10, latency_ms
            page.keyboard.type("+" * 12)
            start = time.perf_counter()
            for _ in range(100):
                page.keyboard.press("ArrowRight")
                page.evaluate("new Promise(requestAnimationFrame)")
            frames = 100 / (time.perf_counter() - start)
            status = Path(f"/proc/{server.pid}/status").read_text()
            gigabytes = int(status.split("VmHWM:")[1].split()[0]) / 2**20
        figures = f"{np.median(latency_ms):.0f} ms", f"{frames:.0f}", f"{gigabytes:.2f} GB"
        rows.append([traces, *figures])
    print_table(["Traces", "Click to redrawn line", "Pans a second", "Server's memory"], rows)


def walk():
    """Time a review of `splash-pad` from command to report, with three clicks and one hole."""
    shutil.rmtree(out := RUNS / "walk", ignore_errors=True)
    start, folder = time.perf_counter(), REFERENCE / "field/splash-pad"
    command = [sys.executable, "-m", "gprnet", "review", folder, "--out", out, "--no-browser"]
    rows, picks = [], pd.read_csv(folder / "LINEY7-picks.csv")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1500, "height": 900})

        def await_step(label, actions, selector, text):
            """Wait until an element shows `text`, then record the time and take a screenshot."""
            expect(page.locator(selector)).to_contain_text(text, timeout=300_000)
            rows.append([label, actions, f"{time.perf_counter() - start:.0f} s"])
            page.screenshot(path=RUNS / f"walk-{len(rows)}.png")

        def click(trace, time_ns):
            line, box = gprnet.read(folder / "LINEY7.DT1"), page.locator("#section").bounding_box()
            height = box["height"] - round(0.24 * box["height"]) - 92
            x = 58 + (trace + 0.5) / line.traces * (box["width"] - 200)
            page.mouse.click(box["x"] + x, box["y"] + 22 + time_ns / line.window_ns * height)

        page.goto(server.stdout.readline())
        await_step("The first line shows", 0, "#message", "traces")
        await_step("Horizons without a site", 0, "#interfaces", "H1")
        page.select_option("#site", "site.toml")
        page.click("#predict")
        await_step("Layers, map and volume", 2, "#volumes", "m³")
        page.get_by_role("button", name="LINEY7", exact=True).click()
        expect(page).to_have_title("LINEY7 · gprnet review")
        for pick in picks.iloc[len(picks) // 6 :: len(picks) // 3].itertuples():
            click(pick.trace, pick.record_time_ns)
        page.click("#tool-hole")
        click(200, 20)
        page.get_by_label("top of subgrade").fill("0.6")
        page.keyboard.press("Enter")
        await_step("Three clicks and a hole", 10, "#holes", "B1")
        page.click("#deliver")
        await_step("Delivered", 11, "#message", "Delivered")
        server.terminate()
    print_table(["Until", "Actions", "Time"], rows)


def reference_picks(case):
    """Return a line's reference picks that have a time, sorted by interface and trace."""
    picks = pd.read_csv(case.picks).pipe(lambda t: t.assign(interface=t.get("interface", 1)))
    picks = picks.dropna(subset="record_time_ns").sort_values(["interface", "trace"])
    return picks[["trace", "interface", "record_time_ns"]].reset_index(drop=True)


def clicks_needed(case, solve):
    """Simulate a user's clicks until enough picks are found; return the count and the clicks.

    The user clicks on the worst reference pick: the furthest off, or the middle of the longest gap.
    `solve(clicks, truth)` returns the record time in ns that a method finds at each row of `truth`.
    """
    truth, clicked = reference_picks(case), []
    while len(clicked) <= MAX_CLICKS:
        error = np.abs(solve(truth.iloc[clicked], truth) - truth.record_time_ns) / case.period_ns
        if (error <= 1).mean() >= MIN_FOUND_FRACTION:
            break
        error[clicked] = 0
        gaps = (~error.isna()).cumsum()[error.isna()]
        longest = gaps.index[gaps == gaps.mode()[0]] if len(gaps) else []
        wrong = (error > 1).sum()
        clicked.append(longest[len(longest) // 2] if len(longest) > wrong else error.idxmax())
    return len(clicked), truth.iloc[clicked]


def gprnet_solver(case, checkpoint="general"):
    """Return a solver for `clicks_needed` that pins and teaches gprnet with the clicks."""
    profiler = gprnet.load(checkpoint, site=case.site)
    inputs = profiler.load_inputs(gprnet.read(case.line), Settings())

    def solve(clicks, truth):
        picked = {(c.trace, c.interface): c.record_time_ns for c in clicks.itertuples()}
        corrected = replace(inputs, picks=Picks.from_times(picked) or None)
        horizons = find_horizons(with_pick_model(corrected, teach_from_picks([corrected])))
        return np.where(horizons.shown, horizons.time_ns, np.nan)[truth.trace, truth.interface - 1]

    return solve


def straight_line_solver(case):
    """Return a solver for `clicks_needed` that interpolates linearly between the clicks."""

    def solve(clicks, truth):
        found = np.full(len(truth), np.nan)
        for number, picks in clicks.sort_values("trace").groupby("interface"):
            rows = truth.interface == number
            found[rows] = np.interp(truth.trace[rows], picks.trace, picks.record_time_ns)
        return found

    return solve


def envelope_solver(case):
    """Return a solver for `clicks_needed` that pins the envelope tracker at the clicks."""

    def solve(clicks, truth):
        clicks.to_csv(RUNS / "clicks.csv", index=False)
        path = run_envelope_tracker(case, RUNS / "clicks.csv")
        zero_ns = pd.read_json(path.with_name(f"{case.line.stem}.json"), typ="series").time_zero_ns
        return truth.merge(pd.read_csv(path), "left").time_ns.to_numpy() + zero_ns

    return solve


def count_cell(count):
    return f"over {MAX_CLICKS}" if count > MAX_CLICKS else f"{count:g}"


def clicks():
    """Count the clicks until 95 % of the reference picks are found within a period."""
    cases, methods = FIELD + SIMULATED, (gprnet_solver, straight_line_solver, envelope_solver)
    counts = [[clicks_needed(case, method(case))[0] for method in methods] for case in cases]
    rows = [[case.label, *map(count_cell, row)] for case, row in zip(cases, counts, strict=True)]
    rows.append(["Median", *map(count_cell, np.median(counts, 0))])
    print_table(["Line", "gprnet", "Straight lines", "Envelope"], rows)


if __name__ == "__main__":
    run_sections([latency, walk, clicks])
