"""The console works by keyboard, and on a phone."""

import pytest
from playwright.sync_api import expect

from tests.server.console.songs import IDS, NAME, column, nearest


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(200):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab does not reach {target}")


def press(page, role, name):
    tab_to(page, page.get_by_role(role, name=name).first)
    page.keyboard.press("Enter")


@pytest.mark.long
def test_every_view_works_by_keyboard(page, client):
    page.goto(f"{client.url}/console")
    press(page, "link", NAME)
    tab_to(page, page.get_by_label("Filter"))
    page.keyboard.type('{"year": 1953}\n')
    expect(column(page, "Points", 1).first).to_have_text(IDS[3])
    expect(page.get_by_label("Filter")).to_be_focused()

    press(page, "link", IDS[3])
    tab_to(page, page.get_by_role("spinbutton", name="Recall"))
    page.keyboard.type("1\n")
    expect(page.get_by_text("Plan exact")).to_be_visible()
    closest = nearest(3, 1)[0][0]
    press(page, "link", f"1. {closest}")  # on the map
    expect(page.get_by_role("heading", name=f"Nearest to {closest}")).to_be_visible()

    press(page, "link", "Recall")
    press(page, "button", "Measure")
    expect(page.get_by_role("img", name="Recall against latency")).to_be_visible()
    press(page, "link", "Index")
    press(page, "button", "Rebuild")
    expect(page.get_by_role("status")).to_contain_text("Rebuilt")


@pytest.mark.parametrize("view", ["points", "search", "neighbours", "index"])
def test_long_text_does_not_widen_a_phones_page(page, visit, client, scratch, view):
    client.insert(
        scratch, ["a" * 500, "b" * 500], [[1, 0, 0], [1, 1, 0]], [{"c" * 99: "d" * 99}] * 2
    )
    page.set_viewport_size({"width": 360, "height": 700})
    visit(view, scratch, words="d" * 99)
    if view != "index":
        page.get_by_text("Build a filter").click()
        expect(page.get_by_role("group", name="Common values")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_metadata_has_room_beside_long_ids_at_every_width(page, visit, client, scratch):
    ids = [f"xml.etree.ElementTree.TreeBuilder.a_rather_long_name_{n}" for n in range(2)]
    client.insert(scratch, ids, [[1, 0, 0], [1, 1, 0]], [{"summary": "some words " * 12}] * 2)
    visit("neighbours", scratch)
    for width in (600, 700, 970, 1024, 1100, 1200, 1280):
        page.set_viewport_size({"width": width, "height": 700})
        cell = column(page, "Neighbours", 4).bounding_box()
        table = page.locator(".scrolls").bounding_box()
        assert cell["width"] >= 300, width  # about 40 characters
        assert cell["x"] + cell["width"] <= table["x"] + table["width"] + 1, width
