"""The console starts one rebuild at a time, and tells the truth about it."""

import re

import pytest
from playwright.sync_api import expect

from tests.server.console.songs import NAME, open_tab, submit


@pytest.fixture
def held(page):
    """The requests for a rebuild, which wait until the test lets them go on."""
    held = []
    page.route("**/rebuild", lambda route: held.append(route))
    return held


def test_a_double_press_is_one_rebuild(page, visit, scratch, held):
    visit("index", scratch)
    page.get_by_label("Settings").fill('{"tables": 7}')
    page.get_by_role("button", name="Rebuild").dblclick()
    page.keyboard.press("Enter")
    expect(page.get_by_role("progressbar")).to_be_visible()
    held[0].continue_()
    expect(page.get_by_role("status")).to_contain_text('with {"tables": 7}')
    expect(page.get_by_role("alert")).to_have_count(0)
    assert len(held) == 1


def test_a_rebuild_outlasts_a_change_of_tab(page, visit, client, scratch, held):
    visit("index", scratch)
    submit(page, Settings='{"tables": 7}')
    open_tab(page, "Points")
    open_tab(page, "Index")
    submit(page, Settings='{"tables": 9}')
    expect(page.get_by_role("alert")).to_contain_text('{"tables": 9} was not applied')
    open_tab(page, "Points")
    with page.expect_response("**/rebuild"):
        held[0].continue_()
    open_tab(page, "Index")
    expect(page.get_by_role("status")).to_contain_text('with {"tables": 7}')
    assert (len(held), client.get_collection(scratch).index.asked) == (1, {"tables": 7})
    page.reload()
    expect(page.get_by_label("Settings")).to_have_value('{"tables": 9}')


def test_a_rebuild_that_was_asked_for_elsewhere_is_not_replaced(page, visit, scratch, held):
    def part_way(route):  # a real rebuild of this size is over between two looks
        answer = route.fetch().json()
        answer["index"] |= {"state": "rebuilding", "progress": 0.4, "reason": "requested"}
        route.fulfill(json=answer)

    page.route(f"**/{scratch}", part_way)
    visit("index", scratch)
    submit(page, Settings='{"tables": 9}')
    expect(page.get_by_role("alert")).to_contain_text("was not applied")
    assert not held


@pytest.mark.parametrize(
    ("text", "cause"), [('{"tables": 3, "tables": 4}', "twice"), ('{"tables": 1e999}', "tables")]
)
def test_settings_are_sent_as_they_were_typed(page, visit, client, scratch, text, cause):
    visit("index", scratch)
    submit(page, Settings=text)
    expect(page.get_by_role("alert")).to_contain_text(cause)
    assert client.get_collection(scratch).index.asked == {}
    page.get_by_label("Settings").fill("{}")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_every_setting_in_force_is_shown(page, visit, scratch):
    visit("index", scratch)
    submit(page, Settings='{"links": 24, "seed": 9007199254740993}')
    expect(page.get_by_role("status")).to_contain_text("Rebuilt")
    expect(page.locator("dt:text-is('Links') + dd")).to_have_text("24")
    expect(page.locator("dt:text-is('Seed') + dd")).to_have_text("9007199254740993")


def test_a_rebuild_shows_its_progress_and_its_result(page, visit, client):
    def part_way(route):  # a real rebuild of this size is over between two looks
        answer = route.fetch().json()
        answer["index"] |= {"state": "rebuilding", "progress": 0.4, "reason": "requested"}
        route.fulfill(json=answer)

    visit("index")
    held = []
    page.route("**/rebuild", lambda route: held.append(route))
    page.route(f"**/{NAME}", part_way)
    submit(page, Settings='{"tables": 7}')
    expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.4")
    page.unroute(f"**/{NAME}")
    held[0].continue_()

    expect(page.get_by_role("status")).to_have_text(re.compile(r"Rebuilt in [\d.]+ s"))
    expect(page.get_by_role("progressbar")).to_be_hidden()
    expect(page.locator("dt:text-is('Tables') + dd")).to_have_text("7")
    assert client.get_collection(NAME).index.asked == {"tables": 7}


def test_refused_settings_are_explained(page, visit):
    visit("index")
    submit(page, Settings='{"tables": 0}')
    expect(page.get_by_role("alert")).to_contain_text("tables")
    expect(page.get_by_role("progressbar")).to_be_hidden()


def test_a_second_rebuild_is_refused_while_the_first_runs(page, visit, client, scratch):
    visit("index", scratch)
    held = []
    page.route("**/rebuild", lambda route: held.append(route), times=1)
    submit(page, Settings='{"tables": 7}')
    expect(page.get_by_role("progressbar")).to_be_visible()
    submit(page, Settings='{"tables": 9}')
    expect(page.get_by_role("alert")).to_contain_text('{"tables": 9} was not applied')
    held[0].continue_()
    expect(page.get_by_role("status")).to_contain_text('with {"tables": 7}')
    expect(page.get_by_role("alert")).to_contain_text("was not applied")

    page.get_by_role("button", name="Rebuild").click()
    expect(page.get_by_role("status")).to_contain_text('with {"tables": 9}')
    expect(page.get_by_role("alert")).to_have_count(0)
    assert client.get_collection(scratch).index.asked == {"tables": 9}


def test_a_rebuild_that_another_overtakes_is_not_reported_as_done(page, visit, client, scratch):
    def overtaken(route):  # the server then answers both requests with the later one's index
        route.fulfill(response=route.fetch(post_data={"index": {"tables": 5}, "wait": True}))

    visit("index", scratch)
    page.route("**/rebuild", overtaken)
    submit(page, Settings='{"tables": 7}')
    expect(page.get_by_role("alert")).to_contain_text('with {"tables":5}, took this one')
    expect(page.get_by_role("status", include_hidden=True)).to_have_text("")
