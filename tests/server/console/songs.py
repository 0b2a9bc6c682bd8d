"""The collection that the console's tests look at, and reading its tables."""

import json

import numpy as np
from playwright.sync_api import expect

NAME = "console-songs"
VECTORS = np.random.default_rng(0).normal(size=(5000, 16)).astype(np.float32)
IDS = [f"song-{row:04}" for row in range(len(VECTORS))]
METADATA = [
    {"genre": ("jazz", "folk", "rock")[row % 3], "year": 1950 + row % 70}
    for row in range(len(VECTORS))
]


def nearest(row, k, among=lambda metadata: True):
    """The ids and distances of a point's true neighbours."""
    distances = np.linalg.norm(VECTORS.astype(np.float64) - VECTORS[row], axis=1)
    rows = [other for other in np.argsort(distances)[1:] if among(METADATA[other])][:k]
    return [IDS[other] for other in rows], distances[rows]


def column(page, table, place):
    return page.get_by_role("table", name=table).locator(f"td:nth-child({place})")


def submit(page, **fields):
    for label, text in fields.items():
        page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def come_back(page):
    """As when the user returns to the browser's tab: the console looks at the server at once."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def choose(page, label, value):
    page.get_by_label(label, exact=True).select_option(value)


def pick(page, name):
    page.get_by_role("group", name="Common values").get_by_role("button", name=name).click()


def expect_filter(page, wanted):
    expect(page.get_by_role("button", name="Remove")).to_have_count(len(wanted))
    expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")
    assert json.loads(page.get_by_label("Filter", exact=True).input_value() or "{}") == wanted


def open_tab(page, name):
    tab = page.get_by_role("navigation", name="Views").get_by_role("link", name=name)
    tab.click()
    expect(tab).to_have_attribute("aria-current", "page")
