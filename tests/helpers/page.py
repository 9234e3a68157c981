"""Driving the review page in a browser, on lines from `helpers.drawn`."""

import shutil

import pytest
from playwright.sync_api import expect

from helpers.drawn import TRACES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(
    not CHROMIUM, reason="the page's tests need chromium on the PATH"
)
LAPTOP, WINDOW_NS = {"width": 1366, "height": 768}, 52.5
expect.set_options(timeout=60_000)


def pixel(page, trace, time_ns, has_depths=True):
    """Return the page coordinates of a trace and time. The whole line must be in view."""
    box = page.locator("#section").bounding_box()
    height = box["height"] - has_depths * round(0.24 * box["height"]) - 92
    x = 58 + (trace + 0.5) / TRACES * (box["width"] - 200)
    return box["x"] + x, box["y"] + 22 + time_ns / WINDOW_NS * height


def do_and_wait(page, action):
    """Run an action, and wait until the page has drawn the new revision."""
    before = page.locator("#section").get_attribute("data-drawn")
    action()
    expect(page.locator("#section")).not_to_have_attribute("data-drawn", before)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()
